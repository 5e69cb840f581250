"""`e1ag inject`: faults on a running gateway. The gateway checks the values."""

from pathlib import Path
from typing import Annotated

import typer

from ag.cli.control import FileArgument, LineName, UrlOption, act

inject = typer.Typer(no_args_is_help=True, help="Give a running gateway a fault, for a limited time.")

For = Annotated[
    float | None, typer.Option("--for", metavar="SECONDS", help="How long: 10 by default, 3600 at most.")
]
Side = Annotated[str, typer.Argument(metavar="PROTOCOL", help="iua or v5ua.", show_default=False)]
Count = Annotated[int | None, typer.Option(metavar="N", help="Strike no more than this many.")]
After = Annotated[int | None, typer.Option(metavar="N", help="Let this many pass first.")]
Probability = Annotated[float | None, typer.Option(metavar="P", help="Of striking each; 1 by default.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The same seed strikes the same ones.")]
Action = Annotated[str | None, typer.Option(help="drop (the default), delay, duplicate, corrupt or replace.")]
Delay = Annotated[float | None, typer.Option(metavar="SECONDS", help="With --action delay; 0.5 by default.")]
Octets = Annotated[str | None, typer.Option(metavar="HEX", help="With --action replace: what goes instead.")]
Way = Annotated[str | None, typer.Option(help="sent or received by the gateway, or both (the default).")]


def _send(context: typer.Context) -> None:
    """Each command's parameters are the request's keys."""
    keys = dict(context.params)
    file, url = keys.pop("file"), keys.pop("url")
    act(file and Path(file), url, "inject", kind=context.info_name, **keys)


def _defect(
    context: typer.Context,
    line: LineName,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
) -> None:
    _send(context)


inject.command("cut", help="Cut a line, both ways.")(_defect)
inject.command("ais", help="Send all ones.")(_defect)
inject.command("rai", help="Send the remote alarm.")(_defect)
inject.command("lof", help="Send a wrong frame alignment signal.")(_defect)


@inject.command("crc4-errors")
def crc4_errors(
    context: typer.Context,
    line: LineName,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
    count: Count = None,
    probability: Probability = None,
    seed: Seed = None,
) -> None:
    """Send wrong CRC-4s."""
    _send(context)


@inject.command()
def bit_errors(
    context: typer.Context,
    line: LineName,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
    rate: Annotated[float, typer.Option(help="From 1e-12 to 0.1.")] = 1e-4,
    seed: Seed = None,
) -> None:
    """Send random bit errors."""
    _send(context)


@inject.command()
def slips(
    context: typer.Context,
    line: LineName,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
    every: Annotated[float, typer.Option(metavar="SECONDS", help="Between slips.")] = 1.0,
    count: Count = None,
) -> None:
    """Send controlled slips."""
    _send(context)


@inject.command("stuck-sa7")
def stuck_sa7(
    context: typer.Context,
    line: LineName,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
    value: Annotated[int, typer.Option(help="0 or 1.")] = 0,
) -> None:
    """Send this Sa7, whatever the MGC sets."""
    _send(context)


@inject.command()
def cross(
    context: typer.Context,
    line: LineName,
    other: Annotated[str, typer.Argument(metavar="OTHER", help="The other line.")],
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
) -> None:
    """Swap two lines' cables."""
    _send(context)


@inject.command()
def frames(
    context: typer.Context,
    line: LineName,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
    action: Action = None,
    type: Annotated[str | None, typer.Option(help="Only these, such as I, RR or SABME.")] = None,
    timeslot: Annotated[int | None, typer.Option(help="By default the line's only one, or 16.")] = None,
    direction: Way = None,
    delay: Delay = None,
    octets: Octets = None,
    count: Count = None,
    after: After = None,
    probability: Probability = None,
    seed: Seed = None,
) -> None:
    """Drop, delay, duplicate, corrupt or replace a timeslot's frames."""
    _send(context)


@inject.command()
def messages(
    context: typer.Context,
    protocol: Side,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
    action: Action = None,
    type: Annotated[str | None, typer.Option(help="Only these, such as data-request.")] = None,
    direction: Way = None,
    delay: Delay = None,
    octets: Octets = None,
    count: Count = None,
    after: After = None,
    probability: Probability = None,
    seed: Seed = None,
) -> None:
    """Drop, delay, duplicate, corrupt or replace messages."""
    _send(context)


@inject.command()
def silence(
    context: typer.Context,
    protocol: Side,
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
) -> None:
    """Lose every message, both ways. The associations stay up."""
    _send(context)


@inject.command()
def withhold_ack(
    context: typer.Context,
    protocol: Side,
    type: Annotated[str, typer.Argument(metavar="ACK", help="Such as asp-up-ack.")],
    file: FileArgument = None,
    url: UrlOption = None,
    seconds: For = None,
    count: Count = None,
) -> None:
    """Lose an Ack or a Confirm. The request still takes effect."""
    _send(context)


@inject.command()
def abort(context: typer.Context, protocol: Side, file: FileArgument = None, url: UrlOption = None) -> None:
    """Abort the associations, once."""
    _send(context)


@inject.command()
def clear(
    file: FileArgument = None,
    url: UrlOption = None,
    number: Annotated[int | None, typer.Option("--id", metavar="N", help="Only this fault.")] = None,
) -> None:
    """Remove the injected faults now."""
    act(file, url, "inject/clear", id=number)
