"""Files as each release wrote or read them. They are never edited: every later release opens them whole."""

from pathlib import Path

from ag import config
from ag.bench.settings import load_bench
from ag.events import FrameSeen, MessageSeen
from ag.observe.capture import read_capture

V0_1 = Path(__file__).with_name("0.1")
LOCAL, PEER = ("127.0.0.1", 5675), ("127.0.0.2", 40000)
EVENTS = [
    FrameSeen(1.0, "pbx", 16, False, True, True, bytes.fromhex("02017f")),
    FrameSeen(2.0, "an", 15, True, False, False, bytes.fromhex("fce1fce1 0000 48010500030184")),
    FrameSeen(3.0, "an", 31, True, False, False, bytes.fromhex("0491fcff 03 0f123401ff")),
    FrameSeen(4.0, "an", 16, True, False, False, bytes.fromhex("ffff")),
    MessageSeen(5.0, 6, LOCAL, PEER, False, False, 0, bytes.fromhex("01000301 00000008")),
    MessageSeen(6.0, 1, ("::1", 9900), ("::1", 40001), True, True, 3, bytes.fromhex("01000304 00000008")),
]


def test_gateway_file_0_1():
    settings = config.load(V0_1 / "gateway.toml")
    assert [line.driver for line in settings.line] == ["dahdi", "virtual", "e1d", "frames"]
    assert [(a.interface_id, a.timeslot, a.side) for a in settings.isdn] == [
        (1, 16, "network"),
        ("east", 16, "user"),
    ]
    assert [(link.link_id, link.c_channels) for link in settings.v5[0].links] == [
        (2, (15, 16, 31)),
        (3, (16,)),
    ]
    assert (settings.iua.servers[0].asp_ids, len(settings.iua.listen)) == ((10, 11), 2)
    assert (settings.v5ua.wire_profile.dialect, settings.v5ua.wire_profile.v5ptm_class) == ("ru-2009", 14)
    assert (settings.capture.path, settings.log.format) == (V0_1 / "gateway.pcapng", "json")


def test_bench_file_0_1():
    bench = load_bench(V0_1 / "bench.toml").bench
    assert (bench.real, bench.cable[0].relay, bench.relay[0].kind) == (("an",), "primary", "lcus")
    assert list(bench.console[0].commands) == ["dial", "off_hook", "on_hook"]


def test_capture_0_1():
    assert list(read_capture(V0_1 / "capture.pcapng")) == EVENTS
