"""The messages of the five V5 layer 3 protocols.

    message = Message.from_bytes(octets, Protocol.PSTN)  # lenient: reads whatever has a structure
    message.check()  # what a machine needs before it acts
    number = message[SequenceNumber].value

All three raise `DecodeError` and nothing else. Its `cause` and `diagnostic` make the answer's element.
"""

import builtins
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

from ag.v5 import addresses
from ag.v5 import elements as ie
from ag.v5.addresses import Address, RawAddress, require_bits
from ag.v5.codes import CommonFunction, ErrorCause, PortFunction, Protocol, Type
from ag.v5.elements import Element, Unknown

__all__ = ["DecodeError", "Message", "Protocol", "Type"]

DISCRIMINATOR = 0x48

_E = TypeVar("_E", bound=Element)
_Choice = tuple[type[Element], ...]

# Bits 7 to 4 of the message type tell the protocol.
_PROTOCOLS = dict(
    enumerate(
        [
            *[Protocol.PSTN] * 2,
            Protocol.CONTROL,
            Protocol.PROTECTION,
            *[Protocol.BCC] * 2,
            Protocol.LINK_CONTROL,
        ]
    )
)
_ADDRESSES: dict[Protocol | None, Callable[[bytes], Address]] = {
    Protocol.PSTN: addresses.PstnPort.from_bytes,
    Protocol.CONTROL: addresses.port_from_bytes,
    Protocol.BCC: addresses.BccReference.from_bytes,
    Protocol.PROTECTION: addresses.LogicalCChannel.from_bytes,
    Protocol.LINK_CONTROL: addresses.LinkAddress.from_bytes,
    None: RawAddress.from_bytes,
}

_SIGNALS = (
    *(ie.SteadySignal, ie.PulsedSignal, ie.DigitSignal, ie.CadencedRinging, ie.PulseNotification),
    *(ie.AutonomousSignallingSequence, ie.SequenceResponse, ie.ResourceUnavailable),
    *(ie.EnableMetering, ie.MeteringReport, ie.Attenuation),
)
_PARAMETERS = ie.RecognitionTime, ie.EnableAutonomousAcknowledge, ie.DisableAutonomousAcknowledge
_SWITCH_OVER: list[_Choice] = [(ie.ProtectionSequenceNumber,), (ie.PhysicalCChannel,)]
_CONNECTION: list[_Choice] = [(ie.UserPortId,), (ie.V5Timeslot, ie.MultiSlotMap)]

# One element of each choice must be there.
_MANDATORY: dict[int, list[_Choice]] = {
    Type.SIGNAL: [(ie.SequenceNumber,), _SIGNALS],
    Type.SIGNAL_ACK: [(ie.SequenceNumber,)],
    Type.STATUS: [(ie.State,), (ie.Cause,)],
    Type.PROTOCOL_PARAMETER: [(ie.SequenceNumber,), _PARAMETERS],
    Type.PORT_CONTROL: [(ie.ControlFunctionElement,)],
    Type.PORT_CONTROL_ACK: [(ie.ControlFunctionElement,)],
    Type.COMMON_CONTROL: [(ie.ControlFunctionId,)],
    Type.COMMON_CONTROL_ACK: [(ie.ControlFunctionId,)],
    Type.SWITCH_OVER_REQ: _SWITCH_OVER,
    Type.SWITCH_OVER_COM: _SWITCH_OVER,
    Type.OS_SWITCH_OVER_COM: _SWITCH_OVER,
    Type.SWITCH_OVER_ACK: _SWITCH_OVER,
    Type.SWITCH_OVER_REJECT: [*_SWITCH_OVER, (ie.ProtectionRejectionCause,)],
    Type.PROTECTION_PROTOCOL_ERROR: [(ie.ProtectionSequenceNumber,), (ie.ProtectionErrorCause,)],
    Type.ALLOCATION: _CONNECTION,
    Type.DE_ALLOCATION: _CONNECTION,
    Type.ALLOCATION_REJECT: [(ie.RejectCause,)],
    Type.DE_ALLOCATION_REJECT: [(ie.RejectCause,)],
    Type.AUDIT: [(ie.UserPortId, ie.V5Timeslot)],
    Type.BCC_PROTOCOL_ERROR: [(ie.BccErrorCause,)],
    Type.LINK_CONTROL: [(ie.LinkControlFunction,)],
    Type.LINK_CONTROL_ACK: [(ie.LinkControlFunction,)],
}
# What an element makes mandatory, except in an ACK.
_CONDITIONAL: dict[Element, list[_Choice]] = {
    ie.ControlFunctionElement(PortFunction.PERFORMANCE_GRADING): [(ie.PerformanceGrading,)],
    **{ie.ControlFunctionId(function): [(ie.Variant,)] for function in range(5)},
    **{
        ie.ControlFunctionId(function): [(ie.Variant,), (other,)]
        for function, other in [
            (CommonFunction.NOT_READY_FOR_REPROVISIONING, ie.ControlRejectionCause),
            (CommonFunction.CANNOT_REPROVISION, ie.ControlRejectionCause),
            (CommonFunction.VARIANT_AND_INTERFACE_ID, ie.InterfaceId),
        ]
    },
}


class DecodeError(ValueError):
    """The sender's fault. What could not be read of the header is None."""

    def __init__(
        self,
        text: str,
        cause: ErrorCause | None = None,
        type: int | None = None,
        address: Address | None = None,
        element: int | None = None,
    ) -> None:
        super().__init__(text)
        self.cause = cause
        """None if it gets no answer: it is too short, or has a wrong discriminator in PSTN."""
        self.type, self.address, self.element = type, address, element

    @property
    def diagnostic(self) -> bytes:
        """For `Cause`, `BccErrorCause` or `ProtectionErrorCause`."""
        if self.type is None or self.cause in (ErrorCause.BAD_DISCRIMINATOR, ErrorCause.BAD_ADDRESS):
            return b""
        return bytes((self.type,) if self.element is None else (self.type, self.element))


@dataclass(frozen=True, slots=True)
class Message:
    type: int
    """A `Type`, if it is one."""
    address: Address
    elements: tuple[Element, ...] = ()

    def __post_init__(self) -> None:
        require_bits("a message type", self.type, 8)

    @property
    def protocol(self) -> Protocol | None:
        return _PROTOCOLS.get(self.type >> 3)

    def get(self, kind: builtins.type[_E]) -> _E | None:
        """The first element of that class."""
        for element in self.elements:
            if isinstance(element, kind):
                return element
        return None

    def __getitem__(self, kind: builtins.type[_E]) -> _E:
        if (element := self.get(kind)) is None:
            raise self._lacks((kind,))
        return element

    def __contains__(self, kind: builtins.type[Element]) -> bool:
        return self.get(kind) is not None

    def __bytes__(self) -> bytes:
        header = bytes((DISCRIMINATOR, *bytes(self.address), self.type))
        return header + b"".join(map(bytes, self.elements))

    @classmethod
    def from_bytes(cls, data: bytes, protocol: Protocol | None = None) -> Self:
        """With the `protocol` of the data link, a type from outside its range is an error."""
        if len(data) < 4:
            raise DecodeError(f"a message has at least 4 octets, not {len(data)}")
        data, kind, own = bytes(data), ie.named(Type, data[3]), _PROTOCOLS.get(data[3] >> 3)
        try:
            address = _ADDRESSES[protocol or own](data[1:3])
        except ValueError:
            address = None
        if data[0] != DISCRIMINATOR:
            text = f"the protocol discriminator is {data[0]:#04x}"
            cause = None if (protocol or own) is Protocol.PSTN else ErrorCause.BAD_DISCRIMINATOR
            raise DecodeError(text, cause, kind, address)
        if address is None:
            raise DecodeError("the address is not a PSTN port's", ErrorCause.BAD_ADDRESS, kind)
        if protocol not in (None, own):
            text = f"message type {kind:#04x} belongs to another protocol"
            raise DecodeError(text, ErrorCause.UNKNOWN_MESSAGE_TYPE, kind, address)

        known = ie.BY_ID[own] if own else {}
        elements: list[Element] = []
        at = 4
        while at < len(data):
            first = data[at]
            if first & 0x80:
                at, element, contents = at + 1, known.get(first & 0xF0), bytes((first & 0x0F,))
            elif at + 1 < len(data) and (end := at + 2 + data[at + 1]) <= len(data):
                at, element, contents = end, known.get(first), data[at + 2 : end]
            else:
                raise cls(kind, address)._cut_short(first)
            try:
                if element is not None:
                    elements.append(element.from_contents(contents))
                    continue
            except IndexError:
                pass
            elements.append(Unknown(first, b"" if first & 0x80 else contents))
        return cls(kind, address, tuple(elements))

    def check(self) -> None:
        """Raise unless the type is known and each mandatory element is there once, and readable.

        Order, and elements that are unknown or not needed, are let pass.
        """
        if not isinstance(ie.named(Type, self.type), Type):
            raise self._error(f"message type {self.type:#04x} is unknown", ErrorCause.UNKNOWN_MESSAGE_TYPE)
        choices = _MANDATORY.get(self.type, [])
        if self.type in (Type.PORT_CONTROL, Type.COMMON_CONTROL):
            choices = choices + _CONDITIONAL.get(self[choices[0][0]], [])
        elif self.type in (Type.ALLOCATION, Type.DE_ALLOCATION) and isinstance(
            self[ie.UserPortId].value, addresses.IsdnPort
        ):
            choices = [*choices, (ie.IsdnPortChannel, ie.MultiSlotMap)]
        for choice in choices:
            found = [type(element) for element in self.elements if isinstance(element, choice)]
            if not found:
                raise self._lacks(choice)
            if found.count(first := found[0]) > 1:
                raise self._error(
                    f"{first.__name__} is repeated", ErrorCause.MANDATORY_ELEMENT_REPEATED, first.ID
                )

    def _error(self, text: str, cause: ErrorCause, element: int | None = None) -> DecodeError:
        return DecodeError(text, cause, self.type, self.address, element)

    def _lacks(self, choice: _Choice) -> DecodeError:
        unread = {element.id for element in self.elements if isinstance(element, Unknown)}
        for kind in choice:
            if kind.ID in unread:
                return self._error(f"{kind.__name__} is too short", ErrorCause.BAD_MANDATORY_ELEMENT, kind.ID)
        text = f"{choice[0].__name__}{' or the like' if choice[1:] else ''} is missing"
        return self._error(text, ErrorCause.MANDATORY_ELEMENT_MISSING, choice[0].ID)

    def _cut_short(self, element: int) -> DecodeError:
        text = f"element {element:#04x} runs past the end"
        if not isinstance(self.type, Type):
            return self._error(text, ErrorCause.UNKNOWN_MESSAGE_TYPE)
        optional = self.protocol is not Protocol.PROTECTION and not any(
            element == kind.ID for choice in _MANDATORY.get(self.type, []) for kind in choice
        )
        cause = ErrorCause.BAD_OPTIONAL_ELEMENT if optional else ErrorCause.BAD_MANDATORY_ELEMENT
        return self._error(text, cause, element)
