"""Associations inside one process, for tests on a fake clock."""

import ipaddress
from collections import deque

from ag.transport.association import MAX_MESSAGE, Association, Endpoint, format_address
from ag.transport.base import (
    BATCH,
    PEER_ABORTED,
    PEER_CLOSED,
    BaseAssociation,
    BaseEndpoint,
    CallLater,
    CallSoon,
    Redial,
)

_LISTENER = ("127.0.0.1", 9900)


class _MemoryAssociation(BaseAssociation):
    far: "_MemoryAssociation"
    ppid: int

    def __init__(self, local: tuple[str, int], peer: tuple[str, int], streams: int, soon: CallSoon) -> None:
        super().__init__(local, peer, streams, soon, None)
        self._inbox: deque[tuple[bytes, int]] = deque()
        self._octets = 0
        self._far_cause: str | None = None
        self._scheduled = False

    @property
    def received_ppid(self) -> int:
        return self.far.ppid

    def send(self, message: bytes, stream: int = 0) -> None:
        self._check(message, stream)
        far = self.far
        if self._cause is None and not far._ended:
            far._inbox.append((bytes(message), stream))
            far._octets += len(message)
            far._schedule()
            self._queue_grew(far._octets)

    def pause_reading(self) -> None:
        self._paused = True

    def resume_reading(self) -> None:
        self._paused = False
        self._schedule()

    def _shut_down(self) -> None:
        self._end("")  # what was sent is already in the far end's inbox

    def _release(self, abort: bool) -> None:
        self._inbox.clear()
        if abort:
            self.far._inbox.clear()
        self.far._far_cause = PEER_ABORTED if abort else PEER_CLOSED
        self.far._schedule()

    def _schedule(self) -> None:
        if not self._scheduled and not self._ended:
            self._scheduled = True
            self._call_soon(self._deliver)

    def _deliver(self) -> None:
        self._scheduled = False
        try:
            for _ in range(min(BATCH, len(self._inbox))):
                if self._paused or not self._inbox:
                    break
                message, stream = self._inbox.popleft()
                self._octets -= len(message)
                if len(message) > MAX_MESSAGE:
                    self.abort(f"the peer sent a message of over {MAX_MESSAGE} octets")
                else:
                    self.on_message(message, stream)
        finally:
            if self._inbox:
                if not self._paused:
                    self._schedule()
            elif self._far_cause:
                self._end(self._far_cause)
        if not self._ended:
            self.far._queue_shrank(self._octets)


class MemoryListener(BaseEndpoint):
    """A listening endpoint with no sockets and no clock. Everything is delivered through `call_soon`."""

    def __init__(self, call_soon: CallSoon, streams: int = 256, ppid: int = 0) -> None:
        super().__init__()
        self.description = f"memory, listening on {format_address(_LISTENER)}"
        self.addresses = (_LISTENER,)
        self._call_soon = call_soon
        self._streams = streams
        self._ppid = ppid
        self._last_peer = ipaddress.IPv4Address(_LISTENER[0])

    def connect(self) -> Association:
        """The far end of a new association. Raises `ConnectionRefusedError` unless listening."""
        return self._connect(0)

    def connector(self, call_later: CallLater, ppid: int = 0) -> Endpoint:
        """An endpoint that connects to this one, and reconnects as the real ones do."""
        return _MemoryConnector(self, call_later, ppid)

    def _open(self) -> None:
        pass

    def _connect(self, ppid: int) -> BaseAssociation:
        if self._closed or not self._on_association:
            raise ConnectionRefusedError("the memory listener is not started, or is closed")
        self._last_peer += 1
        peer = (str(self._last_peer), 49152)
        near = _MemoryAssociation(_LISTENER, peer, self._streams, self._call_soon)
        far = _MemoryAssociation(peer, _LISTENER, self._streams, self._call_soon)
        near.far, far.far = far, near
        near.ppid, far.ppid = self._ppid, ppid
        self._call_soon(lambda: self._adopt(near))
        return far


class _MemoryConnector(BaseEndpoint):
    def __init__(self, listener: MemoryListener, call_later: CallLater, ppid: int) -> None:
        super().__init__()
        self.description = f"memory, connecting to {format_address(_LISTENER)}"
        self.addresses = listener.addresses
        self._listener = listener
        self._ppid = ppid
        self._redial = Redial(call_later, self._dial, format_address(_LISTENER))

    def _open(self) -> None:
        self._listener._call_soon(self._dial)

    def _dial(self) -> None:
        assert self._redial
        if self._closed:
            return
        try:
            association = self._listener._connect(self._ppid)
        except ConnectionRefusedError as error:
            self._redial.failed(str(error))
        else:
            self._adopt(association)
