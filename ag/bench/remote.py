"""A stand-in for an object on the bench's loop: every use of it happens there."""

import dataclasses
import enum
from typing import Any, TypeVar, cast

from pydantic import BaseModel

from ag.bench.pump import Pump

Thing = TypeVar("Thing")


class Remote:
    __slots__ = ("_pump", "_target")
    _pump: Pump
    _target: Any

    def __init__(self, target: object, pump: Pump) -> None:
        object.__setattr__(self, "_target", target)
        object.__setattr__(self, "_pump", pump)

    def __getattr__(self, name: str) -> Any:
        return self._pump.call(lambda: _wrap(getattr(self._target, name), self._pump))

    def __setattr__(self, name: str, value: object) -> None:
        self._pump.call(lambda: setattr(self._target, name, local(value)))

    def __call__(self, *arguments: object, **keywords: object) -> Any:
        def call() -> Any:
            result = self._target(*map(local, arguments), **{key: local(v) for key, v in keywords.items()})
            return _wrap(result, self._pump)

        return self._pump.call(call)

    def __eq__(self, other: object) -> bool:
        return bool(self._target == local(other))

    def __hash__(self) -> int:
        return hash(self._target)

    def __repr__(self) -> str:
        return repr(self._target)


def remote(thing: Thing, pump: Pump) -> Thing:
    return cast(Thing, Remote(thing, pump))


def local(thing: Thing) -> Thing:
    """The object itself, to be used only on the loop: in `bench.call`, a condition or a callback."""
    return cast(Thing, thing._target) if isinstance(thing, Remote) else thing


def _wrap(value: Any, pump: Pump) -> Any:
    """Values pass as they are, lists and dicts as copies, and our live objects as stand-ins."""
    kind = type(value)
    if kind in (list, tuple):
        return kind(_wrap(item, pump) for item in value)
    if kind is dict:
        return {key: _wrap(item, pump) for key, item in value.items()}
    frozen = dataclasses.is_dataclass(value) and getattr(value, "__dataclass_params__").frozen  # noqa: B009
    if frozen or isinstance(value, Remote | tuple | enum.Enum | BaseModel):
        return value
    ours = kind.__module__.partition(".")[0] in ("ag", "e1line")
    return Remote(value, pump) if ours or callable(value) else value
