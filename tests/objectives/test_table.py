"""Every objective of the table reaches every verb and command, with no line of its own there."""

import csv

import pytest
from known import ROOT, close, downlink

import noma_cvx as nc
from noma_cvx.objectives.table import OBJECTIVES

pytestmark = pytest.mark.parametrize("name", OBJECTIVES)
# One link at an SNR of 15, so 4 bit/s/Hz, with a file of one bit and a minimum rate of 1.
LINK = downlink(15, [1], min_rates={"A": 1}, channel={"fading": "none"})
EXPECTED = {"time": 0.25, "power": 1, "profile": 3, "sum-rate": 4, "max-min": 4}
EXPECTED["proportional-fair"] = EXPECTED["max-min"]  # of one user
EXPECTED["efficiency"] = 1  # at the minimum rate, as no circuit draws power


def test_the_commands(name, cli, tmp_path):
    nc.save(LINK, problem := tmp_path / "p.toml")
    (tmp_path / "in.csv").write_text("u0_alpha\n1\n")
    flags, expected = ("--objective", name, "--json"), close(EXPECTED[name])
    assert cli("solve", problem, *flags).data["value"] == expected
    for scheme in ("best", "noma", "oma"):
        assert cli("compare", problem, *flags).data["schemes"][scheme] == expected
    run = cli("simulate", problem, "--draws", 3, "-o", tmp_path / "run", *flags).data
    assert run["objective"] == name == nc.load_result(tmp_path / "run").objective
    assert all(scheme["mean"] == expected for scheme in run["schemes"].values())
    cli("batch", problem, tmp_path / "in.csv", "-o", tmp_path / "out.csv", *flags)
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert float(row["value"]) == expected


def test_the_help_and_the_manual_name_it(name, cli):
    assert name in cli("solve", "--help").stdout
    assert f"| `{name}` |" in (ROOT / "docs/start/model.md").read_text("utf-8")
