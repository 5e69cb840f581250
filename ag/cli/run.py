"""`e1ag run` and `e1ag check`."""

import asyncio
import contextlib
import enum
import gc
import logging
import signal
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ag import __version__
from ag.cli.common import BAD_INPUT, FAILED, CaptureOption, GatewayFile, fail, load_settings
from ag.config import ConfigError
from ag.control.notify import feed_watchdog, notify
from ag.control.service import RELOAD_ERRORS, Service
from ag.observe.capture import CaptureError
from ag.observe.logs import log_to_stderr
from ag.settings import GatewaySettings
from ag.transport import TransportError, format_address
from e1line import LineError

log = logging.getLogger(__name__)

SIGNALS = signal.SIGHUP, signal.SIGINT, signal.SIGTERM


class LogFormat(enum.StrEnum):
    TEXT = "text"
    JSON = "json"


def run(
    file: GatewayFile,
    capture: CaptureOption = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log ISDN ports' data links too.")] = False,
    log_format: Annotated[
        LogFormat | None, typer.Option(case_sensitive=False, help="Override the file's log format.")
    ] = None,
) -> None:
    """Run a gateway until SIGINT or SIGTERM. SIGHUP reloads the file."""
    overrides = ({"level": "debug"} if verbose else {}) | ({"format": log_format.value} if log_format else {})
    settings = load_settings(file)
    with _signals() as signals, log_to_stderr(**settings.log.model_dump() | overrides) as logs:
        service = Service(file, settings, capture_file=capture, logs=logs, log_overrides=overrides)
        try:
            asyncio.run(_serve(service, signals))
        except (LineError, TransportError, CaptureError) as error:
            log.error("cannot start: %s", error)
            raise typer.Exit(FAILED) from None


@contextlib.contextmanager
def _signals() -> Iterator[socket.socket]:
    """A socket that yields each signal's number. Afterwards the signals are ignored.

    The loop's own handlers would be fatal again once it closes, while the log is still being written.
    """
    reader, writer = socket.socketpair()
    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        for number in SIGNALS:
            signal.signal(number, lambda *_: None)
        try:
            yield reader
        finally:
            for number in SIGNALS:
                signal.signal(number, signal.SIG_IGN)
            signal.set_wakeup_fd(-1)


def log_fault(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    error = context.get("exception")
    cause = f"{type(error).__name__}: {error}" if error else context["message"]
    log.error("internal error, %s; the gateway runs on, please report this", cause, exc_info=error)


async def _serve(service: Service, signals: socket.socket) -> None:
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(log_fault)
    watchdog = asyncio.create_task(feed_watchdog())
    async with service:
        gc.collect()
        gc.freeze()  # or each full collection would walk every module, and hold signalling up meanwhile
        log.info("e1ag %s is running", __version__)
        notify("READY=1")
        while set(await loop.sock_recv(signals, 4096)) == {signal.SIGHUP}:
            try:
                await service.reload()
            except RELOAD_ERRORS:
                pass  # the service has logged why
            except Exception as error:
                log_fault(loop, {"exception": error})
        notify("STOPPING=1")
        log.info("shutting down")
    watchdog.cancel()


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
