"""The /etc/dahdi/system.conf that a gateway file needs."""

import itertools
from collections.abc import Iterable

from ag.settings import GatewaySettings
from ag.settings.lines import DahdiLineSettings
from e1line.dahdi.spans import Selector, Span

TIMESLOTS = range(1, 32)
LAST_CHANNEL = 1023  # dahdi_cfg's limit


class SystemConfError(Exception):
    """The text names the cause and the remedy."""


def selector(line: DahdiLineSettings) -> Selector:
    return Selector(line.span, line.hardware_id, line.location, line.local_span)


def signalling_timeslots(settings: GatewaySettings, line: str) -> list[int]:
    links = [link for interface in settings.v5 for link in interface.links if link.line == line]
    d_channels = [access.timeslot for access in settings.isdn if access.line == line]
    return sorted([*d_channels, *(ts for link in links for ts in link.c_channels)])


def wanted_signalling(settings: GatewaySettings, line: DahdiLineSettings) -> dict[int, str]:
    """A framer has one HDLC controller, so `hardhdlc` goes to one timeslot: 16 if that is among them."""
    wanted = dict.fromkeys(signalling_timeslots(settings, line.name), "dchan")
    if wanted and line.hardhdlc:
        wanted[16 if 16 in wanted else min(wanted)] = "hardhdlc"
    return wanted


def span_statement(number: int, line: DahdiLineSettings) -> str:
    return f"span={number},{line.timing},0,ccs,hdb3{',crc4' if line.crc4 else ''}"


def ranges(numbers: Iterable[int]) -> str:
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    groups = ([number for _, number in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in groups)


def system_conf(settings: GatewaySettings, spans: list[Span]) -> str:
    """A line whose span is not among `spans` has the number that it names, or else its place in the file."""
    lines = [line for line in settings.line if isinstance(line, DahdiLineSettings)]
    if not lines:
        raise SystemConfError('no line has driver = "dahdi", so it needs no system.conf')
    text = ["# /etc/dahdi/system.conf, from `e1ag system-conf`. Apply it with `dahdi_cfg -v`."]
    owners: dict[str, str] = {}
    for place, line in enumerate(lines, 1):
        span = selector(line).find(spans)
        if span and not span.is_e1:
            raise SystemConfError(
                f"line {line.name!r} is span {span.number}, which is {span.kind} with {span.channels} "
                "channels; make it E1 first (`e1ag doctor` says how), or use --assume-numbers"
            )
        number = span.number if span else line.span or place
        offset = span.basechan - 1 if span else len(TIMESLOTS) * (number - 1)
        if offset + len(TIMESLOTS) > LAST_CHANNEL:
            raise SystemConfError(
                f"line {line.name!r} would have channels above {LAST_CHANNEL}, dahdi_cfg's last; "
                "give its span a lower number"
            )
        for claim in (f"span {number}", *(f"channel {offset + ts}" for ts in TIMESLOTS)):
            if (owner := owners.setdefault(claim, line.name)) != line.name:
                raise SystemConfError(
                    f"lines {owner!r} and {line.name!r} would both have {claim}; "
                    "plug in every device, and check their selectors against `e1ag lines`"
                )
        basis = "as the kernel has them" if span else "assumed: 31 channels a span, in order"
        # dahdi_cfg reads 255 octets at a time, and would take the rest of a longer comment for a statement.
        name = line.name.encode()[:128].decode(errors="ignore")
        text += ["", f"# Line {name}: span {number}, channels {offset + 1}-{offset + 31} ({basis})."]
        if span and span.kind == "DYNAMIC":
            text.append("# A dynamic span takes no span= statement. Keep the dynamic= one that makes it.")
        else:
            text.append(span_statement(number, line))
        wanted = wanted_signalling(settings, line)
        for kind in ("bchan", "dchan", "hardhdlc"):
            if channels := [offset + ts for ts in TIMESLOTS if wanted.get(ts, "bchan") == kind]:
                text.append(f"{kind}={ranges(channels)}")
    return "\n".join(text) + "\n"
