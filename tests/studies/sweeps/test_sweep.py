import csv
import math
import pickle

import numpy as np
import pytest
from known import ROOT, capacity, close, downlink, example
from scipy import stats

import noma_cvx as nc
from noma_cvx.studies.sweeps.ranges import expand

PAIR, DEFAULT, LINK = example("outage"), example("cache_aided"), downlink(1, [1])
PATH = ROOT / "problems/outage.toml"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:5:15 dB", ["0 dB", "5 dB", "10 dB", "15 dB"]),
        ("30 dBm : 3 dB : 36 dBm", ["30 dBm", "33 dBm", "36 dBm"]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("90:-20:50%", ["90%", "70%", "50%"]),
        ("−1:1", [-1, 0, 1]),
        ("1e-3:x10:1", [0.001, 0.01, 0.1, 1]),
        ("2:1:2", [2]),
    ],
)
def test_ranges(text, values):
    assert expand(text) == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0:40:5 dB", "miss its end"),
        ("0:3:10", "miss its end"),
        ("10:1:0", "miss its end"),
        ("0:0:1", "miss its end"),
        ("0:x2:8", "miss its end"),
        ("1 mW:1:5 W", "mixes units"),
        ("0:1:2:3", "too many colons"),
        ("0:1e-9:1", "over 10,000 values"),
    ],
)
def test_bad_ranges(text, words):
    with pytest.raises(nc.InputError, match=words):
        expand(text)


def test_every_combination_with_the_last_key_fastest():
    found = nc.sweep(nc.min_delivery_time, LINK, {"power": [1, 3], "files.A": "1:3"})
    assert [dict(p.at) for p in found][:2] == [
        {"power": 1, "files.A": 1},
        {"power": 1, "files.A": 2},
    ]
    assert found.columns()["value"] == close([1, 2, 3, 0.5, 1, 1.5])
    assert found[-1].value == found.sweep[5].result.value and len(found) == 6
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_keys_that_move_together():
    values = {("power", "files.A"): zip([1, 3, 7], [1, 2, 3], strict=True)}
    assert nc.sweep("min_delivery_time", LINK, values).columns()["value"] == close([1, 1, 1])
    for key in (
        "users.*.snr",
        "users.near.snr, users.far.snr",
        ("users.near.snr", "users.far.snr"),
    ):
        (point,) = nc.sweep(nc.outage, PAIR, {key: ["10 dB"]})
        assert dict(point.users) == close({"near": -math.expm1(-1.5), "far": -math.expm1(-1 / 6)})


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"users.near.alpha": 1, "users.far.alpha": 10**0.6},
        {"users.near.path_loss": 90, "users.far.path_loss": 96, "noise_density": 1e-15},
        {"users.near.gain": 2, "users.near.noise": 2, "users.far.snr": "-6 dB"},
    ],
)
def test_snr_is_that_of_the_strongest_link_and_the_others_follow(change):
    found = nc.sweep(nc.outage, PAIR.replace(change), {"snr": "20:20:40 dB"})
    assert found.columns()["users.near"] == close([0.139292024, -math.expm1(-15e-4)])
    assert found[0].users["far"] == close(0.0641978426)


VERBS = {
    "compare": "schemes.oma",
    "evaluate": "optimum",
    "ergodic": "own_link.far",
    "outage": "oma_system",
    "max_sum_rate": "rates.N",
    "pair": "pairings.best",
    "pareto": "max_sum_rate.sic",
    "simulate": "schemes.best",
    "certify": "snr",
}


@pytest.mark.filterwarnings("ignore:The declared orders", "ignore:.*cannot meet the minimum")
@pytest.mark.parametrize("verb", VERBS)
def test_any_verb_is_swept_saved_and_drawn(verb, tmp_path):
    options = {"simulate": {"draws": 200}, "pareto": {"points": 3}}.get(verb, {})
    found = nc.sweep(verb, PAIR, {"snr": ["20 dB", "30 dB"]}, **options)
    nc.save(found, tmp_path / "sweep.json")
    nc.save(found, tmp_path / "sweep.csv")
    again = nc.load_result(tmp_path / "sweep.json")
    assert again.to_dict() == found.to_dict() and str(again) == str(found)
    with (tmp_path / "sweep.csv").open() as file:
        assert len({row[VERBS[verb]] for row in csv.DictReader(file)}) == 2
    if verb == "certify":
        with pytest.raises(nc.InputError, match="no figure to draw"):
            again.plot()
    else:
        assert again.plot().get_xlabel() == "Mean SNR (dB)"


def test_a_function_of_ones_own_and_laws_as_values():
    def designed(system):
        return nc.outage(system, powers=nc.min_power(system).powers)

    laws = {"channel.fading": ["rayleigh", stats.gamma(2, scale=0.5)]}
    found = nc.sweep(designed, example("outage_targets"), laws)
    assert found.columns()["users.far"] == close([0.1, 0.1], 1e-5)
    assert found[1].at["channel.fading"] == "scipy:gamma(2, scale=0.5)"


def test_a_long_sweep_takes_the_compiled_engine_and_a_short_one_does_not():
    assert nc.sweep("solve", DEFAULT, {"power": [1, 2]})[0].engine == "cvxpy"
    assert nc.sweep("solve", DEFAULT, {"power": "1:60"})[0].engine == "compiled"
    assert nc.min_delivery_time(DEFAULT).engine == "cvxpy"


def test_simulate_takes_ranges_and_keys_that_move_together():
    run = nc.simulate(LINK, draws=50, sweep={("bandwidth", "files.A"): "1:x2:4"}, schemes=[])
    assert [p.schemes["best"].median for p in run.sweep] == close([run.schemes["best"].median] * 3)
    assert len(run.plot().lines) == 1


@pytest.mark.parametrize(
    ("verb", "values", "options", "words"),
    [
        (nc.outage, {}, {}, "give a key to sweep"),
        (nc.outage, {"powr": [1]}, {}, "sweep: powr: unknown key. Did you mean 'power'"),
        (nc.outage, {"snr": [10, 20]}, {}, "snr: 10 has no unit"),
        (nc.outage, {"snr": "1:2 dB", "users.far.snr": "1:2 dB"}, {}, "cannot all hold"),
        (nc.outage, {"snr": "10 dB"}, {}, "needs a list of values, or a range"),
        (nc.outage, {"powers.N": [0.1, 0.3]}, {}, "at powers.N = 0.3: powers: they add up"),
        (nc.outage, {("power", "bandwidth"): [(1, 2, 3)]}, {}, "one value for each"),
        (nc.outage, {("power", "snr"): [1], "power": [1]}, {}, "power is given twice"),
        (nc.outage, {"snr": "1:200 dB", "bandwidth": "1:200"}, {}, "more than 10,000 points"),
        ("outgae", {"bandwidth": [1]}, {}, "Did you mean 'outage'"),
        ("save", {"bandwidth": [1]}, {}, "`save` cannot be swept.*use one of: solve"),
        (nc.batch, {"bandwidth": [1]}, {}, "`batch` cannot be swept"),
        (nc.formulate, {"bandwidth": [1]}, {}, "`formulate` cannot be swept"),
        (PAIR, {"bandwidth": [1]}, {}, "verb: .* is not known"),
        (nc.outage, {"bandwidth": [1]}, {"draw": 5}, "no such option. Did you mean 'draws'"),
        ("solve", {"bandwidth": [1]}, {"channels": [[0.01, 0.01]]}, "Leave out `channels`"),
        ("simulate", {"bandwidth": [1]}, {"sweep": {"power": [1]}}, "cannot hold another"),
        (lambda system: 1.0, {"bandwidth": [1]}, {}, "it returned a float"),
        (nc.min_power, {"bandwidth": [1]}, {"channels": [[0.01, 0.01]]}, "Leave out `channels`"),
        (nc.simulate, {"bandwidth": [1]}, {"output": "folder"}, "would overwrite"),
    ],
)
def test_refusals(verb, values, options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.sweep(verb, PAIR, values, **options)


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("solve", {"value", "powers", "order"}),
        ("compare", {"schemes"}),
        ("evaluate", {"sinr", "rates", "order", "value", "optimum", "gap"}),
        ("outage", {"users", "system", "oma", "method"}),
        ("ergodic", {"users", "own_link", "oma", "method"}),
    ],
)
def test_each_point_has_its_commands_keys(cli, command, keys):
    alone = cli(command, PATH, "--json").data
    first, second = cli(command, PATH, "--sweep", "users.far.snr=14 dB,17 dB", "--json").data[
        "sweep"
    ]
    assert first == {"at": {"users.far.snr": "14 dB"}, **alone} and keys <= set(second)


def test_keys_move_together_on_the_command_line(cli):
    option = "users.near.snr=20:10:30 dB; users.far.snr=14 dB,24 dB"
    points = cli("outage", PATH, "--sweep", option, "--json").data["sweep"]
    assert [p["users"]["far"] for p in points] == close(
        [0.0641978426, -math.expm1(-5 / 3 / 10**2.4)]
    )


def test_a_range_for_each_key_and_an_array_in_decibels():
    found = nc.sweep(nc.outage, PAIR, {("powers.N", "powers.F"): ("10:10:30%", "90:-10:70%")})
    assert len(found) == 3 and dict(found[1].at) == {"powers.N": "20%", "powers.F": "80%"}
    found = nc.sweep(nc.outage, PAIR, {"snr_db": np.arange(0, 21, 20)})
    assert found.columns()["users.near"] == close([-math.expm1(-15), 0.139292024])


def test_one_sweep_compares_fading_laws(cli):
    option = (
        "Channel.fading=rayleigh,rician,nakagami; channel.rician-k=3 linear; CHANNEL.nakagami_m=2"
    )
    points = cli("outage", PATH, "--sweep", option, "--json").data["sweep"]
    assert [p["system"] for p in points] == close([0.194547619, 0.0625294563, 0.0447019112])


def test_a_name_may_hold_an_equals_sign(cli, tmp_path):
    nc.save(LINK.replace(users={"d = 100 m": LINK.users["u0"]}), tmp_path / "a.toml")
    found = cli("solve", tmp_path / "a.toml", "--sweep", "users.d = 100 m.alpha=1,0.2", "--json")
    assert [point["value"] for point in found.data["sweep"]] == close([1, 1 / capacity(5)])


def test_a_note_says_where_it_holds():
    found = nc.sweep(nc.outage, PAIR, {"min_rates.F": [1, 2.4]})
    assert "At min_rates.F = 2.4: The outage of user near is 1 at every SNR" in str(found)


def test_a_sweep_is_infeasible_only_if_every_point_is(cli):
    assert cli("solve", PATH, "--sweep", "min_rates.N=2,20").exit_code == 0
    assert cli("solve", PATH, "--sweep", "min_rates.N=20,30").exit_code == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["outage", "--plot", "a.png"], "it draws a sweep"),
        (["outage", "--sweep", "snr=0:5 dB", "--columns", "1"], "Add --plot"),
        (["outage", "--sweep", "snr=0:5 dB", "--plot", "a.png", "--columns", "3"], "from 1 to 2"),
        (["outage", "--sweep", "snr=0:5 dB", "--quantity", "system"], "Add --sweep and --plot"),
        (["outage", "--sweep", "snr=0:40:5 dB"], "start:step:end"),
        (["outage", "--sweep", "snr=0:5,10 dB"], "Give each value its unit"),
        (["outage", "--sweep", "power=1,2,3; snr=1:2 dB"], "as many values"),
        (["outage", "--sweep", "powers.N=10%,20%; pwers.F=90%,80%"], "Check their spelling"),
        (["outage", "--sweep", "powers.N=10%,20% powers.F=90%,80%"], "Check their spelling"),
        (["outage", "--sweep", "powers.N=30:10:50%"], "move its powers together"),
        (["solve", "--sweep", "snr=1 dB", "--certificate", "a.json"], "proves one problem"),
    ],
)
def test_options_that_do_not_go_together(cli, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(words[0], PATH, *words[1:])
    assert result.exit_code == 2 and message in result.stderr and not result.stdout
