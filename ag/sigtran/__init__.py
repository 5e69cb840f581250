"""IUA and V5UA: messages, wire profiles, and the machines of both roles. No I/O, no clock."""

from ag.sigtran.codec import Codec, DecodeError
from ag.sigtran.messages import (
    ErrorCode,
    ErrorReason,
    LinkStatus,
    Message,
    Protocol,
    ReleaseReason,
    Status,
    TeiStatus,
    TrafficMode,
    Type,
    v5_iid,
)
from ag.sigtran.profiles import Profile
from ag.sigtran.server import AspState, AsState

__all__ = [
    "AsState",
    "AspState",
    "Codec",
    "DecodeError",
    "ErrorCode",
    "ErrorReason",
    "LinkStatus",
    "Message",
    "Profile",
    "Protocol",
    "ReleaseReason",
    "Status",
    "TeiStatus",
    "TrafficMode",
    "Type",
    "v5_iid",
]
