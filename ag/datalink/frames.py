"""LAPD and LAPV5 frames (Q.921 clause 3, G.964 clauses 9 and 10), without flags or FCS."""

import enum
from typing import NamedTuple

MANAGEMENT_SAPI = 63
BROADCAST_TEI = 127
MAX_ENVELOPE_INFORMATION = 533


class Side(enum.StrEnum):
    NETWORK = "network"  # in V5, the LE
    USER = "user"  # in V5, the AN


class Efa(enum.IntEnum):
    """The envelope addresses of the V5 data links. Those below are ISDN ports, those above reserved."""

    PSTN = 8176
    CONTROL = 8177
    BCC = 8178
    PROTECTION = 8179
    LINK_CONTROL = 8180


class Address(NamedTuple):
    sapi: int
    tei: int
    efa: int | None = None

    def __str__(self) -> str:
        if self.efa is not None and Efa.PSTN <= self.efa <= Efa.LINK_CONTROL and self == v5_address(self.efa):
            return f"V5 {Efa(self.efa).name}"
        return ("" if self.efa is None else f"EFA {self.efa} ") + f"SAPI {self.sapi} TEI {self.tei}"


def v5_address(efa: int) -> Address:
    """The address of a V5 data link: its V5DLaddr, read as SAPI and TEI."""
    return Address(efa >> 7, efa & 127, int(efa))


class MdlError(enum.Enum):
    """Q.921 table II.1."""

    A = "unsolicited supervisory response with F=1"
    B = "unsolicited DM with F=1"
    C = "unsolicited UA with F=1"
    D = "unsolicited UA with F=0"
    E = "DM with F=0 on an established link"
    F = "the peer re-established the link"
    G = "SABME unanswered"
    H = "DISC unanswered"
    I = "status enquiry unanswered"  # noqa: E741
    J = "N(R) error"
    K = "FRMR received"
    L = "undefined frame"
    M = "information field not permitted"
    N = "frame of wrong size"
    O = "information field longer than N201"  # noqa: E741


class DecodeError(ValueError):
    """Not a frame. The text is one of a few fixed causes, fit to count by.

    `code` is set for a frame rejection condition (5.8.5), and None for an invalid frame (2.9).
    """

    def __init__(self, cause: str, code: MdlError | None = None) -> None:
        super().__init__(cause)
        self.code = code


class FrameType(enum.IntEnum):
    """The first control octet, without N(S) or P/F."""

    I = 0x00  # noqa: E741
    RR = 0x01
    RNR = 0x05
    REJ = 0x09
    SABME = 0x6F
    DM = 0x0F
    UI = 0x03
    DISC = 0x43
    UA = 0x63
    FRMR = 0x87
    XID = 0xAF


_TYPES = {kind.value: kind for kind in FrameType}


def _pack_address(high: int, bit: int, low: int) -> bytes:
    if not (0 <= high < 64 and 0 <= low < 128):
        raise ValueError("address out of range: SAPI is 0 to 63, TEI 0 to 127 and EFA 0 to 8191")
    return bytes((high << 2 | bit << 1, low << 1 | 1))


def unpack_address(data: bytes) -> tuple[int, int, bool]:
    """SAPI, TEI and C/R of a frame."""
    if len(data) < 3:
        raise DecodeError("too short")
    if data[0] & 1 or not data[1] & 1:
        raise DecodeError("wrong address extension bits")
    return data[0] >> 2, data[1] >> 1, bool(data[0] & 2)


def pack_header(address: Address, cr: bool) -> bytes:
    """All that precedes the control field."""
    header = _pack_address(address.sapi, cr, address.tei)
    return header if address.efa is None else wrap(address.efa, header)


def wrap(efa: int, frame: bytes) -> bytes:
    """Put a frame in a LAPV5-EF envelope."""
    return _pack_address(efa >> 7, 0, efa & 127) + frame


def unwrap(envelope: bytes) -> tuple[int, bytes]:
    """The EFA and the frame inside an envelope."""
    if len(envelope) < 5:
        raise DecodeError("too short")
    if len(envelope) > 2 + MAX_ENVELOPE_INFORMATION:
        raise DecodeError("too long")
    high, low, _ = unpack_address(envelope)
    return high << 7 | low, envelope[2:]


class Frame(NamedTuple):
    sapi: int
    tei: int
    cr: bool
    type: FrameType
    pf: bool = False
    ns: int = 0
    nr: int = 0
    info: bytes = b""

    def is_command(self, sender: Side) -> bool:
        """3.3.2: the network sets C/R in commands, the user in responses."""
        return self.cr == (sender is Side.NETWORK)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Frame":
        sapi, tei, cr = unpack_address(data)
        control = data[2]
        if control & 3 == 3:
            kind = _TYPES.get(control & ~0x10)
            pf, ns, nr, info = bool(control & 0x10), 0, 0, data[3:]
        elif len(data) < 4:
            raise DecodeError("too short")
        else:
            kind, ns = (_TYPES.get(control), 0) if control & 1 else (FrameType.I, control >> 1)
            pf, nr, info = bool(data[3] & 1), data[3] >> 1, data[4:]
        if kind is None:
            raise DecodeError(MdlError.L.value, MdlError.L)
        if kind is FrameType.FRMR:
            if len(info) != 5:
                raise DecodeError(MdlError.N.value, MdlError.N)
        elif info and kind not in (FrameType.I, FrameType.UI, FrameType.XID):
            code = MdlError.M if control & 3 == 3 else MdlError.N
            raise DecodeError(code.value, code)
        return cls(sapi, tei, cr, kind, pf, ns, nr, info)

    def __bytes__(self) -> bytes:
        if self.type & 3 == 3:
            control = bytes((self.type | self.pf << 4,))
        else:
            control = bytes((self.type or self.ns << 1, self.nr << 1 | self.pf))
        return _pack_address(self.sapi, self.cr, self.tei) + control + self.info
