import os
import subprocess
import sys

import pytest
from known import ROOT, example

import noma_cvx as nc

DEFAULT = ROOT / "problems/cache_aided.toml"
pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX pipes")


@pytest.fixture
def closed():
    """A pipe whose reader has gone."""
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def run(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    done = subprocess.run([sys.executable, "-m", "noma_cvx", *words], text=True, **options)
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    "words",
    [
        ["--help"],
        ["--version"],
        ["solve", "--help"],
        ["explain", DEFAULT, "--orders", "paper", "--latex"],
        ["solve", DEFAULT, "--orders", "paper", "--json"],
        ["solve", DEFAULT, "--orders", "paper", "-o", "/dev/stdout"],
    ],
    ids=lambda words: words[-1],
)
def test_a_closed_pipe_ends_quietly(closed, words):
    assert run(*words, stdout=closed) == (141, "")


def test_a_closed_pipe_loses_no_file(closed, tmp_path):
    files = ("-o", tmp_path / "c.json", "--plot", tmp_path / "c.svg")
    assert run("compare", DEFAULT, "--orders", "paper", *files, stdout=closed)[0] == 141
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.json", "c.svg"]


def test_infeasible_is_still_1_if_it_can_be_read(closed, tmp_path):
    nc.save(example("min_rates").replace(power=0.1), tmp_path / "p.toml")
    words = ("solve", tmp_path / "p.toml", "--objective", "power")
    assert (run(*words)[0], run(*words, stdout=closed)[0]) == (1, 141)


@pytest.mark.parametrize("words", [["solve", "missing.toml"], ["solve", "--unknown"]])
def test_an_error_keeps_its_status_when_nobody_reads_it(closed, words):
    assert run(*words, stdout=closed, stderr=closed)[0] == 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk():
    with open("/dev/full", "w") as full:
        status, message = run("--help", stdout=full)
    assert status == 2 and message.count("\n") == 1 and "standard output" in message


def test_no_standard_output_at_all():
    words = ("explain", DEFAULT, "--orders", "paper")
    assert run(*words, preexec_fn=lambda: os.close(1)) == (0, "")


def test_a_traceback_does_not_turn_the_status_into_1(cli, monkeypatch):
    monkeypatch.setenv("NOMA_CVX_TRACEBACK", "1")
    monkeypatch.setattr("noma_cvx.load", lambda path: 1 / 0)
    result = cli("solve", DEFAULT)
    assert result.exit_code == 3 and "Traceback" in result.stderr
