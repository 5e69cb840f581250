"""The lines that this box has. No channel is opened."""

from dataclasses import dataclass, field
from pathlib import Path

from e1line import Capability, LineError
from e1line.dahdi import spans as dahdi
from e1line.e1d import E1dLine, E1dLineInfo, list_lines

Keys = dict[str, str | int]


@dataclass(frozen=True, slots=True)
class Found:
    """One line. The fields are those of `e1ag lines --json`."""

    driver: str
    label: str
    description: str
    select: Keys
    """The keys of a [[line]] table that name it, and go on doing so after a reboot if they can."""
    usable: bool
    state: str
    capabilities: list[str]
    in_use: list[int]
    alarm: str | None = None
    signalling: dict[int, str] = field(default_factory=dict)
    crc4: bool | None = None
    clock_source: bool | None = None
    span: int | None = None
    first_channel: int | None = None


@dataclass(frozen=True, slots=True)
class Survey:
    lines: list[Found]
    notes: list[str]
    """For each driver that has no line: why, and what to do."""


def _select(span: dahdi.Span, spans: list[dahdi.Span]) -> Keys:
    for key in ("hardware_id", "location"):
        value = getattr(span, key)
        alike = [s for s in spans if (getattr(s, key), s.local_number) == (value, span.local_number)]
        if value and len(value) <= 64 and value.isprintable() and len(alike) == 1:
            return {key: value, "local_span": span.local_number}
    return {"span": span.number}


def hdlc_timeslots(span: dahdi.Span) -> dict[int, str]:
    return {ts: kind for ts, kind in span.signalling().items() if kind in dahdi.HDLC_SIGNALLING}


def _from_span(span: dahdi.Span, spans: list[dahdi.Span]) -> Found:
    capabilities = [Capability.RAW.value, Capability.PACED.value]
    if span.crc4:
        capabilities.append(Capability.CRC4.value)
    if span.kernel_driver == "wct4xxp":
        capabilities.append("sa7-opt-in")
    state = "unconfigured" if not span.configured else "down" if span.alarm else "up"
    return Found(
        driver="dahdi",
        label=f"span {span.number}",
        description=span.description,
        select=_select(span, spans),
        usable=span.is_e1,
        state=state if span.is_e1 else "not E1",
        capabilities=capabilities if span.is_e1 else [],
        in_use=[ts for ts in range(1, span.channels + 1) if span.in_use(ts)],
        alarm=span.alarm.name if span.alarm else None,
        signalling=hdlc_timeslots(span),
        crc4=span.crc4,
        clock_source=span.is_clock_source,
        span=span.number,
        first_channel=span.basechan,
    )


def _from_e1d(line: E1dLineInfo, socket: Path) -> Found:
    usable = line.mode == "channelized"
    return Found(
        driver="e1d",
        label=f"e1d {line.interface}/{line.port}",
        description=f"osmo-e1d, {line.mode}",
        select={"socket": str(socket.absolute()), "interface": line.interface, "port": line.port},
        usable=usable,
        state="unknown" if usable else "not channelized",  # the daemon cannot be asked for its alarms
        capabilities=[c.value for c in Capability if usable and c in E1dLine.capabilities],
        in_use=list(line.timeslots_in_use),
    )


def survey(e1d_socket: Path) -> Survey:
    spans, notes = dahdi.list_spans(), []
    lines = [_from_span(span, spans) for span in spans]
    if not spans and (error := dahdi.diagnose(dahdi.Selector(span=1))):
        notes.append(str(error))
    try:
        ports = list_lines(e1d_socket)
    except LineError as problem:
        notes.append(f"{problem} (here, --e1d-socket)")
    else:
        lines += [_from_e1d(port, e1d_socket) for port in ports]
        if not ports:
            notes.append(
                "osmo-e1d is running but has no line; plug the icE1usb in, and read the daemon's log"
            )
    return Survey(lines, notes)
