"""User-space SCTP endpoints: libusrsctp's sockets joined to a carrier and to the loop."""

import asyncio

from ag.transport.association import Address, EndpointSettings
from ag.transport.base import BaseAssociation, look_up, reason, resolve
from ag.transport.carrier import Carrier, Route
from ag.transport.network import NetworkEndpoint
from ag.transport.sctp import Channel, Received, SctpAssociation
from ag.transport.usrsctp import UserSocket, stack

TICK = 0.02  # the resolution of SCTP's timers
MAX_STRANGERS = 256  # senders with no association that a listener remembers
COOKIE_ECHO = 10


class _UserChannel(Channel):
    def __init__(
        self, endpoint: "UserEndpoint", sock: UserSocket, path: "_Path", local: Address, peer: Address
    ) -> None:
        self.local, self.peer = local, peer
        self.path = path
        self.error: OSError | None = None
        self._endpoint = endpoint
        self._sock = sock
        self._ppid = endpoint._settings.ppid
        self._reading = self._writing = self._scheduled = False

    def send(self, message: bytes, stream: int) -> None:
        self._sock.send(message, stream, self._ppid)

    def receive(self) -> Received:
        if self.error:
            raise self.error
        received = self._sock.receive()
        self.wake()  # there may be more than this turn takes
        return received

    def received_ppid(self) -> int:
        return self._sock.received_ppid()

    def want_read(self, wanted: bool) -> None:
        self._reading = wanted
        if wanted:
            self.wake()

    def want_write(self, wanted: bool) -> None:
        self._writing = wanted

    def shut_down(self) -> None:
        self._sock.shut_down()

    def close(self, abort: bool) -> None:
        self._reading = self._writing = False
        self._sock.close()
        self._endpoint._forget(self)

    def wake(self) -> None:
        """Something may have changed."""
        if not self._scheduled:
            self._scheduled = True
            self._endpoint._loop.call_soon(self._poll)

    def _poll(self) -> None:
        self._scheduled = False
        if self._reading and (self.error or self._sock.readable()):
            self.on_readable()
        if self._writing:
            self.on_writable()


class _Path:
    """The way to one sender. Each has its own listening socket, so endpoints never share a port space."""

    def __init__(self, carrier: Carrier, route: Route | None) -> None:
        self.route = route
        self.number = stack().add_path(lambda packet: carrier.send(packet, route))
        self.listener: UserSocket | None = None
        self.channels: dict[_UserChannel, bytes] = {}  # with the ports and tag of their packets

    def stop_listening(self) -> None:
        if self.listener:
            self.listener.close()
            self.listener = None

    def close(self) -> None:
        self.stop_listening()
        stack().remove_path(self.number)


class UserEndpoint(NetworkEndpoint):
    def __init__(self, settings: EndpointSettings, loop: asyncio.AbstractEventLoop, raw: bool) -> None:
        udp = f"UDP port {settings.udp_port}" if settings.udp_port else "UDP"
        carried = "raw IP (plain SCTP on the wire)" if raw else f"{udp} (RFC 6951)"
        super().__init__(f"user-space SCTP over {carried}", settings, loop)
        self._raw = raw
        self._carrier: Carrier | None = None
        self._paths: dict[Route | None, _Path] = {}  # those with channels
        self._strangers: dict[Route, _Path] = {}  # the others, oldest first
        self._by_tag: dict[bytes, _Path] = {}
        self._ticker: asyncio.TimerHandle | None = None

    def _listen(self) -> None:
        address = self._settings.listen[0]
        carrier = Carrier(self._raw, *resolve(address)[0], self._settings.udp_port, listen=True)
        self.addresses = ((address[0], carrier.port),)
        self._carry(carrier)

    async def _connect(self) -> BaseAssociation:
        family, where = (await look_up(self._settings.connect[0]))[0]
        carrier = Carrier(self._raw, family, where, self._settings.udp_port, listen=False)
        path = _Path(carrier, None)
        stack().run_timers()
        try:
            sock = UserSocket.open(path.number, carrier.port, self._settings, where[1])
        except OSError:
            path.close()
            carrier.close()
            raise
        self._carry(carrier)
        channel = _UserChannel(self, sock, path, carrier.local(Route(where)), where[:2])
        self._remember(channel, b"")
        streams = await channel.established()
        channel.error = None
        return SctpAssociation(channel, streams, self._loop, self._adopt)

    def _stop(self) -> None:
        super()._stop()
        for path in self._paths.values():
            path.stop_listening()
        while self._strangers:
            self._strangers.popitem()[1].close()
        if not self._paths:
            self._drop_carrier()

    def _carry(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self._loop.add_reader(carrier.sock, self._read, carrier)

    def _drop_carrier(self) -> None:
        if self._carrier:
            self._loop.remove_reader(self._carrier.sock)
            self._carrier.close()
            self._carrier = None

    def _remember(self, channel: _UserChannel, tag: bytes) -> None:
        path = self._by_tag[tag] = self._paths[channel.path.route] = channel.path
        path.channels[channel] = tag
        if not self._ticker:
            self._ticker = self._loop.call_later(TICK, self._tick)

    def _forget(self, channel: _UserChannel) -> None:
        path = channel.path
        self._by_tag.pop(path.channels.pop(channel), None)
        if path.channels:
            return
        del self._paths[path.route]
        if path.route and not self._closed:
            self._add_stranger(path.route, path)  # its next handshake may be under way
        else:
            path.close()
        if not self._paths:
            if self._ticker:
                self._ticker.cancel()
                self._ticker = None
            if self._closed or self._settings.connect:
                self._drop_carrier()

    def _tick(self) -> None:
        self._ticker = self._loop.call_later(TICK, self._tick)
        stack().run_timers()
        for path in self._paths.values():
            for channel in path.channels:
                channel.wake()

    def _read(self, carrier: Carrier) -> None:
        stack().run_timers()
        try:
            for packet, route in carrier.receive():
                if path := self._path_for(carrier, packet, route):
                    stack().input(path.number, packet)
                    if packet[12] == COOKIE_ECHO:
                        self._accept(carrier, path, packet)
                    for channel in path.channels:
                        channel.wake()
                if not self._carrier:  # closed from `on_association`
                    return
        except OSError as error:
            if self._settings.listen:
                self._warn_once(f"cannot take a peer: {reason(error)}")
            elif not self._associations:  # ICMP may end a handshake; after that, heartbeats judge
                for channel in self._paths[None].channels:
                    channel.error = error
                    channel.wake()

    def _path_for(self, carrier: Carrier, packet: bytes, route: Route) -> _Path | None:
        if self._settings.connect:
            return self._paths[None]
        # The tag finds a multihomed peer's other addresses, which as strangers would get an ABORT.
        path = self._paths.get(route) or self._by_tag.get(packet[:8]) or self._strangers.get(route)
        if path or self._closed:
            return path
        path = _Path(carrier, route)
        try:
            path.listener = UserSocket.open(path.number, carrier.port, self._settings, None)
        except OSError:
            path.close()
            raise
        self._add_stranger(route, path)
        return path

    def _add_stranger(self, route: Route, path: _Path) -> None:
        self._strangers[route] = path
        if len(self._strangers) > MAX_STRANGERS:
            self._strangers.pop(next(iter(self._strangers))).close()

    def _accept(self, carrier: Carrier, path: _Path, packet: bytes) -> None:
        if not path.listener or not path.route or not (sock := path.listener.accept()):
            return
        try:
            streams = sock.streams() if self._has_room() else 0
        except OSError:  # the packet that set it up also ended it
            streams = 0
        if not streams:
            sock.close()
            return
        peer = (path.route.peer[0], int.from_bytes(packet[:2]))
        channel = _UserChannel(self, sock, path, carrier.local(path.route), peer)
        self._strangers.pop(path.route, None)
        self._remember(channel, packet[:8])
        self._adopt(SctpAssociation(channel, streams, self._loop, self._adopt))
