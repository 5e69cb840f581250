"""The kinds of value that settings hold, and the table that holds them."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
)

_HOST_NAME = re.compile(
    r"([A-Za-z0-9_]([A-Za-z0-9_-]{0,61}[A-Za-z0-9])?\.)*[A-Za-z]([A-Za-z0-9_-]{0,61}[A-Za-z0-9])?\.?"
)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def fold(value: Any) -> Any:
    """A keyword in any letter case."""
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    """A `Literal` alone takes 16.0 for 16, and true for 1."""
    if isinstance(value, float | bool):
        raise ValueError("must be a whole number")
    return value


def parse_address(value: Any) -> tuple[str, int]:
    host, _, port = value.strip().rpartition(":") if isinstance(value, str) else ("", "", "")
    if not (host and port.isascii() and port.isdigit() and len(port) <= 5):
        raise ValueError('must be "host:port", such as "127.0.0.1:9900" or "[::1]:9900"')
    if int(port) > 0xFFFF:
        raise ValueError("has a port above 65535")
    if ":" in host and not (host[0] == "[" and host[-1] == "]"):
        raise ValueError(f'needs brackets around an IPv6 address: "[{host}]:{port}"')
    try:
        return str(ipaddress.ip_address(host.removeprefix("[").removesuffix("]"))), int(port)
    except ValueError:
        if len(host) <= 253 and _HOST_NAME.fullmatch(host):
            return host, int(port)
        raise ValueError(f"has {host!r}, which is neither an IP address nor a host name") from None


def _addresses(value: Any) -> tuple[tuple[str, int], ...]:
    addresses = tuple(map(parse_address, value if isinstance(value, list) else [value]))
    if not addresses:
        raise ValueError("needs at least one address")
    if len({port for _, port in addresses}) > 1:
        raise ValueError("must all have the same port: they are the paths of one association")
    return addresses


def _interface_id(value: Any) -> int | str:
    if type(value) is int and 0 <= value < 2**32:
        return value
    if isinstance(value, str) and value.strip().isdigit():
        raise ValueError("is a number in quotes; drop them, or give a text identifier a letter")
    if isinstance(value, str) and 0 < len(value) < 256 and value.isascii() and value.isprintable():
        return value
    raise ValueError("must be an integer from 0 to 4294967295, or up to 255 ASCII characters")


def _reference(value: Any) -> int | str:
    if type(value) is int or isinstance(value, str):
        return value
    raise ValueError("must be an interface_id or the name of a V5 interface")


def _network(value: Any) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(value.strip() if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(
            'must be an address or a network without host bits, such as "192.0.2.0/24"'
        ) from None


def _name(value: str) -> str:
    if not (0 < len(value) <= 64 and value.isprintable()):
        raise ValueError("must be 1 to 64 printable characters")
    return value


def _path(value: Any, info: ValidationInfo) -> Path:
    if not (isinstance(value, str) and value and value.isprintable()):
        raise ValueError("must be a path in quotes")
    directory: Path = (info.context or {}).get("directory", Path())
    return directory / Path(value).expanduser() if value.startswith("~/") else directory / value


Keyword = BeforeValidator(fold)
Whole = BeforeValidator(_whole)
Name = Annotated[str, AfterValidator(_name)]
Flag = Annotated[bool, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=0)]
U32 = Annotated[Count, Field(le=0xFFFFFFFF)]
Seconds = Annotated[float, Field(strict=True, ge=0, le=86400)]
Period = Annotated[float, Field(strict=True, ge=0.01, le=86400)]
Timeslot = Annotated[int, Field(strict=True, ge=1, le=31)]
CChannelTimeslot = Annotated[Literal[15, 16, 31], Whole]
Address = Annotated[tuple[str, int], PlainValidator(parse_address)]
Addresses = Annotated[tuple[tuple[str, int], ...], PlainValidator(_addresses)]
InterfaceId = Annotated[int | str, PlainValidator(_interface_id)]
Reference = Annotated[int | str, PlainValidator(_reference)]
Network = Annotated[ipaddress.IPv4Network | ipaddress.IPv6Network, PlainValidator(_network)]
FilePath = Annotated[Path, PlainValidator(_path)]
"""Relative to the file that names it."""


def check_one_role(listen: object, connect: tuple[tuple[str, int], ...]) -> None:
    if bool(listen) == bool(connect):
        raise ValueError('needs either listen = "host:port" or connect = "host:port", and not both')
    if any(port == 0 for _, port in connect):
        raise ValueError("cannot connect to port 0")
