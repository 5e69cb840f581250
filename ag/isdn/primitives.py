"""The states, timers and causes of Q.931, and what its machines hand out."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

BROADCAST = 127


class State(enum.IntEnum):
    """Clause 2. U and N states of one number have one name."""

    NULL = 0
    CALL_INITIATED = 1
    OVERLAP_SENDING = 2
    OUTGOING_CALL_PROCEEDING = 3
    CALL_DELIVERED = 4
    CALL_PRESENT = 6
    CALL_RECEIVED = 7
    CONNECT_REQUEST = 8
    INCOMING_CALL_PROCEEDING = 9
    ACTIVE = 10
    DISCONNECT_REQUEST = 11
    DISCONNECT_INDICATION = 12
    RELEASE_REQUEST = 19
    CALL_ABORT = 22
    OVERLAP_RECEIVING = 25
    RESTART_REQUEST = 61


class Cause(enum.IntEnum):
    """Those of Q.850 that the protocol itself gives."""

    CHANNEL_UNACCEPTABLE = 6
    USER_BUSY = 17
    NO_USER_RESPONDING = 18
    NO_ANSWER = 19
    NON_SELECTED_USER = 26
    DESTINATION_OUT_OF_ORDER = 27
    INVALID_NUMBER_FORMAT = 28
    RESPONSE_TO_STATUS_ENQUIRY = 30
    NORMAL_UNSPECIFIED = 31
    NO_CHANNEL_AVAILABLE = 34
    TEMPORARY_FAILURE = 41
    CONGESTION = 42
    CHANNEL_NOT_AVAILABLE = 44
    INVALID_CALL_REFERENCE = 81
    NO_SUCH_CHANNEL = 82
    ELEMENT_MISSING = 96
    NO_SUCH_MESSAGE_TYPE = 97
    INVALID_ELEMENT_CONTENTS = 100
    WRONG_STATE = 101
    RECOVERY_ON_TIMER_EXPIRY = 102


class Timers(NamedTuple):
    """Clause 9, in seconds."""

    t301: float = 180
    t302: float = 15
    t303: float = 4
    t304: float = 30
    t305: float = 30
    t308: float = 4
    t309: float = 10
    t310: float = 30
    t312: float = 6
    t313: float = 4
    t316: float = 120
    t322: float = 4


@dataclass(eq=False, slots=True)
class CallRecord:
    """A call as its user sees it. A broadcast call has a process for each terminal that responds."""

    incoming: bool
    called: str
    calling: str
    complete: bool
    reference: int = 0
    channel: int | None = None
    holds_channel: bool = False  # false while the user side only prefers it
    cause: int | None = None  # set once it has ended
    setup: tuple[bytes, ...] = ()  # the foreign elements of its SETUP
    stage: int = 0  # the furthest that a response has taken it
    digits_sent: int = 0
    refusal: int | None = None  # the cause kept from the terminals that declined
    teis: list[int] = field(default_factory=list)  # where it has a process


class Kind(enum.Enum):
    SETUP = enum.auto()
    DIGITS = enum.auto()
    PROCEEDING = enum.auto()
    ALERTING = enum.auto()
    CONNECTED = enum.auto()
    FACILITY = enum.auto()
    ENDED = enum.auto()
    ALLOCATE = enum.auto()  # network side: answer with `Access.allocated`
    DEALLOCATE = enum.auto()


class Indication(NamedTuple):
    call: CallRecord
    kind: Kind
    elements: tuple[bytes, ...] = ()


class Send(NamedTuple):
    tei: int
    data: bytes


class Establish(NamedTuple):
    tei: int


Event = Indication | Send | Establish
