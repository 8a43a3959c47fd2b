"""The summary of a Monte Carlo run."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from noma_cvx.errors import InputError, choose, whole_number
from noma_cvx.io.files.readings import Reading, Series
from noma_cvx.io.files.records import Record
from noma_cvx.objectives.objective import Measure
from noma_cvx.studies.baselines.schemes import SCHEMES
from noma_cvx.studies.monte_carlo.statistics import NO_INTERVAL, Interval
from noma_cvx.studies.sweeps.grid import where
from noma_cvx.support.display import Table, cell, short, with_interval
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.system import Saved

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
CDF_LEVELS = tuple(k / 200 for k in range(1, 200))
_SHOWN_WINS = 8
QUANTITIES = ("time", "value", "mean", "median", "energy", "outage")


@dataclass(frozen=True)
class SchemeStatistics:
    """One scheme's values. An infeasible draw counts as an infinite time or power, or as no rate.

    A figure that is infinite, or that too few draws leave open, is NaN.
    """

    median: float
    median_interval: Interval
    quantiles: Mapping[str, float]
    quantile_intervals: Mapping[str, Interval]
    mean: float  # of the sample; it estimates nothing unless `mean_exists`
    mean_interval: Interval
    mean_exists: bool
    outage: float  # the share of draws that miss the deadline or, if there is no time, the rates
    outage_interval: Interval
    energy: float  # the median, in joules
    energy_interval: Interval
    gain: float  # the median over draws of the share by which "best" beats this scheme
    gain_interval: Interval
    infeasible: int
    failed: int  # these draws are left out, for every scheme
    stopped: int  # these count with the best value found, and widen the intervals
    cdf: tuple[float, ...]  # the quantiles at 0.005, 0.010, ..., 0.995
    feasible_mean: float = math.nan  # where all the schemes are feasible; not for a delivery
    feasible_mean_interval: Interval = NO_INTERVAL


_Columns = dict[str, Callable[[SchemeStatistics], str]]


@dataclass(frozen=True)
class Share:
    """How often an order was the best."""

    share: float
    interval: Interval


@dataclass(frozen=True)
class SweepPoint:
    """The statistics at one setting of the swept keys."""

    at: Mapping[str, Any]
    schemes: Mapping[str, SchemeStatistics]
    wins: Mapping[str, Share]
    # Neither is known of a result from before 0.2, in which each scheme had its own draws.
    solved_draws: int | None = None  # on which no scheme failed
    feasible_draws: int | None = None  # on which every scheme is feasible


@dataclass(frozen=True)
class Simulation(Record):
    """Statistics with 95% intervals. `at`, `schemes` and `wins` are those of `sweep[0]`."""

    _kind = "simulate"

    draws: int
    seed: int
    deadline: float | None
    at: Mapping[str, Any]
    schemes: Mapping[str, SchemeStatistics]
    wins: Mapping[str, Share]
    sweep: tuple[SweepPoint, ...]
    problem: Mapping[str, Any]
    versions: Mapping[str, str]
    message: str
    warnings: tuple[str, ...]
    _measure: Measure
    objective: str = "time"
    labels: Mapping[str, str] = FrozenMap()  # what each scheme is, as legends name it
    axes: tuple[tuple[str, ...], ...] = ()  # the swept keys that move together
    other_versions: Mapping[str, tuple[str, ...]] = FrozenMap()  # of workers, or of earlier starts

    def __post_init__(self) -> None:
        object.__setattr__(self, "problem", Saved(self.problem))

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "time") -> "Axes":
        """Draw a statistic along the sweep, with bands. With no sweep, draw the distribution.

        The default, "time" or "value", is the mean of a rate, and the median of a time or a power.
        The others are "mean", "median", "energy" and "outage".
        """
        from noma_cvx.plots.axis import axis_for, families_of
        from noma_cvx.plots.curves import Curve, draw_sweep
        from noma_cvx.plots.style import SCHEME_STYLES, axes_or_new, curve_style

        if not self.at:
            return self.plot_cdf(ax)
        field, ylabel = self._statistic(choose("quantity", quantity, QUANTITIES))
        first, *others = self.axes or [(key,) for key in self.at]
        points = [point.at for point in self.sweep]
        axis = axis_for(first, points)
        curves = [
            Curve(
                f"{self._label(scheme)}, {family}" if family else self._label(scheme),
                curve_style(number, number, number) if others else SCHEME_STYLES[scheme],
                axis.positions[members],
                [getattr(self.sweep[k].schemes[scheme], field) for k in members],
                [getattr(self.sweep[k].schemes[scheme], f"{field}_interval") for k in members],
            )
            for number, (family, members) in enumerate(families_of(others, points).items())
            # With several families, every scheme of each would be too many curves to read.
            for scheme in (["best"] if others else self.schemes)
        ]
        scale = "auto" if field == "outage" else self._measure.scale
        return draw_sweep(axes_or_new(ax), axis, curves, ylabel, scale)

    def plot_cdf(self, ax: "Axes | None" = None, *, point: int = 0) -> "Axes":
        """Draw the distribution of the value at one point of the sweep."""
        from noma_cvx.plots.curves import Curve, draw_distributions
        from noma_cvx.plots.style import as_text, axes_or_new, unmarked

        chosen = self.sweep[whole_number("point", point, 0, len(self.sweep) - 1)]
        ax = axes_or_new(ax)
        ax.set_title(as_text(where(chosen.at)), fontsize=9)
        curves = [
            Curve(self._label(n), unmarked(n), s.cdf, CDF_LEVELS) for n, s in chosen.schemes.items()
        ]
        if self.deadline:
            curves.append(Curve("Deadline", {"color": "0.5"}, [self.deadline] * 2, [0, 1]))
        objective = self._measure
        ylabel = "Share of draws " + ("that are done" if objective.is_delivery else "at or below")
        return draw_distributions(ax, curves, objective.heading, ylabel, objective.scale)

    def _readings(self) -> dict[str, Reading]:
        field, heading = self._statistic("value")
        series = [
            Series(
                f"schemes.{name}",
                self._label(name),
                getattr(each, field),
                k,
                k,
                getattr(each, f"{field}_interval"),
            )
            for k, (name, each) in enumerate(self.schemes.items())
        ]
        return {"schemes": Reading(heading, series, self._measure.scale)}

    def _label(self, scheme: str) -> str:
        unproven = any(point.schemes[scheme].stopped for point in self.sweep)
        return self.labels.get(scheme, SCHEMES[scheme]) + ", unproven" * unproven

    def _statistic(self, quantity: str) -> tuple[str, str]:
        """The field that a quantity means, and its axis label."""
        objective = self._measure
        heading = objective.heading[0].lower() + objective.heading[1:]
        if quantity in ("time", "value"):
            quantity = "mean" if objective.sense == "max" else "median"
        has_mean = all(s.mean_exists for point in self.sweep for s in point.schemes.values())
        require_statistic(
            quantity, objective, has_deadline=self.deadline is not None, has_mean=has_mean
        )
        if quantity == "energy":
            return quantity, "Median energy (J)"
        if quantity == "outage":
            missed = "miss the deadline" if self.deadline else "are infeasible"
            return quantity, f"Share of draws that {missed}"
        if quantity == "mean" and not has_mean:
            return "feasible_mean", f"Mean {heading}, {_where_feasible(self.sweep[0])}"
        return quantity, f"{quantity.capitalize()} {heading}"

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        names = ["median", "mean", "outage", "energy", "gain"]
        if not self._measure.is_delivery:
            names = ["mean", "median", "feasible_mean", "outage", "gain"]

        def figures(s: SchemeStatistics) -> dict[str, object]:
            pairs = {n: (getattr(s, n), getattr(s, f"{n}_interval")) for n in names}
            pairs |= {f"q{q}": (value, s.quantile_intervals[q]) for q, value in s.quantiles.items()}
            row: dict[str, object] = {}
            for name, (value, (low, high)) in pairs.items():
                row |= {name: value, f"{name}_low": low, f"{name}_high": high}
            return row | {
                n: getattr(s, n) for n in ("mean_exists", "infeasible", "failed", "stopped")
            }

        rows = [
            {**point.at, "scheme": name, **figures(statistics)}
            | {"solved_draws": point.solved_draws, "feasible_draws": point.feasible_draws}
            for point in self.sweep
            for name, statistics in point.schemes.items()
        ]
        return list(rows[0]), [list(row.values()) for row in rows]

    def _tables(self) -> list[Table]:
        objective, tables = self._measure, []
        for point in self.sweep:
            at = f", {where(point.at)}" * bool(point.at)
            some = "" if point.solved_draws in (None, self.draws) else f"{point.solved_draws:,} of "
            title = f"{objective.heading}, {some}{self.draws:,} draws{at}"
            for columns in self._shown(point):
                rows = [
                    (self._label(name), *(show(s) for show in columns.values()))
                    for name, s in point.schemes.items()
                ]
                tables.append(Table(title, ("Scheme", *columns), rows))
                title = ""
            wins = [(order, _percent(w.share, w.interval)) for order, w in point.wins.items()]
            tables.append(Table("", ("Winning order", "Share of draws"), wins[:_SHOWN_WINS]))
        notes = ["Brackets hold 95% confidence intervals.", self.message, *self.warnings]
        return [*tables, Table("", (), [(note,) for note in notes if note])]

    def _shown(self, point: SweepPoint) -> tuple[_Columns, _Columns]:
        """The columns of a point's two tables. The figure to quote comes first."""
        objective = self._measure
        mean: _Columns = {
            "Mean": lambda s: (
                with_interval(s.mean, s.mean_interval) if s.mean_exists else f"{short(s.mean)} *"
            )
        }
        spread: _Columns = {
            "Median": lambda s: with_interval(s.median, s.median_interval),
            "5%": lambda s: short(s.quantiles["0.05"]),
            "95%": lambda s: short(s.quantiles["0.95"]),
        }
        gain = "saving" if objective.sense == "min" else "gain"
        more: _Columns = {
            f"Median {gain} of the first scheme": lambda s: _percent(s.gain, s.gain_interval)
        }
        count = "" if point.feasible_draws is None else f" ({point.feasible_draws:,} draws)"
        feasible: _Columns = {
            f"Mean {_where_feasible(point)}{count}": lambda s: with_interval(
                s.feasible_mean, s.feasible_mean_interval
            )
        }
        infeasible = any(s.infeasible for s in point.schemes.values())
        if self.deadline or (infeasible and not objective.is_delivery):
            missed = f"Later than {self.deadline:g} s" if self.deadline else "Infeasible"
            more[missed] = lambda s: _percent(s.outage, s.outage_interval)
        if objective.is_delivery:
            return spread | mean, {
                "Median energy (J)": lambda s: with_interval(s.energy, s.energy_interval),
                **more,
            }
        if objective.sense == "min":
            return spread | feasible, more
        return mean | spread, more | (feasible if infeasible else {})


def require_statistic(
    quantity: str, objective: Measure, *, has_deadline: bool, has_mean: bool
) -> None:
    """Refuse to draw what a run does not have."""
    if quantity == "energy" and not objective.is_delivery:
        raise InputError("quantity: only a delivery has an energy. Use 'value'.")
    if quantity == "outage" and objective.is_delivery and not has_deadline:
        raise InputError("quantity: outage needs a deadline. Pass one to `simulate`.")
    if quantity == "mean" and objective.is_delivery and not has_mean:
        raise InputError("quantity: the mean time does not exist here. Use 'median'.")


def _where_feasible(point: SweepPoint) -> str:
    return "where feasible" if point.feasible_draws is None else "where all are feasible"


def _percent(share: float, interval: Interval) -> str:
    low, middle, high = (
        cell(round(100 * x, 2) + 0.0) or "-" for x in (interval[0], share, interval[1])
    )
    return f"{middle}% [{low}, {high}]"


def figure_size(simulation: Simulation) -> tuple[float, float]:
    """In inches, with room for a long legend."""
    return 5.2, max(3.9, 3.4 + 0.16 * len(simulation.schemes))
