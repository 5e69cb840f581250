"""What a report says, apart from its format."""

import platform
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime

import pytest

from ag import __version__
from ag.bench.cable import Cable
from ag.bench.settings import BenchFile
from ag.bench.verdicts import VERDICTS, Clause, Verdict
from ag.sigtran.profiles import Dialect

ROLES = {"gateway": "Gateway", "mgc": "MGC", "pbx": "PBX", "an": "Access network"}


@dataclass
class Case:
    id: str
    summary: str = ""
    clauses: list[Clause] = field(default_factory=list)
    verdict: Verdict | None = None
    """None until it has run to its end."""
    reason: str = ""
    """One line: why it did not pass."""
    text: str = ""
    seconds: float = 0.0
    properties: list[tuple[str, str]] = field(default_factory=list)
    capture: str | None = None
    ladder: str = ""
    """Markup."""
    earlier: int = 0
    """Messages before the ladder's first."""

    @property
    def status(self) -> str:
        return self.verdict or "not run"


def tally(cases: list[Case]) -> dict[str, int]:
    counts = Counter(case.status for case in cases)
    return {status: counts[status] for status in (*VERDICTS, "not run") if counts[status]}


@dataclass
class Run:
    file: BenchFile
    simulated: bool
    started: datetime = field(default_factory=lambda: datetime.now().astimezone())
    seconds: float = 0.0
    incomplete: str | None = None
    """Why the run ended early."""
    cases: dict[str, Case] = field(default_factory=dict)
    suites: dict[str, str] = field(default_factory=dict)
    """The first line of each module's docstring."""
    kinds: dict[str, set[str]] = field(default_factory=dict)
    """Of each line that a test laid."""

    def __post_init__(self) -> None:
        self.settings = self.file.gateway()
        sides = {"IUA": self.settings.iua, "V5UA": self.settings.v5ua}
        self.sides = {name: side for name, side in sides.items() if side}
        self.russian = any(side.profile is Dialect.RU_2009 for side in self.sides.values())

    @property
    def counts(self) -> dict[str, int]:
        return tally(list(self.cases.values()))

    @property
    def result(self) -> str:
        counts = self.counts
        if self.incomplete:
            return "incomplete"
        if "failed" in counts or "error" in counts:
            return "failed"
        if "passed" not in counts:
            return "nothing passed"
        return "passed with warnings" if "warning" in counts else "passed"

    def drivers(self, name: str) -> list[str]:
        """Of the ends that are ours, where the files name them."""
        if self.simulated:
            return ["virtual"]
        near = [line.driver for line in self.settings.line if line.name == name]
        far = [cable.far.driver for cable in self.file.bench.cable if cable.line == name and cable.far]
        return [*(far or near)] if "gateway" in self.file.bench.real else [*dict.fromkeys(near + far)]

    def note_cable(self, cable: Cable) -> None:
        kind = cable.kind
        if self.simulated:
            kind = "virtual"
        elif any(c.line == cable.name and c.kind for c in self.file.bench.cable):
            kind += ", as the bench file states"
        elif "e1d" in self.drivers(cable.name):
            kind = "physical or virtual: osmo-e1d cannot tell"
        self.kinds.setdefault(cable.name, set()).add(kind)

    def lines(self) -> list[tuple[str, str, str]]:
        """Name, kind and drivers."""
        names = [line.name for line in self.settings.line]
        return [
            (name, "; ".join(sorted(self.kinds.get(name, ["not used"]))), ", ".join(self.drivers(name)))
            for name in names
        ]

    def facts(self) -> dict[str, str]:
        bench = self.file.bench
        facts = {"Bench": bench.name, "Bench file": self.file.path.name if self.file.path else "none"}
        facts["Time"] = "simulated" if self.simulated else "real"
        for role, name in ROLES.items():
            facts[name] = "real equipment" if role in bench.real else "played by e1ag"
        for name, side in self.sides.items():
            facts[name] = f"profile {side.profile}, " + (
                "in memory" if self.simulated else f"over {side.transport}"
            )
        facts["Software"] = (
            f"e1ag {__version__}, Python {platform.python_version()}, pytest {pytest.__version__}"
        )
        facts["System"] = f"{platform.system()} {platform.release()} {platform.machine()}"
        if any("dahdi" in self.drivers(name) for name in self.kinds):
            facts["DAHDI"] = _dahdi_version()
        return facts

    def by_clause(self, *, ru: bool = False) -> list[tuple[str, list[str], list[Case]]]:
        """Each clause, or each of annex 2, in the order of its numbers, with its levels and cases."""
        cases: dict[str, dict[str, Case]] = defaultdict(dict)
        levels: dict[str, dict[str, None]] = defaultdict(dict)
        for case in self.cases.values():
            for clause in case.clauses:
                if key := (clause.ru if ru else clause.reference):
                    cases[str(key)][case.id] = case
                    levels[str(key)][clause.level] = None
        order = sorted(cases, key=lambda key: re.sub(r"\d+", lambda number: number[0].zfill(6), key))
        return [(key, [*levels[key]], [*cases[key].values()]) for key in order]

    def not_covered(self) -> dict[str, list[Case]]:
        reasons: dict[str, list[Case]] = {}
        for case in self.cases.values():
            if case.verdict in (None, "skipped"):
                reasons.setdefault(f"{case.status}: {case.reason}", []).append(case)
        return reasons


def _dahdi_version() -> str:
    try:
        with open("/sys/module/dahdi/version") as file:
            return file.read().strip()
    except OSError:
        return "version unknown"
