"""The checker alone, on certificates that are worked out by hand."""

import copy
import decimal
import json
import math
import shutil
import subprocess
import sys
from fractions import Fraction

import pytest
from known import ROOT

from noma_cvx.checks import checker

STORED = ROOT / "tests/data/certificates/certificate.json"


def order(constraints=(), **chains):
    return {"chains": chains, "constraints": list(constraints)}


def part(codeword, user, held_by=(), min_rate=0, **more):
    keys = {"codeword": codeword, "wanted_by": [user], "held_by": list(held_by)}
    return keys | {"min_rate": min_rate, **more}


def downlink():
    """Alphas of 1 and 2 W. One bit each in a second takes 1 W for A and 1 + 2 W for B."""
    best = order(i="B -> A", j="B")
    return {
        "format_version": 1,
        "kind": "certificate",
        "problem": {
            "objective": "time",
            "bandwidth": 1,
            "sic_residual": 0,
            "cic_residual": 0,
            "budgets": {"t": 4},
            "gains": {"i": {"t": 1}, "j": {"t": 0.5}},
            "codewords": {"A": "t", "B": "t"},
            "parts": {"A": part("A", "i", bits=1), "B": part("B", "j", bits=1)},
            "orders": "all",
        },
        "bounds": [0.9999999, 1],
        "winner": best,
        "powers": {"A": 1, "B": 3},
        "duals": [
            {"order": copy.deepcopy(best), "rows": {"i decodes A": 1, "j decodes B": 1}},
            {"order": order(i="A", j="B"), "rows": {"i decodes A": 1, "j decodes B": 2}},
            {"order": order(i="A", j="A -> B"), "rows": {"j decodes A": 1, "j decodes B": 2}},
            {"order": order(i="B -> A", j="A -> B"), "rows": {"j decodes A": 1, "j decodes B": 2}},
        ],
    }


def changed(data, path, value):
    """A copy with one entry replaced, or removed if `value` is `...`."""
    data = node = json.loads(json.dumps(data))
    *parents, last = path.split("/") if isinstance(path, str) else path
    for key in parents:
        node = node[int(key) if isinstance(node, list) else key]
    last = int(last) if isinstance(node, list) else last
    if value is ...:
        del node[last]
    else:
        node[last] = value
    return data


def test_a_true_claim_is_proved_and_put_in_words():
    proved, message = checker.verdict(downlink())
    assert proved
    for words in ("from 0.9999999 to 1 s", "i: B -> A; j: B", "`all`: 4 orders of single steps"):
        assert words in message


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("bounds/0", 1, "do not rule out"),  # the optimum itself is reached
        ("bounds/1", math.nextafter(1, 0), "do not achieve"),
        ("bounds", [1, 0.9999999], "cannot both hold"),
        ("bounds", [None, None], "bounds are missing"),
        ("bounds/0", 0, "more than no time"),
        ("bounds/0", "1/2", "plain numbers"),
        ("problem/budgets/t", 4.0001, "do not rule out"),
        ("problem/budgets/t", math.nextafter(4, 0), "budget of t"),
        ("problem/gains/i/t", 1.0001, "do not rule out"),
        ("problem/gains/j/t", 0.4999, "j decodes B"),
        ("problem/bandwidth", 1.0001, "do not rule out"),
        ("problem/parts/A/bits", 0.9999, "do not rule out"),
        ("problem/parts/A/min_rate", 1.0001, "i decodes A"),
        ("problem/parts/A/held_by", ["j"], "cannot name 'A'"),
        ("problem/parts/A/held_by", ["i"], "cannot name 'i'"),
        ("problem/parts/A/wanted_by", ["i", "j"], "never decodes"),
        ("problem/parts/A/wanted_by", [], "nobody wants"),
        ("problem/parts/A/wanted_by", ["i", "i"], "repeats"),
        ("problem/sic_residual", 1e-30, "i decodes A"),
        ("problem/cic_residual", 2, "above 1"),
        ("problem/codewords/C", "t", "has no part"),
        ("problem/orders", "joint", "has no duals"),
        ("problem/orders", "paper", "all, joint or a list"),
        ("problem/orders", [], "all, joint or a list"),
        ("problem/orders", [order(i="B -> A", j="B")], "extra or repeated"),
        ("problem/note", "proved for every code", "must have the keys"),
        ("value", 0.5, "must have the keys"),
        ("powers/A", "999999999999999999999/1000000000000000000000", "i decodes A"),
        ("powers/A", -1, "negative"),
        ("winner/chains/i", "B", "never decodes"),
        ("winner/chains/i", "B -> A -> B", "repeats"),
        ("winner/chains/i", "(B -> A)", "must be written like"),
        ("winner/chains/i", "(A, B)", "not in the set"),
        ("duals/3", ..., "has no duals"),
        ("duals/3", downlink()["duals"][2], "has no duals"),
        ("duals", [], "has no duals"),
        ("duals", downlink()["duals"] * 2, "extra or repeated"),
        ("duals/0/rows", {}, "do not rule out"),
        ("duals/0/rows", {"i decodes A": 0}, "do not rule out"),
        ("duals/0/rows/i decodes A", 1.0001, "do not rule out"),
        ("duals/0/rows/i decodes B", -1, "negative"),
        ("duals/0/rows/j decodes A", 1, "cannot name"),  # a row of another order
    ],
)
def test_a_changed_certificate_fails(path, value, words):
    proved, message = checker.verdict(changed(downlink(), path, value))
    assert not proved and words in message


def paths(node, prefix=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*prefix, key)
            yield from paths(node[key], (*prefix, key))


def constrained():
    """A >= 2 alpha_i forces B up to 2 + 2 W, so the least power is 6 W."""
    data = downlink()
    own = order([{"powers": {"A": 1}, "alphas": {"i": -2}, "at_least": 0}], i="B -> A", j="B")
    del data["problem"]["bandwidth"]
    data["problem"] |= {"objective": "power", "budgets": {"t": 100}, "orders": [own]}
    data["problem"]["parts"] = {"A": part("A", "i", min_rate=1), "B": part("B", "j", min_rate=1)}
    duals = [{"order": own, "rows": {"constraint 1": 2, "j decodes B": 2, "total power": 1}}]
    return data | {"bounds": [6, 6], "winner": own, "powers": {"A": 2, "B": 4}, "duals": duals}


def test_an_orders_own_constraints_count_on_both_sides():
    proved, message = checker.verdict(constrained())
    assert proved and "only the 1 order listed" in message and "1 A - 2 alpha_i >= 0" in message
    for path, value, words in [
        ("powers", {"A": 1, "B": 3}, "constraint 1"),
        ("bounds", [6.0001, 7], "do not rule out"),
        ("bounds", [5, 5.9999], "total power"),
        ("problem/orders/0/constraints", [], "has no duals"),
    ]:
        assert words in checker.verdict(changed(constrained(), path, value))[1]
    cheaper = changed(constrained(), "winner/constraints", [])
    assert "not in the set" in checker.verdict(cheaper)[1]


@pytest.mark.parametrize("make", [downlink, constrained])
def test_junk_anywhere_fails_without_a_traceback(make):
    data = make()
    for path in paths(data):
        for junk in (None, True, math.nan, math.inf, "x", "1/0", "1e9", [[]], {"x\n": {}}):
            assert not checker.verdict(changed(data, path, junk))[0], (path, junk)
        for emptied in (..., [], {}, "", 10**400, -1):
            checker.verdict(changed(data, path, emptied))


def test_a_delivery_with_no_power_never_ends_but_one_with_little_does():
    def claim(watts):
        own = order([{"powers": {"A": -1}, "alphas": {}, "at_least": -watts}], i="A", j="B")
        duals = [{"order": own, "rows": {"constraint 1": 1, "i decodes A": 1}}]
        data = changed(downlink(), "problem/orders", [own])
        return data | {"bounds": [None, None], "winner": None, "powers": {}, "duals": duals}

    proved, message = checker.verdict(claim(0))
    assert proved and "infeasible" in message
    assert not checker.verdict(claim(1e-300))[0]


@pytest.mark.parametrize(("name", "count"), [("all", 36), ("joint", 169)])
def test_it_lists_the_known_number_of_orders(name, count):
    parts = {
        "A1": part("A1", "i", ["j"], bits=1),
        "A2": part("A2", "i", bits=1),
        "B1": part("B1", "j", ["i"], bits=1),
        "B2": part("B2", "j", bits=1),
    }
    keys = {"parts": parts, "codewords": dict.fromkeys(parts, "t"), "orders": name}
    listed = checker.Problem(downlink()["problem"] | keys).orders(1000)
    assert len(listed) == len(set(listed)) == count


def test_a_vast_set_fails_without_being_listed():
    data = downlink()
    for name in (f"C{k}" for k in range(40)):
        data["problem"]["codewords"][name] = "t"
        data["problem"]["parts"][name] = part(name, "i", bits=1)
    data |= {"bounds": [None, None], "winner": None, "powers": {}, "duals": []}
    assert "has no duals" in checker.verdict(data)[1]


@pytest.mark.parametrize(
    "rate",
    [*(Fraction(x) for x in (5e-324, 1e-60, 1e-9, 0.5, 0.7, 1 + 2e-16, 99.657, 4999.9))]
    + [Fraction(1, 3), 1 - Fraction(1, 10**50)]
    + [Fraction(k**3, 997) for k in range(1, 40)],
    ids=lambda rate: f"{float(rate):.3g}",
)
def test_thresholds_enclose_the_truth_tightly(rate):
    with decimal.localcontext(prec=450):
        exponent = decimal.Decimal(rate.numerator) / rate.denominator
        truth = Fraction((exponent * decimal.Decimal(2).ln()).exp() - 1)
    low, high = checker.threshold(rate, False), checker.threshold(rate, True)
    assert low < truth < high < low * (1 + Fraction(1, 10**35))


def test_thresholds_are_exact_at_whole_rates_and_safe_at_absurd_ones():
    for up in (False, True):
        assert [checker.threshold(Fraction(c), up) for c in (0, 1, 10)] == [0, 1, 1023]
    assert checker.threshold(Fraction(10**300), False) == 2**5000 - 1
    with pytest.raises(ValueError, match="above 5000"):
        checker.threshold(Fraction(10**300), True)


@pytest.mark.parametrize(
    ("content", "status"),
    [
        (STORED.read_bytes(), 0),
        (json.dumps(downlink()).encode("utf-16"), 0),
        (json.dumps(changed(downlink(), "duals/0", ...)).encode(), 1),
        (json.dumps(downlink()).replace('"bounds"', '"bounds": [0.1, 0.2], "bounds"').encode(), 2),
        (b"[" * 100_000, 2),
        (b"\xff\x00\x81", 2),
    ],
    ids=["stored", "utf-16", "false", "repeated key", "deep", "binary"],
)
def test_a_copy_runs_alone(tmp_path, content, status):
    shutil.copy(checker.__file__, tmp_path)
    (tmp_path / "F.json").write_bytes(content)
    command = [sys.executable, "-I", "-S", "checker.py", "F.json"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == status and "Traceback" not in run.stderr
    assert run.stdout.startswith("Proved") == (status == 0)
