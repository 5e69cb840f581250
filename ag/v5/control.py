"""The acknowledged transfer and the blocking machine that ports and links have in common."""

import enum
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from ag.v5.addresses import Address
from ag.v5.codes import CommonFunction, Protocol, Type
from ag.v5.core import Core
from ag.v5.elements import ControlFunctionId, Element, Value
from ag.v5.messages import Message

MAX_QUEUED = 16
"""For one port, one link, or common control."""

_ASK_VARIANT = ControlFunctionId(CommonFunction.REQUEST_VARIANT_AND_INTERFACE_ID)
"""Never given up: a gateway keeps the data link up while no MGC is there to answer."""

_A = TypeVar("_A", bound=Address)


class Transfer:
    """PORT CONTROL, COMMON CONTROL or LINK CONTROL: one message outstanding for each address, and
    `plan.window` in all, so that thousands of ports never fill the data link's queue.
    """

    def __init__(self, core: Core, protocol: Protocol, kind: Type, function: type[Value], timer: str) -> None:
        self._core, self._protocol, self._kind = core, protocol, kind
        self._function, self._timer = function, timer
        self._queues: dict[Address, deque[tuple[Element, ...]]] = {}
        self._waiting: deque[Address] = deque()
        self._sent: dict[Address, int] = {}  # how often
        self._unanswered: dict[Address, tuple[Element, ...]] = {}

    def __len__(self) -> int:
        return len(self._queues)

    def send(self, address: Address, function: int, *more: Element) -> None:
        self._unanswered.pop(address, None)
        queue = self._queues.setdefault(address, deque())
        queue.append((self._function(function), *more))
        if len(queue) == 1:
            self._waiting.append(address)
            self._fill()
        elif len(queue) > MAX_QUEUED:
            del queue[1]
            self._core.report("control queue full", address)

    def receive(self, message: Message) -> int | None:
        """Acknowledges a message and returns its function. None for an acknowledgement."""
        address, element = message.address, message[self._function]
        if message.type == self._kind:
            self._core.send(self._protocol, Type(self._kind + 1), address, element)
            return element.value
        if address in self._sent and self._queues[address][0][0] == element:
            self._next(address)
        elif self._unanswered.get(address, (None,))[0] == element:
            del self._unanswered[address]
        return None

    def resume(self) -> None:
        """The data link is back, and may have lost whatever was not acknowledged."""
        for address in self._sent:
            self._transmit(address, 1)
        for address, (function, *more) in list(self._unanswered.items()):
            assert isinstance(function, Value)
            self.send(address, function.value, *more)

    def reset(self) -> None:
        for address in self._sent:
            self._core.timers.stop(self._expire, address)
        for collection in (self._queues, self._waiting, self._sent, self._unanswered):
            collection.clear()

    def _fill(self) -> None:
        while self._waiting and len(self._sent) < self._core.plan.window:
            self._transmit(self._waiting.popleft(), 1)

    def _transmit(self, address: Address, count: int) -> None:
        self._sent[address] = count
        if self._core.send(self._protocol, self._kind, address, *self._queues[address][0]):
            self._core.timers.start(self._timer, self._expire, address)

    def _expire(self, address: Address) -> None:
        first = self._queues[address][0][0]
        if self._sent[address] == 1 or first == _ASK_VARIANT or not self._core.is_up(self._protocol):
            self._transmit(address, 2)
            return
        self._core.report(f"{self._kind.name} unanswered", address)
        if len(queue := self._queues[address]) == 1 and self._kind is not Type.COMMON_CONTROL:
            self._unanswered[address] = queue[0]
        self._next(address)

    def _next(self, address: Address) -> None:
        self._core.timers.stop(self._expire, address)
        del self._sent[address]
        self._queues[address].popleft()
        if self._queues[address]:
            self._transmit(address, 1)
        else:
            del self._queues[address]
            self._fill()


class State(enum.IntEnum):
    """Management decides at once, so nothing rests in 1.2, remote unblock."""

    BLOCKED = 0  # 1.0
    LOCAL_UNBLOCK = 1  # 1.1
    OPERATIONAL = 2  # 2.0
    ECHOED = 3  # operational, and has answered a repeated unblock: answering the next might never end


class Blocking(Generic[_A]):
    """Blocking and unblocking of ports, or of links. Only what differs from `default` is stored."""

    def __init__(
        self,
        transfer: Transfer,
        functions: tuple[int, int],
        default: Callable[[_A], bool],
        changed: Callable[[_A, bool], None],
    ) -> None:
        self.held: dict[_A, None] = {}
        """Blocked at this side's wish, which outlasts a start-up."""
        self.unblocking: set[_A] = set()
        self.states: dict[_A, State] = {}
        self._transfer, (self._unblock, self._block) = transfer, functions
        self._default, self._changed = default, changed

    def operational(self, address: _A) -> bool:
        return self._state(address) >= State.OPERATIONAL

    def block(self, address: _A) -> None:
        self.enter(address, State.BLOCKED)
        self._transfer.send(address, self._block)

    def unblock(self, address: _A) -> None:
        if not self.operational(address):
            self.enter(address, State.LOCAL_UNBLOCK)
            self._transfer.send(address, self._unblock)

    def release(self, address: _A) -> None:
        """Management no longer wants it blocked."""
        requested = address in self.held and self.operational(address)
        self.held.pop(address, None)
        if requested:  # withdraws a block request
            self._transfer.send(address, self._unblock)
        else:
            self.unblock(address)

    def receive(self, address: _A, function: int) -> None:
        if function == self._block:
            self.enter(address, State.BLOCKED)
        elif address in self.held:
            self.block(address)
        else:
            state = self._state(address)
            if state in (State.BLOCKED, State.OPERATIONAL):
                self._transfer.send(address, self._unblock)
            self.enter(address, State.ECHOED if state is State.OPERATIONAL else State.OPERATIONAL)

    def enter(self, address: _A, state: State) -> None:
        was = self.operational(address)
        self.states[address] = state
        (self.unblocking.add if state is State.LOCAL_UNBLOCK else self.unblocking.discard)(address)
        if was != (state >= State.OPERATIONAL):
            self._changed(address, not was)

    def reset(self) -> None:
        self.unblocking.clear()
        self.states = dict.fromkeys(self.held, State.BLOCKED)

    def _state(self, address: _A) -> State:
        return self.states.get(address, State.OPERATIONAL if self._default(address) else State.BLOCKED)
