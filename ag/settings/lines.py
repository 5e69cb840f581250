"""The [[line]] tables."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ag.settings.values import (
    Address,
    Count,
    FilePath,
    Flag,
    Keyword,
    Name,
    Seconds,
    Table,
    check_one_role,
    fold,
)


class _Line(Table):
    name: Name
    down_after: Seconds = 0.1
    up_after: Seconds = 0.2


class VirtualLineSettings(_Line):
    driver: Literal["virtual"]
    listen: Address | None = None
    connect: Address | None = None
    crc4: Flag = True

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        check_one_role(self.listen, (self.connect,) if self.connect else ())
        return self


class FramesLineSettings(_Line):
    driver: Literal["frames"]
    path: FilePath


class DahdiLineSettings(_Line):
    driver: Literal["dahdi"]
    span: Annotated[Count, Field(ge=1)] | None = None
    hardware_id: Name | None = None
    location: Name | None = None
    local_span: Annotated[Count, Field(ge=1)] = 1
    sa7: Annotated[Literal["wct4xxp"], Keyword] | None = None
    # The kernel takes these three from system.conf, which is made from them and checked against them.
    crc4: Flag = True
    timing: Annotated[Count, Field(le=255)] = 0
    hardhdlc: Flag = False

    @model_validator(mode="after")
    def _one_selector(self) -> Self:
        if sum(key is not None for key in (self.span, self.hardware_id, self.location)) != 1:
            raise ValueError("needs exactly one of span, hardware_id and location; `e1ag lines` lists them")
        if self.span is not None and "local_span" in self.model_fields_set:
            raise ValueError("has local_span, which goes with hardware_id or location and not with span")
        return self


class E1dLineSettings(_Line):
    driver: Literal["e1d"]
    socket: FilePath = Path("/tmp/osmo-e1d.ctl")
    interface: Annotated[Count, Field(le=254)] = 0
    port: Annotated[Count, Field(le=254)] = 0


def _fold_driver(table: Any) -> Any:
    return (
        table | {"driver": fold(table["driver"])} if isinstance(table, dict) and "driver" in table else table
    )


LineSettings = Annotated[
    VirtualLineSettings | FramesLineSettings | DahdiLineSettings | E1dLineSettings,
    Field(discriminator="driver"),
    BeforeValidator(_fold_driver),
]
