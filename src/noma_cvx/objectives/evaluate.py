"""What given powers achieve, and how far that is from the optimum."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.channels.steering import GivenBeams, GivenPhases, Steering
from noma_cvx.checks.recheck import receptions
from noma_cvx.errors import InputError, SolverError, warn
from noma_cvx.io.tables.dataset import Dataset
from noma_cvx.io.tables.problems import Problems
from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.carriers.given import CarrierChooser
from noma_cvx.objectives.evaluation import VERDICTS, Evaluation, Evaluations, sinrs_of
from noma_cvx.objectives.figures import plain_shares
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.results import Results
from noma_cvx.objectives.solving import TableSolver
from noma_cvx.objectives.stitching import stitched
from noma_cvx.objectives.table import named
from noma_cvx.solvers.at_powers.choice import Chooser
from noma_cvx.solvers.at_powers.scoring import Scores
from noma_cvx.solvers.settings import Options, Settings
from noma_cvx.solvers.task import LOCAL
from noma_cvx.support.frozen import Deferred, Floats, FrozenMap, Gains, Ints
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import System, carriers_of, layout_of
from noma_cvx.system.declaration.vectors import NO_BEAMS
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Orders, as_declared, reusable
from noma_cvx.system.rule.allocation import Powers, are_allowed, carrier_by_carrier, why_not_allowed
from noma_cvx.system.rule.demands import Demand, FreeRates
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import step_label

_SAME = 1e-5  # what the allowance on a budget or a rate can add to a value, and some


@verb
def evaluate(
    system: System,
    orders: Orders = None,
    *,
    powers: Powers | None = None,
    channels: Channels | None = None,
    objective: str | Objective = "time",
    gap: bool = True,
    split: str | None = None,
    beams: GivenBeams | None = None,
    phases: GivenPhases | None = None,
    **options: Unpack[Options],
) -> Evaluation | Evaluations:
    """Find what given powers achieve under the best order, and how far that is from the optimum.

    Use it to grade a heuristic or a learned power allocation. To grade many at once, give an array
    for each codeword, or a matrix with a column for each. The arguments from `engine` to `jobs`
    apply only to the search for the optimum.

    Parameters
    ----------
    powers : mapping or array, optional
        The power of each codeword, in watts or as a share of the budget such as "20%". The default
        is the columns such as `power_A` in `channels`, and then the system's `powers`.
        With carriers, each codeword takes a list with a power for each, or for many problems an
        array of problems by carriers. One number is a total, which is spread evenly.
    channels : optional
        Many channels to grade the powers on at once, in any form that `batch` takes.
    gap : bool, default True
        Whether to solve for the optimum as well. If not, `optimum`, `bounds` and `gap` are NaN.

    Returns
    -------
    Evaluation or Evaluations
        The objective's `value`, the best `order`, each step's `sinr`, the `rates`, the `optimum`
        and the relative `gap` to it. Many powers or `channels` give `Evaluations`, which has an
        array in place of each number. With carriers, the powers and rates are totals, beside
        `carriers` as in `Result`, or `carrier_powers` and `carrier_rates` as in `Results`.

    Examples
    --------
    A power of 3 W gives log2(1 + 3) = 2 bit/s/Hz, half of the 4 that the whole budget gives.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> graded = nc.evaluate(system, powers={"A": 3}, objective="max-min")
    >>> round(graded.value, 4), round(graded.optimum, 4), round(graded.gap, 4)
    (2.0, 4.0, 0.5)
    """
    settings = Settings(**options)
    chosen, orders = named(objective, split), reusable(orders)
    own: dict[str, Any] = {}
    headings, used = list[str](), tuple[str, ...]()
    if channels is None:
        declared = as_declared(system, orders)[0]
        problems, notes = Problems.of(system, fixed_gains(declared)), []
    else:
        with Dataset(system, channels, solved=False) as dataset:
            problems, notes = dataset.usable(), dataset.notes
            if powers is None:
                own, headings = dataset.given_powers(problems)
            if beams is None and not system.fixed_beams:
                dataset.refuse_unread("beams")
            if phases is None and system.surface:
                dataset.refuse_unread("phases")
            used = (*dataset.used, *headings)
    told, groups = len(notes), []
    solve = TableSolver(chosen, orders, settings, many=len(problems) != 1)
    for k, rows in problems.groups():
        declared, listed = as_declared(problems.systems[k], orders)
        given = _with_columns(declared, own) if own else powers
        steering = Steering(declared, given, beams, len(problems), phases)
        _check_count(len(problems), len(np.atleast_2d(steering.watts)))
        groups.append(_Group(rows, declared, listed, problems.gains[rows], steering.at(rows)))
    notes += _refused_powers(groups)
    if own and system.carriers > 1:
        notes.append(
            "powers: the table's columns are totals, and were spread evenly over carriers."
        )
    parts = [(group.rows, *_graded(group, chosen, settings.time_limit)) for group in groups]
    count = len(parts[0][1]) if len(problems) == 1 else len(problems)
    graded = stitched([part[:2] for part in parts], count)
    if gap:
        graded = _with_gap(graded, chosen, solve(problems))
        notes += [f"optimum: {note}" for note in solve.notes(len(problems))]
    single = channels is None and steering.watts.ndim == 1
    if not single and (missed := np.count_nonzero(graded._status == VERDICTS.index("infeasible"))):
        notes.append(f"{missed:,} of {count:,} allocations are infeasible, and have no value.")
    for note in notes[told:]:
        warn(note)
    inputs = problems.inputs(without=headings)
    inputs = FrozenMap({name: np.broadcast_to(x, count) for name, x in inputs.items()})
    graded = replace(
        graded, warnings=tuple(notes), inputs=inputs, message=problems.message, used_columns=used
    )
    return _single(graded, groups[0], chosen, *parts[0][2:]) if single else graded


class _Group:
    """The rows that share a system, as the orders declare it, each with its channel and powers."""

    def __init__(
        self, rows: Ints | slice, system: System, orders: Orders, gains: Gains, steering: Steering
    ) -> None:
        self.rows, self.system, self.orders, self.steering = rows, system, orders, steering
        watts = np.atleast_2d(steering.watts)
        count = len(gains) if len(watts) == 1 else len(watts)
        self.gains = np.broadcast_to(gains, (count, *gains.shape[1:]))
        self.watts = np.broadcast_to(watts, (count, watts.shape[1]))
        self.valid = are_allowed(system, self.watts)


def _with_columns(system: System, columns: dict[str, Any]) -> dict[str, Any]:
    """A table's powers, for the codewords that this row has, over those of the problem."""
    names = layout_of(system).codeword_names
    if carriers_of(system):
        columns = {name: np.array(cells, object)[:, None] for name, cells in columns.items()}
    given = {find(name, names): power for name, power in (*system.powers.items(), *columns.items())}
    return {name: power for name, power in given.items() if name}


def _graded(
    group: _Group, objective: Objective, seconds: float
) -> tuple[Evaluations, float | None, dict[str, Any]]:
    """Without the optimum. If the first row misses its minimum rates, also the share it carries.

    Last come that row's fields for its carriers.
    """
    system, layout, demand = group.system, layout_of(group.system), objective.demand(group.system)
    watts, valid = group.watts, group.valid
    scores, first = Scores.blank(len(watts), len(layout.parts)), {}
    if carriers_of(system):
        each = CarrierChooser(system, group.orders, demand, seconds)
        for k in np.flatnonzero(valid).tolist() if layout.parts else ():
            each.put(scores, k, group.gains[k], watts[k], group.steering)
        more, first, is_pooled = each.of_many(scores.rates), each.of_one(), True
        orders, watts = tuple[Order, ...](), carrier_by_carrier(system, watts).sum(axis=1)
    else:
        gains, chooser = group.steering.gains(group.gains), Chooser(system, group.orders, demand)
        rows = slice(None) if valid.all() else np.flatnonzero(valid)
        scores.put(rows, chooser.best(gains[rows], watts[rows]))
        orders, is_pooled = tuple(chooser.orders), bool(chooser.program)
        more = {"sinr": Deferred(partial(sinrs_of, layout, orders, scores.order, gains, watts))}
    value, unknown = _values(demand, scores.score, watts), np.full(len(watts), np.nan)
    graded = Evaluations(
        objective=objective.name,
        _measure=objective.measure,
        value=value,
        optimum=unknown,
        bounds=(unknown, unknown),
        gap=unknown,
        powers=FrozenMap(zip(layout.codeword_names, watts.T, strict=True)),
        rates=FrozenMap(zip(layout.part_names, scores.rates.T, strict=True)),
        _status=np.where(valid, np.isnan(value), VERDICTS.index("invalid")),
        _order=scores.order,
        _orders=orders,
        **more,
    )
    short = is_pooled and len(watts) and -np.inf < scores.score[0] < 0
    return graded, scores.score[0] + 2 if short else None, first


def _with_gap(graded: Evaluations, objective: Objective, best: Results) -> Evaluations:
    value = graded.value
    low, high = (np.broadcast_to(bound, value.shape) for bound in best.bounds)
    # Given powers can beat the solver's within its bounds, and are then the best.
    within = (low * (1 - _SAME) <= value) & (value <= high * (1 + _SAME))
    better = np.minimum if objective.sense == "min" else np.maximum
    optimum = np.where(within, better(best.value, value), best.value)
    with np.errstate(divide="ignore", invalid="ignore"):
        worse = (value - optimum if objective.sense == "min" else optimum - value) / abs(optimum)
    gap = np.where(value == optimum, 0.0, worse)
    local = best._measure.title.endswith(LOCAL)
    return replace(graded, optimum=optimum, bounds=(low, high), gap=gap, local=local)


def _check_count(channels: int, allocations: int) -> None:
    if channels != allocations and 1 not in (channels, allocations):
        raise InputError(
            f"powers: there are {allocations:,} allocations for {channels:,} channels. "
            "Give one for each channel, or one for all."
        )


def _refused_powers(groups: list[_Group]) -> list[str]:
    """The note on bad allocations. If all are bad, a wrong unit is the likely cause."""
    valid = np.concatenate([group.valid for group in groups])
    if valid.all():
        return []
    group = next(group for group in groups if not group.valid.all())
    first = int(group.valid.argmin())
    note = why_not_allowed(group.system, group.watts[first])
    if not valid.any():
        raise InputError(f"powers: {note}")
    row = first if isinstance(group.rows, slice) else group.rows[first]
    return [f"powers: {(~valid).sum():,} of {len(valid):,} rows are invalid. In row {row}, {note}"]


def _values(demand: Demand, score: Floats, watts: Floats) -> Floats:
    """The objective's value, and NaN where the powers give none."""
    value = score
    if not watts.shape[1]:
        return np.zeros(len(score))
    if not isinstance(demand, FreeRates):
        value = demand.value(watts.sum(axis=1) if demand.goal == Goal.POWER else score)
    elif demand.program.goal == Goal.RATIO:
        value = score / np.maximum(demand.program.circuit + watts.sum(axis=1), 1e-300)
    return np.where((score >= 0) & np.isfinite(value), value, np.nan)


def _single(
    graded: Evaluations,
    group: _Group,
    objective: Objective,
    carried: float | None,
    carriers: dict[str, Any],
) -> Evaluation:
    """The one problem of `graded`, with its SINRs from the recheck and not from the rows."""
    layout, demand = layout_of(group.system), objective.demand(group.system)
    watts = np.array([power[0] for power in graded.powers.values()])
    rates = np.array([rate[0] for rate in graded.rates.values()])
    order, phases = graded.order[0], group.steering.phases(group.gains)
    steering, gains = group.steering, group.gains
    beams, sent = (
        (NO_BEAMS, watts)
        if carriers_of(group.system)
        else (steering.beams(gains), steering.sent(gains))
    )
    result = Evaluation(
        objective=graded.objective,
        _measure=graded._measure,
        status=graded.status[0],
        value=float(graded.value[0]),
        optimum=float(graded.optimum[0]),
        bounds=(float(graded.bounds[0][0]), float(graded.bounds[1][0])),
        gap=float(graded.gap[0]),
        local=graded.local,
        order=order,
        powers=FrozenMap(zip(layout.codeword_names, watts.tolist(), strict=True)),
        beams=beams,
        shares=plain_shares(layout, sent),
        phases=None if phases is None else tuple(phases[0].tolist()),
        message="These powers break the constraints of every order.",
        warnings=graded.warnings,
    )
    message = demand.message
    if carried is not None:  # no single step is to blame
        share = f"{100 * carried:.6g}% of the minimum rates"
        message = f"Even in the best order and split, they carry {share}."
    elif carriers and result.status == "infeasible":
        message = "Some part has no rate on any carrier, and never arrives."
    if order is None:
        return (
            replace(result, **carriers, message=message) if carriers or not layout.parts else result
        )
    gains = steering.gains(gains)[0]
    steps = list(receptions(order, layout, gains, watts, rates))
    if any(step.rate > step.capacity * (1 + 1e-9) for step in steps):
        raise SolverError("the rates failed the SINR recheck. Please report it.")
    if carried is None and result.status == "infeasible":
        needed = receptions(order, layout, gains, watts, demand.min_rates)
        step = min(needed, key=lambda s: (s.capacity / s.rate if s.rate else np.inf, s.capacity))
        if step.capacity >= step.rate:
            step = min(steps, key=lambda s: s.capacity)
        ending = f"needs {step.rate:.6g}" if step.rate else "its parts never arrive"
        where = step_label(step.user, step.step, step.codewords)
        message = (
            f"Even in the best order, {where} carries {step.capacity:.6g} bit/s/Hz, and {ending}."
        )
    return replace(
        result,
        sinr=FrozenMap({step_label(s.user, s.step, s.codewords): s.sinr for s in steps}),
        _carried=tuple(step.capacity for step in steps),
        rates=FrozenMap(zip(layout.part_names, rates.tolist(), strict=True)),
        message=message,
    )
