"""Searches that are stopped, by a clock that the test controls or by Ctrl-C."""

import _thread
import itertools
import math
import signal
import time
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close, miso
from time_limits import chain

import noma_cvx as nc
from noma_cvx.modelling import program as solvers
from noma_cvx.solvers import clock, planning
from noma_cvx.solvers.compiled import runner
from noma_cvx.solvers.free_rates import polish

pytestmark = pytest.mark.filterwarnings("ignore:The search stopped")


@pytest.fixture
def now(monkeypatch):
    """The time, which stands still until the test moves it."""
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(time, "monotonic", lambda: now.seconds)
    return now


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def slow_solver(monkeypatch, now):
    """Each call of a solver takes a minute and finds nothing. Return the list of calls."""
    calls = []

    def solve(*given):
        calls.append(given)
        now.seconds += 60
        return solvers.Solution("user_limit")

    monkeypatch.setattr(solvers.Program, "solve", solve)
    return calls


def after_the_flag(monkeypatch, first):
    """Hold each long kernel back until its flag is raised. `first` is called while it waits."""
    run, calls = runner.run, []

    def run_late(start, *given, halt_after=math.inf):
        def start_late(span, halt):
            step = start(span, halt)

            def wait_and_step(give_up):
                calls.append(first())
                next(_ for _ in range(6000) if halt[0] or time.sleep(0.01))
                return step(give_up)

            return wait_and_step

        run(start_late if halt_after < math.inf else start, *given, halt_after=halt_after)

    monkeypatch.setattr(runner, "run", run_late)
    return calls


def test_late_steps_share_one_grace_and_compiling_does_not_count(now):
    timer = clock.Clock()
    timer.start(10)
    with timer.within(20), timer.paused():
        now.seconds += 100
    assert (timer.left, timer.allowance(3), timer.allowance(0)) == (10, 3, clock.GRACE)
    now.seconds += 10 + clock.GRACE / 2
    assert timer.allowance(3) == close(clock.GRACE / 2) and not timer.is_over
    now.seconds += clock.GRACE
    assert timer.is_over


def test_a_long_node_is_halted_and_the_point_and_bounds_hold(monkeypatch, now):
    system, order = chain(48)
    calls = after_the_flag(monkeypatch, lambda: setattr(now, "seconds", 9.0))
    result = nc.max_sum_rate(system, order, time_limit=1)
    last_alone = 1.03**47 * capacity(1000 / 1.05**47)
    assert (result.status, len(calls)) == ("feasible", 1)
    assert last_alone * (1 - 1e-6) <= result.value < result.bounds[1] < 1.2 * last_alone
    graded = nc.evaluate(system, order, powers=result.powers, objective="sum-rate", gap=False)
    assert graded.value >= result.value * (1 - 1e-9)


@pytest.mark.parametrize("verb", [nc.max_min_rate, nc.min_power])
def test_a_halted_list_proves_nothing_and_goes_to_no_other_engine(monkeypatch, now, verb):
    system, order = chain(64)
    system = system.replace(min_rates=dict.fromkeys(system.files, 0.01 * (verb is nc.min_power)))
    best = verb(system, order)
    calls = after_the_flag(monkeypatch, lambda: setattr(now, "seconds", now.seconds + 9))
    result = verb(system, order, time_limit=1)
    assert len(calls) == 1 and result.solver is None and result.status in ("feasible", "failed")
    assert result.status == "failed" or result.bounds[0] <= best.value <= result.bounds[1]


@pytest.mark.parametrize("verb", [nc.max_min_rate, nc.max_sum_rate])
def test_ctrl_c_halts_a_long_kernel(monkeypatch, ctrl_c, verb):
    calls = after_the_flag(monkeypatch, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        verb(*chain(64), time_limit=math.inf)
    assert len(calls) == 1


def test_ctrl_c_stops_clarabel_at_its_next_iteration(monkeypatch, ctrl_c):
    solver, iterations = clarabel.DefaultSolver, []

    def interrupted(*given):
        real = solver(*given)

        def solve():
            signal.raise_signal(signal.SIGINT)
            iterations.append((solution := real.solve()).iterations)
            return solution

        return SimpleNamespace(set_termination_callback=real.set_termination_callback, solve=solve)

    monkeypatch.setattr(clarabel, "DefaultSolver", interrupted)
    with pytest.raises(KeyboardInterrupt):
        nc.max_min_rate(*chain(48), engine="cvxpy")
    assert iterations == [0]


VERBS = {
    "max-min": nc.max_min_rate,
    "power": nc.min_power,
    "sum-rate": nc.max_sum_rate,
    "efficiency": nc.max_energy_efficiency,
}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("kind", ["plain", "constraints", "antennas"])
def test_one_slow_solve_ends_a_search_with_a_point_and_true_bounds(monkeypatch, now, verb, kind):
    system, order = chain(3)
    options = {"engine": "cvxpy"}
    if kind == "antennas":
        system, order = miso(100, [[1, 0], [1, 1j]], circuit_power=1), "sdma"
    elif kind == "constraints":
        options["constraints"] = lambda p: [cp.norm(cp.hstack(list(p.values()))) <= 50]
    system = system.replace(min_rates=dict.fromkeys(system.files, 0.1))
    best = VERBS[verb](system, order, **options)
    calls = slow_solver(monkeypatch, now)
    result = VERBS[verb](system, order, time_limit=1, **options)
    # A further call with no limit only names the constraints that bind.
    assert result.status == "feasible" and sum(call[-1] < math.inf for call in calls) == 1
    assert result.bounds[0] * (1 - 1e-3) <= best.value <= result.bounds[1] * (1 + 1e-9)
    assert result.value > (0.1 * best.value if kind != "constraints" else 0)


def test_beams_too_many_for_the_time_get_zero_forcing_and_no_solver(monkeypatch, now):
    users = {f"u{k}": {"wants": f"F{k}", "h": h, "noise": 1} for k, h in enumerate(np.eye(16) + 0j)}
    files = {f"F{k}": 1 for k in range(16)}
    calls = slow_solver(monkeypatch, now)
    result = nc.max_min_rate(
        nc.System(power=48, antennas=16, files=files, users=users), "sdma", time_limit=1
    )
    assert result.value == close(2) and not calls


def test_a_local_search_stops_with_the_clock(monkeypatch, now):
    minimize, rounds = polish.minimize, itertools.count()

    def slow(*given, **options):
        def tick(_):
            now.seconds += 60
            next(rounds)

        return minimize(*given, callback=tick, **options)

    monkeypatch.setattr(polish, "minimize", slow)
    result = nc.max_sum_rate(
        *chain(4), utility=lambda r: sum(map(np.sqrt, r.values())), time_limit=1
    )
    assert result.status == "feasible" and next(rounds) == 1


def test_the_time_to_list_the_orders_counts(monkeypatch, now):
    order_set = planning.order_set

    def slow(*given, **options):
        now.seconds += 60
        return order_set(*given, **options)

    monkeypatch.setattr(planning, "order_set", slow)
    calls = slow_solver(monkeypatch, now)
    nc.max_min_rate(*chain(3), engine="cvxpy", time_limit=30)
    assert [call[-1] for call in calls] == [close(clock.GRACE, 1e-3)]
