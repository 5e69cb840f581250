"""`e1ag trace`: a capture, or a running gateway, as a list or a ladder."""

import contextlib
import itertools
import math
import os
import re
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from ag.cli.common import BAD_INPUT, fail
from ag.cli.control import UrlOption, connected
from ag.config.explain import suggest
from ag.control.client import Client, ControlError
from ag.control.feed import from_json
from ag.events import Seen
from ag.observe.html import MAX_ROWS, ladder_page
from ag.observe.ladder import TraceLadder
from ag.observe.logs import printable
from ag.observe.reader import CaptureError, read_capture
from ag.observe.trace import Entry, Filter, Protocol, decode
from ag.sigtran.profiles import Dialect
from ag.v5.addresses import IsdnPort, Port, PstnPort


def trace(
    capture: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="A file that --capture wrote; with --follow, the gateway's file."
        ),
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Follow a running gateway.")] = False,
    url: UrlOption = None,
    line: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only frames on this line.")] = None,
    port: Annotated[
        list[str] | None, typer.Option(metavar="N", help="Only this V5 user port: 5, pstn:5 or isdn:5.")
    ] = None,
    protocol: Annotated[
        list[Protocol] | None,
        typer.Option(case_sensitive=False, metavar="NAME", help=f"Only this one of {', '.join(Protocol)}."),
    ] = None,
    since: Annotated[float | None, typer.Option(metavar="SECONDS", help="Nothing before this time.")] = None,
    until: Annotated[float | None, typer.Option(metavar="SECONDS", help="Nothing after this time.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Show RR frames and heartbeats too.")] = False,
    ladder: Annotated[bool, typer.Option("--ladder", help="Draw a ladder.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a ladder to this page.")] = None,
    at_pbx: Annotated[bool, typer.Option("--at-pbx", help="The PBX captured, not the gateway.")] = False,
    profile: Annotated[Dialect, typer.Option(help="Whose TEI status values to assume.")] = Dialect.RFC,
) -> None:
    """Decode a capture, or what a running gateway sees, through layer 3. Filters may be repeated."""
    ports = [each for text in port or () for each in _ports(text)]
    wanted = Filter(lines=line or (), ports=ports, protocols=protocol or (), routine=everything)
    if follow:
        if html or at_pbx or since is not None or until is not None or profile is not Dialect.RFC:
            fail(
                "e1ag: --html, --since, --until, --at-pbx and --profile need a capture; drop them", BAD_INPUT
            )
        with connected(capture, url) as client, contextlib.suppress(KeyboardInterrupt):
            live = filter(wanted, _follow(client, line or []))
            _print(_rungs(live) if ladder else map(_row, live), flush=True)
        return
    if capture is None or url:
        fail("e1ag: name a capture, or add --follow for a running gateway", BAD_INPUT)
    reading = _Reading(capture, since, until)
    entries = reading.entries(wanted, not at_pbx, profile)
    if html is None:
        _print(_rungs(entries) if ladder else map(_row, entries))
    else:
        given = {"line": line, "port": port, "protocol": protocol}
        only = "".join(f" Only {name} {' or '.join(values)}." for name, values in given.items() if values)
        _write(html, reading, entries, only + ("" if everything else " RR and heartbeats are hidden."))
    if reading.error:
        fail(reading.error, BAD_INPUT)
    if not reading.shown:
        lines = f"; its lines are {', '.join(sorted(reading.lines))}" if line and reading.lines else ""
        print(
            printable(f"e1ag: none of the capture's {reading.total} messages match{lines}"), file=sys.stderr
        )


def _follow(client: Client, lines: list[str]) -> Iterator[Entry]:
    """With times in seconds from the first event. Raises `ControlError` when the gateway goes."""
    start = None
    try:
        known = [line["name"] for line in client.get("/api/status")["lines"]]
        for name in set(lines).difference(known):
            fail(printable(f"e1ag: there is no line {name!r}; {suggest(name, known)}"), BAD_INPUT)
        rows = client.follow("/api/trace")
        next(rows, None)  # sent as soon as the gateway listens for us
        print(f"Following {client.url}; Ctrl-C ends it.", file=sys.stderr)
        for row in rows:
            if "dropped" not in row:
                entry = from_json(row)
                start = entry.time if start is None else start
                yield entry._replace(time=entry.time - start)
            elif row["dropped"]:
                print(f"e1ag: {row['dropped']:d} events skipped; a capture keeps them all", file=sys.stderr)
    except (KeyError, TypeError, ValueError):
        raise ControlError(f"{client.url} does not answer as this e1ag does; check its version") from None
    raise ControlError("the gateway ended the trace; follow it again when it is back")


def _ports(text: str) -> list[Port]:
    match = re.fullmatch(r"(?:(pstn|isdn):)?([0-9]{1,5})", text.lower())
    kind, number = (match[1], int(match[2])) if match else (None, math.inf)
    forms: list[tuple[str, type[Port], int]] = [("pstn", PstnPort, 32767), ("isdn", IsdnPort, 8175)]
    ports = [form(int(number)) for name, form, last in forms if kind in (None, name) and number <= last]
    return ports or fail(
        f"e1ag: {text!r} is no port; give N, pstn:N (to 32767) or isdn:N (to 8175)", BAD_INPUT
    )


class _Reading:
    """Damage ends the entries and is kept in `error`, so that what came before it is still shown."""

    def __init__(self, path: Path, since: float | None, until: float | None) -> None:
        self.path, self.error = path, ""
        self.total = self.shown = 0
        self.lines: set[str] = set()
        self._since, self._until = -math.inf if since is None else since, math.inf if until is None else until
        self._events = self._read()
        self._first = list(itertools.islice(self._events, 1))
        if self.error:
            fail(self.error, BAD_INPUT)
        self.start = self._first[0].time if self._first else 0.0

    def _read(self) -> Iterator[Seen]:
        try:
            yield from read_capture(self.path)
        except CaptureError as error:
            self.error = printable(f"e1ag: {error}")
        except OSError as error:
            self.error = printable(f"e1ag: cannot read {self.path}: {error.strerror}; name a --capture file")

    def entries(self, wanted: Filter, at_gateway: bool, dialect: Dialect) -> Iterator[Entry]:
        """With times in seconds from the first event."""
        for event in itertools.chain(self._first, self._events):
            self.total += 1
            entry = decode(event, at_gateway=at_gateway, dialect=dialect)
            if entry.line is not None:
                self.lines.add(entry.line)
            seconds = entry.time - self.start
            if wanted(entry) and self._since <= round(seconds, 3) <= self._until:
                self.shown += 1
                yield entry._replace(time=seconds)


def _row(entry: Entry) -> str:
    text = f"{entry.layer3}  [{entry.text}]" if entry.layer3 else entry.text
    way = f"{entry.sender:>7} > {entry.receiver:<7}"
    return f"{entry.time:9.3f} {way} {entry.place:<15} {entry.carrier.upper():<5} {text}"


def _rungs(entries: Iterable[Entry]) -> Iterator[str]:
    ladder = TraceLadder(min(shutil.get_terminal_size((140, 24)).columns, 180))
    yield ladder.heading()
    yield from map(ladder.draw, entries)


def _print(rows: Iterable[str], flush: bool = False) -> None:
    try:
        for row in rows:
            print(row, flush=flush)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at exit
        raise typer.Exit from None


def _write(path: Path, reading: _Reading, entries: Iterable[Entry], note: str) -> None:
    if reading.start:
        note = time.strftime("Seconds count from %Y-%m-%d %H:%M:%S UTC.", time.gmtime(reading.start)) + note
    page = ladder_page(entries, printable(reading.path.name), note=printable(note), start=0.0)
    try:
        if path.exists() and path.samefile(reading.path):
            fail("e1ag: the page would replace the capture; give --html another path", BAD_INPUT)
        # Like the capture, it holds subscribers' numbers.
        with open(
            path, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)
        ) as file:
            file.write(page)
    except OSError as error:
        fail(printable(f"e1ag: cannot write {path}: {error.strerror}; choose another path"))
    cut = f"the first {MAX_ROWS:,} of " if reading.shown > MAX_ROWS else ""
    advice = "; narrow it with a filter, --since or --until" if cut else ""
    print(printable(f"Wrote {cut}{reading.shown:,} messages to {path}{advice}"))
