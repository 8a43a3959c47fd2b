"""What a cross-check found."""

from collections.abc import Mapping
from dataclasses import dataclass

from noma_cvx.io.files.records import Record
from noma_cvx.support.display import Table
from noma_cvx.system.declaration.system import System


@dataclass(frozen=True)
class Counterexample:
    """The simplest problem found on which the formula fails. `nc.save` writes its `system`."""

    verdict: str
    reason: str
    inputs: Mapping[str, float]
    claimed: float
    true: float
    system: System

    def __str__(self) -> str:
        inputs = ", ".join(f"{name} = {value:.10g}" for name, value in self.inputs.items())
        return f"With {inputs}: {self.reason}"


@dataclass(frozen=True)
class CrossCheck(Record):
    """The verdict is the gravest of "unachievable", "error" and "suboptimal" that occurred.

    Without those it is "agrees", or "untested" if no draw could be judged.
    """

    _kind = "cross-check"

    verdict: str
    counts: Mapping[str, int]
    counterexamples: tuple[Counterexample, ...]
    worst_error: float  # relative, among the draws that agree
    ranges: Mapping[str, tuple[float, float]]
    seed: int
    tolerance: float
    engine: str

    @property
    def agrees(self) -> bool:
        """Whether some draws were judged, and the formula was right on them all."""
        return self.verdict == "agrees"

    @property
    def counterexample(self) -> Counterexample | None:
        """The counterexample for the verdict."""
        return self.counterexamples[0] if self.counterexamples else None

    def __bool__(self) -> bool:
        return self.agrees  # so that `assert cross_check(...)` cannot pass by accident

    def _tables(self) -> list[Table]:
        ranges = (f"{key} {low:g} to {high:g}" for key, (low, high) in self.ranges.items())
        rows = [
            ("Verdict", self.verdict),
            ("Draws", ", ".join(f"{count} {kind}" for kind, count in self.counts.items())),
            ("Ranges", ", ".join(ranges)),
            ("Method", f"engine {self.engine}, seed {self.seed}, tolerance {self.tolerance:g}"),
            *((found.verdict.capitalize(), str(found)) for found in self.counterexamples),
        ]
        return [Table("", (), rows)]
