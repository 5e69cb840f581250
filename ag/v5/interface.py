"""One side of a V5.1 or V5.2 interface: system management, over the five protocols."""

from collections import Counter
from collections.abc import Iterator

from ag.v5.addresses import COMMON, LinkAddress, Port
from ag.v5.bcc import AnBcc, LeBcc, State
from ag.v5.codes import Protocol, Type
from ag.v5.core import Core
from ag.v5.events import ChannelChanged, Establish, PortBlocked, Release, StartedOver
from ag.v5.links import Links
from ag.v5.messages import DecodeError, Message
from ag.v5.plan import Plan, Slot
from ag.v5.ports import Ports
from ag.v5.protection import Protection
from ag.v5.pstn import Pstn
from ag.v5.startup import Stage, StartUp

_LOSS_TIMERS = {
    Protocol.CONTROL: "tc1",
    Protocol.PSTN: "tc3",
    Protocol.LINK_CONTROL: "tc4",
    Protocol.BCC: "tc6",
}


class Interface:
    """Set `timers.now`, give it or its parts an input or a request, then call `settle`, take `events`
    from the left, and call `timers.expire` by `timers.deadline`.
    """

    def __init__(self, plan: Plan, *, le: bool) -> None:
        self.plan = plan
        self.core = core = Core(plan, le=le)
        self.timers, self.events = core.timers, core.events
        self.ports = Ports(core, self._on_port_blocked)
        self.links = Links(core, self._on_link_lost)
        self.pstn = Pstn(core, self.ports.operational)
        self.bcc = LeBcc(core) if le else AnBcc(core, self.ports.operational)
        self.protection = Protection(core, self._move)
        self.start_up = StartUp(core, self.ports, self.links, self.pstn, self.protection, self._start_over)
        self.running = False
        self._asked: set[tuple[Slot, Protocol]] = set()  # data links that we are establishing
        self._failures: Counter[int] = Counter()  # in a row, by logical C-channel

    @property
    def ready(self) -> bool:
        return self.start_up.stage is Stage.READY and all(map(self.core.is_up, self.plan.paths))

    def start(self) -> None:
        """Every link counts as down until `set_link` says otherwise."""
        self.stop()
        self.running = True
        for slot in self.plan.group1 + self.plan.group2:
            self._refuse_strays(slot)
        self._start_over(True)

    def stop(self) -> None:
        self._forget()
        self.running = False
        self.timers.clear()
        self.core.established.clear()
        self._asked.clear()
        for link in self.core.links.values():
            link.up = False

    def set_link(self, link: int, up: bool) -> None:
        core = self.core
        if core.links[link].up == up or not self.running:
            return
        core.links[link].up = up
        for slot, protocol in self._data_links():
            if slot.link == link and up:
                self._establish(slot, protocol)
            elif slot.link == link:
                self._down(slot, protocol)
        for logical, slot in core.places.items():
            if slot.link == link:
                core.emit(ChannelChanged(logical, None if up else slot))
        if not up:
            self._on_link_lost(link)
        elif self.plan.v52 and self.plan.identify_links and self.start_up.stage is Stage.READY:
            if core.le:
                self.links.identification.check(link)
            else:
                self.timers.start("lead", self.links.identification.check, link)

    def data_link_up(self, slot: Slot, protocol: Protocol) -> None:
        """Established, or reset."""
        core = self.core
        if not (self.running and core.links[slot.link].up):
            return
        if not self._belongs(slot, protocol):
            if core.le and protocol in self.plan.paths:
                self.protection.doubted.add(self.plan.paths[protocol])
            return
        core.established.add((slot, protocol))
        self._asked.discard((slot, protocol))
        if protocol is Protocol.PROTECTION:
            self.protection.resume()
            return
        self.timers.stop(self._lost_for_good, protocol)
        if protocol is Protocol.CONTROL:
            self._failures.clear()
            self.start_up.control_up()
            self.ports.transfer.resume()
        elif protocol is Protocol.LINK_CONTROL:
            self.links.transfer.resume()
        else:
            (self.pstn if protocol is Protocol.PSTN else self.bcc).resume()

    def data_link_down(self, slot: Slot, protocol: Protocol, *, failed: bool = True) -> None:
        """Not `failed` if it only went down with its line."""
        if not (self.running and self._belongs(slot, protocol)):
            return
        self._down(slot, protocol)
        self.timers.start("retry", self._establish, slot, protocol)
        if failed and self.core.le and self.core.links[slot.link].up and self.protection.slots:
            logical = self.plan.paths.get(protocol)
            if logical is not None and (protocol is Protocol.CONTROL or logical != self.plan.main):
                self._on_channel_failure(logical)

    def receive(self, slot: Slot, protocol: Protocol, data: bytes) -> None:
        if (slot, protocol) not in self.core.established:
            self.core.report("message on an idle data link", f"{protocol.name} on {slot}", fault=False)
            return
        try:
            message = Message.from_bytes(data, protocol)
            message.check()
        except DecodeError as error:
            self.core.report(f"bad {protocol.name} message", error)
            if protocol is Protocol.PROTECTION:
                self.protection.refuse(error)
            elif protocol in (Protocol.PSTN, Protocol.BCC):
                (self.pstn if protocol is Protocol.PSTN else self.bcc).refuse(error)
            return
        if protocol is Protocol.PSTN:
            self.pstn.receive(message)
        elif protocol is Protocol.BCC:
            self.bcc.receive(message)
        elif protocol is Protocol.PROTECTION:
            self.protection.receive(slot, message)
        elif protocol is Protocol.LINK_CONTROL:
            self.links.receive(message)
        elif message.type in (Type.PORT_CONTROL, Type.PORT_CONTROL_ACK):
            self.ports.receive(message)
        elif message.address == COMMON:
            self.start_up.receive(message)
        else:
            self.core.report("bad CONTROL message", f"COMMON CONTROL for {message.address}")

    def settle(self) -> None:
        """Take every step that has become possible."""
        if not self.running:
            return
        self.protection.review()
        if self.start_up.stage is not Stage.READY:
            self.start_up.advance(all(map(self.core.is_up, self.plan.paths)))
        if isinstance(self.bcc, LeBcc):
            for port in [port for port in self.ports.draining if not self._busy(port)]:
                self.ports.draining.discard(port)
                self.ports.blocking.block(port)
            for link, state in self.core.links.items():
                if state.draining and not self.bcc.carries(link):
                    state.draining = False
                    self.links.blocking.block(LinkAddress(link))

    def leftovers(self) -> list[str]:
        identification = self.links.identification
        return [
            *(f"PSTN port {port.number}: {path.state.name}" for port, path in self.pstn.paths.items()),
            *(f"{c.slot}: {c.state.value} for {c.port}" for c in self.bcc.by_slot.values()),
            *(f"BCC reference {ref.number}: {p.kind.name}" for ref, p in self.bcc.processes.items()),
            *(f"logical C-channel {logical}: switching over" for logical in self.protection.pending),
            *(f"link {link}: being identified" for link in identification.queue),
            *(f"link {link}: marked with Sa7" for link in [identification.marked] if link is not None),
            *(f"{count} ports await PORT CONTROL ACK" for count in [len(self.ports.transfer)] if count),
        ]

    def _busy(self, port: Port) -> bool:
        connections = (self.bcc.by_user.get((port, channel)) for channel in range(32))
        return port in self.pstn.paths or any(c and c.state is not State.RELEASING for c in connections)

    def _forget(self) -> None:
        for machine in (self.start_up, self.ports, self.links, self.pstn, self.bcc):
            machine.reset()
        self.protection.reset()
        for protocol in _LOSS_TIMERS:
            self.timers.stop(self._lost_for_good, protocol)
        self.core.emit(StartedOver())

    def _start_over(self, first: bool) -> None:
        """The side that does so first resets the data links too."""
        if first:
            self.core.established.clear()
            self._asked.clear()
        self._forget()
        for slot, protocol in self._data_links():
            self._establish(slot, protocol)
        self.start_up.begin()

    def _data_links(self) -> Iterator[tuple[Slot, Protocol]]:
        if self.plan.standbys:
            yield from ((slot, Protocol.PROTECTION) for slot in self.plan.group1)
        yield from ((slot, protocol) for protocol in self.plan.paths if (slot := self.core.place(protocol)))

    def _belongs(self, slot: Slot, protocol: Protocol) -> bool:
        return (slot, protocol) in self._data_links()

    def _establish(self, slot: Slot, protocol: Protocol) -> None:
        core, key = self.core, (slot, protocol)
        wanted = core.links[slot.link].up and self._belongs(slot, protocol)
        if wanted and key not in core.established and key not in self._asked:
            self._asked.add(key)
            core.emit(Establish(slot, protocol))
            self.timers.start("start_up", self._ask_again, slot, protocol)

    def _ask_again(self, slot: Slot, protocol: Protocol) -> None:
        self._asked.discard((slot, protocol))
        self._establish(slot, protocol)

    def _down(self, slot: Slot, protocol: Protocol) -> None:
        self._asked.discard((slot, protocol))
        if (slot, protocol) in self.core.established:
            self.core.established.remove((slot, protocol))
            if protocol in _LOSS_TIMERS:
                self.timers.start(_LOSS_TIMERS[protocol], self._lost_for_good, protocol)

    def _lost_for_good(self, protocol: Protocol) -> None:
        self.core.report("data link lost", f"{protocol.name} stays down; clearing every call")
        self._start_over(True)

    def _on_channel_failure(self, logical: int) -> None:
        """The line is up and the AN is there, but not on this C-channel. First tell it where to be.
        If that does not help, the timeslot is bad or, at start-up, the two links may be crossed.
        """
        self._failures[logical] += 1
        if self._failures[logical] % 2:
            self.protection.doubted.add(logical)
        elif logical != self.plan.main or self.start_up.stage is not Stage.VARIANT:
            self.protection.switch_over(logical)
        elif standby := self.protection.standby(logical):
            self._move(logical, standby)

    def _move(self, logical: int, target: Slot | None) -> None:
        core = self.core
        origin = core.places.get(logical)
        if origin == target:
            return
        protocols = [protocol for protocol, own in self.plan.paths.items() if own == logical]
        if origin:
            del core.places[logical]
            for protocol in protocols:
                self._down(origin, protocol)
            self._refuse_strays(origin)
        if target:
            core.places[logical] = target
            core.report("switch-over", f"logical C-channel {logical} is on {target}", fault=False)
            for protocol in protocols:
                if core.le:  # the AN may be doing it, and a second SABME would lose messages
                    self.timers.start("moved", self._establish, target, protocol)
                else:
                    self._establish(target, protocol)
        core.emit(ChannelChanged(logical, origin))

    def _refuse_strays(self, slot: Slot) -> None:
        """DM from the AN is how an LE that has just taken over learns that a C-channel has moved."""
        for protocol in () if self.core.le else self.plan.paths:
            if not self._belongs(slot, protocol):
                self.core.emit(Release(slot, protocol))

    def _on_port_blocked(self, port: Port) -> None:
        self.pstn.clear(port)
        self.core.emit(PortBlocked(port))

    def _on_link_lost(self, link: int) -> None:
        self.bcc.link_lost(link)
