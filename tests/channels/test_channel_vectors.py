"""Channel vectors: in a problem file, in columns and tables, and drawn."""

import csv
import math

import numpy as np
import pytest
from known import BEAM_CASES, ROOT, capacity, close, example, heard, miso

import noma_cvx as nc
from noma_cvx.system.declaration.vectors import read_vector

CASE = BEAM_CASES[2]
OTHER = miso(CASE.power, [[1, 0], [0, 1]])  # the columns replace these vectors
(HI, HJ), FADING = np.array(CASE.vectors), example("antennas_fading")


@pytest.mark.parametrize(
    "written",
    [
        [1, "0.3-0.2j"],
        ["1", "0.3 - 0.2i"],
        [1.0, "0.3−0.2J"],
        [1, "(0.3-0.2j)"],
        [1, "3e-1-j0.2"],
        [1, "0,3-0,2i"],
        [[1, 0], [0.3, -0.2]],
        "[1 0.3-0.2i]",
        "[1; 0.3 - 0.2*i]",
        "1, 0.3-0.2j",
        "[1 0.3+0.2i]'",
        "[1 0.3-0.2i].'",
        str(np.array([1, 0.3 - 0.2j])),
        [np.float32(1), 0.3 - 0.2j],
        np.array([[1], [0.3 - 0.2j]]),
    ],
)
def test_a_vector_as_people_write_it(written):
    system = OTHER.replace({"users.i.h": written})
    assert system.users["i"].h == (1, 0.3 - 0.2j)


def test_a_sign_after_a_space_starts_an_entry_as_in_matlab():
    assert read_vector("[1 -1i -1 1i]") == (1, -1j, -1, 1j)
    assert read_vector("[0.5 -0.5j 0.5 +0.5j]") == (0.5, -0.5j, 0.5, 0.5j)
    assert read_vector("[0.5 - 0.5j 2]") == (0.5 - 0.5j, 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"users.i.h": [1, 2, 3]}, r"users\.i\.h: it has 3 entries.*antennas = 3"),
        ({"antennas": None}, r"users\.i\.h: it has 2 entries.*1 antenna"),
        ({"users.i.h": [1, "one"]}, r"users\.i\.h.*not a complex number"),
        ({"users.i.h": [1, math.nan]}, r"users\.i\.h.*finite"),
        ({"users.i.h": [0, 0]}, r"users\.i\.h.*not zero"),
        ({"users.i.h": np.eye(2)}, "no vector"),
        ({"users.i.noise": None}, "noise"),
        ({"antennas": 2.5}, "antennas.*whole number"),
        ({"antennas": 5000}, "antennas.*4,096"),
        ({"channel.ranked": True}, "no order of strength"),
        ({"users.i.outage": 0.1}, r"users\.i\.outage.*known channel"),
        ({"beams": "mmse"}, "beams.*not the name of a beam"),
    ],
)
def test_bad_keys_are_named(changes, words):
    with pytest.raises(nc.InputError, match=words):
        OTHER.replace(changes)


def test_a_gain_has_no_direction_to_solve_for():
    with pytest.raises(nc.InputError, match=r"users\.near.*direction.*simulate"):
        nc.min_delivery_time(FADING)
    with pytest.raises(nc.InputError, match="i_alpha gives no direction"):
        nc.min_delivery_time(OTHER, channels={"i_alpha": [1], "j_alpha": [1]})


@pytest.mark.parametrize("name", ["antennas", "antennas_fading", "two_cells"])
def test_a_problem_is_saved_whole(name, tmp_path):
    nc.save(example(name), tmp_path / "saved.toml")
    assert nc.load(tmp_path / "saved.toml") == example(name)


@pytest.mark.parametrize(
    "channels",
    [
        np.array([[HI, HJ]] * 3),
        {"i_h": [HI] * 3, "j_h": HJ},
        {"i_h": [HI] * 3, "j_h_re_1": 0.4, "j_h_im_1": 0.3, "j_h_re_2": 0.2, "j_h_im_2": -0.1},
        {"i_h": ["[1+1i 0.5]"] * 3, "j_h_1": [HJ[0]] * 3, "j_h_2": HJ[1]},
        {"i_h": [HI] * 3}
        | {
            f"j_h_{n}_{part[:2]}": getattr(HJ[n], part) for n in (0, 1) for part in ("real", "imag")
        },
    ],
)
def test_columns_of_vectors(channels):
    many = nc.min_delivery_time(OTHER, channels=channels)
    assert many.value == close([CASE.best] * 3)
    assert many.beams["A"].shape == (3, 2, 1)


@pytest.mark.parametrize(
    ("channels", "words"),
    [
        ({"i_h": np.ones((2, 3)), "j_h": HJ}, "i_h has the shape"),
        ({"i_h_1": [1], "j_h": HJ}, "do not give each of its 2 antenna"),
        (np.ones((3, 2)), "problems by 2 users by 2 antennas"),
    ],
)
def test_bad_columns_are_named(channels, words):
    with pytest.raises(nc.InputError, match=words):
        nc.min_delivery_time(OTHER, channels=channels)


def test_fading_without_its_path_loss_is_refused():
    with pytest.raises(nc.InputError, match="may lack the path loss"):
        nc.max_min_rate(FADING, "sdma", channels=np.array([[HI, HJ]]))
    assert nc.max_min_rate(FADING, "sdma", channels=nc.draw_channels(FADING, 2)).value.min() > 0


def test_columns_for_several_transmitters():
    columns = {"i_h_west": [[1, 0]], "i_h_east": [0, 0], "j_h_west": [0, 0], "j_h_east": [0, 0.5j]}
    assert nc.max_min_rate(example("two_cells"), channels=columns).value == close([capacity(25)])


def test_a_batch_has_beams_that_can_be_read_again(cli, tmp_path):
    nc.save(OTHER, tmp_path / "p.toml")
    rows = ["i_h;j_h_1;j_h_2", "[1+1i 0.5];0.4+0.3i;0.2-0.1i", "[1 2 3];1;1"]
    (tmp_path / "in.csv").write_text("\n".join(rows))
    ran = cli("batch", tmp_path / "p.toml", tmp_path / "in.csv", "-o", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        good, bad = csv.DictReader(file)
    assert (ran.exit_code, bad["status"]) == (2, "invalid") and "3 entries" in bad["message"]
    assert float(good["value"]) == close(CASE.best)
    beam = np.array(read_vector(good["beam_A"]))
    assert capacity(heard(HI, beam)) == close(1 / CASE.best)


def test_each_antenna_fades_by_itself_about_the_mean_gain():
    h = nc.draw_channels(FADING.replace(antennas=3), 40_000)["near_h"] / math.sqrt(1e-12)
    assert h.T @ h.conj() / len(h) == pytest.approx(np.eye(3), abs=0.025)
    assert h.T @ h / len(h) == pytest.approx(np.zeros((3, 3)), abs=0.035)  # circular
    assert np.mean(np.abs(h) ** 2 < 1) == close(1 - 1 / math.e, 0.01)


def test_more_antennas_and_draws_keep_the_first():
    few, more = (nc.draw_channels(FADING.replace(antennas=n), 300 * n)["far_h"] for n in (2, 4))
    assert np.array_equal(few, more[:600, :2])


def test_a_given_vector_is_the_direct_ray():
    system = CASE.system.replace(channel={"fading": "rician", "rician_k": "3 linear"})
    assert nc.draw_channels(system, 40_000)["i_h"].mean(axis=0) == close(HI * 0.75**0.5, 0.02)
    still = nc.draw_channels(CASE.system.replace(channel={"fading": "none"}), 2)["j_h"]
    assert still[1] == close(HJ, 1e-12)


def test_a_sweep_over_vectors(cli):
    ran = cli(
        "solve",
        ROOT / "problems/antennas.toml",
        "--sweep",
        "users.j.h=[1,1j,-1,-1j],[1,-1,1,-1]",
        "--json",
    )
    assert [point["value"] for point in ran.data["sweep"]] == close([1 / capacity(200)] * 2)


def test_the_json_has_pairs_for_complex_numbers(cli):
    beams = cli("solve", ROOT / "problems/antennas.toml", "--json").data["beams"]
    matrix = np.array(beams["A"]) @ [1, 1j]
    assert matrix.shape == (4, 1)
    assert capacity(heard([1] * 4, matrix)) == close(1 / BEAM_CASES[1].best)
