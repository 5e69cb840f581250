"""One E1 of the bench, with whichever of its two ends are ours."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Literal

import pytest

from ag import faults
from ag.bench.faults import Applied, applied
from ag.bench.remote import local, remote
from ag.faults import Fault, FaultError
from e1line import Bert, Capability, Defect, Line

if TYPE_CHECKING:
    from ag.bench.bench import Bench

End = Literal["near", "far"]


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
    def ours(self) -> Line:
        """The end to test from: the far one if it is ours, else the gateway's."""
        return self.far if self._far else self.near

    def has(self, end: End) -> bool:
        """Whether that end is ours."""
        return {"near": self._near, "far": self._far}[end] is not None

    def end(self, end: End) -> Line:
        if end not in ("near", "far"):
            raise ValueError(f"a cable has no end {end!r}; give 'near', the gateway's, or 'far'")
        return self.near if end == "near" else self.far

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
        else:
            with self._fault(None, lambda line: faults.defect(line, Defect.CUT)):
                yield

    # Each of these is in what one end sends: `by`, or else the far end if it is ours and can, else the near.

    def ais(self, by: End | None = None) -> Applied:
        return self._fault(by, lambda line: faults.defect(line, Defect.AIS))

    def rai(self, by: End | None = None) -> Applied:
        return self._fault(by, lambda line: faults.defect(line, Defect.RAI))

    def lof(self, by: End | None = None) -> Applied:
        return self._fault(by, lambda line: faults.defect(line, Defect.LOF))

    def crc4_errors(
        self, count: int | None = None, *, probability: float = 1.0, seed: int = 0, by: End | None = None
    ) -> Applied:
        clock = self._bench.pump.clock
        return self._fault(
            by, lambda line: faults.crc4_errors(line, clock, count=count, probability=probability, seed=seed)
        )

    def bit_errors(self, rate: float, *, seed: int = 0, by: End | None = None) -> Applied:
        return self._fault(by, lambda line: faults.bit_errors(line, rate, seed=seed))

    def slips(
        self, count: int | None = 1, *, every: float = 1.0, repeat: bool = False, by: End | None = None
    ) -> Applied:
        return self._fault(by, lambda line: faults.slips(line, count=count, every=every, repeat=repeat))

    def stuck_sa7(self, value: int, by: End | None = None) -> Applied:
        return self._fault(by, lambda line: faults.stuck_sa7(line, value))

    def bert(self, timeslots: Iterable[int], at: End | None = None) -> Bert:
        """Send and check PRBS-15 at one end until the test ends."""
        self.need("raw")
        line = local(self.end(at) if at else self.ours)
        bert = self._bench.call(lambda: Bert(line, timeslots, self._bench.pump.clock))
        self._bench.on_close(bert.close)
        return remote(bert, self._bench.pump)

    def _fault(self, by: End | None, make: Callable[[Line], Fault]) -> Applied:
        *others, last = [local(self.end(by))] if by else self._ends or [self.ours]

        def on_first_able() -> Fault:
            for line in others:
                with contextlib.suppress(FaultError):
                    return make(line)
            return make(last)

        return applied(self._bench, on_first_able)
