"""An ISDN port of a V5 interface while it is in use: activation, TEIs, data links and bearers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ag import datalink as dl
from ag.isdn.primitives import Timers
from ag.peers.calls import Call, CallEvent, Cause
from ag.peers.dss1 import Bearers, Dss1
from ag.peers.v5side import BasePort, V5Side
from ag.runtime.timer import Timer
from ag.v5.addresses import IsdnPort
from ag.v5.bcc import AnBcc, Connection, LeBcc
from ag.v5.codes import PortFunction
from ag.v5.plan import Slot

MAX_HELD = 4
"""Broadcasts that wait for activation."""


class Session(ABC):
    def __init__(
        self, side: V5Side[BasePort], efa: int, teis: dl.NetworkTei | dl.UserTei, bearers: Bearers | None
    ) -> None:
        self.efa, self.port = efa, IsdnPort(efa)
        self.basic_rate = efa not in side.plan.primary_rate
        self.activated = not self.basic_rate
        self.dss1 = Dss1(
            dl.Side.NETWORK if side.v5.core.le else dl.Side.USER,
            side.clock,
            self,
            basic_rate=self.basic_rate,
            timers={name: time for name, time in side.plan.timers.items() if name in Timers._fields},
            bearers=bearers,
            n201=side.settings.lapd.parameters().n201,
        )
        self.dss1.on_call = self._offer
        self._side, self._teis = side, teis
        self._up: set[int] = set()
        self._wanted: set[int] = set()
        self._tei_timer = Timer(side.clock, lambda now: self._manage(teis.expire(now)))
        self._used = True
        self._idle_timer = Timer(side.clock, self._check_idle)
        if self.basic_rate:
            self._check_idle(side.clock.time())

    def close(self) -> None:
        del self._side.sessions[self.efa]
        self._idle_timer.cancel()
        self._tei_timer.cancel()
        self._teis.cancel()
        self._release(self._side.slot_of(self.efa))
        self.dss1.close()

    # What DSS1 asks

    def establish(self, tei: int) -> None:
        self._wanted.add(tei)
        if slot := self._side.slot_of(self.efa):
            self._side.establish(slot, dl.Address(0, tei, self.efa))

    def send(self, tei: int, data: bytes) -> None:
        self._send(0, tei, data)

    def broadcast(self, data: bytes) -> None:
        self._send(0, dl.BROADCAST_TEI, data)

    # What the interface tells

    @abstractmethod
    def on_activation(self, function: int) -> None: ...

    def on_channel(self, old: Slot | None) -> None:
        wanted = sorted(self._wanted)
        if old:
            up = sorted(self._up)
            self._release(old)
            for tei in up:
                self.dss1.link_down(tei)
        for tei in wanted:
            self.establish(tei)

    def on_link(self, tei: int, up: bool) -> None:
        self._wanted.discard(tei)
        (self._up.add if up else self._up.discard)(tei)
        (self.dss1.link_up if up else self.dss1.link_down)(tei)

    def on_data(self, address: dl.Address, data: bytes, *, unit: bool) -> None:
        self._used = True
        if address.sapi == 0:
            if not unit and address.tei not in self._up:
                self.on_link(address.tei, True)
            self.dss1.receive(address.tei, data)
            return
        try:
            output = self._teis.receive(data, self._side.clock.time())
        except dl.DecodeError as error:
            self._side.report(str(error), address)
        else:
            self._manage(output)

    @abstractmethod
    def _on_tei(self, change: dl.TeiChange) -> None: ...

    @abstractmethod
    def _on_idle(self) -> None: ...

    def _check_idle(self, now: float) -> None:
        busy = bool(self.dss1.leftovers())
        if busy or self._used:
            self._used = busy
            self._idle_timer.wake_by(now + self._side.v5.timers.values["deactivate"])
        else:
            self._on_idle()

    def _offer(self, call: Call) -> None:
        self._side.offer(self.port, call)

    def _manage(self, output: list[dl.TeiMessage | dl.TeiChange]) -> None:
        self._tei_timer.wake_by(self._teis.deadline)
        for item in output:
            if isinstance(item, dl.TeiMessage):
                self._send(dl.MANAGEMENT_SAPI, dl.BROADCAST_TEI, bytes(item))
            else:
                self._on_tei(item)

    def _lose(self, tei: int) -> None:
        if (slot := self._side.slot_of(self.efa)) and tei in self._up:
            self._side.release(slot, dl.Address(0, tei, self.efa))
        self.on_link(tei, False)

    def _release(self, slot: Slot | None) -> None:
        if slot and self._side.v5.core.links[slot.link].up:
            for tei in sorted(self._up | self._wanted):
                self._side.release(slot, dl.Address(0, tei, self.efa))
        self._up.clear()
        self._wanted.clear()

    def _send(self, sapi: int, tei: int, data: bytes) -> None:
        slot = self._side.slot_of(self.efa)
        if slot is None or self.port in self._side.v5.ports.d_channel_blocked:
            self._side.report("ISDN frame dropped", f"port {self.efa} has no D-channel", fault=False)
        else:
            self._side.send(slot, dl.Address(sapi, tei, self.efa), data, unit=tei == dl.BROADCAST_TEI)

    def _control(self, function: PortFunction) -> None:
        self._side.machine().ports.transfer.send(self.port, function)


class Terminal(Session):
    """At the AN: the port, with one terminal or PBX behind it."""

    def __init__(self, side: V5Side[BasePort], efa: int, tei: dl.UserTei) -> None:
        super().__init__(side, efa, tei, None)
        self._tei, self._needs_tei = tei, False
        self.dss1.tei = tei.tei or 0

    def dial(self, number: str) -> Call:
        call = self.dss1.dial(number)
        self._follow_bearer(call)
        return call

    def establish(self, tei: int) -> None:
        if not self.activated:
            self.activated = True
            self._control(PortFunction.ACTIVATION_BY_USER)
            self._control(PortFunction.ACCESS_ACTIVATED)
        self._needs_tei = self.basic_rate and self._tei.tei is None
        if self._needs_tei:
            self._manage(self._tei.request(self._side.clock.time()))
        else:
            super().establish(tei)

    def on_link(self, tei: int, up: bool) -> None:
        if tei == self.dss1.tei:
            super().on_link(tei, up)

    def on_data(self, address: dl.Address, data: bytes, *, unit: bool) -> None:
        if address.tei in (self.dss1.tei, dl.BROADCAST_TEI):
            super().on_data(address, data, unit=unit)

    def on_activation(self, function: int) -> None:
        if function == PortFunction.DEACTIVATE and not self.dss1.leftovers():
            self._control(PortFunction.ACCESS_DEACTIVATED)
            self.close()
        elif function in (PortFunction.ACTIVATE, PortFunction.DEACTIVATE):  # a new call crossed the latter
            self.activated = True
            self._control(PortFunction.ACCESS_ACTIVATED)

    def _offer(self, call: Call) -> None:
        self._follow_bearer(call)
        super()._offer(call)

    def _on_idle(self) -> None:
        if not self.activated:  # otherwise it is for the LE to deactivate
            self.close()

    def _follow_bearer(self, call: Call) -> None:
        """DSS1 names the B channel before each event; the user is to see the V5 timeslot."""
        bcc, shown = self._side.v5.bcc, None
        assert isinstance(bcc, AnBcc)

        def translate(_: Call, event: CallEvent | None) -> None:
            nonlocal shown
            if call.bearer and call.bearer is not shown and event is not CallEvent.ENDED:
                slot = bcc.slot_of(self.port, call.bearer[1])
                shown = slot and self._side.bearer(slot)
            call.bearer = shown

        call.listeners.append(translate)
        translate(call, None)

    def _on_tei(self, change: dl.TeiChange) -> None:
        if not change.assigned:
            self._lose(self.dss1.tei)
        elif change.tei is not None:
            self.dss1.tei = change.tei
            if self._needs_tei:
                self.establish(change.tei)


class Termination(Session):
    """At the LE. A basic access that has been idle for a while is deactivated and forgotten."""

    def __init__(self, side: V5Side[BasePort], efa: int, teis: dl.NetworkTei) -> None:
        super().__init__(side, efa, teis, self)
        self._bearers: dict[int, tuple[Connection, Callable[[tuple[int, int] | None], None] | None]] = {}
        self._held: list[bytes] = []

    def broadcast(self, data: bytes) -> None:
        if self.activated:
            super().broadcast(data)
            return
        if not self._held:
            self._control(PortFunction.ACTIVATE)
        self._held = [*self._held, data][-MAX_HELD:]

    def allocate(self, channel: int, done: Callable[[tuple[int, int] | None], None]) -> None:
        if connection := self._bcc().allocate(self.port, channel):
            self._bearers[channel] = connection, done
        else:
            done(None)

    def release(self, channel: int) -> None:
        if bearer := self._bearers.pop(channel, None):
            self._bcc().release(bearer[0])

    def on_bearer(self, connection: Connection, up: bool) -> None:
        ours, done = self._bearers.get(connection.channel, (None, None))
        if ours is not connection:
            return
        self._bearers[connection.channel] = connection, None
        if done:
            done(self._side.bearer(connection.slot) if up else None)
        elif not up:
            self.dss1.clear_channel(connection.channel, Cause.TEMPORARY_FAILURE)

    def on_activation(self, function: int) -> None:
        if function == PortFunction.ACCESS_ACTIVATED:
            self.activated = self._used = True
            held, self._held = self._held, []
            for data in dict.fromkeys(held) if self.dss1.calls else ():
                self.broadcast(data)
        elif function == PortFunction.ACCESS_DEACTIVATED and self.basic_rate:
            if self.activated:
                self.activated = False
                for tei in sorted(self._up):
                    self._lose(tei)
            elif not (self._up or self._held or self.dss1.leftovers()):
                self.close()

    def _on_tei(self, change: dl.TeiChange) -> None:
        if change.tei is not None and not change.assigned:
            self._lose(change.tei)

    def _bcc(self) -> LeBcc:
        bcc = self._side.machine().bcc
        assert isinstance(bcc, LeBcc)
        return bcc

    def _on_idle(self) -> None:
        self._control(PortFunction.DEACTIVATE)
        self._up.clear()  # a DISC from here could cross a new call's SETUP
        self.close()
