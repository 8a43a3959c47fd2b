"""The schemes of one table are compared on one set of draws."""

from dataclasses import replace

import numpy as np
import pytest
from known import close, downlink, two_users

import noma_cvx as nc
from noma_cvx.solvers.task import FEASIBLE
from noma_cvx.studies.baselines import schemes

pytestmark = pytest.mark.filterwarnings("ignore::noma_cvx.errors.NomaWarning")
LINK, DRAWS = downlink(15, [1]), 2000
RATES = np.log2(1 + 15 / nc.draw_channels(LINK, DRAWS)["u0_alpha"])


def test_the_mean_power_is_over_the_draws_that_every_scheme_can_serve():
    users = {"i": {"wants": "A", "alpha": 0.1}, "j": {"wants": "B", "alpha": 2}}
    system = nc.System(power=10, files={"A": 1, "B": 1}, users=users, min_rates={"A": 2, "B": 1})
    run = nc.simulate(system, objective="power")
    i, j = nc.draw_channels(system).values()
    noma = np.minimum(3 * i + (3 * i + j), j + 3 * (j + i))
    both = 2 / np.log2(1 + 10 / i) + 1 / np.log2(1 + 10 / j) <= 1  # where OMA's slots fit
    assert run.sweep[0].feasible_draws == both.sum()
    assert run.schemes["best"].feasible_mean == close(noma[both].mean())
    assert [round(run.schemes[s].feasible_mean, 2) for s in ("best", "oma")] == [3.41, 4.58]
    assert f"Mean where all are feasible ({both.sum():,} draws)" in str(run)


def test_a_draw_that_fails_for_one_scheme_is_left_out_for_all(monkeypatch):
    run_one, lost = schemes.Schemes.run, np.quantile(RATES, 0.8) < RATES

    def failing(self, scheme, *given, **options):
        found = run_one(self, scheme, *given, **options)
        return replace(found, value=np.where(lost & (scheme == "oma"), np.nan, found.value))

    monkeypatch.setattr(schemes.Schemes, "run", failing)
    run = nc.simulate(LINK, objective="max-min", draws=DRAWS, schemes="oma")
    assert [each.failed for each in run.schemes.values()] == [0, 400]
    for each in run.schemes.values():
        assert (each.mean, each.median) == close((RATES[~lost].mean(), np.median(RATES[~lost])))
        assert each.median_interval[0] < np.median(RATES) < each.median_interval[1]
        assert np.isnan(each.mean_interval[1])
    assert "1,600 of 2,000 draws" in str(run)


@pytest.fixture
def stopping(monkeypatch):
    """Every search stops 20% short of its optimum, with a bound just beyond it."""
    solve = schemes.solve_many

    def stopped(plan, objective, *given):
        found = solve(plan, objective, *given)
        value, bound = (
            found.value * x for x in ((0.8, 1.01) if objective.sense == "max" else (1.2, 0.99))
        )
        bounds = np.minimum(value, bound), np.maximum(value, bound)
        return replace(found, value=value, bounds=bounds, _status=np.full(len(value), FEASIBLE))

    monkeypatch.setattr(schemes, "solve_many", stopped)


def test_the_intervals_of_stopped_draws_hold_the_optimum(stopping):
    run = nc.simulate(LINK, objective="max-min", draws=DRAWS, schemes="oma")
    best, oma = run.schemes.values()
    assert (best.stopped, best.mean, oma.mean) == close((DRAWS, 0.8 * RATES.mean(), RATES.mean()))
    assert best.mean_interval[0] < best.mean < RATES.mean() < best.mean_interval[1]
    assert best.median_interval[0] < best.median < np.median(RATES) < best.median_interval[1]
    assert oma.gain_interval == close((-0.2, 0.01))
    legend = [line.get_label() for line in run.plot().lines]
    assert ["unproven" in label for label in legend] == [True, False] and "unproven" in str(run)
    late = nc.simulate(LINK, draws=DRAWS, schemes=[], deadline=0.25).schemes["best"]
    assert late.outage_interval[0] < np.mean(RATES < 4) < late.outage < late.outage_interval[1]


def test_the_multiplexed_scheme_keeps_its_stopped_draws(stopping):
    pair = two_users(15, (1, 1), (1, 1, 1, 1))
    found = nc.simulate(pair, draws=40, schemes="multiplexed").schemes["multiplexed"]
    assert (found.failed, found.stopped) == (0, 40)
