"""Whether one claim about one problem is unachievable, suboptimal or right."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.algebra.explanation import list_orders
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import INFEASIBLE, OPTIMAL, Answer, Goal, Ray
from noma_cvx.model.frozen import Floats
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.rows import budget_labels, step_label
from noma_cvx.model.system import budgets_of
from noma_cvx.objectives import table as objectives
from noma_cvx.objectives.solving import Objective
from noma_cvx.proofs.converses import converse_power, is_two_user_capacity
from noma_cvx.proofs.recheck import Reception, budget_shares, own_slacks, receptions
from noma_cvx.search.planning import Plan
from noma_cvx.studies.baselines.schemes import capacity_scale
from noma_cvx.studies.cross_checks.claims import Claim


@dataclass(frozen=True)
class Judgement:
    """A verdict, its reason, and the claim's relative distance from the truth."""

    verdict: str
    reason: str = ""
    error: float = 0.0
    claimed: float = math.nan
    true: float = math.nan


AGREES = Judgement("agrees")
UNDECIDED = Judgement("undecided", "the solver did not settle this problem")


class Judge:
    """The truth about one problem, found only as far as a claim needs it."""

    def __init__(self, plan: Plan, orders: Orders, objective: str, tolerance: float) -> None:
        self._orders = orders
        self._plan, self._layout, self._tolerance = plan, plan.layout, tolerance
        self._gains, self._budgets = fixed_gains(plan.system), budgets_of(plan.system)
        self._objective = objectives.named(objective, plan.system)

    def judge(self, claim: Claim, at_powers: Mapping[str, float] | None) -> Judgement:
        """Judge a claim. `at_powers` are the drawn powers, if the formula took them."""
        layout, objective = self._layout, self._objective
        for what, figures in (
            ("power", claim.powers),
            ("rate", claim.rates),
        ):
            for name, figure in (figures or {}).items():
                if figure < -self._tolerance * sum(map(abs, (figures or {}).values())):
                    return Judgement(
                        "unachievable", f"the {what} of {name} is negative: {figure:.6g}", 1.0
                    )
        powers = _as_vector(claim.powers or at_powers, layout.codeword_names)
        rates = _as_vector(claim.rates, layout.part_names)
        if claim.value is None and claim.powers is None and rates is not None:
            return self._rates_alone(rates) if powers is None else self._rates_at(powers, rates)
        value = claim.value
        if powers is not None:
            value = self._value_of(powers, rates) if value is None else value
        assert value is not None
        if powers is not None and not self._gives_up(value, powers):
            fault = self._fault_at(powers, self._rates_for(value) if rates is None else rates)
            if fault:
                return replace(fault, claimed=value, true=self._true_value())
        if rates is not None and np.any(rates < self._rates_for(value) * (1 - self._tolerance)):
            return Judgement(
                "unachievable", f"its rates do not give its value, {value:.6g}", 1.0, value
            )
        if (
            powers is not None
            and objective.goal == Goal.POWER
            and not math.isclose(value, powers.sum(), rel_tol=self._tolerance)
        ):
            kind = "unachievable" if value < powers.sum() else "suboptimal"
            return Judgement(
                kind, f"its powers add up to {powers.sum():.6g}, not {value:.6g}", 1.0, value
            )
        return self._optimality(value, objective)

    def _gives_up(self, value: float, powers: Floats) -> bool:
        """A least power above the budget is a claim that the problem is infeasible."""
        shares = budget_shares(self._layout, self._budgets, powers)
        return self._objective.goal == Goal.POWER and shares.max() > 1 + self._tolerance

    def _solve(self, objective: Objective) -> Answer:
        return self._plan.search().one(objective.goal, self._gains, objective.ray)

    def _true_value(self) -> float:
        return float(self._objective.value(np.array(self._solve(self._objective).value)))

    def _rates_for(self, value: float) -> Floats:
        # Time and scale are each other's inverse, so `value` also converts back.
        return self._objective.rates(np.clip(self._objective.value(np.array(value)), 0, 1e100))

    def _steps(self, order: Order, powers: Floats, rates: Floats) -> list[Reception]:
        return list(receptions(order, self._layout, self._gains, powers, rates))

    def _worst(self, order: Order, powers: Floats, rates: Floats) -> Reception:
        return max(self._steps(order, powers, rates), key=_shortfall)

    def _allowed(self, powers: Floats) -> list[Order]:
        return [
            order
            for order in list_orders(self._plan.system, self._orders)
            if min(own_slacks(order, self._layout, self._gains, powers), default=0)
            >= -self._tolerance
        ]

    def _value_of(self, powers: Floats, rates: Floats | None) -> float:
        """The value that an allocation amounts to."""
        objective = self._objective
        if objective.goal == Goal.POWER:
            return float(powers.sum())
        direction = objective.ray.direction
        if rates is not None:
            scale = (rates[direction > 0] / direction[direction > 0]).min()
        else:
            steps = (self._steps(order, powers, direction) for order in self._allowed(powers))
            scale = max(
                (min(s.capacity / s.rate for s in each if s.rate) for each in steps), default=0.0
            )
        return float(objective.value(np.array(scale)))

    def _fault_at(self, powers: Floats, rates: Floats) -> Judgement | None:
        """Why these powers do not carry these rates under any of the orders, if they do not."""
        shares = budget_shares(self._layout, self._budgets, powers)
        if shares.max() > 1 + self._tolerance:
            budget = budget_labels(self._plan.system)[int(shares.argmax())]
            return Judgement(
                "unachievable",
                f"its powers exceed the {budget} by {shares.max() - 1:.3%}",
                shares.max() - 1,
            )
        allowed = self._allowed(powers)
        if not allowed:
            return Judgement("unachievable", "its powers break the constraints of every order", 1.0)
        order = min(allowed, key=lambda o: _shortfall(self._worst(o, powers, rates)))
        step = self._worst(order, powers, rates)
        if _shortfall(step) <= self._tolerance:
            return None
        reason = f"{self._beyond(rates)}under the order {order}, {_failure(step)}"
        return Judgement("unachievable", reason, _shortfall(step), step.rate, step.capacity)

    def _beyond(self, rates: Floats) -> str:
        if len(self._budgets) > 1:
            return ""
        least = converse_power(self._layout, 1 / self._gains[:, 0], rates * (1 - self._tolerance))
        return "it is beyond capacity; " if least > self._budgets[0] else ""

    def _rates_at(self, powers: Floats, rates: Floats) -> Judgement:
        if fault := self._fault_at(powers, rates):
            return fault
        for order in self._allowed(powers):
            steps = self._steps(order, powers, rates)
            if max(map(_shortfall, steps)) > 1e-9:
                continue
            for k, part in enumerate(self._layout.part_names):
                loaded = self._steps(order, powers, np.eye(len(rates))[k])
                room, size = min(
                    (s.capacity - s.rate, s.capacity)
                    for s, one in zip(steps, loaded, strict=True)
                    if one.rate
                )
                if room > self._tolerance * size + 1e-14:
                    reason = (
                        f"under the order {order}, {part} can carry "
                        f"{rates[k] + room:.6g} bit/s/Hz, not only {rates[k]:.6g}"
                    )
                    return Judgement("suboptimal", reason, room / size, rates[k], rates[k] + room)
        return AGREES

    def _rates_alone(self, rates: Floats) -> Judgement:
        if not rates.any():
            return Judgement("suboptimal", "every rate is zero", 1.0, 0.0)
        along = Objective("profile", Goal.SCALE, Ray.above(rates * 0, rates / rates.sum()))
        return self._optimality(float(rates.sum()), along, "rates in these proportions add up to")

    def _optimality(
        self, value: float, objective: Objective, noun: str = "the optimum is"
    ) -> Judgement:
        answer = self._solve(objective)
        if answer.status == INFEASIBLE:
            if value == math.inf or (
                objective.goal == Goal.POWER
                and not 0 <= value <= self._budgets.min() * (1 - self._tolerance)
            ):
                return Judgement("infeasible")
            return Judgement(
                "unachievable", f"it claims {value:.6g}, but the problem is infeasible", 1.0, value
            )
        if answer.status != OPTIMAL or answer.order is None or answer.powers is None:
            return UNDECIDED
        true, bound = objective.value(np.array([answer.value, answer.bound])).tolist()
        error = abs(value / true - 1) if true else abs(value)
        if (
            min(true, bound) * (1 - self._tolerance)
            <= value
            <= max(true, bound) * (1 + self._tolerance)
        ):
            return Judgement("agrees", "", error)
        reason = f"it claims {value:.6g}, and {noun} {true:.6g} ({error:.3%} apart)"
        smaller_is_better = objective.goal == Goal.POWER or objective.work is not None
        if (value > true) == smaller_is_better:
            return Judgement(
                "suboptimal", f"{reason}, with the order {answer.order}", error, value, true
            )
        if value > 0:
            reason += "; " + self._why_not(value, objective, answer)
        return Judgement("unachievable", reason, error, value, true)

    def _why_not(self, value: float, objective: Objective, best: Answer) -> str:
        assert best.order is not None and best.powers is not None
        powers, rates, beyond = best.powers, objective.rates(np.array(0.0)), ""
        if objective.goal == Goal.POWER:
            powers = powers * value / best.value
        else:
            rates = objective.rates(np.minimum(objective.value(np.array(value)), 1e100))
            beyond = self._beyond(rates)
            if beyond and is_two_user_capacity(self._layout):
                scale = capacity_scale(self._plan.system, self._gains[None], objective.ray)
                beyond = f"it is beyond capacity, which gives {objective.value(scale)[0]:.6g}; "
        step = self._worst(best.order, powers, rates)
        return f"{beyond}even with the best order ({best.order}) and its powers, {_failure(step)}"


def against(truth: Callable[[], float], value: float | None, tolerance: float) -> Judgement:
    """Judge a claimed time against a reference that is not an order."""
    assert value is not None
    true = truth()
    error = abs(value / true - 1)
    if not error > tolerance:
        return Judgement("agrees", "", error) if math.isfinite(true) else UNDECIDED
    reason = f"it claims {value:.6g}, and the optimum is {true:.6g} ({error:.3%} apart)"
    return Judgement("suboptimal" if value > true else "unachievable", reason, error, value, true)


def _as_vector(figures: Mapping[str, float] | None, names: tuple[str, ...]) -> Floats | None:
    return None if figures is None else np.maximum([figures.get(name, 0.0) for name in names], 0)


def _shortfall(step: Reception) -> float:
    return 1 - step.capacity / step.rate if step.rate else -1.0


def _failure(step: Reception) -> str:
    return (
        f"{step_label(step.user, step.step, step.codewords)} needs {step.rate:.6g} bit/s/Hz "
        f"and gets {step.capacity:.6g}, which is {_shortfall(step):.3%} short"
    )
