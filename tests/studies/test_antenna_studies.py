"""Comparisons, regions, sweeps, Monte Carlo and given beams, with antennas."""

import csv
import math

import numpy as np
import pytest
from known import (
    BEAM_CASES,
    DEFAULT_CACHES,
    capacity,
    close,
    example,
    heard,
    miso,
    rayleigh_rate,
    rayleigh_vectors,
    within,
)
from scipy.stats import gamma

import noma_cvx as nc
from noma_cvx.system.declaration.vectors import read_vector

CASE = BEAM_CASES[1]
RIGHT_ANGLES = miso(100, [[0.6, 0.8j], [0.4j, 0.3]])  # with gains of 1 and 0.25
FADING = nc.System(
    power=1,
    antennas=3,
    files={"A": 1, "B": 1},
    users={"i": {"wants": "A", "snr": "10 dB"}, "j": {"wants": "B", "snr": "10 dB"}},
    powers={"A": 0.3, "B": 0.7},
    min_rates={"A": 1, "B": 2},
)


def test_compare_shows_every_kind_of_access():
    compared = nc.compare(CASE.system)
    assert dict(compared.schemes) == {
        "best": close(CASE.best),
        "sdma": close(CASE.sdma),
        "sc-sic": close(CASE.best),
        "rsma": close(1 / CASE.max_min, 1e-4),
        "oma": close(1 / capacity(400) + 1 / capacity(36)),
        "capacity": close(CASE.capacity),
    }
    assert "RSMA" in [label.get_text() for label in compared.plot().get_yticklabels()]


def test_with_caches_there_is_no_capacity_and_it_says_so():
    compared = nc.compare(miso(CASE.power, CASE.vectors, DEFAULT_CACHES))
    assert compared.schemes["best"] == close(CASE.cached)
    assert compared.schemes["noma"] == close(0.8 * CASE.best)
    assert "Dirty-paper" in compared.not_applicable["capacity"]


def test_dirty_paper_capacity_for_every_objective():
    def at_capacity(objective, **keys):
        system = RIGHT_ANGLES.replace(**keys)
        return nc.compare(system, "sdma", objective=objective, schemes="capacity").schemes[
            "capacity"
        ]

    assert at_capacity("power", min_rates={"A": 2, "B": 1}) == close(3 + 4)
    assert at_capacity("sum-rate") == close(math.log2(52.5) + math.log2(52.5 / 4))
    assert at_capacity("sum-rate", weights={"A": 1, "B": 2}) == close(math.log2(35 * 17.5**2))
    assert math.isnan(at_capacity("power", min_rates={"A": 6, "B": 4}))


def test_the_region_at_right_angles_and_its_capacity_are_one_curve():
    boundary = nc.pareto(RIGHT_ANGLES, "sdma", points=7, overlay="capacity")
    assert boundary.exact
    for curve in boundary, *boundary.overlays:
        for i, j in (point.rates.values() for point in curve.points):
            assert 2**i - 1 + 4 * (2**j - 1) == close(100, 1e-5)
    assert "Capacity" in [text.get_text() for text in boundary.plot().get_legend().get_texts()]


def test_a_sweep_of_the_snr_counts_it_for_each_antenna():
    swept = nc.sweep(nc.max_min_rate, miso(1, [[1, 1j, -1]]), {"snr_db": [0, 20]})
    assert [point.value for point in swept] == close([capacity(3), capacity(300)])


def test_monte_carlo_solves_the_vectors_that_it_draws():
    system = FADING.replace(min_rates=None, powers=None)
    run = nc.simulate(
        system, "sdma", objective="max-min", draws=5, sweep={"antennas": [2, 4]}, jobs=1
    )
    assert {"sdma", "sc-sic", "rsma", "oma", "capacity"} < set(run.schemes)
    drawn = nc.draw_channels(system.replace(antennas=4), 5)
    alone = [np.log2(1 + np.sum(np.abs(drawn[f"{user}_h"]) ** 2, axis=1)) for user in "ij"]
    assert run.sweep[1].schemes["oma"].mean == close(np.mean(1 / (1 / alone[0] + 1 / alone[1])))
    ax = run.plot()
    assert ax.get_xlabel() == "Number of antennas" and not (ax.get_xticks() % 1).any()
    assert run.plot_cdf().get_title() == "antennas = 2"


@pytest.mark.parametrize("name", ["mrt", "maximum ratio", "zf", "Zero-Forcing"])
def test_the_usual_beams(name):
    h = rayleigh_vectors(3, 3, 4)
    beams = h.T if name[0] == "m" else np.linalg.pinv(h.conj())
    beams = beams / np.linalg.norm(beams, axis=0) * np.sqrt([10, 20, 30])
    received = np.abs(h.conj() @ beams) ** 2
    graded = nc.evaluate(miso(60, h), "sdma", powers={"A": 10, "B": 20, "C": 30}, beams=name)
    own = np.diag(received)
    assert list(graded.sinr.values()) == close(own / (received.sum(axis=1) - own + 1), 1e-10)
    assert graded.gap > 0


def test_given_beams_bring_their_own_powers():
    (hi, hj), beams = CASE.vectors, {"A": [3, 1j, 0, 2], "B": [1, -4j, 5, 0]}
    graded = nc.evaluate(CASE.system, "sdma", beams=beams, objective="max-min")
    assert dict(graded.powers) == close({"A": 14, "B": 42})
    assert graded.rates["A"] == close(capacity(heard(hi, beams["A"]) / (heard(hi, beams["B"]) + 1)))
    assert graded.rates["B"] == close(capacity(heard(hj, beams["B"]) / (heard(hj, beams["A"]) + 1)))
    assert graded.optimum == close(1 / CASE.sdma)


def test_the_optimal_beams_of_many_channels_have_no_gap():
    channels = rayleigh_vectors(0, 4, 2, 4)
    best = nc.min_delivery_time(CASE.system, channels=channels)
    graded = nc.evaluate(CASE.system, beams=best.beams, channels=channels)
    assert graded.gap == pytest.approx([0] * 4, abs=1e-6)


def test_beams_with_a_column_for_each_problem_are_not_read_as_one_matrix():
    channels, powers = rayleigh_vectors(0, 3, 2, 4), {"A": 50, "B": 50}
    beams = {"A": channels[:, 0].T, "B": channels[:, 1].T}
    with pytest.raises(nc.InputError, match=r"beams\.A.*\(problems, antennas, columns\)"):
        nc.evaluate(CASE.system, beams=beams, powers=powers, channels=channels)


def test_lists_of_pairs_are_complex_numbers_as_in_a_file():
    best = nc.min_delivery_time(CASE.system)
    assert nc.evaluate(CASE.system, beams=best.to_dict()["beams"]).value == close(CASE.best)
    graded = nc.evaluate(miso(2, [[1, 1j]]), beams={"A": [[1, 0], [0, 1]]})
    assert graded.rates["A"] == close(capacity(4))


def test_zero_forcing_nulls_only_those_who_hear_the_cell():
    ring = nc.System(
        antennas=2,
        files=dict.fromkeys("ABC", 1),
        transmitters={f"t{file}": {"power": 3, "sends": file} for file in "ABC"},
        users={
            f"u{own}": {"wants": own, "noise": 1, "h": {f"t{own}": [1, 1], f"t{other}": [0, 1]}}
            for own, other in ("AB", "BC", "CA")
        },
    )
    graded = nc.evaluate(ring, "sdma", powers=dict.fromkeys("ABC", 3), beams="zf", gap=False)
    assert list(graded.sinr.values()) == close([3] * 3)


def test_random_phases_make_a_mean_uncertain_without_any_fading():
    system = FADING.replace(min_rates=None, channel={"fading": "none"})
    run = nc.simulate(system, "sdma", objective="max-min", draws=60, schemes="oma", jobs=1)
    low, high = run.schemes["best"].mean_interval
    assert not high - low < 1e-3


def test_outage_and_ergodic_rates_under_zero_forcing():
    # One null leaves two of three antennas, so a gain has the law Gamma(2).
    failing = nc.outage(FADING, "sdma", beams="zf", draws=50_000)
    assert failing.method == "simulated" and "SDMA" in str(failing) and "NOMA" not in str(failing)
    assert within(failing, "users.i", gamma(2).cdf(1 / 3))
    assert within(failing, "users.j", gamma(2).cdf(3 / 7))
    assert within(failing, "oma.j", gamma(3).cdf(15 / 10))
    rates = nc.ergodic_rates(FADING.replace(antennas=2), "sdma", beams="zf", draws=50_000)
    assert within(rates, "users.i", rayleigh_rate(3))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nc.outage(FADING), "given powers need beams"),
        (lambda: nc.outage(FADING, beams="zf", method="exact"), "beams"),
        (lambda: nc.outage(FADING, beams={"A": "mrt"}), "none is given for B"),
        (lambda: nc.outage(FADING, beams={"A": "mrt", "B": [1, 2]}), r"beams\.B: it has 2 entries"),
        (lambda: nc.outage(FADING, beams={"A": "mrt", "B": [0, 0, 0]}), r"beams\.B: it is zero"),
        (lambda: nc.evaluate(CASE.system, beams={"A": [9] * 4, "B": [1] * 4}), "budget"),
        (
            lambda: nc.evaluate(BEAM_CASES[3].system, beams="zf", powers=dict.fromkeys("ABC", 1)),
            "zero forcing needs more antennas",
        ),
        (
            lambda: nc.evaluate(miso(2, [[1, 1], [2j, 2j]]), beams="zf", powers={"A": 1, "B": 1}),
            "zero forcing leaves it nothing",
        ),
        (lambda: nc.place(example("placement").replace(antennas=2)), "antennas"),
    ],
)
def test_what_cannot_be_graded_says_why(call, words):
    with pytest.raises(nc.InputError, match=words):
        call()


def test_results_with_beams_are_saved_whole(tmp_path):
    one = nc.min_delivery_time(CASE.system)
    many = nc.min_delivery_time(CASE.system, channels=rayleigh_vectors(0, 2, 2, 4))
    for result in one, nc.evaluate(CASE.system, beams=one.beams):
        nc.save(result, tmp_path / "saved.json")
        assert nc.load_result(tmp_path / "saved.json").beams == result.beams
    nc.save(many, tmp_path / "many.csv")
    with (tmp_path / "many.csv").open(encoding="utf-8-sig") as file:
        cells = [row["beam_B"] for row in csv.DictReader(file)]
    assert np.array_equal(list(map(read_vector, cells)), many.beams["B"][..., 0])
