"""The samples under data/placement keep their meaning. Never rewrite them."""

import pytest
from known import ROOT, close

import noma_cvx as nc

STORED = ROOT / "tests/data/placement"


def test_a_saved_placement_still_answers_its_problem():
    saved = nc.load_result(STORED / "place.json")
    assert saved.problem == nc.load(STORED / "library.toml")
    assert [saved.value, nc.place(saved.problem).value] == close([8e9 * 0.065781314] * 2)
    assert saved.system("F1", "F2").users["j"].cache["F1"] == saved.caches["j"]["F1"]


def test_parts_keep_their_names():
    parts = nc.load(STORED / "stretches.toml").parts
    assert dict(parts) == close({"A1_i": 0.2, "A1_j": 0.4, "A2": 0.3}, 1e-12)


@pytest.mark.parametrize("name", ["library", "popularity", "stretches"])
def test_a_problem_is_saved_as_it_was_read(name, tmp_path):
    system = nc.load(STORED / f"{name}.toml")
    nc.save(system, tmp_path / "again.toml")
    assert nc.load(tmp_path / "again.toml") == system and "User" in str(system)
