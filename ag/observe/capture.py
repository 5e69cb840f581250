"""Both sides of the gateway in pcapng: one file, or a ring of them. docs/capture.md describes it."""

import contextlib
import errno
import itertools
import logging
import os
import stat
import threading
from collections import deque
from pathlib import Path
from typing import NamedTuple

from ag.events import Seen
from ag.observe.encoder import HEADER, Encoder
from ag.observe.reader import CaptureError, read_capture

__all__ = ["Capture", "CaptureError", "Rotation", "read_capture"]

log = logging.getLogger(__name__)

MAX_BUFFER = 32 << 20
"""Octets that may wait for the disk."""
WRITE_INTERVAL = 0.1
CLOSE_TIMEOUT = 5.0
_BATCH = 64


class Rotation(NamedTuple):
    size: int  # octets in a file
    files: int  # the one being written included


class Capture:
    """An observer that writes every event to `path`; `epoch + event.time` is Unix time.

    Opening raises `OSError`. After that nothing raises or waits for the disk but `close()`, which waits.
    With `rotation`, a file that is full or was there before becomes NAME.1.EXT, that one NAME.2.EXT, etc.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, epoch: float, rotation: Rotation | None = None
    ) -> None:
        self.path = path
        self.stopped: str | None = None
        """Why the capture ended early, if it did."""
        self._epoch, self._rotation = epoch, rotation
        self._encode = Encoder(epoch).encode
        self._buffer: deque[bytes] = deque()  # an empty entry ends a file
        self._seen: deque[Seen] = deque()
        self._encoding = threading.Lock()  # never held across a call to the disk
        self._events = self._queued = 0
        self._events_written = self._written = self._size = 0  # only the writer changes these
        self._room = self._file_ends = rotation.size - len(HEADER) if rotation else 1 << 63
        self._closing = threading.Event()
        self._stopping = threading.Lock()
        self._accepting, self._abandoned = True, False
        self._fd = -1
        try:
            self._open()
        except OSError:
            self._close_file()
            raise
        self._writer = threading.Thread(target=self._run, name="capture", daemon=True)
        self._writer.start()

    @property
    def dropped(self) -> int:
        """Events lost because the capture ended early; final once closed."""
        return self._events - self._events_written if self.stopped else 0

    def __call__(self, event: Seen) -> None:
        self._events += 1
        if self._accepting:
            self._seen.append(event)
            if len(self._seen) >= _BATCH:
                self._encode_seen()

    def _encode_seen(self) -> None:
        """A batch is cheaper than one at a time. The caller encodes the full ones, so that the writer has
        little Python to run, and does not hold the GIL against the loop.
        """
        with self._encoding:
            events = [self._seen.popleft() for _ in range(len(self._seen))]
            if self.stopped:
                return
            encode, queued, blocks = self._encode, self._queued, []
            for event in events:
                block = encode(event)
                if queued + len(block) > self._file_ends and queued:
                    blocks.append(b"")
                    self._file_ends = queued + self._room
                    encode = Encoder(self._epoch).encode  # each file declares its own interfaces
                    block = encode(event)
                queued += len(block)
                blocks.append(block)
            self._encode, self._queued = encode, queued
            if queued - self._written > MAX_BUFFER:
                self._stop(f"the disk is more than {MAX_BUFFER >> 20} MiB behind")
            else:
                self._buffer += blocks

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._accepting = False
        self._closing.set()
        self._writer.join(CLOSE_TIMEOUT)
        if self._writer.is_alive():
            self._abandoned = True
            self._stop(f"the disk did not take the rest within {CLOSE_TIMEOUT:g} s")

    def _stop(self, cause: str) -> None:
        self._accepting = False
        if self._stopping.acquire(blocking=False):  # never released: the first cause is the one reported
            self.stopped = cause
            log.warning("capture to %s stopped: %s; capture to a disk with room and speed", self.path, cause)

    def _open(self) -> None:
        if self._rotation:
            _make_way(Path(self.path), self._rotation.files)
        # O_NONBLOCK: a named pipe that nobody reads is an error, not a hang.
        self._fd, self._size = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o600), 0
        if stat.S_ISREG(os.fstat(self._fd).st_mode):
            os.fchmod(self._fd, 0o600)  # it may have existed, and will hold subscribers' numbers
            os.ftruncate(self._fd, 0)
        os.set_blocking(self._fd, True)
        self._write(HEADER)

    def _close_file(self) -> None:
        fd, self._fd = self._fd, -1
        if fd >= 0:
            os.close(fd)

    def _run(self) -> None:
        try:
            closing = False
            while not closing:
                closing = self._closing.wait(WRITE_INTERVAL)
                self._encode_seen()
                self._store([self._buffer.popleft() for _ in range(len(self._buffer))])
        except OSError as error:
            self._stop(error.strerror or str(error))
            self._buffer.clear()
            with contextlib.suppress(OSError):
                os.ftruncate(self._fd, self._size)  # end on a whole block
        try:
            self._close_file()
        except OSError as error:  # a network file system may report a failed write only now
            self._stop(error.strerror or str(error))

    def _store(self, batch: list[bytes]) -> None:
        for are_events, group in itertools.groupby(batch, bool):
            if are_events:
                events = list(group)
                self._written += self._write(b"".join(events))
                self._events_written += len(events)
            elif self._abandoned:  # the names may be another capture's by now
                return
            else:
                self._close_file()
                self._open()

    def _write(self, data: bytes) -> int:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(self._fd, rest) :]
        self._size += len(data)
        return len(data)


def _make_way(path: Path, files: int) -> None:
    """Move `path` and its elders up by one, over the oldest if there are `files` of them."""
    try:
        found = path.lstat()
    except FileNotFoundError:
        return
    if not stat.S_ISREG(found.st_mode):
        raise OSError(errno.EINVAL, "only a plain file can be rotated", str(path))
    if found.st_size <= len(HEADER):  # restarts that saw nothing must not push out the capture of a crash
        return
    names = [path, *(path.with_name(f"{path.stem}.{n}{path.suffix}") for n in range(1, files))]
    free = next((n for n, name in enumerate(names) if not name.exists()), files - 1)
    for n in range(free, 0, -1):
        names[n - 1].replace(names[n])
