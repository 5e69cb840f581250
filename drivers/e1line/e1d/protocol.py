"""The messages of osmo-e1d's control socket. No I/O; bad input raises only `ProtocolError`."""

import enum
import struct
from dataclasses import dataclass

from e1line.line import Alarm

MAX_MESSAGE = 4096
CHANNELIZED = "channelized"

_HEADER = struct.Struct("=HHBBBB")  # magic, whole length, type, interface, line, timeslot
_INTERFACE = struct.Struct("=Bx")
_LINE = struct.Struct("=BBx")  # number, mode
_TIMESLOT = struct.Struct("=BB4x")  # number, mode
_OPEN = struct.Struct("=BxH")  # mode, octets in each of the daemon's writes
_MAGIC = 0x01E1
_ANY = 0xFF
_RAW = 0x10
_SA7 = 0x40
_KIND, _REPLY, _ERROR = 0xC0, 0x80, 0xC0
_FIRST_ALARM_EVENT, _SA_EVENT = 0x40, 0x7F
_ALARMS = (Alarm.LOS, Alarm.AIS, Alarm.RAI, Alarm.LOF)  # two events each: on, then off
_MODES = {0x00: "off", 0x20: CHANNELIZED, 0x21: "superchannel", 0x22: "e1oip"}


class ProtocolError(Exception):
    """The daemon sent what we cannot use."""


class Command(enum.IntEnum):
    INTF_QUERY = 0
    LINE_QUERY = 1
    TS_QUERY = 2
    TS_OPEN = 4
    SABITS = 5


@dataclass(frozen=True, slots=True)
class Reply:
    """It does not say which line it is about, and the daemon refuses by leaving it empty."""

    command: int
    body: bytes

    def answering(self, command: Command | None) -> bytes:
        """The body, if this answers the command that is waiting."""
        if self.command != command:
            raise ProtocolError(f"a reply to command {self.command}, which was not asked")
        return self.body


@dataclass(frozen=True, slots=True)
class AlarmEvent:
    interface: int
    port: int
    alarm: Alarm
    present: bool


@dataclass(frozen=True, slots=True)
class SaEvent:
    interface: int
    port: int
    sa7: int


def request(
    command: Command, interface: int = _ANY, port: int = _ANY, timeslot: int = _ANY, *, body: bytes = b""
) -> bytes:
    return _HEADER.pack(_MAGIC, _HEADER.size + len(body), command, interface, port, timeslot) + body


def open_raw(interface: int, port: int, timeslot: int, chunk: int) -> bytes:
    return request(Command.TS_OPEN, interface, port, timeslot, body=_OPEN.pack(_RAW, chunk))


def set_sa7(interface: int, port: int, value: int) -> bytes:
    """The other Sa bits are sent as 1."""
    return request(Command.SABITS, interface, port, body=bytes([0xFF if value else 0xFF ^ _SA7]))


def parse(packet: bytes) -> Reply | AlarmEvent | SaEvent | None:
    """None is an event that we do not know."""
    if len(packet) < _HEADER.size:
        raise ProtocolError(f"a message of {len(packet)} octets, too short for its header")
    magic, length, kind, interface, port, _ = _HEADER.unpack_from(packet)
    body = packet[_HEADER.size :]
    if magic != _MAGIC:
        raise ProtocolError(f"a message that begins with {magic:#06x}, not {_MAGIC:#06x}")
    if length != len(packet):
        raise ProtocolError(f"a message of {len(packet)} octets that claims {length}")
    if kind & _KIND == _REPLY:
        return Reply(kind & ~_KIND, body)
    if kind & _KIND == _ERROR:
        raise ProtocolError(f"error {kind & ~_KIND}")
    if kind < _FIRST_ALARM_EVENT:
        raise ProtocolError(f"command {kind}, which only a client sends")
    if kind == _SA_EVENT:
        if len(body) != 1:
            raise ProtocolError(f"Sa bits in {len(body)} octets, not 1")
        return SaEvent(interface, port, 1 if body[0] & _SA7 else 0)
    index, off = divmod(kind - _FIRST_ALARM_EVENT, 2)
    return AlarmEvent(interface, port, _ALARMS[index], not off) if index < len(_ALARMS) else None


def interfaces(body: bytes) -> list[int]:
    return [number for (number,) in _records(_INTERFACE, body)]


def line_modes(body: bytes) -> dict[int, str]:
    """By port."""
    return {port: _MODES.get(mode, f"{mode:#04x}") for port, mode in _records(_LINE, body)}


def timeslots_in_use(body: bytes) -> tuple[int, ...]:
    return tuple(timeslot for timeslot, mode in _records(_TIMESLOT, body) if mode)


def _records(layout: struct.Struct, body: bytes) -> list[tuple[int, ...]]:
    if len(body) % layout.size:
        raise ProtocolError(f"a list of {len(body)} octets, whose entries should have {layout.size} each")
    return list(layout.iter_unpack(body))
