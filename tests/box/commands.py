"""The commands within this process, where a test can give them spans and needs no time to start them."""

from pathlib import Path

from typer.testing import CliRunner

from ag.cli import app

ROOT = Path(__file__).resolve().parents[2]
SETS = sorted(path.parent for path in ROOT.glob("firmware-configs/*/gateway.toml"))
DAHDI_SETS = [path for path in SETS if path.name != "ice1usb"]


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, env={"COLUMNS": "200"})


def said(result, level):
    """The findings of one level, as `e1ag doctor` prints them."""
    return [line[8:] for line in result.stdout.splitlines() if line.startswith(f"{level:8}")]
