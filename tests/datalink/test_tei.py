"""TEI procedures, and states 1 to 3 of the user side."""

import random

import pytest

from ag.datalink import (
    AUTOMATIC_TEI,
    Address,
    DChannel,
    NetworkTei,
    Side,
    State,
    TeiChange,
    TeiMessage,
    UserTei,
)
from ag.datalink import TeiMessageType as Type

from .helpers import LINK, PLENTY, Wire, assert_accounted, encode, take, up

MINE = Address(0, AUTOMATIC_TEI)


def message(kind, ai, ri=0):
    return TeiMessage(kind, ri, (ai,))


def from_network(kind, ai):
    return b"\xfe\xff\x03" + bytes(message(kind, ai))


def terminal():
    return DChannel(Side.USER, teis=(), multipoint=True)


def bus(terminals=1):
    return Wire(DChannel(Side.NETWORK, teis=(), multipoint=True), *(terminal() for _ in range(terminals)))


def network_with(count):
    network = NetworkTei()
    for ri in range(count):
        assert network.receive(bytes(message(Type.REQUEST, 127, ri)), 0) == [
            message(Type.ASSIGNED, 64 + ri, ri),
            TeiChange(64 + ri, True),
        ]
    return network


def test_requests_wait_for_a_tei():
    wire = bus()
    (user,) = wire.users
    user.send_unit(MINE, b"u", 0)
    assert user.state(MINE) is State.ASSIGN_AWAITING_TEI
    user.establish(MINE, 0)
    user.send(MINE, b"i")
    assert user.state(MINE) is State.ESTABLISH_AWAITING_TEI
    wire.run()
    assert {event.address for event in user.events} == {Address(0, 64)}
    assert take(user) == ["TeiAssigned", "EstablishConfirm"]
    assert sorted(take(wire.network)) == [
        "DataIndication i",
        "EstablishIndication",
        "TeiAssigned",
        "UnitDataIndication u",
    ]


def test_assignment_fails_after_n202_requests():
    user = up(terminal())
    user.establish(MINE, 0)
    user.send_unit(MINE, b"u", 0)
    for now in (0, 2, 4):
        (request,) = user.pull(now, PLENTY)
        assert (request[:4], request[6:]) == (b"\xfc\xff\x03\x0f", b"\x01\xff")
        assert user.deadline == now + 2
        user.expire(now + 2)
    assert (user.pull(6, PLENTY), take(user)) == ([], ["ReleaseIndication NO_TEI"])
    assert (user.state(MINE), user.queued) == (State.TEI_UNASSIGNED, 0)
    assert_accounted(user)


@pytest.mark.parametrize("request_again", ["establish", "unit"])
def test_removal_releases_and_the_next_request_asks_again(request_again):
    wire = bus()
    (user,) = wire.users
    user.establish(MINE, 0)
    wire.run()
    take(user)
    user.send(MINE, b"i")
    user.send_unit(MINE, b"u", 0)
    user.receive(from_network(Type.REMOVE, 127), 0)
    assert take(user) == ["ReleaseIndication TEI_REMOVED", "TeiRemoved"]
    assert (user.state(MINE), user.counters.dropped) == (State.TEI_UNASSIGNED, {"TEI removed": 2})
    if request_again == "establish":
        user.establish(MINE, 0)
    else:
        user.send_unit(MINE, b"u", 0)
    wire.run()
    assert user.teis == (65,)


def test_an_unplugged_terminal_loses_its_tei_and_the_other_keeps_its_own():
    wire = bus(2)
    wire.run()
    assert wire.network.teis == (64, 65)
    take(wire.network)
    wire.users.pop()
    wire.network.establish(Address(0, 65), 0)
    wire.run(6)
    assert take(wire.network) == ["ErrorIndication G", "ReleaseIndication NO_ANSWER", "TeiRemoved"]
    assert wire.network.teis == wire.users[0].teis == (64,)


def test_a_tei_from_before_a_restart_is_removed():
    wire = bus()
    wire.run()
    wire.network = up(DChannel(Side.NETWORK, multipoint=True))
    wire.users[0].establish(MINE, 0)
    wire.run()
    assert take(wire.users[0]) == ["TeiAssigned", "ReleaseIndication TEI_REMOVED", "TeiRemoved"]


def test_a_duplicate_is_removed():
    network = network_with(1)
    assert network.receive(bytes(message(Type.VERIFY, 64)), 0) == [message(Type.CHECK_REQUEST, 64)]
    assert network.receive(bytes(message(Type.CHECK_RESPONSE, 64, 1)), 0) == []
    assert network.receive(bytes(message(Type.CHECK_RESPONSE, 64, 2)), 0) == [
        *[message(Type.REMOVE, 64)] * 2,
        TeiChange(64, False),
    ]


def test_overlapping_checks_find_no_false_duplicate():
    network = network_with(1)
    for ai in (64, 127):
        network.check(ai, 0)
    for _ in range(2):
        assert network.receive(bytes(message(Type.CHECK_RESPONSE, 64)), 0) == []
    assert (network.expire(5), network.assigned) == ([], {64})


def test_with_no_free_tei_the_network_denies_and_checks_all():
    network = network_with(63)
    check = message(Type.CHECK_REQUEST, 127)
    assert network.receive(bytes(message(Type.REQUEST, 127, 9)), 0) == [message(Type.DENIED, 127, 9), check]
    network.receive(bytes(TeiMessage(Type.CHECK_RESPONSE, 1, (64, 70))), 0)
    assert network.expire(1) == [check]
    network.receive(bytes(message(Type.CHECK_RESPONSE, 64)), 1)
    assert len(network.expire(2)) == 61
    assert network.assigned == {64, 70}


@pytest.mark.parametrize("checked", [True, False])
def test_verify(checked):
    user = UserTei(rng=random.Random(1))
    (request,) = user.request(0)
    assert user.receive(bytes(message(Type.ASSIGNED, 70, request.ri ^ 1)), 0) == []
    assert user.receive(bytes(message(Type.ASSIGNED, 64, request.ri)), 0) == [TeiChange(64, True)]
    assert user.verify(0) == user.expire(2) == [message(Type.VERIFY, 64)]
    if checked:
        (response,) = user.receive(bytes(message(Type.CHECK_REQUEST, 64)), 3)
        assert (response.type, response.ai) == (Type.CHECK_RESPONSE, (64,))
    assert user.expire(4) == ([] if checked else [TeiChange(64, False)])


@pytest.mark.parametrize("side", Side)
def test_point_to_point_tolerates_tei_management_and_broadcasts(side):
    wire = Wire(DChannel(Side.NETWORK), DChannel(Side.USER))
    wire.network.establish(LINK, 0)
    wire.run()
    end, sender = (wire.network, Side.USER) if side is Side.NETWORK else (wire.users[0], Side.NETWORK)
    take(end)
    for kind in Type:
        end.receive(encode("UI", sender, Address(63, 127)) + bytes(message(kind, 127)), 0)
    for frame in ("SABME P", "I s0 r0 x", "UI flipped x", "UI all"):
        end.receive(encode(frame, sender, Address(0, 127)), 0)
    assert take(end) == ["UnitDataIndication all"]
    assert end.state(LINK).established
    answers = [TeiMessage.from_bytes(frame[3:]).ai for frame in end.pull(0, PLENTY)]
    assert answers == ([(0,)] if side is Side.USER else [])
