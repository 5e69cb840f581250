"""A TOML file as people save it: with a BOM, in UTF-16, with CRLF, with comments in a legacy code page."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAX_FILE = 1 << 20

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")


class ConfigError(Exception):
    """Everything that is wrong with one file; each problem names its place and its remedy."""

    def __init__(self, source: object, problems: list[str]) -> None:
        super().__init__("\n".join(f"{source}: {problem}" for problem in problems))
        self.problems = problems


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            octets = file.read(MAX_FILE + 1)
    except OSError as error:
        raise ConfigError(path, [f"cannot be read: {error.strerror}"]) from None
    if len(octets) > MAX_FILE:
        raise ConfigError(path, [f"is larger than the limit of {MAX_FILE >> 20} MiB; is it the right file?"])
    try:
        text = _decode(octets)
    except UnicodeDecodeError as error:
        raise ConfigError(path, [f"is not valid {error.encoding}; save it as UTF-8"]) from None
    return parse_tables(text, path)


def parse_tables(text: str, source: object) -> dict[str, Any]:
    text = re.sub("\r+\n?", "\n", text).lstrip("\ufeff").removesuffix("\x1a")
    try:
        tables = tomllib.loads(text)
        doubtful = [s for s in _strings(tables) if _UNDECODED.search(s)]
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(source, [f"is not valid TOML: {error}{_context(text, str(error))}"]) from None
    except (RecursionError, ValueError):
        raise ConfigError(source, ["has a value that is too long or too deeply nested"]) from None
    # Undecodable octets are harmless in a comment. In a value, the code page would be a guess.
    if doubtful:
        shown = (_UNDECODED.sub("?", s) for s in doubtful)
        raise ConfigError(source, [f"{s!r} is not in UTF-8; save the file as UTF-8" for s in shown])
    return tables


def _decode(octets: bytes) -> str:
    for mark, encoding in _BOMS:
        if octets.startswith(mark):
            return octets.decode(encoding)
    if b"\0" in octets:  # TOML has no NUL, so these are the high octets of unmarked UTF-16
        return octets.decode("utf-16-be" if octets[::2].count(0) > octets[1::2].count(0) else "utf-16-le")
    return octets.decode("utf-8", "surrogateescape")


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _strings(item)


def _context(text: str, error: str) -> str:
    place = re.search(r"at line (\d+), column \d+\)$", error)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    shown = repr(re.sub("(?i)(token).*", r"\1 ...", line)[:100])  # a secret stays out of logs
    if re.search("[\u201c\u201d\u2018\u2019\u00ab\u00bb]", line):
        return f': {shown}; use plain " quotes'
    if re.search("[\u00a0\u202f\u200b]", line):
        return f": {shown}; retype the invisible character as a plain space"
    if "Invalid value" in error:
        return f": {shown}; text needs quotes, and true and false are in lower case"
    return f": {shown}" if line else ""
