"""An association as a SIGTRAN machine's host uses it: tapped, counted and logged."""

import logging

from ag.events import MessageSeen, Tap
from ag.sigtran import ErrorCode, Message, Protocol
from ag.sigtran.peer import PeerLost, ProfileMismatch, Rejected, Send
from ag.transport import Association
from e1line import Clock

log = logging.getLogger(__name__)


class Connection:
    def __init__(
        self, association: Association, protocol: Protocol, clock: Clock, tap: Tap, *, gateway: bool
    ) -> None:
        self.association = association
        self.protocol = protocol
        self._clock, self._tap, self._gateway = clock, tap, gateway

    def send(self, octets: bytes, stream: int) -> None:
        if self._tap:
            self._seen(octets, stream, outbound=True)
        self.association.send(octets, stream)

    def received(self, octets: bytes, stream: int) -> None:
        if self._tap:
            self._seen(octets, stream, outbound=False)

    def carry_out(self, event: Send | Rejected | ProfileMismatch | PeerLost, who: object) -> None:
        name = self.protocol.name
        if isinstance(event, Send):
            self.send(event.octets, event.stream)
        elif isinstance(event, PeerLost):
            self.association.abort(event.cause)
        elif isinstance(event, ProfileMismatch):
            log.warning(
                "%s %s seems to speak another wire profile, and may not understand us. Set %s in [%s]",
                *(name, who, event.setting, name.lower()),
            )
        elif event.code is None:
            log.warning("%s %s: message dropped: %s", name, who, event.text)
        else:
            log.warning("%s %s: message refused, %s: %s", name, who, event.code.name, event.text)

    def log_error(self, message: Message, who: object) -> None:
        code = message.error_code
        log.warning(
            "%s %s reports Error %s about %s",
            self.protocol.name,
            who,
            code.name if isinstance(code, ErrorCode) else code,
            message.diagnostic[:64].hex() if message.diagnostic else "nothing that it quotes",
        )

    def _seen(self, octets: bytes, stream: int, outbound: bool) -> None:
        local, peer = self.association.local, self.association.peer
        from_gateway = outbound == self._gateway
        fields = self._clock.time(), self.protocol, local, peer, outbound, from_gateway, stream, octets
        self._tap.emit(tuple.__new__(MessageSeen, fields))  # a third quicker than the constructor
