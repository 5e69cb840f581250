"""Reaching osmo-e1d's control socket, and what to tell the user when that fails."""

import errno
import os
import socket
from pathlib import Path

from e1line.e1d.protocol import ProtocolError

_NOT_RUNNING = "start osmo-e1d, or set `socket` to the path that it listens on"
_REMEDIES: dict[int | None, str] = {
    errno.EACCES: "give this user write access to the socket, or run as the daemon's user",
    errno.EAGAIN: "restart osmo-e1d",
    errno.ETIMEDOUT: "restart osmo-e1d",
}


def connect(path: Path, timeout: float) -> socket.socket:
    """With a `timeout` of 0, neither this nor the socket ever blocks."""
    sock = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    try:
        sock.settimeout(timeout)
        sock.connect(str(path))
    except OSError:
        sock.close()
        raise
    return sock


def adopt(fds: list[int]) -> list[socket.socket]:
    """The sockets among the descriptors that came with a message. Any other is closed."""
    sockets = []
    for fd in fds:
        try:
            sock = socket.socket(fileno=fd)
        except OSError:
            os.close(fd)
        else:
            sock.setblocking(False)
            sock.set_inheritable(False)
            sockets.append(sock)
    return sockets


def hung_up() -> OSError:
    return ConnectionResetError(errno.ECONNRESET, "it hung up")


def no_answer() -> OSError:
    return TimeoutError(errno.ETIMEDOUT, "it does not answer")


def explain(path: Path, error: OSError | ProtocolError) -> str:
    if isinstance(error, ProtocolError):
        return f"osmo-e1d at {str(path)!r} sent {error}; check that this is its socket, and read its log"
    remedy = _REMEDIES.get(error.errno, _NOT_RUNNING)
    return f"cannot reach osmo-e1d at {str(path)!r}: {error.strerror or error}; {remedy}"
