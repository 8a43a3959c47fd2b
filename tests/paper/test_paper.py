import pytest
from known import PARTS, REFERENCE, capacity, close

import noma_cvx as nc

paper = nc.paper


def test_the_repaired_optima_match_the_reference():
    claimed = 0
    for row in REFERENCE:
        alphas, sizes = [row["alpha_i"], row["alpha_j"]], [row[part] for part in PARTS]
        if alphas[0] > alphas[1]:
            alphas, sizes = alphas[::-1], sizes[2:] + sizes[:2]
        optimum = paper.proposition_4 if sizes[0] and sizes[2] else paper.corollary_2
        assert optimum(row["power"], alphas, sizes) == close(row["time_paper"], 1e-9)
        if (time := paper.lemma_1(row["power"], alphas, sizes)) is not None:
            assert time == close(row["time_regions"], 1e-9)
            claimed += 1
        else:  # without A1 and B1 the one region has no edge, so the lemma always applies
            assert sizes[0] or sizes[2]
    assert claimed > len(REFERENCE) / 2


def test_the_printed_forms_give_the_known_wrong_figures():
    printed = paper.region_rates(7, (5, 0, 0, 5), (1, 2), as_printed=True)
    assert printed["A1"] + printed["B2"] == close(4.39, 1e-3)
    repaired = paper.region_rates(7, (5, 0, 0, 5), (1, 2))
    assert repaired["A1"] + repaired["B2"] <= capacity(10)
    assert (
        paper.row_order("2", as_printed=True)["j"] == "A2 -> B2 -> B1" != paper.row_order("2")["j"]
    )
    row_3 = ("3.1", 10, (1, 10), (1, 1, 1, 1))
    assert paper.table_solution(*row_3, as_printed=True).time == close(1.508, 1e-3)
    assert paper.table_solution(*row_3).time == close(2.197, 1e-3)
    uneven = (100, (1, 5), (3, 1, 1, 1))
    assert paper.proposition_4(*uneven, as_printed=True) == close(0.686, 1e-3)
    assert paper.lemma_1(*uneven, as_printed=True) == close(0.860, 1e-3)
    assert paper.lemma_1(*uneven) is None


@pytest.mark.parametrize("row", paper.ROWS)
def test_table_2_solves_the_equations_of_table_1(row):
    alphas, sizes, scale = (1, 3), (0.7, 0.3, 1.1, 0.4), 0.9
    powers = paper.table_2(row, scale, alphas, sizes)
    rates = [
        capacity(p / noise)
        for p, noise in zip(powers, paper.table_1(row, powers, alphas), strict=True)
    ]
    assert rates == close([scale * size for size in sizes], 1e-12)


def test_the_weaker_user_cannot_come_first():
    with pytest.raises(nc.InputError, match="stronger user first"):
        paper.proposition_4(1, (2, 1), (1, 1, 1, 1))


def test_the_audit_finds_the_ten_faults_and_confirms_the_rest(cli):
    result = cli("audit", "--draws", 40, "--json")
    findings = result.data["findings"]
    assert result.exit_code == 0
    assert [f["fault"] for f in findings if not f["holds"]] == list(range(1, 11))
    assert all(f["repair_holds"] and f["counterexample"] for f in findings if not f["holds"])
    holding = " ".join(f["claim"] for f in findings if f["holds"])
    for row in paper.ROWS:
        assert f"Table I, row {row}:" in holding
        assert f"Table II, row {row}:" in holding or row[0] == "3"
    differing = {row["row"]: row["differing"] for row in result.data["table"]}
    assert differing == {row: ["B1", "B2"] * (row[0] == "3") for row in paper.ROWS}
    figures = {
        f["fault"]: (f["counterexample"]["claimed"], f["counterexample"]["true"])
        for f in findings
        if f["fault"]
    }
    known = {
        2: (0.363, 0.290),
        3: (0.585, 0.263),
        4: (1.508, 2.197),
        6: (0.860, 0.7881),
        7: (0.4307, 0.3154),
        8: (5.1516, 4.8795),
    }
    for fault, pair in known.items():
        assert figures[fault] == close(pair, 2e-3)
