"""Reads gateway files."""

import os
from pathlib import Path
from typing import Any

from ag.config.conflicts import find_conflicts
from ag.config.explain import validate
from ag.config.text import ConfigError, parse_tables, read_tables
from ag.settings import GatewaySettings

__all__ = ["ConfigError", "load", "loads"]


def load(path: str | os.PathLike[str]) -> GatewaySettings:
    """Opens no line and no port. Raises `ConfigError` with every mistake in the file."""
    return from_tables(read_tables(Path(path)), Path(path))


def loads(text: str) -> GatewaySettings:
    """As `load`, with paths relative to the working directory."""
    return from_tables(parse_tables(text, "<text>"), Path("<text>"))


def from_tables(tables: dict[str, Any], path: Path) -> GatewaySettings:
    return validate(GatewaySettings, tables, path, path.absolute().parent, find_conflicts(tables))
