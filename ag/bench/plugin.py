"""The pytest plugin: options, markers and the `bench` fixture."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from ag.bench.bench import Bench
    from ag.bench.pump import Pump
    from ag.bench.serial import SerialDevices
    from ag.bench.settings import BenchFile

FILE = pytest.StashKey["BenchFile"]()
BENCH = pytest.StashKey["Bench"]()
"""On a test's item, from its set-up until its report is made."""
CAPTURE = pytest.StashKey[Path]()
"""On a test's item before its set-up, if it is to have a capture."""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("e1ag")
    group.addoption(
        "--e1ag-bench", type=Path, metavar="FILE", help="the bench file; by default all is virtual"
    )
    group.addoption(
        "--e1ag-simulate", action="store_true", help="on virtual lines and a fake clock, in no time"
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "needs(*names): skip, with the reason, on a bench that lacks these")
    config.addinivalue_line(
        "markers",
        "clause(reference, level='must', ru=None): what the case checks; 'should' and 'advice' warn",
    )
    if config.getoption("e1ag_bench"):
        bench_file(config)  # a bad file stops the run before any test


def bench_file(config: pytest.Config) -> "BenchFile":
    from ag.bench.settings import load_bench
    from ag.config import ConfigError

    if FILE not in config.stash:
        try:
            config.stash[FILE] = load_bench(config.getoption("e1ag_bench"))
        except ConfigError as error:
            raise pytest.UsageError(str(error)) from None
        if config.getoption("e1ag_simulate") and config.stash[FILE].bench.real:
            raise pytest.UsageError("--e1ag-simulate cannot drive real equipment; leave it out")
    return config.stash[FILE]


@pytest.fixture(scope="session")
def _e1ag_rig(pytestconfig: pytest.Config) -> Iterator[tuple["Pump | None", "SerialDevices"]]:
    from ag.bench.pump import RealTime
    from ag.bench.serial import SerialDevices

    with contextlib.ExitStack() as stack:
        serial = stack.enter_context(contextlib.closing(SerialDevices(bench_file(pytestconfig).bench)))
        simulate = pytestconfig.getoption("e1ag_simulate")
        yield None if simulate else stack.enter_context(contextlib.closing(RealTime())), serial


@pytest.fixture
def bench(
    request: pytest.FixtureRequest, _e1ag_rig: tuple["Pump | None", "SerialDevices"]
) -> Iterator["Bench"]:
    """The bench, with nothing started. All that a test starts or breaks is undone when it ends."""
    from ag.bench.bench import Bench
    from ag.bench.pump import SimulatedTime

    (pump, serial), item = _e1ag_rig, request.node
    made = Bench(bench_file(request.config), pump or SimulatedTime(), serial, item.stash.get(CAPTURE, None))
    item.stash[BENCH] = made
    with contextlib.closing(made):
        for marker in item.iter_markers("needs"):
            made.need(*marker.args)
        yield made
