"""The [[isdn]] and [[v5]] tables."""

import dataclasses
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ag.datalink import CChannel, DChannel, Parameters, Side
from ag.settings.peers import IsdnPeerSettings, V5PeerSettings
from ag.settings.values import Count, Flag, InterfaceId, Keyword, Name, Period, Table, Timeslot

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
    c_channels: Annotated[tuple[Literal[15, 16, 31], ...], _AsList] = ()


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
        return self

    def data_links(self, side: Side, queue_limit: int) -> CChannel:
        return CChannel(
            side,
            self.lapv5.parameters(),
            self.lapd.parameters(k=1),
            ports=dict.fromkeys(self.primary_rate_ports, self.lapd.parameters()),
            queue_limit=queue_limit,
        )
