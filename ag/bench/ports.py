"""ISDN ports of a V5 interface, from both sides of a gateway: frames in envelopes, and V5UA messages."""

from typing import TYPE_CHECKING, Any

import pytest

from ag.bench.lapd import LinkTester, answer_to
from ag.bench.sigtran import Heard
from ag.bench.wire import Wire
from ag.datalink import Address, Side
from ag.sigtran import Protocol, Type, v5_iid

if TYPE_CHECKING:
    from ag.bench.bench import Bench

TIMESLOT = 16


class IsdnPorts:
    """`asp` is active, and answers what a tester `ask`s. `nth` counts in the bench file's `phones.isdn`."""

    def __init__(self, bench: "Bench") -> None:
        __tracebackhide__ = True
        bench.need("v5", "emulated.an", "emulated.mgc")
        self._bench, self._v5 = bench, bench.settings.v5[0]
        primary = self._v5.links[0]
        if TIMESLOT not in primary.c_channels:
            pytest.skip(f"the first V5 link has no C-channel on timeslot {TIMESLOT}")
        self._iid = v5_iid(primary.link_id, TIMESLOT)
        self._wire = Wire(bench, bench.primary.far, TIMESLOT, Side.USER, bench.tap_for("an"), enveloped=True)
        self.asp = bench.asp(Protocol.V5UA)
        self.asp.layer3 = self._answer
        self.asp.serve()
        self.asp.report(primary.link_id)
        bench.primary.wait_until_up()

    def tester(self, nth: int = 0, *, sapi: int = 0, tei: int = 0) -> LinkTester:
        """One that has sent nothing yet."""
        ports = self._bench.file.bench.phones.isdn
        if nth >= len(ports):
            pytest.skip(f"the bench file lists fewer than {nth + 1} ports in phones.isdn")
        efa, lapd = ports[nth], self._v5.lapd
        basic_rate = efa not in self._v5.primary_rate_ports
        parameters = lapd.parameters(k=1) if basic_rate else lapd.parameters()
        return LinkTester(self._bench, self._wire, Address(sapi, tei, efa), parameters, basic_rate=basic_rate)

    def link(self, nth: int = 0, *, sapi: int = 0, tei: int = 0) -> LinkTester:
        """One whose data link is established."""
        __tracebackhide__ = True
        link = self.tester(nth, sapi=sapi, tei=tei)
        link.start(0)
        return link

    def header(self, link: LinkTester) -> dict[str, Any]:
        """The fields of a V5UA message for that data link."""
        return {"iid": self._iid, **link.address._asdict()}

    def _answer(self, heard: Heard) -> None:
        if data := answer_to(heard.data):
            self.asp.send(
                Type.DATA_REQUEST, iid=heard.iid, sapi=heard.sapi, tei=heard.tei, efa=heard.efa, data=data
            )
