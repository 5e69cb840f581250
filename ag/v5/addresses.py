"""The forms of the two-octet layer 3 address. Each raises `ValueError` for what it cannot hold."""

from dataclasses import dataclass
from typing import Self


def require_bits(name: str, value: int, bits: int) -> None:
    if not 0 <= value < 1 << bits:
        raise ValueError(f"{name} must be 0 to {(1 << bits) - 1}, not {value}")


@dataclass(frozen=True, slots=True)
class PstnPort:
    number: int

    def __post_init__(self) -> None:
        require_bits("a PSTN port", self.number, 15)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if not data[0] & 1:
            raise ValueError("the address is not a PSTN port's")
        return cls(data[0] >> 1 << 8 | data[1])

    def __bytes__(self) -> bytes:
        return bytes((self.number >> 8 << 1 | 1, self.number & 0xFF))


@dataclass(frozen=True, slots=True)
class IsdnPort:
    number: int
    """Its EFaddr."""

    def __post_init__(self) -> None:
        require_bits("an ISDN port", self.number, 13)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(data[0] >> 2 << 7 | data[1] >> 1)

    def __bytes__(self) -> bytes:
        return bytes((self.number >> 7 << 2, self.number << 1 & 0xFF | 1))


@dataclass(frozen=True, slots=True)
class BccReference:
    number: int
    from_an: bool = False

    def __post_init__(self) -> None:
        require_bits("a BCC reference", self.number, 13)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls((data[0] & 0x7F) << 6 | data[1] & 0x3F, data[0] > 0x7F)

    def __bytes__(self) -> bytes:
        return bytes((self.from_an << 7 | self.number >> 6, self.number & 0x3F))


@dataclass(frozen=True, slots=True)
class LinkAddress:
    number: int
    """The link's identifier."""

    def __post_init__(self) -> None:
        require_bits("a link identifier", self.number, 8)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(data[1])

    def __bytes__(self) -> bytes:
        return bytes((0, self.number))


@dataclass(frozen=True, slots=True)
class RawAddress:
    """Of a message whose protocol is unknown."""

    number: int

    def __post_init__(self) -> None:
        require_bits("an address", self.number, 16)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(data[0] << 8 | data[1])

    def __bytes__(self) -> bytes:
        return self.number.to_bytes(2)


@dataclass(frozen=True, slots=True)
class LogicalCChannel(RawAddress):
    pass


Port = PstnPort | IsdnPort
Address = Port | BccReference | LinkAddress | LogicalCChannel | RawAddress

COMMON = IsdnPort(8177)
"""The address of COMMON CONTROL and its ACK."""


def port_from_bytes(data: bytes) -> Port:
    return PstnPort.from_bytes(data) if data[0] & 1 else IsdnPort.from_bytes(data)
