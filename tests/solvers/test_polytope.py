"""The rates at given powers, where one cap is as small as the rounding of the others."""

import numpy as np
from known import close

from noma_cvx.solvers.at_powers.polytope import best_vertex, pulled_inside


def test_the_simplex_method_ends_although_rounding_makes_it_cycle():
    # Three users' common and private rates, and the least of their sums.
    common, private = [1, 0, 1, 0, 1, 0, 0], np.eye(7)[[1, 3, 5]]
    sums = -np.eye(3).repeat(2, axis=1)
    load = np.vstack(
        [
            *(row for own in private for row in (common, own)),
            np.append(sums[1], 0),
            np.column_stack([sums, np.ones(3)]),
        ]
    )
    shared, own = (
        2.1696982038045105,
        (1.103228298071224, 3.4495742034255844e-14, 0.036758392338180686),
    )
    caps = [4.006321519706943, own[0], shared, own[1], 3.638539422646671, own[2]]
    caps += [-0.4058704775169349, 0, 0, 0]
    tops = [shared, own[0], shared, own[1], shared, own[2], 2.169698203804545]
    rates = best_vertex(load, np.c_[caps], np.eye(7)[6], np.c_[tops])
    assert rates[6, 0] == close((shared + own[1] + own[2]) / 2, 1e-11)


def test_a_tiny_cap_pulls_in_only_its_own_part():
    inside = pulled_inside(np.eye(2), np.c_[[3, 1e-14]], np.c_[[3, 4e-14]])
    assert inside[:, 0] == close([3, 1e-14], 1e-15)
