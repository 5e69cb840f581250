"""The [[line]] tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ag.settings.values import Address, Count, FilePath, Flag, Name, Seconds, Table, check_one_role, fold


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
    span: Annotated[Count, Field(ge=1)]


def _fold_driver(table: Any) -> Any:
    return (
        table | {"driver": fold(table["driver"])} if isinstance(table, dict) and "driver" in table else table
    )


LineSettings = Annotated[
    VirtualLineSettings | FramesLineSettings | DahdiLineSettings,
    Field(discriminator="driver"),
    BeforeValidator(_fold_driver),
]
