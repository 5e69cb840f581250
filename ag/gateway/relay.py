"""One signalling channel: boundary primitives to data link primitives and back (RFC 4233 4.1)."""

import logging
from abc import ABC, abstractmethod

from ag import datalink as dl
from ag.events import Tap
from ag.gateway.uplink import Route, Uplink
from ag.runtime.channel import SignallingChannel
from ag.sigtran import ErrorCode, Message, ReleaseReason, TeiStatus, Type
from ag.sigtran.messages import InterfaceId, ProtocolError
from e1line import Clock, Line

log = logging.getLogger(__name__)

_ADDRESS_ERRORS = {
    dl.AddressProblem.TEI: ErrorCode.UNASSIGNED_TEI,
    dl.AddressProblem.SAPI: ErrorCode.UNRECOGNIZED_SAPI,
    dl.AddressProblem.COMBINATION: ErrorCode.INVALID_TEI_SAPI_COMBINATION,
    dl.AddressProblem.EFA: ErrorCode.PROTOCOL_ERROR,
}


class Relay(ABC):
    def __init__(
        self,
        iid: InterfaceId,
        line: Line,
        timeslot: int,
        links: dl.Multiplexer,
        uplink: Uplink,
        clock: Clock,
        tap: Tap,
    ) -> None:
        self.iid = iid
        self.line, self.timeslot = line, timeslot
        self.links = links
        self.channel = SignallingChannel(line, timeslot, links, clock, self._on_event, tap)
        self._uplink, self._clock = uplink, clock
        self._askers: dict[dl.Address, Route] = {}  # who waits for an Establish or Release Confirm
        self._in_service = True

    def __str__(self) -> str:
        return f"line {self.line.name} timeslot {self.timeslot}"

    @abstractmethod
    def address(self, message: Message) -> dl.Address: ...

    @abstractmethod
    def _teis(self, efa: int) -> list[int]:
        """Those that count as assigned."""

    @abstractmethod
    def _queue_grew(self, asp: Route) -> None:
        """Push back on the MGC if it sends more than the line carries."""

    def _message(self, kind: Type, address: dl.Address, data: bytes | None = None) -> Message:
        return Message(kind, self.iid, address.sapi, address.tei, address.efa or 0, data)

    def close(self) -> None:
        self.channel.close()

    def release_all(self, refuse: bool = False) -> None:
        for address in self.live_links():
            self.channel.release(address, refuse=refuse)

    def live_links(self) -> list[dl.Address]:
        """Those that are established, or on the way up or down."""
        return [address for address, state in self.links.states().items() if state > dl.State.TEI_ASSIGNED]

    def set_in_service(self, in_service: bool) -> None:
        """Out of service, the data links go down and the MGC hears nothing of it."""
        self._in_service = in_service
        if not in_service:
            self._askers.clear()
        self.channel.set_in_service(in_service)

    def request(self, asp: Route, message: Message) -> None:
        """Raises `ProtocolError`."""
        kind, address = message.type, self.address(message)
        try:
            if kind is Type.DATA_REQUEST:
                self.send_data(asp, address, message.data or b"")
            elif kind is Type.UNIT_DATA_REQUEST:
                self.channel.send_unit(address, message.data or b"")
                self._queue_grew(asp)
            elif kind in (Type.ESTABLISH_REQUEST, Type.RELEASE_REQUEST):
                self._establish_or_release(asp, message, address)
            else:
                self._report_teis(asp, message)
        except dl.AddressError as error:
            self._askers.pop(address, None)
            raise ProtocolError(_ADDRESS_ERRORS[error.problem], f"{self}: {error}") from None
        except dl.TooLongError as error:
            raise ProtocolError(ErrorCode.PROTOCOL_ERROR, f"{self}: {error}") from None

    def send_data(self, asp: Route, address: dl.Address, data: bytes) -> None:
        self.channel.send(address, data)
        self._queue_grew(asp)

    def _establish_or_release(self, asp: Route, message: Message, address: dl.Address) -> None:
        if message.release_reason is ReleaseReason.PHYS:
            raise ProtocolError(ErrorCode.PROTOCOL_ERROR, "RELEASE_PHYS is no reason for a Release Request")
        if message.type is Type.RELEASE_REQUEST:
            self._askers[address] = asp
            self.channel.release(address, refuse=message.release_reason is ReleaseReason.DM)
        elif self._in_service:
            self._askers[address] = asp
            self.channel.establish(address)
        else:
            refusal = self._message(Type.RELEASE_INDICATION, address)
            self._uplink.offer(refusal._replace(release_reason=ReleaseReason.MGMT), asp)

    def _report_teis(self, asp: Route, message: Message) -> None:
        teis = self._teis(message.efa)
        if message.type is Type.TEI_STATUS_REQUEST:
            status = TeiStatus.ASSIGNED if message.tei in teis else TeiStatus.UNASSIGNED
            self._uplink.offer(message._replace(type=Type.TEI_STATUS_CONFIRM, tei_status=status), asp)
            return
        assigned = message._replace(type=Type.TEI_STATUS_INDICATION, tei_status=TeiStatus.ASSIGNED)
        for tei in teis:
            self._uplink.offer(assigned._replace(tei=tei), asp)

    def _on_event(self, event: dl.Event) -> None:
        address = event.address
        if isinstance(event, dl.DataIndication):
            self._uplink.offer(self._message(Type.DATA_INDICATION, address, event.data))
        elif isinstance(event, dl.UnitDataIndication):
            if self._in_service:
                self._uplink.offer(self._message(Type.UNIT_DATA_INDICATION, address, event.data))
            else:
                self._uplink.refuse("out_of_service")
        elif isinstance(event, dl.ErrorIndication):
            log.warning("%s, %s: MDL-ERROR %s, %s", self, address, event.code.name, event.code.value)
        elif isinstance(event, dl.TeiAssigned | dl.TeiRemoved):
            status = TeiStatus.ASSIGNED if isinstance(event, dl.TeiAssigned) else TeiStatus.UNASSIGNED
            log.info("%s: TEI %d %s", self, address.tei, status.name.lower())
            self._uplink.offer(
                Message(Type.TEI_STATUS_INDICATION, self.iid, tei=address.tei, tei_status=status)
            )
        else:
            self._on_link_change(event)

    def _on_link_change(self, event: dl.Event) -> None:
        address = event.address
        asker = self._askers.pop(address, None)
        if isinstance(event, dl.ReleaseIndication):
            reason = ReleaseReason.PHYS if event.cause is dl.ReleaseCause.PHYSICAL else ReleaseReason.OTHER
            message = self._message(Type.RELEASE_INDICATION, address)._replace(release_reason=reason)
            change = f"released, {event.cause.value}"
        elif isinstance(event, dl.ReleaseConfirm):
            message, change = self._message(Type.RELEASE_CONFIRM, address), "released"
            if asker is None and self._in_service:  # we released it ourselves
                message = message._replace(type=Type.RELEASE_INDICATION, release_reason=ReleaseReason.MGMT)
        elif isinstance(event, dl.EstablishConfirm):
            message, change = self._message(Type.ESTABLISH_CONFIRM, address), "established"
        else:
            message, change = self._message(Type.ESTABLISH_INDICATION, address), "established by the far end"
        is_port = address.efa is not None and address.efa < dl.Efa.PSTN  # thousands; they come and go
        is_retry = (
            asker is not None and message.release_reason is ReleaseReason.PHYS
        )  # the line's log says it
        log.log(logging.DEBUG if is_port or is_retry else logging.INFO, "%s, %s: %s", self, address, change)
        if self._in_service or asker is not None:
            self._uplink.offer(message, asker)
