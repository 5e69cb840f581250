"""The PSTN protocol: one path for each port that is not idle."""

import enum
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ag.v5 import elements as ie
from ag.v5.addresses import Port, PstnPort
from ag.v5.codes import ErrorCause, Protocol, Steady, Type
from ag.v5.core import Core
from ag.v5.elements import Element
from ag.v5.events import PathAccepted, PathEnded, PathOffered, Signal
from ag.v5.messages import DecodeError, Message

MAX_HELD = 256
"""Messages kept while the data link is down."""

OFF_HOOK, ON_HOOK = ie.SteadySignal(Steady.OFF_HOOK), ie.SteadySignal(Steady.ON_HOOK)


class State(enum.IntEnum):
    """Numbered as at the AN. The LE accepts a path at once, so nothing rests in LE3."""

    OUT_OF_SERVICE = 0  # LE0
    NULL = 1  # LE1
    INITIATED = 2  # LE2
    ABORT_REQUEST = 3
    LINE_INFORMATION = 4
    ACTIVE = 5  # LE4
    BLOCKED = 6  # LE6
    DISCONNECT_REQUEST = 7  # LE5


_FITS = {State.ACTIVE: (State.ACTIVE,), State.INITIATED: (State.NULL, State.INITIATED)}
"""The states of the AN that go with one of the LE."""


class End(enum.Enum):
    CLEARED = "cleared"
    CROSSED = "lost to a call the other way"
    FAILED = "failed"


@dataclass(eq=False, slots=True)
class Path:
    port: PstnPort
    state: State
    seizure: tuple[Element, ...] = ()
    ended: bool = False
    repeats: int = 0
    enquiries: int = 0
    sent: int = 0  # S(S)
    acknowledged: int = 0  # S(A)
    received: int = 0  # S(R)


class Pstn:
    def __init__(self, core: Core, operational: Callable[[Port], bool]) -> None:
        self._core, self._timers, self._operational = core, core.timers, operational
        self.paths: dict[Port, Path] = {}
        self.restarting = False
        self._held: deque[tuple[Type, PstnPort, tuple[Element, ...]]] = deque()

    def state(self, port: PstnPort) -> State:
        if path := self.paths.get(port):
            return path.state
        if not self._operational(port):
            return State.BLOCKED
        return State.OUT_OF_SERVICE if self.restarting else State.NULL

    def seize(self, port: PstnPort, signal: Element) -> Path | None:
        """Off hook, line information, or ringing. None unless the port is idle."""
        if self.state(port) is not State.NULL:
            return None
        state = State.LINE_INFORMATION if isinstance(signal, ie.LineInformation) else State.INITIATED
        path = self.paths[port] = Path(port, state, (signal,))
        self._send(Type.ESTABLISH, port, signal)
        self._timers.start("t1" if self._core.le else "t1_an", self._t1, path)
        return path

    def signal(self, path: Path, signal: Element) -> None:
        if path.state is not State.ACTIVE:
            return
        if (path.sent - path.acknowledged) & 127 == 127:
            self._fail(path, "too many signals unacknowledged")
            return
        self._send(Type.SIGNAL, path.port, ie.SequenceNumber(path.sent), signal)
        path.sent = (path.sent + 1) & 127
        if not self._timers.running(self._tt, path):
            self._timers.start("tt", self._tt, path)

    def on_hook(self, path: Path) -> None:
        """At the AN. It is for the LE to clear the path."""
        if path.state is State.INITIATED:
            path.state = State.ABORT_REQUEST
        elif path.state is State.ACTIVE:
            self._timers.start("on_hook", self.disconnect, path)
            self.signal(path, ON_HOOK)

    def disconnect(self, path: Path, why: End = End.CLEARED) -> None:
        if path.state not in (State.NULL, State.DISCONNECT_REQUEST):
            self._end(path, why)
            path.state, path.repeats = State.DISCONNECT_REQUEST, 0
            self._send(Type.DISCONNECT, path.port)
            self._timers.start("t3", self._t3, path)

    def clear(self, port: Port, why: End = End.FAILED) -> None:
        """Without a message."""
        if path := self.paths.pop(port, None):
            self._end(path, why)
            path.state = State.NULL

    def reset(self) -> None:
        self._held.clear()
        self.restarting = False
        for port in list(self.paths):
            self.clear(port)

    def resume(self) -> None:
        """The data link is back. A SIGNAL ACK that it lost would cost a call, so each is sent again."""
        while self._held:
            kind, port, elements = self._held.popleft()
            self._core.send(Protocol.PSTN, kind, port, *elements)
        for path in self.paths.values():
            if path.state is State.ACTIVE and path.received:
                self._tr(path)

    def refuse(self, error: DecodeError) -> None:
        if not self._core.le and error.cause is not None and isinstance(error.address, PstnPort):
            self._status(error.address, error.cause, error.diagnostic)

    def receive(self, message: Message) -> None:
        port, kind, le = message.address, message.type, self._core.le
        assert isinstance(port, PstnPort)
        path, state = self.paths.get(port), self.state(port)
        if not self._core.plan.has(port):
            self._core.report("port not provisioned", port)
            if not le:
                self._status(port, ErrorCause.BAD_ADDRESS)
        elif kind == Type.STATUS_ENQUIRY and not le:
            self._status(port, ErrorCause.RESPONSE_TO_STATUS_ENQUIRY)
        elif kind == Type.STATUS and le:
            self._on_status(port, message[ie.State].value)
        elif kind in (Type.DISCONNECT, Type.DISCONNECT_COMPLETE):
            if kind == Type.DISCONNECT and state is not State.DISCONNECT_REQUEST:
                self._send(Type.DISCONNECT_COMPLETE, port)
            if kind == Type.DISCONNECT or not le or state is State.DISCONNECT_REQUEST:
                self.clear(port, End.CLEARED)
        elif state is State.DISCONNECT_REQUEST:
            pass  # it crossed our DISCONNECT
        elif kind == Type.ESTABLISH and State.NULL <= state <= State.LINE_INFORMATION:
            self._on_establish(port, message)
        elif kind == Type.ESTABLISH_ACK and path and state is not State.ACTIVE:
            self._on_establish_ack(path, message)
        elif kind == Type.SIGNAL_ACK and path and state is State.ACTIVE:
            self._on_signal_ack(path, message[ie.SequenceNumber].value)
        elif kind in (Type.SIGNAL, Type.PROTOCOL_PARAMETER) and path and state is State.ACTIVE:
            self._on_signal(path, message)
        else:
            self._unexpected(port, state, kind)

    def _on_establish(self, port: PstnPort, message: Message) -> None:
        le = self._core.le
        if le and (information := message.get(ie.LineInformation)):
            self._core.report("line information", f"{port}: {information.value}", fault=False)
            if port not in self.paths:
                self._send(Type.DISCONNECT_COMPLETE, port)
            return
        if self.state(port) in (State.INITIATED, State.ABORT_REQUEST) and (
            le != self._core.plan.originating_wins
        ):
            return
        self.clear(port, End.CROSSED)
        path = self.paths[port] = Path(port, State.ACTIVE, message.elements)
        self._send(Type.ESTABLISH_ACK, port)
        self._core.emit(PathOffered(path))

    def _on_establish_ack(self, path: Path, message: Message) -> None:
        if path.state is not State.INITIATED:
            self.disconnect(path)
            return
        self._timers.stop(self._t1, path)
        path.state = State.ACTIVE
        self._core.emit(PathAccepted(path))
        self._deliver(path, message)

    def _on_signal(self, path: Path, message: Message) -> None:
        if message[ie.SequenceNumber].value != path.received:
            self._fail(path, "PSTN sequence error")
            return
        path.received = (path.received + 1) & 127
        if not self._timers.running(self._tr, path):
            self._timers.start("tr", self._tr, path)
        self._deliver(path, message)

    def _deliver(self, path: Path, message: Message) -> None:
        for element in message.elements:
            if not isinstance(element, ie.SequenceNumber | ie.Unknown):
                self._core.emit(Signal(path, element))

    def _on_signal_ack(self, path: Path, number: int) -> None:
        if (number - path.acknowledged) & 127 > (path.sent - path.acknowledged) & 127:
            self._fail(path, "PSTN sequence error")
        elif number == path.sent:
            path.acknowledged = number
            self._timers.stop(self._tt, path)
        elif number != path.acknowledged:
            path.acknowledged = number
            self._timers.start("tt", self._tt, path)

    def _unexpected(self, port: PstnPort, state: State, kind: int) -> None:
        self._core.report("PSTN message out of turn", f"{Type(kind).name} for {port} in state {state.name}")
        if not self._core.le:
            self._status(port, ErrorCause.WRONG_STATE, bytes((kind,)))
        elif state not in (State.BLOCKED, State.OUT_OF_SERVICE):
            self._send(Type.STATUS_ENQUIRY, port)
            if (path := self.paths.get(port)) and not path.enquiries:
                path.enquiries = 1
                self._timers.start("t4", self._t4, path)

    def _on_status(self, port: PstnPort, theirs: int) -> None:
        path = self.paths.get(port)
        if path is None:
            if self.state(port) is State.NULL and theirs == State.ACTIVE:
                path = self.paths[port] = Path(port, State.ACTIVE, ended=True)
                self.disconnect(path)
            return
        self._timers.stop(self._t4, path)
        path.enquiries = 0
        if path.state in _FITS and theirs not in _FITS[path.state]:
            self._fail(path, "PSTN states differ")

    def _status(self, port: PstnPort, cause: ErrorCause, diagnostic: bytes = b"") -> None:
        state = self.state(port) if self._core.plan.has(port) else 15
        self._core.send(Protocol.PSTN, Type.STATUS, port, ie.State(state), ie.Cause(cause, diagnostic))

    def _t1(self, path: Path) -> None:
        path.repeats += 1
        if self._core.le and path.repeats > 1:
            self._fail(path, "ESTABLISH unanswered")
        else:
            self._core.send(Protocol.PSTN, Type.ESTABLISH, path.port, *path.seizure)
            self._timers.start("t1" if self._core.le else "t2", self._t1, path)

    def _t3(self, path: Path) -> None:
        path.repeats += 1
        if path.repeats == 3:
            self._core.report("DISCONNECT unanswered", path.port)
        self._core.send(Protocol.PSTN, Type.DISCONNECT, path.port)
        self._timers.start("t3", self._t3, path)

    def _t4(self, path: Path) -> None:
        path.enquiries += 1
        if path.enquiries > 3:
            self._fail(path, "STATUS ENQUIRY unanswered")
        else:
            self._core.send(Protocol.PSTN, Type.STATUS_ENQUIRY, path.port)
            self._timers.start("t4", self._t4, path)

    def _tr(self, path: Path) -> None:
        self._core.send(Protocol.PSTN, Type.SIGNAL_ACK, path.port, ie.SequenceNumber(path.received))

    def _tt(self, path: Path) -> None:
        self._fail(path, "SIGNAL unacknowledged")

    def _fail(self, path: Path, cause: str) -> None:
        self._core.report(cause, path.port)
        self.disconnect(path, End.FAILED)

    def _end(self, path: Path, why: End) -> None:
        for action in (self._t1, self._t3, self._t4, self._tr, self._tt, self.disconnect):
            self._timers.stop(action, path)
        if not path.ended:
            path.ended = True
            self._core.emit(PathEnded(path, why))

    def _send(self, kind: Type, port: PstnPort, *elements: Element) -> None:
        if self._core.send(Protocol.PSTN, kind, port, *elements):
            return
        if len(self._held) < MAX_HELD:
            self._held.append((kind, port, elements))
        else:
            self._core.report("PSTN message dropped", f"{MAX_HELD} wait for the data link")
