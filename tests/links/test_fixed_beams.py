"""Fixed beams leave only the powers to choose."""

import numpy as np
import pytest
from known import capacity, close

import noma_cvx as nc

H = np.array([[1 + 1j, 0.5], [0.4 + 0.3j, 0.2 - 0.1j]])


def cell(h=H, **keys):
    users = {f"u{k}": {"h": own, "noise": 1} for k, own in enumerate(h)}
    return nc.System(**{"power": 50, "antennas": h.shape[1], "users": users} | keys)


def drawn(seed, users=3, antennas=3):
    return np.random.default_rng(seed).standard_normal((users, antennas, 2)) @ [1, 1j]


@pytest.mark.parametrize("engine", ["cvxpy", "compiled"])
@pytest.mark.parametrize(
    ("beams", "fair", "total"), [("mrt", 0.960542, 6.826548), ("zf", 0.316259, 1.624491)]
)
def test_known_answers(beams, fair, total, engine):
    for verb, value in (nc.max_min_rate, fair), (nc.max_sum_rate, total):
        best = verb(cell(), "sdma", beams=beams, engine=engine)
        assert (best.status, best.engine) == ("optimal", engine)
        assert best.value == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("antennas", [2, 4])
def test_rzf_is_regularised_by_the_users_and_the_budget(antennas):
    h = drawn(1, 3, antennas)
    aims = np.linalg.solve(h.T @ h.conj() + 3 / 50 * np.eye(antennas), h.T)
    best = nc.max_min_rate(cell(h), "sdma", beams="rzf")
    beams = np.hstack([*best.beams.values()])
    assert abs(np.sum(aims.conj() * beams, axis=0)) == close(
        np.linalg.norm(aims, axis=0) * np.linalg.norm(beams, axis=0)
    )
    levels = abs(h.conj() @ beams) ** 2
    sinrs = np.diag(levels) / (1 + levels.sum(axis=1) - np.diag(levels))
    assert [capacity(x) for x in sinrs] == close([best.value] * 3)


@pytest.mark.parametrize("seed", range(4))
def test_optimal_beams_never_lose_to_fixed_ones(seed):
    system = cell(drawn(seed))
    for orders in "sdma", "sc-sic":
        most = nc.max_min_rate(system, orders).bounds[1]
        for beams in "mrt", "zf", "rzf", list(drawn(seed + 9)):
            assert nc.max_min_rate(system, orders, beams=beams).value <= most * (1 + 1e-9)


def test_the_optimal_beams_as_fixed_ones_give_the_optimum():
    best = nc.max_min_rate(cell(), "sdma")
    assert nc.max_min_rate(cell(), "sdma", beams=best.beams).value == close(best.value, 1e-6)


def test_the_search_over_orders_agrees_with_the_list():
    system = cell(drawn(3, 3, 2), fixed_beams="mrt")
    listed = nc.max_min_rate(system, nc.list_orders(system, "all"), engine="cvxpy")
    wider = cell(np.vstack([drawn(3, 3, 2), drawn(4, 2, 2)]), fixed_beams="mrt")
    idle = wider.replace({"users.u3.wants": [], "users.u4.wants": []})
    assert nc.max_min_rate(idle).value == close(listed.value, 1e-6)
    assert nc.max_min_rate(wider).status == "optimal"


def test_the_files_beams_still_go_only_with_its_powers():
    assert nc.max_min_rate(cell(beams="zf"), "sdma").value == close(
        nc.max_min_rate(cell(), "sdma").value
    )


def test_a_certificate_holds_each_codewords_gain():
    proof = nc.certify(cell(), "sdma", objective="max-min", beams="mrt")
    assert nc.verify(proof)
    assert list(proof.bounds) == pytest.approx([0.960542] * 2, abs=1e-6)
    assert proof.problem["gains"]["u0"]["u0"] == close(2.25)


def test_every_study_takes_them(tmp_path):
    system, how = cell(channel={"fading": "none"}), {"objective": "max-min", "beams": "zf"}
    table = nc.compare(system, "sdma", **how).schemes
    assert table["oma"] == close(1 / (1 / capacity(112.5) + 1 / capacity(15)))
    values = [
        table["best"],
        nc.simulate(system, "sdma", draws=2, jobs=1, **how).schemes["best"].mean,
        nc.batch(system, {"h": H[None]}, tmp_path / "a.csv", "sdma", **how).to_pandas()["value"][0],
        nc.sweep(nc.solve, system, {"power": [50]}, orders="sdma", **how)[0].value,
    ]
    assert values == pytest.approx([0.316259] * 4, abs=1e-6)
    region = nc.pareto(system, "sdma", points=3, beams="zf")
    assert sum(region.max_sum_rate.rates.values()) == pytest.approx(1.624491, abs=1e-5)


@pytest.mark.parametrize(
    ("beams", "words"),
    [
        ("mmse", "fixed_beams: .*not the name of a beam"),
        ({"u0": [1, 0]}, "fixed_beams: the codeword u1 has no one beam"),
        ({"u0": [1, 0], "u1": [1]}, r"fixed_beams\.u1: it has 1 entry"),
        ({"u0": [1, 0], "u1": [0, 0]}, r"fixed_beams\.u1: it is zero"),
        ({"u0": "mrt", "u1": "zf", "u2": "zf"}, r"fixed_beams\.u2: there is no such"),
        ({}, "the table is empty"),
        (np.eye(2), "rows or as columns"),
    ],
)
def test_bad_beams_are_named(beams, words):
    with pytest.raises(nc.InputError, match=words):
        nc.max_min_rate(cell(), beams=beams)


def test_the_option_and_a_sweep_of_the_key_are_not_both_taken():
    values = {"fixed_beams": ["mrt", "zf"]}
    with pytest.raises(nc.InputError, match="the option `beams` takes its place"):
        nc.sweep(nc.max_min_rate, cell(), values, beams="rzf")
    with pytest.raises(nc.InputError, match="the option `beams` takes its place"):
        nc.simulate(cell(), objective="max-min", sweep=values, beams="rzf")
    swept = nc.sweep(nc.max_min_rate, cell(), values, "sdma")
    assert [each.value for each in swept] == pytest.approx([0.960542, 0.316259], abs=1e-6)


def test_evaluate_reads_what_batch_wrote(tmp_path):
    system = cell(fixed_beams="mrt")
    nc.batch(system, {"h": H[None]}, tmp_path / "a.csv", "sdma", objective="max-min")
    graded = nc.evaluate(system, "sdma", channels=tmp_path / "a.csv", objective="max-min")
    assert graded.value == pytest.approx([0.960542], abs=1e-6)


def test_rzf_is_refused_where_a_block_changes_the_noise():
    with pytest.raises(nc.InputError, match="rzf"):
        nc.Block(cell(fixed_beams="rzf"), band=0.5)
