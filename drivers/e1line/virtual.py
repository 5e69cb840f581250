"""The `virtual` driver: the bare G.704 bit stream over a TCP connection."""

import asyncio
import logging
import os
import socket
from typing import Any

from e1line.bitline import MAX_LAG, TICK, TICK_OCTETS, BitLine
from e1line.line import LineError
from e1line.sockets import Backoff, hung_up

log = logging.getLogger(__name__)

SILENCE = 1.0
"""Seconds without input that count as loss of signal."""
_LONGEST_WAKE = 10  # ticks of silence that one wake-up can add: the rest was our own stall
_READ_AHEAD = 8  # times real time at which input is read at most; TCP holds the rest
_MAX_UNSENT = MAX_LAG * TICK_OCTETS
_SEND_BUFFER = 65536
_CONNECT_TIMEOUT = 3.0


class VirtualLine(BitLine):
    """Give either `listen` or `connect`. The socket is served on the tick, which bounds its cost."""

    def __init__(
        self,
        name: str,
        loop: asyncio.AbstractEventLoop,
        *,
        listen: tuple[str, int] | None = None,
        connect: tuple[str, int] | None = None,
        crc4: bool = True,
    ) -> None:
        super().__init__(name, loop, crc4=crc4)
        address = listen or connect
        if not address or (listen and connect):
            raise LineError(f"line {name!r} needs one address; give either listen or connect")
        if not (0 if listen else 1) <= address[1] <= 65535:
            raise LineError(f"line {name!r} cannot use port {address[1]}; choose from 1 to 65535")
        self.address: tuple[str, int] = address
        """Where it connects to or, once started, is bound."""
        self._listens = listen is not None
        self._loop = loop
        self._listener: socket.socket | None = None
        self._socket: socket.socket | None = None
        self._caller: asyncio.Task[None] | None = None
        self._backoff = Backoff()
        self._unsent = bytearray()
        self._silent_ticks = 0
        self._connected_at = 0.0
        self._last_warning = ""

    def start(self) -> None:
        if not self._may_start():
            return
        if self._listens:
            self._listener = self._listen()
            self.address = self._listener.getsockname()[:2]
        else:
            self._caller = self._loop.create_task(self._call(0.0))
        super().start()

    def close(self) -> None:
        super().close()
        if self._caller:
            self._caller.cancel()
        for sock in (self._listener, self._socket):
            if sock:
                sock.close()
        self._caller = self._listener = self._socket = None

    def _listen(self) -> socket.socket:
        host, port = self.address
        try:
            found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
            family, _, _, _, address = min(found, key=lambda entry: entry[0])  # IPv4, if a name has both
            listener = socket.create_server(address, family=family)  # sets SO_REUSEADDR
        except (OSError, UnicodeError) as error:
            raise LineError(
                f"line {self.name!r} cannot listen on {host!r} port {port}: {error}; "
                "choose an address of this machine and a free port, or stop the program that has it"
            ) from error
        listener.setblocking(False)
        return listener

    async def _call(self, delay: float) -> None:
        host, port = self.address
        while True:
            await asyncio.sleep(delay)
            try:
                found = await self._loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError) as error:
                found, cause = [], str(error)
            for family, _, _, _, address in found:
                try:
                    self._attach(await self._dial(family, address), address)
                    return
                except OSError as error:
                    cause = os.strerror(error.errno) if error.errno else "no answer"
            self._warn(f"cannot connect to {host!r} port {port}, and keeps trying: {cause}")
            delay = self._backoff.next()

    async def _dial(self, family: int, address: Any) -> socket.socket:
        sock = socket.socket(family, socket.SOCK_STREAM)
        try:
            sock.setblocking(False)
            async with asyncio.timeout(_CONNECT_TIMEOUT):
                await self._loop.sock_connect(sock, address)
            if sock.getsockname() == sock.getpeername():  # TCP can connect an unused local port to itself
                raise ConnectionRefusedError("nothing listens there")
        except BaseException:
            sock.close()
            raise
        return sock

    def _accept(self, listener: socket.socket) -> None:
        if self._socket and hung_up(self._socket):
            return  # the next caller waits until the last one's input is read
        try:
            sock, peer = listener.accept()
        except BlockingIOError:
            return
        except OSError as error:
            self._warn(f"cannot take a call: {error}")
            return
        if self._socket:
            sock.close()
            self._warn(f"refused a caller from {peer[0]}: the line already has a far end")
        else:
            self._attach(sock, peer)

    def _attach(self, sock: socket.socket, peer: Any) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        self._socket, self._silent_ticks, self._connected_at = sock, 0, self._loop.time()
        self._last_warning = ""
        self._set_connected(True)
        log.info("line %r: connected with %s port %d", self.name, peer[0], peer[1])

    def _detach(self, sock: socket.socket, cause: str) -> None:
        log.info("line %r: connection lost: %s", self.name, cause)
        sock.close()
        self._socket = None
        self._unsent.clear()
        self._set_connected(False)
        if not self._listens:
            delay = self._backoff.next(self._loop.time() - self._connected_at)
            self._caller = self._loop.create_task(self._call(delay))
        self._lose_signal()

    def _warn(self, text: str) -> None:
        if text != self._last_warning:
            self._last_warning = text
            log.warning("line %r %s", self.name, text)

    def _poll(self, ticks: int) -> None:
        if self._socket:
            self._read(self._socket, ticks)
        if self._listener:
            self._accept(self._listener)
        self._flush()

    def _read(self, sock: socket.socket, ticks: int) -> None:
        try:
            octets = sock.recv(ticks * _READ_AHEAD * TICK_OCTETS)
        except BlockingIOError:
            self._silent_ticks += min(ticks, _LONGEST_WAKE)
            if self._silent_ticks * TICK < SILENCE:
                return
            if self._congested():
                self._detach(sock, "the far end neither sends nor reads")
            else:
                self._lose_signal()
        except OSError as error:
            self._detach(sock, str(error))
        else:
            self._silent_ticks = 0
            if octets:
                self._receive(octets)
            else:
                self._detach(sock, "the far end closed it")

    def _congested(self) -> bool:
        return len(self._unsent) >= _MAX_UNSENT

    def _transmit(self, octets: bytes) -> None:
        self._unsent += octets
        self._flush()

    def _flush(self) -> None:
        if not self._socket or not self._unsent:
            return
        try:
            del self._unsent[: self._socket.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()  # `_read` ends the connection, once it has the last of the input
