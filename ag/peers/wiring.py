"""Runs each peer on the current loop, at the far end of what a gateway file describes."""

import asyncio
import contextlib
import dataclasses
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from typing import TypeVar

from ag.events import Tap
from ag.peers.an import AccessNetwork
from ag.peers.mgc import Mgc
from ag.peers.pbx import Pbx
from ag.runtime.factory import make_line
from ag.settings import GatewaySettings
from ag.settings.lines import FramesLineSettings, LineSettings, VirtualLineSettings
from ag.transport import Address, Endpoint, EndpointSettings, make_endpoint
from e1line import FramesLine, Line, LineError, VirtualLine

Table = TypeVar("Table")

_ANY = {"0.0.0.0": "127.0.0.1", "::": "::1"}


async def until(condition: Callable[[], object], within: float = 10.0) -> None:
    """Wait for a condition. Raises `TimeoutError`."""
    async with asyncio.timeout(within):
        while not condition():
            await asyncio.sleep(0.005)


def _reach(address: Address, host: str | None) -> Address:
    return host or _ANY.get(address[0], address[0]), address[1]


def far_endpoint(gateway: EndpointSettings, host: str | None = None) -> EndpointSettings:
    connect = tuple(dict.fromkeys(_reach(address, host) for address in gateway.listen))
    return dataclasses.replace(gateway, listen=gateway.connect, connect=connect)


def far_line(gateway: LineSettings, loop: asyncio.AbstractEventLoop, host: str | None = None) -> Line:
    name = gateway.name
    if isinstance(gateway, VirtualLineSettings):
        connect = gateway.listen and _reach(gateway.listen, host)
        return VirtualLine(name, loop, listen=gateway.connect, connect=connect, crc4=gateway.crc4)
    if isinstance(gateway, FramesLineSettings):
        return FramesLine(name, loop, gateway.path, connect=True)
    raise LineError(
        f"line {name!r} is a {gateway.driver} line, and its file cannot say where the cable leads; "
        f"name this peer's end, such as --line {name}=dahdi:2"
    )


def _choose(tables: Mapping[str, Table], wanted: int | str | None, kind: str) -> Table:
    if not tables:
        raise ValueError(f"the file has no [[{kind}]] table; add one")
    if wanted is not None and str(wanted) not in tables:
        raise ValueError(f"the file has no [[{kind}]] interface {wanted!r}; choose from {', '.join(tables)}")
    return next(iter(tables.values())) if wanted is None else tables[str(wanted)]


def _lines(
    stack: contextlib.ExitStack,
    settings: GatewaySettings,
    names: Iterable[str],
    own: Mapping[str, LineSettings] | None,
    host: str | None,
) -> dict[str, Line]:
    loop, own, names = asyncio.get_running_loop(), own or {}, list(names)
    if strangers := own.keys() - names:
        raise ValueError(f"this interface has no line {min(strangers)!r}; choose from {', '.join(names)}")
    lines = {}
    for line in (line for line in settings.line if line.name in names):
        lines[line.name] = make_line(own[line.name], loop) if line.name in own else far_line(line, loop, host)
        stack.callback(lines[line.name].close)
    return lines


@contextlib.asynccontextmanager
async def run_pbx(
    settings: GatewaySettings,
    interface: int | str | None = None,
    *,
    lines: Mapping[str, LineSettings] | None = None,
    host: str | None = None,
    tap: Tap | None = None,
) -> AsyncIterator[Pbx]:
    """A PBX on an [[isdn]] access, by default the first. `lines` names its own ends, where they differ."""
    access = _choose({str(access.interface_id): access for access in settings.isdn}, interface, "isdn")
    with contextlib.ExitStack() as stack:
        line = _lines(stack, settings, [access.line], lines, host)[access.line]
        pbx = Pbx(access, line, asyncio.get_running_loop(), tap)
        stack.callback(pbx.close)
        line.start()
        yield pbx


@contextlib.asynccontextmanager
async def run_an(
    settings: GatewaySettings,
    interface: str | None = None,
    *,
    lines: Mapping[str, LineSettings] | None = None,
    host: str | None = None,
    tap: Tap | None = None,
) -> AsyncIterator[AccessNetwork]:
    """An access network on a [[v5]] interface, by default the first."""
    v5 = _choose({v5.name: v5 for v5 in settings.v5}, interface, "v5")
    with contextlib.ExitStack() as stack:
        own = _lines(stack, settings, (link.line for link in v5.links), lines, host)
        an = AccessNetwork(v5, own, asyncio.get_running_loop(), tap)
        stack.callback(an.close)
        for line in own.values():
            line.start()
        yield an


@contextlib.asynccontextmanager
async def run_mgc(
    settings: GatewaySettings,
    *,
    asp_id: int | None = None,
    standby: bool = False,
    host: str | None = None,
    tap: Tap | None = None,
) -> AsyncIterator[Mgc]:
    """An MGC for every interface. `host` is where the gateway is, if not where its file listens."""
    loop = asyncio.get_running_loop()

    def endpoint(gateway: EndpointSettings) -> Endpoint:
        return make_endpoint(far_endpoint(gateway, host), loop)

    mgc = Mgc(settings, loop, endpoint, asp_id=asp_id, standby=standby, tap=tap)
    try:
        mgc.start()
        yield mgc
    finally:
        mgc.close()
        for client in mgc.clients.values():
            await client.endpoint.wait_closed()
