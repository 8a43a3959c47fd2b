"""Solving any objective, on one channel or on many."""

import time
from collections import Counter
from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.errors import InputError, warn
from noma_cvx.io.tables.dataset import Dataset
from noma_cvx.io.tables.problems import Problems
from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.carriers.carrier import by_carrier
from noma_cvx.objectives.carriers.search import CarrierSearch
from noma_cvx.objectives.figures import shares_of
from noma_cvx.objectives.first_call import soonest
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.reporting import (
    engine_of,
    follows_the_ray,
    is_local,
    is_posed,
    measure_of,
    report,
    several_beams,
    too_small_for_a_ratio,
)
from noma_cvx.objectives.results import Result, Results
from noma_cvx.objectives.searches import rate_search, ray_search
from noma_cvx.objectives.stitching import stitched
from noma_cvx.objectives.surface import OTHERWISE, finer, over_phases
from noma_cvx.objectives.table import Asked, named
from noma_cvx.solvers.orders.base import count_problems
from noma_cvx.solvers.orders.pooled import in_own_unit
from noma_cvx.solvers.planning import MANY, ONE_FREE, Plan, table_of
from noma_cvx.solvers.settings import RayOptions, Settings
from noma_cvx.solvers.task import FAILED, FEASIBLE, INFEASIBLE, OPTIMAL, Answer, Answers
from noma_cvx.support.frozen import Floats, FrozenMap, Gains
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import (
    System,
    carriers_of,
    on_beams,
    require_one_carrier,
    surface_of,
)
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.order import make_order
from noma_cvx.system.orders.sets import Orders, as_declared, reusable
from noma_cvx.system.rule.demands import AlongRay, Demand, Fair, FreeRates, Posed


@overload
def solve(
    system: System,
    orders: Orders = ...,
    *,
    objective: Asked = ...,
    channels: None = ...,
    **options: Unpack[RayOptions],
) -> Result: ...
@overload
def solve(
    system: System,
    orders: Orders = ...,
    *,
    objective: Asked = ...,
    channels: Channels,
    **options: Unpack[RayOptions],
) -> Results: ...
@verb
def solve(
    system: System,
    orders: Orders = None,
    *,
    objective: Asked = "time",
    channels: Channels | None = None,
    **options: Unpack[RayOptions],
) -> Result | Results:
    """Find the best decoding order, powers and rates for an objective.

    It is the `solve` command in Python. Each objective also has a function of its own, such as
    `min_power`, which says more about it.

    Returns
    -------
    Result or Results
        The optimum in the objective's unit as `value`, with its `bounds` and the best `order`,
        `powers` and `rates`. With `channels` it is a `Results`, which has an array in place of each
        number.

    Examples
    --------
    One user at an SNR of 15 receives log2(16) = 4 bit/s/Hz, so 8 bits take 2 s at 1 Hz.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> [round(nc.solve(system, objective=name).value, 4) for name in ("max-min", "time")]
    [4.0, 2.0]
    """
    settings: dict[str, Any] = dict(options)
    system = on_beams(system, settings.pop("beams", None))
    orders, split = reusable(orders), settings.pop("split", None)
    objective = named(objective, split, for_study=False, on=(system, orders))
    solver = TableSolver(objective, orders, Settings(**settings), many=channels is not None)
    if channels is None:
        plan, demand = solver.prepared(system)
        return solve_one(plan, objective, demand, fixed_gains(plan.system), solver.spent)
    with Dataset(system, channels) as dataset:
        problems = dataset.usable()
    results, notes = solver(problems), solver.notes(len(problems))
    for message in notes:
        warn(message)
    return replace(
        results,
        inputs=problems.inputs(),
        message=problems.message,
        used_columns=dataset.used,
        warnings=(*dataset.notes, *notes),
    )


class TableSolver:
    """Solves rows of a table, with a plan for each system that they name."""

    def __init__(
        self, objective: Objective, orders: Orders, settings: Settings, *, many: bool = True
    ) -> None:
        self._objective, self._orders, self._settings = objective, reusable(orders), settings
        self._many = many
        self._prepared: dict[int, tuple[System, Plan, Demand]] = {}
        self._shortfalls: Counter[str] = Counter()
        self._began = time.monotonic()

    @property
    def spent(self) -> float:
        """The seconds since it was made, which count towards the limit of a single problem."""
        return time.monotonic() - self._began

    def prepared(self, system: System) -> tuple[Plan, Demand]:
        """How to search, and what to ask."""
        if id(system) not in self._prepared:
            declared, orders = as_declared(system, self._orders)
            demand = self._objective.demand(declared)
            if demand.program and self._settings.method == "plain":
                what = (
                    repr(self._objective.name)
                    if isinstance(demand, FreeRates)
                    else "the best split"
                )
                raise InputError(f"method: {what} is not found by bisection. Leave it out.")
            require_engine(declared, demand, self._settings)
            plan = Plan.make(declared, orders, self._settings, questions(demand, many=self._many))
            self._prepared[id(system)] = system, plan, demand
        return self._prepared[id(system)][1:]

    @property
    def is_quick(self) -> bool:
        """Whether one plan solves every row in microseconds."""
        (_, plan, demand), *others = self._prepared.values()
        return not others and is_quick(plan, demand)

    def __call__(self, problems: Problems) -> Results:
        """The answers, without their inputs and warnings."""
        parts = []
        for k, rows in list(problems.groups()) or [(0, np.zeros(0, np.int64))]:
            plan, demand = self.prepared(problems.systems[k])
            if not self._many:
                plan.clock.start(max(plan.settings.time_limit - self.spent, 0.0))
            results, shortfalls = _solved(plan, self._objective, demand, problems.gains[rows])
            self._shortfalls += shortfalls
            parts.append((rows, results))
        return stitched(parts, len(problems))

    def notes(self, count: int) -> list[str]:
        """What to tell the user of the `count` rows so far."""
        each = (plan.fallbacks() for _, plan, _ in self._prepared.values())
        cautions = dict.fromkeys(note for notes in each for note in notes)
        return [*cautions, *_counted(self._shortfalls, count)]


def require_engine(system: System, demand: Demand, settings: Settings) -> None:
    """Refuse the compiled engine for a problem that has no kernel."""
    if is_posed(system, demand) and settings.engine == "compiled":
        raise InputError("engine: this objective is a CVXPY problem. Use 'auto' or 'cvxpy'.")


def questions(demand: Demand, *, many: bool = False) -> float:
    """Roughly how many it puts to an engine. Free rates take dozens for each order."""
    is_easy = isinstance(demand, FreeRates) and demand.utility and len(demand.prices) <= 2
    return MANY if many else ONE_FREE if demand.program and not is_easy else 1


def is_quick(plan: Plan, demand: Demand) -> bool:
    """Whether a problem takes microseconds, and so whether many fit in one step of a study."""
    along = isinstance(demand, AlongRay) and demand.ray.is_straight
    return plan.is_fast and along and follows_the_ray(plan, demand)


def answers_to(plan: Plan, demand: Demand, gains: Gains) -> tuple[Answers, Floats]:
    """The answers in the objective's unit, and their rates."""
    if not plan.layout.parts:
        return (answers := _nothing_to_send(plan, demand, gains)), answers.rates
    if isinstance(demand, Fair) and carriers_of(plan.system):
        return (answers := CarrierSearch(plan, demand).many(demand.program, gains)), answers.rates
    if isinstance(demand, Fair) and plan.layout.link.combines:
        from noma_cvx.solvers.combining.boxes import PowerBoxes

        plan.require_free_rates()
        table = table_of(plan.orders.listed or (), plan.layout)
        answers = PowerBoxes(plan.context(), table).many(demand.mean, gains)
        return answers, answers.rates
    if isinstance(demand, Posed):
        from noma_cvx.objectives.own.objective import answers_to_problem

        return (answers := answers_to_problem(plan, demand, gains)), answers.rates
    if isinstance(demand, FreeRates) and demand.utility:
        from noma_cvx.solvers.free_rates.best_utility import best_utility

        require_one_carrier(plan.system, "a utility", "Write it as a problem around a Block.")
        if not plan.system.surface:
            return (answers := best_utility(plan, demand, gains)), answers.rates
        inner, bounds = finer(plan, OTHERWISE), np.full(len(gains), np.inf)
        answers = over_phases(
            plan, inner, gains, lambda own, x, _: best_utility(own, demand, x), bounds, OTHERWISE
        )
        return answers, answers.rates
    if demand.program:
        found = rate_search(plan).many(demand.program, gains)
        answers = in_own_unit(demand.program, found)
        if isinstance(demand, AlongRay):
            value, bound = demand.value(answers.value), demand.value(answers.bound)
            answers = replace(answers, value=value, bound=bound)
        return answers, answers.rates
    assert isinstance(demand, AlongRay)
    search = ray_search(plan)
    answers = search.many(demand.goal, gains, demand.ray)
    if plan.layout.law.starts_with_a_step:  # every rate that small needs the same SINR
        answers.bound[answers.bound < 1e-100] = 0.0
    value, bound = demand.value(answers.value), demand.value(answers.bound)
    rates = answers.rates if search.chooses_rates else demand.rates(answers.value)
    if (endless := np.isinf(value)).any():  # no rate at all: a delivery would never end
        # With free pieces, a zero is only proved to the rounding of the other rates.
        proven = (answers.status == OPTIMAL) & ((answers.bound == 0) | (not search.chooses_rates))
        answers.status[endless] = np.where(proven[endless], INFEASIBLE, FAILED)
        answers.order[endless] = -1
        value[endless] = bound[endless] = answers.powers[endless] = rates[endless] = np.nan
    return replace(answers, value=value, bound=bound), rates


def _nothing_to_send(plan: Plan, demand: Demand, gains: Gains) -> Answers:
    layout, link = plan.layout, plan.layout.link
    count = count_problems(gains, demand.ray) if isinstance(demand, AlongRay) else len(gains)
    values = np.zeros(count)
    if isinstance(demand, FreeRates) and demand.utility:
        values = demand.utility(np.zeros((count, len(layout.users))))
    answers = Answers.blank(count, 0, [make_order(dict.fromkeys(layout.users, ()))])
    answers.status[:], answers.order[:] = OPTIMAL, 0
    if (beams := Answer(OPTIMAL).sending(link, link.silence(layout)).beams) is not None:
        answers.beams.update(dict.fromkeys(range(count), beams))
    return replace(answers, value=values, bound=values)


def _soonest_answers(
    plan: Plan, demand: Demand, gains: Gains
) -> tuple[Plan, tuple[Answers, Floats]]:
    return soonest(
        plan,
        lambda each: answers_to(each, demand, gains),
        lambda found: {*found[0].status} <= {OPTIMAL, INFEASIBLE},
    )


def solve_one(
    plan: Plan, objective: Objective, demand: Demand, gains: Gains, spent: float = 0.0
) -> Result:
    """Solve, and describe the answer in full."""
    plan.clock.start(max(plan.settings.time_limit - spent, 0.0))
    plan, (answers, rates) = _soonest_answers(plan, demand, gains[None])
    return report(plan, objective, demand, gains, answers[0], rates[0])


def solve_many(plan: Plan, objective: Objective, demand: Demand, gains: Gains) -> Results:
    """Solve on each channel. Its warnings are in the result, and have not been issued."""
    results, shortfalls = _solved(plan, objective, demand, gains)
    return replace(results, warnings=(*plan.fallbacks(), *_counted(shortfalls, len(gains))))


def _counted(shortfalls: Counter[str], count: int) -> list[str]:
    """An outcome that is a whole sentence needs no count."""
    return [
        outcome if outcome.endswith(".") else f"{number:,} of {count:,} problems {outcome}."
        for outcome, number in shortfalls.items()
    ]


def _solved(
    plan: Plan, objective: Objective, demand: Demand, gains: Gains
) -> tuple[Results, Counter[str]]:
    """The answers, and how many problems fall short in each way."""
    plan, (answers, rates) = _soonest_answers(plan, demand, gains)
    layout, value, bound = plan.layout, answers.value, answers.bound
    stopped = (answers.status == FEASIBLE) & (not is_local(plan, demand))
    outcomes = {
        "stopped short of the tolerance; their status is 'feasible'": stopped,
        "failed; their status is 'failed'": answers.status == FAILED,
        "have a value so near zero that their bounds meet the tolerance only in absolute terms": (
            too_small_for_a_ratio(plan, demand, answers.status, value, bound)
        ),
    }
    shortfalls = Counter({k: n for k, rows in outcomes.items() if (n := np.count_nonzero(rows))})
    sent = layout.link.stacked(layout, answers.powers, answers.beams)
    phases = None
    if surface := surface_of(plan.system):
        phases = np.full((len(value), surface.elements), np.nan)
        for k, own in answers.phases.items():
            phases[k] = own if answers.order[k] >= 0 else np.nan
        gains = surface.through(gains, np.nan_to_num(phases))
    beams = Beams(layout.link.aimed(layout, gains, sent))
    shortfalls.update(filter(None, [several_beams(beams)]))
    by_carriers = by_carrier(layout, answers.spreads, rates)
    results = Results(
        objective=objective.name,
        _measure=measure_of(plan, objective, demand),
        value=value,
        bounds=(np.minimum(value, bound), np.maximum(value, bound)),
        powers=FrozenMap(zip(layout.codeword_names, answers.powers.T, strict=True)),
        rates=FrozenMap(zip(layout.part_names, rates.T, strict=True)),
        energy=value * answers.powers.sum(axis=1) if objective.is_delivery else None,
        engine=engine_of(plan, demand),
        _status=answers.status,
        _order=0 * answers.order - 1 if by_carriers else answers.order,
        _orders=() if by_carriers else tuple(answers.orders),
        beams=beams,
        shares=shares_of(layout, sent),
        phases=phases,
        **by_carriers,
    )
    return results, shortfalls
