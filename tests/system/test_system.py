import math
import pickle

import pytest
from known import close, downlink, example

import noma_cvx as nc

DEFAULT = example("cache_aided")


def test_caches_split_files_into_parts():
    assert DEFAULT.parts == close({"A1": 2.4e9, "A2": 8e8, "B1": 2.4e9, "B2": 8e8}, 1e-14)
    parts = nc.explain(example("three_users")).parts
    assert [(parts[n].bits, parts[n].known_by) for n in ("A1", "A2", "A3")] == [
        (close(0.3), ("middle", "far")),
        (close(0.3), ("middle",)),
        (close(0.4), ()),
    ]


@pytest.mark.parametrize(
    ("changes", "case", "parts"),
    [
        ({}, "I", "A1 A2 B1 B2"),
        ({"users.i.cache.A": 0.9}, "II", "A2 B1 B2"),
        ({"users.j.cache.B": 0.8}, "III", "A1 A2 B2"),
        ({"users.i.cache.A": 0.9, "users.j.cache.B": 0.9}, "IV", "A2 B2"),
        ({"users.i.cache.A": 0.9, "users.i.alpha": 1}, "III", "A2 B1 B2"),
        ({"users.i.cache.A": "57%", "users.j.cache.A": 0.57}, "II", "A2 B1 B2"),
    ],
)
def test_the_four_cases(changes, case, parts):
    explanation = nc.explain(DEFAULT.replace(changes))
    assert (explanation.cache_case, list(explanation.parts)) == (case, parts.split())


def test_mds_overhead_lengthens_the_last_part():
    assert example("mds").parts == close({"A1": 2.4e9, "A2": 1e9, "B1": 2.4e9, "B2": 1e9}, 1e-14)
    assert "A2" not in example("mds").replace({"users.j.cache.A": 1.05}).parts


def test_parts_of_similarly_named_files_stay_apart():
    users = {
        "i": {"wants": "F1", "alpha": 1, "cache": {"F11": 0.5}},
        "j": {"wants": "F11", "alpha": 1},
    }
    system = nc.System(power=1, files={"F1": 1, "F11": 1}, users=users)
    assert system.parts == {"F1_2": 1, "F11_1": 0.5, "F11_2": 0.5}


@pytest.mark.parametrize(
    "name", ["cache_aided", "multiplexed", "uplink", "monte_carlo", "min_rates"]
)
def test_a_system_survives_copying(name):
    system = example(name)
    assert system == pickle.loads(pickle.dumps(system)) == nc.System.from_dict(system.to_dict())
    assert system != system.replace(bandwidth=7e6)


def test_a_system_is_immutable():
    with pytest.raises(AttributeError, match="replace"):
        DEFAULT.power = 1
    with pytest.raises(TypeError):
        DEFAULT.users["i"].cache["A"] = 1


def test_a_new_channel_key_replaces_the_old():
    user = DEFAULT.replace({"users.j.snr": "20 dB"}).users["j"]
    assert (user.alpha, user.snr) == (None, close(100))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"powr": 1}, "powr: unknown key. Did you mean 'power'"),
        ({"users.j.sic_residual": 0.1}, "Above the first table, it holds for the whole problem"),
        ({"channel.antennas": 2}, "it counts the antennas of each transmitter"),
        ({"users.j.power": 2}, "budget of the one transmitter. Users only receive"),
        ({"users.j.noise_figure": 2}, "all the users. For one user, count it in"),
        ({"users.j.noise_density": 2}, "all the users. For one user, give `noise`"),
        ({"users.j.fading": "none"}, r"\[channel\], it holds for the links of all the users"),
        ({"gain": 2}, "user's whole link. .* an antenna gain in dB"),
        ({"users": {"i": {"wants": "A", "path_loss": 9, "gain": 3}}}, "its own antenna gain off"),
        ({"power": "5 MHz"}, "power: 'MHz' is not a unit"),
        ({"power": None}, "power: give either"),
        ({"users.i.alpha": math.nan}, "users.i.alpha: nan is not a finite"),
        ({"users.i.alpha": -172.6}, r"users.i.alpha: .*unit in dB"),
        ({"users.i.alpha": None}, "users.i: the channel is missing"),
        ({"users.i.cache.A": 50}, r'users.i.cache.A: .*"50%"'),
        ({"users.i.cache.C": 0.5}, "users.i.cache: there is no file 'C'"),
        ({"users.i.wants": "C"}, "users.i.wants: there is no file 'C'"),
        ({"users.i.distance": 100}, "Add noise_density"),
        ({"users.k.alpha": 1}, "no user 'k'"),
        ({"sic_residual": 5}, "sic_residual: .*0 to 1"),
        ({"min_rates.C": 1}, "min_rates.C: there is no such file or part"),
        ({"min_rates": {"A": 1, "A1": 1}}, "covers the same part"),
        ({"codewords.M": ["A1", "C1"]}, "codewords.M: there is no part 'C1'"),
        ({"codewords": {"M": ["A1"], "N": ["A1"]}}, "already on M"),
        ({"channel.fading": "rician"}, "channel.rician_k"),
        ({"channel.model": "uma"}, "channel.model: .*uma-nlos-36.814"),
        ({"files": {"A": 1, "B": 1, "a,b": 1}}, "Rename it"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(changes, words):
    with pytest.raises(nc.InputError, match=words):
        DEFAULT.replace(changes)


def test_all_faults_come_at_once():
    with pytest.raises(nc.InputError) as caught:
        DEFAULT.replace({"power": "x", "files.A": "1 mb", "users.j.alfa": 1})
    keys = [line.split(":")[0] for line in str(caught.value).split("\n")]
    assert keys == ["power", "files.A", "users.j.alfa"]


def test_a_large_cell_loads_but_is_not_one_block():
    users = {f"u{k}": {"wants": "A", "alpha": 1} for k in range(65)}
    with pytest.raises(nc.InputError, match="pairing"):
        nc.min_delivery_time(downlink(1, [1]).replace(users=users))
