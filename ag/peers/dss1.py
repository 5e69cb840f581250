"""The DSS1 calls of one access, as `Call` objects on a clock."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Protocol

from ag.datalink import Side
from ag.isdn import MessageType
from ag.isdn.access import Access
from ag.isdn.elements import MAX_DIGITS, check_foreign, check_number
from ag.isdn.primitives import BROADCAST, CallRecord, Establish, Event, Indication, Kind, Timers
from ag.peers.calls import Call, CallEvent, CallState, Cause
from ag.runtime.timer import Timer
from e1line import Clock
from e1line.line import ignore

__all__ = ["Bearers", "Dss1", "Dss1Link"]


class Dss1Link(Protocol):
    def establish(self, tei: int, /) -> None: ...

    def send(self, tei: int, data: bytes, /) -> None: ...

    def broadcast(self, data: bytes, /) -> None: ...


class Bearers(Protocol):
    """`release` follows each `allocate` exactly once, perhaps before `done`."""

    def allocate(self, channel: int, done: Callable[[tuple[int, int] | None], None], /) -> None: ...

    def release(self, channel: int, /) -> None: ...


def _check_cause(cause: int) -> None:
    if not 0 <= cause <= 127:
        raise ValueError(f"cause {cause} is not of Q.850; give a number up to 127")


class Dss1Call(Call):
    def __init__(self, owner: "Dss1", record: CallRecord, now: float) -> None:
        super().__init__(incoming=record.incoming, called=record.called, calling=record.calling, now=now)
        self.complete = record.complete
        self._owner, self._access, self._record = owner, owner._access, record

    def send_digits(self, digits: str) -> None:
        check_number(digits)
        if self.incoming or self.complete or self.state is not CallState.SETUP:
            return
        if len(self.called + digits) > MAX_DIGITS:
            self.hang_up(Cause.INVALID_NUMBER_FORMAT)
        else:
            self.called += digits
            self._owner._run(self._access.send_digits, self._record, digits)

    def proceed(self, elements: Sequence[bytes] = ()) -> None:
        self._respond(CallState.PROCEEDING, MessageType.CALL_PROCEEDING, elements)

    def alert(self, elements: Sequence[bytes] = ()) -> None:
        self._respond(CallState.ALERTING, MessageType.ALERTING, elements)

    def answer(self, elements: Sequence[bytes] = ()) -> None:
        self._respond(CallState.CONNECTED, MessageType.CONNECT, elements)

    def hang_up(self, cause: int = Cause.NORMAL_CLEARING, elements: Sequence[bytes] = ()) -> None:
        _check_cause(cause)
        checked = check_foreign(elements)
        if not self.has_ended:
            self.state, self.cause = CallState.ENDED, cause
            self._owner._run(self._access.hang_up, self._record, cause, checked)

    def facility(self, elements: Sequence[bytes]) -> None:
        if (checked := check_foreign(elements)) and not self.has_ended:
            self._owner._run(self._access.facility, self._record, checked)

    def _respond(self, state: CallState, kind: MessageType, elements: Sequence[bytes]) -> None:
        checked = check_foreign(elements)
        if self.incoming and self.state < state:
            self.state, self.complete = state, True
            self._owner._run(self._respond_in_turn, kind, checked)

    def _respond_in_turn(self, kind: MessageType, elements: Sequence[bytes]) -> None:
        if self._access.network and kind is not MessageType.CALL_PROCEEDING:
            # U1 has no place for ALERTING or CONNECT. After CALL PROCEEDING this does nothing.
            self._access.respond(self._record, MessageType.CALL_PROCEEDING)
        self._access.respond(self._record, kind, elements)

    def _hear(self, kind: Kind, elements: tuple[bytes, ...]) -> None:
        record = self._record
        if self.has_ended and kind is not Kind.ENDED:
            return
        if kind is Kind.DIGITS:
            self.called, self.complete = record.called, self.complete or record.complete
        elif kind is Kind.ENDED:
            if not self.has_ended:
                self.state, self.cause = CallState.ENDED, record.cause
        elif kind is not Kind.FACILITY:
            self.state, self.complete = CallState[kind.name], True
        self.elements = elements
        self._tell(CallEvent[kind.name])


class Dss1:
    """Its owner tells it of the data links with `receive`, `link_up` and `link_down`.

    Any callback may call any method; none is entered twice.
    """

    def __init__(
        self,
        side: Side,
        clock: Clock,
        link: Dss1Link,
        *,
        basic_rate: bool = False,
        timers: Mapping[str, float] = MappingProxyType({}),
        bearers: Bearers | None = None,
        d_channel: int = 16,
        n201: int = 260,
    ) -> None:
        if unknown := sorted(set(timers) - set(Timers._fields)):
            raise ValueError(f"DSS1 has no timer {unknown[0]!r}; choose from {', '.join(Timers._fields)}")
        if bearers is not None and side is not Side.NETWORK:
            raise ValueError("only the network side allocates bearers")
        self.tei = 0
        """The one data link, except on the network side of a basic access."""
        self.on_call: Callable[[Call], None] = ignore
        self.barred: int | None = None
        """While set, `dial` fails with this cause."""
        self._access = Access(
            network=side is Side.NETWORK,
            basic_rate=basic_rate,
            timers=Timers(**timers),
            allocates=bearers is not None,
            d_channel=d_channel,
            n201=n201,
        )
        self._clock, self._link, self._bearers = clock, link, bearers
        self._timer = Timer(clock, self._expire)
        self._calls: dict[CallRecord, Dss1Call] = {}
        self._allocations: dict[CallRecord, tuple[int, int] | None] = {}
        self._dispatching = self._closed = False

    @property
    def calls(self) -> list[Call]:
        """Those that have not ended."""
        return [call for call in self._calls.values() if not call.has_ended]

    @property
    def restarting(self) -> bool:
        return bool(self._access.restarts.pending)

    @property
    def ready(self) -> bool:
        """Whether a call could go out now with no wait for a data link or a RESTART."""
        return (self._access.broadcasts or bool(self._access.links.up)) and not self.restarting

    @property
    def dropped(self) -> Counter[str]:
        """Messages and elements that were ignored or given up, by cause."""
        return self._access.links.dropped

    def dial(
        self, called: str, calling: str = "", *, overlap: bool = False, elements: Sequence[bytes] = ()
    ) -> Call:
        check_number(called)
        check_number(calling)
        record = CallRecord(False, called, calling, not overlap, setup=check_foreign(elements))
        call = Dss1Call(self, record, self._clock.time())
        self._tick()
        refusal = Cause.NETWORK_OUT_OF_ORDER if self._closed else self.barred or self._access.dial(record)
        if refusal:
            call.state, call.cause = CallState.ENDED, refusal
        else:
            self._calls[record] = call
            self._note_bearer(call, record)
            self._settle()
        return call

    def receive(self, tei: int, data: bytes) -> None:
        self._run(self._access.receive, self._inner(tei), data)

    def link_up(self, tei: int) -> None:
        """On a link that is up already, this says that it was reset."""
        self._run(self._access.link_up, self._inner(tei))

    def link_down(self, tei: int) -> None:
        self._run(self._access.link_down, self._inner(tei))

    def keep_up(self, *, restart: bool = False) -> None:
        """Establish the data link now, and again whenever it is lost, until `clear`.

        With `restart`, no call is taken until it is up and all channels have been restarted.
        """
        self._run(self._access.keep_up, restart)

    def restart(self, channel: int | None = None) -> None:
        """Return one B channel, or all, to idle at both ends."""
        self._run(self._access.restart, channel)

    def clear(self, cause: int) -> None:
        """End every call and procedure here, send nothing, and take the data links for unknown."""
        events = self._access.links.events
        kept = [event for event in events if isinstance(event, Indication)]
        events.clear()
        events += kept
        self._run(self._access.forget, cause)

    def clear_channel(self, channel: int, cause: int) -> None:
        """Clear the call on a B channel, at both ends."""
        _check_cause(cause)
        self._run(self._access.clear_channel, channel, cause)

    def leftovers(self) -> list[str]:
        return self._access.leftovers()

    def close(self) -> None:
        """Calls end, and nothing is sent."""
        self._closed = True
        self._access.forget(Cause.TEMPORARY_FAILURE)
        self._settle()

    def _inner(self, tei: int) -> int:
        return tei if self._access.broadcasts else 0

    def _tick(self) -> None:
        self._access.schedule.now = self._clock.time()

    def _run(self, step: Callable[..., object], *arguments: object) -> None:
        if not self._closed:
            self._tick()
            step(*arguments)
            self._settle()

    def _expire(self, now: float) -> None:
        self._access.schedule.now = now
        self._access.schedule.expire()
        self._settle()

    def _settle(self) -> None:
        if self._dispatching:
            return
        self._dispatching = True
        events = self._access.links.events
        try:
            while events:
                self._carry_out(events.popleft())
        finally:
            self._dispatching = False
            # Events are left only by a callback that raised.
            deadline = self._clock.time() if events else self._access.schedule.deadline
            if deadline == math.inf:
                self._timer.cancel()
            self._timer.wake_by(deadline)

    def _carry_out(self, event: Event) -> None:
        if isinstance(event, Indication):
            self._indicate(*event)
        elif not self._closed:
            tei = event.tei if self._access.broadcasts else self.tei
            if isinstance(event, Establish):
                self._link.establish(tei)
            elif event.tei == BROADCAST:
                self._link.broadcast(event.data)
            else:
                self._link.send(tei, event.data)

    def _indicate(self, record: CallRecord, kind: Kind, elements: tuple[bytes, ...]) -> None:
        if kind in (Kind.ALLOCATE, Kind.DEALLOCATE):
            assert self._bearers is not None
            assert record.channel is not None
            if kind is Kind.ALLOCATE:
                self._allocations[record] = None
                self._bearers.allocate(record.channel, partial(self._allocated, record))
            else:
                del self._allocations[record]
                self._bearers.release(record.channel)
        elif kind is Kind.SETUP:
            if record.cause is None:
                self._offer(record, elements)
        elif call := self._calls.get(record):
            if kind is Kind.ENDED:
                del self._calls[record]
            self._note_bearer(call, record)
            call._hear(kind, elements)

    def _offer(self, record: CallRecord, elements: tuple[bytes, ...]) -> None:
        call = self._calls[record] = Dss1Call(self, record, self._clock.time())
        call.elements = elements
        self._note_bearer(call, record)
        self.on_call(call)
        if not call.complete:
            self._run(self._access.respond, record, MessageType.SETUP_ACKNOWLEDGE)

    def _allocated(self, record: CallRecord, bearer: tuple[int, int] | None) -> None:
        if record in self._allocations:
            self._allocations[record] = bearer
            if call := self._calls.get(record):
                call.bearer = bearer
            self._run(self._access.allocated, record, bearer is not None)

    def _note_bearer(self, call: Call, record: CallRecord) -> None:
        if self._bearers is not None:
            call.bearer = self._allocations.get(record, call.bearer)
        elif record.holds_channel and record.channel is not None:
            call.bearer = 0, record.channel
