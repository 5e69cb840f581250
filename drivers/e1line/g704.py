"""The G.704 frame at 2048 kbit/s: its layout, CRC-4 and the transmitter."""

from collections.abc import Mapping, Sequence
from functools import cache

FRAME = 32  # octets
SMF = 8 * FRAME  # sub-multiframe, 1 ms
MULTIFRAME = 16 * FRAME
IDLE = b"\xff"  # in a timeslot that has nothing to say

# Timeslot 0
BIT_1 = 0x80
FAS = 0x1B
A_BIT = 0x20
SA7 = 0x02
MFAS = "001011"
_NFAS = 0x5D  # bit 2, and every Sa bit but Sa7
_WRONG_FAS = 0x00

_WITHOUT_C_BITS = int.from_bytes((b"\x7f" + b"\xff" * 63) * 4)


def _crc4_table() -> bytes:
    """The CRC-4 of each 15-bit value."""
    table, remainder = [0], 0b0011  # x^4 mod x^4 + x + 1
    for _ in range(15):
        table += [crc ^ remainder for crc in table]
        remainder = remainder << 1 ^ (0b10011 if remainder & 8 else 0)
    return bytes(table)


_CRC4 = _crc4_table()
_FOLDS = [(width, (1 << width) - 1) for width in (1035, 525, 270, 135, 75, 45, 30, 15)]


def crc4(smf: bytes | bytearray) -> int:
    """C1 to C4 for a sub-multiframe, whose own C bits count as 0."""
    value = int.from_bytes(smf) & _WITHOUT_C_BITS
    for width, mask in _FOLDS:  # x^15 = 1 modulo the polynomial, so folding at 15n keeps the remainder
        value = value >> width ^ value & mask
    return _CRC4[value]


@cache
def _fas_octets(fas: int, c_bits: int) -> bytes:
    return bytes(fas | c_bits << shift & BIT_1 for shift in (4, 5, 6, 7))


@cache
def _nfas_octets(nfas: int, e_bits: tuple[int, int] | None) -> bytes:
    first_bits = (1,) * 8 if e_bits is None else (*map(int, MFAS), *e_bits)
    return bytes(nfas | bit << 7 for bit in first_bits)


class Framer:
    """Timeslots in, whole multiframes out."""

    def __init__(self, *, crc4: bool = True) -> None:
        self.remote_alarm = False
        self.sa7 = 1
        self.wrong_fas = False
        self._crc4 = crc4
        self._c_bits = 0b1111
        self._last_input: object = None
        self._last_output = b""

    def build(self, timeslots: Mapping[int, bytes], e_bits: Sequence[tuple[int, int]]) -> bytes:
        """One multiframe for each pair of E bits. Each timeslot given has 16 octets for each."""
        fas = _WRONG_FAS if self.wrong_fas else FAS
        nfas = _NFAS | A_BIT * self.remote_alarm | SA7 * self.sa7
        given = (dict(timeslots), list(e_bits), fas, nfas, self._c_bits)
        if given == self._last_input:  # so the C bits have settled too
            return self._last_output
        stream = bytearray(IDLE * (MULTIFRAME * len(e_bits)))
        for timeslot, octets in timeslots.items():
            stream[timeslot::FRAME] = octets
        stream[FRAME :: 2 * FRAME] = b"".join([_nfas_octets(nfas, e if self._crc4 else None) for e in e_bits])
        for start in range(0, len(stream), SMF):
            stream[start : start + SMF : 2 * FRAME] = _fas_octets(fas, self._c_bits)
            if self._crc4:
                self._c_bits = crc4(stream[start : start + SMF])
        self._last_input, self._last_output = given, bytes(stream)
        return self._last_output
