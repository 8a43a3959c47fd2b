"""The best order beside the baselines and capacity."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.errors import warn
from noma_cvx.io.files.readings import Reading, by_name
from noma_cvx.io.files.records import Record
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.table import Asked, named
from noma_cvx.solvers.settings import BeamOptions, Options, Settings
from noma_cvx.solvers.task import LOCAL, Status
from noma_cvx.studies.baselines.schemes import SCHEMES, Outcomes, Schemes
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.support.keywords import only, verb
from noma_cvx.system.declaration.system import System, on_beams
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Orders, reusable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Comparison(Record):
    """Each scheme's value in the objective's unit, and NaN where its status gives none."""

    _kind = "compare"

    status: Status  # of "best"
    schemes: Mapping[str, float]
    statuses: Mapping[str, Status]
    energy: Mapping[str, float]  # joules, for a delivery
    order: Order | None
    not_applicable: Mapping[str, str]
    warnings: tuple[str, ...]
    _measure: Measure
    objective: str = "time"
    labels: Mapping[str, str] = FrozenMap()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the values as bars, the best at the top."""
        from noma_cvx.plots.bars import Bar, draw_bars
        from noma_cvx.plots.style import axes_or_new

        unproven = [s for s, status in self.statuses.items() if status == "feasible"]
        unproven = [s for s in unproven if LOCAL not in self._label(s)]
        bars = [
            Bar(self._label(s), 0, self.statuses[s], False)
            if math.isnan(value)
            else Bar(
                self._label(s),
                value,
                f"{value:.4g}" + ", unproven" * (s in unproven),
                s == "best",
            )
            for s, value in self._ranked()
        ]
        return draw_bars(axes_or_new(ax), bars, self._measure.heading)

    def _readings(self) -> dict[str, Reading]:
        objective, labels = self._measure, {s: self._label(s) for s in self.schemes}
        values = by_name("schemes", self.schemes, labels)
        readings = {"schemes": Reading(objective.heading, values, objective.scale)}
        if objective.is_delivery:
            readings["energy"] = Reading(
                "Energy (J)", by_name("energy", self.energy, labels), "auto"
            )
        return readings

    def _label(self, scheme: str) -> str:
        return self.labels.get(scheme, SCHEMES[scheme])

    def _ranked(self) -> list[tuple[str, float]]:
        sign = 1 if self._measure.sense == "min" else -1
        return sorted(self.schemes.items(), key=lambda s: (math.isnan(s[1]), sign * s[1]))

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        if not self._measure.is_delivery:
            return ("scheme", "value", "status"), [
                (*s, self.statuses[s[0]]) for s in self.schemes.items()
            ]
        rows = [(s, time, self.energy[s], self.statuses[s]) for s, time in self.schemes.items()]
        return ("scheme", "time_s", "energy_j", "status"), rows

    def _tables(self) -> list[Table]:
        objective, best = self._measure, self.schemes["best"]
        rows = [
            (
                self._label(s),
                value,
                f"{value / best - 1:+z.2%}" if best > 0 and value > 0 else "",
                *[self.energy[s]] * objective.is_delivery,
                self.statuses[s],
            )
            for s, value in self._ranked()
        ]
        notes = [("Order", str(self.order))] if self.order else []
        notes += [(SCHEMES[s], reason) for s, reason in self.not_applicable.items()]
        notes += [("Note", note) for note in self.warnings]
        energy = ["Energy (J)"] * objective.is_delivery
        header = ("Scheme", objective.heading, "Difference", *energy, "Status")
        return [Table("", header, rows), Table("", (), notes)]


@verb
def compare(
    system: System,
    orders: Orders = None,
    *,
    objective: Asked = "time",
    split: str | None = None,
    schemes: Iterable[str] | None = None,
    **options: Unpack[BeamOptions],
) -> Comparison:
    """Compare the best of your orders with the baselines, such as OMA, and with capacity.

    Every scheme is optimised for the same objective on the same channel. By default all that apply
    are run, but "sdma", "sc-sic" and "rsma" only where there are antennas or channel vectors. With
    two users who each want their own file, the default also adds "multiplexed", the scheme that
    reaches capacity.

    Returns
    -------
    Comparison
        The value of each scheme in `schemes`, where your orders are "best", with their `statuses`
        and the best `order`. `not_applicable` says why a scheme is missing, and `plot()` draws
        bars.

    Examples
    --------
    NOMA gives both users 2 bit/s/Hz, and so takes 4 s. OMA serves them in turn, and takes 8 /
    log2(19) + 8 / log2(10) = 4.29 s.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> times = nc.compare(system).schemes
    >>> round(times["best"], 2), round(times["oma"], 2)
    (4.0, 4.29)
    """
    system, settings = on_beams(system, options.get("beams")), Settings(**only(Options, options))
    orders = reusable(orders)
    study = Schemes(system, orders, named(objective, split, on=(system, orders)))
    names, reasons = study.applicable(schemes)
    gains = fixed_gains(system)[None]
    runs = study.run_all(names, gains, settings, many=False)
    said = ((s, note) for s, run in runs.items() if run.results for note in run.results.warnings)
    notes = [f"{s}: {note}" for s, note in said]
    for note in notes:
        warn(note)
    best = runs["best"].results
    assert best is not None
    return Comparison(
        status=_status(runs["best"]),
        schemes=FrozenMap({s: _finite(run.value) for s, run in runs.items()}),
        statuses=FrozenMap({s: _status(run) for s, run in runs.items()}),
        energy=FrozenMap({s: _finite(run.energy) for s, run in runs.items()}),
        order=best.order[0],
        not_applicable=FrozenMap(reasons),
        warnings=tuple(notes),
        objective=study.objective.name,
        _measure=study.objective.measure,
        labels=FrozenMap({s: study.label(s, local=settings.local) for s in runs}),
    )


def _status(run: Outcomes) -> Status:
    if run.results is not None:
        return run.results.status[0]
    if run.unproven is not None and not math.isnan(run.unproven[0]):
        return "feasible"
    value = run.value[0]
    return "failed" if math.isnan(value) else "infeasible" if math.isinf(value) else "optimal"


def _finite(figures: Floats | None) -> float:
    return math.nan if figures is None or math.isinf(figures[0]) else float(figures[0])
