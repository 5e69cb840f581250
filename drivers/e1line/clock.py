"""Time, as much of it as lines and protocol hosts need. An asyncio loop is a `Clock`."""

import heapq
import itertools
from collections.abc import Callable
from typing import Protocol


class Handle(Protocol):
    def cancel(self) -> None: ...


class Clock(Protocol):
    def time(self) -> float: ...

    def call_soon(self, callback: Callable[[], object], /) -> Handle: ...

    def call_later(self, delay: float, callback: Callable[[], object], /) -> Handle: ...

    def call_at(self, when: float, callback: Callable[[], object], /) -> Handle: ...


class _Call:
    __slots__ = ("callback",)

    def __init__(self, callback: Callable[[], object]) -> None:
        self.callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self.callback = None


class FakeClock:
    """A clock that moves only when told to, and runs what falls due in order."""

    def __init__(self) -> None:
        self._now = 0.0
        self._calls: list[tuple[float, int, _Call]] = []
        self._order = itertools.count()

    def time(self) -> float:
        return self._now

    def call_soon(self, callback: Callable[[], object], /) -> Handle:
        return self.call_at(self._now, callback)

    def call_later(self, delay: float, callback: Callable[[], object], /) -> Handle:
        return self.call_at(self._now + delay, callback)

    def call_at(self, when: float, callback: Callable[[], object], /) -> Handle:
        call = _Call(callback)
        heapq.heappush(self._calls, (max(when, self._now), next(self._order), call))
        return call

    @property
    def pending(self) -> int:
        """How many calls are still to run."""
        return sum(call.callback is not None for _, _, call in self._calls)

    def stall(self, seconds: float) -> None:
        """Let time pass with nothing run, as on a blocked loop. What fell due runs late."""
        self._now += seconds

    def advance(self, seconds: float = 0.0) -> None:
        self.run_until(lambda: False, seconds)

    def run_until(self, condition: Callable[[], object], within: float) -> bool:
        """Advance until `condition` holds, by `within` seconds at most. Returns whether it does."""
        end = self._now + within
        while not condition():
            if not self._calls or self._calls[0][0] > end:
                self._now = max(self._now, end)
                return bool(condition())
            when, _, call = heapq.heappop(self._calls)
            self._now = max(self._now, when)
            if call.callback is not None:
                call.callback()
        return True
