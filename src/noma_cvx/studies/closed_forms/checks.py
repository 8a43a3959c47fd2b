"""Every formula is set against the solver before a user sees it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from noma_cvx.checks.recheck import receptions
from noma_cvx.errors import SolverError
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import OPTIMAL
from noma_cvx.studies.closed_forms.at_numbers import with_gammas
from noma_cvx.studies.closed_forms.cases import Case, OutageThreshold, all_hold
from noma_cvx.studies.closed_forms.symbolic.formulas import value_of
from noma_cvx.studies.closed_forms.symbolic.symbols import Symbols
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal

_AGREEMENT = 1e-9
_SETTINGS = Settings(engine="cvxpy", tolerance=_AGREEMENT / 10)
_POINTS = 6  # for each outage threshold


class Checker:
    """Raises `SolverError` at the first formula that is wrong."""

    def __init__(self, system: System, symbols: Symbols) -> None:
        self._system, self._symbols = system, symbols
        self._systems = {tuple(getattr(system, name) for name in symbols.residuals): system}

    def case(self, case: Case) -> None:
        """The case must make its own rows tight, and at any example give the solver's powers.

        It has no caps yet.
        """
        symbols, layout = self._symbols, self._symbols.layout
        example = case.example or self._random(np.random.default_rng(0), 1e-3)
        values = with_gammas(symbols, {name: np.float64(x) for name, x in example.items()})
        powers = np.array([value_of(text, values) for text in case._powers.values()])
        require = partial(_require, case.order, example)
        require(self._is_tight(case, example, powers))
        if not case.example:
            return
        spent = np.bincount(layout.senders, powers, len(symbols.budgets))
        rates = self._rates(example)
        require(bool(all_hold(case._conditions, values)) and powers.min() > 0)
        plan = Plan.make(self._with_residuals(example), case.order, _SETTINGS)
        search = plan.search(np.full(len(spent), 2 * spent.max()))
        answer = search.one(Goal.POWER, self._gains(example), Ray.fixed(rates))
        require(answer.status == OPTIMAL)
        # The solver's powers carry the rates, and so are no lower than the least ones.
        assert answer.powers is not None
        totals = [powers.sum(), value_of(case._total, values)]
        require(np.allclose(totals, answer.value, rtol=_AGREEMENT, atol=0))
        require(np.allclose(powers, answer.powers, 0, _AGREEMENT * answer.value))
        # With these budgets and sizes, the delivery takes 2 s over 3 Hz.
        values |= dict(zip(symbols.budgets, spent, strict=True))
        values |= dict(zip(symbols.sizes.values(), rates * 6, strict=True))
        residual = value_of(case._time_equation, values | {"time": 2.0, "bandwidth": 3.0})
        require(abs(residual) <= _AGREEMENT * answer.value)

    def outage(self, found: OutageThreshold, order: Order) -> None:
        """The user's chain must work just above the threshold, and fail just below it."""
        symbols, random = self._symbols, np.random.default_rng(0)
        for k in range(_POINTS):
            inputs = self._random(random, 3.0**-k)
            values = with_gammas(symbols, inputs)
            powers = np.array([inputs[name] for name in symbols.powers.values()])
            gains, holds = self._gains(inputs), bool(all_hold(found._conditions, values))
            if found._snr is None:
                trials = [(gains, holds)]
            elif holds:  # every budget is one, and so an SNR is a gain
                at = np.sign(gains) * value_of(found._snr, values)
                trials = [(at * (1 + _AGREEMENT), True), (at * (1 - _AGREEMENT), False)]
            else:
                trials = [(gains * 1e30, False)]
            for channel, expected in trials:
                steps = receptions(
                    order, self._layout(inputs), channel, powers, self._rates(inputs)
                )
                works = all(s.capacity >= s.rate for s in steps if s.user == found.user)
                _require(f"the outage of {found.user}", inputs, works == expected)

    def _is_tight(self, case: Case, inputs: Mapping[str, Any], powers: Floats) -> bool:
        layout, rates = self._layout(inputs), self._rates(inputs)
        return all(
            math.isclose(step.capacity, step.rate, rel_tol=_AGREEMENT)
            for step in receptions(case.order, layout, self._gains(inputs), powers, rates)
            if case.decoders[step.codewords[0]] == step.user
        )

    def _random(self, random: np.random.Generator, rate: float) -> dict[str, Any]:
        symbols = self._symbols
        positive = (*symbols.links.values(), *symbols.powers.values())
        inputs = {name: np.float64(random.uniform(0.3, 3)) for name in positive}
        inputs |= {
            name: np.float64(rate * random.uniform(0.2, 1)) for name in symbols.rates.values()
        }
        return inputs | dict.fromkeys(symbols.residuals, 0.1) | dict.fromkeys(symbols.budgets, 1.0)

    def _with_residuals(self, inputs: Mapping[str, float]) -> System:
        residuals = {name: inputs[name] for name in self._symbols.residuals}
        if (key := tuple(residuals.values())) not in self._systems:
            self._systems[key] = self._system.replace(residuals)
        return self._systems[key]

    def _layout(self, inputs: Mapping[str, float]) -> Layout:
        return layout_of(self._with_residuals(inputs))

    def _rates(self, inputs: Mapping[str, float]) -> Floats:
        return np.array([inputs[name] for name in self._symbols.rates.values()])

    def _gains(self, inputs: Mapping[str, float]) -> Floats:
        symbols, layout = self._symbols, self._symbols.layout
        gains = np.zeros((len(layout.users), len(layout.transmitters)))
        for (user, t), link in symbols.links.items():
            gains[layout.users.index(user), t] = inputs[link] ** (-1 if symbols.single else 1)
        return gains


def _require(subject: object, inputs: Mapping[str, Any], agrees: bool) -> None:
    if not agrees:
        numbers = ", ".join(f"{name}={float(x)!r}" for name, x in inputs.items())
        raise SolverError(
            f"A formula for {subject} did not pass its check against the solver at {numbers}, "
            "so none is shown. Please report it."
        )
