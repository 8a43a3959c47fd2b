"""The summary of a Monte Carlo run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from noma_cvx.errors import InputError, choose, whole_number
from noma_cvx.files.records import Record
from noma_cvx.model.display import Table, cell
from noma_cvx.studies.baselines.schemes import SCHEMES
from noma_cvx.studies.monte_carlo.statistics import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
CDF_LEVELS = tuple(k / 200 for k in range(1, 200))
_SHOWN_WINS = 8
QUANTITIES = {
    "time": ("median", "Median delivery time (s)"),
    "energy": ("energy", "Median energy (J)"),
    "outage": ("outage", "Share of draws that miss the deadline"),
}


@dataclass(frozen=True)
class SchemeStatistics:
    """One scheme's delivery time in seconds. An infeasible draw counts as an endless one.

    A figure that is infinite, or that too few draws leave open, is NaN.
    """

    median: float
    median_interval: Interval
    quantiles: Mapping[str, float]
    quantile_intervals: Mapping[str, Interval]
    mean: float  # of the sample; it estimates nothing unless `mean_exists`
    mean_interval: Interval
    mean_exists: bool
    outage: float  # the share of draws that miss the deadline
    outage_interval: Interval
    energy: float  # the median, in joules
    energy_interval: Interval
    gain: float  # the median over draws of 1 - best time / this time
    gain_interval: Interval
    infeasible: int
    failed: int  # these draws are left out
    stopped: int  # these count with the best time found
    cdf: tuple[float, ...]  # the quantiles at 0.005, 0.010, ..., 0.995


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

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "time") -> "Axes":
        """Draw the median "time" or "energy", or the "outage", along the sweep, with bands.

        With no sweep, draw the distribution of the time.
        """
        from noma_cvx.plots.curves import Curve, draw_sweep
        from noma_cvx.plots.style import SCHEME_STYLES, axes_or_new, nth_style

        if not self.at:
            return self.plot_cdf(ax)
        field, ylabel = QUANTITIES[choose("quantity", quantity, QUANTITIES)]
        if field == "outage" and self.deadline is None:
            raise InputError("quantity: outage needs a deadline. Pass one to `simulate`.")
        key, *others = self.at
        families: dict[str, list[SweepPoint]] = {}
        for point in self.sweep:
            families.setdefault(", ".join(f"{k} = {point.at[k]}" for k in others), []).append(point)
        curves = [
            Curve(
                family or SCHEMES[scheme],
                nth_style(number) if others else SCHEME_STYLES[scheme],
                [point.at[key] for point in points],
                [getattr(point.schemes[scheme], field) for point in points],
                [getattr(point.schemes[scheme], f"{field}_interval") for point in points],
            )
            for number, (family, points) in enumerate(families.items())
            # With several families, every scheme of each would be too many curves to read.
            for scheme in (["best"] if others else self.schemes)
        ]
        return draw_sweep(axes_or_new(ax), key, curves, ylabel)

    def plot_cdf(self, ax: "Axes | None" = None, *, point: int = 0) -> "Axes":
        """Draw the distribution of the delivery time at one point of the sweep."""
        from noma_cvx.plots.curves import Curve, draw_distributions
        from noma_cvx.plots.style import as_text, axes_or_new, unmarked

        chosen = self.sweep[whole_number("point", point, 0, len(self.sweep) - 1)]
        ax = axes_or_new(ax)
        ax.set_title(as_text(", ".join(f"{k} = {v}" for k, v in chosen.at.items())), fontsize=9)
        curves = [
            Curve(SCHEMES[n], unmarked(n), s.cdf, CDF_LEVELS) for n, s in chosen.schemes.items()
        ]
        if self.deadline:
            curves.append(Curve("Deadline", {"color": "0.5"}, [self.deadline] * 2, [0, 1]))
        return draw_distributions(ax, curves, "Delivery time (s)", "Share of draws that are done")

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        def figures(s: SchemeStatistics) -> dict[str, object]:
            pairs = {
                n: (getattr(s, n), getattr(s, f"{n}_interval"))
                for n in ("median", "mean", "outage", "energy", "gain")
            }
            pairs |= {f"q{q}": (value, s.quantile_intervals[q]) for q, value in s.quantiles.items()}
            row: dict[str, object] = {}
            for name, (value, (low, high)) in pairs.items():
                row |= {name: value, f"{name}_low": low, f"{name}_high": high}
            return row | {
                n: getattr(s, n) for n in ("mean_exists", "infeasible", "failed", "stopped")
            }

        rows = [
            {**point.at, "scheme": name, **figures(statistics)}
            for point in self.sweep
            for name, statistics in point.schemes.items()
        ]
        return list(rows[0]), [list(row.values()) for row in rows]

    def _tables(self) -> list[Table]:
        tables = []
        for point in self.sweep:
            where = "".join(f", {key} = {value}" for key, value in point.at.items())
            times = [
                (
                    SCHEMES[name],
                    _with(s.median, s.median_interval),
                    _short(s.quantiles["0.05"]),
                    _short(s.quantiles["0.95"]),
                    _with(s.mean, s.mean_interval) if s.mean_exists else f"{_short(s.mean)} *",
                )
                for name, s in point.schemes.items()
            ]
            header = ("Scheme", "Median", "5%", "95%", "Mean")
            tables.append(
                Table(f"Delivery time in seconds, {self.draws:,} draws{where}", header, times)
            )
            costs = [
                (
                    SCHEMES[name],
                    _with(s.energy, s.energy_interval),
                    _percent(s.gain, s.gain_interval),
                    *([_percent(s.outage, s.outage_interval)] if self.deadline else []),
                )
                for name, s in point.schemes.items()
            ]
            late = [f"Later than {self.deadline:g} s"] if self.deadline else []
            tables.append(
                Table("", ("Scheme", "Median energy (J)", "Best order saves", *late), costs)
            )
            wins = [(order, _percent(w.share, w.interval)) for order, w in point.wins.items()]
            tables.append(Table("", ("Best order", "Share of draws"), wins[:_SHOWN_WINS]))
        notes = ["Brackets hold 95% confidence intervals.", self.message, *self.warnings]
        return [*tables, Table("", (), [(note,) for note in notes if note])]


def _short(value: float) -> str:
    return cell(float(f"{value:.4g}")) or "-"


def _with(value: float, interval: Interval) -> str:
    return f"{_short(value)} [{_short(interval[0])}, {_short(interval[1])}]"


def _percent(share: float, interval: Interval) -> str:
    low, middle, high = (
        cell(round(100 * x, 2) + 0.0) or "-" for x in (interval[0], share, interval[1])
    )
    return f"{middle}% [{low}, {high}]"
