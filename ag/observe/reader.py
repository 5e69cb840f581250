"""Our own pcapng files, back to events."""

import json
import os
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

from ag.events import FrameSeen, MessageSeen, Seen
from ag.observe import pcapng
from ag.observe.pcapng import BEGINS, ENDS, OPTION, SCTP_DATA

MAX_BLOCK = 1 << 20
MAX_MESSAGE = 1 << 24

_PACKET_BODY = struct.Struct("<4I4x")
_FRAME_FACTS = {"line": str, "timeslot": int, "enveloped": bool, "network": bool}
_MESSAGE_FACTS = {"local": list, "peer": list, "gateway": bool}


class CaptureError(Exception):
    """The file is not a capture of ours, or is damaged."""


def read_capture(path: str | os.PathLike[str]) -> Iterator[Seen]:
    """The events of a capture, with Unix times. A last block that was cut off is left out.

    Iterating raises `CaptureError`, or `OSError` if the file cannot be read.
    """
    with open(path, "rb") as file:
        blocks = _blocks(file)
        try:
            kind, body = next(blocks)
            ours = kind == pcapng.SECTION and _is_ours(body)
        except (StopIteration, ValueError, struct.error):
            ours = False
        if not ours:
            raise CaptureError(f"{path} is not in the format {pcapng.APPLICATION!r}; open it in Wireshark")
        section = _Section()
        try:
            for kind, body in blocks:
                if kind == pcapng.SECTION:
                    if not _is_ours(body):
                        raise ValueError("another program's section follows")
                    section = _Section()
                elif kind == pcapng.INTERFACE:
                    section.declare(body)
                elif kind == pcapng.PACKET and (event := section.packet(body)) is not None:
                    yield event
        except (ValueError, LookupError, RecursionError, struct.error) as error:
            raise CaptureError(f"{path} is damaged before offset {file.tell()}: {error}") from None


def _blocks(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    while len(head := file.read(8)) == 8:
        kind, length = struct.unpack("<II", head)
        if length % 4 or not 12 <= length <= MAX_BLOCK:
            raise ValueError(f"a block cannot have {length} octets")
        rest = file.read(length - 8)
        if len(rest) < length - 8:
            return
        if rest[-4:] != head[4:]:
            raise ValueError("a block's two lengths differ")
        yield kind, rest[:-4]


def _options(body: bytes, at: int) -> dict[int, bytes]:
    options: dict[int, bytes] = {}
    while at < len(body):
        code, length = OPTION.unpack_from(body, at)
        options.setdefault(code, body[at + 4 : at + 4 + length])
        at += 4 + length + -length % 4
    return options


def _is_ours(section: bytes) -> bool:
    return _options(section, 16).get(pcapng.SHB_USERAPPL) == pcapng.APPLICATION.encode()


class _Section:
    def __init__(self) -> None:
        self._interfaces: list[tuple[int, dict[str, Any]]] = []
        self._fragments = bytearray()

    def declare(self, body: bytes) -> None:
        link = int.from_bytes(body[:2], "little")
        facts = json.loads(_options(body, 8).get(pcapng.IF_DESCRIPTION, b"{}"))
        for name, kind in (_MESSAGE_FACTS if link == pcapng.LINK_IP else _FRAME_FACTS).items():
            if not isinstance(facts, dict) or not isinstance(facts.get(name), kind):
                raise ValueError(f"an interface's description lacks {name!r}")
            if kind is list and [type(part) for part in facts[name]] != [str, int]:
                raise ValueError(f"an interface's {name!r} is no host and port")
        self._interfaces.append((link, facts))

    def packet(self, body: bytes) -> Seen | None:
        interface, high, low, size = _PACKET_BODY.unpack_from(body)
        link, facts = self._interfaces[interface]
        time, data = (high << 32 | low) / 1e6, body[20 : 20 + size]
        options = _options(body, 20 + size + -size % 4)
        if pcapng.EPB_FLAGS not in options:
            raise ValueError("a packet has no direction")
        inbound = options[pcapng.EPB_FLAGS][0] & 3 == pcapng.INBOUND
        if link == pcapng.LINK_IP:
            return self._message(time, facts, not inbound, data)
        frame = _frame(link, facts["enveloped"], data, options.get(pcapng.OPT_COMMENT, b""))
        outbound = inbound == facts["network"]
        return FrameSeen(time, facts["line"], facts["timeslot"], facts["enveloped"], outbound, inbound, frame)

    def _message(self, time: float, facts: dict[str, Any], outbound: bool, ip: bytes) -> MessageSeen | None:
        sctp = ip[40 if ip[0] >> 4 == 6 else 20 :]
        _, _, _, flags, length, _, stream, _, ppid = SCTP_DATA.unpack_from(sctp)
        if flags & BEGINS:
            self._fragments.clear()
        self._fragments += sctp[SCTP_DATA.size : 12 + length]
        if len(self._fragments) > MAX_MESSAGE:
            raise ValueError(f"a message is longer than {MAX_MESSAGE} octets")
        if not flags & ENDS:
            return None
        local, peer, from_gateway = tuple(facts["local"]), tuple(facts["peer"]), outbound == facts["gateway"]
        return MessageSeen(time, ppid, local, peer, outbound, from_gateway, stream, bytes(self._fragments))


def _frame(link: int, enveloped: bool, data: bytes, comment: bytes) -> bytes:
    if link == pcapng.LINK_LAPD:
        if not enveloped:
            return data
        efa = int(comment.removeprefix(pcapng.PORT_COMMENT.encode()))
        return bytes((efa >> 7 << 2, efa << 1 & 0xFF | 1)) + data
    if data.startswith(pcapng.AS_V5DL):
        inner = data.removeprefix(pcapng.AS_V5DL)
        return bytes((inner[0] & 0xFD, inner[1])) + inner
    if data.startswith(pcapng.AS_DATA):
        return data.removeprefix(pcapng.AS_DATA)
    raise ValueError("a packet is of no kind that we write")
