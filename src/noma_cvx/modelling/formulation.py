"""One order as a `cvxpy.Problem` that a user can inspect, extend and solve."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.recheck import receptions
from noma_cvx.errors import InputError
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.builder import Aim, AtRates
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.constraints.user_constraints import Powers, build_constraints
from noma_cvx.modelling.explanation import list_orders
from noma_cvx.modelling.kinds import reads_entries, require_levels, space_for, with_limits
from noma_cvx.modelling.program import LOCK
from noma_cvx.support.display import Displayed, Table
from noma_cvx.support.frozen import Floats, FrozenMap, Signals
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import (
    Quantity,
    System,
    budgets_of,
    layout_of,
    require_one_carrier,
)
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.layout import parts_named, per_part
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import as_declared
from noma_cvx.system.rule.rows import budget_labels, tabulate_one


class Formulation(Displayed):
    """The least total power at which one order carries given rates.

    It is the program that `min_power` solves for that order. With antennas it is semidefinite, and
    `beams` reads its solution.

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
        self.order, self._bandwidth, self._channel = order, system.bandwidth, fixed_gains(system)
        self._layout = layout = layout_of(system)
        table = tabulate_one(order, layout)
        constraints = with_limits(constraints, layout, budgets_of(system).tolist())
        self._space = space = space_for(table, layout, budgets_of(system), None)
        # The constraints stay as written, with their parameters and variables.
        space.widen(constrained=bool(constraints), entries=reads_entries(constraints, layout))
        names = [table.rows[k].label for k in table.rows_of[0]]
        names += [*(str(table.own[k]) for k in table.own_of[0]), *budget_labels(system)]
        self._build(rates)

        variables = self._program.variables
        count, signed = variables.count, bool(variables.signed)
        self._point = point = cp.Variable(count, nonneg=signed, name="x")
        self._cost = cp.Parameter(count, nonneg=signed, name="cost")
        self._matrix = cp.Parameter((len(names), count), name="rows")
        self._rhs = cp.Parameter(len(names), name="thresholds")
        self._watts = cp.Parameter((len(layout.codewords), count), nonneg=signed, name="watts")
        self._entries = [cp.Parameter(each.shape) for each in variables.entries]
        self._load()

        watts, blocks = (
            self._watts @ point,
            [point[at] for at in hermitian.slices(variables.blocks)],
        )
        entries = [each @ block for each, block in zip(self._entries, blocks, strict=False)]
        kind = space.constraints_type
        powers = Powers(layout, watts, lambda: kind.covariances(layout, watts, entries))
        named = [(name, self._matrix[k] @ point >= self._rhs[k]) for k, name in enumerate(names)]
        for name, block in zip(layout.codeword_names, blocks, strict=False):
            named.append((f"covariance of {name}", hermitian.semidefinite(block)))
        named += build_constraints(constraints, powers).items() if constraints else []
        self.power, self.total_power, self.constraints = powers, cp.sum(watts), FrozenMap(named)
        self.problem = cp.Problem(cp.Minimize(self._cost @ point), list(self.constraints.values()))

    @property
    def rates(self) -> Mapping[str, float]:
        """The rates that the problem now asks for, by part."""
        return FrozenMap(zip(self._layout.part_names, self._rates.tolist(), strict=True))

    def set_rates(self, rates: Mapping[str, Quantity]) -> None:
        """Ask for other rates, by part or by file. The next solve reuses CVXPY's compilation."""
        self._build(rates)
        self._load()

    def _build(self, rates: Mapping[str, Quantity]) -> None:
        self._rates = self._by_part(rates)
        self._rows = rows = self._space.rows(0, self._channel, self._rates)
        near = rows.estimate(full_power=False)
        self._program = AtRates(self._space, self._channel, rows, near, Aim.COST)

    def _load(self) -> None:
        """Give the parameters the program's numbers, but for its margin, which is zero."""
        program, variables = self._program, self._program.variables
        self._cost.value, self._rhs.value = program.cost[:-1], program.rhs[:-1]
        self._matrix.value = program.matrix[:-1, :-1]
        self._watts.value = variables.watts
        for parameter, value in zip(self._entries, variables.entries, strict=True):
            parameter.value = value
        self._point.value = None  # in the new units the old solution would be nonsense

    def _by_part(self, rates: Mapping[str, Quantity]) -> Floats:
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
        return per_part("rates", figures, self._layout, pieces=True)

    def _sent(self) -> Signals:
        if self._point.value is None:
            raise InputError("There is no solution to recheck. Call problem.solve() first.")
        return self._program.variables.simplest(self._point.value, self._rows)

    @property
    def beams(self) -> Beams:
        """With antennas: the solution, with as few columns for each codeword as do its work."""
        return Beams(self._layout.link.aimed(self._layout, self._channel, self._sent()))

    def shortfall(self) -> float:
        """The largest share of its rate that any step misses at the solved powers, by its SINR.

        A solver can report `optimal` and be wrong. A right answer gives about 1e-6 or less.
        """
        heard = self._layout.per_watt(self._channel, self._sent())
        steps = receptions(self.order, self._layout, *heard, self._rates)
        # Just short of a law's step, it is the SINR that shows how little is missing.
        shares = (
            max(s.capacity / s.rate, s.sinr / float(s.law.threshold(np.array(s.rate))))
            for s in steps
            if s.rate
        )
        return 1 - min([1.0, *shares])

    def _tables(self) -> list[Table]:
        rows = [(name,) for name in self.constraints]
        return [Table(f"Least total power for {self.order}", ("Subject to",), rows)]


@verb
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
    order : Order or str
        The decoding order: an `Order`, a declared order's name, "sdma" or "rsma".
    rates : mapping, optional
        The rates to carry in bit/s/Hz, by file or by part. The default is the system's `min_rates`.
        A part that is not named has a rate of zero, and needs no power. If you give no rates and
        the system has no `min_rates`, the least power is therefore zero until you call `set_rates`.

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
    require_one_carrier(system, "`formulate`", "Write a problem around a Block.")
    system = as_declared(system, order)[0]
    require_levels(layout_of(system), "`formulate`")
    if system.surface:
        raise InputError(
            "surface: no convex program holds its phases. Write a problem around a Block."
        )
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
        return Formulation(system, bound, system.min_rates if rates is None else rates, constraints)
