"""Commands that act on a running gateway, and the options that find one."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ag.cli.common import BAD_INPUT, FAILED, fail
from ag.control.client import Client, ControlError
from ag.observe.logs import printable

_FILE_HELP = "The gateway's file, for its control port and token. By default gateway.toml, if it is here."
FileArgument = Annotated[Path | None, typer.Argument(metavar="FILE", help=_FILE_HELP, show_default=False)]
UrlOption = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="The control port. E1AG_TOKEN holds its token.")
]
LineName = Annotated[str, typer.Argument(metavar="LINE", help="The line's name.", show_default=False)]
AspId = Annotated[str, typer.Argument(metavar="ID", help="An ASP Identifier, or 'none' for those without.")]
SideOption = Annotated[str | None, typer.Option(metavar="iua|v5ua", help="Only there; by default both.")]

block = typer.Typer(no_args_is_help=True, help="Take a line or an ASP of a running gateway out of service.")
unblock = typer.Typer(no_args_is_help=True, help="Put a blocked line or ASP back in service.")
capture = typer.Typer(no_args_is_help=True, help="Start or stop a running gateway's capture.")


@contextlib.contextmanager
def connected(file: Path | None, url: str | None) -> Iterator[Client]:
    """A `ControlError` ends the command."""
    try:
        yield Client.locate(file, url)
    except ControlError as error:
        fail(f"e1ag: {error}", BAD_INPUT if error.status == 400 else FAILED)


def act(file: Path | None, url: str | None, action: str, /, **body: Any) -> None:
    with connected(file, url) as client:
        answer = client.post(f"/api/{action}", {key: v for key, v in body.items() if v is not None})
    for row in answer["done"]:
        print(printable(row))


def reload(file: FileArgument = None, url: UrlOption = None) -> None:
    """Make a running gateway apply its changed file. A bad file changes nothing."""
    act(file, url, "reload")


def _asp_id(text: str) -> int | str:
    if text.isascii() and text.isdigit() and len(text) <= 10:
        return int(text)
    if text.lower() != "none":
        fail(f"e1ag: {text!r} is no ASP Identifier; give a number, or 'none' for those without", BAD_INPUT)
    return "none"


@block.command("line")
def block_line(line: LineName, file: FileArgument = None, url: UrlOption = None) -> None:
    """The line counts as down."""
    act(file, url, "block", line=line)


@unblock.command("line")
def unblock_line(line: LineName, file: FileArgument = None, url: UrlOption = None) -> None:
    """The line follows its alarms again."""
    act(file, url, "unblock", line=line)


@block.command("asp")
def block_asp(
    asp: AspId, file: FileArgument = None, url: UrlOption = None, protocol: SideOption = None
) -> None:
    """The ASP is taken down, and its ASP Up is refused."""
    act(file, url, "block", asp=_asp_id(asp), protocol=protocol)


@unblock.command("asp")
def unblock_asp(
    asp: AspId, file: FileArgument = None, url: UrlOption = None, protocol: SideOption = None
) -> None:
    """The ASP may come up again."""
    act(file, url, "unblock", asp=_asp_id(asp), protocol=protocol)


@capture.command()
def start(file: FileArgument = None, url: UrlOption = None) -> None:
    """Capture to the path that the gateway's file names."""
    act(file, url, "capture/start")


@capture.command()
def stop(file: FileArgument = None, url: UrlOption = None) -> None:
    """Close the capture."""
    act(file, url, "capture/stop")
