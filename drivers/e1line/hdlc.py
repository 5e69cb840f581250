"""Bit-stuffed HDLC in a 64 kbit/s timeslot. Bits are held as text, so `str` does the work per bit."""

import re
from binascii import crc_hqx
from collections import deque

from e1line.line import Counters

MIN_FRAME = 2
MAX_FRAME = 1024
"""Octets in a frame, without flags or FCS."""

_FLAG = "01111110"
_ABORT = "1111111"
_FLAGS = re.compile("01111110(?:0?1111110)*")  # neighbouring flags may share a zero
_MAX_STUFFED = (MAX_FRAME + 2) * 8 * 6 // 5
# Frame octets go LSB first. Mirrored, they are in line order, and the FCS is the one `crc_hqx` computes.
_MIRROR = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))
_GOOD_FCS = 0x1D0F
# For a decoder at rest: the bits that it holds, and the octet that leaves it holding the same.
_IDLE = {_FLAG + _FLAG[:n]: int(_FLAG[n:] + _FLAG[:n], 2) for n in range(8)} | {_ABORT: 0xFF}


def to_bits(octets: bytes) -> str:
    return bin(int.from_bytes(b"\1" + octets))[3:]


class Encoder:
    """Frames in, timeslot octets out, with flags as fill."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._bits = _FLAG  # under way; always ends with a flag, or what is left of one
        self._waiting: deque[str] = deque()
        self._waiting_bits = 0

    @property
    def backlog(self) -> int:
        """Timeslot octets that it takes to send everything queued."""
        return (len(self._bits) + self._waiting_bits) // 8

    def put(self, frame: bytes) -> None:
        mirrored = frame.translate(_MIRROR)
        fcs = crc_hqx(mirrored, 0xFFFF) ^ 0xFFFF
        bits = to_bits(mirrored + fcs.to_bytes(2)).replace("11111", "111110") + _FLAG
        self._waiting.append(bits)
        self._waiting_bits += len(bits)

    def discard(self) -> int:
        """Forget the frames that have not begun. Returns how many."""
        count = len(self._waiting)
        self._waiting.clear()
        self._waiting_bits = 0
        return count

    def take(self, count: int) -> bytes:
        """The next `count` octets of the timeslot."""
        bits, wanted = self._bits, count * 8
        if len(bits) < 8 and not self._waiting:
            return int((bits + _FLAG)[:8], 2).to_bytes() * count
        while self._waiting and len(bits) < wanted:
            frame = self._waiting.popleft()
            self._waiting_bits -= len(frame)
            self._counters.frames_sent += 1
            bits += frame
        bits += _FLAG * ((wanted - len(bits) + 7) // 8)
        self._bits = bits[wanted:]
        return int(bits[:wanted] or "0", 2).to_bytes(count)


class Decoder:
    """Timeslot octets in, good frames out. Bad frames are counted."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._held = ""  # the last flag and what followed it or, while hunting for one, the last 7 bits

    def interrupt(self) -> None:
        """The stream has a gap: a frame under way is aborted."""
        if len(self._held) >= 2 * len(_FLAG):
            self._counters.aborts += 1
        self._held = ""

    def feed(self, octets: bytes) -> list[bytes]:
        idle = _IDLE.get(self._held)
        if idle is not None and octets.count(idle) == len(octets):
            return []
        bits = self._held + to_bits(octets)
        pieces = _FLAGS.split(bits)
        frames = [frame for piece in pieces[1:-1] if (frame := self._decode(piece))]
        if len(pieces) == 1 or self._abandon(pieces[-1], _MAX_STUFFED + 7):  # 7: most of a closing flag
            self._held = bits[-7:]
        else:
            self._held = _FLAG + pieces[-1]
        self._counters.frames_received += len(frames)
        return frames

    def _abandon(self, bits: str, limit: int) -> bool:
        """Whether the bits after a flag were aborted or ran on too long."""
        abort = bits.find(_ABORT)
        if abort > _MAX_STUFFED or (abort < 0 and len(bits) > limit):
            self._counters.dropped["too_long"] += 1
            return True
        if abort >= 8:  # ones straight after a flag are idle fill
            self._counters.aborts += 1
        return abort >= 0

    def _decode(self, stuffed: str) -> bytes | None:
        if self._abandon(stuffed, _MAX_STUFFED):
            return None
        bits = stuffed.replace("111110", "11111")
        size, spare = divmod(len(bits), 8)
        if size < MIN_FRAME + 2:
            self._counters.dropped["too_short"] += 1
        elif size > MAX_FRAME + 2:
            self._counters.dropped["too_long"] += 1
        elif spare:
            self._counters.dropped["not_whole_octets"] += 1
        elif crc_hqx(mirrored := int(bits, 2).to_bytes(size), 0xFFFF) != _GOOD_FCS:
            self._counters.fcs_errors += 1
        else:
            return mirrored[:-2].translate(_MIRROR)
        return None
