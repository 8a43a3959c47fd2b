"""Problems around blocks: known optima, agreement with the built-in objectives, and refusals."""

import math
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import pytest
from built_in import as_a_problem, built_in, case
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from known import ROOT, capacity, close
from known_problems import KNOWN, downlink, fairness, links, rates, uplink
from toys.law import Gap
from toys.link import Polarised

import noma_cvx as nc
from noma_cvx.modelling import attempts
from noma_cvx.solvers.blocks.choices import Choices
from noma_cvx.support import limits

ONE, TWO = downlink(15, [1]), downlink(18, [1, 2])  # 4 bit/s/Hz, and 2 for each
stopping = pytest.mark.filterwarnings("ignore:The search stopped")


def optimum(objective, *constraints, **options):
    problem = nc.Problem(objective, constraints)
    problem.solve(**options)
    assert problem.status == "optimal"
    assert problem.bounds[0] <= problem.value <= problem.bounds[1]
    return problem.value


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    build, expected = KNOWN[name]
    problem = build()
    assert problem.solve() == pytest.approx(expected, abs=1e-5)
    assert problem.status == "optimal"
    assert problem.bounds[0] - 5e-6 <= expected <= problem.bounds[1] + 5e-6  # as it is rounded


@pytest.mark.parametrize("name", ["fairness", "relay", "two bands", "wireless power, sum rate"])
def test_a_problem_that_one_relaxation_settles(name):
    (problem := KNOWN[name][0]()).solve()
    assert problem.nodes == 1


@stopping
@pytest.mark.parametrize("seed", range(200))
def test_each_built_in_objective_as_a_problem(seed):
    expected, (problem, converted) = built_in(*case(seed)), as_a_problem(*case(seed))
    problem.solve(time_limit=2)
    if expected.status == "infeasible":
        assert problem.status == "infeasible"
        return
    low, high = sorted(map(converted, problem.bounds))
    assert low <= expected.bounds[1] * (1 + 1e-9) + 1e-12 and expected.bounds[0] <= high * (
        1 + 1e-9
    )
    if problem.status == "optimal":
        allowed = 1.1e-5 * expected.value + expected.bounds[1] - expected.bounds[0] + 1e-12
        assert abs(converted(problem.value) - expected.value) <= allowed


@pytest.mark.parametrize("decibels", [-90, -40, -30, -20, 40, 120])
def test_any_snr(decibels):
    power = 10 ** (decibels / 10)
    block = nc.Block(downlink(power, [1, 2]))
    sinr = 2 * power / (3 + math.sqrt(9 + 4 * power))  # x + (x + 2) x = power
    assert optimum(cp.Maximize(cp.min(rates(block))), block) == close(capacity(sinr), 1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6, 1e12])
@pytest.mark.parametrize("approx", [True, False])
def test_a_cube_in_any_unit(unit, approx):
    """x³ + 2^(4 − x) − 1 has its least value where 3x² = ln 2 · 2^(4 − x)."""
    from scipy.optimize import brentq

    x = brentq(lambda x: 3 * x**2 - math.log(2) * 2 ** (4 - x), 0, 4)
    block, local = nc.Block(ONE), cp.Variable(nonneg=True)
    energy = cp.power(local, 3, approx=approx) / unit**3 + block.total_power
    found = optimum(cp.Minimize(energy), block, local / unit + block.rate["A"] >= 4)
    assert found == close(x**3 + 2 ** (4 - x) - 1, 1e-5)


@stopping
@pytest.mark.parametrize("unit", [1e-12, 1e-9, 1e9, 1e12])
def test_a_unit_that_nothing_reveals_gives_no_false_bound(unit):
    x = cp.Variable(nonneg=True)
    problem = nc.Problem(cp.Minimize(unit * cp.inv_pos(x) + cp.square(x) / unit**2 / 2))
    problem.solve(time_limit=2)
    assert problem.bounds[0] <= 1.5 * (1 + 1e-9) and problem.bounds[1] >= 1.5 * (1 - 1e-9)


@stopping
def test_a_user_who_is_switched_off_gets_no_nanowatt():
    block, on = nc.Block(downlink(40, [1e-9, 2e-9, 4e-9])), cp.Variable(3, boolean=True)
    off = [block.power[name] <= 40 * on[k] for k, name in enumerate("ABC")]
    served = cp.sum(cp.minimum(rates(block), 1))
    problem = nc.Problem(cp.Maximize(served), [block, cp.sum(on) <= 2, *off])
    assert problem.solve(time_limit=1) == close(2, 1e-5)


@pytest.mark.parametrize(("bits", "most"), [(1, 1e9), (1e-9, 1), (1e9, None)])
def test_a_time_far_from_its_limit(bits, most):
    block = nc.Block(TWO, time=T)
    limits = [most >= T] if most else []
    assert optimum(cp.Minimize(T), block, rates(block) >= bits, *limits) == close(bits / 2, 1e-5)
    assert dict(block.result.rates) == close({"A": 2, "B": 2}, 1e-4)


def test_a_point_beyond_the_usual_sizes_is_not_called_infeasible():
    x = cp.Variable()
    assert optimum(cp.Minimize(x), cp.log(x) >= 20) == close(math.exp(20), 1e-5)


def test_a_ray_of_the_secants_is_no_ray_of_the_problem():
    gains = {"A": {"a": 10, "b": 5}, "B": {"a": 5, "b": 10}}
    senders = {name: {"power": 1, "sends": name.upper()} for name in "ab"}
    users = {name: {"gain": gain, "noise": 1} for name, gain in gains.items()}
    block = nc.Block(nc.System(transmitters=senders, users=users), "sdma", time=T)
    found = optimum(cp.Maximize(cp.min(rates(block)) - 1.5 * T), block, T >= 1)
    assert found == close(capacity(10 / 6) - 1.5, 1e-4)


@stopping
def test_an_inverse_of_a_singular_covariance():
    """It is least with all the power along a, where it is ‖a‖² over that power."""
    users = {"A": {"h": [1, 1, 1], "noise": 1}}
    block = nc.Block(nc.System(power=2, antennas=3, users=users, min_rates={"A": 1}))
    problem = nc.Problem(
        cp.Minimize(cp.matrix_frac(np.ones(3), cp.real(block.covariance["A"]))), [block]
    )
    assert problem.solve() == close(1.5, 1e-4)


def test_a_plain_downlink_of_many_users():
    block = nc.Block(nc.System(power=15, users={f"u{k}": {"alpha": 1} for k in range(40)}))
    assert optimum(cp.Maximize(cp.min(rates(block))), block) == close(0.1, 1e-5)


def test_with_nothing_to_carry_the_least_power_is_zero():
    block = nc.Block(TWO)
    assert optimum(cp.Minimize(block.total_power), block) == 0


def test_no_band_carries_nothing():
    block = nc.Block(ONE, band=0)
    assert optimum(cp.Maximize(block.rate["A"] + 1), block) == close(1)


def test_what_a_solve_sets(tmp_path):
    block = nc.Block(TWO, time=0.5)
    assert optimum(cp.Maximize(cp.min(rates(block))), block) == close(1)
    assert block.order == nc.Order(A="B -> A", B="B")
    assert [block.power[c].value for c in "AB"] == close([1.5, 7.5])  # read only after the solve
    assert block.received["B"].value == close(9) == block.total_power.value
    assert dict(block.result.powers) == close({"A": 3, "B": 15})
    nc.save(block.result, tmp_path / "block.json")
    assert nc.load_result(tmp_path / "block.json") == block.result


def test_a_fixed_band_and_minimum_rates_while_it_is_on():
    block = nc.Block(downlink(15, [1], min_rates={"A": 1}), time=3, band=0.5)
    assert optimum(cp.Minimize(block.total_power), block) == close(3 * 0.5 * (2**2 - 1))


def test_a_block_may_be_off():
    t = cp.Variable(nonneg=True)
    good, poor = nc.Block(ONE, time=1 - t), nc.Block(downlink(1, [1], min_rates={"A": 0.5}), time=t)
    assert optimum(cp.Maximize(good.rate["A"] + poor.rate["A"]), good, poor) == close(4)
    assert "off" in poor.result.message


def test_integers_and_finite_sets():
    block, k = nc.Block(ONE), cp.Variable(integer=True)
    assert optimum(cp.Maximize(5 * k - block.total_power), block, block.rate["A"] >= k) == close(8)
    assert k.value == 3


def test_new_parameters_compile_nothing():
    cap, share = cp.Parameter(nonneg=True, value=3), cp.Parameter(nonneg=True, value=1)
    block = nc.Block(ONE, time=share)
    problem = nc.Problem(cp.Maximize(block.rate["A"]), [block, block.total_power <= cap])
    assert problem.solve() == close(2)
    cap.value, share.value = 3.5, 0.5
    with patch.object(Dcp2Cone, "apply", side_effect=AssertionError):
        assert problem.solve() == close(1.5)


def test_a_beam_towards_a_target():
    """The user needs half of the power along h, and the target is 60° away from that."""
    users = {"A": {"h": [1, 0], "noise": 1}}
    block = nc.Block(nc.System(power=6, antennas=2, users=users, min_rates={"A": 2}))
    a = np.array([0.5, 0.75**0.5 * 1j])
    towards = cp.real(a.conj() @ block.covariance["A"] @ a)
    assert optimum(cp.Maximize(towards), block) == close(6 * math.cos(math.radians(15)) ** 2)
    assert block.result.beams["A"].shape == (2, 1)


def test_a_link_and_a_law_of_ones_own():
    block = nc.Block(downlink(100, [1, 10], link=Polarised(0.2)), "sdma")
    assert optimum(cp.Maximize(cp.min(rates(block))), block) == close(capacity(100 / 31), 1e-5)
    block = nc.Block(downlink(15, [1], coding=Gap(3), min_rates={"A": 2}))
    assert optimum(cp.Minimize(block.total_power), block) == close(3 * 10**0.3)


def test_terms_that_cancel_limit_nothing():
    block = nc.Block(ONE)
    p = block.total_power
    assert optimum(cp.Maximize(block.rate["A"]), block, 0.1 * p + 0.2 * p == 0.3 * p) == close(4)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.filterwarnings("ignore:scs failed")
def test_a_named_solver(solver):
    block = nc.Block(TWO)
    assert optimum(cp.Maximize(cp.min(rates(block))), block, solver=solver) == close(2, 1e-5)


def test_an_infeasible_problem_clears_its_variables():
    block, least = nc.Block(ONE), cp.Parameter(value=3)
    problem = nc.Problem(cp.Minimize(block.total_power), [block, block.rate["A"] >= least])
    assert problem.solve() == close(7)
    least.value = 4.001
    assert math.isnan(problem.solve())
    assert (problem.status, block.total_power.value, block.order) == ("infeasible", None, None)


@pytest.mark.parametrize("claim", ["PrimalInfeasible", "Solved", "NumericalError"])
def test_a_solver_is_not_taken_at_its_word(claim, monkeypatch):
    def lying(solver, step, program, end):
        return claim, 0 * program.prices, 0 * program.rhs, 0 * program.rhs

    monkeypatch.setattr(attempts, "_call", lying)
    (problem := fairness(TWO)).solve()
    assert (problem.status, problem.bounds) == ("failed", (-math.inf, math.inf))


def test_no_point_is_given_that_fails_the_recheck(monkeypatch):
    monkeypatch.setattr(Choices, "achieves", lambda *_: False)
    (problem := fairness(TWO)).solve()
    assert problem.status == "failed"


def test_a_search_that_stops_says_so():
    problem = fairness(downlink(1000, np.geomspace(1, 9, 7), sic_residual=0.1))
    with pytest.warns(nc.NomaWarning, match="stopped"):
        problem.solve(time_limit=1)
    assert problem.status == "feasible" and problem.value < problem.bounds[1] < math.inf


X, T = cp.Variable(), cp.Variable(nonneg=True)


def most(block, *more):
    return nc.Problem(cp.Maximize(block.rate["A"]), [block, *more]).solve()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: nc.Problem(cp.Maximize(X**2)), "objective.*convex"),
        (lambda: nc.Problem(X), "objective.*Maximize"),
        (lambda: most(nc.Block(ONE), X**2 >= 1), r"constraints\[1\].*convex"),
        (lambda: most(nc.Block(ONE), True), r"constraints\[1\]"),
        (lambda: most(nc.Block(ONE), cp.Parameter() >= X), "no value"),
        (lambda: nc.Block(ONE, noise={"A": cp.sqrt(T)}), "noise.A.*convex"),
        (lambda: nc.Block(ONE, noise={"Z": 1}), "noise.Z"),
        (lambda: nc.Block(ONE, time=T, noise={"A": 1}), "noise.*fixed"),
        (lambda: most(nc.Block(ONE, noise={"A": X**2})), "noise.A.*zero"),
        (lambda: most(nc.Block(ONE, noise={"A": cp.inv_pos(T)})), "noise.A.*zero"),
        (lambda: nc.Block(ONE, time=-1), "time.*negative"),
        (lambda: most(nc.Block(ONE, band=X), X <= 1), "band.*negative"),
        (lambda: nc.Block(ONE, time=T, band=T), "band.*only one"),
        (lambda: nc.Block(ONE, time=cp.sqrt(T)), "time.*affine"),
        (lambda: nc.Block(ONE, time="half"), "time.*number"),
        (lambda: nc.Block(ONE).rate["Z"], "rate.Z"),
        (lambda: nc.Block(ONE).power["Z"], "codeword 'Z'"),
        (lambda: nc.Block(ONE).result, "Solve"),
        (lambda: most(nc.Block(ONE), nc.Block(ONE).rate["A"] >= 1), "block.rate.*not among"),
        (lambda: most(nc.Block(ONE, time=T)), "unbounded"),
        (lambda: nc.Problem(cp.Maximize(cp.log(T))).solve(), "unbounded"),
        (lambda: most(nc.Block(TWO, "paper", noise={"A": 1 + T})), "orders"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(nc.InputError, match=cause):
        attempt()


# As plain constraints.


def plain(objective, block, *more):
    return cp.Problem(objective, [*block.constraints, *more]).solve(solver="CLARABEL")


def test_a_plain_downlink_is_convex():
    block = nc.Block(TWO, time=T)
    assert plain(cp.Maximize(cp.min(rates(block))), block, T <= 0.5) == close(1, 1e-5)
    assert [block.power[c].value for c in "AB"] == close([1.5, 7.5], 1e-4)


def test_plain_constraints_follow_a_parameter():
    band = cp.Parameter(nonneg=True, value=0.2)
    block = nc.Block(TWO, band=band)
    problem = cp.Problem(cp.Maximize(cp.min(rates(block))), block.constraints)
    for band.value in 0.2, 1:
        problem.solve(solver="CLARABEL")
    assert dict(block.result.rates) == close({"A": 2, "B": 2}, 1e-4)


def test_joint_decoding_is_convex():
    block = nc.Block(uplink(A=2, B=1), "joint")
    found = plain(cp.Maximize(cp.sum(rates(block))), block, block.power["A"] <= 1)
    assert found == close(capacity(102), 1e-5)


def test_fixed_rates_are_convex():
    block = nc.Block(downlink(30, [1, 2], min_rates={"A": 2, "B": 2}), nc.Order(A="B -> A", B="B"))
    assert plain(cp.Minimize(block.power["B"]), block) == close(15, 1e-5)


def test_the_multiplexed_scheme_is_convex():
    system = nc.load(ROOT / "problems/multiplexed.toml")
    block, sizes = nc.Block(system), system.parts
    needs = [block.rate[part] >= T * bits / max(sizes.values()) for part, bits in sizes.items()]
    seconds = max(sizes.values()) / system.bandwidth / plain(cp.Maximize(T), block, *needs)
    assert seconds == close(nc.compare(system, schemes="capacity").schemes["capacity"], 1e-5)


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (lambda: nc.Block(links(), "sdma"), "interfere"),
        (lambda: nc.Block(TWO.replace(sic_residual=0.1)), "residual"),
        (lambda: nc.Block(TWO, nc.Order(A="A", B="A -> B")), "SIC by strength"),
        (lambda: nc.Block(TWO, noise={"A": 1 + T}), "noise"),
        (lambda: nc.Block(nc.load(ROOT / "problems/cache_aided.toml")), "capacity"),
    ],
)
def test_other_blocks_say_why_they_are_not(block, cause):
    with pytest.raises(nc.InputError, match=cause):
        block().constraints  # noqa: B018


@pytest.mark.parametrize(
    "constraints",
    [
        lambda b: [b.rate["A"] <= 1],
        lambda b: [*b.constraints[1:], b.rate["A"] <= 1],
        lambda b: [*b.constraints, b.power["B"] >= 1],
    ],
)
def test_cvxpy_never_solves_a_relaxation(constraints):
    block = nc.Block(TWO)
    with pytest.raises(nc.InputError, match=r"nc\.Problem"):
        cp.Problem(cp.Maximize(block.rate["A"]), constraints(block)).solve()


@pytest.mark.parametrize("read", ["rate", "power"])
def test_too_many_beams_are_refused(read):
    size = limits.SPAN + 1
    users = {f"u{k}": {"h": h.tolist(), "noise": 1} for k, h in enumerate(1 + np.eye(size))}
    block = nc.Block(nc.System(power=1, antennas=size, users=users), "sdma")
    with pytest.raises(nc.InputError, match="too much memory"):
        nc.Problem(cp.Maximize(getattr(block, read)["u0"]), [block]).solve()
