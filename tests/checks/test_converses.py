"""The ceilings that a converse gives the search over free rates."""

import math

import numpy as np
import pytest
from known import capacity, close

import noma_cvx as nc
from noma_cvx.checks.converses import converse_for
from noma_cvx.system.declaration.system import layout_of
from noma_cvx.system.rule.rate_program import Goal, RateProgram

USERS = {"i": {"wants": ["A", "S"], "alpha": 1}, "j": {"wants": ["B", "S"], "alpha": 4}}
LAYOUT = layout_of(nc.System(power=1, files=dict.fromkeys("ABS", 1), users=USERS))
GAINS = np.array([[[1.0], [0.25]]])


def ceiling(watts, sums, slopes):
    marks = np.array([[name in row for name in LAYOUT.part_names] for row in sums], float)
    program = RateProgram.above(Goal.SCALE, np.eye(3), np.zeros(3)).rising(marks, np.array(slopes))
    return converse_for(LAYOUT, np.array([watts])).best(GAINS, program)[1][0]


@pytest.mark.parametrize(
    ("watts", "slopes", "scale"),
    [
        (12, [1.0, 1.0], capacity(3)),  # all on the shared file
        (6, [2.0, 1.0], 1.0),  # 1 W carries a bit of A, and 1 + 4 W a bit of S above it
        (15, [1.0, 0.0], capacity(15)),  # the strong user alone needs no shared file
    ],
)
def test_a_shared_file_carries_only_what_both_users_need(watts, slopes, scale):
    found = ceiling(watts, ["AS", "BS"], slopes)
    assert scale <= found == close(scale)


def test_a_sum_whose_cheapest_part_depends_on_the_channel_gets_no_ceiling():
    assert ceiling(15, ["AB"], [1.0]) == math.inf
