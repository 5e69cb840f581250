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
        self.down_after, self.up_after = down_after, up_after
        self._clock = clock
        self._clear = self._blocked = False
        self._change: Handle | None = None
        line.on_alarm = self._on_alarm
        self._on_alarm(line.alarm)

    @property
    def blocked(self) -> bool:
        """Held down by the operator, whatever its alarms."""
        return self._blocked

    @blocked.setter
    def blocked(self, blocked: bool) -> None:
        self._blocked = blocked
        self._update()

    def close(self) -> None:
        if self._change is not None:
            self._change.cancel()
            self._change = None

    def _on_alarm(self, alarm: Alarm | None) -> None:
        if (alarm is None) == self._clear:
            self.close()  # it did not persist
        elif self._change is None:  # one alarm turning into another does not restart the timer
            self._change = self._clock.call_later(
                self.down_after if self._clear else self.up_after, self._flip
            )

    def _flip(self) -> None:
        self._change, self._clear = None, not self._clear
        self._update()

    def _update(self) -> None:
        if self.up == (self._clear and not self._blocked):
            return
        self.up = not self.up
        if self.up:
            log.info("line %s: up", self.line.name)
        else:
            alarm = self.line.alarm
            log.warning("line %s: down, %s", self.line.name, alarm.value if alarm else "blocked")
        for listener in self.listeners:
            listener(self.up)
