"""How two gateway files differ."""

from collections.abc import Hashable

from ag.settings import GatewaySettings
from ag.settings.lines import LineSettings
from ag.settings.sigtran import SigtranSettings
from ag.settings.values import Table

_NOT_THE_DRIVERS = {"down_after", "up_after", "timing", "hardhdlc"}


def same_line(a: LineSettings, b: LineSettings) -> bool:
    """Whether an open line can stay open."""
    return a.model_dump(exclude=_NOT_THE_DRIVERS) == b.model_dump(exclude=_NOT_THE_DRIVERS)


def claim(settings: LineSettings | SigtranSettings) -> Hashable:
    """Two with the same claim may need the same port, socket or span, so cannot both be open."""
    if isinstance(settings, SigtranSettings):
        return settings.listen[0][1] if settings.listen else settings.protocol
    listen = getattr(settings, "listen", None)
    return listen[1] if listen else getattr(settings, "path", settings.driver)


def _tables(settings: GatewaySettings) -> dict[str, Table]:
    return {
        **{f"line {line.name}": line for line in settings.line},
        **{f"ISDN access {access.interface_id}": access for access in settings.isdn},
        **{f"V5 interface {v5.name}": v5 for v5 in settings.v5},
        **{f"[{side.protocol.name.lower()}]": side for side in (settings.iua, settings.v5ua) if side},
    }


def describe_changes(before: GatewaySettings, after: GatewaySettings) -> list[str]:
    old, new = _tables(before), _tables(after)
    return [
        f"{name} {'added' if name not in old else 'changed' if name in new else 'removed'}"
        for name in old | new
        if name not in old or name not in new or dict(old[name]) != dict(new[name])
    ]
