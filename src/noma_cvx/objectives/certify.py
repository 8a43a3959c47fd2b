"""Solving a problem, and then proving the bounds of the answer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, Unpack

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks import checker
from noma_cvx.checks.certificate import Certificate, members_of, state_order, state_problem, verify
from noma_cvx.checks.witnesses import Evidence, find_duals, find_powers
from noma_cvx.errors import InputError, SolverError
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.solving import solve
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import BeamOptions, Options, Settings
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.support.keywords import only, verb
from noma_cvx.system.declaration.system import (
    System,
    layout_of,
    on_beams,
    require_fixed_shares,
    require_ideal,
    require_one_carrier,
    require_plain_rows,
)
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Orders, as_declared, count_orders, order_set, reusable
from noma_cvx.system.rule.demands import AlongRay

# How far a bound may move, relatively. The solve's far bound should hold but for rounding. Its
# powers may miss a row by 1e-12 and an own constraint by 1e-8, which can cost the near one more.
_FAR_WIDENINGS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12)
_NEAR_WIDENINGS = (0.0, *(10.0**k for k in range(-15, -2)))
_WINNER_ONLY = 1e-7  # past this, another order may do better than the solve's


@verb
def certify(
    system: System,
    orders: Orders = None,
    *,
    objective: str | Objective = "time",
    constraints: Constraints | None = None,
    **options: Unpack[BeamOptions],
) -> Certificate:
    """Solve a problem, and prove the bounds on its optimum in exact arithmetic.

    An infeasible problem gets a proof of that instead. It needs single antennas or fixed beams, and
    at most 20,000 orders. It raises `SolverError` if no proof is found. The time limit covers the
    solve and not the proof.

    Parameters
    ----------
    objective : str, default "time"
        What to optimise: "time", "power", "profile" or "max-min".
    constraints : None
        CVXPY constraints cannot be certified, and are refused. Give linear ones to an `Order`.
    tolerance : float, optional
        The relative gap between the bounds that counts as optimal. The default is 1e-7 or less.

    Returns
    -------
    Certificate
        The `bounds` and their evidence, which `verify` has accepted. They are the solver's bounds,
        widened as far as exact arithmetic needs.

    Examples
    --------
    At an SNR of 15, 8 bits take 8 / log2(16) = 2 s at 1 Hz.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> low, high = nc.certify(system).bounds
    >>> low <= 2 <= high, round(high - low, 4)
    (True, 0.0)
    """
    chosen, orders = named(objective), reusable(orders)
    system, how = on_beams(system, options.get("beams")), only(Options, options)
    claim = Claim.make(system, chosen, orders, Settings(constraints, **how))
    return claim.prove(solve(system, orders, objective=chosen, **how))


@dataclass(frozen=True, eq=False)
class Claim:
    """A problem that can have a certificate, stated before it is solved."""

    system: System
    objective: Objective
    problem: dict[str, Any]
    stated: dict[Order, dict[str, Any]]  # each order of the set, as the checker reads it

    @classmethod
    def make(
        cls, system: System, objective: Objective, orders: Orders, settings: Settings
    ) -> "Claim":
        """State the problem, or refuse one for which no certificate is offered."""
        for require in (require_one_carrier, require_plain_rows, require_ideal):
            require(system, "a certificate", "Solve without one: the bounds are checked.")
        system, orders = as_declared(system, orders)
        layout = layout_of(system)
        if objective.name not in checker.GOALS:
            raise InputError(
                f"objective: {objective.name!r} has no certificate. Solve without one, or use "
                f"one of: {', '.join(checker.GOALS)}."
            )
        require_fixed_shares(system, "a certificate covers fixed proportions only")
        if objective.demand(system).program:
            raise InputError(
                "split: the solver divides a rate among parts or files here, and that has no "
                "certificate. Solve without one, or fix the proportions with 'profile'."
            )
        if settings.constraints is not None:
            raise InputError(
                "constraints: CVXPY constraints have no certificate. "
                "Give linear ones to an order: nc.Order(..., constraints=['A1 <= 0.1'])."
            )
        chosen = order_set(system, orders)
        if chosen.listed is None:
            raise InputError(
                f"orders: {chosen.name!r} has {Decimal(chosen.count):.3g} orders here, and a "
                f"certificate lists at most {limits.LISTED_ORDERS:,}. Solve without one, or "
                "declare the orders."
            )
        if not layout.parts:  # the solve ignores the orders then, and their constraints
            chosen = order_set(system.replace(orders=None), "all")
        gains = layout.link.gains(layout, fixed_gains(system))
        members = {order: state_order(order, layout) for order in members_of(chosen, gains)}
        # A list can borrow a set's name from a declared order, so the count must agree too.
        name = chosen.name
        whole = name in ("all", "joint") and len(members) == count_orders(layout, name == "joint")
        problem = state_problem(
            system, objective.name, gains, name if whole else [*members.values()]
        )
        return cls(system, objective, problem, members)

    @property
    def members(self) -> list[dict[str, Any]]:
        """The orders that the duals must cover."""
        return list(self.stated.values())

    def prove(self, result: Result) -> Certificate:
        """The certificate for the result of this problem."""
        if result.status == "failed":
            raise SolverError(f"there is no answer to certify. {result.message}")
        problem = checker.Problem(self.problem)
        bounds, winner = (math.nan, math.nan), None
        powers: Evidence = {}
        duals: list[Evidence]
        if not problem.parts:
            bounds, winner, duals = (0.0, 0.0), self.members[0], [{}]
        elif result.status == "infeasible":
            duals = self._rule_out(problem, [None])[1]
        else:
            minimum = self.objective.sense == "min"
            near, winner, powers = self._achieve(problem, result, 1 if minimum else -1)
            start, sign = (result.bounds[0], -1) if minimum else (result.bounds[1], 1)
            far, duals = self._rule_out(
                problem, (self._moved(start, sign * w) for w in _FAR_WIDENINGS)
            )
            assert far is not None
            bounds = (far, near) if minimum else (near, far)
        certificate = Certificate(
            FrozenMap(self.problem),
            bounds,
            None if winner is None else FrozenMap(winner),
            FrozenMap(powers),
            tuple(
                FrozenMap({"order": o, "rows": y}) for o, y in zip(self.members, duals, strict=True)
            ),
        )
        if not (checked := verify(certificate)):
            raise SolverError(
                f"the certificate failed its check. {checked.message} Please report it."
            )
        return certificate

    def _moved(self, value: float, share: float) -> float:
        # A profile's scale is only as accurate as the rates that it adds to.
        demand = self.objective.demand(self.system)
        base = float(demand.ray.base.sum()) if isinstance(demand, AlongRay) else 0.0
        return max(value + share * (value + base), 0.0)

    def _achieve(
        self, problem: checker.Problem, result: Result, sign: int
    ) -> tuple[float, dict[str, Any], Evidence]:
        """The nearest value that some powers achieve exactly, with their order."""
        assert result.order is not None
        winner, own = self.stated.get(result.order), dict(result.powers)
        for widening in _NEAR_WIDENINGS:
            near = self._moved(result.value, sign * widening)
            bound = checker.Bound(problem, Fraction(near), far=False)
            if winner and not bound.broken(bound.rows(problem.order(winner)), own):
                return near, winner, dict(own)
            for order in [winner] if winner and widening <= _WINNER_ONLY else self.members:
                if (powers := find_powers(bound, order)) is not None:
                    return near, order, powers
        raise SolverError(
            "the solve's powers meet the minimum rates, budgets and constraints only within "
            "rounding, and none meet them exactly. Loosen one of them a little."
        )

    def _rule_out(
        self, problem: checker.Problem, values: Iterable[float | None]
    ) -> tuple[float | None, list[Evidence]]:
        """The first of the values that no order reaches, and the duals that show it."""
        for value in values:
            bound = checker.Bound(problem, None if value is None else Fraction(value), far=True)
            found = find_duals(bound, self.members)
            if found[-1] is not None:
                return value, [duals for duals in found if duals is not None]
        claim = "that the problem is infeasible" if value is None else f"the bound {value:.12g}"
        raise SolverError(
            f"exact arithmetic does not confirm {claim} for the order "
            f"{checker.spelt(self.members[len(found) - 1])}. Do not rely on this answer. "
            "Try another engine, and please report it."
        )
