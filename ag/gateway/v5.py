"""A V5.1 or V5.2 interface, backhauled over V5UA (RFC 3807)."""

import contextlib
import logging
from collections.abc import Mapping

from ag.datalink import Address, Efa, Side, v5_address
from ag.events import Tap
from ag.gateway.interface import Interface
from ag.gateway.relay import Relay
from ag.gateway.uplink import Route, Uplink
from ag.runtime.monitor import LineMonitor
from ag.runtime.timer import Timer
from ag.settings import GatewaySettings
from ag.settings.interfaces import LinkSettings, V5Settings
from ag.settings.sigtran import V5uaSettings
from ag.sigtran import ErrorCode, ErrorReason, LinkStatus, Message, Type, v5_iid
from ag.sigtran.messages import MPH, ProtocolError
from e1line import Capability, Clock, Line, LineError

log = logging.getLogger(__name__)

_V5_ADDRESSES = {int(efa): v5_address(efa) for efa in Efa}
_POLL = 0.1


class CChannelRelay(Relay):
    def __init__(
        self,
        iid: int,
        settings: V5Settings,
        v5ua: V5uaSettings,
        line: Line,
        uplink: Uplink,
        clock: Clock,
        tap: Tap,
    ) -> None:
        links = settings.data_links(Side.NETWORK, v5ua.queue_limit)
        super().__init__(iid, line, iid & 31, links, uplink, clock, tap)
        self.overloaded = False
        self._overload_at = v5ua.queue_limit // 8  # by default, over a second of the shortest messages
        self._repeat = v5ua.overload_repeat
        self._repeat_at = 0.0
        self._zero_dlci = v5ua.v5_dlci == "zero"
        self._timer = Timer(clock, self._check_overload)

    def close(self) -> None:
        super().close()
        self._timer.cancel()

    def address(self, message: Message) -> Address:
        # MGCs differ on the DLCI of a V5 data link, so the EFA alone names it.
        return _V5_ADDRESSES.get(message.efa) or Address(message.sapi, message.tei, message.efa)

    def _message(self, kind: Type, address: Address, data: bytes | None = None) -> Message:
        if self._zero_dlci and address.efa in _V5_ADDRESSES:
            address = Address(0, 0, address.efa)
        return super()._message(kind, address, data)

    def _teis(self, efa: int) -> list[int]:
        """The MGC assigns them; we know those with a data link."""
        return sorted({address.tei for address in self.live_links() if address.efa == efa})

    def _queue_grew(self, asp: Route) -> None:
        if self.links.queued >= self._overload_at and not self.overloaded:
            self.overloaded, self._repeat_at = True, 0.0
            log.warning("%s: overload, %d messages wait for the line", self, self.links.queued)
            self._check_overload(self._clock.time())

    def _check_overload(self, now: float) -> None:
        """5.3"""
        if self.links.queued <= self._overload_at // 2:
            self.overloaded = False
            log.info("%s: overload over", self)
            return
        if now >= self._repeat_at:
            self._repeat_at = now + self._repeat
            self._uplink.offer(Message(Type.ERROR_INDICATION, self.iid, error_reason=ErrorReason.OVERLOAD))
        self._timer.wake_by(min(now + _POLL, self._repeat_at))


class V5Link:
    """The layer 1 machine of one link: status reporting (4.4) and Sa7 (4.5)."""

    def __init__(
        self, link_id: int, monitor: LineMonitor, relays: list[CChannelRelay], uplink: Uplink, reporting: bool
    ) -> None:
        self.iid = v5_iid(link_id)
        self.monitor, self.relays = monitor, relays
        self.reporting = reporting
        self.sa7 = 1
        self._uplink = uplink
        monitor.listeners.append(self._on_line)
        if monitor.up:
            self._on_line(True)
        if Capability.SA7 not in monitor.line.capabilities:
            log.warning(
                "line %s has no Sa7 bit, so link %d cannot take part in link identification",
                *(monitor.line.name, link_id),
            )

    def request(self, asp: Route, message: Message) -> None:
        kind = message.type
        if kind is Type.LINK_STATUS_START_REPORTING:
            self._set_reporting(True)
            self._report(self.monitor.up, asp)
        elif kind is Type.LINK_STATUS_STOP_REPORTING:
            self._set_reporting(False)
        else:
            try:
                if message.sa7 is None:
                    sa7 = self.monitor.line.received_sa7()
                    self._uplink.offer(Message(Type.SA_BIT_STATUS_INDICATION, self.iid, sa7=sa7), asp)
                else:
                    self._set_sa7(message.sa7)
                    self._uplink.offer(Message(Type.SA_BIT_SET_CONFIRM, self.iid), asp)
            except LineError as error:
                raise ProtocolError(ErrorCode.PROTOCOL_ERROR, str(error)) from None

    def abandoned(self) -> None:
        """4.4: reporting goes on, for only Stop Reporting ends it."""
        self._restore_sa7()

    def retire(self) -> None:
        self.monitor.listeners.remove(self._on_line)
        if self.monitor.up:
            self._on_line(False)
        self._restore_sa7()
        for relay in self.relays:
            relay.close()

    def _set_reporting(self, reporting: bool) -> None:
        if reporting != self.reporting:
            self.reporting = reporting
            for relay in self.relays:
                relay.set_in_service(reporting)
            if not reporting:
                self._restore_sa7()

    def _set_sa7(self, value: int) -> None:
        line = self.monitor.line
        if value == 0 or Capability.SA7 in line.capabilities:  # a line without it sends 1 anyway
            line.set_sa7(value)
        self.sa7 = value

    def _restore_sa7(self) -> None:
        if self.sa7 == 0:
            try:
                self._set_sa7(1)
            except LineError as error:
                log.warning("line %s: Sa7 stays 0: %s", self.monitor.line.name, error)

    def _report(self, up: bool, asker: Route | None = None) -> None:
        status = LinkStatus.OPERATIONAL if up else LinkStatus.NON_OPERATIONAL
        self._uplink.offer(Message(Type.LINK_STATUS_INDICATION, self.iid, link_status=status), asker)

    def _on_line(self, up: bool) -> None:
        """5.1: layer 2 hears of it directly."""
        if self.reporting:
            self._report(up)
        for relay in self.relays:
            relay.channel.set_physical(up)


def _describe(link: LinkSettings, v5: V5Settings, v5ua: V5uaSettings) -> object:
    """All that a link is made from."""
    own = link.model_dump(), v5.model_dump(exclude={"links", "peers"})
    return own, v5ua.v5_dlci, v5ua.overload_repeat, v5ua.queue_limit


class V5Interface(Interface):
    def __init__(self, name: str, queue_limit: int, clock: Clock, tap: Tap) -> None:
        super().__init__(name, queue_limit)
        self.links: dict[int | str, V5Link] = {}
        self._specs: dict[int | str, object] = {}
        self._reported: set[int | str] = set()  # of the links that a reload is replacing
        self._clock, self._tap = clock, tap
        self._index()

    def add_links(
        self, settings: V5Settings, v5ua: V5uaSettings, monitors: Mapping[str, LineMonitor]
    ) -> None:
        self.uplink.limit = v5ua.queue_limit
        for link in settings.links:
            iid, monitor = v5_iid(link.link_id), monitors[link.line]
            if iid in self.links:
                continue
            with contextlib.ExitStack() as undo:
                relays = []
                for timeslot in link.c_channels:
                    parts = monitor.line, self.uplink, self._clock, self._tap
                    relays.append(CChannelRelay(iid | timeslot, settings, v5ua, *parts))
                    undo.callback(relays[-1].close)
                    relays[-1].channel.set_busy(self.uplink.busy)
                undo.pop_all()
            self.links[iid] = V5Link(link.link_id, monitor, relays, self.uplink, iid in self._reported)
            self._specs[iid] = _describe(link, settings, v5ua)
            self._index()

    def prune(self, settings: GatewaySettings, monitors: Mapping[str, LineMonitor]) -> bool:
        v5 = next((v5 for v5 in settings.v5 if v5.name == self.key), None)
        wanted = [_describe(link, v5, settings.v5ua) for link in v5.links] if v5 and settings.v5ua else []
        for iid, link in list(self.links.items()):
            if self._specs[iid] not in wanted or link.monitor not in monitors.values():
                (self._reported.add if link.reporting else self._reported.discard)(iid)
                link.retire()
                del self.links[iid], self._specs[iid]
        self._index()
        if v5 is None:
            self.close()
        return v5 is not None

    def _index(self) -> None:
        self.relays = {relay.iid: relay for link in self.links.values() for relay in link.relays}
        self.iids = (*self.links, *self.relays)

    def request(self, asp: Route, message: Message) -> None:
        assert message.iid is not None
        if message.type in MPH:
            self.links[message.iid].request(asp, message)
        elif message.iid in self.relays:
            self.relays[message.iid].request(asp, message)
        else:
            raise ProtocolError(
                ErrorCode.INVALID_INTERFACE_IDENTIFIER,
                f"{message.type.name} is for a C-channel, but its interface identifier has timeslot 0",
            )

    def abandoned(self) -> None:
        for link in self.links.values():
            link.abandoned()

    def close(self) -> None:
        self.abandoned()
        super().close()
