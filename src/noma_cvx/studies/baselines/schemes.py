"""The schemes that the best order is measured against, on any number of channels."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.channels.gains import edge_gains
from noma_cvx.checks.converses import converse_for
from noma_cvx.errors import InputError, choose
from noma_cvx.links.surface import Surface
from noma_cvx.objectives.carriers.search import require_carriers
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.reporting import is_posed
from noma_cvx.objectives.results import Results
from noma_cvx.objectives.solving import questions, require_engine, solve_many
from noma_cvx.objectives.stitching import stitched
from noma_cvx.solvers.planning import Plan, require_method
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import LOCAL
from noma_cvx.studies.baselines import formulas
from noma_cvx.studies.baselines.coded_multicast import require_coded_multicast
from noma_cvx.studies.baselines.time_division import require_time_division
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.declaration.names import find, listed, unused
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    carriers_of,
    derived,
    layout_of,
    link_of,
    min_rates_of,
    require_one_carrier,
    surface_of,
    unallocated,
)
from noma_cvx.system.orders.access import ungrouped, unsplit
from noma_cvx.system.orders.carriers import members_of
from noma_cvx.system.orders.catalogue import has_two_user_form, multiplexed, require_two_user_form
from noma_cvx.system.orders.sets import (
    ACCESS,
    WITH_NOMA,
    Baseline,
    Orders,
    as_declared,
    carrier_set,
    order_set,
)
from noma_cvx.system.rule.demands import FreeRates, Posed

if TYPE_CHECKING:
    from noma_cvx.studies.baselines.outlines import Outlined

Declared = tuple[System, Orders]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A value for each channel: the objective's `worst` where infeasible, NaN where it failed."""

    value: Floats
    energy: Floats | None = None  # joules, for a delivery
    results: Results | None = None  # None for a closed form
    unproven: Floats | None = None  # the bound where a search stopped early, and elsewhere NaN


@dataclass(frozen=True)
class Scheme:
    """It has a `formula`, or else the solver runs the system and orders that it `declares`."""

    title: str
    declares: Callable[[Schemes], Declared] | None = None
    formula: Callable[[System, Objective, Gains], formulas.Figures] | None = None
    has_region: bool = False  # within which a problem can be solved, in place of the formula
    requires: Callable[[System, Objective], None] | None = None  # of the system without splits
    label: Callable[[Schemes, str], str] | None = None  # where the title does not say it all
    # For a declaration that depends on the channel: each one, with the channels that take it.
    cases: Callable[[Schemes, Gains], list[tuple[Ints, Declared]]] | None = None
    channel: Callable[[System, Gains], Gains] | None = None  # where it sees another


@dataclass(frozen=True)
class Schemes:
    """One system and objective, under the user's orders ("best") and under other schemes."""

    system: System
    orders: Orders
    objective: Objective

    @cached_property
    def plain(self) -> System:
        """What the baselines start from: they never split."""
        return unsplit(self.system)

    @property
    def usual(self) -> set[str]:
        """The schemes that run without being asked for, wherever they apply."""
        cached = any(user.cache for user in self.system.users.values())
        names = {"best", *link_of(self.system).baselines(cached=cached)}
        return names if has_two_user_form(self.system) else names - {"multiplexed"}

    def applicable(
        self, schemes: Iterable[str] | None = None, usual: set[str] | None = None
    ) -> tuple[list[str], dict[str, str]]:
        """The schemes to run, "best" first, and why each other does not apply.

        One that was asked for by name must apply. If none is, the `usual` ones are tried.
        """
        asked = None if schemes is None else listed(schemes)
        names = usual or self.usual
        if asked is not None:
            names = {"best", *(choose("schemes", s, SCHEMES) for s in asked)}
        reasons = {}
        for scheme in (scheme for scheme in SCHEMES if scheme in names):
            try:
                self.require(scheme)
            except InputError as error:
                if asked is not None or scheme == "best":
                    raise
                reasons[scheme] = str(error)
        return [scheme for scheme in SCHEMES if scheme in names and scheme not in reasons], reasons

    def _row(self, scheme: str) -> Scheme:
        return _OFDMA if scheme == "oma" and carriers_of(self.system) else _TABLE[scheme]

    def require(self, scheme: str) -> None:
        """Refuse a scheme where it has no meaning, and name one that has."""
        if (row := self._row(scheme)).formula:
            require_one_carrier(self.system, f"the scheme {scheme!r}", "Leave it out.")
        if row.requires:
            row.requires(self.plain, self.objective)
        self._outlined(scheme)
        demand = self.objective.demand(self.plain) if row.formula else None
        if isinstance(demand, FreeRates) and demand.utility:
            raise InputError(f"{row.title} is not computed for a utility. Leave it out.")
        if declared := self.declaration(scheme):
            own = self.objective.demand(declared[0])
            (require_carriers if carriers_of(self.system) else require_method)(*declared, own)
            if isinstance(own, Posed) and is_posed(declared[0], own):
                own.pose(*declared)  # it may name a codeword that the scheme lacks

    def _outlined(self, scheme: str) -> Outlined | None:
        """No formula covers a problem, so it is solved within the baseline's region."""
        if not (self._row(scheme).has_region and layout_of(self.plain).parts):
            return None
        if not isinstance(demand := self.objective.demand(self.plain), Posed):
            return None
        from noma_cvx.studies.baselines.outlines import Outlined  # it loads CVXPY

        return Outlined(scheme, self.plain, demand)

    def declaration(self, scheme: str) -> Declared | None:
        """The system and orders of a scheme that the solver runs, or None for a formula."""
        if scheme not in self._declared:
            declares = self._row(scheme).declares
            self._declared[scheme] = declares(self) if declares else None
        return self._declared[scheme]

    @cached_property
    def _declared(self) -> dict[str, Declared | None]:
        return {}

    def label(self, scheme: str, *, local: bool = False) -> str:
        """What a scheme is, for a legend or a table."""
        row = self._row(scheme)
        title = row.label(self, scheme) if row.label else row.title
        return title + LOCAL * (local and self.has_free_rates(scheme))

    def has_free_rates(self, scheme: str) -> bool:
        """Whether its search chooses the rates, and so whether `local` ends that early."""
        if not (declared := self.declaration(scheme)):
            return False
        is_divided = layout_of(declared[0]).has_free_pieces or carriers_of(self.system)
        has_phases = self.system.surface and not self._row(scheme).channel
        return bool(is_divided or has_phases or self.objective.demand(declared[0]).program)

    def run_all(
        self, schemes: Iterable[str], gains: Gains, settings: Settings, *, many: bool = True
    ) -> dict[str, Outcomes]:
        """Each scheme. One that the user's own orders name is solved only once."""
        runs: dict[str, Outcomes] = {}
        for scheme in schemes:
            again = scheme in ACCESS and self.orders == scheme and "best" in runs
            runs[scheme] = runs["best"] if again else self.run(scheme, gains, settings, many=many)
        return runs

    def run(self, scheme: str, gains: Gains, settings: Settings, *, many: bool = True) -> Outcomes:
        """One scheme on each channel of `gains`."""
        row, objective = self._row(scheme), self.objective
        if row.formula and not layout_of(self.plain).parts:
            nothing = np.zeros(len(gains))
            return Outcomes(nothing, nothing if objective.is_delivery else None)
        if outlined := self._outlined(scheme):
            each = outlined.results(gains, replace(settings, local=False))
            values = [objective.worst if r.status == "infeasible" else r.value for r in each]
            ends = [
                r.bounds[objective.sense == "max"] if r.status == "feasible" else np.nan
                for r in each
            ]
            return Outcomes(np.array(values), unproven=np.array(ends))
        if row.formula:
            return Outcomes(*row.formula(self.plain, objective, gains))

        def solve(declared: Declared, gains: Gains) -> Results:
            demand = objective.demand(declared[0])
            require_engine(declared[0], demand, settings)
            plan = Plan.make(*declared, settings, questions(demand, many=many))
            return solve_many(plan, objective, demand, gains)

        gains = row.channel(self.system, gains) if row.channel else gains
        if row.cases:
            parts = [(rows, solve(case, gains[rows])) for rows, case in row.cases(self, gains)]
            results = stitched(parts, len(gains))
        else:
            declared = self.declaration(scheme)
            assert declared is not None
            results = solve(declared, gains)
        never = results.status == "infeasible"
        energy = None if results.energy is None else np.where(never, np.inf, results.energy)
        bound = np.where(
            results.status == "feasible", results.bounds[objective.sense == "max"], np.nan
        )
        value = np.where(never, objective.worst, results.value)
        as_asked = settings.local and self.has_free_rates(scheme)  # so it did not stop short
        return Outcomes(value, energy, results, None if as_asked else bound)


def _order_set(name: str, title: str) -> Scheme:
    """A set of orders, unless the user has declared an order of that name."""

    def declares(s: Schemes) -> Declared:
        as_asked = name in ACCESS or find(name, s.system.orders)
        return as_declared(s.system, name) if as_asked else (s.plain, name)

    def label(s: Schemes, _: str) -> str:
        return f"{own}, as declared" if (own := find(name, s.system.orders)) else title

    return Scheme(title, declares, label=label)


def _without_caches(system: System) -> System:
    """Each file is one codeword. The coding overhead stays, and so does every minimum rate.

    A part that has a minimum of its own becomes a file, on the codeword of the rest of its file.
    """
    data, layout = system.to_dict(), layout_of(system)
    floors = {f: rate for name, rate in system.min_rates.items() if (f := find(name, system.files))}
    sizes = {file: size * (1 + system.mds_overhead) for file, size in system.files.items()}
    stretches = {file: [file] for file in sizes}
    for part, rate in zip(layout.parts, min_rates_of(system).tolist(), strict=True):
        if rate and part.file not in floors:
            stretches[part.file].append(name := unused(part.name, sizes))
            sizes[name], floors[name] = part.bits, rate
            sizes[part.file] = max(sizes[part.file] - part.bits, 0.0)
    for user in data["users"].values():
        user.pop("cache", None)
        user["wants"] = [name for file in user["wants"] for name in stretches[file]]
    for sender in data.get("transmitters", {}).values():
        sender["sends"] = [name for file in sender["sends"] for name in stretches[file]]
    data |= dict.fromkeys(("orders", "weights", "mds_overhead")) | unallocated(system)
    codewords = {file: names for file, names in stretches.items() if len(names) > 1}
    return derived(data | {"files": sizes, "min_rates": floors, "codewords": codewords})


def _ofdma(s: Schemes) -> Declared:
    """As in time division, nothing is cancelled, so no residual is left."""
    alone = {"users_per_carrier": 1, "sic_residual": None, "cic_residual": None}
    return ungrouped(s.system).replace(alone), None


def _require_private_parts(system: System, _: Objective) -> None:
    if (members_of(layout_of(system)).parts.sum(axis=0) > 1).any():
        raise InputError("OFDMA has one user on each carrier, so no shared file. Leave it out.")


def _multiplexed(s: Schemes, strong: int) -> Declared:
    return multiplexed(s.plain, list(s.system.users)[strong]), None


def _by_stronger_user(s: Schemes, gains: Gains) -> list[tuple[Ints, Declared]]:
    errors = gains[:, :, 1:].sum(axis=2) * budgets_of(s.system)[0] * (1 + s.system.distortion)
    strong = (gains[:, :, 0] / (1 + errors)).argmax(axis=1)
    return [(np.flatnonzero(strong == k), _multiplexed(s, k)) for k in np.unique(strong)]


_BEST_OF = {
    "all": "Best of single steps",
    WITH_NOMA: "Best of single steps and NOMA",
    "joint": "Best with joint steps",
    "paper": "Best of the paper's orders",
    "regions": "Best of the paper's regions",
    "declared": "Best of the declared orders",
}


def _best_label(s: Schemes, _: str) -> str:
    if carriers_of(s.system):
        name = carrier_set(*as_declared(s.system, s.orders)).name
        return name.upper() if name in ACCESS else _BEST_OF[name]
    chosen = order_set(*as_declared(s.system, s.orders), most=0)
    if chosen.title in ACCESS and not find(chosen.title, s.system.orders):
        return chosen.title.upper() + " (as asked)" * (chosen.title in s.usual)
    if chosen.listed and len(chosen.listed) == 1:
        return chosen.listed[0].order.name or str(chosen.listed[0].order)
    label = _BEST_OF.get(chosen.name, f"Best of {chosen.name}")
    if chosen.name != "declared" and any(c.parts[1:] for c in chosen.layout.codewords):
        return f"{label}, on your codewords"  # the baselines have others, and may win
    converse = converse_for(chosen.layout, budgets_of(s.system))
    if chosen.is_all and converse and converse.is_layered and not chosen.layout.sic_residual:
        return "Best of all orders"  # no joint step does better
    return label


def _noma_label(s: Schemes, name: str) -> str:
    """Files that stand for pieces of one message give NOMA the gain of rate splitting too."""
    sent = [t.sends for t in s.system.transmitters.values()] or [(*s.system.files,)]
    split = any(len({*u.wants} & {*files}) > 1 for u in s.system.users.values() for files in sent)
    return SCHEMES[name] + ", split by file" * split


def _with_phases(title: str, phases: Callable[[Surface], Floats | None]) -> Scheme:
    """The user's own orders, where the surface has these phases or reflects nothing."""

    def requires(system: System, _: Objective) -> None:
        if not system.surface:
            raise InputError(f"schemes: {title!r} is for a problem with a [surface]. Leave it out.")

    def channel(system: System, gains: Gains) -> Gains:
        surface = surface_of(system)
        assert surface
        return surface.frozen(gains, phases(surface))

    return Scheme(
        title, lambda s: as_declared(s.system, s.orders), requires=requires, channel=channel
    )


_TABLE = {
    "best": Scheme(
        "Best of the orders", lambda s: as_declared(s.system, s.orders), label=_best_label
    ),
    "paper": _order_set("paper", "Paper's orders"),
    "capacity": Scheme(
        "Capacity", formula=formulas.capacity, has_region=True, requires=formulas.require_capacity
    ),
    "noma": Scheme("NOMA", lambda s: (ungrouped(s.system), Baseline.NOMA), label=_noma_label),
    "noma_no_cache": Scheme(
        "NOMA, no cache",
        lambda s: (_without_caches(s.plain), Baseline.NOMA),
        requires=lambda _, objective: formulas.require_delivery("noma_no_cache", objective),
        label=_noma_label,
    ),
    "oma": Scheme("OMA", formula=formulas.oma, has_region=True, requires=require_time_division),
    "oma_as_printed": Scheme(
        "OMA as printed", formula=formulas.oma_as_printed, requires=formulas.require_oma_as_printed
    ),
    **{name: _order_set(name, name.upper()) for name in ACCESS},
    "coded_multicast": Scheme(
        "Coded multicast", formula=formulas.coded_multicast, requires=require_coded_multicast
    ),
    "multiplexed": Scheme(
        "Multiplexed",
        lambda s: _multiplexed(s, int(edge_gains(s.system).argmax())),
        requires=lambda system, _: require_two_user_form(
            system, "The multiplexed scheme", "Leave it out."
        ),
        cases=_by_stronger_user,
    ),
    "random_phases": _with_phases("Random phases", Surface.random_phases),
    "no_surface": _with_phases("No surface", lambda _: None),
}
_OFDMA = Scheme("OFDMA", _ofdma, requires=_require_private_parts)
SCHEMES = {name: scheme.title for name, scheme in _TABLE.items()}
