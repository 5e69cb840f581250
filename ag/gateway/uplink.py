"""The way from one interface to the ASP that serves it."""

from collections import Counter, deque
from collections.abc import Callable, Collection
from typing import Protocol

from ag.sigtran import Message, Type
from ag.transport import Association


class Route(Protocol):
    """An ASP, as an interface knows it."""

    association: Association

    def forward(self, message: Message) -> None: ...

    def hold(self, held: bool) -> None:
        """Stop, or go on, reading from it."""


class Uplink:
    """Queues while the AS is pending or the ASP is behind, and pushes back on the line at `limit`.

    offered == sent + len(queue) + dropped.total()
    """

    def __init__(self, limit: int, set_busy: Callable[[bool], None]) -> None:
        self.queue: deque[Message] = deque()
        self.offered = self.sent = 0
        self.dropped = Counter[str]()
        self.limit, self._set_busy = limit, set_busy
        self.busy = self.pending = False
        self._route: Route | None = None
        self._active: Collection[Route] = ()

    @property
    def served(self) -> bool:
        """Whether an ASP is active, or awaited."""
        return self.pending or bool(self._active)

    def offer(self, message: Message, asker: Route | None = None) -> None:
        """An answer goes to its `asker`, which under load-sharing need not be the interface's own ASP."""
        self.offered += 1
        route = asker if asker in self._active else self._route
        if route is not None and (
            route is not self._route or not (self.queue or route.association.congested)
        ):
            self.sent += 1
            route.forward(message)
        elif route is None and not self.pending:
            self.dropped["no_active_asp"] += 1
        elif self._is_full(message.type):
            self.dropped["queue_full"] += 1
        else:
            self.queue.append(message)
            if len(self.queue) >= self.limit and not self.busy:
                self.busy = True
                self._set_busy(True)

    def _is_full(self, kind: Type) -> bool:
        if kind is Type.DATA_INDICATION:
            return False  # RNR stops I frames; those already acknowledged must stay
        # Nothing stops UI frames, so they must not crowd out news of the links.
        return len(self.queue) >= (2 if kind is Type.UNIT_DATA_INDICATION else 3) * self.limit

    def refuse(self, cause: str) -> None:
        """Count a message from the line that is not to be offered."""
        self.offered += 1
        self.dropped[cause] += 1

    def reroute(self, route: Route | None, active: Collection[Route], pending: bool) -> None:
        self._route, self._active, self.pending = route, active, pending
        if route is None and not pending:
            self.discard("t_r_expired")
        self.drain()

    def discard(self, cause: str) -> None:
        if self.queue:
            self.dropped[cause] += len(self.queue)
            self.queue.clear()

    def drain(self) -> None:
        route = self._route
        while self.queue and route is not None and not route.association.congested:
            self.sent += 1
            route.forward(self.queue.popleft())
        if self.busy and len(self.queue) <= self.limit // 2:
            self.busy = False
            self._set_busy(False)
