"""One order as a `cvxpy.Problem` that a user can inspect, extend and solve."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from noma_cvx.algebra.explanation import list_orders
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.convex.inequalities import Inequalities
from noma_cvx.engines.convex.solvers import LOCK
from noma_cvx.engines.convex.user_constraints import Powers, build_constraints
from noma_cvx.engines.task import Constraints
from noma_cvx.errors import InputError
from noma_cvx.model import units
from noma_cvx.model.display import Displayed, Table
from noma_cvx.model.frozen import FrozenMap
from noma_cvx.model.layout import parts_named, per_part
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import as_declared, warn_if_a_set
from noma_cvx.model.rows import budget_labels, tabulate_one
from noma_cvx.model.system import Quantity, System, budgets_of, layout_of
from noma_cvx.proofs.recheck import receptions


class Formulation(Displayed):
    """The least total power at which one order carries given rates.

    problem: a DPP `cvxpy.Problem`. It is scaled for the solver's sake, so its `value` is not in
        watts: read `total_power.value`.
    power: each codeword's power, as an expression in watts.
    total_power: their sum.
    constraints: the problem's constraints, by name.
    """

    order: Order
    problem: cp.Problem
    power: Mapping[str, cp.Expression]
    total_power: cp.Expression
    constraints: Mapping[str, cp.Constraint]

    def __init__(
        self,
        system: System,
        order: Order,
        rates: Mapping[str, Quantity],
        constraints: Constraints | None,
    ) -> None:
        self._layout, self._budgets = layout_of(system), budgets_of(system)
        self._gains, self._table = fixed_gains(system), tabulate_one(order, self._layout)
        self.order = order
        own = (str(self._table.own[k]) for k in self._table.own_of[0])
        rows = (self._table.rows[k].label for k in self._table.rows_of[0])
        names = [*rows, *own, *budget_labels(system)]
        count = len(self._layout.codewords)
        self._scaled = cp.Variable(count, nonneg=True, name="x")
        self._units = cp.Parameter(count, nonneg=True, name="watts_per_unit")
        self._cost = cp.Parameter(count, nonneg=True, name="cost")
        self._matrix = cp.Parameter((len(names), count), name="rows")
        self._rhs = cp.Parameter(len(names), name="thresholds")
        self.set_rates(rates)
        watts = cp.multiply(self._units, self._scaled)
        powers = Powers(self._layout, watts)
        self.power = powers
        self.total_power = cp.sum(watts)
        named = [(n, self._matrix[k] @ self._scaled >= self._rhs[k]) for k, n in enumerate(names)]
        added = build_constraints(constraints, powers) if constraints else []
        named += [(f"constraints[{k}]", constraint) for k, constraint in enumerate(added)]
        self.constraints = FrozenMap(named)
        self.problem = cp.Problem(
            cp.Minimize(self._cost @ self._scaled), list(self.constraints.values())
        )

    @property
    def rates(self) -> Mapping[str, float]:
        """The rates that the problem now asks for, by part."""
        return FrozenMap(zip(self._layout.part_names, self._rates.tolist(), strict=True))

    def set_rates(self, rates: Mapping[str, Quantity]) -> None:
        """Ask for other rates, by part or by file. The next solve reuses CVXPY's compilation."""
        if not isinstance(rates, Mapping):
            raise InputError('rates: give a mapping by part or file, such as {"A1": 3, "B": 1}.')
        figures = {str(n): units.RATE.read_at(f"rates.{n}", rate) for n, rate in rates.items()}
        for name in figures:
            chosen = [
                self._layout.parts[k] for k in parts_named("rates", name, self._layout, pieces=True)
            ]
            if free := [part.name for part in chosen if part.free and len(chosen) > 1]:
                raise InputError(
                    f"rates.{name}: the problem is linear only once its pieces have rates of "
                    f"their own. Give one for each of {', '.join(free)}."
                )
        self._rates = per_part("rates", figures, self._layout, pieces=True)
        rows = Inequalities.of(
            self._table, 0, self._layout.senders, self._gains, self._budgets, self._rates
        )
        watts = rows.estimate(full_power=False)
        sizes = rows.row_sizes(watts)
        self._units.value, self._cost.value = watts, watts / watts.sum()
        self._matrix.value = rows.matrix * watts / sizes[:, None]
        self._rhs.value = rows.rhs / sizes
        self._scaled.value = None  # in the new units the old solution would be nonsense

    def shortfall(self) -> float:
        """The largest share of its rate that any step misses at the solved powers, by its SINR.

        A solver can report `optimal` and be wrong. A right answer gives about 1e-6 or less.
        """
        if self._scaled.value is None:
            raise InputError("There is no solution to recheck. Call problem.solve() first.")
        powers = np.maximum(self._units.value * self._scaled.value, 0)
        steps = receptions(self.order, self._layout, self._gains, powers, self._rates)
        return max([0.0, *(1 - step.capacity / step.rate for step in steps if step.rate)])

    def _tables(self) -> list[Table]:
        rows = [(name,) for name in self.constraints]
        return [Table(f"Least total power for {self.order}", ("Subject to",), rows)]


def formulate(
    system: System,
    order: Order | str,
    rates: Mapping[str, Quantity] | None = None,
    *,
    constraints: Constraints | None = None,
) -> Formulation:
    """The CVXPY problem of an order, or of a declared order's name, at fixed rates.

    `rates` are in bit/s/Hz, by part or by file, and default to the system's `min_rates`.
    """
    system = as_declared(system, order)[0]
    if isinstance(order, str) and order.strip().casefold() in ("sdma", "rsma"):
        order = order if order in system.orders else list_orders(system, order)[0]
    if not layout_of(system).parts:
        raise InputError("cache: every user holds all that it wants, so there is nothing to send.")
    if not (isinstance(order, Order) or (isinstance(order, str) and order in system.orders)):
        raise InputError(
            f"order: got {order!r}. Pass an nc.Order, one from nc.list_orders(system, 'paper'), "
            "or the name of a declared order."
        )
    if isinstance(order, str):
        warn_if_a_set(order, "the declared order")
    (bound,) = list_orders(system, system.orders[order] if isinstance(order, str) else order)
    with LOCK:
        return Formulation(system, bound, system.min_rates if rates is None else rates, constraints)
