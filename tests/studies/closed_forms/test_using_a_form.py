"""A closed form with the other features, and what it refuses."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import sympy
from known import ROOT, downlink, example, two_users

import noma_cvx as nc
from noma_cvx.studies.closed_forms import closed_form as deriving
from noma_cvx.studies.closed_forms.symbolic import derivation
from noma_cvx.studies.closed_forms.symbolic.choices import Choices

CASE_I = two_users(1, (1, 2), (1, 1, 1, 1))
SIX = nc.paper.row_order("6.1")
RATES = {"r_A1": 1, "r_A2": 1, "r_B1": 1, "r_B2": 1}


@pytest.mark.parametrize("objective", ["power", "time"])
@pytest.mark.parametrize(
    ("system", "order"),
    [
        (CASE_I, nc.paper.row_order("1.1")),
        (CASE_I.replace(sic_residual=0.01), nc.paper.row_order("7b")),
        (example("uplink"), "all"),
    ],
)
def test_cross_check_takes_the_form_itself(system, order, objective):
    report = nc.cross_check(nc.closed_form(system, order), objective=objective, draws=20)
    assert report.verdict == "agrees" and report.counts["agrees"] >= 8


def test_cross_check_can_refute_a_form():
    form = nc.closed_form(CASE_I, nc.paper.row_order("2"))
    assert nc.cross_check(form, CASE_I, "all", draws=10).verdict == "suboptimal"
    imperfect = CASE_I.replace(sic_residual=0.1)
    assert nc.cross_check(form, imperfect, objective="power", draws=10).verdict == "unachievable"
    with pytest.raises(nc.InputError, match="Use 'power' or 'time'"):
        nc.cross_check(form, objective="sum-rate")


@pytest.mark.parametrize(
    ("module", "name", "spoil"),
    [
        (derivation, "Derived", lambda p, *rest: ({**p, "B1": f"1.000001*{p['B1']}"}, *rest)),
        (derivation, "Derived", lambda p, total, *rest: (p, f"{total} + gamma_A1", *rest)),
        (derivation, "Derived", lambda p, total, _, *rest: (p, total, ("alpha_i < 0",), *rest)),
        (deriving, "time_equation", lambda caps: ([(used, "2*power") for used, _ in caps],)),
        (deriving, "outage_formulas", lambda symbols, rows: (symbols, rows[-1:])),
    ],
)
def test_a_wrong_formula_is_never_shown(monkeypatch, module, name, spoil):
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: right(*spoil(*given)))
    with pytest.raises(nc.SolverError, match="did not pass its check"):
        nc.closed_form(CASE_I, SIX)


def test_a_case_without_an_example_is_kept_and_marked(monkeypatch):
    monkeypatch.setattr(Choices, "_example", lambda *_: None)
    form = nc.closed_form(CASE_I, SIX)
    assert [case.example for case in form.cases] == [None, None]
    assert "may never occur" in form.message


def test_it_is_saved_and_opened_whole(tmp_path):
    form = nc.closed_form(CASE_I.replace(sic_residual=0.1), "paper")
    nc.save(form, tmp_path / "form.json")
    again, at = nc.load_result(tmp_path / "form.json"), {"alpha_i": 1, "alpha_j": 2, **RATES}
    assert again == form and again.latex() == form.latex() and again(**at) == form(**at)
    assert again.cases[0].powers == form.cases[0].powers


def test_a_saved_formula_is_only_arithmetic(tmp_path):
    data = nc.closed_form(CASE_I, SIX).to_dict()
    data["cases"][0]["powers"]["A1"] = "print(alpha_i)"
    (tmp_path / "form.json").write_text(json.dumps(data))
    with pytest.raises(nc.InputError, match="is not a formula"):
        nc.load_result(tmp_path / "form.json")


def odd_names():
    users = {"user #1": {"wants": "in", "alpha": 1}, "$b_2%": {"wants": "S", "alpha": 2}}
    system = nc.System(power=1, files={"in": 1, "S": 1}, users=users)
    return nc.closed_form(system, nc.Order({"user #1": "S -> in", "$b_2%": "S"}))


def test_any_names_stay_text():
    form = odd_names()
    assert form(alpha_user__1=1, alpha__b_2_=2, r_in=1, r_S=1) == pytest.approx({"in": 1, "S": 3})
    assert {"in", "S"} < {x.name for x in form.cases[0].time_equation.free_symbols}
    assert r"\alpha_{\text{\$b\_2\%}}" in form.latex() and "user #1" not in form.latex()


def long_names():
    files = {"cell_centre": "high_definition_video", "cell_edge": "software_update"}
    users = {user: {"wants": file, "alpha": 1} for user, file in files.items()}
    system = nc.System(power=1, files=dict.fromkeys(files.values(), 1), users=users)
    return nc.closed_form(system, "sdma")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
def test_the_tables_compile_and_fit_their_pages(tmp_path):
    six, layered = chain(6)
    forms = [
        odd_names(),
        nc.closed_form(CASE_I, "paper"),
        nc.closed_form(example("uplink"), "joint"),
        long_names(),
        nc.closed_form(six.replace(sic_residual=0.1), layered, strengths=list(six.users)),
    ]
    body = "".join(form.latex() for form in forms)
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "a.tex").write_text(head + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log and "too large" not in log


def test_the_command(cli):
    path = ROOT / "problems/own_order.toml"
    cases = cli("closed-form", path, "--json").data["cases"]
    assert [case["powers"]["A1"] for case in cases] == ["alpha_i*gamma_A1"] * 2
    assert cases[0]["conditions"] == ["alpha_i*(1 + gamma_A1) >= alpha_j*(1 + gamma_B1)"]
    assert cli("closed-form", path, "--latex").stdout.startswith(r"\begin{table*}")
    assert cli("closed-form", path, "--strengths", "i > k").exit_code == 2


def test_rate_splitting_is_derived_at_given_rates_of_the_pieces():
    form = nc.closed_form(example("rate_splitting"), strengths="near > far")
    powers = form(alpha_near=1, alpha_far=4, r_Ac=0.5, r_Bc=0.5, r_Ap=1, r_Bp=0)
    assert powers == pytest.approx({"common": 5, "Ap": 1, "Bp": 0})
    assert "do not choose the split" in form.message


def chain(count):
    files = [chr(ord("A") + k) for k in range(count)]
    order = nc.Order({f"u{k}": " -> ".join(reversed(files[k:])) for k in range(count)})
    return downlink(1, range(1, count + 1)), order


def test_strengths_bring_many_users_within_the_limit():
    system, order = chain(10)
    with pytest.raises(nc.InputError, match="more than 200 cases"):
        nc.closed_form(system, order)
    assert len(nc.closed_form(system, order, strengths=list(system.users)).cases) == 1
    with pytest.raises(nc.InputError, match="too long to write out"):
        nc.closed_form(system.replace(sic_residual=0.1), order, strengths=list(system.users))


@pytest.mark.parametrize(
    ("system", "order", "strengths", "words"),
    [
        (example("antennas"), "sdma", None, "single antennas"),
        (example("placement"), None, None, "for `place`"),
        (example("three_users"), "all", None, "more than 200 cases"),
        (*chain(17), None, "17 codewords"),
        (CASE_I, "regions", None, "only upper limits"),
        (CASE_I, SIX, "i > j > i", "circle"),
        (CASE_I, SIX, "i", "two or more users"),
        (CASE_I, SIX, "i > k", "no user 'k'"),
        (example("uplink"), None, "base > base", "several transmitters"),
        (
            example("interference").replace({"users.r1.gain.t2": None}),
            nc.Order(r1="B -> A", r2="B", r3="C", r4="D"),
            None,
            "does not hear t2",
        ),
    ],
)
def test_refusals(system, order, strengths, words):
    with pytest.raises(nc.InputError, match=words):
        nc.closed_form(system, order, strengths=strengths)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"alpha_i": 3}, "derived for user i at least as strong"),
        ({"alpha_k": 1}, "Did you mean"),
        ({"r_A1": -1}, "r_A1: got -1"),
        ({"r_A1": 1j}, "real number"),
        ({"alpha_i": 0}, "above 0"),
        ({"alpha_i": np.float32(0)}, "above 0"),
        ({"r_A1": [1, [2]]}, "real number"),
        ({"r_A1": sympy.Symbol("r")}, "real number"),
        ({"r_A1": 2e6}, "Divide a rate in bit/s by the bandwidth"),
        ({"sic_residual": 0.1}, "no such input"),
        ({"r_A1": [1, 2], "r_A2": [1, 2, 3]}, "differ in shape"),
    ],
)
def test_bad_numbers(changes, words):
    form = nc.closed_form(CASE_I, SIX, strengths="j < i")
    with pytest.raises(nc.InputError, match=words):
        form(**{"alpha_i": 1, "alpha_j": 2, **RATES, **changes})


def test_the_table_says_that_its_time_leaves_out_minimum_rates():
    assert "minimum rates" in nc.closed_form(example("outage")).latex()
    assert "minimum rates" not in nc.closed_form(CASE_I, SIX).latex()


@pytest.mark.filterwarnings("error")
def test_unusual_numbers():
    users = {"i": {"wants": "self", "alpha": 1}}
    form = nc.closed_form(nc.System(power=1, files={"self": 1}, users=users))
    for alpha in (sympy.Rational(1, 2), np.float32(0.5)):
        assert form(alpha_i=alpha, r_self=2) == pytest.approx({"self": 1.5})
    assert form.delivery_time(power=3, alpha_i=1, self=4) == pytest.approx(2)
    with pytest.raises(nc.InputError, match="Check the units"):
        form.delivery_time(power=1e60, alpha_i=1e-60, self=1)


def test_cross_check_does_not_pass_a_form_on_ties_alone():
    form = nc.closed_form(CASE_I, SIX, strengths="j > i")
    report = nc.cross_check(form, objective="power", draws=40)
    assert not report and "in which j is the stronger" in str(report.counterexample)
    assert nc.cross_check(form, CASE_I.replace({"users.i.alpha": 3}), objective="power", draws=10)


def test_cross_check_says_when_a_form_is_for_another_system():
    form, two = nc.closed_form(downlink(1, (1, 2))), downlink(1, (1, 2))
    for other in (downlink(1, (1, 2, 3)), two.replace(codewords={"M": ["A", "B"]})):
        assert "other users or parts" in str(nc.cross_check(form, other, "all", draws=1))
