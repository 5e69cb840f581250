"""The [[isdn]] and [[v5]] tables."""

import dataclasses
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ag.datalink import CChannel, DChannel, Parameters, Side
from ag.settings.peers import CChannelSettings, IsdnPeerSettings, V5PeerSettings
from ag.settings.values import (
    CChannelTimeslot,
    Count,
    Flag,
    InterfaceId,
    Keyword,
    Name,
    Period,
    Table,
    Timeslot,
)
from ag.v5.plan import Logical, Plan, Slot, arrange, layer3_ids

MAX_LINKS = 16

IsdnPort = Annotated[Count, Field(le=8175)]
_AsList = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class LapdSettings(Table):
    """Q.921 5.9. What is not given keeps the standard's value."""

    t200: Period | None = None
    t201: Period | None = None
    t202: Period | None = None
    t203: Period | None = None
    n200: Annotated[Count, Field(ge=1, le=100)] | None = None
    n201: Annotated[Count, Field(ge=1, le=529)] | None = None
    n202: Annotated[Count, Field(ge=1, le=100)] | None = None
    k: Annotated[Count, Field(ge=1, le=127)] | None = None

    def parameters(self, **defaults: Any) -> Parameters:
        return dataclasses.replace(Parameters(**defaults), **self.model_dump(exclude_none=True))


class IsdnSettings(Table):
    line: Name
    interface_id: InterfaceId
    timeslot: Timeslot = 16
    side: Annotated[Side, Keyword] = Side.NETWORK
    tei: Annotated[tuple[Annotated[Count, Field(le=63)], ...], _AsList] = (0,)
    sapi: Annotated[tuple[Annotated[Count, Field(le=62)], ...], Field(min_length=1), _AsList] = (0,)
    multipoint: Flag = False
    lapd: LapdSettings = LapdSettings()
    peers: IsdnPeerSettings = IsdnPeerSettings()

    def data_links(self, side: Side, queue_limit: int) -> DChannel:
        return DChannel(
            side,
            self.lapd.parameters(),
            teis=self.tei,
            sapis=self.sapi,
            multipoint=self.multipoint,
            queue_limit=queue_limit,
        )


class LinkSettings(Table):
    line: Name
    link_id: Annotated[Count, Field(lt=2**27)]
    c_channels: Annotated[tuple[CChannelTimeslot, ...], _AsList] = ()


class V5Settings(Table):
    name: Name
    links: Annotated[tuple[LinkSettings, ...], Field(min_length=1, max_length=MAX_LINKS)]
    lapv5: LapdSettings = LapdSettings()
    lapd: LapdSettings = LapdSettings()
    primary_rate_ports: tuple[IsdnPort, ...] = ()
    peers: V5PeerSettings = V5PeerSettings()

    @model_validator(mode="after")
    def _has_c_channel(self) -> Self:
        if not any(link.c_channels for link in self.links):
            raise ValueError("has no C-channel; give its first link c_channels = [16]")
        self.plan()
        return self

    def plan(self) -> Plan:
        """What the emulated AN and LE are both provisioned with."""
        peers, link_ids = self.peers, [link.link_id for link in self.links]
        numbers = peers.layer3_link_ids or layer3_ids(link_ids)
        if not len(numbers) == len(set(numbers)) == len(link_ids):
            raise ValueError("needs one peers.layer3_link_ids entry for each link, and no two alike")
        links = {number: link.c_channels for number, link in zip(numbers, self.links, strict=True)}

        def slot(channel: CChannelSettings) -> Slot:
            number = dict(zip(link_ids, numbers, strict=True)).get(channel.link_id)
            if number is None or channel.timeslot not in links[number]:
                where = f"timeslot {channel.timeslot} of link {channel.link_id}"
                raise ValueError(f"names {where} under peers; add it to that link's c_channels")
            return Slot(number, channel.timeslot)

        logicals = [Logical(each.id, slot(each), each.pstn, each.isdn) for each in peers.logical_c_channels]
        standbys = [slot(each) for each in peers.standby_c_channels]
        if not (logicals or standbys):
            logicals, standbys = arrange(links)
        return Plan(
            links,
            logicals,
            standbys,
            v52=peers.version == "v5.2",
            pstn_ports=peers.pstn_ports,
            isdn_ports=peers.isdn_ports,
            primary_rate=frozenset(self.primary_rate_ports),
            variant=peers.variant,
            interface_id=peers.interface_id,
            identify_links=peers.identify_links,
            accelerated=peers.accelerated_alignment,
            originating_wins=peers.originating_call_wins,
            window=peers.window,
            timers=peers.timers,
        )

    def data_links(self, side: Side, queue_limit: int) -> CChannel:
        return CChannel(
            side,
            self.lapv5.parameters(),
            self.lapd.parameters(k=1),
            ports=dict.fromkeys(self.primary_rate_ports, self.lapd.parameters()),
            queue_limit=queue_limit,
        )
