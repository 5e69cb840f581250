"""What all transports share: the limits, the end of an association, and reconnecting."""

import asyncio
import logging
import socket
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from ag.transport.association import Address, Association, Endpoint, TransportError, format_address

log = logging.getLogger(__name__)

# Octets waiting to be sent, on top of what the socket holds.
LOW_WATER = 64 * 1024
HIGH_WATER = 256 * 1024
QUEUE_LIMIT = 4 * 1024 * 1024

BATCH = 128  # messages that one peer may deliver in one turn of the loop
CLOSE_TIMEOUT = 2.0
CONNECT_TIMEOUT = 5.0
FIRST_RETRY = 0.1
LAST_RETRY = 5.0
STABLE_AFTER = 5.0  # an association that lasted this long resets the back-off

PEER_CLOSED = "closed by the peer"
PEER_ABORTED = "aborted by the peer"
OVERFLOW = f"the peer is not reading: over {QUEUE_LIMIT} octets were waiting for it"


class Timer(Protocol):
    def cancel(self) -> object: ...


CallSoon = Callable[[Callable[[], None]], object]
CallLater = Callable[[float, Callable[[], None]], Timer]
SockAddr = tuple[Any, ...]


def reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def format_addresses(addresses: tuple[Address, ...]) -> str:
    return ", ".join(map(format_address, addresses))


def resolve(address: Address, flags: int = 0) -> list[tuple[socket.AddressFamily, SockAddr]]:
    """IPv4 first, so that both ends of a name such as localhost agree. Blocks on a host name."""
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM, flags=flags)
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "not a valid host name") from None
    return sorted(((family, where) for family, *_, where in found), key=lambda f: f[0] != socket.AF_INET)


async def look_up(address: Address) -> list[tuple[socket.AddressFamily, SockAddr]]:
    """`resolve`, keeping a slow name server off the loop."""
    try:
        return resolve(address, socket.AI_NUMERICHOST)
    except socket.gaierror:
        return await asyncio.to_thread(resolve, address)


class BaseAssociation(Association):
    """Open, then closing once `_cause` is set, then ended."""

    def __init__(
        self, local: Address, peer: Address, streams: int, call_soon: CallSoon, call_later: CallLater | None
    ) -> None:
        super().__init__(local, peer, streams)
        self.on_gone: Callable[[str], None] | None = None
        """The endpoint's own `on_close`."""
        self._call_soon = call_soon
        self._call_later = call_later
        self._paused = False
        self._cause: str | None = None
        self._ended = False
        self._close_timer: Timer | None = None

    @abstractmethod
    def _shut_down(self) -> None:
        """Begin an orderly close, and call `_end` once it is complete."""

    @abstractmethod
    def _release(self, abort: bool) -> None:
        """Give back whatever carries the association."""

    def close(self, cause: str = "closed by this end") -> None:
        if self._cause is not None:
            return
        self._cause = cause
        if self._call_later:
            self._close_timer = self._call_later(CLOSE_TIMEOUT, self._close_timed_out)
        self._shut_down()

    def abort(self, cause: str = "aborted by this end") -> None:
        self._end(cause, abort=True)

    def _close_timed_out(self) -> None:
        self._cause = f"{self._cause}; aborted, as the peer did not finish within {CLOSE_TIMEOUT:g} s"
        self.abort()

    def _end(self, cause: str, abort: bool = False) -> None:
        if self._ended:
            return
        self._ended = True
        first_cause = self._cause = cause if self._cause is None else self._cause
        if self._close_timer:
            self._close_timer.cancel()
        self._release(abort)
        self._call_soon(lambda: self._report_end(first_cause))

    def _report_end(self, cause: str) -> None:
        try:
            self.on_close(cause)
        finally:
            if self.on_gone:
                self.on_gone(cause)

    def _check(self, message: bytes, stream: int) -> None:
        if not message or not 0 <= stream < self.streams:
            raise ValueError(f"cannot send {len(message)} octets on stream {stream} of {self.streams}")

    def _queue_grew(self, octets: int) -> None:
        if octets > HIGH_WATER:
            self.congested = True
            if octets > QUEUE_LIMIT:
                self.abort(OVERFLOW)

    def _queue_shrank(self, octets: int) -> None:
        if self.congested and octets <= LOW_WATER and self._cause is None:
            self.congested = False
            self.on_drain()


class Redial:
    """Calls `dial` again after each failure or loss, ever more slowly, and logs each cause once."""

    def __init__(self, call_later: CallLater, dial: Callable[[], None], target: str) -> None:
        self._call_later = call_later
        self._dial = dial
        self._target = target
        self._delay = FIRST_RETRY
        self._logged: set[str] = set()
        self._timer: Timer | None = None

    def connected(self) -> None:
        self._set(STABLE_AFTER, self._reset)

    def failed(self, cause: str) -> None:
        if cause not in self._logged and len(self._logged) < 16:
            self._logged.add(cause)
            log.warning("no association with %s: %s; will keep trying", self._target, cause)
        self._set(self._delay, self._dial)
        self._delay = min(2 * self._delay, LAST_RETRY)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _set(self, delay: float, callback: Callable[[], None]) -> None:
        self.stop()
        self._timer = self._call_later(delay, callback)

    def _reset(self) -> None:
        self._delay = FIRST_RETRY
        self._logged.clear()


class BaseEndpoint(Endpoint):
    """Keeps count of its associations. One that connects sets `_redial`."""

    def __init__(self) -> None:
        self._on_association: Callable[[Association], None] | None = None
        self._associations: set[BaseAssociation] = set()
        self._redial: Redial | None = None
        self._closed = False
        self._idle = asyncio.Event()
        self._idle.set()

    @abstractmethod
    def _open(self) -> None: ...

    def _stop(self) -> None:
        """Make no more associations."""

    def start(self, on_association: Callable[[Association], None]) -> None:
        if self._on_association or self._closed:
            raise TransportError(f"{self.description}: an endpoint starts only once; make a new one")
        self._open()
        self._on_association = on_association

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._redial:
            self._redial.stop()
        self._stop()
        for association in list(self._associations):
            association.close()

    async def wait_closed(self) -> None:
        await self._idle.wait()

    def _adopt(self, association: BaseAssociation) -> None:
        assert self._on_association
        self._associations.add(association)
        self._idle.clear()
        association.on_gone = lambda cause: self._gone(association, cause)
        if self._closed:
            association.abort()
            return
        if self._redial:
            self._redial.connected()
        self._on_association(association)

    def _gone(self, association: BaseAssociation, cause: str) -> None:
        self._associations.discard(association)
        if self._associations:
            return
        self._idle.set()
        if self._redial and not self._closed:
            self._redial.failed(cause)
