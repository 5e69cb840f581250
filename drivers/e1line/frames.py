"""The `frames` driver: one Unix SOCK_SEQPACKET socket for each signalling timeslot."""

import asyncio
import contextlib
import errno
import logging
import os
import socket
from collections import deque
from collections.abc import Callable
from pathlib import Path

from e1line.channels import UNPACED_WINDOW, QueuedChannel
from e1line.hdlc import MAX_FRAME, MIN_FRAME
from e1line.line import Alarm, Channel, Line, LineError, ignore
from e1line.sockets import Backoff, hung_up

log = logging.getLogger(__name__)

_TRAILER = b"\0\0"  # where DAHDI has the FCS
_MIN_PACKET = MIN_FRAME + len(_TRAILER)
_MAX_PACKET = MAX_FRAME + len(_TRAILER)
_BATCH = 64  # packets read before other work gets a turn
_MAX_PATH = 107  # sun_path, less its terminator


class FramesLine(Line):
    """Listens on `path`/tsN for each open timeslot N or, with `connect`, is the peer that calls there."""

    def __init__(
        self,
        name: str,
        loop: asyncio.AbstractEventLoop,
        path: str | os.PathLike[str],
        *,
        connect: bool = False,
    ) -> None:
        super().__init__(name)
        self.path = Path(path)
        self._loop = loop
        self._connect = connect
        self._channels: dict[int, _PacketChannel] = {}
        self._started = self._closed = False

    def start(self) -> None:
        if self._started or self._closed:
            return
        if len(os.fsencode(self.path / "ts31")) > _MAX_PATH:
            raise LineError(
                f"line {self.name!r}: {str(self.path / 'ts31')!r} is too long for a Unix socket, "
                f"whose path holds {_MAX_PATH} bytes; choose a shorter directory"
            )
        if not self._connect:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise LineError(
                    f"line {self.name!r} cannot create {str(self.path)!r}: {error.strerror}; "
                    "choose a directory that you can write to"
                ) from error
        try:
            for channel in self._channels.values():
                channel.start()
        except LineError:
            for channel in self._channels.values():
                channel.stop()
            raise
        self._started = True

    def close(self) -> None:
        self._closed, self._started = True, False
        self.on_alarm, self.alarm = ignore, Alarm.LOS
        for channel in list(self._channels.values()):
            channel.close()

    def open_hdlc(self, timeslot: int, on_frame: Callable[[bytes], None]) -> Channel:
        self._check_free(timeslot, self._channels)
        channel = _PacketChannel(self, timeslot, on_frame)
        if self._started:
            channel.start()
        self._channels[timeslot] = channel
        return channel

    def _release(self, timeslot: int) -> None:
        self._channels.pop(timeslot).stop()
        if not self._closed:
            self._loop.call_soon(self._report)

    def _report(self) -> None:
        self._set_alarm(None if any(channel.carrying for channel in self._channels.values()) else Alarm.LOS)


def _is_stale(path: Path) -> bool:
    """Whether `path` is a socket that nobody holds."""
    # The wrong type of socket on purpose: a live listener answers EPROTOTYPE, and sees no caller.
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        return path.is_socket() and probe.connect_ex(str(path)) == errno.ECONNREFUSED


def _packet_socket(set_up: Callable[[socket.socket], None]) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    try:
        sock.setblocking(False)
        set_up(sock)
    except OSError:
        sock.close()
        raise
    return sock


class _PacketChannel(QueuedChannel):
    def __init__(self, line: FramesLine, timeslot: int, on_frame: Callable[[bytes], None]) -> None:
        super().__init__(line.counters, on_frame, lambda: line._release(timeslot), UNPACED_WINDOW)
        self._line = line
        self._loop = line._loop
        self._path = line.path / f"ts{timeslot}"
        self._label = f"line {line.name!r} timeslot {timeslot}"
        self._listener: socket.socket | None = None
        self._socket: socket.socket | None = None
        self._retry: asyncio.Handle | None = None
        self._backoff = Backoff()
        self._connected_at = 0.0
        self._unsent: deque[bytes] = deque()
        self._last_warning = ""

    def start(self) -> None:
        if self._line._connect:
            self._retry = self._loop.call_soon(self._call)
            return
        try:
            if _is_stale(self._path):
                self._path.unlink()
            self._listener = _packet_socket(lambda sock: sock.bind(str(self._path)))
        except OSError as error:
            remedy = "choose a directory that you can write to"
            if error.errno == errno.EADDRINUSE:
                remedy = "stop the program or move the file that has it, or choose another directory"
            raise LineError(
                f"{self._label} cannot listen on {str(self._path)!r}: {error.strerror}; {remedy}"
            ) from error
        self._listener.listen()
        self._await_caller(self._listener)

    def stop(self) -> None:
        if self._retry:
            self._retry.cancel()
        if self._listener:
            with contextlib.suppress(OSError):
                self._path.unlink()
            self._loop.remove_reader(self._listener)
            self._listener.close()
            self._listener = None
        self._disconnect()

    def send(self, data: bytes) -> None:
        if not self._admit(len(data)) or not self._socket:
            return
        if not self._unsent:
            if self._write(self._socket, data):
                return
            self._loop.add_writer(self._socket, self._flush, self._socket)
        self._unsent.append(data)
        self.room -= len(data)

    def _write(self, sock: socket.socket, frame: bytes) -> bool:
        """False if the socket is full."""
        try:
            sock.send(frame + _TRAILER)
        except BlockingIOError:
            return False
        except OSError:
            self._lose(1)  # `_read` ends the connection, once it has the last of the input
        else:
            self._counters.frames_sent += 1
        return True

    def _flush(self, sock: socket.socket) -> None:
        backlog = self._window - self.room
        while self._unsent and self._write(sock, self._unsent[0]):
            backlog -= len(self._unsent.popleft())
        if not self._unsent:
            self._loop.remove_writer(sock)
        self._drained_to(backlog)

    def _read(self, sock: socket.socket) -> None:
        for _ in range(_BATCH):
            try:
                packet = sock.recv(_MAX_PACKET + 1)
            except BlockingIOError:
                return
            except ConnectionResetError:
                continue  # reported ahead of the peer's last packets
            except OSError:
                self._detach()
                return
            if _MIN_PACKET <= len(packet) <= _MAX_PACKET:
                self._counters.frames_received += 1
                self._deliver(packet[:-2])
                if self.closed:
                    return
            elif not packet and hung_up(sock):  # an empty packet reads the same as the end
                self._detach()
                return
            else:
                self._counters.dropped["too_short" if len(packet) < _MIN_PACKET else "too_long"] += 1

    def _await_caller(self, listener: socket.socket) -> None:
        self._loop.add_reader(listener, self._accept, listener)

    def _accept(self, listener: socket.socket) -> None:
        if self._socket and hung_up(self._socket):
            return  # the next caller waits until the last one's input is read
        try:
            sock, _ = listener.accept()
        except BlockingIOError:
            return
        except OSError as error:  # out of descriptors, and the listener stays readable
            self._warn(f"cannot take a call: {error.strerror}")
            self._loop.remove_reader(listener)
            self._retry = self._loop.call_later(self._backoff.next(), self._await_caller, listener)
            return
        if self._socket:
            sock.close()
            self._warn("refused a caller: it already has a peer")
        else:
            sock.setblocking(False)
            self._attach(sock)

    def _call(self) -> None:
        try:
            sock = _packet_socket(lambda sock: sock.connect(str(self._path)))
        except OSError as error:
            self._warn(f"cannot connect to {str(self._path)!r}, and keeps trying: {error.strerror}")
            self._retry = self._loop.call_later(self._backoff.next(), self._call)
        else:
            self._attach(sock)

    def _attach(self, sock: socket.socket) -> None:
        log.info("%s: peer connected", self._label)
        self._socket, self.carrying = sock, True
        self._connected_at, self._last_warning = self._loop.time(), ""
        self._loop.add_reader(sock, self._read, sock)
        self._line._report()

    def _detach(self) -> None:
        log.info("%s: peer gone", self._label)
        self._disconnect()
        if self._line._connect:
            delay = self._backoff.next(self._loop.time() - self._connected_at)
            self._retry = self._loop.call_later(delay, self._call)
        self._line._report()
        self._drained_to(0)

    def _disconnect(self) -> None:
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket.close()
        self._socket, self.carrying = None, False
        self._lose(len(self._unsent))
        self._unsent.clear()

    def _warn(self, text: str) -> None:
        if text != self._last_warning:
            self._last_warning = text
            log.warning("%s %s", self._label, text)
