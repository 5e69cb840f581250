"""Lets a plain synchronous test drive objects that live on a loop."""

import asyncio
import concurrent.futures
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from e1line import Clock, FakeClock

Result = TypeVar("Result")

_POLL = 0.005
_STUCK = 120.0


class Pump(ABC):
    clock: Clock

    @abstractmethod
    def call(self, function: Callable[[], Result]) -> Result:
        """Run it where the lines and peers run."""

    @abstractmethod
    def wait(self, condition: Callable[[], object], within: float) -> bool:
        """Until the condition, which is tried where `call` runs, holds. Returns whether it did."""

    def check(self) -> None:  # noqa: B027
        """Raise what a callback has raised since the last time."""

    def close(self) -> None:  # noqa: B027
        pass


class SimulatedTime(Pump):
    """Time passes only while a test waits, and then at once."""

    def __init__(self) -> None:
        self.clock = self._fake = FakeClock()

    def call(self, function: Callable[[], Result]) -> Result:
        return function()

    def wait(self, condition: Callable[[], object], within: float) -> bool:
        return self._fake.run_until(condition, within)


class RealTime(Pump):
    """The loop has a thread of its own, so lines stay up whatever a test does meanwhile."""

    def __init__(self) -> None:
        self.clock = self.loop = asyncio.new_event_loop()
        self._errors: list[BaseException] = []
        self.loop.set_exception_handler(self._on_error)
        self._thread = threading.Thread(target=self.loop.run_forever, name="e1ag bench", daemon=True)
        self._thread.start()

    def call(self, function: Callable[[], Result]) -> Result:
        if threading.current_thread() is self._thread:
            return function()
        future = concurrent.futures.Future[Result]()

        def run() -> None:
            try:
                future.set_result(function())
            except BaseException as error:  # pytest's skip and fail are among them
                future.set_exception(error)

        self.loop.call_soon_threadsafe(run)
        return future.result(_STUCK)

    def wait(self, condition: Callable[[], object], within: float) -> bool:
        if threading.current_thread() is self._thread:
            raise RuntimeError("a condition or a callback cannot itself wait; wait in the test")
        end = self.clock.time() + within
        while True:
            self.check()
            late = self.clock.time() >= end
            if self.call(lambda: bool(condition())):
                return True
            if late:
                return False
            time.sleep(_POLL)

    def check(self) -> None:
        if self._errors:
            error, *_ = self._errors
            self._errors.clear()
            raise error

    def close(self) -> None:
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join(_STUCK)
        self.loop.close()

    def _on_error(self, _: object, context: dict[str, Any]) -> None:
        if not self._errors:
            self._errors.append(context.get("exception") or RuntimeError(context["message"]))
