"""What the user of a data link gives it and gets from it."""

import enum
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .frames import MAX_ENVELOPE_INFORMATION, Address, MdlError

AUTOMATIC_TEI = -1
"""On the user side of a multipoint access: the TEI that the network has assigned, or will."""


@dataclass(frozen=True, slots=True)
class Parameters:
    """Q.921 5.9. Times are in seconds."""

    t200: float = 1
    t203: float = 10
    n200: int = 3
    n201: int = 260
    k: int = 7
    t201: float = 1
    t202: float = 2
    n202: int = 3

    def __post_init__(self) -> None:
        for name in ("t200", "t203", "t201", "t202"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} is {getattr(self, name)}; give a time above 0 seconds")
        limits = {"n200": 255, "n201": MAX_ENVELOPE_INFORMATION - 4, "k": 127, "n202": 255}
        for name, most in limits.items():
            if not 1 <= getattr(self, name) <= most:
                raise ValueError(f"{name} is {getattr(self, name)}; give a number from 1 to {most}")


class State(enum.IntEnum):
    """Q.921 annex B."""

    TEI_UNASSIGNED = 1
    ASSIGN_AWAITING_TEI = 2
    ESTABLISH_AWAITING_TEI = 3
    TEI_ASSIGNED = 4
    AWAITING_ESTABLISHMENT = 5
    AWAITING_RELEASE = 6
    MULTIPLE_FRAME_ESTABLISHED = 7
    TIMER_RECOVERY = 8

    @property
    def established(self) -> bool:
        return self >= State.MULTIPLE_FRAME_ESTABLISHED


class ReleaseCause(enum.Enum):
    PHYSICAL = "line down"
    PEER = "released or refused by the peer"
    NO_ANSWER = "no answer from the peer"
    TEI_REMOVED = "TEI removed"
    NO_TEI = "no TEI was assigned"
    OUT_OF_SERVICE = "out of service"
    NOT_ESTABLISHED = "link not established"
    TOO_MANY_LINKS = "too many data links"


class EstablishIndication(NamedTuple):
    """The link is up at the peer's wish, or was reset and may have lost messages."""

    address: Address


class EstablishConfirm(NamedTuple):
    address: Address


class ReleaseIndication(NamedTuple):
    address: Address
    cause: ReleaseCause


class ReleaseConfirm(NamedTuple):
    address: Address


class DataIndication(NamedTuple):
    address: Address
    data: bytes


class UnitDataIndication(NamedTuple):
    address: Address
    data: bytes


class ErrorIndication(NamedTuple):
    address: Address
    code: MdlError


class TeiAssigned(NamedTuple):
    address: Address


class TeiRemoved(NamedTuple):
    address: Address


Event = (
    EstablishIndication
    | EstablishConfirm
    | ReleaseIndication
    | ReleaseConfirm
    | DataIndication
    | UnitDataIndication
    | ErrorIndication
    | TeiAssigned
    | TeiRemoved
)
"""Tell events apart by type: as tuples, two kinds with the same fields compare equal."""


class AddressProblem(enum.Enum):
    TEI = "TEI"
    SAPI = "SAPI"
    COMBINATION = "combination"
    EFA = "EFA"


class AddressError(ValueError):
    """A request named a data link that cannot exist."""

    def __init__(self, address: Address, problem: AddressProblem, reason: str) -> None:
        super().__init__(f"{address}: {reason}")
        self.address = address
        self.problem = problem


class TooLongError(ValueError):
    """A message does not fit in one frame."""

    def __init__(self, address: Address, size: int, n201: int) -> None:
        super().__init__(f"{address}: a message of {size} octets exceeds N201 = {n201}; raise n201")


@dataclass(slots=True)
class Counters:
    """At any time, accepted == delivered + queued + sum(dropped.values())."""

    accepted: int = 0  # layer 3 messages given to us
    delivered: int = 0  # acknowledged by the peer, or sent as UI
    received: int = 0  # layer 3 messages from the peer
    retransmissions: int = 0  # of I frames
    errors: Counter[MdlError] = field(default_factory=Counter)
    bad_frames: Counter[str] = field(default_factory=Counter)  # frames discarded, by cause
    dropped: Counter[str] = field(default_factory=Counter)  # accepted messages given up, by cause
