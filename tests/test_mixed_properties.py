"""What holds between the answers of one random system that mixes the features."""

import numpy as np
import pytest
from known import close

import noma_cvx as nc

VERBS = {
    "time": nc.min_delivery_time,
    "power": nc.min_power,
    "profile": nc.max_rate_profile,
    "max-min": nc.max_min_rate,
    "sum-rate": nc.max_sum_rate,
    "efficiency": nc.max_energy_efficiency,
}
OBJECTIVES = list(VERBS)
OPTIONS = {"engine": "compiled", "time_limit": 2}
seeds = pytest.mark.parametrize("seed", range(24))


def mixed(seed, *, own_files=False, downlink=False, by_part=True):
    """Two or three users, with any of caches, shared files, residuals, links, splits and floors."""
    random = np.random.default_rng(seed)

    def sometimes(chance=0.4):
        return random.random() < chance

    count = 2 if downlink or sometimes(0.7) else 3
    files = {name: random.uniform(0.5, 2) for name in "ABC"[: count + (count == 2)]}
    senders = [] if downlink or count == 3 or sometimes(0.6) else ["S", "T"]
    users = {}
    for k in range(count):
        wants = ["ABC"[k]]
        if not own_files and sometimes():
            wants = [["A"], [*wants, "C" if k < 2 else "A"]][random.integers(2)]
        cache = {
            f: random.choice([0.3, 0.6, 1 - 0.1 * (f in wants)]) for f in files if sometimes(0.3)
        }
        gain = {t: 10 ** random.uniform(-1, 0.5) for t in senders} or 10 ** random.uniform(-1, 0.5)
        users[f"u{k}"] = {"wants": wants, "cache": cache, "gain": gain, "noise": 1}
    power = 10 ** random.uniform(0.7, 2)
    keys = {"power": power}
    if senders:
        sends = {"S": ["A"], "T": ["B", "C"]}
        keys = {"transmitters": {t: {"power": power, "sends": sends[t]} for t in senders}}
    system = nc.System(
        files=files,
        users=users,
        sic_residual=random.choice([0, 0.01, 0.2]),
        cic_residual=random.choice([0, 0, 0.05, 0.5]),
        mds_overhead=0.1 * sometimes(0.2),
        circuit_power=1,
        channel={"fading": "none"},
        **keys,
    )
    names = list(system.parts) if by_part and sometimes() else ["A", "B"]
    system = system.replace(min_rates={str(random.choice(names)): random.uniform(0.05, 0.8)})
    if by_part and len(system.parts) < 5 and sometimes(0.3):
        pieces = {"X": 0.4, "Y": 0.6} if sometimes() else ["X", "Y"]
        system = system.replace(splits={str(random.choice(list(system.parts))): pieces})
    return system, OBJECTIVES[seed % len(OBJECTIVES)]


def merit(objective, value):
    """The larger the better, and least where there is no value."""
    return -np.inf if np.isnan(value) else -value if objective in ("time", "power") else value


def never_beats(objective, value, result):
    """Whether the value lies within what the result's bounds allow."""
    assert result.status != "failed"
    best = max(merit(objective, bound) for bound in result.bounds)
    return merit(objective, value) <= best + 1e-6 * abs(best) or np.isnan(value)


def never_loses(objective, result, value):
    """Whether the result itself reaches the value, to the loosest tolerance that it may have."""
    other, gap = merit(objective, value), 1e-3 if objective in OBJECTIVES[4:] else 2e-5
    return never_beats(objective, value, result) and (
        merit(objective, result.value) >= other - gap * abs(other)
    )


@seeds
def test_no_row_of_a_comparison_beats_capacity(seed):
    system, objective = mixed(seed, downlink=True)
    rows = nc.compare(system, objective=objective, **OPTIONS).schemes
    if "capacity" not in rows:  # a free split has the larger region, and more closed forms
        system, objective = system.replace(min_rates=None), "max-min"
        rows = nc.compare(system, objective=objective, **OPTIONS).schemes
    most = merit(objective, rows["capacity"])
    assert len(rows) >= 4
    for scheme, value in rows.items():
        assert np.isnan(value) or merit(objective, value) <= most + 1e-6 * abs(most), scheme


@seeds
@pytest.mark.filterwarnings("ignore:.*stopped")
def test_the_default_search_never_loses_to_conventional_noma(seed):
    system, objective = mixed(seed)
    noma = nc.compare(system, objective=objective, schemes="noma", **OPTIONS).schemes["noma"]
    best = VERBS[objective](system, **OPTIONS)
    assert never_beats(objective, noma, best)
    assert best.status == "feasible" or never_loses(objective, best, noma)


@seeds
@pytest.mark.filterwarnings("ignore:.*stopped")
def test_rsma_never_loses_to_sdma(seed):
    system, objective = mixed(seed)
    rsma, sdma = (VERBS[objective](system, orders, **OPTIONS) for orders in ("rsma", "sdma"))
    assert never_loses(objective, rsma, sdma.value)


@seeds
def test_caches_never_lower_the_max_min_rate(seed):
    system, _ = mixed(seed, own_files=True, by_part=False)
    none = nc.max_min_rate(system.replace({"users.*.cache": None}), **OPTIONS)
    assert never_loses("max-min", nc.max_min_rate(system, **OPTIONS), none.value)


@seeds
@pytest.mark.filterwarnings("ignore:.*stopped", "ignore:.*lies between")
def test_every_command_gives_one_sum_rate(seed):
    system, split = mixed(seed)[0].replace(min_rates=None), ("free", "sizes")[seed % 2]
    best = nc.max_sum_rate(system, split=split, **OPTIONS)
    given = {"powers": best.powers, "split": split}
    graded = nc.evaluate(system, best.order, objective="sum-rate", gap=False, **given)
    mean = nc.ergodic_rates(system, best.order, **given, draws=2)
    assert sum(best.rates.values()) == close(best.value)
    assert mean.sum_rate == close(graded.value)
    assert best.value * (1 - 1e-6) <= graded.value <= best.bounds[1] * (1 + 1e-6)
    top = nc.pareto(system, split=split, points=3, **OPTIONS).max_sum_rate
    assert top.sum_rate == close(top.bounds[0])
    assert never_beats("sum-rate", top.sum_rate, best) and top.bounds[1] >= best.value * (1 - 1e-6)


@seeds
@pytest.mark.parametrize("orders", [None, "rsma"])
@pytest.mark.filterwarnings("ignore:.*stopped")
def test_a_larger_residual_never_helps(seed, orders):
    system, objective = mixed(seed)
    key = ("sic_residual", "cic_residual")[seed // 6 % 2]
    smaller = VERBS[objective](system, orders, **OPTIONS)
    larger = system.replace({key: getattr(system, key) + (1e-4, 0.1)[seed // 12 % 2]})
    assert never_beats(objective, VERBS[objective](larger, orders, **OPTIONS).value, smaller)
