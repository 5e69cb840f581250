"""Events decoded through layer 3, for people to read, and a filter for them."""

import enum
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from ag import datalink, isdn, sigtran, v5
from ag.datalink.frames import MANAGEMENT_SAPI, Efa, Frame, FrameType, unwrap
from ag.datalink.tei import TeiMessage
from ag.events import FrameSeen, MessageSeen, Seen
from ag.observe.logs import printable
from ag.observe.summary import describe_frame, describe_message
from ag.sigtran.codec import Codec
from ag.sigtran.messages import FROM_ASP, FROM_SG, QPTM, TEI_MESSAGES, ProtocolError
from ag.sigtran.profiles import Dialect, Profile
from ag.v5.addresses import COMMON, BccReference, IsdnPort, Port, PstnPort
from ag.v5.elements import UserPortId

__all__ = ["Entry", "Filter", "Party", "Protocol", "decode"]


class Party(enum.StrEnum):
    PBX = "PBX"
    AN = "AN"
    GATEWAY = "gateway"
    MGC = "MGC"


class Protocol(enum.StrEnum):
    PSTN = "pstn"
    CONTROL = "control"
    BCC = "bcc"
    PROTECTION = "protection"
    LINK_CONTROL = "link-control"
    Q931 = "q931"
    TEI = "tei"
    LAPD = "lapd"
    LAPV5 = "lapv5"
    IUA = "iua"
    V5UA = "v5ua"


_V5_LINKS: dict[int | None, Protocol] = {efa: Protocol[efa.name] for efa in Efa}


class Entry(NamedTuple):
    """A frame or a message. Its `place`, `text` and `layer3` hold no control characters."""

    time: float
    sender: Party
    receiver: Party
    protocol: Protocol
    """The highest that it belongs to."""
    carrier: Protocol
    """LAPD, LAPV5, IUA or V5UA."""
    place: str
    """Such as "pbx/ts16", or the MGC's address."""
    text: str
    """What the carrier says, such as "PSTN I s=0 r=0"."""
    layer3: str | None = None
    routine: bool = False
    """An RR or a heartbeat."""
    line: str | None = None
    """Of a frame."""
    link_id: int | None = None
    """Of a V5UA message."""
    timeslot: int | None = None
    port: Port | None = None
    reference: BccReference | None = None

    @property
    def headline(self) -> str:
        return self.layer3 or self.text


def decode(event: Seen, *, at_gateway: bool = True, dialect: Dialect = Dialect.RFC) -> Entry:
    """Never raises. Both dialects are read; `dialect` settles the TEI status that is valid in both.

    Only a LAPD frame does not tell who saw it: `at_gateway` is false if the PBX did.
    """
    return _frame(event, at_gateway) if isinstance(event, FrameSeen) else _message(event, dialect)


def _frame(event: FrameSeen, at_gateway: bool) -> Entry:
    if event.enveloped:
        far, carrier, from_gateway = Party.AN, Protocol.LAPV5, event.from_network
    else:
        far, carrier, from_gateway = Party.PBX, Protocol.LAPD, event.outbound == at_gateway
    sender, receiver = (Party.GATEWAY, far) if from_gateway else (far, Party.GATEWAY)
    place, text = f"{printable(event.line)}/ts{event.timeslot}", describe_frame(event)
    entry = Entry(
        event.time, sender, receiver, carrier, carrier, place, text, line=event.line, timeslot=event.timeslot
    )
    efa = None
    try:
        efa, inner = unwrap(event.frame) if event.enveloped else (None, event.frame)
        frame = Frame.from_bytes(inner)
    except datalink.DecodeError:
        return _above(entry, efa, 0, None)
    if frame.type is FrameType.RR:
        entry = entry._replace(routine=True)
    return _above(entry, efa, frame.sapi, frame.info if frame.type in (FrameType.I, FrameType.UI) else None)


@cache
def _codec(protocol: sigtran.Protocol, dialect: Dialect) -> Codec:
    return Codec(protocol, Profile.named(dialect))


def _read(event: MessageSeen, protocol: sigtran.Protocol, dialect: Dialect) -> sigtran.Message:
    """The other dialect is tried if this one finds no message, or a TEI message going the wrong way."""
    try:
        message = _codec(protocol, dialect).decode(event.message)
        if message.type not in TEI_MESSAGES or message.type in (FROM_SG if event.from_gateway else FROM_ASP):
            return message
    except ProtocolError:
        pass
    return _codec(protocol, dialect.other).decode(event.message)


def _message(event: MessageSeen, dialect: Dialect) -> Entry:
    is_v5 = event.ppid == sigtran.Protocol.V5UA
    protocol = sigtran.Protocol.V5UA if is_v5 else sigtran.Protocol.IUA
    sender, receiver = (Party.GATEWAY, Party.MGC) if event.from_gateway else (Party.MGC, Party.GATEWAY)
    host, port = event.peer if event.outbound == event.from_gateway else event.local
    carrier, place = (
        Protocol[protocol.name],
        printable(f"[{host}]:{port}" if ":" in host else f"{host}:{port}"),
    )
    entry = Entry(event.time, sender, receiver, carrier, carrier, place, "")
    try:
        message = _read(event, protocol, dialect)
    except ProtocolError as error:
        return entry._replace(text=printable(f"bad message: {error}"))
    entry = entry._replace(
        text=describe_message(message, protocol),
        routine=message.type in (sigtran.Type.HEARTBEAT, sigtran.Type.HEARTBEAT_ACK),
    )
    if is_v5 and isinstance(message.iid, int):
        entry = entry._replace(link_id=message.iid >> 5, timeslot=message.iid & 31 or None)
    if message.type in TEI_MESSAGES:
        entry = entry._replace(protocol=Protocol.TEI)
    elif message.type not in QPTM:
        return entry
    return _above(entry, message.efa if is_v5 else None, message.sapi, message.data)


def _above(entry: Entry, efa: int | None, sapi: int, data: bytes | None) -> Entry:
    """Add what the data link's address and its information tell."""
    if protocol := _V5_LINKS.get(efa):
        entry = entry._replace(protocol=protocol)
        return entry if data is None else _v5(entry, data)
    if efa is not None:
        if efa > Efa.LINK_CONTROL:
            return entry
        entry = entry._replace(port=IsdnPort(efa))
    if data is None:
        return entry
    if sapi == 0:
        return entry._replace(protocol=Protocol.Q931, layer3=printable(isdn.describe(data)))
    if sapi == MANAGEMENT_SAPI:
        return entry._replace(protocol=Protocol.TEI, layer3=_tei(data))
    return entry._replace(text=f"{entry.text}, {len(data)} octets")


def _v5(entry: Entry, data: bytes) -> Entry:
    try:
        message = v5.Message.from_bytes(data)
        address, named = message.address, message.get(UserPortId)
        about = named.value if named else address
    except v5.DecodeError as error:
        return entry._replace(layer3=v5.describe(data), port=_port(error.address))
    reference = address if isinstance(address, BccReference) else None
    return entry._replace(layer3=v5.describe(data), port=_port(about), reference=reference)


def _port(address: object) -> Port | None:
    return address if isinstance(address, PstnPort | IsdnPort) and address != COMMON else None


def _tei(data: bytes) -> str:
    try:
        message = TeiMessage.from_bytes(data)
    except datalink.DecodeError as error:
        return str(error)
    name, teis = message.type.name.replace("_", " "), ",".join(map(str, message.ai[:8]))
    return f"IDENTITY {name} Ri {message.ri} Ai {teis}" + "..." * (len(message.ai) > 8)


class Filter:
    """Call it with each entry in order. An entry must match one value of each kind that is given.

    A BCC answer names no port, so it follows the last request with its reference number.
    """

    def __init__(
        self,
        *,
        lines: Iterable[str] = (),
        ports: Iterable[Port] = (),
        protocols: Iterable[Protocol] = (),
        routine: bool = False,
    ) -> None:
        self._lines, self._ports, self._protocols = set(lines), set(ports), set(protocols)
        self._routine = routine
        self._references: set[object] = set()  # at most 16,384 for each C-channel and MGC

    def __call__(self, entry: Entry) -> bool:
        return (
            (not self._ports or self._about_port(entry))
            and (self._routine or not entry.routine)
            and (not self._lines or entry.line in self._lines)
            and (not self._protocols or not self._protocols.isdisjoint((entry.protocol, entry.carrier)))
        )

    def _about_port(self, entry: Entry) -> bool:
        if entry.reference is None:
            return entry.port in self._ports
        key = entry.place, entry.link_id, entry.timeslot, entry.reference
        if entry.port in self._ports:
            self._references.add(key)
        elif entry.port is not None:
            self._references.discard(key)
        return key in self._references
