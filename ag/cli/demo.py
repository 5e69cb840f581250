"""`e1ag demo`: the gateway between the emulated peers, over real sockets on loopback."""

import asyncio
import contextlib
import logging
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from ag import config
from ag.cli.common import CaptureOption, capturing, fail, run_loop
from ag.events import Seen, Tap
from ag.gateway import running
from ag.observe.ladder import Ladder, TraceLadder
from ag.observe.logs import log_to_stderr
from ag.observe.trace import Party, Protocol, decode
from ag.peers import AccessNetwork, Call, Mgc, Pbx, run_an, run_mgc, run_pbx, until
from ag.transport import best_transport
from e1line import Defect

GATEWAY = """
line = [
    {{ name = "pri", driver = "virtual", listen = "127.0.0.1:0" }},
    {{ name = "v5a", driver = "virtual", listen = "127.0.0.1:0" }},
    {{ name = "v5b", driver = "virtual", listen = "127.0.0.1:0" }},
]
isdn = [{{ line = "pri", interface_id = 1 }}]
iua = {{ transport = "{transport}", listen = "127.0.0.1:0" }}
v5ua = {{ transport = "{transport}", listen = "127.0.0.1:0" }}
[[v5]]
name = "village"
links = [
    {{ line = "v5a", link_id = 1, c_channels = [16] }},
    {{ line = "v5b", link_id = 2, c_channels = [16] }},
]
"""
_AN, _MGC, _PBX = "AN", "MGC", "PBX"


class DemoError(Exception):
    pass


class Show:
    """Draws what the gateway sees, as it happens, and the checks between."""

    def __init__(self, verbose: bool) -> None:
        width = min(shutil.get_terminal_size((110, 24)).columns, 130)
        self._full = TraceLadder(width) if verbose else None
        self._short = Ladder((_AN, _MGC, _PBX), width)
        self._console = Console(highlight=False, markup=False, soft_wrap=True)
        self._start = asyncio.get_running_loop().time()
        self._wanted = ""
        self._drawn: set[tuple[str, str]] = set()
        self.checks = 0
        print((self._full or self._short).heading())

    def scene(self, title: str, wanted: str) -> None:
        """The short ladder draws the messages that match `wanted`, and none twice."""
        self._console.print(title, style="bold")
        self._wanted = wanted
        self._drawn.clear()

    def draw(self, event: Seen) -> None:
        entry = decode(event)
        text = entry.headline.replace("Indication", "Ind")
        if self._full is not None:
            if not entry.routine:
                print(self._full.draw(entry, self._start))
        elif entry.line is None and re.match(self._wanted, text):
            far = _PBX if entry.carrier is Protocol.IUA else _AN
            if (far, text) not in self._drawn:
                self._drawn.add((far, text))
                ends = (_MGC, far) if entry.sender is Party.MGC else (far, _MGC)
                print(self._short.rung(entry.time - self._start, *ends, text))

    async def wait(self, what: str, condition: Callable[[], object]) -> None:
        try:
            await until(condition, 10)
        except TimeoutError:
            raise DemoError(what) from None

    async def check(self, what: str, condition: Callable[[], object]) -> None:
        await self.wait(what, condition)
        self.checks += 1
        self._console.print(f"     ok   {what}", style="green")


async def _play(show: Show, an: AccessNetwork, pbx: Pbx, mgc: Mgc, standby: Mgc) -> None:
    exchange, links = mgc.exchanges["village"], (1, 2)

    async def clear(*calls: Call) -> None:
        for call in calls:
            call.hang_up()
        await show.wait("the call is cleared", lambda: not (an.leftovers() or pbx.leftovers()))

    show.scene(
        "Start-up", "(Link|Sa-Bit) Status Ind|COMMON CONTROL: (var|restart r|unblock all c)|RESTART cr"
    )
    await show.check("the PRI and V5.2 are in service", lambda: an.ready and pbx.ready and mgc.ready)
    await show.check("Sa7 identified both links", lambda: all(exchange.link(n).identified for n in links))

    show.scene("PSTN port 5 calls the PBX", "(ESTABLISH|SIGNAL|ALLOCATION|SETUP|(DIS)?CONNECT) (port|ref|cr)")
    call = an.port(5).dial("2001")
    await show.wait("the PBX answers", lambda: call.is_connected)
    await show.check("the PBX answered 2001", lambda: [c.called for c in pbx.calls] == ["2001"])
    await clear(call)

    show.scene(
        "The PBX calls ISDN port 7", "(ALLOCATION|SETUP|CONNECT) (ref|cr)|PORT CONTROL ISDN|.*assigned"
    )
    call = pbx.dial("50007", "2001")
    await show.wait("port 7 answers", lambda: call.is_connected)
    await show.check("port 7 answered", lambda: any(c.is_connected for c in an.isdn_port(7).calls))
    await clear(call)

    show.scene("The primary link is cut under a call", "ALLOCATION ref|Link Status|SWITCH-OVER (COM|ACK)")
    exchange.prefer_link = 2
    call = an.port(6).dial("2002")
    await show.wait("a call on link 2", lambda: call.is_connected and call.bearer and call.bearer[0] == 2)
    an.primary.line.set_defect(Defect.CUT, True)
    await show.wait("a switch-over", lambda: list(exchange.c_channels.values()) == [(2, 16)] and an.ready)
    second = an.port(8).dial("9000")
    await show.check(
        "the call stayed up, and new ones work", lambda: second.is_connected and call.is_connected
    )
    an.primary.line.set_defect(Defect.CUT, False)
    await show.check("the primary link is back", lambda: exchange.primary.operational)
    await clear(call, second)

    show.scene("The MGC fails", "Notify AS-PENDING|ASP Active over")
    mgc.close(abort=True)
    await show.wait("the standby takes over", lambda: standby.ready and an.ready and pbx.ready)
    call = pbx.dial("40005", "2001")
    await show.check("the standby MGC took over, and connects a call", lambda: call.is_connected)
    await clear(call)
    await show.check("every port and bearer is idle", lambda: not standby.leftovers())


async def _demo(capture: Path | None, verbose: bool) -> int:
    tap = Tap()
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(capturing(capture, tap))
        enter = stack.enter_async_context
        gateway = await enter(running(config.loads(GATEWAY.format(transport=best_transport())), tap))
        settings = gateway.live_settings
        transport = next(iter(gateway.backhauls.values())).endpoint.description.partition(",")[0]
        print(f"A two-link V5.2 interface and a PRI on virtual E1 lines. Backhaul: {transport}.")
        if not verbose:
            print("Every arrow passes through e1ag. These are the main ones; --verbose shows all.")
        show = Show(verbose)
        tap.append(show.draw)
        an, pbx = await enter(run_an(settings)), await enter(run_pbx(settings))
        await show.wait("the lines are up", lambda: all(line.up for line in gateway.monitors.values()))
        mgc = await enter(run_mgc(settings, asp_id=1))
        standby = await enter(run_mgc(settings, asp_id=2, standby=True))
        await _play(show, an, pbx, mgc, standby)
        tap.remove(show.draw)
        await gateway.shut_down()  # while the far ends can still answer DISC
    return show.checks


def demo(
    capture: CaptureOption = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Draw every frame and message.")] = False,
) -> None:
    """Run the gateway and emulated peers on virtual lines. Exits 0 only if all of it worked."""
    try:
        with log_to_stderr(logging.ERROR):
            checks = run_loop(_demo(capture, verbose))
    except DemoError as error:
        fail(f"FAILED: waited in vain for this: {error}")
    if capture:
        print(f"Read the capture with `e1ag trace {capture}`, or with Wireshark.")
    print(f"PASSED: all {checks} checks held, on virtual lines.")
