"""One order as a `cvxpy.Problem` that a user can inspect, extend and solve."""

from collections.abc import Mapping
from itertools import pairwise

import cvxpy as cp
import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.recheck import receptions
from noma_cvx.errors import InputError
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.user_constraints import (
    Powers,
    UserConstraints,
    build_constraints,
)
from noma_cvx.modelling.covariances import ranks
from noma_cvx.modelling.covariances.level_rows import LevelRows
from noma_cvx.modelling.covariances.program import scaled_rows
from noma_cvx.modelling.covariances.span import Span
from noma_cvx.modelling.explanation import list_orders
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import LOCK
from noma_cvx.solvers.semidefinite import span_refusal
from noma_cvx.solvers.task import Constraints
from noma_cvx.support.display import Displayed, Table
from noma_cvx.support.frozen import Floats, FrozenMap, Signals
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import Quantity, System, budgets_of, layout_of
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.layout import parts_named, per_part
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import as_declared
from noma_cvx.system.rule.rows import budget_labels, tabulate_one

_SOLVERS_NOISE = 1e-5  # of the largest eigenvalue, at a solver's default tolerances


class Formulation(Displayed):
    """The least total power at which one order carries given rates.

    With antennas the problem is semidefinite, and `beams` reads its solution.

    Attributes
    ----------
    problem : cvxpy.Problem
        It is DPP, and scaled for the solver's sake, so its `value` is not in watts. Read
        `total_power.value`.
    power : mapping
        Each codeword's power, as an expression in watts.
    total_power : cvxpy.Expression
        Their sum.
    constraints : mapping
        The problem's constraints, by name.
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
        self._bandwidth = system.bandwidth
        self._gains, self._table = fixed_gains(system), tabulate_one(order, self._layout)
        self.order = order
        own = (str(self._table.own[k]) for k in self._table.own_of[0])
        rows = (self._table.rows[k].label for k in self._table.rows_of[0])
        names = [*rows, *own, *budget_labels(system)]
        watts, powers, cones = self._declare(constraints)
        count = self._scaled.size
        self._cost = cp.Parameter(count, nonneg=self._layout.link.is_linear, name="cost")
        self._matrix = cp.Parameter((len(names), count), name="rows")
        self._rhs = cp.Parameter(len(names), name="thresholds")
        self.set_rates(rates)
        self.power = powers
        self.total_power = cp.sum(watts)
        named = [(n, self._matrix[k] @ self._scaled >= self._rhs[k]) for k, n in enumerate(names)]
        named += cones
        named += build_constraints(constraints, powers).items() if constraints else []
        self.constraints = FrozenMap(named)
        self.problem = cp.Problem(
            cp.Minimize(self._cost @ self._scaled), list(self.constraints.values())
        )

    def _declare(
        self, constraints: Constraints | None
    ) -> tuple[cp.Expression, Powers, list[tuple[str, cp.Constraint]]]:
        """Make the variable. Return the watts, the same by codeword, and the variable's cones."""
        count = len(self._layout.codewords)
        self._scaled = cp.Variable(count, nonneg=True, name="x")
        self._units = cp.Parameter(count, nonneg=True, name="watts_per_unit")
        watts = cp.multiply(self._units, self._scaled)
        return watts, Powers(self._layout, watts, lambda: watts), []

    @property
    def rates(self) -> Mapping[str, float]:
        """The rates that the problem now asks for, by part."""
        return FrozenMap(zip(self._layout.part_names, self._rates.tolist(), strict=True))

    def set_rates(self, rates: Mapping[str, Quantity]) -> None:
        """Ask for other rates, by part or by file. The next solve reuses CVXPY's compilation."""
        if not isinstance(rates, Mapping):
            raise InputError('rates: give a mapping by part or file, such as {"A1": 3, "B": 1}.')
        figures = {
            str(n): units.per_hertz(f"rates.{n}", r, self._bandwidth) for n, r in rates.items()
        }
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
        self._rescale()
        self._scaled.value = None  # in the new units the old solution would be nonsense

    def _rescale(self) -> None:
        gains = self._layout.link.gains(self._layout, self._gains)
        rows = Inequalities.of(
            self._table, 0, self._layout.senders, gains, self._budgets, self._rates
        )
        watts = rows.estimate(full_power=False)
        sizes = rows.row_sizes(watts)
        self._units.value, self._cost.value = watts, watts / watts.sum()
        self._matrix.value = rows.matrix * watts / sizes[:, None]
        self._rhs.value = rows.rhs / sizes

    def _solution(self) -> Floats:
        if self._scaled.value is None:
            raise InputError("There is no solution to recheck. Call problem.solve() first.")
        return self._scaled.value

    def _sent(self) -> Signals:
        return np.maximum(self._units.value * self._solution(), 0)

    def shortfall(self) -> float:
        """The largest share of its rate that any step misses at the solved powers, by its SINR.

        A solver can report `optimal` and be wrong. A right answer gives about 1e-6 or less.
        """
        heard = self._layout.link.per_watt(self._layout, self._gains, self._sent())
        steps = receptions(self.order, self._layout, *heard, self._rates)
        return max([0.0, *(1 - step.capacity / step.rate for step in steps if step.rate)])

    def _tables(self) -> list[Table]:
        rows = [(name,) for name in self.constraints]
        return [Table(f"Least total power for {self.order}", ("Subject to",), rows)]


class BeamFormulation(Formulation):
    """With antennas. It works in the span of the channels, unless `constraints` reach the antennas.

    `power.covariances` has the covariances as expressions, wherever the span is the whole space.
    """

    def _declare(
        self, constraints: Constraints | None
    ) -> tuple[cp.Expression, Powers, list[tuple[str, cp.Constraint]]]:
        layout, count = self._layout, len(self._layout.codewords)
        if refusal := span_refusal(layout):
            raise InputError(refusal)
        reached = bool(constraints and UserConstraints(constraints, layout).entries)
        whole = reached or max(layout.antennas) <= len(layout.users) + 1
        # A constraint that is added later may put a floor under a power.
        self._span = Span(layout, self._gains, spare=True, whole=whole)
        ends = np.cumsum([0, *np.square(self._span.orders)]).tolist()
        self._scaled = cp.Variable(ends[-1], name="x")
        self._units = cp.Parameter((count, ends[-1]), name="watts_per_unit")
        self._entries = [cp.Parameter((n**2, n**2)) for n in self._span.orders] if whole else []
        blocks = [self._scaled[start:end] for start, end in pairwise(ends)]

        def entries() -> cp.Expression:
            if not whole:
                raise InputError(
                    "covariances: this problem works in the span of the channels, which a limit on "
                    "an antenna would leave. Pass such a limit to `formulate` as `constraints`, "
                    "or read the solution from `beams`."
                )
            return cp.hstack([own @ x for own, x in zip(self._entries, blocks, strict=True)])

        cones = zip(layout.codeword_names, map(hermitian.semidefinite, blocks), strict=True)
        watts = self._units @ self._scaled
        return watts, Powers(layout, watts, entries), [(f"covariance of {c}", x) for c, x in cones]

    def _rescale(self) -> None:
        self._rows = LevelRows.of(self._span, self._table, 0, self._budgets, self._rates)
        near = self._rows.estimate(full_power=False)
        self._frames, self._matrix.value, self._rhs.value, _ = scaled_rows(self._rows, near)
        self._units.value = self._frames.spread[: near.shape[1]]
        self._cost.value = self._units.value.sum(axis=0) / near[0].sum()
        start = 0
        for own in self._entries:
            at = slice(start, start := start + own.shape[0])
            own.value = self._frames.entries[at, at]

    def _sent(self) -> Signals:
        factors = self._frames.factors(self._solution(), _SOLVERS_NOISE)
        constrained = bool(self._table.own) or "constraints[0]" in self.constraints
        factors = ranks.fewer(self._span, factors, self._rows.decoders, keeping=constrained)
        return ranks.on_antennas(self._span, factors, self._budgets * np.inf)

    @property
    def beams(self) -> Beams:
        """The solution, with as few columns for each codeword as do its work."""
        return Beams(self._layout.link.beams(self._layout, self._sent()))


def formulate(
    system: System,
    order: Order | str,
    rates: Mapping[str, Quantity] | None = None,
    *,
    constraints: Constraints | None = None,
) -> Formulation:
    """Build the CVXPY problem of the least total power at which one order carries given rates.

    It is a linear program, or with antennas a semidefinite one, that you can extend and solve
    yourself. It is scaled for the solver's sake, so `problem.value` is not in watts.

    Parameters
    ----------
    system : System
        The transmitters, files and users, from `System` or `load`.
    order : Order or str
        The decoding order: an `Order`, a declared order's name, "sdma" or "rsma".
    rates : mapping, optional
        The rates to carry in bit/s/Hz, by file or by part. The default is the system's `min_rates`.
        A part that is not named has a rate of zero, and needs no power. If you give no rates and
        the system has no `min_rates`, the least power is therefore zero until you call `set_rates`.
    constraints : callable, optional
        A function from the powers in watts, by codeword, to a list of convex CVXPY constraints,
        such as ``lambda p: [p["A"] <= 0.1]``.

    Returns
    -------
    Formulation
        The `problem`, its `constraints` by name, and expressions in watts for each codeword's
        `power` and the `total_power`. Its `set_rates` changes the rates for another solve.

    Examples
    --------
    Rates of 2 and 1 bit/s/Hz need SINRs of 3 and 1, which take 3 + 1 · (3 + 2) = 8 W.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> lp = nc.formulate(system, nc.Order(near="B -> A", far="B"), {"A": 2, "B": 1})
    >>> _ = lp.problem.solve(solver="CLARABEL")
    >>> round(float(lp.total_power.value), 4)
    8.0
    """
    system = as_declared(system, order)[0]
    if not layout_of(system).parts:
        raise InputError("cache: every user holds all that it wants, so there is nothing to send.")
    named = isinstance(order, str) and (find(order, system.orders) or find(order, ("sdma", "rsma")))
    if not (named or isinstance(order, Order)) or len(orders := list_orders(system, order)) > 1:
        raise InputError(
            f"order: got {order!r}, which is not one order. Pass an nc.Order, one from "
            "nc.list_orders(system, 'paper'), or the name of a declared order."
        )
    (bound,) = orders
    with LOCK:
        kind = Formulation if layout_of(system).link.is_linear else BeamFormulation
        return kind(system, bound, system.min_rates if rates is None else rates, constraints)
