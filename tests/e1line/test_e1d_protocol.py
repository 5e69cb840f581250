import contextlib
import random
import sys

import pytest

from e1line.e1d import protocol
from e1line.e1d.protocol import ProtocolError, SaEvent
from tests.support.e1d import SA_BITS, message


@pytest.mark.skipif(sys.byteorder != "little", reason="the protocol is in host order")
def test_requests_octet_by_octet():
    assert protocol.open_raw(1, 2, 16, 80).hex(" ") == "e1 01 0c 00 04 01 02 10 10 00 50 00"
    assert protocol.set_sa7(1, 2, 0).hex(" ") == "e1 01 09 00 05 01 02 ff bf"


@pytest.mark.parametrize(("octet", "sa7"), [(0x40, 1), (0xBF, 0)])
def test_sa7_is_one_bit_of_the_sa_octet(octet, sa7):
    assert protocol.parse(message(SA_BITS, 3, 1, bytes([octet]))) == SaEvent(3, 1, sa7)


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        (b"", "too short"),
        (bytes(8), "begins with"),
        (message(0x80) + b"x", "claims 8"),
        (message(0xC5), "error 5"),
        (message(4), "only a client"),
        (message(SA_BITS), "Sa bits in 0"),
    ],
)
def test_a_bad_message_is_named(packet, cause):
    with pytest.raises(ProtocolError, match=cause):
        protocol.parse(packet)


def test_no_input_raises_any_other_error():
    rng, kinds = random.Random(1), set()
    for kind in range(256):
        for size in range(14):
            body = rng.randbytes(size)
            for parse in (
                protocol.parse,
                protocol.interfaces,
                protocol.line_modes,
                protocol.timeslots_in_use,
            ):
                for packet in (body, message(kind, body=body)):
                    with contextlib.suppress(ProtocolError):
                        kinds.add(type(parse(packet)).__name__)
    assert kinds >= {"Reply", "AlarmEvent", "SaEvent", "NoneType"}
