"""Which transports work on this host, and the endpoint for given settings."""

import asyncio
import importlib
import socket

from ag.transport import usrsctp
from ag.transport.association import Endpoint, EndpointSettings, Transport, TransportError
from ag.transport.base import format_addresses, reason
from ag.transport.kernel import KernelEndpoint, kernel_has_sctp
from ag.transport.sctp import MAX_STREAMS
from ag.transport.tcp import TcpEndpoint
from ag.transport.userspace import UserEndpoint


def _kernel_lacks() -> list[str]:
    missing = []
    if not kernel_has_sctp():
        missing.append("the kernel has no SCTP (`modprobe sctp`, on the host if this is a container)")
    try:
        importlib.import_module("sctp")
    except ImportError:
        missing.append("pysctp is not installed (`pip install pysctp`)")
    return missing


def _library_lacks() -> list[str]:
    try:
        usrsctp.stack()
    except (OSError, AttributeError):
        return ["libusrsctp 0.9.5 or later is not installed (`apt-get install libusrsctp2`)"]
    return []


def _raw_lacks() -> list[str]:
    if kernel_has_sctp():
        return ['the kernel has SCTP, and would abort associations over raw IP (use transport "sctp")']
    missing = _library_lacks()
    try:
        socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_SCTP).close()
    except OSError as error:
        missing.append(f"no raw IP socket: {reason(error)} (run as root, or grant CAP_NET_RAW)")
    return missing


def probe(transport: Transport) -> str | None:
    """None if the transport works here; otherwise what is missing and how to get it."""
    if transport == Transport.TCP:
        return None
    if transport == Transport.SCTP_UDP:
        missing, others = _library_lacks(), '"tcp"'
    elif transport == Transport.SCTP_RAW:
        missing, others = _raw_lacks(), '"sctp-udp" or "tcp"'
    else:
        missing, others = _kernel_lacks(), '"sctp-udp" or "tcp"'
        if missing and not kernel_has_sctp():
            raw = _raw_lacks()
            missing = [*missing, "user-space SCTP cannot stand in", *raw] if raw else []
    if not missing:
        return None
    return (
        f'transport "{transport}" is not available: {"; ".join(missing)}. '
        f"If the peer speaks it too, transport {others} is another way"
    )


def best_transport() -> Transport:
    """The best that needs no privilege, for when both ends are ours."""
    if not _kernel_lacks():
        return Transport.SCTP
    return Transport.TCP if _library_lacks() else Transport.SCTP_UDP


def _check(settings: EndpointSettings) -> None:
    addresses = settings.listen or settings.connect
    tuning = settings.tuning
    lowest_port = 0 if settings.listen else 1
    for holds, remedy in (
        (bool(settings.listen) != bool(settings.connect), "give either listen or connect"),
        (len({port for _, port in addresses}) == 1, "give all addresses of an endpoint the same port"),
        (all(lowest_port <= port <= 0xFFFF for _, port in addresses), "give a port from 1 to 65535"),
        (0 <= (settings.udp_port or 0) <= 0xFFFF, "give a UDP port from 1 to 65535"),
        (1 <= settings.streams <= MAX_STREAMS, f"ask for 1 to {MAX_STREAMS} streams"),
        (0 <= settings.ppid < 2**32, "give a PPID that fits 32 bits"),
        (
            0 < tuning.rto_min <= tuning.rto_initial <= tuning.rto_max <= 3600,
            "keep 0 < rto_min <= rto_initial <= rto_max <= 3600 s",
        ),
        (0 < tuning.heartbeat <= 3600, "keep heartbeat above 0 and at most 3600 s"),
        (
            all(0 < n <= 0xFFFF for n in (tuning.path_max_retrans, tuning.association_max_retrans)),
            "keep path_max_retrans and association_max_retrans from 1 to 65535",
        ),
    ):
        if not holds:
            raise TransportError(f"bad settings for endpoint {format_addresses(addresses)}: {remedy}")


def make_endpoint(settings: EndpointSettings, loop: asyncio.AbstractEventLoop) -> Endpoint:
    """Opens nothing until `start`. Raises `TransportError` if the settings cannot work here."""
    _check(settings)
    transport = settings.transport
    if problem := probe(transport):
        raise TransportError(problem)
    if transport == Transport.SCTP and kernel_has_sctp():
        return KernelEndpoint(settings, loop)
    if len(addresses := settings.listen or settings.connect) > 1:
        raise TransportError(
            f"multihoming ({format_addresses(addresses)}) needs the kernel's SCTP: give one address, "
            'or use transport "sctp" on a host where `modprobe sctp` works'
        )
    if transport == Transport.TCP:
        return TcpEndpoint(settings, loop)
    return UserEndpoint(settings, loop, raw=transport != Transport.SCTP_UDP)
