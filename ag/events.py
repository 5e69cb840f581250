"""The one stream of events that feeds captures and traces."""

from collections.abc import Callable
from typing import NamedTuple

__all__ = ["FrameSeen", "MessageSeen"]


class FrameSeen(NamedTuple):
    """An HDLC frame on a line, without flags or FCS."""

    time: float  # by the loop's clock
    line: str
    timeslot: int
    enveloped: bool  # LAPV5-EF rather than plain LAPD
    outbound: bool
    from_network: bool  # network to user, or LE to AN
    frame: bytes


class MessageSeen(NamedTuple):
    """An IUA or V5UA message on an association."""

    time: float
    ppid: int  # 1 IUA, 6 V5UA
    local: tuple[str, int]
    peer: tuple[str, int]
    outbound: bool
    from_gateway: bool
    stream: int
    message: bytes


Seen = FrameSeen | MessageSeen


class Tap(list[Callable[[Seen], None]]):
    """The observers. False while there is none, so that the frame path can skip making the event."""

    def emit(self, event: Seen) -> None:
        for observer in self:
            observer(event)
