import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import downlink, example, two_users

import noma_cvx as nc

DEFAULT = example("cache_aided")


def test_spellings_of_one_order_are_equal():
    order = nc.Order(i="A2 -> B2 -> A1", j="A2 -> (B1, B2)")
    assert order == nc.Order({"j": "A2→( B2,B1 )", "i": " A2->B2\u00a0-> A1"}, name="other")
    assert order == {"i": "A2 -> B2 -> A1", "j": "A2 -> (B1, B2)"}
    assert order != nc.Order(order, constraints="A1 <= 1")
    assert pickle.loads(pickle.dumps(order)) == order


@pytest.mark.parametrize(
    ("name", "count"), [("all", 36), ("joint", 169), ("paper", 9), ("regions", 9)]
)
def test_sizes_of_the_sets_in_case_one(name, count):
    assert len(set(nc.list_orders(DEFAULT, name))) == count


@pytest.mark.parametrize(
    ("sizes", "names"),
    [((0, 1, 1, 1), ["1", "2"]), ((1, 1, 0, 1), ["3", "4", "5"]), ((0, 1, 0, 1), ["1"])],
)
def test_regions_follow_the_cache_case(sizes, names):
    assert [o.name for o in nc.list_orders(two_users(1, (1, 2), sizes), "regions")] == names


def test_the_catalogue_is_relabelled_when_j_is_stronger():
    six = next(
        o for o in nc.list_orders(two_users(1, (2, 1), (1, 1, 1, 1)), "paper") if o.name == "6"
    )
    assert six == {"j": "A2 -> (B1, B2)", "i": "A2 -> A1"}


def test_empty_parts_are_skipped_with_or_without_caches():
    order = nc.Order(i="A1 -> B2 -> A2", j="(B1, B2)")
    cached = two_users(1, (1, 2), (0, 1, 0, 1))
    assert nc.list_orders(cached, order) == ({"i": "B2 -> A2", "j": "B2"},)
    plain = cached.replace({"users.i.cache": None, "users.j.cache": None})
    assert nc.list_orders(plain, order) == ({"i": "B -> A", "j": "B"},)
    assert nc.list_orders(cached.replace({"users.i.cache.A": 1}), order) == ({"i": "", "j": "B2"},)


@pytest.mark.parametrize(
    ("chains", "words"),
    [
        ({"i": "A1 -> A3", "j": "B1 -> B2"}, r"order.i: there is no codeword 'A3'.*A1, A2, B1, B2"),
        ({"i": "A1 -> A2 -> A1", "j": "B1 -> B2"}, "A1 is decoded twice. Remove"),
        ({"i": "A1 -> A2", "j": "B2"}, "j wants B1 but never decodes it. Add"),
        ({"i": "A1 -> A2"}, "j wants B1 and B2"),
        ({"i": "A", "j": "B1 -> B2"}, "Name its parts instead: A1, A2"),
        ({"k": "A1"}, "no user 'k'"),
        ({"i": "A1 -> -> A2"}, "empty step"),
        ({"i": "(A1, A2"}, "stray bracket"),
    ],
)
def test_bad_orders(chains, words):
    with pytest.raises(nc.InputError, match=words):
        nc.list_orders(DEFAULT, nc.Order(chains))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("A1 <= 100 mW", "0.1 >= A1"),
        ("A1 ≤ -10 dBW", "0.1 >= A1"),
        ("B2 - B1 >= alpha_j - alpha_i", "B2 + alpha_i >= B1 + alpha_j"),
        ("2 A1 + 3 * `x y` - A1 <= 1e-3", "0.001 >= A1 + 3.0 * `x y`"),
    ],
)
def test_own_constraints(text, meaning):
    assert nc.Order(constraints=text).constraints == (meaning,)
    assert nc.Order(constraints=meaning) == nc.Order(constraints=text)


@pytest.mark.parametrize(
    "text", ["A1 < 1", "A1 * A2 <= 1", "A1 <=", "0 <= A1 <= 1", "A1 A2 <= 1", 3]
)
def test_bad_own_constraints(text):
    with pytest.raises(nc.InputError, match="Write it like"):
        nc.Order(constraints=text)


@pytest.mark.parametrize("orders", ["paper", "regions"])
def test_two_user_sets_name_what_applies_to_three(orders):
    with pytest.raises(nc.InputError, match=r"two users.*Use the orders 'all' or 'joint'"):
        nc.min_delivery_time(example("three_users"), orders)


def test_too_many_users_are_refused_at_once():
    with pytest.raises(nc.InputError, match=r"up to 16 users.*Declare the orders.*pairing"):
        nc.min_delivery_time(downlink(1, range(1, 18)))


WORDS = [
    "A1",
    "A2",
    "B2",
    "x",
    "->",
    "→",
    "(",
    ")",
    ",",
    " ",
    "<=",
    ">=",
    "+",
    "-",
    "*",
    "`",
    "1e9",
    "mW",
    ".",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(WORDS)).map("".join) | st.text())
def test_any_text_is_an_order_that_reads_back_or_an_input_error(text):
    for keys in ({"i": text}, {"constraints": text}):
        try:
            order = nc.Order(**keys)
        except nc.InputError:
            continue
        assert nc.Order(order, constraints=order.constraints) == order


def test_a_file_that_is_sent_as_one_part_goes_by_its_own_name():
    """User j decodes A and then B, so p_B = 3 alpha_j and p_A = p_B + alpha_j."""
    system = two_users(100, (1, 2), (0, 1, 0, 1)).replace(
        {"users.i.cache": {"B": 1}, "users.j.cache": None, "min_rates": {"A": 1, "B": 2}}
    )
    order = nc.Order(i="A", j="A -> B", constraints="A <= 50")
    assert nc.list_orders(system, order)[0]["j"] == "A2 -> B1"
    best = nc.min_power(system, order)
    assert dict(best.powers) == pytest.approx({"A2": 3 * 2 + 2, "B1": 3 * 2})
    assert nc.verify(nc.certify(system, order, objective="power")).proved
    graded = nc.evaluate(system, order, powers={"A": 8, "B": 6}, objective="power")
    assert graded.gap == pytest.approx(0, abs=1e-6)
    assert nc.list_orders(system.replace({"users.i.cache.A": 1}), order)[0]["j"] == "B1"
