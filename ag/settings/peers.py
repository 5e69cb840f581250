"""The `peers` tables: what the emulated peers need beyond the gateway's own settings."""

import difflib
import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, Field

from ag.isdn.primitives import Timers as Dss1Timers
from ag.settings.values import Count, Flag, Period, Table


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


class V5PeerSettings(Table):
    pstn_ports: Annotated[Count, Field(le=32768)] = 1000
    isdn_ports: Annotated[Count, Field(le=8176)] = 100
    pstn_numbers: Pattern | None = None
    isdn_numbers: Pattern | None = None
    variant: Annotated[Count, Field(le=127)] = 1
    interface_id: Annotated[Count, Field(lt=2**24)] = 1
    identify_links: Flag = True
    timers: dict[str, Period] = {}
