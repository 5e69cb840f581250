"""`e1ag lines`, `init`, `doctor` and `system-conf`."""

import dataclasses
import json
import shlex
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from ag import config
from ag.box import systemconf
from ag.box.doctor import examine_box, examine_file
from ag.box.findings import Finding, Level
from ag.box.starter import Access, starter_file, transport_note
from ag.box.survey import Found, survey
from ag.cli.common import BAD_INPUT, FAILED, GatewayFile, fail, load_settings
from ag.settings.lines import E1dLineSettings
from ag.transport import best_transport
from e1line.dahdi.spans import list_spans

E1D_SOCKET: Path = E1dLineSettings.model_fields["socket"].default
E1dSocket = Annotated[Path, typer.Option("--e1d-socket", metavar="PATH", help="osmo-e1d's control socket.")]
_LEVELS = {Level.OK: "green", Level.WARNING: "yellow", Level.FAILED: "bold red"}


def _text(text: str, style: str = "") -> Text:
    """What a device or a file says is neither markup nor a terminal's control code."""
    return Text("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text), style)


def _row(line: Found) -> list[Text]:
    select = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in line.select.items())
    signalling = systemconf.ranges(line.signalling) or ("any" if line.driver == "e1d" else "none")
    busy = [f"in use: {systemconf.ranges(line.in_use)}"] if line.in_use else []
    cells = (
        [line.label, line.description],
        [line.state],
        [line.alarm or "-"],
        [signalling, *busy],
        [", ".join(line.capabilities)],
        select,
    )
    return [Text("\n").join(map(_text, cell)) for cell in cells]


def lines(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    e1d_socket: E1dSocket = E1D_SOCKET,
) -> None:
    """List the DAHDI spans and osmo-e1d lines of this box."""
    found, console = survey(e1d_socket), Console()
    if as_json:
        print(json.dumps(dataclasses.asdict(found), indent=2))
        return
    if found.lines:
        headings = ("Line", "State", "Alarm", "Signalling", "Capabilities", "Select with")
        table = Table(*(Column(heading, overflow="fold") for heading in headings), box=box.SIMPLE_HEAD)
        for line in found.lines:
            table.add_row(*_row(line))
        console.print(table)
    else:
        print("No E1 line was found.")
    for note in found.notes:
        console.print(_text(f"- {note}", "dim" if found.lines else ""), soft_wrap=True)
    if not found.lines:
        print("To work without hardware, run `e1ag init --virtual` or `e1ag demo`.")


def _report(findings: Iterable[Finding]) -> Counter[Level]:
    console, counts = Console(), Counter[Level]()
    for level, subject, text in findings:
        counts[level] += 1
        parts = Text(f"{level:8}", _LEVELS[level]), _text(f"{subject}: ", "bold"), _text(text)
        console.print(Text.assemble(*parts), soft_wrap=True)
    return counts


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")] = Path("gateway.toml"),
    access: Annotated[
        Access,
        typer.Option(case_sensitive=False, help="auto: V5 where timeslot 15 or 31 has signalling, else PRI."),
    ] = Access.AUTO,
    span: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Use only this DAHDI span. May be repeated.")
    ] = None,
    virtual: Annotated[bool, typer.Option("--virtual", help="Use a virtual line, not hardware.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
    e1d_socket: E1dSocket = E1D_SOCKET,
) -> None:
    """Write a gateway file for the lines of this box, or a virtual one if it has none."""
    if virtual and span:
        fail("e1ag: --virtual uses no span; drop it or --span", BAD_INPUT)
    found = [] if virtual else [line for line in survey(e1d_socket).lines if line.usable]
    if span:
        if missing := set(span) - {line.span for line in found}:
            fail(f"e1ag: there is no E1 span {min(missing)}; `e1ag lines` lists them", BAD_INPUT)
        found = [line for line in found if line.span in span]
    transport = best_transport()
    text = starter_file(found, access, transport)
    settings = config.loads(text)
    try:
        with file.open("w" if force else "x", encoding="utf-8") as output:
            output.write(text)
    except FileExistsError:
        fail(f"e1ag: {file} exists; name another file, or overwrite it with --force", BAD_INPUT)
    except OSError as error:
        fail(f"e1ag: cannot write {file}: {error.strerror}; choose another path")

    if not (found or virtual):
        print("No usable E1 line was found (`e1ag lines` says why), so the line is a virtual one.")
    links = [link.line for interface in settings.v5 for link in interface.links]
    uses = {"PRI": [isdn.line for isdn in settings.isdn], "V5": links}
    print(
        f"Wrote {file}:", "; ".join(f"{kind} on {', '.join(names)}" for kind, names in uses.items() if names)
    )
    print(f'The transport is "{transport}": {transport_note(transport)}.')
    counts = _report(finding for finding in examine_file(settings) if finding.level is not Level.OK)
    quoted = shlex.quote(str(file))
    if counts[Level.FAILED] and any(line.driver == "dahdi" for line in found):
        print(f"`e1ag system-conf {quoted}` prints the DAHDI set-up that it needs.")
    print(f"{'Mend what failed, then' if counts[Level.FAILED] else 'Next'}: e1ag run {quoted}")


def doctor(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A gateway file to check for.")] = None,
    e1d_socket: Annotated[
        Path, typer.Option("--e1d-socket", metavar="PATH", help="osmo-e1d's control socket, with no FILE.")
    ] = E1D_SOCKET,
) -> None:
    """Check that this box can run a gateway. Exits 1 if a check fails, and 2 on a bad file."""
    counts = _report(examine_file(load_settings(file)) if file else examine_box(e1d_socket))
    print(", ".join(f"{level}: {counts[level]}" for level in Level))
    if counts[Level.FAILED]:
        raise typer.Exit(FAILED)


def system_conf(
    file: GatewayFile,
    assume_numbers: Annotated[
        bool, typer.Option("--assume-numbers", help="Do not ask the kernel: 31 channels a span, in order.")
    ] = False,
) -> None:
    """Print the /etc/dahdi/system.conf that a gateway file needs."""
    settings = load_settings(file)
    try:
        print(systemconf.system_conf(settings, [] if assume_numbers else list_spans()), end="")
    except systemconf.SystemConfError as error:
        fail(f"{file}: {error}", BAD_INPUT)
