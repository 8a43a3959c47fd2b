"""Programs that cannot fit in memory are never started, and the answers stay true."""

import math

import numpy as np
import pytest
from known import BEAM_CASES, capacity, close

import noma_cvx as nc
from noma_cvx.modelling import program as solvers
from noma_cvx.solvers.convex import relaxation
from noma_cvx.solvers.free_rates import convex_rates
from noma_cvx.solvers.methods import semidefinite
from noma_cvx.support import limits
from noma_cvx.system.declaration.system import layout_of

pytestmark = pytest.mark.filterwarnings("ignore::noma_cvx.NomaWarning")


def downlink(channels, **keys):
    users = {f"u{k}": {"h": h.tolist(), "noise": 1} for k, h in enumerate(channels)}
    return nc.System(power=3 * len(users), antennas=channels.shape[1], users=users, **keys)


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr(solvers.Program, "solve", lambda *_: pytest.fail("a program was started"))


@pytest.mark.parametrize(
    ("users", "antennas", "fits"), [(16, 16, 1), (64, 4, 1), (64, 16, 0), (17, 17, 0)]
)
def test_the_setup_is_endless_where_no_program_fits(users, antennas, fits):
    layout = layout_of(downlink(np.ones((users, antennas))))
    assert math.isfinite(semidefinite.Semidefinite().setup_seconds(layout)) == fits


@pytest.mark.parametrize(("verb", "count"), [(nc.max_min_rate, 1), (nc.max_sum_rate, 17)])
def test_past_the_span_the_rough_point_has_true_bounds(monkeypatch, no_solver, verb, count):
    # Each user has an antenna to itself, and 3 W give it 2 bit/s/Hz.
    monkeypatch.setattr(semidefinite, "span_refusal", lambda _: None)
    system = downlink(np.eye(limits.SPAN + 1))
    result = verb(system, nc.Order({user: user for user in system.users}), time_limit="inf")
    assert result.value == close(count * capacity(3), 1e-6)
    assert result.bounds[1] >= count * capacity(3) * (1 - 1e-12)


def test_a_long_chain_has_too_many_rows(no_solver):
    system = downlink(1 + np.eye(40, 12))
    names = list(system.users)
    order = nc.Order({user: " -> ".join(names[: k + 1]) for k, user in enumerate(names)})
    low, high = nc.max_min_rate(system, order, time_limit="inf").bounds
    assert 0 < low < high


def test_formulate_is_refused_past_the_span():
    with pytest.raises(nc.InputError, match=f"up to {limits.SPAN} users"):
        nc.formulate(downlink(np.eye(limits.SPAN + 1)), "sdma")


def test_sparse_nodes_that_keep_no_beams_still_give_the_optimum(monkeypatch):
    case = BEAM_CASES[1]
    monkeypatch.setattr(convex_rates, "_KEPT_BYTES", -1)
    monkeypatch.setattr(relaxation, "_MANY_LEVELS", 0)
    result = nc.max_sum_rate(case.system, "rsma")
    assert (result.status, result.value) == ("optimal", close(case.sum_rate, 1e-5))
