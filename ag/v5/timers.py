"""The timers of V5 layer 3, in seconds, and the queue that runs them."""

import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

DEFAULTS: Mapping[str, float] = {
    "t1": 2,
    "t1_an": 4,
    "t2": 5,
    "t3": 2,
    "t4": 2,
    "tr": 0.1,
    "tt": 10,
    "t01": 1,
    "t02": 1,
    "lct01": 1,
    "tbcc1": 1.5,
    "tbcc2": 2,
    "tbcc3": 2,
    "tbcc4": 1.5,
    "tbcc5": 1.5,
    "tso1": 1.5,
    "tso2": 1.5,
    "tso3": 1.5,
    "tso4": 20,
    "tso5": 10,
    "tr2": 120,
    "tc1": 15,
    "tc3": 15,
    "tc4": 15,
    "tc6": 15,
    # The rest are not the standard's.
    "start_up": 10,
    "lead": 2,
    "retry": 1,
    "moved": 0.2,
    "link_wait": 0.5,
    "identify": 3,
    "sa7_settle": 0.05,
    "sa7_hold": 10,
    "on_hook": 30,
    "deactivate": 5,
}

Action = Callable[..., object]
_Key = tuple[Action, tuple[Any, ...]]


class Timers:
    """A timer is named by what it does: a machine's method and its arguments."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.now = 0.0
        self.values = {**DEFAULTS, **values}
        self._running: dict[_Key, int] = {}
        self._heap: list[tuple[float, int, _Key]] = []
        self._serials = itertools.count()

    def start(self, name: str, action: Action, *args: Hashable) -> None:
        serial = self._running[action, args] = next(self._serials)
        heapq.heappush(self._heap, (self.now + self.values[name], serial, (action, args)))

    def stop(self, action: Action, *args: Hashable) -> None:
        self._running.pop((action, args), None)

    def running(self, action: Action, *args: Hashable) -> bool:
        return (action, args) in self._running

    def clear(self) -> None:
        self._running.clear()
        self._heap.clear()

    @property
    def deadline(self) -> float:
        heap = self._heap
        while heap and self._running.get(heap[0][2]) != heap[0][1]:
            heapq.heappop(heap)
        return heap[0][0] if heap else math.inf

    def expire(self) -> None:
        while self.deadline <= self.now:
            action, args = key = heapq.heappop(self._heap)[2]
            del self._running[key]
            action(*args)
