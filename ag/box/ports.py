"""Whether an address can be listened on. The socket is bound but never listens, so no peer sees it."""

import socket

from ag.transport import Address, Transport
from ag.transport.base import resolve
from ag.transport.carrier import Carrier
from ag.transport.kernel import kernel_has_sctp

USUAL_PORTS = {"iua": 9900, "v5ua": 5675}


def bind_error(transport: Transport, address: Address, udp_port: int | None = None) -> OSError | None:
    try:
        family, where = resolve(address)[0]
        if transport is Transport.TCP or (transport is Transport.SCTP and kernel_has_sctp()):
            protocol = socket.IPPROTO_TCP if transport is Transport.TCP else socket.IPPROTO_SCTP
            with socket.socket(family, socket.SOCK_STREAM, protocol) as sock:
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                sock.bind(where)
        else:
            Carrier(transport is not Transport.SCTP_UDP, family, where, udp_port, listen=True).close()
    except OSError as error:
        return error
    return None
