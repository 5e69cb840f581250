"""The terminals of a multipoint access, as a gateway's TEI management (Q.921 5.3) meets them."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import pytest

from ag.bench.lapd import LinkTester
from ag.bench.sigtran import BareAsp
from ag.bench.wire import Wire, await_gateway
from ag.datalink import BROADCAST_TEI, MANAGEMENT_SAPI, Address, FrameType, Side, TeiMessageType
from ag.settings import GatewaySettings
from ag.settings.interfaces import IsdnSettings
from ag.sigtran import Protocol

if TYPE_CHECKING:
    from ag.bench.bench import Bench

_ENTITY = 0x0F


class Identity(NamedTuple):
    """A TEI management message from the gateway."""

    time: float
    type: int
    ri: int
    ai: int


def multipoint_access(settings: GatewaySettings) -> IsdnSettings | None:
    """The first on which the gateway assigns TEIs."""
    return next((each for each in settings.isdn if each.multipoint and each.side is Side.NETWORK), None)


class Terminals:
    """They answer no check by themselves. Messages are coded here, apart from the data link's codec."""

    def __init__(self, bench: "Bench") -> None:
        __tracebackhide__ = True
        bench.need("pri", "emulated.pbx")
        if bench.lacks("pri.multipoint") and not bench.is_real("gateway"):
            t201 = bench.patience / 25
            lapd = bench.settings.isdn[0].lapd.model_dump(exclude_none=True) | {
                "t201": t201,
                "t202": 2.5 * t201,
            }
            bench.configure(isdn={"multipoint": True, "side": "network", "lapd": lapd})
        bench.need("pri.multipoint")
        access = multipoint_access(bench.settings)
        assert access is not None
        self.access, self.parameters = access, access.lapd.parameters()
        self._bench, self._references = bench, itertools.count(0x1234, 0x0101)
        cable, tap = bench.cable(access.line), bench.tap_for("pbx")
        self._wire = Wire(bench, cable.far, access.timeslot, Side.USER, tap, enveloped=False)
        self.management = self._tester(MANAGEMENT_SAPI, BROADCAST_TEI)
        await_gateway(bench, cable)
        cable.wait_until_up()
        self._asp = None if bench.is_real("mgc") else bench.asp(Protocol.IUA)
        if self._asp:
            self._asp.serve()

    @property
    def asp(self) -> BareAsp:
        """Active for this access. Skips the test if there is none."""
        asp = self._asp or pytest.skip("the mgc is real equipment")
        iid = self.access.interface_id
        if any((asp.iid in each.interfaces) != (iid in each.interfaces) for each in asp.settings.servers):
            pytest.skip("the multipoint access is not in the AS of the first")
        return asp

    def send(self, kind: TeiMessageType, ai: int, ri: int = 0) -> float:
        """Returns the time."""
        return self.management.send(FrameType.UI, info=bytes([_ENTITY, *ri.to_bytes(2), kind, ai << 1 | 1]))

    def heard(self, *kinds: TeiMessageType, **fields: int) -> list[Identity]:
        """All so far, of these types and with these fields. Fails on one that breaks 5.3.6."""
        __tracebackhide__ = True
        found = []
        for frame in self.management.heard(FrameType.UI):
            info = frame.info
            if not (frame.command and len(info) == 5 and info[0] == _ENTITY and info[4] & 1):
                self._bench.fail(f"not a UI command with a TEI management message: {info.hex(' ')}")
            message = Identity(frame.time, info[3], int.from_bytes(info[1:3]), info[4] >> 1)
            if message.type in kinds and all(getattr(message, k) == v for k, v in fields.items()):
                found.append(message)
        return found

    def poll(
        self, *kinds: TeiMessageType, count: int = 1, within: float | None = None, **fields: int
    ) -> Identity | None:
        """The first such message, or that with the number `count`; None if it does not come."""
        __tracebackhide__ = True
        within = self._bench.patience if within is None else within
        came = self._bench.pump.wait(lambda: len(self.heard(*kinds, **fields)) >= count, within)
        return self.heard(*kinds, **fields)[count - 1] if came else None

    def expect(
        self, *kinds: TeiMessageType, count: int = 1, within: float | None = None, **fields: int
    ) -> Identity:
        __tracebackhide__ = True
        return self.poll(*kinds, count=count, within=within, **fields) or self._bench.fail(
            f"expected {count} x identity {' or '.join(kind.name for kind in kinds)} {fields or ''}"
        )

    def request(self, ai: int = BROADCAST_TEI) -> int:
        """Send an identity request. Returns its Ri."""
        ri = self._reference()
        self.send(TeiMessageType.REQUEST, ai, ri)
        return ri

    def assign(self) -> int:
        """Get a TEI, asking again after each T202: a real gateway may first have to free one."""
        __tracebackhide__ = True
        end = self._bench.now + self.management.allow(2 * self.parameters.t201)
        while True:
            if answer := self.poll(TeiMessageType.ASSIGNED, ri=self.request(), within=self.parameters.t202):
                return answer.ai
            self.management.check(self._bench.now < end, "no request got identity assigned with its Ri")

    def answer_check(self, tei: int, holders: int = 1) -> None:
        """So many terminals send a check response, back to back."""
        kind = TeiMessageType.CHECK_RESPONSE
        self._bench.call(lambda: [self.send(kind, tei, self._reference()) for _ in range(holders)])

    def link(self) -> LinkTester:
        """One more terminal, with its TEI assigned and its data link established."""
        __tracebackhide__ = True
        link = self._tester(self.access.sapi[0], self.assign())
        link.start(0)
        return link

    def _tester(self, sapi: int, tei: int) -> LinkTester:
        return LinkTester(self._bench, self._wire, Address(sapi, tei), self.parameters, basic_rate=True)

    def _reference(self) -> int:
        return next(self._references) & 0xFFFF
