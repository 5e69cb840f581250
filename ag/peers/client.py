"""An ASP on an endpoint: what an MGC needs of IUA or V5UA."""

import logging
from collections.abc import Callable, Iterable

from ag.events import Tap
from ag.runtime.connection import Connection
from ag.runtime.timer import Timer
from ag.sigtran import AspState, Message, Type
from ag.sigtran.asp import Asp, AspEvent, StateChanged
from ag.sigtran.peer import Received
from ag.transport import Association, Endpoint, format_address
from e1line import Clock
from e1line.line import ignore

log = logging.getLogger(__name__)


class AspClient:
    """Serves one gateway, over one association at a time."""

    def __init__(self, asp: Asp, endpoint: Endpoint, clock: Clock, tap: Tap | None = None) -> None:
        self.asp, self.endpoint = asp, endpoint
        self.on_message: Callable[[Message], None] = ignore
        """Gets traffic, Notify and Error."""
        self.on_state: Callable[[AspState], None] = ignore
        self._clock, self._tap = clock, Tap() if tap is None else tap
        self._timer = Timer(clock, lambda now: self._carry_out(asp.expire(now)))
        self._connection: Connection | None = None
        self._gateway = "gateway"

    def start(self) -> None:
        self.endpoint.start(self._on_association)

    def close(self) -> None:
        self.endpoint.close()

    def abort(self) -> None:
        """Go as a crashed process goes."""
        if self._connection is not None:
            self._connection.association.abort()
        self.close()

    def send(self, message: Message) -> None:
        """Raises `NotActiveError`."""
        self._carry_out(self.asp.send(message))

    def aim(self, goal: AspState) -> None:
        self._carry_out(self.asp.aim(goal, self._clock.time()))

    def start_reporting(self, link_ids: Iterable[int]) -> None:
        self._carry_out(self.asp.start_reporting(link_ids))

    def stop_reporting(self, link_ids: Iterable[int]) -> None:
        self._carry_out(self.asp.stop_reporting(link_ids))

    def _on_association(self, association: Association) -> None:
        if self._connection is not None:
            association.abort("this ASP already has an association")
            return
        self._connection = Connection(association, self.asp.protocol, self._clock, self._tap, gateway=False)
        self._gateway = f"gateway at {format_address(association.peer)}"
        association.on_message, association.on_close = self._on_octets, self._on_close
        self._carry_out(self.asp.connect(self._gateway, association.streams, self._clock.time()))

    def _on_octets(self, octets: bytes, stream: int) -> None:
        assert self._connection is not None
        self._connection.received(octets, stream)
        self._carry_out(self.asp.receive(octets, stream, self._clock.time()))

    def _on_close(self, cause: str) -> None:
        log.info("%s %s: association down, %s", self.asp.protocol.name, self._gateway, cause)
        self._connection = None
        self._timer.cancel()
        self._carry_out(self.asp.disconnect())

    def _carry_out(self, events: list[AspEvent]) -> None:
        for event in events:
            if isinstance(event, StateChanged):
                self.on_state(event.state)
            elif isinstance(event, Received):
                if event.message.type is Type.ERROR and self._connection is not None:
                    self._connection.log_error(event.message, self._gateway)
                self.on_message(event.message)
            elif self._connection is not None:
                self._connection.carry_out(event, self._gateway)
        self._timer.wake_by(self.asp.deadline)
