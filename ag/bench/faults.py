"""`bench.faults`: the faults of `ag.faults`, put on whichever end is ours."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Literal

import pytest

from ag import faults
from ag.bench.remote import local, remote
from ag.datalink.frames import FrameType
from ag.faults import Action, Direction, Fault, FaultError, Rule
from ag.sigtran import Codec, Protocol, Type
from ag.transport import Endpoint

if TYPE_CHECKING:
    from ag.bench.bench import Bench
    from ag.bench.cable import Cable

Applied = contextlib.AbstractContextManager[Fault]
Match = Callable[[bytes], bool]

_ODDS = ("count", "probability", "after", "seed")


@contextlib.contextmanager
def applied(bench: "Bench", make: Callable[[], Fault]) -> Iterator[Fault]:
    """In force for the block, and never beyond the test. Skips where the target cannot have it."""
    try:
        fault = bench.call(make)
    except FaultError as error:
        pytest.skip(str(error))
    bench.on_close(fault.remove)
    try:
        yield remote(fault, bench.pump)
    finally:
        bench.call(fault.remove)


class Faults:
    """`to` is whom the traffic is going to. Other keywords are `Rule`'s odds, or fields to match."""

    def __init__(self, bench: "Bench") -> None:
        self._bench = bench

    def frames(
        self,
        cable: "Cable",
        action: Action,
        match: FrameType | Match | None = None,
        *,
        to: Literal["gateway", "access", "both"] = "both",
        timeslot: int = 16,
        **keywords: Any,
    ) -> Applied:
        odds, line = _take_odds(keywords, match), local(cable.ours)
        if not callable(match) and (match is not None or keywords):
            enveloped = all(access.line != cable.name for access in self._bench.settings.isdn)
            match = faults.frame_is(match, enveloped=enveloped, **keywords)
        direction = _direction(to, "access", at_gateway=not cable.has("far"))
        rule = Rule(action, match, direction, **odds)
        return applied(self._bench, lambda: faults.frames(line, timeslot, self._bench.pump.clock, rule))

    def messages(
        self,
        protocol: Protocol,
        action: Action,
        match: Type | Match | None = None,
        *,
        to: Literal["gateway", "mgc", "both"] = "both",
        **keywords: Any,
    ) -> Applied:
        odds, clock = _take_odds(keywords, match), self._bench.pump.clock
        if not callable(match) and (match is not None or keywords):
            match = faults.message_is(self._codec(protocol), match, **keywords)
        rule = Rule(action, match, _direction(to, "mgc", not self._bench.is_real("gateway")), **odds)
        return applied(self._bench, lambda: faults.messages(self._endpoint(protocol), clock, rule))

    def silence(self, protocol: Protocol) -> Applied:
        return applied(self._bench, lambda: faults.silence(self._endpoint(protocol), self._bench.pump.clock))

    def withhold_ack(self, protocol: Protocol, ack: Type, *, count: int | None = None) -> Applied:
        clock, codec = self._bench.pump.clock, self._codec(protocol)
        return applied(
            self._bench, lambda: faults.withhold_ack(self._endpoint(protocol), clock, codec, ack, count=count)
        )

    def abort(self, protocol: Protocol) -> int:
        """Returns how many associations there were."""
        return self._bench.call(lambda: faults.abort(self._endpoint(protocol)).hits)

    def cross(self, a: "Cable", b: "Cable") -> Applied:
        end: Literal["near", "far"] = "far" if a.has("far") and b.has("far") else "near"
        return applied(self._bench, lambda: faults.cross(local(a.end(end)), local(b.end(end))))

    def send_frame(
        self, cable: "Cable", octets: bytes, *, to: Literal["gateway", "access"], timeslot: int = 16
    ) -> None:
        line = local(cable.far if _to_gateway(to, "access") else cable.near)
        self._bench.call(lambda: faults.send_frame(line, timeslot, octets))

    def send_message(
        self, protocol: Protocol, octets: bytes, *, to: Literal["gateway", "mgc"], stream: int = 0
    ) -> None:
        endpoint = self._at_mgc if _to_gateway(to, "mgc") else self._at_gateway
        self._bench.call(lambda: faults.send_message(endpoint(protocol), octets, stream))

    def _codec(self, protocol: Protocol) -> Codec:
        self._need(protocol)
        return Codec(protocol, getattr(self._bench.settings, protocol.name.lower()).wire_profile)

    def _need(self, protocol: Protocol) -> None:
        self._bench.need("pri" if protocol is Protocol.IUA else "v5")

    def _endpoint(self, protocol: Protocol) -> Endpoint:
        return self._at_mgc(protocol) if self._bench.is_real("gateway") else self._at_gateway(protocol)

    def _at_gateway(self, protocol: Protocol) -> Endpoint:
        self._need(protocol)
        self._bench.need("emulated.gateway")
        if protocol not in self._bench.endpoints:
            self._bench.ensure_gateway()
        return self._bench.endpoints[protocol]

    def _at_mgc(self, protocol: Protocol) -> Endpoint:
        self._need(protocol)
        return local(self._bench.mgc).clients[protocol].endpoint


def _take_odds(keywords: dict[str, Any], match: object) -> dict[str, Any]:
    odds = {key: keywords.pop(key) for key in _ODDS if key in keywords}
    if keywords and callable(match):
        raise ValueError(f"a function and the field {min(keywords)!r} cannot both match; give one of them")
    return odds


def _to_gateway(to: str, other: str) -> bool:
    if to not in ("gateway", other):
        raise ValueError(f"nothing here goes to {to!r}; give 'gateway' or {other!r}")
    return to == "gateway"


def _direction(to: str, other: str, at_gateway: bool) -> Direction:
    if to == "both":
        return Direction.BOTH
    return Direction.RECEIVED if _to_gateway(to, other) == at_gateway else Direction.SENT
