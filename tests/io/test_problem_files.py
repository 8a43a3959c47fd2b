import contextlib
import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import ROOT, close, example

import noma_cvx as nc

TEXT = (ROOT / "problems/cache_aided.toml").read_text("utf-8")
JSON = json.dumps(tomllib.loads(TEXT), indent=1)
CLEAN = example("cache_aided")


def load(tmp_path, content):
    path = tmp_path / "problem.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return nc.load(path)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(TEXT.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(TEXT.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(TEXT.replace("\n", "\r"), id="CR"),
        pytest.param(TEXT.encode("utf-16"), id="UTF-16"),
        pytest.param(TEXT.encode("utf-16-be"), id="UTF-16 without a mark"),
        pytest.param(("# café\n" + TEXT).encode("cp1252"), id="Windows"),
        pytest.param(TEXT.replace("36 dBm", "36dbm"), id="unit"),
        pytest.param(TEXT.replace(" ", "\u00a0"), id="no-break spaces"),
        pytest.param(TEXT.replace("e-", "e−"), id="Unicode minus"),
        pytest.param(TEXT.replace("0.2", '"20%"'), id="per cent"),
        pytest.param(TEXT.replace('"36 dBm"', "“36 dBm”"), id="curly quotes"),
        pytest.param(TEXT.replace("power", "Power").replace("alpha", "ALPHA"), id="keys' case"),
        pytest.param(TEXT.replace("[users", "[Users").replace("{ A", "{ a"), id="names' case"),
        pytest.param(JSON, id="JSON"),
        pytest.param(JSON.replace("\n", "\r\n").encode("utf-16"), id="JSON in UTF-16"),
        pytest.param(JSON.replace('"36 dBm"', "“36 dBm”"), id="JSON with curly quotes"),
    ],
)
def test_as_people_save_it(tmp_path, content):
    assert load(tmp_path, content) == CLEAN


@pytest.mark.parametrize("spelling", ["Zoë", '"Zoë"', '"Zoe\u0308"'])
def test_accented_names(tmp_path, spelling):
    system = load(tmp_path, TEXT.replace("users.i", f"users.{spelling}"))
    assert nc.min_delivery_time(system, "paper").order["Zoë"] == "B2 -> (A1, A2)"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace('"36 dBm"', "36 dBm"), r"line 4 .*power = 36 dBm.*quotes"),
        (TEXT + "alpha = 1\n", "Give each key and each table once"),
        (TEXT + "Alpha = 1\n", "alpha is given twice"),
        ("", "users: this key is missing"),
        (b"PK\x03\x04\x00\x00\x08" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04\x14\x00", "Excel workbook.*TOML or JSON.*`batch`"),
        (b"MATLAB 5.0 MAT-file, Platform: posix", "it is a MATLAB file"),
        (b"\x93NUMPY\x01\x00", "it is a NumPy array"),
        (r"{\rtf1\ansi power = 1}", "Rich Text"),
        ("files:\n  A: 1\npower: 1\n", "looks like YAML.*TOML or JSON"),
        (TEXT.replace(" = ", "=").replace('power="', 'power: "'), "line 4 is not valid TOML"),
        (JSON.replace('"36 dBm"', "36 dBm"), "line 2 is not valid JSON.*double quotes"),
        (JSON.replace('"j":', '"i":'), "'i' is given twice"),
        (JSON.replace('"36 dBm"', "NaN"), "power: nan is not a finite number"),
        (JSON.replace('"36 dBm"', "9" * 5000), "power: inf is not a finite number"),
        ('{"a":' * 100_000, "nest too deeply"),
        ('{"kind": "solve", "format_version": 1}', "saved result.*load_result"),
        ("a = " + "[" * 5000, "line 1 nests its brackets too deeply"),
        pytest.param(" " * 16_000_001, "larger than the limit", id="oversized"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_refusals(tmp_path, content, words):
    with pytest.raises(nc.InputError, match=words):
        load(tmp_path, content)


@settings(max_examples=300)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 12),
    st.text("[]{}=\"'.,\n 0-eAé") | st.text(max_size=4),
)
def test_a_damaged_file_loads_or_is_an_input_error(tmp_path, at, cut, insert):
    with contextlib.suppress(nc.InputError):
        assert load(tmp_path, TEXT[:at] + insert + TEXT[at + cut :]).users


def test_the_content_and_not_the_name_decides_between_toml_and_json(tmp_path):
    users = {
        "i": {"wants": "A", "gain": 1e-6, "noise": 1e-10},
        "j": {"wants": "B", "gain": 1e-7, "noise": 1e-10},
    }
    path = tmp_path / "two.json"
    path.write_text(json.dumps({"power": 1, "files": {"A": 1, "B": 1}, "users": users}))
    assert nc.min_delivery_time(nc.load(path)).value == close(0.151982, 1e-5)
    path.write_text(TEXT)
    assert nc.load(path) == CLEAN


def test_new_writes_the_default_problem_and_never_overwrites(tmp_path):
    path = tmp_path / "folder" / "mine.toml"
    nc.new(path)
    assert nc.load(path) == CLEAN
    path.write_text("my work")
    with pytest.raises(nc.InputError, match="already exists"):
        nc.new(path)
    assert [p.read_text() for p in path.parent.iterdir()] == ["my work"]


@pytest.mark.parametrize("path", sorted((ROOT / "problems").glob("*.toml")), ids=lambda p: p.stem)
def test_save_and_load_agree(tmp_path, path):
    nc.save(nc.load(path), tmp_path / "copy.toml")
    assert nc.load(tmp_path / "copy.toml") == nc.load(path)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "result.json"
    nc.save(nc.min_delivery_time(CLEAN, "paper"), path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(nc.InputError, match="No space left"):
        nc.save(CLEAN, path)
    assert list(tmp_path.iterdir()) == [path]
    assert nc.load_result(path).value == close(78.5646869)
