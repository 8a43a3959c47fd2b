import tomllib

import pytest
from known import ROOT, example

import noma_cvx as nc
from noma_cvx.errors import warn

PATH = ROOT / "problems/cache_aided.toml"
TEXT = PATH.read_text("utf-8")
CLEAN = example("cache_aided")
DOTS, LONG, DIGITS = "a" + ".b" * 30_000, "k" * 1_000_000, "9" * 5_000


def short(value):
    return repr(value)[:24] if isinstance(value, str) else ""


def load(tmp_path, text):
    (tmp_path / "p.toml").write_text(text, "utf-8")
    return nc.load(tmp_path / "p.toml")


def refusal(call, *arguments, **options):
    with pytest.raises(nc.InputError) as caught:
        call(*arguments, **options)
    assert len(str(caught.value)) < 1_100
    return str(caught.value)


@pytest.mark.parametrize(
    "line",
    [
        f"{DOTS} = 1",
        f"[{DOTS}]",
        f"[[{DOTS}]]",
        f"x = {{ {DOTS} = 1 }}",
        "a" + ' . "b"' * 30_000 + " = 1",
        "a" + ".'#'" * 30_000 + " = 1",
        "é" + ".é" * 30_000 + " = 1",
        "a" + ".“ ”" * 30_000 + " = 1",
        f"x = {{ y = '''it's''', {DOTS} = 1 }}",
        f'x = {{ y = """\\"""a"""", {DOTS} = 1 }}',
    ],
    ids=short,
)
def test_a_deep_key_never_reaches_the_parser(tmp_path, monkeypatch, line):
    parse = tomllib.loads

    def watched(text):
        assert "“" in text, "only curly quotes stop the parser before the dots"
        return parse(text)

    monkeypatch.setattr(tomllib, "loads", watched)
    message = refusal(load, tmp_path, f'z = """\n"""\n{line}\n{TEXT}')
    assert "line 3 has a key of more than 8 parts" in message


@pytest.mark.parametrize("quotes", ['"{}"', "'{}'", '"""{}"""', "'''\n{}'''", "“{}”"])
def test_dots_and_brackets_in_names_and_comments_are_not_counted(tmp_path, quotes):
    name = "a.[{" * 10 + "b." * 20
    text = f"""# {DOTS}
        power = 1.{DIGITS}
        files."{name}" = 1
        users.i.cache.'{name}' = 0.5
        users.i.alpha = 0x{"0" * 5_000}1
        users.i.wants = {quotes.format(name)}
    """
    system = load(tmp_path, text)
    assert (system.power, system.users["i"].wants) == (2, (name,))
    assert system.replace({f"users.i.cache.{name}": 0.25}).users["i"].cache == {name: 0.25}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{LONG} = 1", "kkk: unknown key. Use one of: power"),
        ('"' + "k\\n" * 300_000 + '" = 1', "unknown key"),
        (f"[{LONG}]\n[{LONG}]", "line 3 is not valid TOML"),
        ('["line 9"]\n["line 9"]', "line 3 is not valid TOML"),
        (f"weights.{LONG} = 1", "1 to 100 printable characters"),
        (f'channel.fading = "{LONG}"', "kkk' is not known. Use one of: rayleigh"),
        (f"mds_overhead = {DIGITS}", "line 2 has a number with too many digits"),
        (f"mds_overhead = 0x{DIGITS}", "mds_overhead: with over 300 digits"),
        (f'mds_overhead = "{DIGITS}"', "999 is too long for a quantity"),
        (f"mds_overhead = [0x{DIGITS}]", "is not a quantity"),
        ("x = " + "{a=" * 5_000, "line 2 nests its brackets too deeply"),
        ("mds_overhead = " + "{a.a.a.a.a.a.a.a=" * 200 + "1" + "}" * 200, "is not a quantity"),
        ('x = "' + '\\"' * 500_000, "line 2 is not valid TOML"),
    ],
    ids=short,
)
def test_a_file_gets_a_short_and_right_message(tmp_path, line, words):
    message = refusal(load, tmp_path, f"# first\n{line}\n{TEXT}")
    assert words in message and "\n" not in message


def test_only_the_first_of_many_faults_are_listed():
    with pytest.raises(nc.InputError, match=r"and 4,970 more faults\.$"):
        CLEAN.replace({f"key{k}": 1 for k in range(5_000)})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({DOTS: 1}, "more than 8 parts"),
        ({f"users.i.cache.x{DOTS}": 1}, "more than 8 parts"),
        ({f"users.{LONG}.alpha": 1}, "there is no user"),
        ({"power": 10**5_000}, "power: with over 300 digits"),
        ({"channel.fading": 10**5_000}, "Use one of: rayleigh"),
        ({"orders.x.i": "A1 ->" * 1_900}, "has an empty step"),
    ],
    ids=short,
)
def test_replace(changes, words):
    assert words in refusal(CLEAN.replace, changes)


def test_arguments():
    assert "Give a whole number" in refusal(nc.draw_channels, CLEAN, 10**5_000)
    assert "cannot read it" in refusal(nc.load, LONG)
    with pytest.warns(nc.NomaWarning, match=r"^key: k{1,200}\.\.\.k{1,200} Remedy\.$"):
        warn(f"key: {LONG} Remedy.")
    assert str(nc.SolverError("line\n" * 10_000)).count("\n") < 50


@pytest.mark.parametrize(
    "words",
    [
        ["simulate", PATH, "--sweep", f"{DOTS}=1,2"],
        ["simulate", PATH, "--draws", DIGITS],
        ["solve", PATH, "--orders", "k" * 20_000],
        ["solve", PATH, "--" + "k" * 20_000],
        ["--" + "k" * 20_000],
        ["k" * 20_000],
    ],
    ids=["sweep", "number", "value", "option", "first option", "command"],
)
def test_the_command_line(cli, words):
    result = cli(*words)
    assert result.exit_code == 2 and 0 < len(result.stderr) < 2_000
