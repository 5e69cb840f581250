"""Readiness and the watchdog, as sd_notify(3) describes them. Without NOTIFY_SOCKET it does nothing."""

import asyncio
import logging
import os
import socket

log = logging.getLogger(__name__)


def notify(*assignments: str) -> None:
    if not (path := os.environ.get("NOTIFY_SOCKET")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            address = "\0" + path[1:] if path.startswith("@") else path
            sender.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, address)
    except OSError as error:
        log.warning("cannot notify the service manager at %s: %s", path, error.strerror or error)


async def feed_watchdog() -> None:
    """From the loop, so that a loop that hangs is restarted."""
    micros, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    if micros.isdecimal() and int(micros) and pid in (None, str(os.getpid())):
        while True:
            notify("WATCHDOG=1")
            await asyncio.sleep(int(micros) / 3e6)
