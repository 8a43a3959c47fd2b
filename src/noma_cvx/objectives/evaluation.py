"""What given powers achieve: for one allocation, and for many."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from noma_cvx.io.files.readings import Reading, Series
from noma_cvx.objectives.carriers.carrier import Carrier, carriers_table
from noma_cvx.objectives.figures import Figures, N
from noma_cvx.objectives.many_problems import ManyProblems
from noma_cvx.objectives.one_problem import OneProblem
from noma_cvx.solvers.at_powers.groups import by_label
from noma_cvx.support.display import Table, facts_table
from noma_cvx.support.frozen import Floats, FrozenMap, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.law import capacity
from noma_cvx.system.rule.rows import tabulate_one

VERDICTS = ("feasible", "infeasible", "invalid")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Graded(Figures[N]):
    optimum: N  # over all powers
    gap: N  # the share of the optimum by which the value is worse
    sinr: Mapping[str, N] = FrozenMap()  # step -> linear ratio
    local: bool = False  # whether `optimum` is only a local one

    @property
    def _optimum_title(self) -> str:
        return "Local optimum" if self.local else "Optimum"

    def _last_columns(self) -> dict[str, N]:
        return {"optimum": self.optimum, "gap": self.gap}


@dataclass(frozen=True, kw_only=True)
class Evaluation(_Graded[float], OneProblem):
    """Given powers under the best order of a set.

    `status` is "feasible"; or "infeasible" if they miss a minimum rate, and `value` is then NaN.
    """

    _kind = "evaluate"

    _carried: tuple[float, ...] = ()  # by each step; without it, the law was Shannon's
    carriers: tuple[Carrier, ...] = ()

    def _readings(self) -> dict[str, Reading]:
        values = [Series("value", "Given powers", self.value)]
        if not math.isnan(self.optimum):
            values.append(Series("optimum", self._optimum_title, self.optimum, 1, 1))
        gap = Reading(
            f"Relative gap to the {self._optimum_title.lower()}", [Series("gap", "", self.gap)]
        )
        return self._readings_of(values, gap=gap)

    def _tables(self) -> list[Table]:
        gap = "" if math.isnan(self.gap) else f"{self.gap:z.2%}"
        carried = self._carried or capacity([*self.sinr.values()]).tolist()
        steps = [
            (step, sinr, 10 * math.log10(sinr) if sinr else "-inf", rate)
            for (step, sinr), rate in zip(self.sinr.items(), carried, strict=True)
        ]
        return [
            *self._report([(self._optimum_title, self._in_unit(self.optimum)), ("Gap", gap)]),
            *carriers_table(self.carriers),
            Table("", ("Step", "SINR", "SINR (dB)", "Carries (bit/s/Hz)"), steps),
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluations(_Graded[Floats], ManyProblems):
    """As `Evaluation`, with a read-only array in place of each number, and without the beams.

    A row whose powers pass a budget, or are no powers, has the status "invalid" and no figures. A
    step's `sinr` is NaN for a problem whose best order has no such step.
    """

    carrier_powers: Mapping[str, np.ndarray] = FrozenMap()
    carrier_rates: Mapping[str, np.ndarray] = FrozenMap()

    _kind = "evaluate-many"
    _statuses = VERDICTS

    def _tables(self) -> list[Table]:
        graded = ~np.isnan(self.value)
        counts = ", ".join(f"{n:,} {word}" for word, n in Counter(self.status.tolist()).items())
        figures = {
            self._measure.heading: self.value,
            self._optimum_title: self.optimum,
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
