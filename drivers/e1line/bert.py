"""A bit error test: PRBS-15 out and in on bearer timeslots, judged second by second."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

from e1line.clock import Clock, Handle
from e1line.g826 import BLOCKS_PER_SECOND, Figures, Performance
from e1line.line import Alarm, Channel, Line, LineError
from e1line.prbs import Checker, Generator


@dataclass(frozen=True, slots=True)
class BertResult:
    bits: int
    bit_errors: int
    sync_losses: int
    g826: Figures

    @property
    def ber(self) -> float | None:
        return self.bit_errors / self.bits if self.bits else None

    @property
    def clean(self) -> bool:
        return self.bits > 0 and not (self.bit_errors or self.g826.es or self.g826.uas)


class Bert:
    """Each timeslot carries a pattern of its own, from now until `close`.

    A block is 1 ms of all the timeslots together. A defect is LOS, AIS, loss of frame, or a timeslot
    that is out of sync or delivers nothing.
    """

    def __init__(self, line: Line, timeslots: Iterable[int], clock: Clock) -> None:
        self.result = BertResult(0, 0, 0, Figures())
        """Of the whole seconds since `measure`."""
        self._line, self._clock = line, clock
        self._checkers = {timeslot: Checker() for timeslot in timeslots}
        if not self._checkers:
            raise LineError(f"line {line.name!r} has no timeslot to test; give at least one")
        self._generators = {timeslot: Generator(1000 * timeslot) for timeslot in self._checkers}
        self._channels: dict[int, Channel] = {}
        self._timer: Handle | None = None
        self._errored: set[int] = set()
        self._heard: set[int] = set()
        self._defect = False
        try:
            for timeslot in self._checkers:
                channel = line.open_raw(timeslot, functools.partial(self._receive, timeslot))
                channel.on_room = functools.partial(self._top_up, timeslot)
                self._channels[timeslot] = channel
        except LineError:
            self.close()
            raise

    @property
    def out_of_sync(self) -> list[int]:
        """The timeslots without the pattern: all of them while the line has no frame."""
        framed = self._line.alarm in (None, Alarm.RAI)
        return [timeslot for timeslot, checker in self._checkers.items() if not (framed and checker.in_sync)]

    @property
    def measuring(self) -> bool:
        return self._timer is not None

    def measure(self, seconds: int | None = None) -> None:
        """Count from nothing, for so long or until `close`."""
        self._stop()
        self.result = BertResult(0, 0, 0, Figures())
        self._seconds, self._performance = seconds, Performance()
        for checker in self._checkers.values():
            checker.bits = checker.bit_errors = checker.sync_losses = 0
        self._begin_second()

    def close(self) -> None:
        self._stop()
        for channel in self._channels.values():
            channel.close()

    def _stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def _top_up(self, timeslot: int) -> None:
        channel = self._channels[timeslot]
        if channel.room > 0:
            channel.send(self._generators[timeslot].take(channel.room))

    def _receive(self, timeslot: int, octets: bytes) -> None:
        self._top_up(timeslot)  # a line that was down took nothing, and so calls no `on_room`
        checker = self._checkers[timeslot]
        errored = checker.feed(octets)
        if self._timer:
            self._errored.update(errored)
            self._heard.add(timeslot)

    def _begin_second(self) -> None:
        self._errored, self._heard, self._defect = set(), set(), bool(self.out_of_sync)
        self._timer = self._clock.call_later(1.0, self._end_second)

    def _end_second(self) -> None:
        checkers = self._checkers.values()
        # A frame alarm that came and went left a gap in the pattern, which is a loss of sync.
        losses = sum(checker.sync_losses for checker in checkers)
        defect = self._defect or bool(self.out_of_sync) or losses > self.result.sync_losses
        self._performance.add_second(
            min(len(self._errored), BLOCKS_PER_SECOND), defect=defect or len(self._heard) < len(checkers)
        )
        bits, errors = sum(c.bits for c in checkers), sum(c.bit_errors for c in checkers)
        self.result = BertResult(bits, errors, losses, self._performance.figures)
        self._timer = None
        if self.result.g826.seconds != self._seconds:
            self._begin_second()
