"""Two lines wired together in one process, on any clock."""

from collections import deque
from collections.abc import Callable

from e1line.bitline import BitLine
from e1line.channels import UNPACED_WINDOW, QueuedChannel
from e1line.clock import Clock
from e1line.line import Alarm, Channel, Defect, Line, ignore


def virtual_pair(clock: Clock, names: tuple[str, str] = ("a", "b"), crc4: bool = True) -> tuple[Line, Line]:
    """The ends of a whole E1, bit for bit as `VirtualLine` sends it. Each needs `start`."""
    a, b = (_BitEnd(name, clock, crc4=crc4) for name in names)
    a.far, b.far = b, a
    return a, b


def frame_pair(clock: Clock, names: tuple[str, str] = ("a", "b")) -> tuple[Line, Line]:
    """Ends that pass whole frames at once, and cost nothing while idle. Each needs `start`."""
    a, b = (_FrameEnd(name, clock) for name in names)
    a.far, b.far = b, a
    return a, b


class _BitEnd(BitLine):
    far: "_BitEnd"

    def _poll(self, ticks: int) -> None:
        connected = self.far._timer is not None and not self.far._closed
        if connected != self._connected:
            self._set_connected(connected)
        if not connected:
            self._lose_signal()

    def _transmit(self, octets: bytes) -> None:
        self.far._receive(octets)


class _FrameEnd(Line):
    defects = frozenset({Defect.CUT})
    far: "_FrameEnd"

    def __init__(self, name: str, clock: Clock) -> None:
        super().__init__(name)
        self.clock = clock
        self._channels: dict[int, _FrameChannel] = {}
        self._started = self._closed = self._cut = False

    def start(self) -> None:
        self._started = True
        self._changed()

    def close(self) -> None:
        self._closed = True
        self.on_alarm, self.alarm = ignore, Alarm.LOS
        for channel in list(self._channels.values()):
            channel.close()
        self._changed()

    def open_hdlc(self, timeslot: int, on_frame: Callable[[bytes], None]) -> Channel:
        self._check_free(timeslot, self._channels)
        channel = self._channels[timeslot] = _FrameChannel(self, timeslot, on_frame)
        channel.carrying = self._joined()
        return channel

    def set_defect(self, defect: Defect, present: bool) -> None:
        if defect is not Defect.CUT:
            super().set_defect(defect, present)
        self._cut = present
        self._changed()

    def _joined(self) -> bool:
        return all(end._started and not end._closed and not end._cut for end in (self, self.far))

    def _changed(self) -> None:
        for end in (self, self.far):
            for channel in end._channels.values():
                channel.carrying = self._joined()
            if not end._closed:
                self.clock.call_soon(end._report)

    def _report(self) -> None:
        self._set_alarm(None if self._joined() else Alarm.LOS)


class _FrameChannel(QueuedChannel):
    def __init__(self, line: _FrameEnd, timeslot: int, on_frame: Callable[[bytes], None]) -> None:
        super().__init__(line.counters, on_frame, lambda: line._channels.pop(timeslot), UNPACED_WINDOW)
        self._line = line
        self._timeslot = timeslot
        self._under_way: deque[bytes] = deque()

    def send(self, data: bytes) -> None:
        if self._admit(len(data)):
            self.room -= len(data)
            self._under_way.append(data)
            self._line.clock.call_soon(self._arrive)

    def close(self) -> None:
        super().close()
        self._lose(len(self._under_way))
        self._under_way.clear()

    def _arrive(self) -> None:
        if self.closed:
            return
        frame = self._under_way.popleft()
        if self.carrying:
            self._counters.frames_sent += 1
            if far := self._line.far._channels.get(self._timeslot):
                far._counters.frames_received += 1
                far._deliver(frame)
        else:
            self._lose(1)
        self._drained_to(self._window - self.room - len(frame))
