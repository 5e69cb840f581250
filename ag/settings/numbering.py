"""The emulated MGC's numbering plan."""

import enum
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ag.settings.interfaces import IsdnSettings, V5Settings


class Kind(enum.Enum):
    MGC = "answered by the MGC"
    PRI = "ISDN access"
    PSTN_PORT = "PSTN ports of"
    ISDN_PORT = "ISDN ports of"


class Block(NamedTuple):
    """Numbers that share a prefix. The digits after it count the ports of a V5 interface."""

    prefix: str
    length: int
    kind: Kind
    source: str
    """Where in the file it comes from."""
    interface: int | str = ""
    ports: int = 0

    def number(self, n: int) -> str:
        return self.prefix + (
            str(n).zfill(self.length - len(self.prefix)) if self.length > len(self.prefix) else ""
        )

    def __str__(self) -> str:
        return f"{self.prefix.ljust(self.length, 'x')} {self.kind.value} {self.interface}".rstrip()


def _blocks(isdn: Sequence[IsdnSettings], v5: Sequence[V5Settings]) -> Iterator[Block]:
    def block(
        key: str, written: str | None, default: str, kind: Kind, at: int | str, ports: int = 0
    ) -> Block:
        pattern = written or default
        source = f'{key} = "{written}"' if written else f'the default {key} ("{default}")'
        return Block(pattern.rstrip("x"), len(pattern), kind, source, at, ports)

    yield Block("9", 4, Kind.MGC, 'the numbers that the MGC answers ("9xxx")')
    for n, access in enumerate(isdn):
        key, default = f"isdn[{n + 1}].peers.numbers", f"6{n:03}xxx" if n else "2xxx"
        yield block(key, access.peers.numbers, default, Kind.PRI, access.interface_id)
    for n, interface in enumerate(v5):
        peers = interface.peers
        for kind, name, written, ports, prefix in (
            (Kind.PSTN_PORT, "pstn", peers.pstn_numbers, peers.pstn_ports, f"7{n:02}" if n else "4"),
            (Kind.ISDN_PORT, "isdn", peers.isdn_numbers, peers.isdn_ports, f"8{n:02}" if n else "5"),
        ):
            key, default = f"v5[{n + 1}].peers.{name}_numbers", prefix + "x" * max(4, len(str(ports - 1)))
            yield block(key, written, default, kind, interface.name, ports)


class NumberingPlan:
    """Raises `ValueError` if the file's patterns overlap or are too short."""

    def __init__(self, isdn: Sequence[IsdnSettings], v5: Sequence[V5Settings]) -> None:
        self.blocks = list(_blocks(isdn, v5))
        for n, block in enumerate(self.blocks):
            if block.ports > 10 ** (block.length - len(block.prefix)):
                raise ValueError(f"{block.source} has too few numbers for {block.ports} ports; add an x")
            for other in self.blocks[:n]:
                if block.prefix.startswith(other.prefix) or other.prefix.startswith(block.prefix):
                    raise ValueError(f"{block.source} overlaps {other.source}; give one another prefix")

    def find(self, digits: str) -> Block | None:
        """The block that holds this number, or that may once more digits come."""
        for block in self.blocks:
            if digits.startswith(block.prefix) or block.prefix.startswith(digits):
                return block
        return None

    def number(self, kind: Kind, interface: int | str, port: int) -> str:
        return next(b for b in self.blocks if (b.kind, b.interface) == (kind, interface)).number(port)
