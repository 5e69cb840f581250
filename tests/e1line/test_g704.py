"""The framer and the receiver."""

import itertools
import random

import pytest

from e1line import Alarm, Counters
from e1line.g704 import FRAME, MULTIFRAME, SMF, Framer, crc4
from e1line.g706 import Receiver
from tests.e1line.bits import chunks, pack, unpack


def plain_crc4(smf):
    register = 0
    for n, bit in enumerate(unpack(smf)):
        feedback = register >> 3 ^ (int(bit) if n % 512 else 0)
        register = register << 1 & 15 ^ (0b0011 if feedback else 0)
    return register


def c_bits(smf):
    return "".join(str(octet >> 7) for octet in smf[:: 2 * FRAME])


def stream(multiframes, timeslots=None, *, crc4=True, **settings):
    framer = Framer(crc4=crc4)
    vars(framer).update(settings)
    return bytearray(framer.build(timeslots or {}, [(1, 1)] * multiframes))


def flipped(octets, frames, mask, timeslot=0):
    for frame in frames:
        octets[frame * FRAME + timeslot] ^= mask
    return octets


class Probe:
    def __init__(self, *pieces, crc4=True):
        self.counters, self.states, self.frames = Counters(), [], b""
        self.receiver = Receiver(self.counters, crc4=crc4)
        self.feed(*pieces)

    def feed(self, *pieces):
        for piece in pieces:
            for alarm, frames in self.receiver.feed(bytes(piece)):
                self.states.append(alarm)
                self.frames += frames
        self.states = [alarm for alarm, _ in itertools.groupby(self.states)]


def test_crc4_agrees_with_a_shift_register():
    rng = random.Random(0)
    for _ in range(100):
        smf = rng.randbytes(SMF)
        assert crc4(smf) == plain_crc4(smf)


@pytest.mark.parametrize(("fill", "first", "second"), [(0xFF, "1010", "1011"), (0xD5, "1111", "1110")])
def test_crc4_vectors_go_in_the_next_sub_multiframe(fill, first, second):
    octets = stream(2, dict.fromkeys(range(1, 32), bytes([fill]) * 32))
    assert (c_bits(octets[SMF : 2 * SMF]), c_bits(octets[2 * SMF : 3 * SMF])) == (first, second)


def test_crc4_runs_on_across_builds_whether_or_not_they_repeat():
    framer = Framer()
    octets = b"".join(framer.build({1: bytes([fill]) * 16}, [(1, 1)]) for fill in (0, 0, 0, 0, 7, 7, 7, 0))
    for start in range(SMF, len(octets), SMF):
        assert int(c_bits(octets[start : start + SMF]), 2) == plain_crc4(octets[start - SMF : start])


@pytest.mark.parametrize(
    ("settings", "words"), [({}, "9bdf"), ({"remote_alarm": True}, "9bff"), ({"sa7": 0}, "9bdd")]
)
def test_timeslot_0_without_crc4(settings, words):
    assert stream(1, crc4=False, **settings)[::FRAME].hex() == words * 8


def test_multiframe_signal_and_e_bits():
    assert [octet >> 7 for octet in Framer().build({}, [(0, 1)])[FRAME :: 2 * FRAME]] == [
        0,
        0,
        1,
        0,
        1,
        1,
        0,
        1,
    ]


@pytest.mark.parametrize("seed", range(32))
def test_aligns_at_any_bit_in_any_chunks(seed):
    rng = random.Random(seed)
    sent = stream(40, {ts: rng.randbytes(40 * 16) for ts in range(1, 32)})
    octets = pack(unpack(sent)[8 * rng.randrange(MULTIFRAME) + seed % 8 :])
    probe = Probe(*chunks(rng, octets, rng.choice((5, 700, 9000))))
    assert probe.receiver.alarm is None
    assert len(probe.frames) >= 25 * MULTIFRAME
    assert sent.endswith(probe.frames)
    assert probe.counters == Counters()


@pytest.mark.parametrize("seed", range(20))
def test_arbitrary_input_gives_one_result_however_it_is_cut(seed):
    rng = random.Random(seed)
    parts = [stream(9), stream(9, remote_alarm=True), bytes(700), b"\xff" * 700, rng.randbytes(999), b"\x1b"]
    octets = b"".join(rng.choices(parts, k=30))
    whole, cut = (Probe(*pieces, crc4=seed % 2) for pieces in ([octets], chunks(rng, octets, 600)))
    assert (cut.states, cut.frames, cut.counters) == (whole.states, whole.frames, whole.counters)
    assert len(cut.receiver._buffer) <= 8 * SMF


@pytest.mark.parametrize(
    ("fault", "alarm"),
    [
        (bytes(5000), Alarm.LOS),
        (b"\xff" * 5000, Alarm.AIS),
        ((b"\xff" * 63 + b"\xfc") * 80, Alarm.AIS),
        ((b"\xff" * 63 + b"\xf8") * 80, Alarm.LOF),
        (stream(10, wrong_fas=True), Alarm.LOF),
        (stream(10, remote_alarm=True), Alarm.RAI),
    ],
    ids=["zeros", "ones", "2 zeros in 512", "3 zeros in 512", "wrong FAS", "A bit"],
)
def test_each_alarm_comes_and_goes(fault, alarm):
    probe = Probe(stream(10), fault)
    assert probe.states[-2:] == [None, alarm]
    probe.feed(stream(20))
    assert probe.receiver.alarm is None


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_a_framed_signal_is_neither_los_nor_ais(fill):
    assert Probe(stream(20, dict.fromkeys(range(1, 32), fill * 320))).states[1:] == [None]


@pytest.mark.parametrize("first", [160, 172, 174])  # within a multiframe, and across two
@pytest.mark.parametrize(("frame", "mask", "alarm"), [(0, 0x01, Alarm.LOF), (1, 0x20, Alarm.RAI)])
def test_it_takes_three_in_a_row(first, frame, mask, alarm):
    def states(*pairs):
        return Probe(flipped(stream(30), [first + frame + 2 * n for n in pairs], mask)).states[1:]

    assert states(0, 1, 3, 4) == [None]
    assert states(*range(5, 8)) == [None, alarm, None]
    assert states(0, 1, 2) == [None, alarm, None]


def test_fas_errors_are_counted():
    assert Probe(flipped(stream(30), [160, 162, 200], 0x01)).counters.fas_errors == 3


def test_a_line_with_rai_is_never_seen_up():
    assert None not in Probe(stream(20, remote_alarm=True)).states


@pytest.mark.parametrize(
    ("frames", "sa7"), [([], 1), ([159], 1), ([155, 159], 0), ([155, 157], 0), ([153, 155], 1)]
)
def test_sa7_is_two_of_the_last_three(frames, sa7):
    assert Probe(flipped(stream(10), frames, 0x02)).receiver.sa7 == sa7


def test_each_errored_block_is_counted_and_sent_back_in_its_e_bit():
    assert Probe().receiver.take_e_bits(1) == [(0, 0)]
    probe = Probe(flipped(stream(30), [160, 161, 192, 232], 0x10, timeslot=9))
    assert probe.counters == Counters(crc4_errors=3)
    assert probe.receiver.take_e_bits(1) + probe.receiver.take_e_bits(2) == [(0, 0), (0, 1), (1, 1)]


def test_e_bits_of_the_far_end_are_counted_even_when_they_repeat():
    probe = Probe(Framer().build({}, [(1, 1)] * 10 + [(0, 1)] * 10 + [(0, 0)]))
    assert probe.counters == Counters(e_bit_errors=12)


def test_a_timeslot_that_imitates_the_fas_is_rejected():
    sent = stream(30, {5: b"\x1b\x40" * 240})
    probe = Probe(sent[2:])  # the imitation comes first
    assert probe.states == [Alarm.LOS, Alarm.LOF, None]
    assert sent.endswith(probe.frames)


@pytest.mark.parametrize(("errored", "lost"), [(914, False), (915, True)])
def test_915_errored_blocks_in_1000_are_a_false_alignment(errored, lost):
    probe = Probe(flipped(stream(520), range(80, 80 + 8 * errored, 8), 0x01, timeslot=9))
    assert probe.states[1:] == ([None, Alarm.LOF, None] if lost else [None])


def test_a_far_end_without_crc4_is_accepted_after_400_ms():
    rng = random.Random(0)
    octets = stream(260, {ts: rng.randbytes(260 * 16) for ts in range(1, 9)}, crc4=False)
    probe = Probe(octets[: 195 * MULTIFRAME])
    assert probe.receiver.alarm is Alarm.LOF
    probe.feed(octets[195 * MULTIFRAME : 210 * MULTIFRAME])
    assert probe.receiver.alarm is None
    assert probe.receiver.take_e_bits(1) == [(0, 0)]
    assert probe.counters == Counters()


def test_a_receiver_without_crc4_accepts_a_far_end_with_it():
    assert Probe(stream(3), crc4=False).receiver.alarm is None
