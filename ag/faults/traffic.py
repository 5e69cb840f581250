"""Faults in the frames of a timeslot and the messages of an association."""

from collections.abc import Callable
from typing import Any

from ag import datalink, sigtran
from ag.datalink.frames import Frame, FrameType, unwrap
from ag.faults.fault import Fault, FaultError, Forward, Hook
from ag.faults.rules import Direction, Drop, Rule, RuleFault
from ag.sigtran import Codec, Message, Type
from ag.transport import Association, Endpoint
from ag.transport.base import BaseAssociation, BaseEndpoint
from e1line import Channel, Clock, Line

Match = Callable[[bytes], bool]

_ACKS = frozenset(kind for kind in Type if kind.name.endswith(("_ACK", "_CONFIRM")))


def frame_is(kind: FrameType | None = None, *, enveloped: bool = False, **fields: Any) -> Match:
    """Frames of this type with these fields of `Frame`, or `efa`. V5 frames are `enveloped`."""
    _check_fields(fields, (*Frame._fields, *(["efa"] if enveloped else [])))
    efa = fields.pop("efa", None)
    fields |= {} if kind is None else {"type": kind}

    def match(octets: bytes) -> bool:
        try:
            address, inner = unwrap(octets) if enveloped else (None, octets)
            frame = Frame.from_bytes(inner)
        except datalink.DecodeError:
            return False
        return efa in (None, address) and frame == frame._replace(**fields)

    return match


def message_is(codec: Codec, kind: Type | None = None, **fields: Any) -> Match:
    """Messages of this type with these fields of `Message`."""
    _check_fields(fields, Message._fields)
    fields |= {} if kind is None else {"type": kind}

    def match(octets: bytes) -> bool:
        try:
            message = codec.decode(octets)
        except sigtran.DecodeError:
            return False
        return message == message._replace(**fields)

    return match


def frames(line: Line, timeslot: int, clock: Clock, rule: Rule) -> Fault:
    """The timeslot may be open, as by a `SignallingChannel`, or be opened later."""
    if not 1 <= timeslot <= 31:
        raise ValueError(f"line {line.name!r} has no timeslot {timeslot}; choose from 1 to 31")
    fault = RuleFault(rule, clock)

    def attach(channel: Channel) -> None:
        def receive(forward: Forward, frame: bytes) -> None:
            fault.apply(frame, lambda frame: line.channels.get(timeslot) is channel and forward(frame))

        if Direction.SENT in rule.direction:
            fault.on_remove(Hook(channel, "send", lambda forward, data: fault.apply(data, forward)).remove)
        if Direction.RECEIVED in rule.direction:
            fault.on_remove(Hook(channel, "_deliver", receive).remove)

    def open_hdlc(forward: Forward, number: int, on_frame: Callable[[bytes], None]) -> Channel:
        channel: Channel = forward(number, on_frame)
        if number == timeslot:
            attach(channel)
        return channel

    if timeslot in line.channels:
        attach(line.channels[timeslot])
    fault.on_remove(Hook(line, "open_hdlc", open_hdlc).remove)
    return fault


def messages(target: Association | Endpoint, clock: Clock, rule: Rule) -> Fault:
    """On one association, or on all that a started endpoint has and will have."""
    fault = RuleFault(rule, clock)
    hooks: list[tuple[Association, Hook]] = []

    def attach(association: Association, direction: Direction) -> None:
        def stage(forward: Forward, message: bytes, stream: int = 0) -> None:
            fault.apply(message, lambda message: _is_open(association) and forward(message, stream))

        if direction in rule.direction:
            name = "send" if direction is Direction.SENT else "on_message"
            hooks.append((association, Hook(association, name, stage)))

    def adopt(forward: Forward, association: Association) -> None:
        hooks[:] = [entry for entry in hooks if _is_open(entry[0])]
        attach(association, Direction.SENT)
        forward(association)  # sets `on_message`, and may send
        attach(association, Direction.RECEIVED)

    def detach() -> None:
        for _, hook in hooks:
            hook.remove()

    for association in _associations(target):
        for direction in Direction.BOTH:
            attach(association, direction)
    fault.on_remove(detach)
    if isinstance(target, Endpoint):
        fault.on_remove(Hook(target, "_on_association", adopt).remove)
    return fault


def silence(target: Association | Endpoint, clock: Clock) -> Fault:
    """No message passes either way, as with a hung process. SCTP and TCP themselves stay up."""
    return messages(target, clock, Rule(Drop(), direction=Direction.BOTH))


def withhold_ack(
    target: Association | Endpoint, clock: Clock, codec: Codec, ack: Type, *, count: int | None = None
) -> Fault:
    """The request takes effect, but its Ack or Confirm is lost, whichever end sends it."""
    if ack not in _ACKS:
        raise ValueError(f"{ack.name} is no ack; choose from {', '.join(sorted(a.name for a in _ACKS))}")
    return messages(target, clock, Rule(Drop(), message_is(codec, ack), Direction.BOTH, count))


def abort(target: Association | Endpoint) -> Fault:
    """At once, with a hit for each association. An endpoint that connects will do so again."""
    fault = Fault()
    for association in _associations(target):
        association.abort("aborted by a fault")
        fault.hits += 1
    return fault


def send_frame(line: Line, timeslot: int, octets: bytes) -> None:
    """Any octets, with flags and a good FCS, between the frames of whoever has the timeslot open."""
    if timeslot not in line.channels:
        raise FaultError(f"timeslot {timeslot} of line {line.name!r} is not open; start its party first")
    line.channels[timeslot].send(octets)


def send_message(target: Association | Endpoint, octets: bytes, stream: int = 0) -> None:
    """Any octets, on each association."""
    if not (associations := _associations(target)):
        raise FaultError("there is no association to send on; wait until one is up")
    for association in associations:
        association.send(octets, stream)


def _associations(target: Association | Endpoint) -> list[Association]:
    if isinstance(target, Association):
        return [target] if _is_open(target) else []
    if not isinstance(target, BaseEndpoint) or target._on_association is None:
        raise FaultError(f"{target.description}: not started; start it before giving it a fault")
    return [association for association in target._associations if _is_open(association)]


def _is_open(association: Association) -> bool:
    return not isinstance(association, BaseAssociation) or association._cause is None


def _check_fields(fields: dict[str, Any], known: tuple[str, ...]) -> None:
    if unknown := fields.keys() - known:
        raise ValueError(f"there is no field {min(unknown)!r} to match; choose from {', '.join(known)}")
