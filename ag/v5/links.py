"""Link control: blocking, and identification by Sa7."""

from collections.abc import Callable

from ag.v5 import elements as ie
from ag.v5.addresses import LinkAddress
from ag.v5.codes import LinkFunction, Protocol, Type
from ag.v5.control import Blocking, State, Transfer
from ag.v5.core import Core
from ag.v5.events import ReadSa7, SetSa7
from ag.v5.messages import Message


class Identification:
    """Checks one link at a time, and marks one at a time for the peer."""

    def __init__(self, core: Core, transfer: Transfer, on_crossed: Callable[[int], None]) -> None:
        self._core, self._transfer, self._on_crossed = core, transfer, on_crossed
        self.queue: list[int] = []
        """The first is being checked."""
        self.marked: int | None = None
        self._deferred = False  # the check has given way to the LE's once

    def check(self, link: int) -> None:
        if link not in self.queue and self._core.links[link].up:
            self.queue.append(link)
            if len(self.queue) == 1:
                self._ask()

    def receive(self, link: int, function: int) -> None:
        core, checking = self._core, self.queue[:1] == [link]
        if function == LinkFunction.ID_REQ:
            if self.marked not in (None, link) or not core.links[link].up or (checking and core.le):
                self._transfer.send(LinkAddress(link), LinkFunction.ID_REJ)
            else:
                self.marked = link
                core.emit(SetSa7(link, 0))
                core.timers.start("sa7_hold", self._unmark)
        elif function == LinkFunction.ID_REL:
            if self.marked == link:
                self._unmark()
        elif not checking:
            if function == LinkFunction.ID_ACK:
                self._transfer.send(LinkAddress(link), LinkFunction.ID_REL)
        elif function == LinkFunction.ID_ACK:
            core.timers.start("sa7_settle", self._read)
        elif self.marked is not None and not (core.le or self._deferred):
            self._deferred = True
            core.timers.stop(self._give_up)
            core.timers.start("retry", self._ask)
        else:
            self._finish(None)

    def sa7_set(self, link: int, done: bool) -> None:
        if self.marked == link:
            self._transfer.send(LinkAddress(link), LinkFunction.ID_ACK if done else LinkFunction.ID_REJ)
            if not done:
                self.marked = None

    def sa7_read(self, link: int, value: int | None) -> None:
        """None if it cannot be read."""
        if self.queue[:1] == [link]:
            self._transfer.send(LinkAddress(link), LinkFunction.ID_REL)
            self._finish(None if value is None or not self._core.links[link].up else value == 0)

    def reset(self) -> None:
        self._stop()
        self.queue.clear()
        self._unmark()

    def _ask(self) -> None:
        self._transfer.send(LinkAddress(self.queue[0]), LinkFunction.ID_REQ)
        self._core.timers.start("identify", self._give_up)

    def _read(self) -> None:
        self._core.emit(ReadSa7(self.queue[0]))

    def _give_up(self) -> None:
        self.sa7_read(self.queue[0], None)

    def _stop(self) -> None:
        self._deferred = False
        for action in (self._ask, self._read, self._give_up):
            self._core.timers.stop(action)

    def _finish(self, result: bool | None) -> None:
        self._stop()
        link = self.queue.pop(0)
        self._core.links[link].identified = result
        if result is None:
            self._core.report("link not identified", f"link {link}: no Sa7, or no answer", fault=False)
        elif not result:
            self._core.report("crossed links", f"the peer's link {link} is not ours; check the cables")
            self._on_crossed(link)
        if self.queue:
            self._ask()

    def _unmark(self) -> None:
        self._core.timers.stop(self._unmark)
        if self.marked is not None:
            self._core.emit(SetSa7(self.marked, 1))
            self.marked = None


class Links:
    def __init__(self, core: Core, on_lost: Callable[[int], None]) -> None:
        self._core, self._on_lost = core, on_lost
        self.transfer = Transfer(
            core, Protocol.LINK_CONTROL, Type.LINK_CONTROL, ie.LinkControlFunction, "lct01"
        )
        self.blocking: Blocking[LinkAddress] = Blocking(
            self.transfer, (LinkFunction.UNBLOCK, LinkFunction.BLOCK), lambda _: True, self._changed
        )
        self.identification = Identification(core, self.transfer, on_lost)
        self.in_step = False
        """Until the peer joins our start-up, its blocking is from before, and is only acknowledged."""

    def block(self, link: int, *, graceful: bool = False) -> None:
        address = LinkAddress(link)
        self.blocking.held[address] = None
        if not (graceful and self.blocking.operational(address)):
            self.blocking.block(address)
        elif self._core.le:
            self._core.links[link].draining = True
        else:
            self.transfer.send(address, LinkFunction.DEFERRED_BLOCK_REQUEST)

    def unblock(self, link: int) -> None:
        self._core.links[link].draining = False
        self.blocking.release(LinkAddress(link))

    def announce_held(self) -> None:
        for address in self.blocking.held:
            self.blocking.block(address)

    def receive(self, message: Message) -> None:
        address, function = message.address, self.transfer.receive(message)
        assert isinstance(address, LinkAddress)
        if function is None:
            return
        if address.number not in self._core.links:
            self._core.report("link not provisioned", f"link {address.number}")
            if function == LinkFunction.ID_REQ:
                self.transfer.send(address, LinkFunction.ID_REJ)
        elif function <= LinkFunction.ID_REJ:
            self.identification.receive(address.number, function)
        elif not self.in_step:
            self._core.report("link control from before start-up", f"link {address.number}", fault=False)
        elif function <= LinkFunction.BLOCK:
            self._core.links[address.number].draining = False
            self.blocking.receive(address, function)
        elif function == LinkFunction.DEFERRED_BLOCK_REQUEST and self._core.le:
            self._core.links[address.number].draining = True
        elif function == LinkFunction.NON_DEFERRED_BLOCK_REQUEST and self._core.le:
            self.blocking.block(address)
        else:
            self._core.report("link control ignored", f"function {function} for link {address.number}")

    def reset(self) -> None:
        self.in_step = False
        self.identification.reset()
        self.transfer.reset()
        self.forget_blocks()
        for state in self._core.links.values():
            state.identified = None

    def forget_blocks(self) -> None:
        """All but our own."""
        self.blocking.reset()
        for link, state in self._core.links.items():
            state.blocked = self.blocking.states.get(LinkAddress(link)) is State.BLOCKED
            state.draining = False

    def _changed(self, address: LinkAddress, operational: bool) -> None:
        state = self._core.links[address.number]
        state.blocked, state.draining = not operational, False
        self._core.report("link unblocked" if operational else "link blocked", address.number, fault=False)
        if not operational:
            self._on_lost(address.number)
