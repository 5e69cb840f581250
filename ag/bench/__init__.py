"""The HIL bench: a pytest plugin whose `bench` fixture gives a `Bench`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ag.bench.bench import Bench
    from ag.bench.lapd import LinkTester, Manner

__all__ = ["Bench", "LinkTester", "Manner"]

_MODULES = {"Bench": "bench", "LinkTester": "lapd", "Manner": "lapd"}


def __getattr__(name: str) -> Any:
    """pytest loads the plugin in every project of this environment, so the rest loads only when used."""
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
