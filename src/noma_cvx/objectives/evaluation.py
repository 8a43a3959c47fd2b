"""What given powers achieve: for one allocation, and for many."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.io.files.readings import Reading, Series, by_name
from noma_cvx.io.files.records import Record
from noma_cvx.objectives.many_problems import ManyProblems
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.results import allocation_table, beams_table, one_row
from noma_cvx.solvers.at_powers.groups import by_label
from noma_cvx.support.display import Table, facts_table
from noma_cvx.support.frozen import Floats, FrozenMap, Ints
from noma_cvx.system.declaration.vectors import NO_BEAMS, Beams
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.law import capacity
from noma_cvx.system.rule.rows import tabulate_one

VERDICTS = ("feasible", "infeasible", "invalid")


@dataclass(frozen=True)
class Evaluation(Record):
    """Given powers under the best order of a set.

    `status` is "feasible"; or "infeasible" if they miss a minimum rate, and `value` is then NaN.
    """

    _kind = "evaluate"

    objective: str
    status: str
    value: float
    optimum: float  # over all powers
    bounds: tuple[float, float]  # of the optimum
    gap: float  # the share of the optimum by which the value is worse
    order: Order | None
    powers: Mapping[str, float]  # codeword -> watts
    sinr: Mapping[str, float]  # step -> linear ratio
    rates: Mapping[str, float]  # part -> bit/s/Hz
    message: str
    warnings: tuple[str, ...]
    _measure: Measure
    beams: Beams = NO_BEAMS  # codeword -> antennas by beams, in √W
    _carried: tuple[float, ...] = ()  # by each step; without it, the law was Shannon's

    def _columns(self) -> dict[str, Any]:
        return one_row(self)

    def _readings(self) -> dict[str, Reading]:
        objective = self._measure
        values = [Series("value", "Given powers", self.value)]
        if not math.isnan(self.optimum):
            values.append(Series("optimum", "Optimum", self.optimum, 1, 1))
        return {
            "value": Reading(objective.heading, values, objective.scale),
            "gap": Reading("Relative gap to the optimum", [Series("gap", "", self.gap)]),
            "rates": Reading("Rate (bit/s/Hz)", by_name("rates", self.rates)),
        }

    def _tables(self) -> list[Table]:
        objective = self._measure

        def figure(value: float) -> str:
            return "" if math.isnan(value) else f"{value:.6g} {objective.unit}"

        facts = [
            ("Status", self.status),
            (objective.title, figure(self.value)),
            ("Optimum", figure(self.optimum)),
            ("Gap", "" if math.isnan(self.gap) else f"{self.gap:z.2%}"),
            ("Order", self.order and self.order.name),
            *((f"User {user}", chain or "nothing") for user, chain in (self.order or {}).items()),
            *(("Note", note) for note in (self.message, *self.warnings)),
        ]
        carried = self._carried or capacity([*self.sinr.values()]).tolist()
        steps = [
            (step, sinr, 10 * math.log10(sinr) if sinr else "-inf", rate)
            for (step, sinr), rate in zip(self.sinr.items(), carried, strict=True)
        ]
        return [
            facts_table(facts),
            *allocation_table(self.powers, self.rates),
            *beams_table(self.beams),
            Table("", ("Step", "SINR", "SINR (dB)", "Carries (bit/s/Hz)"), steps),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations(ManyProblems):
    """As `Evaluation`, with a read-only array in place of each number.

    A row whose powers pass a budget, or are no powers, has the status "invalid" and no figures.
    """

    objective: str
    value: Floats
    optimum: Floats
    bounds: tuple[Floats, Floats]
    gap: Floats
    powers: Mapping[str, Floats]
    rates: Mapping[str, Floats]
    warnings: tuple[str, ...]
    _measure: Measure
    _status: Ints
    _order: Ints
    _orders: tuple[Order, ...]
    sinr: Mapping[str, Floats]  # NaN for a problem whose best order has no such step
    inputs: Mapping[str, NDArray[Any]] = FrozenMap()
    message: NDArray[np.object_] | None = None  # why each row of the table is invalid, if any is
    used_columns: tuple[str, ...] = ()

    _kind = "evaluate-many"
    _statuses = VERDICTS

    def columns(self) -> dict[str, NDArray[Any]]:
        """The status, value, order, powers, rates and gap, as `pandas.DataFrame` takes them."""
        rates = {f"rate_{name}": column for name, column in self.rates.items()}
        return super().columns() | rates | {"optimum": self.optimum, "gap": self.gap}

    def _tables(self) -> list[Table]:
        objective, graded = self._measure, ~np.isnan(self.value)
        counts = ", ".join(f"{n:,} {word}" for word, n in Counter(self.status.tolist()).items())
        figures = {
            objective.heading: self.value,
            "Optimum": self.optimum,
            "Gap (%)": 100 * self.gap,
        }
        rows = [
            (name, float(some.mean()), *np.quantile(some, [0, 0.5, 1]).tolist())
            for name, every in figures.items()
            if len(some := every[graded & np.isfinite(every)])
        ]
        header = ("Over the feasible rows", "Mean", "Least", "Median", "Greatest")
        facts = [("Rows", counts), *(("Note", note) for note in self.warnings)]
        return [facts_table(facts), Table("", header, rows)]


def sinrs_of(
    layout: Layout, orders: Sequence[Order], chosen: Ints, gains: Floats, watts: Floats
) -> dict[str, Floats]:
    """Each step's SINR in the order that was `chosen` for each problem."""
    sinrs: dict[str, Floats] = {}
    for k, problems in by_label(chosen) if layout.codewords else ():
        table = tabulate_one(orders[k], layout)
        found = table.sinrs(gains[problems], watts[problems])
        for row, sinr in zip(table.rows, found, strict=True):
            if row.label not in sinrs:
                sinrs[row.label] = np.full(len(chosen), np.nan)
            sinrs[row.label][problems] = sinr
    return sinrs
