import itertools
import math
import warnings
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from known import ROOT, SOLVERS, capacity, close, example
from scipy import stats
from scipy.optimize import brentq

import noma_cvx as nc
from noma_cvx.studies.placement import place as placing
from noma_cvx.studies.placement.interior import Iterate, ScaledProgram, interior_points
from noma_cvx.studies.placement.lower_bound import Multipliers, box_for, dual_bound
from noma_cvx.studies.placement.setting import setting_of
from noma_cvx.support import limits

PROBLEM = ROOT / "problems/placement.toml"
KNOWN = [
    (2, 0, 1, (0.001, 0.01), 0.057866135, 0.078770362),
    (5, 0.8, 2, (0.001, 0.01), 0.065781314, 0.071015646),
    (10, 0, 5, (0.01, 0.01), 0.057866135, 0.109945656),
    (50, 0.8, 10, (0.001, 0.01), 0.083113388, 0.083991822),
]
TASTES = nc.System(
    power=4,
    files={"news": 1, "film": 3, "song": 0.5},
    users={
        "far": {"alpha": 0.1, "cache_size": 1.2, "popularity": {"news": 0.6, "film": 0.4}},
        "near": {"alpha": 0.004, "cache_size": 2, "popularity": [0.2, 0.5, 0.3]},
    },
)


def library(files=5, zipf=0.8, room=2, alphas=(0.001, 0.01), size=1):
    users = {name: {"alpha": a, "cache_size": room} for name, a in zip("ij", alphas, strict=True)}
    return nc.System(
        power="36 dBm", library={"files": files, "size": size, "zipf": zipf}, users=users
    )


def chances(system, name):
    given = system.users[name].popularity
    weights = np.array(
        given if isinstance(given, tuple) else [given.get(f, 0) for f in system.files]
    )
    return dict(zip(system.files, weights / weights.sum(), strict=True))


def least_time(power, alphas, a1, a2, b1, b2):
    """The paper's capacity region, with the stronger user first."""
    (strong, weak), top = alphas, capacity(power / alphas[0])

    def excess(time):
        upper = strong * math.expm1(a2 / time * math.log(2))
        return upper + (upper + weak) * math.expm1((b1 + b2) / time * math.log(2)) - power

    alone = (a2 / top, (b1 + b2) / capacity(power / weak))
    ends = max(alone) * (1 - 1e-9), sum(alone) * (1 + 1e-9)
    layered = brentq(excess, *ends, xtol=1e-300, rtol=1e-14) if any(alone) else 0
    return max((a1 + a2 + b2) / top, layered)


def mean_time(system, caches):
    """For caches of at most one stretch a file."""
    i, j = sorted(system.users, key=lambda name: system.users[name].alpha)
    alphas, lacks, mean = [system.users[name].alpha for name in (i, j)], {}, 0.0
    for file, size in system.files.items():
        (a, b), (c, d) = ((caches[name][file] or [(0, 0)])[0] for name in (i, j))
        nobody = max(1 - (b - a) - (d - c) + max(min(b, d) - max(a, c), 0), 0)
        lacks[file] = size * np.array([1 - (b - a), 1 - (d - c), nobody])
    for (f, p), (g, q) in itertools.product(chances(system, i).items(), chances(system, j).items()):
        (u, _, a2), (_, v, b2) = lacks[f], lacks[g]
        if f == g:
            time = max(x / capacity(system.power / a) for x, a in zip((u, v), alphas, strict=True))
        else:
            time = least_time(system.power, alphas, u - a2, a2, v - b2, b2)
        mean += p * q * time
    return mean


def pair_by_pair(system, solve):
    tastes = itertools.product(*(chances(system, name).items() for name in system.users))
    return sum(p * q * solve(f, g).value for (f, p), (g, q) in tastes if p * q)


@pytest.fixture(scope="module")
def placed():
    return nc.place(TASTES)


@pytest.mark.parametrize(("files", "zipf", "room", "alphas", "best", "popular"), KNOWN)
@pytest.mark.parametrize("other_way", [False, True])
def test_the_known_answers(files, zipf, room, alphas, best, popular, other_way):
    size, bits = ("1 GB", 8e9) if other_way else (1, 1)
    room = f"{room} GB" if other_way else room
    result = nc.place(library(files, zipf, room, alphas[:: -1 if other_way else 1], size))
    assert result.status == "optimal" and result.bounds[1] == result.value
    assert list(result.bounds) == close([best * bits] * 2, 2e-7)
    assert result.baselines["most_popular"] == close(popular * bits, 2e-8)
    share = 1 - result.problem.users["i"].cache_size / bits / files
    assert result.baselines["uniform"] == close(share * result.baselines["none"], 1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_serves_the_orders(solver):
    """One file is a multicast of 1 bit, at the weaker user's capacity."""
    result = nc.place(library(files=1, room=0), "all", solver=solver)
    assert [result.value, result.under_orders] == close([1 / capacity(10**0.6 / 0.01)] * 2)


def test_the_cone_program_gives_the_same_mean(placed):
    (strong, weak), power, sizes = (0.004, 0.1), 4, np.array([1, 3, 0.5])
    u, v, n = (cp.Variable(3, nonneg=True) for _ in range(3))
    times = cp.Variable((3, 3))
    rows = [u <= sizes, v <= sizes, n >= u + v - sizes]
    rows += [cp.sum(sizes - u) <= 2, cp.sum(sizes - v) <= 1.2]
    for f, g in itertools.product(range(3), repeat=2):
        time, (both, bottom) = times[f, g], cp.Variable(2)
        rows.append(u[f] + n[g] * (f != g) <= time * capacity(power / strong))
        top, below = n[f] * (f != g) * math.log(2), v[g] * math.log(2)
        rows.append(cp.ExpCone(top + below + math.log(strong) * time, time, both))
        rows.append(cp.ExpCone(below + math.log(weak - strong) * time, time, bottom))
        rows.append(both + bottom <= (power + weak) * time)
    mean = np.array([0.2, 0.5, 0.3]) @ times @ np.array([0.6, 0.4, 0])
    assert placed.value == close(cp.Problem(cp.Minimize(mean), rows).solve(solver="CLARABEL"))
    assert (placed.status, placed.solver) == ("optimal", "interior-point")


def test_a_very_weak_user_leaves_the_mean_nearly_flat():
    """Newton's equations lose such a slope if the caches' rows are eliminated from them."""
    users = {
        "i": {"alpha": 0.024, "cache_size": 1.0658, "popularity": [0.6352, 0.3648, 0]},
        "j": {"alpha": 7676, "cache_size": 1.5, "popularity": [0, 0.5, 0.5]},
    }
    system = nc.System(power=1, files=dict.fromkeys("ABC", 1), users=users)
    result = nc.place(system)
    assert result.status == "optimal"
    assert result.value == close(mean_time(system, result.caches), 1e-9)


def test_the_ordinary_verbs_give_the_same_mean(placed):
    def solve(*files):
        return nc.min_delivery_time(placed.system(*files, multiplexed=True))

    assert pair_by_pair(TASTES, solve) == close(placed.value)


@pytest.mark.parametrize("orders", ["paper", "sdma"])
def test_the_mean_under_a_set_of_orders(orders):
    system = TASTES.replace(sic_residual=0.001, bandwidth=5)
    result = nc.place(system, orders)
    with pytest.raises(nc.InputError, match=r"sic_residual: .* name a set of `orders`"):
        nc.place(system)

    def solve(f, g):
        chosen = "all" if f == g and orders == "paper" else orders
        return nc.min_delivery_time(result.system(f, g), chosen)

    assert result.value < result.under_orders == close(pair_by_pair(system, solve))


def test_no_random_placement_beats_it(placed):
    random, sizes = np.random.default_rng(0), np.array(list(TASTES.files.values()))
    best = {u: [sum(b - a for a, b in c[f]) for f in c] for u, c in placed.caches.items()}
    for trial in range(300):
        caches = {}
        for k, (name, user) in enumerate(TASTES.users.items()):
            near = trial % 2
            shares = abs(best[name] + 0.01 * random.normal(size=3)) if near else random.random(3)
            shares = np.minimum(shares * user.cache_size / (shares @ sizes), 1)
            starts = (1 - shares) * (k if near else random.random(3))
            caches[name] = {
                f: [(a, a + x)] for f, a, x in zip(TASTES.files, starts, shares, strict=True)
            }
        assert mean_time(TASTES, caches) > placed.bounds[0]


@pytest.mark.parametrize("seed", range(80))
def test_any_channels_sizes_and_tastes(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 7))
    sizes = 10 ** (random.uniform(-1, 1, count) * random.choice([0, 1, 4]))
    users = {
        name: {
            "alpha": 10 ** (random.uniform(-1, 1) * random.choice([3, 12])),
            "cache_size": sizes.sum() * random.choice([0, 1e-4, *random.random(5), 0.999, 2]),
            "popularity": 10 ** (-random.random(count) * random.choice([1, 8])),
        }
        for name in "ij"
    }
    system = nc.System(power=1, files={f"f{k}": x for k, x in enumerate(sizes)}, users=users)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*next to nothing")
        result = nc.place(system)
    assert result.status == "optimal"
    assert result.value == close(mean_time(system, result.caches), 1e-9)
    assert result.value <= min(result.baselines.values()) * (1 + 1e-12)
    for name, cache in result.caches.items():
        bits = sum(
            (Fraction(str(end)) - Fraction(str(start))) * Fraction(str(system.files[file]))
            for file in cache
            for start, end in cache[file]
        )
        assert bits <= Fraction(str(system.users[name].cache_size))


def test_whole_files_that_fill_a_cache_fit_it():
    users = {name: {"alpha": 1, "cache_size": 0.3, "popularity": [1, 1, 0]} for name in "ij"}
    result = nc.place(nc.System(power=1, files={"A": 0.1, "B": 0.2, "C": 5}, users=users), "all")
    assert (result.status, result.bounds, result.under_orders) == ("optimal", (0, 0), 0)
    assert result.caches["j"] == {"A": ((0, 1),), "B": ((0, 1),), "C": ()}
    assert "adds up to 2" in result.message


def test_most_popular_ends_with_a_part_of_a_file():
    system = TASTES.replace({"users.near.popularity": [0.2, 0.3, 0.5]})
    far = {"news": [(0, 1)], "film": [(0, 0.2 / 3)], "song": []}
    near = {"news": [], "film": [(0, 0.5)], "song": [(0, 1)]}
    expected = mean_time(system, {"far": far, "near": near})
    assert nc.place(system).baselines["most_popular"] == close(expected, 1e-9)


@pytest.mark.parametrize("room", ["2 files", "40%", "16 bits", "2 B"])
def test_ways_to_give_a_cache_size(room):
    system = library(room=room, size=8)
    assert nc.place(system).value == close(8 * 0.065781314, 2e-7)
    assert nc.System.from_dict(system.to_dict()) == system


@pytest.mark.parametrize(("room", "meant"), [(2, '"2 files" or "2 GB"'), (0.4, '"40%" or')])
def test_a_cache_size_that_lacks_its_unit_is_refused(room, meant):
    with pytest.raises(nc.InputError, match=meant):
        nc.place(library(room=room, size="1 GB"))


def test_a_users_own_popularity_stands_in_for_zipf():
    system = library(2, 0.8, 1).replace({"users.i.popularity": [0.5, 0.5]})
    result = nc.place(system.replace({"users.j.popularity": [0.5, 0.5]}))
    assert result.value == close(0.057866135, 2e-7)


def test_an_mds_code_lengthens_every_file():
    result = nc.place(library(room=2.5).replace(mds_overhead=0.25), "all")
    assert result.value == close(1.25 * 0.065781314, 2e-7)
    assert result.caches["j"]["F1"][0][1] == 1.25
    assert result.under_orders == close(1.25 * nc.place(library(), "all").under_orders, 1e-4)


def test_no_multipliers_prove_too_much():
    setting, random = setting_of(library()), np.random.default_rng(0)
    box = box_for(setting, 0.071015646)
    *_, (_, good, _) = interior_points(ScaledProgram(setting, box, 0.07), 1e-9)
    for spread in np.geomspace(1e-6, 10, 200):
        times, prices = (x * random.normal(1, spread, x.shape) for x in (good.times, good.prices))
        assert dual_bound(setting, box, Multipliers(times, prices)) <= 0.0657813144


def test_a_solver_that_lies_moves_no_bound_too_far(monkeypatch):
    lie = Iterate(np.ones((2, 5)), Multipliers(np.ones((3, 5, 5)), np.full(2, 1e3)), True)
    monkeypatch.setattr(placing, "interior_points", lambda *_: [lie])
    with pytest.warns(nc.NomaWarning, match="narrowed the bounds no further"):
        result = nc.place(library())
    assert result.status == "feasible" and result.bounds[0] < 0.065781314 < result.value


def test_a_method_that_breaks_down_leaves_true_bounds(monkeypatch):
    monkeypatch.setattr("scipy.linalg.lu_solve", lambda _, rhs: rhs * math.nan)
    with pytest.warns(nc.NomaWarning, match="narrowed the bounds no further"):
        result = nc.place(library())
    assert (result.status, result.solver) == ("feasible", None)
    assert result.value / 2 <= result.bounds[0] < 0.065781314 < result.value


def test_the_time_limit_is_named():
    with pytest.warns(nc.NomaWarning, match="time limit"):
        result = nc.place(library(), time_limit=0)
    assert result.status == "feasible" and result.bounds[0] < 0.065781314 < result.value


def test_a_sweep_over_cache_size_and_zipf(cli, tmp_path):
    sweeps = ("--sweep", "users.*.cache_size=0:0.5:1 GB", "--sweep", "library.zipf=0,0.8")
    found = cli("place", PROBLEM, *sweeps, "--json", "--plot", tmp_path / "map.png").data["sweep"]
    assert found[5]["value"] == close(800 * 0.065781314, 2e-7)
    assert found[0]["value"] == close(found[4]["baselines"]["none"], 1e-9)
    curve = nc.sweep("place", library(), {"library.files": "2:3"})
    assert curve.plot().get_xlabel() == "Number of files"
    assert list(curve.columns()["baselines.most_popular"] > 0) == [False, True]
    with pytest.raises(nc.InputError, match="can change nothing"):
        nc.sweep(nc.place, library(), {"circuit_power": [0, 1]})


def test_the_command_writes_a_pair_of_requests(cli, tmp_path):
    pair, table = tmp_path / "pair.toml", tmp_path / "caches.csv"
    result = cli("place", PROBLEM, "--extract", "f2", "F5", pair, "-o", table, "--json")
    assert result.exit_code == 0 and set(result.data["baselines"]) == {
        "most_popular",
        "uniform",
        "none",
    }
    assert nc.load(pair) == nc.place(example("placement")).system("F2", "F5")
    bits = np.loadtxt(table, delimiter=",", skiprows=1, usecols=4)
    assert bits.sum() == close(2 * 8e9)
    refused = cli("place", PROBLEM, "--extract", "F2", "F9", pair)
    assert refused.exit_code == 2 and "no file 'F9'" in refused.stderr


def test_the_picture_shows_who_holds_what(tmp_path):
    data = library(2, 0, 1.5).to_dict()
    data["users"] = dict(zip(("$\\bad{$", "_j"), data["users"].values(), strict=True))
    ax = nc.place(nc.System.from_dict(data)).plot()
    heights = [sum(bar.get_height() for bar in bars) for bars in ax.containers]
    assert heights == close([0.5, 0.5, 1.0])
    assert ax.get_legend().get_texts()[2].get_text() == "Both"
    nc.save(ax, tmp_path / "caches.png", columns=1)


def test_the_legend_stays_clear_of_long_names():
    user = {"alpha": 1, "cache_size": 1, "popularity": [0.5, 0.3, 0.2]}
    files = {f"{k} the name of a long film": 1 for k in range(3)}
    ax = nc.place(nc.System(power=1, files=files, users={"i": user, "j": user})).plot()
    ax.figure.draw_without_rendering()
    lowest = min(name.get_window_extent().y0 for name in ax.get_xticklabels())
    assert ax.get_legend().get_window_extent().y1 <= lowest


def test_a_channel_that_only_python_can_describe_is_still_saved(tmp_path):
    result = nc.place(library().replace({"channel.fading": stats.gamma(2)}))
    nc.save(result, tmp_path / "placed.json")
    assert nc.load_result(tmp_path / "placed.json").problem == library()
    assert "not over fading" in result.message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"users": dict.fromkeys("ijk", library().users["i"])}, "users: .* two users .* has 3"),
        ({"antennas": 4}, "antennas: .* single antennas"),
        ({"carriers": 3}, "carriers: `place`"),
        ({"library.files": limits.PLACED_FILES + 1}, f"library.files: .* {limits.PLACED_FILES} "),
        ({"library.files": 2.5}, "library.files: .* whole number"),
        ({"library.size": None}, "library.size: this key is missing"),
        ({"library.zipf": None}, "users.i.popularity: .* zipf"),
        ({"files.A": 1}, "library: .* Keep one"),
        ({"min_rates.F1": 1}, "min_rates: .* least mean time"),
        ({"orders.mine.i": "F1"}, "orders: .* set of orders"),
        ({"users.i.wants": "F1"}, "users.i.cache_size: .* In place of wants"),
        ({"users.i.cache.F1": 0.5}, "users.i.cache: cache_size"),
        ({"users.i.cache_size": "-1%"}, "users.i.cache_size: .* negative"),
        ({"users.i.popularity": [1, 2]}, "users.i.popularity: it lists 2 for 5"),
        ({"users.i.popularity": {"F7": 1}}, "users.i.popularity: there is no file"),
        ({"users.i.popularity": {"F1": 0}}, "users.i.popularity: .* asks for nothing"),
        ({"power": None, "transmitters": {"T": {"power": 1, "sends": "F1"}}}, "T.sends: .* F2"),
    ],
)
def test_what_it_refuses(change, words):
    with pytest.raises(nc.InputError, match=words):
        nc.place(library().replace(change))


def test_it_says_what_it_covers():
    user = {"cache_size": 1, "popularity": [1, 1], "noise": 1, "gain": {"S": 1, "T": 1}}
    senders = {"S": {"power": 1, "sends": "A"}, "T": {"power": 1, "sends": "B"}}
    two = nc.System(files={"A": 1, "B": 1}, transmitters=senders, users={"i": user, "j": user})
    for call, words in (
        (lambda: nc.place(two), "transmitters: .* one transmitter"),
        (lambda: nc.place(example("cache_aided")), "cache_size"),
        (lambda: nc.place(library(), "rsma"), "take a pair out"),
        (lambda: TASTES.replace({"users.far.cache_size": "2 files"}), "differ in size"),
        (lambda: TASTES.replace(files={f"f{k}": 1 for k in range(201)}), "files: 201 files"),
    ):
        with pytest.raises(nc.InputError, match=words):
            call()


@pytest.mark.parametrize(
    "verb", ["min_delivery_time", "compare", "explain", "pareto", "outage", "pair"]
)
def test_the_other_verbs_point_to_place(verb):
    with pytest.raises(nc.InputError, match="this problem is for `place`"):
        getattr(nc, verb)(library())
