"""A ladder diagram in text, drawn a rung at a time."""

import textwrap
from collections.abc import Sequence

_MARGIN = 8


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
        first, *rest = textwrap.wrap(text, span - 6) or [""]
        arrow = f"-- {first} ".ljust(span - 1, "-") + ">" if end > start else f"<- {first} ".ljust(span, "-")
        rows = [(f"{time:7.3f} ", arrow), *((" " * _MARGIN, f"   {more}".ljust(span)) for more in rest)]
        return "\n".join(margin + rails[:left] + row + rails[left + span :] for margin, row in rows)
