"""What the machines of one side of an interface share."""

from collections import deque
from dataclasses import dataclass

from ag.v5.addresses import Address
from ag.v5.codes import Protocol, Type
from ag.v5.elements import Element
from ag.v5.events import Event, Report, Send
from ag.v5.messages import Message
from ag.v5.plan import Plan, Slot
from ag.v5.timers import Timers


@dataclass(slots=True)
class LinkState:
    up: bool = False  # layer 1
    blocked: bool = False
    draining: bool = False  # it takes no new bearers
    identified: bool | None = None

    @property
    def operational(self) -> bool:
        return self.up and not self.blocked and self.identified is not False


class Core:
    def __init__(self, plan: Plan, *, le: bool) -> None:
        self.plan, self.le = plan, le
        self.timers = Timers(plan.timers)
        self.events: deque[Event] = deque()
        self.emit = self.events.append
        self.links = {link: LinkState() for link in plan.links}
        self.places = {logical.id: logical.home for logical in plan.logicals}
        """Where each logical C-channel is now. One that was displaced is nowhere."""
        self.established: set[tuple[Slot, Protocol]] = set()

    def place(self, protocol: Protocol) -> Slot | None:
        return self.places.get(self.plan.paths.get(protocol, -1))

    def is_up(self, protocol: Protocol) -> bool:
        return (self.place(protocol), protocol) in self.established

    def send(self, protocol: Protocol, kind: Type, address: Address, *elements: Element) -> bool:
        """Whether it went. Each machine repeats what it must when its data link is back."""
        slot = self.place(protocol)
        if slot is None or (slot, protocol) not in self.established:
            return False
        self.emit(Send(slot, protocol, bytes(Message(kind, address, elements))))
        return True

    def report(self, cause: str, detail: object, *, fault: bool = True) -> None:
        self.emit(Report(cause, str(detail), fault))
