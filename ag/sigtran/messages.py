"""IUA (RFC 4233, RFC 5133) and V5UA (RFC 3807) messages, apart from how a profile codes them."""

import enum
from typing import NamedTuple

InterfaceId = int | str


class Protocol(enum.IntEnum):
    """The value is the SCTP payload protocol identifier."""

    IUA = 1
    V5UA = 6


class Type(enum.IntEnum):
    """The value is the RFC's class and type. V5UA sends the QPTM messages in its own class."""

    ERROR = 0x0000
    NOTIFY = 0x0001
    TEI_STATUS_REQUEST = 0x0002
    TEI_STATUS_CONFIRM = 0x0003
    TEI_STATUS_INDICATION = 0x0004
    TEI_QUERY_REQUEST = 0x0008
    ASP_UP = 0x0301
    ASP_DOWN = 0x0302
    HEARTBEAT = 0x0303
    ASP_UP_ACK = 0x0304
    ASP_DOWN_ACK = 0x0305
    HEARTBEAT_ACK = 0x0306
    ASP_ACTIVE = 0x0401
    ASP_INACTIVE = 0x0402
    ASP_ACTIVE_ACK = 0x0403
    ASP_INACTIVE_ACK = 0x0404
    DATA_REQUEST = 0x0501
    DATA_INDICATION = 0x0502
    UNIT_DATA_REQUEST = 0x0503
    UNIT_DATA_INDICATION = 0x0504
    ESTABLISH_REQUEST = 0x0505
    ESTABLISH_CONFIRM = 0x0506
    ESTABLISH_INDICATION = 0x0507
    RELEASE_REQUEST = 0x0508
    RELEASE_CONFIRM = 0x0509
    RELEASE_INDICATION = 0x050A
    LINK_STATUS_START_REPORTING = 0x0E0B
    LINK_STATUS_STOP_REPORTING = 0x0E0C
    LINK_STATUS_INDICATION = 0x0E0D
    SA_BIT_SET_REQUEST = 0x0E0E
    SA_BIT_SET_CONFIRM = 0x0E0F
    SA_BIT_STATUS_REQUEST = 0x0E10
    SA_BIT_STATUS_INDICATION = 0x0E11
    ERROR_INDICATION = 0x0E12


QPTM = frozenset(t for t in Type if t >> 8 == 5)
V5_ONLY = frozenset(t for t in Type if t >> 8 == 14)
MPH = V5_ONLY - {Type.ERROR_INDICATION}
"""Messages about a link rather than a C-channel."""
TEI_MESSAGES = frozenset(t for t in Type if t.name.startswith("TEI_"))
ADDRESSED = QPTM | V5_ONLY | TEI_MESSAGES
"""Messages that start with an interface identifier and a DLCI."""

_EITHER_WAY = frozenset({Type.ERROR, Type.HEARTBEAT, Type.HEARTBEAT_ACK})
FROM_ASP = (
    _EITHER_WAY
    | {Type.ASP_UP, Type.ASP_DOWN, Type.ASP_ACTIVE, Type.ASP_INACTIVE}
    | {t for t in Type if t.name.endswith(("_REQUEST", "_REPORTING"))}
)
FROM_SG = _EITHER_WAY | (frozenset(Type) - FROM_ASP)


class ErrorCode(enum.IntEnum):
    INVALID_VERSION = 0x01
    INVALID_INTERFACE_IDENTIFIER = 0x02
    UNSUPPORTED_MESSAGE_CLASS = 0x03
    UNSUPPORTED_MESSAGE_TYPE = 0x04
    UNSUPPORTED_TRAFFIC_HANDLING_MODE = 0x05
    UNEXPECTED_MESSAGE = 0x06
    PROTOCOL_ERROR = 0x07
    UNSUPPORTED_INTERFACE_IDENTIFIER_TYPE = 0x08
    INVALID_STREAM_IDENTIFIER = 0x09
    UNASSIGNED_TEI = 0x0A
    UNRECOGNIZED_SAPI = 0x0B
    INVALID_TEI_SAPI_COMBINATION = 0x0C
    REFUSED_MANAGEMENT_BLOCKING = 0x0D
    ASP_IDENTIFIER_REQUIRED = 0x0E
    INVALID_ASP_IDENTIFIER = 0x0F


class Status(enum.IntEnum):
    """Status type and status identification, as one number."""

    AS_DOWN = 0x0001_0001  # RFC 3057 only; never sent
    AS_INACTIVE = 0x0001_0002
    AS_ACTIVE = 0x0001_0003
    AS_PENDING = 0x0001_0004
    INSUFFICIENT_ASP_RESOURCES = 0x0002_0001
    ALTERNATE_ASP_ACTIVE = 0x0002_0002
    ASP_FAILURE = 0x0002_0003


class TrafficMode(enum.IntEnum):
    OVERRIDE = 1
    LOADSHARE = 2


class ReleaseReason(enum.IntEnum):
    MGMT = 0
    PHYS = 1
    DM = 2
    OTHER = 3


class TeiStatus(enum.IntEnum):
    ASSIGNED = 0
    UNASSIGNED = 1


class LinkStatus(enum.IntEnum):
    OPERATIONAL = 0
    NON_OPERATIONAL = 1


class ErrorReason(enum.IntEnum):
    OVERLOAD = 1


class Message(NamedTuple):
    """Any message; a parameter that it lacks is None. Give all but `type` by keyword."""

    type: Type
    iid: InterfaceId | None = None
    sapi: int = 0
    tei: int = 0
    efa: int = 0  # V5UA
    data: bytes | None = None  # Protocol Data
    release_reason: ReleaseReason | None = None
    tei_status: TeiStatus | None = None
    link_status: LinkStatus | None = None
    sa7: int | None = None
    error_reason: ErrorReason | None = None
    error_code: int | None = None  # an ErrorCode, where we know it
    diagnostic: bytes | None = None
    status: int | None = None  # a Status, where we know it
    asp_id: int | None = None
    traffic_mode: int | None = None  # a TrafficMode, where we know it
    iids: tuple[InterfaceId | range, ...] = ()
    info: str | None = None
    heartbeat_data: bytes | None = None
    down_reason: bytes | None = None  # RFC 3057's Reason in ASP Down; kept as it came, to be echoed


def v5_iid(link_id: int, timeslot: int = 0) -> int:
    """RFC 3807 4.2. Timeslot 0 names the link itself."""
    return link_id << 5 | timeslot


class ProtocolError(Exception):
    """The peer's fault. `code` is what the Error message answers."""

    def __init__(self, code: ErrorCode, text: str) -> None:
        super().__init__(text)
        self.code = code
