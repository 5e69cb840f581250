"""Whether a line counts as up: its alarms, behind the persistence timers."""

import logging
from collections.abc import Callable

from e1line import Alarm, Clock, Line
from e1line.clock import Handle

log = logging.getLogger(__name__)


class LineMonitor:
    def __init__(self, line: Line, clock: Clock, down_after: float, up_after: float) -> None:
        self.line = line
        self.up = False
        self.listeners: list[Callable[[bool], None]] = []
        self._clock = clock
        self._down_after, self._up_after = down_after, up_after
        self._change: Handle | None = None
        line.on_alarm = self._on_alarm
        self._on_alarm(line.alarm)

    def close(self) -> None:
        if self._change is not None:
            self._change.cancel()
            self._change = None

    def _on_alarm(self, alarm: Alarm | None) -> None:
        if (alarm is None) == self.up:
            self.close()  # it did not persist
        elif self._change is None:  # one alarm turning into another does not restart the timer
            self._change = self._clock.call_later(self._down_after if self.up else self._up_after, self._flip)

    def _flip(self) -> None:
        self._change = None
        self.up = not self.up
        if self.line.alarm is None:
            log.info("line %s: up", self.line.name)
        else:
            log.warning("line %s: down, %s", self.line.name, self.line.alarm.value)
        for listener in self.listeners:
            listener(self.up)
