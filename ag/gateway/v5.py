"""A V5.1 or V5.2 interface, backhauled over V5UA (RFC 3807)."""

import logging
from collections.abc import Mapping

from ag.datalink import Address, Efa, Side, v5_address
from ag.events import Tap
from ag.gateway.interface import Interface
from ag.gateway.relay import Relay
from ag.gateway.uplink import Route, Uplink
from ag.runtime.monitor import LineMonitor
from ag.runtime.timer import Timer
from ag.settings.interfaces import V5Settings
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

    def _address(self, message: Message) -> Address:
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
        self, link_id: int, monitor: LineMonitor, relays: list[CChannelRelay], uplink: Uplink
    ) -> None:
        self.iid = v5_iid(link_id)
        self.monitor, self.relays = monitor, relays
        self.reporting = False
        self.sa7 = 1
        self._uplink = uplink
        monitor.listeners.append(self._on_line)
        if Capability.SA7 not in monitor.line.capabilities:
            log.warning(
                "line %s has no Sa7 bit, so link %d cannot take part in link identification",
                *(monitor.line.name, link_id),
            )

    def request(self, asp: Route, message: Message) -> None:
        kind = message.type
        if kind is Type.LINK_STATUS_START_REPORTING:
            self._set_reporting(True)
            self._report(asp)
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

    def _report(self, asker: Route | None = None) -> None:
        status = LinkStatus.OPERATIONAL if self.monitor.up else LinkStatus.NON_OPERATIONAL
        self._uplink.offer(Message(Type.LINK_STATUS_INDICATION, self.iid, link_status=status), asker)

    def _on_line(self, up: bool) -> None:
        """5.1: layer 2 hears of it directly."""
        if self.reporting:
            self._report()
        for relay in self.relays:
            relay.channel.set_physical(up)


class V5Interface(Interface):
    def __init__(
        self,
        settings: V5Settings,
        v5ua: V5uaSettings,
        monitors: Mapping[str, LineMonitor],
        clock: Clock,
        tap: Tap,
    ) -> None:
        super().__init__(settings.name, v5ua.queue_limit)
        self.links: dict[int | str, V5Link] = {}
        for link in settings.links:
            monitor = monitors[link.line]
            relays = [
                CChannelRelay(v5_iid(link.link_id, ts), settings, v5ua, monitor.line, self.uplink, clock, tap)
                for ts in link.c_channels
            ]
            self.links[v5_iid(link.link_id)] = V5Link(link.link_id, monitor, relays, self.uplink)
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
