"""The table of methods: who takes a request, who refuses it, and how one is added."""

import pytest
from known import capacity, close, downlink, miso
from toys.law import Gap

import noma_cvx as nc
from noma_cvx.objectives.table import named
from noma_cvx.solvers.methods import table
from noma_cvx.solvers.methods.linear import Linear
from noma_cvx.solvers.planning import require_method

PAIR = downlink(3, (1, 1))
CROWD = miso(1, [[1, k] for k in range(5)])


def test_a_new_row_takes_what_it_accepts_and_leaves_the_rest(monkeypatch):
    class ForTwo(Linear):
        name = "for two"

        def refusal(self, request):
            return None if len(request.layout.users) == 2 else "users: it takes two."

    monkeypatch.setattr(table, "METHODS", (ForTwo(), *table.METHODS))
    result = nc.max_min_rate(PAIR)
    assert (result.engine, result.value) == ("for two", close(capacity(3) / 2, 1e-6))
    assert nc.max_min_rate(downlink(3, (1,))).engine == "cvxpy"


@pytest.mark.parametrize(
    ("system", "orders", "objective", "words"),
    [
        (downlink(1, (1,) * 5).replace(coding=Gap(3)), "all", "time", "^orders: .* listed"),
        (CROWD, "all", "time", "^orders: with antennas"),
    ],
)
def test_a_study_learns_the_refusal_that_a_solve_would_give(system, orders, objective, words):
    with pytest.raises(nc.InputError, match=words):
        require_method(system, orders, named(objective).demand(system))
    with pytest.raises(nc.InputError, match=words):
        (nc.min_delivery_time if objective == "time" else nc.max_sum_rate)(system, orders)


@pytest.mark.parametrize(
    ("system", "options", "words"),
    [
        (CROWD, {"constraints": lambda p: [p["A"] <= 1]}, "antennas"),
        (PAIR.replace(coding=Gap(3)), {}, "`coding` of your own"),
        (PAIR, {"constraints": lambda p: [p["A"] <= 1]}, "no CVXPY constraints"),
    ],
)
def test_an_engine_that_was_asked_for_refuses_by_name(system, options, words):
    with pytest.raises(nc.InputError, match=f"^engine: .*{words}"):
        nc.max_min_rate(system, "sdma", engine="compiled", **options)
