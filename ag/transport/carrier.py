"""The kernel sockets that carry user-space SCTP packets: UDP (RFC 6951) or raw IP."""

import contextlib
import errno
import os
import random
import socket
from collections.abc import Iterator
from typing import NamedTuple

from ag.transport.association import Address
from ag.transport.base import BATCH, SockAddr

IP_PKTINFO = 8  # in the socket module only from Python 3.12
SMALLEST_PACKET = 16  # the common header and one chunk


class Route(NamedTuple):
    """How to answer a packet: to whom, and from which of our addresses."""

    peer: SockAddr
    source: tuple[tuple[int, int, bytes], ...] = ()


def _claim_port(family: int, port: int, avoid: int) -> tuple[socket.socket, int]:
    """Raw IP has no ports. Our processes keep out of each other's way by a name in the abstract namespace."""
    claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    for candidate in [port] if port else random.SystemRandom().sample(range(49152, 65536), 64):
        if candidate != avoid:
            with contextlib.suppress(OSError):
                claim.bind(f"\0e1ag-sctp-{family:d}-{candidate}")
                return claim, candidate
    claim.close()
    raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))


class Carrier:
    """Carries the packets of one SCTP port, `port`, and no others."""

    def __init__(
        self, raw: bool, family: socket.AddressFamily, where: SockAddr, udp_port: int | None, listen: bool
    ) -> None:
        host, port, *scope = where
        self._has_ip_header = raw and family == socket.AF_INET
        with contextlib.ExitStack() as opened:
            kind = (socket.SOCK_RAW, socket.IPPROTO_SCTP) if raw else (socket.SOCK_DGRAM, 0)
            self.sock = sock = opened.enter_context(socket.socket(family, *kind))
            sock.setblocking(False)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
            outer = (host, 0 if raw else udp_port or port, *scope)
            if not listen:
                sock.connect(outer)
            else:
                if family == socket.AF_INET:
                    sock.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
                else:
                    sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
                sock.bind(outer)
            self.port: int = port if listen else 0
            if raw:
                claim, self.port = _claim_port(family, self.port, avoid=0 if listen else port)
                opened.enter_context(claim)
            self.port = self.port or sock.getsockname()[1]
            self._opened = opened.pop_all()
        self._wire_port = self.port.to_bytes(2)

    def close(self) -> None:
        self._opened.close()

    def local(self, route: Route) -> Address:
        for level, _, info in route.source:
            if level == socket.IPPROTO_IP:
                return socket.inet_ntop(socket.AF_INET, info[4:8]), self.port
            return socket.inet_ntop(socket.AF_INET6, info[:16]), self.port
        return self.sock.getsockname()[0], self.port

    def receive(self) -> Iterator[tuple[bytes, Route]]:
        """One turn's packets. Raises what ICMP reported, if connected."""
        for _ in range(BATCH):
            try:
                packet, ancillary, _, peer = self.sock.recvmsg(65536, 64)
            except BlockingIOError:
                return
            if self._has_ip_header:
                packet = packet[4 * (packet[0] & 0x0F) :]
            if len(packet) >= SMALLEST_PACKET and packet[2:4] == self._wire_port:
                # Keep our address but not the interface: routing chooses the way back.
                source = tuple(
                    (level, kind, bytes(4) + info[4:] if level == socket.IPPROTO_IP else info[:16] + bytes(4))
                    for level, kind, info in ancillary
                )
                yield packet, Route(peer, source)

    def send(self, packet: bytes, route: Route | None) -> None:
        """With no route, to the peer that we connect to."""
        with contextlib.suppress(OSError):  # to SCTP, one more packet lost on the way
            if route:
                self.sock.sendmsg([packet], route.source, 0, route.peer)
            else:
                self.sock.send(packet)
