"""An emulated V5 access network, with the subscribers behind it."""

import functools
import random
from collections.abc import Callable, Mapping

from ag import datalink as dl
from ag.events import Tap
from ag.peers.calls import Call, Cause
from ag.peers.pstn import SubscriberCall, check_digits
from ag.peers.rules import AnswerRule
from ag.peers.v5isdn import Terminal
from ag.peers.v5side import BasePort, Link, V5Side
from ag.runtime.channel import SignallingChannel
from ag.runtime.monitor import LineMonitor
from ag.settings.interfaces import V5Settings
from ag.v5 import Protocol, addresses, events
from ag.v5.addresses import IsdnPort, PstnPort
from ag.v5.bcc import AnBcc
from ag.v5.plan import Slot
from e1line import Capability, Clock, Line, LineError
from e1line.line import ignore

__all__ = ["AccessNetwork", "AnLink", "Subscriber"]

QUEUE_LIMIT = 8192
"""Messages that may wait for one C-channel."""


class AnLink(Link):
    def __init__(self, side: "AccessNetwork", link_id: int, number: int, line: Line) -> None:
        super().__init__(side, link_id, number)
        self.line = line


class Subscriber(BasePort):
    """A PSTN or ISDN port, and whoever uses it."""

    def __init__(self, side: "AccessNetwork", address: addresses.Port) -> None:
        super().__init__(side, address)
        self._network = side
        self._rule: tuple[AnswerRule | None] | None = None

    @property
    def rule(self) -> AnswerRule | None:
        """The network's, until one is set here. None leaves calls to the script."""
        return self._rule[0] if self._rule else self._network.rule

    @rule.setter
    def rule(self, rule: AnswerRule | None) -> None:
        self._rule = (rule,)

    def dial(self, number: str) -> Call:
        """On a port that is blocked or busy, the call has ended already."""
        check_digits(number)
        refusal = self._refusal()
        if self.is_isdn and not refusal:
            terminal = self._side.session(self.number)
            assert isinstance(terminal, Terminal)
            return terminal.dial(number)
        call = SubscriberCall(self._side, PstnPort(self.number), None, number)
        return call.refuse(refusal) if refusal else call.begin()

    def fault(self) -> None:
        """Break this port's bearer connections, as a fault inside the AN would: AN FAULT."""
        bcc = self._side.machine().bcc
        assert isinstance(bcc, AnBcc)
        bcc.fault(self._address)


class AccessNetwork(V5Side[Subscriber]):
    """`lines` go by the gateway's names for them. The caller starts and closes them."""

    def __init__(
        self,
        settings: V5Settings,
        lines: Mapping[str, Line],
        clock: Clock,
        tap: Tap | None = None,
        *,
        down_after: float = 0.1,
        up_after: float = 0.2,
    ) -> None:
        if missing := [link.line for link in settings.links if link.line not in lines]:
            raise ValueError(f"{settings.name} needs a line for {missing[0]!r}")
        super().__init__(settings, clock, le=False)
        self.rule: AnswerRule | None = AnswerRule()
        self.on_call: Callable[[Subscriber, Call], None] = ignore
        """Sees each incoming call before the rule does."""
        self._links = {
            number: AnLink(self, link.link_id, number, lines[link.line])
            for number, link in zip(self.plan.links, settings.links, strict=True)
        }
        self._teis: dict[int, dl.UserTei] = {}
        self._random = random.Random(settings.name)
        self._channels = {
            slot: SignallingChannel(
                self._links[slot.link].line,
                slot.timeslot,
                settings.data_links(dl.Side.USER, QUEUE_LIMIT),
                clock,
                functools.partial(self._on_event, slot),
                Tap() if tap is None else tap,
            )
            for slot in self.plan.group1 + self.plan.group2
        }
        self._monitors = [
            LineMonitor(link.line, clock, down_after, up_after) for link in self._links.values()
        ]
        for number, monitor in zip(self._links, self._monitors, strict=True):
            monitor.listeners.append(functools.partial(self._on_line, number))
        self.machine().start()
        self._settle()

    def link(self, link_id: int) -> AnLink:
        return self._links[self._number(link_id)]

    @property
    def primary(self) -> AnLink:
        return self._links[self.plan.group1[0].link]

    @property
    def secondary(self) -> AnLink:
        return self._links[self._secondary()]

    def close(self) -> None:
        for monitor in self._monitors:
            monitor.close()
            monitor.line.on_alarm = ignore
        for channel in self._channels.values():
            channel.close()
        super().close()

    def offer(self, port: addresses.Port, call: Call) -> None:
        subscriber = self._port(port)
        self.on_call(subscriber, call)
        if subscriber.rule and not call.has_ended:
            subscriber.rule.apply(call, self.clock)

    def establish(self, slot: Slot, address: dl.Address) -> None:
        self._channels[slot].establish(address)

    def release(self, slot: Slot, address: dl.Address) -> None:
        self._channels[slot].release(address, refuse=address.efa in self.plan.paths)

    def send(self, slot: Slot, address: dl.Address, data: bytes, *, unit: bool = False) -> None:
        channel = self._channels[slot]
        try:
            (channel.send_unit if unit else channel.send)(address, data)
        except dl.TooLongError as error:
            self.report("message too long", error)

    def _make_port(self, address: addresses.Port) -> Subscriber:
        return Subscriber(self, address)

    def _make_session(self, efa: int) -> Terminal:
        if efa not in self._teis:
            self._teis[efa] = dl.UserTei(self.settings.lapd.parameters(), rng=self._random)
        return Terminal(self, efa, self._teis[efa])

    def _on_line(self, link: int, up: bool) -> None:
        self.machine().set_link(link, up)  # first, or the loss of each data link would count as a fault
        for slot, channel in self._channels.items():
            if slot.link == link:
                self._settling = True  # the machine's requests need the channels to know
                try:
                    channel.set_physical(up)
                finally:
                    self._settling = False
        self._settle()
        if not (up or self.plan.v52):
            for port in [*self.pstn_calls, *map(IsdnPort, self.sessions)]:
                for call in self._port(port).calls:
                    call.hang_up(Cause.TEMPORARY_FAILURE)

    def _on_event(self, slot: Slot, event: dl.Event) -> None:
        address = event.address
        up = isinstance(event, dl.EstablishIndication | dl.EstablishConfirm)
        assert address.efa is not None
        if address.efa >= Protocol.PSTN:
            machine, protocol = self.machine(), Protocol(address.efa)
            if isinstance(event, dl.DataIndication):
                machine.receive(slot, protocol, event.data)
            elif up:
                machine.data_link_up(slot, protocol)
            elif isinstance(event, dl.ReleaseIndication):
                machine.data_link_down(slot, protocol)
            self._settle()
        elif isinstance(event, dl.ReleaseIndication):
            if address.efa in self.sessions and slot == self.slot_of(address.efa):
                self.sessions[address.efa].on_link(address.tei, False)
        elif isinstance(event, dl.DataIndication | dl.UnitDataIndication):
            if session := self._session_for(slot, address):
                session.on_data(address, event.data, unit=isinstance(event, dl.UnitDataIndication))
        elif up and (session := self._session_for(slot, address)):
            session.on_link(address.tei, True)

    def _carry_out(self, event: events.Event) -> None:
        if isinstance(event, events.PathOffered) and not event.path.ended:
            port = event.path.port
            self.offer(port, SubscriberCall(self, port, event.path).begin())
        elif isinstance(event, events.BearerUp):
            if call := self.pstn_calls.get(event.connection.port):
                call.on_accepted()
        elif isinstance(event, events.BearerLost):
            lost = event.connection
            if call := self.pstn_calls.get(lost.port):
                call.hang_up(Cause.TEMPORARY_FAILURE)
            elif isinstance(lost.port, IsdnPort) and lost.port.number in self.sessions:
                self.sessions[lost.port.number].dss1.clear_channel(lost.channel, Cause.TEMPORARY_FAILURE)
        elif isinstance(event, events.SetSa7 | events.ReadSa7):
            self._sa7(event)
        elif isinstance(event, events.StartedOver):
            self._teis.clear()

    def _sa7(self, event: events.SetSa7 | events.ReadSa7) -> None:
        line, identification = self._links[event.link].line, self.v5.links.identification
        value = None
        try:
            if isinstance(event, events.ReadSa7):
                value = line.received_sa7()
            else:
                line.set_sa7(event.value)
                value = event.value
        except LineError as error:
            self.report("no Sa7", error, fault=Capability.SA7 in line.capabilities)
        if isinstance(event, events.ReadSa7):
            identification.sa7_read(event.link, value)
        elif event.value == 0:
            identification.sa7_set(event.link, value is not None)
