"""How an emulated subscriber treats calls when no script does."""

from dataclasses import dataclass

from ag.peers.calls import Call, CallEvent
from e1line import Clock
from e1line.clock import Handle


@dataclass(frozen=True, slots=True)
class AnswerRule:
    """Times are in seconds; None is never."""

    answer_after: float | None = 0.0
    hang_up_after: float | None = None
    """From the answer."""
    reject: int | None = None
    """Refuse every call, with this cause."""

    def apply(self, call: Call, clock: Clock) -> None:
        if self.reject is not None:
            call.hang_up(self.reject)
            return
        timers: list[Handle] = []

        def answer() -> None:
            if self.hang_up_after is not None:
                timers.append(clock.call_later(self.hang_up_after, call.hang_up))
            call.answer()

        def cancel(_: Call, event: CallEvent) -> None:
            if event is CallEvent.ENDED:
                for timer in timers:
                    timer.cancel()

        call.listeners.append(cancel)
        if self.answer_after is not None:
            timers.append(clock.call_later(self.answer_after, answer))
        call.alert()
