"""One protocol's side of the gateway: its associations, its ASes, and the interfaces that they serve."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from ag.datalink import Address, AddressError, TooLongError
from ag.events import Tap
from ag.gateway.interface import Interface
from ag.gateway.relay import Relay
from ag.runtime.connection import Connection
from ag.runtime.timer import Timer
from ag.settings.sigtran import SigtranSettings
from ag.sigtran import AspState, AsState, Message, Type
from ag.sigtran.codec import join_data, split_data
from ag.sigtran.messages import InterfaceId, ProtocolError
from ag.sigtran.peer import Peer, Received, Rejected, streams_wanted
from ag.sigtran.server import ApplicationServer, AsDefinition, RemoteAsp
from ag.sigtran.sg import AsChanged, AspChanged, SgEvent, SignallingGateway
from ag.transport import Association, Endpoint, EndpointSettings, format_address
from e1line import Clock

log = logging.getLogger(__name__)

STALL_TIMEOUT = 30.0
"""Seconds that an association may stay congested."""
_STALL_CHECK = 5.0
MAX_HEADS = 16384
"""Data links that an association remembers, each way. Further ones are only slower."""


class AspConnection(Connection):
    """The `Route` to one ASP."""

    def __init__(self, association: Association, sg: SignallingGateway, clock: Clock, tap: Tap) -> None:
        super().__init__(association, sg.protocol, clock, tap, gateway=True)
        self.asp = sg.connect(format_address(association.peer), association.streams, clock.time())
        self._sg = sg
        self.holds = 0
        self.drained_at = clock.time()
        self.evicted = False
        # Nearly all traffic is data on a link that has carried some. Only a link's first message in each
        # direction is decoded or encoded, checked and routed; its head stands for the rest.
        self.heads_in: dict[bytes, tuple[Relay, Address]] = {}
        self.heads_out: dict[tuple[object, ...], tuple[bytes, int]] = {}

    def forward(self, message: Message) -> None:
        data = message.data
        if data is not None and (known := self.heads_out.get(message[:5])) and not self.asp.text_iids:
            self.send(join_data(known[0], data), known[1])
            return
        _, octets, stream = self._sg.send(self.asp, message)
        if data is not None and len(self.heads_out) < MAX_HEADS and (parts := split_data(octets)):
            self.heads_out[message[:5]] = parts[0], stream
        self.send(octets, stream)

    def forget_heads(self) -> None:
        self.heads_in.clear()
        self.heads_out.clear()

    def hold(self, held: bool) -> None:
        self.holds += 1 if held else -1
        self.asp.heard_at = self._clock.time()
        if self.holds:
            self.association.pause_reading()
        else:
            self.association.resume_reading()


def _definitions(settings: SigtranSettings, interfaces: Sequence[Interface]) -> Iterator[AsDefinition]:
    iids = {interface.key: interface.iids for interface in interfaces}
    for server in settings.servers_for(iids):
        members = tuple(iids[key] for key in server.interfaces)
        asp_ids = None if server.asp_ids is None else frozenset(server.asp_ids)
        yield AsDefinition(server.name, members, server.traffic_mode, asp_ids, server.min_active)


def _lasting(settings: SigtranSettings) -> object:
    """What an association is made with, and keeps."""
    return settings.endpoint(1), settings.wire_profile, settings.heartbeat_period, settings.strict_streams


class Backhaul:
    def __init__(
        self,
        settings: SigtranSettings,
        channels: int,
        make_endpoint: Callable[[EndpointSettings], Endpoint],
        clock: Clock,
        tap: Tap,
    ) -> None:
        self.settings = settings
        self.interfaces: Sequence[Interface] = ()
        self.name = settings.protocol.name
        self.sg = SignallingGateway(
            settings.protocol,
            profile=settings.wire_profile,
            t_beat=settings.heartbeat_period,
            strict_streams=settings.strict_streams,
        )
        self.endpoint = make_endpoint(settings.endpoint(streams_wanted(settings.protocol, channels)))
        self.connections: dict[Peer, AspConnection] = {}
        self.refused = Counter[str]()
        """Messages and associations that we turned down, by cause."""
        self.asp_changes = Counter[str]()
        """By the state entered."""
        self._interface_of: dict[InterfaceId, Interface] = {}
        self._clock, self._tap = clock, tap
        self._timer = Timer(clock, self._expire)
        self._closed = False

    def suits(self, settings: SigtranSettings) -> bool:
        """Whether `serve` can take these settings, with the associations left up."""
        return _lasting(settings) == _lasting(self.settings)

    def serve(self, settings: SigtranSettings, interfaces: Sequence[Interface]) -> None:
        self.settings, self.interfaces = settings, interfaces
        self._interface_of = {iid: interface for interface in interfaces for iid in interface.iids}
        self.sg.t_r, self.sg.require_asp_id = settings.t_r, settings.require_asp_id
        self._carry_out(self.sg.define(_definitions(settings, interfaces), self._clock.time()))
        for connection in self.connections.values():
            if not settings.allows(connection.association.peer[0]):
                connection.association.abort("its address is no longer in allowed_addresses")

    def start(self) -> None:
        self.endpoint.start(self._on_association)
        log.info("%s: %s, profile %s", self.name, self.endpoint.description, self.settings.profile)

    def close(self) -> None:
        self._closed = True
        self._timer.cancel()
        self.endpoint.close()

    def block(self, asp_id: int | None) -> None:
        self._carry_out(self.sg.block(asp_id, self._clock.time()))

    def unblock(self, asp_id: int | None) -> None:
        self.sg.blocked.discard(asp_id)

    def _admit(self, association: Association) -> bool:
        if not self.settings.allows(association.peer[0]):
            cause, why = "allowed_addresses", "it is not in allowed_addresses"
        else:
            present = [connection for connection in self.connections.values() if not connection.evicted]
            if len(present) < self.settings.max_associations:
                return True
            if idler := next((connection for connection in present if not connection.asp.up), None):
                idler.evicted = True  # or silent peers could keep the MGC out
                idler.association.abort("its ASP was down, and another needed its place")
                return True
            cause, why = "max_associations", f"max_associations is {self.settings.max_associations}"
        self.refused[cause] += 1
        log.warning("%s: association from %s refused: %s", self.name, association.peer[0], why)
        association.abort(why)
        return False

    def _on_association(self, association: Association) -> None:
        if not self._admit(association):
            return
        connection = AspConnection(association, self.sg, self._clock, self._tap)
        self.connections[connection.asp] = connection
        association.on_message = lambda octets, stream: self._on_message(connection, octets, stream)
        association.on_close = lambda cause: self._on_close(connection.asp, cause)
        association.on_drain = lambda: self._on_drain(connection)
        log.info("%s %s: association up", self.name, connection.asp)
        self._timer.wake_by(self._clock.time() + _STALL_CHECK)

    def _on_message(self, connection: AspConnection, octets: bytes, stream: int) -> None:
        if self._tap:
            connection.received(octets, stream)
        asp, now = connection.asp, self._clock.time()
        if (parts := split_data(octets)) and (known := connection.heads_in.get(parts[0])):
            asp.heard_at, asp.text_iids = now, False
            try:
                known[0].send_data(connection, known[1], parts[1])
                return
            except (AddressError, TooLongError):
                pass  # nothing was sent, and the long way answers it
        self._carry_out(self.sg.receive(asp, octets, stream, now))

    def _expire(self, now: float) -> None:
        for connection in self.connections.values():
            if connection.holds:  # its silence is our doing
                connection.asp.heard_at = now
            if not connection.association.congested:
                connection.drained_at = now
            elif now - connection.drained_at >= STALL_TIMEOUT:
                connection.association.abort(f"it has read next to nothing for {STALL_TIMEOUT:g} s")
            self._timer.wake_by(now + _STALL_CHECK)
        self._carry_out(self.sg.expire(now))

    def _on_drain(self, connection: AspConnection) -> None:
        connection.drained_at = self._clock.time()
        for interface in self.interfaces:
            interface.uplink.drain()

    def _on_close(self, asp: RemoteAsp, cause: str) -> None:
        del self.connections[asp]
        if not self._closed:
            log.info("%s %s: association down, %s", self.name, asp, cause)
            self._carry_out(self.sg.disconnect(asp, cause, self._clock.time()))

    def _carry_out(self, events: Sequence[SgEvent]) -> None:
        for event in events:
            if isinstance(event, Received):
                self._on_received(self.connections[event.peer], event.message, event.octets)
            elif isinstance(event, AsChanged):
                self._on_as_changed(event.server, event.state_changed)
            elif isinstance(event, AspChanged):
                self.asp_changes[event.state.value] += 1
                level = logging.WARNING if event.state is AspState.DOWN else logging.INFO
                log.log(level, "%s %s: %s, %s", self.name, event.asp, event.state.value, event.cause)
            else:
                if isinstance(event, Rejected):
                    self.refused[event.code.name.lower() if event.code else "asp_not_active"] += 1
                self.connections[event.peer].carry_out(event, event.peer)
        if len(events) != 1 or not isinstance(events[0], Received):  # traffic starts no timer
            self._timer.wake_by(self.sg.deadline)

    def _on_received(self, connection: AspConnection, message: Message, octets: bytes) -> None:
        if message.type is Type.ERROR:
            connection.log_error(message, connection.asp)
            return
        assert message.iid is not None
        interface = self._interface_of[message.iid]
        try:
            interface.request(connection, message)
        except ProtocolError as error:
            self._carry_out(connection.asp.reject(error, octets, self._clock.time()))
            return
        if (
            message.type is Type.DATA_REQUEST
            and len(connection.heads_in) < MAX_HEADS
            and (parts := split_data(octets))
        ):
            relay = interface.relays[message.iid]
            connection.heads_in[parts[0]] = relay, relay.address(message)

    def _on_as_changed(self, server: ApplicationServer, state_changed: bool) -> None:
        for connection in self.connections.values():
            connection.forget_heads()  # who may speak for what has changed
        pending = server.state is AsState.PENDING
        if state_changed:
            level = logging.WARNING if pending else logging.INFO
            log.log(level, "%s AS %s: %s", self.name, server.definition.name, server.state.value)
        active = [self.connections[asp] for asp in server.active]
        for iids in server.definition.interfaces:
            interface, owner = self._interface_of[iids[0]], server.routes.get(iids)
            abandoned = interface.uplink.served and not (pending or active)  # by T(r), or by a reload
            if abandoned and (held := len(interface.uplink.queue)):
                why = "T(r) ran out" if interface.uplink.pending else "its AS was changed"
                log.warning("%s interface %s: %s, %d messages dropped", self.name, interface.key, why, held)
            interface.uplink.reroute(self.connections[owner] if owner else None, active, pending)
            if abandoned:
                interface.abandoned()
                if self.settings.release_data_links:
                    interface.release_data_links()
