"""Carriers as blocks: known optima, brute force over assignments and orders, and refusals."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize
from toys.link import Polarised

import noma_cvx as nc
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.recheck import achieves
from noma_cvx.objectives.own.carriers import best_over_carriers
from noma_cvx.objectives.own.objective import solved
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import Settings
from noma_cvx.system.declaration.system import budgets_of, layout_of
from noma_cvx.system.orders.carriers import members_of, one_carrier
from noma_cvx.system.orders.sets import Baseline, as_declared

ALPHAS = {"a": [0.5, 4, 2], "b": [3, 1, 6], "c": [8, 5, 0.8], "d": [12, 9, 10]}
WEIGHTS, FLOORS = {"a": 1, "b": 1.3, "c": 1.1, "d": 2.2}, dict.fromkeys(ALPHAS, 0.75)


def cell(alphas=ALPHAS, **keys):
    users = {name: {"alpha": alpha} for name, alpha in alphas.items()}
    count = max(np.size(alpha) for alpha in alphas.values())
    return nc.System(**{"power": 20, "carriers": count, "users": users} | keys)


def best(system, objective, orders=None, **options):
    """The merit and its bound, once the spread has kept every promise."""
    system, orders = as_declared(system, orders)
    demand, layout = named(objective).demand(system), layout_of(one_carrier(system))
    program = demand.program or demand.ray.program(demand.goal, layout.pools)
    gains, count, link = fixed_gains(system), system.carriers, layout.link
    bound, spread = best_over_carriers(system, orders, Settings(**options), program, gains, 300)
    if spread is None:
        return None, bound
    watts, totals = link.watts(spread.sent), spread.rates.sum(axis=0)
    spent = watts @ np.eye(len(layout.transmitters))[layout.senders] / (1 + 1e-12)
    assert np.all(spent.sum(axis=0) <= budgets_of(system))
    assert spent.max() <= (system.carrier_power or math.inf)
    served = (spread.rates > 0) @ members_of(layout).parts.T > 0
    assert served.sum(axis=1).max() <= (system.users_per_carrier or math.inf)
    assert served.sum(axis=0).max() <= (system.carriers_per_user or math.inf)
    assert np.all(program.sums @ totals >= program.least * (1 - 1e-9) - 1e-14)
    for n, (order, rates) in enumerate(zip(spread.orders, spread.rates, strict=True)):
        channel = gains[:, :, n] * link.from_gain(np.array(1.0 * count))
        assert achieves(order, layout, channel, budgets_of(system), spread.sent[n], count * rates)
        for user, wanted in zip(layout.users, layout.wanted * rates > 0, strict=True):
            decoded = sum(order.steps[user], ())
            assert {layout.codeword_names[c] for c in layout.carriers[wanted]} <= set(decoded)
            assert wanted.any() or not decoded
    merit = program.merit(totals, watts.sum())
    assert merit <= bound + 1e-8 * abs(merit)
    return merit, bound


def proved(*given, tolerance=1e-7, **options):
    merit, bound = best(*given, tolerance=tolerance, **options)
    assert bound - merit <= 2 * tolerance * abs(merit)
    return merit


@pytest.mark.parametrize(
    ("most", "total", "least", "fair", "power"),
    [
        (1, 5.420856, 0, 0, None),
        (2, 5.620210, 0.976893, 1.054000, 11.874624),
        (None, 5.621953, 0.978211, 1.054000, 11.870964),
    ],
)
def test_known_answers(most, total, least, fair, power):
    system = cell(users_per_carrier=most)
    assert proved(system.replace(weights=WEIGHTS), "sum-rate") == pytest.approx(total, abs=1e-6)
    assert proved(system, "max-min") == pytest.approx(least, abs=1e-6)
    if power:
        assert -proved(system.replace(min_rates=FLOORS), "power") == pytest.approx(power, abs=1e-6)
    else:
        assert best(system.replace(min_rates=FLOORS), "power") == (None, -math.inf)
    demand = named("proportional-fair").demand(system)
    problem = demand.pose(system, None)[1]
    result = solved(problem, Settings(tolerance=1e-7), demand, system, fixed_gains(system))
    assert (result.status, result.value) == ("optimal", pytest.approx(fair, abs=1e-6))


def test_user_grouping():
    two = {name: alpha[:2] for name, alpha in ALPHAS.items()}
    system = cell(two, users_per_carrier=2, carriers_per_user=1)
    assert proved(system, "max-min") == pytest.approx(0.762187, abs=1e-6)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_a_flat_channel_is_the_same_on_any_number_of_carriers(count):
    flat = cell({"near": 1, "far": 2}, power=18, carriers=count)  # SINRs of 3 / 1 and 15 / 5
    assert proved(flat, "max-min") == pytest.approx(2, abs=1e-6)
    floored = flat.replace(power=30, min_rates={"near": 2, "far": 2})
    assert proved(floored, "power") == pytest.approx(-18, abs=1e-5)


@pytest.mark.parametrize("keys", [{"circuit_power": 1}, {"min_rates": {"i": math.log2(math.e)}}])
def test_efficiency(keys):
    """With α = 1 and a circuit of 1 W, the best power is e - 1. Without one, it is the least."""
    system = cell({"i": [1, 1], "j": [9, 9]}, users_per_carrier=1, **keys)
    expected = math.log2(math.e) / (math.e - 1 + system.circuit_power)
    merit, bound = best(system, "efficiency")
    assert merit == pytest.approx(expected, rel=1e-7)
    assert expected * (1 - 1e-9) <= bound <= expected * (1 + 1e-3)


def test_caps_and_constraints_hold_for_a_carrier_and_for_the_totals():
    system = cell({"i": [1, 3]}, power=7)  # water-filling would put 4 W and 3 W on them
    capped = (math.log2(1 + 2 * 3.6) + math.log2(1 + 2 * 3.4 / 3)) / 2
    assert proved(system.replace(carrier_power=3.6), "sum-rate") == pytest.approx(capped)
    limited = proved(system, "sum-rate", constraints=lambda p: [p["i"] <= 3])
    assert limited == pytest.approx((math.log2(5) + math.log2(5 / 3)) / 2)


# Brute force. It knows only what each user hears, wants and holds.


def chains(wanted, others):
    for size in range(len(others) + 1):
        for more in itertools.combinations(others, size):
            yield from (c for c in itertools.permutations(wanted + more) if c[-1] in wanted)


def ways(layout, most):
    """For a carrier: every group with every order, as rows of user, signal and what is heard."""
    count, is_uplink = len(layout.parts), len(layout.users) == 1
    owners = layout.part_senders if is_uplink else layout.wanted.argmax(axis=0)
    for group in itertools.combinations(set(owners), most):
        on, each = [k for k in range(count) if owners[k] in group], []
        for u, user in enumerate(layout.users):
            heard = [k for k in on if user not in layout.parts[k].known_by]
            wanted = tuple(k for k in heard if layout.wanted[u, k])
            own = []
            for chain in chains(wanted, tuple(set(heard) - set(wanted))) if wanted else [()]:
                shares, rows = np.isin(range(count), heard) * 1.0, []
                for k in chain:
                    rows.append((u, k, shares * (np.arange(count) != k)))
                    shares[k] = layout.sic_residual
                own.append(rows)
            each.append(own)
        yield from ([*itertools.chain(*rows)] for rows in itertools.product(*each))


def brute_force(system, sums):
    """The most that the least of the `sums` of the parts' rates can be, on two carriers."""
    layout, budgets, top = layout_of(system), budgets_of(system), 0.0
    gains, count = 2 * fixed_gains(system)[:, layout.part_senders], len(layout.parts)
    senders = layout.part_senders == np.arange(len(budgets))[:, None]
    for pair in itertools.product(ways(layout, system.users_per_carrier), repeat=2):
        rows = [(n, *row) for n, own in enumerate(pair) for row in own]
        n, u, k, shares = map(np.array, zip(*rows, strict=True))
        on = np.zeros((2, count))
        on[n, k] = 1

        def slacks(x, n=n, u=u, k=k, shares=shares, on=on):
            watts, rates = x[:-1].reshape(2, 2, count) * on
            levels = gains[u, :, n] * watts[n]
            sinrs = levels[np.arange(len(k)), k] / (1 + (levels * shares).sum(axis=1))
            left = budgets - senders @ watts.sum(axis=0)
            return np.r_[np.log2(1 + sinrs) / 2 - rates[n, k], left, sums @ rates.sum(0) - x[-1]]

        if (sums @ on.T).any(axis=1).all():
            start = np.r_[np.full(2 * count, budgets.min() / 4), np.zeros(2 * count + 1)]
            found = minimize(
                lambda x: -x[-1],
                start,
                jac=lambda x: -np.eye(len(x))[-1],
                method="SLSQP",
                bounds=[(0, None)] * len(start),
                constraints={"type": "ineq", "fun": slacks},
                options={"ftol": 1e-11},
            )
            top = max(top, found.x[-1] * (slacks(found.x).min() > -1e-8))
    return top


def drawn(kind, seed):
    gains = np.random.default_rng(seed).exponential(size=(3, 2)).tolist()
    keys = {"files": dict.fromkeys("ABC", 1), "carriers": 2, "users_per_carrier": 2}
    if kind == "uplink":
        heard = {f"t{f}": gain for f, gain in zip("ABC", gains, strict=True)}
        return nc.System(
            transmitters={f"t{f}": {"power": 5, "sends": f} for f in "ABC"},
            users={"bs": {"wants": [*"ABC"], "gain": heard, "noise": 1}},
            **keys,
        )
    users = {
        f"u{f}": {"wants": f, "gain": g, "noise": 1} for f, g in zip("ABC", gains, strict=True)
    }
    if kind == "caches":  # each file is one part, which the next user holds
        for file, holder in zip("ABC", "BCA", strict=True):
            users[f"u{holder}"]["cache"] = {file: 1.0}
    return nc.System(power=20, users=users, sic_residual=0.05 * (kind == "residual"), **keys)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["caches", "residual", "uplink"])
def test_against_every_assignment_and_order(kind, seed):
    system, weights = drawn(kind, seed), {"A": 1, "B": 1.4, "C": 1.9}
    least = proved(system, "max-min", tolerance=1e-5)
    assert least == pytest.approx(brute_force(system, np.eye(3)), rel=2e-5)
    total = proved(system.replace(weights=weights), "sum-rate", tolerance=1e-5)
    assert total == pytest.approx(brute_force(system, np.array([[*weights.values()]])), rel=2e-5)


def cached(seed, **keys):
    alphas = (
        np.arange(1, 4)[:, None] / np.random.default_rng(seed).exponential(size=(3, 3))
    ).tolist()
    users = {
        f"u{file}": {"wants": file, "alpha": alpha, "cache": {held: 0.4}}
        for file, held, alpha in zip("ABC", "BCA", alphas, strict=True)
    }
    return cell(users=users, files=dict.fromkeys("ABC", 1), users_per_carrier=2, **keys)


@pytest.mark.parametrize("seed", range(2))
def test_partial_caches_are_proved_and_beat_the_baselines(seed):
    system = cached(seed)
    ours = proved(system, "max-min", tolerance=1e-4)
    noma = proved(system, "max-min", Baseline.NOMA, tolerance=1e-5)
    plain = cell({name: list(user.alpha) for name, user in system.users.items()})
    assert noma == pytest.approx(proved(plain.replace(users_per_carrier=2), "max-min"), rel=2e-5)
    assert ours > 1.01 * noma


@pytest.mark.parametrize(
    ("keys", "orders"),
    [
        ({"sic_residual": 0.1}, None),
        ({"link": Polarised(0.2)}, None),
        ({"splits": {"A": {"Ac": 0.3, "Ap": 0.7}}}, None),
        ({"users.j.cache": {"A": 0.5}, "users.i.cache": {"B": 0.2}}, "paper"),
        ({"users.j.cache": {"A": 0.5}, "codewords": {"M": ["A1", "B"]}}, None),
        ({"users.j.wants": ["A", "B"]}, "joint"),
        ({"antennas": 2, "users.i.h": [1, 0.5], "users.j.h": [0.3, "0.6j"]}, "sdma"),
        ({"antennas": 2, "users.i.h": [1, 0.5], "users.j.h": [0.3, "0.6j"]}, "rsma"),
    ],
)
def test_one_carrier_with_room_for_all_is_the_plain_problem(keys, orders):
    users = {
        "i": {"wants": "A", "gain": 1, "noise": 1},
        "j": {"wants": "B", "gain": 0.2, "noise": 1},
    }
    plain = nc.System(power=10, files={"A": 1, "B": 1}, users=users).replace(keys)
    expected = nc.max_min_rate(plain, orders).value
    found = proved(plain.replace(users_per_carrier=2), "max-min", orders, tolerance=1e-4)
    assert found == pytest.approx(expected, rel=2e-4)


def test_a_user_who_is_not_served_decodes_for_no_one():
    """The declared order would have `near` decode B where it is all but deaf."""
    system = cell({"near": [1, 1e4], "far": [1e4, 1]}, power=3)
    order = nc.Order(near="far -> near", far="far")
    assert proved(system, "sum-rate", order) == pytest.approx(2, abs=1e-6)  # 2 · C(2 · 1.5) / 2


def test_a_user_may_be_blocked_on_a_carrier():
    users = {"i": {"gain": [1, 0], "noise": 1}, "j": {"gain": [0, 1], "noise": 1}}
    system = nc.System(power=3, carriers=2, sic_residual=0.1, users=users)
    assert proved(system, "max-min") == pytest.approx(1)  # C(2 · 1.5) / 2


def test_interference_at_a_very_low_snr():
    """There a rate is gain times power over ln 2, so the powers are 1 : 2 on the best carriers."""
    system = cell({"i": [1e5, 3e5], "j": [5e5, 2e5]}, power=3, sic_residual=0.1)
    assert proved(system, "max-min", tolerance=1e-4) == pytest.approx(1e-5 / math.log(2), rel=1e-4)


def test_a_shared_file_is_on_a_carrier_only_with_all_its_users():
    users = {name: {"wants": "A", "alpha": 1} for name in "ij"}
    system = nc.System(power=3, carriers=2, files={"A": 1}, users=users)
    assert proved(system.replace(users_per_carrier=2), "max-min") == pytest.approx(2)
    assert best(system.replace(users_per_carrier=1), "max-min") == (0, 0)


def test_an_uplink_of_eight_gets_a_good_point_at_the_root():
    gains = np.random.default_rng(0).exponential(size=(8, 8)) * 10 / np.arange(1, 9)[:, None]
    files = dict.fromkeys("ABCDEFGH", 1)
    heard = {f"t{f}": gain for f, gain in zip(files, gains.tolist(), strict=True)}
    system = nc.System(
        files=files,
        carriers=8,
        transmitters={f"t{f}": {"power": 1, "sends": f} for f in files},
        users={"bs": {"wants": [*files], "gain": heard, "noise": 1}},
    )
    lines = np.array([*itertools.permutations(range(8))])  # in OFDMA each needs a carrier
    alone = np.log2(1 + 8 * gains[range(8), lines].min(axis=1).max()) / 8
    assert proved(system.replace(users_per_carrier=1), "max-min") == pytest.approx(alone)
    merit, bound = best(system.replace(users_per_carrier=2), "max-min", local=True)
    assert alone < merit > 0.95 * bound


def test_a_problem_reads_the_totals_and_each_carrier():
    system = cell({"i": [1, 3], "j": [2, 1]}, power=10, users_per_carrier=1)
    block = nc.Block(system, time=0.5, band=0.5)
    first, second = block.carriers
    limits = [first.total_power <= 1, second.power["j"] <= 1.5, first.received["j"] <= 9]
    problem = nc.Problem(cp.Maximize(block.rate["i"] + block.rate["j"]), [block, *limits])
    assert problem.solve() == pytest.approx(math.log2(9 * 13) / 8)  # 2 W and 3 W on a quarter
    assert problem.status == "optimal"
    assert first.rate["i"].value == pytest.approx(math.log2(9) / 8)
    assert (first.rate["j"].value, first.power["j"].value, second.power["i"].value) == (0, 0, 0)
    assert block.total_power.value == pytest.approx(2.5)
    assert block.received["j"].value == pytest.approx(1 / 2 + 1.5)
    assert dict(block.result.powers) == pytest.approx({"i": 2, "j": 3})
    assert [dict(each.order) for each in block.carriers] == [
        {"i": "i", "j": ""},
        {"i": "", "j": "j"},
    ]


def test_a_limit_on_each_antenna_of_one_carrier():
    users = {"i": {"h": [1, 1], "noise": 1}, "j": {"h": [0.1, 0], "noise": 1}}
    system = nc.System(power=9, antennas=2, carriers=2, users_per_carrier=1, users=users)
    block = nc.Block(system)
    limits = [cp.real(cp.diag(each.covariance["i"])) <= 1 for each in block.carriers]
    problem = nc.Problem(cp.Maximize(block.rate["i"]), [block, *limits])
    assert problem.solve() == pytest.approx(math.log2(1 + 2 * 4), rel=1e-5)


@pytest.mark.parametrize("share", ["time", "band"])
def test_a_share_may_vary_where_no_carrier_has_a_choice(share):
    x = cp.Variable(nonneg=True)
    block = nc.Block(cell({"i": [1, 1]}, power=15), **{share: x})
    needed = 2 if share == "time" else math.log2(31) / 2
    assert nc.Problem(cp.Minimize(x), [block, block.rate["i"] >= needed]).solve() == pytest.approx(
        0.5, rel=1e-5
    )


def test_refusals_name_their_keys():
    system, x = cell(users_per_carrier=2), cp.Variable(nonneg=True)
    order = nc.Order({name: name for name in ALPHAS}, constraints="a <= 1")
    many = cell({f"u{k}": 1 for k in range(40)}, carriers=64, users_per_carrier=3, sic_residual=0.1)
    refused = {
        "carriers: block.constraints": lambda: nc.Block(system).constraints,
        "carriers: `noise`": lambda: nc.Block(system, noise={"a": 1 + x}),
        "time: it cannot vary": nc.Problem(cp.Minimize(x), [nc.Block(system, time=x)]).solve,
        "orders: an order's own": lambda: nc.Block(system, order),
        "carriers: .* 632,320.* users_per_carrier": lambda: nc.Block(many),
    }
    for message, call in refused.items():
        with pytest.raises(nc.InputError, match=message):
            call()
