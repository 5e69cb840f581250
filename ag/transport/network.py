"""Listening and connecting on a real network."""

import asyncio
import contextlib
import errno
import logging
import os
import socket
import struct
from abc import abstractmethod
from collections.abc import Callable, Iterator

from ag.transport.association import EndpointSettings, TransportError
from ag.transport.base import (
    CONNECT_TIMEOUT,
    BaseAssociation,
    BaseEndpoint,
    Redial,
    format_addresses,
    reason,
)

log = logging.getLogger(__name__)

MAX_ASSOCIATIONS = 512  # on one listening endpoint
BACKLOG = 128
ACCEPT_PAUSE = 0.5

REMEDIES = {
    errno.EADDRINUSE: "stop the program that has the port, or choose another",
    errno.EADDRNOTAVAIL: "use an address of this host (`ip address` lists them)",
    errno.EACCES: "use a port above 1023, or grant CAP_NET_BIND_SERVICE",
    errno.EAFNOSUPPORT: "enable IPv6, or use an IPv4 address",
    errno.EMFILE: "raise the limit on open files (`ulimit -n`)",
}


LINGER_ZERO = struct.pack("ii", 1, 0)  # as SO_LINGER, makes closing an abort


class NetworkEndpoint(BaseEndpoint):
    def __init__(self, kind: str, settings: EndpointSettings, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__()
        self._kind = kind
        self._settings = settings
        self._loop = loop
        self._dialling: asyncio.Task[None] | None = None
        self._warned: set[str] = set()
        self.addresses = settings.listen or settings.connect

    @property
    def description(self) -> str:  # type: ignore[override]
        role = "listening on" if self._settings.listen else "connecting to"
        return f"{self._kind}, {role} {format_addresses(self.addresses)}"

    @abstractmethod
    def _listen(self) -> None:
        """Sets `addresses`. Raises `OSError`, leaving nothing open."""

    @abstractmethod
    async def _connect(self) -> BaseAssociation:
        """One try. Raises `OSError`; leaves nothing open if it does, or is cancelled."""

    def _open(self) -> None:
        if self._settings.connect:
            self._redial = Redial(self._loop.call_later, self._dial, format_addresses(self.addresses))
            self._dial()
            return
        try:
            self._listen()
        except OSError as error:
            remedy = REMEDIES.get(error.errno or 0, "check the host name or address")
            where = format_addresses(self._settings.listen)
            raise TransportError(
                f"cannot listen on {where} ({self._kind}): {reason(error)}; {remedy}"
            ) from error

    def _dial(self) -> None:
        self._dialling = self._loop.create_task(self._try_once())

    async def _try_once(self) -> None:
        assert self._redial
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                association = await self._connect()
        except OSError as error:
            self._redial.failed(_why(error))
        else:
            self._dialling = None
            self._adopt(association)

    def _stop(self) -> None:
        if self._dialling:
            self._dialling.cancel()

    async def wait_closed(self) -> None:
        if self._dialling:
            await asyncio.wait([self._dialling])
        await super().wait_closed()

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s: %s", self.description, text)

    def _has_room(self) -> bool:
        if len(self._associations) < MAX_ASSOCIATIONS:
            return True
        self._warn_once(f"refusing peers beyond the limit of {MAX_ASSOCIATIONS} associations")
        return False


def _why(error: OSError) -> str:
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)  # asyncio replaces the text with a vaguer one
    return reason(error) or f"no answer within {CONNECT_TIMEOUT:g} s"


class SocketEndpoint(NetworkEndpoint):
    """An endpoint on the kernel's own connections: TCP, or one-to-one SCTP."""

    _listener: socket.socket | None = None

    @abstractmethod
    def _bind(self) -> socket.socket:
        """A socket bound to the addresses to listen on."""

    @abstractmethod
    def _wrap(self, sock: socket.socket) -> BaseAssociation: ...

    def _listen(self) -> None:
        with closed_on_error(self._bind()) as sock:
            sock.listen(BACKLOG)
            sock.setblocking(False)
        self.addresses = tuple((host, sock.getsockname()[1]) for host, _ in self._settings.listen)
        self._listener = sock
        self._watch_listener()

    def _watch_listener(self) -> None:
        if self._listener:
            self._loop.add_reader(self._listener, self._accept, self._listener)

    def _accept(self, listener: socket.socket) -> None:
        try:
            sock, _ = listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:
            # The listener stays readable, so trying again at once would spin.
            remedy = REMEDIES.get(error.errno or 0, "will keep trying")
            self._warn_once(f"cannot accept a peer: {reason(error)}; {remedy}")
            self._loop.remove_reader(listener)
            self._loop.call_later(ACCEPT_PAUSE, self._watch_listener)
            return
        if not self._has_room():
            sock.close()
            return
        try:
            sock.setblocking(False)
            association = self._wrap(sock)
        except OSError as error:
            log.debug("%s: a peer left before it was accepted: %s", self.description, reason(error))
            sock.close()
        else:
            self._adopt(association)

    def _stop(self) -> None:
        super()._stop()
        if self._listener:
            self._loop.remove_reader(self._listener)
            self._listener.close()
            self._listener = None


@contextlib.contextmanager
def closed_on_error(sock: socket.socket) -> Iterator[socket.socket]:
    try:
        yield sock
    except BaseException:
        sock.close()
        raise


class Watch:
    """One socket's registration with the loop."""

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        sock: socket.socket,
        readable: Callable[[], None],
        writable: Callable[[], None],
    ) -> None:
        self._loop = loop
        self._sock = sock
        self._readable = readable
        self._writable = writable
        self._reading = self._writing = False

    def read(self, wanted: bool) -> None:
        if wanted and not self._reading:
            self._loop.add_reader(self._sock, self._readable)
        elif self._reading and not wanted:
            self._loop.remove_reader(self._sock)
        self._reading = wanted

    def write(self, wanted: bool) -> None:
        if wanted and not self._writing:
            self._loop.add_writer(self._sock, self._writable)
        elif self._writing and not wanted:
            self._loop.remove_writer(self._sock)
        self._writing = wanted

    def close(self, abort: bool) -> None:
        self.read(False)
        self.write(False)
        if abort:
            self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, LINGER_ZERO)
        self._sock.close()
