"""One leg of a call, whatever signalling carries it."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence


class Cause(enum.IntEnum):
    """Q.850. PSTN signalling has no causes, so there the nearest one stands in."""

    UNALLOCATED_NUMBER = 1
    NO_ROUTE = 3
    CHANNEL_UNACCEPTABLE = 6
    NORMAL_CLEARING = 16
    USER_BUSY = 17
    NO_USER_RESPONDING = 18
    NO_ANSWER = 19
    CALL_REJECTED = 21
    NON_SELECTED_USER = 26
    DESTINATION_OUT_OF_ORDER = 27
    INVALID_NUMBER_FORMAT = 28
    NORMAL_UNSPECIFIED = 31
    NO_CHANNEL_AVAILABLE = 34
    NETWORK_OUT_OF_ORDER = 38
    TEMPORARY_FAILURE = 41
    CONGESTION = 42
    CHANNEL_NOT_AVAILABLE = 44
    RECOVERY_ON_TIMER_EXPIRY = 102
    PROTOCOL_ERROR = 111


class CallState(enum.IntEnum):
    """A call only moves forward, and may skip states."""

    SETUP = 0  # offered, or still being dialled
    PROCEEDING = 1
    ALERTING = 2
    CONNECTED = 3
    ENDED = 4  # for its user; the signalling may take a little longer to return to idle


class CallEvent(enum.Enum):
    """What the far end, or the signalling itself, did."""

    DIGITS = "digits"  # `called` grew, or `complete` was set
    PROCEEDING = "proceeding"
    ALERTING = "alerting"
    CONNECTED = "connected"
    FACILITY = "facility"  # a message that carried only `elements`
    FLASH = "flash"
    METER_PULSE = "meter pulse"
    ENDED = "ended"


class Call(ABC):
    """An action that the state or the signalling has no place for does nothing.

    `elements` are whole Q.931 information elements that the peers do not interpret, such as Facility.
    PSTN calls have none.
    """

    def __init__(self, *, incoming: bool, called: str, calling: str, now: float) -> None:
        self.incoming = incoming
        self.called, self.calling = called, calling
        self.complete = False
        """No more digits will come."""
        self.state = CallState.SETUP
        self.cause: int | None = None
        """Why it ended."""
        self.elements: tuple[bytes, ...] = ()
        """Those that came with the latest event."""
        self.bearer: tuple[int, int] | None = None
        """The V5 link id (0 on a PRI) and the timeslot, once chosen."""
        self.started_at = now
        self.listeners: list[Callable[[Call, CallEvent], None]] = []
        """They hear of no action of this end but `hang_up`: every call gives ENDED exactly once.

        They may act on any call. They are called when the signalling's own state is settled.
        """

    @property
    def is_connected(self) -> bool:
        return self.state is CallState.CONNECTED

    @property
    def has_ended(self) -> bool:
        return self.state is CallState.ENDED

    @abstractmethod
    def send_digits(self, digits: str) -> None:
        """Overlap dialling, on an outgoing call."""

    @abstractmethod
    def proceed(self, elements: Sequence[bytes] = ()) -> None:
        """The number of an incoming call is complete."""

    @abstractmethod
    def alert(self, elements: Sequence[bytes] = ()) -> None: ...

    @abstractmethod
    def answer(self, elements: Sequence[bytes] = ()) -> None: ...

    @abstractmethod
    def hang_up(self, cause: int = Cause.NORMAL_CLEARING, elements: Sequence[bytes] = ()) -> None: ...

    def facility(self, elements: Sequence[bytes]) -> None:  # noqa: B027
        """Send elements in a message of their own."""

    def flash(self) -> None:  # noqa: B027
        """Register recall, from a PSTN subscriber."""

    def meter(self) -> None:  # noqa: B027
        """A meter pulse, to a PSTN subscriber."""

    def _tell(self, event: CallEvent) -> None:
        for listener in tuple(self.listeners):
            listener(self, event)
