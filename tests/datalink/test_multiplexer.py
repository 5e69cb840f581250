import math

import pytest

from ag.datalink import (
    Address,
    AddressError,
    AddressProblem,
    CChannel,
    DChannel,
    Efa,
    Parameters,
    Side,
    State,
    TooLongError,
    UnitDataIndication,
    unwrap,
    v5_address,
    wrap,
)

from .helpers import LINK, PLENTY, Wire, assert_accounted, encode, take, up

CONTROL = v5_address(Efa.CONTROL)


def established(kind, addresses, **options):
    wire = Wire(kind(Side.NETWORK, **options), kind(Side.USER, **options))
    for address in addresses:
        wire.network.establish(address, 0)
    wire.run()
    for end in wire.ends:
        assert len(take(end)) == len(addresses)
    return wire, *wire.ends


def test_v5_start_up_octet_for_octet():
    le = up(CChannel(Side.NETWORK))
    le.establish(CONTROL, 0)
    le.send(CONTROL, bytes.fromhex("48FCE312 210186"))
    assert le.pull(0, PLENTY) == [bytes.fromhex("FCE3 FEE3 7F")]
    le.receive(bytes.fromhex("FCE3 FEE3 73"), 0)
    assert le.pull(0, PLENTY) == [bytes.fromhex("FCE3 FEE3 0000 48FCE312 210186")]


def test_tei_management_of_a_port_is_unit_data():
    le = up(CChannel(Side.NETWORK))
    le.receive(bytes.fromhex("0491 FCFF 03 0F123401FF"), 0)
    (event,) = le.events
    assert isinstance(event, UnitDataIndication)
    assert event == (Address(63, 127, 200), bytes.fromhex("0F123401FF"))
    le.send_unit(event.address, bytes.fromhex("0F12340281"), 0)
    assert le.pull(0, PLENTY) == [bytes.fromhex("0491 FEFF 03 0F12340281")]


@pytest.mark.parametrize(
    "text", ["FCE3 FCE1 7F", "FCEB FCEB 7F", "FCE3 FCE3 03", "FDE3 FCE3 7F", "FCE3 FCE3", ""]
)
def test_bad_envelopes_are_only_counted(text):
    le = up(CChannel(Side.NETWORK))
    le.receive(bytes.fromhex(text), 0)
    assert (take(le), le.pull(0, PLENTY), le.counters.bad_frames.total()) == ([], [], 1)


@pytest.mark.parametrize(
    ("kind", "address", "problem"),
    [
        (DChannel, Address(0, 1), "TEI"),
        (DChannel, Address(16, 0), "SAPI"),
        (DChannel, Address(63, 0), "COMBINATION"),
        (DChannel, Address(0, 127), "COMBINATION"),
        (DChannel, Address(0, 0, 1), "EFA"),
        (CChannel, Address(0, 0), "EFA"),
        (CChannel, Address(0, 0, 8181), "EFA"),
        (CChannel, Address(0, 0, 8177), "COMBINATION"),
        (CChannel, Address(0, 127, 1), "COMBINATION"),
        (CChannel, Address(64, 0, 1), "SAPI"),
        (CChannel, Address(0, 128, 1), "TEI"),
    ],
)
def test_impossible_addresses(kind, address, problem):
    links = up(kind(Side.NETWORK))
    for request, argument in ((links.establish, 0), (links.release, 0), (links.send, b"")):
        with pytest.raises(AddressError) as caught:
            request(address, argument)
        assert caught.value.problem is AddressProblem[problem]


def test_limits_on_messages():
    _, network, _ = established(DChannel, [LINK], queue_limit=2)
    with pytest.raises(TooLongError):
        network.send(LINK, bytes(261))
    with pytest.raises(TooLongError):
        network.send_unit(LINK, bytes(261), 0)
    for _ in range(3):
        network.send(LINK, b"x")
    network.send_unit(LINK, b"x", 0)
    assert (network.queued, network.counters.dropped) == (2, {"queue full": 2})
    assert_accounted(network)


def test_ports_are_bounded_and_forgotten():
    ports = [Address(0, 64, efa) for efa in range(3)]
    wire, le, an = established(CChannel, ports[:2], max_links=2)
    le.establish(ports[2], 0)
    an.receive(wrap(2, encode("SABME P", Side.NETWORK, ports[2])), 0)
    assert take(le) == ["ReleaseIndication TOO_MANY_LINKS"]
    assert an.counters.bad_frames == {"too many data links": 1}
    for port in ports[:2]:
        le.release(port, 0)
    wire.run()
    an.send(ports[0], b"x")
    assert take(an) == ["ReleaseIndication PEER"] * 2
    assert (len(le.states()), len(an.states()), le.deadline) == (5, 5, math.inf)


def test_a_primary_rate_port_has_its_own_window():
    ports = [Address(0, 0, 1), Address(0, 0, 2)]
    _, le, _ = established(CChannel, ports, ports={2: Parameters()})
    for port in ports * 9:
        le.send(port, b"x")
    assert [unwrap(frame)[0] for frame in le.pull(0, PLENTY)] == [1] + [2] * 7


def test_one_acknowledgement_covers_several_frames_or_rides_on_an_i_frame():
    wire, network, user = established(DChannel, [LINK])
    for answer, expected in ((None, "RR r3"), (b"y", "I s0 r6 y")):
        for _ in range(3):
            network.send(LINK, b"x")
        wire.step()
        if answer:
            user.send(LINK, answer)
        assert user.pull(0, PLENTY) == [encode(expected, Side.USER)]


def test_t200_starts_when_the_frame_goes_to_the_line():
    _, network, _ = established(DChannel, [LINK])
    network.send(LINK, b"x")
    assert (network.pull(0, 0), network.deadline) == ([], 10)
    assert (len(network.pull(3, 1)), network.deadline) == (1, 4)


def test_a_line_that_never_has_room_still_ends_a_wait():
    network = up(DChannel(Side.NETWORK))
    network.establish(LINK, 0)
    for now in range(1, 5):
        network.expire(now)
    assert take(network) == ["ErrorIndication G", "ReleaseIndication NO_ANSWER"]


def test_8000_ports_come_up_on_a_slow_line_without_an_error():
    wire = Wire(CChannel(Side.NETWORK), CChannel(Side.USER))
    for efa in range(8000):
        wire.network.establish(Address(0, 0, efa), 0)
    while wire.now < 9:
        wire.step(room=80)  # 64 kbit/s
        wire.tick(0.01)
    assert take(wire.network) == ["EstablishConfirm"] * 8000
    assert take(wire.users[0]) == ["EstablishIndication"] * 8000


def test_nobody_starves():
    ports = [Address(0, 0, efa) for efa in range(500)]
    _, le, _ = established(CChannel, [*ports, CONTROL])
    for port in ports[:250]:
        le.send(port, b"data")
    for port in ports[250:]:
        le.receive(wrap(port.efa, encode("RR r0 P", Side.USER)), 0)
    le.send(CONTROL, b"v5")
    le.send_unit(ports[0], b"unit", 0)
    frames = [le.pull(0, 1)[0] for _ in range(16)]
    assert any(frame.endswith(b"v5") for frame in frames[:3])
    for ending in (b"data", b"unit", b"\x01\x01"):
        assert any(frame.endswith(ending) for frame in frames)


def test_a_port_hears_of_busy_at_its_next_i_frame():
    port = Address(0, 0, 1)
    wire, le, an = established(CChannel, [port])
    le.set_busy(True)
    assert le.pull(0, PLENTY) == []
    an.send(port, b"x")
    wire.run(30)
    assert (take(le), an.counters.retransmissions) == ([], 0)
    le.set_busy(False)
    wire.run()
    assert (take(le), an.state(port)) == (["DataIndication x"], State.MULTIPLE_FRAME_ESTABLISHED)


def test_responses_are_bounded_while_the_line_has_no_room():
    _, network, _ = established(DChannel, [LINK])
    for _ in range(100):
        network.receive(encode("RR r0 P", Side.USER), 0)
    assert len(network.pull(0, PLENTY)) == 16
    assert network.counters.bad_frames == {"no room for the response": 84}
