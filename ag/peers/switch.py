"""Call control: collects digits, and joins an incoming call to an outgoing one."""

from collections.abc import Callable, Sequence

from ag.peers.calls import Call, CallEvent, Cause
from ag.peers.rules import AnswerRule
from ag.settings.numbering import Block, Kind, NumberingPlan
from e1line import Clock

DIGIT_TIMEOUT = 15.0
MAX_ELEMENTS = 1024
"""Octets of elements that a call may bring before its number is complete. With more, it is cleared."""

Dial = Callable[[Block, str, str, Sequence[bytes]], Call | None]
"""Given a block, the called and calling numbers, and elements. None if the number is not in use."""


def _pass_on(call: Call, event: CallEvent, other: Call) -> None:
    if event is CallEvent.ALERTING:
        other.alert(call.elements)
    elif event is CallEvent.CONNECTED:
        other.answer(call.elements)
    elif event is CallEvent.ENDED:
        other.hang_up(call.cause or Cause.NORMAL_UNSPECIFIED, call.elements)
    elif call.elements:
        other.facility(call.elements)


def join(a: Call, b: Call) -> None:
    a.listeners.append(lambda call, event: _pass_on(call, event, b))
    b.listeners.append(lambda call, event: _pass_on(call, event, a))


class Switch:
    def __init__(self, plan: NumberingPlan, dial: Dial, clock: Clock) -> None:
        self.rule = AnswerRule()
        """For the calls that the MGC answers itself."""
        self.answer_all = False
        self._plan, self._dial, self._clock = plan, dial, clock

    def take(self, call: Call, calling: str) -> None:
        elements = list(call.elements)
        timer = None

        def collect(_: Call, event: CallEvent | None) -> None:
            nonlocal timer
            if collect not in call.listeners:  # an earlier listener has ended the call, and we have heard
                return
            if timer is not None and (event is CallEvent.DIGITS or call.has_ended):
                timer.cancel()
                timer = None
            if event is not None:
                elements.extend(call.elements)
            block = self._plan.find(call.called)
            if call.has_ended or block is None or len(call.called) >= block.length or call.complete:
                call.listeners.remove(collect)
                self._route(call, block, calling, elements)
            elif sum(map(len, elements)) > MAX_ELEMENTS:
                call.hang_up(Cause.PROTOCOL_ERROR)
            elif timer is None:
                timer = self._clock.call_later(
                    DIGIT_TIMEOUT, lambda: call.hang_up(Cause.INVALID_NUMBER_FORMAT)
                )

        call.listeners.append(collect)
        collect(call, None)

    def _route(self, call: Call, block: Block | None, calling: str, elements: list[bytes]) -> None:
        if call.has_ended:
            return
        if self.answer_all or (block and block.kind is Kind.MGC and len(call.called) >= block.length):
            call.proceed()
            if not call.has_ended:
                self.rule.apply(call, self._clock)
        elif block is None:
            call.hang_up(Cause.UNALLOCATED_NUMBER)
        elif len(call.called) < block.length:
            call.hang_up(Cause.INVALID_NUMBER_FORMAT)
        elif (onward := self._dial(block, call.called, calling, elements)) is None:
            call.hang_up(Cause.UNALLOCATED_NUMBER)
        elif onward.has_ended:
            call.hang_up(onward.cause or Cause.TEMPORARY_FAILURE)
        else:
            join(call, onward)
            call.proceed()
