"""The LE side of one V5 interface, as an MGC runs it over V5UA."""

import struct
from collections import deque
from collections.abc import Callable, Sequence

from ag import datalink as dl
from ag.peers.calls import Call, Cause
from ag.peers.client import AspClient
from ag.peers.pstn import ExchangeCall
from ag.peers.v5isdn import Termination
from ag.peers.v5side import BasePort, Link, V5Side
from ag.settings.interfaces import V5Settings
from ag.sigtran import AspState, LinkStatus, Message, ReleaseReason, Type, v5_iid
from ag.v5 import Protocol, addresses, events
from ag.v5.addresses import IsdnPort, PstnPort
from ag.v5.bcc import LeBcc
from ag.v5.plan import Slot
from e1line import Clock
from e1line.line import ignore

__all__ = ["Link", "LocalExchange", "Port"]

_DIAGNOSTIC = struct.Struct("!3xB4xH2xI")  # message type, first tag, interface identifier
_UP = Type.ESTABLISH_CONFIRM, Type.ESTABLISH_INDICATION


class Port(BasePort):
    def dial(self, called: str = "", calling: str = "", *, elements: Sequence[bytes] = ()) -> Call:
        """Ring the port. If it is blocked or busy, or no bearer is free, the call has ended already."""
        refusal = self._refusal()
        if self.is_isdn and not refusal:
            return self._side.session(self.number).dss1.dial(called, calling, elements=elements)
        call = ExchangeCall(self._side, PstnPort(self.number), None, called, calling)
        return call.refuse(refusal) if refusal else call.begin()


class LocalExchange(V5Side[Port]):
    """Its owner calls `start` and `stop` as the ASP becomes active and ceases to be, and gives `receive`
    every message about its links, and every Error.
    """

    def __init__(self, settings: V5Settings, client: AspClient, clock: Clock) -> None:
        super().__init__(settings, clock, le=True)
        self.on_call: Callable[[Port, Call], None] = ignore
        """A PSTN call comes at off hook, and its digits follow."""
        assert isinstance(self.v5.bcc, LeBcc)
        self._client, self._bcc = client, self.v5.bcc
        self._links = {number: Link(self, link_id, number) for number, link_id in self._link_ids.items()}
        self._teis: dict[int, dl.NetworkTei] = {}
        self._sa7_asked: dict[int, deque[int]] = {number: deque(maxlen=8) for number in self._links}

    def start(self) -> None:
        """Whatever an earlier MGC left is cleared."""
        self.machine().start()
        self._client.start_reporting(self._numbers)
        for number, asked in self._sa7_asked.items() if self.plan.v52 else ():
            asked.clear()
            self._carry_out(events.SetSa7(number, 1))
        self._settle()

    def stop(self) -> None:
        """Calls end, and nothing is sent."""
        self._stop()

    def link(self, link_id: int) -> Link:
        return self._links[self._number(link_id)]

    @property
    def primary(self) -> Link:
        return self._links[self.plan.group1[0].link]

    @property
    def secondary(self) -> Link:
        return self._links[self._secondary()]

    @property
    def prefer_link(self) -> int | None:
        """Bearers are taken on this link first. With None, on the one that has most free."""
        return None if self._bcc.prefer_link is None else self._link_ids[self._bcc.prefer_link]

    @prefer_link.setter
    def prefer_link(self, link_id: int | None) -> None:
        self._bcc.prefer_link = None if link_id is None else self._number(link_id)

    def audit(self) -> None:
        """Ask the AN about every bearer timeslot, and release whatever only one side has."""
        self.machine()
        self._bcc.audit()

    def receive(self, message: Message) -> None:
        if not self.v5.running:
            return
        if message.type is Type.ERROR:
            self._on_error(message.diagnostic or b"")
        elif isinstance(message.iid, int) and message.iid >> 5 in self._numbers:
            self._on_message(Slot(self._numbers[message.iid >> 5], message.iid & 31), message)
        self._settle()

    def offer(self, port: addresses.Port, call: Call) -> None:
        self.on_call(self._port(port), call)

    def establish(self, slot: Slot, address: dl.Address) -> None:
        self._request(self._addressed(Type.ESTABLISH_REQUEST, slot, address))

    def release(self, slot: Slot, address: dl.Address) -> None:
        request = self._addressed(Type.RELEASE_REQUEST, slot, address)
        self._request(request._replace(release_reason=ReleaseReason.MGMT))

    def send(self, slot: Slot, address: dl.Address, data: bytes, *, unit: bool = False) -> None:
        self._request(
            self._addressed(Type.UNIT_DATA_REQUEST if unit else Type.DATA_REQUEST, slot, address, data)
        )

    def _addressed(self, kind: Type, slot: Slot, address: dl.Address, data: bytes | None = None) -> Message:
        return Message(kind, v5_iid(*self.bearer(slot)), address.sapi, address.tei, address.efa or 0, data)

    def _request(self, message: Message) -> None:
        if self.v5.running and self._client.asp.state is AspState.ACTIVE:
            self._client.send(message)

    def _make_port(self, address: addresses.Port) -> Port:
        return Port(self, address)

    def _make_session(self, efa: int) -> Termination:
        if efa not in self._teis:
            self._teis[efa] = dl.NetworkTei(self.settings.lapd.parameters())
        return Termination(self, efa, self._teis[efa])

    def _on_message(self, slot: Slot, message: Message) -> None:
        machine, kind = self.machine(), message.type
        if kind is Type.LINK_STATUS_INDICATION:
            machine.set_link(slot.link, message.link_status is LinkStatus.OPERATIONAL)
        elif kind is Type.SA_BIT_SET_CONFIRM:
            self._on_sa7_set(slot.link, True)
        elif kind is Type.SA_BIT_STATUS_INDICATION:
            machine.links.identification.sa7_read(slot.link, message.sa7)
        elif kind is Type.ERROR_INDICATION:
            self.report("gateway overloaded", slot)
        elif message.efa < Protocol.PSTN:
            self._on_port_message(slot, message)
        elif message.efa > Protocol.LINK_CONTROL:
            self.report("reserved EFA", message.efa)
        elif kind is Type.DATA_INDICATION:
            machine.receive(slot, Protocol(message.efa), message.data or b"")
        elif kind in _UP:
            machine.data_link_up(slot, Protocol(message.efa))
        elif kind is Type.RELEASE_INDICATION:
            # The link's status comes on another stream, and may be later.
            failed = message.release_reason is not ReleaseReason.PHYS
            machine.data_link_down(slot, Protocol(message.efa), failed=failed)

    def _on_port_message(self, slot: Slot, message: Message) -> None:
        kind, address = message.type, dl.Address(message.sapi, message.tei, message.efa)
        if kind is Type.RELEASE_INDICATION:
            if message.efa in self.sessions and message.sapi == 0 and slot == self.slot_of(message.efa):
                self.sessions[message.efa].on_link(message.tei, False)
        elif message.data is not None:
            if session := self._session_for(slot, address):
                session.on_data(address, message.data, unit=kind is Type.UNIT_DATA_INDICATION)
        elif kind in _UP and (session := self._session_for(slot, address)):
            session.on_link(message.tei, True)

    def _on_error(self, diagnostic: bytes) -> None:
        """A refused Sa-bit request is answered at once. Whatever else was refused times out."""
        if len(diagnostic) < _DIAGNOSTIC.size:
            return
        kind, tag, iid = _DIAGNOSTIC.unpack_from(diagnostic)
        if tag != 1 or iid >> 5 not in self._numbers:
            return
        link, machine = self._numbers[iid >> 5], self.machine()
        if kind == Type.SA_BIT_SET_REQUEST & 0xFF:
            self._on_sa7_set(link, False)
        elif kind == Type.SA_BIT_STATUS_REQUEST & 0xFF:
            machine.links.identification.sa7_read(link, None)

    def _on_sa7_set(self, link: int, done: bool) -> None:
        if self._sa7_asked[link] and self._sa7_asked[link].popleft() == 0:
            self.v5.links.identification.sa7_set(link, done)

    def _carry_out(self, event: events.Event) -> None:
        if isinstance(event, events.PathOffered) and not event.path.ended:
            port = event.path.port
            if waiting := self.pstn_calls.get(port):  # for its bearer
                waiting.hang_up(Cause.USER_BUSY)
            if not (call := ExchangeCall(self, port, event.path).begin()).has_ended:
                self.offer(port, call)
        elif isinstance(event, events.BearerUp | events.BearerLost):
            user = event.connection.port
            owner = (
                self.sessions.get(user.number) if isinstance(user, IsdnPort) else self.pstn_calls.get(user)
            )
            if isinstance(owner, ExchangeCall | Termination):
                owner.on_bearer(event.connection, isinstance(event, events.BearerUp))
        elif isinstance(event, events.SetSa7):
            self._sa7_asked[event.link].append(event.value)
            self._request(
                Message(Type.SA_BIT_SET_REQUEST, v5_iid(self._link_ids[event.link]), sa7=event.value)
            )
        elif isinstance(event, events.ReadSa7):
            self._request(Message(Type.SA_BIT_STATUS_REQUEST, v5_iid(self._link_ids[event.link])))
        elif isinstance(event, events.StartedOver):
            self._teis.clear()
