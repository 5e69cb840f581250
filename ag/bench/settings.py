"""The bench file: what a bench has, apart from how to drive it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from ag import config
from ag.bench.serial_settings import ConsoleSettings, RelaySettings
from ag.config.conflicts import duplicates, entries, unknown, uses
from ag.config.explain import validate
from ag.config.text import read_tables
from ag.settings import GatewaySettings
from ag.settings.lines import LineSettings
from ag.settings.values import Count, FilePath, Keyword, Name, Period, Table, fold
from ag.transport import best_transport

VIRTUAL_GATEWAY = Path(__file__).with_name("virtual.toml")

Role = Literal["mgc", "gateway", "pbx", "an"]


def _roles(value: Any) -> Any:
    roles = value if isinstance(value, list) else [value]
    return [r for role in roles for r in (("pbx", "an") if str(role).lower() == "access" else (role,))]


class CableSettings(Table):
    line: Name
    """The gateway file's name for it."""
    far: (
        Annotated[LineSettings, BeforeValidator(lambda t: {"name": "far", **t} if isinstance(t, dict) else t)]
        | None
    ) = None
    relay: Name | None = None
    kind: Annotated[Literal["virtual", "loopback", "physical"], Keyword] | None = None


def _digits(value: str) -> str:
    if not (value.isascii() and value.isdigit() and len(value) <= 20):
        raise ValueError('must be 1 to 20 digits in quotes, such as "9000"')
    return value


class PhoneSettings(Table):
    """The ports and extensions that tests may use, and two numbers of the MGC's."""

    pstn: tuple[Count, ...] = (1, 2)
    isdn: tuple[Count, ...] = (1, 2)
    pbx: tuple[Count, ...] = (1, 2)
    answering: Annotated[str, AfterValidator(_digits)] = "9000"
    unallocated: Annotated[str, AfterValidator(_digits)] = "1000"


class BenchSettings(Table):
    name: Name = "virtual bench"
    gateway: FilePath | None = None
    real: Annotated[tuple[Annotated[Role, Keyword], ...], BeforeValidator(_roles)] = ()
    host: Name | None = None
    patience: Period = 10.0
    lock: FilePath | None = None
    phones: PhoneSettings = PhoneSettings()
    cable: tuple[CableSettings, ...] = ()
    relay: tuple[RelaySettings, ...] = ()
    console: tuple[ConsoleSettings, ...] = ()


@dataclass(frozen=True)
class BenchFile:
    path: Path | None
    bench: BenchSettings
    gateway_tables: dict[str, Any]

    def gateway(self, **changes: dict[str, Any]) -> GatewaySettings:
        """The gateway's settings, with keys of its [iua], [v5ua] or first [[isdn]] table changed."""
        tables = dict(self.gateway_tables)
        for key, new in changes.items():
            old = tables[key]
            tables[key] = [old[0] | new, *old[1:]] if isinstance(old, list) else old | new
        return config.from_tables(tables, self.bench.gateway or VIRTUAL_GATEWAY)

    def without_serial(self) -> "BenchFile":
        cables = tuple(cable.model_copy(update={"relay": None}) for cable in self.bench.cable)
        return replace(
            self, bench=self.bench.model_copy(update={"cable": cables, "relay": (), "console": ()})
        )


def _conflicts(tables: dict[str, Any], gateway: dict[str, Any] | None) -> Iterator[str]:
    cables, relays = entries(tables, "cable"), entries(tables, "relay")
    yield from duplicates(uses(cables, "line"), "a line has one cable")
    yield from duplicates(uses(relays, "name"), "give each relay its own name")
    yield from duplicates(uses(entries(tables, "console"), "name"), "give each console its own name")
    contacts = [
        ((*place, "url"), t["url"], repr((t["url"], t.get("channel", fold(t.get("kind"))))))
        for place, t in relays
        if "url" in t
    ]
    yield from duplicates(contacts, "relays on one board need a channel each")
    yield from unknown(uses(cables, "relay"), uses(relays, "name"), "[[relay]]")
    if gateway is not None:
        lines = uses(entries(gateway, "line"), "name")
        yield from unknown(uses(cables, "line"), lines, "[[line]] of the gateway file")
    if tables.get("real") and "gateway" not in tables:
        yield 'a bench with real equipment needs gateway = "FILE", which describes its interfaces'


def load_bench(path: Path | None) -> BenchFile:
    """With no file, everything is virtual. Raises `ConfigError`."""
    tables = {} if path is None else read_tables(path)
    directory = Path() if path is None else path.absolute().parent
    if path is not None:
        tables.setdefault("name", path.stem[:64])
    gateway = None
    if "gateway" not in tables:
        gateway = read_tables(VIRTUAL_GATEWAY)
        for key in ("iua", "v5ua"):
            gateway[key]["transport"] = best_transport().value
    elif isinstance(tables["gateway"], str) and tables["gateway"].isprintable():
        gateway = read_tables(directory / tables["gateway"])
    bench = validate(BenchSettings, tables, path, directory, _conflicts(tables, gateway))
    file = BenchFile(path, bench, gateway or {})
    file.gateway()
    return file
