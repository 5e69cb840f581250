"""One raw timeslot of osmo-e1d: a stream socket, first bit in the top bit as in our channels."""

import fcntl
import functools
import socket
import sys
import termios

CHUNK = 80
"""Octets in each write, either way: 10 ms."""
LEAD = 6
"""Chunks kept in the socket. If it runs dry the daemon sends ones, which abort a frame under way."""


def _unread(sock: socket.socket) -> int:
    return int.from_bytes(fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)), sys.byteorder)


@functools.cache
def _chunk_cost() -> int:
    """Linux counts the memory that unread writes take, not their octets."""
    near, far = socket.socketpair()
    with near, far:
        near.send(bytes(CHUNK))
        return _unread(near) or CHUNK


def backlog(sock: socket.socket) -> int:
    """Chunks that the daemon has yet to take.

    Sending as much as arrives would not do: every stall would lengthen the queue for good, and the two
    directions of a real line run on different clocks.
    """
    return -(-_unread(sock) // _chunk_cost())
