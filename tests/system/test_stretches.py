"""Caches as any stretches of a file."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import ENGINES, ROOT, capacity, close, downlink, example

import noma_cvx as nc
from noma_cvx.studies.cross_checks.space import Space
from noma_cvx.system.declaration.system import layout_of

THIRDS = downlink(4, (0.001, 0.01, 0.1), [[[[k / 3, (k + 1) / 3]]] * 3 for k in range(3)])
SHARED = nc.System(
    power=4,
    files={"A": 1},
    users={
        "i": {"wants": "A", "cache": {"A": [[0, 0.3]]}, "alpha": 1e-3},
        "j": {"wants": "A", "cache": {"A": [[0.5, 1]]}, "alpha": 1e-2},
    },
)
TENTHS = st.sets(st.integers(0, 9))


def stretches(tenths):
    return [[k / 10, (k + 1) / 10] for k in tenths]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("orders", ["all", "paper"])
def test_two_caches_that_do_not_overlap(engine, orders):
    result = nc.min_delivery_time(example("stretches"), orders, engine=engine)
    assert result.value == close(75.2632128)
    assert result.capacity == close(0.8 * 800 / capacity(10**0.6 / 1e-2))


def test_three_users_who_hold_a_third_each():
    assert nc.min_delivery_time(THIRDS).value == close(0.156541963)
    parts = nc.explain(THIRDS, "sdma").parts
    assert {name: part.known_by for name, part in parts.items() if name[0] == "A"} == {
        "A2_u1": ("u1",),
        "A2_u2": ("u2",),
    }


@pytest.mark.parametrize("name", ["cache_aided", "three_users", "mds", "same_file"])
def test_a_prefix_may_be_written_as_stretches(name):
    system = example(name)
    again = system.replace(
        {
            f"users.{name}.cache.{file}": [[share / 2, share], [0, share / 2]]
            for name, user in system.users.items()
            for file, share in user.cache.items()
        }
    )
    assert again == system and again.to_dict() == system.to_dict()
    assert list(again.parts.items()) == list(system.parts.items())


@given(st.lists(st.tuples(st.sampled_from("AB"), TENTHS, TENTHS), min_size=1, max_size=4))
def test_a_part_is_all_that_the_same_users_hold(users):
    declared = {
        f"u{k}": {"wants": file, "alpha": 1, "cache": {"A": stretches(a), "B": stretches(b)}}
        for k, (file, a, b) in enumerate(users)
    }
    system, expected = nc.System(power=1, files={"A": 10, "B": 10}, users=declared), {}
    for (column, file), tenth in itertools.product(enumerate("AB", 1), range(10)):
        holders = frozenset(f"u{k}" for k, user in enumerate(users) if tenth in user[column])
        lacking = frozenset(f"u{k}" for k, user in enumerate(users) if user[0] == file) - holders
        if lacking:
            expected[file, holders, lacking] = expected.get((file, holders, lacking), 0) + 1
    parts = layout_of(system).parts
    assert {(p.file, p.known_by, p.wanted_by): p.bits for p in parts} == close(expected, 1e-12)
    assert all(int(p.name[1]) == len(users) - len(p.known_by) for p in parts)
    assert nc.System.from_dict(system.to_dict()) == system
    for name, (file, *held) in zip(system.users, users, strict=True):
        lacked = sum(part.bits for part in parts if name in part.wanted_by)
        assert lacked == close(10 - len(held["AB".index(file)]), 1e-12)


def test_names_that_a_chain_cannot_hold_give_way_to_numbers():
    data = SHARED.to_dict()
    data["users"] = dict(zip(("near (1)", "far, 2"), data["users"].values(), strict=True))
    assert list(nc.System.from_dict(data).parts) == ["A1_1", "A1_2", "A2"]


def test_a_number_that_several_parts_share_is_not_taken_for_an_empty_part():
    for change in ({"orders.o.i": "A1 -> A2"}, {"min_rates.A1": 1}, {"codewords.M": ["A1"]}):
        with pytest.raises(nc.InputError, match="A1_i, A1_j"):
            SHARED.replace(change)


def test_one_file_for_both_users():
    strong, weak = capacity(4e3), capacity(4e2)
    schemes = nc.compare(SHARED).schemes
    assert schemes["capacity"] == close(max(0.7 / strong, 0.5 / weak))
    assert schemes["oma"] == close(0.5 / strong + 0.5 / weak)
    assert nc.min_delivery_time(SHARED.replace(codewords={"M": "A"})).value == close(0.7 / strong)
    assert nc.compare(SHARED, objective="sum-rate").schemes["capacity"] == close(strong + weak)
    assert nc.verify(nc.certify(SHARED))


def test_stretches_count_coded_packets_too():
    system = example("mds").replace({"users.j.cache.A": [[0.25, 1.05]]})
    assert [system.parts[name] for name in ("A1", "A2")] == close([0.8 * 4e9, 0.05 * 4e9], 1e-12)


def test_pairing_solves_each_pair_as_it_stands():
    random, files = np.random.default_rng(3), ["A", "B", "A", "C"]
    users = {
        f"u{k}": {
            "wants": file,
            "alpha": 10.0**-k,
            "cache": {f: stretches(np.flatnonzero(random.random(10) < 0.4)) for f in "ABC"},
        }
        for k, file in enumerate(files)
    }
    cell = nc.System(power=4, files=dict.fromkeys("ABC", 1), users=users)

    def alone(*numbers):
        two = {f"u{k}": users[f"u{k}"] for k in numbers}
        return nc.min_delivery_time(cell.replace(users=two)).value

    totals = [alone(0, k) + alone(*{1, 2, 3} - {k}) for k in (1, 2, 3)]
    found = nc.pair(cell, objective="total").pairings
    assert found["best"].total == close(min(totals))
    assert found["strongest_with_weakest"].total == close(totals[2])
    assert found["random"].total == close(np.median(totals))


@pytest.mark.parametrize("template", [THIRDS, SHARED])
def test_a_cross_check_draws_problems_with_the_same_holders(template):
    space = Space(template, None, {}, at_powers=False)
    holders = {part.name: part.known_by for part in layout_of(template).parts}
    for inputs in itertools.islice(space.draws(0), 60):
        parts = layout_of(space.system(inputs)).parts
        assert {p.name: p.bits for p in parts} == close(
            {n: inputs[n] for n in holders if inputs[n]}
        )
        assert all(part.known_by == holders[part.name] for part in parts)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ([0.5, 1], ((0.5, 1.0),)),
        ([["70%", "100%"], [0.07, "7%"], [0.1, 1 - 0.8]], ((0.1, 0.2), (0.7, 1.0))),
        (np.array([[0.5, 0.75], [0.75, 1]]), ((0.5, 1.0),)),
        ([], 0.0),
    ],
)
def test_ways_to_write_them(written, meant):
    assert SHARED.replace({"users.i.cache.A": written}).users["i"].cache["A"] == meant


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ([[0, 0.5], [0.4, 1]], r"\[0, 0.5\] and \[0.4, 1\] overlap"),
        ([[0.5, 0.2]], r"ends before it starts. Write \[0.2, 0.5\]"),
        ([[0.5, 1.5]], "passes the end of the file"),
        ([[20, 80]], '"20%", "80%"'),
        ([[-0.1, 0.2]], "negative"),
        ([0.1, 0.2, 0.3], r"\[start, end\]"),
        ([[0.1, "half"]], "not a number"),
        ("0.2-0.5", "For stretches, write a list"),
        ({"start": 0.2, "end": 0.5}, "For stretches, write a list"),
    ],
)
def test_bad_stretches_name_the_key_and_the_fault(written, words):
    with pytest.raises(nc.InputError, match=f"users.i.cache.A: .*{words}"):
        SHARED.replace({"users.i.cache.A": written})


def test_a_sweep_over_stretches(cli):
    values = "users.i.cache.A=[[0.1, 0.2], [0, 0.1]], [[0.8, 1]]; users.j.cache.B=0.2,[0.8, 1]"
    points = cli("solve", ROOT / "problems/cache_aided.toml", "--sweep", values, "--json").data
    assert [point["value"] for point in points["sweep"]] == close([78.5646869, 75.2632128])
    failed = cli("solve", ROOT / "problems/cache_aided.toml", "--sweep", "users.i.cache.A=[[0, 1]")
    assert failed.exit_code == 2 and "cannot read the list" in failed.stderr
