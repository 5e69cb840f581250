"""The HIL bench: a pytest plugin whose `bench` fixture gives a `Bench`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ag.bench.bench import Bench

__all__ = ["Bench"]


def __getattr__(name: str) -> Any:
    """pytest loads the plugin in every project of this environment, so the rest loads only when used."""
    if name != "Bench":
        raise AttributeError(name)
    from ag.bench.bench import Bench

    return Bench
