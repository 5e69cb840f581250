"""`e1ag status`: a running gateway in the terminal, with a monitoring plugin's exit code."""

import contextlib
import json
import time
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ag.cli.control import FileArgument, UrlOption
from ag.control.client import Client, ControlError
from ag.observe.logs import printable

Json = dict[str, Any]

EXIT_CODES = {"ok": 0, "warning": 1, "critical": 2, "unreachable": 3}
EVENTS = 5
_STYLES = {
    **dict.fromkeys(("ok", "up", "active"), "green"),
    **dict.fromkeys(("warning", "blocked", "pending", "inactive"), "yellow"),
    **dict.fromkeys(("critical", "error", "unreachable", "down"), "red"),
}
_ERRORS = {
    "fcs_errors": "FCS",
    "aborts": "aborts",
    "fas_errors": "FAS",
    "crc4_errors": "CRC-4",
    "e_bit_errors": "E bits",
    "slips": "slips",
}


def status(
    file: FileArgument = None,
    url: UrlOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print /api/status, on one line.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Again each second, until Ctrl-C.")] = False,
) -> None:
    """Show a running gateway. Exits 0 if healthy, 1 on a warning, 2 if critical, 3 if unreachable."""
    console, state = Console(), "unreachable"
    live = (
        Live(console=console, auto_refresh=False) if watch and console.is_terminal and not as_json else None
    )
    with contextlib.suppress(KeyboardInterrupt), live or contextlib.nullcontext():
        while True:
            snapshot, view = _look(file, url)
            state = snapshot["health"]["state"]
            if as_json:
                print(json.dumps(snapshot), flush=True)
            elif live:
                live.update(view, refresh=True)
            else:
                console.print(view, soft_wrap=True)
            if not watch:
                break
            time.sleep(1)
    raise typer.Exit(EXIT_CODES[state])


def _look(file: FileArgument, url: UrlOption) -> tuple[Json, Group]:
    try:
        client = Client.locate(file, url)
        snapshot = client.get("/api/status")
        with contextlib.suppress(KeyError, TypeError, ValueError, AttributeError):
            if snapshot["health"]["state"] in EXIT_CODES:
                return snapshot, Group(*_view(snapshot))
        raise ControlError(f"{client.url} does not answer as e1ag does; check the address")
    except ControlError as error:
        health = {"state": "unreachable", "problems": [{"severity": "critical", "text": str(error)}]}
        return {"health": health}, Group(_text(f"UNREACHABLE: {error}", "unreachable"))


def _text(value: object, tone: str = "") -> Text:
    """As `Text`, so that nobody's words are read as markup."""
    return Text(printable(str(value)), _STYLES.get(tone, ""))


def _counts(counts: Mapping[str, int | None]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items() if count) or "0"


def _table(headings: str, rows: list[tuple[object, ...]]) -> Iterator[RenderableType]:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in headings.split("|"):
        table.add_column(heading, overflow="fold", no_wrap=False)
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else _text(cell) for cell in row))
    if rows:
        yield from (Text(), table)


def _line_row(line: Json) -> tuple[object, ...]:
    state = "blocked" if line["blocked"] else "up" if line["up"] else "down"
    sa7, g826, rates = line["sa7"], line["g826"], line["rates"]
    return (
        line["name"],
        line["kind"],
        _text(f"{state} {line['alarm'] or ''}".strip(), state),
        f"{sa7['sent']}/{'?' if sa7['received'] is None else sa7['received']}" if sa7 else "-",
        f"{rates['frames_received']:g}/{rates['frames_sent']:g}",
        "{es}/{ses}/{uas}".format_map(g826) if g826 else "-",
        _counts({name: line["counters"][key] for key, name in _ERRORS.items()} | line["dropped"]),
    )


def _channel_row(line: Json, channel: Json) -> tuple[object, ...]:
    ports = channel["established_port_links"]
    links = f"{channel['established']} up" + (f", {ports} of ports" if ports else "")
    mdl = {f"MDL-{code}": count for code, count in channel["mdl_errors"].items()}
    return (
        f"{line['name']}/ts{channel['timeslot']}",
        f"{channel['protocol']} {channel['interface']}",
        _text(links, "ok" if channel["established"] else "") if channel["in_service"] else "out of service",
        _counts({"retransmissions": channel["retransmissions"]} | mdl | channel["bad_frames"]),
    )


def _backhaul_rows(backhaul: Json) -> Iterator[tuple[object, ...]]:
    protocol = backhaul["protocol"]
    for server in backhaul["servers"]:
        detail = f"{server['traffic_mode']}, for {', '.join(server['interfaces'])}"
        yield f"{protocol} AS {server['name']}", _text(server["state"], server["state"]), detail
    for asp in backhaul["asps"]:
        name = f"{protocol} ASP {'without id' if asp['id'] is None else asp['id']}"
        yield name, _text(asp["state"], asp["state"]), f"at {asp['address']}"


def _flow_rows(backhaul: Json) -> Iterator[tuple[object, ...]]:
    for interface in backhaul["interfaces"]:
        for key, end in (("to_mgc", "MGC"), ("to_line", "line")):
            flow, name = interface[key], f"{backhaul['protocol']} {interface['name']} to {end}"
            yield name, flow["offered"], flow["sent"], flow["queued"], _counts(flow["dropped"])


def _view(snapshot: Json) -> Iterator[RenderableType]:
    health, lines, backhauls = snapshot["health"], snapshot["lines"], snapshot["backhauls"]
    yield _text(
        f"{health['state'].upper()}: {sum(line['up'] for line in lines)} of {len(lines)} lines up, "
        f"running for {timedelta(seconds=round(snapshot['time'] - snapshot['started_at']))}, "
        f"loop lag {snapshot['loop_lag']['max_seconds'] * 1000:.0f} ms",
        health["state"],
    )
    for problem in health["problems"]:
        yield _text(f"  {problem['severity']}: {problem['text']}", problem["severity"])
    yield from _table(
        "Line|Kind|State|Sa7 out/in|Frames/s in/out|ES/SES/UAS|Errors", [_line_row(line) for line in lines]
    )
    yield from _table(
        "Timeslot|Interface|Data links|Errors",
        [_channel_row(line, channel) for line in lines for channel in line["channels"]],
    )
    yield from _table("Backhaul|State|", [row for each in backhauls for row in _backhaul_rows(each)])
    yield from _table(
        "Messages|Offered|Sent|Queued|Dropped", [row for each in backhauls for row in _flow_rows(each)]
    )
    yield Text()
    for event in snapshot["events"][-EVENTS:]:
        at = time.strftime("%H:%M:%S", time.localtime(event["time"]))
        yield _text(f"{at} {event['text']}", event["level"])
