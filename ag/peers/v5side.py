"""What the access network and the local exchange have in common: a V5 interface on a clock."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections import Counter
from typing import TYPE_CHECKING, Generic, TypeVar

from ag.datalink import Address, v5_address
from ag.peers.calls import Call, Cause
from ag.runtime.timer import Timer
from ag.settings.interfaces import V5Settings
from ag.v5 import addresses, events
from ag.v5.addresses import IsdnPort, PstnPort
from ag.v5.interface import Interface
from ag.v5.plan import Slot
from ag.v5.pstn import End
from e1line import Clock

if TYPE_CHECKING:
    from ag.peers.pstn import PstnCall
    from ag.peers.v5isdn import Session

log = logging.getLogger(__name__)

REPORT_EVERY = 10.0
"""Seconds between two log lines with one cause."""


class Link:
    """One 2048 kbit/s link of the interface."""

    def __init__(self, side: V5Side[BasePort], link_id: int, number: int) -> None:
        self.link_id = link_id
        self._side, self._number = side, number
        self._state = side.v5.core.links[number]

    @property
    def operational(self) -> bool:
        """Up, unblocked, and not found crossed."""
        return self._state.operational

    @property
    def identified(self) -> bool | None:
        """False if the cables are crossed. None if unchecked, or if either end has no Sa7."""
        return self._state.identified

    def block(self, *, graceful: bool = False) -> None:
        """Its calls are cleared and its C-channels move. If `graceful`, once those calls have ended."""
        self._machine().links.block(self._number, graceful=graceful)

    def unblock(self) -> None:
        self._machine().links.unblock(self._number)

    def identify(self) -> None:
        """`identified` is None until the result is in."""
        machine, self._state.identified = self._machine(), None
        machine.links.identification.check(self._number)

    def _machine(self) -> Interface:
        if not self._side.plan.v52:
            raise ValueError('V5.1 has no link control; set peers.version = "v5.2"')
        return self._side.machine()


class BasePort:
    def __init__(self, side: V5Side[BasePort], address: addresses.Port) -> None:
        self.number = address.number
        self.is_isdn = isinstance(address, IsdnPort)
        self._side, self._address = side, address

    def __repr__(self) -> str:
        return f"{'ISDN' if self.is_isdn else 'PSTN'} port {self.number}"

    @property
    def operational(self) -> bool:
        return self._side.v5.ports.operational(self._address)

    @property
    def calls(self) -> list[Call]:
        """Those that have not ended."""
        if self.is_isdn:
            session = self._side.sessions.get(self.number)
            return session.dss1.calls if session else []
        call = self._side.pstn_calls.get(self._address)
        return [call] if call else []

    @property
    def idle(self) -> bool:
        """No call, nor the signalling of one that has ended."""
        if self.is_isdn:
            session = self._side.sessions.get(self.number)
            return not (session and session.dss1.leftovers())
        return not (self.calls or self._address in self._side.v5.pstn.paths)

    def block(self, *, graceful: bool = False) -> None:
        """Its calls are cleared. If `graceful`, it is blocked once they have ended."""
        self._side.machine().ports.block(self._address, graceful=graceful)

    def unblock(self) -> None:
        self._side.machine().ports.unblock(self._address)

    def _refusal(self) -> Cause | None:
        if not self.operational:
            return Cause.DESTINATION_OUT_OF_ORDER if self._side.ready else Cause.NETWORK_OUT_OF_ORDER
        return None if self.is_isdn or self.idle else Cause.USER_BUSY


_P = TypeVar("_P", bound=BasePort, covariant=True)


class V5Side(ABC, Generic[_P]):
    def __init__(self, settings: V5Settings, clock: Clock, *, le: bool) -> None:
        self.settings, self.clock = settings, clock
        self.plan = settings.plan()
        self.v5 = Interface(self.plan, le=le)
        self.reports: Counter[str] = Counter()
        """Faults, dropped messages and changes of state, by cause."""
        self.pstn_calls: dict[addresses.Port, PstnCall] = {}
        self.sessions: dict[int, Session] = {}
        """The ISDN ports that are in use, by EFA."""
        self._name = f"{'LE' if le else 'AN'} {settings.name}"
        self._link_ids = dict(zip(self.plan.links, (link.link_id for link in settings.links), strict=True))
        self._numbers = {link_id: number for number, link_id in self._link_ids.items()}
        self._ports: dict[addresses.Port, _P] = {}
        self._timer = Timer(clock, self._expire)
        self._logged: dict[str, float] = {}
        self._settling = False

    @property
    def ready(self) -> bool:
        """Start-up is complete, and the V5 data links are up."""
        return self.v5.ready

    @property
    def c_channels(self) -> dict[int, tuple[int, int]]:
        """The link id and timeslot that each logical C-channel is on."""
        return {logical: self.bearer(slot) for logical, slot in sorted(self.v5.core.places.items())}

    def port(self, number: int) -> _P:
        return self._provisioned(PstnPort, number, self.plan.pstn_ports, "pstn_ports")

    def isdn_port(self, number: int) -> _P:
        return self._provisioned(IsdnPort, number, self.plan.isdn_ports, "isdn_ports")

    def switch_over(self, logical: int | None = None, to: tuple[int, int] | None = None) -> bool:
        """Move a logical C-channel (by default the one with Control) to a link id and timeslot (by
        default a free standby). False if there is no such standby, or Protection is down or busy.
        """
        logical = self.plan.main if logical is None else logical
        if all(logical != each.id for each in self.plan.logicals):
            raise ValueError(f"there is no logical C-channel {logical}; choose from {list(self.c_channels)}")
        target = None if to is None else Slot(self._number(to[0]), to[1])
        return self.machine().protection.switch_over(logical, target)

    def leftovers(self) -> list[str]:
        """Every port, bearer, call reference and procedure that is not idle."""
        found = self.v5.leftovers() + [f"PSTN port {port.number}: in a call" for port in self.pstn_calls]
        for efa, session in self.sessions.items():
            found += (f"ISDN port {efa}: {leftover}" for leftover in session.dss1.leftovers())
        return [f"{self._name}: {leftover}" for leftover in found]

    def close(self) -> None:
        """Calls end, and no timer is left."""
        self._stop()

    # For calls and sessions

    def machine(self) -> Interface:
        """For one request. What follows from it is carried out in this turn of the loop."""
        self.v5.timers.now = now = self.clock.time()
        if self.v5.running and not self._settling:
            self._timer.wake_by(now)
        return self.v5

    def bearer(self, slot: Slot) -> tuple[int, int]:
        return self._link_ids[slot.link], slot.timeslot

    def slot_of(self, efa: int) -> Slot | None:
        """Where an ISDN port's frames go, if that link is up."""
        slot = self.v5.core.places.get(self.plan.logical_of(efa))
        return slot if slot and self.v5.core.links[slot.link].up else None

    def session(self, efa: int) -> Session:
        if efa not in self.sessions:
            self.sessions[efa] = self._make_session(efa)
        return self.sessions[efa]

    def report(self, cause: str, detail: object, fault: bool = True) -> None:
        self.reports[cause] += 1
        now = self.clock.time()
        if now - self._logged.get(cause, -math.inf) >= REPORT_EVERY or cause in _ALWAYS:
            self._logged[cause] = now
            log.log(logging.WARNING if fault else logging.INFO, "%s: %s: %s", self._name, cause, detail)

    @abstractmethod
    def offer(self, port: addresses.Port, call: Call) -> None: ...

    @abstractmethod
    def establish(self, slot: Slot, address: Address) -> None: ...

    @abstractmethod
    def release(self, slot: Slot, address: Address) -> None: ...

    @abstractmethod
    def send(self, slot: Slot, address: Address, data: bytes, *, unit: bool = False) -> None: ...

    # For the two sides

    @abstractmethod
    def _make_port(self, address: addresses.Port) -> _P: ...

    @abstractmethod
    def _make_session(self, efa: int) -> Session: ...

    @abstractmethod
    def _carry_out(self, event: events.Event) -> None: ...

    def _number(self, link_id: int) -> int:
        if link_id not in self._numbers:
            raise ValueError(f"{self.settings.name} has no link {link_id}; choose from {list(self._numbers)}")
        return self._numbers[link_id]

    def _secondary(self) -> int:
        if not self.plan.standbys:
            raise ValueError(f"{self.settings.name} has no secondary link; give a second c_channels = [16]")
        return self.plan.standbys[0].link

    def _provisioned(self, kind: type[PstnPort] | type[IsdnPort], number: int, count: int, key: str) -> _P:
        if not 0 <= number < count:
            raise ValueError(f"{self.settings.name} has no port {number}, as peers.{key} is {count}")
        return self._port(kind(number))

    def _port(self, address: addresses.Port) -> _P:
        if address not in self._ports:
            self._ports[address] = self._make_port(address)
        return self._ports[address]

    def _session_for(self, slot: Slot, address: Address) -> Session | None:
        """Of the port that a frame came from, if it may send that frame there."""
        assert address.efa is not None
        if not self.v5.ports.operational(IsdnPort(address.efa)):
            cause = "frame of a blocked port"
        elif slot != self.slot_of(address.efa):
            cause = "frame on the wrong C-channel"
        elif address.sapi not in (0, 63):
            cause = "frame that is not signalling"
        else:
            return self.session(address.efa)
        self.report(cause, f"{address} on {slot}", fault=False)
        return None

    def _stop(self) -> None:
        self.machine().stop()
        self._settle()
        self._timer.cancel()

    def _expire(self, now: float) -> None:
        self.v5.timers.now = now
        self.v5.timers.expire()
        self._settle()

    def _settle(self) -> None:
        if self._settling:
            return
        self._settling, v5 = True, self.v5
        try:
            v5.settle()
            while v5.events:
                while v5.events:
                    self._dispatch(v5.events.popleft())
                v5.settle()
        finally:  # events are left only by a callback that raised
            self._settling = False
            self._timer.wake_by(self.clock.time() if v5.events else v5.timers.deadline)

    def _dispatch(self, event: events.Event) -> None:
        if isinstance(event, events.Send | events.Establish | events.Release):
            address = v5_address(event.protocol)
            if isinstance(event, events.Send):
                self.send(event.slot, address, event.data)
            else:
                (self.establish if isinstance(event, events.Establish) else self.release)(event.slot, address)
        elif isinstance(event, events.Report):
            self.report(*event)
        elif isinstance(event, events.Signal | events.PathAccepted | events.PathEnded):
            call = self.pstn_calls.get(event.path.port)
            if call is None or call.path is not event.path:
                return
            if isinstance(event, events.Signal):
                call.on_signal(event.signal)
            elif isinstance(event, events.PathAccepted):
                call.on_accepted()
            else:
                call.on_ended(event.why)
        elif isinstance(event, events.Activation):
            self.session(event.efa).on_activation(event.function)
        elif isinstance(event, events.ChannelChanged):
            for session in list(self.sessions.values()):
                if self.plan.logical_of(session.efa) == event.logical:
                    session.on_channel(event.old)
        elif isinstance(event, events.PortBlocked):
            self._drop(event.port)
        elif isinstance(event, events.StartedOver):
            for port in [*self.pstn_calls, *map(IsdnPort, self.sessions)]:
                self._drop(port)
            self._carry_out(event)
        else:
            self._carry_out(event)

    def _drop(self, port: addresses.Port) -> None:
        if call := self.pstn_calls.get(port):
            call.on_ended(End.FAILED)
        elif isinstance(port, IsdnPort) and port.number in self.sessions:
            self.sessions[port.number].close()


_ALWAYS = {"in service", "switch-over", "crossed links", "link blocked", "link unblocked"}
