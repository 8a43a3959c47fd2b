"""A value that looks like a slip loads, and is refused until it is written beyond doubt."""

import inspect
import json
import math
import pickle
import re
import tomllib

import numpy as np
import pytest
from known import as_begun_earlier, close, example

import noma_cvx as nc

LINK = {"power": 1, "bandwidth": "1 MHz", "noise_density": "-174 dBm/Hz", "files": {"A": 1e6}}
LOG = {"model": "log-distance", "exponent": 3}
KM = {"model": "log-distance", "exponent": 3.76, "reference_loss": 128.1}
CELL = {
    "power": "30 dBm",
    "bandwidth": "1 MHz",
    "noise_density": "-174 dBm/Hz",
    "noise_figure": "7 dB",
    "files": {"A": "1 MB", "B": "1 MB"},
    "users": {"i": {"wants": "A", "distance": 200}, "j": {"wants": "B", "distance": 800}},
}
SLIPS = [
    (None, {"channel": LOG | {"reference_loss": "-40 dB"}}, 'reference_loss: .*gain.*"40 dB"'),
    (None, {"channel": LOG | {"reference_loss": 1e-3}}, 'linear power gain.*"30 dB"'),
    (None, {"channel": LOG | {"frequency": 3.5}}, 'channel.frequency: .*"3.5 GHz".*"3.5 Hz"'),
    (None, {"channel": {"Frequency": "900"}}, '"900 MHz".*"900 Hz exactly"'),
    (None, {"channel": {"frequency": "28 GHz"}}, "2 to 6 GHz. Choose another"),
    (None, {"channel": LOG | {"exponent": 37.6}}, "exponent = 3.76"),
    (None, {"channel": KM}, 'no loss at 1 m is 128.1 dB.*"1 km"'),
    (None, {"channel": KM | {"reference_distance": 1}}, 'reference_distance: .*"1 km".*"1 m"'),
    (None, {"channel": {"shadowing": 64}}, 'variance.*"8 dB".*"64 dB"'),
    (None, {"channel": {"gain": 1e-3}}, 'channel.gain: .*"-30 dB"'),
    (None, {"channel": {"fading": "rician", "rician_k": 6}}, '"6 dB".*"6 linear"'),
    (None, {"bandwidth": 20}, 'bandwidth: .*"20 MHz".*"20 Hz"'),
    (None, {"bandwidth": None}, 'bandwidth: it is not given.*"1 Hz"'),
    (None, {"noise_density": 174}, '"-174 dBm/Hz".*"174 W/Hz"'),
    (None, {"noise_density": "174 dBm/Hz"}, 'minus sign.*"-174 dBm/Hz"'),
    (None, {"files": {"A": 1, "sic_residual": 0.01}}, "files.sic_residual: .*above the first"),
    ({"alpha": 1}, {"bandwidth": 5, "files": {"A": "500 MB"}}, '"5 MHz"'),
    ({"alpha": 1}, {"bandwidth": 500, "min_rates": {"A": "1 kbps"}}, '"500 kHz"'),
    ({"snr": 20}, {}, 'users.i.snr: .*"20 dB".*"20 linear"'),
    ({"distance": 0.5}, {}, 'users.i.distance: .*"0.5 km".*"0.5 m"'),
    ({"distance": 0.5}, {"channel": LOG}, '"0.5 km"'),
    ({"distance": 2}, {"channel": KM | {"reference_distance": "1 km"}}, '"2 km"'),
    ({"distance": "8 km"}, {}, "up to 5 km"),
    ({"disc": 500}, {"channel": {"min_distance": 0.035}}, 'min_distance: .*"0.035 km"'),
    ({"path_loss": 90, "noise": "100 dBm"}, {}, 'users.i.noise: .*"-100 dBm"'),
    ({"path_loss": 1e-10}, {}, 'users.i.path_loss: .*linear power gain.*"100 dB"'),
    ({"path_loss": 3.5}, {}, "exponent = 3.5"),
    ({"gain": "100 dB"}, {}, 'users.i.gain: .*path loss.*"-100 dB"'),
    ({"gain": 100}, {}, 'path loss.*"-100 dB"'),
    (
        {"gain": {"T": 100}},
        {"power": None, "transmitters": {"T": {"power": 1, "sends": "A"}}},
        'users.i.gain.T: .*"-100 dB"',
    ),
]


def link(user=None, **keys):
    return nc.System(**LINK | keys, users={"i": {"wants": "A", **(user or {"distance": 100})}})


def refusal(system):
    try:
        nc.draw_channels(system, 1)
    except nc.InputError as error:
        return str(error)
    return ""


def copies(system, folder):
    """By each way in which a system travels."""
    yield system.replace(circuit_power=1).replace(circuit_power=None)
    yield pickle.loads(pickle.dumps(system))
    yield nc.System.from_dict(json.loads(json.dumps(system.to_dict())))
    yield system.replace(users=system.users, channel=system.channel, files=system.files)
    for name in ("copy.toml", "copy.json"):
        nc.save(system, folder / name)
        yield nc.load(folder / name)


@pytest.mark.parametrize(("user", "keys", "words"), SLIPS)
def test_a_slip_is_refused_with_both_spellings_and_either_state_travels(
    user, keys, words, tmp_path
):
    system = link(user, **keys)
    said = refusal(system)
    assert re.search(words, said) and system.parts and str(system)
    for copy in copies(system, tmp_path):
        assert copy == system and refusal(copy) == said
    key, literal = re.fullmatch(r'([\w.]+): .* write "(.*)"\.', said).groups()
    meant = system.replace({key: literal})
    for copy in (meant, *copies(meant, tmp_path)):
        assert copy == system and not refusal(copy)


@pytest.mark.parametrize(
    ("user", "keys"),
    [
        ({"path_loss": 100}, {}),
        ({"path_loss": 0}, {}),
        ({"path_loss": "0.5 dB"}, {}),
        ({"path_loss": 3, "noise": 1}, {}),
        ({"path_loss": 100}, {"channel": {"frequency": "28 GHz"}}),
        ({"gain": 100, "noise": 1}, {"bandwidth": 10}),
        ({"gain": 1, "noise": 1e7}, {"bandwidth": 180e3}),
        ({"alpha": 1}, {"bandwidth": None}),
        ({"distance": 2}, {"channel": LOG}),
        ({"distance": 0.5}, {"channel": {"model": lambda d: d}}),
        (None, {"bandwidth": 1}),
        (None, {"noise_density": 1, "bandwidth": None}),
        (None, {"channel": LOG | {"frequency": "25 kHz", "reference_loss": 0}}),
        (None, {"channel": KM | {"reference_distance": "1 m"}}),
        (None, {"channel": {"frequency": 3.5e9, "shadowing": 12, "gain": -20}}),
    ],
)
def test_sensible_values_pass(user, keys):
    assert not refusal(link(user, **keys).replace(power=2))


def takes_a_system(name):
    thing = getattr(nc, name)
    return inspect.isfunction(thing) and "system" in inspect.signature(thing).parameters


@pytest.mark.parametrize("name", [name for name in nc.__all__ if takes_a_system(name)])
def test_every_function_refuses(name, tmp_path):
    system = example("min_rates").replace({"users.far.snr": 20})
    (table := tmp_path / "t.csv").write_text("i_alpha,j_alpha\n1,2\n")
    arguments = {
        "batch": (system, table, tmp_path / "out.csv"),
        "cross_check": (lambda: 1, system),
        "formulate": (system, "sdma"),
        "sweep": (nc.min_power, system, {"snr": ["10 dB"]}),
    }
    with pytest.raises(nc.InputError, match='"20 dB"'):
        getattr(nc, name)(*arguments.get(name, [system]))
    assert list(tmp_path.iterdir()) == [table]


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "explain",
        "pareto",
        "compare",
        "evaluate",
        "outage",
        "ergodic",
        "simulate",
        "pair",
        "place",
        "closed-form",
    ],
)
def test_every_command_refuses(cli, command, tmp_path):
    nc.save(example("min_rates").replace({"users.far.snr": 20}), tmp_path / "p.toml")
    ran = cli(command, tmp_path / "p.toml")
    assert ran.exit_code == 2 and '"20 dB"' in ran.output


def test_the_likely_spelling_gives_the_right_answer():
    """The noise is -114 dBm, and the power 30 dBm."""
    system = link(channel=LOG | {"reference_loss": "-40 dB"})
    for spelling, loss in (("40 dB", 100), ("-40 dB exactly", 20)):
        found = nc.min_delivery_time(system.replace({"channel.reference_loss": spelling}))
        assert found.value == close(1 / math.log2(1 + 10 ** ((144 - loss) / 10)))


def test_a_formula_in_kilometres():
    system = nc.System(**CELL, channel=KM)
    assert "no loss at 1 m" in refusal(system)
    mended = system.replace({"channel.reference_distance": "1 km"})
    assert nc.max_min_rate(mended).value == close(4.1216, 2e-5)


def test_a_change_of_one_key_can_cast_doubt_on_another_unless_that_has_its_unit():
    thermal = {"noise_density": "-174 dBm/Hz"}
    assert '"20 MHz"' in refusal(link(bandwidth=20, noise_density=1).replace(thermal))
    assert not refusal(link(bandwidth="20 Hz", noise_density=1).replace(thermal))


def test_sweeps_and_columns_are_judged_as_the_file_is():
    system, key = link({"path_loss": 100}), "users.i.path_loss"
    with pytest.raises(nc.InputError, match=f"{key}: 1e-10 looks"):
        nc.sweep(pytest.fail, system, {key: [110, 1e-10]})
    with pytest.warns(nc.NomaWarning, match="linear power gain"):
        rows = nc.max_min_rate(system, channels={key: [114, 1e-10]}, engine="cvxpy")
    assert list(rows.status) == ["optimal", "invalid"] and rows.value[0] == close(math.log2(1001))
    unsaid = link({"path_loss": 114}, bandwidth=None)
    (point,) = nc.sweep(nc.max_min_rate, unsaid, {"bandwidth": ["1 MHz"]})
    assert point.value == close(math.log2(1001))
    assert nc.simulate(unsaid, draws=2, sweep={"bandwidth": ["1 MHz"]}, engine="cvxpy").draws == 2


def test_what_studies_derive_is_not_doubted():
    system = example("cache_aided").replace(bandwidth="20 Hz")
    assert nc.pair(system).value == close(78.5647 * 5e6 / 20, 1e-5)
    system = link({"path_loss": 3}, noise_density=1, bandwidth=10)
    (point,) = nc.sweep(nc.compare, system, {"snr": ["200 dB"]}, schemes="noma")
    assert point.result.schemes["noma"] == close(1e5 / math.log2(1e20))


def test_a_run_is_named_by_bare_numbers_and_its_problem_is_exact(tmp_path):
    system = link({"path_loss": "0.5 dB"}, bandwidth="1 Hz")
    nc.simulate(system, draws=2, schemes=[], engine="cvxpy", output=tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["run"]["problem"] == {
        "power": 1,
        "noise_density": 1e-3 * 10**-17.4,
        "files": {"A": 1e6},
        "users": {"i": {"wants": ["A"], "path_loss": 0.5}},
    }
    inside = nc.System.from_dict(nc.load_result(tmp_path).problem)
    assert inside == system and not any(map(refusal, copies(inside, tmp_path)))


def test_a_run_resumes_when_its_swept_values_are_only_spelt_otherwise(tmp_path):
    def run(*distances):
        sweep = {"users.i.distance": distances}
        nc.simulate(link(), draws=2, sweep=sweep, schemes=[], engine="cvxpy", output=tmp_path)
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "chunks").iterdir()}

    begun = run(100, 4000)
    as_begun_earlier(tmp_path)
    assert run("100 m", "4 km exactly") == begun
    with pytest.raises(nc.InputError, match="differs in: sweep"):
        run("100 m", "3 km")


def test_a_placement_holds_its_problem_exactly(tmp_path):
    system = example("placement").replace({"users.*.cache_size": 2}, bandwidth=20)
    with pytest.raises(nc.InputError, match=r'"20 MHz".*\n.*"2 files" or "2 GB".*"2 bit"'):
        nc.place(system)
    placed = nc.place(system.replace({"users.*.cache_size": "2 bit"}, bandwidth="20 Hz"))
    nc.save(placed, tmp_path / "placed.json")
    again = nc.load_result(tmp_path / "placed.json")
    assert nc.place(again.problem).value == close(placed.value)
    assert not refusal(again.system(*list(system.files)[:2]))


def test_save_writes_units_in_the_format_of_the_ending(tmp_path):
    system = link({"path_loss": 0.1 + 99.2}, min_rates={"A": 1 / 3})
    for name, parse in (("p.toml", tomllib.loads), ("p.JSON", json.loads)):
        nc.save(system, tmp_path / name)
        assert nc.load(tmp_path / name) == system
        assert parse((tmp_path / name).read_text()) == LINK | {
            "power": "1 W",
            "files": {"A": "1000000 bit"},
            "users": {"i": {"wants": ["A"], "path_loss": f"{0.1 + 99.2} dB"}},
            "min_rates": {"A": f"{1 / 3} bit/s/Hz"},
        }
    with pytest.raises(nc.InputError, match=r"\.toml"):
        nc.save(system, tmp_path / "p.csv")
    assert not (tmp_path / "p.csv").exists()


def test_rates_in_bits_per_second_follow_the_bandwidth(tmp_path):
    def watts(hertz):
        sinr, noise = 2 ** (5e5 / hertz) - 1, 10**-19.7 * hertz
        near = sinr * noise * 1e11
        return near + sinr * (near + noise * 10**12.5)

    system = nc.System(**CELL, min_rates={"A": "500 kbps", "B": "0.5 Mbit/s"})
    system = system.replace({"users.i.path_loss": "110 dB", "users.j.path_loss": "125 dB"})
    assert nc.min_power(system).value == close(watts(1e6)) == close(0.0273039, 1e-5)
    for copy in copies(system, tmp_path):
        assert nc.min_power(copy.replace(bandwidth="2 MHz")).value == close(watts(2e6))
    swept = nc.sweep(nc.min_power, system, {"bandwidth": "1:2:3 MHz"})
    rows = nc.min_power(system, channels={"bandwidth": ["1 MHz", "3 MHz"]}, engine="cvxpy")
    assert [p.value for p in swept] == close([watts(1e6), watts(3e6)]) == list(rows.value)
    assert nc.formulate(system, "sdma", rates={"A": "1 MB/s"}).rates["A"] == 8
    with pytest.raises(nc.InputError, match=r"min_rates.A: 500 kbps in a bandwidth of 1 Hz"):
        system.replace(bandwidth=None)
    with pytest.raises(nc.InputError, match="Mbit/s for bits or MB/s for bytes"):
        system.replace({"min_rates.A": "1 mbps"})


def test_a_quantity_computes_as_a_float_does():
    power, two = link().power, np.float64(2)
    assert {type(x) for x in (power + two, power / two, two * power, power**two)} == {np.float64}
    assert type(power < two) is np.bool_ and type(power * 2) is float
