"""Message-level testers: a bare ASP towards a gateway, and a bare SG towards an MGC.

They live in the test's thread, and do nothing unasked beyond what their docstrings say.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pytest

from ag.bench.far_link import FarLink
from ag.runtime.connection import Connection
from ag.settings.sigtran import SigtranSettings
from ag.sigtran import Codec, DecodeError, LinkStatus, Message, Protocol, Status, Type, v5_iid
from ag.sigtran.codec import heartbeat_ack
from ag.sigtran.messages import InterfaceId
from ag.sigtran.peer import Peer, streams_wanted
from ag.transport import Association, Endpoint, EndpointSettings

if TYPE_CHECKING:
    from ag.bench.bench import Bench

MAX_HEARD = 100_000
"""Messages that one tester keeps. More fail the test."""

Types = Type | Collection[Type]

_REPLIES = {
    Type.ASP_UP: (Type.ASP_UP_ACK, Status.AS_INACTIVE),
    Type.ASP_ACTIVE: (Type.ASP_ACTIVE_ACK, Status.AS_ACTIVE),
    Type.ASP_INACTIVE: (Type.ASP_INACTIVE_ACK, Status.AS_PENDING),
    Type.ASP_DOWN: (Type.ASP_DOWN_ACK, None),
}


@dataclass(frozen=True)
class Heard:
    """A message as it came. It has the fields of its `Message` too."""

    number: int
    time: float
    stream: int
    ppid: int | None
    """The SCTP payload protocol identifier; None on TCP."""
    octets: bytes
    message: Message | None
    """None if it is malformed."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.message, name) if self.message or name not in Message._fields else None

    @property
    def parameters(self) -> list[tuple[int, bytes]]:
        """Tags and values, read apart from the codec. Fails on any breach of RFC 4233 3.1.4 or 3.1.5."""
        raw, at, found = self.octets, 8, []
        whole = int.from_bytes(raw[4:8]) == len(raw) and len(raw) % 4 == 0
        while whole and at < len(raw):
            end = at + int.from_bytes(raw[at + 2 : at + 4])
            whole = at + 4 <= end <= len(raw) and not any(raw[end : end + -end % 4])
            found.append((int.from_bytes(raw[at : at + 2]), raw[at + 4 : end]))
            at = end + -end % 4
        if not whole:
            raise AssertionError(f"a wrong length or wrong padding in {raw.hex(' ', -4)}")
        return found


class Tester:
    """Answers Heartbeat, unless that is in `withheld`."""

    def __init__(self, bench: "Bench", protocol: Protocol, *, gateway: bool) -> None:
        iua, settings = protocol is Protocol.IUA, bench.settings
        bench.need("pri" if iua else "v5")
        side = settings.iua if iua else settings.v5ua
        assert side is not None
        self.protocol = protocol
        self.settings: SigtranSettings = side
        self.channels: list[InterfaceId] = (
            [access.interface_id for access in settings.isdn]
            if iua
            else [v5_iid(k.link_id, ts) for v5 in settings.v5 for k in v5.links for ts in k.c_channels]
        )
        """The identifier of every D-channel or C-channel."""
        self.heard: list[Heard] = []
        self.withheld: set[Type] = set()
        """Requests that get no answer."""
        self.layer3: Callable[[Heard], None] | None = None
        """Called on the loop with each Data Indication, which it may answer."""
        self._bench, self._gateway = bench, gateway
        self._codec = Codec(protocol, side.wire_profile)
        self._fresh: list[Heard] = []
        self._connection: Connection | None = None
        self._barriers = 0

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def streams(self) -> int:
        """How many we may send on."""
        return self._connection.association.streams if self._connection else 0

    def encode(self, kind: Type, link: FarLink | None = None, **fields: Any) -> bytes:
        return self._codec.encode(Message(kind, **(link.header if link else {}) | fields))

    def send(self, kind: Type, link: FarLink | None = None, **fields: Any) -> bytes:
        """On the stream that the RFC recommends. Returns the octets."""
        message = Message(kind, **(link.header if link else {}) | fields)
        octets = self._codec.encode(message)
        self._bench.call(lambda: self.send_raw(octets, self._peer.stream_for(message)))
        return octets

    def send_raw(self, octets: bytes, stream: int = 0) -> None:
        def send() -> None:
            if self._connection is None:
                self._bench.fail(f"the {self.protocol.name} association is down")
            self._connection.send(octets, stream)

        self._bench.call(send)

    def poll(
        self, kinds: Types, link: FarLink | None = None, *, within: float | None = None, **fields: Any
    ) -> Heard | None:
        """Take the first such message that is not yet taken, or give None if none comes."""
        kinds = [kinds] if isinstance(kinds, Type) else kinds
        fields = (link.key if link else {}) | fields
        found: list[Heard] = []

        def take() -> bool:
            for heard in () if found else self._fresh:
                if (m := heard.message) and m.type in kinds and m == m._replace(**fields):
                    self._fresh.remove(heard)
                    found.append(heard)
                    break
            return bool(found)

        self._bench.pump.wait(take, self._bench.patience if within is None else within)
        return found[0] if found else None

    def expect(
        self, kinds: Types, link: FarLink | None = None, *, within: float | None = None, **fields: Any
    ) -> Heard:
        __tracebackhide__ = True
        within = self._bench.patience if within is None else within
        names = " or ".join(kind.name for kind in ([kinds] if isinstance(kinds, Type) else kinds))
        return self.poll(kinds, link, within=within, **fields) or self._bench.fail(
            f"expected within {within:g} s: {names} {(link.key if link else {}) | fields or ''}"
        )

    def expect_none(self, kinds: Types, link: FarLink | None = None, **fields: Any) -> None:
        """Neither so far, nor in a fiftieth of the bench's patience."""
        __tracebackhide__ = True
        if heard := self.poll(kinds, link, within=self._bench.patience / 50, **fields):
            self._bench.fail(f"did not expect {heard.type.name}: {heard.octets.hex(' ', -4)}")

    def sync(self) -> None:
        """A Heartbeat there and back, so that the peer has most likely read all that went before."""
        self._barriers += 1
        data = b"sync" + self._barriers.to_bytes(4)
        self.send(Type.HEARTBEAT, heartbeat_data=data)
        self.poll(Type.HEARTBEAT_ACK, heartbeat_data=data)

    def forget(self) -> None:
        """Waits see only what comes from now on."""
        self._bench.call(self._fresh.clear)

    def abort(self) -> None:
        self._bench.call(lambda: self._connection and self._connection.association.abort())

    def _endpoint_settings(self) -> EndpointSettings:
        return self.settings.endpoint(streams_wanted(self.protocol, len(self.channels)))

    def _start(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._bench.on_close(endpoint.close)
        endpoint.start(self._on_association)

    def _on_association(self, association: Association) -> None:
        if self._connection is not None:
            association.abort("this tester already has an association")
            return
        tap = self._bench.tap_for("gateway" if self._gateway else "mgc")
        clock, streams = self._bench.pump.clock, association.streams
        self._peer = Peer(
            self._codec, "", expected=(), streams=streams, t_beat=0, strict_streams=False, now=0
        )
        self._connection = Connection(association, self.protocol, clock, tap, gateway=self._gateway)
        association.on_message, association.on_close = self._on_octets, self._on_close

    def _on_close(self, _: str) -> None:
        self._connection = None

    def _on_octets(self, octets: bytes, stream: int) -> None:
        assert self._connection is not None
        self._connection.received(octets, stream)
        if len(self.heard) >= MAX_HEARD:
            raise AssertionError(f"the peer has sent over {MAX_HEARD} messages in one test")
        try:
            message = self._codec.decode(octets)
        except DecodeError:
            message = None
        ppid = self._connection.association.received_ppid
        heard = Heard(len(self.heard), self._bench.now, stream, ppid, octets, message)
        self.heard.append(heard)
        if message and self._concerns_us(message):
            self._fresh.append(heard)
        if message and message.type not in self.withheld:
            self._answer(heard)

    def _concerns_us(self, message: Message) -> bool:
        return True

    def _answer(self, heard: Heard) -> None:
        if heard.type is Type.HEARTBEAT:
            self.send_raw(heartbeat_ack(heard.octets))
        elif heard.type is Type.DATA_INDICATION and self.layer3:
            self.layer3(heard)


class BareAsp(Tester):
    """Connected and down. It serves the AS of the first interface, and waits skip Notify about others."""

    def __init__(self, bench: "Bench", protocol: Protocol, number: int) -> None:
        super().__init__(bench, protocol, gateway=False)
        bench.need("emulated.mgc")
        side, iua = self.settings, protocol is Protocol.IUA
        key = bench.settings.isdn[0].interface_id if iua else bench.settings.v5[0].name
        server = next(server for server in side.servers_for([key]) if key in server.interfaces)
        self.mode, self.iid, listed = server.traffic_mode, self.channels[0], server.asp_ids
        if listed and number >= len(listed):
            pytest.skip(f"the AS admits only {len(listed)} ASPs")
        if number >= side.max_associations:
            pytest.skip(f"the gateway has max_associations = {side.max_associations}")
        if number and side.connect:
            pytest.skip("a gateway that connects has one ASP")
        self.asp_id = listed[number] if listed else number + 1
        self._named = (self.iid,) if side.servers else ()
        self._reported: set[int] = set()
        bench.ensure_gateway()
        bench.call(lambda: self._start(bench.mgc_endpoint(self._endpoint_settings())))
        bench.wait(lambda: self.connected, f"an {protocol.name} association with the gateway")

    def up(self) -> Heard:
        self.send(Type.ASP_UP, asp_id=self.asp_id)
        return self.expect(Type.ASP_UP_ACK)

    def activate(self) -> Heard:
        self.send(Type.ASP_ACTIVE, traffic_mode=self.mode, iids=self._named)
        return self.expect(Type.ASP_ACTIVE_ACK)

    def deactivate(self) -> Heard:
        self.send(Type.ASP_INACTIVE, iids=self._named)
        return self.expect(Type.ASP_INACTIVE_ACK)

    def down(self) -> Heard:
        self.send(Type.ASP_DOWN)
        return self.expect(Type.ASP_DOWN_ACK)

    def outwait_recovery(self) -> None:
        """A real gateway's AS may be pending from the case before."""
        if self._bench.is_real("gateway"):
            self._bench.sleep(self.settings.t_r + self._bench.patience / 10)

    def serve(self, *links: FarLink) -> None:
        """Go up and active, establish these data links, and forget what has come."""
        __tracebackhide__ = True
        self.up()
        self.activate()
        for link in links:
            self.establish(link)
        self.sync()
        self.forget()

    def report(self, link_id: int) -> None:
        """Start Reporting, and wait until the link is operational."""
        __tracebackhide__ = True
        self._reported.add(link_id)
        self.send(Type.LINK_STATUS_START_REPORTING, iid=v5_iid(link_id))
        self.expect(Type.LINK_STATUS_INDICATION, iid=v5_iid(link_id), link_status=LinkStatus.OPERATIONAL)

    def establish(self, link: FarLink) -> Heard:
        """Repeats the request while it is refused: the gateway may not yet count the line as up."""
        __tracebackhide__ = True
        bench = self._bench
        if link.link_id is not None and link.link_id not in self._reported:
            self.report(link.link_id)
        end = bench.now + bench.patience
        while True:
            self.send(Type.ESTABLISH_REQUEST, link)
            answer = self.expect(
                [Type.ESTABLISH_CONFIRM, Type.RELEASE_INDICATION, Type.RELEASE_CONFIRM], link
            )
            if answer.type is Type.ESTABLISH_CONFIRM:
                return answer
            if bench.now >= end:
                bench.fail(f"the gateway does not establish {link}")
            bench.sleep(bench.patience / 200)

    def abort(self) -> None:
        """For good."""
        super().abort()
        self._bench.call(self._endpoint.close)

    def _concerns_us(self, message: Message) -> bool:
        named = message.iids if message.type is Type.NOTIFY else ()
        return not named or any(self.iid in (i if isinstance(i, range) else [i]) for i in named)


class BareSg(Tester):
    """Acknowledges each ASP management request that is not `withheld`, with the Notify that follows it."""

    def __init__(self, bench: "Bench", protocol: Protocol, withheld: Collection[Type]) -> None:
        super().__init__(bench, protocol, gateway=True)
        bench.need("emulated.gateway")
        self.withheld.update(withheld)
        bench.call(lambda: self._start(bench.gateway_endpoint(self._endpoint_settings())))

    def acknowledge(self, request: Heard) -> None:
        ack, status = _REPLIES[request.type]
        self.send(ack, traffic_mode=request.traffic_mode, iids=request.iids, down_reason=request.down_reason)
        if status:
            self.send(Type.NOTIFY, status=status)

    def await_active(self) -> None:
        __tracebackhide__ = True
        self.expect(Type.ASP_UP, within=3 * self._bench.patience)
        self.expect(Type.ASP_ACTIVE)

    def _answer(self, heard: Heard) -> None:
        super()._answer(heard)
        if heard.type in _REPLIES:
            self.acknowledge(heard)
