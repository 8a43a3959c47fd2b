from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import (
    ALPHAS,
    ENGINES,
    REFERENCE,
    SIZES,
    SOLVERS,
    close,
    decades,
    reference_system,
    two_users,
)

import noma_cvx as nc

pytestmark = pytest.mark.filterwarnings("ignore:.*fell back on")
engines, sets = st.sampled_from(ENGINES), st.sampled_from(["all", "paper", "regions"])


def time(system, orders="all", engine="compiled", **options):
    result = nc.min_delivery_time(system, orders, engine=engine, **options)
    assert result.status == "optimal"
    return result.value


@given(ALPHAS, SIZES, decades(-14, 10), sets, engines)
def test_scaling_power_and_noise_together(alphas, sizes, factor, orders, engine):
    scaled = two_users(factor, [alpha * factor for alpha in alphas], sizes)
    assert time(scaled, orders, engine) == close(time(two_users(1, alphas, sizes), orders, engine))


@given(ALPHAS, SIZES, sets, engines)
def test_renaming_and_reordering_users(alphas, sizes, orders, engine):
    system = two_users(1, alphas, sizes)
    data = system.to_dict()
    data["users"] = {"Zoë 2": data["users"]["j"], "=x": data["users"]["i"]}
    data["files"] = dict(reversed(data["files"].items()))
    assert time(nc.System.from_dict(data), orders, engine) == close(time(system, orders, engine))


@given(st.integers(-20, 60), st.integers(1, 900), st.integers(1, 900))
def test_changing_units(dbm, megabytes, kilohertz):
    base = two_users(1, (1e-3, 1e-2), (1, 1, 2, 1))
    named = {"power": f"{dbm} dBm", "files.A": f"{megabytes} MB", "bandwidth": f"{kilohertz} kHz"}
    bare = dict(zip(named, (10 ** (dbm / 10 - 3), megabytes * 8e6, kilohertz * 1e3), strict=True))
    assert time(base.replace(named)) == close(time(base.replace(bare)), 1e-9)


@given(ALPHAS, SIZES, st.floats(1, 100), sets, engines)
def test_more_power_never_hurts(alphas, sizes, factor, orders, engine):
    weak, strong = (time(two_users(power, alphas, sizes), orders, engine) for power in (1, factor))
    assert strong <= weak * (1 + 1e-7)


@given(ALPHAS, SIZES, st.sampled_from([0, 0.01]))
def test_a_larger_set_never_hurts(alphas, sizes, residual):
    system = two_users(1, alphas, sizes, sic_residual=residual)
    joint, every, paper, regions = (time(system, s) for s in ("joint", "all", "paper", "regions"))
    assert joint <= min(every, paper) * (1 + 1e-9)
    assert paper <= regions * (1 + 1e-9)


@settings(max_examples=80)
@given(ALPHAS, SIZES, st.integers(0, 168), st.sampled_from([*SOLVERS, None]), st.booleans())
def test_nothing_beats_capacity(alphas, sizes, pick, solver, whole_set):
    system = two_users(1, alphas, sizes)
    orders = nc.list_orders(system, "joint")
    chosen = "all" if whole_set else orders[pick % len(orders)]
    taken = time(system, chosen, "cvxpy" if solver else "compiled", solver=solver)
    # The three inequalities of the two-user capacity region, at the delivery's rates.
    (strong, a), (weak, b) = sorted([(alphas[0], sizes[:2]), (alphas[1], sizes[2:])])

    def snr(bits):
        return 2 ** (bits / taken) - 1

    own = strong * snr(a[1])
    assert own + snr(sum(b)) * (own + weak) <= 1 + 1e-8
    assert strong * snr(sum(a) + b[1]) <= 1 + 1e-8


@pytest.mark.parametrize("engine", ENGINES)
def test_threads_do_not_disturb_each_other(engine):
    rows = REFERENCE[:24]
    with ThreadPoolExecutor(6) as pool:
        times = list(pool.map(lambda row: time(reference_system(row), "paper", engine), rows))
    assert times == close([row["time_paper"] for row in rows])
