"""Several carriers through the public functions: known answers, brute force and the studies."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close, example, rayleigh_vectors
from scipy.optimize import brentq

import noma_cvx as nc
from noma_cvx.solvers.carriers import downlink

CELL = example("carriers")
EVEN = CELL.replace(weights=None)
ALPHAS = np.array([user.alpha for user in CELL.users.values()])
FLOORED = EVEN.replace(min_rates=dict.fromkeys("abcd", 0.75))


def proven(result, rel=1e-6):
    assert result.status == "optimal" and result.bounds[1] <= result.bounds[0] * (1 + rel)
    return result.value


def assert_carried(system, result):
    """For a downlink without caches, from the declaration alone."""
    count, owner = system.carriers, {f: u for u, user in system.users.items() for f in user.wants}
    served = []
    for n, carrier in enumerate(result.carriers):
        served.append({owner[file] for file, rate in carrier.rates.items() if rate})
        for user in served[-1]:
            alpha, left = np.broadcast_to(system.users[user].alpha, count)[n], dict(carrier.powers)
            for (file,) in carrier.order.steps[user]:
                sinr = left.pop(file) / (sum(left.values()) + alpha / count)
                assert carrier.rates[file] <= capacity(sinr) / count * (1 + 1e-9)
            assert not any(carrier.rates[file] for file in left if owner[file] == user)
        assert sum(carrier.powers.values()) <= (system.carrier_power or np.inf) * (1 + 1e-9)
    assert max(map(len, served)) <= (system.users_per_carrier or np.inf)
    most = max(sum(user in each for each in served) for user in system.users)
    assert most <= (system.carriers_per_user or np.inf)
    for field in ("powers", "rates"):
        totals = {f: sum(getattr(c, field)[f] for c in result.carriers) for f in system.files}
        assert totals == pytest.approx(dict(getattr(result, field)), rel=1e-9)
    assert sum(result.powers.values()) <= system.power * (1 + 1e-9)


@pytest.mark.parametrize(
    ("system", "objective", "known"),
    [
        (CELL, "sum-rate", (5.420856, 5.620210, 5.621953)),
        (EVEN, "max-min", (0, 0.976893, 0.978211)),
        (EVEN, "proportional-fair", (0, 1.054000, 1.054000)),
        (FLOORED, "power", (None, 11.874624, 11.870964)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_known_answers(system, objective, known):
    for limit, value in zip((1, 2, None), known, strict=True):
        result = nc.solve(limited := system.replace(users_per_carrier=limit), objective=objective)
        assert (limit == 1) == ("users_per_carrier = 1 have no place" in result.message)
        if value is None:
            assert result.status == "infeasible"
            continue
        assert proven(result) == close(value) and result.engine == "compiled"
        assert_carried(limited, result)


def test_grouping():
    two = {f"users.{name}.alpha": user.alpha[:2] for name, user in CELL.users.items()}
    system = EVEN.replace(two, carriers=2, carriers_per_user=1)
    result = nc.max_min_rate(system)
    assert proven(result) == close(0.762187)
    assert_carried(system, result)


@pytest.mark.parametrize("count", [2, 7, 64])
def test_a_flat_channel_is_one_carrier(count):
    users = {"i": {"wants": ["A", "C"], "alpha": 1}, "j": {"wants": "B", "alpha": 2}}
    system = nc.System(power=18, files={"A": 2, "B": 8, "C": 6}, users=users, carriers=count)
    result = nc.min_delivery_time(system)
    assert proven(result) == close(4)
    assert_carried(system, result)


def test_a_cap_on_each_carrier_and_blocked_ones():
    user = {"gain": [1, 0, 4, 0.01], "noise": 1}
    system = nc.System(power=10, carriers=4, carrier_power=3, users={"i": user})
    expected = sum(capacity(4 * 3 * gain) for gain in user["gain"]) / 4
    assert proven(nc.max_sum_rate(system)) == close(expected)


def test_users_who_are_blocked_but_on_one_carrier_cannot_both_have_it():
    users = {name: {"gain": [1, 0], "noise": 1} for name in "ij"}
    result = nc.max_min_rate(nc.System(power=10, carriers=2, users_per_carrier=1, users=users))
    assert (result.status, result.bounds) == ("optimal", (0, 0)) and "left out" in result.message


def brute_force(system, goal):
    """One convex program for each assignment, in the rates of the users on each carrier."""
    alphas, best = np.array([user.alpha for user in system.users.values()]), -np.inf
    (users, count), floors = alphas.shape, [system.min_rates.get(u, 0) for u in system.users]
    on, rates = cp.Parameter((users, count)), cp.Variable((users, count), nonneg=True)
    spent = []
    for n in range(count):
        ranked = np.argsort(-alphas[:, n])
        steps = -np.diff(alphas[ranked, n], append=0) / count
        growth = cp.exp(count * np.log(2) * cp.cumsum(rates[ranked, n]))
        spent.append(steps @ growth - steps.sum())
    totals, watts = cp.sum(rates, axis=1), sum(spent)
    rows = [rates <= 20 * on, totals >= floors, watts <= system.power]
    problem = cp.Problem(cp.Maximize(goal(totals, watts)), rows)
    sets = itertools.combinations(range(users), system.users_per_carrier)
    for chosen in itertools.product(sets, repeat=count):
        on.value = np.array([np.isin(range(users), each) for each in chosen], float).T
        if on.value.any(axis=1)[np.array(floors) > 0].all():
            best = max(best, problem.solve(solver="CLARABEL"))
    return best


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("engine", ["compiled", "cvxpy"])
@pytest.mark.parametrize("seed", range(2))
def test_every_objective_against_every_assignment(seed, engine):
    random = np.random.default_rng(seed)
    weights, sizes, floors = random.uniform(0.5, 2, (3, 3)) * [[1], [1], [0.2]]
    system = nc.System(
        power=20,
        carriers=2,
        users_per_carrier=2,
        circuit_power=3,
        users={u: {"wants": u, "alpha": 10 ** random.uniform(-1, 1, 2)} for u in "abc"},
        **{
            key: dict(zip("abc", values.tolist(), strict=True))
            for key, values in {"weights": weights, "files": sizes, "min_rates": floors}.items()
        },
    )
    shares = weights / weights.sum()

    def fair(rates, _):
        return shares @ cp.log(rates)

    def surplus(ratio):
        return brute_force(system, lambda rates, watts: weights @ rates - ratio * (watts + 3))

    expected = {
        "sum-rate": brute_force(system, lambda rates, _: weights @ rates),
        "max-min": brute_force(system, lambda rates, _: cp.min(rates)),
        "power": -brute_force(system, lambda _, watts: -watts),
        "time": 1 / brute_force(system, lambda rates, _: cp.min(rates / sizes)),
        "profile": brute_force(system, lambda rates, _: cp.min((rates - floors) / shares)),
        "proportional-fair": np.exp(brute_force(system, fair)),
        "efficiency": brentq(surplus, 0.01, 10, rtol=1e-8),
    }
    for objective, value in expected.items():
        result = nc.solve(system, objective=objective, engine=engine, tolerance=1e-6)
        assert proven(result, 2e-6) == close(value, 1e-5), objective
        assert_carried(system, result)


def test_ofdma_with_caches_sends_only_what_is_lacking():
    users = {"i": {"wants": "A", "alpha": [1, 100]}, "j": {"wants": "B", "alpha": [100, 1]}}
    users["i"]["cache"], users["j"]["cache"] = {"A": 0.5, "B": 0.2}, {"A": 0.7, "B": 0.5}
    system = nc.System(power=15, carriers=2, files={"A": 8, "B": 8}, users=users, sic_residual=0.1)
    compared = nc.compare(system, schemes="oma")
    assert compared.schemes["oma"] == close(4 / (capacity(15) / 2))
    assert compared.labels["oma"] == "OFDMA"
    assert compared.schemes["best"] <= compared.schemes["oma"] * (1 + 1e-3)


def test_a_lone_user_with_antennas_fills_its_carriers_with_water():
    h = rayleigh_vectors(0, 2, 3)
    system = nc.System(power=9, antennas=3, carriers=2, users={"i": {"h": h, "noise": 1}})
    gains = 2 * np.sum(np.abs(h) ** 2, axis=1)
    result = nc.max_sum_rate(system)
    assert result.value == close(np.log2(gains * (9 + (1 / gains).sum()) / 2).mean(), 1e-5)
    heard = [abs(h[n].conj() @ c.beams["i"][:, 0]) ** 2 for n, c in enumerate(result.carriers)]
    assert np.log2(1 + 2 * np.array(heard)).mean() == close(result.value, 1e-6)


def test_many_channels_and_their_saved_results(tmp_path):
    channels = np.stack([ALPHAS, ALPHAS[:, ::-1], ALPHAS * np.nan])
    with pytest.warns(nc.NomaWarning, match="invalid"):
        many = nc.max_sum_rate(CELL, channels=channels)
    assert many.value[:2] == close([5.620210] * 2)
    watts = many.carrier_powers["a"]
    assert watts[0] == pytest.approx(watts[1, ::-1], abs=1e-5) and np.isnan(watts[2]).all()
    assert many.carrier_rates["d"].sum(axis=1)[:2] == close(many.rates["d"][:2])
    one = nc.max_min_rate(CELL)
    for ending in ("json", "mat", "npz"):
        nc.save(many, path := tmp_path / f"many.{ending}")
        assert np.array_equal(nc.load_result(path).carrier_powers["a"], watts, equal_nan=True)
        nc.save(one, path := tmp_path / f"one.{ending}")
        assert nc.load_result(path) == one


def test_the_picture_stacks_each_carriers_powers():
    result = nc.max_min_rate(EVEN)
    tops = np.zeros(3)
    for bar in result.plot().patches:
        n = round(bar.get_center()[0]) - 1
        tops[n] = max(tops[n], bar.get_y() + bar.get_height())
    assert tops == close([sum(carrier.powers.values()) for carrier in result.carriers])


def test_noma_never_loses_to_ofdma_in_a_run():
    run = nc.simulate(CELL, objective="sum-rate", draws=30)
    draws = nc.draw_channels(CELL, 30)
    noma, ofdma = (
        nc.max_sum_rate(CELL.replace(users_per_carrier=limit), channels=draws).value
        for limit in (2, 1)
    )
    assert np.all(noma >= ofdma * (1 - 1e-9))
    assert [each.mean for each in run.schemes.values()] == close([noma.mean(), ofdma.mean()])


def test_the_region_of_two_users_beside_ofdma():
    users = {"i": {"alpha": 1}, "j": {"alpha": 2}}
    region = nc.pareto(nc.System(power=18, carriers=2, users=users), points=5, overlay="baselines")
    near, far = region.rates["i"], region.rates["j"]
    assert (2**near - 1) + (2**far - 1) * (2**near + 1) == close([18] * 5, 1e-5)
    ofdma = next(each for each in region.overlays if each.name == "OFDMA").rates
    both = (ofdma["i"] > 0) & (ofdma["j"] > 0)
    spent = (4 ** ofdma["i"] - 1) / 2 + 4 ** ofdma["j"] - 1
    assert both.sum() == 3 and spent[both] == close([18] * 3, 1e-5)


def test_a_search_that_is_cut_short_keeps_a_rechecked_answer_and_valid_bounds():
    random = np.random.default_rng(0)
    users = {f"u{k}": {"alpha": 1.3**k / random.exponential(size=64)} for k in range(40)}
    system = nc.System(power=1e4, carriers=64, users_per_carrier=2, users=users)
    with pytest.warns(nc.NomaWarning, match="stopped before its tolerance"):
        short = nc.max_min_rate(system, time_limit=0, tolerance=1e-9)
    assert_carried(system, short)
    better = nc.max_min_rate(system, local=True)
    assert 0 < short.value <= better.bounds[1] and better.value <= short.bounds[1]


def test_a_search_in_blocks_that_finds_nothing_in_time_answers_with_ofdma(monkeypatch):
    nothing = "noma_cvx.objectives.own.carriers.best_over_carriers"
    monkeypatch.setattr(nothing, lambda *_: (np.inf, None))
    with pytest.warns(nc.NomaWarning, match="stopped before its tolerance"):
        result = nc.max_sum_rate(CELL.replace(sic_residual=1e-9))
    assert result.value == close(5.420856) and result.bounds[1] >= 5.620210


@pytest.mark.parametrize("engine", ["compiled", "cvxpy"])
def test_fairness_under_a_floor_that_cannot_be_met_is_infeasible(engine):
    """All 20 W on a's best carrier would give less than log2(1 + 3 * 20 / 0.5) = 6.9."""
    system = CELL.replace(min_rates={"a": 7})
    assert nc.max_proportional_fair(system, engine=engine).status == "infeasible"


def test_a_curve_over_the_carriers_names_both_baselines():
    system = nc.System(power=20, users={"i": {"alpha": 1}, "j": {"alpha": 5}})
    run = nc.simulate(system, objective="max-min", draws=2, sweep={"carriers": [2, 1]})
    assert run.labels["oma"].startswith("OFDMA or OMA")
    assert "OFDMA or OMA" in str(
        nc.sweep(nc.compare, system, {"carriers": [2, 1]}, objective="max-min")
    )


def test_a_search_with_no_point_of_its_own_serves_the_users_in_turn(monkeypatch):
    monkeypatch.setattr("noma_cvx.solvers.carriers.search.Assignments._round", lambda *_: None)
    monkeypatch.setattr("noma_cvx.solvers.carriers.search.Assignments.run", lambda _: np.inf)
    users = {name: {"alpha": alphas} for name, alphas in zip("ij", [[1, 9], [9, 1]], strict=True)}
    system = nc.System(power=3, carriers=2, users_per_carrier=1, users=users)
    with pytest.warns(nc.NomaWarning, match="stopped before its tolerance"):
        assert nc.max_min_rate(system).value == close(np.log2(1 + 3) / 2)


@pytest.mark.parametrize("field", ["rates", "powers", "bound"])
def test_a_search_that_errs_gives_no_answer(monkeypatch, field):
    def wrong(*given, **keys):
        found = real(*given, **keys)
        return found._replace(
            **{field: getattr(found, field) * (0.99 if field == "bound" else 1.01)}
        )

    real = downlink.allocate
    monkeypatch.setattr(downlink, "allocate", wrong)
    assert nc.max_sum_rate(CELL).status == "failed"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: nc.compare(CELL, objective="max-min", schemes="capacity"),
            "^carriers: the scheme",
        ),
        (lambda: nc.max_sum_rate(CELL, utility=lambda r: r["a"]), "^carriers: a utility"),
        (lambda: nc.max_min_rate(CELL.replace(sic_residual=0.1), engine="compiled"), "^engine"),
        (lambda: nc.max_min_rate(CELL, "nonsense"), "^orders"),
        (lambda: nc.pair(CELL, objective="max-min"), "^carriers"),
        (lambda: EVEN.replace(carriers=1025), "^carriers"),
        (
            lambda: nc.max_sum_rate(
                nc.System(power=1, carriers=2, users={f"u{k}": {"alpha": 1} for k in range(257)})
            ),
            "^users: 257 are more than the 256",
        ),
    ],
)
def test_what_does_not_apply_is_refused_by_name(call, words):
    with pytest.raises(nc.InputError, match=words):
        call()
