import csv

import pytest
from known import close

import noma_cvx as nc


def test_all_eight_panels_and_the_claims(tmp_path, cli):
    result = cli("reproduce", "-o", tmp_path, "--draws", 3000, "--json")
    assert result.exit_code == 0
    assert all((tmp_path / name).stat().st_size for name in result.data["files"])
    written = {p.relative_to(tmp_path).as_posix() for p in tmp_path.rglob("*") if p.is_file()}
    assert written == {*result.data["files"], "noma-cvx.sha256"}
    for other in (["--draws", 100], ["--draws", 3000, "--seed", 1]):
        assert "a finished run of 3,000 draws" in cli("reproduce", "-o", tmp_path, *other).stderr
    for panel in ("3a", "3b", "4a", "4b", "5a", "5b", "6a", "6b", "4a_gain_20db"):
        assert (tmp_path / f"fig{panel}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"fig{panel}.pdf").read_bytes().startswith(b"%PDF")
    with (tmp_path / "data/power.csv").open() as file:
        drawn = {row["scheme"] for row in csv.DictReader(file)}
    assert drawn == {"best", "capacity", "noma", "noma_no_cache", "oma", "oma_as_printed"}

    def claim(words, reading="stated"):
        (found,) = (
            c for c in result.data["claims"] if words in c["claim"] and c["reading"] == reading
        )
        return found["ours"], found["holds"]

    assert claim("3a: largest sum rate in Case I") == (close(18.6039, 1e-5), True)
    assert claim("3b: user j alone") == (close(5.3509, 1e-5), True)
    assert claim("at R_j = 2 km") == (close(21, 0.05), False)
    assert claim("OMA as printed")[1] is False
    assert claim("OMA as printed", "gain_20db") == (close(45, 0.1), True)
    assert claim("like-for-like", "gain_20db")[0] < 0


@pytest.mark.parametrize("name", ["claims.md", "fig6b_gain_20db.pdf", "data/power.csv"])
def test_a_file_of_the_users_is_not_replaced(tmp_path, name):
    (tmp_path / "data").mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(nc.InputError, match=f"would replace {name}"):
        nc.reproduce(tmp_path, progress=pytest.fail)
    assert (tmp_path / name).read_text() == "mine"


def test_a_run_that_was_stopped_can_start_again(tmp_path):
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            nc.reproduce(tmp_path, progress=lambda done, total: 1 / 0)
        assert (tmp_path / "data/fig3a_case_I.csv").is_file()
