"""The peers as processes of their own, and the examples."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.process import Process, e1ag, gateway_process

EXAMPLES = Path(__file__).parents[2] / "examples"
FILE = """
line = [{ name = "pbx", driver = "frames", path = "pbx" }, { name = "an", driver = "frames", path = "an" }]
isdn = [{ line = "pbx", interface_id = 1 }]
v5 = [{ name = "village", links = [{ line = "an", link_id = 1, c_channels = [16] }] }]
iua = { transport = "tcp", listen = "127.0.0.1:0" }
v5ua = { transport = "tcp", listen = "127.0.0.1:0" }
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """The file of a running gateway that has an MGC."""
    directory = tmp_path_factory.mktemp("peers")
    with gateway_process(directory, FILE) as gateway:
        text = FILE
        for protocol in ("iua", "v5ua"):
            text = text.replace(':0"', f':{gateway.ports[protocol]}"', 1)
        (directory / "peers.toml").write_text(text)
        with Process("mgc", directory / "peers.toml") as mgc:
            mgc.wait_for("MGC is running")
            yield directory / "peers.toml"
            assert mgc.stop() == 0
            assert "Traceback" not in mgc.log + gateway.log


def test_the_an_loads_a_pbx_that_answers(file):
    with Process("pbx", file) as pbx:
        pbx.wait_for("PBX is ready")
        result = e1ag("an", file, "--calls", 20, "--rate", 20, "--hold", 0.1, "--to", "2001", "--json")
        pbx.wait_for("call from 40019 to 2001 ended, cause 16")
        assert pbx.stop() == 0
    report = json.loads(result.stdout)
    assert (result.returncode, report["attempts"], report["completed"]) == (0, 20, 20)


def test_failed_calls_set_the_exit_code(file):
    result = e1ag("pbx", file, "--calls", 4, "--rate", 20, "--hold", 0, "--to", "9000", "--to", "1")
    assert result.returncode == 1
    assert result.stdout.startswith("4 attempts, 2 completed, 2 failed\n  2 x cause 1 unallocated number\n")


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["pbx", "--interface", "7"], "choose from 1"),
        (["an", "--line", "an=card:2"], "dahdi:SPAN"),
        (["an", "--line", "other=dahdi:2"], "no line 'other'"),
        (["pbx", "--to", "two"], "not a number"),
    ],
)
def test_wrong_arguments(file, arguments, text):
    result = e1ag(*arguments, file)
    assert (result.returncode, text in result.stderr) == (2, True), result.stderr


def test_no_gateway(tmp_path):
    (tmp_path / "gateway.toml").write_text(FILE)
    result = e1ag("pbx", "--calls", 1, "--wait", 0.1, cwd=tmp_path)
    assert (result.returncode, "did not come up" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("example", "output"),
    [
        ("call", "40005 calls 2001.*cause 16"),
        ("load", "^40 completed"),
        ("protection", "the call is CONNECTED"),
    ],
)
def test_examples(tmp_path, example, output):
    (tmp_path / "g.toml").write_text(re.sub(r':\d+"', ':0"', (EXAMPLES / "virtual.toml").read_text()))
    command = [sys.executable, EXAMPLES / f"{example}.py", tmp_path / "g.toml"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert result.returncode == 0, result.stderr
    assert re.search(output, result.stdout, re.DOTALL)
