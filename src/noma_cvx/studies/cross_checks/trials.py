"""Putting one problem at a time to a formula and to the truth."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from noma_cvx.errors import InputError, SolverError, choose
from noma_cvx.objectives.solving import questions
from noma_cvx.objectives.table import OBJECTIVES, named
from noma_cvx.solvers.at_powers.choice import NoOrder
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
from noma_cvx.studies.cross_checks.fading_claims import judge_figures
from noma_cvx.studies.cross_checks.fading_space import FadingSpace
from noma_cvx.studies.cross_checks.judging import Judge, Judgement, against
from noma_cvx.studies.cross_checks.result import Counterexample
from noma_cvx.studies.cross_checks.space import Inputs, Ranges, Space
from noma_cvx.studies.fading.ergodic import ergodic_rates
from noma_cvx.studies.fading.outage import outage
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Baseline, Orders, as_declared, order_set, reusable
from noma_cvx.system.rule.demands import AlongRay

USUAL_DRAWS = 100
_OVER_FADING: dict[str, Callable[..., Any]] = {"outage": outage, "ergodic": ergodic_rates}


@dataclass(frozen=True)
class Subject:
    """A formula, and what it is about."""

    formula: Formula
    template: System
    orders: Orders
    objective: str
    ranges: Ranges
    tolerance: float


Truth = Callable[[System, Settings], float]


def trial_of(subject: Subject, settings: Settings, truth: Truth | None) -> "Trial":
    """The trial that suits the objective. `truth` stands in for the solver where no order does."""
    name = choose("objective", subject.objective, [*OBJECTIVES, *_OVER_FADING])
    subject = _with_orders_declared(replace(subject, objective=name))
    return _OverFading(subject) if name in _OVER_FADING else _OfOptima(subject, settings, truth)


class Trial(ABC):
    """Judges a formula on the problems of a space. `engine` names what gives the truth."""

    engine: str

    def __init__(self, subject: Subject, space: Space) -> None:
        self._subject, self.space = subject, space
        self._asked = arguments_of(subject.formula, space.names)

    def judge(self, inputs: Inputs) -> Judgement:
        """The verdict on one problem."""
        system, given = self.space.system(inputs), self._as_given(inputs)
        arguments = {name: system if name == "system" else given[name] for name in self._asked}
        try:
            said = call(self._subject.formula, arguments)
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


class _OfOptima(Trial):
    def __init__(self, subject: Subject, settings: Settings, truth: Truth | None) -> None:
        self._objective, self._truth = named(subject.objective), truth
        asks, reads = kinds_asked(subject.formula), self._objective.reads
        if reads == "prices" and not {"w_", "system"} & asks:
            reads = None  # it is a formula for the plain sum
        space = Space(subject.template, reads, subject.ranges, at_powers="p_" in asks)
        demand = self._objective.demand(space.system(dict.fromkeys(space.names, 1.0)))
        super().__init__(subject, space)
        # The usual count, so that the engine, and so the verdict, does not depend on `draws`.
        plan = Plan.make(
            subject.template, subject.orders, settings, USUAL_DRAWS * questions(demand)
        )
        self.engine = plan.engine.name if settings.engine == "auto" else settings.engine
        self._settings, self._along_ray = settings, isinstance(demand, AlongRay)

    def _judge(self, said: Any, system: System, inputs: Inputs) -> Judgement:
        subject, settings = self._subject, replace(self._settings, engine=self.engine)
        names = layout_of(subject.template)
        claim = claim_in(said, names, layout_of(system))
        if self._truth:
            return against(partial(self._truth, system, settings), claim.value, subject.tolerance)
        # The solver's bounds must be narrower than the test.
        if subject.tolerance < 1e-6 and self._along_ray:
            settings = replace(settings, tolerance=subject.tolerance / 10)
        drawn = dict(
            zip(names.codeword_names, (inputs[p] for p in self.space.powers), strict=False)
        )
        plan = Plan.make(system, subject.orders, settings)
        judge = Judge(plan, subject.orders, self._objective, subject.tolerance)
        return judge.judge(claim, drawn or None)

    def counterexample(self, inputs: Inputs, found: Judgement) -> Counterexample:
        """A failure that CVXPY has confirmed."""
        if found.verdict != "error" and self.engine != "cvxpy":
            settings, verdict = replace(self._settings, engine="cvxpy"), found.verdict
            found = _OfOptima(self._subject, settings, self._truth).judge(inputs)
            if found.verdict != verdict:
                raise SolverError(f"The engines disagree at {inputs}. Run with engine='cvxpy'.")
        return super().counterexample(inputs, found)

    def _as_given(self, inputs: Inputs) -> Inputs:
        """The inputs with the weights summing to one, as they do in the objective."""
        weights = {name: inputs[name] for name in self.space.demands}
        if self._objective.reads != "weights" or not any(weights.values()):
            return inputs
        return {**inputs, **{name: x / sum(weights.values()) for name, x in weights.items()}}


class _OverFading(Trial):
    def __init__(self, subject: Subject) -> None:
        asks, targets = kinds_asked(subject.formula), subject.objective == "outage"
        template, orders = subject.template, subject.orders
        super().__init__(
            subject, FadingSpace(template, orders, subject.ranges, asks, targets=targets)
        )
        self.engine = "exact"

    def _judge(self, said: Any, system: System, inputs: Inputs) -> Judgement:
        subject = self._subject
        try:
            truth = _OVER_FADING[subject.objective](system, subject.orders)
        except NoOrder:
            return Judgement("infeasible")
        self.engine = truth.method if truth.draws else self.engine
        return judge_figures(said, truth, system, subject.orders, subject.tolerance)


def _with_orders_declared(subject: Subject) -> Subject:
    """So that a saved counterexample holds the orders that it is about."""
    layout_of(subject.template)
    subject = replace(subject, orders=reusable(subject.orders))
    if subject.template.splits or as_declared(subject.template, subject.orders)[0].splits:
        raise InputError(
            "splits: cross_check draws the sizes of whole parts, so it takes neither [splits] nor "
            "'rsma'. Declare each piece as a file, or compare your formula with `channels=`."
        )
    if isinstance(subject.orders, str | Baseline | None):
        return subject
    given = [subject.orders] if isinstance(subject.orders, Order) else list(subject.orders)
    order_set(subject.template, given)
    if len(own := [order for order in given if isinstance(order, Order)]) < len(given):
        return replace(subject, orders=given)
    return replace(subject, template=subject.template.replace(orders=_by_name(own)), orders=None)


def _by_name(orders: list[Order]) -> dict[str, Order]:
    named = {order.name or f"order{k + 1}": order for k, order in enumerate(orders)}
    if len(named) == len(orders):
        return named
    return {f"order{k + 1}": order for k, order in enumerate(orders)}
