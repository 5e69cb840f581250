"""An emulated PBX: the far end of an ISDN access."""

import logging
from collections.abc import Callable, Sequence

from ag import datalink as dl
from ag.datalink.frames import BROADCAST_TEI
from ag.datalink.primitives import AUTOMATIC_TEI
from ag.events import Tap
from ag.peers.calls import Call, CallEvent, CallState, Cause
from ag.peers.dss1 import Dss1
from ag.peers.rules import AnswerRule
from ag.runtime.channel import SignallingChannel
from ag.runtime.monitor import LineMonitor
from ag.settings.interfaces import IsdnSettings
from e1line import Clock, Line
from e1line.line import ignore

__all__ = ["Pbx"]

log = logging.getLogger(__name__)

_DOWN_AFTER, _UP_AFTER = 0.1, 0.2
_QUEUE_LIMIT = 4096


class _Link:
    def __init__(self, channel: SignallingChannel, sapi: int, dss1: Callable[[], Dss1]) -> None:
        self._channel, self._sapi, self._dss1 = channel, sapi, dss1

    def establish(self, tei: int) -> None:
        try:
            self._channel.establish(dl.Address(self._sapi, tei))
        except dl.AddressError:  # the TEI has been removed
            self._dss1().link_down(tei)

    def send(self, tei: int, data: bytes) -> None:
        send = self._channel.send_unit if tei == BROADCAST_TEI else self._channel.send
        try:
            send(dl.Address(self._sapi, tei), data)
        except dl.AddressError:
            self._dss1().dropped["no data link"] += 1
        except dl.TooLongError:
            self._dss1().dropped["longer than N201"] += 1

    def broadcast(self, data: bytes) -> None:
        self.send(BROADCAST_TEI, data)


class Pbx:
    """`settings` are the gateway's, so this takes the other side. The line stays the caller's."""

    def __init__(self, settings: IsdnSettings, line: Line, clock: Clock, tap: Tap | None = None) -> None:
        self.line = line
        self.rule: AnswerRule | None = AnswerRule()
        """Applied once the number is complete, or as long as `peers.numbers`."""
        self.on_call: Callable[[Call], None] = ignore
        """Called before the rule."""
        side = dl.Side.USER if settings.side is dl.Side.NETWORK else dl.Side.NETWORK
        links = settings.data_links(side, _QUEUE_LIMIT)
        self.channel = SignallingChannel(
            line, settings.timeslot, links, clock, self._on_event, Tap() if tap is None else tap
        )
        self._clock, self._sapi = clock, settings.sapi[0]
        self._digits = len(settings.peers.numbers or "")
        self._dss1: Dss1 = Dss1(
            side,
            clock,
            _Link(self.channel, self._sapi, lambda: self._dss1),
            basic_rate=settings.multipoint,
            timers=settings.peers.timers,
            d_channel=settings.timeslot,
            n201=settings.lapd.parameters().n201,
        )
        self._dss1.tei = settings.tei[0] if settings.tei else AUTOMATIC_TEI
        self._any_tei = settings.multipoint and (side is dl.Side.NETWORK or not settings.tei)
        self._dss1.on_call = self._on_call
        self._dss1.barred = Cause.NETWORK_OUT_OF_ORDER
        self._monitor = LineMonitor(line, clock, _DOWN_AFTER, _UP_AFTER)
        self._monitor.listeners.append(self._on_line)
        self._dss1.keep_up(restart=True)  # the far end may hold calls of a PBX before us

    @property
    def ready(self) -> bool:
        return self._dss1.barred is None and self._dss1.ready

    @property
    def calls(self) -> list[Call]:
        return self._dss1.calls

    def dial(
        self, called: str, calling: str = "", *, overlap: bool = False, elements: Sequence[bytes] = ()
    ) -> Call:
        return self._dss1.dial(called, calling, overlap=overlap, elements=elements)

    def restart(self, channel: int | None = None) -> None:
        self._dss1.restart(channel)

    def leftovers(self) -> list[str]:
        return [f"line {self.line.name}: {each}" for each in self._dss1.leftovers()]

    def close(self) -> None:
        self.line.on_alarm = ignore
        self._monitor.close()
        self._dss1.barred = Cause.NETWORK_OUT_OF_ORDER
        self._dss1.close()
        self.channel.close()

    def _on_line(self, up: bool) -> None:
        self._dss1.barred = None if up else Cause.NETWORK_OUT_OF_ORDER
        self.channel.set_physical(up)
        if up:
            self._dss1.keep_up()

    def _on_event(self, event: dl.Event) -> None:
        sapi, tei, _ = event.address
        if sapi != self._sapi or not (self._any_tei or tei in (self._dss1.tei, BROADCAST_TEI)):
            return
        if isinstance(event, dl.DataIndication | dl.UnitDataIndication):
            self._dss1.receive(tei, event.data)
        elif isinstance(event, dl.EstablishIndication | dl.EstablishConfirm):
            log.info("line %s, TEI %d: data link established", self.line.name, tei)
            self._dss1.link_up(tei)
        elif isinstance(event, dl.ReleaseIndication | dl.ReleaseConfirm):
            self._dss1.link_down(tei)

    def _on_call(self, call: Call) -> None:
        def consider(_: Call, event: CallEvent) -> None:
            if event is CallEvent.DIGITS and (call.complete or len(call.called) >= self._digits):
                call.listeners.remove(consider)
                if self.rule is not None and call.state < CallState.CONNECTED:
                    self.rule.apply(call, self._clock)

        self.on_call(call)
        call.listeners.append(consider)
        consider(call, CallEvent.DIGITS)
