"""What a gateway file says. `ag.config` reads one, and checks its tables against each other."""

from ag.settings.control import ControlSettings
from ag.settings.interfaces import IsdnSettings, V5Settings
from ag.settings.lines import LineSettings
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
