"""Whether one claim about one problem is unachievable, suboptimal or right."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.converses import capacity_for, converse_for
from noma_cvx.checks.recheck import Reception, budget_shares, own_slacks, receptions
from noma_cvx.errors import InputError
from noma_cvx.modelling.explanation import list_orders
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.solving import answers_to
from noma_cvx.solvers.at_powers.fairness import fairest
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import INFEASIBLE, OPTIMAL, Answer
from noma_cvx.studies.cross_checks.claims import Claim
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import budgets_of
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Orders, order_set
from noma_cvx.system.rule.demands import AlongRay, Demand, Fair, FreeRates, Ray
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import budget_labels, step_label


@dataclass(frozen=True)
class Judgement:
    """A verdict, its reason, and the claim's relative distance from the truth."""

    verdict: str
    reason: str = ""
    error: float = 0.0
    claimed: float = math.nan
    true: float = math.nan


UNDECIDED = Judgement("undecided", "the solver did not settle this problem")
# For these, rates alone claim a point of the region's boundary. For the rest, its best point.
_ANY_BOUNDARY_POINT = ("time", "power", "profile")


class Judge:
    """The truth about one problem, found only as far as a claim needs it."""

    def __init__(self, plan: Plan, orders: Orders, objective: Objective, tolerance: float) -> None:
        self._orders, self._objective = orders, objective
        self._demand = objective.demand(plan.system)
        self._plan, self._layout, self._tolerance = plan, plan.layout, tolerance
        self._gains, self._budgets = fixed_gains(plan.system), budgets_of(plan.system)
        self._is_power = isinstance(self._demand, AlongRay) and self._demand.goal == Goal.POWER
        program = self._demand.program
        self._is_ratio = bool(program and program.goal == Goal.RATIO)

    def judge(self, claim: Claim, at_powers: Mapping[str, float] | None) -> Judgement:
        """Judge a claim. `at_powers` are the drawn powers, if the formula took them."""
        layout = self._layout
        for what, figures in (("power", claim.powers), ("rate", claim.rates)):
            for name, figure in (figures or {}).items():
                if figure < -self._tolerance * sum(map(abs, (figures or {}).values())):
                    return Judgement(
                        "unachievable", f"the {what} of {name} is negative: {figure:.6g}", 1.0
                    )
        powers = _as_vector(claim.powers or at_powers, layout.codeword_names)
        rates = _as_vector(claim.rates, layout.part_names)
        if claim.value is None and claim.powers is None and rates is not None:
            if powers is not None:
                return self._rates_at(powers, rates)
            found = self._rates_alone(rates)
            if self._is_ratio and found.verdict != "unachievable":
                raise InputError(
                    'formula: rates alone have no efficiency. Return the "value" or "powers" too.'
                )
            if self._objective.name in _ANY_BOUNDARY_POINT or found.verdict == "unachievable":
                return found
            return self._optimality(self._worth(rates), self._demand, self._objective.sense)
        value = claim.value
        if powers is not None:
            value = self._value_of(powers, rates) if value is None else value
        assert value is not None
        if powers is not None and not self._rightly_gives_up(powers):
            needed = self._rates_for(value, powers) if rates is None else rates
            if fault := self._fault_at(powers, needed):
                return replace(fault, claimed=value, true=self._solve(self._demand)[0].value)
        if rates is not None and not self._give(rates, value * self._drawn(powers)):
            return Judgement(
                "unachievable", f"its rates do not give its value, {value:.6g}", 1.0, value
            )
        if powers is not None and self._is_power:
            watts, total = self._raw(value), powers.sum()
            if not math.isclose(watts, total, rel_tol=self._tolerance):
                kind = "unachievable" if watts < total else "suboptimal"
                reason = f"its powers add up to {total:.6g}, not {watts:.6g}"
                return Judgement(kind, reason, 1.0, value)
        return self._optimality(value, self._demand, self._objective.sense)

    def _rightly_gives_up(self, powers: Floats) -> bool:
        """Least powers above a budget claim that the problem is infeasible, and may be right."""
        over = budget_shares(self._layout, self._budgets, powers).max() > 1 + self._tolerance
        return self._is_power and over and self._solve(self._demand)[0].order is None

    def _raw(self, value: float) -> float:
        """The scale or the watts that a value stands for."""
        assert isinstance(self._demand, AlongRay)
        return float(self._demand.raw(np.array(value)))

    def _solve(self, demand: Demand) -> tuple[Answer, Floats]:
        answers, rates = answers_to(self._plan, demand, self._gains[None])
        return answers[0], rates[0]

    def _rates_for(self, value: float, powers: Floats | None) -> Floats:
        """The rates that a value stands for. Free ones are the best at the powers, scaled to it."""
        demand = self._demand
        if isinstance(demand, AlongRay):
            return demand.rates(np.clip(self._raw(value), 0, 1e100))
        assert powers is not None
        rates = self._best_free_rates(powers, demand)
        rates = rates if demand.worth(rates) else np.sign(demand.prices)
        return rates * np.clip(value, 0, 1e100) * self._drawn(powers) / demand.worth(rates)

    def _drawn(self, powers: Floats | None) -> float:
        """What divides a priced sum. It is at least the circuit's share, if no powers are given."""
        if not (self._is_ratio and self._demand.program):
            return 1.0
        return self._demand.program.circuit + (0.0 if powers is None else float(powers.sum()))

    def _give(self, rates: Floats, value: float) -> bool:
        """Whether the rates are enough for the value."""
        if isinstance(self._demand, FreeRates):
            return bool(self._demand.worth(rates) >= value * (1 - self._tolerance))
        return bool(np.all(rates >= self._rates_for(value, None) * (1 - self._tolerance)))

    def _best_free_rates(self, powers: Floats, demand: FreeRates) -> Floats:
        """At given powers each order allows a polytope of rates."""
        best, prices, ties = 0 * demand.prices, demand.prices, demand.program.ties
        for order in self._allowed(powers):
            each = [self._steps(order, powers, unit) for unit in np.eye(len(prices))]
            loads, most = [[s.rate for s in steps] for steps in each], [s.capacity for s in each[0]]
            if isinstance(demand, Fair):
                found = fairest(demand, np.transpose(loads), np.array(most)[:, None], np.zeros(1))
                best = max(best, found[:, 0], key=lambda rates: float(demand.worth(rates)))
            elif unit := max(most):
                matrix = np.vstack([np.transpose(loads), ties])
                found = linprog(-prices, matrix, np.append(np.divide(most, unit), 0 * ties[:, 0])).x
                found = found * unit
                best = max(best, found, key=prices.__matmul__)
        return best

    def _steps(self, order: Order, powers: Floats, rates: Floats) -> list[Reception]:
        return list(receptions(order, self._layout, self._gains, powers, rates))

    def _worst(self, order: Order, powers: Floats, rates: Floats) -> Reception:
        return max(self._steps(order, powers, rates), key=_shortfall)

    def _allowed(self, powers: Floats) -> list[Order]:
        chosen = order_set(self._plan.system, self._orders, any_powers=False)
        wider = chosen.noma and [member.order for member in chosen.listed or ()]
        return [
            order
            for order in wider or list_orders(self._plan.system, self._orders)
            if min(own_slacks(order, self._layout, self._gains, powers), default=0)
            >= -self._tolerance
        ]

    def _value_of(self, powers: Floats, rates: Floats | None) -> float:
        """The value that an allocation amounts to."""
        demand = self._demand
        if isinstance(demand, AlongRay) and self._is_power:
            return float(demand.value(powers.sum()))
        if rates is not None:
            return self._worth(rates) / (self._drawn(powers) or 1.0)
        if isinstance(demand, FreeRates):
            return self._value_of(powers, self._best_free_rates(powers, demand))
        steps = (self._steps(o, powers, demand.ray.direction) for o in self._allowed(powers))
        scales = (min(s.capacity / s.rate for s in each if s.rate) for each in steps)
        return float(demand.value(np.array(max(scales, default=0.0))))

    def _worth(self, rates: Floats) -> float:
        """The value that rates amount to."""
        if isinstance(self._demand, FreeRates):
            return float(self._demand.worth(rates))
        direction = self._demand.ray.direction
        scale = (rates[direction > 0] / direction[direction > 0]).min()
        return float(self._demand.value(np.array(scale)))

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
        converse = converse_for(self._layout, self._budgets)
        beyond = converse and converse.rules_out(self._gains, rates * (1 - self._tolerance))
        return "it is beyond capacity; " if beyond else ""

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
        return Judgement("agrees")

    def _rates_alone(self, rates: Floats) -> Judgement:
        if not rates.any():
            return Judgement("suboptimal", "every rate is zero", 1.0, 0.0)
        along = AlongRay(Goal.SCALE, Ray.above(rates * 0, rates / rates.sum()))
        return self._optimality(
            float(rates.sum()), along, "max", "rates in these proportions add up to"
        )

    def _optimality(
        self, value: float, demand: Demand, sense: str, noun: str = "the optimum is"
    ) -> Judgement:
        answer, rates = self._solve(demand)
        if answer.status == INFEASIBLE:
            most = self._budgets.min() * (1 - self._tolerance)
            if value == math.inf or (self._is_power and not 0 <= self._raw(value) <= most):
                return Judgement("infeasible")
            return Judgement(
                "unachievable", f"it claims {value:.6g}, but the problem is infeasible", 1.0, value
            )
        if answer.status != OPTIMAL or answer.order is None or answer.powers is None:
            return UNDECIDED
        true, (low, high) = answer.value, sorted((answer.value, answer.bound))
        error = abs(value / true - 1) if true else abs(value)
        if low * (1 - self._tolerance) <= value <= high * (1 + self._tolerance):
            # The bounds of free rates are wide, and to lie between them is not to agree.
            wide = isinstance(demand, FreeRates) and error > self._tolerance
            return UNDECIDED if wide else Judgement("agrees", "", error)
        reason = f"it claims {value:.6g}, and {noun} {true:.6g} ({error:.3%} apart)"
        if (value > true) == (sense == "min"):
            return Judgement(
                "suboptimal", f"{reason}, with the order {answer.order}", error, value, true
            )
        if value > 0 and true > 0:
            reason += "; " + self._why_not(value, demand, answer, rates)
        return Judgement("unachievable", reason, error, value, true)

    def _why_not(self, value: float, demand: Demand, best: Answer, rates: Floats) -> str:
        assert best.order is not None and best.powers is not None
        powers, beyond = best.powers, ""
        if isinstance(demand, FreeRates):
            rates = rates * min(value / best.value, 1e100)
        elif demand.goal == Goal.POWER:
            powers = powers * self._raw(value) / self._raw(best.value)
        else:
            rates = demand.rates(np.minimum(demand.raw(np.array(value)), 1e100))
            beyond = self._beyond(rates)
            if beyond and (region := capacity_for(self._layout, self._budgets)):
                most = region.optimum(self._gains[None], demand)[0]
                beyond = f"it is beyond capacity, which gives {most:.6g}; "
        step = self._worst(best.order, powers, rates)
        return f"{beyond}even with the best order ({best.order}) and its powers, {_failure(step)}"


def against(true: float, value: float | None, tolerance: float) -> Judgement:
    """Judge a claimed time against a reference that is not an order."""
    assert value is not None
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
