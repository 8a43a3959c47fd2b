import importlib
import math
from collections import Counter
from dataclasses import replace

import pytest
from known import ROOT, downlink

import noma_cvx as nc
from noma_cvx.solvers.orders.tree_search import TreeSearch
from noma_cvx.solvers.task import INFEASIBLE, Answer


@pytest.fixture
def differential(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("differential")


@pytest.fixture
def known(differential):
    """A problem that takes exactly one second, and a true answer to it."""
    drawn = importlib.import_module("declarations").Drawn(downlink(4, [1, 2]), "all", "time")
    return differential.Judge(drawn), differential.solve(drawn, "compiled")[0]


def test_a_seeded_slice(differential, capsys):
    assert differential.main(["--general", "60", "--joint", "12"]) == 0
    assert "72 problems in" in capsys.readouterr().out


def test_a_slice_of_the_branch_and_bound(differential, monkeypatch):
    calls, one = [], TreeSearch._one
    monkeypatch.setattr(TreeSearch, "_one", lambda *given: calls.append(1) or one(*given))
    flags = ["--general", "0", "--joint", "0", "--sets", "15", "--engines", "tree"]
    assert differential.main(flags) == 0 and len(calls) >= 10


def test_the_judge_is_exact(known):
    judge, answer = known
    assert judge.fault(replace(answer, bound=1.0)) is None
    for false in (
        replace(answer, bound=1 + 2e-15, value=1.1),
        replace(answer, bound=math.nan),
        replace(answer, bound=0.9, value=1 - 1e-11),
        replace(answer, powers=answer.powers * (1 + 1e-9)),
        replace(answer, order=nc.Order(u0="(A, B)", u1="B")),
        Answer(INFEASIBLE),
    ):
        assert judge.fault(false)[0] == "false"


def test_missing_evidence_is_not_called_false(differential, known, monkeypatch):
    judge, answer = known
    monkeypatch.setattr(differential, "find_duals", lambda *_: [None])
    assert judge.fault(answer)[0] == "unproved"


def test_a_falsified_engine_fails_the_run(differential, monkeypatch, capsys):
    solve = differential.solve

    def boastful(drawn, *settings):
        """Its bracket lies just on the wrong side of what it achieves."""
        answer, fell_back = solve(drawn, *settings)
        worse = answer.value * (1 + (1e-9 if drawn.objective in ("time", "power") else -1e-9))
        return replace(answer, value=worse, bound=worse), fell_back

    monkeypatch.setattr(differential, "solve", boastful)
    assert differential.main(["--general", "10", "--joint", "0", "--engines", "compiled"]) == 1
    assert capsys.readouterr().out.count("FALSE: general ") >= 7


def test_a_stopped_run_reports_what_it_has(differential, capsys):
    def chunks():
        yield 1, Counter({("general", "cvxpy", 60, "problems"): 1}), Counter(), []
        raise KeyboardInterrupt

    assert differential.tally(chunks()) == 130
    assert "-20 to 60  1 " in capsys.readouterr().out


def test_a_seed_gives_a_problem_file(differential, tmp_path, capsys):
    assert differential.main(["--show", "joint", "3"]) == 0
    (tmp_path / "p.toml").write_text(capsys.readouterr().out)
    drawn = differential.draw("joint", 3)
    assert nc.load(tmp_path / "p.toml") == drawn.system.replace(
        orders={f"o{k}": order for k, order in enumerate(drawn.orders)}
    )
