"""The ASP role: one MGC process towards one gateway (RFC 4233 4.3.3, RFC 3807 4.4 and 5.2)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ag.sigtran.codec import Codec
from ag.sigtran.messages import (
    ADDRESSED,
    FROM_SG,
    ErrorCode,
    InterfaceId,
    LinkStatus,
    Message,
    Protocol,
    ProtocolError,
    Status,
    TrafficMode,
    Type,
    v5_iid,
)
from ag.sigtran.peer import Peer, PeerEvent, PeerLost, Received
from ag.sigtran.profiles import Profile
from ag.sigtran.server import AspState

MAX_EARLY = 65536
"""Messages held because they overtook ASP Active Ack. One more ends the association."""


class StateChanged(NamedTuple):
    state: AspState


AspEvent = PeerEvent | StateChanged

_ACKS = {
    Type.ASP_UP_ACK: (Type.ASP_UP, AspState.INACTIVE),
    Type.ASP_DOWN_ACK: (Type.ASP_DOWN, AspState.DOWN),
    Type.ASP_ACTIVE_ACK: (Type.ASP_ACTIVE, AspState.ACTIVE),
    Type.ASP_INACTIVE_ACK: (Type.ASP_INACTIVE, AspState.INACTIVE),
}


class NotActiveError(Exception):
    """Traffic must wait for ASP Active Ack."""


class Asp:
    """Works towards `goal`, repeating each request after T(ack), over one association after another.

    It has one state for all the ASes that it serves. A standby stays inactive while another is active.
    One ASP Active holds one traffic mode and one type of identifier, so `also` gives those of further ones.
    """

    def __init__(
        self,
        protocol: Protocol,
        *,
        profile: Profile | None = None,
        asp_id: int | None = None,
        mode: TrafficMode = TrafficMode.OVERRIDE,
        iids: Iterable[InterfaceId | range] = (),
        also: Iterable[tuple[TrafficMode, Iterable[InterfaceId]]] = (),
        standby: bool = False,
        t_ack: float = 2.0,
        t_beat: float = 0.0,
    ) -> None:
        self.protocol = protocol
        self.state = AspState.DOWN
        self.goal = AspState.INACTIVE if standby else AspState.ACTIVE
        self._profile, self._asp_id = profile, asp_id
        self._activations = [
            Message(Type.ASP_ACTIVE, traffic_mode=each, iids=tuple(named))
            for each, named in ((mode, iids), *also)
        ]
        self._granted = 0  # of those, on the way to being active
        self._standby, self._t_ack, self._t_beat = standby, t_ack, t_beat
        self._peer: Peer | None = None
        self._awaited: Type | None = None
        self._overdue: Type | None = None  # no longer repeated, but its Ack may yet come
        self._repeat_at = self._take_over_at = math.inf
        self._links: dict[int, None] = {}  # of the active V5 interfaces, in order
        self._early: list[Received] = []

    def connect(self, name: str, streams: int, now: float) -> list[AspEvent]:
        self._peer = Peer(
            Codec(self.protocol, self._profile),
            name,
            expected=FROM_SG,
            streams=streams,
            t_beat=self._t_beat,
            strict_streams=False,
            now=now,
        )
        return self._pursue(now)

    def disconnect(self) -> list[AspEvent]:
        peer, self._peer, self._overdue = self._peer, None, None
        self._awaited, self._repeat_at, self._take_over_at = None, math.inf, math.inf
        self._early.clear()
        self._granted = 0
        if self._standby and self.goal is AspState.ACTIVE:
            self.goal = AspState.INACTIVE  # another may have taken over meanwhile
        if peer is None:
            return []
        lost = Message(Type.LINK_STATUS_INDICATION, link_status=LinkStatus.NON_OPERATIONAL)
        links = self._links if self.state is AspState.ACTIVE else ()
        reports: list[AspEvent] = [Received(peer, lost._replace(iid=v5_iid(link)), b"") for link in links]
        return reports + self._enter(AspState.DOWN)

    def aim(self, goal: AspState, now: float) -> list[AspEvent]:
        """An ASP told to be inactive stays so, whatever the AS does."""
        self.goal, self._standby = goal, self._standby and goal is AspState.ACTIVE
        return self._pursue(now)

    def send(self, message: Message) -> list[AspEvent]:
        """Raises `NotActiveError` unless active."""
        if self._peer is None or self.state is not AspState.ACTIVE:
            raise NotActiveError(f"cannot send {message.type.name}: the ASP is {self.state.value}")
        return [self._peer.send(message)]

    def start_reporting(self, link_ids: Iterable[int]) -> list[AspEvent]:
        """Activate a V5 interface: ask for the status of its links now, and whenever active again."""
        links = dict.fromkeys(link_ids)
        self._links |= links
        return self._about_links(Type.LINK_STATUS_START_REPORTING, links)

    def stop_reporting(self, link_ids: Iterable[int]) -> list[AspEvent]:
        links = [link for link in link_ids if link in self._links]
        for link in links:
            del self._links[link]
        return self._about_links(Type.LINK_STATUS_STOP_REPORTING, links)

    @property
    def deadline(self) -> float:
        return (
            math.inf if self._peer is None else min(self._repeat_at, self._take_over_at, self._peer.deadline)
        )

    def expire(self, now: float) -> list[AspEvent]:
        if self._peer is None:
            return []
        events: list[AspEvent] = [*self._peer.expire(now)]
        if now >= self._take_over_at:
            events += self._take_over(now)
        if now >= self._repeat_at:
            self._overdue, self._awaited, self._repeat_at = self._awaited, None, math.inf
            events += self._pursue(now)
        return events

    def receive(self, octets: bytes, stream: int, now: float) -> list[AspEvent]:
        """`Received` holds traffic, a Notify or an Error."""
        peer = self._peer
        if peer is None:
            return []
        message, first = peer.receive(octets, stream, now)
        events: list[AspEvent] = [*first]
        if message is None:
            return events
        if message.type in _ACKS:
            return events + self._on_ack(message, now)
        if message.type in ADDRESSED and self.state is not AspState.ACTIVE:
            if self._awaited is not Type.ASP_ACTIVE:
                error = ProtocolError(ErrorCode.UNEXPECTED_MESSAGE, f"{message.type.name} while not active")
                return [*events, *peer.reject(error, octets, now)]
            # 4.3.3.4: traffic may overtake the Ack, but we must not answer it before then.
            if len(self._early) >= MAX_EARLY:
                return [*events, PeerLost(peer, f"{MAX_EARLY} messages came, but no ASP Active Ack")]
            self._early.append(Received(peer, message, octets))
            return events
        events.append(Received(peer, message, octets))
        return events if message.status is None else events + self._on_notify(message.status, now)

    def _on_notify(self, status: int, now: float) -> list[AspEvent]:
        if status == Status.ALTERNATE_ASP_ACTIVE and self.state is self.goal is AspState.ACTIVE:
            self._standby, self.goal = True, AspState.INACTIVE  # or two ASPs would fight for the traffic
            if len(self._activations) > 1:
                return self._pursue(now)  # a load-shared AS has not let go of us
            return self._enter(AspState.INACTIVE)
        if status == Status.AS_ACTIVE:
            self._take_over_at = math.inf
        elif status == Status.AS_INACTIVE:
            self._take_over_at = now + self._t_ack  # the preferred ASP goes first, if there is one
        elif status in (Status.AS_PENDING, Status.INSUFFICIENT_ASP_RESOURCES):
            return self._take_over(now)
        return []

    def _take_over(self, now: float) -> list[AspEvent]:
        self._take_over_at = math.inf
        return self.aim(AspState.ACTIVE, now) if self._standby else []

    def _on_ack(self, message: Message, now: float) -> list[AspEvent]:
        ack = message.type
        request, state = _ACKS[ack]
        pushed_out = ack is Type.ASP_DOWN_ACK or (
            ack is Type.ASP_INACTIVE_ACK and self.state is AspState.ACTIVE
        )
        if request is not (self._awaited or self._overdue) and not pushed_out:
            return []  # the answer to a repeat
        granted = self._granted + 1 if state is AspState.ACTIVE else 0
        if granted > 1 and message.traffic_mode not in (None, self._activations[self._granted].traffic_mode):
            return []  # the answer to a repeat of the one before
        self._awaited, self._overdue, self._repeat_at = None, None, math.inf
        self._granted = granted % len(self._activations) if self.goal is AspState.ACTIVE else 0
        if self._granted:
            return self._pursue(now)
        early, self._early = self._early if state is AspState.ACTIVE else [], []
        return [*self._enter(state), *early, *self._pursue(now)]

    def _enter(self, state: AspState) -> list[AspEvent]:
        if state is self.state:
            return []
        self.state = state
        return [*self._about_links(Type.LINK_STATUS_START_REPORTING, self._links), StateChanged(state)]

    def _about_links(self, kind: Type, link_ids: Iterable[int]) -> list[AspEvent]:
        if self._peer is None or self.state is not AspState.ACTIVE:
            return []
        return [self._peer.send(Message(kind, iid=v5_iid(link))) for link in link_ids]

    def _pursue(self, now: float) -> list[AspEvent]:
        if self._peer is None or self._awaited is not None or self.state is self.goal:
            return []
        if self.goal is AspState.DOWN:
            request = Message(Type.ASP_DOWN)
        elif self.state is AspState.DOWN:
            request = Message(Type.ASP_UP, asp_id=self._asp_id)
        elif self.goal is AspState.ACTIVE:
            request = self._activations[self._granted]
        else:
            first, *others = self._activations
            request = Message(Type.ASP_INACTIVE, iids=() if others else first.iids)
        self._awaited, self._repeat_at = request.type, now + self._t_ack
        return [self._peer.send(request)]
