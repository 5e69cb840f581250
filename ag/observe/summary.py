"""One short line for a frame or a message. Layer 3 is not looked into."""

import enum

from ag.datalink.frames import DecodeError, Efa, Frame, FrameType, Side, unwrap
from ag.events import FrameSeen
from ag.sigtran.messages import (
    MPH,
    QPTM,
    TEI_MESSAGES,
    ErrorCode,
    InterfaceId,
    Message,
    Protocol,
    Status,
    TrafficMode,
    Type,
)

__all__ = ["describe_frame", "describe_message"]

MAX_TEXT = 40
MAX_IIDS = 6

_V5_LINKS: dict[int, str] = {
    Efa.PSTN: "PSTN",
    Efa.CONTROL: "Control",
    Efa.BCC: "BCC",
    Efa.PROTECTION: "Protection",
    Efa.LINK_CONTROL: "Link Control",
}
_TYPES = {
    kind: kind.name.replace("_", " ")
    .title()
    .replace("Asp", "ASP")
    .replace("Tei", "TEI")
    .replace("Sa Bit", "Sa-Bit")
    for kind in Type
}
_STATUSES: dict[int, str] = {
    Status.AS_DOWN: "AS-DOWN",
    Status.AS_INACTIVE: "AS-INACTIVE",
    Status.AS_ACTIVE: "AS-ACTIVE",
    Status.AS_PENDING: "AS-PENDING",
    Status.INSUFFICIENT_ASP_RESOURCES: "insufficient ASP resources",
    Status.ALTERNATE_ASP_ACTIVE: "alternate ASP active",
    Status.ASP_FAILURE: "ASP failure",
}
_MODES: dict[int, str] = {TrafficMode.OVERRIDE: "over-ride", TrafficMode.LOADSHARE: "load-share"}
_ERRORS: dict[int, str] = {
    code: " ".join(word if word in ("ASP", "TEI", "SAPI") else word.lower() for word in code.name.split("_"))
    for code in ErrorCode
}


def describe_frame(event: FrameSeen) -> str:
    """Such as "Control SABME P" or "port 200 TEI 64 I s=0 r=0". Never raises."""
    try:
        efa, inner = unwrap(event.frame) if event.enveloped else (None, event.frame)
        frame = Frame.from_bytes(inner)
    except DecodeError as error:
        return f"bad frame: {error}"
    words = _data_link(efa, frame.sapi, frame.tei)
    if efa in _V5_LINKS and (address := frame.sapi << 7 | frame.tei) != efa:
        words.append(f"V5DLaddr {address}")
    words.append(frame.type.name)
    if frame.type is FrameType.I:
        words.append(f"s={frame.ns}")
    if frame.type in (FrameType.I, FrameType.RR, FrameType.RNR, FrameType.REJ):
        words.append(f"r={frame.nr}")
    if frame.pf:
        words.append("P" if frame.is_command(Side.NETWORK if event.from_network else Side.USER) else "F")
    return " ".join(words)


def describe_message(message: Message, protocol: Protocol) -> str:
    """Such as "Notify AS-PENDING" or "Data Indication link 2 ts 16 PSTN". Printable ASCII only."""
    kind, v5 = message.type, protocol is Protocol.V5UA
    words = [_TYPES[kind]]
    if isinstance(message.iid, int) and v5:
        link, timeslot = divmod(message.iid, 32)
        words.append(f"link {link}" if kind in MPH else f"link {link} ts {timeslot}")
    elif message.iid is not None:
        words.append(f"interface {_iid(message.iid)}")
    if kind in QPTM or (kind in TEI_MESSAGES and kind is not Type.TEI_QUERY_REQUEST):
        words += _data_link(message.efa if v5 else None, message.sapi, message.tei)

    if (code := message.error_code) is not None:
        words.append(f"{code:#04x} {_ERRORS.get(code, 'unknown')}")
    if (status := message.status) is not None:
        words.append(_STATUSES.get(status, f"status {status >> 16},{status & 0xFFFF}"))
    if (mode := message.traffic_mode) is not None:
        words.append(_MODES.get(mode, f"mode {mode}"))
    if message.release_reason is not None:
        words.append(f"reason {_name(message.release_reason)}")
    words += [
        _name(v) for v in (message.tei_status, message.link_status, message.error_reason) if v is not None
    ]
    if message.sa7 is not None:
        words.append(f"Sa7={message.sa7}")
    if message.asp_id is not None:
        words.append(f"id {message.asp_id}")
    if iids := message.iids:
        more = f" and {len(iids) - MAX_IIDS} more" if len(iids) > MAX_IIDS else ""
        words.append("for " + ",".join(map(_iid, iids[:MAX_IIDS])) + more)
    if message.info:
        words.append(_quoted(message.info))
    return " ".join(words)


def _data_link(efa: int | None, sapi: int, tei: int) -> list[str]:
    if efa is not None and efa >= Efa.PSTN:
        return [_V5_LINKS.get(efa, f"EFA {efa}")]
    port = [] if efa is None else [f"port {efa}"]
    return port + ([f"SAPI {sapi}"] if sapi else []) + [f"TEI {tei}"]


def _name(value: enum.Enum) -> str:
    return value.name.lower().replace("_", "-")


def _iid(iid: InterfaceId | range) -> str:
    if isinstance(iid, range):
        return f"{iid.start}-{iid.stop - 1}"
    return _quoted(iid) if isinstance(iid, str) else str(iid)


def _quoted(text: str) -> str:
    return ascii(text[:MAX_TEXT]) + ("..." if len(text) > MAX_TEXT else "")
