"""Which frames or messages a fault strikes, and what it does to them."""

import enum
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ag.faults.fault import Dice, Fault, check_odds
from e1line import Clock
from e1line.clock import Handle

MAX_DELAYED = 4096


class Direction(enum.Flag):
    """As the line or the association that has the fault sees it."""

    SENT = enum.auto()
    RECEIVED = enum.auto()
    BOTH = SENT | RECEIVED


@dataclass(frozen=True)
class Drop:
    pass


@dataclass(frozen=True)
class Delay:
    """What does not match overtakes. Removing the fault lets go of all that it holds."""

    seconds: float

    def __post_init__(self) -> None:
        if not 0 <= self.seconds < math.inf:
            raise ValueError(f"cannot delay by {self.seconds!r} s; give 0 or more")


@dataclass(frozen=True)
class Duplicate:
    pass


@dataclass(frozen=True)
class Corrupt:
    """Invert the bits of `mask` in the octet at `offset`. The seed chooses whichever is not given."""

    offset: int | None = None
    mask: int | None = None

    def __post_init__(self) -> None:
        if self.mask is not None and not 1 <= self.mask <= 255:
            raise ValueError(f"{self.mask!r} is no mask for an octet; give 1 to 255")


@dataclass(frozen=True)
class Replace:
    """With these octets, or with what a function makes of the original. No octets means a drop."""

    octets: bytes | Callable[[bytes], bytes]


Action = Drop | Delay | Duplicate | Corrupt | Replace


@dataclass(frozen=True)
class Rule:
    """Of those that match, the first `after` pass. Each later one is struck with `probability`,
    until `count` have been.
    """

    action: Action
    match: Callable[[bytes], bool] | None = None
    direction: Direction = Direction.SENT
    count: int | None = None
    probability: float = 1.0
    after: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.action, Action):
            raise TypeError(f"{self.action!r} is no action; give one such as Drop() or Delay(0.5)")
        if self.after < 0:
            raise ValueError(f"cannot let {self.after!r} pass first; give 0 or more")
        check_odds(self.count, self.probability)


class RuleFault(Fault):
    def __init__(self, rule: Rule, clock: Clock) -> None:
        super().__init__()
        self._rule, self._clock = rule, clock
        self._dice = Dice(self, rule.count, rule.probability, rule.seed)
        self._matched = 0
        self._delayed: deque[tuple[Handle, Callable[[bytes], object], bytes]] = deque()
        self.on_remove(self._release_all)

    def apply(self, octets: bytes, forward: Callable[[bytes], object]) -> None:
        action = self._rule.action
        if not self._strikes(octets):
            forward(octets)
        elif isinstance(action, Duplicate):
            forward(octets)
            forward(octets)
        elif isinstance(action, Corrupt):
            forward(self._corrupt(octets, action))
        elif isinstance(action, Replace):
            if other := action.octets(octets) if callable(action.octets) else action.octets:
                forward(other)
        elif isinstance(action, Delay):
            if len(self._delayed) >= MAX_DELAYED:
                self.overflows["delay_queue_full"] += 1
            else:
                self._delayed.append((self._clock.call_later(action.seconds, self._release), forward, octets))

    def _strikes(self, octets: bytes) -> bool:
        rule = self._rule
        if not octets or self._dice.spent or (rule.match and not rule.match(octets)):
            return False
        offset = rule.action.offset if isinstance(rule.action, Corrupt) else None
        if offset is not None and not -len(octets) <= offset < len(octets):
            return False
        self._matched += 1
        return self._matched > rule.after and self._dice.strikes()

    def _corrupt(self, octets: bytes, action: Corrupt) -> bytes:
        spoilt, random = bytearray(octets), self._dice.random
        offset = random.randrange(len(octets)) if action.offset is None else action.offset
        spoilt[offset] ^= action.mask or 1 << random.randrange(8)
        return bytes(spoilt)

    def _release(self) -> None:
        """The oldest, whichever timer fired: a loop runs those of one instant in any order."""
        if self._delayed:
            _, forward, octets = self._delayed.popleft()
            forward(octets)

    def _release_all(self) -> None:
        while self._delayed:
            self._delayed[0][0].cancel()
            self._release()
