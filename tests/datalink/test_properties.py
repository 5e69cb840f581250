"""Seeded runs of whole machines."""

import binascii
import contextlib
import itertools
import random

import pytest

from ag.datalink import (
    AUTOMATIC_TEI,
    Address,
    AddressError,
    CChannel,
    DataIndication,
    DChannel,
    Efa,
    EstablishConfirm,
    EstablishIndication,
    FrameType,
    Parameters,
    ReleaseIndication,
    Side,
    State,
    v5_address,
    wrap,
)

from .helpers import LINK, PLENTY, Wire, assert_accounted

KINDS = [(DChannel, [LINK]), (CChannel, [v5_address(Efa.PSTN), Address(0, 64, 7), Address(16, 64, 7)])]


def noisy(rng, rate):
    """Loses frames, and flips bits behind a 16-bit check as on an HDLC channel."""

    def carry(frame):
        if rng.random() < rate / 2:
            return None
        octets = bytearray(frame + binascii.crc_hqx(frame, 0xFFFF).to_bytes(2))
        if rng.random() < rate / 2:
            octets[rng.randrange(len(octets))] ^= 1 << rng.randrange(8)
        return None if binascii.crc_hqx(octets, 0xFFFF) else bytes(octets[:-2])

    return carry


@pytest.mark.parametrize(("kind", "addresses"), KINDS)
@pytest.mark.parametrize(("rate", "n200"), [(0.1, 50), (0.3, 3), (0.6, 3)])
@pytest.mark.parametrize("seed", range(5))
def test_in_order_and_once_or_the_reset_is_reported(kind, addresses, rate, n200, seed):
    rng = random.Random(seed)
    parameters = [Parameters(n200=n200, k=rng.choice([1, 7, 127]))] * (2 if kind is CChannel else 1)
    wire = Wire(kind(Side.NETWORK, *parameters), kind(Side.USER, *parameters), carry=noisy(rng, rate))
    flows = list(itertools.product(wire.ends, addresses))
    numbers = itertools.count()
    # What each end sent between two reports of a reset, and what the other end got of it.
    epochs, got = {flow: [[]] for flow in flows}, {flow: [] for flow in flows}

    def collect():
        for end, far in itertools.permutations(wire.ends):
            while end.events:
                event = end.events.popleft()
                if isinstance(event, DataIndication):
                    got[far, event.address].append(int(event.data))
                elif isinstance(event, EstablishIndication | EstablishConfirm | ReleaseIndication):
                    epochs[end, event.address].append([])
            assert_accounted(end)

    for _ in range(1200):
        end, address = flow = rng.choice(flows)
        if end.state(address) is State.TEI_ASSIGNED:
            end.establish(address, wire.now)
        elif end.state(address).established:
            epochs[flow][-1].append(next(numbers))
            end.send(address, b"%d" % epochs[flow][-1][-1])
        if rng.random() < 0.1:
            end.set_busy(rng.random() < 0.2)
        wire.step(room=rng.choice([0, 1, 40, PLENTY]))
        wire.tick(rng.random() / 4)
        collect()
    wire.carry = lambda frame: frame
    for end in wire.ends:
        end.set_busy(False)
    wire.run(30)
    collect()

    assert [end.queued for end in wire.ends] == [0, 0]
    assert any(end.counters.retransmissions for end in wire.ends)
    for flow in flows:
        arrived = set(got[flow])
        assert got[flow] == sorted(arrived)
        for epoch in epochs[flow]:  # a reset may take the tail, but leaves no hole
            survivors = [number for number in epoch if number in arrived]
            assert survivors == epoch[: len(survivors)]
        assert arrived.issuperset(epochs[flow][-1])
        if n200 == 50:
            assert got[flow] == list(itertools.chain(*epochs[flow])) != []


@pytest.mark.parametrize("side", Side)
@pytest.mark.parametrize("enveloped", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_any_frames_and_requests_keep_the_count_and_end_idle(side, enveloped, seed):
    rng = random.Random(seed)
    if enveloped:
        links = CChannel(side, max_links=2, queue_limit=9)
        addresses = [v5_address(Efa.BCC), Address(63, 127, 1), *(Address(0, 0, efa) for efa in range(3))]
    else:
        links = DChannel(side, multipoint=True, queue_limit=9)
        addresses = [LINK, Address(0, 64), Address(0, 127), Address(63, 127), Address(0, AUTOMATIC_TEI)]
    now, ri = 0.0, b"\0\0"

    def junk(address):
        control = rng.choice(list(FrameType)) | rng.choice([0, 0, 0x10, 2])
        frame = bytes((address.sapi << 2 | rng.choice([0, 2]), (address.tei & 127) << 1 | 1, control))
        if address.tei == 127:
            frame = frame[:2] + b"\x03\x0f" + ri + bytes((rng.randrange(9), rng.choice([129, 255, 1, 0])))
        elif control & 3 != 3:
            frame += bytes((rng.randrange(6),))
        frame = wrap(address.efa, frame) if enveloped else frame
        return rng.choice([frame] * 6 + [frame + b"x", frame[:-1], rng.randbytes(rng.randrange(600))])

    steps = {
        lambda address: links.receive(junk(address), now): 60,
        lambda address: links.send(address, b"x"): 10,
        lambda address: links.send_unit(address, b"x", now): 2,
        lambda address: links.establish(address, now): 5,
        lambda address: links.release(address, now, refuse=rng.random() < 0.3): 2,
        lambda _: links.set_busy(rng.random() < 0.3): 1,
        lambda _: links.set_physical(rng.random() < 0.8, now): 1,
        lambda _: links.set_in_service(rng.random() < 0.8, now): 1,
    }
    for step in rng.choices(list(steps), list(steps.values()), k=4000):
        with contextlib.suppress(AddressError):
            step(rng.choice(addresses))
        for frame in links.pull(now, rng.choice([0, 1, PLENTY])):
            ri = frame[4:6] if frame.startswith(b"\xfc\xff\x03\x0f") else ri
        now += rng.random() / 8
        links.expire(now)
        assert_accounted(links)
    for _ in range(100):  # the peer falls silent, and every wait ends
        links.pull(now, PLENTY)
        now += 1
        links.expire(now)
    assert (links.queued, links.deadline) == (0, float("inf"))
    assert set(links.states().values()) <= {State.TEI_UNASSIGNED, State.TEI_ASSIGNED}
