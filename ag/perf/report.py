"""Figures, their targets, and how they are shown."""

import operator
import os
import platform
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ag import __version__
from ag.perf.generator import Window

_TESTS = {"at most": operator.le, "under": operator.lt, "at least": operator.ge}
Target = tuple[str, float]
NONE: Target = ("at most", 0)


@dataclass(frozen=True, slots=True)
class Figure:
    name: str
    unit: str
    runs: list[float]
    target: Target | None

    @property
    def value(self) -> float:
        return statistics.median(self.runs)

    @property
    def met(self) -> bool | None:
        return None if self.target is None else bool(_TESTS[self.target[0]](self.value, self.target[1]))

    @property
    def target_text(self) -> str | None:
        return None if self.target is None else f"{self.target[0]} {self.target[1]:g}"


@dataclass(slots=True)
class Result:
    case: str
    load: str = ""
    figures: list[Figure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Messages or calls that went astray, or why the case could not run."""
    generator_limited: bool = False

    def add(self, name: str, unit: str, runs: Iterable[float] | float, target: Target | None = None) -> None:
        self.figures.append(Figure(name, unit, list(runs) if isinstance(runs, Iterable) else [runs], target))

    def add_generator(self, windows: list[Window]) -> None:
        self.add("generator", "% of a core", (window.generator_core for window in windows))
        self.add("both, waiting for a core", "% of time", (100 * w.waited / w.seconds for w in windows))
        self.generator_limited |= any(window.generator_limited for window in windows)

    def as_json(self) -> dict[str, Any]:
        figures = [
            dict(name=f.name, unit=f.unit, median=f.value, runs=f.runs, target=f.target_text, met=f.met)  # noqa: C408
            for f in self.figures
        ]
        plain = ("case", "load", "notes", "faults", "generator_limited")
        return {name: getattr(self, name) for name in plain} | {"figures": figures}

    def as_text(self) -> str:
        lines = [f"{self.case}: {self.load}"]
        for f in self.figures:
            spread = f"{_number(min(f.runs))} to {_number(max(f.runs))}" if len(f.runs) > 1 else ""
            verdict = "" if f.target is None else f"{'met' if f.met else 'MISSED'}: {f.target_text}"
            lines.append(f"  {f.name:<40}{_number(f.value):>8} {f.unit:<12} {spread:<17} {verdict}".rstrip())
        if self.generator_limited:
            lines.append("  The generator was the limit in some run: the gateway got less than this load.")
        return "\n".join(lines + [f"  {n}" for n in self.notes] + [f"  FAILED: {f}" for f in self.faults])


def _number(value: float) -> str:
    return f"{value:,.0f}" if value == int(value) or abs(value) >= 1000 else f"{value:.2f}"


def hardware() -> dict[str, Any]:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "cpu": next(models, platform.machine()),
        "cores": len(os.sched_getaffinity(0)),
        "load_average": round(os.getloadavg()[0], 2),
        "kernel": platform.release(),
        "python": platform.python_version(),
        "e1ag": __version__,
    }
