"""An order's own equalities, against the rates that the fixed powers give."""

from math import log2

import pytest
from known import close

import noma_cvx as nc

USERS = {"n": {"wants": "A", "alpha": 0.01}, "f": {"wants": "B", "alpha": 0.1}}
PAIR = nc.System(power=1, files={"A": 1, "B": 1}, users=USERS, min_rates={"A": 1, "B": 1})


def order(constraint):
    return nc.Order(n="B -> A", f="B", constraints=constraint)


@pytest.mark.parametrize("engine", ["cvxpy", "compiled"])
@pytest.mark.parametrize(
    ("constraint", "near", "least"), [("A == 200 mW", 0.2, 0.5), ("B = 3 * A", 0.25, 0.2)]
)
def test_each_engine(engine, constraint, near, least):
    far_rate, own = log2(1 + (1 - near) / (near + 0.1)), order(constraint)
    fastest = nc.min_delivery_time(PAIR, own, engine=engine)
    assert (fastest.status, fastest.value) == ("optimal", close(1 / far_rate))
    assert fastest.powers["A"] == close(near)
    assert nc.min_power(PAIR, own, engine=engine).value == close(least)
    assert nc.max_sum_rate(PAIR, own, engine=engine).value == close(
        log2(1 + near / 0.01) + far_rate
    )
    assert nc.min_power(PAIR, order("A == 2"), engine=engine).status == "infeasible"


def test_with_orthogonal_beams_the_other_user_gets_the_rest():
    system = PAIR.replace(
        {"users.n.h": [10, 0], "users.f.h": [0, 3], "users.*.noise": 1}, antennas=2
    )
    best = nc.max_sum_rate(system, nc.Order(n="A", f="B", constraints="A == 0.2"))
    assert best.value == close(log2(1 + 20) + log2(1 + 7.2), 1e-3)


def test_it_is_proved_and_saved_and_closed_forms_refuse_it(tmp_path):
    system = PAIR.replace(orders={"fixed": order("A == 0.2")})
    assert nc.verify(nc.certify(system)).proved
    nc.save(system, tmp_path / "problem.toml")
    assert nc.load(tmp_path / "problem.toml") == system
    with pytest.raises(nc.InputError, match="only upper limits"):
        nc.closed_form(system)
