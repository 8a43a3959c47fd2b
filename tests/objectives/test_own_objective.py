"""An objective from outside the package, in every function that takes one."""

from dataclasses import replace

import numpy as np
import pytest
from known import close
from toys.objective import LeastEnergy

import noma_cvx as nc
from noma_cvx.objectives.max_min import MaxMin
from noma_cvx.objectives.utility import Utility
from noma_cvx.system.rule.demands import Ray

USERS = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
TWO = nc.System(power=30, files={"A": 8, "B": 8}, users=USERS)
IN_4_S = LeastEnergy(4)


def joules(near, far):
    """Both need 2 bit/s/Hz, and so an SINR of 3. The weaker hears the other's power."""
    strong, weak = np.minimum(near, far), np.maximum(near, far)
    return 4 * (3 * strong + 3 * (3 * strong + weak))


@pytest.mark.parametrize("engine", ["cvxpy", "compiled"])
def test_solve(engine):
    result = nc.solve(TWO, objective=IN_4_S, engine=engine)
    assert (result.objective, result.status) == ("joules", "optimal")
    assert result.value == close(joules(1, 2)) == result.capacity
    assert "Energy of the delivery  72 J" in str(result)
    assert nc.solve(TWO, objective=LeastEnergy(2), engine=engine).status == "infeasible"


def test_a_search_over_orders_is_confirmed_in_the_objectives_unit():
    users = {f"u{k}": {"wants": f"F{k}", "alpha": k} for k in range(1, 6)}
    system = nc.System(power=100, files={f"F{k}": 4 for k in range(1, 6)}, users=users)
    result = nc.solve(system, objective=IN_4_S, engine="cvxpy")
    # At an SINR of 1, each user's power doubles with every weaker user.
    assert result.value == close(4 * sum(k * 2 ** (5 - k) for k in range(1, 6)))


def test_a_search_for_the_best_split_reports_in_the_objectives_unit():
    class Shared(LeastEnergy):
        def demand(self, system):
            along = super().demand(system)
            return replace(along, program=along.ray.program(along.goal, np.eye(2)))

    assert nc.solve(TWO, objective=Shared(4), engine="cvxpy").bounds == close((72, 72), 2e-5)


def test_compare():
    schemes = nc.compare(TWO, objective=IN_4_S, schemes=["noma", "capacity", "oma"]).schemes
    assert [schemes[name] for name in ("best", "noma", "capacity")] == close([72] * 3)
    share = np.linspace(0.3, 0.7, 40_001)
    in_turn = share * (2 ** (2 / share) - 1) + 2 * (1 - share) * (2 ** (2 / (1 - share)) - 1)
    assert schemes["oma"] == close(4 * in_turn.min())


def test_evaluate():
    graded = nc.evaluate(TWO, powers={"A": 4, "B": 20}, objective=IN_4_S)
    assert (graded.value, graded.optimum, graded.gap) == close((96, 72, 1 / 3))
    with pytest.warns(nc.NomaWarning, match="1 of 2 allocations are infeasible"):
        many = nc.evaluate(TWO, powers={"A": [4, 2], "B": 20}, objective=IN_4_S)
    assert many.status.tolist() == ["feasible", "infeasible"]


def test_batch(tmp_path):
    table = {"near_alpha": [1, 0.5], "far_alpha": [2, 0.25]}
    summary = nc.batch(TWO, table, tmp_path / "out.csv", objective=IN_4_S, engine="cvxpy")
    assert summary.to_pandas()["value"].tolist() == close(joules(*table.values()).tolist())


def test_simulate(tmp_path):
    system = TWO.replace(power="90 dBm")
    options = {"draws": 9, "schemes": ["noma"], "engine": "cvxpy", "output": tmp_path / "run"}
    run = nc.simulate(system, objective=IN_4_S, **options)
    drawn = nc.draw_channels(system, 9)
    median = np.median(joules(drawn["near_alpha"], drawn["far_alpha"]))
    assert run.schemes["best"].median == close(median) == run.schemes["noma"].median
    assert "Energy of the delivery (J)" in str(nc.load_result(tmp_path / "run"))
    with pytest.raises(nc.InputError, match="different run"):
        nc.simulate(system, objective=LeastEnergy(8), **options)


def test_sweep():
    swept = nc.sweep(nc.solve, TWO, {"users.far.alpha": [2, 3]}, objective=IN_4_S)
    assert [point.value for point in swept] == close([72, 84])
    # It reads the sizes and the bandwidth, which the least power does not.
    swept = nc.sweep(nc.solve, TWO, {"bandwidth": ["1 Hz", "2 Hz"]}, objective=IN_4_S)
    assert [point.value for point in swept] == close([72, 16])


@pytest.mark.parametrize(("factor", "verdict"), [(1, "agrees"), (0.9, "unachievable")])
def test_cross_check(factor, verdict):
    def formula(alpha_near, alpha_far, A, B):
        near = (2 ** (A / 4) - 1) * alpha_near
        far = (2 ** (B / 4) - 1) * (near + alpha_far)
        return {"value": 4 * factor * (near + far), "powers": {"A": near, "B": far}}

    ranges = {"snr_db": (20, 40)}
    assert nc.cross_check(formula, TWO, objective=IN_4_S, ranges=ranges, draws=4).verdict == verdict


@pytest.mark.parametrize("ending", ["json", "mat", "npz"])
@pytest.mark.parametrize("channels", [None, {"near_alpha": [1], "far_alpha": [2]}])
def test_a_result_opens_without_its_objective(tmp_path, ending, channels):
    result = nc.solve(TWO, objective=IN_4_S, channels=channels, engine="cvxpy")
    nc.save(result, tmp_path / f"x.{ending}")
    nc.save(nc.load_result(tmp_path / f"x.{ending}"), tmp_path / "x.tex")
    assert "Energy of the delivery" in (tmp_path / "x.tex").read_text("utf-8")


def test_a_result_without_an_answer_opens_equal(tmp_path):
    nc.save(result := nc.solve(TWO, objective=LeastEnergy(2)), tmp_path / "x.json")
    assert result.status == "infeasible" and nc.load_result(tmp_path / "x.json") == result


def test_what_cannot_take_it_names_it():
    with pytest.raises(nc.InputError, match="'joules' has no certificate"):
        nc.certify(TWO, objective=IN_4_S)
    with pytest.raises(nc.InputError, match="'joules' picks no rates"):
        nc.ergodic_rates(TWO, powers={"A": 4, "B": 20}, objective=IN_4_S)
    with pytest.raises(nc.InputError, match="'joules' has no choice of split"):
        nc.solve(TWO, objective=IN_4_S, split="free")
    with pytest.raises(nc.InputError, match="only `solve` takes 'utility'"):
        nc.compare(TWO, objective=Utility(lambda rates: rates["far"]))


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"name": "power"}, "cannot have the name 'power'"),
        ({"name": "../x"}, "cannot have the name"),
        ({"sense": "least"}, "not 'min' or 'max'"),
        ({"unit": None}, "has no `unit`"),
    ],
)
def test_a_badly_made_objective_is_refused(attributes, words):
    with pytest.raises(nc.InputError, match=words):
        nc.solve(TWO, objective=type("Mine", (LeastEnergy,), attributes)(4))


def test_a_bent_ray_keeps_its_bend_in_the_search():
    class Doubled(Ray):
        is_straight = False

        def at(self, scale):
            return super().at(2 * np.asarray(scale))

    class Half(MaxMin):
        name = "half"

        def demand(self, system):
            along = super().demand(system)
            return replace(along, ray=Doubled(*along.ray.vectors))

    result = nc.solve(TWO, objective=Half(), engine="cvxpy")
    assert result.value == close(nc.max_min_rate(TWO, engine="cvxpy").value / 2)
