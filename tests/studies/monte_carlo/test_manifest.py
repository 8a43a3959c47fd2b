"""Which runs resume in a folder: those of earlier releases, and those with a user's own objects."""

import json
import shutil
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from known import ROOT, close
from scipy import stats
from toys.law import Gap
from toys.link import Polarised

import noma_cvx as nc
from noma_cvx.objectives.objective import Objective
from noma_cvx.studies.monte_carlo import chunks
from noma_cvx.system.rule.demands import AlongRay, Ray, priced
from noma_cvx.system.rule.rate_program import Goal

pytestmark = pytest.mark.filterwarnings("ignore:.*other versions")

USERS = {"i": {"wants": "A", "alpha": 1}, "j": {"wants": "B", "alpha": 2}}
PAIR = nc.System(power=18, files={"A": 8, "B": 8}, users=USERS)
ONE = nc.System(power=15, files={"A": 8}, users={"i": USERS["i"]})
RANKED = {"ranked": True, "fading": stats.gamma(2, scale=0.5)}
EARLIER = {  # folders of format 1, from its first release to its last
    "swept": {"system": PAIR, "sweep": {"power": [18, 36]}, "time_limit": 30},
    "ranked": {
        "system": PAIR.replace({"users.j.alpha": 1}, channel=RANKED),
        "objective": "sum-rate",
        "schemes": ["oma"],
    },
    "default": {"system": PAIR},
}


def share(unit_rate, kind=AlongRay):
    class Share(Objective):
        """The one user's rate, in units of so many bit/s/Hz. No attribute or name tells which."""

        name, title, unit, sense = "share", "Share", "", "max"

        def demand(self, system):
            return kind(Goal.SCALE, Ray.above(np.zeros(1), np.full(1, float(unit_rate))))

    return Share()


def run(system=PAIR, **options):
    return nc.simulate(system, **{"draws": 20, "engine": "cvxpy", "jobs": 1} | options)


def copy_of(name, tmp_path):
    return shutil.copytree(ROOT / "tests/data/earlier_runs" / name, tmp_path / "run")


def contents(folder, pattern="*.*"):
    return {path: path.read_bytes() for path in folder.rglob(pattern)}


@pytest.mark.parametrize("name", EARLIER)
def test_an_earlier_folder_resumes_without_being_rewritten(name, tmp_path, monkeypatch):
    folder = copy_of(name, tmp_path)
    saved, before = nc.load_result(folder), contents(folder, "*.npz") | contents(folder, "run.json")
    monkeypatch.setattr(chunks, "draw_gains", pytest.fail)
    again = run(output=folder, **EARLIER[name])
    for old, new in zip(saved.sweep, again.sweep, strict=True):
        assert {n: s.cdf for n, s in new.schemes.items()} == {
            n: s.cdf for n, s in old.schemes.items()
        }
    assert contents(folder, "*.npz") | contents(folder, "run.json") == before


def test_an_earlier_folder_takes_more_draws_of_its_own_schemes(tmp_path):
    more = run(output=copy_of("default", tmp_path), draws=23)
    drawn = nc.draw_channels(PAIR, 23)
    times = sum(8 / np.log2(1 + 18 / alpha) for alpha in drawn.values())
    assert more.schemes["oma"].mean == close(times.mean()) and "multiplexed" not in more.schemes


@pytest.mark.parametrize(
    ("name", "change", "key"),
    [
        ("default", {"system": PAIR.replace({"users.j.alpha": 3})}, r"problem\.users\.j\.alpha"),
        ("default", {"objective": "max-min"}, "objective"),
        ("default", {"tolerance": 1e-3}, "tolerance"),
        ("default", {"schemes": "oma"}, "schemes"),
        ("swept", {"time_limit": 31}, "time_limit"),
        ("ranked", {"split": "sizes"}, "split"),
    ],
)
def test_a_mismatch_names_its_key(name, change, key, tmp_path):
    before = contents(folder := copy_of(name, tmp_path))
    with pytest.raises(nc.InputError, match=f"differs in: {key}[.,]"):
        run(output=folder, **EARLIER[name] | change)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 99, "run": None}, "a later release"),
        ({"format_version": 1}, "not a run"),
        ({"tag": "../elsewhere"}, "not a run"),
        ({"run": []}, "not a run"),
    ],
)
def test_a_manifest_that_cannot_be_read_is_refused(change, words, tmp_path):
    run(ONE, draws=1, schemes=[], output=tmp_path)
    path = tmp_path / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(nc.InputError, match=words):
        run(ONE, draws=1, schemes=[], output=tmp_path)


def test_the_default_schemes_are_those_of_compare():
    assert list(run(draws=1).schemes) == list(nc.compare(PAIR).schemes)


def far(decibels):
    users = {"i": {"wants": "A", "distance": "100 m"}}
    system = ONE.replace(users=users, noise_density="-174 dBm/Hz", bandwidth="1 MHz")
    system = system.replace({"channel.model": lambda d: 100 + 0 * d})
    return {"system": system, "sweep": {"channel.model": [lambda d: decibels + 0 * d]}}


OWN = [
    ("coding", lambda x: {"system": ONE.replace(coding=Gap(x))}),
    ("coding", lambda x: {"system": ONE, "sweep": {"coding": [Gap(1), Gap(x)]}}),
    ("link", lambda x: {"system": PAIR.replace(link=Polarised(x / 100))}),
    ("objective_values", lambda x: {"system": ONE, "objective": share(x)}),
    ("swept_path_loss", lambda x: far(100 + x)),
]


@pytest.mark.parametrize(("key", "declared"), OWN)
def test_an_own_object_is_known_by_its_values(key, declared, tmp_path, monkeypatch):
    options = {"draws": 2, "schemes": [], "output": tmp_path}
    first = run(**declared(3), **options)
    monkeypatch.setattr(chunks, "draw_gains", pytest.fail)
    assert run(**declared(3), **options).to_dict() == first.to_dict()
    with pytest.raises(nc.InputError, match=rf"differs in: {key}\."):
        run(**declared(4), **options)


def test_own_objects_reach_worker_processes():
    system = ONE.replace(link=Polarised(0.1), coding=Gap(3))
    found = run(system, objective=share(2), draws=22, schemes=["oma"], jobs=2)
    rates = np.log2(1 + 15 / nc.draw_channels(system, 22)["i_alpha"] / 10**0.3)
    assert [s.mean for s in found.schemes.values()] == close([rates.mean() / 2] * 2)


def test_what_a_worker_cannot_import_is_named():
    class Elsewhere(Gap):
        def __reduce__(self):
            return import_module, ("a_module_that_is_not_there",)

    with pytest.raises(nc.InputError, match=r"cannot load the work.*a_module_that_is_not_there"):
        run(ONE.replace(coding=Elsewhere(3)), draws=22, schemes=[], jobs=2)


def test_values_below_zero_are_refused_and_not_clipped():
    class Logarithm(AlongRay):
        def value(self, raw):
            return np.log(raw)

    with pytest.raises(nc.InputError, match="values below zero"):
        run(ONE, objective=share(100, Logarithm), draws=2, schemes=[])


def test_no_formula_stands_in_for_an_own_utility():
    class Product(Objective):
        name, title, unit, sense = "product", "Product", "", "max"

        def demand(self, system):
            free = priced(system, Goal.SUM, np.ones(2), free=True)
            return replace(free, utility=lambda rates: rates.prod(axis=-1))

    with pytest.raises(nc.InputError, match="OMA is not computed for a utility"):
        nc.compare(PAIR, objective=Product(), schemes="oma")
