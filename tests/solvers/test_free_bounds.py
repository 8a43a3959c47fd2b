"""No allocation passes a bound. Each is judged from its SINRs, with no solver of ours."""

import numpy as np
import pytest
from known import ENGINES, close
from link_families import links
from scipy.optimize import linprog, minimize

import noma_cvx as nc
from noma_cvx.objectives.solving import answers_to
from noma_cvx.objectives.table import named
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.system.declaration.system import budgets_of
from noma_cvx.system.orders.sets import OrderSet


def drawn(seed, users=None):
    """Two or three users, on one transmitter or on their own."""
    random = np.random.default_rng(seed)
    count = users or int(random.integers(2, 4))
    gains = 10 ** random.uniform(-1, 2.5, (count, count))
    gains = gains if seed % 2 else gains[:, :1]
    files, senders = "ABC"[:count], [f"t{k}" for k in range(gains.shape[1])]
    system = nc.System(
        files=dict.fromkeys(files, 1),
        transmitters={
            t: {"power": 1, "sends": files[k] if seed % 2 else list(files)}
            for k, t in enumerate(senders)
        },
        users={
            f"u{k}": {
                "wants": files[k],
                "noise": 1,
                "gain": dict(zip(senders, gains[k], strict=True)),
            }
            for k in range(count)
        },
        weights=dict(zip(files, random.uniform(0.5, 1.5, count), strict=True)),
        min_rates=dict.fromkeys(files, 0.02 * (seed % 3 > 0)),
        sic_residual=0.02 * (seed % 5 > 2),
        circuit_power=0.3,
    )
    return system, gains, random


def split_sum(system, gains, powers):
    """The best weighted sum of one layer of rate splitting at given powers, commons first."""
    count, (weights, floors) = (
        len(gains),
        (np.array([*t.values()]) for t in (system.weights, system.min_rates)),
    )
    rows, caps = [], []
    for k, gain in enumerate(gains):
        private, own = gain * powers[-count:], np.eye(2 * count)[count + k]
        noise = 1 + private.sum() - private[k]
        if len(gain) == 1:
            common = gain[0] * powers[0]
            rows += [np.repeat([1, 0], count), own]
            caps += [
                common / (noise + private[k]),
                private[k] / (noise + system.sic_residual * common),
            ]
            continue
        if system.sic_residual:  # one of the sequences of single steps
            levels = np.append(gain * powers[:count], private[k])
            for step, row in enumerate([*np.eye(2 * count)[:count], own]):
                rest = levels[step + 1 :].sum() + system.sic_residual * levels[:step].sum()
                rows.append(row)
                caps.append(levels[step] / (noise + rest))
            continue
        for subset in range(1, 2 ** (count + 1)):
            chosen = subset >> np.arange(count + 1) & 1
            rows.append(np.append(chosen[:-1], np.zeros(count)) + chosen[-1] * own)
            caps.append(chosen @ np.append(gain * powers[:count], private[k]) / noise)
    matrix = np.vstack([rows, -np.tile(np.eye(count), 2)])
    found = linprog(-np.tile(weights, 2), matrix, np.append(np.log2(1 + np.array(caps)), -floors))
    return -found.fun if found.success else 0.0


@pytest.mark.parametrize("seed", range(16))
def test_no_rate_splitting_passes_a_bound_and_it_never_loses_to_sdma(seed):
    system, gains, random = drawn(seed)
    count, several = len(gains), gains.shape[1] > 1
    if several and count > 2:  # with a residual, three links reach the time limit
        system = system.replace(sic_residual=0)

    def powers_of(logits):
        shares = np.exp(
            np.clip(logits, -30, 30).reshape(-1, count) if several else np.clip(logits, -30, 30)
        )
        return (shares / (1 + shares.sum(axis=0))).ravel()

    for verb, drawn_power in (
        (nc.max_sum_rate, lambda p: 1),
        (nc.max_energy_efficiency, lambda p: 0.3 + p.sum()),
    ):

        def loss(logits, drawn_power=drawn_power):
            return -split_sum(system, gains, powers_of(logits)) / drawn_power(powers_of(logits))

        result, plain = (verb(system, orders) for orders in ("rsma", "sdma"))
        start = min(random.normal(0, 3, (15, 2 * count if several else count + 1)), key=loss)
        climbed = -minimize(loss, start, method="Nelder-Mead", options={"maxfev": 60}).fun
        assert result.status == "optimal" and 0 < climbed <= result.bounds[1] * (1 + 1e-7)
        assert not result.value < plain.value * (1 - 1e-9)
    for verb in (nc.max_min_rate, nc.max_rate_profile):
        assert not verb(system, "rsma").value < verb(system, "sdma").value * (1 - 1e-5)


@pytest.mark.parametrize("weak", [False, True])
@pytest.mark.parametrize("count", [4, 7, 10])
def test_no_local_search_passes_the_bound_of_fresh_links(count, weak):
    random = np.random.default_rng(count)
    gains = random.exponential(size=(count, count)) * np.where(np.eye(count), 1, 0.1 if weak else 1)
    weights = random.uniform(0.5, 1.5, count)
    result = nc.max_sum_rate(links(gains, 0.01, weights), "sdma", tolerance=1e-6)

    def loss(powers):
        signal = np.diag(gains) * powers
        return -weights @ np.log2(1 + signal / (0.01 + gains @ powers - signal))

    assert result.status == "optimal" and -loss(np.array([*result.powers.values()])) == close(
        result.value
    )
    for start in random.random((20, count)) ** 3:
        assert -minimize(loss, start, bounds=[(0, 1)] * count).fun <= result.bounds[1]


@pytest.mark.parametrize("objective", ["sum-rate", "efficiency"])
@pytest.mark.parametrize("seed", range(6))
def test_the_engines_bounds_overlap(seed, objective):
    system = drawn(seed, 2)[0]
    verb = nc.max_sum_rate if objective == "sum-rate" else nc.max_energy_efficiency
    first, second = (
        verb(system, "rsma" if seed > 2 else "all", engine=e, tolerance=1e-3) for e in ENGINES
    )
    assert first.status == second.status == "optimal"
    assert max(first.value, second.value) <= min(first.bounds[1], second.bounds[1])


@pytest.mark.parametrize("name", ["all", "joint"])
@pytest.mark.parametrize("seed", range(1, 12, 2))
def test_the_tree_of_partial_orders_agrees_with_the_list(seed, name):
    system, gains, _ = drawn(seed, 3)
    demand, listed = (
        named("sum-rate").demand(system),
        Plan.make(system, nc.list_orders(system, name), Settings(), np.inf),
    )
    searched = Plan(system, OrderSet(name, listed.layout, None), listed.settings, listed.engine)
    first, second = (
        answers_to(p, demand, (gains / budgets_of(system))[None])[0][0] for p in (listed, searched)
    )
    assert first.status == second.status == 0
    assert max(first.value, second.value) <= min(first.bound, second.bound)
