"""One timeslot of a span, on its own descriptor. It outlives the descriptor when the span goes."""

import asyncio
import errno
import fcntl
import os
from abc import abstractmethod
from collections import deque
from collections.abc import Callable

from e1line.channels import PACED_WINDOW, QueuedChannel
from e1line.dahdi import abi, spans
from e1line.dahdi.abi import Event, Ioctl
from e1line.dahdi.spans import Cause, DahdiError, Span
from e1line.hdlc import MAX_FRAME, MIN_FRAME
from e1line.line import Counters

OPENING_FLAGS = 0.02  # straight after opening, a frame in either direction has no flag before it, and is lost
_RATE = 8000  # octets a second
_TRAILER = b"\0\0"  # where the FCS goes
_OVERHEAD = 3  # FCS and flag
_TOP_UP = 0.005
_UNCHECKED = 2400  # octets written on trust before the kernel's queue must be seen empty
_TRY_AGAIN = (errno.EAGAIN, abi.ELAST)


def open_device(path: str) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_NONBLOCK)
    except (FileNotFoundError, PermissionError) as error:
        raise spans.no_access(path) from error
    except OSError as error:
        raise refused(f"open {path}", error) from error


def refused(what: str, error: OSError) -> DahdiError:
    return DahdiError(Cause.KERNEL, f"DAHDI refused to {what}: {error.strerror}; `sudo dmesg` may say why")


def open_timeslot(span: Span, timeslot: int) -> int:
    """A non-blocking descriptor that holds the timeslot."""
    fd = open_device(abi.CHANNEL_DEVICE)
    try:
        abi.int_ioctl(fd, Ioctl.SPECIFY, span.channel(timeslot))
    except OSError as error:
        os.close(fd)
        if error.errno != errno.EBUSY:
            raise refused(f"open channel {span.channel(timeslot)}", error) from error
        if span.in_use(timeslot):
            raise spans.busy(span, timeslot) from error
        raise spans.wrong_signalling(span, timeslot, "bonded", "dchan") from error
    return fd


class SpanChannel(QueuedChannel):
    signalling: tuple[str, ...]
    """What system.conf may say of the timeslot, the usual word first."""
    window: int
    buffer_size: int

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        timeslot: int,
        counters: Counters,
        deliver: Callable[[bytes], None],
        release: Callable[[], object],
    ) -> None:
        super().__init__(counters, deliver, release, self.window)
        self.timeslot = timeslot
        self.fd = -1
        self._loop = loop
        self._buffers = min(abi.MAX_NUM_BUFS, abi.MAX_BUF_SPACE // self.buffer_size)
        self._unsent: deque[bytes] = deque()
        self._unsent_octets = 0
        self._timer: asyncio.Handle | None = None

    def check(self, span: Span, found: str) -> None:
        if found not in self.signalling:
            raise spans.wrong_signalling(span, self.timeslot, found, self.signalling[0])

    def attach(self, span: Span) -> None:
        found = span.signalling([self.timeslot])[self.timeslot]
        self.check(span, found)
        fd = open_timeslot(span, self.timeslot)
        policy = abi.POLICY_IMMEDIATE
        try:
            fcntl.ioctl(
                fd, Ioctl.SET_BUFINFO, abi.BufferInfo(policy, policy, self._buffers, self.buffer_size)
            )
            self._prepare(fd)
        except OSError as error:
            os.close(fd)
            raise refused(f"set up channel {span.channel(self.timeslot)}", error) from error
        self.fd, self.carrying = fd, True

    def detach(self) -> None:
        if self.fd >= 0:
            os.close(self.fd)
        self.fd, self.carrying = -1, False
        self._lose(len(self._unsent))
        self._unsent.clear()
        self._unsent_octets = 0
        if self._timer:
            self._timer.cancel()
        self._timer = None if self.closed else self._loop.call_soon(self._top_up)

    def take_events(self) -> bool:
        """Count what has happened. True if an alarm came or went. Raises `OSError` if the span has gone."""
        alarm = False
        for _ in range(abi.MAX_EVENTSIZE):
            match abi.int_ioctl(self.fd, Ioctl.GETEVENT):
                case Event.NONE:
                    break
                case Event.ALARM | Event.NOALARM:
                    alarm = True
                case Event.ABORT:
                    self._counters.aborts += 1
                case Event.BADFCS:
                    self._counters.fcs_errors += 1
                case Event.OVERRUN:
                    self._counters.dropped["overrun"] += 1
                case Event.REMOVED:
                    raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
        return alarm

    def read(self) -> list[bytes]:
        """Empty the kernel's buffers. Raises `OSError` if the span has gone."""
        blocks = []
        try:
            for _ in range(self._buffers):
                blocks.append(os.read(self.fd, self.buffer_size))
            self._counters.dropped["receive_buffers_full"] += 1  # DAHDI drops what follows, without a word
        except OSError as error:
            if error.errno not in _TRY_AGAIN:
                raise
        return blocks

    @abstractmethod
    def deliver(self, blocks: list[bytes]) -> None: ...

    @abstractmethod
    def _prepare(self, fd: int) -> None: ...

    @abstractmethod
    def _write(self, block: bytes) -> bool:
        """False if the kernel is not to have it yet. Raises `OSError`."""

    @abstractmethod
    def _in_kernel(self) -> int:
        """Timeslot octets that the kernel has yet to send."""

    def _queue(self, block: bytes, cost: int) -> None:
        waiting = bool(self._unsent)
        self._unsent.append(block)
        self._unsent_octets += len(block)
        self.room -= cost
        if not waiting:
            self._flush()
        if self._timer is None and (self._unsent or self.room <= 0):
            self._timer = self._loop.call_soon(self._top_up)

    def _flush(self) -> None:
        try:
            while self._unsent and self._write(self._unsent[0]):
                self._unsent_octets -= len(self._unsent.popleft())
        except OSError:
            return  # full, or with an event or a removal that the line's poll is about to see

    def _top_up(self) -> None:
        self._timer = None
        self._flush()
        backlog = self._in_kernel() + self._unsent_octets if self.carrying else 0
        if self._unsent or backlog >= self._window // 2:
            self._timer = self._loop.call_later(self._wait(), self._top_up)
        self._drained_to(backlog)

    def _wait(self) -> float:
        return _TOP_UP


class FrameChannel(SpanChannel):
    """HDLC by the kernel or by the card.

    DAHDI does not say how full its transmit buffers are, and there must be many of them because the
    receiver has as many. So the backlog is reckoned from the time, and checked against the one thing
    that DAHDI does say: that they are empty.
    """

    signalling = spans.HDLC_SIGNALLING
    window = PACED_WINDOW
    buffer_size = MAX_FRAME + 4  # a frame that fills its buffer is an overrun

    def _prepare(self, fd: int) -> None:
        self._idle_at = self._not_before = self._loop.time() + OPENING_FLAGS
        self._unchecked = 0

    def send(self, data: bytes) -> None:
        if self._admit(len(data)):
            self._queue(data + _TRAILER, len(data) + _OVERHEAD)

    def _write(self, block: bytes) -> bool:
        now = self._loop.time()
        if now < self._not_before:
            return False
        if self._unchecked >= _UNCHECKED:
            if not abi.int_ioctl(self.fd, Ioctl.IOMUX, abi.IOMUX_WRITEEMPTY | abi.IOMUX_NOWAIT):
                return False
            self._idle_at, self._unchecked = now, 0
        os.write(self.fd, block)
        cost = len(block) + 1
        self._idle_at = max(self._idle_at, now) + cost / _RATE
        self._unchecked += cost
        self._counters.frames_sent += 1
        return True

    def _in_kernel(self) -> int:
        return max(0, int((self._idle_at - self._loop.time()) * _RATE))

    def _wait(self) -> float:
        return min(_TOP_UP, max(0.001, self._idle_at - self._loop.time()))

    def deliver(self, blocks: list[bytes]) -> None:
        for block in blocks:
            frame = block[: -len(_TRAILER)]
            if self.closed:
                self._lose(1)
            elif MIN_FRAME <= len(frame) <= MAX_FRAME:
                self._counters.frames_received += 1
                self._deliver(frame)
            else:
                self._counters.dropped["too_short" if len(frame) < MIN_FRAME else "too_long"] += 1


class OctetChannel(SpanChannel):
    """A raw timeslot. For each octet received, one has been sent."""

    signalling = ("bchan",)
    buffer_size = 256
    window = 24 * buffer_size  # deep, as a stall of the host that empties it looks like a line error

    def _prepare(self, fd: int) -> None:
        abi.int_ioctl(fd, Ioctl.AUDIOMODE, 0)  # no gains, echo canceller or HDLC left by an earlier user
        self._ahead = 0

    def send(self, data: bytes) -> None:
        if self._admit(len(data), framed=False):
            for start in range(0, len(data), self.buffer_size):
                block = data[start : start + self.buffer_size]
                self._queue(block, len(block))

    def _write(self, block: bytes) -> bool:
        self._ahead += os.write(self.fd, block)
        return True

    def _in_kernel(self) -> int:
        return self._ahead

    def _wait(self) -> float:
        return self.buffer_size / _RATE

    def deliver(self, blocks: list[bytes]) -> None:
        if octets := b"".join(blocks):
            self._ahead = max(0, self._ahead - len(octets))
            self._deliver(octets)
