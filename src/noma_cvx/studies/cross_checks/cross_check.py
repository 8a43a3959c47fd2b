"""Test a closed form on many problems."""

import itertools
import math
from collections import Counter
from typing import Any

from noma_cvx.errors import InputError, choose, whole_number
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.table import OBJECTIVES
from noma_cvx.solvers.settings import Progress, Settings, check_agreement_tolerance
from noma_cvx.studies.closed_forms.at_numbers import first_broken
from noma_cvx.studies.closed_forms.result import ClosedForm
from noma_cvx.studies.cross_checks.claims import Formula
from noma_cvx.studies.cross_checks.judging import Judgement
from noma_cvx.studies.cross_checks.over_fading import STUDIES, OverFading
from noma_cvx.studies.cross_checks.result import CrossCheck
from noma_cvx.studies.cross_checks.space import Inputs, Ranges, paper_system
from noma_cvx.studies.cross_checks.trials import USUAL_DRAWS, Check, OfOptima, Trial
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import (
    System,
    layout_of,
    require_ideal,
    require_one_carrier,
    require_scalar_link,
)
from noma_cvx.system.orders.binding import bind
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.rows import derive

FAILURES = ("unachievable", "error", "suboptimal")
_PASSES = 3


@verb
def cross_check(
    formula: Formula,
    system: System | None = None,
    orders: Orders = None,
    *,
    objective: str | Objective = "time",
    ranges: Ranges | None = None,
    draws: int = USUAL_DRAWS,
    seed: int = 0,
    tolerance: float = 1e-6,
    engine: str = "auto",
    solver: str | None = None,
    progress: Progress | None = None,
) -> CrossCheck:
    """Test your own formula against the solver on random problems, and simplify any failure.

    The formula's argument names say which inputs it gets: `power`; each user's alpha, such as
    `alpha_i`; each part's size, such as `A1`; a rate to meet, such as `r_A1`; a weight, such as
    `w_A1`; a random power at which it claims rates, such as `p_A1`; or the whole drawn `system`.
    The bandwidth is 1 Hz.

    It returns the optimal value, or a dict with any of "value", "powers" and "rates", or None where
    it claims nothing. For "outage" and "ergodic" the system's fading law stays and each alpha is a
    mean, and it returns a dict by user, or with the fields of those functions' results.

    The engine "auto" takes CVXPY for up to 20 orders. With more, or with free rates, the compiled
    engine screens the draws, and CVXPY confirms each counterexample.

    Parameters
    ----------
    formula : callable
        The function to test, with the arguments and the result described above. A result of
        `closed_form` is taken as it is, and brings its own system and orders as defaults.
    system : System, optional
        The users, parts and codewords, and who is stronger. Its numbers are replaced by drawn ones.
        The default is the paper's Case I.
    objective : str, default "time"
        What to optimise: "time", "power", "profile", "max-min", "sum-rate", "efficiency",
        "proportional-fair", "outage" or "ergodic".
    ranges : mapping, optional
        A fixed number or a range ``(low, high)`` for "snr_db", "power", "size" or any input.
    draws : int, default 100
        The number of random problems.
    tolerance : float, default 1e-6
        The relative error up to which the formula counts as right.

    Returns
    -------
    CrossCheck
        The `verdict`, which is "agrees", "unachievable", "suboptimal", "error" or "untested", and a
        `counterexample` if the formula fails. It is true only if the formula agrees.

    Examples
    --------
    One user's delivery time is the file's size over the Shannon rate.

    >>> import noma_cvx as nc
    >>> from math import log2
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> def my_time(power, alpha_i, A):
    ...     return A / log2(1 + power / alpha_i)
    >>> nc.cross_check(my_time, system, draws=10).verdict
    'agrees'
    """
    check_agreement_tolerance(tolerance)
    if isinstance(formula, ClosedForm):
        orders = formula.orders if orders is None else orders
        system, formula = system or formula.system, _formula_of(formula, objective)
    if system is not None:
        instead = "Solve with `channels=draw_channels(system)`, and compare your formula with that."
        require_one_carrier(system, "`cross_check`", instead)
        require_scalar_link(system, "`cross_check`, whose formulas take alphas,", instead)
        require_ideal(system, "`cross_check`", instead)
    check = Check(formula, system or paper_system(), orders, objective, ranges or {}, tolerance)
    return run(check, draws, seed, Settings(engine=engine, solver=solver), progress)


def run(
    check: Check, draws: int, seed: int, settings: Settings, progress: Progress | None
) -> CrossCheck:
    """Judge the examples and the draws."""
    draws = whole_number("draws", draws, 1, limits.CHECKED_DRAWS)
    seed = whole_number("seed", seed, 0, limits.SEED)
    trial = _trial_of(check, settings)
    examples = [trial.space.tidy(example) for example in check.examples]
    counts: Counter[str] = Counter()
    first: dict[str, tuple[Inputs, Judgement]] = {}
    worst_error = 0.0
    for inputs in itertools.chain(examples, itertools.islice(trial.space.draws(seed), draws)):
        found = trial.judge(inputs)
        counts[found.verdict] += 1
        worst_error = max(worst_error, found.error if found.verdict == "agrees" else 0.0)
        shown = first.get(found.verdict)
        if shown is None or (shown[0] not in examples and shown[1].error < min(found.error, 0.05)):
            first[found.verdict] = inputs, found
        if progress:
            progress(counts.total(), draws + len(examples))
    counterexamples = []
    for verdict in (kind for kind in FAILURES if kind in first):
        inputs, found = first[verdict]
        if inputs not in examples:
            inputs, found = _shrink(trial, inputs, found)
        counterexamples.append(trial.counterexample(inputs, found))
    return CrossCheck(
        verdict=next((kind for kind in (*FAILURES, "agrees") if counts[kind]), "untested"),
        counts=FrozenMap(counts.most_common()),
        counterexamples=tuple(counterexamples),
        worst_error=worst_error,
        ranges=FrozenMap(trial.space.ranges),
        seed=seed,
        tolerance=check.tolerance,
        engine=trial.engine,
    )


def _trial_of(check: Check, settings: Settings) -> Trial:
    objective = check.objective
    if not isinstance(objective, Objective):
        objective = choose("objective", objective, [*OBJECTIVES, *STUDIES])
    check = check.with_orders_declared()
    if isinstance(objective, str) and objective in STUDIES:
        return OverFading(check, objective)
    return OfOptima(check, settings)


def _shrink(trial: Trial, inputs: Inputs, found: Judgement) -> tuple[Inputs, Judgement]:
    """Round each input for as long as the verdict stays, and stays easy to see."""
    space, visible = trial.space, min(found.error / 2, 0.01)

    def attempt(candidate: Inputs) -> bool:
        nonlocal inputs, found
        candidate = space.tidy(candidate)
        if candidate == inputs or not space.allows(candidate):
            return False
        again = trial.judge(candidate)
        if again.verdict != found.verdict or again.error < visible:
            return False
        inputs, found = candidate, again
        return True

    attempt(space.rescaled(inputs))
    for _ in range(_PASSES):
        before = inputs
        for name in inputs:
            for simpler in _simpler(inputs[name]):
                # Equal inputs move together first, in case their equality is the cause.
                twins = {n: simpler for n, value in inputs.items() if value == inputs[name]}
                if attempt(inputs | {name: simpler}) or (
                    len(twins) > 1 and attempt(inputs | twins)
                ):
                    break
        if inputs == before:
            break
    return inputs, found


def _simpler(value: float) -> list[float]:
    """Rounder numbers than `value`, the roundest first."""
    if value in (0, 1):
        return []
    power = 10.0 ** round(math.log10(value))
    digits = (float(f"{value:.{count}g}") for count in range(1, 5))
    ladder = list(dict.fromkeys([1.0, 2.0, 10.0, 5.0, power, 0.0, *digits]))
    return ladder[: ladder.index(value)] if value in ladder else ladder


def _formula_of(form: ClosedForm, objective: object) -> Formula:
    """A formula that claims the least powers, or the delivery time with its powers."""
    if (objective := str(objective).strip().casefold()) not in ("power", "time"):
        raise InputError(
            "objective: a closed form gives the least powers and the delivery time. "
            "Use 'power' or 'time'."
        )
    own, symbols = layout_of(form.system), form._symbols

    def formula(system: System, **inputs: float) -> Any:
        drawn = layout_of(system)
        inputs |= {name: getattr(system, name) for name in symbols.residuals}
        if (
            not inputs.keys() >= {*symbols.links.values(), *symbols.sizes.values()}
            or {*drawn.users} != {*own.users}
            or not {*drawn.codeword_names} <= {*own.codeword_names}
        ):
            raise InputError("it was derived for other users or parts. Pass its own system")
        # Every draw keeps the system's ranking, so to skip these would leave only the ties.
        if pair := first_broken(symbols, form.strengths, inputs):
            raise InputError(
                f"it was derived for {pair[0]} > {pair[1]}, and the draws follow the system, which "
                f"ranks them the other way. Pass a system in which {pair[0]} is the stronger"
            )
        if not all(_keeps_its_rows(order, own, drawn) for order in form.orders):
            return None
        if objective == "power":
            return math.inf if (powers := form(**inputs)) is None else {"powers": powers}
        time, powers = form._delivery({**inputs, "bandwidth": system.bandwidth})
        return {"value": time, "powers": powers} if time < math.inf else time

    return formula


def _keeps_its_rows(order: Order, own: Layout, drawn: Layout) -> bool:
    """An empty part is not one at rate zero: it can spare a user the steps that lead to it."""
    if drawn.part_names == own.part_names:
        return True
    sent, rows = {*drawn.codeword_names}, []
    for layout in (own, drawn):
        rows.append(
            {
                (row.user, row.signal, frozenset(c for c, x in row.noise if c in sent and x == 1))
                for row in derive(bind(order, layout), layout)
                if sent >= {*row.signal}
            }
        )
    return rows[0] == rows[1]
