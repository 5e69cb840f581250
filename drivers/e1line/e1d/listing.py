"""Which lines an osmo-e1d has. This blocks, so it is for commands and not for a running gateway."""

import socket
import time
from dataclasses import dataclass
from pathlib import Path

from e1line.e1d import control, protocol
from e1line.e1d.protocol import Command, ProtocolError, Reply
from e1line.line import LineError


@dataclass(frozen=True, slots=True)
class E1dLineInfo:
    """It has no alarm: the daemon tells of changes, and cannot be asked for the present state."""

    interface: int
    port: int
    mode: str
    """Only a line that is "channelized" can be used; "superchannel" and "e1oip" are the others."""
    timeslots_in_use: tuple[int, ...]


def list_lines(socket_path: Path, timeout: float = 2.0) -> list[E1dLineInfo]:
    """Changes nothing in the daemon, and takes `timeout` seconds at most. Raises `LineError`."""
    deadline = time.monotonic() + timeout
    found = []
    try:
        with control.connect(socket_path, timeout) as sock:
            for interface in protocol.interfaces(_ask(sock, deadline, Command.INTF_QUERY)):
                modes = protocol.line_modes(_ask(sock, deadline, Command.LINE_QUERY, interface))
                for port, mode in modes.items():
                    body = _ask(sock, deadline, Command.TS_QUERY, interface, port)
                    found.append(E1dLineInfo(interface, port, mode, protocol.timeslots_in_use(body)))
    except TimeoutError:
        raise LineError(control.explain(socket_path, control.no_answer())) from None
    except (OSError, ProtocolError) as error:
        raise LineError(control.explain(socket_path, error)) from error
    return sorted(found, key=lambda line: (line.interface, line.port))


def _ask(sock: socket.socket, deadline: float, command: Command, *about: int) -> bytes:
    sock.send(protocol.request(command, *about))
    while (left := deadline - time.monotonic()) > 0:
        sock.settimeout(left)
        if not (packet := sock.recv(protocol.MAX_MESSAGE)):
            raise control.hung_up()
        if isinstance(message := protocol.parse(packet), Reply):
            return message.answering(command)
    raise TimeoutError
