"""Q.931 4.5: information elements. Each is held as the octets that it has on the wire."""

import enum
import heapq
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Ie(enum.IntEnum):
    """The elements of codeset 0 that a basic call reads or writes."""

    BEARER_CAPABILITY = 0x04
    CAUSE = 0x08
    CALL_STATE = 0x14
    CHANNEL_IDENTIFICATION = 0x18
    KEYPAD_FACILITY = 0x2C
    CALLING_PARTY_NUMBER = 0x6C
    CALLED_PARTY_NUMBER = 0x70
    RESTART_INDICATOR = 0x79
    SENDING_COMPLETE = 0xA1


class RestartClass(enum.IntEnum):
    INDICATED_CHANNELS = 0
    SINGLE_INTERFACE = 6
    ALL_INTERFACES = 7


MAX_DIGITS = 32
SPEECH = bytes.fromhex("04038090a3")  # 64 kbit/s, A-law
SENDING_COMPLETE = bytes([Ie.SENDING_COMPLETE])
_OWN = frozenset(Ie) - {Ie.BEARER_CAPABILITY, Ie.KEYPAD_FACILITY}
_NUMBER = re.compile(f"[0-9A-Da-d*#+]{{0,{MAX_DIGITS}}}")
_LAST = 0x100


def _end(octets: bytes, at: int) -> int:
    """Where the element at `at` ends, with the shifts before it: past the end, if it is cut short."""
    while at < len(octets) and octets[at] & 0xF8 == 0x98:
        at += 1
    if at >= len(octets) or octets[at] & 0x80:
        return at + 1
    return at + 2 + (octets[at + 1] if at + 1 < len(octets) else 0)


def split(octets: bytes) -> tuple[bytes, ...]:
    """A shift stays joined to what it governs: one element or, if it locks, all the rest (4.5.3, 4.5.4)."""
    found, at = [], 0
    while at < len(octets):
        end = _end(octets, at)
        if end <= len(octets) and all(o & 0xF0 == 0x90 for o in octets[at:end]):
            end = len(octets)
        found.append(octets[at:end])
        at = end
    return tuple(found)


def is_whole(element: bytes) -> bool:
    at = 0
    while at < len(element):
        at = _end(element, at)
    return at == len(element)


def is_foreign(element: bytes) -> bool:
    """Whether it is for the call's user. So is a bearer capability, if it is not the usual one."""
    return element[0] not in _OWN and element != SPEECH and is_whole(element)


def needs_comprehension(element: bytes) -> bool:
    """Unknown to us, and marked as one that a receiver may not skip (5.8.7.1)."""
    return element[0] < 0x10 and element[0] not in (Ie.BEARER_CAPABILITY, Ie.CAUSE)


def check_foreign(elements: Iterable[bytes]) -> tuple[bytes, ...]:
    """A user's elements, as `split` gives them. Raises ValueError."""
    given = split(b"".join(elements))
    for each in given:
        if not is_whole(each):
            raise ValueError(f"element {each.hex()} is cut short; give identifier, length and contents")
        if each[0] in _OWN:
            raise ValueError(f"element {each.hex()} is {Ie(each[0]).name}, which the call writes itself")
    return given


def merge(own: Iterable[bytes], foreign: Sequence[bytes]) -> tuple[bytes, ...]:
    """Put ours among the others by ascending identifier (4.5.1), and leave those in their order."""
    ranked, rank = [], _LAST
    for each in reversed(foreign):
        if each[0] < 0x80:  # a repeat indicator or a shift stays ahead of what followed it
            rank = each[0]
        ranked.append((rank, each))
    ours = sorted((each[0], each) for each in own)
    return tuple(each for _, each in heapq.merge(ours, reversed(ranked), key=lambda pair: pair[0]))


def element(identifier: int, *contents: int) -> bytes:
    return bytes((identifier, len(contents), *contents))


def _after_group(contents: bytes) -> bytes:
    """What follows the first octet and its extensions."""
    return next((contents[n + 1 :] for n, octet in enumerate(contents) if octet & 0x80), b"")


def cause(value: int, *, network: bool) -> bytes:
    """The location is the user, or the public network that serves the local user."""
    return element(Ie.CAUSE, 0x82 if network else 0x80, 0x80 | value)


def read_cause(contents: bytes | None) -> int | None:
    rest = _after_group(contents or b"")
    return rest[0] & 0x7F if rest else None


def is_number(digits: str) -> bool:
    return _NUMBER.fullmatch(digits) is not None


def check_number(digits: str) -> None:
    if not is_number(digits):
        raise ValueError(f"{digits!r} is no number; give up to {MAX_DIGITS} of 0-9, A-D, *, # and +")


def number(identifier: Ie, digits: str) -> bytes:
    """Of unknown type, in the ISDN numbering plan."""
    return element(identifier, 0x81, *digits.encode())


def read_number(contents: bytes | None) -> str:
    return _after_group(contents or b"").decode("latin-1")


class Selection(NamedTuple):
    """4.5.13. With no `channels`, any will do."""

    channels: tuple[int, ...] = ()
    exclusive: bool = False

    def encode(self, basic_rate: bool) -> bytes:
        head = 0x80 | self.exclusive << 3
        if basic_rate:
            return element(Ie.CHANNEL_IDENTIFICATION, head | (self.channels[0] if self.channels else 3))
        if not self.channels:
            return element(Ie.CHANNEL_IDENTIFICATION, head | 0x23)
        *first, last = self.channels
        return element(Ie.CHANNEL_IDENTIFICATION, head | 0x21, 0x83, *first, 0x80 | last)


def read_selection(contents: bytes) -> Selection | None:
    """None if it is malformed, or names the D channel, or units other than B channels."""
    if not contents or contents[0] & 0x04:
        return None
    head, rest = contents[0], contents[1:]
    exclusive, choice = bool(head & 0x08), head & 3
    if choice in (0, 3):
        return Selection((), exclusive)
    if not head & 0x20:
        return Selection((choice,), exclusive)
    if head & 0x40:
        rest = _after_group(rest)  # the interface identifier
    if choice != 1 or len(rest) < 2 or rest[0] & 0x0F != 3:
        return None
    if rest[0] & 0x10:
        slots = int.from_bytes(rest[1:])
        channels = tuple(n for n in range(1, 32) if slots >> n & 1)
    else:
        channels = tuple(octet & 0x7F for octet in rest[1:])
    return Selection(channels, exclusive) if channels else None
