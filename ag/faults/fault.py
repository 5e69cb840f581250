"""A fault's handle, and how it gets onto a live object and off again without a trace."""

import random
from collections import Counter
from collections.abc import Callable
from typing import Any, Self

Forward = Callable[..., Any]


class FaultError(Exception):
    """The target cannot have this fault. The text names the cause and the remedy."""


class Fault:
    """In force until `remove`, or the end of a `with` block."""

    def __init__(self) -> None:
        self.hits = 0
        """The frames, messages, bits or blocks that it has struck; 1 for a state such as AIS."""
        self.overflows = Counter[str]()
        """What it lost without being asked to, by cause."""
        self.active = True
        self._undo: list[Callable[[], object]] = []

    def on_remove(self, undo: Callable[[], object]) -> None:
        self._undo.append(undo)

    def remove(self) -> None:
        """May be called twice."""
        self.active = False
        while self._undo:
            self._undo.pop()()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.remove()


class Dice:
    """Decides which of a row of chances a fault takes."""

    def __init__(self, fault: Fault, count: int | None, probability: float, seed: int) -> None:
        check_odds(count, probability)
        self.random = random.Random(seed)
        self._fault, self._count, self._probability = fault, count, probability

    @property
    def spent(self) -> bool:
        return self._fault.hits == self._count

    def strikes(self) -> bool:
        if self.spent or self.random.random() >= self._probability:
            return False
        self._fault.hits += 1
        return True


def check_odds(count: int | None, probability: float) -> None:
    if count is not None and not (isinstance(count, int) and count >= 1):
        raise ValueError(f"a fault cannot strike {count!r} times; give 1 or more, or None for no limit")
    if not 0 < probability <= 1:
        raise ValueError(f"{probability!r} is no probability for a fault; give more than 0, and 1 at most")


class Hook:
    """Puts `stage(forward, *arguments)` in the place of one object's method or callback.

    Hooks stack, the newest first, and come off in any order. The last leaves the object as it was.
    """

    def __init__(self, owner: object, name: str, stage: Callable[..., Any]) -> None:
        self._owner, self._name, self._stage = owner, name, stage
        self._inner: Forward = getattr(owner, name)
        self._was_own = name in vars(owner)
        setattr(owner, name, self)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._stage(self.forward, *arguments, **keywords)

    def forward(self, *arguments: Any) -> Any:
        return self._inner(*arguments)

    def remove(self) -> None:
        """Does nothing if the owner has set another callback meanwhile, as a channel does on closing."""
        outer = getattr(self._owner, self._name)
        if outer is self:
            if self._was_own:
                setattr(self._owner, self._name, self._inner)
            else:
                delattr(self._owner, self._name)
            return
        while isinstance(outer, Hook):
            if outer._inner is self:
                outer._inner, outer._was_own = self._inner, self._was_own
            outer = outer._inner
