"""An association on a one-to-one SCTP socket (RFC 6458), the kernel's or libusrsctp's."""

import asyncio
import enum
import errno
import logging
import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ag.transport.association import MAX_MESSAGE, Address, SctpTuning, format_address
from ag.transport.base import BATCH, PEER_ABORTED, PEER_CLOSED, BaseAssociation, reason

log = logging.getLogger(__name__)

MAX_STREAMS = 2048  # each way; every stream costs memory in every association

_ASSOC_CHANGE = struct.Struct("=8xH2xH6x")  # struct sctp_assoc_change: state, outbound streams
_ENDING = {errno.EPIPE, errno.ECONNRESET, errno.ENOTCONN, errno.ESHUTDOWN, errno.ENOENT}


class State(enum.IntEnum):
    """`sac_state`, as Linux numbers it."""

    COMM_UP = 0
    COMM_LOST = 1
    RESTART = 2
    SHUTDOWN_COMP = 3
    CANT_STR_ASSOC = 4


class Change(NamedTuple):
    state: int
    streams: int
    aborted: bool

    @classmethod
    def parse(cls, notification: bytes, comm_up: int) -> "Change":
        """`comm_up` is the stack's number for the first state. What follows the struct is an ABORT."""
        state, streams = _ASSOC_CHANGE.unpack_from(notification)
        return cls(state - comm_up, streams, len(notification) > _ASSOC_CHANGE.size)


Received = tuple[bytes, int, bool] | Change | None
"""Data, its stream and whether it ends a message; or a change; or a notification that needs no action."""


def milliseconds(seconds: float) -> int:
    return max(1, round(seconds * 1000))


def sack_delay(tuning: SctpTuning) -> int:
    """In ms. Below RTO.Min, or a peer tuned like us would retransmit every lone message."""
    return min(200, milliseconds(tuning.rto_min / 2))


def streams_granted(status: bytes) -> int:
    """From a struct sctp_status, which begins alike in both stacks."""
    return int(struct.unpack_from("=18xH", status)[0])


class Channel(ABC):
    """A non-blocking socket. It outlives an association that its peer restarts."""

    local: Address
    peer: Address
    on_readable: Callable[[], None]
    on_writable: Callable[[], None]

    @abstractmethod
    def send(self, message: bytes, stream: int) -> None:
        """All of it, or `BlockingIOError`."""

    @abstractmethod
    def receive(self) -> Received:
        """Empty data is the end."""

    @abstractmethod
    def received_ppid(self) -> int:
        """Of the data that `receive` has just returned."""

    @abstractmethod
    def want_read(self, wanted: bool) -> None: ...

    @abstractmethod
    def want_write(self, wanted: bool) -> None: ...

    @abstractmethod
    def shut_down(self) -> None: ...

    @abstractmethod
    def close(self, abort: bool) -> None: ...

    async def established(self) -> int:
        """Wait for the handshake, and return the streams granted. Closes the channel on failure."""
        readable = asyncio.Event()
        self.on_readable = readable.set
        self.want_read(True)
        try:
            while True:
                try:
                    received = self.receive()
                except BlockingIOError:
                    readable.clear()
                    await readable.wait()
                    continue
                if isinstance(received, Change) and received.state == State.COMM_UP:
                    return received.streams
                if received is not None:
                    raise OSError("the peer refused the association, or did not answer")
        except BaseException:
            self.close(abort=True)
            raise


class SctpAssociation(BaseAssociation):
    def __init__(
        self,
        channel: Channel,
        streams: int,
        loop: asyncio.AbstractEventLoop,
        adopt: Callable[[BaseAssociation], None],
    ) -> None:
        """`adopt` gets the association that follows a restart."""
        super().__init__(channel.local, channel.peer, streams, loop.call_soon, loop.call_later)
        self._channel = channel
        self._loop = loop
        self._adopt = adopt
        self._out: deque[tuple[bytes, int]] = deque()
        self._octets = 0
        self._partial = bytearray()
        self._restarted = False
        channel.on_readable = self._read
        channel.on_writable = self._flush
        channel.want_read(True)

    @property
    def received_ppid(self) -> int:
        return self._channel.received_ppid()

    def send(self, message: bytes, stream: int = 0) -> None:
        self._check(message, stream)
        if self._cause is None and (self._out or not self._try_send(message, stream)):
            self._out.append((message, stream))
            self._octets += len(message)
            self._channel.want_write(True)
            self._queue_grew(self._octets)

    def pause_reading(self) -> None:
        if self._cause is None:
            self._paused = True
            self._channel.want_read(False)

    def resume_reading(self) -> None:
        if self._paused and not self._ended:
            self._paused = False
            self._channel.want_read(True)

    def _shut_down(self) -> None:
        self.resume_reading()  # to discard the data and see the end
        self._flush()

    def _release(self, abort: bool) -> None:
        self._out.clear()
        self._channel.want_read(False)
        self._channel.want_write(False)
        if not self._restarted:
            self._channel.close(abort)

    def _fail(self, error: OSError) -> None:
        if error.errno == errno.ECONNRESET:
            self.abort(PEER_ABORTED)
        else:
            self.abort(f"association lost: {reason(error)}")

    def _try_send(self, message: bytes, stream: int) -> bool:
        try:
            self._channel.send(message, stream)
        except BlockingIOError:
            return False
        except OSError as error:
            # If the association is ending, `_read` delivers what came before and then finds the cause.
            if self._paused or error.errno not in _ENDING:
                self._fail(error)
        return True

    def _flush(self) -> None:
        out = self._out
        while out and self._try_send(*out[0]) and not self._ended:
            self._octets -= len(out.popleft()[0])
        if self._ended:
            return
        self._channel.want_write(bool(out))
        if self._cause is None:
            self._queue_shrank(self._octets)
        elif not out:
            try:
                self._channel.shut_down()
            except OSError as error:
                if error.errno not in _ENDING:
                    self._fail(error)

    def _read(self) -> None:
        for _ in range(BATCH):
            if self._paused or self._ended:
                return
            try:
                received = self._channel.receive()
            except BlockingIOError:
                return
            except OSError as error:
                self._fail(error)
                return
            if isinstance(received, Change):
                self._changed(received)
            elif received:
                self._take(*received)

    def _take(self, data: bytes, stream: int, complete: bool) -> None:
        if not data:
            self._end(PEER_CLOSED)
        elif self._cause is not None:
            return
        elif len(self._partial) + len(data) > MAX_MESSAGE:
            self.abort(f"the peer sent a message of over {MAX_MESSAGE} octets")
        elif not complete:
            self._partial += data
        else:
            if self._partial:
                data = bytes(self._partial) + data
                self._partial.clear()
            self.on_message(data, stream)

    def _changed(self, change: Change) -> None:
        if change.state == State.SHUTDOWN_COMP:
            self._end(PEER_CLOSED)
        elif change.state in (State.COMM_LOST, State.CANT_STR_ASSOC):
            self.abort(PEER_ABORTED if change.aborted else "association lost: the peer stopped answering")
        elif change.state == State.RESTART:
            if self._cause is None:
                self._restart(change.streams)
            else:
                self.abort()

    def _restart(self, streams: int) -> None:
        log.debug("SCTP restart by %s", format_address(self.peer))
        gone = self.on_gone

        def hand_over(cause: str) -> None:
            # After our `on_close`, and before the endpoint can think itself idle and dial.
            try:
                self._adopt(SctpAssociation(self._channel, streams, self._loop, self._adopt))
            finally:
                if gone:
                    gone(cause)

        self.on_gone = hand_over
        self._restarted = True
        self._end("the peer restarted")
