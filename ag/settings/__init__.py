"""What a gateway file says. `ag.config` reads one, and checks its tables against each other."""

from typing import Self

from pydantic import model_validator

from ag.settings.control import ControlSettings
from ag.settings.interfaces import IsdnSettings, V5Settings
from ag.settings.lines import LineSettings
from ag.settings.numbering import NumberingPlan
from ag.settings.observe import CaptureSettings, LogSettings
from ag.settings.sigtran import IuaSettings, V5uaSettings
from ag.settings.values import Table

__all__ = ["GatewaySettings"]


class GatewaySettings(Table):
    line: tuple[LineSettings, ...] = ()
    isdn: tuple[IsdnSettings, ...] = ()
    v5: tuple[V5Settings, ...] = ()
    iua: IuaSettings | None = None
    v5ua: V5uaSettings | None = None
    capture: CaptureSettings | None = None
    log: LogSettings = LogSettings()
    control: ControlSettings | None = None

    @model_validator(mode="after")
    def _has_sound_numbers(self) -> Self:
        # The default numbers run out after 100 V5 interfaces, which must not stop a gateway.
        if any(access.peers.numbers for access in self.isdn) or any(
            v5.peers.pstn_numbers or v5.peers.isdn_numbers for v5 in self.v5
        ):
            self.numbering()
        return self

    def numbering(self) -> NumberingPlan:
        return NumberingPlan(self.isdn, self.v5)
