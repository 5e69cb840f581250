"""The `e1ag` command."""

from typing import Annotated

import typer

from ag import __version__
from ag.cli import bench, bert, box, control, demo, hil, inject, peers, run, status, trace

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(run.run)
app.command()(run.check)
app.command()(status.status)
app.command()(trace.trace)
app.command()(control.reload)
app.add_typer(control.block, name="block")
app.add_typer(control.unblock, name="unblock")
app.add_typer(control.capture, name="capture")
app.add_typer(inject.inject, name="inject")
app.command()(peers.mgc)
app.command()(peers.an)
app.command()(peers.pbx)
app.command(context_settings=hil.SETTINGS)(hil.hil)
app.command()(bert.bert)
app.command()(bench.bench)
app.command()(box.lines)
app.command()(box.init)
app.command()(box.doctor)
app.command()(box.system_conf)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"e1ag {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """An E1 access gateway: ISDN PRI and V5.2 signalling, backhauled over IUA and V5UA."""


def main() -> None:
    app(prog_name="e1ag")
