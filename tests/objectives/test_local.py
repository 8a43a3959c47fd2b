"""`local=True`, and the local search that also starts every proof of a sum rate with beams."""

import importlib
import json

import numpy as np
import pytest
from known import BEAM_CASES, capacity, close, downlink, example, miso, rayleigh_vectors
from scipy.optimize import brentq

import noma_cvx as nc


@pytest.fixture
def numpy_beams():
    return importlib.import_module("numpy_beams")


def sum_rate_of(beams, h):
    """With the common rate, if there is a common beam."""
    levels = {name: np.abs(h.conj() @ beam[:, 0]) ** 2 for name, beam in beams.items()}
    common, private = levels.pop("common", 0.0), np.array(list(levels.values()))
    total = 1 + private.sum(axis=0)
    return np.log2(total / (total - private.diagonal())).sum() + np.log2(1 + common / total).min()


@pytest.mark.parametrize("orders", ["sdma", "rsma"])
def test_orthogonal_channels_fill_with_water(orders):
    gains, weights = np.array([4, 1, 0.5, 0.01]), np.array([1, 2, 1.5, 1])
    system = miso(10, np.diag(np.sqrt(gains)))
    system = system.replace(weights=dict(zip(system.files, weights.tolist(), strict=True)))
    level = (10 + (1 / gains[:3]).sum()) / weights[:3].sum()
    result = nc.max_sum_rate(system, orders, local=True)
    assert result.value == close(weights[:3] @ np.log2(level * weights * gains)[:3], 1e-8)
    assert list(result.powers.values()).count(0) == 1 + (orders == "rsma")


@pytest.mark.parametrize("case", BEAM_CASES, ids="1234")
def test_it_finds_the_known_optima_of_rate_splitting(case):
    assert nc.max_sum_rate(case.system, "rsma", local=True).value == close(case.sum_rate, 1e-4)
    low, high = nc.max_min_rate(case.system, "rsma", local=True).bounds
    assert case.max_min * 0.99 <= low <= case.max_min + 1e-4 and case.max_min <= high + 1e-4


@pytest.mark.parametrize("shape", [(4, 4), (6, 3), (8, 12), (20, 20)], ids=str)
def test_it_is_never_below_numpy_and_splitting_never_hurts(numpy_beams, shape):
    h = rayleigh_vectors(5, 80 // shape[0] ** 2 + 1, *shape)
    system, values = miso(100, h[0]), []
    for orders, theirs in ("sdma", numpy_beams.wmmse), ("rsma", numpy_beams.fractional_programming):
        found = nc.max_sum_rate(system, orders, channels=h, local=True)
        assert np.all(found.value >= theirs(h, 100)[0] * (1 - 1e-9))
        beams = {name: beam[0] for name, beam in found.beams.items()}
        assert sum_rate_of(beams, h[0]) == close(found.value[0], 1e-9)
        assert sum(found.powers.values()).max() <= 100 * (1 + 1e-12)
        values.append(found.value)
    assert np.all(values[1] >= values[0] * (1 - 1e-12))


@pytest.mark.parametrize("orders", ["sdma", "rsma"])
def test_with_more_users_than_antennas_it_keeps_numpys_basin(numpy_beams, orders):
    h = rayleigh_vectors(7, 24, 16, 8)
    theirs = numpy_beams.wmmse if orders == "sdma" else numpy_beams.fractional_programming
    found = nc.max_sum_rate(miso(100, h[0]), orders, channels=h, local=True)
    assert np.all(found.value >= theirs(h, 100)[0] * (1 - 1e-9))


def test_a_channel_has_one_answer_in_any_batch():
    h = rayleigh_vectors(1, 150, 4, 3)
    many = nc.max_sum_rate(miso(30, h[0]), "rsma", channels=h, local=True, jobs=2)
    for k in (0, 77, 149):
        assert nc.max_sum_rate(miso(30, h[k]), "rsma", local=True).value == close(
            many.value[k], 1e-9
        )


def test_a_minimum_rate_that_the_climb_ignores_is_still_met():
    system = miso(10, np.diag([2.0, 0.1]))
    result = nc.max_sum_rate(system.replace(min_rates={"B": 0.1}), "sdma", local=True)
    assert result.value == close(0.1 + capacity(4 * (10 - 100 * (2**0.1 - 1))), 1e-5)


@pytest.mark.filterwarnings("ignore:The search stopped")
def test_many_users_under_rate_splitting_get_at_least_the_max_min_of_sdma(numpy_beams):
    h = rayleigh_vectors(0, 20, 20)
    result = nc.max_min_rate(miso(100, h), "rsma", local=True, time_limit=1)
    assert result.value >= numpy_beams.duality(h[None], 100)[0][0] * (1 - 1e-9)


def utility(rates):
    return sum(np.log1p(rate) for rate in rates.values())


RESIDUAL = downlink(20, [0.2, 1, 3], sic_residual=0.05, circuit_power=1, weights={"A": 1, "C": 3})
PROBLEMS = {
    "sum": lambda **o: nc.max_sum_rate(RESIDUAL, **o),
    "cvxpy": lambda **o: nc.max_sum_rate(example("cache_aided"), engine="cvxpy", **o),
    "efficiency": lambda **o: nc.max_energy_efficiency(RESIDUAL, **o),
    "split": lambda **o: nc.max_min_rate(example("han_kobayashi"), "rsma", **o),
    "utility": lambda **o: nc.max_sum_rate(example("max_min"), utility=utility, **o),
    "fair": lambda **o: nc.max_proportional_fair(example("interference"), "sdma", **o),
    "beams": lambda **o: nc.max_energy_efficiency(
        BEAM_CASES[1].system.replace(circuit_power=5), "sdma", **o
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_bounds_of_a_local_optimum_hold_the_proven_one(name):
    local, best = PROBLEMS[name](local=True), PROBLEMS[name]()
    assert best.status == "optimal" and not local.warnings
    assert 0.9 * best.value <= local.value <= best.bounds[1] * (1 + 1e-9)
    assert local.bounds[1] >= best.value * (1 - 1e-9)
    if local.status == "optimal":
        assert local.value == close(best.value, 1e-3)
    else:
        assert local.status == "feasible" and "local optimum" in str(local)


def test_fixed_shares_have_no_local_optima():
    result = nc.min_delivery_time(example("cache_aided"), "paper", local=True)
    assert result.status == "optimal" and "local" not in str(result)
    assert result.value == close(78.5646869)


def test_every_study_says_what_is_local(tmp_path):
    system, options = example("antennas"), {"objective": "sum-rate", "local": True}
    compared = nc.compare(system, "rsma", schemes="sdma, oma", **options)
    assert [s for s, label in compared.labels.items() if "local optimum" in label] == [
        "best",
        "sdma",
    ]
    assert not compared.warnings

    region = nc.pareto(system, "rsma", points=3, local=True)
    legend = region.plot().get_legend_handles_labels()[1]
    assert "RSMA, local optimum" in legend and not region.warnings

    curve = nc.sweep(nc.max_sum_rate, system, {"power": [10, 100]}, "sdma", local=True)
    assert "local optimum" in curve.plot().get_ylabel()

    nc.batch(system, rayleigh_vectors(0, 3, 2, 4), tmp_path / "out.csv", "sdma", **options)
    assert (tmp_path / "out.csv").read_text().count("feasible") == 3


def test_a_run_has_the_statistics_of_its_local_optima_and_resumes_only_as_one(tmp_path):
    system = example("antennas_fading")
    options = {"objective": "sum-rate", "draws": 60, "schemes": "oma", "output": tmp_path}
    run = nc.simulate(system, "rsma", local=True, **options)
    values = nc.max_sum_rate(
        system, "rsma", channels=nc.draw_channels(system, 60), local=True
    ).value
    best = run.schemes["best"]
    assert best.mean == close(values.mean(), 1e-9) and not (best.stopped or run.warnings)
    assert run.labels["best"].endswith("local optimum")
    assert json.loads((tmp_path / "run.json").read_text())["run"]["local"] is True
    with pytest.raises(nc.InputError, match="differs in: local"):
        nc.simulate(system, "rsma", **options)


def test_a_run_with_beams_from_before_the_kernels_resumes_on_its_own_engine(tmp_path):
    system = example("antennas_fading")
    options = {"objective": "max-min", "schemes": "oma", "output": tmp_path, "jobs": 1}
    nc.simulate(system, "sdma", draws=20, engine="cvxpy", **options)
    manifest = json.loads((tmp_path / "run.json").read_text())
    del manifest["run"]["local"]
    (tmp_path / "run.json").write_text(json.dumps(manifest | {"format_version": 2}))
    kept = {path: path.read_bytes() for path in tmp_path.rglob("*.npz")}
    assert nc.simulate(system, "sdma", draws=22, **options).draws == 22
    assert kept and all(path.read_bytes() == data for path, data in kept.items())


def test_local_is_true_or_false():
    with pytest.raises(nc.InputError, match="local: 'no' is neither True nor False"):
        nc.max_sum_rate(example("sum_rate"), local="no")


def test_a_local_optimum_is_never_below_the_best_user_alone():
    result = nc.max_sum_rate(example("antennas"), "sc-sic", local=True)
    assert result.value >= np.log2(1 + 100 * 4) * (1 - 1e-6)


@pytest.mark.parametrize(("users", "orders"), [(4, "sdma"), (8, "rsma"), (16, "sdma")])
def test_with_minimum_rates_it_beats_zero_forcing_with_water_filling(users, orders):
    h = np.random.default_rng(0).normal(size=(2, users, users)).T @ [1, 1j] / np.sqrt(2)
    table = {f"u{k}": {"wants": f"F{k}", "h": row, "noise": 1} for k, row in enumerate(h)}
    floors = {f"F{k}": 0.5 for k in range(users)}
    system = nc.System(power=1000, antennas=users, users=table, min_rates=floors)
    alphas = np.linalg.norm(np.linalg.inv(h), axis=0) ** 2

    def watts(level):
        return np.maximum(level - alphas, (2**0.5 - 1) * alphas)

    level = brentq(lambda level: watts(level).sum() - 1000, 0, 1e4)
    result = nc.max_sum_rate(system, orders, local=True)
    assert result.value >= np.log2(1 + watts(level) / alphas).sum()


def test_a_local_search_that_is_cut_short_is_not_called_a_local_optimum(monkeypatch):
    monkeypatch.setattr("noma_cvx.solvers.free_rates.polish._MOST_COORDINATES", 0)
    with pytest.warns(UserWarning, match="stopped before its tolerance"):
        result = nc.max_sum_rate(example("antennas"), "sc-sic", local=True)
    assert "local optimum" not in str(result)


def test_the_gap_of_given_powers_names_a_local_optimum():
    system, powers = example("antennas"), {"A": 0, "B": 100}
    options = {"powers": powers, "beams": "mrt", "objective": "sum-rate"}
    assert "Local optimum" in str(nc.evaluate(system, "sdma", local=True, **options))
    assert "Local optimum" not in str(nc.evaluate(system, "sdma", **options))
