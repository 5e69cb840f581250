"""The information elements of V5 layer 3. An element with a single field calls it `value`.

Constructors raise `ValueError` for what the wire cannot hold. A code that we have no name for stays an
`int`. On receipt, extension bits, spare bits and surplus octets are ignored.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import ClassVar, Self

from ag.v5 import codes
from ag.v5.addresses import Port, port_from_bytes, require_bits
from ag.v5.codes import AckRequest, Protocol, Pulse, Steady, Suppression

BY_ID: dict[Protocol, dict[int, type["Element"]]] = {protocol: {} for protocol in Protocol}
"""An identifier has its meaning within one protocol."""


@cache
def named(names: type[IntEnum] | None, value: int) -> int:
    try:
        return names(value) if names else value
    except ValueError:
        return value


def _signal(octet: int) -> int:
    return named(Pulse if octet & 0x40 else Steady, octet & 0x7F)


class Element:
    ID: ClassVar[int]
    """With bit 8 set, the element is one octet, with its value in bits 4 to 1."""

    def __init_subclass__(cls, protocol: Protocol | None = None, id: int = 0) -> None:
        if protocol is not None:
            cls.ID = id
            BY_ID[protocol][id] = cls

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        """Raises `IndexError` if `data` is too short."""
        raise NotImplementedError

    def contents(self) -> bytes:
        raise NotImplementedError

    def __bytes__(self) -> bytes:
        data = self.contents()
        return bytes((self.ID | data[0],)) if self.ID & 0x80 else bytes((self.ID, len(data))) + data


@dataclass(frozen=True)
class Unknown(Element):
    """An element that the protocol does not have, or one too short to read. It is sent as it came."""

    id: int
    """The whole first octet."""
    data: bytes = b""

    def __post_init__(self) -> None:
        require_bits("an identifier", self.id, 8)
        require_bits("an element's length", len(self.data), 0 if self.id & 0x80 else 8)

    def __bytes__(self) -> bytes:
        return bytes((self.id,) if self.id & 0x80 else (self.id, len(self.data))) + self.data


@dataclass(frozen=True)
class Value(Element):
    """One number, in one octet."""

    value: int
    NAMES: ClassVar[type[IntEnum] | None] = None
    BITS: ClassVar[int] = 7

    def __post_init__(self) -> None:
        require_bits(type(self).__name__, self.value, 4 if self.ID & 0x80 else self.BITS)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(named(cls.NAMES, data[0] & (1 << cls.BITS) - 1))

    def contents(self) -> bytes:
        return bytes((self.value if self.ID & 0x80 else 0x80 | self.value,))


@dataclass(frozen=True)
class Opaque(Element):
    """Contents that we carry without reading."""

    data: bytes

    def __post_init__(self) -> None:
        require_bits("an element's length", len(self.data), 8)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(data)

    def contents(self) -> bytes:
        return self.data


@dataclass(frozen=True)
class Diagnosed(Value):
    """A cause. For an `ErrorCause`, the diagnostic is the message type, then the element's identifier."""

    diagnostic: bytes = b""
    NAMES: ClassVar[type[IntEnum]] = codes.ErrorCause

    def __post_init__(self) -> None:
        super().__post_init__()
        require_bits("an element's length", 1 + len(self.diagnostic), 8)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(named(cls.NAMES, data[0] & 0x7F), data[1:])

    def contents(self) -> bytes:
        return super().contents() + self.diagnostic


# PSTN


class LineInformation(Value, protocol=Protocol.PSTN, id=0x80):
    NAMES = codes.LineCondition


class State(Value, protocol=Protocol.PSTN, id=0x90):
    """0 to 7 for AN0 to AN7; 15 if not applicable."""


class AutonomousSignallingSequence(Value, protocol=Protocol.PSTN, id=0xA0): ...


class SequenceResponse(Value, protocol=Protocol.PSTN, id=0xB0): ...


@dataclass(frozen=True)
class PulseNotification(Value, protocol=Protocol.PSTN, id=0xC0):
    value: int = 0


class SequenceNumber(Value, protocol=Protocol.PSTN, id=0x00): ...


class CadencedRinging(Value, protocol=Protocol.PSTN, id=0x01): ...


@dataclass(frozen=True)
class PulsedSignal(Element, protocol=Protocol.PSTN, id=0x02):
    """Trailing octets are sent only if they say something."""

    pulse: int
    duration: int | None = None
    count: int | None = None
    suppression: int = Suppression.NEVER
    ack: int = AckRequest.NONE

    def __post_init__(self) -> None:
        require_bits("a pulse type", self.pulse, 7)
        require_bits("a duration type", self.duration or 0, 5)
        require_bits("a number of pulses", self.count or 0, 5)
        require_bits("a suppression indicator", self.suppression, 2)
        require_bits("an acknowledge request", self.ack, 2)
        if self.ack and self.count is None:
            object.__setattr__(self, "count", 1)
        if self.duration is None and (self.suppression or self.count is not None):
            object.__setattr__(self, "duration", 0)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        second, third = data[1:3].ljust(2, b"\0")
        return cls(
            _signal(data[0]),
            second & 0x1F if len(data) > 1 else None,
            third & 0x1F if len(data) > 2 else None,
            Suppression(second >> 5 & 3),
            AckRequest(third >> 5 & 3),
        )

    def contents(self) -> bytes:
        octets = [0x80 | self.pulse]
        if self.duration is not None:
            octets.append((self.count is None) << 7 | self.suppression << 5 | self.duration)
        if self.count is not None:
            octets.append(0x80 | self.ack << 5 | self.count)
        return bytes(octets)


class SteadySignal(Value, protocol=Protocol.PSTN, id=0x03):
    NAMES = Steady


@dataclass(frozen=True)
class DigitSignal(Value, protocol=Protocol.PSTN, id=0x04):
    """The value is the number of pulses: 10 for the digit 0."""

    ack: bool = False
    BITS = 4

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(data[0] & 0x0F, bool(data[0] & 0x40))

    def contents(self) -> bytes:
        return bytes((0x80 | self.ack << 6 | self.value,))


@dataclass(frozen=True)
class RecognitionTime(Element, protocol=Protocol.PSTN, id=0x10):
    signal: int
    duration: int

    def __post_init__(self) -> None:
        require_bits("a signal", self.signal, 7)
        require_bits("a duration type", self.duration, 6)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(_signal(data[0]), data[1] & 0x3F)

    def contents(self) -> bytes:
        return bytes((0x80 | self.signal, 0x80 | self.duration))


@dataclass(frozen=True)
class EnableAutonomousAcknowledge(Element, protocol=Protocol.PSTN, id=0x11):
    signal: int
    response: SteadySignal | PulsedSignal

    def __post_init__(self) -> None:
        require_bits("a signal", self.signal, 7)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        response = PulsedSignal if len(data) > 2 or data[1] & 0x40 else SteadySignal
        return cls(_signal(data[0]), response.from_contents(data[1:]))

    def contents(self) -> bytes:
        return bytes((0x80 | self.signal,)) + self.response.contents()


class DisableAutonomousAcknowledge(Value, protocol=Protocol.PSTN, id=0x12):
    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(_signal(data[0]))


class Cause(Diagnosed, protocol=Protocol.PSTN, id=0x13): ...


class ResourceUnavailable(Opaque, protocol=Protocol.PSTN, id=0x14):
    """Holds the element that could not be carried out."""


class EnableMetering(Opaque, protocol=Protocol.PSTN, id=0x22): ...


class MeteringReport(Opaque, protocol=Protocol.PSTN, id=0x23): ...


class Attenuation(Opaque, protocol=Protocol.PSTN, id=0x24): ...


# Control and Link control


class PerformanceGrading(Value, protocol=Protocol.CONTROL, id=0xE0):
    NAMES = codes.Grade


class ControlRejectionCause(Value, protocol=Protocol.CONTROL, id=0xF0):
    NAMES = codes.VariantRejection


class ControlFunctionElement(Value, protocol=Protocol.CONTROL, id=0x20):
    NAMES = codes.PortFunction


class ControlFunctionId(Value, protocol=Protocol.CONTROL, id=0x21):
    NAMES = codes.CommonFunction


class Variant(Value, protocol=Protocol.CONTROL, id=0x22): ...


class InterfaceId(Value, protocol=Protocol.CONTROL, id=0x23):
    BITS = 24

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(data[0] << 16 | data[1] << 8 | data[2])

    def contents(self) -> bytes:
        return self.value.to_bytes(3)


class LinkControlFunction(Value, protocol=Protocol.LINK_CONTROL, id=0x30):
    NAMES = codes.LinkFunction


# BCC


@dataclass(frozen=True)
class UserPortId(Element, protocol=Protocol.BCC, id=0x40):
    value: Port

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(port_from_bytes(data))

    def contents(self) -> bytes:
        return bytes(self.value)


class IsdnPortChannel(Value, protocol=Protocol.BCC, id=0x41):
    BITS = 5


@dataclass(frozen=True)
class Timeslot(Element):
    link_id: int
    timeslot: int

    def __post_init__(self) -> None:
        require_bits("a link identifier", self.link_id, 8)
        require_bits("a timeslot", self.timeslot, 5)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(data[0], data[1] & 0x1F)

    def contents(self) -> bytes:
        return bytes((self.link_id, self.timeslot))


@dataclass(frozen=True)
class V5Timeslot(Timeslot, protocol=Protocol.BCC, id=0x42):
    override: bool = False

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        return cls(data[0], data[1] & 0x1F, bool(data[1] & 0x20))

    def contents(self) -> bytes:
        return bytes((self.link_id, self.override << 5 | self.timeslot))


@dataclass(frozen=True)
class MultiSlotMap(Element, protocol=Protocol.BCC, id=0x43):
    link_id: int
    timeslots: frozenset[int]
    channels: frozenset[int]
    """The timeslots of the user port."""

    def __post_init__(self) -> None:
        require_bits("a link identifier", self.link_id, 8)
        for timeslot in (*self.timeslots, *self.channels):
            require_bits("a timeslot", timeslot, 5)

    @classmethod
    def from_contents(cls, data: bytes) -> Self:
        timeslots, channels = (
            frozenset(n for n in range(32) if data[last - n // 8] >> n % 8 & 1) for last in (4, 8)
        )
        return cls(data[0], timeslots, channels)

    def contents(self) -> bytes:
        maps = (sum(1 << n for n in slots).to_bytes(4) for slots in (self.timeslots, self.channels))
        return bytes((self.link_id,)) + b"".join(maps)


class RejectCause(Diagnosed, protocol=Protocol.BCC, id=0x44):
    NAMES = codes.BccReject


class BccErrorCause(Diagnosed, protocol=Protocol.BCC, id=0x45): ...


class ConnectionIncomplete(Value, protocol=Protocol.BCC, id=0x46):
    NAMES = codes.Incomplete


# Protection


class ProtectionSequenceNumber(Value, protocol=Protocol.PROTECTION, id=0x50): ...


class PhysicalCChannel(Timeslot, protocol=Protocol.PROTECTION, id=0x51): ...


class ProtectionRejectionCause(Value, protocol=Protocol.PROTECTION, id=0x52):
    NAMES = codes.SwitchOverRejection


class ProtectionErrorCause(Diagnosed, protocol=Protocol.PROTECTION, id=0x53): ...
