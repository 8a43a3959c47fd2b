"""What the answers to one problem share: how they print, and what a sweep can follow."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_cvx.io.files.readings import Reading, Series, by_name
from noma_cvx.objectives.figures import Figures
from noma_cvx.solvers.task import Status
from noma_cvx.support.display import Table, facts_table
from noma_cvx.support.frozen import Complexes, FrozenMap
from noma_cvx.system.declaration.vectors import NO_BEAMS, Beams
from noma_cvx.system.orders.order import Order

_SHOWN_ANTENNAS = 8

Facts = Iterable[tuple[str, object]]


@dataclass(frozen=True, kw_only=True)
class OneProblem(Figures[float]):
    """The figures as numbers."""

    status: Status
    order: Order | None = None
    message: str = ""
    beams: Beams = NO_BEAMS  # codeword -> antennas by beams, in √W
    shares: Mapping[str, float] = FrozenMap()  # of joint codewords, in watts
    phases: tuple[float, ...] | None = None  # of a surface, in radians

    def _columns(self) -> dict[str, Any]:
        row = self._answers(self.status, str(self.order or ""), self.message)
        return {name: [cell] for name, cell in row.items()}

    def _readings_of(self, values: list[Series], **others: Reading) -> dict[str, Reading]:
        return {
            "value": Reading(self._measure.heading, values, self._measure.scale),
            **others,
            "rates": Reading("Rate (bit/s/Hz)", by_name("rates", self.rates)),
        }

    def _in_unit(self, value: float) -> str:
        return "" if math.isnan(value) else f"{value:.6g} {self._measure.unit}"

    def _report(self, of_value: Facts, of_order: Facts = ()) -> list[Table]:
        """The facts, with more after the value and after the order, and then what is sent."""
        facts = [
            ("Status", self.status),
            (self._measure.title, self._in_unit(self.value)),
            *of_value,
            ("Order", self.order and self.order.name),
            *((f"User {user}", chain or "nothing") for user, chain in (self.order or {}).items()),
            *of_order,
            ("Phases (rad)", self.phases and _first_of(self.phases)),
            *(("Note", note) for note in (self.message, *self.warnings)),
        ]
        header = ("Codeword or part", "Power (W)", "Rate (bit/s/Hz)")
        watts = {**self.powers, **self.shares}
        rows = [(n, watts.get(n), self.rates.get(n)) for n in dict.fromkeys([*watts, *self.rates])]
        allocation = [Table("", header, rows)] if rows else []
        return [facts_table(facts), *allocation, *_beams_table(self.beams)]


def _first_of(phases: tuple[float, ...]) -> str:
    shown = ", ".join(f"{phase:z.3f}" for phase in phases[:_SHOWN_ANTENNAS])
    return shown + f" and {len(phases) - _SHOWN_ANTENNAS:,} more" * (len(phases) > _SHOWN_ANTENNAS)


def _beams_table(beams: Beams) -> list[Table]:
    """A column for each beam, and a row for each of the first antennas."""
    columns = {
        name + f" ({k + 1})" * (matrix.shape[1] > 1): beam
        for name, matrix in beams.items()
        for k, beam in enumerate(matrix.T)
    }
    if (count := max(map(len, columns.values()), default=1)) == 1:
        return []

    def entry(beam: Complexes, n: int) -> str:
        if n >= len(beam):
            return ""
        digits = 4 - math.floor(math.log10(np.abs(beam).max() or 1.0))
        return f"{round(beam[n].real, digits):z.4g}{round(beam[n].imag, digits):+z.4g}j"

    rows = [
        (n + 1, *(entry(beam, n) for beam in columns.values()))
        for n in range(min(count, _SHOWN_ANTENNAS))
    ]
    some = f", at the first {len(rows)} of {count} antennas" * (count > len(rows))
    return [Table(f"Beams (√W){some}", ("Antenna", *columns), rows)]
