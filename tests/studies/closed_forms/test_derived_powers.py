"""The derived cases, against the paper's table, textbook formulas and the solver."""

import math

import numpy as np
import pytest
import sympy
from known import PARTS, close, downlink, downlink_power, example, two_users

import noma_cvx as nc

CASE_I = two_users(1, (1, 2), (1, 1, 1, 1))
THREE = downlink(1, (1, 2, 3))
LAYERED = nc.Order(u0="C -> B -> A", u1="C -> B", u2="C")


def equal(first, second):
    return sympy.cancel(first - second) == 0


def repaired_row(row):
    """Table II in the paper's own shape, with x = γ^β. Some rows refer to their other powers."""
    a1, a2, b1, b2 = powers = sympy.symbols("a1 a2 b1 b2")
    i, j = sympy.symbols("alpha_i alpha_j")
    x1, x2, x3, x4 = (1 + sympy.Symbol(f"gamma_{part}") for part in PARTS)
    under, loop = i * x2 + j - i, x4 + x2 - x2 * x4
    first = [(x1 - 1) * (i * x2 + b2), i * (x2 - 1)]
    upper, lower = [i * x2 * (x1 - 1), i * (x2 - 1)], [i * (x1 - 1), i * x1 * (x2 - 1)]
    three = [(x3 - 1) * (a2 + b2 + j), (x4 - 1) * (a2 + j)]  # the last is the repair
    six = [(x3 - 1) * (a2 + j), (x4 - 1) * (b1 + a2 + j)]
    seven = [(x2 - 1) * (a1 + b2 + i), j * (x3 - 1), (x4 - 1) * (a2 + b1 + j)]
    eight = [(x1 - 1) * (b2 + i), (x2 - 1) * (a1 + b2 + i)]
    four = j * x4 - j + i
    entries = {
        "1.1": [*first, x4 * (x3 - 1) * under, (x4 - 1) * under],
        "1.2": [*first, (x3 - 1) * under, x3 * (x4 - 1) * under],
        "2": [
            x2 * (x1 - 1) / (x2 - 1) * a2,
            (x2 - 1) * (i + j * x3 * x4 - j * x3) / loop,
            j * (x3 - 1),
            (x4 - 1) * (i * x2 + j * x3 - i) / loop,
        ],
        "3.1": upper + three,
        "3.2": lower + three,
        "4": [(x1 - 1) * four, x1 * (x2 - 1) * four, (x3 - 1) * (a2 + b2 + j), j * (x4 - 1)],
        "5": [*first, x4 * (x3 - 1) * under, (x4 - 1) * under],
        "6.1": upper + six,
        "6.2": lower + six,
        "7a": [(x1 - 1) * i, *seven],
        "7b": [(x1 - 1) * (i + b2), *seven],
        "8.1": [*eight, j * x4 * (x3 - 1), j * (x4 - 1)],
        "8.2": [*eight, j * (x3 - 1), j * x3 * (x4 - 1)],
    }[row]
    equations = [sympy.cancel(p - entry) for p, entry in zip(powers, entries, strict=True)]
    (solution,) = sympy.linsolve(equations, powers)
    return dict(zip(PARTS, solution, strict=True))


@pytest.mark.parametrize("row", nc.paper.ROWS)
def test_one_case_is_the_repaired_row_of_table_2(row):
    form, expected = nc.closed_form(CASE_I, nc.paper.row_order(row)), repaired_row(row)
    same = [c for c in form.cases if all(equal(c.powers[p], expected[p]) for p in PARTS)]
    assert len(same) == 1
    assert equal(same[0].total, sum(expected.values()))


def test_the_papers_set_has_its_rows_as_corners():
    form = nc.closed_form(CASE_I, "paper")
    assert {case.order.name: case.order for case in form.cases} == {
        row: nc.paper.row_order(row) for row in nc.paper.ROWS
    }
    assert form.strengths == (("i", "j"),) and "fall short of joint decoding" in form.message
    swapped = nc.closed_form(CASE_I.replace({"users.i.alpha": 3}), "paper")
    assert swapped.strengths == (("j", "i"),)


def solver_powers(system, order, inputs):
    """None where the problem is infeasible."""
    rates = {name[2:]: x for name, x in inputs.items() if name.startswith("r_")}
    changes = {name: x for name, x in inputs.items() if name == "power" or "residual" in name}
    for name, x in inputs.items():
        kind, *rest = name.split("_")
        if kind in ("alpha", "gain"):
            changes[".".join(["users", rest[0], kind, *rest[1:]])] = x
        elif kind == "power" and rest:
            changes[f"transmitters.{rest[0]}.power"] = x
    system = system.replace(changes, min_rates=rates)
    found = nc.min_power(system, order, tolerance=1e-11, engine="compiled")
    assert found.status in ("optimal", "infeasible")
    return found.powers if found.status == "optimal" else None


def agreement(system, order, links, budgets, draws, seed=0, **options):
    """How many seeded problems had powers, and how many had none."""
    form, random, counts = (
        nc.closed_form(system, order, **options),
        np.random.default_rng(seed),
        [0, 0],
    )
    for _ in range(draws):
        values = 10 ** random.uniform(-2, 1, len(links))
        inputs = dict(zip(links, np.sort(values) if options else values, strict=True))
        inputs |= {
            f"r_{p}": random.uniform(0.02, 1.5) * (random.random() > 0.1) for p in system.parts
        }
        inputs |= dict.fromkeys(budgets, 10 ** random.choice([1.5, 6]))
        if system.sic_residual:
            inputs |= {"sic_residual": random.uniform(0, 0.3)}
        if not any(inputs[f"r_{p}"] for p in system.parts):
            continue
        expected, powers = solver_powers(system, order, inputs), form(**inputs)
        assert (powers is None) == (expected is None), inputs
        assert powers is None or powers == pytest.approx(dict(expected), rel=1e-9, abs=1e-13)
        counts[powers is None] += 1
    return counts


@pytest.mark.parametrize("options", [{}, {"strengths": "i > j"}], ids=["any", "ranked"])
def test_all_36_orders_agree_with_the_solver(options):
    orders, links = nc.list_orders(CASE_I, "all"), ("alpha_i", "alpha_j")
    counts = [agreement(CASE_I, o, links, ["power"], 8, k, **options) for k, o in enumerate(orders)]
    assert len(counts) == 36 and np.sum(counts, axis=0).min() > 30


def links_of(system):
    return [f"gain_{u}_{t}" for u, user in system.users.items() for t in user.gain]


def test_a_three_user_downlink_and_an_uplink_agree_with_the_solver():
    alphas, uplink = [f"alpha_u{k}" for k in range(3)], example("uplink")
    assert min(agreement(THREE, LAYERED, alphas, ["power"], 40)) > 0
    for order in nc.list_orders(uplink, "all"):
        budgets = ["power_phone1", "power_phone2"]
        assert min(agreement(uplink, order, links_of(uplink), budgets, 30)) > 0


def test_residuals_shared_codewords_and_interference_agree_with_the_solver():
    alphas, order = ("alpha_i", "alpha_j"), nc.paper.row_order("6.1")
    imperfect = CASE_I.replace(sic_residual=0.1, cic_residual=0.05)
    assert min(agreement(imperfect, order, alphas, ["power"], 30)) > 0
    shared = CASE_I.replace(codewords={"M": ["A1", "B1", "B2"]})
    assert agreement(shared, nc.Order(i="M -> A2", j="M"), alphas, ["power"], 30)[0] > 20
    links = example("interference")
    budgets = [f"power_{name}" for name in links.transmitters]
    order = nc.Order(r1="B -> A", r2="B", r3="C", r4="A -> D")
    quiet = links.replace({f"users.{user}.noise": 1 for user in links.users})
    assert agreement(quiet, order, links_of(links), budgets, 20)[1] > 0


def test_a_ranked_downlink_has_the_one_textbook_case():
    assert len(nc.closed_form(THREE, LAYERED).cases) == 4  # two for each user that is added
    form = nc.closed_form(THREE, LAYERED, strengths=["u0", "u1", "u2"])
    (case,) = form.cases
    assert not case.conditions and dict(case.decoders) == {"A": "u0", "B": "u1", "C": "u2"}
    at = {"alpha_u0": 1, "alpha_u1": 2, "alpha_u2": 5, "r_A": 1.5, "r_B": 1, "r_C": 0.5}
    total = downlink_power((1, 2, 5), (1.5, 1, 0.5))
    assert float(case.total.subs(form.definitions).subs(at)) == close(total, 1e-12)
    assert sum(form(**at).values()) == close(total, 1e-12)


def test_formulas_are_factored():
    form = nc.closed_form(CASE_I, nc.paper.row_order("6.1"))
    assert form.to_dict()["cases"][0]["powers"] == {
        "A1": "alpha_i*gamma_A1*(1 + gamma_A2)",
        "A2": "alpha_i*gamma_A2",
        "B1": "gamma_B1*(alpha_i*gamma_A2 + alpha_j)",
        "B2": "gamma_B2*(1 + gamma_B1)*(alpha_i*gamma_A2 + alpha_j)",
    }


def test_without_cancellation_the_powers_have_a_pole():
    form = nc.closed_form(downlink(1, (1, 2)), "sdma")
    a, b, first, second = sympy.symbols("gamma_A gamma_B alpha_u0 alpha_u1")
    (case,) = form.cases
    assert case.conditions == (a * b < 1,)
    assert equal(case.powers["A"], a * (first + b * second) / (1 - a * b))
    assert form(alpha_u0=1, alpha_u1=2, r_A=1, r_B=1) is None
    many = form(alpha_u0=1, alpha_u1=2, r_A=np.log2([1.5, 2, 3]), r_B=1)
    assert many["A"] == pytest.approx([3, math.nan, math.nan], nan_ok=True)


def test_a_residual_is_a_symbol_with_the_systems_value_as_its_default():
    system = downlink(1, (1, 2), sic_residual=0.25)
    form = nc.closed_form(system, nc.Order(u0="B -> A", u1="B"))
    a, b, e, first, second = sympy.symbols("gamma_A gamma_B sic_residual alpha_u0 alpha_u1")
    assert equal(form.cases[0].powers["A"], a * (first + e * b * second) / (1 - e * a * b))
    at = {"alpha_u0": 1, "alpha_u1": 2, "r_A": 1, "r_B": 1}
    assert form(**at)["A"] == close(2) and form(**at, sic_residual=0)["A"] == close(1)


def test_cases_meet_at_ties_and_tiny_rates_keep_their_digits():
    form = nc.closed_form(CASE_I, nc.Order(i="A2 -> B2 -> A1", j="A2 -> B2 -> B1"))
    for rate in (1e-12, 0.1, 0.7, 20):
        powers, gamma = (
            form(alpha_i=0.3, alpha_j=0.3, **{f"r_{p}": rate for p in PARTS}),
            math.expm1(rate * math.log(2)),
        )
        assert powers["A2"] == close(0.3 * gamma * (1 + gamma) ** 2, 1e-12)


def test_the_best_corner_can_fall_short_of_joint_decoding():
    uplink, joint = example("uplink"), nc.Order(base="(A, B)")
    form = nc.closed_form(uplink, joint)
    assert [case.order["base"] for case in form.cases] == ["A -> B", "B -> A"]
    links = {"gain_base_phone1": 10, "gain_base_phone2": 5, "power_phone1": 1, "power_phone2": 1}
    # Its file gives 1.88813 bit/s/Hz each for the better corner, and 2 for joint decoding.
    assert form.delivery_time(**links, A=1, B=1) == close(1 / 1.88813, 1e-5)
    assert form(**links, r_A=1.95, r_B=1.95) is None and "fall short" in form.message


def test_the_root_of_the_time_equation_is_the_delivery_time():
    system = example("own_order")
    form = nc.closed_form(system)
    at = {"power": 10, "alpha_i": 1, "alpha_j": 1.25, "bandwidth": 1, **system.parts}
    assert form.delivery_time(**at) == close(4.87953, 1e-5)
    roots = []
    for case in form.cases:
        root = sympy.nsolve(case.time_equation.subs(at), sympy.Symbol("time"), 5)
        gammas = {f"gamma_{part}": 2 ** (size / root) - 1 for part, size in system.parts.items()}
        roots += [float(root)] * all(c.subs(at | gammas) for c in case.conditions)
    assert roots == [close(4.87953, 1e-5)]


def test_an_upper_limit_is_a_condition_and_can_set_the_time():
    system = example("cache_aided")
    order = nc.Order(i="B2 -> A1 -> A2", j="B2 -> B1", constraints="A1 <= 100 mW")
    at = {"power": system.power, "alpha_i": 1e-3, "alpha_j": 1e-2, **system.parts}
    form = nc.closed_form(system, order)
    assert form.delivery_time(**at) == close(95.68, 1e-4)  # a known answer
    rates = {f"r_{part}": size / 5e6 / 95 for part, size in system.parts.items()}
    assert form(alpha_i=1e-3, alpha_j=1e-2, **rates) is None


def test_outage_thresholds_are_the_textbook_ones():
    system = downlink(10, (1, 4), min_rates={"A": 2, "B": 1}, powers={"A": 2, "B": 8})
    order = nc.Order(u0="B -> A", u1="B")
    form, at = nc.closed_form(system, order), {"power": 10, "gamma_A": 3, "gamma_B": 1}
    snrs = {u: x.subs(at | {"p_A": 2, "p_B": 8}) for u, x in form.thresholds.items()}
    assert snrs == {"u0": 15, "u1": sympy.Rational(10, 6)}
    faded = system.replace(channel={"fading": "rayleigh"})
    assert dict(nc.outage(faded, order).thresholds) == close({"u0": 15, "u1": 10 / 6})
    assert form.thresholds["u1"].subs(at | {"p_A": 6, "p_B": 4}) == sympy.oo


def test_a_user_who_hears_two_transmitters_has_conditions_and_no_threshold():
    form = nc.closed_form(example("uplink"), nc.Order(base="(A, B)"))
    (found,), names = form.outage, "gain_base_phone1 gain_base_phone2 p_A p_B gamma_A_B"
    g, h, a, b, gamma = sympy.symbols(names)
    assert (
        found.snr is None and not form.thresholds and (g * a + h * b >= gamma) in found.conditions
    )


def test_a_limit_that_leaves_no_power_allows_no_delivery():
    system = downlink(100, (1, 2))
    order = nc.Order(u0="B -> A", u1="B", constraints="A <= alpha_u1 - alpha_u0")
    form, at = nc.closed_form(system, order), {"power": 100, "alpha_u0": 1, "A": 1, "B": 1}
    assert form.delivery_time(**at, alpha_u1=1) == math.inf
    # Three watts over an alpha of one carry 2 bit/s/Hz.
    assert form.delivery_time(**at, alpha_u1=4) == close(0.5, 1e-12)
    assert "own limit" in form.latex() and "own limit" in str(form)


def test_a_constraint_without_a_power_is_no_part_of_the_time_equation():
    order = nc.Order(u0="B -> A", u1="B", constraints="alpha_u0 <= alpha_u1")
    (case,) = nc.closed_form(downlink(1, (1, 2)), order, strengths="u0 > u1").cases
    at = {"power": 3, "alpha_u0": 1, "alpha_u1": 1, "A": 1, "B": 1, "bandwidth": 1}
    gap = (case.time_equation.lhs - case.time_equation.rhs).subs(at)
    assert [gap.subs({"time": time}).expand() for time in (1, 2)] == [0, -2]  # 2^(2/T) - 1 - 3


def test_a_codeword_without_power_has_an_infinite_threshold():
    form = nc.closed_form(downlink(1, (1, 2)), nc.Order(u0="B -> A", u1="B"))
    at = {"power": 1, "p_A": 0, "p_B": 1, "gamma_A": 1, "gamma_B": 3}
    assert {u: x.subs(at) for u, x in form.thresholds.items()} == {"u0": sympy.oo, "u1": 3}
