"""The [iua] and [v5ua] tables."""

import ipaddress
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ag.settings.values import (
    U32,
    Addresses,
    Count,
    Flag,
    Keyword,
    Name,
    Network,
    Period,
    Reference,
    Seconds,
    Table,
    Whole,
    check_one_role,
)
from ag.sigtran import Profile, Protocol, TrafficMode
from ag.sigtran.profiles import Dialect
from ag.transport import EndpointSettings, SctpTuning, Transport

DEFAULT_AS = "default"

_TUNING = SctpTuning()


class SctpSettings(Table):
    rto_initial: Period = _TUNING.rto_initial
    rto_min: Period = _TUNING.rto_min
    rto_max: Period = _TUNING.rto_max
    heartbeat: Period = _TUNING.heartbeat
    path_max_retrans: Annotated[Count, Field(ge=1, le=100)] = _TUNING.path_max_retrans
    association_max_retrans: Annotated[Count, Field(ge=1, le=100)] = _TUNING.association_max_retrans

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.rto_min <= self.rto_initial <= self.rto_max:
            raise ValueError(
                f"needs rto_min <= rto_initial <= rto_max, but they are "
                f"{self.rto_min:g}, {self.rto_initial:g} and {self.rto_max:g}"
            )
        return self


class AsSettings(Table):
    name: Name
    interfaces: Annotated[tuple[Reference, ...], Field(min_length=1)]
    mode: Annotated[Literal["override", "loadshare"], Keyword] = "override"
    asp_ids: Annotated[tuple[U32, ...], Field(min_length=1)] | None = None
    min_active: Annotated[Count, Field(ge=1)] = 1

    @property
    def traffic_mode(self) -> TrafficMode:
        return TrafficMode[self.mode.upper()]


class SigtranSettings(Table):
    protocol: ClassVar[Protocol]

    transport: Annotated[Transport, Keyword] = Transport.SCTP
    listen: Addresses = ()
    connect: Addresses = ()
    udp_port: Annotated[Count, Field(ge=1, le=0xFFFF)] | None = None
    sctp: SctpSettings = SctpSettings()
    profile: Annotated[Dialect, Keyword] = Dialect.RFC
    tei_numbering: Annotated[Dialect, Keyword] | None = None
    t_r: Seconds = 3.0
    t_beat: Seconds | None = None
    require_asp_id: Flag = False
    strict_streams: Flag = False
    release_data_links: Flag = False
    queue_limit: Annotated[Count, Field(ge=16, le=1_000_000)] = 4096
    max_associations: Annotated[Count, Field(ge=1, le=256)] = 16
    allowed_addresses: Annotated[tuple[Network, ...], Field(min_length=1)] | None = None
    allowed_asp_ids: Annotated[tuple[U32, ...], Field(min_length=1)] | None = None
    servers: Annotated[tuple[AsSettings, ...], Field(alias="as")] = ()

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        check_one_role(self.listen, self.connect)
        if self.transport is Transport.TCP and len(self.listen + self.connect) > 1:
            raise ValueError('has several addresses, which needs transport = "sctp"')
        return self

    @model_validator(mode="after")
    def _each_as_can_be_joined(self) -> Self:
        if shut := [server.name for server in self.servers_for(()) if server.asp_ids == ()]:
            raise ValueError(
                f"lets no ASP join the AS {shut[0]!r}; add one of its asp_ids to allowed_asp_ids"
            )
        return self

    @property
    def wire_profile(self) -> Profile:
        return Profile.named(self.profile, tei_numbering=self.tei_numbering)

    @property
    def heartbeat_period(self) -> float:
        """SCTP has a heartbeat of its own (RFC 4233 4.3.3.7)."""
        default = 30.0 if self.transport is Transport.TCP else 0.0
        return default if self.t_beat is None else self.t_beat

    def servers_for(self, interfaces: Iterable[int | str]) -> list[AsSettings]:
        """Every AS, each with the `asp_ids` that may really join. What no table names forms one more."""
        named = {key for server in self.servers for key in server.interfaces}
        left = tuple(key for key in interfaces if key not in named)
        servers = [*self.servers, *([AsSettings(name=DEFAULT_AS, interfaces=left)] if left else [])]
        if allowed := self.allowed_asp_ids:
            for n, server in enumerate(servers):
                asp_ids = tuple(asp_id for asp_id in server.asp_ids or allowed if asp_id in allowed)
                servers[n] = server.model_copy(update={"asp_ids": asp_ids})
        return servers

    def allows(self, host: str) -> bool:
        if self.allowed_addresses is None:
            return True
        address = ipaddress.ip_address(host.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self.allowed_addresses)

    def endpoint(self, streams: int) -> EndpointSettings:
        tuning = SctpTuning(**self.sctp.model_dump())
        return EndpointSettings(
            self.transport, self.listen, self.connect, int(self.protocol), streams, self.udp_port, tuning
        )


class IuaSettings(SigtranSettings):
    protocol = Protocol.IUA


class V5uaSettings(SigtranSettings):
    protocol = Protocol.V5UA

    v5ptm_class: Annotated[Literal[9, 14], Whole] | None = None
    v5_dlci: Annotated[Literal["address", "zero"], Keyword] = "address"
    overload_repeat: Period = 120.0

    @property
    def wire_profile(self) -> Profile:
        return Profile.named(self.profile, v5ptm_class=self.v5ptm_class, tei_numbering=self.tei_numbering)
