"""Runs the data links of one timeslot on a line and a clock."""

from collections import deque
from collections.abc import Callable

from ag.datalink import Address, Event, Multiplexer, ReleaseCause, Side
from ag.events import FrameSeen, Tap
from e1line.clock import Clock, Handle
from e1line.line import Line

from .timer import Timer

MAX_HELD_FRAMES = 64
MAX_HELD_SECONDS = 1.0


class SignallingChannel:
    """`on_event` may call any method here, and is never entered twice. The events that a call causes
    at once, such as the confirmation that a released link is released, come before it returns, or
    after the `on_event` that made the call. Requests raise `AddressError` and `TooLongError`.
    """

    def __init__(
        self,
        line: Line,
        timeslot: int,
        multiplexer: Multiplexer,
        clock: Clock,
        on_event: Callable[[Event], None],
        tap: Tap,
    ) -> None:
        self.line = line
        self.timeslot = timeslot
        self.links = multiplexer
        self._clock = clock
        self._on_event = on_event
        self._tap = tap
        self._is_network = multiplexer.side is Side.NETWORK
        self._timer = Timer(clock, self._expire)
        self._held: deque[tuple[float, bytes]] = deque()
        self._flush_call: Handle | None = None
        self._dispatching = self._closed = False
        self._channel = line.open_hdlc(timeslot, self._on_frame)
        self._channel.on_room = self._settle

    def establish(self, address: Address) -> None:
        """On an established link this is a reset, as in Q.921."""
        self.links.establish(address, self._clock.time())
        self._settle()

    def release(self, address: Address, *, refuse: bool = False) -> None:
        """Always ends in `ReleaseConfirm`. With `refuse`, SABME gets DM until the next `establish`."""
        self.links.release(address, self._clock.time(), refuse=refuse)
        self._settle()

    def send(self, address: Address, data: bytes) -> None:
        self.links.send(address, data)
        self._settle()

    def send_unit(self, address: Address, data: bytes) -> None:
        self.links.send_unit(address, data, self._clock.time())
        self._settle()

    def set_busy(self, busy: bool) -> None:
        """Own receiver busy: from the next frame on, I frames get RNR. UI frames still come."""
        self.links.set_busy(busy)
        self._settle()

    def set_physical(self, up: bool) -> None:
        """Whether the line counts as up. At first it does not."""
        self.links.set_physical(up, self._clock.time())
        self._settle()

    def set_in_service(self, in_service: bool) -> None:
        """Out of service, every link is released with DISC, and SABME gets DM."""
        self.links.set_in_service(in_service, self._clock.time())
        self._settle()

    def close(self) -> None:
        """No callback, timer or frame follows. What is still queued is counted as dropped."""
        if self._closed:
            return
        self._closed = True
        self._timer.cancel()
        if self._flush_call is not None:
            self._flush_call.cancel()
        self._channel.close()
        self.links.set_physical(False, self._clock.time())
        self._settle()

    def _on_frame(self, frame: bytes) -> None:
        now = self._clock.time()
        if self._tap:
            self._show(frame, now, outbound=False)
        if self.links.physical or self.line.alarm is not None:
            self.links.receive(frame, now)
            self._settle()
            return
        # The far end may count the line as up before we do, and its first SABME should not be lost.
        self._held.append((now, frame))
        if len(self._held) > MAX_HELD_FRAMES:
            self._held.popleft()
            self.links.counters.bad_frames[ReleaseCause.PHYSICAL.value] += 1

    def _expire(self, now: float) -> None:
        self.links.expire(now)
        self._settle()

    def _settle(self) -> None:
        """Hand out the events, and see that frames and timers follow in this turn of the loop."""
        links = self.links
        if self._closed:
            links.events.clear()
            return
        if self._flush_call is None:
            self._flush_call = self._clock.call_soon(self._flush)
        if self._dispatching:
            return
        self._dispatching = True
        try:
            while True:
                while links.events:
                    self._on_event(links.events.popleft())
                if not (self._held and links.physical):
                    break
                self._replay(*self._held.popleft())
        finally:
            self._dispatching = False

    def _replay(self, arrived: float, frame: bytes) -> None:
        now = self._clock.time()
        if now - arrived <= MAX_HELD_SECONDS:
            self.links.receive(frame, now)
        else:
            self.links.counters.bad_frames[ReleaseCause.PHYSICAL.value] += 1

    def _flush(self) -> None:
        self._flush_call = None
        links, channel, now = self.links, self._channel, self._clock.time()
        while frames := links.pull(now, channel.room):
            for frame in frames:
                if self._tap:
                    self._show(frame, now, outbound=True)
                channel.send(frame)
        self._timer.wake_by(links.deadline)
        if links.events:  # left by an `on_event` that raised
            self._settle()

    def _show(self, frame: bytes, now: float, *, outbound: bool) -> None:
        from_network = outbound == self._is_network
        enveloped = self.links.enveloped
        fields = now, self.line.name, self.timeslot, enveloped, outbound, from_network, frame
        self._tap.emit(tuple.__new__(FrameSeen, fields))  # a third quicker than the constructor
