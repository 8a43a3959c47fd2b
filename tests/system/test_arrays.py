"""Values as `scipy.io.loadmat` gives them."""

import io

import numpy as np
import pytest
from known import close
from scipy.io import loadmat, savemat

import noma_cvx as nc

DATA = {
    "power": 1,
    "files": {"A": 1, "B": 1},
    "users": {
        "i": {"wants": "A", "gain": 1e-6, "noise": 1e-10},
        "j": {"wants": "B", "gain": 1e-7, "noise": 1e-10},
    },
}
TWO = nc.System.from_dict(DATA)
ORDER = nc.Order(i="B -> A", j="B")


def through_matlab(value, **options):
    savemat(file := io.BytesIO(), {"x": value})
    return loadmat(file, **options)["x"]


@pytest.mark.parametrize(
    "wrap", [np.array, np.float64, np.atleast_1d, np.atleast_2d, np.ma.array, through_matlab]
)
def test_a_number_in_an_array(wrap):
    system = TWO.replace({"users.i.gain": wrap(1e-7), "users.j.gain": 1e-8}, power=wrap(1))
    assert nc.min_delivery_time(system).value == close(0.208922, 1e-5)


@pytest.mark.parametrize("options", [{}, {"squeeze_me": True}, {"simplify_cells": True}])
def test_a_whole_problem_as_a_struct(options):
    users = {
        "i": {"wants": np.array(["A", "C"], object), "h": [1, 0.5j], "noise": 1},
        "j": {"wants": "B", "snr": "10 dB", "cache": {"A": [0.2, 0.5], "B": 0.1}},
    }
    data = {
        "power": "30 dBm",
        "antennas": 2,
        "files": {"A": 1, "B": 2, "C": 3},
        "users": users,
        "min_rates": {"A": 1},
        "channel": {"fading": "nakagami", "nakagami_m": 2, "ranked": False},
    }
    assert nc.System.from_dict(through_matlab(data, **options)) == nc.System.from_dict(data)


@pytest.mark.parametrize("chances", [[1.0], [0.7, 0.3]])
def test_popularity_as_a_column(chances):
    user = {"alpha": 1, "cache_size": np.array([[1]]), "popularity": np.array([chances]).T}
    library = {"files": np.array([[len(chances)]], np.uint8), "size": 1}
    system = nc.System(power=1, library=library, users={"i": user})
    assert system.users["i"].popularity == tuple(chances)


@pytest.mark.parametrize("shape", [(2,), (2, 1), (1, 2)])
@pytest.mark.parametrize("key", ["users.i.cache.A", "users.i.cache.A, users.j.cache.B"])
def test_sweep_values_in_a_row_or_a_column(shape, key):
    curve = nc.sweep(nc.explain, TWO, {key: np.reshape([0.25, 0.5], shape)}, "sdma")
    one_for_each_key = "," in key and shape == (1, 2)
    expected = [0.25] if one_for_each_key else [0.25, 0.5]
    assert [point.at["users.i.cache.A"] for point in curve] == expected


@pytest.mark.parametrize("values", [np.array(3), np.array([[3]]), [np.array([[3]])]])
def test_one_sweep_value(values):
    one = nc.System(power=1, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    (point,) = nc.sweep(nc.max_min_rate, one, {"power": values})
    assert point.at == {"power": 3} and point.value == close(2)


@pytest.mark.parametrize(
    "powers",
    [
        {"A": np.array([[0.2]]), "B": np.array(0.8)},
        np.array([[0.2], [0.8]]),
        through_matlab({"A": 0.2, "B": "80%"}),
    ],
)
def test_one_allocation(powers):
    expected = 1 / np.log2(1 + 0.8 / 0.201)
    assert nc.evaluate(TWO, ORDER, powers=powers, gap=False).value == close(expected)


@pytest.mark.parametrize("key", ["gain", "alpha", "snr", "path_loss"])
@pytest.mark.parametrize(
    "value", [0.6 + 0.8j, np.complex64(1), np.array([[0.6j]]), np.array([1, 1j]), "0.6+0.8i"]
)
def test_a_complex_channel_is_sent_to_h(key, value):
    with pytest.raises(nc.InputError, match=rf"users.i.{key}: .*complex.*\|h\|².*the key h"):
        TWO.replace({f"users.i.{key}": value})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"users.i.gain": np.array([[1e-7], [1e-8]])}, "gain: this takes one number.*sweep"),
        ({"users.i.gain": np.ma.masked_all(1)}, "not a finite number"),
        ({"users.i.h": np.ma.masked_equal([1, 255], 255), "antennas": 2}, "finite"),
        ({"users.i.h": np.eye(2), "antennas": 2}, "no vector"),
        ({"power": np.array([[True]])}, "not a quantity"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(nc.InputError, match=words):
        TWO.replace(changes)


def test_a_star_stands_for_every_user_and_a_later_key_changes_only_its_own():
    cache = {"A": 0.5}
    system = TWO.replace({"users.*.alpha": 2, "users.*.cache": cache, "users.j.cache.A": 0.25})
    assert [(u.alpha, u.cache["A"]) for u in system.users.values()] == [(2, 0.5), (2, 0.25)]
    assert cache == {"A": 0.5}
    assert dict(TWO.replace({"min_rates.*": 1}).min_rates) == {"A": 1, "B": 1}
