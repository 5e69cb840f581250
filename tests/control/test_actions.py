import asyncio
import types
from pathlib import Path

import pytest

from ag.control.actions import MAX_FAULTS, Actions
from ag.control.feed import EVENTS_PER_TICK, MAX_UNREAD, MAX_WAITING, TICK, Feed, from_json, to_json
from ag.control.guard import RefusedError
from ag.events import FrameSeen
from ag.observe.trace import decode
from ag.sigtran import Type
from ag.v5.addresses import BccReference, IsdnPort, PstnPort
from tests.gateway.rig import D, Rig, iua_file

FRAME = FrameSeen(0.0, "pri1", 16, False, True, True, bytes.fromhex("02017f"))


class Operated(Rig):
    def __init__(self):
        super().__init__(iua_file())
        self.service = types.SimpleNamespace(gateway=self.gateway, epoch=1000.0, path=Path("g.toml"))
        self.actions = Actions(self.service, self.clock)

    def do(self, name, **body):
        return asyncio.run(self.actions.perform(name, body))


def answers(asp):
    asp.take()
    return Type.HEARTBEAT_ACK in [message.type for message in asp.ask(Type.HEARTBEAT)]


def test_a_fault_strikes_is_listed_and_ends_on_time():
    rig = Operated()
    asp, now = rig.active(), rig.clock.time()
    rig.do("inject", kind="silence", protocol="IUA", seconds=2)
    assert not answers(asp)
    assert rig.actions.active() == [
        {"id": 1, "what": "silence", "where": "IUA", "until": pytest.approx(1002 + now), "hits": 1}
    ]
    rig.clock.advance(2)
    assert answers(asp)
    assert rig.actions.active() == []
    assert "reload" not in vars(rig.gateway)


def test_faults_are_bounded_and_go_with_a_reload():
    rig = Operated()
    asp = rig.active()
    for _ in range(MAX_FAULTS):
        rig.do("inject", kind="messages", protocol="iua", type="heartbeat")
    with pytest.raises(RefusedError, match="inject clear"):
        rig.do("inject", kind="silence", protocol="iua")
    rig.do("inject/clear", id=2)
    assert len(rig.actions.active()) == MAX_FAULTS - 1
    assert not answers(asp)
    rig.reload(iua_file())
    assert rig.actions.active() == []
    assert answers(asp)
    rig.clock.advance(11)  # their timers are gone too


def test_a_frame_fault_strikes_only_its_type():
    rig = Operated()
    rig.active()
    rig.do("inject", kind="frames", line="pri1", type="ua", direction="sent", count=1)
    rig.do("inject", kind="frames", line="pri1", type="xid")
    rig.pbx()
    assert [fault["hits"] for fault in rig.actions.active()] == [1, 0]


def test_a_frame_is_replaced_with_the_octets_given():
    rig = Operated()
    asp, pbx = rig.active(), rig.pbx("pri1")
    rig.do("inject", kind="frames", line="pri1", type="I", action="replace", octets="00 01 00 00 6e 65 77")
    pbx.send(D, b"old")
    assert asp.data() == [b"new"]


def test_a_blocked_asp_is_refused_until_unblocked():
    rig = Operated()
    asp = rig.active(7)
    assert rig.do("block", asp=7) == ["IUA ASP 7: blocked"]
    rig.clock.advance(0.1)
    asp.take()
    assert [m.type for m in asp.ask(Type.ASP_UP, asp_id=7)] == [Type.ERROR]
    assert rig.do("unblock", asp=7) == ["IUA ASP 7: unblocked"]
    assert asp.ask(Type.ASP_UP, asp_id=7)[0].type is Type.ASP_UP_ACK


@pytest.mark.parametrize(
    ("name", "body", "words"),
    [
        ("block", {}, "in doubt"),
        ("block", {"line": "pri"}, "did you mean 'pri"),
        ("block", {"asp": True}, "ASP Identifier"),
        ("block", {"asp": 1, "protocol": "v5ua"}, "no protocol 'v5ua'"),
        ("capture/start", {"path": "x"}, "gateway's file"),
        ("inject", {"kind": "aiss", "line": "pri1"}, "did you mean 'ais'"),
        ("inject", {"kind": "ais"}, "needs a line"),
        ("inject", {"kind": "ais", "line": "pri1", "count": 1}, "takes no count"),
        *(
            ("inject", {"kind": "ais", "line": "pri1", "seconds": s}, "seconds")
            for s in (0, 3601, float("nan"))
        ),
        ("inject", {"kind": "frames", "line": "pri1", "timeslot": 3}, "choose from '16'"),
        ("inject", {"kind": "frames", "line": "pri1", "probability": 2}, "no probability"),
        ("inject", {"kind": "frames", "line": "pri1", "delay": 2}, "make the action delay"),
        ("inject", {"kind": "frames", "line": "pri1", "action": "replace"}, "give both"),
        ("inject", {"kind": "frames", "line": "pri1", "octets": "00"}, "give both"),
        ("inject", {"kind": "frames", "line": "pri1", "action": "replace", "octets": "0g"}, "hexadecimal"),
        ("inject", {"kind": "slips", "line": "pri1"}, "cannot slip"),
        ("inject", {"kind": "withhold-ack", "protocol": "iua", "type": "asp-up"}, "no ack"),
        ("inject/clear", {"id": 4}, "no fault 4"),
    ],
)
def test_a_refusal_names_its_cause(name, body, words):
    rig = Operated()
    with pytest.raises(RefusedError, match=words):
        rig.do(name, **body)
    assert rig.actions.active() == []


def test_the_trace_has_a_budget_and_accounts_for_every_event():
    rig = Operated()
    feed = Feed(rig.service, rig.clock)
    quick, slow = feed.join(), feed.join()
    for _ in range(MAX_WAITING + 5):
        rig.gateway.tap.emit(FRAME)
    rig.clock.advance(TICK * 1.5)
    rows = quick.take().splitlines()
    assert (len(rows), rows[-1]) == (EVENTS_PER_TICK + 1, b'{"dropped": 5}')
    for _ in range(40):
        for _ in range(EVENTS_PER_TICK):
            rig.gateway.tap.emit(FRAME)
        rig.clock.advance(TICK)
        assert b"dropped" not in quick.take()
    rig.clock.advance(2)
    assert feed.dropped["slow_reader"] > 0
    assert len(slow.unread) <= MAX_UNREAD
    assert slow.unread.count(b"\n") + slow.dropped == MAX_WAITING + 5 + 40 * EVENTS_PER_TICK
    feed.leave(quick)
    feed.leave(slow)
    assert not rig.gateway.tap


@pytest.mark.parametrize("port", [None, PstnPort(0), IsdnPort(5)])
def test_an_entry_keeps_what_the_filters_need(port):
    entry = decode(FRAME)._replace(port=port, reference=port and BccReference(3, True))
    assert from_json(to_json(entry)) == entry
