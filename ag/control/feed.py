"""The live trace: decoded once for all its readers, off the frame path and within a budget."""

import dataclasses
import json
from collections import Counter, deque
from typing import TYPE_CHECKING, Any

from ag.events import MessageSeen, Seen
from ag.observe.logs import printable
from ag.observe.trace import Entry, Party, Protocol, decode
from ag.sigtran.profiles import Dialect
from ag.v5.addresses import BccReference, IsdnPort, PstnPort
from e1line import Clock
from e1line.clock import Handle

if TYPE_CHECKING:
    from ag.control.service import Service

TICK = 0.05
EVENTS_PER_TICK, TIME_PER_TICK = 50, 0.005
MAX_WAITING = 1000
"""Events that wait to be decoded."""
MAX_UNREAD = 256 << 10
"""Octets that wait for one reader."""


def to_json(entry: Entry) -> dict[str, Any]:
    port, reference = entry.port, entry.reference
    return entry._asdict() | {
        "port": None if port is None else f"{'pstn' if isinstance(port, PstnPort) else 'isdn'}:{port.number}",
        "reference": None if reference is None else dataclasses.asdict(reference),
    }


def from_json(row: dict[str, Any]) -> Entry:
    """Raises `KeyError`, `TypeError` or `ValueError` for what `to_json` did not make."""
    kind, _, number = str(row["port"]).partition(":")
    return Entry(
        float(row["time"]),
        Party(row["sender"]),
        Party(row["receiver"]),
        Protocol(row["protocol"]),
        Protocol(row["carrier"]),
        printable(row["place"]),
        printable(row["text"]),
        row["layer3"] and printable(row["layer3"]),
        *(row["routine"], row["line"], row["link_id"], row["timeslot"]),
        port=(PstnPort if kind == "pstn" else IsdnPort)(int(number)) if number else None,
        reference=row["reference"] and BccReference(**row["reference"]),
    )


class Reader:
    def __init__(self) -> None:
        self.unread = bytearray()
        self.dropped = 0

    def take(self, *, even_if_idle: bool = False) -> bytes:
        if self.dropped or (even_if_idle and not self.unread):
            self.unread += b'{"dropped": %d}\n' % self.dropped
        octets, self.unread, self.dropped = bytes(self.unread), bytearray(), 0
        return octets


class Feed:
    """It is on the tap only while it has a reader."""

    def __init__(self, service: "Service", clock: Clock) -> None:
        self.readers: list[Reader] = []
        self.dropped = Counter[str]()
        self._service, self._clock = service, clock
        self._waiting: deque[Seen] = deque()
        self._skipped = 0
        self._timer: Handle | None = None

    def join(self) -> Reader:
        if not self.readers:
            self._service.gateway.tap.append(self._see)
            self._timer = self._clock.call_later(TICK, self._decode)
        self.readers.append(reader := Reader())
        return reader

    def leave(self, reader: Reader) -> None:
        self.readers.remove(reader)
        if not self.readers and self._timer:
            self._service.gateway.tap.remove(self._see)
            self._timer.cancel()
            self._waiting.clear()
            self._skipped = 0

    def _see(self, event: Seen) -> None:
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(event)
        else:
            self._skipped += 1

    def _decode(self) -> None:
        self._timer = self._clock.call_later(TICK, self._decode)
        end = self._clock.time() + TIME_PER_TICK
        for _ in range(min(EVENTS_PER_TICK, len(self._waiting))):
            event = self._waiting.popleft()
            entry = decode(event, dialect=self._dialect(event))
            row = json.dumps(to_json(entry._replace(time=entry.time + self._service.epoch))).encode() + b"\n"
            for reader in self.readers:
                if len(reader.unread) + len(row) <= MAX_UNREAD:
                    reader.unread += row
                else:
                    reader.dropped += 1
                    self.dropped["slow_reader"] += 1
            if self._clock.time() > end:
                break
        if self._skipped:
            self.dropped["over_budget"] += self._skipped
            for reader in self.readers:
                reader.dropped += self._skipped
            self._skipped = 0

    def _dialect(self, event: Seen) -> Dialect:
        if isinstance(event, MessageSeen):
            for protocol, backhaul in self._service.gateway.backhauls.items():
                if protocol == event.ppid:
                    return backhaul.settings.tei_numbering or backhaul.settings.profile
        return Dialect.RFC
