import json
import math
from dataclasses import replace
from fractions import Fraction

import pytest
from known import (
    ENGINES,
    REFERENCE,
    ROOT,
    capacity,
    close,
    downlink,
    downlink_power,
    example,
    reference_system,
    two_users,
)

import noma_cvx as nc
from noma_cvx.objectives import certify as certifying
from noma_cvx.objectives import solving

PROBLEM = ROOT / "problems/cache_aided.toml"


def encloses(certificate, expected, width=2e-7, digits=1e-14):
    """Whether it is proved, tight, and around a value that is known to `digits`."""
    low, high = certificate.bounds
    inside = low * (1 - digits) <= expected <= high * (1 + digits)
    return nc.verify(certificate) and inside and high - low <= width * high


def proved(tmp_path, data):
    (tmp_path / "F.json").write_text(json.dumps(data))
    return nc.verify(tmp_path / "F.json").proved


def test_every_reference_problem():
    assert len(REFERENCE) == 150
    for row in REFERENCE:
        certificate = nc.certify(reference_system(row), "all", engine="compiled")
        assert encloses(certificate, row["time_all"], 1e-9, digits=1e-11), row


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("orders", ["paper", "regions"])
def test_the_papers_sets(orders, engine):
    for row in REFERENCE[::25]:
        certificate = nc.certify(reference_system(row), orders, engine=engine)
        assert encloses(certificate, row[f"time_{orders}"], digits=1e-11), row


@pytest.mark.parametrize("row", REFERENCE[::30], ids=range(5))
def test_tampering_is_caught(row, tmp_path):
    certificate = nc.certify(reference_system(row), "all")
    data, (low, high), up, down = certificate.to_dict(), certificate.bounds, 1 + 1e-4, 1 - 1e-4
    assert proved(tmp_path, data)
    for a, b in [(up, up), (down, down), (up, 1), (1, down)]:
        assert not proved(tmp_path, data | {"bounds": [low * a, high * b]})
    for factor in (up, down):
        problem = data["problem"] | {"budgets": {"transmitter": row["power"] * factor}}
        assert not proved(tmp_path, data | {"problem": problem})
    for k, entry in enumerate(data["duals"]):
        rest = data["duals"][:k] + data["duals"][k + 1 :]
        assert not proved(tmp_path, data | {"duals": rest})
        if entry["order"] == data["winner"]:
            winning, others = entry, rest
    for name, dual in winning["rows"].items():
        for forged in (0, -dual):
            entry = winning | {"rows": winning["rows"] | {name: forged}}
            assert not proved(tmp_path, data | {"duals": [*others, entry]})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("db", [-299, -100, 0, 100, 299])
def test_the_whole_range_of_snrs(db, engine):
    """With equal channels, two users share the capacity of one."""
    snr = 10 ** (db / 10)
    certificate = nc.certify(downlink(1, [1 / snr] * 2), engine=engine)
    assert encloses(certificate, 2 / capacity(snr))


@pytest.mark.parametrize("engine", ENGINES)
def test_each_objective(engine):
    alphas, options = [0.1, 0.5, 2.0], {"engine": engine}
    system = downlink(50, alphas, min_rates={"A": 1.5, "B": 0.7, "C": 0.2})
    least = downlink_power(alphas, [1.5, 0.7, 0.2])
    assert encloses(nc.certify(system, objective="power", **options), least)
    # Weights 1 : 3 at a scale of 2 add 0.5 and 1.5.
    budget = downlink_power(alphas, [2.0, 2.2, 0.2])
    profile = system.replace(power=budget, weights={"A": 1, "B": 3})
    assert encloses(nc.certify(profile, objective="profile", **options), 2)
    fair = system.replace(power=downlink_power(alphas, [1.5, 0.9, 0.9]))
    assert encloses(nc.certify(fair, objective="max-min", **options), 0.9)
    assert encloses(nc.certify(fair, objective="time", **options), 1 / 0.9)


def test_max_min_where_minimum_rates_lift_the_value():
    """Each user decodes 1.5 in all: its first part stays at 1, and A2 and B2 grow to 0.25."""
    system = two_users(2**1.5 - 1, (1, 1), (1, 1, 1, 1), min_rates={"A1": 1, "B1": 1})
    shared = system.replace(codewords={"M": ["A1", "A2", "B1", "B2"]})
    assert encloses(nc.certify(shared, objective="max-min"), 1.25)


def test_max_min_where_users_share_a_file():
    """All decode one codeword, which carries two files."""
    users = {name: {"wants": file, "alpha": 1} for name, file in zip("ijk", "AAB", strict=True)}
    system = nc.System(power=63, files={"A": 1, "B": 2}, users=users, codewords={"M": ["A", "B"]})
    assert encloses(nc.certify(system, objective="max-min"), 3)


@pytest.mark.parametrize("objective", ["profile", "max-min"])
def test_an_uplink_with_joint_decoding(objective):
    certificate = nc.certify(example("uplink"), "joint", objective=objective)
    assert encloses(certificate, capacity(15) / (1 if objective == "profile" else 2))


def test_residuals():
    """At rate one each, p_A = 1 + 0.1 p_B and p_B = 2 + p_A; with caches, p = 1 + 0.2 p."""
    rates = {"A": 1, "B": 1}
    system = downlink(10, [1, 2], min_rates=rates, sic_residual=0.1)
    assert encloses(nc.certify(system, objective="power"), 2 + 2 * 1.2 / 0.9)
    system = two_users(10, (1, 1), (1, 0, 1, 0), min_rates=rates, cic_residual=0.2)
    assert encloses(nc.certify(system, objective="power"), 2 / 0.8)


def test_powers_that_no_double_can_hold_are_fractions():
    order = nc.Order(u0="B -> A", u1="B", constraints=["3 * A <= 1", "3 * A >= 1"])
    certificate = nc.certify(downlink(100, [1, 2]), order)
    assert Fraction(certificate.powers["A"]) == Fraction(1, 3)
    assert encloses(certificate, 1 / capacity(1 / 3))


def test_minimum_rates_that_use_the_whole_budget():
    system = downlink(4, [1, 2], min_rates={"A": 1, "B": 1})
    assert encloses(nc.certify(system, objective="power"), 4)
    with pytest.raises(nc.SolverError, match="only within rounding"):
        nc.certify(system.replace(power=4 - 1e-15), objective="power", engine="compiled")


@pytest.mark.parametrize("objective", ["time", "power", "profile", "max-min"])
def test_infeasible_and_nothing_to_send(objective, tmp_path):
    system = downlink(3.99, [1, 2], min_rates={"A": 1, "B": 1})
    certificate = nc.certify(system, objective=objective)
    assert all(map(math.isnan, certificate.bounds)) and len(certificate.duals) == 4
    assert "infeasible" in nc.verify(certificate).message
    data = certificate.to_dict()
    data["problem"]["budgets"]["transmitter"] = 4
    assert not proved(tmp_path, data)
    idle = nc.certify(
        downlink(1, [1, 2], [(1, 0), (0, 1)], min_rates={"A": 1}), objective=objective
    )
    assert idle.bounds == (0, 0) and nc.verify(idle)
    assert not nc.verify(replace(idle, bounds=(1.0, 1.0)))


@pytest.mark.filterwarnings("ignore:.*failed on a step")
def test_a_constraint_that_leaves_no_rate():
    certificate = nc.certify(downlink(1, [1, 2]), nc.Order(u0="A", u1="B", constraints="A <= 0"))
    assert "in a finite time" in nc.verify(certificate).message


@pytest.mark.parametrize(
    "change", [{"bounds": (1.001, 1.002), "value": 1.002}, {"status": "infeasible"}]
)
def test_a_false_answer_gets_no_certificate(change, monkeypatch):
    monkeypatch.setattr(
        certifying, "solve", lambda *a, **k: replace(solving.solve(*a, **k), **change)
    )
    with pytest.raises(nc.SolverError, match="Do not rely"):
        nc.certify(downlink(4, [1, 2]))


def test_refusals_come_before_any_solving(monkeypatch, cli, tmp_path):
    monkeypatch.setattr(solving, "answers_to", pytest.fail)
    system = downlink(1, [1, 2])
    with pytest.raises(nc.InputError, match="Solve without one"):
        nc.certify(system, objective="sum-rate")
    with pytest.raises(nc.InputError, match="Give linear ones"):
        nc.certify(system, constraints=lambda p: [p["A"] <= 1])
    with pytest.raises(nc.InputError, match="declare the orders"):
        nc.certify(downlink(1, [1, 2, 3, 4]))
    with pytest.raises(nc.InputError, match="Pass what `certify` returns"):
        nc.verify(system)
    target = tmp_path / "F.json"
    for flags, words in [
        ([target, "--objective", "sum-rate"], "has no certificate"),
        ([target, "-o", target], "also the --output"),
        ([tmp_path / "F.csv"], "Use .json"),
        ([tmp_path], "it is a folder"),
        ([PROBLEM], "this is the problem file"),
    ]:
        result = cli("solve", PROBLEM, "--certificate", *flags)
        assert result.exit_code == 2 and words in result.stderr and not target.exists()


def test_the_commands(cli, tmp_path, monkeypatch):
    path, solves, solve = tmp_path / "F.json", [], solving.answers_to
    monkeypatch.setattr(solving, "answers_to", lambda *a, **k: solves.append(a) or solve(*a, **k))
    solved = cli("solve", PROBLEM, "--certificate", path, "--json")
    assert solved.exit_code == 0 and len(solves) == 1
    text, certificate = path.read_text(), nc.load_result(path)
    assert certificate.to_dict() == json.loads(text)
    assert encloses(certificate, 78.5646869, digits=1e-9)
    assert list(certificate.bounds) == close(solved.data["bounds"], 1e-11)
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_text(text, encoding)
        checked = cli("verify", path, "--json")
        assert checked.exit_code == 0 and checked.data["proved"]
    path.write_text(text.replace('"all"', '"joint"'))
    checked = cli("verify", path)
    assert checked.exit_code == 1 and "Not proved" in checked.stdout
    for content in (text[:-20], solved.stdout, text.replace('version": 1', 'version": 2')):
        path.write_text(content)
        assert cli("verify", path).exit_code == 2
    assert cli("verify", tmp_path / "absent.json").exit_code == 2


def test_an_infeasible_solve_writes_its_certificate(cli, tmp_path):
    nc.save(downlink(1, [1, 2], min_rates={"A": 5}), tmp_path / "p.toml")
    assert cli("solve", tmp_path / "p.toml", "--certificate", tmp_path / "F.json").exit_code == 1
    assert cli("verify", tmp_path / "F.json").exit_code == 0
