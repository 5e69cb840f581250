"""Wakes a protocol machine at its deadline."""

import math
from collections.abc import Callable

from e1line.clock import Clock, Handle


class Timer:
    """A machine restarts its timers on nearly every frame, so a later deadline costs nothing here:
    the machine is woken early, finds nothing due, and names its deadline again.
    """

    def __init__(self, clock: Clock, expire: Callable[[float], None]) -> None:
        self._clock = clock
        self._expire = expire
        self._when = math.inf
        self._handle: Handle | None = None

    def wake_by(self, deadline: float) -> None:
        """Call `expire(now)` no later than `deadline`; `math.inf` asks for nothing."""
        if deadline < self._when:
            self.cancel()
            self._when = deadline
            self._handle = self._clock.call_at(deadline, self._fire)

    def cancel(self) -> None:
        if self._handle is not None:
            self._handle.cancel()
        self._when, self._handle = math.inf, None

    def _fire(self) -> None:
        now = max(self._clock.time(), self._when)  # a loop may fire within its resolution, early
        self._when, self._handle = math.inf, None
        self._expire(now)
