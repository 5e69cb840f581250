"""What a test gets: the cables, and the parties that e1ag plays. Each is made on first use."""

import asyncio
import contextlib
import dataclasses
import re
import time
from collections.abc import Callable, Collection
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import pytest

from ag.bench.cable import Cable
from ag.bench.far_link import FarChannel, FarLink
from ag.bench.faults import Faults
from ag.bench.journal import Journal
from ag.bench.lapd import Equipment, LinkTester, attach
from ag.bench.phones import Phone, PhoneKind
from ag.bench.ports import IsdnPorts
from ag.bench.pump import Pump, RealTime
from ag.bench.remote import local, remote
from ag.bench.serial import Console, Relay, SerialDevices
from ag.bench.settings import BenchFile, Role
from ag.bench.sigtran import BareAsp, BareSg
from ag.bench.terminals import Terminals, multipoint_access
from ag.datalink import Efa
from ag.events import Tap
from ag.gateway.gateway import Gateway
from ag.observe.capture import Capture
from ag.observe.trace import Entry
from ag.peers import AccessNetwork, Call, Load, Mgc, Pbx, port_dialler
from ag.peers.exchange import LocalExchange
from ag.peers.wiring import far_endpoint, far_line
from ag.runtime.factory import make_line
from ag.settings.lines import FramesLineSettings, VirtualLineSettings
from ag.sigtran import Message, Protocol, Type
from ag.transport import Endpoint, EndpointSettings, MemoryListener, make_endpoint
from e1line import Line, virtual_pair

Result = TypeVar("Result")


class Bench:
    """Asking for what the bench lacks, such as a party that is real equipment, skips the test."""

    def __init__(
        self, file: BenchFile, pump: Pump, serial: SerialDevices, capture: Path | None = None
    ) -> None:
        self.file, self.pump = file, pump
        self.settings = file.gateway()
        """The gateway file: ours to run, or the description of a real gateway."""
        self.patience = file.bench.patience
        """Seconds that a wait lasts unless it says otherwise."""
        self.journal = Journal(self.settings, at_gateway="gateway" not in file.bench.real)
        self.cables: dict[str, Cable] = {}
        self.endpoints: dict[int, Endpoint] = {}
        """The gateway's, where ours, by protocol."""
        self._serial = serial
        self._asps: list[BareAsp] = []
        self._sgs: dict[Protocol, BareSg] = {}
        self._far_channels: dict[object, FarChannel] = {}
        self._tap = Tap([self.journal.append])
        self._all_endpoints: list[Endpoint] = []
        self._undo = contextlib.ExitStack()
        self._undo.callback(serial.restore)
        if capture is not None:
            writer = Capture(capture, epoch=time.time() - self.now)
            self._undo.callback(writer.close)
            self._tap.append(writer)
        self._undo.callback(self._await_endpoints)

    # Time

    @property
    def now(self) -> float:
        return self.pump.clock.time()

    def call(self, function: Callable[[], Result]) -> Result:
        """Run a function on the loop, with nothing else happening meanwhile."""
        return self.pump.call(function)

    def sleep(self, seconds: float) -> None:
        """For showing that something does not happen. To wait for something, use `wait`."""
        self.pump.wait(lambda: False, seconds)

    def wait(self, condition: Callable[[], object], what: str, within: float | None = None) -> None:
        __tracebackhide__ = True
        within = self.patience if within is None else within
        if not self.pump.wait(condition, within):
            self.fail(f"expected within {within:g} s: {what}")

    def fail(self, text: str) -> NoReturn:
        __tracebackhide__ = True
        raise AssertionError(f"{text}\n{self.call(self.journal.tail)}")

    def expect(self, wanted: Type | str, within: float | None = None, **fields: Any) -> Entry:
        """Wait for an IUA or V5UA message with these fields, or for one whose trace line matches a pattern.

        It looks at all since `up` that no earlier `expect` has taken.
        """
        __tracebackhide__ = True

        def matches(entry: Entry, message: Message | None) -> bool:
            if isinstance(wanted, str):
                return bool(re.search(wanted, entry.text) or re.search(wanted, entry.headline))
            return message is not None and message == message._replace(type=wanted, **fields)

        found: list[Entry] = []
        search = self.journal.search(matches, found)
        self.wait(search, wanted if isinstance(wanted, str) else f"{wanted.name} {fields or ''}", within)
        return found[0]

    def seen(self, pattern: str) -> list[Entry]:
        """All of this test's frames and messages so far whose layer 3, or else trace line, matches."""
        return self.call(lambda: [e for e in self.journal.entries() if re.search(pattern, e.headline)])

    def on_close(self, function: Callable[[], object]) -> None:
        """Have it run on the loop when the test ends, before whatever was made earlier is undone."""
        self._undo.callback(self.call, function)

    def close(self) -> None:
        self._undo.close()
        self.pump.check()

    # What the bench has

    def is_real(self, role: Role) -> bool:
        return role in self.file.bench.real

    def need(self, *needs: str) -> None:
        for reason in filter(None, map(self.lacks, needs)):
            pytest.skip(reason)

    def lacks(self, need: str) -> str | None:
        """Why the bench does not meet a need, or None if it does."""
        settings, (kind, _, detail) = self.settings, need.partition(".")
        if kind == "emulated" and detail in ("mgc", "gateway", "pbx", "an"):
            return f"the {detail} is real equipment" if detail in self.file.bench.real else None
        if kind == "line":
            reasons = [self.cable(line.name).lacks(detail) for line in settings.line]
            return reasons[0] if all(reasons) else None
        if kind == "console":
            return self._serial.lacks_console(*detail.split(".", 1))
        links = settings.v5[0].links if settings.v5 else ()
        sides = [side for side in (settings.iua, settings.v5ua) if side]
        facts = {
            "pri": (settings.isdn, "ISDN access"),
            "pri.fixed_tei": (settings.isdn and settings.isdn[0].tei, "ISDN access with a fixed TEI"),
            "pri.multipoint": (multipoint_access(settings), "multipoint access on the network side"),
            "pri.second": (settings.isdn[1:], "second ISDN access"),
            "v5": (links, "V5 interface"),
            "v5.2": (links and settings.v5[0].peers.version == "v5.2", "V5.2 interface"),
            "v5.secondary_link": (any(16 in link.c_channels for link in links[1:2]), "V5 secondary link"),
            "sctp": (all(side.transport != "tcp" for side in sides), "SCTP"),
        }
        if need not in facts:
            raise ValueError(
                f"unknown need {need!r}; use emulated.ROLE, line.FEATURE, console.NAME or {[*facts]}"
            )
        return None if facts[need][0] else f"the bench has no {facts[need][1]}"

    def configure(self, **changes: dict[str, Any]) -> None:
        """Before anything starts, change keys of [iua], [v5ua] or the first [[isdn]]: `iua={"t_r": 1}`."""
        self.need("emulated.gateway")
        self.settings = self.file.gateway(**changes)

    @property
    def faults(self) -> Faults:
        return Faults(self)

    def relay(self, name: str) -> Relay:
        return self._serial.relay(name)

    def console(self, name: str) -> Console:
        self.need(f"console.{name}")
        return self._serial.console(name)

    def phone(self, kind: PhoneKind = "pstn", nth: int = 0) -> Phone:
        phone = Phone(self, kind, nth)
        self._undo.callback(phone.put_down)
        return phone

    def cable(self, line: str) -> Cable:
        if line not in self.cables:
            self.cables[line] = self.call(lambda: self._lay(line))
        return self.cables[line]

    @property
    def pri(self) -> Cable:
        self.need("pri")
        return self.cable(self.settings.isdn[0].line)

    @property
    def primary(self) -> Cable:
        self.need("v5")
        return self.cable(self.settings.v5[0].links[0].line)

    @property
    def secondary(self) -> Cable:
        self.need("v5.secondary_link")
        return self.cable(self.settings.v5[0].links[1].line)

    # The parties

    @cached_property
    def gateway(self) -> Gateway:
        self.need("emulated.gateway")

        def start() -> Gateway:
            lines = {line.name: local(self.cable(line.name).near) for line in self.settings.line}
            gateway = Gateway(
                self.settings,
                self.pump.clock,
                lambda line: lines[line.name],
                self.gateway_endpoint,
                self._tap,
            )
            self.on_close(gateway.close)
            for backhaul in gateway.backhauls.values():  # the cables have started the lines
                backhaul.start()
            return gateway

        return remote(self.call(start), self.pump)

    @cached_property
    def mgc(self) -> Mgc:
        self.ensure_gateway()
        return self.new_mgc()

    def new_mgc(self, *, standby: bool = False, asp_id: int | None = None) -> Mgc:
        self.need("emulated.mgc")

        def start() -> Mgc:
            clock, tap = self.pump.clock, self.tap_for("mgc")
            mgc = Mgc(self.settings, clock, self.mgc_endpoint, asp_id=asp_id, standby=standby, tap=tap)
            self.on_close(mgc.close)
            mgc.start()
            return mgc

        return remote(self.call(start), self.pump)

    @property
    def exchange(self) -> LocalExchange:
        """The emulated MGC's side of the first V5 interface."""
        self.need("v5")
        return self.mgc.exchanges[self.settings.v5[0].name]

    @cached_property
    def pbx(self) -> Pbx:
        self.need("emulated.pbx")
        line = local(self.pri.far)
        pbx = self.call(lambda: Pbx(self.settings.isdn[0], line, self.pump.clock, self.tap_for("pbx")))
        self.on_close(pbx.close)
        return remote(pbx, self.pump)

    @cached_property
    def an(self) -> AccessNetwork:
        self.need("emulated.an", "v5")
        v5 = self.settings.v5[0]
        lines = {link.line: local(self.cable(link.line).far) for link in v5.links}
        an = self.call(lambda: AccessNetwork(v5, lines, self.pump.clock, self.tap_for("an")))
        self.on_close(an.close)
        return remote(an, self.pump)

    def lapd(self, equipment: Equipment) -> LinkTester:
        """A frame-level tester that faces "gateway" or "pbx" on the first PRI, with the link established."""
        return attach(self, equipment, None)

    def lapv5(self, equipment: Equipment, efa: Efa = Efa.CONTROL) -> LinkTester:
        """The same, facing "gateway" or "an" on a V5 data link in timeslot 16 of the primary link."""
        return attach(self, equipment, efa)

    def isdn_ports(self) -> IsdnPorts:
        """Frame-level testers for ISDN ports in timeslot 16 of the primary link, and the ASP behind them."""
        return IsdnPorts(self)

    def terminals(self) -> Terminals:
        """The terminals of a multipoint access. Our gateway gets one for this test if its file has none."""
        return Terminals(self)

    def asp(self, protocol: Protocol) -> BareAsp:
        """One more association with the gateway, on which the test speaks for an ASP."""
        self._asps.append(BareAsp(self, protocol, sum(asp.protocol is protocol for asp in self._asps)))
        return self._asps[-1]

    def sg(self, protocol: Protocol, *, withhold: Collection[Type] = ()) -> BareSg:
        """The test speaks for the gateway. The first call starts both protocols, and the MGC if ours."""
        self.need("pri" if protocol is Protocol.IUA else "v5")
        if not self._sgs:
            sides = (Protocol.IUA, self.settings.isdn), (Protocol.V5UA, self.settings.v5)
            self._sgs = {each: BareSg(self, each, withhold) for each, used in sides if used}
            if not self.is_real("mgc"):
                self.new_mgc()
        return self._sgs[protocol]

    def far_link(
        self, protocol: Protocol, iid: int | str | None = None, *, efa: int = Efa.CONTROL
    ) -> FarLink:
        """The far end of a data link, by default on the first channel, in place of the PBX or the AN."""
        return FarLink(self, self._far_channels, protocol, iid, efa)

    def ensure_gateway(self) -> None:
        """Start ours, unless the gateway is real equipment."""
        if not self.is_real("gateway"):
            self.gateway  # noqa: B018

    def up(self, *, pri: bool = True, v5: bool = True) -> None:
        """Start every party that e1ag plays, and wait until the first PRI and V5 interface are in service."""
        __tracebackhide__ = True
        self.ensure_gateway()
        parties: dict[str, Any] = {}
        ours = None if self.is_real("mgc") else self.mgc
        if pri and self.settings.isdn:
            parties["the PBX"] = None if self.is_real("pbx") else self.pbx
            parties["the MGC's PRI"] = ours and ours.trunks[self.settings.isdn[0].interface_id]
        if v5 and self.settings.v5:
            parties["the AN"] = None if self.is_real("an") else self.an
            parties["the MGC's V5 interface"] = ours and self.exchange
        ready = {name: local(party) for name, party in parties.items() if party}
        self.wait(
            lambda: all(p.ready for p in ready.values()), f"{', '.join(ready)} ready", 3 * self.patience
        )
        if not ours:  # between two real parties, only the wire tells
            if pri and self.settings.isdn and self.is_real("pbx"):
                self.expect("^Establish (Confirm|Indication) (?!link)", 3 * self.patience)
            if v5 and self.settings.v5 and self.is_real("an"):
                self.expect("CONTROL ACK.*: unblock( all.* completed)?$", 3 * self.patience)
        self.call(self.journal.skip_to_end)

    def connect(self, call: Call, within: float | None = None) -> Call:
        """Wait until a call is answered: `bench.connect(bench.pbx.dial("9000"))`."""
        __tracebackhide__ = True
        self.wait(
            lambda: call.is_connected or call.has_ended, f"an answer to the call to {call.called}", within
        )
        if not call.is_connected:
            self.fail(f"the call to {call.called} ended with cause {call.cause}")
        return call

    def load(self, party: AccessNetwork | Pbx, *, calls: int, rate: float, hold: float) -> Load:
        """Calls to the number that the MGC answers."""
        caller, number = local(party), self.file.bench.phones.answering
        dial = port_dialler(caller) if isinstance(caller, AccessNetwork) else caller.dial
        load = self.call(
            lambda: Load(self.pump.clock, lambda: dial(number), calls=calls, rate=rate, hold=hold)
        )
        self.on_close(load.stop)
        return remote(load, self.pump)

    # For whoever plays a party; these run on the loop

    def tap_for(self, role: Role) -> Tap:
        """Each frame and message is recorded once: in the gateway's place if that is ours."""
        return self._tap if role == "gateway" or self.is_real("gateway") else Tap()

    def gateway_endpoint(self, settings: EndpointSettings) -> Endpoint:
        if isinstance(self.pump, RealTime):
            endpoint = make_endpoint(settings, self.pump.loop)
        else:
            endpoint = MemoryListener(self.pump.clock.call_soon, settings.streams, settings.ppid)
        self.endpoints[settings.ppid] = endpoint
        self._all_endpoints.append(endpoint)
        return endpoint

    def mgc_endpoint(self, gateway: EndpointSettings) -> Endpoint:
        """The far end of the gateway's endpoint, which must have started if it is ours."""
        ours = self.endpoints.get(gateway.ppid)
        if isinstance(ours, MemoryListener):
            return ours.connector(self.pump.clock.call_later, gateway.ppid)
        if not isinstance(self.pump, RealTime):  # a tester stands in for the other protocol only
            return MemoryListener(self.pump.clock.call_soon).connector(self.pump.clock.call_later)
        if ours is not None and gateway.listen:
            gateway = dataclasses.replace(gateway, listen=ours.addresses)
        endpoint = make_endpoint(far_endpoint(gateway, self.file.bench.host), self.pump.loop)
        self._all_endpoints.append(endpoint)
        return endpoint

    def _await_endpoints(self) -> None:
        if isinstance(self.pump, RealTime):
            for endpoint in self._all_endpoints:
                self.call(endpoint.close)
                asyncio.run_coroutine_threadsafe(endpoint.wait_closed(), self.pump.loop).result(60)

    def _lay(self, name: str) -> Cable:
        lines = {line.name: line for line in self.settings.line}
        if name not in lines:
            raise ValueError(f"the bench has no line {name!r}; choose from {', '.join(lines)}")
        line, own = lines[name], next((c.far for c in self.file.bench.cable if c.line == name), None)
        role: Role = "pbx" if any(access.line == name for access in self.settings.isdn) else "an"
        near: Line | None = None
        far: Line | None = None
        both = not (self.is_real("gateway") or self.is_real(role) or own)
        if not isinstance(self.pump, RealTime) or (both and isinstance(line, VirtualLineSettings)):
            near, far = virtual_pair(self.pump.clock, (name, name), getattr(line, "crc4", True))
        else:
            if not self.is_real("gateway"):
                near = make_line(line, self.pump.loop)
            if own and not self.is_real(role):
                far = make_line(own.model_copy(update={"name": name}), self.pump.loop)
            elif isinstance(line, VirtualLineSettings | FramesLineSettings) and not self.is_real(role):
                far = far_line(line, self.pump.loop, self.file.bench.host)
        for end in filter(None, (near, far)):
            self.on_close(end.close)
            end.start()
        return Cable(self, name, near, far)
