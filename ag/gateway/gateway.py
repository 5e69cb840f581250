"""A whole gateway, as one gateway file describes it."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Callable

from ag.events import Tap
from ag.gateway.backhaul import Backhaul
from ag.gateway.interface import Interface
from ag.gateway.isdn import IsdnAccess
from ag.gateway.v5 import V5Interface
from ag.runtime import factory
from ag.runtime.monitor import LineMonitor
from ag.settings import GatewaySettings
from ag.settings.lines import LineSettings
from ag.sigtran import Protocol
from ag.transport import Endpoint, EndpointSettings, make_endpoint
from e1line import Clock, Line, VirtualLine

RELEASE_TIME = 0.5
"""Seconds that shutdown waits for the far ends to answer DISC."""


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
        self.tap = tap = Tap() if tap is None else tap
        self.monitors = {
            line.name: LineMonitor(make_line(line), clock, line.down_after, line.up_after)
            for line in settings.line
        }
        self.backhauls: dict[Protocol, Backhaul] = {}
        if (iua := settings.iua) and settings.isdn:
            accesses = [IsdnAccess(a, iua, self.monitors[a.line], clock, tap) for a in settings.isdn]
            self.backhauls[Protocol.IUA] = Backhaul(iua, accesses, make_endpoint, clock, tap)
        if (v5ua := settings.v5ua) and settings.v5:
            interfaces = [V5Interface(v5, v5ua, self.monitors, clock, tap) for v5 in settings.v5]
            self.backhauls[Protocol.V5UA] = Backhaul(v5ua, interfaces, make_endpoint, clock, tap)

    @property
    def interfaces(self) -> list[Interface]:
        return [interface for backhaul in self.backhauls.values() for interface in backhaul.interfaces]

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

    def close(self) -> None:
        for interface in self.interfaces:
            interface.close()
        for backhaul in self.backhauls.values():
            backhaul.close()
        for monitor in self.monitors.values():
            monitor.close()
            monitor.line.close()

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
