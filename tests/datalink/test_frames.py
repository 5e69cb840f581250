import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ag.datalink import (
    DecodeError,
    Efa,
    Frame,
    FrameType,
    TeiMessage,
    TeiMessageType,
    unwrap,
    v5_address,
    wrap,
)

WORKED = [
    ("FCE3 FEE3 7F", 8177, Frame(63, 113, True, FrameType.SABME, True)),
    ("FCE3 FEE3 73", 8177, Frame(63, 113, True, FrameType.UA, True)),
    ("FCE3 FEE3 0000 48FC", 8177, Frame(63, 113, True, FrameType.I, info=b"\x48\xfc")),
    ("FCE3 FCE3 0808 48", 8177, Frame(63, 113, False, FrameType.I, ns=4, nr=4, info=b"\x48")),
    ("FCE1 FCE1 0202 48", 8176, Frame(63, 112, False, FrameType.I, ns=1, nr=1, info=b"\x48")),
    ("FCE5 FEE5 0103", 8178, Frame(63, 114, True, FrameType.RR, True, nr=1)),
    ("FCE7 FEE7 0504", 8179, Frame(63, 115, True, FrameType.RNR, nr=2)),
    ("FCE9 FCE9 09FE", 8180, Frame(63, 116, False, FrameType.REJ, nr=127)),
    ("0491 FCFF 03 0F123401FF", 200, Frame(63, 127, False, FrameType.UI, info=b"\x0f\x12\x34\x01\xff")),
    ("0491 0081 0000 08", 200, Frame(0, 64, False, FrameType.I, info=b"\x08")),
    ("0001 0201 53", 0, Frame(0, 0, True, FrameType.DISC, True)),
    ("FCDF 0001 1F", 8175, Frame(0, 0, False, FrameType.DM, True)),
]


@pytest.mark.parametrize(("text", "efa", "frame"), WORKED)
def test_worked_frames(text, efa, frame):
    octets = bytes.fromhex(text)
    assert unwrap(octets) == (efa, octets[2:])
    assert Frame.from_bytes(octets[2:]) == frame
    assert wrap(efa, bytes(frame)) == octets


def test_v5_addresses():
    assert [v5_address(efa) for efa in Efa] == [(63, 112 + n, 8176 + n) for n in range(5)]


def test_worked_tei_request():
    assert bytes(TeiMessage(TeiMessageType.REQUEST, 0x1234, (127,))) == bytes.fromhex("0F123401FF")


seven_bits = st.integers(0, 127)


@st.composite
def frames(draw):
    kind = draw(st.sampled_from(FrameType))
    least, most = {"I": (0, 260), "UI": (0, 260), "XID": (0, 20), "FRMR": (5, 5)}.get(kind.name, (0, 0))
    address = draw(st.tuples(st.integers(0, 63), seven_bits, st.booleans()))
    ns = draw(seven_bits) if kind is FrameType.I else 0
    nr = draw(seven_bits) if kind & 3 != 3 else 0
    return Frame(*address, kind, draw(st.booleans()), ns, nr, draw(st.binary(min_size=least, max_size=most)))


@given(frames(), st.integers(0, 8191))
def test_frames_round_trip(frame, efa):
    assert Frame.from_bytes(bytes(frame)) == frame
    assert unwrap(wrap(efa, bytes(frame))) == (efa, bytes(frame))


@given(st.integers(0, 65535), st.lists(seven_bits, min_size=1, max_size=8))
def test_tei_messages_round_trip(ri, teis):
    message = TeiMessage(TeiMessageType.CHECK_RESPONSE, ri, tuple(teis))
    assert TeiMessage.from_bytes(bytes(message)) == message


@given(st.sampled_from([b"", b"\x00\x01", b"\x0f\x00\x00\x05"]), st.binary(max_size=10))
def test_arbitrary_octets_decode_faithfully_or_raise_decode_error(start, rest):
    octets = start + rest
    with contextlib.suppress(DecodeError):
        assert bytes(Frame.from_bytes(octets)) == octets
    with contextlib.suppress(DecodeError):
        assert octets.startswith(bytes(TeiMessage.from_bytes(octets)))
    with contextlib.suppress(DecodeError):
        assert unwrap(octets)[1] == octets[2:]
