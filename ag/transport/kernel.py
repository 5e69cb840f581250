"""The Linux kernel's SCTP.

pysctp sets up the sockets. Messages go by plain `sendmsg` and `recvmsg`: pysctp's own calls leak on
EAGAIN, and whether they swap the PPID depends on its version.
"""

import asyncio
import contextlib
import logging
import socket
import struct
from typing import Any

from ag.transport.association import MAX_MESSAGE, Address, EndpointSettings, format_address
from ag.transport.base import BaseAssociation, SockAddr, look_up, resolve
from ag.transport.network import SocketEndpoint, Watch, closed_on_error
from ag.transport.sctp import (
    MAX_STREAMS,
    Change,
    Channel,
    Received,
    SctpAssociation,
    milliseconds,
    sack_delay,
    streams_granted,
)

log = logging.getLogger(__name__)

# <linux/sctp.h>
SCTP_PEER_ADDR_PARAMS = 9
SCTP_STATUS = 14
SCTP_SNDINFO = 2
MSG_NOTIFICATION = 0x8000
SCTP_ASSOC_CHANGE = 0x8001
SCTP_PEER_ADDR_CHANGE = 0x8002
SPP_HB_ENABLE = 1 << 0
SPP_SACKDELAY_ENABLE = 1 << 5
PADDRPARAMS = struct.Struct("=4x128xIH4xII2x")  # hbinterval, pathmaxrxt, sackdelay, flags
PADDR_CHANGE = struct.Struct("=8x128si")  # address, state
SNDINFO = struct.Struct("=H2xI8x")  # stream, PPID
SNDRCVINFO = struct.Struct("=H6xI")  # stream, PPID

_PATH_STATES = {0: (logging.INFO, "reachable"), 1: (logging.WARNING, "unreachable")}


def kernel_has_sctp() -> bool:
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        return False
    return True


def _host_of(sockaddr: bytes) -> str:
    if struct.unpack_from("=H", sockaddr)[0] == socket.AF_INET:
        return socket.inet_ntop(socket.AF_INET, sockaddr[4:8])
    return socket.inet_ntop(socket.AF_INET6, sockaddr[8:24])


class KernelChannel(Channel):
    def __init__(self, sock: socket.socket, ppid: int, loop: asyncio.AbstractEventLoop) -> None:
        self._sock = sock
        self._ppid = socket.htonl(ppid)  # the stack passes it on as it is
        self._received_ppid = 0
        self._watch = Watch(loop, sock, lambda: self.on_readable(), lambda: self.on_writable())

    def find_addresses(self) -> None:
        self.local, self.peer = self._sock.getsockname()[:2], self._sock.getpeername()[:2]

    def send(self, message: bytes, stream: int) -> None:
        info = (socket.IPPROTO_SCTP, SCTP_SNDINFO, SNDINFO.pack(stream, self._ppid))
        self._sock.sendmsg([message], [info], socket.MSG_NOSIGNAL)

    def receive(self) -> Received:
        data, ancillary, flags, _ = self._sock.recvmsg(MAX_MESSAGE, 64)
        if not flags & MSG_NOTIFICATION:
            # The only ancillary data asked for is struct sctp_sndrcvinfo.
            stream, self._received_ppid = SNDRCVINFO.unpack_from(ancillary[0][2]) if ancillary else (0, 0)
            return data, stream, bool(flags & socket.MSG_EOR)
        (kind,) = struct.unpack_from("=H", data)
        if kind == SCTP_ASSOC_CHANGE:
            return Change.parse(data, comm_up=0)
        if kind == SCTP_PEER_ADDR_CHANGE and hasattr(self, "peer"):
            address, state = PADDR_CHANGE.unpack_from(data)
            level, text = _PATH_STATES.get(state, (logging.DEBUG, f"in state {state}"))
            log.log(
                level, "SCTP peer %s: path to %s is %s", format_address(self.peer), _host_of(address), text
            )
        return None

    def received_ppid(self) -> int:
        return socket.ntohl(self._received_ppid)

    def want_read(self, wanted: bool) -> None:
        self._watch.read(wanted)

    def want_write(self, wanted: bool) -> None:
        self._watch.write(wanted)

    def shut_down(self) -> None:
        self._sock.shutdown(socket.SHUT_WR)

    def close(self, abort: bool) -> None:
        self._watch.close(abort)


class KernelEndpoint(SocketEndpoint):
    def __init__(self, settings: EndpointSettings, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__("kernel SCTP", settings, loop)

    def _socket(self, found: list[tuple[socket.AddressFamily, SockAddr]]) -> tuple[Any, list[Address]]:
        """A tuned pysctp socket for these addresses, and the addresses as it takes them."""
        import sctp

        ipv6 = any(family == socket.AF_INET6 for family, _ in found)  # such a socket takes both kinds
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        tuning = self._settings.tuning
        with closed_on_error(socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_SCTP)) as sock:
            sock.setblocking(False)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            wrapper = sctp.sctpsocket_tcp(family, sock)
            wrapper.set_nodelay(1)
            if ipv6:
                wrapper.set_mappedv4(0)
            wrapper.events.data_io = wrapper.events.association = wrapper.events.address = True

            init = wrapper.initparams
            init.max_init_timeo = min(milliseconds(tuning.rto_max), 0xFFFF)  # pysctp misreads this one
            init.num_ostreams = self._settings.streams
            init.max_instreams = MAX_STREAMS

            rto = sctp.rtoinfo()
            rto.initial, rto.min, rto.max = map(
                milliseconds, (tuning.rto_initial, tuning.rto_min, tuning.rto_max)
            )
            wrapper.set_rtoinfo(rto)

            limits = sctp.assocparams()
            limits.assocmaxrxt = tuning.association_max_retrans
            wrapper.set_assocparams(limits)

            # Depending on how it was built, pysctp drops the flags, without which the interval is ignored.
            flags = SPP_HB_ENABLE | SPP_SACKDELAY_ENABLE
            path = (milliseconds(tuning.heartbeat), tuning.path_max_retrans, sack_delay(tuning), flags)
            sock.setsockopt(socket.IPPROTO_SCTP, SCTP_PEER_ADDR_PARAMS, PADDRPARAMS.pack(*path))
        return wrapper, list(dict.fromkeys(where[:2] for _, where in found))

    def _bind(self) -> socket.socket:
        wrapper, addresses = self._socket([resolve(address)[0] for address in self._settings.listen])
        with closed_on_error(wrapper.sock()) as sock:
            wrapper.bindx(addresses)
        return sock

    def _wrap(self, sock: socket.socket) -> BaseAssociation:
        channel = KernelChannel(sock, self._settings.ppid, self._loop)
        channel.find_addresses()
        streams = streams_granted(sock.getsockopt(socket.IPPROTO_SCTP, SCTP_STATUS, 256))
        return SctpAssociation(channel, streams, self._loop, self._adopt)

    async def _connect(self) -> BaseAssociation:
        wrapper, addresses = self._socket([(await look_up(address))[0] for address in self._settings.connect])
        with closed_on_error(wrapper.sock()) as sock, contextlib.suppress(BlockingIOError):
            wrapper.connectx(addresses)
        channel = KernelChannel(sock, self._settings.ppid, self._loop)
        streams = await channel.established()
        try:
            channel.find_addresses()
        except OSError:
            channel.close(abort=True)
            raise
        return SctpAssociation(channel, streams, self._loop, self._adopt)
