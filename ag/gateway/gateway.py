"""A whole gateway, as one gateway file describes it."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

from ag.events import Tap
from ag.gateway.backhaul import Backhaul
from ag.gateway.changes import claim, describe_changes, same_line
from ag.gateway.interface import Interface
from ag.gateway.isdn import IsdnAccess
from ag.gateway.v5 import V5Interface
from ag.runtime import factory
from ag.runtime.monitor import LineMonitor
from ag.settings import GatewaySettings
from ag.settings.lines import LineSettings
from ag.settings.sigtran import SigtranSettings
from ag.sigtran import Protocol
from ag.transport import Endpoint, EndpointSettings, TransportError, make_endpoint
from e1line import Clock, Line, LineError, VirtualLine

RELEASE_TIME = 0.5
"""Seconds that shutdown waits for the far ends to answer DISC."""


class _Blocks(NamedTuple):
    """What the operator has blocked. It outlasts a reload, and the undoing of one."""

    lines: set[str]
    asps: dict[Protocol, set[int | None]]


def _sides(settings: GatewaySettings) -> dict[Protocol, SigtranSettings]:
    used = (settings.iua if settings.isdn else None, settings.v5ua if settings.v5 else None)
    return {side.protocol: side for side in used if side}


class Gateway:
    """On a loop with real lines and sockets, use `running`. The factories let tests give it others."""

    def __init__(
        self,
        settings: GatewaySettings,
        clock: Clock,
        make_line: Callable[[LineSettings], Line],
        make_endpoint: Callable[[EndpointSettings], Endpoint],
        tap: Tap | None = None,
    ) -> None:
        self.settings = settings
        self.tap = Tap() if tap is None else tap
        self._clock, self._make_line, self._make_endpoint = clock, make_line, make_endpoint
        self._lines = {line.name: line for line in settings.line}  # the settings of each that is open
        self.monitors = {line.name: self._monitor(line) for line in settings.line}
        self._unstarted: dict[str | Protocol, Callable[[], None]] = {}  # by a reload that failed midway
        self._closed = False
        self._accesses: dict[int | str, IsdnAccess] = {}
        self._v5: dict[str, V5Interface] = {}
        self.backhauls = {protocol: self._backhaul(settings, protocol) for protocol in _sides(settings)}
        self._attach(settings)

    @property
    def interfaces(self) -> list[Interface]:
        return [*self._accesses.values(), *self._v5.values()]

    @property
    def live_settings(self) -> GatewaySettings:
        """The settings with each port 0 replaced by the port taken, for peers to find us by."""
        lines = tuple(
            settings.model_copy(update={"listen": line.address})
            if isinstance(line := self.monitors[settings.name].line, VirtualLine)
            and getattr(settings, "listen", None)
            else settings
            for settings in self.settings.line
        )
        sides = {
            backhaul.name.lower(): backhaul.settings.model_copy(
                update={"listen": backhaul.endpoint.addresses}
            )
            for backhaul in self.backhauls.values()
            if backhaul.settings.listen
        }
        return self.settings.model_copy(update={"line": lines, **sides})

    def start(self) -> None:
        """Raises `LineError` or `TransportError`; call `close` then too."""
        for monitor in self.monitors.values():
            monitor.line.start()
        for backhaul in self.backhauls.values():
            backhaul.start()

    async def reload(self, settings: GatewaySettings) -> list[str]:
        """Change only what differs, and say what that was.

        Raises `LineError` or `TransportError`, with the old settings in force. If something of theirs
        cannot be opened again, the error names it, and the next reload tries once more.
        """
        old = self.settings
        blocks = _Blocks(
            {name for name, monitor in self.monitors.items() if monitor.blocked},
            {protocol: backhaul.sg.blocked for protocol, backhaul in self.backhauls.items()},
        )
        try:
            await self._apply(settings, blocks)
        except (LineError, TransportError) as error:
            try:
                await self._apply(old, blocks, restoring=True)
            except (LineError, TransportError) as second:
                raise type(error)(
                    f"{error}\nexcept that this stays closed until the next reload: {second}"
                ) from second
            raise
        return describe_changes(old, settings)

    def close(self) -> None:
        self._closed = True
        for interface in self.interfaces:
            interface.close()
        for backhaul in self.backhauls.values():
            backhaul.close()
        for monitor in self.monitors.values():
            _close_line(monitor)

    async def shut_down(self) -> None:
        """Release the data links, tell the MGC, and close the associations in order."""
        relays = [relay for interface in self.interfaces for relay in interface.relays.values()]
        try:
            for relay in relays:
                relay.release_all(refuse=True)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(RELEASE_TIME):
                    while any(relay.live_links() for relay in relays):
                        await asyncio.sleep(0.01)
        finally:
            self.close()
        for backhaul in self.backhauls.values():
            await backhaul.endpoint.wait_closed()

    def _monitor(self, line: LineSettings) -> LineMonitor:
        return LineMonitor(self._make_line(line), self._clock, line.down_after, line.up_after)

    def _backhaul(self, settings: GatewaySettings, protocol: Protocol) -> Backhaul:
        c_channels = sum(len(link.c_channels) for v5 in settings.v5 for link in v5.links)
        channels = len(settings.isdn) if protocol is Protocol.IUA else c_channels
        return Backhaul(_sides(settings)[protocol], channels, self._make_endpoint, self._clock, self.tap)

    def _attach(self, settings: GatewaySettings) -> None:
        """Make the interfaces and links that are missing, and have the backhauls serve them."""
        parts = self._clock, self.tap
        for access in settings.isdn:
            assert settings.iua
            if access.interface_id not in self._accesses:
                monitor = self.monitors[access.line]
                self._accesses[access.interface_id] = IsdnAccess(access, settings.iua, monitor, *parts)
        for v5 in settings.v5:
            assert settings.v5ua
            if v5.name not in self._v5:
                self._v5[v5.name] = V5Interface(v5.name, settings.v5ua.queue_limit, *parts)
            self._v5[v5.name].add_links(v5, settings.v5ua, self.monitors)
        for protocol, side in _sides(settings).items():
            served = self._accesses if protocol is Protocol.IUA else self._v5
            self.backhauls[protocol].serve(side, [*served.values()])

    async def _apply(self, settings: GatewaySettings, blocks: _Blocks, restoring: bool = False) -> None:
        """From whatever is open now, which after a failure may be neither the old nor the new."""
        lines, sides = {line.name: line for line in settings.line}, _sides(settings)
        old_lines = {
            name: line
            for name, line in self._lines.items()
            if name not in lines or name in self._unstarted or not same_line(line, lines[name])
        }
        old_sides = {
            p: b
            for p, b in self.backhauls.items()
            if p not in sides or p in self._unstarted or not b.suits(sides[p])
        }
        new_lines = [line for name, line in lines.items() if name in old_lines or name not in self._lines]
        new_sides = [side for p, side in sides.items() if p in old_sides or p not in self.backhauls]
        taken = {*map(claim, old_lines.values()), *(claim(b.settings) for b in old_sides.values())}

        monitors: dict[str, LineMonitor] = {}
        backhauls: dict[Protocol, Backhaul] = {}
        with contextlib.ExitStack() as undo:
            for line in new_lines:
                monitors[line.name] = self._monitor(line)
                undo.callback(_close_line, monitors[line.name])
            for side in new_sides:
                backhauls[side.protocol] = self._backhaul(settings, side.protocol)
                undo.callback(backhauls[side.protocol].close)
            starts: dict[str | Protocol, Callable[[], None]] = {}
            starts.update((name, monitor.line.start) for name, monitor in monitors.items())
            starts.update((protocol, backhaul.start) for protocol, backhaul in backhauls.items())
            free: list[str | Protocol] = [line.name for line in new_lines if claim(line) not in taken]
            free += [side.protocol for side in new_sides if claim(side) not in taken]
            for key in () if restoring else free:  # what can fail without harm goes first
                starts.pop(key)()
            undo.pop_all()

        kept = {name: monitor for name, monitor in self.monitors.items() if name not in old_lines}
        self._accesses = {key: a for key, a in self._accesses.items() if a.prune(settings, kept)}
        self._v5 = {name: v5 for name, v5 in self._v5.items() if v5.prune(settings, kept)}
        for name in old_lines:
            _close_line(self.monitors[name])
        for protocol, backhaul in old_sides.items():
            backhaul.close()
            del self.backhauls[protocol]
        for protocol in backhauls.keys() & blocks.asps:
            backhauls[protocol].sg.blocked = blocks.asps[protocol]
        self._lines, self.monitors = lines, {name: kept.get(name) or monitors[name] for name in lines}
        self.backhauls |= backhauls
        self.settings, self._unstarted = settings, starts
        for name, monitor in self.monitors.items():
            monitor.down_after, monitor.up_after = lines[name].down_after, lines[name].up_after
            monitor.blocked = name in blocks.lines
        self._attach(settings)
        for backhaul in old_sides.values():
            await backhaul.endpoint.wait_closed()
        if not self._closed:
            self._start_the_rest()

    def _start_the_rest(self) -> None:
        """One that fails keeps no other closed."""
        errors: list[LineError | TransportError] = []
        for key, start in list(self._unstarted.items()):
            try:
                start()
            except (LineError, TransportError) as error:
                errors.append(error)
            else:
                del self._unstarted[key]
        if errors:
            raise type(errors[0])("; ".join(map(str, errors))) from errors[0]


def _close_line(monitor: LineMonitor) -> None:
    monitor.close()
    monitor.line.close()


@contextlib.asynccontextmanager
async def running(settings: GatewaySettings, tap: Tap | None = None) -> AsyncIterator[Gateway]:
    """Run a gateway on the current loop. Raises `LineError` or `TransportError` if it cannot start."""
    loop = asyncio.get_running_loop()
    gateway = Gateway(
        settings,
        loop,
        functools.partial(factory.make_line, loop=loop),
        functools.partial(make_endpoint, loop=loop),
        tap,
    )
    try:
        gateway.start()
        yield gateway
    finally:
        await gateway.shut_down()
