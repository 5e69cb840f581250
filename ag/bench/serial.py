"""Relays and consoles."""

import contextlib
from collections.abc import Iterator

from ag.bench.settings import BenchSettings


class Relay:
    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        raise NotImplementedError


class Console:
    pass


class SerialDevices:
    def __init__(self, settings: BenchSettings) -> None:
        pass

    def relay(self, name: str) -> Relay:
        raise NotImplementedError

    def console(self, name: str) -> Console:
        raise NotImplementedError

    def lacks_console(self, name: str, command: str | None = None) -> str | None:
        return f"the bench has no console {name!r}"

    def restore(self) -> None:
        pass

    def close(self) -> None:
        pass
