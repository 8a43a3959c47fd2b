import importlib
import os
import subprocess
import sys

import numba
import pytest
from numba.core import caching

import noma_cvx as nc
from noma_cvx.support.compiling import PROCESS

FAR = """
import enum
from typing import NamedTuple
import numpy as np
from noma_cvx.solvers.compiled.jit import inner

NAMED, DOTTED, DEEP, UNUSED = 1, 2, 3, 4
TABLE = np.array([5, 0])

class Goal(enum.IntEnum):
    ANY = 6

class Pair(NamedTuple):
    a: int; b: int

@inner
def helper(x=7):
    return DEEP + x + 8
"""
NEAR = """
import far
from far import NAMED, TABLE, Goal, helper
from noma_cvx.solvers.compiled.jit import kernel

@kernel
def total(pair):
    return NAMED + far.DOTTED + TABLE[0] + Goal.ANY.value + helper() + LATER + pair.a

LATER = 9
"""
TOTAL = 51


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import a kernel as a new process would: its answer, and whether the cache had it."""
    (tmp_path / "far.py").write_text(FAR)
    (tmp_path / "near.py").write_text(NEAR)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def forget():
        for name in ("far", "near"):
            sys.modules.pop(name, None)

    def run(name="total"):
        forget()
        near = importlib.import_module("near")
        kernel = getattr(near, name)
        return kernel(near.far.Pair(a=10, b=20)), bool(kernel.stats.cache_hits)

    yield run
    forget()


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def cached(tmp_path, ending="nb?"):
    return sorted(tmp_path.glob(f"cache/*/*.{ending}"))


@pytest.mark.parametrize(
    ("old", "new", "more"),
    [
        ("= 1,", "= 101,", 100),
        (" 2,", " 102,", 100),
        (" 3,", " 103,", 100),
        ("[5,", "[105,", 100),
        ("= 6", "= 106", 100),
        ("=7", "=107", 100),
        ("+ 8", "- 8", -16),
        ("a: int; b: int", "b: int; a: int", 0),
    ],
)
def test_a_change_in_another_file_is_compiled_in(start, tmp_path, old, new, more):
    assert start() == (TOTAL, False)
    edit(tmp_path / "far.py", old, new)
    assert (start(), start()) == ((TOTAL + more, False), (TOTAL + more, True))


def test_what_the_kernel_does_not_use_costs_no_compile(start, tmp_path):
    start()
    edit(tmp_path / "far.py", ", 4", ", 104")
    script = "import near; near.total(near.far.Pair(1, 2)); assert near.total.stats.cache_hits"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_old_files_do_not_pile_up(start, tmp_path):
    edit(tmp_path / "near.py", "LATER = 9", "LATER = 9\n@kernel\ndef total_2(pair): return 0")
    start("total_2")
    start()
    edit(tmp_path / "far.py", "+ 8", "+ 9")
    start()
    assert len(cached(tmp_path)) == 4 and start("total_2") == (0, True)
    edit(tmp_path / "near.py", "import far\n", "import far\n\n")
    edit(tmp_path / "near.py", "total_2", "renamed")
    start()
    assert len(cached(tmp_path)) == 2


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_truncated_file_is_compiled_again_once(start, tmp_path, ending, share):
    start()
    (path,) = cached(tmp_path, ending)
    os.truncate(path, int(path.stat().st_size * share))
    assert (start(), start()) == ((TOTAL, False), (TOTAL, True))


@pytest.mark.parametrize(
    ("owner", "step"),
    [(caching.IndexDataCacheFile, "_open_for_write"), (caching._CacheLocator, "ensure_cache_path")],
    ids=["a full disk", "no folder"],
)
def test_a_cache_that_cannot_be_written(start, monkeypatch, owner, step):
    def refuse(*given):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(owner, step, refuse)
    with pytest.warns(nc.NomaWarning, match="NUMBA_CACHE_DIR"):
        assert start() == (TOTAL, False)


def test_a_damaged_index_and_then_a_full_disk_never_give_another_signature(
    start, tmp_path, monkeypatch
):
    def full(*given):
        raise OSError(28, "No space left on device")

    edit(tmp_path / "near.py", "LATER = 9", "LATER = 9\n@kernel\ndef twice(x): return 2 * x")

    def twice(x):
        sys.modules.pop("near", None)
        return importlib.import_module("near").twice(x)

    assert twice(3) == 6
    os.truncate(*cached(tmp_path, "nbi"), 5)
    with monkeypatch.context() as patch, pytest.warns(nc.NomaWarning, match="No space"):
        patch.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert twice(1.25) == 2.5
    assert (twice(1.25), twice(3)) == (2.5, 6)


def test_only_the_first_real_compile_says_so(start, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(PROCESS, "has_said", False)
    start()
    edit(tmp_path / "far.py", "+ 8", "+ 9")
    assert start() == (TOTAL + 1, False)
    out, said = capsys.readouterr()
    assert not out and said.count("\n") == 1 and "Compiling" in said and "once" in said
    PROCESS.has_said = False
    assert start() == (TOTAL + 1, True) and not capsys.readouterr().err


def test_an_interrupt_keeps_the_kernels_so_far(start, tmp_path):
    edit(tmp_path / "near.py", "LATER = 9", "LATER = 9\n@kernel\ndef second(pair): return 0")
    script = """
import near, os, signal
from noma_cvx.solvers.compiled import cache
near.total(pair := near.far.Pair(1, 2))
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
cache.before_compiling = lambda: signal.raise_signal(signal.SIGINT)
try:
    near.second(pair)
except KeyboardInterrupt:
    os._exit(130)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 130
    assert (start(), start("second")) == ((TOTAL, True), (0, False))
