"""The result of `place`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from noma_cvx.channels.gains import design_gains
from noma_cvx.errors import InputError
from noma_cvx.io.files.readings import Reading, Series
from noma_cvx.io.files.records import Record
from noma_cvx.solvers.task import Status
from noma_cvx.support.display import Table, facts_table
from noma_cvx.system.declaration.names import clean_name, resolve, unused
from noma_cvx.system.declaration.system import System, derived, layout_of, require_plain
from noma_cvx.system.orders import catalogue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BASELINES = {"most_popular": "Most popular", "uniform": "Uniform", "none": "No cache"}
_HEADING = "Mean delivery time (s)"


@dataclass(frozen=True)
class Placement(Record):
    """The best caches, and their mean delivery time in seconds, with each delivery at capacity.

    `status` is "optimal", or "feasible" if the search stopped before `bounds` met the tolerance.
    """

    _kind = "place"

    status: Status
    value: float
    bounds: tuple[float, float]
    caches: Mapping[str, Mapping[str, tuple[tuple[float, ...], ...]]]  # user -> file -> stretches
    baselines: Mapping[str, float]  # "most_popular", "uniform" and "none", also at capacity
    orders: str | None
    under_orders: float | None  # the mean time of the same caches, with the best of `orders`
    problem: System
    solver: str | None
    message: str
    warnings: tuple[str, ...]

    def system(self, first: str, second: str, *, multiplexed: bool = False) -> System:
        """The ordinary problem in which the users, as they are listed, ask for these two files.

        `multiplexed` declares the codewords and order that reach capacity, as `value` assumes.
        """
        problem, data = self.problem, self.problem.to_dict()
        wants = [resolve("requests", "file", clean_name(f), problem.files) for f in (first, second)]
        data |= {"library": None, "files": {file: problem.files[file] for file in wants}}
        for sender in data.get("transmitters", {}).values():
            sender["sends"] = list(data["files"])
        for (name, user), file in zip(data["users"].items(), wants, strict=True):
            cache = {each: self.caches[name][each] for each in wants}
            user |= {"wants": file, "cache": cache, "cache_size": None, "popularity": None}
        system = derived(data)
        if not multiplexed:
            return system
        layout = layout_of(system)
        if wants[0] != wants[1]:
            return catalogue.multiplexed(system, layout.users[int(design_gains(system).argmax())])
        carrier = unused("M", {*layout.names, *system.files})
        order = dict.fromkeys(layout.users, carrier)
        return system.replace(codewords={carrier: wants[:1]}, orders={"multiplexed": order})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw who holds each stretch of each file."""
        from noma_cvx.plots.holdings import draw_holdings
        from noma_cvx.plots.style import axes_or_new, grow_for_legend

        return grow_for_legend(
            draw_holdings(axes_or_new(ax), self.caches, 1 + self.problem.mds_overhead)
        )

    def _data(self) -> dict[str, Any]:
        """A channel that only Python can describe is saved as its alphas."""
        problem = self.problem
        try:
            require_plain(problem)
        except InputError:
            data = problem.to_dict()
            del data["channel"]
            for user, gain in zip(data["users"].values(), design_gains(problem), strict=True):
                kept = {key: user[key] for key in ("cache_size", "popularity") if key in user}
                user.clear()
                user |= kept | {"alpha": 1 / gain[0]}
            problem = System.from_dict(data)
        return Record._data(replace(self, problem=problem))

    def _times(self) -> list[Series]:
        times = [("value", "Best placement", self.value)]
        times += [(f"baselines.{key}", BASELINES[key], t) for key, t in self.baselines.items()]
        if self.orders:
            mean = math.nan if self.under_orders is None else self.under_orders
            times.append(("under_orders", f"Best placement, orders {self.orders!r}", mean))
        return [Series(*time, k, k) for k, time in enumerate(times)]

    def _readings(self) -> dict[str, Reading]:
        return {"times": Reading(_HEADING, self._times())}

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        return ("user", "file", "start", "end", "bits"), [
            (user, file, start, end, (end - start) * self.problem.files[file])
            for user, cache in self.caches.items()
            for file, stretches in cache.items()
            for start, end in stretches
        ]

    def _tables(self) -> list[Table]:
        times = [
            (
                s.label,
                s.value,
                f"{s.value / self.value - 1:+z.2%}" if self.value * s.value > 0 else "",
            )
            for s in self._times()
        ]
        rows = [
            (file, *(_in_words(cache[file]) for cache in self.caches.values()))
            for file in self.problem.files
            if any(cache[file] for cache in self.caches.values())
        ]
        rest = len(self.problem.files) - len(rows)
        facts = [
            ("Status", self.status),
            ("Bounds", f"{self.bounds[0]:.9g} to {self.bounds[1]:.9g} s"),
            ("Not cached", f"{rest} of the {len(self.problem.files)} files" * bool(rest)),
            *(("Note", note) for note in (self.message, *self.warnings)),
        ]
        return [
            Table("", ("Placement", _HEADING, "Difference"), times),
            *[Table("", ("File", *(f"User {u} holds" for u in self.caches)), rows)] * bool(rows),
            facts_table(facts),
        ]


def _in_words(stretches: Sequence[Sequence[float]]) -> str:
    return ", ".join(f"{start:.6g} to {end:.6g}" for start, end in stretches) or "nothing"
