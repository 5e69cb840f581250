"""One short line for a V5 layer 3 message."""

from enum import IntEnum

from ag.v5 import addresses
from ag.v5 import elements as ie
from ag.v5.codes import LinkFunction, Type
from ag.v5.messages import DecodeError, Message

MAX_ELEMENTS = 6
MAX_OCTETS = 8

_TYPES: dict[int, str] = {
    kind: kind.name.replace("DE_", "DE-").replace("OS_", "OS-").replace("_OVER", "-OVER").replace("_", " ")
    for kind in Type
} | dict.fromkeys((Type.BCC_PROTOCOL_ERROR, Type.PROTECTION_PROTOCOL_ERROR), "PROTOCOL ERROR")
_CAPITALS = {"an", "pstn", "isdn", "id", "te"}
_LABELS: dict[type[ie.Element], str] = {
    ie.AutonomousSignallingSequence: "sequence ",
    ie.SequenceResponse: "sequence response ",
    ie.SequenceNumber: "sn ",
    ie.ProtectionSequenceNumber: "sn ",
    ie.CadencedRinging: "ringing ",
    ie.DisableAutonomousAcknowledge: "do not acknowledge ",
    ie.ResourceUnavailable: "resource unavailable ",
    ie.EnableMetering: "enable metering ",
    ie.MeteringReport: "metering report ",
    ie.Attenuation: "attenuation ",
    ie.Variant: "variant ",
    ie.InterfaceId: "interface ",
    ie.IsdnPortChannel: "B",
    ie.ConnectionIncomplete: "incomplete: ",
}


def describe(octets: bytes) -> str:
    """Such as "ESTABLISH port 5: off hook". Never raises."""
    try:
        message = Message.from_bytes(octets)
    except DecodeError as error:
        return f"bad V5 message: {error}"
    text = _TYPES.get(message.type, f"message type {message.type:#04x}") + _address(message.address)
    parts = [_element(element) for element in message.elements[:MAX_ELEMENTS]]
    if len(message.elements) > MAX_ELEMENTS:
        parts.append("...")
    if parts:
        text += ": " + ", ".join(parts)
    try:
        if message.type in _TYPES:
            message.check()
    except DecodeError as error:
        text += f" ({error})"
    return text


def _address(address: addresses.Address) -> str:
    match address:
        case addresses.COMMON:
            return ""
        case addresses.PstnPort(number):
            return f" port {number}"
        case addresses.IsdnPort(number):
            return f" ISDN port {number}"
        case addresses.BccReference(number, from_an):
            return f" {'AN ' * from_an}ref {number}"
        case addresses.LinkAddress(number):
            return f" link {number}"
        case addresses.LogicalCChannel(number):
            return f" C-channel {number}"
    return f" address {address.number:#06x}"


def _element(element: ie.Element) -> str:
    label = _LABELS.get(type(element), "")
    match element:
        case ie.State(value):
            return "no state" if value == 15 else f"AN{value}"
        case ie.PulseNotification():
            return "pulse notification"
        case ie.DigitSignal(value):
            return f"digit {value % 10}" if 1 <= value <= 10 else f"digit of {value} pulses"
        case ie.LinkControlFunction(value) if value <= LinkFunction.ID_REJ:
            return "FE-ID" + LinkFunction(value).name[3:].title()
        case ie.Diagnosed(value, diagnostic) if diagnostic:
            return f"{_name(value, 'cause ')} [{_hex(diagnostic)}]"
        case ie.Value(value):
            return label + _name(value, "" if label else f"{type(element).__name__} ")
        case ie.Opaque(data):
            return f"{label}[{_hex(data)}]"
        case ie.PulsedSignal(pulse, _, count):
            return f"pulsed {_name(pulse)}" + (f" x{count}" if count and count > 1 else "")
        case ie.RecognitionTime(signal, duration):
            return f"recognition time {duration} for {_name(signal)}"
        case ie.EnableAutonomousAcknowledge(signal, response):
            return f"acknowledge {_name(signal)} with {_element(response)}"
        case ie.UserPortId(port):
            return _address(port).lstrip() or f"ISDN port {port.number}"
        case ie.Timeslot(link_id, timeslot):
            return f"link {link_id} ts {timeslot}" + " override" * getattr(element, "override", False)
        case ie.MultiSlotMap(link_id, timeslots):
            return f"link {link_id} ts {'+'.join(map(str, sorted(timeslots))) or 'none'}"
    return f"element [{_hex(bytes(element))}]"


def _name(value: int, otherwise: str = "") -> str:
    if not isinstance(value, IntEnum):
        return f"{otherwise}{value}"
    return " ".join(word.upper() if word in _CAPITALS else word for word in value.name.lower().split("_"))


def _hex(data: bytes) -> str:
    return data[:MAX_OCTETS].hex(" ") + " ..." * (len(data) > MAX_OCTETS)
