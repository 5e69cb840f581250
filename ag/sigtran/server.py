"""An Application Server as the gateway sees it (RFC 4233 4.3.1)."""

import enum
import math
from collections import Counter
from dataclasses import dataclass

from ag.sigtran.messages import InterfaceId, TrafficMode
from ag.sigtran.peer import Peer


class AspState(enum.Enum):
    DOWN = "down"
    INACTIVE = "inactive"
    ACTIVE = "active"


class AsState(enum.Enum):
    DOWN = "down"
    INACTIVE = "inactive"
    ACTIVE = "active"
    PENDING = "pending"


class RemoteAsp(Peer):
    up = False
    asp_id: int | None = None
    text_iids = False
    """V5UA: it writes interface identifiers as hex text, and is answered in kind."""

    def __str__(self) -> str:
        return f"ASP at {self.name}" if self.asp_id is None else f"ASP {self.asp_id} at {self.name}"


@dataclass(frozen=True, slots=True)
class AsDefinition:
    name: str
    interfaces: tuple[tuple[InterfaceId, ...], ...]
    """The identifiers of each interface. Load-sharing never splits one: layer 3 has state across it."""
    mode: TrafficMode = TrafficMode.OVERRIDE
    asp_ids: frozenset[int] | None = None
    """Who may join; None admits all."""
    min_active: int = 1

    def admits(self, asp_id: int | None) -> bool:
        return self.asp_ids is None or asp_id in self.asp_ids

    @property
    def iids(self) -> tuple[InterfaceId, ...]:
        return tuple(iid for interface in self.interfaces for iid in interface)


class ApplicationServer:
    def __init__(self, definition: AsDefinition) -> None:
        self.definition = definition
        self.state = AsState.DOWN
        self.members: list[RemoteAsp] = []
        """The ASPs that are not down."""
        self.active: list[RemoteAsp] = []
        self.routes: dict[tuple[InterfaceId, ...], RemoteAsp] = {}
        self.recovery_ends = math.inf

    def settle(self, now: float, t_r: float) -> bool:
        """Follow a change of members, or the end of T(r). Returns whether the state changed."""
        before = self.state
        if self.active:
            self.state, self.recovery_ends = AsState.ACTIVE, math.inf
        elif before is AsState.ACTIVE:
            self.state, self.recovery_ends = AsState.PENDING, now + t_r
        elif before is not AsState.PENDING or now >= self.recovery_ends:
            self.state, self.recovery_ends = AsState.INACTIVE if self.members else AsState.DOWN, math.inf
        self._share()
        return self.state is not before

    def _share(self) -> None:
        """Even out the interfaces over the active ASPs, moving as few as possible."""
        known = set(self.definition.interfaces)
        self.routes = {key: asp for key, asp in self.routes.items() if asp in self.active and key in known}
        if not self.active:
            return
        load = Counter(self.routes.values())
        orphans_first = sorted(self.definition.interfaces, key=lambda interface: interface in self.routes)
        for interface in orphans_first:
            owner = self.routes.get(interface)
            idlest = min(self.active, key=load.__getitem__)
            if owner is None or load[owner] > load[idlest] + 1:
                self.routes[interface] = idlest
                load[idlest] += 1
                if owner is not None:
                    load[owner] -= 1
