"""A DAHDI span as a line: finding it, following it, and what belongs to the span as a whole."""

import asyncio
import contextlib
import fcntl
import logging
import os
import select
from collections.abc import Callable, Iterator

from e1line.dahdi import abi, spans, wct4xxp
from e1line.dahdi.abi import Maint
from e1line.dahdi.channel import (
    OPENING_FLAGS,
    FrameChannel,
    OctetChannel,
    SpanChannel,
    open_device,
    open_timeslot,
    refused,
)
from e1line.dahdi.hotplug import SpanWatch
from e1line.dahdi.spans import Cause, DahdiError, Selector, Span
from e1line.line import Alarm, BitError, Capability, Channel, Line, LineError, Loopback, ignore
from e1line.sockets import Backoff

log = logging.getLogger(__name__)

_POLL = 0.1
_POLL_WITHOUT_EVENTS = 0.02  # only an open channel gets alarm events
_SURVEY = 1.0
_REMOVAL = 2.0  # DAHDI warns of a removal a second ahead, and would let us reopen meanwhile
_MAINTAINABLE = ("wct4xxp", "wcte13xp", "wcte43x")
"""The kernel drivers that have all the loops and errors below for E1. DAHDI has no call that asks."""
_LOOPS = {
    None: Maint.NONE,
    Loopback.LOCAL: Maint.LOCALLOOP,
    Loopback.LINE: Maint.NETWORKLINELOOP,
    Loopback.PAYLOAD: Maint.NETWORKPAYLOADLOOP,
}
_ERRORS = {
    BitError.FAS: Maint.FAS_DEFECT,
    BitError.MULTIFRAME: Maint.MULTI_DEFECT,
    BitError.CRC4: Maint.CRC_DEFECT,
    BitError.BIPOLAR: Maint.BIPOLAR_DEFECT,
}


class DahdiLine(Line):
    """`kind`, `loopbacks`, `bit_errors` and `Capability.CRC4` are known once the span has been opened."""

    def __init__(
        self, name: str, loop: asyncio.AbstractEventLoop, selector: Selector, *, sa7: str | None = None
    ) -> None:
        super().__init__(name)
        if sa7 not in (None, "wct4xxp"):
            raise LineError(f"line {name!r} has no way to Sa7 called {sa7!r}; the only one is 'wct4xxp'")
        self.selector = selector
        self.span: Span | None = None
        """The span as it was when opened; None while the line has a `problem`."""
        self.capabilities = frozenset({Capability.RAW, Capability.PACED, *([Capability.SA7] if sa7 else [])})
        self._loop = loop
        self._channels: dict[int, SpanChannel] = {}
        self._watch: SpanWatch | None = None
        self._timer: asyncio.Handle | None = None
        self._backoff = Backoff()
        self._epoll: select.epoll | None = None
        self._control = self._spare = -1
        self._totals: dict[str, int] = {}
        self._opened_at = self._survey_at = 0.0
        self._framer: wct4xxp.Framer | None = None
        self.sent_sa7 = 1
        self._sa7_failing = self._looped = self._closed = False

    def start(self) -> None:
        """A span that is missing or not configured yet is waited for. Other faults raise `DahdiError`."""
        if self._watch or self._closed:
            return
        self._watch = SpanWatch(self._loop, self._on_hotplug)
        try:
            self._attach()
        except DahdiError as error:
            if not error.cause.passing:
                self._watch.close()
                self._watch, self.problem = None, str(error)
                raise self._named(error) from error
            self._wait(error)

    def close(self) -> None:
        self._closed = True
        self.on_alarm, self.alarm = ignore, Alarm.LOS
        if self._watch:
            self._watch.close()
            self._watch = None
        # The card would keep these after we have gone.
        with contextlib.suppress(LineError):
            if self._looped:
                self.set_loopback(None)
        with contextlib.suppress(LineError):
            if self.sent_sa7 == 0:
                self.set_sa7(1)
        for channel in list(self._channels.values()):
            channel.close()
        self._detach()

    def open_hdlc(self, timeslot: int, on_frame: Callable[[bytes], None]) -> Channel:
        return self._open(FrameChannel, timeslot, on_frame)

    def open_raw(self, timeslot: int, on_octets: Callable[[bytes], None]) -> Channel:
        return self._open(OctetChannel, timeslot, on_octets)

    def set_loopback(self, loopback: Loopback | None) -> None:
        if not self.loopbacks:
            super().set_loopback(loopback)
        self._maintain(_LOOPS[loopback])
        self._looped = loopback is not None

    def insert_error(self, error: BitError) -> None:
        if error not in self.bit_errors:
            super().insert_error(error)
        self._maintain(_ERRORS[error])

    def set_sa7(self, value: int) -> None:
        with self._sa7_framer() as framer:
            if value not in (0, 1):
                raise LineError(f"line {self.name!r}: Sa7 is 0 or 1, not {value!r}")
            self.sent_sa7, self._sa7_failing = (
                1,
                True,
            )  # where a failure leaves it, and XSW in need of mending
            framer.set_sa7(value)
        self.sent_sa7, self._sa7_failing = value, False

    def received_sa7(self) -> int:
        with self._sa7_framer() as framer:
            return framer.received_sa7()

    @contextlib.contextmanager
    def _sa7_framer(self) -> Iterator[wct4xxp.Framer]:
        if Capability.SA7 not in self.capabilities:
            raise self._lacks("Sa7 bit", such_as="'e1d', or 'dahdi' with sa7 = \"wct4xxp\"")
        span = self._present()
        try:
            if self._framer is None:
                self._framer = wct4xxp.Framer(wct4xxp.IoctlBus(self._any_channel(span)), span.local_number)
                self._framer.set_sa7(self.sent_sa7)
            yield self._framer
        except OSError as error:
            raise self._named(refused("reach the framer", error)) from error

    def _any_channel(self, span: Span) -> int:
        """The card's registers are reached through an open channel, so a line with none borrows one."""
        for channel in self._channels.values():
            if channel.fd >= 0:
                return channel.fd
        if self._spare >= 0:
            return self._spare
        for timeslot in range(31, 0, -1):
            with contextlib.suppress(DahdiError):
                self._spare = open_timeslot(span, timeslot)
                return self._spare
        raise self._named(spans.busy(span, 31))

    def _drop_framer(self) -> None:
        if self._spare >= 0:
            os.close(self._spare)
        self._framer, self._spare = None, -1

    def _present(self) -> Span:
        if self.span is None:
            raise LineError(f"line {self.name!r} is not open: {self.problem or 'start it first'}")
        return self.span

    def _maintain(self, command: Maint) -> None:
        try:
            fcntl.ioctl(self._control, abi.Ioctl.MAINT, abi.MaintInfo(self._present().number, command))
        except OSError as error:
            raise self._named(refused(f"do the maintenance command {command.name}", error)) from error

    def _named(self, error: DahdiError) -> DahdiError:
        return DahdiError(error.cause, f"line {self.name!r}: {error}")

    def _open(self, kind: type[SpanChannel], timeslot: int, deliver: Callable[[bytes], None]) -> Channel:
        self._check_free(timeslot, self._channels)
        channel = kind(self._loop, timeslot, self.counters, deliver, lambda: self._release(timeslot))
        if self.span:
            self._drop_framer()  # it may have borrowed this timeslot
            try:
                self._attach_channel(channel, self.span)
            except DahdiError as error:
                raise self._named(error) from error
        self._channels[timeslot] = channel
        return channel

    def _release(self, timeslot: int) -> None:
        self._detach_channel(self._channels.pop(timeslot))

    def _attach_channel(self, channel: SpanChannel, span: Span) -> None:
        assert self._epoll is not None
        channel.attach(span)
        self._epoll.register(channel.fd, select.EPOLLIN | select.EPOLLPRI)

    def _detach_channel(self, channel: SpanChannel) -> None:
        if self._epoll and channel.fd >= 0:
            self._epoll.unregister(channel.fd)
            self._drop_framer()
        channel.detach()

    def _attach(self) -> None:
        """Open the span and every channel, or nothing. Raises `DahdiError`."""
        span = spans.locate(self.selector)
        if Capability.SA7 in self.capabilities:
            try:
                wct4xxp.check_driver(span.kernel_driver)
            except LineError as error:
                raise DahdiError(Cause.WRONG_DRIVER, str(error)) from error
        spans.check_span(span)
        try:
            self._control = open_device(abi.CONTROL_DEVICE)
            abi.span_status(self._control, span.number)  # a span that is going lingers in sysfs
            self._epoll = select.epoll()  # asyncio cannot wait for POLLPRI, which is how events come
            self._loop.add_reader(self._epoll.fileno(), self._on_ready, self._epoll)
            for channel in self._channels.values():
                self._attach_channel(channel, span)
        except (DahdiError, OSError) as error:
            self._detach()
            if isinstance(error, OSError):
                raise refused(f"describe span {span.number}", error) from error
            raise
        self.span, self.problem, self._totals = span, None, {}
        self._opened_at, self._survey_at = self._loop.time(), 0.0
        self.kind = "loopback" if span.is_loopback else "physical" if span.kind == "E1" else "virtual"
        self.capabilities = self.capabilities - {Capability.CRC4} | (
            {Capability.CRC4} if span.crc4 else set()
        )
        maintainable = span.kernel_driver in _MAINTAINABLE
        self.loopbacks = frozenset(Loopback if maintainable else ())
        self.bit_errors = frozenset(BitError if maintainable else ())
        log.info("line %s: opened DAHDI span %d, %r", self.name, span.number, span.name)
        self._after(0, self._poll)

    def _detach(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._drop_framer()
        for channel in self._channels.values():
            self._detach_channel(channel)
        if self._epoll:
            self._loop.remove_reader(self._epoll.fileno())
            self._epoll.close()
        if self._control >= 0:
            os.close(self._control)
        self.span, self._epoll, self._control, self.sent_sa7 = None, None, -1, 1

    def _after(self, delay: float, step: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(delay, step)

    def _wait(self, error: DahdiError, open_for: float = 0.0) -> None:
        if str(error) != self.problem:
            self.problem = str(error)
            log.warning("line %s: down and waiting: %s", self.name, error)
        self._after(self._backoff.next(open_for), self._retry)

    def _retry(self) -> None:
        self._detach()
        try:
            self._attach()
        except DahdiError as error:
            self._wait(error)

    def _on_hotplug(self, added: bool) -> None:
        if self.span:
            self._poll()
        elif added:
            self._backoff = Backoff()
            self._after(self._backoff.next(), self._retry)

    def _span_gone(self) -> None:
        """Each channel is closed as the kernel lets go of it: closing one sooner races with that in DAHDI."""
        if self.span:
            self.problem = f"span {self.span.number} was removed; plug its device in, or assign it again"
            log.warning("line %s: %s", self.name, self.problem)
            self.span = None
        for channel in self._channels.values():
            channel.carrying = False
        if all(channel.fd < 0 for channel in self._channels.values()):
            self._detach()
        self._after(_REMOVAL, self._retry)
        self._set_alarm(Alarm.LOS)

    def _on_ready(self, epoll: select.epoll) -> None:
        by_fd = {channel.fd: channel for channel in self._channels.values()}
        for fd, ready in epoll.poll(0):
            channel = by_fd[fd]
            if channel.fd != fd:
                continue  # closed by a callback
            try:
                alarm = ready & select.EPOLLPRI and channel.take_events()
                blocks = channel.read()
            except OSError:
                self._detach_channel(channel)
                self._span_gone()
                continue
            if alarm and self.span:
                self._poll()
            channel.deliver(blocks)

    def _poll(self) -> None:
        span = self._present()
        try:
            status = abi.span_status(self._control, span.number)
        except OSError:
            status = None
        if status is None or not span.name.startswith(status.name.decode(errors="ignore").strip()):
            self._span_gone()
            return
        ready = self._loop.time() >= self._opened_at + OPENING_FLAGS
        self._after(_POLL if self._channels and ready else _POLL_WITHOUT_EVENTS, self._poll)
        self._count(**status.errors())
        if self.sent_sa7 == 0 or self._sa7_failing:
            self._restore_sa7()
        if self._loop.time() >= self._survey_at:
            self._survey(span)
        self._set_alarm(spans.alarm_of(status.alarms) if self.span and ready else Alarm.LOS)

    def _survey(self, span: Span) -> None:
        """What only sysfs and /proc tell: slips, and that `dahdi_cfg` has changed an open timeslot."""
        now = self._loop.time()
        self._survey_at = now + _SURVEY
        self._count(slips=span.slips())
        try:
            for timeslot, found in span.signalling(self._channels).items():
                self._channels[timeslot].check(span, found)
        except DahdiError as error:
            if self.selector.find(spans.list_spans()) is None:
                self._span_gone()
            else:
                self._detach()
                self._wait(error, now - self._opened_at)

    def _count(self, **totals: int) -> None:
        """Add what the kernel's totals have grown by. Anyone may reset those."""
        for name, total in totals.items():
            last = self._totals.get(name, total)
            self._totals[name] = total
            setattr(
                self.counters, name, getattr(self.counters, name) + total - (last if total >= last else 0)
            )

    def _restore_sa7(self) -> None:
        try:
            with self._sa7_framer() as framer:
                framer.restore()
        except LineError as error:
            if not self._sa7_failing:
                log.warning("line %s: cannot hold Sa7 at 0: %s", self.name, error)
            self._sa7_failing = True
        else:
            self._sa7_failing = False
