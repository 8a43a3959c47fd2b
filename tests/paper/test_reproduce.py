import csv

from known import close


def test_all_eight_panels_and_the_claims(tmp_path, cli):
    result = cli("reproduce", "-o", tmp_path, "--draws", 3000, "--json")
    assert result.exit_code == 0
    assert all((tmp_path / name).stat().st_size for name in result.data["files"])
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
