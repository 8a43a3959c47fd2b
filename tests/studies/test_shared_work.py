"""A batch and a sweep give the same rows, warnings and errors wherever they run."""

import os
import threading
import warnings
from functools import partial
from types import SimpleNamespace

import cvxpy as cp
import distributed
import joblib
import numpy as np
import pytest
from known import ROOT, capacity, close, downlink, example

import noma_cvx as nc
from noma_cvx.io.files import tables
from noma_cvx.studies import workers
from noma_cvx.support.cores import available_cores

LINK = downlink(1, [1])
POWERS = {"power": [1, 3, 7, 15, 31]}
PAIR = example("cache_aided")
OUTAGE = ROOT / "problems/outage.toml"


@pytest.fixture(scope="module")
def scheduler():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["jobs", "scheduler"])
def elsewhere(request):
    return {request.param: 2 if request.param == "jobs" else request.getfixturevalue("scheduler")}


@pytest.fixture
def sent(monkeypatch):
    """How many tasks went to workers, each time that some did."""
    counts, send = [], workers.as_finished
    monkeypatch.setattr(
        workers, "as_finished", lambda t, *a, **k: counts.append(len(t)) or send(t, *a, **k)
    )
    return counts


@pytest.fixture
def cheap_workers(monkeypatch):
    """Any work repays two processes."""
    monkeypatch.setattr(workers, "_SAMPLE_SECONDS", 0)
    monkeypatch.setattr(workers, "_QUICK_SECONDS", 0)
    monkeypatch.setattr(workers, "_START_SECONDS", -np.inf)
    monkeypatch.setattr(workers, "available_cores", lambda: 2)


def test_the_points_keep_their_order(elsewhere, sent):
    swept = nc.sweep("max_min_rate", LINK, POWERS, **elsewhere)
    assert [point.value for point in swept] == close([1, 2, 3, 4, 5]) and sent == [5]
    assert swept.to_dict() == nc.sweep("max_min_rate", LINK, POWERS, jobs=1).to_dict()


def test_a_worker_has_one_core_and_its_warnings_come_once(elsewhere):
    home = os.getpid()

    def verb(system, jobs=1):
        assert os.getpid() != home and jobs == available_cores() == 1
        warnings.warn("of ours", nc.NomaWarning, stacklevel=1)
        warnings.warn("of the user's", stacklevel=1)
        return nc.max_min_rate(system)

    with warnings.catch_warnings(record=True, action="always") as heard:
        nc.sweep(verb, LINK, POWERS, **elsewhere)
    ours, theirs = (w for w in heard if str(w.message).startswith("of "))
    assert (ours.category, theirs.category) == (nc.NomaWarning, UserWarning)
    assert ours.filename == __file__


def test_a_worker_plans_for_the_whole_sweep(elsewhere):
    assert nc.solve(PAIR).engine == "cvxpy"
    swept = nc.sweep("solve", PAIR, {"power": "1:200"}, **elsewhere)
    assert {point.engine for point in swept} == {"compiled"}


@pytest.mark.parametrize("error", [nc.InputError, ZeroDivisionError])
def test_the_first_error_names_its_point_and_keeps_those_before(elsewhere, error):
    def verb(system):
        if (result := nc.max_min_rate(system)).value > 2.5:
            raise error("too fast")
        return result

    with warnings.catch_warnings(record=True) as heard, pytest.raises(error) as caught:
        nc.sweep(verb, LINK, POWERS, **elsewhere)
    assert caught.match("at power = 7") and not [w for w in heard if "joblib" in w.filename]
    assert [point.value for point in caught.value.finished] == close([1, 2])


def test_by_default_only_our_own_code_leaves_this_process(cheap_workers, sent):
    seen = []
    nc.sweep(lambda system: seen.append(1) or nc.max_min_rate(system), LINK, POWERS)
    limited = nc.sweep("max_min_rate", LINK, POWERS, constraints=lambda p: [p["A"] <= 3])
    assert [point.value for point in limited] == close([1, 2, 2, 2, 2])
    assert len(seen) == 5 and not sent
    assert [p.value for p in nc.sweep("max_min_rate", LINK, POWERS)] == close([1, 2, 3, 4, 5])
    assert sent == [2]


def test_a_function_that_cannot_be_sent(scheduler):
    lock = threading.Lock()

    def verb(system):
        with lock:
            return nc.max_min_rate(system)

    with pytest.warns(nc.NomaWarning, match="jobs: .* stays in this process"):
        assert [p.value for p in nc.sweep(verb, LINK, POWERS, jobs=2)] == close([1, 2, 3, 4, 5])
    with pytest.raises(nc.InputError, match="scheduler: the work cannot be sent"):
        nc.sweep(verb, LINK, POWERS, scheduler=scheduler)


def test_one_job_holds_for_what_a_function_calls():
    seen = []
    with joblib.parallel_config(n_jobs=3):
        nc.sweep(lambda s: seen.append(available_cores()) or nc.solve(s), LINK, POWERS, jobs=1)
    assert seen == [1] * 5


@pytest.mark.parametrize(
    ("seconds", "busy", "away"),
    [
        ([1.0] * 40, 1, 37),
        ([1.0] * 40, 2, 0),  # threads use both cores already
        ([1.0] * 6, 1, 0),
        ([60.0] * 4, 1, 3),
        ([9.0, 0.01, 5.0] + [0.01] * 300, 1, 0),  # an import, and a compile
        ([0.002] * 9000, 1, 0),  # quicker to do than to send
    ],
)
def test_workers_start_only_where_they_repay_it(monkeypatch, seconds, busy, away):
    done = []
    clock = SimpleNamespace(monotonic=lambda: sum(done), process_time=lambda: busy * sum(done))
    monkeypatch.setattr(workers, "time", clock)
    monkeypatch.setattr(workers, "_relayed", lambda tasks, *_: (task() for task in tasks))

    def here(start, stop):
        done.append(seconds[start])
        return start

    places = workers.in_order(here, lambda k, _: partial(int, k), len(seconds), 2, None)
    assert list(places) == list(range(len(seconds))) and len(seconds) - len(done) == away


def test_a_streamed_batch_is_the_same(tmp_path, monkeypatch, elsewhere, cheap_workers, sent):
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 80)
    alphas = [f"{k},{1 / k}" for k in range(1, 81)]
    alphas[30] = "31,none"
    (table := tmp_path / "in.csv").write_text("\n".join(["label,u0_alpha", *alphas]))
    for name, where in {"one": {"jobs": 1}, "many": elsewhere}.items():
        with pytest.warns(nc.NomaWarning, match="line 32"):
            summary = nc.batch(LINK, table, tmp_path / name, engine="cvxpy", **where)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "many").read_bytes()
    assert len(sent) > 1  # a block at a time
    values = summary.to_pandas()["value"].dropna().tolist()
    assert values == close([1 / capacity(k) for k in range(1, 81) if k != 31])


def test_rows_with_keys_and_one_count_of_their_shortfalls(tmp_path, elsewhere, cheap_workers, sent):
    table = {"users.i.cache.B": [0, 0.2, 0.5] * 3, "users.j.alpha": np.linspace(0.01, 0.1, 9)}
    options = {"objective": "sum-rate", "tolerance": 1e-12, "keep": ["i", "j"]}
    said = []
    for name, where in {"one.csv": {"jobs": 1}, "many.csv": elsewhere}.items():
        with pytest.warns(nc.NomaWarning, match="of 9 problems") as heard:
            nc.batch(PAIR, table, tmp_path / name, "paper", **options, **where)
        said.append([str(w.message) for w in heard if w.category is nc.NomaWarning])
    assert sent and said[0] == said[1]
    assert (tmp_path / "one.csv").read_bytes() == (tmp_path / "many.csv").read_bytes()


def test_quick_rows_stay_on_threads(tmp_path, cheap_workers, sent):
    summary = nc.batch(LINK, {"u0_alpha": np.ones(400_000)}, tmp_path / "out.npz", jobs=2)
    assert summary.counts == {"optimal": 400_000} and not sent


def test_a_stopped_batch_keeps_the_rows_of_its_workers(tmp_path, elsewhere, cheap_workers, sent):
    def stop(done, total):
        if sent and done > 30:
            raise KeyboardInterrupt

    table, options = {"u0_alpha": 1 / np.arange(1, 101)}, {"engine": "cvxpy", "progress": stop}
    with pytest.raises(KeyboardInterrupt, match="partial"):
        nc.batch(LINK, table, tmp_path / "z.npz", **options, **elsewhere)
    kept = nc.load_result(tmp_path / "z.partial.npz").value.tolist()
    assert 30 < len(kept) < 100
    assert kept == close([1 / capacity(k + 1) for k in range(len(kept))])


@pytest.mark.parametrize("command", ["solve", "compare", "evaluate", "outage", "ergodic"])
def test_each_command_shares_its_sweep(cli, command, elsewhere, sent):
    words = (command, OUTAGE, "--sweep", "snr=10:10:30 dB", "--json")
    ((flag, value),) = elsewhere.items()
    assert cli(*words, f"--{flag}", value).data == cli(*words, "--jobs", 1).data
    assert sent == [3]


def test_the_batch_command_takes_a_scheduler(cli, tmp_path, scheduler, sent):
    words = ("batch", ROOT / "problems/cache_aided.toml", ROOT / "problems/channels.csv", "-o")
    assert cli(*words, tmp_path / "a.csv").exit_code == 0 and not sent
    assert cli(*words, tmp_path / "b.csv", "--scheduler", scheduler).exit_code == 0 and sent
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


@pytest.mark.parametrize("command", ["solve", "compare", "evaluate", "outage", "ergodic", "place"])
def test_bad_options_on_one_problem(cli, command):
    refused = cli(command, OUTAGE, "--scheduler", "unused")
    assert refused.exit_code == 2 and "Add --sweep" in refused.stderr
    for more in ([], ["--sweep", "power=1,2"]):
        assert "jobs: 0 is out of range" in cli(command, OUTAGE, "--jobs", 0, *more).stderr


def test_a_problem_of_the_users_goes_to_workers(tmp_path, elsewhere, cheap_workers, sent):
    def rate(block):
        return nc.Problem(cp.Maximize(sum(block.rate.values())), [block])

    table = {"u0_alpha": 1 / np.array([1, 3, 7, 15, 31, 63])}
    run = partial(nc.batch, LINK, table, tmp_path / "z.csv", objective=rate)
    values = run().to_pandas()["value"].tolist()
    assert values == pytest.approx([1, 2, 3, 4, 5, 6], rel=1e-3) and not sent
    assert run(**elsewhere).to_pandas()["value"].tolist() == values and sent
