"""The ASP role, alone and against the gateway."""

import pytest

from ag.peers.client import AspClient
from ag.sigtran import AspState, Codec, ErrorCode, LinkStatus, Message, Protocol, Status, TrafficMode, Type
from ag.sigtran.asp import Asp, NotActiveError
from ag.sigtran.peer import PeerLost, Received, Send
from tests.gateway.rig import Rig, codes, notify, types, v5ua_file

CODEC = Codec(Protocol.V5UA)
DATA = Message(Type.DATA_INDICATION, 48, data=b"x")


def sent(events):
    return [CODEC.decode(event.octets) for event in events if isinstance(event, Send)]


def give(asp, message, now=0):
    return asp.receive(CODEC.encode(Message(message) if isinstance(message, Type) else message), 0, now)


def brought_up(**options):
    asp = Asp(Protocol.V5UA, **options)
    asp.connect("sg", 10, 0)
    give(asp, Type.ASP_UP_ACK)
    give(asp, Type.ASP_ACTIVE_ACK)
    return asp


def test_iua_05_16_each_request_is_repeated_after_t_ack():
    asp = Asp(Protocol.V5UA, asp_id=7, iids=[range(32, 64)])
    assert sent(asp.connect("sg", 10, 0)) == [Message(Type.ASP_UP, asp_id=7)]
    assert (asp.deadline, asp.expire(1.9)) == (2, [])
    assert types(sent(asp.expire(2))) == [Type.ASP_UP]
    active = [Message(Type.ASP_ACTIVE, traffic_mode=1, iids=(range(32, 64),))]
    assert sent(give(asp, Type.ASP_UP_ACK, 3)) == active
    assert give(asp, Type.ASP_UP_ACK, 3) == []
    assert sent(asp.expire(5)) == active
    give(asp, Type.ASP_ACTIVE_ACK, 5)
    assert (asp.state, asp.deadline) == (AspState.ACTIVE, float("inf"))


@pytest.mark.parametrize(
    ("goal", "request_", "ack"),
    [
        (AspState.INACTIVE, Type.ASP_INACTIVE, Type.ASP_INACTIVE_ACK),
        (AspState.DOWN, Type.ASP_DOWN, Type.ASP_DOWN_ACK),
    ],
)
def test_iua_15_24_withdrawing(goal, request_, ack):
    asp = brought_up()
    assert types(sent(asp.aim(goal, 0))) == types(sent(asp.expire(2))) == [request_]
    assert sent(give(asp, ack) + give(asp, notify(Status.AS_PENDING))) == []
    assert asp.state is goal


def test_each_traffic_mode_has_its_own_asp_active_and_a_repeated_ack_counts_once():
    asp = Asp(Protocol.V5UA, iids=[32], also=[(TrafficMode.LOADSHARE, [64])])
    first, second = (Message(Type.ASP_ACTIVE, traffic_mode=n, iids=(32 * n,)) for n in (1, 2))
    for _ in range(2):  # a new association starts from the first
        asp.disconnect()
        asp.connect("sg", 10, 0)
        assert sent(give(asp, Type.ASP_UP_ACK)) == [first]
        assert sent(give(asp, first._replace(type=Type.ASP_ACTIVE_ACK))) == [second]
    assert give(asp, first._replace(type=Type.ASP_ACTIVE_ACK)) + give(asp, DATA) == []
    assert (asp.state, sent(asp.expire(2))) == (AspState.INACTIVE, [second])
    events = give(asp, second._replace(type=Type.ASP_ACTIVE_ACK))
    assert (asp.state, events[-1].message) == (AspState.ACTIVE, DATA)


def test_iua_23_no_traffic_before_active():
    asp = brought_up(standby=True)
    with pytest.raises(NotActiveError, match="inactive"):
        asp.send(Message(Type.ESTABLISH_REQUEST, 48))
    assert codes(sent(give(asp, DATA))) == [ErrorCode.UNEXPECTED_MESSAGE]


def test_data_that_overtakes_the_active_ack_is_not_lost():
    asp = Asp(Protocol.V5UA)
    asp.connect("sg", 10, 0)
    give(asp, Type.ASP_UP_ACK)
    asp.start_reporting([1])
    assert (give(asp, DATA), asp.state) == ([], AspState.INACTIVE)
    events = give(asp, Type.ASP_ACTIVE_ACK)
    assert [event.message for event in events if isinstance(event, Received)] == [DATA]


def test_endless_data_with_no_active_ack_ends_the_association(monkeypatch):
    monkeypatch.setattr("ag.sigtran.asp.MAX_EARLY", 2)
    asp = Asp(Protocol.V5UA)
    asp.connect("sg", 10, 0)
    give(asp, Type.ASP_UP_ACK)
    assert [type(event) for _ in range(3) for event in give(asp, DATA)] == [PeerLost]


def test_iua_21_a_displaced_asp_does_not_fight_back():
    asp = brought_up()
    assert sent(give(asp, notify(Status.ALTERNATE_ASP_ACTIVE, 2)) + asp.expire(100)) == []
    assert asp.state is AspState.INACTIVE
    assert types(sent(give(asp, notify(Status.AS_PENDING)))) == [Type.ASP_ACTIVE]


@pytest.mark.parametrize(("then", "expected"), [([], [Type.ASP_ACTIVE]), ([Status.AS_ACTIVE], [])])
def test_a_standby_takes_an_as_that_nobody_else_wants(then, expected):
    asp = brought_up(standby=True)
    for status in [Status.AS_INACTIVE, *then]:
        assert sent(give(asp, notify(status))) == []
    assert types(sent(asp.expire(2))) == expected


@pytest.mark.parametrize(
    ("ack", "again"), [(Type.ASP_DOWN_ACK, Type.ASP_UP), (Type.ASP_INACTIVE_ACK, Type.ASP_ACTIVE)]
)
def test_iua_41_pushed_out_it_tries_to_return(ack, again):
    asp = brought_up()
    assert types(sent(give(asp, ack))) == [again]
    assert asp.state is not AspState.ACTIVE


def test_iua_29_30_heartbeats():
    asp = brought_up(t_beat=10)
    beat = Message(Type.HEARTBEAT, heartbeat_data=b"abc")
    assert sent(give(asp, beat)) == [beat._replace(type=Type.HEARTBEAT_ACK)]
    assert types(sent(asp.expire(10))) == [Type.HEARTBEAT]
    assert [type(event) for event in asp.expire(20)] == [PeerLost]


def test_iua_34_35_40_errors():
    asp, error = brought_up(), Message(Type.ERROR, error_code=ErrorCode.UNASSIGNED_TEI)
    assert [event.message for event in give(asp, error)] == [error]
    assert codes(sent(give(asp, Type.ASP_UP))) == [ErrorCode.UNEXPECTED_MESSAGE]
    assert codes(sent(asp.receive(bytes.fromhex("01000e63 00000008"), 0, 0))) == [4]


def test_iua_06_v5ua_06_07_streams():
    asp = brought_up()
    requests = [Message(Type.ESTABLISH_REQUEST, 48, efa=efa) for efa in (8176, 8177, 8179, 5)]
    events = (
        [asp.send(request)[0] for request in requests] + asp.start_reporting([1]) + asp.aim(AspState.DOWN, 0)
    )
    assert [event.stream for event in events] == [1, 1, 2, 3, 4, 0]


def test_v5ua_12_start_and_stop_for_every_link():
    asp = brought_up()
    assert sent(asp.start_reporting([1, 2])) == [
        Message(Type.LINK_STATUS_START_REPORTING, i) for i in (32, 64)
    ]
    assert sent(asp.stop_reporting([2, 3])) == [Message(Type.LINK_STATUS_STOP_REPORTING, 64)]


def test_v5ua_19_iua_31_a_lost_association_fails_every_link_until_it_is_back():
    rig = Rig(v5ua_file())
    endpoint = rig.listeners[Protocol.V5UA].connector(rig.clock.call_later)
    client, reports = AspClient(Asp(Protocol.V5UA), endpoint, rig.clock), []
    client.on_message = lambda m: m.link_status is None or reports.append((m.iid >> 5, m.link_status))
    client.start_reporting([1, 2])
    client.start()
    rig.clock.advance(1)
    next(iter(rig.backhaul.connections.values())).association.abort()
    rig.clock.advance(10)
    up, down = LinkStatus
    assert reports == [(1, up), (2, up), (1, down), (2, down), (1, up), (2, up)]


def test_an_ack_that_comes_after_a_change_of_mind_is_undone():
    asp = Asp(Protocol.V5UA)
    asp.connect("sg", 10, 0)
    give(asp, Type.ASP_UP_ACK)
    assert asp.aim(AspState.INACTIVE, 1) + asp.expire(2) == []
    assert types(sent(give(asp, Type.ASP_ACTIVE_ACK, 3))) == [Type.ASP_INACTIVE]
