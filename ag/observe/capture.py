"""One pcapng file of both sides of the gateway. docs/capture.md describes it."""

import contextlib
import logging
import os
import stat
import threading
from collections import deque

from ag.events import Seen
from ag.observe.encoder import HEADER, Encoder
from ag.observe.reader import CaptureError, read_capture

__all__ = ["Capture", "CaptureError", "read_capture"]

log = logging.getLogger(__name__)

MAX_BUFFER = 32 << 20
"""Octets that may wait for the disk."""
WRITE_INTERVAL = 0.1
CLOSE_TIMEOUT = 5.0


class Capture:
    """An observer that writes every event to `path`; `epoch + event.time` is Unix time.

    Opening raises `OSError`. After that nothing raises or waits for the disk but `close()`, which waits.
    """

    def __init__(self, path: str | os.PathLike[str], *, epoch: float) -> None:
        self.path = path
        self.stopped: str | None = None
        """Why the capture ended early, if it did."""
        self.dropped = 0
        """Events lost to that cause; final once closed."""
        self._encode = Encoder(epoch).encode
        self._buffer: deque[bytes] = deque()
        self._events = self._queued = 0  # only the caller's thread changes these
        self._events_written = self._written = 0  # and only the writer these
        self._closing = threading.Event()
        self._stopping = threading.Lock()
        self._accepting = True

        # O_NONBLOCK: a named pipe that nobody reads is an error, not a hang.
        self._fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o600)
        try:
            if stat.S_ISREG(os.fstat(self._fd).st_mode):
                os.fchmod(self._fd, 0o600)  # it may have existed, and will hold subscribers' numbers
                os.ftruncate(self._fd, 0)
            os.set_blocking(self._fd, True)
            self._write(HEADER)
        except OSError:
            os.close(self._fd)
            raise
        self._writer = threading.Thread(target=self._run, name="capture", daemon=True)
        self._writer.start()

    def __call__(self, event: Seen) -> None:
        self._events += 1
        if not self._accepting:
            return
        # Encoding here leaves the writer no Python to run, so it never holds the GIL against the loop.
        blocks = self._encode(event)
        self._queued += len(blocks)
        if self._queued - self._written > MAX_BUFFER:
            self._stop(f"the disk is more than {MAX_BUFFER >> 20} MiB behind")
        else:
            self._buffer.append(blocks)

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._accepting = False
        self._closing.set()
        self._writer.join(CLOSE_TIMEOUT)
        if self._writer.is_alive():
            self._stop(f"the disk did not take the rest within {CLOSE_TIMEOUT:g} s")
        self.dropped = self._events - self._events_written

    def _stop(self, cause: str) -> None:
        self._accepting = False
        if self._stopping.acquire(blocking=False):  # never released: the first cause is the one reported
            self.stopped = cause
            log.warning("capture to %s stopped: %s; capture to a disk with room and speed", self.path, cause)

    def _run(self) -> None:
        try:
            closing = False
            while not closing:
                closing = self._closing.wait(WRITE_INTERVAL)
                batch = [self._buffer.popleft() for _ in range(len(self._buffer))]
                self._written += self._write(b"".join(batch))
                self._events_written += len(batch)
        except OSError as error:
            self._stop(error.strerror or str(error))
            self._buffer.clear()
            with contextlib.suppress(OSError):
                os.ftruncate(self._fd, len(HEADER) + self._written)  # end on a whole block
        try:
            os.close(self._fd)
        except OSError as error:  # a network file system may report a failed write only now
            self._stop(error.strerror or str(error))

    def _write(self, data: bytes) -> int:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(self._fd, rest) :]
        return len(data)
