"""One E1 of the bench, with whichever of its two ends are ours."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

from ag.bench.remote import remote
from e1line import Capability, Defect, Line

if TYPE_CHECKING:
    from ag.bench.bench import Bench


class Cable:
    def __init__(self, bench: "Bench", name: str, near: Line | None, far: Line | None) -> None:
        self.name = name
        self._bench, self._near, self._far = bench, near, far
        self._ends = [end for end in (far, near) if end is not None]
        self._settings = next((c for c in bench.file.bench.cable if c.line == name), None)

    @property
    def near(self) -> Line:
        """The gateway's end. Skips the test if that is real equipment."""
        return remote(self._near or pytest.skip("the gateway is real equipment"), self._bench.pump)

    @property
    def far(self) -> Line:
        """The PBX's or the AN's end. Skips the test if that is not ours."""
        return remote(self._far or pytest.skip(f"the far end of {self.name} is not ours"), self._bench.pump)

    @property
    def kind(self) -> str:
        """'virtual', 'loopback' or 'physical'."""
        return (self._settings and self._settings.kind) or (self._ends[0].kind if self._ends else "unknown")

    def lacks(self, feature: str) -> str | None:
        """Why this cable does not have the feature, or None if it has."""
        if feature == "both_ends":
            has = len(self._ends) == 2
        elif feature == "cut" and self._settings and self._settings.relay:
            has = True
        elif feature in {defect.value for defect in Defect}:
            has = any(Defect(feature) in end.defects for end in self._ends)
        else:
            has = bool(self._ends) and all(Capability(feature) in end.capabilities for end in self._ends)
        return None if has else f"line {self.name} ({self.kind}) lacks {feature}"

    def need(self, *features: str) -> None:
        for reason in filter(None, map(self.lacks, features)):
            pytest.skip(reason)

    def wait_until_up(self) -> None:
        self._bench.wait(lambda: all(end.alarm is None for end in self._ends), f"line {self.name} up")

    @contextlib.contextmanager
    def cut(self) -> Iterator[None]:
        """No signal either way, by the cable's relay or else by its driver."""
        self.need("cut")
        if self._settings and self._settings.relay:
            with self._bench.relay(self._settings.relay).opened():
                yield
            return
        end = remote(next(end for end in self._ends if Defect.CUT in end.defects), self._bench.pump)
        end.set_defect(Defect.CUT, True)
        try:
            yield
        finally:
            end.set_defect(Defect.CUT, False)
