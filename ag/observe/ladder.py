"""A ladder diagram in text, drawn a rung at a time."""

import textwrap
from collections.abc import Sequence

from ag.observe.trace import Entry, Party, Protocol
from ag.v5.addresses import IsdnPort

_MARGIN = 10


class Ladder:
    def __init__(self, columns: Sequence[str], width: int) -> None:
        self._columns = list(columns)
        self._gap = max((width - _MARGIN - len(columns[-1])) // max(len(columns) - 1, 1), 12)

    def heading(self) -> str:
        names = "".join(name[: self._gap - 1].ljust(self._gap) for name in self._columns)
        return (" " * _MARGIN + names).rstrip()

    def rung(self, time: float, sender: str, receiver: str, text: str) -> str:
        """Text that does not fit the arrow goes on below it."""
        start, end = self._columns.index(sender), self._columns.index(receiver)
        left, span = min(start, end) * self._gap + 1, abs(end - start) * self._gap - 1
        rails = "|".ljust(self._gap) * (len(self._columns) - 1) + "|"
        first, *rest = textwrap.wrap(text, span - 6, break_on_hyphens=False) or [""]
        arrow = f"-- {first} ".ljust(span - 1, "-") + ">" if end > start else f"<- {first} ".ljust(span, "-")
        rows = [(f"{time:9.3f} ", arrow), *((" " * _MARGIN, f"   {more}".ljust(span)) for more in rest)]
        return "\n".join(margin + rails[:left] + row + rails[left + span :] for margin, row in rows)


class TraceLadder(Ladder):
    """The far ends of the lines, the gateway and the MGC."""

    def __init__(self, width: int) -> None:
        super().__init__(("PBX, AN", Party.GATEWAY, Party.MGC), width)

    def draw(self, entry: Entry, start: float = 0.0) -> str:
        sender, receiver = (
            party if party in self._columns else self._columns[0] for party in (entry.sender, entry.receiver)
        )
        where = entry.carrier.upper() if entry.line is None else entry.place
        if (
            entry.protocol in (Protocol.Q931, Protocol.TEI)
            and entry.layer3
            and isinstance(entry.port, IsdnPort)
        ):
            where += f" port {entry.port.number}"
        return self.rung(entry.time - start, sender, receiver, f"{where}: {entry.headline}")
