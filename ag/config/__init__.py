"""Reads gateway files."""

import os
from pathlib import Path

from ag.config.conflicts import find_conflicts
from ag.config.explain import validate
from ag.config.text import ConfigError, parse_tables, read_tables
from ag.settings import GatewaySettings

__all__ = ["ConfigError", "load", "loads"]


def load(path: str | os.PathLike[str]) -> GatewaySettings:
    """Opens no line and no port. Raises `ConfigError` with every mistake in the file."""
    path = Path(path)
    tables = read_tables(path)
    return validate(GatewaySettings, tables, path, path.absolute().parent, find_conflicts(tables))


def loads(text: str) -> GatewaySettings:
    """As `load`, with paths relative to the working directory."""
    tables = parse_tables(text, "<text>")
    return validate(GatewaySettings, tables, "<text>", Path.cwd(), find_conflicts(tables))
