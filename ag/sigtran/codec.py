"""Messages to octets and back (RFC 4233 section 3, RFC 3807 section 4)."""

import enum
import struct
from collections.abc import Iterator
from typing import Any

from ag.sigtran import profiles
from ag.sigtran.messages import (
    ADDRESSED,
    QPTM,
    TEI_MESSAGES,
    V5_ONLY,
    ErrorCode,
    ErrorReason,
    InterfaceId,
    LinkStatus,
    Message,
    Protocol,
    ProtocolError,
    ReleaseReason,
    Status,
    TeiStatus,
    TrafficMode,
    Type,
)
from ag.sigtran.profiles import Dialect, Profile

VERSION = 1
MAX_TEXT = 255
"""Octets in an INFO String or a text interface identifier."""

_HEADER = struct.Struct("!BxHI")
_PAIR = struct.Struct("!HH")
_RANGE = struct.Struct("!II")
_DLCI = struct.Struct("!BBH")
_U32 = struct.Struct("!I")
_IID, _IID_TEXT, _IID_RANGE = 0x01, 0x03, 0x08
_DATA = 0x0E
_DATA_HEAD = struct.Struct("!4sI16sHH")
_INTEGER_IID = _PAIR.pack(_IID, 8)
_SA7 = 7

_TAGS = {
    "info": 0x04,
    "dlci": 0x05,
    "diagnostic": 0x07,
    "heartbeat_data": 0x09,
    "down_reason": 0x0A,
    "traffic_mode": 0x0B,
    "error_code": 0x0C,
    "status": 0x0D,
    "data": _DATA,
    "release_reason": 0x0F,
    "tei_status": 0x10,
    "asp_id": 0x11,
}

# Parameters after the message header, in sending order. A leading "!" marks a mandatory one.
# Traffic Mode Type is mandatory in ASP Active, but Yate can leave it out; RFC 3057 has it in ASP Inactive.
_LAYOUTS = {
    Type.ERROR: "!error_code diagnostic",
    Type.NOTIFY: "!status asp_id iids info",
    Type.TEI_STATUS_CONFIRM: "!tei_status",
    Type.TEI_STATUS_INDICATION: "!tei_status",
    Type.ASP_UP: "asp_id info",
    Type.ASP_UP_ACK: "info",
    Type.ASP_DOWN: "down_reason info",
    Type.ASP_DOWN_ACK: "down_reason info",
    Type.HEARTBEAT: "heartbeat_data",
    Type.HEARTBEAT_ACK: "heartbeat_data",
    Type.ASP_ACTIVE: "traffic_mode iids info",
    Type.ASP_ACTIVE_ACK: "traffic_mode iids info",
    Type.ASP_INACTIVE: "traffic_mode iids info",
    Type.ASP_INACTIVE_ACK: "traffic_mode iids info",
    Type.DATA_REQUEST: "!data",
    Type.DATA_INDICATION: "!data",
    Type.UNIT_DATA_REQUEST: "!data",
    Type.UNIT_DATA_INDICATION: "!data",
    Type.RELEASE_REQUEST: "!release_reason",
    Type.RELEASE_INDICATION: "!release_reason",
    Type.LINK_STATUS_INDICATION: "!link_status",
    Type.SA_BIT_SET_REQUEST: "!sa7",
    Type.SA_BIT_SET_CONFIRM: "!sa7",
    Type.SA_BIT_STATUS_REQUEST: "!sa7",
    Type.SA_BIT_STATUS_INDICATION: "!sa7",
    Type.ERROR_INDICATION: "!error_reason",
}
_PARAMETERS = {t: {p.lstrip("!"): p[0] == "!" for p in _LAYOUTS.get(t, "").split()} for t in Type}

_OCTETS = frozenset({"data", "diagnostic", "heartbeat_data", "down_reason"})
_VALUE_IGNORED = frozenset({Type.SA_BIT_SET_CONFIRM, Type.SA_BIT_STATUS_REQUEST})  # RFC 3807 4.5
_CLOSED_SETS: dict[str, type[enum.IntEnum]] = {
    "release_reason": ReleaseReason,
    "tei_status": TeiStatus,
    "link_status": LinkStatus,
    "error_reason": ErrorReason,
}
_OPEN_SETS: dict[str, dict[int, int]] = {
    "error_code": {c: c for c in ErrorCode}
    | {profiles.MISPRINTED_MANAGEMENT_BLOCKING: ErrorCode.REFUSED_MANAGEMENT_BLOCKING},
    "status": {s: s for s in Status},
    "traffic_mode": {m: m for m in TrafficMode},
    "asp_id": {},
}


class DecodeError(ProtocolError):
    """Octets that are no valid message."""


def _malformed(text: str) -> DecodeError:
    return DecodeError(ErrorCode.PROTOCOL_ERROR, text)


def _parameter(tag: int, value: bytes) -> bytes:
    return _PAIR.pack(tag, 4 + len(value)) + value + bytes(-len(value) % 4)


def _parameters(raw: bytes) -> Iterator[tuple[int, bytes]]:
    at = _HEADER.size
    while at < len(raw):
        if len(raw) - at < 4:
            raise _malformed("stray octets after the last parameter")
        tag, length = _PAIR.unpack_from(raw, at)
        if length < 4 or at + length > len(raw):
            raise _malformed(f"parameter {tag:#06x} has the impossible length {length}")
        yield tag, raw[at + 4 : at + length]
        at += length + -length % 4


def _u32(name: str, value: bytes) -> int:
    if len(value) != 4:
        raise _malformed(f"{name} has {len(value)} octets instead of 4")
    return int.from_bytes(value)


def is_error(raw: bytes) -> bool:
    """Whether these octets claim to be an Error, which is never answered (RFC 4233 3.3.3.1)."""
    return raw[2:4] == b"\0\0"


def heartbeat_ack(heartbeat: bytes) -> bytes:
    """The Ack holds every parameter unchanged, those we do not know too (RFC 4233 3.3.2.10)."""
    body = heartbeat[_HEADER.size : int.from_bytes(heartbeat[4:8])]
    body += bytes(-len(body) % 4)
    return _HEADER.pack(VERSION, Type.HEARTBEAT_ACK, _HEADER.size + len(body)) + body


def split_data(raw: bytes) -> tuple[bytes, bytes] | None:
    """The head and the Protocol Data of a message that is exactly: integer identifier, DLCI, data.

    Messages with the same head differ in nothing but their data, so one decoding serves them all.
    """
    if len(raw) < _DATA_HEAD.size:
        return None
    start, length, address, tag, size = _DATA_HEAD.unpack_from(raw)
    if tag != _DATA or size < 4 or not length == len(raw) == 24 + size + -size % 4:
        return None
    if not address.startswith(_INTEGER_IID) or address[10:12] != b"\0\x08":
        return None
    return start + address, raw[28 : 24 + size]


def join_data(head: bytes, data: bytes) -> bytes:
    """The reverse of `split_data`."""
    padding = -len(data) % 4
    start = _DATA_HEAD.pack(head[:4], 28 + len(data) + padding, head[4:], _DATA, 4 + len(data))
    return start + data + bytes(padding) if padding else start + data


class Codec:
    """Sends by its profile; accepts every form that cannot be mistaken for another."""

    def __init__(self, protocol: Protocol, profile: Profile | None = None) -> None:
        self.protocol = protocol
        self.profile = profile = profile or Profile()
        self.mismatch: str | None = None
        """The setting that would suit the peer, once something decoded was in the other profile."""
        self._v5 = protocol is Protocol.V5UA
        self._tags = _TAGS | (profiles.V5_TAGS[profile.dialect] if self._v5 else {})
        self._other_tags = profiles.V5_TAGS[profile.dialect.other] if self._v5 else {}
        self._tei_assigned = profiles.TEI_ASSIGNED[profile.tei_numbering]

        self._codes = {t: int(t) for t in Type if t not in TEI_MESSAGES and (self._v5 or t not in V5_ONLY)}
        self._codes |= profiles.TEI_TYPES[profile.tei_numbering]
        self._codes[Type.TEI_QUERY_REQUEST] = profiles.TEI_QUERY[profile.dialect]
        self._types = {2: Type.TEI_STATUS_REQUEST, 5: Type.TEI_QUERY_REQUEST, 8: Type.TEI_QUERY_REQUEST}
        for kind in QPTM | V5_ONLY if self._v5 else ():
            self._codes[kind] = profile.v5ptm_class << 8 | kind & 0xFF
            self._types |= {cls << 8 | kind & 0xFF: kind for cls in profiles.V5PTM_CLASS.values()}
        self._types |= {code: kind for kind, code in self._codes.items()}

    def encode(self, message: Message) -> bytes:
        """Raises `ValueError` for a message that this protocol cannot carry."""
        kind = message.type
        if kind not in self._codes:
            raise ValueError(f"{self.protocol.name} has no {kind.name}")
        try:
            body = self._encode_header(message) if kind in ADDRESSED else b""
            for name, mandatory in _PARAMETERS[kind].items():
                value: Any = 0 if kind in _VALUE_IGNORED else getattr(message, name)
                if name == "iids":
                    body += self._encode_iids(value)
                elif value is not None:
                    body += _parameter(self._tags[name], self._encode_value(name, value))
                elif mandatory:
                    raise ValueError(f"{kind.name} needs {name}")
        except struct.error as error:
            raise ValueError(f"a value in {kind.name} is out of range: {error}") from None
        return _HEADER.pack(VERSION, self._codes[kind], _HEADER.size + len(body)) + body

    def _encode_header(self, message: Message) -> bytes:
        if message.type in V5_ONLY:  # RFC 3807 4.4 to 4.6
            message = message._replace(sapi=0, tei=0, efa=0)
        if message.iid is None:
            raise ValueError(f"{message.type.name} needs iid")
        dlci = _DLCI.pack(message.sapi << 2, message.tei << 1 | 1, message.efa if self._v5 else 0)
        return self._encode_iids((message.iid,)) + _parameter(self._tags["dlci"], dlci)

    @staticmethod
    def _encode_iids(iids: tuple[InterfaceId | range, ...]) -> bytes:
        integers = b"".join([_U32.pack(i) for i in iids if isinstance(i, int)])
        ranges = b"".join([_RANGE.pack(i.start, i.stop - 1) for i in iids if isinstance(i, range)])
        texts = b"".join([_parameter(_IID_TEXT, i.encode("latin-1")) for i in iids if isinstance(i, str)])
        if texts and (integers or ranges):
            raise ValueError("text and integer interface identifiers cannot share a message")
        return texts or (integers and _parameter(_IID, integers)) + (
            ranges and _parameter(_IID_RANGE, ranges)
        )

    def _encode_value(self, name: str, value: Any) -> bytes:
        if name in _OCTETS:
            return bytes(value)
        if name == "info":
            return str(value).encode()[:MAX_TEXT].decode(errors="ignore").encode()
        if name == "sa7":
            return _PAIR.pack(_SA7, value)
        return _U32.pack(value + self._tei_assigned if name == "tei_status" else value)

    def decode(self, raw: bytes) -> Message:
        """Raises `DecodeError`, and nothing else."""
        if len(raw) < _HEADER.size:
            raise _malformed(f"{len(raw)} octets are too few for the common header")
        version, code, length = _HEADER.unpack_from(raw)
        if version != VERSION:
            raise DecodeError(ErrorCode.INVALID_VERSION, f"version {version}; only {VERSION} exists")
        if not length <= len(raw) <= length + -length % 4:  # 3.1.4: the last padding may go uncounted
            raise _malformed(f"the header says {length} octets, but {len(raw)} came")
        kind = self._types.get(code)
        if kind is None:
            raise self._unsupported(code)

        parameters = list(_parameters(raw[:length]))
        found = dict(reversed(parameters))  # of a repeated parameter, the first counts
        self._check_dialect(kind, code, found)
        fields = self._decode_header(kind, found) if kind in ADDRESSED else {}
        for name, mandatory in _PARAMETERS[kind].items():
            if name == "iids":
                fields[name] = self._decode_iids(parameters)
            elif (value := self._find(name, found)) is not None:
                fields[name] = self._decode_value(kind, name, value)
            elif mandatory:
                raise _malformed(f"{kind.name} lacks its {name} parameter")
        return Message(kind, **fields)

    def _unsupported(self, code: int) -> DecodeError:
        cls, number = divmod(code, 256)
        if any(known >> 8 == cls for known in self._types):
            return DecodeError(ErrorCode.UNSUPPORTED_MESSAGE_TYPE, f"class {cls} has no type {number}")
        return DecodeError(ErrorCode.UNSUPPORTED_MESSAGE_CLASS, f"{self.protocol.name} has no class {cls}")

    def _find(self, name: str, found: dict[int, bytes]) -> bytes | None:
        value = found.get(self._tags[name])
        return found.get(self._other_tags.get(name, -1)) if value is None else value

    def _check_dialect(self, kind: Type, code: int, found: dict[int, bytes]) -> None:
        profile = self.profile
        if self._v5 and kind in ADDRESSED and self._other_tags["dlci"] in found:
            other = profile.dialect.other
            self.mismatch = f'profile = "{other}"'
            if code >> 8 not in (0, profiles.V5PTM_CLASS[other]):
                self.mismatch += f" and v5ptm_class = {code >> 8}"
        elif code >> 8 != self._codes[kind] >> 8:
            self.mismatch = f"v5ptm_class = {code >> 8}"
        elif code == profiles.TEI_QUERY[Dialect.RFC] != self._codes[kind]:
            self.mismatch = f'profile = "{Dialect.RFC}"'  # type 5 says nothing: RFC 4233 itself has it
        elif kind in TEI_MESSAGES and kind is not Type.TEI_QUERY_REQUEST:
            status = found.get(_TAGS["tei_status"])
            expected = (_U32.pack(self._tei_assigned), _U32.pack(self._tei_assigned + 1))
            fits = status is None if kind is Type.TEI_STATUS_REQUEST else status in expected
            if code != self._codes[kind] or not fits:
                other = profile.tei_numbering.other
                setting = (
                    "profile" if profile.dialect is profile.tei_numbering is Dialect.RFC else "tei_numbering"
                )
                self.mismatch = f'{setting} = "{other}"'

    def _decode_header(self, kind: Type, found: dict[int, bytes]) -> dict[str, Any]:
        iid: InterfaceId
        if _IID in found:
            iid = _u32("the interface identifier", found[_IID])
        elif _IID_TEXT in found:
            iid = self._decode_text_iid(found[_IID_TEXT])
        else:
            raise _malformed(f"{kind.name} lacks its interface identifier")
        dlci = self._find("dlci", found)
        if dlci is None or len(dlci) != 4:
            raise _malformed(f"{kind.name} lacks a DLCI of 4 octets")
        if kind in V5_ONLY:
            return {"iid": iid}  # their DLCI and EFA are to be ignored
        sapi, tei, efa = _DLCI.unpack(dlci)
        if kind is Type.TEI_QUERY_REQUEST:
            sapi = tei = 0  # ignored too, but the EFA still names the port
        return {"iid": iid, "sapi": sapi >> 2, "tei": tei >> 1, "efa": efa if self._v5 else 0}

    @staticmethod
    def _decode_text_iid(value: bytes) -> str:
        if len(value) > MAX_TEXT:
            raise _malformed(f"a text interface identifier is longer than {MAX_TEXT} octets")
        return value.rstrip(b"\0").decode("latin-1")  # some peers count a C string's terminator

    def _decode_iids(self, parameters: list[tuple[int, bytes]]) -> tuple[InterfaceId | range, ...]:
        iids: list[InterfaceId | range] = []
        for tag, value in parameters:
            if tag == _IID_TEXT:
                iids.append(self._decode_text_iid(value))
            elif tag in (_IID, _IID_RANGE):
                if not value or len(value) % (4 if tag == _IID else 8):
                    raise _malformed(f"a list of interface identifiers has {len(value)} octets")
                if tag == _IID:
                    iids += [iid for (iid,) in _U32.iter_unpack(value)]
                else:
                    iids += [range(start, stop + 1) for start, stop in _RANGE.iter_unpack(value)]
        if any(isinstance(iid, range) and not iid for iid in iids):
            raise _malformed("a range of interface identifiers stops before it starts")
        if len({isinstance(iid, str) for iid in iids}) > 1:
            raise _malformed("text and integer interface identifiers share a message")
        return tuple(iids)

    def _decode_value(self, kind: Type, name: str, value: bytes) -> object:
        if name in _OCTETS:
            return value
        if name == "info":
            return value[:MAX_TEXT].decode(errors="replace")
        number = _u32(name, value)
        if name in _OPEN_SETS:
            return _OPEN_SETS[name].get(number, number)
        if name == "sa7":
            bit, level = divmod(number, 0x10000)
            if bit != _SA7:
                raise _malformed(f"bit id {bit}; only Sa7 exists")
            if kind in _VALUE_IGNORED:
                return None
            if level > 1:
                raise _malformed(f"Sa7 cannot be {level}")
            return level
        try:
            return _CLOSED_SETS[name](number - self._tei_assigned if name == "tei_status" else number)
        except ValueError:
            raise _malformed(f"{name} cannot be {number}") from None
