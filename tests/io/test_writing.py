import csv
import errno
import os
import re
import struct

import pytest
from known import example

import noma_cvx as nc
from noma_cvx.io.files import atomic
from noma_cvx.io.files.spreadsheet import as_text, write_table

SYSTEM = example("cache_aided")
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")


def mode(path):
    return path.stat().st_mode & 0o777


def old_file(path, permissions):
    path.write_text("old")
    path.chmod(permissions)
    return path


def batch(output, rows="36,26,a\n", **options):
    table = output.with_name("in.csv")
    table.write_text("i_snr_db,j_snr_db,note\n" + rows, "utf-8", newline="")
    return nc.batch(SYSTEM, table, output, "paper", engine="cvxpy", **options)


def picture(path):
    from matplotlib.figure import Figure

    nc.save(Figure(figsize=(1, 1)).subplots(), path)


@posix
@pytest.mark.parametrize("permissions", [0o600, 0o664, 0o440], ids=oct)
@pytest.mark.parametrize(
    ("name", "write"),
    [("p.toml", lambda path: nc.save(SYSTEM, path)), ("out.csv", batch), ("a.png", picture)],
)
def test_saving_over_a_file_keeps_its_permissions(tmp_path, name, write, permissions):
    path = old_file(tmp_path / name, permissions)
    write(path)
    assert mode(path) == permissions and path.read_bytes() != b"old"


@posix
def test_the_draft_of_a_private_file_is_private(tmp_path):
    (tmp_path / "link").symlink_to(old_file(tmp_path / "private", 0o600))
    with atomic.replacing(tmp_path / "link") as draft:
        draft.write_text("new")
        assert mode(draft) == 0o600
    assert (mode(tmp_path / "private"), (tmp_path / "private").read_text()) == (0o600, "new")


@posix
def test_a_new_file_follows_the_umask(tmp_path):
    (tmp_path / "plain").touch()
    nc.save(SYSTEM, tmp_path / "saved.toml")
    nc.new(tmp_path / "new.toml")
    assert {mode(path) for path in tmp_path.iterdir()} == {mode(tmp_path / "plain")}


@posix
def test_the_rows_of_a_stopped_batch_stay_private(tmp_path):
    old_file(tmp_path / "out.csv", 0o600)
    with pytest.raises(ZeroDivisionError):
        batch(tmp_path / "out.csv", progress=lambda done, total: 1 / 0)
    partial = tmp_path / "out.partial.csv"
    assert mode(partial) == 0o600 and "optimal" in partial.read_text()


@pytest.mark.skipif(os.name == "nt" or os.geteuid() != 0, reason="only root can give files away")
def test_the_owner_and_group_are_kept_or_the_group_loses_its_rights(tmp_path, monkeypatch):
    path = old_file(tmp_path / "p.toml", 0o664)
    os.chown(path, 1234, 5678)
    nc.save(SYSTEM, path)
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == (1234, 5678, 0o664)
    monkeypatch.setattr(os, "chown", lambda *given: None)
    nc.save(SYSTEM, path)
    assert mode(path) == 0o644


def test_an_access_list_is_kept(tmp_path):
    path, key = old_file(tmp_path / "p.toml", 0o600), "system.posix_acl_access"
    # The owner, one named reader, the group, the mask and the others.
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, key, access)
    except (AttributeError, OSError):
        pytest.skip("needs POSIX access lists")
    nc.save(SYSTEM, path)
    assert os.getxattr(path, key) == access


@posix
@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK"])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def refuse(*given):
        raise OSError(getattr(errno, code), "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    with atomic.replacing(tmp_path / "live.csv") as live:
        live.write_text("whole")
        nc.save(SYSTEM, tmp_path / "p.toml")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["live.csv", "p.toml"]


RISKY = {
    "a\r=1+1": "a\r'=1+1",
    "a\r\n@SUM(A1)": "a\r\n'@SUM(A1)",
    "x;=1+1;": "x;'=1+1;",
    'x; "=1+1"': 'x;\' "=1+1"',
    "x\t-1+A1": "x\t'-1+A1",
    "-1;+A1": "'-1;'+A1",
    "\n=1+1": "'\n'=1+1",
    "\nx": "'\nx",
    "＝1+1": "'＝1+1",
    "\u3000＋A1": "'\u3000＋A1",
    "x;＠A1": "x;'＠A1",
}


@pytest.mark.parametrize(("cell", "safe"), RISKY.items())
def test_a_formula_stays_text(cell, safe):
    assert as_text(cell) == safe


@pytest.mark.parametrize(
    "cell",
    [
        "i: A -> B; j: B",
        "-3",
        " +1,5e-3 ",
        "1;-2; -3",
        "a-b=c",
        "me@x",
        "a, -b",
        '"=1"',
        "a\nb",
        "",
    ],
)
def test_other_cells_are_unchanged(cell):
    assert as_text(cell) == cell


def test_a_saved_table(tmp_path):
    class Label:
        def __str__(self):
            return "=A1"

    columns = {"a;=1": ["a\rb", Label(), -0.5], "b": [-1, None, float("nan")]}
    write_table(path := tmp_path / "table.csv", columns)
    assert path.read_bytes().decode() == "a;'=1,b\n\"a\rb\",-1\n'=A1,\n-0.5,\n"


def test_a_batch_has_no_formula_under_any_separator(tmp_path):
    notes = [*RISKY, "a\rb"]
    rows = "".join('36,"x;=1+1;","{}"\n'.format(note.replace('"', '""')) for note in notes)
    with pytest.warns(nc.NomaWarning, match="'x;=1\\+1;' is not a number"):
        batch(tmp_path / "out.csv", rows)
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        found = [row["note"] for row in csv.DictReader(file)]
    assert found == [re.sub("\r\n?", "\n", note) for note in (*RISKY.values(), "a\rb")]
    pieces = re.split("[,;\t\n]", (tmp_path / "out.csv").read_text("utf-8"))
    assert not [piece for piece in pieces if piece.lstrip(' "').startswith(tuple("=+-@＝＋＠"))]
