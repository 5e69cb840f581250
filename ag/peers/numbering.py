"""The emulated MGC's numbering plan."""

import enum
from typing import NamedTuple

from ag.settings import GatewaySettings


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
    interface: int | str = ""
    ports: int = 0

    def number(self, n: int) -> str:
        return self.prefix + (
            str(n).zfill(self.length - len(self.prefix)) if self.length > len(self.prefix) else ""
        )

    def __str__(self) -> str:
        return f"{self.prefix.ljust(self.length, 'x')} {self.kind.value} {self.interface}".rstrip()


def _block(pattern: str, kind: Kind, interface: int | str = "", ports: int = 0) -> Block:
    return Block(pattern.rstrip("x"), len(pattern), kind, interface, ports)


class NumberingPlan:
    """Raises `ValueError` if the file's patterns overlap or are too short."""

    def __init__(self, settings: GatewaySettings) -> None:
        self.blocks = [_block("9xxx", Kind.MGC)]
        for n, access in enumerate(settings.isdn):
            numbers = access.peers.numbers or (f"6{n:03}xxx" if n else "2xxx")
            self.blocks.append(_block(numbers, Kind.PRI, access.interface_id))
        for n, v5 in enumerate(settings.v5):
            for kind, pattern, ports, default in (
                (Kind.PSTN_PORT, v5.peers.pstn_numbers, v5.peers.pstn_ports, f"7{n:02}" if n else "4"),
                (Kind.ISDN_PORT, v5.peers.isdn_numbers, v5.peers.isdn_ports, f"8{n:02}" if n else "5"),
            ):
                digits = max(4, len(str(ports - 1)))
                self.blocks.append(_block(pattern or default + "x" * digits, kind, v5.name, ports))
        for n, block in enumerate(self.blocks):
            if block.ports > 10 ** (block.length - len(block.prefix)):
                raise ValueError(f"the numbers {block} are too few for {block.ports} ports; add an x")
            for other in self.blocks[:n]:
                if block.prefix.startswith(other.prefix) or other.prefix.startswith(block.prefix):
                    raise ValueError(f"the numbers {block} overlap {other}; give one another prefix")

    def find(self, digits: str) -> Block | None:
        """The block that holds this number, or that may once more digits come."""
        for block in self.blocks:
            if digits.startswith(block.prefix) or block.prefix.startswith(digits):
                return block
        return None

    def number(self, kind: Kind, interface: int | str, port: int) -> str:
        return next(b for b in self.blocks if (b.kind, b.interface) == (kind, interface)).number(port)
