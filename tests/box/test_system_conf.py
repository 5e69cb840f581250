import re

import pytest

from ag import config
from tests.box.commands import DAHDI_SETS, SETS, command


@pytest.fixture
def system_conf(tmp_path):
    def printed(*lines, options=()):
        tables = ", ".join(f'{{ driver = "dahdi", {keys} }}' for keys in lines)
        (tmp_path / "g.toml").write_text(
            f'line = [{tables}]\nv5ua = {{ listen = "127.0.0.1:0" }}\n'
            'v5 = [{ name = "v", links = [{ line = "a", link_id = 1, c_channels = [15, 16, 31] }] }]'
        )
        return command("system-conf", tmp_path / "g.toml", *options)

    return printed


def statements(result):
    assert result.exit_code == 0, result.output
    return [line for line in result.stdout.splitlines() if line and line[0] != "#"]


def test_the_kernels_numbers_come_first(sysfs, system_conf):
    sysfs.add(3, basechan=101, local_spanno=1)
    line = 'name = "a", location = "Slot 1", timing = 1, crc4 = false, hardhdlc = true'
    assert statements(system_conf(line)) == [
        "span=3,1,0,ccs,hdb3",
        "bchan=101-114,117-130",
        "dchan=115,131",
        "hardhdlc=116",
    ]
    assert statements(system_conf(line, options=["--assume-numbers"]))[::3] == [
        "span=1,1,0,ccs,hdb3",
        "hardhdlc=16",
    ]


def test_an_absent_span_is_assumed_and_says_so(system_conf):
    result = system_conf('name = "a", span = 2')
    assert statements(result) == ["span=2,0,0,ccs,hdb3,crc4", "bchan=32-45,48-61", "dchan=46-47,62"]
    assert "assumed" in result.stdout


@pytest.mark.parametrize(
    ("span", "other", "words"),
    [
        ({"basechan": 25}, 2, "both have channel 32"),
        ({"spantype": "T1", "channels": 24}, 2, "make it E1"),
        ({}, 34, "above 1023"),
    ],
)
def test_numbers_that_cannot_work_print_nothing(sysfs, system_conf, span, other, words):
    sysfs.add(1, **span)
    result = system_conf('name = "a", span = 1', f'name = "b", span = {other}')
    assert (result.exit_code, result.stdout, words in result.stderr) == (2, "", True)


def test_no_line_outgrows_dahdi_cfgs_buffer(system_conf):
    result = system_conf('name = "a", span = 1', 'span = 2, name = "' + r"\U0001F4DE" * 64 + '"')
    assert 128 < max(len(line.encode()) for line in result.stdout.splitlines()) < 255


def test_the_shipped_sets_are_valid():
    assert len(SETS) == 6
    assert [command("check", path / "gateway.toml").exit_code for path in SETS] == [0] * 6
    assert "needs no system.conf" in command("system-conf", SETS[0].parent / "ice1usb/gateway.toml").stderr


@pytest.mark.parametrize("directory", DAHDI_SETS, ids=lambda path: path.name)
def test_a_shipped_set_agrees_with_its_gateway_file(directory):
    file = directory / "gateway.toml"
    printed = command("system-conf", "--assume-numbers", file).stdout
    assert (directory / "system.conf").read_text() == printed
    pinned = re.findall(r"(?m)^\S+ +\d:(\d+):(\d+)$", (directory / "assigned-spans.conf").read_text())
    assert pinned == re.findall(r"span (\d+), channels (\d+)", printed)
    assert len(pinned) == len(config.load(file).line)
    assert "*:E1" in (directory / "span-types.conf").read_text()
    assert "options dahdi auto_assign_spans=0" in (directory / "modprobe.conf").read_text()
