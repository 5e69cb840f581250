import json
import re

import pytest

from ag import config
from tests.box.commands import command
from tests.support.process import gateway_process


@pytest.fixture
def init(tmp_path, socket_option):
    def write(*options):
        result = command("init", tmp_path / "new.toml", *socket_option, *options)
        assert result.exit_code == 0, result.output
        return config.load(tmp_path / "new.toml")

    return write


def test_with_no_line_it_says_why_and_what_to_do(socket_option):
    result = command("lines", *socket_option)
    assert result.exit_code == 0
    for words in ("modprobe dahdi", "start osmo-e1d", "e1ag init --virtual"):
        assert words in result.stdout
    found = json.loads(command("lines", "--json", *socket_option).stdout)
    assert (found["lines"], len(found["notes"])) == ([], 2)


def test_lines_shows_spans_and_e1d_lines(sysfs, e1d, socket_option):
    sysfs.add(1, (15, 16, 31), desc="[bold]card\x1b[2J")
    sysfs.add(2, alarms="0x10", lineconfig="CCS/HDB3")
    sysfs.add(3, spantype="T1", channels=24)
    e1d.ports[1].mode = 0x21
    found = json.loads(command("lines", "--json", *socket_option).stdout)["lines"]
    assert [(line["state"], line["alarm"], line["capabilities"]) for line in found] == [
        ("up", None, ["raw", "paced", "crc4"]),
        ("down", "AIS", ["raw", "paced"]),
        ("not E1", None, []),
        ("unknown", None, ["raw", "sa7", "paced"]),
        ("not channelized", None, []),
    ]
    table = command("lines", *socket_option).stdout
    assert re.search(r'span 1 +up +- +15-16,31 +raw, paced, crc4 +location = "Slot 1"', table)
    assert r"[bold]card\x1b[2J" in table


@pytest.mark.parametrize(("options", "protocol"), [((), "iua"), (("--virtual", "--access", "V5"), "v5ua")])
def test_the_virtual_file_runs_on_this_box(init, tmp_path, options, protocol):
    assert init(*options).line[0].driver == "virtual"
    text = re.sub(r'(listen = "127.0.0.1):\d+', r"\1:0", (tmp_path / "new.toml").read_text())
    with gateway_process(tmp_path, text) as gateway:
        assert list(gateway.ports) == [protocol]
        assert gateway.stop() == 0


def test_init_overwrites_only_when_forced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "gateway.toml"
    file.write_text("mine")
    result = command("init", "--virtual")
    assert (result.exit_code, file.read_text(), "--force" in result.stderr) == (2, "mine", True)
    assert command("init", "--virtual", "--force").exit_code == 0
    assert command("check", file).exit_code == 0
    assert "cannot write" in command("init", "--virtual", tmp_path / "no/such.toml").stderr


def test_init_follows_the_spans(sysfs, init):
    sysfs.add(1, (16,), sig="Hardware-assisted HDLC", hardware_id='a"\\é', syncsrc=1, lineconfig="CCS/HDB3")
    sysfs.add(2, (15, 16, 31))
    sysfs.add(3, (), location="")
    sysfs.add(4, spantype="T1", channels=24)
    settings = init()
    one, two, three = settings.line
    assert (one.hardware_id, one.crc4, one.timing, one.hardhdlc) == ('a"\\é', False, 1, True)
    assert (two.location, two.local_span, two.crc4, two.timing, three.span) == ("Slot 1", 2, True, 0, 3)
    assert [(access.line, access.timeslot) for access in settings.isdn] == [("span1", 16)]
    assert [(link.line, link.c_channels) for link in settings.v5[0].links] == [
        ("span2", (15, 16, 31)),
        ("span3", ()),
    ]


def test_the_options_override_the_guess(sysfs, init, tmp_path, socket_option):
    sysfs.add(1, (15, 16, 31))
    sysfs.add(2)
    assert [(a.line, a.timeslot) for a in init("--access", "pri", "--span", 1).isdn] == [("span1", 16)]
    assert [link.line for link in init("--force", "--access", "v5").v5[0].links] == ["span1", "span2"]
    result = command("init", tmp_path / "other.toml", "--span", 9, *socket_option)
    assert (result.exit_code, (tmp_path / "other.toml").exists()) == (2, False)


def test_twin_cards_are_selected_by_what_tells_them_apart(sysfs, init):
    for number in (1, 2):
        sysfs.add(number, hardware_id="same", location=f"Slot {number}", local_spanno=1)
    assert [line.location for line in init().line] == ["Slot 1", "Slot 2"]


def test_a_spare_port_is_left_out(sysfs, init):
    sysfs.add(1)
    sysfs.add(2, ())
    assert [line.name for line in init().line] == ["span1"]


def test_more_links_than_an_interface_holds(sysfs, init):
    for number in range(1, 18):
        sysfs.add(number, ())
    first, second = init("--access", "v5").v5
    assert [link.c_channels for link in first.links] == [(16,)] * 2 + [()] * 14
    assert [(link.link_id, link.c_channels) for link in second.links] == [(17, (16,))]


def test_init_from_e1d(e1d, init):
    assert [(line.socket, line.interface) for line in init().line] == [(e1d.path, 0), (e1d.path, 1)]
