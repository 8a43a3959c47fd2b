import pytest
from known import capacity, close, example

import noma_cvx as nc
from noma_cvx.studies.sweeps import sweep as sweeping

WATTS = nc.System(
    power=1,
    noise_density=1e-3,
    circuit_power=1,
    files={"N": 1, "F": 1},
    users={"near": {"wants": "N", "alpha": 0.01}, "far": {"wants": "F", "alpha": 0.1}},
    orders={"sic": {"near": "F -> N", "far": "F"}},
    min_rates={"N": 2, "F": 1},
    powers={"N": 0.2, "F": 0.8},
)
PINNED = WATTS.replace({"users.near.snr": "20 dB", "users.far.snr": "10 dB"})
SHARES = WATTS.replace(powers={"N": "20%", "F": "80%"})
THERMAL = WATTS.replace({"users.near.gain": 0.1, "users.far.distance": 50, "channel.gain": 70})
UNUSED = [
    ("max_min_rate", "channel.shadowing", [0, 8], "mean channel"),
    ("compare", "channel.fading", ["rayleigh", "none"], "mean channel"),
    ("min_power", "powers.N", [0.1, 0.2], "Use `evaluate`"),
    ("solve", "circuit_power", [1, 2], "'efficiency'"),
    ("ergodic", "amplifier_efficiency", [0.5, 1], "'efficiency'"),
    ("max_min_rate", "weights.N", [1, 2], "read weights"),
    ("ergodic", "min_rates.*", [1, 2], "no target"),
    ("outage", "users.far.outage", [0.1, 0.2], "Sweep it in `solve`"),
    ("outage", "Bandwidth", [1, 2], "per hertz"),
    ("outage", "noise_figure", [0, 3], "its own alpha"),
    ("outage", "channel.frequency", [2e9, 3e9], "distance"),
    ("outage", "channel.gain", [0, 3], "path loss"),
    ("outage", "cic_residual", [0, 0.1], "cache"),
    ("min_power", "files.N", [1, 2], "delivery time"),
    ("min_power", "mds_overhead", [0, 0.1], "delivery time"),
]


@pytest.mark.parametrize(("verb", "key", "values", "remedy"), UNUSED)
def test_a_key_that_is_refused_does_change_nothing(monkeypatch, verb, key, values, remedy):
    with pytest.raises(nc.InputError, match=f"can change nothing.*{remedy}"):
        nc.sweep(verb, WATTS, {"sic_residual": [0, 0.01], key: values}, progress=pytest.fail)
    monkeypatch.setattr(sweeping, "refuse_unused", lambda *given: None)
    with pytest.warns(nc.NomaWarning, match="changes nothing"):
        nc.sweep(verb, WATTS, {key: values})


@pytest.mark.parametrize("words", [["outage"], ["ergodic"], ["evaluate", "--no-gap"]])
def test_a_budget_beside_powers_in_watts(cli, tmp_path, words):
    nc.save(WATTS, tmp_path / "p.toml")
    result = cli(*words, tmp_path / "p.toml", "--sweep", "power=1,10,100")
    assert result.exit_code == 2 and 'such as "20%"' in result.stderr and not result.stdout


@pytest.mark.parametrize("command", ["solve", "compare", "outage", "simulate"])
@pytest.mark.parametrize("sweep", ["power=1,100", "power=1,100; users.near.alpha=1,2"])
def test_a_budget_under_a_pinned_snr(cli, tmp_path, command, sweep):
    nc.save(PINNED, tmp_path / "p.toml")
    result = cli(command, tmp_path / "p.toml", "--sweep", sweep)
    assert result.exit_code == 2 and "SNR at full power" in result.stderr and not result.stdout


def test_simulate_refuses_before_it_makes_a_folder(tmp_path):
    with pytest.raises(nc.InputError, match="can change nothing"):
        nc.simulate(WATTS, sweep={"powers.N": [0.1, 0.2]}, output=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("verb", "system", "values", "options"),
    [
        ("outage", SHARES, {"power": [1, 2]}, {}),
        ("outage", WATTS, {"power": [1, 2]}, {"powers": {"N": "20%", "F": 0.5}}),
        ("outage", WATTS, {"power": [1, 2], "snr": ["20 dB"]}, {}),
        ("outage", WATTS, {("power", "powers.F"): [(1, 0.8), (2, 1.8)]}, {}),
        ("evaluate", WATTS, {"power": [1, 2]}, {}),
        ("outage", THERMAL, {"bandwidth": [1, 2]}, {}),
        ("outage", THERMAL, {"channel.frequency": [2e9, 3e9]}, {}),
        ("solve", WATTS, {"circuit_power": [1, 2]}, {"objective": "efficiency"}),
        ("solve", WATTS, {"files.N": [1, 9], "circuit_power": [5]}, {}),
        ("solve", PINNED, {("power", "users.*.alpha"): [(1, 0.01), (2, 0.01)]}, {}),
        ("min_power", example("outage_targets"), {"channel.shadowing": [0, 1]}, {}),
    ],
)
def test_the_same_keys_are_swept_where_they_matter(verb, system, values, options):
    columns = nc.sweep(verb, system, values, **options).columns()
    swept = {key for keys in values for key in ([keys] if isinstance(keys, str) else keys)}
    assert any(
        abs(c[0] - c[1]) > 1e-6 for k, c in columns.items() if k not in swept and c.dtype == float
    )


def test_a_curve_that_happens_to_be_flat_is_an_answer():
    link = nc.System(power=3, files={"A": 1}, users={"i": {"wants": "A", "alpha": 1}})
    with pytest.warns(nc.NomaWarning, match="changes nothing"):
        slack = nc.sweep(nc.max_min_rate, link, {"sic_residual": [0.1, 0.2]})
    assert [point.value for point in slack] == close([capacity(3)] * 2)
