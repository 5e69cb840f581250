"""Q.931 clause 4: messages."""

import enum
from typing import NamedTuple, Self

from ag.isdn import elements as ie
from ag.isdn.elements import Ie

DISCRIMINATOR = 0x08


class DecodeError(ValueError):
    """Octets that 5.8.1 to 5.8.3.1 say to ignore."""


class MessageType(enum.IntEnum):
    ALERTING = 0x01
    CALL_PROCEEDING = 0x02
    PROGRESS = 0x03
    SETUP = 0x05
    CONNECT = 0x07
    SETUP_ACKNOWLEDGE = 0x0D
    CONNECT_ACKNOWLEDGE = 0x0F
    USER_INFORMATION = 0x20
    DISCONNECT = 0x45
    RESTART = 0x46
    RELEASE = 0x4D
    RESTART_ACKNOWLEDGE = 0x4E
    RELEASE_COMPLETE = 0x5A
    FACILITY = 0x62
    NOTIFY = 0x6E
    STATUS_ENQUIRY = 0x75
    INFORMATION = 0x7B
    STATUS = 0x7D


NAMES = {int(kind): kind.name.replace("_", " ") for kind in MessageType}


class Message(NamedTuple):
    """Whatever `from_bytes` accepts, `bytes()` gives back unchanged."""

    type: int  # a MessageType, where we know it
    reference: int = 0  # 0 is the global call reference
    to_originator: bool = False  # the call reference flag
    elements: tuple[bytes, ...] = ()
    reference_size: int = 2  # 1 on a basic access; 0 is the dummy call reference

    @classmethod
    def from_bytes(cls, octets: bytes) -> Self:
        if len(octets) < 3:
            raise DecodeError("too short")
        if octets[0] != DISCRIMINATOR:
            raise DecodeError("another protocol discriminator")
        size = octets[1]
        if size > 2:
            raise DecodeError("bad call reference")
        if len(octets) < 3 + size:
            raise DecodeError("too short")
        flag, reference = divmod(int.from_bytes(octets[2 : 2 + size]), _flag(size))
        return cls(octets[2 + size], reference, bool(flag), ie.split(bytes(octets[3 + size :])), size)

    def __bytes__(self) -> bytes:
        size = self.reference_size
        if not 0 <= self.reference < _flag(size):
            raise ValueError(f"call reference {self.reference} does not fit in {size} octets")
        reference = (self.to_originator * _flag(size) | self.reference).to_bytes(size)
        return b"".join((bytes((DISCRIMINATOR, size)), reference, bytes((self.type,)), *self.elements))

    def get(self, identifier: int) -> bytes | None:
        """The contents of the first such element of codeset 0; empty if it is cut short."""
        for each in self.elements:
            if each[0] == identifier:
                return each[2:] if ie.is_whole(each) else b""
        return None

    @property
    def foreign(self) -> tuple[bytes, ...]:
        """The elements that a basic call does not interpret."""
        return tuple(filter(ie.is_foreign, self.elements))

    @property
    def cause(self) -> int | None:
        return ie.read_cause(self.get(Ie.CAUSE))

    @property
    def called(self) -> str:
        keypad = self.get(Ie.KEYPAD_FACILITY) or b""
        return ie.read_number(self.get(Ie.CALLED_PARTY_NUMBER)) or keypad.decode("latin-1")

    @property
    def calling(self) -> str:
        return ie.read_number(self.get(Ie.CALLING_PARTY_NUMBER))

    @property
    def call_state(self) -> int | None:
        contents = self.get(Ie.CALL_STATE)
        return contents[0] & 0x3F if contents else None

    @property
    def selection(self) -> ie.Selection | None:
        return ie.read_selection(self.get(Ie.CHANNEL_IDENTIFICATION) or b"")

    @property
    def sending_complete(self) -> bool:
        return ie.SENDING_COMPLETE in self.elements


def _flag(size: int) -> int:
    return 1 << max(8 * size - 1, 0)


def describe(octets: bytes) -> str:
    """One line of printable ASCII, whatever the octets."""
    try:
        message = Message.from_bytes(octets)
    except DecodeError as error:
        return f"not Q.931 ({error}) {octets[:16].hex()}".rstrip()
    words = [NAMES.get(message.type, f"message type 0x{message.type:02x}")]
    if message.reference:
        words.append(f"cr {message.reference}")
    else:
        words.append("cr global" if message.reference_size else "cr dummy")
    for label, digits in (("from", message.calling), ("to", message.called)):
        if digits:
            words.append(f"{label} {digits.encode('unicode_escape').decode()}")
    if selection := message.selection:
        words.append(",".join(f"B{channel}" for channel in selection.channels) or "any channel")
    elif message.get(Ie.RESTART_INDICATOR) in (b"\x86", b"\x87"):
        words.append("all channels")
    if message.cause is not None:
        words.append(f"cause {message.cause}")
    if message.call_state is not None:
        words.append(f"state {message.call_state}")
    words += ("+facility" if each[0] == 0x1C else f"+0x{each[0]:02x}" for each in message.foreign)
    if not all(map(ie.is_whole, message.elements)):
        words.append("(cut short)")
    return " ".join(words)
