"""DAHDI as it is, against what a gateway file asks of it."""

import os
from collections.abc import Iterator

from ag.box.findings import Finding, Level
from ag.box.survey import hdlc_timeslots
from ag.box.systemconf import ranges, selector, span_statement, wanted_signalling
from ag.settings import GatewaySettings
from ag.settings.lines import DahdiLineSettings
from e1line import Alarm, LineError
from e1line.dahdi import spans as dahdi
from e1line.dahdi.abi import CHANNEL_DEVICE, CONTROL_DEVICE
from e1line.dahdi.wct4xxp import check_driver

_APPLY = "in /etc/dahdi/system.conf (`e1ag system-conf` prints it all) and run `sudo dahdi_cfg -v`"
_NO_HARDHDLC = ("wcte13xp", "wcte43x")
_ALARMS = {
    Alarm.LOS: "check the cable, whether it must be a crossover, and that the far end is on",
    Alarm.AIS: "the far end or equipment on the way is out of service; enable its port",
    Alarm.LOF: "check that both ends agree on CRC-4, and use HDB3",
    Alarm.RAI: "the far end cannot read us; check our transmit pair, and that both ends agree on CRC-4",
}


def _permissions() -> Finding:
    for device in (CONTROL_DEVICE, CHANNEL_DEVICE):
        if not os.access(device, os.R_OK | os.W_OK, effective_ids=True):
            return Finding(Level.FAILED, "permissions", str(dahdi.no_access(device)))
    return Finding(Level.OK, "permissions", "this user may open DAHDI's devices")


def _base(spans: list[dahdi.Span], if_absent: Level) -> Iterator[Finding]:
    if not spans:
        yield Finding(if_absent, "modules", str(dahdi.diagnose(dahdi.Selector(span=1))))
        return
    modules = ["dahdi", *sorted({span.kernel_driver for span in spans if span.kernel_driver})]
    yield Finding(
        Level.OK, "modules", f"loaded: {', '.join(modules)}; spans {ranges(s.number for s in spans)}"
    )
    yield _permissions()


def _state(subject: str, span: dahdi.Span) -> Finding:
    if span.alarm:
        return Finding(
            Level.WARNING, subject, f"span {span.number}: {span.alarm.value}; {_ALARMS[span.alarm]}"
        )
    timeslots = ranges(hdlc_timeslots(span))
    signalling = f"signalling on timeslots {timeslots}" if timeslots else "no signalling timeslot"
    return Finding(Level.OK, subject, f"span {span.number} has no alarm, and {signalling}")


def _mismatches(settings: GatewaySettings, line: DahdiLineSettings, span: dahdi.Span) -> Iterator[Finding]:
    subject, wanted = f"line {line.name}", wanted_signalling(settings, line)
    for timeslot, found in span.signalling(wanted).items():
        if (found, wanted[timeslot]) == ("dchan", "hardhdlc") and span.kernel_driver in _NO_HARDHDLC:
            text = f"{span.kernel_driver} has no hardhdlc; remove that setting, as dchan does the same job"
            yield Finding(Level.WARNING, subject, text)
        elif found != wanted[timeslot]:
            level = Level.WARNING if found in dahdi.HDLC_SIGNALLING else Level.FAILED  # either kind works
            yield Finding(
                level, subject, str(dahdi.wrong_signalling(span, timeslot, found, wanted[timeslot]))
            )
    if busy := [timeslot for timeslot in wanted if span.in_use(timeslot)]:
        yield Finding(Level.FAILED, subject, str(dahdi.busy(span, busy[0])))
    if span.crc4 is not None and span.crc4 != line.crc4:
        text = (
            f"span {span.number} has CRC-4 {'on' if span.crc4 else 'off'}, unlike the file; change crc4 in "
            f"the file, or put `{span_statement(span.number, line)}` {_APPLY}"
        )
        yield Finding(Level.FAILED, subject, text)
    if line.sa7:
        try:
            check_driver(span.kernel_driver)
        except LineError as error:
            yield Finding(Level.FAILED, subject, str(error))


def _clock(card: list[tuple[dahdi.Span, DahdiLineSettings | None]], user_side: set[str]) -> Finding:
    """The ports of a card share one clock."""
    spans, lines = [span for span, _ in card], [line for _, line in card if line]
    subject = f"clock of span{'s' * (len(spans) > 1)} {ranges(span.number for span in spans)}"
    sources = sorted(((s, line) for s, line in card if line and line.timing), key=lambda pair: pair[1].timing)
    recovered = any(span.sync_source for span in spans)
    if spans[0].kind == "DYNAMIC":
        return Finding(Level.OK, subject, "a dynamic span has no line clock")
    if len({line.timing for _, line in sources}) < len(sources):
        problem = "two lines have the same timing; number the clock sources 1, 2, ... in order of choice"
    elif sources and not recovered:
        span, line = sources[0]
        problem = (
            f"the card runs free, though the file takes the clock from line {line.name}; "
            f"clear that line's alarm, or put `{span_statement(span.number, line)}` {_APPLY}"
        )
    elif lines and recovered and not sources:
        problem = (
            "the card takes its clock from a line, though the file has timing = 0; if the far end takes "
            f"ours too, nobody gives one. Set timing = 1 in the file, "
            f"or the second field of span= to 0 {_APPLY}"
        )
    elif lines and not recovered and all(line.name in user_side for line in lines):
        problem = "the card runs free on the user side, which slips against the network; set timing = 1"
    elif slips := sum(span.slips() for span in spans):
        problem = (
            f"{slips} slips so far; if that number grows, let exactly one end of each line give the clock"
        )
    else:
        text = "taken from a line" if recovered else "the card's own, so the far ends must take it from us"
        return Finding(Level.OK, subject, text)
    return Finding(Level.WARNING, subject, problem)


def _clocks(
    used: list[tuple[dahdi.Span, DahdiLineSettings | None]], user_side: set[str]
) -> Iterator[Finding]:
    cards: dict[object, list[tuple[dahdi.Span, DahdiLineSettings | None]]] = {}
    for span, line in used:
        card = "dynamic" if span.kind == "DYNAMIC" else (span.hardware_id, span.location)
        cards.setdefault(card, []).append((span, line))
    return (_clock(card, user_side) for card in cards.values())


def check_spans() -> Iterator[Finding]:
    """With no file, a span may be a spare one, so its faults are warnings."""
    spans = dahdi.list_spans()
    yield from _base(spans, Level.WARNING)
    used: list[tuple[dahdi.Span, DahdiLineSettings | None]] = []
    for span in spans:
        try:
            dahdi.check_span(span)
        except LineError as error:
            yield Finding(Level.WARNING, "DAHDI", str(error))
        else:
            yield _state("DAHDI", span)
            used.append((span, None))
    yield from _clocks(used, set())


def check_lines(settings: GatewaySettings) -> Iterator[Finding]:
    lines = [line for line in settings.line if isinstance(line, DahdiLineSettings)]
    if not lines:
        return
    spans = dahdi.list_spans()
    yield from _base(spans, Level.FAILED)
    used: list[tuple[dahdi.Span, DahdiLineSettings | None]] = []
    for line in lines if spans else ():
        subject = f"line {line.name}"
        try:
            span = dahdi.locate(selector(line))
            dahdi.check_span(span)
        except LineError as error:
            yield Finding(Level.FAILED, subject, str(error))
            continue
        if twin := next((other for taken, other in used if taken.number == span.number), None):
            text = f"span {span.number} is line {twin.name} already; choose another from `e1ag lines`"
            yield Finding(Level.FAILED, subject, text)
            continue
        used.append((span, line))
        yield _state(subject, span)
        yield from _mismatches(settings, line, span)
    yield from _clocks(used, {access.line for access in settings.isdn if access.side.name == "USER"})
