"""The best order beside the baselines and capacity."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import Status
from noma_cvx.errors import warn
from noma_cvx.files.records import Record
from noma_cvx.model.display import Table
from noma_cvx.model.frozen import FrozenMap
from noma_cvx.model.orders.catalogue import has_two_user_form, multiplexed
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, layout_of
from noma_cvx.search.settings import TIME_LIMIT, Settings
from noma_cvx.studies.baselines.schemes import SCHEMES, Deliveries, applicable, deliver

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLES = SCHEMES | {"multiplexed": "Multiplexed"}


@dataclass(frozen=True)
class Comparison(Record):
    """Each scheme's delivery time in seconds, and NaN where its status gives none."""

    _kind = "compare"

    status: Status  # of "best"
    schemes: Mapping[str, float]
    statuses: Mapping[str, Status]
    energy: Mapping[str, float]
    order: Order | None
    not_applicable: Mapping[str, str]
    warnings: tuple[str, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the times as bars."""
        from noma_cvx.plots.bars import Bar, draw_bars
        from noma_cvx.plots.style import axes_or_new

        bars = [
            Bar(TITLES[s], 0, self.statuses[s], False)
            if math.isnan(value)
            else Bar(TITLES[s], value, f"{value:.4g}", s == "best")
            for s, value in self._ranked()
        ]
        return draw_bars(axes_or_new(ax), bars, "Delivery time (s)")

    def _ranked(self) -> list[tuple[str, float]]:
        return sorted(self.schemes.items(), key=lambda item: (math.isnan(item[1]), item[1]))

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        rows = [(s, time, self.energy[s], self.statuses[s]) for s, time in self.schemes.items()]
        return ("scheme", "time_s", "energy_j", "status"), rows

    def _tables(self) -> list[Table]:
        best = self.schemes["best"]
        rows = [
            (
                TITLES[s],
                time,
                f"{time / best - 1:+.2%}".replace("-0.00", "+0.00")
                if best > 0 and time > 0
                else "",
                self.energy[s],
                self.statuses[s],
            )
            for s, time in self._ranked()
        ]
        notes = [("Best order", str(self.order))] if self.order else []
        notes += [(TITLES[s], reason) for s, reason in self.not_applicable.items()]
        notes += [("Note", note) for note in self.warnings]
        header = ("Scheme", "Time (s)", "Against best", "Energy (J)", "Status")
        return [Table("", header, rows), Table("", (), notes)]


def compare(
    system: System,
    orders: Orders = None,
    *,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float = TIME_LIMIT,
) -> Comparison:
    """The delivery time of the best of `orders`, of each baseline that applies, and at capacity."""
    settings = Settings(None, engine, solver, tolerance, time_limit)
    schemes, reasons = applicable(system, orders)
    gains = fixed_gains(system)
    runs = {s: deliver(s, system, orders, gains[None], settings, many=False) for s in schemes}
    if has_two_user_form(system):
        strong = layout_of(system).users[int(gains[:, 0].argmax())]
        scheme = multiplexed(system, strong)
        runs["multiplexed"] = deliver("best", scheme, None, gains[None], settings, many=False)
    times = {s: float(run.time[0]) for s, run in runs.items()}
    energy = {s: float(run.energy[0]) for s, run in runs.items()}
    statuses = {s: _status(run) for s, run in runs.items()}
    notes = [
        f"{s}: {note}" for s, run in runs.items() if run.results for note in run.results.warnings
    ]
    for note in notes:
        warn(note)
    best = runs["best"].results
    assert best is not None
    return Comparison(
        status=statuses["best"],
        schemes=_finite(times),
        statuses=FrozenMap(statuses),
        energy=_finite(energy),
        order=best.order[0],
        not_applicable=FrozenMap(reasons),
        warnings=tuple(notes),
    )


def _status(run: Deliveries) -> Status:
    if run.results is not None:
        return run.results.status[0]
    time = run.time[0]
    return "failed" if math.isnan(time) else "infeasible" if math.isinf(time) else "optimal"


def _finite(figures: Mapping[str, float]) -> FrozenMap[float]:
    return FrozenMap({name: x if math.isfinite(x) else math.nan for name, x in figures.items()})
