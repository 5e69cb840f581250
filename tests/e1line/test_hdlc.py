import ctypes
import random
from collections import Counter

import pytest

from e1line import Counters
from e1line.hdlc import MAX_FRAME, Decoder, Encoder
from tests.e1line.bits import chunks, pack, unpack
from tests.support import needs

FLAG = "01111110"
FRAME = bytes.fromhex("02017f")
STUFFED = unpack(bytes.fromhex("7e4080fb1dc3bf3f"))[8:49]


def encode(*frames):
    encoder = Encoder(Counters())
    for frame in frames:
        encoder.put(frame)
    return encoder.take(encoder.backlog + 1)


def decode(*pieces):
    counters = Counters()
    decoder = Decoder(counters)
    return [frame for piece in pieces for frame in decoder.feed(piece)], counters


def awkward_frames(rng, count, longest):
    return [
        bytes(rng.choice((0xFF, 0x7E, 0x1F, rng.randrange(256))) for _ in range(rng.randint(2, longest)))
        for _ in range(count)
    ]


def test_worked_example():
    assert encode(FRAME).hex() == "7e4080fb1dc3bf3f"


def test_fcs_check_value_goes_low_octet_first():
    mirrored = "".join(f"{octet:08b}"[::-1] for octet in b"123456789\x6e\x90")
    assert unpack(encode(b"123456789")).startswith(FLAG + mirrored + FLAG)


@pytest.mark.parametrize("fill", [FLAG, FLAG * 5, "0111111" * 4 + "0", FLAG + "1" * 99 + FLAG])
def test_every_kind_of_fill_is_accepted(fill):
    assert decode(pack(fill + STUFFED + fill + STUFFED + fill)) == ([FRAME] * 2, Counters(frames_received=2))


@pytest.mark.parametrize(
    ("bad", "counted"),
    [
        ("1" + STUFFED[1:], {"fcs_errors": 1}),
        (STUFFED[:16] + "1" * 7, {"aborts": 1}),
        ("0" * 24, {"dropped": Counter(too_short=1)}),
        (STUFFED + "0", {"dropped": Counter(not_whole_octets=1)}),
        ("0" * 8 * (MAX_FRAME + 3), {"dropped": Counter(too_long=1)}),
        ("0" * 50000 + "1" * 7, {"dropped": Counter(too_long=1)}),
    ],
    ids=["fcs", "abort", "short", "odd", "long", "endless"],
)
@pytest.mark.parametrize("longest", [3, 10**6])
def test_a_bad_frame_is_counted_once_and_the_next_arrives(bad, counted, longest):
    stream = pack(FLAG + bad + FLAG + STUFFED + FLAG)
    assert decode(*chunks(random.Random(0), stream, longest)) == ([FRAME], Counters(1, **counted))


def test_the_longest_frame_with_the_most_stuffing():
    frame = b"\xff" * MAX_FRAME
    assert decode(*chunks(random.Random(0), encode(frame), 2))[0] == [frame]


def test_a_gap_aborts_the_frame_under_way():
    counters = Counters()
    decoder = Decoder(counters)
    decoder.feed(encode(FRAME)[:4])
    decoder.interrupt()
    assert decoder.feed(encode(FRAME)[4:]) == []
    assert counters == Counters(aborts=1)


@pytest.mark.parametrize("seed", range(24))
def test_round_trip_at_any_offset_in_any_chunks(seed):
    rng = random.Random(seed)
    frames, encoder, stream = awkward_frames(rng, 30, 60), Encoder(Counters()), b""
    for frame in frames:
        encoder.put(frame)
        stream += b"".join(encoder.take(rng.randrange(40)) for _ in range(rng.randrange(6)))
    stream += encoder.take(encoder.backlog + 1)
    shifted = pack("1" * (seed % 8) + unpack(stream))
    assert decode(*chunks(rng, shifted, 1 + seed)) == (frames, Counters(frames_received=30))


@pytest.mark.parametrize("seed", range(20))
def test_arbitrary_input_gives_one_result_however_it_is_cut(seed):
    rng = random.Random(seed)
    parts = [FLAG, FLAG * 9, STUFFED, "0", "1", "111111", "1" * 40, "0" * 3000, unpack(rng.randbytes(50))]
    stream = pack("".join(rng.choices(parts, k=200)))
    assert decode(*chunks(rng, stream, 1 + 3 * seed)) == decode(stream)


@pytest.fixture
def spandsp():
    library = needs.library("libspandsp.so.2", "libspandsp2")
    library.hdlc_tx_init.restype = library.hdlc_rx_init.restype = ctypes.c_void_p
    return library


SPANDSP_LONGEST = 400


def test_spandsp_reads_what_we_send(spandsp):
    frames, got = awkward_frames(random.Random(1), 200, SPANDSP_LONGEST), []

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int)
    def on_frame(_, data, size, good):
        if size >= 0:  # the rest are status reports
            got.append(ctypes.string_at(data, size) if good else None)

    receiver = ctypes.c_void_p(spandsp.hdlc_rx_init(None, 0, 1, 1, on_frame, None))
    stream = b"\x7e" + encode(*frames) + b"\xff"
    spandsp.hdlc_rx_put(receiver, stream, len(stream))
    spandsp.hdlc_rx_free(receiver)
    assert got == frames


def test_we_read_what_spandsp_sends(spandsp):
    frames, stream = awkward_frames(random.Random(2), 200, SPANDSP_LONGEST), bytearray()
    sender = ctypes.c_void_p(spandsp.hdlc_tx_init(None, 0, 1, 0, None, None))
    spandsp.hdlc_tx_flags(sender, 2)
    for frame in frames:
        assert spandsp.hdlc_tx_frame(sender, frame, ctypes.c_size_t(len(frame))) == 0
        stream.extend(spandsp.hdlc_tx_get_byte(sender) & 0xFF for _ in range(len(frame) * 6 // 5 + 10))
    spandsp.hdlc_tx_free(sender)
    assert decode(bytes(stream)) == (frames, Counters(frames_received=200))
