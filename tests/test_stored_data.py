"""Files of a released format open, whole, for good. Never rewrite those under data/format_1."""

import json
import shutil

import pytest
from known import ROOT, close, example

import noma_cvx as nc
from noma_cvx.studies.monte_carlo import chunks

STORED = ROOT / "tests/data/format_1"
CERTIFICATES = ROOT / "tests/data/certificates"
LATER = ("given_powers", "free_rates", "placement", "antennas", "closed_forms", "many")
SAMPLES = (STORED, CERTIFICATES, *(ROOT / "tests/data" / folder for folder in LATER))
RESULTS = sorted(path for folder in SAMPLES for path in folder.glob("*.json"))
PROBLEMS = sorted(path for folder in SAMPLES for path in folder.glob("*.toml"))


def holds(now, then):
    """Whether `now` has every key and value of `then`. It may have gained keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], item) for key, item in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_saved_result_opens_with_all_its_json_keys(path):
    result, saved = nc.load_result(path), json.loads(path.read_text("utf-8"))
    assert saved.pop("format_version") == 1
    assert holds(result.to_dict(), saved)
    assert str(result) and "<table>" in result._repr_html_()


def test_every_kind_of_result_has_a_sample():
    from noma_cvx.loading import _KINDS

    assert {json.loads(path.read_text("utf-8"))["kind"] for path in RESULTS} == set(_KINDS)


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_a_problem_file_means_what_it_meant(path):
    meant = json.loads((path.parent / "meanings" / f"{path.stem}.json").read_text("utf-8"))
    assert nc.load(path).to_dict() == meant


def test_a_saved_problem_and_its_result_still_agree():
    saved = nc.load_result(STORED / "solve.json")
    again = nc.min_delivery_time(nc.load(STORED / "downlink.toml"), saved.order)
    assert again.value == close(saved.value) == close(78.5646869)


def test_a_saved_certificate_is_still_proved():
    assert nc.verify(CERTIFICATES / "certificate.json")


@pytest.mark.filterwarnings("ignore:.*other versions")
def test_a_run_resumes_from_its_chunks(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    saved = nc.load_result(STORED / "simulate.json")
    monkeypatch.setattr(chunks, "draw_gains", pytest.fail)
    options = {"draws": 50, "schemes": ["oma"], "sweep": {"power": ["30 dBm", "36 dBm"]}}
    again = nc.simulate(nc.load(STORED / "cell.toml"), "paper", output=folder, **options)
    assert again.schemes["oma"].quantiles == close(dict(saved.schemes["oma"].quantiles), 1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"format_version": 2, "kind": "solve"}', "Upgrade"), ("[1", "not a whole saved result")],
)
def test_what_cannot_be_opened_says_why(tmp_path, text, words):
    (tmp_path / "x.json").write_text(text)
    with pytest.raises(nc.InputError, match=words):
        nc.load_result(tmp_path / "x.json")


@pytest.mark.parametrize("name", ["beams_many.mat", "solve_many.npz"])
def test_a_stored_binary_result_opens(name):
    path = ROOT / "tests/data/many" / name
    saved = json.loads(path.with_suffix(".json").read_text("utf-8"))
    assert holds(nc.load_result(path).to_dict(), saved)


@pytest.mark.parametrize("ending", ["json", "mat", "npz"])
@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_every_result_saves_and_opens_whole(path, ending, tmp_path):
    result = nc.load_result(path)
    nc.save(result, tmp_path / f"again.{ending}")
    again = nc.load_result(tmp_path / f"again.{ending}")
    assert again.to_dict() == result.to_dict() and str(again) == str(result)


def test_json_that_a_release_saved_under_another_ending_opens(tmp_path):
    for name in ("old.mat", "old.npz", "old.tex"):
        assert nc.load_result(shutil.copy(STORED / "solve.json", tmp_path / name)).value == close(
            78.5646869
        )


@pytest.mark.filterwarnings("ignore:.*other versions")
def test_a_run_keeps_its_schemes_although_more_apply_now(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED.parent / "earlier_runs/free_split", tmp_path / "run")
    saved, options = nc.load_result(folder), {"objective": "max-min", "split": "free", "draws": 4}
    monkeypatch.setattr(chunks, "draw_gains", pytest.fail)
    again = nc.simulate(example("cache_aided"), output=folder, **options)
    assert list(again.schemes) == list(saved.schemes) and "capacity" not in again.schemes
    assert again.schemes["noma"].mean == close(saved.schemes["noma"].mean, 1e-12)


def test_a_run_whose_meaning_has_changed_opens_but_takes_no_new_draws(tmp_path):
    folder = shutil.copytree(STORED.parent / "earlier_runs/sdma", tmp_path / "run")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(nc.InputError, match=r"cannot be mixed.*'sdma' no longer decodes"):
        nc.simulate(example("uplink"), "sdma", objective="max-min", schemes=[], output=folder)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
    assert nc.load_result(folder).draws == 4
