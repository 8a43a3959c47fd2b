import itertools

import numpy as np
import pytest
from known import close, downlink, example

import noma_cvx as nc


def test_the_known_pairing():
    pairing = nc.pair(example("pairing"))
    assert (pairing.status, pairing.value) == ("optimal", close(0.142221306))
    assert pairing.pairs == (("u1", "u3"), ("u2", "u4"))


def matchings(users):
    if len(users) % 2:
        for alone in users:
            yield from ([(alone,), *rest] for rest in matchings([u for u in users if u != alone]))
    elif users:
        for partner in users[1:]:
            yield from (
                [(users[0], partner), *rest]
                for rest in matchings([u for u in users[1:] if u != partner])
            )
    else:
        yield []


@pytest.mark.parametrize("count", [1, 2, 5, 6, 7, 8])
def test_against_brute_force(count):
    random = np.random.default_rng(count)
    caches = random.choice([0, 0.2, 0.5, 0.9, 1], (count, count)).tolist()
    system = downlink(
        4, 10 ** random.uniform(-3, 0, count), caches, sic_residual=0.001, min_rates={"A": 1}
    )
    system = system.replace({f"users.u{count - 1}.wants": "A", "files.A": 3})
    users = system.to_dict()["users"]
    times = {
        block: nc.min_delivery_time(
            system.replace(users={u: users[u] for u in block}), engine="compiled"
        ).value
        for size in (1, 2)
        for block in itertools.combinations(users, size)
    }
    for objective, combine in (("latest", max), ("total", sum)):
        pairing = nc.pair(system, objective=objective, engine="compiled")
        best = min(combine(times[block] for block in blocks) for blocks in matchings(list(users)))
        assert pairing.value == close(best) == combine(times[block] for block in pairing.pairs)
        assert sorted(user for block in pairing.pairs for user in block) == sorted(users)
    ranked = sorted(users, key=lambda user: users[user]["alpha"])
    ends = {tuple(sorted({a, b})) for a, b in zip(ranked, reversed(ranked), strict=True)}
    assert pairing.pairings["strongest_with_weakest"].total == close(
        sum(times[block] for block in ends)
    )
    assert pairing.pairings["random"].total >= best * (1 - 1e-9)


def test_no_pairing_meets_the_rates():
    pairing = nc.pair(example("pairing").replace(min_rates={"D": 9}))
    assert pairing.status == "infeasible" and "u4" in pairing.message


def test_pairing_needs_one_transmitter():
    with pytest.raises(nc.InputError, match="one transmitter"):
        nc.pair(example("interference"))
