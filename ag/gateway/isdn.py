"""An ISDN access, backhauled over IUA."""

import logging
from collections.abc import Mapping

from ag.datalink import Address
from ag.events import Tap
from ag.gateway.interface import Interface
from ag.gateway.relay import Relay
from ag.gateway.uplink import Route, Uplink
from ag.runtime.monitor import LineMonitor
from ag.runtime.timer import Timer
from ag.settings import GatewaySettings
from ag.settings.interfaces import IsdnSettings
from ag.settings.sigtran import IuaSettings
from ag.sigtran import Message
from e1line import Clock, Line

log = logging.getLogger(__name__)

MAX_HOLD = 1.5
"""Seconds in all that an MGC is held back for a far end that dawdles; its other interfaces wait too."""
_PROMPT = 0.2  # a longer wait for room is not the pace of the line
_POLL = 0.02


class DChannelRelay(Relay):
    """IUA has no congestion message, so a full queue stops the reading of its source (RFC 4233 1.5.5)."""

    def __init__(
        self, settings: IsdnSettings, limit: int, line: Line, uplink: Uplink, clock: Clock, tap: Tap
    ) -> None:
        self._d_channel = settings.data_links(settings.side, limit)
        super().__init__(settings.interface_id, line, settings.timeslot, self._d_channel, uplink, clock, tap)
        self._limit = limit
        self._held: list[Route] = []
        self._held_since = 0.0
        self._patience = MAX_HOLD  # once spent, nobody is held back until the queue is half empty
        self._timer = Timer(clock, self._check_hold)

    def close(self) -> None:
        super().close()
        self._timer.cancel()
        self._let_go()

    def address(self, message: Message) -> Address:
        return Address(message.sapi, message.tei)

    def _teis(self, efa: int) -> list[int]:
        return sorted(self._d_channel.teis)

    def _queue_grew(self, asp: Route) -> None:
        if self.links.queued <= self._limit // 2:
            self._patience = MAX_HOLD
        elif self.links.queued >= self._limit and self._patience > 0:
            now = self._clock.time()
            if not self._held:
                self._held_since = now
            self._held.append(asp)
            asp.hold(True)
            self._timer.wake_by(now + _POLL)

    def _check_hold(self, now: float) -> None:
        waited, full = now - self._held_since, self.links.queued >= self._limit
        if full and waited < max(self._patience, _PROMPT):
            self._timer.wake_by(now + _POLL)
            return
        self._patience = min(self._patience + (waited if waited < _PROMPT else -waited), MAX_HOLD)
        if self._patience <= 0:
            log.warning("%s: the far end takes too little and the queue is full; dropping new messages", self)
        self._let_go()

    def _let_go(self) -> None:
        while self._held:
            self._held.pop().hold(False)


class IsdnAccess(Interface):
    def __init__(
        self, settings: IsdnSettings, iua: IuaSettings, monitor: LineMonitor, clock: Clock, tap: Tap
    ) -> None:
        super().__init__(settings.interface_id, iua.queue_limit)
        self._relay = DChannelRelay(settings, iua.queue_limit, monitor.line, self.uplink, clock, tap)
        self.relays = {settings.interface_id: self._relay}
        self.iids = (settings.interface_id,)
        self._monitor, self._spec = monitor, self._describe(settings, iua)
        monitor.listeners.append(self._relay.channel.set_physical)
        self._relay.channel.set_physical(monitor.up)

    @staticmethod
    def _describe(settings: IsdnSettings, iua: IuaSettings) -> object:
        return settings.model_dump(exclude={"peers"}), iua.queue_limit

    def prune(self, settings: GatewaySettings, monitors: Mapping[str, LineMonitor]) -> bool:
        iua = settings.iua
        if (
            iua
            and self._monitor in monitors.values()
            and self._spec in (self._describe(a, iua) for a in settings.isdn)
        ):
            return True
        self._monitor.listeners.remove(self._relay.channel.set_physical)
        self._relay.channel.set_physical(False)
        self.close()
        return False

    def request(self, asp: Route, message: Message) -> None:
        self._relay.request(asp, message)
