"""One target under atheris: its name, then libFuzzer's arguments."""

import sys

import atheris

with atheris.instrument_imports(include=["ag", "e1line"]):
    from tests.fuzz.corpus import TARGETS

check = TARGETS[sys.argv.pop(1)].check
atheris.Setup(sys.argv, lambda data: check(data))
atheris.Fuzz()
