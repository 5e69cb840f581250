"""What the procedures of one access share: timers, and the way to the data links."""

import heapq
import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Sequence

from ag.isdn import elements as ie
from ag.isdn.messages import Message
from ag.isdn.primitives import BROADCAST, Establish, Event, Send

MAX_QUEUED = 128
MAX_WAIT = 10.0
"""Seconds that a data link or a bearer may take to come."""


class Schedule:
    def __init__(self) -> None:
        self.now = 0.0
        self._heap: list[tuple[float, int, Hashable]] = []
        self._running: dict[Hashable, tuple[int, Callable[[], None]]] = {}
        self._serials = itertools.count()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._running

    def start(self, key: Hashable, seconds: float, action: Callable[[], None]) -> None:
        serial = next(self._serials)
        self._running[key] = serial, action
        heapq.heappush(self._heap, (self.now + seconds, serial, key))
        if len(self._heap) > 2 * len(self._running) + 64:
            self._heap = sorted(filter(self._is_live, self._heap))

    def stop(self, key: Hashable) -> None:
        self._running.pop(key, None)

    @property
    def deadline(self) -> float:
        while self._heap and not self._is_live(self._heap[0]):
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else math.inf

    def expire(self) -> None:
        while self.deadline <= self.now:
            self._running.pop(heapq.heappop(self._heap)[2])[1]()

    def _is_live(self, entry: tuple[float, int, Hashable]) -> bool:
        running = self._running.get(entry[2])
        return running is not None and running[0] == entry[1]


class Links:
    """Sends on a data link that is up, and asks for one that is not."""

    def __init__(
        self, schedule: Schedule, reference_size: int, n201: int, failed: Callable[[int], None]
    ) -> None:
        self.events: deque[Event] = deque()
        self.dropped: Counter[str] = Counter()
        self.up: set[int] = set()
        self.waiting: dict[int, list[bytes]] = {}  # by the TEIs whose link we have asked for
        self._schedule, self._failed = schedule, failed
        self._reference_size, self._n201 = reference_size, n201
        self._timed: set[int] = set()

    def send(
        self,
        tei: int,
        kind: int,
        reference: int,
        to_originator: bool,
        own: Iterable[bytes] = (),
        foreign: Sequence[bytes] = (),
    ) -> None:
        own, fitting = tuple(own), []
        room = self._n201 - 3 - self._reference_size - sum(map(len, own))
        for each in foreign:
            if len(each) <= room:
                fitting.append(each)
                room -= len(each)
            else:
                self.dropped["element does not fit in the frame"] += 1
        data = bytes(Message(kind, reference, to_originator, ie.merge(own, fitting), self._reference_size))
        if tei in self.up or tei == BROADCAST:
            self.events.append(Send(tei, data))
            return
        self.establish(tei)
        if len(self.waiting[tei]) < MAX_QUEUED:
            self.waiting[tei].append(data)
        else:
            self.dropped["queue full"] += 1

    def establish(self, tei: int) -> None:
        if tei not in self.up and tei not in self.waiting:
            self.waiting[tei] = []
            self.events.append(Establish(tei))
            self._start(tei, MAX_WAIT, self._failed)

    def retry(self, tei: int, seconds: float, action: Callable[[int], None]) -> None:
        self._start(tei, seconds, action)

    def came_up(self, tei: int) -> None:
        self.up.add(tei)
        self._stop(tei)
        self.events += (Send(tei, data) for data in self.waiting.pop(tei, ()))

    def went_down(self, tei: int) -> None:
        self.up.discard(tei)
        self._stop(tei)
        if lost := self.waiting.pop(tei, None):
            self.dropped["no data link"] += len(lost)

    def forget(self) -> None:
        for tei in self.up | self._timed:
            self.went_down(tei)

    def _start(self, tei: int, seconds: float, action: Callable[[int], None]) -> None:
        self._timed.add(tei)
        self._schedule.start(("link", tei), seconds, lambda: action(tei))

    def _stop(self, tei: int) -> None:
        self._timed.discard(tei)
        self._schedule.stop(("link", tei))
