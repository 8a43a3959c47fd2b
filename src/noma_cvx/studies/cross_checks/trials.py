"""Putting one problem at a time to a formula and to the truth."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from noma_cvx.errors import InputError, SolverError
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.reporting import engine_of
from noma_cvx.objectives.solving import questions, require_engine
from noma_cvx.objectives.table import named
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.cross_checks.claims import (
    BrokenFormula,
    Formula,
    arguments_of,
    call,
    claim_in,
    kinds_asked,
)
from noma_cvx.studies.cross_checks.judging import Judge, Judgement, against
from noma_cvx.studies.cross_checks.result import Counterexample
from noma_cvx.studies.cross_checks.space import Inputs, Ranges, Space
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Baseline, Orders, as_declared, order_set, reusable
from noma_cvx.system.rule.demands import AlongRay

USUAL_DRAWS = 100


@dataclass(frozen=True)
class Check:
    """A formula, and what it is about."""

    formula: Formula
    template: System
    orders: Orders
    objective: str | Objective
    ranges: Ranges
    tolerance: float
    examples: Iterable[Inputs] = ()  # tried first, and shown unshrunk if they fail
    truth: Callable[[System, Settings], float] | None = None  # a time that no one order gives

    def with_orders_declared(self) -> Self:
        """So that a saved counterexample holds the orders that it is about."""
        layout_of(template := self.template)
        orders = reusable(self.orders)
        if template.splits or as_declared(template, orders)[0].splits:
            raise InputError(
                "splits: cross_check draws the sizes of whole parts, so it takes neither [splits] "
                "nor 'rsma'. Declare each piece as a file, or compare your formula with "
                "`channels=`."
            )
        if isinstance(orders, str | Baseline | None):
            return replace(self, orders=orders)
        given = [orders] if isinstance(orders, Order) else list(orders)
        order_set(template, given)
        if len(own := [order for order in given if isinstance(order, Order)]) < len(given):
            return replace(self, orders=given)
        by_name = {order.name or f"order{k + 1}": order for k, order in enumerate(own)}
        if len(by_name) < len(own):
            by_name = {f"order{k + 1}": order for k, order in enumerate(own)}
        return replace(self, template=template.replace(orders=by_name), orders=None)


class Trial(ABC):
    """Judges a formula on the problems of a space. `engine` names what gives the truth."""

    engine: str

    def __init__(self, check: Check, space: Space) -> None:
        self._check, self.space = check, space
        self._asked = arguments_of(check.formula, space.names)

    def judge(self, inputs: Inputs) -> Judgement:
        """The verdict on one problem."""
        system, given = self.space.system(inputs), self._as_given(inputs)
        arguments = {name: system if name == "system" else given[name] for name in self._asked}
        try:
            said = call(self._check.formula, arguments)
            return Judgement("not claimed") if said is None else self._judge(said, system, inputs)
        except BrokenFormula as error:
            return Judgement("error", str(error))

    @abstractmethod
    def _judge(self, said: Any, system: System, inputs: Inputs) -> Judgement: ...

    def counterexample(self, inputs: Inputs, found: Judgement) -> Counterexample:
        """A failure, as the report shows it."""
        system = self.space.system(inputs)
        unused = set(self.space.sizes) - set(self._asked) if self.space.powers else ()
        shown = FrozenMap(
            {n: x for n, x in self._as_given(inputs).items() if n not in unused or not x}
        )
        return Counterexample(found.verdict, found.reason, shown, found.claimed, found.true, system)

    def _as_given(self, inputs: Inputs) -> Inputs:
        return inputs


class OfOptima(Trial):
    """For a claim about an objective's optimum, or about the rates at given powers."""

    def __init__(self, check: Check, settings: Settings) -> None:
        self._objective = named(check.objective)
        asks, reads = kinds_asked(check.formula), self._objective.reads
        if reads == "prices" and not {"w_", "system"} & asks:
            reads = None  # it is a formula for the plain sum
        space = Space(check.template, reads, check.ranges, at_powers="p_" in asks)
        demand = self._objective.demand(space.system(dict.fromkeys(space.names, 1.0)))
        super().__init__(check, space)
        # The usual count, so that the engine, and so the verdict, does not depend on `draws`.
        plan = Plan.make(check.template, check.orders, settings, USUAL_DRAWS * questions(demand))
        require_engine(plan.system, demand, settings)
        self.engine = engine_of(plan, demand) if settings.engine == "auto" else settings.engine
        self._settings, self._along_ray = settings, isinstance(demand, AlongRay)

    def _judge(self, said: Any, system: System, inputs: Inputs) -> Judgement:
        check, settings = self._check, replace(self._settings, engine=self.engine)
        names = layout_of(check.template)
        claim = claim_in(said, names, layout_of(system))
        if check.truth:
            return against(check.truth(system, settings), claim.value, check.tolerance)
        # The solver's bounds must be narrower than the test.
        if check.tolerance < 1e-6 and self._along_ray:
            settings = replace(settings, tolerance=check.tolerance / 10)
        drawn = dict(
            zip(names.codeword_names, (inputs[p] for p in self.space.powers), strict=False)
        )
        plan = Plan.make(system, check.orders, settings)
        judge = Judge(plan, check.orders, self._objective, check.tolerance)
        return judge.judge(claim, drawn or None)

    def counterexample(self, inputs: Inputs, found: Judgement) -> Counterexample:
        """A failure that CVXPY has confirmed."""
        if found.verdict != "error" and self.engine != "cvxpy":
            settings, verdict = replace(self._settings, engine="cvxpy"), found.verdict
            found = OfOptima(self._check, settings).judge(inputs)
            if found.verdict != verdict:
                raise SolverError(f"The engines disagree at {inputs}. Run with engine='cvxpy'.")
        return super().counterexample(inputs, found)

    def _as_given(self, inputs: Inputs) -> Inputs:
        """The inputs with the weights summing to one, as they do in the objective."""
        weights = {name: inputs[name] for name in self.space.demands}
        if self._objective.reads != "weights" or not any(weights.values()):
            return inputs
        return {**inputs, **{name: x / sum(weights.values()) for name, x in weights.items()}}
