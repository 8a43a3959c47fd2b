"""Every example in the README, the manual and the problem files' comments runs."""

import re
import runpy
import shlex
import shutil

import pytest
from known import ROOT

import noma_cvx as nc
from noma_cvx.support import limits

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def squeezed(text):
    return " ".join(text.split())


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def pages_with(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=page_id)


@pages_with("python")
def test_python_examples(page, capsys):
    namespace = {}
    for code in blocks(page, "python"):
        exec(code, namespace)
        printed = capsys.readouterr().out
        for expected in re.findall(r"# prints (.*)", code):
            assert expected in printed


@pages_with("console")
def test_commands(page, cli):
    for example in "".join(blocks(page, "console")).split("$ noma-cvx ")[1:]:
        command, *expected = example.strip().split("\n")
        result = cli(*shlex.split(command))
        assert result.exit_code == 0, result.stderr
        for line in expected:
            assert squeezed(line) in squeezed(result.stdout)


@pages_with("toml")
def test_problem_files(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text, "utf-8")
        verb = nc.min_delivery_time if "wants" in text else nc.max_min_rate
        verb = nc.place if "cache_size" in text else verb
        system = nc.load("example.toml")
        if system.network:
            assert set(verb(system, channels=nc.draw_channels(system, 9)).status) == {"optimal"}
        else:
            assert verb(system).status == "optimal"


@pytest.mark.parametrize("path", sorted((ROOT / "problems").glob("*.toml")), ids=lambda p: p.stem)
def test_the_figures_in_the_problem_files(path, cli):
    """Each file names a command, and each that is quick and draws nothing states what it prints."""
    commands = re.findall(
        r"^#   noma-cvx (.*?)(?: {3,}\D*([0-9.]+).*)?$", path.read_text("utf-8"), re.M
    )
    assert any(figure for _, figure in commands)
    for command, figure in commands:
        quick = ("solve", "pair", "place", "explain", "evaluate", "outage", "ergodic")
        if command.startswith(quick) and "--plot" not in command:
            result = cli(*shlex.split(command))
            assert result.exit_code == 0
            expected = "Wanted by" if command.startswith("explain") else figure
            assert expected and expected in result.stdout


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("index", "files"),
    [("docs/index.md", MANUAL), ("docs/start/examples.md", [*ROOT.glob("notebooks/*.ipynb")])],
    ids=["pages", "notebooks"],
)
def test_each_file_has_a_line_in_its_index(index, files):
    page = ROOT / index
    rows = re.findall(r"^\| \[.*?\]\((.*?)\) \| \S", page.read_text("utf-8"), re.M)
    assert not set(files) - {page, *((page.parent / row).resolve() for row in rows)}


def test_each_public_name_has_one_entry_in_the_api_reference():
    api = runpy.run_path(str(ROOT / "docs/site/api.py"))
    pages = (ROOT / "docs/reference/api").glob("*.md")
    listed = [name for page in pages for name in api["ENTRY"].findall(page.read_text("utf-8"))]
    assert sorted(listed) == sorted(api["public_names"]())
    assert {"nc.min_power", "nc.paper.ROWS", "Evaluations", "Bracket", "Case"} <= set(listed)


def test_each_picture_of_the_gallery_has_its_command():
    text = (ROOT / "docs/start/gallery.md").read_text("utf-8")
    shown = re.findall(r'<img src="../gallery/(.*?)".*\s+```console\n.* --plot (.*)', text)
    guides = "".join(page.read_text("utf-8") for page in (ROOT / "docs/guides").glob("*.md"))
    shown += [(name, name) for name in re.findall(r'save.*"(\w+\.png)"', guides) if name in text]
    assert sorted(shown) == [(p.name, p.name) for p in sorted((ROOT / "docs/gallery").iterdir())]


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs/reference/limits.md").read_text("utf-8")
    for phrase in (
        f"{limits.SEARCHED_USERS} users and {limits.SEARCHED_CODEWORDS} codewords",
        f"{limits.USERS} users and {limits.CODEWORDS} codewords",
        f"A joint step | {limits.JOINT_STEP} codewords",
        f"constraints | {limits.LISTED_ORDERS:,} ",
        f"pairing | {limits.USERS_IN_FILE:,} ",
        f"transmitter | {limits.ANTENNAS:,} ",
        f"over {limits.SPAN} antennas | {limits.SPAN} ",
        f"Carriers | {limits.CARRIERS:,} ",
        f"on carriers | {limits.USERS_ON_CARRIERS} ",
        f"share one | {limits.CARRIER_BLOCKS:,} ",
        f"`pair --size` | {limits.GROUPS:,} ",
        f"covariances | {limits.CONSTRAINED_ANTENNAS} ",
        f"{limits.CASES} cases and {limits.DERIVED_CODEWORDS} codewords",
        f"{limits.FORMULA_TERMS:,} terms in one, and {limits.DERIVED_TERMS:,} ",
        f"random requests | {limits.PLACED_FILES} ",
        f"one by one | {limits.STATIONS:,} ",
        f"`coding.table` | {limits.CODING_ROWS} ",
        f"file | {limits.ARRAY_BYTES / 1e9:g} GB ",
        f"whole | {limits.TABLE_CELLS / 1e6:g} million ",
        f"key columns | {limits.TABLE_SETTINGS:,} ",
        f"channels | {limits.LATEX_ROWS:,} rows",
    ):
        assert phrase in text
