"""Plain layer 2 at the far end of a cable, for cases that look at what a gateway backhauls."""

from collections import defaultdict, deque
from typing import TYPE_CHECKING, Any

import pytest

from ag import datalink as dl
from ag.bench.remote import local
from ag.runtime.channel import SignallingChannel
from ag.sigtran import Protocol, v5_iid
from ag.sigtran.messages import InterfaceId

if TYPE_CHECKING:
    from ag.bench.bench import Bench

QUEUE_LIMIT = 4096
"""Messages waiting for one channel, and the newest events that are kept of one data link."""


class FarChannel:
    """It counts its line as up throughout, so that only the gateway reacts to a cut."""

    def __init__(self, bench: "Bench", line: str, timeslot: int, links: dl.Multiplexer) -> None:
        self.cable = bench.cable(line)
        self.events = defaultdict[dl.Address, deque[dl.Event]](lambda: deque(maxlen=QUEUE_LIMIT))
        far, tap = local(self.cable.far), bench.tap_for("an" if links.enveloped else "pbx")
        self.channel = bench.call(
            lambda: SignallingChannel(far, timeslot, links, bench.pump.clock, self._on_event, tap)
        )
        bench.on_close(self.channel.close)
        self.cable.wait_until_up()
        bench.call(lambda: self.channel.set_physical(True))

    def _on_event(self, event: dl.Event) -> None:
        self.events[event.address].append(event)


class FarLink:
    """One data link, as the PBX or the AN has it."""

    def __init__(
        self,
        bench: "Bench",
        channels: dict[object, FarChannel],
        protocol: Protocol,
        iid: InterfaceId | None,
        efa: int,
    ) -> None:
        settings = bench.settings
        self.link_id: int | None = None
        self.key: dict[str, Any]
        """The fields that tell its messages from others."""
        if protocol is Protocol.IUA:
            bench.need("pri", "emulated.pbx")
            access = {a.interface_id: a for a in settings.isdn}[
                settings.isdn[0].interface_id if iid is None else iid
            ]
            if not access.tei:
                pytest.skip("the access has no fixed TEI")
            iid, line, timeslot = access.interface_id, access.line, access.timeslot
            side = dl.Side.USER if access.side is dl.Side.NETWORK else dl.Side.NETWORK
            links: dl.Multiplexer = access.data_links(side, QUEUE_LIMIT)
            self.address = dl.Address(access.sapi[0], access.tei[0])
            self.key = {"iid": iid, "sapi": self.address.sapi, "tei": self.address.tei}
        else:
            bench.need("v5", "emulated.an")
            places = {
                v5_iid(link.link_id, ts): (v5, link, ts)
                for v5 in settings.v5
                for link in v5.links
                for ts in link.c_channels
            }
            iid = next(iter(places)) if iid is None else int(iid)
            v5, link, timeslot = places[iid]
            self.link_id, line, links = link.link_id, link.line, v5.data_links(dl.Side.USER, QUEUE_LIMIT)
            self.address = dl.v5_address(efa) if efa >= dl.Efa.PSTN else dl.Address(0, 0, efa)
            self.key = {"iid": iid, "efa": efa}
        self.header: dict[str, Any] = {"sapi": self.address.sapi, "tei": self.address.tei} | self.key
        """The fields of a message for it."""
        if protocol is Protocol.V5UA and settings.v5ua and settings.v5ua.v5_dlci == "zero":
            self.header |= {"sapi": 0, "tei": 0}
        if (line, timeslot) not in channels:
            channels[line, timeslot] = FarChannel(bench, line, timeslot, links)
        far = channels[line, timeslot]
        self.iid, self.cable = iid, far.cable
        self._bench, self._channel = bench, far.channel
        self._events = bench.call(lambda: far.events[self.address])

    def __str__(self) -> str:
        return f"{self.address} on line {self.cable.name} timeslot {self._channel.timeslot}"

    @property
    def established(self) -> bool:
        return self._bench.call(lambda: self._channel.links.state(self.address) > dl.State.AWAITING_RELEASE)

    @property
    def received(self) -> list[bytes]:
        """The contents of its I frames."""
        return self._bench.call(lambda: [e.data for e in self._events if isinstance(e, dl.DataIndication)])

    @property
    def received_units(self) -> list[bytes]:
        """The contents of its UI frames."""
        kind = dl.UnitDataIndication
        return self._bench.call(lambda: [e.data for e in self._events if isinstance(e, kind)])

    def establish(self) -> bool:
        """Returns whether the gateway accepted."""
        self._bench.call(self._events.clear)
        self._bench.call(lambda: self._channel.establish(self.address))
        ends = dl.EstablishConfirm | dl.ReleaseIndication
        self._bench.wait(lambda: any(isinstance(e, ends) for e in self._events), f"UA or DM for {self}")
        return self.established

    def release(self) -> None:
        self._bench.call(lambda: self._channel.release(self.address))

    def send(self, data: bytes) -> None:
        self._bench.call(lambda: self._channel.send(self.address, data))

    def send_unit(self, data: bytes) -> None:
        self._bench.call(lambda: self._channel.send_unit(self.address, data))

    def set_busy(self, busy: bool) -> None:
        """RNR, on every data link of its channel."""
        self._bench.call(lambda: self._channel.set_busy(busy))
