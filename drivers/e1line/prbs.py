"""The 2^15 - 1 test pattern of O.151: x^15 + x^14 + 1, sent inverted."""

from functools import cache

PERIOD = 32767
"""In bits, and so in octets too: eight periods hold each phase once at an octet boundary."""
BLOCK = 8
"""Octets that are judged together: 1 ms of a timeslot."""
_BAD_BLOCK = 13  # bit errors: a fifth of the block
_LOSS = 3  # bad blocks in a row


@cache
def _pattern() -> bytes:
    """Two periods of octets, so that any piece of one is a slice."""
    bits = [1] * 15
    while len(bits) < PERIOD:
        bits.append(bits[-14] ^ bits[-15])
    return int("".join("10"[bit] for bit in bits) * 8, 2).to_bytes(PERIOD) * 2


@cache
def _phases() -> dict[bytes, int]:
    pattern = _pattern()
    return {pattern[at : at + 2]: at for at in range(PERIOD)}


def _piece(phase: int, count: int) -> bytes:
    periods, rest = divmod(count, PERIOD)
    whole = _pattern()[phase : phase + PERIOD] * periods if periods else b""
    return whole + _pattern()[phase : phase + rest]


class Generator:
    def __init__(self, phase: int = 0) -> None:
        self._phase = phase % PERIOD

    def take(self, count: int) -> bytes:
        octets = _piece(self._phase, count)
        self._phase = (self._phase + count) % PERIOD
        return octets


class Checker:
    """Finds the pattern at any bit offset, then compares with its own copy, so an error counts once."""

    def __init__(self) -> None:
        self.bits = self.bit_errors = self.sync_losses = 0
        """Bits are counted only in sync."""
        self._phase: int | None = None
        self._held = b""
        self._blocks = self._bad_blocks = 0

    @property
    def in_sync(self) -> bool:
        return self._phase is not None

    def feed(self, octets: bytes) -> list[int]:
        """The numbers of the blocks with bit errors, counted from the first octet ever fed."""
        octets = self._held + octets
        size = len(octets) - len(octets) % BLOCK
        octets, self._held = octets[:size], octets[size:]
        first, self._blocks = self._blocks, self._blocks + size // BLOCK
        if size and self._phase is not None and octets == _piece(self._phase, size):
            self._phase, self._bad_blocks = (self._phase + size) % PERIOD, 0
            self.bits += 8 * size
            return []
        return [first + at // BLOCK for at in range(0, size, BLOCK) if self._check(octets[at : at + BLOCK])]

    def _check(self, block: bytes) -> int:
        if self._phase is None:
            phase = _phases().get(block[:2])
            if phase is None or block != _piece(phase, BLOCK):
                return 0
            self._phase = phase
        errors = (int.from_bytes(block) ^ int.from_bytes(_piece(self._phase, BLOCK))).bit_count()
        self._phase = (self._phase + BLOCK) % PERIOD
        self.bits += 8 * BLOCK
        self.bit_errors += errors
        self._bad_blocks = self._bad_blocks + 1 if errors >= _BAD_BLOCK else 0
        if self._bad_blocks == _LOSS:
            self._phase = None
            self.sync_losses += 1
        return errors
