"""What the machines of an interface ask for and tell. Tell them apart by type."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from ag.v5.addresses import Port
from ag.v5.codes import Protocol
from ag.v5.elements import Element
from ag.v5.plan import Slot

if TYPE_CHECKING:
    from ag.v5.bcc import Connection
    from ag.v5.pstn import End, Path


class Send(NamedTuple):
    slot: Slot
    protocol: Protocol
    data: bytes


class Establish(NamedTuple):
    slot: Slot
    protocol: Protocol


class Release(NamedTuple):
    """The data link does not belong on this C-channel."""

    slot: Slot
    protocol: Protocol


class SetSa7(NamedTuple):
    """Answer with `Identification.sa7_set`."""

    link: int
    value: int


class ReadSa7(NamedTuple):
    """Answer with `Identification.sa7_read`."""

    link: int


class Report(NamedTuple):
    """`cause` is one of a few fixed texts, fit to count by."""

    cause: str
    detail: str
    fault: bool = True


class StartedOver(NamedTuple):
    """Every port is blocked, and every path and bearer forgotten."""


class ChannelChanged(NamedTuple):
    """A logical C-channel has left `old`, and the ISDN data links there with it; or it is usable again."""

    logical: int
    old: Slot | None


class PortBlocked(NamedTuple):
    port: Port


class Activation(NamedTuple):
    """One of FE101 to FE106."""

    efa: int
    function: int


class PathOffered(NamedTuple):
    path: Path


class PathAccepted(NamedTuple):
    path: Path


class Signal(NamedTuple):
    path: Path
    signal: Element


class PathEnded(NamedTuple):
    path: Path
    why: End


class BearerUp(NamedTuple):
    connection: Connection


class BearerLost(NamedTuple):
    """It was refused, or has broken."""

    connection: Connection


Event = (
    Send
    | Establish
    | Release
    | SetSa7
    | ReadSa7
    | Report
    | StartedOver
    | ChannelChanged
    | PortBlocked
    | Activation
    | PathOffered
    | PathAccepted
    | Signal
    | PathEnded
    | BearerUp
    | BearerLost
)
