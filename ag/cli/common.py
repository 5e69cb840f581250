"""What the commands share: arguments, exit codes and the way they stop."""

import asyncio
import contextlib
import signal
import sys
import time
from collections.abc import Coroutine, Iterator
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar

import typer

from ag import config
from ag.events import Tap
from ag.observe.capture import Capture
from ag.settings import GatewaySettings
from ag.transport import TransportError
from e1line import LineError

FAILED, BAD_INPUT = 1, 2

Result = TypeVar("Result")
GatewayFile = Annotated[Path, typer.Argument(metavar="FILE", help="The gateway file.", show_default=False)]
CaptureOption = Annotated[
    Path | None, typer.Option("--capture", metavar="FILE", help="Write both sides to one pcapng file.")
]


def fail(text: object, code: int = FAILED) -> NoReturn:
    print(text, file=sys.stderr)
    raise typer.Exit(code)


def load_settings(file: Path) -> GatewaySettings:
    try:
        return config.load(file)
    except config.ConfigError as error:
        fail(error, BAD_INPUT)


def run_loop(main: Coroutine[Any, Any, Result]) -> Result:
    try:
        return asyncio.run(main)
    except (LineError, TransportError) as error:
        fail(f"e1ag: {error}")


def stop_signal() -> asyncio.Event:
    """Set by SIGINT or SIGTERM."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


@contextlib.contextmanager
def capturing(path: Path | None, tap: Tap) -> Iterator[None]:
    if path is None:
        yield
        return
    try:
        capture = Capture(path, epoch=time.time() - time.monotonic())
    except OSError as error:
        fail(f"e1ag: cannot write the capture {path}: {error.strerror}; choose another path")
    with contextlib.closing(capture):
        tap.append(capture)
        yield
