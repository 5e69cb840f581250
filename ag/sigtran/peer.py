"""What both roles do for the far end of one association: errors, heartbeats and streams."""

import math
from collections.abc import Container
from typing import NamedTuple

from ag.sigtran.codec import Codec, heartbeat_ack, is_error
from ag.sigtran.messages import (
    ADDRESSED,
    QPTM,
    V5_ONLY,
    ErrorCode,
    Message,
    Protocol,
    ProtocolError,
    Type,
)

MAX_DIAGNOSTIC = 512
"""Octets of an offending message that an Error quotes; the longest header fits."""
ERROR_BURST, ERRORS_PER_SECOND = 1000, 100
"""Error replies to one peer. Beyond that its bad messages are counted, not answered."""

_FIRST_V5_EFA, _PROTECTION_EFA = 8176, 8179


class Send(NamedTuple):
    peer: "Peer"
    octets: bytes
    stream: int


class Received(NamedTuple):
    """A message for the user of the machine. `octets` is for quoting in an Error."""

    peer: "Peer"
    message: Message
    octets: bytes


class Rejected(NamedTuple):
    """We refused one of the peer's messages. `code` is None where the RFC has it dropped in silence."""

    peer: "Peer"
    code: ErrorCode | None
    text: str


class ProfileMismatch(NamedTuple):
    """The peer seems to speak the other profile. Given once per association."""

    peer: "Peer"
    setting: str


class PeerLost(NamedTuple):
    """Abort the association."""

    peer: "Peer"
    cause: str


PeerEvent = Send | Received | Rejected | ProfileMismatch | PeerLost


def streams_wanted(protocol: Protocol, channels: int) -> int:
    """RFC 4233 1.5.3; RFC 3807 section 3."""
    return min(2 + 3 * channels if protocol is Protocol.V5UA else 1 + channels, 0xFFFF)


class Peer:
    def __init__(
        self,
        codec: Codec,
        name: str,
        *,
        expected: Container[Type],
        streams: int,
        t_beat: float,
        strict_streams: bool,
        now: float,
    ) -> None:
        self.codec = codec
        self.name = name
        self.heard_at = now
        self._expected = expected
        self._streams = streams
        self._stream_of: dict[object, int] = {}
        self._strict_streams = strict_streams
        self._t_beat = t_beat or math.inf
        self._beat_at = now + self._t_beat
        self._beats = 0
        self._error_credit = float(ERROR_BURST)
        self._credit_at = now
        self._told_mismatch = False

    def send(self, message: Message) -> Send:
        return Send(self, self.codec.encode(message), self.stream_for(message))

    def stream_for(self, message: Message) -> int:
        kind = message.type
        if self._streams < 2 or not (kind in QPTM or kind in V5_ONLY):
            return 0
        key: object
        if kind in V5_ONLY:
            key = None
        elif self.codec.protocol is Protocol.IUA:
            key = message.iid
        else:
            key = message.iid, message.efa >= _FIRST_V5_EFA, message.efa == _PROTECTION_EFA
        return 1 + self._stream_of.setdefault(key, len(self._stream_of)) % (self._streams - 1)

    def receive(self, octets: bytes, stream: int, now: float) -> tuple[Message | None, list[PeerEvent]]:
        """The message, if it is valid and more than a heartbeat, and what follows from it so far."""
        self.heard_at = now
        message: Message | None
        events: list[PeerEvent] = []
        try:
            message = self.codec.decode(octets)
            if message.type not in self._expected:
                raise ProtocolError(ErrorCode.UNEXPECTED_MESSAGE, f"{message.type.name} came the wrong way")
            if stream and self._strict_streams and message.type not in QPTM | V5_ONLY:
                raise ProtocolError(
                    ErrorCode.INVALID_STREAM_IDENTIFIER, f"{message.type.name} came on stream {stream}"
                )
        except ProtocolError as error:
            message, events = None, self.reject(error, octets, now)
        if self.codec.mismatch and not self._told_mismatch:
            self._told_mismatch = True
            events.insert(0, ProfileMismatch(self, self.codec.mismatch))
        if message is None or message.type in ADDRESSED:
            return message, events
        if message.type is Type.HEARTBEAT:
            events.append(Send(self, heartbeat_ack(octets), 0))
        return (None if message.type in (Type.HEARTBEAT, Type.HEARTBEAT_ACK) else message), events

    def reject(self, error: ProtocolError, octets: bytes, now: float) -> list[PeerEvent]:
        """Answer `octets` with an Error."""
        events: list[PeerEvent] = [Rejected(self, error.code, str(error))]
        earned = (now - self._credit_at) * ERRORS_PER_SECOND
        self._error_credit, self._credit_at = min(self._error_credit + earned, ERROR_BURST), now
        if self._error_credit >= 1 and not is_error(octets):
            self._error_credit -= 1
            reply = Message(Type.ERROR, error_code=error.code, diagnostic=octets[:MAX_DIAGNOSTIC])
            events.append(self.send(reply))
        return events

    @property
    def deadline(self) -> float:
        return min(self._beat_at, self.heard_at + 2 * self._t_beat)

    def expire(self, now: float) -> list[PeerEvent]:
        """RFC 4233 4.3.3.7."""
        if now >= self.heard_at + 2 * self._t_beat:
            silence, self._t_beat, self._beat_at = 2 * self._t_beat, math.inf, math.inf
            return [PeerLost(self, f"silent for {silence:g} s, twice T(beat)")]
        if now < self._beat_at:
            return []
        self._beat_at = now + self._t_beat
        self._beats += 1
        # Text first: Wireshark misreads V5UA heartbeat data that begins like a small number.
        return [self.send(Message(Type.HEARTBEAT, heartbeat_data=b"e1ag" + self._beats.to_bytes(8)))]
