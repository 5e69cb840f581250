"""`e1ag run` and `e1ag check`."""

import contextlib
import logging
from pathlib import Path
from typing import Annotated

import typer

from ag import __version__
from ag.cli.common import (
    BAD_INPUT,
    CaptureOption,
    GatewayFile,
    capturing,
    fail,
    load_settings,
    run_loop,
    stop_signal,
)
from ag.config import ConfigError
from ag.events import Tap
from ag.gateway import running
from ag.observe.logs import log_to_stderr
from ag.settings import GatewaySettings
from ag.transport import format_address

log = logging.getLogger(__name__)


def run(
    file: GatewayFile,
    capture: CaptureOption = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log ISDN ports' data links too.")] = False,
) -> None:
    """Run a gateway until SIGINT or SIGTERM."""
    settings = load_settings(file)
    with log_to_stderr(logging.DEBUG if verbose else logging.INFO):
        run_loop(_serve(settings, capture or (settings.capture.path if settings.capture else None)))


async def _serve(settings: GatewaySettings, capture: Path | None) -> None:
    stop, tap = stop_signal(), Tap()
    async with contextlib.AsyncExitStack() as stack:
        # The capture opens last, so that a second gateway started by mistake does not overwrite it.
        captures = stack.enter_context(contextlib.ExitStack())
        await stack.enter_async_context(running(settings, tap))
        captures.enter_context(capturing(capture, tap))
        log.info("e1ag %s is running", __version__)
        await stop.wait()
        log.info("shutting down")


def _load_bench(file: Path) -> tuple[GatewaySettings, list[str]]:
    from ag.bench.settings import load_bench

    try:
        loaded = load_bench(file)
    except ConfigError as error:
        fail(error, BAD_INPUT)
    bench = loaded.bench
    return loaded.gateway(), [
        f"real equipment: {', '.join(bench.real) or 'none'}",
        *(f"relay {relay.name}: {relay.kind} on {relay.url}" for relay in bench.relay),
        *(f"console {c.name}: {c.url}, commands {', '.join(c.commands) or 'none'}" for c in bench.console),
    ]


def check(
    file: GatewayFile,
    bench: Annotated[bool, typer.Option("--bench", help="FILE is a bench file.")] = False,
) -> None:
    """Validate a gateway file, without opening lines or ports. Exits 0, or 2 with every mistake."""
    settings, rows = _load_bench(file) if bench else (load_settings(file), [])
    print(f"{file}: valid", *rows, sep="\n  ")
    for isdn in settings.isdn:
        print(f"  ISDN {isdn.interface_id}: line {isdn.line}, timeslot {isdn.timeslot}, {isdn.side} side")
    for interface in settings.v5:
        for link in interface.links:
            channels = ", ".join(map(str, link.c_channels)) or "none"
            print(f"  V5 {interface.name}: link {link.link_id} on line {link.line}, C-channels {channels}")
    for side in filter(None, (settings.iua, settings.v5ua)):
        addresses = ", ".join(map(format_address, side.listen + side.connect))
        role = "listens on" if side.listen else "connects to"
        print(f"  {side.protocol.name}: {role} {addresses} over {side.transport}, profile {side.profile}")
