"""Error performance of one direction of a path, as G.826 counts it."""

from dataclasses import dataclass

BLOCKS_PER_SECOND = 1000
_RUN = 10  # seconds that begin or end unavailable time


@dataclass(frozen=True, slots=True)
class Figures:
    """ES, SES and BBE count only in available time."""

    seconds: int = 0
    es: int = 0
    ses: int = 0
    bbe: int = 0
    uas: int = 0

    def __add__(self, other: "Figures") -> "Figures":
        return Figures(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))


class Performance:
    """Give it each second once. It reads no clock, and holds ten seconds at most."""

    def __init__(self) -> None:
        self.available = True
        self._settled = Figures()
        self._run = Figures()  # seconds that will change the state if they become ten, counted as available

    def add_second(
        self, errored_blocks: int, *, defect: bool = False, blocks: int = BLOCKS_PER_SECOND
    ) -> None:
        severe = defect or (errored_blocks > 0 and 10 * errored_blocks >= 3 * blocks)
        self._run += Figures(
            1, int(severe or errored_blocks > 0), int(severe), 0 if severe else errored_blocks
        )
        if severe == self.available:
            if self._run.seconds < _RUN:
                return
            self.available = not self.available
        self._settled, self._run = self.figures, Figures()

    @property
    def figures(self) -> Figures:
        """So far. The last nine seconds may yet move between available and unavailable time."""
        run = self._run
        return self._settled + (run if self.available else Figures(run.seconds, uas=run.seconds))
