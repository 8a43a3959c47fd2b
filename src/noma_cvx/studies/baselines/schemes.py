"""The schemes that the best order is measured against, on any number of channels."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noma_cvx.channels.gains import edge_gains
from noma_cvx.checks.converses import capacity_for, converse_for
from noma_cvx.errors import InputError, choose
from noma_cvx.objectives.results import Results
from noma_cvx.objectives.solving import questions, solve_many
from noma_cvx.objectives.stitching import stitched
from noma_cvx.objectives.table import Objective
from noma_cvx.solvers.planning import Plan, require_method
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.coded_multicast import CodedMulticast, require_coded_multicast
from noma_cvx.studies.baselines.time_division import TimeDivision, require_time_division
from noma_cvx.studies.baselines.whole_files import without_caches
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.support.limits import DIRTY_PAPER_USERS
from noma_cvx.system.declaration.names import find, listed
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    layout_of,
    link_of,
    require_shannon,
)
from noma_cvx.system.orders.access import ungrouped, unsplit
from noma_cvx.system.orders.catalogue import has_two_user_form, multiplexed, require_two_user_form
from noma_cvx.system.orders.sets import ACCESS, WITH_NOMA, Baseline, Orders, as_declared, order_set
from noma_cvx.system.rule.demands import AlongRay

SCHEMES = {
    "best": "Best of the orders",
    "paper": "Paper's orders",
    "capacity": "Capacity",
    "noma": "NOMA",
    "noma_no_cache": "NOMA, no cache",
    "oma": "OMA",
    "oma_as_printed": "OMA as printed",
    **{name: name.upper() for name in ACCESS},
    "coded_multicast": "Coded multicast",
    "multiplexed": "Multiplexed",
}
_BEST_OF = {
    "all": "Best of single steps",
    WITH_NOMA: "Best of single steps and NOMA",
    "joint": "Best with joint steps",
    "paper": "Best of the paper's orders",
    "regions": "Best of the paper's regions",
    "declared": "Best of the declared orders",
}


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A value for each channel: the objective's `worst` where infeasible, NaN where it failed."""

    value: Floats
    energy: Floats | None = None  # joules, for a delivery
    results: Results | None = None  # None for a closed form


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

    def declaration(self, scheme: str) -> tuple[System, Orders] | None:
        """The system and orders of a scheme that the solver runs, or None for a closed form."""
        if scheme == "noma":
            return ungrouped(self.system), Baseline.NOMA
        if scheme == "noma_no_cache":
            return without_caches(self.plain), Baseline.NOMA
        if scheme == "multiplexed":
            return self._multiplexed(int(edge_gains(self.system).argmax()))
        if scheme in ("best", *ACCESS) or (scheme == "paper" and find(scheme, self.system.orders)):
            return as_declared(self.system, self.orders if scheme == "best" else scheme)
        return (self.plain, "paper") if scheme == "paper" else None

    def _multiplexed(self, strong: int) -> tuple[System, Orders]:
        return multiplexed(self.plain, list(self.system.users)[strong]), None

    def require(self, scheme: str) -> None:
        """Refuse a scheme where it has no meaning, and name one that has."""
        system, instead = self.system, f"Use {scheme.partition('_')[0]!r}."
        if scheme in ("noma_no_cache", "oma_as_printed") and not self.objective.is_delivery:
            raise InputError(f"The scheme {scheme!r} is for the delivery time alone. {instead}")
        if scheme == "multiplexed":
            require_two_user_form(system, "The multiplexed scheme", "Leave it out.")
        if declared := self.declaration(scheme):
            require_method(*declared, self.objective.demand(declared[0]))
        elif scheme == "oma":
            require_time_division(self.plain, self.objective.demand(self.plain))
        elif scheme == "capacity" and not capacity_for(layout_of(system), budgets_of(system)):
            require_shannon(system, "capacity", "Leave it out.")
            raise InputError(
                "The capacity bound applies to two users on one transmitter with one antenna. "
                f"Dirty-paper capacity applies to one transmitter and up to {DIRTY_PAPER_USERS} "
                "users, with no caches or shared files. Here the orders 'joint' give the best that "
                "superposition achieves."
            )
        elif scheme == "coded_multicast":
            require_coded_multicast(self.plain, self.objective.demand(self.plain))
        elif scheme == "capacity":
            self._require_closed_form()
        elif scheme == "oma_as_printed":
            require_two_user_form(system, "The paper's OMA time", instead)
            if any(system.min_rates.values()):
                raise InputError(f"The paper's OMA time has no minimum rates. {instead}")

    def _require_closed_form(self) -> None:
        layout, demand = layout_of(self.plain), self.objective.demand(self.plain)
        region = capacity_for(layout, budgets_of(self.plain))
        if region and not region.solves(demand):
            raise InputError(
                f"Capacity has no closed form for {self.objective.name!r} with these caches, "
                "minimum rates and split. Leave it out."
            )

    @property
    def usual(self) -> set[str]:
        """The schemes that run without being asked for, wherever they apply."""
        return self.compared - {"coded_multicast", "multiplexed"}

    @property
    def compared(self) -> set[str]:
        """Those that `compare` tries."""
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

    def label(self, scheme: str) -> str:
        """What a scheme is, for a legend or a table."""
        if scheme == "best":
            chosen = order_set(*as_declared(self.system, self.orders), most=0)
            if chosen.title in ACCESS and not find(chosen.title, self.system.orders):
                return chosen.title.upper() + " (as asked)" * (chosen.title in self.usual)
            if chosen.listed and len(chosen.listed) == 1:
                return chosen.listed[0].order.name or str(chosen.listed[0].order)
            label = _BEST_OF.get(chosen.name, f"Best of {chosen.name}")
            if chosen.name != "declared" and any(c.parts[1:] for c in chosen.layout.codewords):
                return f"{label}, on your codewords"  # the baselines have others, and may win
            converse = converse_for(chosen.layout, budgets_of(self.system))
            if (
                chosen.is_all
                and converse
                and converse.is_layered
                and not chosen.layout.sic_residual
            ):
                return "Best of all orders"  # no joint step does better
            return label
        if scheme in (*ACCESS, "paper") and (own := find(scheme, self.system.orders)):
            return f"{own}, as declared"
        # Files that stand for pieces of one message give NOMA the gain of rate splitting too.
        sent = [t.sends for t in self.system.transmitters.values()] or [(*self.system.files,)]
        split = any(
            len({*u.wants} & {*files}) > 1 for u in self.system.users.values() for files in sent
        )
        return SCHEMES[scheme] + (", split by file" if split and scheme.startswith("noma") else "")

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
        if scheme == "multiplexed":
            return self._for_either_user(gains, settings, many)
        if not (declared := self.declaration(scheme)):
            return self._closed_form(scheme, gains)
        return self._solved(declared, gains, settings, many)

    def _for_either_user(self, gains: Gains, settings: Settings, many: bool) -> Outcomes:
        """The multiplexed scheme, whose codewords depend on who is the stronger in each draw."""
        strong = gains[:, :, 0].argmax(axis=1)
        runs = {
            k: self._solved(self._multiplexed(k), gains[strong == k], settings, many)
            for k in set(strong.tolist())
        }
        if len(runs) == 1:
            return runs[strong[0]]
        parts = [
            (np.flatnonzero(strong == k), run.results) for k, run in runs.items() if run.results
        ]
        return self._outcomes(stitched(parts, len(gains)))

    def _solved(
        self, declared: tuple[System, Orders], gains: Gains, settings: Settings, many: bool
    ) -> Outcomes:
        objective = self.objective
        demand = objective.demand(declared[0])
        plan = Plan.make(*declared, settings, questions(demand, many=many))
        return self._outcomes(solve_many(plan, objective, demand, gains))

    def _outcomes(self, results: Results) -> Outcomes:
        never = results.status == "infeasible"
        energy = None if results.energy is None else np.where(never, np.inf, results.energy)
        return Outcomes(np.where(never, self.objective.worst, results.value), energy, results)

    def _closed_form(self, scheme: str, gains: Gains) -> Outcomes:
        system, objective, layout = self.plain, self.objective, layout_of(self.plain)
        if not layout.parts:
            return Outcomes(
                np.zeros(len(gains)), np.zeros(len(gains)) if objective.is_delivery else None
            )
        demand, budgets = objective.demand(system), budgets_of(system)
        if scheme == "capacity":
            region = capacity_for(layout, budgets)
            assert region is not None
            met = ~region.rules_out(gains, demand.min_rates)
            value = np.full(len(gains), objective.worst)
            if met.any():
                value[met] = region.optimum(gains[met], demand)
            return Outcomes(value, value * budgets[0] if objective.is_delivery else None)
        slots = (CodedMulticast if scheme == "coded_multicast" else TimeDivision)(system, gains)
        value = np.where(slots.meets(demand.min_rates), slots.optimum(demand), objective.worst)
        if not objective.is_delivery:
            return Outcomes(value)
        assert isinstance(demand, AlongRay)
        rates = demand.rates(demand.raw(value))
        if isinstance(slots, CodedMulticast):
            return Outcomes(value, value * slots.busy(rates) * budgets[0])
        shares = rates / slots.speeds
        if scheme == "oma_as_printed":
            # The paper adds the two users' times, μ_i / τ + μ_j / (1 - τ), and minimises that sum.
            value = np.sqrt(value[:, None] * shares @ layout.wanted.T).sum(axis=1) ** 2
        return Outcomes(value, value * (shares @ slots.budgets))
