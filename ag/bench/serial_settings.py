"""The [[relay]] and [[console]] tables of a bench file."""

import re
import string
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ag.settings.values import Count, Keyword, Name, Period, Seconds, Table

CHANNELS = {"lcus": range(1, 256), "numato": range(32)}


def _url(value: str) -> str:
    if not (value.isprintable() and (value.startswith("/") or "://" in value)):
        raise ValueError('must be a device, such as "/dev/ttyUSB0", or a URL, such as "rfc2217://host:2217"')
    return value


def _pattern(value: str) -> str:
    try:
        re.compile(value)
    except re.error as error:
        raise ValueError(f"is no regular expression ({error}); put \\ before a sign meant as text") from None
    return value


def placeholders(text: str) -> set[str]:
    return {name for _, name, _, _ in string.Formatter().parse(text) if name is not None}


def _template(value: str) -> str:
    try:
        if all(name.isidentifier() for name in placeholders(value)):
            return value
    except ValueError:
        pass
    raise ValueError("may hold names in braces, such as {port}; double a brace meant as text")


def _command(value: Any) -> Any:
    return {"send": value} if isinstance(value, str) else value


Pattern = Annotated[str, AfterValidator(_pattern)]


class PortSettings(Table):
    name: Name
    url: Annotated[str, AfterValidator(_url)]
    baud: Annotated[Count, Field(ge=50, le=12_000_000)] = 9600
    timeout: Period = 5.0


class RelaySettings(PortSettings):
    kind: Annotated[Literal["lcus", "numato", "dtr", "rts"], Keyword]
    channel: Count | None = None
    cut_when: Annotated[Literal["on", "off"], Keyword] = "on"
    settle: Seconds = 0.02

    @model_validator(mode="after")
    def _channel_of_the_board(self) -> Self:
        channels = CHANNELS.get(self.kind)
        if channels is None and self.channel is not None:
            raise ValueError(f"has a channel, which a {self.kind} relay does not take; remove it")
        if channels is not None and self.channel not in channels:
            raise ValueError(f"needs a channel from {channels[0]} to {channels[-1]}, as {self.kind} counts")
        return self


class CommandSettings(Table):
    send: Annotated[str, AfterValidator(_template)]
    expect: Pattern | None = None


class ConsoleSettings(PortSettings):
    newline: Literal["\r", "\n", "\r\n"] = "\r"
    prompt: Pattern | None = None
    commands: dict[str, Annotated[CommandSettings, BeforeValidator(_command)]] = Field(default_factory=dict)
