import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import noma_cvx as nc
from noma_cvx.studies.monte_carlo import manifest as claiming


def claim(folder, seed):
    return claiming.claim(folder, {"seed": seed})


@pytest.fixture(autouse=True)
def bare_runs(monkeypatch):
    monkeypatch.setattr(claiming, "describe", dict)


@pytest.fixture(params=["links", "no links"])
def race(request, tmp_path, monkeypatch):
    """Open one folder for two runs, which both find it empty."""
    both, sync = threading.Barrier(2, timeout=60), os.fsync

    def unsupported(*paths):
        raise PermissionError(1, "Operation not permitted")

    if request.param == "no links":
        monkeypatch.setattr(os, "link", unsupported)
    monkeypatch.setattr(os, "fsync", lambda file: (sync(file), both.wait()))

    def run(*seeds):
        with ThreadPoolExecutor(2) as threads:
            runs = [threads.submit(claim, tmp_path, seed) for seed in seeds]
        assert [path.name for path in tmp_path.iterdir()] == ["run.json"]
        return [run.exception() for run in runs]

    return run


def test_of_two_different_runs_one_is_refused(race, tmp_path):
    errors = race(0, 1)
    winner = json.loads((tmp_path / "run.json").read_text())["run"]["seed"]
    assert errors[winner] is None
    assert isinstance(errors[1 - winner], nc.InputError)
    assert "differs in: seed" in str(errors[1 - winner])


def test_two_identical_runs_share_the_folder(race):
    assert race(0, 0) == [None, None]


def test_no_manifest_appears_before_it_is_whole(tmp_path, monkeypatch):
    def crash(file):
        assert not (tmp_path / "run.json").exists()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "fsync", crash)
        claim(tmp_path, 0)
    claim(tmp_path, 1)


def test_an_empty_manifest_is_waited_for_and_then_named(tmp_path, monkeypatch):
    claim(tmp_path, 0)
    manifest = tmp_path / "run.json"
    text = manifest.read_text()
    manifest.write_text("")
    with monkeypatch.context() as patch:
        patch.setattr(claiming.time, "sleep", lambda seconds: manifest.write_text(text))
        claim(tmp_path, 0)
    manifest.write_text("")
    monkeypatch.setattr(claiming, "_SECONDS_TO_FILL", 0)
    with pytest.raises(nc.InputError, match=r"it is empty.*Remove this file"):
        claim(tmp_path, 0)
