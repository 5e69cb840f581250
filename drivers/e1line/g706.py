"""The receiver of a G.704 stream: frame and CRC-4 alignment (G.706), alarms, E bits and Sa7."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from e1line.g704 import A_BIT, BIT_1, FAS, FRAME, MFAS, MULTIFRAME, SA7, SMF, crc4
from e1line.hdlc import to_bits
from e1line.line import Alarm, Counters

_ALIGNMENT = re.compile("0011011.{249}1.{255}0011011")  # FAS, bit 2 of the next frame, FAS
_MULTIFRAME_ALIGNMENT = re.compile(f"{MFAS}..(?:.{{8}})*?{MFAS}")  # twice, a multiple of 2 ms apart
_SEARCH = 8 * SMF  # 8 ms to find the multiframe
_SEARCHES = 50  # 400 ms of them, and the far end is taken to have no CRC-4
_FALSE_ALIGNMENT = 915  # errored blocks in 1000
_MAX_E_BITS_OWED = 500  # one second's worth


class _Overhead(NamedTuple):
    """Timeslot 0 of some frames, as one character for each FAS or each NFAS."""

    fas_errors: str
    c_bits: tuple[int, int]
    first_bits: str
    a_bits: str
    sa7: int


@lru_cache(maxsize=2048)
def _overhead(timeslot_0: bytes) -> _Overhead:
    def bits(octets: bytes, mask: int) -> str:
        return "".join(["1" if octet & mask else "0" for octet in octets])

    fas, nfas = timeslot_0[::2], timeslot_0[1::2]
    return _Overhead(
        fas_errors="".join(["0" if octet & ~BIT_1 == FAS else "1" for octet in fas]),
        c_bits=divmod(int(bits(fas[:8], BIT_1), 2), 16),
        first_bits=bits(nfas, BIT_1),
        a_bits=bits(nfas, A_BIT),
        sa7=int(bits(nfas[-3:], SA7).count("1") >= 2),
    )


def _diagnose(bits: str) -> Alarm:
    """Why there is no frame alignment at the end of these bits. LOS and AIS each destroy it."""
    if "0" * 255 in bits[-512:]:
        return Alarm.LOS
    if bits[-1024:-512].count("0") < 3 and bits[-512:].count("0") < 3:
        return Alarm.AIS
    return Alarm.LOF


class Receiver:
    """Bits in, aligned multiframes out. The result does not depend on how the input is cut up."""

    def __init__(self, counters: Counters, *, crc4: bool = True) -> None:
        self._counters = counters
        self._crc4 = crc4
        self.reset()

    def reset(self) -> None:
        """The signal is gone."""
        self._buffer = b""
        self._position = 0  # in bits
        self._searches = 0
        self._hunt_again(Alarm.LOS)

    def _hunt_again(self, alarm: Alarm) -> None:
        self.alarm: Alarm | None = alarm
        self.sa7 = 1
        self.multiframe_aligned = False
        self._step: Callable[[bytes], bytes | None] = self._hunt
        self._needs = MULTIFRAME
        self._fas_errors = self._a_bits = ""  # the last two of each
        self._remote_alarm = True  # until it is seen to be off, so that the line never comes up falsely
        self._expected_crc: int | None = None
        self._blocks = self._errored_blocks = 0
        self._e_bits_owed = [0, 0]
        self._previous = self._steady = b""

    @property
    def aligned(self) -> bool:
        return self.alarm is None or self.alarm is Alarm.RAI

    def take_e_bits(self, multiframes: int) -> list[tuple[int, int]]:
        """The E bits to send next: a 0 for each errored sub-multiframe, and all 0 without alignment."""
        if not self.multiframe_aligned:
            return [(0, 0)] * multiframes
        first, second = self._e_bits_owed
        if not first and not second:
            return [(1, 1)] * multiframes
        self._e_bits_owed = [max(0, owed - multiframes) for owed in (first, second)]
        return [(int(n >= first), int(n >= second)) for n in range(multiframes)]

    def feed(self, octets: bytes) -> list[tuple[Alarm | None, bytes]]:
        """Each state that the line went through, with the aligned frames that arrived in it."""
        buffer = self._buffer + octets
        runs: list[tuple[Alarm | None, list[bytes]]] = []
        while self._position + 8 * self._needs <= 8 * len(buffer):
            start, offset = divmod(self._position, 8)
            if offset:
                shifted = int.from_bytes(buffer[start : start + self._needs + 1]) << offset
                block = shifted.to_bytes(self._needs + 2)[1:-1]
            else:
                block = buffer[start : start + self._needs]
            frames = self._step(block)
            if not runs or runs[-1][0] is not self.alarm:
                runs.append((self.alarm, []))
            if frames:
                runs[-1][1].append(frames)
        used, self._position = divmod(self._position, 8)
        self._buffer = buffer[used:]
        return [(alarm, b"".join(frames)) for alarm, frames in runs]

    def _hunt(self, block: bytes) -> None:
        """Look for frame alignment."""
        bits = to_bits(block)
        if found := _ALIGNMENT.search(bits, 1):
            self._position += found.start() - 1
            if self._crc4 and self._searches < _SEARCHES:
                self._step, self._needs = self._search, _SEARCH
            else:
                self._step, self._searches = self._follow, 0
            return
        self._position += len(bits) - 3 * 8 * FRAME  # an alignment may straddle the end
        self._searches = 0
        self.alarm = _diagnose(bits)

    def _search(self, block: bytes) -> None:
        """Look for the CRC-4 multiframe."""
        overhead = _overhead(block[::FRAME])
        found = _MULTIFRAME_ALIGNMENT.search(overhead.first_bits)
        if found and "111" not in overhead.fas_errors:
            self._position += 8 * (2 * FRAME * found.start() + MULTIFRAME)
            self._step, self._needs, self._searches = self._follow, MULTIFRAME, 0
            self.multiframe_aligned = True
        else:
            self._searches += 1
            self._reject(len(block))

    def _reject(self, octets: int) -> None:
        """The alignment was false. Hunt from the bit after it, so that an imitation cannot win each time."""
        self._position += 8 * (octets - 2 * FRAME) + 1
        self._hunt_again(Alarm.LOF)

    def _follow(self, multiframe: bytes) -> bytes | None:
        if multiframe != self._steady:
            overhead = _overhead(multiframe[::FRAME])
            fas_errors = self._fas_errors + overhead.fas_errors
            if (lost := fas_errors.find("111")) >= 0:
                self._counters.fas_errors += fas_errors.count("1", len(self._fas_errors), lost + 3)
                self._position += 8 * MULTIFRAME
                self._hunt_again(_diagnose(to_bits(multiframe)))
                return None
            self._fas_errors = fas_errors[-2:]
            errors = overhead.fas_errors.count("1")
            self._counters.fas_errors += errors
            self._read_nfas(overhead)
            if self.multiframe_aligned:
                errors += self._check_crc4(multiframe, overhead)
            # A third clean copy of a multiframe can change nothing: the fast path of an idle line.
            self._steady = multiframe if not errors and multiframe == self._previous else b""
            self._previous = multiframe
        self._blocks += 2
        if self._blocks == 1000:
            if self._errored_blocks >= _FALSE_ALIGNMENT:
                self._reject(MULTIFRAME)
                return None
            self._blocks = self._errored_blocks = 0
        self._position += 8 * MULTIFRAME
        return multiframe

    def _read_nfas(self, overhead: _Overhead) -> None:
        a_bits = self._a_bits + overhead.a_bits
        raised, cleared = a_bits.rfind("111"), a_bits.rfind("000")
        if raised != cleared:
            self._remote_alarm = raised > cleared
        self._a_bits = a_bits[-2:]
        # One that came and went within the multiframe still shows.
        self.alarm = Alarm.RAI if self._remote_alarm or raised >= 0 else None
        self.sa7 = overhead.sa7

    def _check_crc4(self, multiframe: bytes, overhead: _Overhead) -> int:
        """Count the errored blocks of both directions. Returns how many."""
        # Each sub-multiframe carries the CRC of the one before.
        failed = (
            overhead.c_bits[1] != crc4(multiframe[:SMF]),
            self._expected_crc is not None and overhead.c_bits[0] != self._expected_crc,
        )
        self._expected_crc = crc4(multiframe[SMF:])
        if near := sum(failed):
            self._counters.crc4_errors += near
            self._errored_blocks += near
            self._e_bits_owed = [
                min(owed + new, _MAX_E_BITS_OWED) for owed, new in zip(self._e_bits_owed, failed, strict=True)
            ]
        far = 0 if self._remote_alarm else overhead.first_bits.count("0", 6)  # in alarm, it sends E = 0
        self._counters.e_bit_errors += far
        return near + far
