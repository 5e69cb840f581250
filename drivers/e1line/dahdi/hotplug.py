"""Hears of spans that come and go, from the kernel itself, so that udevd need not run."""

import asyncio
import functools
import logging
import socket
from collections.abc import Callable
from typing import Any

log = logging.getLogger(__name__)

_BATCH = 256


@functools.cache
def _context() -> Any:
    """One for all lines: making it runs ldconfig."""
    import pyudev

    return pyudev.Context()


class SpanWatch:
    """Calls `on_change(added)` when any span may have changed. Where there are no events, it never does."""

    def __init__(self, loop: asyncio.AbstractEventLoop, on_change: Callable[[bool], None]) -> None:
        self._loop, self._on_change = loop, on_change
        self._monitor: Any = None
        try:
            import pyudev  # slow to load, and only DAHDI lines need it

            monitor = pyudev.Monitor.from_netlink(_context(), source="kernel")
            monitor.filter_by("dahdi_spans")
            monitor.start()
        except (ImportError, OSError) as error:
            log.info("no udev events (%s); a missing span is looked for once a second", error)
        else:
            self._monitor = monitor
            loop.add_reader(monitor.fileno(), self._read)

    def close(self) -> None:
        if self._monitor is not None:
            self._loop.remove_reader(self._monitor.fileno())
            self._monitor = None  # pyudev closes the socket with the last reference

    def _read(self) -> None:
        changed = added = False
        try:
            for _ in range(_BATCH):
                if (device := self._monitor.poll(0)) is None:
                    break
                changed, added = True, added or device.action == "add"
        except OSError:  # the socket overflowed, and any event may be among those lost
            changed = added = True
            self._clear_error()
        if changed:
            self._on_change(added)

    def _clear_error(self) -> None:
        # pyudev raises on POLLERR without reading, which would leave the error pending for ever.
        sock = socket.socket(fileno=self._monitor.fileno())
        sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        sock.detach()
