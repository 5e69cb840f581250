"""Bearer channel connection. In V5.1 the bearers are fixed, and no message is sent."""

import enum
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ag.v5 import elements as ie
from ag.v5.addresses import Address, BccReference, IsdnPort, Port
from ag.v5.codes import BccReject, ErrorCause, Incomplete, Protocol, Type
from ag.v5.core import Core
from ag.v5.elements import Element
from ag.v5.events import BearerLost, BearerUp
from ag.v5.messages import DecodeError, Message
from ag.v5.plan import Slot

MAX_PROCESSES = 4096
"""Half the reference numbers."""

_CLASHES = range(BccReject.PORT_ALREADY_CONNECTED, BccReject.CHANNEL_ALREADY_CONNECTED + 1)
_INCOMPLETE = {
    BccReject.INVALID_LINK: Incomplete.INVALID_LINK,
    BccReject.INVALID_TIMESLOT: Incomplete.INVALID_TIMESLOT,
    BccReject.TIMESLOT_IS_C_CHANNEL: Incomplete.TIMESLOT_IS_C_CHANNEL,
}


class State(enum.Enum):
    ALLOCATING = "being allocated"
    CONNECTED = "allocated"
    RELEASING = "being de-allocated"


@dataclass(eq=False, slots=True)
class Connection:
    port: Port
    channel: int  # 0 for a PSTN port
    slot: Slot
    state: State = State.CONNECTED
    reference: Address | None = None  # of its ALLOCATION

    def elements(self, *, override: bool = False) -> tuple[Element, ...]:
        return *_user(self.port, self.channel), ie.V5Timeslot(*self.slot, override)


@dataclass(slots=True)
class _Process:
    kind: Type
    elements: tuple[Element, ...]
    timer: str
    connection: Connection | None
    expiries: int = 0
    sent: int = 0


def _user(port: Port, channel: int) -> tuple[Element, ...]:
    return ie.UserPortId(port), *([ie.IsdnPortChannel(channel)] if isinstance(port, IsdnPort) else [])


def _read(message: Message) -> tuple[Port | None, int, Slot | None]:
    user, channel, slot = (
        message.get(ie.UserPortId),
        message.get(ie.IsdnPortChannel),
        message.get(ie.V5Timeslot),
    )
    port = user.value if user else None
    number = channel.value if channel and isinstance(port, IsdnPort) else 0
    return port, number, Slot(slot.link_id, slot.timeslot) if slot else None


class Bcc:
    """The table of connections, and the processes that this side began."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self.by_slot: dict[Slot, Connection] = {}
        self.by_user: dict[tuple[Port, int], Connection] = {}
        self.processes: dict[Address, _Process] = {}
        self._reference = 0

    def reset(self) -> None:
        for reference in list(self.processes):
            self._finish(reference)
        self.by_slot.clear()
        self.by_user.clear()

    def resume(self) -> None:
        for reference in self.processes:
            self._transmit(reference)

    def link_lost(self, link: int) -> None:
        for connection in [c for c in self.by_slot.values() if c.slot.link == link]:
            self._lose(connection)

    def _lose(self, connection: Connection) -> None:
        self._core.emit(BearerLost(connection))

    def _add(self, connection: Connection) -> Connection:
        self.by_slot[connection.slot] = self.by_user[connection.port, connection.channel] = connection
        return connection

    def _remove(self, connection: Connection) -> None:
        del self.by_slot[connection.slot]
        if self.by_user.get(user := (connection.port, connection.channel)) is connection:
            del self.by_user[user]

    def _begin(self, process: _Process) -> Address:
        while True:
            self._reference = (self._reference + 1) & 0x1FFF
            if (reference := BccReference(self._reference, not self._core.le)) not in self.processes:
                self.processes[reference] = process
                self._transmit(reference)
                return reference

    def _transmit(self, reference: Address) -> None:
        process = self.processes[reference]
        process.sent += self._core.send(Protocol.BCC, process.kind, reference, *process.elements)
        self._core.timers.start(process.timer, self._expire, reference)

    def _expire(self, reference: Address) -> None:
        process = self.processes[reference]
        process.expiries += 1
        if process.expiries == 2:
            self._core.report(f"{process.kind.name} unanswered", reference)
        if process.expiries < 2 or process.kind is Type.DE_ALLOCATION:  # or the timeslot would be lost
            self._transmit(reference)
        elif process.kind is Type.ALLOCATION and process.connection:
            self._lose(process.connection)
        else:
            self._finish(reference)

    def _finish(self, reference: Address) -> None:
        self._core.timers.stop(self._expire, reference)
        del self.processes[reference]


class LeBcc(Bcc):
    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.prefer_link: int | None = None
        self.free: dict[int, deque[Slot]] = {}
        self._to_audit: deque[Slot] = deque()
        self.reset()

    def reset(self) -> None:
        super().reset()
        plan = self._core.plan
        self.free = {link: deque(slot for slot in plan.bearers if slot.link == link) for link in plan.links}
        self._to_audit.clear()

    def carries(self, link: int) -> bool:
        return len(self.free[link]) < 31 - len(self._core.plan.links[link])

    def allocate(self, port: Port, channel: int) -> Connection | None:
        """None if no timeslot is free. Otherwise `BearerUp` or `BearerLost` follows."""
        core = self._core
        links = [n for n, link in core.links.items() if link.operational and not link.draining]
        if links and not core.plan.v52:
            connection = self._add(Connection(port, channel, core.plan.fixed_bearer(port, channel)))
            core.emit(BearerUp(connection))
            return connection
        links = [link for link in links if self.free[link]]
        if not links:
            return None
        link = max(links, key=lambda link: (link == self.prefer_link, len(self.free[link])))
        connection = self._add(Connection(port, channel, self.free[link].popleft(), State.ALLOCATING))
        elements = connection.elements(override=isinstance(port, IsdnPort))
        connection.reference = self._begin(_Process(Type.ALLOCATION, elements, "tbcc1", connection))
        return connection

    def release(self, connection: Connection) -> None:
        if self.by_slot.get(connection.slot) is not connection or connection.state is State.RELEASING:
            return
        if not self._core.plan.v52:
            self._remove(connection)
            return
        timer = "tbcc3"
        if connection.state is State.ALLOCATING and connection.reference:
            self._finish(connection.reference)
            timer = "tbcc2"
        connection.state = State.RELEASING
        self._begin(_Process(Type.DE_ALLOCATION, connection.elements(), timer, connection))

    def audit(self) -> None:
        """Ask about every bearer timeslot, and release whatever only one side has."""
        if self._core.plan.v52:
            self._to_audit = deque(self._core.plan.bearers)
            self._audit_more()

    def receive(self, message: Message) -> None:
        reference, kind = message.address, message.type
        process = self.processes.get(reference)
        if kind == Type.AN_FAULT:
            self._core.send(Protocol.BCC, Type.AN_FAULT_ACKNOWLEDGE, reference)
            port, channel, slot = _read(message)
            broken = self.by_slot.get(slot) if slot else self.by_user.get((port, channel)) if port else None
            if broken and port in (None, broken.port):
                self._core.report("AN fault", f"{broken.port} on {broken.slot}")
                self._lose(broken)
        elif kind == Type.BCC_PROTOCOL_ERROR:
            self._core.report("BCC protocol error", f"cause {message[ie.BccErrorCause].value}")
        elif process and process.kind is Type.AUDIT and kind == Type.AUDIT_COMPLETE:
            self._finish(reference)
            self._on_audit(process.connection, message)
        elif process and process.kind is not Type.AUDIT and kind - process.kind in (1, 2):
            assert process.connection
            if kind == Type.ALLOCATION_REJECT and process.sent > 1:
                self._lose(process.connection)  # the repeat may yet succeed
            else:
                self._finish(reference)
                self._on_answer(process.connection, message)
        self._audit_more()

    def refuse(self, error: DecodeError) -> None:
        """The LE has no message for it."""

    def _on_answer(self, connection: Connection, message: Message) -> None:
        if message.type == Type.ALLOCATION_COMPLETE:
            connection.state = State.CONNECTED
            self._core.emit(BearerUp(connection))
            return
        self._remove(connection)
        self.free[connection.slot.link].append(connection.slot)
        if message.type == Type.ALLOCATION_REJECT:
            self._core.emit(BearerLost(connection))
        if cause := message.get(ie.RejectCause):
            self._core.report(Type(message.type).name, f"{connection.slot}, cause {cause.value:#04x}")
            if cause.value in _CLASHES:  # something was left from before
                self._audit(None, *_user(connection.port, connection.channel))
                self._audit(None, ie.V5Timeslot(*connection.slot))

    def _audit(self, expected: Connection | None, *elements: Element) -> None:
        if len(self.processes) < MAX_PROCESSES:
            self._begin(_Process(Type.AUDIT, elements, "tbcc4", expected))

    def _audit_more(self) -> None:
        while self._to_audit and len(self.processes) < self._core.plan.window:
            ours = self.by_slot.get(slot := self._to_audit.popleft())
            if ours is None or ours.state is State.CONNECTED:
                self._audit(ours, ie.V5Timeslot(*slot))

    def _on_audit(self, expected: Connection | None, message: Message) -> None:
        port, channel, slot = _read(message)
        if ie.ConnectionIncomplete in message:
            port = None
        if expected:
            if (port, channel) != (expected.port, expected.channel):
                self._core.report("audit mismatch", f"the AN lacks {expected.port} on {expected.slot}")
                self._lose(expected)
        elif port and slot and slot in self.free.get(slot.link, ()):
            self._core.report("audit mismatch", f"only the AN has {port} on {slot}")
            self.free[slot.link].remove(slot)
            stray = self.by_slot[slot] = Connection(port, channel, slot)
            self.release(stray)

    def _lose(self, connection: Connection) -> None:
        if self.by_slot.get(connection.slot) is connection and connection.state is not State.RELEASING:
            super()._lose(connection)
            self.release(connection)


class AnBcc(Bcc):
    def __init__(self, core: Core, operational: Callable[[Port], bool]) -> None:
        super().__init__(core)
        self._operational = operational

    def slot_of(self, port: Port, channel: int) -> Slot | None:
        if not self._core.plan.v52:
            return self._core.plan.fixed_bearer(port, channel)
        connection = self.by_user.get((port, channel))
        return connection.slot if connection else None

    def fault(self, port: Port) -> None:
        """The port's connections have broken inside the AN. It is for the LE to de-allocate them."""
        for channel in range(32):
            if (connection := self.by_user.get((port, channel))) and len(self.processes) < MAX_PROCESSES:
                self._begin(_Process(Type.AN_FAULT, connection.elements(), "tbcc5", None))

    def receive(self, message: Message) -> None:
        reference, kind = message.address, message.type
        if kind in (Type.ALLOCATION, Type.DE_ALLOCATION):
            cause = self._connect(message)
            elements = () if cause is None else (ie.RejectCause(cause),)
            self._core.send(Protocol.BCC, Type(kind + 1 + len(elements)), reference, *elements)
        elif kind == Type.AUDIT:
            self._core.send(Protocol.BCC, Type.AUDIT_COMPLETE, reference, *self._look_up(message))
        elif kind != Type.AN_FAULT_ACKNOWLEDGE:
            self.refuse(DecodeError("", ErrorCause.WRONG_STATE, kind, reference))
        elif reference in self.processes:
            self._finish(reference)

    def refuse(self, error: DecodeError) -> None:
        if error.cause is not None and error.address:
            cause = ie.BccErrorCause(error.cause, error.diagnostic)
            self._core.send(Protocol.BCC, Type.BCC_PROTOCOL_ERROR, error.address, cause)

    def _connect(self, message: Message) -> BccReject | None:
        """Allocates or de-allocates all that the message names, or nothing."""
        port, (_, channel, slot) = message[ie.UserPortId].value, _read(message)
        allocating = message.type == Type.ALLOCATION
        if several := message.get(ie.MultiSlotMap):
            if not 0 < len(several.channels) == len(several.timeslots):
                return BccReject.INVALID_CHANNEL
            slots = [Slot(several.link_id, timeslot) for timeslot in sorted(several.timeslots)]
            wanted = [Connection(port, *pair) for pair in zip(sorted(several.channels), slots, strict=True)]
        else:
            assert slot
            wanted = [Connection(port, channel, slot)]
        override = not several and isinstance(port, IsdnPort) and message[ie.V5Timeslot].override
        for connection in wanted:
            if (cause := self._objection(connection, allocating, override)) is not None:
                return cause
        for connection in wanted:
            if old := self.by_user.get((port, connection.channel)):
                self._remove(old)
            if allocating:
                self._core.emit(BearerUp(self._add(connection)))
        return None

    def _objection(self, wanted: Connection, allocating: bool, override: bool) -> BccReject | None:
        core, port = self._core, wanted.port
        if not core.plan.has(port):
            return BccReject.PORT_NOT_PROVISIONED
        if not core.plan.has_channel(port, wanted.channel):
            return BccReject.INVALID_CHANNEL
        if (cause := self._bad_slot(wanted.slot)) is not None:
            return cause
        there, own = self.by_slot.get(wanted.slot), self.by_user.get((port, wanted.channel))
        if not allocating:
            if there is own:
                return None
            if there is None:
                return BccReject.TIMESLOT_MISMATCH
            return BccReject.CHANNEL_MISMATCH if there.port == port else BccReject.PORT_MISMATCH
        if not self._operational(port):
            return BccReject.PORT_BLOCKED
        if not core.links[wanted.slot.link].operational:
            return BccReject.LINK_BLOCKED
        if there is own or (there is None and override):
            return None
        if there:
            return BccReject.TIMESLOT_ALREADY_CONNECTED
        return BccReject.CHANNEL_ALREADY_CONNECTED if wanted.channel else BccReject.PORT_ALREADY_CONNECTED

    def _bad_slot(self, slot: Slot) -> BccReject | None:
        if (c_channels := self._core.plan.links.get(slot.link)) is None:
            return BccReject.INVALID_LINK
        if slot.timeslot in c_channels:
            return BccReject.TIMESLOT_IS_C_CHANNEL
        return None if slot.timeslot else BccReject.INVALID_TIMESLOT

    def _look_up(self, message: Message) -> tuple[Element, ...]:
        port, channel, slot = _read(message)
        reason = Incomplete.NORMAL
        if port:
            found, asked = self.by_user.get((port, channel)), _user(port, channel)
            reason = reason if self._core.plan.has(port) else Incomplete.PORT_NOT_PROVISIONED
        else:
            assert slot
            found, asked = self.by_slot.get(slot), (ie.V5Timeslot(*slot),)
            reason = _INCOMPLETE[bad] if (bad := self._bad_slot(slot)) else reason
        return found.elements() if found else (*asked, ie.ConnectionIncomplete(reason))
