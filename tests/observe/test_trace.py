import random
import stat
import subprocess

import pytest

from ag.datalink import Frame, FrameType, wrap
from ag.events import FrameSeen, MessageSeen
from ag.observe.html import MAX_ROWS, ladder_fragment
from ag.observe.ladder import TraceLadder
from ag.observe.trace import Filter, Party, decode
from ag.observe.trace import Protocol as Of
from ag.sigtran import Codec, Message, Protocol, Type, v5_iid
from ag.sigtran.messages import TeiStatus
from ag.sigtran.profiles import Dialect, Profile
from ag.v5.addresses import IsdnPort, PstnPort
from tests.observe.test_capture import random_events
from tests.support import browser
from tests.support.process import E1AG, e1ag
from tests.support.tshark import write_capture
from tests.v5.test_codec import arbitrary

SETUP = "08010105 04038090A3 180183 700481313233"
OFF_HOOK = "48010500 030184"


def frame(efa, info="", *, up=True, kind=FrameType.I, address=(0, 64), line=None):
    address = divmod(efa, 128) if efa and efa >= 8176 else address
    octets = bytes(Frame(*address, not up, kind, info=bytes.fromhex(info)))
    if efa is None:
        return FrameSeen(0.0, line or "pbx", 16, False, not up, not up, octets)
    return FrameSeen(0.0, line or "an", 16, True, not up, not up, wrap(efa, octets))


def message(kind, protocol=Protocol.V5UA, *, up=True, profile="rfc", **fields):
    octets = Codec(protocol, Profile.named(profile)).encode(Message(kind, **fields))
    return MessageSeen(0.0, protocol, ("127.0.0.1", 5675), ("127.0.0.1", 40312), up, up, 1, octets)


def data(efa, info, *, up=True, profile="rfc"):
    kind = Type.DATA_INDICATION if up else Type.DATA_REQUEST
    return message(kind, up=up, profile=profile, iid=v5_iid(2, 16), efa=efa, data=bytes.fromhex(info))


EVENTS = [
    event._replace(time=n / 10)
    for n, event in enumerate(
        [
            frame(8176, kind=FrameType.SABME, up=False),
            frame(8176, OFF_HOOK),
            frame(8176, kind=FrameType.RR, up=False),
            data(8176, OFF_HOOK),
            data(8178, "48000120 40020105 42020103", up=False),
            data(8178, "48000220 4002000B 410181 42020225", up=False),  # 5: ISDN port 5
            data(8178, "48000221"),
            data(8178, "48000121"),
            frame(8177, "48010510 200193"),
            frame(5, "0F123401FF", kind=FrameType.UI, address=(63, 127)),
            frame(5, SETUP),  # 10
            frame(None, SETUP),
            message(Type.DATA_INDICATION, Protocol.IUA, iid=1, data=bytes.fromhex(SETUP)),
            message(Type.HEARTBEAT),
            data(8178, "48000120 40020106 42020103", up=False),  # reference 1 again, for port 6
            data(8178, "48000121"),  # 15
        ]
    )
]


@pytest.fixture
def capture(tmp_path):
    return write_capture(tmp_path / "c.pcapng", EVENTS, epoch=1.7e9)


@pytest.mark.parametrize("profile", ["rfc", "ru-2009"])
def test_layer_3_reads_the_same_on_the_line_and_in_either_profile(profile):
    entries = decode(frame(8176, OFF_HOOK)), decode(data(8176, OFF_HOOK, profile=profile))
    assert {(e.layer3, e.protocol, e.port, e.timeslot) for e in entries} == {
        ("ESTABLISH port 5: off hook", Of.PSTN, PstnPort(5), 16)
    }
    assert [(e.sender, e.receiver) for e in entries] == [("AN", "gateway"), ("gateway", "MGC")]


def test_q931_and_tei_management():
    assert [decode(event).layer3.split()[0] for event in EVENTS[10:13]] == ["SETUP"] * 3
    assert decode(EVENTS[9]).layer3 == "IDENTITY REQUEST Ri 4660 Ai 127"


def test_tei_messages_of_the_other_profile():
    def status(value):
        return message(Type.TEI_STATUS_CONFIRM, Protocol.IUA, profile="ru-2009", iid=1, tei_status=value)

    request = message(Type.TEI_STATUS_REQUEST, Protocol.IUA, up=False, profile="ru-2009", iid=1)
    assert decode(request).text.startswith("TEI Status Request")
    assert decode(status(TeiStatus.UNASSIGNED)).text.endswith(" unassigned")
    assert decode(status(TeiStatus.ASSIGNED), dialect=Dialect.RU_2009).text.endswith(" assigned")


def test_a_capture_from_the_far_end_has_the_same_directions():
    for event in EVENTS:
        far = event._replace(outbound=not event.outbound)
        if isinstance(far, MessageSeen):
            far = far._replace(local=far.peer, peer=far.local)
        assert decode(far, at_gateway=False) == decode(event)
    assert decode(EVENTS[11]).sender is Party.PBX


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({}, sorted(set(range(16)) - {2, 13})),
        ({"routine": True}, list(range(16))),
        ({"lines": ["pbx"]}, [11]),
        ({"ports": [PstnPort(5)]}, [1, 3, 4, 7, 8]),
        ({"ports": [IsdnPort(5)]}, [5, 6, 9, 10]),
        ({"protocols": [Of.Q931]}, [10, 11, 12]),
        ({"protocols": [Of.IUA, Of.CONTROL]}, [8, 12]),
        ({"protocols": [Of.PSTN], "lines": ["an"]}, [0, 1]),
    ],
)
def test_filters(options, shown):
    wanted = Filter(**options)
    assert [n for n, event in enumerate(EVENTS) if wanted(decode(event))] == shown


def test_any_event_decodes_to_printable_text():
    rng, ladder = random.Random(4), TraceLadder(100)
    events = list(random_events(2, 2000))
    for _ in range(2000):
        event = rng.choice(EVENTS)
        octets = bytearray(event[-1])
        octets[rng.randrange(len(octets))] = rng.randrange(256)
        events += [
            type(event)(*event[:-1], bytes(octets)),
            frame(rng.randrange(8175, 8182), arbitrary(rng).hex()),
        ]
    for entry in map(decode, events):
        assert f"{entry.place}{entry.text}{entry.layer3}".isprintable()
        assert max(map(len, ladder.draw(entry).splitlines())) <= 100


def test_the_list(capture):
    rows = e1ag("trace", capture, "--port", "pstn:5", "--since", "0.1", "--until", "0.3").stdout.splitlines()
    assert rows == [
        "    0.100      AN > gateway an/ts16         LAPV5 ESTABLISH port 5: off hook  [PSTN I s=0 r=0]",
        "    0.300 gateway > MGC     127.0.0.1:40312 V5UA  ESTABLISH port 5: off hook"
        "  [Data Indication link 2 ts 16 PSTN]",
    ]


def test_the_terminal_ladder():
    ladder = TraceLadder(83)
    assert [ladder.heading(), *(ladder.draw(decode(EVENTS[n])) for n in (0, 3))] == [
        "          PBX, AN                            gateway                            MGC",
        "    0.000 |<- an/ts16: PSTN SABME -----------|                                  |",
        "    0.300 |                                  |-- V5UA: ESTABLISH port 5: off -->|\n"
        "          |                                  |   hook                           |",
    ]


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        (["none"], 2, "cannot read none: No such file"),
        ([__file__], 2, "open it in Wireshark"),
        (["c.pcapng", "--port", "isdn:9000"], 2, "is no port"),
        (["c.pcapng", "--html", "c.pcapng"], 2, "would replace the capture"),
        (["c.pcapng", "--html", "none/a.html"], 1, "cannot write none/a.html"),
        (["c.pcapng", "--line", "pri"], 0, "its lines are an, pbx"),
    ],
)
def test_bad_input_is_named(capture, arguments, code, said):
    before = capture.read_bytes()
    result = e1ag("trace", *arguments, cwd=capture.parent)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (code, "", 1)
    assert said in result.stderr
    assert capture.read_bytes() == before


def test_what_precedes_damage_is_shown(capture):
    capture.write_bytes(capture.read_bytes() + b"\xff" * 16)
    result = e1ag("trace", capture, "--all")
    assert (result.returncode, len(result.stdout.splitlines())) == (2, len(EVENTS))
    assert "damaged" in result.stderr


def test_a_closed_pipe_is_quiet(tmp_path):
    path = write_capture(tmp_path / "c", EVENTS * 300)
    with subprocess.Popen([*E1AG, "trace", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"SABME" in process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_long_ladder_says_what_it_left_out():
    html = ladder_fragment([decode(EVENTS[1])] * (MAX_ROWS + 1234))
    assert (html.count("ESTABLISH"), "1,234 more are not" in html) == (MAX_ROWS, True)
    assert "No messages" in ladder_fragment([])


def test_the_page_in_a_browser_keeps_text_as_text(tmp_path):
    events = [*EVENTS, message(Type.ASP_UP, up=False, info="<i>x</i>"), frame(None, SETUP, line="<i>y</i>")]
    path, page = write_capture(tmp_path / "<i>.pcapng", events), tmp_path / "ladder.html"
    assert e1ag("trace", path, "--html", page).stdout == f"Wrote 16 messages to {page}\n"
    assert stat.S_IMODE(page.stat().st_mode) == 0o600
    dom = browser.dom(page)
    assert (dom.count('<div class="left">'), dom.count('<div class="right">')) == (5, 11)
    assert ("<i>" in dom, dom.count("&lt;i&gt;")) == (False, 4)
