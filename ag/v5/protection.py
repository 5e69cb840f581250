"""The Protection protocol: moves logical C-channels off links that have failed or are blocked."""

from collections.abc import Callable
from dataclasses import dataclass

from ag.v5 import elements as ie
from ag.v5.addresses import LogicalCChannel
from ag.v5.codes import ErrorCause, Protocol, SwitchOverRejection, Type
from ag.v5.core import Core
from ag.v5.events import Send
from ag.v5.messages import DecodeError, Message
from ag.v5.plan import Slot

_TIMERS = {Type.SWITCH_OVER_COM: "tso1", Type.OS_SWITCH_OVER_COM: "tso2", Type.SWITCH_OVER_REQ: "tso3"}
_ANY = Slot(0, 0)


@dataclass(slots=True)
class _Switch:
    """SOLE1 or SOAN1."""

    kind: Type
    origin: Slot | None
    target: Slot
    repeated: bool = False


class Protection:
    """The LE moves a C-channel as it sends the command, and back if that is rejected, so a lost
    SWITCH-OVER ACK does no harm. Where it doubts the AN's view, it commands the place that it has.
    """

    def __init__(self, core: Core, move: Callable[[int, Slot | None], None]) -> None:
        self._core, self._timers, self._move = core, core.timers, move
        self.pending: dict[int, _Switch] = {}
        self.doubted: set[int] = set()
        self.resetting = False
        self._synchronised = False
        self._sent = self._expected = 0  # VP(S), VP(R)
        self._reset_on: set[Slot] = set()  # where RESET SN COM came during TSO5

    @property
    def slots(self) -> list[Slot]:
        """Those with a Protection data link that is up."""
        core = self._core
        return [slot for slot in core.plan.group1 if (slot, Protocol.PROTECTION) in core.established]

    def reset(self) -> None:
        for logical in list(self.pending):
            self._finish(logical)
        if self._core.le and self._core.plan.standbys:
            self._reset_numbers()

    def doubt_group2(self) -> None:
        """A C-channel with only ISDN on it has no data link that would show where the AN has it."""
        plan = self._core.plan
        if self._core.le and plan.standbys[1:]:
            self.doubted.update(logical.id for logical in plan.logicals[1:])

    def resume(self) -> None:
        """A Protection data link has come up."""
        self._reset_on.clear()
        if not self._synchronised:  # the other links may be about to come up too
            self._timers.start("link_wait", self._pause)
        if self.resetting:
            self._reset_numbers()

    def switch_over(self, logical: int, target: Slot | None = None) -> bool:
        """At the operator's wish. Whether it was begun."""
        target = target or self.standby(logical)
        if not (target and self.slots) or self.resetting or logical in self.pending:
            return False
        if self._objection(logical, target) is not None:
            return False
        self._begin(logical, target, operator=True)
        return True

    def standby(self, logical: int) -> Slot | None:
        taken = self._core.places.values()
        return next((s for s in self._core.plan.group(logical) if s not in taken and self._usable(s)), None)

    def review(self) -> None:
        """Begin whatever switch-over is due."""
        core = self._core
        if self.resetting or not self.slots:
            return
        for logical in (each.id for each in core.plan.logicals if each.id not in self.pending):
            place, target = core.places.get(logical), None
            if place and not self._usable(place) and not self._timers.running(self._pause):
                target = self.standby(logical)
            if target is None and place and logical in self.doubted and core.links[place.link].up:
                target = place
            if target is None or self._timers.running(self._pause, logical):
                continue
            if not (core.le or self._synchronised):
                self._reset_numbers()
                return
            self._begin(logical, target, operator=logical in self.doubted)

    def receive(self, slot: Slot, message: Message) -> None:
        kind, le, logical = message.type, self._core.le, message.address.number
        if kind == Type.RESET_SN_COM:
            self._on_reset(slot)
        elif kind == Type.RESET_SN_ACK:
            if self.resetting:
                self._on_synchronised()
        elif self.resetting or not self._in_sequence(message[ie.ProtectionSequenceNumber].value):
            pass
        elif kind == Type.PROTECTION_PROTOCOL_ERROR:
            self._core.report("Protection protocol error", f"cause {message[ie.ProtectionErrorCause].value}")
        elif all(logical != each.id for each in self._core.plan.logicals):
            self._core.report("logical C-channel not provisioned", logical)
            self.refuse(DecodeError("", ErrorCause.BAD_REFERENCE, kind, message.address))
        else:
            named = message[ie.PhysicalCChannel]
            target = Slot(named.link_id, named.timeslot)
            if kind == Type.SWITCH_OVER_REJECT or (kind == Type.SWITCH_OVER_ACK and le):
                self._on_answer(logical, target, message.get(ie.ProtectionRejectionCause))
            elif kind == Type.SWITCH_OVER_REQ and le:
                self._on_request(logical, target)
            elif kind in (Type.SWITCH_OVER_COM, Type.OS_SWITCH_OVER_COM) and not le:
                self._on_command(logical, target, displace=kind == Type.OS_SWITCH_OVER_COM)
            else:
                self.refuse(DecodeError("", ErrorCause.WRONG_STATE, kind, message.address))

    def refuse(self, error: DecodeError) -> None:
        if not self._core.le and error.cause is not None and error.address:
            cause = ie.ProtectionErrorCause(error.cause, error.diagnostic)
            self._send_numbered(Type.PROTECTION_PROTOCOL_ERROR, error.address.number, cause)

    def _usable(self, slot: Slot) -> bool:
        link = self._core.links[slot.link]
        return link.up and not link.blocked

    def _objection(self, logical: int, target: Slot) -> SwitchOverRejection | None:
        core = self._core
        if target not in core.plan.group1 + core.plan.group2:
            return SwitchOverRejection.TARGET_NOT_PROVISIONED
        if target not in core.plan.group(logical):
            return SwitchOverRejection.GROUP_MISMATCH
        if core.places.get(logical) == target:
            return SwitchOverRejection.ALREADY_ALLOCATED
        if not core.links[target.link].up:
            return SwitchOverRejection.TARGET_NOT_OPERATIONAL
        return SwitchOverRejection.TARGET_IN_USE if target in core.places.values() else None

    def _begin(self, logical: int, target: Slot, *, operator: bool = False) -> None:
        core, kind = self._core, Type.SWITCH_OVER_REQ
        if core.le:
            kind = Type.OS_SWITCH_OVER_COM if operator and logical != core.plan.main else Type.SWITCH_OVER_COM
        self.doubted.discard(logical)
        self.pending[logical] = _Switch(kind, core.places.get(logical), target)
        self._transmit(logical)
        if core.le:
            self._move(logical, target)

    def _transmit(self, logical: int) -> None:
        switch = self.pending[logical]
        self._send_numbered(switch.kind, logical, ie.PhysicalCChannel(*switch.target))
        self._timers.start(_TIMERS[switch.kind], self._expire, logical)

    def _expire(self, logical: int) -> None:
        switch = self.pending[logical]
        if switch.repeated:
            self._core.report(f"{switch.kind.name} unanswered", f"logical C-channel {logical}")
            self._finish(logical)
            if self._core.le:
                self.doubted.add(logical)
        else:
            switch.repeated = True
            self._transmit(logical)

    def _finish(self, logical: int) -> None:
        self._timers.stop(self._expire, logical)
        self.pending.pop(logical, None)

    def _on_answer(self, logical: int, target: Slot, cause: ie.ProtectionRejectionCause | None) -> None:
        core, switch = self._core, self.pending.get(logical)
        if switch is None or switch.target != target:
            return
        self._finish(logical)
        if cause is None or (core.le and cause.value == SwitchOverRejection.ALREADY_ALLOCATED):
            return
        core.report("switch-over rejected", f"logical C-channel {logical} to {target}, cause {cause.value}")
        self._timers.start("retry", self._pause, logical)
        if core.le:
            if switch.origin not in core.places.values():
                self._move(logical, switch.origin)
            if cause.value in (SwitchOverRejection.TARGET_NOT_OPERATIONAL, SwitchOverRejection.TARGET_IN_USE):
                self.doubted.add(logical)

    def _on_request(self, logical: int, asked: Slot) -> None:
        if logical in self.pending:
            return  # our command crossed it
        target = self.standby(logical) if asked == _ANY else asked
        cause = self._objection(logical, target) if target else SwitchOverRejection.NO_STANDBY_AVAILABLE
        if target and cause in (None, SwitchOverRejection.ALREADY_ALLOCATED):
            self._begin(logical, target)
        elif cause is not None:
            self._answer(logical, asked, cause)

    def _on_command(self, logical: int, target: Slot, *, displace: bool) -> None:
        cause, asked = self._objection(logical, target), self.pending.get(logical)
        # A command that moves nothing may have crossed our request, which TSO3 then repeats.
        if not (asked and asked.target != target and cause is SwitchOverRejection.ALREADY_ALLOCATED):
            self._finish(logical)
        if cause is SwitchOverRejection.TARGET_IN_USE and displace:
            self._move(next(other for other, slot in self._core.places.items() if slot == target), None)
            cause = None
        self._answer(logical, target, cause)
        if cause is None:
            self._move(logical, target)

    def _answer(self, logical: int, target: Slot, cause: SwitchOverRejection | None) -> None:
        named = ie.PhysicalCChannel(*target)
        if cause is None:
            self._send_numbered(Type.SWITCH_OVER_ACK, logical, named)
        else:
            self._send_numbered(Type.SWITCH_OVER_REJECT, logical, named, ie.ProtectionRejectionCause(cause))

    def _pause(self, logical: int | None = None) -> None:
        """While it runs, `review` leaves that C-channel alone, or all."""

    # Sequence numbers

    def _in_sequence(self, number: int) -> bool:
        ahead = (number - self._expected) & 127
        if ahead <= 4:
            self._expected = (number + 1) & 127
        elif ahead < 128 - 5:  # not the copy from the other data link
            self._core.report("Protection sequence error", f"{number} in place of {self._expected}")
            self._reset_numbers()
        return ahead <= 4

    def _reset_numbers(self) -> None:
        self.resetting, self._sent, self._expected = True, 0, 0
        self._send(Type.RESET_SN_COM, 0)
        self._timers.start("tso4", self._tso4)

    def _tso4(self) -> None:
        if self.slots:
            self._core.report("RESET_SN_COM unanswered", "sending it again")
        self._reset_numbers()

    def _on_reset(self, slot: Slot) -> None:
        copy = self._timers.running(self._tso5) and self._reset_on and slot not in self._reset_on
        if copy:
            self._reset_on.add(slot)
            return
        self._reset_on, self._sent, self._expected = {slot}, 0, 0
        self._timers.start("tso5", self._tso5)
        self._send(Type.RESET_SN_ACK, 0)
        self._on_synchronised()

    def _tso5(self) -> None:
        self._reset_on.clear()

    def _on_synchronised(self) -> None:
        self.resetting, self._synchronised = False, True
        self._timers.stop(self._tso4)
        for logical in self.pending:
            self._transmit(logical)

    def _send_numbered(self, kind: Type, logical: int, *elements: ie.Element) -> None:
        if self.slots:
            self._send(kind, logical, ie.ProtectionSequenceNumber(self._sent), *elements)
            self._sent = (self._sent + 1) & 127

    def _send(self, kind: Type, logical: int, *elements: ie.Element) -> None:
        data = bytes(Message(kind, LogicalCChannel(logical), elements))
        for slot in self.slots:
            self._core.emit(Send(slot, Protocol.PROTECTION, data))
