"""What the data links of one timeslot have in common. Every operation here takes constant time."""

from collections import OrderedDict, deque
from typing import TYPE_CHECKING

from .frames import Address
from .primitives import Counters, Event, ReleaseCause, ReleaseIndication

if TYPE_CHECKING:
    from .link import DataLink

Timers = OrderedDict["DataLink", float]
"""Running timers of one duration, so the order in which they started is that of their deadlines."""

Lane = OrderedDict["DataLink", None]
"""Links that wait for their turn on the line."""


class Shared:
    def __init__(self, max_links: int) -> None:
        self.events: deque[Event] = deque()
        self.counters = Counters()
        self.queued = 0
        self.busy = False
        self.barred: ReleaseCause | None = ReleaseCause.PHYSICAL  # why no link may be established
        self.last_sent = float("-inf")
        self.timers: dict[float, Timers] = {}
        self.v5_lane: Lane = OrderedDict()
        self.control_lane: Lane = OrderedDict()
        self.data_lane: Lane = OrderedDict()
        self.said_busy: dict[DataLink, None] = {}  # links that owe their peer the end of an RNR
        self.doubted: set[int] = set()  # TEIs that an MDL error has cast doubt on
        # Kept apart from the links, since a released port is forgotten.
        self.known_released: OrderedDict[Address, None] = OrderedDict()
        self._max_links = max_links

    def drop(self, count: int, cause: str) -> None:
        """Give up queued messages."""
        if count:
            self.queued -= count
            self.counters.dropped[cause] += count

    def note_released(self, address: Address) -> None:
        self.known_released[address] = None
        if len(self.known_released) > self._max_links:
            self.known_released.popitem(last=False)

    def indicate_release(self, address: Address, cause: ReleaseCause) -> None:
        self.note_released(address)
        self.events.append(ReleaseIndication(address, cause))
