"""What the two socket drivers share."""

import select
import socket

_FIRST_RETRY = 0.02
_LAST_RETRY = 1.0


class Backoff:
    """Waits between calls. Only a connection that lasted starts them afresh: a busy listener hangs up."""

    def __init__(self) -> None:
        self._delay = _FIRST_RETRY

    def next(self, connected_for: float = 0.0) -> float:
        delay = _FIRST_RETRY if connected_for >= _LAST_RETRY else self._delay
        self._delay = min(2 * delay, _LAST_RETRY)
        return delay


def hung_up(sock: socket.socket) -> bool:
    """Whether the peer has gone, even if some of what it sent is still unread."""
    poll = select.poll()
    poll.register(sock, getattr(select, "POLLRDHUP", select.POLLHUP))
    return bool(poll.poll(0))
