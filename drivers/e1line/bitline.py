"""A whole E1 in software, timed by a clock. Subclasses say where its bit stream goes."""

from abc import abstractmethod
from collections.abc import Callable

from e1line.channels import HdlcChannel, RawChannel, TimeslotChannel
from e1line.clock import Clock, Handle
from e1line.g704 import FRAME, MULTIFRAME, Framer
from e1line.g706 import Receiver
from e1line.line import Alarm, Capability, Channel, Defect, Line, LineError, ignore

TICK = 0.01
_MULTIFRAMES = 5  # in a tick
TICK_OCTETS = _MULTIFRAMES * MULTIFRAME
MAX_LAG = 200  # ticks that are made up for after a stall; more is a slip
_BURST = 32  # ticks made up for before other work gets a turn


class BitLine(Line):
    defects = frozenset(Defect)

    def __init__(self, name: str, clock: Clock, *, crc4: bool) -> None:
        super().__init__(name)
        self.capabilities = frozenset(Capability) - (set() if crc4 else {Capability.CRC4})
        self._clock = clock
        self._framer = Framer(crc4=crc4)
        self._receiver = Receiver(self.counters, crc4=crc4)
        self._channels: dict[int, TimeslotChannel] = {}
        self._present: set[Defect] = set()
        self._connected = self._carrying = self._closed = False
        self._timer: Handle | None = None
        self._next_tick = 0

    @abstractmethod
    def _poll(self, ticks: int) -> None:
        """Look after the connection and the input. `ticks` have passed since the last call."""

    @abstractmethod
    def _transmit(self, octets: bytes) -> None:
        """Every bit that leaves goes through here, as every bit that arrives goes through `_receive`."""

    def _congested(self) -> bool:
        return False

    def start(self) -> None:
        if self._may_start():
            # Ticks fall on whole multiples of TICK, so all lines share one wake-up.
            self._next_tick = int(self._clock.time() / TICK) + 1
            self._timer = self._clock.call_at(self._next_tick * TICK, self._tick)

    def _may_start(self) -> bool:
        return self._timer is None and not self._closed

    def close(self) -> None:
        self._closed = True
        self.on_alarm, self.alarm = ignore, Alarm.LOS
        if self._timer:
            self._timer.cancel()
        for channel in list(self._channels.values()):
            channel.close()
        self._set_connected(False)

    def open_hdlc(self, timeslot: int, on_frame: Callable[[bytes], None]) -> Channel:
        return self._open(HdlcChannel, timeslot, on_frame)

    def open_raw(self, timeslot: int, on_octets: Callable[[bytes], None]) -> Channel:
        return self._open(RawChannel, timeslot, on_octets)

    def _open(self, kind: type[TimeslotChannel], timeslot: int, deliver: Callable[[bytes], None]) -> Channel:
        self._check_free(timeslot, self._channels)
        channel = self._channels[timeslot] = kind(
            self.counters, deliver, lambda: self._channels.pop(timeslot)
        )
        channel.carrying = self._carrying
        return channel

    def set_sa7(self, value: int) -> None:
        if value not in (0, 1):
            raise LineError(f"line {self.name!r} cannot send {value!r} as Sa7; give 0 or 1")
        self._framer.sa7 = self.sent_sa7 = value

    def received_sa7(self) -> int:
        return self._receiver.sa7

    def set_defect(self, defect: Defect, present: bool) -> None:
        if present:
            self._present.add(defect)
        else:
            self._present.discard(defect)
        self._set_connected(self._connected)

    def _set_connected(self, connected: bool) -> None:
        self._connected = connected
        self._carrying = connected and not self._present & {Defect.CUT, Defect.AIS}
        for channel in self._channels.values():
            channel.carrying = self._carrying
            if not self._carrying:
                channel.discard()

    def _tick(self) -> None:
        due = max(1, int(self._clock.time() / TICK) + 1 - self._next_tick)
        if due > MAX_LAG:
            self.counters.slips += 1
            self._next_tick += due - 1
            due = 1
        ticks = min(due, _BURST)
        self._next_tick += ticks
        # Set first, so that the line outlives an exception in a callback.
        self._timer = self._clock.call_at(self._next_tick * TICK, self._tick)
        self._poll(ticks)
        if Defect.CUT in self._present:
            self._lose_signal()
        for _ in range(ticks):
            if self._congested():
                self.counters.slips += 1  # the channels keep their frames, and `room` holds senders back
                continue
            octets = self._build()
            if self._connected:
                self._transmit(octets)

    def _build(self) -> bytes:
        count = TICK_OCTETS // FRAME
        timeslots = {timeslot: channel.pull(count) for timeslot, channel in list(self._channels.items())}
        if present := self._present:
            if Defect.CUT in present:
                return bytes(TICK_OCTETS)
            if Defect.AIS in present:
                return b"\xff" * TICK_OCTETS
        self._framer.remote_alarm = not self._receiver.aligned or Defect.RAI in present
        self._framer.wrong_fas = Defect.LOF in present
        return self._framer.build(timeslots, self._receiver.take_e_bits(_MULTIFRAMES))

    def _receive(self, octets: bytes) -> None:
        if Defect.CUT in self._present:
            return
        for alarm, frames in self._receiver.feed(octets):
            self._report(alarm)
            if frames:
                for timeslot, channel in list(self._channels.items()):
                    channel.push(frames[timeslot::FRAME])

    def _lose_signal(self) -> None:
        self._receiver.reset()
        self._report(Alarm.LOS)

    def _report(self, alarm: Alarm | None) -> None:
        if alarm is self.alarm or self._closed:
            return
        if alarm not in (None, Alarm.RAI):
            for channel in self._channels.values():
                channel.interrupt()
        self._set_alarm(alarm)
