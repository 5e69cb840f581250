"""What an AS serves: an ISDN access or a whole V5 interface."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from ag.gateway.relay import Relay
from ag.gateway.uplink import Route, Uplink
from ag.runtime.monitor import LineMonitor
from ag.settings import GatewaySettings
from ag.sigtran import Message
from ag.sigtran.messages import InterfaceId


class Interface(ABC):
    relays: Mapping[InterfaceId, Relay]
    iids: tuple[InterfaceId, ...]

    def __init__(self, key: int | str, queue_limit: int) -> None:
        self.key = key
        """How an AS table names it."""
        self.uplink = Uplink(queue_limit, self._set_busy)

    @abstractmethod
    def request(self, asp: Route, message: Message) -> None:
        """Raises `ProtocolError`."""

    @abstractmethod
    def prune(self, settings: GatewaySettings, monitors: Mapping[str, LineMonitor]) -> bool:
        """Close whatever these settings and lines change, and tell the MGC. Returns whether any is left."""

    def abandoned(self) -> None:  # noqa: B027
        """T(r) has run out: no MGC is coming."""

    def release_data_links(self) -> None:
        for relay in self.relays.values():
            relay.release_all()

    def close(self) -> None:
        self.uplink.discard("shutdown")
        for relay in self.relays.values():
            relay.close()

    def _set_busy(self, busy: bool) -> None:
        for relay in self.relays.values():
            relay.channel.set_busy(busy)
