"""The gateway role: ASP and AS state, and which ASP may speak for which interface (RFC 4233 4.3)."""

import bisect
import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from ag.sigtran.codec import Codec
from ag.sigtran.messages import (
    ADDRESSED,
    FROM_ASP,
    MPH,
    ErrorCode,
    InterfaceId,
    Message,
    Protocol,
    ProtocolError,
    Status,
    TrafficMode,
    Type,
)
from ag.sigtran.peer import PeerEvent, PeerLost, Received, Rejected, Send
from ag.sigtran.profiles import Profile
from ag.sigtran.server import ApplicationServer, AsDefinition, AspState, AsState, RemoteAsp

MAX_IID_ERRORS = 16
"""Errors for the unknown identifiers in one message; a range may hold 2**32."""
DOWN_TIMEOUT = 60.0
"""Seconds that an association may last while its ASP is down and silent."""

_HEX = re.compile(r"(0[xX])?[0-9a-fA-F]+")
_NOTIFIED = {
    AsState.INACTIVE: Status.AS_INACTIVE,
    AsState.ACTIVE: Status.AS_ACTIVE,
    AsState.PENDING: Status.AS_PENDING,
}


class AspChanged(NamedTuple):
    asp: RemoteAsp
    state: AspState
    cause: str


class AsChanged(NamedTuple):
    """Its state or its routes changed. Follows the Ack and the Notify, so traffic may follow at once."""

    server: ApplicationServer
    state_changed: bool


SgEvent = PeerEvent | AspChanged | AsChanged


class SignallingGateway:
    def __init__(
        self,
        protocol: Protocol,
        *,
        profile: Profile | None = None,
        t_beat: float = 0.0,
        strict_streams: bool = False,
    ) -> None:
        self.protocol = protocol
        self.t_r = 3.0
        self.require_asp_id = False
        self.servers: list[ApplicationServer] = []
        self.asps: list[RemoteAsp] = []
        self.blocked: set[int | None] = set()
        self._profile, self._t_beat, self._strict_streams = profile, t_beat, strict_streams
        self._server_of: dict[InterfaceId, ApplicationServer] = {}
        self._integers: list[int] = []

    def define(self, definitions: Iterable[AsDefinition], now: float) -> list[SgEvent]:
        """Set the ASes. One that keeps its name and mode keeps its state."""
        was_active = [asp for asp in self.asps if self.state_of(asp) is AspState.ACTIVE]
        old = {(server.definition.name, server.definition.mode): server for server in self.servers}
        self.servers = []
        for definition in definitions:
            server = old.get((definition.name, definition.mode)) or ApplicationServer(definition)
            server.definition = definition
            server.members = [asp for asp in self.asps if asp.up and self._welcome(definition, asp.asp_id)]
            server.active = [asp for asp in server.active if asp in server.members]
            self.servers.append(server)
        self._server_of = {iid: server for server in self.servers for iid in server.definition.iids}
        self._integers = sorted(iid for iid in self._server_of if isinstance(iid, int))

        events: list[SgEvent] = []
        for asp in self.asps:  # 4.3.3.2, 4.3.3.5: an unrequested Ack tells it where it now stands
            if asp.up and not any(asp in server.members for server in self.servers):
                events += [
                    asp.send(Message(Type.ASP_DOWN_ACK)),
                    *self._take_down(asp, "no AS admits it", now),
                ]
            elif asp in was_active and self.state_of(asp) is AspState.INACTIVE:
                events.append(asp.send(Message(Type.ASP_INACTIVE_ACK)))
                events.append(AspChanged(asp, AspState.INACTIVE, "its AS was changed"))
        return events + [event for server in self.servers for event in self._settle(server, now)]

    def _welcome(self, definition: AsDefinition, asp_id: int | None) -> bool:
        return definition.admits(asp_id) and not (asp_id is None and self.require_asp_id)

    def connect(self, name: str, streams: int, now: float) -> RemoteAsp:
        asp = RemoteAsp(
            Codec(self.protocol, self._profile),
            name,
            expected=FROM_ASP,
            streams=streams,
            t_beat=self._t_beat,
            strict_streams=self._strict_streams,
            now=now,
        )
        self.asps.append(asp)
        return asp

    def disconnect(self, asp: RemoteAsp, cause: str, now: float) -> list[SgEvent]:
        self.asps.remove(asp)
        return self._take_down(asp, cause, now)

    def block(self, asp_id: int | None, now: float) -> list[SgEvent]:
        """Lock out the ASP with this identifier (None: those without), until it leaves `blocked`."""
        self.blocked.add(asp_id)
        events: list[SgEvent] = []
        for asp in self.asps:
            if asp.up and asp.asp_id == asp_id:  # 4.3.3.2: an unrequested Ack takes it down
                events += [asp.send(Message(Type.ASP_DOWN_ACK)), *self._take_down(asp, "blocked", now)]
        return events

    def state_of(self, asp: RemoteAsp) -> AspState:
        """Active if it is in any AS."""
        if any(asp in server.active for server in self.servers):
            return AspState.ACTIVE
        return AspState.INACTIVE if asp.up else AspState.DOWN

    def send(self, asp: RemoteAsp, message: Message) -> Send:
        if asp.text_iids and isinstance(message.iid, int):
            message = message._replace(iid=f"{message.iid:x}")
        return asp.send(message)

    @property
    def deadline(self) -> float:
        peers = (asp.deadline if asp.up else asp.heard_at + DOWN_TIMEOUT for asp in self.asps)
        return min((*peers, *(server.recovery_ends for server in self.servers)), default=math.inf)

    def expire(self, now: float) -> list[SgEvent]:
        events: list[SgEvent] = []
        for asp in self.asps:
            if asp.up:
                events += asp.expire(now)
            elif now >= asp.heard_at + DOWN_TIMEOUT:
                asp.heard_at = now
                events.append(PeerLost(asp, f"no ASP Up within {DOWN_TIMEOUT:g} s"))
        for server in self.servers:
            if now >= server.recovery_ends:
                events += self._settle(server, now)
        return events

    def receive(self, asp: RemoteAsp, octets: bytes, stream: int, now: float) -> list[SgEvent]:
        """`Received` holds an Error, or a request for an interface that the ASP is active for."""
        message, first = asp.receive(octets, stream, now)
        events: list[SgEvent] = [*first]
        if message is None:
            return events
        kind = message.type
        try:
            if kind is Type.ERROR:
                events.append(Received(asp, message, octets))
            elif kind is Type.ASP_UP:
                events += self._on_up(asp, message, octets, now)
            elif kind is Type.ASP_DOWN:
                events.append(asp.send(Message(Type.ASP_DOWN_ACK, down_reason=message.down_reason)))
                events += self._take_down(asp, "it sent ASP Down", now)
            elif not asp.up:
                events.append(Rejected(asp, None, f"{kind.name} came before ASP Up"))
            elif kind in ADDRESSED:
                events.append(self._on_request(asp, message, octets))
            else:
                events += self._on_asptm(asp, message, now)
        except ProtocolError as error:
            events += asp.reject(error, octets, now)
        return events

    def _on_up(self, asp: RemoteAsp, message: Message, octets: bytes, now: float) -> list[SgEvent]:
        """4.3.3.1"""
        events: list[SgEvent] = [asp.send(Message(Type.ASP_UP_ACK))]
        if asp.up:
            if self.state_of(asp) is AspState.ACTIVE:
                error = ProtocolError(ErrorCode.UNEXPECTED_MESSAGE, "ASP Up came from an active ASP")
                events += asp.reject(error, octets, now)
                events += self._deactivate(asp, self.servers, "it sent ASP Up again", now)
            return events

        asp_id = message.asp_id
        servers = [server for server in self.servers if self._welcome(server.definition, asp_id)]
        if asp_id in self.blocked:
            raise ProtocolError(ErrorCode.REFUSED_MANAGEMENT_BLOCKING, "the ASP is blocked")
        if asp_id is None and not servers:
            raise ProtocolError(ErrorCode.ASP_IDENTIFIER_REQUIRED, "ASP Up has no ASP Identifier")
        if not servers:
            raise ProtocolError(
                ErrorCode.INVALID_ASP_IDENTIFIER, f"asp_ids or allowed_asp_ids lacks {asp_id}"
            )
        if asp_id is not None and any(m.asp_id == asp_id for server in servers for m in server.members):
            raise ProtocolError(ErrorCode.INVALID_ASP_IDENTIFIER, f"ASP Identifier {asp_id} is in use")
        asp.up, asp.asp_id = True, asp_id
        events.append(AspChanged(asp, AspState.INACTIVE, "it sent ASP Up"))
        for server in servers:
            server.members.append(asp)
            events += self._settle(server, now)
            if server.state is AsState.PENDING:  # or a standby would let T(r) run out
                events += self._notify(server, [asp], Status.AS_PENDING)
        return events

    def _take_down(self, asp: RemoteAsp, cause: str, now: float) -> list[SgEvent]:
        if not asp.up:
            return []
        asp.up, asp.heard_at = False, now  # DOWN_TIMEOUT starts here
        events: list[SgEvent] = [AspChanged(asp, AspState.DOWN, cause)]
        for server in self.servers:
            if asp in server.members:
                server.members.remove(asp)
                events += self._notify(server, server.members, Status.ASP_FAILURE, asp.asp_id)
                events += self._withdraw(asp, server, now, failed=asp.asp_id)
        return events

    def _on_asptm(self, asp: RemoteAsp, message: Message, now: float) -> list[SgEvent]:
        """4.3.3.4, 4.3.3.5; 5.1.5 for identifiers that are partly wrong."""
        named, unknown = self._select(asp, message.iids)
        servers = [s for s in self.servers if asp in s.members and (s in named or not message.iids)]
        good: tuple[InterfaceId | range, ...] = tuple(iid for iids in named.values() for iid in iids)
        if not unknown and len(message.iids) <= len(good):  # echoing repeats could overfill the Ack
            good = message.iids
        elif asp.text_iids:
            good = tuple(f"{iid:x}" for iid in good)
        events: list[SgEvent] = []
        if servers and message.type is Type.ASP_INACTIVE:
            ack = Message(Type.ASP_INACTIVE_ACK, traffic_mode=message.traffic_mode, iids=good)
            events += [asp.send(ack), *self._deactivate(asp, servers, "it sent ASP Inactive", now)]
        elif servers:
            mode = servers[0].definition.mode if message.traffic_mode is None else message.traffic_mode
            for definition in (server.definition for server in servers):
                if message.traffic_mode not in (None, definition.mode):
                    raise ProtocolError(
                        ErrorCode.UNSUPPORTED_TRAFFIC_HANDLING_MODE,
                        f'AS {definition.name!r} has mode = "{definition.mode.name.lower()}", '
                        f"but ASP Active asks for traffic mode {mode:d}",
                    )
            events.append(asp.send(Message(Type.ASP_ACTIVE_ACK, traffic_mode=mode, iids=good)))
            events += self._activate(asp, servers, now)
        for iid in unknown:  # each Error quotes the message as if it had named only that identifier
            quoted = asp.codec.encode(message._replace(iids=(iid,), info=None))
            events += asp.reject(self._unknown(iid), quoted, now)
        return events

    def _activate(self, asp: RemoteAsp, servers: list[ApplicationServer], now: float) -> list[SgEvent]:
        events: list[SgEvent] = []
        if self.state_of(asp) is not AspState.ACTIVE:
            events.append(AspChanged(asp, AspState.ACTIVE, "it sent ASP Active"))
        for server in servers:
            if asp in server.active:
                continue
            if server.definition.mode is TrafficMode.OVERRIDE and server.active:
                displaced = server.active.pop()
                events += self._notify(server, [displaced], Status.ALTERNATE_ASP_ACTIVE, asp.asp_id)
                if self.state_of(displaced) is AspState.INACTIVE:
                    events.append(AspChanged(displaced, AspState.INACTIVE, f"{asp} took over"))
            server.active.append(asp)
            events += self._settle(server, now)
        return events

    def _deactivate(
        self, asp: RemoteAsp, servers: list[ApplicationServer], cause: str, now: float
    ) -> list[SgEvent]:
        events = [e for server in servers if asp in server.active for e in self._withdraw(asp, server, now)]
        if events and self.state_of(asp) is AspState.INACTIVE:
            events.insert(0, AspChanged(asp, AspState.INACTIVE, cause))
        return events

    def _withdraw(
        self, asp: RemoteAsp, server: ApplicationServer, now: float, failed: int | None = None
    ) -> list[SgEvent]:
        events: list[SgEvent] = []
        if asp in server.active:
            server.active.remove(asp)
            if 0 < len(server.active) < server.definition.min_active:
                inactive = [member for member in server.members if member not in server.active]
                events += self._notify(server, inactive, Status.INSUFFICIENT_ASP_RESOURCES)
        return events + self._settle(server, now, failed)

    def _settle(self, server: ApplicationServer, now: float, failed: int | None = None) -> list[SgEvent]:
        """4.3.3.6"""
        changed = server.settle(now, self.t_r)
        status = _NOTIFIED.get(server.state) if changed else None
        return [
            *(self._notify(server, server.members, status, failed) if status else ()),
            AsChanged(server, changed),
        ]

    def _notify(
        self, server: ApplicationServer, asps: list[RemoteAsp], status: Status, asp_id: int | None = None
    ) -> Iterator[Send]:
        # Identifiers only where they tell ASes apart: Yate ignores a Notify that has any.
        iids = server.definition.iids if len(self.servers) > 1 else ()
        iids = tuple(iid for iid in iids if isinstance(iid, int)) or iids
        for asp in asps:
            named = tuple(f"{iid:x}" for iid in iids) if asp.text_iids else iids
            yield asp.send(Message(Type.NOTIFY, status=status, asp_id=asp_id, iids=named))

    def _on_request(self, asp: RemoteAsp, message: Message, octets: bytes) -> SgEvent:
        assert message.iid is not None
        iid = self._normalise(asp, message.iid)
        if message.type in MPH and isinstance(iid, int):
            iid &= ~31  # RFC 3807 4.4: the channel id is ignored
        server = self._server_of.get(iid)
        if server is None or asp not in server.members:
            raise self._unknown(message.iid)
        if asp not in server.active:
            return Rejected(asp, None, f"{message.type.name} came before ASP Active")
        return Received(asp, message if iid == message.iid else message._replace(iid=iid), octets)

    def _normalise(self, asp: RemoteAsp, iid: InterfaceId) -> InterfaceId:
        if self.protocol is Protocol.V5UA:  # RFC 3807 4.2
            asp.text_iids = isinstance(iid, str)
            if isinstance(iid, str) and _HEX.fullmatch(iid):
                return int(iid, 16)
        elif isinstance(iid, str) and len(self._integers) == len(self._server_of):
            raise ProtocolError(
                ErrorCode.UNSUPPORTED_INTERFACE_IDENTIFIER_TYPE,
                f"interface identifier {iid!r} is text, but every interface_id here is an integer",
            )
        return iid

    def _select(
        self, asp: RemoteAsp, wanted: tuple[InterfaceId | range, ...]
    ) -> tuple[dict[ApplicationServer, list[InterfaceId]], list[InterfaceId]]:
        """The identifiers that this ASP may serve, by AS, and the first few that it may not."""
        ours = {iid: server for iid, server in self._server_of.items() if asp in server.members}
        good: dict[InterfaceId, None] = {}
        unknown: list[InterfaceId] = []
        covered = 0
        for span in sorted((w for w in wanted if isinstance(w, range)), key=lambda span: span.start):
            asp.text_iids = False
            span = range(max(span.start, covered), span.stop)  # overlaps are walked once
            covered = max(covered, span.stop)
            first, last = (bisect.bisect_left(self._integers, edge) for edge in (span.start, span.stop))
            good |= dict.fromkeys(iid for iid in self._integers[first:last] if iid in ours)
            unknown += islice((iid for iid in span if iid not in ours), MAX_IID_ERRORS - len(unknown))
        for written in (w for w in wanted if not isinstance(w, range)):
            if (iid := self._normalise(asp, written)) in ours:
                good[iid] = None
            elif len(unknown) < MAX_IID_ERRORS:
                unknown.append(written)
        named: dict[ApplicationServer, list[InterfaceId]] = {}
        for iid in good:
            named.setdefault(ours[iid], []).append(iid)
        return named, unknown

    def _unknown(self, iid: InterfaceId) -> ProtocolError:
        where = ""
        if self.protocol is Protocol.V5UA and isinstance(iid, int):
            where = f" (link {iid >> 5}, timeslot {iid & 31})"
        return ProtocolError(
            ErrorCode.INVALID_INTERFACE_IDENTIFIER,
            f"interface identifier {iid!r}{where} is not configured for this ASP",
        )
