"""One signalling timeslot, shared by the frame-level testers on it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ag.bench.remote import local
from ag.datalink import Side
from ag.events import FrameSeen, Tap
from e1line import Line

if TYPE_CHECKING:
    from ag.bench.bench import Bench
    from ag.bench.cable import Cable

Listener = Callable[[bytes, float], None]


class Wire:
    """Open from the first `listen` until the test ends. `side` is the one that the testers play."""

    def __init__(
        self, bench: "Bench", line: Line, timeslot: int, side: Side, tap: Tap, *, enveloped: bool
    ) -> None:
        self.side = side
        self._bench, self._line, self._timeslot, self._tap = bench, local(line), timeslot, tap
        self._enveloped = enveloped
        self._listeners: list[Listener] = []

    def listen(self, listener: Listener) -> None:
        """It is called on the loop with every frame and its time."""

        def add() -> None:
            if not self._listeners:
                self._channel = self._line.open_hdlc(self._timeslot, self._on_frame)
                self._bench.on_close(self.close)
            self._listeners.append(listener)

        self._bench.call(add)

    def send(self, octets: bytes) -> float:
        """Returns the time."""

        def send() -> float:
            now = self._show(octets, outbound=True)
            self._channel.send(octets)
            return now

        return self._bench.call(send)

    def close(self) -> None:
        self._channel.close()

    def _on_frame(self, octets: bytes) -> None:
        now = self._show(octets, outbound=False)
        for listener in self._listeners:
            listener(octets, now)

    def _show(self, octets: bytes, *, outbound: bool) -> float:
        now, from_network = self._bench.now, outbound == (self.side is Side.NETWORK)
        self._tap.emit(
            FrameSeen(now, self._line.name, self._timeslot, self._enveloped, outbound, from_network, octets)
        )
        return now


def await_gateway(bench: "Bench", cable: "Cable") -> None:
    """If the gateway is ours, start it and wait until it counts the line as up."""
    __tracebackhide__ = True
    if not bench.is_real("gateway"):
        monitor = local(bench.gateway).monitors[cable.name]
        bench.wait(lambda: monitor.up, f"line {cable.name} up at the gateway")
