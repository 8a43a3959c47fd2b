import json
import math

import numpy as np
import pytest
from known import capacity, close, downlink, example
from scipy import integrate, special, stats

import noma_cvx as nc
from noma_cvx.studies.monte_carlo import statistics

FAIR = example("max_min")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def covers(interval, value, widths=1.0):
    low, high = interval
    return abs(value - (low + high) / 2) <= widths * (high - low) / 2


def test_the_mean_max_min_rate_over_rayleigh_fading():
    def above(rate):
        """With SNRs x ≥ y, an equal SINR g needs g (g + 1) / x + g / y ≤ 1."""
        g = 2**rate - 1

        def weak_at(y, strong, weak):
            needed = max(y, g * (g + 1) / (1 - g / y))  # what the stronger user's SNR must reach
            return math.exp(-y / weak - needed / strong) / weak

        return sum(
            integrate.quad(weak_at, low, high, args=means)[0]
            for means in ((100, 25), (25, 100))
            for low, high in ((g, g * (g + 2)), (g * (g + 2), np.inf))
        )

    expected = integrate.quad(above, 0, 7)[0]
    run = nc.simulate(FAIR, objective="max-min", draws=200_000, schemes=["capacity", "noma"])
    for scheme in run.schemes.values():
        assert scheme.mean_exists and covers(scheme.mean_interval, expected)
        assert scheme.mean == close(expected, 2e-3)
    assert str(run).split("\n")[1].split()[:2] == ["Scheme", "Mean"]


def test_an_infeasible_draw_has_no_rate():
    with pytest.warns(nc.NomaWarning, match="give them a value of zero"):
        run = nc.simulate(downlink(10, [1], min_rates={"A": 2}), objective="max-min", draws=50_000)
    served = math.exp(-0.3)
    mean = 2 * served + math.exp(0.1) * special.exp1(0.4) / math.log(2)
    for scheme in run.schemes.values():
        assert covers(scheme.mean_interval, mean, 1.5) and covers(
            scheme.outage_interval, 1 - served, 1.5
        )
        assert covers(scheme.feasible_mean_interval, mean / served, 1.5)
        assert scheme.infeasible == round(scheme.outage * 50_000) and scheme.quantiles["0.05"] == 0
    assert "Infeasible" in str(run) and math.isnan(run.schemes["best"].energy)


def test_the_least_power_over_rayleigh_fading():
    with pytest.warns(nc.NomaWarning, match="give them an infinite power"):
        run = nc.simulate(downlink(10, [1], min_rates={"A": 1}), objective="power", draws=50_000)
    for scheme in run.schemes.values():
        assert not scheme.mean_exists and covers(scheme.median_interval, 1 / math.log(2), 1.5)
        assert covers(scheme.feasible_mean_interval, special.exp1(0.1) * math.exp(0.1), 1.5)


def test_a_sum_rate_goes_to_the_stronger_user_of_each_draw():
    snrs = [100 / alpha for alpha in nc.draw_channels(FAIR, 12).values()]
    run = nc.simulate(FAIR, objective="sum-rate", draws=12, jobs=1)
    assert list(run.schemes) == ["best", "paper", "capacity", "noma", "oma", "multiplexed"]
    for scheme in run.schemes.values():
        assert scheme.mean == close(np.mean([capacity(x) for x in np.maximum(*snrs)]), 1e-3)


def test_curves_are_labelled_by_what_they_are():
    sweep = {"power": [10, 100]}
    run = nc.simulate(
        example("own_order"), objective="max-min", draws=50, sweep=sweep, schemes=["oma"]
    )
    for ax in (run.plot(), run.plot_cdf()):
        assert legend(ax) == ["mine", "OMA, optimised for each draw"]
    assert run.plot().get_ylabel() == "Mean max-min rate (bit/s/Hz)"
    assert list(run.plot().lines[0].get_ydata()) == [p.schemes["best"].mean for p in run.sweep]
    assert "Best order" not in str(run)
    with pytest.raises(nc.InputError, match="only a delivery has an energy"):
        run.plot(quantity="energy")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"deadline": 1}, "deadline: .* Leave it out"),
        ({"schemes": ["oma_as_printed"]}, "delivery time alone. Use 'oma'"),
        ({"objective": "fairness"}, "Use one of: .*max-min"),
        ({"objective": "power"}, r"Add a \[min_rates\] table"),
    ],
)
def test_what_an_objective_lacks_is_refused(options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.simulate(FAIR, **{"objective": "max-min"} | options)


@pytest.mark.parametrize("first", ["time", "max-min"])
def test_a_folder_holds_one_objective(tmp_path, first):
    options = {"draws": 5, "schemes": [], "output": tmp_path}
    nc.simulate(FAIR, objective=first, **options)
    assert json.loads((tmp_path / "run.json").read_text())["run"]["objective"] == first
    with pytest.raises(nc.InputError, match="differs in: objective"):
        nc.simulate(FAIR, objective={"time": "max-min", "max-min": "time"}[first], **options)


def shadowed(decibels, **keys):
    return downlink(10, [1], channel={"fading": "none", "shadowing": decibels}, **keys)


def test_heavy_shadowing_leaves_a_mean_time_without_an_interval():
    run = nc.simulate(shadowed(12), draws=1000, schemes=[])
    assert run.schemes["best"].mean_exists and math.isnan(run.schemes["best"].mean_interval[0])
    assert "too skewed for this number of draws" in run.message


def test_an_interval_that_is_given_for_a_mean_covers():
    def time(decibels):
        return 1 / np.log2(1 + 10 ** (1 + decibels / 10))

    random, mean = np.random.default_rng(0), stats.norm(0, 4).expect(time, lb=-60, ub=60)
    skewness = statistics.lognormal_skewness(4)
    assert skewness == close(float(stats.lognorm(0.4 * math.log(10)).stats("s")))
    given = [
        statistics.mean_interval(time(random.normal(0, 4, 1000)), skewness) for _ in range(600)
    ]
    given = [interval for interval in given if not math.isnan(interval[0])]
    assert len(given) > 500 and 0.92 < np.mean([covers(each, mean) for each in given]) < 0.98


@pytest.mark.parametrize(
    ("system", "exists"),
    [
        (shadowed(4, min_rates={"A": 0.2}), False),
        (shadowed(4), True),
        # The edge of the disc is at 136.8245 dB, which gives an SNR of 1 and so a rate of 1.
        *(
            (
                nc.System(
                    power=1,
                    files={"A": 1},
                    users={"i": {"wants": "A", "disc": 1000, "noise": "-136.8245 dBW"}},
                    channel={"fading": "none"},
                    min_rates={"A": rate},
                ),
                rate < 1,
            )
            for rate in (0.999, 1.001)
        ),
    ],
)
def test_a_mean_time_exists_only_if_no_draw_at_all_can_be_infeasible(system, exists):
    for scheme in nc.simulate(system, draws=100).schemes.values():
        assert (scheme.infeasible, scheme.mean_exists) == (0, exists)


@pytest.mark.filterwarnings("ignore:.*the statistics give them")
def test_a_tail_that_the_sample_has_not_reached_leaves_no_interval():
    ample = shadowed(8, min_rates={"A": 1}).replace(power=1e9)
    best = nc.simulate(ample, objective="power", draws=5000, seed=17, schemes=[]).schemes["best"]
    assert best.feasible_mean > 0 and math.isnan(best.feasible_mean_interval[0])
    rarely = downlink(1, [1], min_rates={"A": 3})  # feasible in one draw of a thousand
    best = nc.simulate(rarely, objective="max-min", draws=50, schemes=[]).schemes["best"]
    assert best.mean == 0 and math.isnan(best.mean_interval[1])
