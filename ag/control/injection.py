"""A request for a fault, and the fault of `ag.faults` that it means."""

import contextlib
import enum
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from ag import faults
from ag.config.explain import suggest
from ag.control.guard import RefusedError
from ag.datalink.frames import FrameType
from ag.faults import Direction, Fault
from ag.gateway import Gateway
from ag.gateway.backhaul import Backhaul
from ag.gateway.v5 import V5Interface
from ag.settings.values import Count, Keyword, Name, Table, Timeslot, Whole
from ag.sigtran import Codec, Type
from e1line import Clock, Defect, Line

DEFAULT_SECONDS, MAX_SECONDS = 10.0, 3600.0
MAX_OCTETS = 512

Item = TypeVar("Item")
Member = TypeVar("Member", bound=enum.Enum)

_ODDS = ("count", "probability", "seed")
_RULE = ("action", "type", "delay", "octets", "direction", "after", *_ODDS)
KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    # What each needs, and what else it takes.
    "cut": (("line",), ()),
    "ais": (("line",), ()),
    "rai": (("line",), ()),
    "lof": (("line",), ()),
    "crc4-errors": (("line",), _ODDS),
    "bit-errors": (("line", "rate"), ("seed",)),
    "slips": (("line",), ("count", "every")),
    "stuck-sa7": (("line", "value"), ()),
    "cross": (("line", "other"), ()),
    "frames": (("line",), ("timeslot", *_RULE)),
    "messages": (("protocol",), _RULE),
    "silence": (("protocol",), ()),
    "withhold-ack": (("protocol", "type"), ("count",)),
    "abort": (("protocol",), ()),
}


def _hexadecimal(text: str) -> str:
    with contextlib.suppress(ValueError):
        if 0 < len(octets := bytes.fromhex(text)) <= MAX_OCTETS:
            return octets.hex()
    raise ValueError(f"must be 1 to {MAX_OCTETS} octets in hexadecimal, such as 00017f")


class Injection(Table):
    kind: Annotated[Name, Keyword]
    seconds: Annotated[float, Field(strict=True, ge=0.01, le=MAX_SECONDS)] = DEFAULT_SECONDS
    line: Name = ""
    other: Name = ""
    protocol: Name = ""
    timeslot: Timeslot | None = None
    action: Annotated[Literal["drop", "delay", "duplicate", "corrupt", "replace"], Keyword] = "drop"
    delay: Annotated[float, Field(strict=True, ge=0, le=60)] = 0.5
    octets: Annotated[str, AfterValidator(_hexadecimal)] = ""
    direction: Annotated[Literal["sent", "received", "both"], Keyword] = "both"
    type: Name = ""
    count: Annotated[Count, Field(ge=1)] | None = None
    after: Count = 0
    probability: float = 1.0
    seed: Count = 0
    rate: float = 0.0
    every: Annotated[float, Field(le=MAX_SECONDS)] = 1.0
    value: Annotated[Literal[0, 1], Whole] = 0

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        needs, takes = pick("fault", self.kind, KINDS)
        if missing := [key for key in needs if key not in self.model_fields_set]:
            raise RefusedError(f"{self.kind} needs a {missing[0]}; add it")
        if extra := self.model_fields_set - {"kind", "seconds", *needs, *takes}:
            raise RefusedError(f"{self.kind} takes no {min(extra)}; leave it out")
        if "delay" in self.model_fields_set and self.action != "delay":
            raise RefusedError(f"a delay does not go with the action {self.action}; make the action delay")
        if bool(self.octets) != (self.action == "replace"):
            raise RefusedError("octets and the action replace go together; give both, or neither")
        return self

    @property
    def what(self) -> str:
        given = self.model_dump(exclude_unset=True, exclude={"kind", "seconds", "line", "other", "protocol"})
        action = [given.pop("action", self.action)] if self.kind in ("frames", "messages") else []
        return " ".join([*action, self.kind, *(f"{key}={value}" for key, value in given.items())])

    @property
    def where(self) -> str:
        return self.protocol.upper() or " and ".join(f"line {n}" for n in (self.line, self.other) if n)


def pick(what: str, name: str, choices: Mapping[str, Item]) -> Item:
    if name not in choices:
        raise RefusedError(f"there is no {what} {name!r}; {suggest(name, choices)}")
    return choices[name]


def backhaul_named(gateway: Gateway, name: str) -> Backhaul:
    return pick("protocol", name.lower(), {b.name.lower(): b for b in gateway.backhauls.values()})


def cause(asked: Injection, gateway: Gateway, clock: Clock) -> Fault:
    """Raises `RefusedError`, `FaultError`, `LineError` or `ValueError`."""
    if asked.protocol:
        return _on_associations(asked, backhaul_named(gateway, asked.protocol), clock)
    line = pick("line", asked.line, gateway.monitors).line
    match asked.kind:
        case "crc4-errors":
            return faults.crc4_errors(line, clock, **_odds(asked))
        case "bit-errors":
            return faults.bit_errors(line, asked.rate, seed=asked.seed)
        case "slips":
            return faults.slips(line, count=asked.count, every=asked.every)
        case "stuck-sa7":
            return faults.stuck_sa7(line, asked.value)
        case "cross":
            return faults.cross(line, pick("line", asked.other, gateway.monitors).line)
        case "frames":
            return _on_frames(asked, gateway, line, clock)
    return faults.defect(line, Defect[asked.kind.upper()])


def _on_frames(asked: Injection, gateway: Gateway, line: Line, clock: Clock) -> Fault:
    enveloped = {
        str(relay.timeslot): isinstance(interface, V5Interface)
        for interface in gateway.interfaces
        for relay in interface.relays.values()
        if relay.line is line
    }
    timeslot = str(asked.timeslot or (next(iter(enveloped)) if len(enveloped) == 1 else 16))
    is_v5 = pick(f"signalling on line {line.name!r} in timeslot", timeslot, enveloped)
    match = faults.frame_is(_member("frame", asked.type, FrameType), enveloped=is_v5) if asked.type else None
    return faults.frames(line, int(timeslot), clock, _rule(asked, match))


def _on_associations(asked: Injection, backhaul: Backhaul, clock: Clock) -> Fault:
    endpoint, codec = backhaul.endpoint, Codec(backhaul.settings.protocol, backhaul.settings.wire_profile)
    match asked.kind:
        case "abort":
            return faults.abort(endpoint)
        case "silence":
            return faults.silence(endpoint, clock)
        case "withhold-ack":
            ack = _member("message", asked.type, Type)
            return faults.withhold_ack(endpoint, clock, codec, ack, count=asked.count)
    match = faults.message_is(codec, _member("message", asked.type, Type)) if asked.type else None
    return faults.messages(endpoint, clock, _rule(asked, match))


def _member(what: str, name: str, members: type[Member]) -> Member:
    choices = {member.name.lower().replace("_", "-"): member for member in members}
    return pick(f"{what} type", name.lower().replace("_", "-").replace(" ", "-"), choices)


def _odds(asked: Injection) -> dict[str, Any]:
    return asked.model_dump(include=set(_ODDS))


def _rule(asked: Injection, match: faults.traffic.Match | None) -> faults.Rule:
    actions: dict[str, faults.Action] = {
        "drop": faults.Drop(),
        "delay": faults.Delay(asked.delay),
        "duplicate": faults.Duplicate(),
        "corrupt": faults.Corrupt(),
        "replace": faults.Replace(bytes.fromhex(asked.octets)),
    }
    direction = Direction[asked.direction.upper()]
    return faults.Rule(actions[asked.action], match, direction, after=asked.after, **_odds(asked))
