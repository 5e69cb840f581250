"""libusrsctp by ctypes. The caller carries its packets (AF_CONN) and drives its clock."""

import ctypes
import functools
import itertools
import os
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from ctypes import byref, c_char_p, c_int, c_size_t, c_ssize_t, c_uint8, c_uint16, c_uint32, c_void_p

from ag.transport.association import MAX_MESSAGE, EndpointSettings
from ag.transport.network import LINGER_ZERO
from ag.transport.sctp import MAX_STREAMS, Change, Received, milliseconds, sack_delay, streams_granted

SONAME = "libusrsctp.so.2"

# <usrsctp.h>
AF_CONN = 123
SCTP_RTOINFO = 0x01
SCTP_ASSOCINFO = 0x02
SCTP_INITMSG = 0x03
SCTP_NODELAY = 0x04
SCTP_PEER_ADDR_PARAMS = 0x0A
SCTP_DELAYED_SACK = 0x0F
SCTP_EVENT = 0x1E
SCTP_RECVRCVINFO = 0x1F
SCTP_STATUS = 0x100
SCTP_ASSOC_CHANGE = 1
SCTP_SENDV_SNDINFO = 1
SCTP_EVENT_WRITE = 2
SPP_HB_ENABLE = 1
MSG_NOTIFICATION = 0x2000
SOCKADDR_CONN = struct.Struct("@HHP")
SNDINFO = struct.Struct("=H2xI8x")  # stream, PPID

_P = c_void_p
_OUTPUT = ctypes.CFUNCTYPE(c_int, _P, _P, c_size_t, c_uint8, c_uint8)
_PROTOTYPES: dict[str, tuple[type | None, list[type]]] = {
    "init_nothreads": (None, [c_uint16, _OUTPUT, _P]),
    "handle_timers": (None, [c_uint32]),
    "register_address": (None, [_P]),
    "conninput": (None, [_P, c_char_p, c_size_t, c_uint8]),
    "socket": (_P, [c_int, c_int, c_int, _P, _P, c_uint32, _P]),
    "set_non_blocking": (c_int, [_P, c_int]),
    "setsockopt": (c_int, [_P, c_int, c_int, c_char_p, c_uint32]),
    "getsockopt": (c_int, [_P, c_int, c_int, _P, _P]),
    "bind": (c_int, [_P, c_char_p, c_uint32]),
    "listen": (c_int, [_P, c_int]),
    "accept": (_P, [_P, _P, _P]),
    "connect": (c_int, [_P, c_char_p, c_uint32]),
    "get_events": (c_int, [_P]),
    "sendv": (c_ssize_t, [_P, c_char_p, c_size_t, _P, c_int, c_char_p, c_uint32, c_uint32, c_int]),
    "recvv": (c_ssize_t, [_P, _P, c_size_t, _P, _P, _P, _P, _P, _P]),
    "shutdown": (c_int, [_P, c_int]),
    "close": (None, [_P]),
}


def _error() -> OSError:
    code = ctypes.get_errno()
    return OSError(code, os.strerror(code))


def _checked(result: int) -> int:
    if result < 0:
        raise _error()
    return result


class Stack:
    """The library's one stack. It knows no event loop, so it outlives any number of them.

    To the stack, a path to a peer is a number, which serves as the address of both ends.
    """

    def __init__(self) -> None:
        self.lib = ctypes.CDLL(SONAME, use_errno=True)
        for name, (result, arguments) in _PROTOTYPES.items():
            function = getattr(self.lib, f"usrsctp_{name}")
            function.restype, function.argtypes = result, arguments
        self._outputs: dict[int, Callable[[bytes], None]] = {}
        self._numbers = itertools.count(1)
        self._free: deque[int] = deque()
        self._now = time.monotonic_ns() // 1_000_000
        self._callback = _OUTPUT(self._output)
        self.lib.usrsctp_init_nothreads(0, self._callback, None)
        # Extensions that SIGTRAN has no use for, or that we cannot carry.
        for name in ("ecn", "asconf", "auth", "pr", "reconfig"):
            getattr(self.lib, f"usrsctp_sysctl_set_sctp_{name}_enable")(0)

    def add_path(self, output: Callable[[bytes], None]) -> int:
        if self._free:
            path = self._free.popleft()
        else:
            path = next(self._numbers)
            self.lib.usrsctp_register_address(path)
        self._outputs[path] = output
        return path

    def remove_path(self, path: int) -> None:
        # Kept for reuse: deregistering is finished by a thread of the library's, which may call us back.
        del self._outputs[path]
        self._free.append(path)

    def input(self, path: int, packet: bytes) -> None:
        self.lib.usrsctp_conninput(path, packet, len(packet), 0)

    def run_timers(self) -> None:
        """Also due before anything that may start a timer after a rest."""
        now = time.monotonic_ns() // 1_000_000
        elapsed, self._now = now - self._now, now
        if elapsed:
            self.lib.usrsctp_handle_timers(min(elapsed, 60_000))

    def _output(self, path: int, packet: int, length: int, _tos: int, _df: int) -> int:
        if output := self._outputs.get(path):
            output(ctypes.string_at(packet, length))
        return 0


@functools.cache
def stack() -> Stack:
    """Raises `OSError` if the library is missing."""
    return Stack()


class UserSocket:
    """A non-blocking one-to-one socket of the stack."""

    def __init__(self, handle: int | None) -> None:
        if not handle:
            raise _error()
        self._lib = stack().lib
        self._handle = handle
        self._buffer: ctypes.Array[ctypes.c_char] | None = None
        self._info = (c_uint16 * 16)()  # struct sctp_rcvinfo, which begins with the stream
        self._lib.usrsctp_set_non_blocking(handle, 1)

    @classmethod
    def open(cls, path: int, port: int, settings: EndpointSettings, peer_port: int | None) -> "UserSocket":
        """Bound to a port on one path, and connecting to `peer_port`, or else listening."""
        lib = stack().lib
        self = cls(lib.usrsctp_socket(AF_CONN, socket.SOCK_STREAM, socket.IPPROTO_SCTP, None, None, 0, None))
        try:
            self._tune(settings)
            local = SOCKADDR_CONN.pack(AF_CONN, socket.htons(port), path)
            _checked(lib.usrsctp_bind(self._handle, local, len(local)))
            if peer_port is None:
                _checked(lib.usrsctp_listen(self._handle, 8))
            else:
                peer = SOCKADDR_CONN.pack(AF_CONN, socket.htons(peer_port), path)
                _checked(lib.usrsctp_connect(self._handle, peer, len(peer)))
        except BlockingIOError:
            pass  # the handshake has begun
        except OSError:
            self.close()
            raise
        return self

    def _tune(self, settings: EndpointSettings) -> None:
        tuning = settings.tuning
        initial, most, least = map(milliseconds, (tuning.rto_initial, tuning.rto_max, tuning.rto_min))
        path = (milliseconds(tuning.heartbeat), SPP_HB_ENABLE, tuning.path_max_retrans)
        for option, value in (
            (SCTP_NODELAY, struct.pack("=i", 1)),
            (SCTP_RECVRCVINFO, struct.pack("=i", 1)),
            (SCTP_EVENT, struct.pack("=4xHBx", SCTP_ASSOC_CHANGE, 1)),
            (SCTP_INITMSG, struct.pack("=HH2xH", settings.streams, MAX_STREAMS, min(most, 0xFFFF))),
            (SCTP_RTOINFO, struct.pack("=4xIII", initial, most, least)),
            (SCTP_ASSOCINFO, struct.pack("=16xH2x", tuning.association_max_retrans)),
            (SCTP_PEER_ADDR_PARAMS, struct.pack("=132xI4xI4xH2x", *path)),
            (SCTP_DELAYED_SACK, struct.pack("=4xI4x", sack_delay(tuning))),
        ):
            _checked(
                self._lib.usrsctp_setsockopt(self._handle, socket.IPPROTO_SCTP, option, value, len(value))
            )

    def accept(self) -> "UserSocket | None":
        handle = self._lib.usrsctp_accept(self._handle, None, None)
        return UserSocket(handle) if handle else None

    def streams(self) -> int:
        status = ctypes.create_string_buffer(256)
        size = byref(c_uint32(len(status)))
        _checked(self._lib.usrsctp_getsockopt(self._handle, socket.IPPROTO_SCTP, SCTP_STATUS, status, size))
        return streams_granted(status.raw)

    def readable(self) -> bool:
        return bool(self._lib.usrsctp_get_events(self._handle) & ~SCTP_EVENT_WRITE)

    def send(self, message: bytes, stream: int, ppid: int) -> None:
        info = SNDINFO.pack(stream, socket.htonl(ppid))
        sendv = self._lib.usrsctp_sendv
        _checked(sendv(self._handle, message, len(message), None, 0, info, len(info), SCTP_SENDV_SNDINFO, 0))

    def receive(self) -> Received:
        if self._buffer is None:
            self._buffer = ctypes.create_string_buffer(MAX_MESSAGE)
        flags = c_int(0)
        info = (self._info, byref(c_uint32(ctypes.sizeof(self._info))), byref(c_uint32(0)))
        size = self._lib.usrsctp_recvv(
            self._handle, self._buffer, MAX_MESSAGE, None, None, *info, byref(flags)
        )
        data = ctypes.string_at(self._buffer, _checked(size))
        if not flags.value & MSG_NOTIFICATION:
            return data, self._info[0], bool(flags.value & socket.MSG_EOR)
        if struct.unpack_from("=H", data)[0] == SCTP_ASSOC_CHANGE:
            return Change.parse(data, comm_up=1)
        return None

    def received_ppid(self) -> int:
        return int.from_bytes(bytes(self._info)[8:12])  # rcv_ppid, which the stack leaves in network order

    def shut_down(self) -> None:
        _checked(self._lib.usrsctp_shutdown(self._handle, socket.SHUT_WR))

    def close(self) -> None:
        """Aborts an association that has not ended: nobody would carry its packets any longer."""
        linger = (socket.SOL_SOCKET, socket.SO_LINGER, LINGER_ZERO, len(LINGER_ZERO))
        self._lib.usrsctp_setsockopt(self._handle, *linger)
        self._lib.usrsctp_close(self._handle)
