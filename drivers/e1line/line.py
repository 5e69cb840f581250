"""What an E1 line is, whatever drives it.

Nothing here blocks. Callbacks come from the clock's own loop, never from inside a call to the line.
"""

import enum
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from typing import Literal


class LineError(Exception):
    """The line cannot do what was asked. The text names the cause and the remedy."""


class Alarm(enum.Enum):
    """In order of precedence: a line shows only the first that holds."""

    LOS = "loss of signal"
    AIS = "alarm indication signal"
    LOF = "loss of frame"
    RAI = "remote alarm"


class Capability(enum.Enum):
    RAW = "raw"  # `open_raw` works
    SA7 = "sa7"  # Sa7 can be set and read
    PACED = "paced"  # a timeslot carries 64 kbit/s and no more
    CRC4 = "crc4"  # the CRC-4 and E bit counters count


class Defect(enum.Enum):
    """A fault that a line can cause on purpose."""

    CUT = "cut"  # no signal in either direction
    AIS = "ais"  # send unframed all ones
    RAI = "rai"  # send A = 1
    LOF = "lof"  # send a wrong frame alignment signal


class Loopback(enum.Enum):
    LOCAL = "local"  # what we send comes back to us
    LINE = "line"  # what the far end sends goes back to it, bit for bit
    PAYLOAD = "payload"  # the same, but timeslot 0 is ours


class BitError(enum.Enum):
    """A single error that a line can send on purpose."""

    FAS = "fas"
    MULTIFRAME = "multiframe"
    CRC4 = "crc4"
    BIPOLAR = "bipolar"


@dataclass(slots=True)
class Counters:
    frames_received: int = 0
    frames_sent: int = 0
    fcs_errors: int = 0
    aborts: int = 0
    fas_errors: int = 0
    crc4_errors: int = 0
    e_bit_errors: int = 0
    slips: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # other lost frames, by cause


def ignore(*_: object) -> None:
    """The callback of whoever has not set one."""


class Channel(ABC):
    """One open timeslot. It outlives alarms, reconnections and a span that comes and goes."""

    def __init__(self) -> None:
        self.room = 0
        """Octets that may be sent now without a wait that T200 would notice. Zero or less: hold back."""
        self.on_room: Callable[[], None] = ignore
        """Called when `room` is above zero again."""

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Queue one frame (no flags, no FCS), or raw octets. What cannot be sent is counted as dropped."""

    @abstractmethod
    def close(self) -> None: ...


class Line(ABC):
    capabilities: frozenset[Capability] = frozenset()
    defects: frozenset[Defect] = frozenset()
    """Those that `set_defect` can cause."""
    loopbacks: frozenset[Loopback] = frozenset()
    """Those that `set_loopback` can close."""
    bit_errors: frozenset[BitError] = frozenset()
    """Those that `insert_error` can send."""
    kind: Literal["virtual", "loopback", "physical"] = "virtual"
    """What a result on this line was got on: software alone, a real driver's loopback, or a port."""
    problem: str | None = None
    """Why the line cannot be opened just now, with the remedy."""
    sent_sa7 = 1
    """What `set_sa7` last set."""
    _channels: Mapping[int, Channel]

    def __init__(self, name: str) -> None:
        self.name = name
        self.counters = Counters()
        self.alarm: Alarm | None = Alarm.LOS
        self.on_alarm: Callable[[Alarm | None], None] = ignore

    @property
    def channels(self) -> Mapping[int, Channel]:
        """Those that are open, by timeslot."""
        return self._channels

    @abstractmethod
    def start(self) -> None:
        """Go on line. Channels may be opened before or after. Raises `LineError`."""

    @abstractmethod
    def close(self) -> None:
        """Give back every socket, file and timer. No callback follows. May be called twice."""

    @abstractmethod
    def open_hdlc(self, timeslot: int, on_frame: Callable[[bytes], None]) -> Channel:
        """`on_frame` gets each good frame, without flags or FCS."""

    def open_raw(self, timeslot: int, on_octets: Callable[[bytes], None]) -> Channel:
        """`on_octets` gets the timeslot as it arrives, first bit in the top bit."""
        raise self._lacks("raw timeslots")

    def set_sa7(self, value: int) -> None:
        """Set the Sa7 bit that the line sends."""
        raise self._lacks("Sa7 bit")

    def received_sa7(self) -> int:
        """The Sa7 bit that the far end sends."""
        raise self._lacks("Sa7 bit")

    def set_defect(self, defect: Defect, present: bool) -> None:
        raise self._lacks(f"way to cause the defect {defect.value!r}")

    def set_loopback(self, loopback: Loopback | None) -> None:
        """Close one loop in place of any other or, with None, open it."""
        raise self._lacks("loopbacks", such_as="'dahdi' on a card with them")

    def insert_error(self, error: BitError) -> None:
        raise self._lacks(f"way to insert a {error.value} error", such_as="'dahdi' on a card with one")

    def _check_free(self, timeslot: int, taken: Container[int]) -> None:
        if not 1 <= timeslot <= 31:
            raise LineError(f"line {self.name!r} has no timeslot {timeslot} to open; choose from 1 to 31")
        if timeslot in taken:
            raise LineError(f"timeslot {timeslot} of line {self.name!r} is already open; close it first")

    def _lacks(self, what: str, such_as: str = "'virtual'") -> LineError:
        return LineError(f"line {self.name!r} has no {what}; use a driver that has, such as {such_as}")

    def _set_alarm(self, alarm: Alarm | None) -> None:
        if alarm is not self.alarm:
            self.alarm = alarm
            self.on_alarm(alarm)
