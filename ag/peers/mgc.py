"""An emulated softswitch. It does signalling only: no speech path is switched."""

import functools
import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from ag.events import Tap
from ag.peers.calls import Call
from ag.peers.client import AspClient
from ag.peers.exchange import LocalExchange, Port
from ag.peers.switch import Switch
from ag.peers.trunk import Trunk
from ag.settings import GatewaySettings
from ag.settings.numbering import Block, Kind
from ag.settings.sigtran import AsSettings, SigtranSettings
from ag.sigtran import AspState, Message, Protocol, TrafficMode, Type, v5_iid
from ag.sigtran.asp import Asp
from ag.sigtran.messages import InterfaceId
from ag.sigtran.peer import streams_wanted
from ag.transport import Endpoint, EndpointSettings
from e1line import Clock
from e1line.line import ignore

log = logging.getLogger(__name__)

Iids = Mapping[int | str, Sequence[InterfaceId]]
"""The identifiers of each interface, by what an AS table calls it."""


def _identity(servers: Sequence[AsSettings], required: bool, standby: bool) -> int | None:
    """Where the gateway wants an identifier, the first that it lists; a standby takes the last."""
    listed = next((server.asp_ids for server in servers if server.asp_ids), (1, 2) if required else None)
    return listed[-1 if standby else 0] if listed else None


def _activations(servers: Sequence[AsSettings], iids: Iids) -> list[tuple[TrafficMode, list[InterfaceId]]]:
    """One ASP Active that names nothing, unless the ASes differ in mode."""
    modes = {server.traffic_mode for server in servers} or {TrafficMode.OVERRIDE}
    if len(modes) == 1:
        return [(modes.pop(), [])]
    groups = defaultdict[tuple[TrafficMode, type], list[InterfaceId]](list)
    for server in servers:
        for iid in (iid for key in server.interfaces for iid in iids[key]):
            groups[server.traffic_mode, type(iid)].append(iid)
    return [(mode, named) for (mode, _), named in groups.items()]


class Mgc:
    """Serves the interfaces of a gateway file whose ASes admit it.

    `make_endpoint` gets the gateway's end of each association, and makes ours.
    """

    def __init__(
        self,
        settings: GatewaySettings,
        clock: Clock,
        make_endpoint: Callable[[EndpointSettings], Endpoint],
        *,
        asp_id: int | None = None,
        standby: bool = False,
        tap: Tap | None = None,
    ) -> None:
        self.plan = settings.numbering()
        self.switch = Switch(self.plan, self._dial, clock)
        self.on_call: Callable[[Call], None] = ignore
        """Sees each incoming call before it is routed."""
        self.on_message: Callable[[Protocol, Message], None] = ignore
        self.clients: dict[Protocol, AspClient] = {}
        self.trunks: dict[int | str, Trunk] = {}
        self.exchanges: dict[int | str, LocalExchange] = {}
        self._exchange_of_link: dict[int, LocalExchange] = {}

        def connect(side: SigtranSettings, iids: Iids, channels: int) -> tuple[AspClient, set[int | str]]:
            servers, ours = side.servers_for(iids), []
            own_id = _identity(servers, side.require_asp_id, standby) if asp_id is None else asp_id
            for server in servers:
                if server.asp_ids is None or own_id in server.asp_ids:
                    ours.append(server)
                else:
                    log.warning(
                        "%s AS %s does not admit ASP %s, so it is not served; run an MGC with --asp-id %s",
                        *(side.protocol.name, server.name, own_id, server.asp_ids[0]),
                    )
            (mode, named), *also = _activations(ours, iids)
            asp = Asp(
                side.protocol,
                profile=side.wire_profile,
                asp_id=own_id,
                mode=mode,
                iids=named,
                also=also,
                standby=standby,
                t_beat=side.heartbeat_period,
            )
            endpoint = make_endpoint(side.endpoint(streams_wanted(side.protocol, channels)))
            client = self.clients[side.protocol] = AspClient(asp, endpoint, clock, tap)
            client.on_message = functools.partial(self._receive, side.protocol)
            client.on_state = functools.partial(self._on_state, side.protocol)
            return client, {key for server in ours for key in server.interfaces}

        if settings.iua and settings.isdn:
            iids: Iids = {access.interface_id: [access.interface_id] for access in settings.isdn}
            client, ours = connect(settings.iua, iids, len(settings.isdn))
            for access in (a for a in settings.isdn if a.interface_id in ours):
                trunk = self.trunks[access.interface_id] = Trunk(access, client.send, clock)
                trunk.on_call = lambda call: self._take(call, call.calling)
        if settings.v5ua and settings.v5:
            channels = sum(len(link.c_channels) for v5 in settings.v5 for link in v5.links)
            iids = {
                v5.name: [v5_iid(link.link_id, ts) for link in v5.links for ts in (0, *link.c_channels)]
                for v5 in settings.v5
            }
            client, ours = connect(settings.v5ua, iids, channels)
            for v5 in (v5 for v5 in settings.v5 if v5.name in ours):
                exchange = self.exchanges[v5.name] = LocalExchange(v5, client, clock)
                exchange.on_call = functools.partial(self._take_from_port, v5.name)
                self._exchange_of_link |= {link.link_id: exchange for link in v5.links}

    @property
    def active(self) -> bool:
        return all(client.asp.state is AspState.ACTIVE for client in self.clients.values())

    @property
    def ready(self) -> bool:
        """Active, with every interface in service."""
        return self.active and all(interface.ready for interface in self._interfaces())

    def start(self) -> None:
        for client in self.clients.values():
            client.start()

    def close(self, *, abort: bool = False) -> None:
        """With `abort`, go as a crashed process goes."""
        for client in self.clients.values():
            client.on_message, client.on_state = ignore, ignore
            if abort:
                client.abort()
            client.close()
        for interface in self._interfaces():
            interface.stop()
        for interface in self._interfaces():
            interface.close()

    def dial(self, number: str, calling: str = "9000") -> Call:
        """Call a PRI or a V5 port from the MGC itself."""
        block = self.plan.find(number)
        call = self._dial(block, number, calling, ()) if block and len(number) >= block.length else None
        if call is None:
            raise ValueError(
                f"{number!r} is no port or access; the plan has {', '.join(map(str, self.plan.blocks))}"
            )
        return call

    def leftovers(self) -> list[str]:
        """Every port, bearer and call reference that is not idle."""
        return [leftover for interface in self._interfaces() for leftover in interface.leftovers()]

    def _interfaces(self, protocol: Protocol | None = None) -> list[Trunk | LocalExchange]:
        trunks = self.trunks.values() if protocol is not Protocol.V5UA else ()
        return [*trunks, *(self.exchanges.values() if protocol is not Protocol.IUA else ())]

    def _on_state(self, protocol: Protocol, state: AspState) -> None:
        for interface in self._interfaces(protocol):
            (interface.start if state is AspState.ACTIVE else interface.stop)()

    def _receive(self, protocol: Protocol, message: Message) -> None:
        self.on_message(protocol, message)
        if protocol is Protocol.IUA:
            if message.iid in self.trunks:
                self.trunks[message.iid].receive(message)
        elif message.type is Type.ERROR:
            for exchange in self.exchanges.values():
                exchange.receive(message)
        elif isinstance(message.iid, int) and message.iid >> 5 in self._exchange_of_link:
            self._exchange_of_link[message.iid >> 5].receive(message)

    def _take_from_port(self, interface: str, port: Port, call: Call) -> None:
        kind = Kind.ISDN_PORT if port.is_isdn else Kind.PSTN_PORT
        self._take(call, self.plan.number(kind, interface, port.number))

    def _take(self, call: Call, calling: str) -> None:
        call.calling = calling
        self.on_call(call)
        self.switch.take(call, calling)

    def _dial(self, block: Block, called: str, calling: str, elements: Sequence[bytes]) -> Call | None:
        if block.kind is Kind.PRI:
            trunk = self.trunks.get(block.interface)
            return trunk.dial(called, calling, elements=elements) if trunk else None
        exchange, digits = self.exchanges.get(block.interface), called[len(block.prefix) :] or "0"
        if (
            exchange is None
            or len(called) > block.length
            or not digits.isdecimal()
            or int(digits) >= block.ports
        ):
            return None
        port = exchange.port(int(digits)) if block.kind is Kind.PSTN_PORT else exchange.isdn_port(int(digits))
        return port.dial(called, calling, elements=elements)
