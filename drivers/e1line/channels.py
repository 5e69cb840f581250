"""What the drivers' channels share: the limits of a transmit queue, and HDLC over a raw timeslot."""

from abc import abstractmethod
from collections.abc import Callable

from e1line.g704 import IDLE
from e1line.hdlc import MAX_FRAME, MIN_FRAME, Decoder, Encoder
from e1line.line import Channel, Counters, ignore

MAX_BACKLOG = 65536
"""Octets that a channel holds for a sender that ignores `room`."""
PACED_WINDOW = 240  # 30 ms of a timeslot
UNPACED_WINDOW = 4096


class QueuedChannel(Channel):
    """Keeps `room`, and counts what cannot be sent. `release` is called once, on closing."""

    def __init__(
        self, counters: Counters, deliver: Callable[[bytes], None], release: Callable[[], object], window: int
    ) -> None:
        super().__init__()
        self.room = self._window = window
        self.carrying = False
        """Whether what is sent has anywhere to go."""
        self.closed = False
        self._counters = counters
        self._deliver = deliver
        self._release = release

    def close(self) -> None:
        if not self.closed:
            self.closed, self.carrying = True, False
            self._deliver = self.on_room = ignore
            self._release()

    def _admit(self, size: int, *, framed: bool = True) -> bool:
        if not self.carrying:
            cause = "channel_closed" if self.closed else "line_down"
        elif framed and not MIN_FRAME <= size <= MAX_FRAME:
            cause = "send_too_short" if size < MIN_FRAME else "send_too_long"
        elif self._window - self.room + size > MAX_BACKLOG:
            cause = "queue_full"
        else:
            return True
        self._counters.dropped[cause] += 1
        return False

    def _lose(self, count: int) -> None:
        """Count what was queued when the line or the channel went away."""
        if count:
            self._counters.dropped["channel_closed" if self.closed else "line_down"] += count

    def _drained_to(self, backlog: int) -> None:
        held_back, self.room = self.room <= 0, self._window - backlog
        if held_back and self.room > 0:
            self.on_room()


class TimeslotChannel(QueuedChannel):
    """A channel for a driver that moves raw timeslot octets with `pull` and `push`."""

    def __init__(
        self, counters: Counters, deliver: Callable[[bytes], None], release: Callable[[], object]
    ) -> None:
        super().__init__(counters, deliver, release, PACED_WINDOW)

    @abstractmethod
    def pull(self, count: int) -> bytes:
        """The next `count` octets to transmit. May call `on_room`."""

    @abstractmethod
    def push(self, octets: bytes) -> None:
        """Octets were received."""

    @abstractmethod
    def discard(self) -> None:
        """Drop and count what waits to be sent. The next `pull` gives the room back."""

    def interrupt(self) -> None:
        """What is received next does not follow on from what came before."""

    def close(self) -> None:
        super().close()
        self.discard()


class HdlcChannel(TimeslotChannel):
    def __init__(
        self, counters: Counters, deliver: Callable[[bytes], None], release: Callable[[], object]
    ) -> None:
        super().__init__(counters, deliver, release)
        self._encoder = Encoder(counters)
        self._decoder = Decoder(counters)

    def send(self, data: bytes) -> None:
        if self._admit(len(data)):
            self._encoder.put(data)
            self.room = min(self.room, self._window - self._encoder.backlog)

    def pull(self, count: int) -> bytes:
        octets = self._encoder.take(count)
        self._drained_to(self._encoder.backlog)
        return octets

    def push(self, octets: bytes) -> None:
        for frame in self._decoder.feed(octets):
            self._deliver(frame)

    def discard(self) -> None:
        self._lose(self._encoder.discard())

    def interrupt(self) -> None:
        self._decoder.interrupt()


class RawChannel(TimeslotChannel):
    _waiting = b""

    def send(self, data: bytes) -> None:
        if self._admit(len(data), framed=False):
            self._waiting += data
            self.room -= len(data)

    def pull(self, count: int) -> bytes:
        octets, self._waiting = self._waiting[:count], self._waiting[count:]
        self._drained_to(len(self._waiting))
        return octets.ljust(count, IDLE)

    def push(self, octets: bytes) -> None:
        self._deliver(octets)

    def discard(self) -> None:
        self._lose(1 if self._waiting else 0)
        self._waiting = b""
