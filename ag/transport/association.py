"""What an association is, whatever carries it.

Nothing here blocks. Callbacks come from the loop, never from inside a call to the association.
"""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

MAX_MESSAGE = 65536
"""The longest message, in octets. A longer one closes its association."""

Address = tuple[str, int]


class TransportError(Exception):
    """The transport cannot start. The text names the cause and the remedy."""


class Transport(enum.StrEnum):
    SCTP = "sctp"  # the kernel's; failing that SCTP_RAW, which is the same on the wire
    SCTP_RAW = "sctp-raw"  # libusrsctp over raw IP
    SCTP_UDP = "sctp-udp"  # libusrsctp over UDP, RFC 6951
    TCP = "tcp"


@dataclass(frozen=True, slots=True)
class SctpTuning:
    """RFC 9260 section 16; times in seconds."""

    rto_initial: float = 1.0
    rto_min: float = 0.2
    rto_max: float = 2.0
    heartbeat: float = 2.0
    path_max_retrans: int = 2
    association_max_retrans: int = 5


@dataclass(frozen=True, slots=True)
class EndpointSettings:
    """Either `listen` or `connect` is given; several addresses, all on one port, mean multihoming."""

    transport: Transport
    listen: tuple[Address, ...] = ()
    connect: tuple[Address, ...] = ()
    ppid: int = 0
    streams: int = 1
    """Outbound streams to ask for."""
    udp_port: int | None = None
    """`sctp-udp`: the listening end's UDP port. By default, the number of its SCTP port."""
    tuning: SctpTuning = SctpTuning()


def format_address(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _ignore(*_: object) -> None:
    pass


class Association(ABC):
    """Whole messages to and from one peer. An SCTP restart ends one association and begins another."""

    def __init__(self, local: Address, peer: Address, streams: int) -> None:
        self.local = local
        self.peer = peer
        self.streams = streams
        """Outbound streams granted; 1 on TCP."""
        self.congested = False
        """The peer is behind: send only what cannot wait, until `on_drain`."""
        self.on_message: Callable[[bytes, int], None] = _ignore
        """Gets a message and the stream that it came on."""
        self.on_drain: Callable[[], None] = _ignore
        self.on_close: Callable[[str], None] = _ignore
        """Gets the cause. Called exactly once, whichever end closed."""

    @property
    def received_ppid(self) -> int | None:
        """During `on_message`, that message's payload protocol identifier; None on TCP."""
        return None

    @abstractmethod
    def send(self, message: bytes, stream: int = 0) -> None:
        """Queue a message. A peer that lets the queue pass its limit is aborted."""

    @abstractmethod
    def pause_reading(self) -> None:
        """No further `on_message`, not even for what is already read, until `resume_reading`."""

    @abstractmethod
    def resume_reading(self) -> None: ...

    @abstractmethod
    def close(self, cause: str = "closed by this end") -> None:
        """Send what is queued and shut down; abort if that takes too long. No `on_message` follows."""

    @abstractmethod
    def abort(self, cause: str = "aborted by this end") -> None: ...


class Endpoint(ABC):
    """A source of associations: it listens, or it connects and keeps reconnecting."""

    description: str
    """What really carries them, and where: 'kernel SCTP, listening on 127.0.0.1:9900'."""
    addresses: tuple[Address, ...] = ()
    """Once started: those listened on, with port 0 resolved, or those connected to."""

    @abstractmethod
    def start(self, on_association: Callable[[Association], None]) -> None:
        """Raises `TransportError`. `on_association` sets the callbacks before any is called."""

    @abstractmethod
    def close(self) -> None:
        """Make no more associations, and close those made."""

    @abstractmethod
    async def wait_closed(self) -> None:
        """After `close`: until the last association has ended and every socket is given back."""
