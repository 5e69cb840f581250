"""Calls at a steady rate, and what became of them."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ag.peers.an import AccessNetwork
from ag.peers.calls import Call, CallEvent, Cause
from e1line import Clock
from e1line.clock import Handle

_CAUSES = {int(cause): cause.name.lower().replace("_", " ") for cause in Cause}


def describe_cause(cause: int | None) -> str:
    return f"{cause or 0:d} {_CAUSES.get(cause or 0, 'other')}"


def port_dialler(an: AccessNetwork, *, isdn: bool = False) -> Callable[[str], Call | None]:
    """Dials a number from each idle port in turn."""
    count = an.settings.peers.isdn_ports if isdn else an.settings.peers.pstn_ports
    ports = map(an.isdn_port if isdn else an.port, (n % count for n in itertools.count()))

    def dial(number: str) -> Call | None:
        port = next(
            (p for p in itertools.islice(ports, count) if p.operational and not p.calls and (isdn or p.idle)),
            None,
        )
        return port.dial(number) if port else None

    return dial


@dataclass(slots=True)
class LoadResult:
    """attempts == completed + failed + the calls under way."""

    attempts: int = 0
    completed: int = 0
    """Answered, and then cleared normally."""
    failures: Counter[str] = field(default_factory=Counter)
    setup_delays: Counter[int] = field(default_factory=Counter)
    """How many calls took each number of milliseconds from dialling to the answer."""

    @property
    def failed(self) -> int:
        return self.failures.total()

    def setup_delay(self, percentile: float) -> int | None:
        """In milliseconds, by nearest rank."""
        rank = math.ceil(self.setup_delays.total() * percentile / 100)
        for delay, count in sorted(self.setup_delays.items()):
            rank -= count
            if rank <= 0:
                return delay
        return None

    def as_json(self) -> dict[str, Any]:
        delays = {f"p{p}": self.setup_delay(p) for p in (50, 90, 99)} | {"max": self.setup_delay(100)}
        return {
            "attempts": self.attempts,
            "completed": self.completed,
            "failed": self.failed,
            "failures": dict(self.failures.most_common()),
            "setup_delay_ms": delays,
        }


class Load:
    """Places `calls` calls, `rate` a second, and holds each for `hold` seconds from its answer.

    `dial` returns None when it has no idle port, which counts as a failure.
    """

    def __init__(
        self,
        clock: Clock,
        dial: Callable[[], Call | None],
        *,
        calls: int,
        rate: float,
        hold: float,
        answer_timeout: float = 30.0,
    ) -> None:
        if not (calls > 0 and 0 < rate < math.inf and 0 <= hold < math.inf):
            raise ValueError("a load needs calls and a rate above 0, and a holding time of 0 or more")
        self.result = LoadResult()
        self.calls = calls
        self.live: dict[Call, Handle] = {}
        """Each call under way, and the timer that will end it."""
        self._clock, self._dial = clock, dial
        self._rate, self._hold, self._answer_timeout = rate, hold, answer_timeout
        self._began = clock.time()
        self._next = clock.call_soon(self._place)

    @property
    def done(self) -> bool:
        return self.result.attempts >= self.calls and not self.live

    def stop(self) -> None:
        """Place no more. Answered calls are cleared now; the others as soon as they are answered."""
        self.calls, self._hold = self.result.attempts, 0
        self._next.cancel()
        for call in [call for call in self.live if call.is_connected]:
            call.hang_up()

    def _place(self) -> None:
        self.result.attempts += 1
        if self.result.attempts < self.calls:  # by the schedule, so that a late loop keeps the rate
            self._next = self._clock.call_at(self._began + self.result.attempts / self._rate, self._place)
        call = self._dial()
        if call is None:
            self.result.failures["no idle port"] += 1
        elif call.has_ended:
            self.result.failures[describe_cause(call.cause)] += 1
        else:
            self.live[call] = self._clock.call_later(
                self._answer_timeout, lambda: call.hang_up(Cause.NO_ANSWER)
            )
            call.listeners.insert(0, self._before_answer)  # another may hang up as it hears of the answer

    def _before_answer(self, call: Call, event: CallEvent) -> None:
        if event is CallEvent.CONNECTED:
            self.result.setup_delays[round(1000 * (self._clock.time() - call.started_at))] += 1
            self.live[call].cancel()
            self.live[call] = self._clock.call_later(self._hold, call.hang_up)
            call.listeners[call.listeners.index(self._before_answer)] = self._after_answer
        elif event is CallEvent.ENDED:
            self.live.pop(call).cancel()
            self.result.failures[describe_cause(call.cause)] += 1

    def _after_answer(self, call: Call, event: CallEvent) -> None:
        if event is CallEvent.ENDED:
            self.live.pop(call).cancel()
            if call.cause == Cause.NORMAL_CLEARING:
                self.result.completed += 1
            else:
                self.result.failures[f"{describe_cause(call.cause)}, after the answer"] += 1
