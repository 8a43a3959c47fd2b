"""The search over a plain downlink's carriers, against known answers and every assignment."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from noma_cvx.solvers.carriers.cell import Cell
from noma_cvx.solvers.carriers.downlink import allocate
from noma_cvx.system.rule.rate_program import Goal, RateProgram

ALPHAS = np.array([(0.5, 4, 2), (3, 1, 6), (8, 5, 0.8), (12, 9, 10)])
GOALS = "sum", "floors", "max-min", "fair", "power", "ratio"


def posed(goal, wanted, prices, floor):
    """The program and the `fair` of a goal, with a floor for each user where it has any."""
    users, parts = wanted.shape
    kind = {"max-min": Goal.SCALE, "power": Goal.POWER, "ratio": Goal.RATIO}.get(goal, Goal.SUM)
    floors = np.full(parts, floor * (goal in ("floors", "power", "ratio")))
    program = replace(RateProgram.above(kind, wanted, floors), prices=prices, circuit=1.0)
    if goal == "max-min":
        return program.rising(wanted, np.ones(users)), None
    return program, (wanted, wanted @ prices / prices.sum()) if goal == "fair" else None


def solved(cell, gains, program, fair=None, tolerance=1e-7, **options):
    """The value and the bound, once the point has passed a check of its own SINRs."""
    options = {"fair": fair, "tolerance": tolerance, "seconds": 60.0} | options
    bound, powers, rates = (x[0] for x in allocate(cell, gains[None], program, **options))
    if np.isnan(powers).any():
        return -np.inf, bound
    carriers, carried = gains.shape[1], np.zeros(len(gains))
    for g, p in zip(gains.T * carriers, powers.T, strict=True):
        order = np.argsort(-g, stable=True)
        below = np.append(0, np.cumsum(p[order])[:-1])
        carried[order] += np.log1p(g[order] * p[order] / (1 + g[order] * below)) / np.log(2)
    assert (cell.wanted @ rates <= carried / carriers * (1 + 1e-12)).all()
    assert (program.sums @ rates >= program.least * (1 - 1e-12) - 1e-13 * rates.max()).all()
    assert powers.min() >= 0
    assert powers.sum() <= cell.budget * (1 + 1e-13)
    assert powers.sum(axis=0).max() <= cell.cap * (1 + 1e-13)
    assert (powers > 0).sum(axis=0).max() <= cell.users_per_carrier
    assert (powers > 0).sum(axis=1).max() <= cell.carriers_per_user
    value = np.prod((fair[0] @ rates) ** fair[1]) if fair else program.merit(rates, powers.sum())
    assert value <= bound
    return value, bound


def brute_force(cell, gains, program, fair):
    """The best merit over every assignment that has no room for one more user."""
    (users, carriers), most = gains.shape, cell.users_per_carrier
    own, rates = (
        cp.Variable(gains.shape, nonneg=True),
        cp.Variable(len(program.prices), nonneg=True),
    )
    scale, watts = cp.Variable(nonneg=True), cp.Variable(carriers)
    served, price = cp.Parameter(gains.shape), cp.Parameter(nonneg=True)
    rows = [own <= 20 * served, watts <= cell.cap, cp.sum(watts) <= cell.budget]
    rows += [np.log(2) * carriers * cell.wanted @ rates == cp.sum(own, axis=1)]
    if len(program.sums):
        rows += [program.sums @ rates >= program.least + scale * program.slopes]
    for n, g in enumerate(gains.T * carriers):
        order = np.argsort(-g)[: np.count_nonzero(g)]
        tails = np.triu(np.ones((len(order),) * 2)) @ own[order, n]
        rows += [watts[n] >= np.diff(1 / g[order], prepend=0) @ (cp.exp(tails) - 1)]
    merit = {Goal.SCALE: scale, Goal.POWER: -cp.sum(watts)}.get(
        program.goal, program.prices @ rates
    )
    merit = fair[1] @ cp.log(fair[0] @ rates + 1e-9) if fair else merit
    problem, best = cp.Problem(cp.Maximize(merit - price * cp.sum(watts)), rows), -np.inf
    sets = [s for s in itertools.product((0, 1), repeat=users) if sum(s) <= most]
    for chosen in map(np.transpose, itertools.product(sets, repeat=carriers)):
        spare = cell.carriers_per_user - chosen.sum(axis=1, keepdims=True)
        if spare.min() < 0 or ((spare > 0) & (chosen.sum(axis=0) < most) & (chosen == 0)).any():
            continue
        served.value = chosen * (gains > 0)
        while not fair or served.value.any(axis=1).all():  # Dinkelbach's steps, for a ratio
            price.value = max(best, 0) * (program.goal == Goal.RATIO)
            problem.solve(solver="CLARABEL", warm_start=False)
            if rates.value is None:
                break
            value = np.exp(merit.value) if fair else program.merit(rates.value, watts.value.sum())
            best, gain = max(best, value), value - best
            if program.goal != Goal.RATIO or gain < 1e-8:
                break
    return best


@pytest.mark.parametrize(
    ("goal", "answers"),
    [
        ("sum", (5.420856, 5.620210, 5.621953)),
        ("max-min", (0, 0.976893, 0.978211)),
        ("fair", (0, 1.054000, 1.054000)),
        ("power", (-np.inf, -11.874624, -11.870964)),
    ],
)
def test_known_answers_are_proved_whatever_the_tolerance(goal, answers):
    prices = np.array([1, 1.3, 1.1, 2.2]) if goal == "sum" else np.ones(4)
    for most, answer in zip((1, 2, 4), answers, strict=True):
        cell = Cell(20.0, 20.0, most, 3, np.eye(4))
        found = solved(cell, 1 / ALPHAS, *posed(goal, cell.wanted, prices, 0.75), tolerance=1e-3)
        assert found == pytest.approx((answer, answer), abs=2e-6)


def test_user_grouping():
    cell = Cell(20.0, 20.0, 2, 1, np.eye(4))
    found = solved(cell, 1 / ALPHAS[:, :2], *posed("max-min", cell.wanted, np.ones(4), 0))
    assert found == pytest.approx((0.762187, 0.762187), abs=1e-6)


SHAPES = {  # users, carriers, users on a carrier, carriers of a user, and the cap
    "ofdma": (2, 4, 1, 4, 10.0),
    "pairs": (3, 3, 2, 3, 4.0),
    "grouping": (4, 2, 3, 1, 10.0),
    "no limit on a carrier": (3, 3, 3, 2, 3.0),
    "flat": (3, 3, 2, 3, 10.0),
    "equal users": (4, 2, 2, 2, 10.0),
    "equal users, unequal prices": (3, 3, 2, 1, 10.0),
    "blocked": (3, 3, 2, 2, 10.0),
    "tied": (3, 2, 2, 2, 6.0),
}


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_every_assignment(shape, goal):
    users, carriers, most, each, cap = SHAPES[shape]
    rng = np.random.default_rng([GOALS.index(goal), len(shape)])
    gains = rng.exponential(size=(users, carriers)) * np.geomspace(3, 0.3, users)[:, None]
    wanted = np.eye(users)[:, [*range(users), *([0, 2] if shape == "tied" else [])]]
    prices = rng.uniform(0.5, 1, wanted.shape[1]) * (np.arange(1, users + 1) @ wanted)
    gains = gains[:, [0] * carriers] if shape == "flat" else gains
    gains = gains[[0] * users] if shape.startswith("equal") else gains
    prices = np.ones(users) if shape == "equal users" else prices
    if shape == "blocked":
        gains[0, 1], gains[2, 0], prices[1] = 0, 0, 0
    program, fair = posed(goal, wanted, prices, 0.2)
    if shape == "tied":
        program = program.tied(np.eye(5), np.array([[1.0, 0, 0, 3, 0]]))
    cell = Cell(10.0, cap, most, each, wanted)
    best = brute_force(cell, gains, program, fair)
    assert solved(cell, gains, program, fair) == pytest.approx((best, best), rel=3e-6)


@pytest.mark.parametrize("decibels", [-60, -20, 40, 100])
@pytest.mark.parametrize("most", [1, 2])
def test_equal_users_on_equal_carriers_share_the_capacity(decibels, most):
    cell, gains = Cell(1.0, 1.0, most, 6, np.eye(3)), np.full((3, 6), 10 ** (decibels / 10))
    third = np.log1p(gains[0, 0]) / np.log(2) / 3
    least = np.expm1(1.5 * third * np.log(2)) / gains[0, 0]
    for goal, answer in {
        "sum": 3 * third,
        "max-min": third,
        "fair": third,
        "power": -least,
    }.items():
        value, bound = solved(cell, gains, *posed(goal, cell.wanted, np.ones(3), third / 2))
        assert answer - 1e-8 * abs(answer) <= value <= answer + 1e-12 * abs(answer)
        assert answer <= bound <= answer + 1e-7 * abs(answer)


@pytest.mark.parametrize("goal", GOALS)
def test_users_from_minus_60_to_100_decibels_are_proved(goal):
    fading = np.random.default_rng(1).exponential(size=(4, 4))
    cell, gains = Cell(1.0, 0.5, 2, 4, np.eye(4)), fading * np.geomspace(1e-6, 1e10, 4)[:, None]
    value, bound = solved(cell, gains, *posed(goal, cell.wanted, np.arange(1.0, 5), 1e-7))
    assert bound - value <= 1e-7 * abs(value) < np.inf


BUDGET, NOISE = 10.0, 10 ** ((-174 - 30) / 10) * 5e6  # watts, the noise in 5 MHz


def draw_cells(problems, users, carriers):
    """Gains over the noise, as problems by users by carriers, and weights, in a 1 km cell."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.1, 1.0, users)
    km = np.sqrt(rng.uniform(0.035**2, 1.0, (problems, users, 1)))
    loss = 128.1 + 37.6 * np.log10(km) + rng.normal(0.0, 8.0, km.shape)
    return 10 ** (-loss / 10) * rng.exponential(size=(problems, users, carriers)) / NOISE, weights


def test_many_sum_rates_are_proved_on_any_number_of_threads():
    gains, weights = draw_cells(300, 12, 6)
    cell = Cell(BUDGET, BUDGET, 1, 6, np.eye(12))
    program, options = posed("sum", cell.wanted, weights, 0)[0], {"tolerance": 1e-7, "seconds": 60}
    one, two = (allocate(cell, gains, program, threads=t, **options) for t in (1, 2))
    assert one.rates @ weights == pytest.approx(one.bound, rel=1e-7)
    assert np.array_equal(one.powers, two.powers)


@pytest.mark.parametrize("goal", ["max-min", "fair", "power"])
def test_a_local_search_and_no_time_keep_valid_bounds(goal):
    (gains,), weights = draw_cells(1, 8, 12)
    cell = Cell(BUDGET, BUDGET, 2, 12, np.eye(8))
    problem = cell, gains, *posed(goal, cell.wanted, weights, 0.2)
    value, bound = solved(*problem, tolerance=1e-3)
    near, far = solved(*problem, local=True)
    assert bound - value <= 1e-3 * abs(value)
    assert value - 0.05 * abs(value) <= near <= bound
    assert value <= min(far, solved(*problem, seconds=0.0)[1])


def test_any_point_will_do():
    cell = Cell(20.0, 20.0, 2, 3, np.eye(4))
    program = RateProgram.above(Goal.ANY, np.eye(4), np.full(4, 0.97))
    assert solved(cell, 1 / ALPHAS, program)[0] >= -20
    # This lies between the max-min rates with two users on a carrier and with no limit.
    assert solved(cell, 1 / ALPHAS, replace(program, least=np.full(4, 0.9775)))[1] == -np.inf


@pytest.mark.parametrize("goal", ["max-min", "fair", "power"])
def test_a_cell_with_no_spare_place_gets_a_point(goal):
    (gains,), weights = draw_cells(1, 24, 12)
    cell = Cell(BUDGET, BUDGET, 2, 1, np.eye(24))
    value, bound = solved(cell, gains, *posed(goal, cell.wanted, weights, 0.05), local=True)
    assert bound - value <= 0.1 * abs(value) < np.inf
