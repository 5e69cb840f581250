"""What `e1ag doctor` reports."""

import enum
from typing import NamedTuple


class Level(enum.StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"


class Finding(NamedTuple):
    level: Level
    subject: str
    text: str
    """Unless all is well: the cause, then the remedy."""
