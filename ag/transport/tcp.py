"""SIGTRAN over TCP, framed by the length in the common header (RFC 4233 section 3.1)."""

import asyncio
import errno
import socket
import struct

from ag.transport.association import MAX_MESSAGE, EndpointSettings
from ag.transport.base import BATCH, PEER_ABORTED, PEER_CLOSED, BaseAssociation, look_up, reason, resolve
from ag.transport.network import SocketEndpoint, Watch, closed_on_error

HEADER = 8
_length_at = struct.Struct("!4xI").unpack_from

_OPTIONS = (
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
    # Finds a peer that vanished from an idle connection in 15 s, much as SCTP's heartbeat does.
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 5),
    (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 2),
    (socket.IPPROTO_TCP, socket.TCP_KEEPCNT, 5),
)


class TcpAssociation(BaseAssociation):
    def __init__(self, sock: socket.socket, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(sock.getsockname()[:2], sock.getpeername()[:2], 1, loop.call_soon, loop.call_later)
        for option in _OPTIONS:
            sock.setsockopt(*option)
        self._sock = sock
        self._out = bytearray()
        self._data = b""  # read, and from `_offset` on not yet parsed
        self._offset = 0
        self._partial = bytearray()  # the start of a message, kept until it has `_needed` octets
        self._needed = 0
        self._padding = 0  # zero octets that may still follow the last message
        self._peer_finished = False
        self._watch = Watch(loop, sock, self._read, self._flush)
        self._watch.read(True)

    def send(self, message: bytes, stream: int = 0) -> None:
        if self._cause is None and message:
            if not self._out:
                self._call_soon(self._flush)
            self._out += message
            self._queue_grew(len(self._out))

    def pause_reading(self) -> None:
        if self._cause is None:
            self._paused = True
            self._watch.read(False)

    def resume_reading(self) -> None:
        if self._paused and self._cause is None:
            self._paused = False
            self._watch.read(True)
            self._call_soon(self._parse)

    def _shut_down(self) -> None:
        # Read to the end and discard: closing on unread data would reset the connection.
        self._data = b""
        self._watch.read(not self._peer_finished)
        self._call_soon(self._flush)

    def _release(self, abort: bool) -> None:
        self._out.clear()
        self._watch.close(abort)

    def _fail(self, error: OSError) -> None:
        reset = error.errno in (errno.ECONNRESET, errno.EPIPE)
        self._end(PEER_ABORTED if reset else f"connection lost: {reason(error)}")

    def _flush(self) -> None:
        if self._ended:
            return
        out = self._out
        try:
            if out:
                del out[: self._sock.send(out, socket.MSG_NOSIGNAL)]
            if not out and self._cause is not None:
                self._sock.shutdown(socket.SHUT_WR)
                if self._peer_finished:
                    self._end(PEER_CLOSED)
        except BlockingIOError:
            pass
        except OSError as error:
            self._fail(error)
        self._watch.write(bool(out))
        self._queue_shrank(len(out))

    def _read(self) -> None:
        if self._data:
            return  # `_parse` has another turn coming
        try:
            data = self._sock.recv(MAX_MESSAGE)
        except BlockingIOError:
            return
        except OSError as error:
            self._fail(error)
            return
        if not data:
            self._peer_finished = True
            if self._cause is None:
                self.close(PEER_CLOSED + (" in the middle of a message" if self._partial else ""))
            else:
                self._shut_down()
        elif self._cause is None:
            if self._partial:
                self._partial += data
                if len(self._partial) < self._needed:
                    return
                data = bytes(self._partial)
                self._partial.clear()
            self._data, self._offset = data, 0
            self._parse()

    def _parse(self) -> None:
        data, at = self._data, self._offset
        if not data:
            return
        end = len(data)
        try:
            for _ in range(BATCH):
                if self._paused or self._cause is not None:
                    return
                # A length may leave out the last padding, which may be sent or not. No version is 0.
                while self._padding and at < end:
                    if data[at]:
                        self._padding = 0
                    else:
                        self._padding -= 1
                        at += 1
                length = _length_at(data, at)[0] if end - at >= HEADER else HEADER
                if not HEADER <= length <= MAX_MESSAGE:
                    self.close(
                        f"the peer sent a message length of {length}, outside {HEADER} to {MAX_MESSAGE}, "
                        "so the TCP stream cannot be read further"
                    )
                    return
                if end - at < length:
                    self._partial += data[at:]
                    self._needed = length
                    at = end
                    return
                self._padding = -length & 3
                at += length
                self.on_message(data[at - length : at], 0)
        finally:
            self._offset = at
            if at == end:
                self._data = b""
            elif not self._paused and self._cause is None:
                self._call_soon(self._parse)


class TcpEndpoint(SocketEndpoint):
    def __init__(self, settings: EndpointSettings, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__("TCP", settings, loop)

    def _bind(self) -> socket.socket:
        family, where = resolve(self._settings.listen[0])[0]
        with closed_on_error(socket.socket(family)) as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind(where)
        return sock

    def _wrap(self, sock: socket.socket) -> BaseAssociation:
        return TcpAssociation(sock, self._loop)

    async def _connect(self) -> BaseAssociation:
        errors = []
        for family, where in await look_up(self._settings.connect[0]):
            try:
                with closed_on_error(socket.socket(family)) as sock:
                    sock.setblocking(False)
                    await self._loop.sock_connect(sock, where)
                    if sock.getsockname() == sock.getpeername():  # TCP lets a socket reach itself
                        raise OSError(errno.ECONNREFUSED, "")
                    return self._wrap(sock)
            except OSError as error:
                errors.append(error)
        raise errors[0]
