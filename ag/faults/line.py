"""Faults of layer 1. Each is in what the given line sends; a cut and a crossing are both ways."""

import contextlib
import functools
import math
import random
from collections import Counter
from weakref import WeakKeyDictionary

from ag.faults.fault import Dice, Fault, FaultError, Forward, Hook
from e1line import BitError, Capability, Clock, Defect, Line
from e1line.bitline import TICK, BitLine
from e1line.clock import Handle
from e1line.g704 import BIT_1, SMF

MAX_BIT_ERROR_RATE = 0.1

_defects = WeakKeyDictionary[Line, Counter[Defect]]()


def defect(line: Line, kind: Defect) -> Fault:
    """A cut, AIS, RAI or loss of frame. It lasts until the last fault that asked for it is removed."""
    if kind not in line.defects:
        raise _cannot(line, f"cause {kind.name}")
    fault, held = Fault(), _defects.setdefault(line, Counter())

    def undo() -> None:
        held[kind] -= 1
        if not held[kind]:
            line.set_defect(kind, False)

    line.set_defect(kind, True)
    held[kind] += 1
    fault.hits = 1
    fault.on_remove(undo)
    return fault


def crc4_errors(
    line: Line, clock: Clock, *, count: int | None = None, probability: float = 1.0, seed: int = 0
) -> Fault:
    """A wrong CRC-4 in a sub-multiframe, with the payload left whole. A card has a chance each 10 ms."""
    fault = Fault()
    dice = Dice(fault, count, probability, seed)
    timer: Handle

    def spoil(forward: Forward, octets: bytes) -> None:
        stream = bytearray(octets)
        for start in range(0, len(stream), SMF):
            if dice.strikes():
                stream[start] ^= BIT_1  # C1, which the next CRC does not cover
        forward(bytes(stream))

    def insert() -> None:
        nonlocal timer
        if dice.strikes():
            line.insert_error(BitError.CRC4)
        if not dice.spent:
            timer = clock.call_later(TICK, insert)

    if isinstance(line, BitLine) and Capability.CRC4 in line.capabilities:
        fault.on_remove(Hook(line, "_transmit", spoil).remove)
    elif BitError.CRC4 in line.bit_errors:
        timer = clock.call_soon(insert)
        fault.on_remove(lambda: timer.cancel())
    else:
        raise _cannot(line, "send CRC-4 errors", " and CRC-4")
    return fault


def bit_errors(line: Line, rate: float, *, seed: int = 0) -> Fault:
    """Invert each bit, timeslot 0 included, with this probability."""
    if not 1e-12 <= rate <= MAX_BIT_ERROR_RATE:
        raise ValueError(f"cannot make a bit error rate of {rate!r}; give 1e-12 to {MAX_BIT_ERROR_RATE}")
    fault, chance = Fault(), random.Random(seed)

    def gap() -> int:
        return int(math.log1p(-chance.random()) / math.log1p(-rate))

    at = gap()

    def spoil(forward: Forward, octets: bytes) -> None:
        nonlocal at
        stream = bytearray(octets)
        while at < 8 * len(stream):
            stream[at >> 3] ^= 0x80 >> (at & 7)
            fault.hits += 1
            at += 1 + gap()
        at -= 8 * len(stream)
        forward(bytes(stream))

    fault.on_remove(Hook(_bit_line(line, "send bit errors"), "_transmit", spoil).remove)
    return fault


def slips(line: Line, *, count: int | None = 1, every: float = 1.0, repeat: bool = False) -> Fault:
    """Controlled slips, the first at once: each timeslot loses an octet, or repeats one. Framing holds."""
    if not TICK <= every < math.inf:
        raise ValueError(f"cannot slip every {every!r} s; give {TICK} or more")
    bits, fault, ticks = _bit_line(line, "slip"), Fault(), -1
    dice = Dice(fault, count, 1.0, 0)

    def slip(pull: Forward, size: int) -> bytes:
        octets: bytes = pull(size - 1 if repeat else size + 1)
        return octets[:1] + octets if repeat else octets[1:]

    def build(forward: Forward) -> object:
        nonlocal ticks
        ticks += 1
        with contextlib.ExitStack() as hooks:
            if ticks % round(every / TICK) == 0 and dice.strikes():
                for channel in bits.channels.values():
                    hooks.callback(Hook(channel, "pull", slip).remove)
            return forward()

    fault.on_remove(Hook(bits, "_build", build).remove)
    return fault


def stuck_sa7(line: Line, value: int) -> Fault:
    """Send this whatever is set. Each setting is a hit, and the last takes effect on removal."""
    if Capability.SA7 not in line.capabilities:
        raise _cannot(line, "send Sa7")
    if "set_sa7" in vars(line):
        raise FaultError(f"Sa7 of line {line.name!r} is stuck already; remove that fault first")
    fault, wanted = Fault(), line.sent_sa7

    def hold(_: Forward, value: int) -> None:
        nonlocal wanted
        wanted = value
        fault.hits += 1

    line.set_sa7(value)
    fault.on_remove(lambda: line.set_sa7(wanted))
    fault.on_remove(Hook(line, "set_sa7", hold).remove)
    return fault


def cross(a: Line, b: Line) -> Fault:
    """Swap the cables of two lines of one box."""
    if a is b:
        raise ValueError(f"line {a.name!r} cannot be crossed with itself; give two lines")
    ends, fault = [_bit_line(line, "be crossed") for line in (a, b)], Fault()
    hooks: dict[tuple[str, int], Hook] = {}

    def divert(to: tuple[str, int], _: Forward, octets: bytes) -> None:
        hooks[to].forward(octets)

    for name in ("_transmit", "_receive"):
        for n, end in enumerate(ends):
            hooks[name, n] = Hook(end, name, functools.partial(divert, (name, 1 - n)))
            fault.on_remove(hooks[name, n].remove)
    fault.hits = 1
    return fault


def _bit_line(line: Line, what: str) -> BitLine:
    if not isinstance(line, BitLine):
        raise _cannot(line, what)
    return line


def _cannot(line: Line, what: str, also: str = "") -> FaultError:
    return FaultError(f'line {line.name!r} cannot {what}; use one with driver = "virtual"{also}')
