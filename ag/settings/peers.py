"""The `peers` tables: what the emulated peers need beyond the gateway's own settings."""

import difflib
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from ag.isdn.primitives import Timers as Dss1Timers
from ag.settings.values import CChannelTimeslot, Count, Flag, Keyword, Period, Table, fold
from ag.v5.timers import DEFAULTS as V5_TIMERS


def _pattern(value: str) -> str:
    if not (re.fullmatch("[0-9]+x*", value.lower()) and len(value) <= 20):
        raise ValueError('must be up to 20 digits and then an x for each free digit, such as "2xxx"')
    return value.lower()


Pattern = Annotated[str, AfterValidator(_pattern)]


def known_timers(names: Sequence[str]) -> AfterValidator:
    def check(timers: dict[str, float]) -> dict[str, float]:
        for name in timers:
            if name not in names:
                close = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.7)
                remedy = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"
                raise ValueError(f"has no timer {name!r}; {remedy}")
        return timers

    return AfterValidator(check)


class IsdnPeerSettings(Table):
    numbers: Pattern | None = None
    timers: Annotated[dict[str, Period], known_timers(Dss1Timers._fields)] = Field(default_factory=dict)


class CChannelSettings(Table):
    link_id: Count
    timeslot: CChannelTimeslot = 16


class LogicalCChannelSettings(CChannelSettings):
    id: Annotated[Count, Field(lt=2**16)]
    pstn: Flag = False
    isdn: Flag = False


class V5PeerSettings(Table):
    version: Annotated[Literal["v5.1", "v5.2"], Keyword] = "v5.2"
    pstn_ports: Annotated[Count, Field(le=32768)] = 1000
    isdn_ports: Annotated[Count, Field(le=8176)] = 100
    pstn_numbers: Pattern | None = None
    isdn_numbers: Pattern | None = None
    variant: Annotated[Count, Field(le=127)] = 1
    interface_id: Annotated[Count, Field(lt=2**24)] = 1
    identify_links: Flag = True
    accelerated_alignment: Flag = True
    originating_call_wins: Flag = True
    window: Annotated[Count, Field(ge=1, le=256)] = 32
    layer3_link_ids: tuple[Annotated[Count, Field(le=255)], ...] = ()
    logical_c_channels: tuple[LogicalCChannelSettings, ...] = ()
    standby_c_channels: tuple[CChannelSettings, ...] = ()
    timers: Annotated[dict[str, Period], known_timers([*V5_TIMERS, *Dss1Timers._fields])] = Field(
        default_factory=dict
    )

    @model_validator(mode="before")
    @classmethod
    def _fewer_ports_in_v51(cls, values: Any) -> Any:
        if isinstance(values, dict) and fold(values.get("version")) == "v5.1":
            return {"pstn_ports": 20, "isdn_ports": 4, **values}
        return values
