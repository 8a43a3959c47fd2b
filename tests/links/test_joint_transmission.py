"""Several transmitters send one file. Their levels add, or coherently their amplitudes."""

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close

import noma_cvx as nc

GAINS = np.array([[1, 0.02], [0.03, 0.8], [0.1, 0.15]])
EDGE_FIRST = nc.Order(a="E -> A", b="E -> B", e="E")


def lone(**keys):
    senders = {name: {"power": 1, "sends": "A"} for name in "ST"}
    user = {"wants": "A", "noise": 1, "h": {"S": 1, "T": "2j"}}
    return nc.System(files={"A": 1}, transmitters=senders, users={"i": user}, **keys)


def cells(h=GAINS**0.5, joint=("T1", "T2"), **keys):
    senders = {
        name: {"power": 12, "sends": [own, *["E"] * (name in joint)]}
        for name, own in (("T1", "A"), ("T2", "B"))
    }
    users = {
        name: {"wants": name.upper(), "noise": 1, "h": dict(zip(senders, own, strict=True))}
        for name, own in zip("abe", h, strict=True)
    }
    return nc.System(files=dict.fromkeys("ABE", 1), transmitters=senders, users=users, **keys)


@pytest.mark.parametrize(("coherent", "snr"), [(False, 5), (True, 9)])
def test_one_user(coherent, snr):
    system = lone(coherent=coherent)
    for objective in "max-min", "sum-rate", "proportional-fair":
        best = nc.solve(system, objective=objective)
        assert (best.status, best.value) == ("optimal", close(capacity(snr), 1e-6))
        assert dict(best.shares) == close({"A_S": 1, "A_T": 1}, 1e-5)
    assert nc.compare(system, objective="max-min").schemes["oma"] == close(capacity(snr))


@pytest.mark.parametrize("engine", ["cvxpy", "compiled"])
def test_the_least_power_for_an_edge_user(engine):
    best = nc.min_power(cells(min_rates={"A": 2, "B": 2, "E": 1}), EDGE_FIRST, engine=engine)
    assert (best.status, best.value) == ("optimal", pytest.approx(22.839668, abs=1e-6))
    assert best.powers["B"] + best.shares["E_T2"] == close(12)


@pytest.mark.parametrize("seed", range(4))
def test_coherent_transmission_never_loses(seed):
    h = np.random.default_rng(seed).standard_normal((3, 2, 2)) @ [1, 1j] * GAINS**0.5
    together = nc.max_min_rate(cells(h, coherent=True), EDGE_FIRST)
    added = nc.max_min_rate(cells(h), EDGE_FIRST)
    assert together.status == "optimal"
    assert together.value >= added.value * (1 - 1e-6)
    for alone in "T1", "T2":
        assert added.bounds[1] >= nc.max_min_rate(cells(h, [alone]), EDGE_FIRST).value
    assert together.powers["A"] + together.shares["E_T1"] <= 12 * (1 + 1e-12)


def test_the_coherent_least_power_is_that_of_a_program_written_by_hand():
    h = np.random.default_rng(7).standard_normal((3, 2, 2)) @ [1, 1j] * GAINS**0.5 * 2
    q, p = cp.Variable((2, 2), hermitian=True), cp.Variable(2, nonneg=True)
    edge, gains = [cp.real(own.conj() @ q @ own) for own in h], abs(h) ** 2
    rows = [q >> 0, p + cp.real(cp.diag(q)) <= 12]
    rows += [edge[k] >= (2**0.5 - 1) * (1 + gains[k] @ p) for k in range(3)]
    rows += [gains[k, k] * p[k] >= 1 + gains[k, 1 - k] * p[1 - k] for k in range(2)]
    least = cp.Problem(cp.Minimize(cp.sum(p) + cp.real(cp.trace(q))), rows).solve("CLARABEL")
    best = nc.min_power(cells(h, coherent=True, min_rates={"A": 1, "B": 1, "E": 0.5}), EDGE_FIRST)
    assert (best.status, best.value) == ("optimal", close(least, 1e-6))


@pytest.mark.parametrize("orders", ["all", "sdma", "sc-sic", EDGE_FIRST])
def test_both_engines_and_a_block_agree(orders):
    system = cells(sic_residual=0.01)
    block = nc.Block(system, orders)
    own = nc.Problem(cp.Maximize(cp.minimum(*block.rate.values())), [block]).solve()
    for engine in "cvxpy", "compiled":
        assert nc.max_min_rate(system, orders, engine=engine).value == close(own, 2e-5)


def test_a_codewords_name_stands_for_the_sum_of_its_shares():
    limited = nc.Order(i="A", constraints=["A <= 1.5"])
    assert nc.max_min_rate(lone(), limited).value == close(capacity(4.5), 1e-6)
    assert nc.max_min_rate(lone(), constraints=lambda p: [p["A"] <= 1.5]).value == close(
        capacity(4.5), 1e-6
    )


def test_the_outage_has_the_diversity_of_both():
    system = lone(min_rates={"A": 1}, channel={"fading": "rayleigh"})
    found = nc.outage(system, powers={"A_S": 1, "A_T": 1})
    exact = 1 - (4 * np.exp(-1 / 4) - np.exp(-1)) / 3
    assert found.system == found.oma_system == pytest.approx(exact, abs=0.004)


def test_a_named_coherent_beam_keeps_to_each_budget():
    system = lone(coherent=True)
    graded = nc.evaluate(system, powers={"A": "100%"}, beams="mrt", objective="max-min")
    assert graded.value == close(capacity(9))
    with pytest.raises(nc.InputError, match="T spends 2 W"):
        nc.evaluate(system, beams={"A": [0, 2**0.5]})


def test_what_they_need_is_told_by_transmitter():
    best = nc.min_power(lone(coherent=True, min_rates={"A": 4}))
    assert (best.status, best.required_power) == ("infeasible", close(3, 1e-5))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nc.solve(lone(), nc.Order(i="A_S")), "one transmitter's share"),
        (lambda: nc.evaluate(lone(), powers={"A": 1}), "none is given for A_S, A_T"),
        (lambda: lone(carriers=2), "carriers: this does not work together"),
        (lambda: lone(coherent=True, fixed_beams="mrt"), "fixed_beams: .* coherent"),
        (
            lambda: nc.solve(lone(coherent=True).replace({"users.i.gain": {"S": 1, "T": 4}})),
            "users.i: .* Give h",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(nc.InputError, match=words):
        call()
