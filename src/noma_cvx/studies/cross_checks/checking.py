"""Test a closed form on many problems."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from noma_cvx.errors import SolverError, whole_number
from noma_cvx.model import limits
from noma_cvx.model.demands import AlongRay
from noma_cvx.model.frozen import FrozenMap
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import Orders, order_set
from noma_cvx.model.system import System, layout_of
from noma_cvx.objectives.table import named
from noma_cvx.search.planning import Plan
from noma_cvx.search.settings import Progress, Settings, check_agreement_tolerance
from noma_cvx.studies.cross_checks.claims import (
    BrokenFormula,
    Formula,
    arguments_of,
    ask,
    asks_for_weights,
    parameters,
)
from noma_cvx.studies.cross_checks.judging import Judge, Judgement, against
from noma_cvx.studies.cross_checks.report import Counterexample, CrossCheck
from noma_cvx.studies.cross_checks.shrinking import shrink
from noma_cvx.studies.cross_checks.space import Inputs, Ranges, Space, paper_system

FAILURES = ("unachievable", "error", "suboptimal")
_DRAWS = 100


def cross_check(
    formula: Formula,
    system: System | None = None,
    orders: Orders = None,
    *,
    objective: str = "time",
    ranges: Ranges | None = None,
    draws: int = _DRAWS,
    seed: int = 0,
    tolerance: float = 1e-6,
    engine: str = "auto",
    solver: str | None = None,
    progress: Progress | None = None,
) -> CrossCheck:
    """Compare a closed form with the solver on seeded problems, and shrink any failure.

    `system` gives the users, parts and codewords, and who is stronger; the default is the
    paper's Case I. The bandwidth is 1 Hz. The formula names the inputs that it wants:

        power, alpha_i, alpha_j   the budget, and each user's alpha
        A1, A2, B1, B2            the parts' sizes
        r_A1, ... or w_A1, ...    the rates for "power", or the weights for "profile" or "sum-rate"
        p_A1, ...                 random powers, at which it claims rates
        system                    the whole drawn problem

    It returns the optimal value; or a dict with any of "value", "powers" and "rates"; or None
    where it claims nothing. `ranges` maps "snr_db", "power", "size" or an input to a number or
    to (low, high). Up to 20 orders, "auto" solves every draw through CVXPY; beyond that the
    compiled engine screens the draws, and CVXPY confirms each counterexample.
    """
    check_agreement_tolerance(tolerance)
    check = Check(formula, system or paper_system(), orders, objective, ranges or {}, tolerance)
    return check.run(draws, seed, Settings(engine=engine, solver=solver), progress)


@dataclass(frozen=True)
class Check:
    """A formula, and what it is about. `truth` stands in for the solver where no order does."""

    formula: Formula
    template: System
    orders: Orders
    objective: str
    ranges: Ranges
    tolerance: float
    examples: Iterable[Inputs] = ()  # tried first, and shown unshrunk if they fail
    truth: Callable[[System, Settings], float] | None = None

    def run(
        self, draws: int, seed: int, settings: Settings, progress: Progress | None
    ) -> CrossCheck:
        """Judge the examples and the draws."""
        draws = whole_number("draws", draws, 1, limits.CHECKED_DRAWS)
        seed = whole_number("seed", seed, 0, limits.SEED)
        trial = _Trial(self)
        # The usual count, so that the engine, and so the verdict, does not depend on `draws`.
        engine = Plan.make(trial.template, trial.orders, settings, _DRAWS * trial.questions).engine
        settings = replace(settings, engine=engine.name) if settings.engine == "auto" else settings
        judge = partial(trial.judge, settings)
        examples = [trial.space.tidy(example) for example in self.examples]
        counts: Counter[str] = Counter()
        first: dict[str, tuple[Inputs, Judgement]] = {}
        worst_error = 0.0
        for inputs in itertools.chain(examples, itertools.islice(trial.space.draws(seed), draws)):
            found = judge(inputs)
            counts[found.verdict] += 1
            worst_error = max(worst_error, found.error if found.verdict == "agrees" else 0.0)
            held = first.get(found.verdict)
            if held is None or (held[0] not in examples and held[1].error < min(found.error, 0.05)):
                first[found.verdict] = inputs, found
            if progress:
                progress(counts.total(), draws + len(examples))
        counterexamples = []
        for verdict in (kind for kind in FAILURES if kind in first):
            inputs, found = first[verdict]
            if inputs not in examples:
                inputs, found = shrink(trial.space, inputs, found, judge)
            if verdict != "error" and settings.engine != "cvxpy":
                found = trial.judge(replace(settings, engine="cvxpy"), inputs)
                if found.verdict != verdict:
                    raise SolverError(f"The engines disagree at {inputs}. Run with engine='cvxpy'.")
            counterexamples.append(trial.counterexample(inputs, found))
        return CrossCheck(
            verdict=next((kind for kind in (*FAILURES, "agrees") if counts[kind]), "untested"),
            counts=FrozenMap(counts.most_common()),
            counterexamples=tuple(counterexamples),
            worst_error=worst_error,
            ranges=FrozenMap(trial.space.ranges),
            seed=seed,
            tolerance=self.tolerance,
            engine=settings.engine,
        )


class _Trial:
    """Puts one problem at a time to the formula and to the solver."""

    def __init__(self, check: Check) -> None:
        self._check, self.template, self.orders = check, check.template, check.orders
        self._objective = named(check.objective)
        layout_of(check.template)
        if not isinstance(check.orders, str | None):
            given = [check.orders] if isinstance(check.orders, Order) else list(check.orders)
            order_set(check.template, given)
            self.orders = given
            if len(own := [order for order in given if isinstance(order, Order)]) == len(given):
                # Declared, so that a saved counterexample holds the orders that it is about.
                self.template, self.orders = check.template.replace(orders=_by_name(own)), None
        at_powers = any(name.startswith("p_") for name in parameters(check.formula))
        reads = self._objective.reads
        if reads == "prices" and not asks_for_weights(check.formula):
            reads = None  # it is a formula for the plain sum
        self.space = Space(self.template, reads, check.ranges, at_powers=at_powers)
        example = self.space.system(dict.fromkeys(self.space.names, 1.0))
        demand = self._objective.demand(example)
        self.questions, self._along_ray = demand.questions, isinstance(demand, AlongRay)
        self._asked = arguments_of(check.formula, self.space.names)

    def judge(self, settings: Settings, inputs: Inputs) -> Judgement:
        check, names, system = self._check, layout_of(self.template), self.space.system(inputs)
        given = self._as_given(inputs)
        arguments = {name: system if name == "system" else given[name] for name in self._asked}
        try:
            claim = ask(check.formula, arguments, names, layout_of(system))
        except BrokenFormula as error:
            return Judgement("error", str(error))
        if claim is None:
            return Judgement("not claimed")
        if check.truth:
            return against(partial(check.truth, system, settings), claim.value, check.tolerance)
        if (
            check.tolerance < 1e-6 and self._along_ray
        ):  # the solver's bounds must be narrower than the test
            settings = replace(settings, tolerance=check.tolerance / 10)
        drawn = dict(
            zip(names.codeword_names, (inputs[p] for p in self.space.powers), strict=False)
        )
        plan = Plan.make(system, self.orders, settings)
        return Judge(plan, self.orders, self._objective, check.tolerance).judge(
            claim, drawn or None
        )

    def counterexample(self, inputs: Inputs, found: Judgement) -> Counterexample:
        system = self.space.system(inputs)
        unused = set(self.space.sizes) - set(self._asked) if self.space.powers else ()
        shown = FrozenMap(
            {n: x for n, x in self._as_given(inputs).items() if n not in unused or not x}
        )
        return Counterexample(found.verdict, found.reason, shown, found.claimed, found.true, system)

    def _as_given(self, inputs: Inputs) -> Inputs:
        """The inputs with the weights summing to one, as they do in the objective."""
        weights = {name: inputs[name] for name in self.space.demands}
        if self._objective.reads != "weights" or not any(weights.values()):
            return inputs
        return {**inputs, **{name: x / sum(weights.values()) for name, x in weights.items()}}


def _by_name(orders: list[Order]) -> dict[str, Order]:
    named = {order.name or f"order{k + 1}": order for k, order in enumerate(orders)}
    if len(named) == len(orders):
        return named
    return {f"order{k + 1}": order for k, order in enumerate(orders)}
