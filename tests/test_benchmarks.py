import importlib
import sys

import numpy as np
import pytest
from known import BEAM_CASES, close, example

import noma_cvx as nc


@pytest.fixture
def accuracy(monkeypatch, tmp_path):
    monkeypatch.setattr(
        sys, "argv", ["accuracy.py", "--draws", "1", "--plot", str(tmp_path / "a.png")]
    )
    return importlib.import_module("accuracy")


def test_a_small_run_of_the_accuracy_benchmark(accuracy, tmp_path):
    assert accuracy.main() == 0 and (tmp_path / "a.png").exists()


def test_it_fails_on_a_wrong_entry(accuracy, monkeypatch):
    solve = nc.paper.table_solution
    monkeypatch.setattr(nc.paper, "table_solution", lambda *given: solve(*given, as_printed=True))
    monkeypatch.setattr(accuracy, "SOLVERS", ["clarabel"])
    assert accuracy.main() == 1


def test_the_yardstick_is_right(accuracy):
    if "ecos" not in accuracy.SOLVERS:
        pytest.skip("the textbook loop needs ECOS")
    assert importlib.import_module("textbook").textbook(example("cache_aided")) == close(
        78.5646869, 2e-6
    )


def test_the_yardsticks_for_beams_are_right():
    plain, case = importlib.import_module("beam_baselines"), BEAM_CASES[1]
    h = np.array(case.vectors)
    assert plain.plain_bisection(h, case.power) == close(case.best, 2e-6)
    quick = importlib.import_module("numpy_beams")
    assert 1 / quick.duality(h[None], case.power)[0][0] == close(case.sdma)
    assert quick.fractional_programming(h[None], case.power)[0][0] == close(case.sum_rate, 1e-3)
    water = np.log2([4 * 5.625, 5.625]).sum()
    assert quick.wmmse(np.diag([2, 1 + 0j])[None], 10)[0][0] == close(water, 1e-5)
