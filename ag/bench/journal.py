"""What one test has seen, to be searched by its waits and shown when they fail."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

from ag.events import MessageSeen, Seen
from ag.observe.trace import Entry, decode
from ag.settings import GatewaySettings
from ag.sigtran import Codec, DecodeError, Message

MAX_EVENTS = 200_000
"""The newest are kept."""
TAIL = 15


class Journal:
    def __init__(self, settings: GatewaySettings, *, at_gateway: bool) -> None:
        self.events: deque[Seen] = deque(maxlen=MAX_EVENTS)
        sides = [side for side in (settings.iua, settings.v5ua) if side]
        self._codecs = {int(side.protocol): Codec(side.protocol, side.wire_profile) for side in sides}
        self._dialect = sides[0].wire_profile.tei_numbering
        self._at_gateway = at_gateway
        self._count = self._start = 0
        self._taken: set[int] = set()

    def append(self, event: Seen) -> None:
        self._count += 1
        self.events.append(event)

    def skip_to_end(self) -> None:
        self._start = self._count

    def entries(self) -> Iterator[Entry]:
        return map(self._decode, self.events)

    def search(
        self, matches: Callable[[Entry, Message | None], bool], found: list[Entry]
    ) -> Callable[[], bool]:
        """A condition that reads on each time, and takes the first match."""
        at = self._start

        def read_on() -> bool:
            nonlocal at
            fresh = list(islice(reversed(self.events), self._count - at))
            at = self._count
            while fresh and not found:
                number, event = at - len(fresh), fresh.pop()
                if number not in self._taken and matches(entry := self._decode(event), self._message(event)):
                    self._taken.add(number)
                    found.append(entry)
            return bool(found)

        return read_on

    def tail(self) -> str:
        entries = [*islice((e for e in map(self._decode, reversed(self.events)) if not e.routine), TAIL)]
        rows = [
            f"  {e.time - self.events[0].time:8.3f} {e.sender} > {e.receiver}  {e.place}  {e.text}"
            + (f"  {e.layer3}" if e.layer3 else "")
            for e in reversed(entries)
        ]
        return "\n".join(["The last messages seen:", *rows]) if rows else "No message was seen."

    def _decode(self, event: Seen) -> Entry:
        return decode(event, at_gateway=self._at_gateway, dialect=self._dialect)

    def _message(self, event: Seen) -> Message | None:
        try:
            return self._codecs[event.ppid].decode(event.message) if isinstance(event, MessageSeen) else None
        except DecodeError:
            return None
