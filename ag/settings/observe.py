"""The [capture] and [log] tables."""

from typing import Annotated, Literal

from pydantic import Field

from ag.settings.values import Count, FilePath, Flag, Keyword, Table


class CaptureSettings(Table):
    path: FilePath
    file_mib: Annotated[Count, Field(ge=1, le=65536)] = 32
    files: Annotated[Count, Field(ge=2, le=1000)] = 8
    at_start: Flag = True


class LogSettings(Table):
    format: Annotated[Literal["text", "json"], Keyword] = "text"
    level: Annotated[Literal["debug", "info", "warning", "error"], Keyword] = "info"
