"""Known answers where two features meet, or where two commands define one thing."""

import itertools

import numpy as np
import pytest
from known import ENGINES, capacity, close, rayleigh_rate, within
from scipy.optimize import brentq

import noma_cvx as nc


def cell(power, users, files=None, **keys):
    """Each user is (wants, alpha) or (wants, alpha, cache)."""
    users = {u: dict(zip(("wants", "alpha", "cache"), x, strict=False)) for u, x in users.items()}
    wanted = (np.atleast_1d(user["wants"]).tolist() for user in users.values())
    files = files or dict.fromkeys(itertools.chain(*wanted), 1)
    return nc.System(power=power, files=files, users=users, **keys)


def uplink(files="AB", **keys):
    senders = {f"T{file}": {"power": 100, "sends": file} for file in files}
    station = {"wants": list(files), "noise": 1, "gain": dict.fromkeys(senders, 1)}
    files = dict.fromkeys(files, 1)
    return nc.System(files=files, transmitters=senders, users={"bs": station}, **keys)


def has_joint_steps(order):
    return any(len(step) > 1 for chain in order.steps.values() for step in chain)


# Rate splitting and SDMA


def test_rate_splitting_pays_the_residual():
    system = uplink(sic_residual=0.1)
    best = nc.max_min_rate(system, "rsma")
    assert (best.status, best.value) == ("optimal", close(1.989140, 1e-5))
    assert not has_joint_steps(best.order)
    again = nc.evaluate(system, best.order, powers=best.powers, objective="max-min", gap=False)
    assert again.value == close(best.value)
    assert nc.max_min_rate(uplink(), "rsma").value == close(capacity(200) / 2)


@pytest.mark.filterwarnings("ignore:The search stopped")
def test_an_uplink_too_large_to_list_still_pays_it():
    best = nc.max_min_rate(uplink("ABCD", sic_residual=0.1), "rsma", time_limit=1)
    assert not has_joint_steps(best.order)
    assert capacity(100 / 301) * (1 - 1e-5) <= best.value < capacity(400) / 4


def test_own_private_codewords_from_one_transmitter_stay_one_step():
    links = {"S": {"power": 1, "sends": ["A", "B"]}, "T": {"power": 1, "sends": "C"}}
    heard = {"noise": 1, "gain": {"S": 1, "T": 1}}
    users = {"u": {"wants": ["A", "B"], **heard}, "v": {"wants": "C", **heard}}
    files = dict.fromkeys("ABC", 1)
    system = nc.System(files=files, transmitters=links, users=users, sic_residual=0.1)
    steps = {s for o in nc.list_orders(system, "rsma") for chain in o.steps.values() for s in chain}
    assert steps == {("common_S",), ("Cc",), ("Ap", "Bp"), ("Cp",)}
    with pytest.raises(nc.InputError, match="not one order"):
        nc.formulate(system, "rsma", {"A": 1})


def test_sc_sic_pays_the_residual_between_a_users_transmitters():
    links = {"S": {"power": 100, "sends": "A"}, "T": {"power": 100, "sends": "B"}}
    station = {"wants": ["A", "B"], "noise": 1, "gain": {"S": 1, "T": 1}}
    users = {"u": station, "v": station}
    system = nc.System(files={"A": 1, "B": 1}, transmitters=links, users=users, sic_residual=0.1)
    assert not any(map(has_joint_steps, nc.list_orders(system, "sc-sic")))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("residual", [0, 0.1])
def test_sdma_cancels_nothing(engine, residual):
    system = uplink(sic_residual=residual)
    best = nc.max_min_rate(system, "sdma", engine=engine)
    assert best.value == close(capacity(100 / 101))
    assert "cancels nothing" in best.message
    assert nc.max_min_rate(system, best.order).value == close(best.value)


def test_sdma_is_the_same_in_every_command():
    system = uplink(powers={"A": 100, "B": 100}, channel={"fading": "none"})
    rate = capacity(100 / 101)
    assert nc.compare(system, objective="max-min", schemes="sdma").schemes["sdma"] == close(rate)
    assert nc.evaluate(system, "sdma", objective="max-min").value == close(rate)
    assert nc.ergodic_rates(system, "sdma", draws=5).sum_rate == close(2 * rate)
    assert nc.certify(system, "sdma", objective="max-min").bounds[0] == close(rate)
    # A file that fails holds up no other.
    missed = nc.outage(system.replace(min_rates={"A": 2, "B": 0.5}), "sdma", draws=5)
    assert dict(missed.files) == {"A": 1, "B": 0}
    with pytest.raises(nc.InputError, match="cannot join"):
        nc.max_min_rate(system, "sdma,all")


# The default search and conventional NOMA


def noma_time(residual, power=100, near=1, far=2, sizes=(1, 0.1)):
    """Either user cancels the other's file, which both must decode."""

    def least_power(time, first):
        a, b = 2 ** (np.array(sizes) / time) - 1
        # The file that is decoded first has the SINR x, and the other one y.
        x, y, own = (b, a, near) if first == "B" else (a, b, far)
        last = y * (residual * x * far + own) / (1 - residual * x * y)
        return last + x * (last + far) if residual * x * y < 1 else np.inf

    return min(
        brentq(lambda t, f=first: min(least_power(t, f), 1e9) - power, 0.05, 50, xtol=1e-14)
        for first in "AB"
    )


CUT = cell(100, {"i": ("A", 1), "j": ("B", 2, {"A": 0.5})}, {"A": 1, "B": 0.1}, sic_residual=0.1)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_default_search_covers_conventional_noma(engine):
    assert noma_time(0.1) == close(0.227908, 1e-5)
    best = nc.min_delivery_time(CUT, engine=engine)
    assert (best.status, best.value) == ("optimal", close(noma_time(0.1)))
    assert list(best.powers) == ["A1", "A2", "B2"]
    assert nc.min_delivery_time(CUT, "all", engine=engine).value == close(0.268554, 1e-5)


def test_that_answer_works_in_every_command(tmp_path):
    best, time = nc.min_delivery_time(CUT), close(noma_time(0.1))
    assert nc.min_delivery_time(CUT, best.order).value == time
    assert nc.evaluate(CUT, powers=best.powers).value == time
    assert nc.min_delivery_time(CUT, constraints=lambda p: [p["A1"] <= 100]).value == time
    assert nc.pair(CUT).value == time
    certificate = nc.certify(CUT)
    assert nc.verify(certificate) and certificate.bounds[0] == time
    nc.save(best, tmp_path / "best.json")
    assert nc.load_result(tmp_path / "best.json") == best
    nc.save(declared := CUT.replace(orders={"mine": best.order}), tmp_path / "mine.toml")
    assert nc.load(tmp_path / "mine.toml") == declared
    assert nc.min_delivery_time(declared).value == time
    rates = {name: rate * (1 - 1e-6) for name, rate in best.rates.items()}
    fixed = CUT.replace(min_rates=rates, powers=best.powers, channel={"fading": "none"})
    assert nc.outage(fixed).system == 0
    assert nc.outage(fixed, "all").system == 1


def test_a_label_names_the_set_that_was_searched():
    assert nc.compare(CUT).labels["best"] == "Best of single steps and NOMA"
    assert nc.compare(CUT, "all").labels["best"] == "Best of single steps"
    assert nc.compare(uplink()).labels["best"] == "Best of single steps"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_cache_that_cancels_badly_is_set_aside(engine):
    """Decoding leaves nothing here, so the user who holds B does better to decode it."""
    system = cell(18, {"i": ("A", 1, {"B": 1}), "j": ("B", 2)}, cic_residual=0.5)
    best = nc.max_min_rate(system, engine=engine)
    assert best.value == close(2)  # 3 W, and 3 · (3 + 2) W
    assert best.order == nc.Order(i="B1 -> A2 [no cache]", j="B1")
    assert best.order != nc.Order(i="B1 -> A2", j="B1")
    assert nc.verify(nc.certify(system, objective="max-min"))


def test_a_user_who_sets_its_cache_aside_decodes_at_the_full_rate():
    system = cell(15, {"i": ("A", 10, {"B": 1}), "j": ("B", 1)}, min_rates={"B": 1})
    assert nc.min_power(system, nc.Order(i="B -> A", j="B")).value == close(1)
    order = nc.Order(i="B -> A [no cache]", j="B")
    for engine in ENGINES:
        assert nc.min_power(system, order, engine=engine).value == close(10)
    assert nc.certify(system, order, objective="power").bounds[0] == close(10)


@pytest.mark.parametrize("objective", ["max-min", "sum-rate"])
def test_so_does_a_search_that_lists_no_orders(objective):
    """Perfect SIC reaches the capacity without caches, which caches that cancel nothing cannot."""
    alphas = [1, 2, 4, 8, 16]
    users = {
        f"u{k}": (f"F{k}", alpha, {f"F{j}": 1 for j in range(5) if j != k})
        for k, alpha in enumerate(alphas)
    }
    floors = {f"F{k}": 1 for k in range(5)}
    # At a rate of 1 each, the powers are 1, 3, 8, 20 and 48 W.
    system = cell(80, users, cic_residual=1, min_rates=floors if objective == "sum-rate" else None)
    system = system.replace(power=80 * (1 + 1e-9))
    verb = nc.max_min_rate if objective == "max-min" else nc.max_sum_rate
    best = verb(system)
    assert (best.status, best.value) == ("optimal", close(1 if objective == "max-min" else 5))
    graded = nc.evaluate(system, powers=best.powers, objective=objective, gap=False)
    assert graded.value == close(best.value)


# Shared files, and what `split` means


@pytest.mark.parametrize(("alpha", "rate"), [(1, 4), (15, 1)])
def test_the_parts_of_a_shared_file_are_not_tied_by_size(alpha, rate):
    system = cell(15, {"u": ("A", alpha, {"A": 0.9}), "v": ("A", 1)})
    best = nc.max_min_rate(system)
    assert (best.status, best.value, best.capacity) == ("optimal", close(rate), close(rate))
    assert nc.compare(system, objective="max-min").schemes["oma"] == close(rate)


SHARED = cell(15, {"u": ("A", 1), "v": ("A", 1)}, powers={"A": 15}, channel={"fading": "none"})


@pytest.mark.parametrize("split", ["free", "sizes"])
def test_a_shared_file_counts_once(split):
    region = nc.pareto(SHARED, split=split, points=3, overlay="baselines", hull=True)
    assert [r.max_sum_rate.sum_rate for r in (region, *region.overlays)] == [close(4)] * 4
    assert region.max_sum_rate.bounds == (close(4), close(4))
    assert nc.max_sum_rate(SHARED, split=split).value == close(4)
    assert "Largest sum rate, 4" in region.plot().get_legend_handles_labels()[1]


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_fixed_slot_oma_sends_it_once(method):
    mean = nc.ergodic_rates(SHARED, method=method, draws=5)
    assert (mean.sum_rate, mean.oma_sum_rate, mean.oma["u"]) == (close(4), close(4), close(4))
    faded = SHARED.replace(channel={"fading": "rayleigh"}, min_rates={"A": 2})
    assert nc.ergodic_rates(faded).oma_sum_rate == close(rayleigh_rate(15 / 2))
    assert nc.outage(faded).oma["u"] == close(1 - np.exp(-3 / 15))


def test_with_antennas_its_slot_has_one_beam():
    users = {name: {"wants": "A", "h": h, "noise": 1} for name, h in (("u", [1, 0]), ("v", [0, 1]))}
    system = SHARED.replace(users=users, antennas=2, beams={"A": [1, 0]}, min_rates={"A": 3.9})
    # No one beam gives both users all 15 W.
    assert nc.ergodic_rates(system, draws=3).oma_sum_rate <= capacity(7.5) * (1 + 1e-9)
    assert nc.outage(system, draws=3).oma_system == 1


TWO_FILES = cell(15, {"u": ("A", 2), "v": (["B", "C"], 1)}, sic_residual=0.1)


def test_the_sizes_never_tie_different_files():
    assert nc.max_sum_rate(TWO_FILES, split="sizes").value == close(4)
    assert nc.pareto(TWO_FILES, split="sizes", points=3).max_sum_rate.sum_rate == close(4)
    one_file = cell(15, {"u": ("A", 2), "v": ("B", 1)}, sic_residual=0.1)
    assert nc.max_min_rate(TWO_FILES).value >= nc.max_min_rate(one_file).value * (1 - 1e-6)


def test_the_sizes_tie_a_files_parts_alike_in_both():
    system = cell(15, {"i": ("A", 1), "j": ("B", 2, {"A": 0.5})}, min_rates={"A2": 1.5})
    best = nc.max_sum_rate(system, split="sizes", tolerance=1e-6)
    region = nc.pareto(system, split="sizes", points=4, overlay="capacity")
    assert region.max_sum_rate.sum_rate == close(best.value, 1e-5)
    for point in (*region.points, *region.overlays[0].points):
        assert point.part_rates["A1"] == close(point.part_rates["A2"])


def test_the_capacity_overlay_has_its_largest_sum_at_a_corner():
    """Each user holds what the other wants, so both can have their own capacity at once."""
    system = cell(15, {"i": ("A", 1, {"B": 0.5}), "j": ("B", 7, {"A": 0.5})})
    for per in ("user", "part"):
        (region,) = nc.pareto(system, points=4, per=per, overlay="capacity").overlays
        assert region.max_sum_rate.sum_rate == close(4 + capacity(15 / 7), 1e-9)


# Ergodic rates and outage


def test_a_common_codeword_counts_once_and_is_shared_evenly():
    system = cell(
        100,
        {"i": ("A", 1), "j": ("B", 1)},
        antennas=2,
        powers={"common": 80, "Ap": 10, "Bp": 10},
        beams={"common": "mrt", "Ap": "zf", "Bp": "zf"},
        splits={"A": ["Ac", "Ap"], "B": ["Bc", "Bp"]},
        codewords={"common": ["Ac", "Bc"]},
        orders={"rs": {"i": "common -> Ap", "j": "common -> Bp"}},
    )
    mean = nc.ergodic_rates(system, draws=20_000)
    assert mean.sum_rate <= sum(mean.own_link.values()) <= 11.30  # the ergodic capacity
    assert within(mean, "users.i", mean.sum_rate / 2)


@pytest.mark.parametrize("orders", ["all", "joint"])
def test_equal_phones_share_a_tie_evenly(orders):
    system = uplink("ABC", powers=dict.fromkeys("ABC", 100), channel={"fading": "none"})
    mean = nc.ergodic_rates(system, orders, draws=2)
    assert list(mean.files.values()) == [close(capacity(300) / 3)] * 3


@pytest.mark.parametrize("budget", [1, 100])
def test_oma_spends_what_the_allocation_spends(budget):
    keys = {"min_rates": {"N": 2, "F": 1}, "powers": {"N": 0.2, "F": 0.8}}
    system = cell(budget, {"near": ("N", 0.01), "far": ("F", 0.1)}, **keys)
    order = nc.Order(near="F -> N", far="F")
    assert nc.outage(system, order).oma["near"] == close(1 - np.exp(-15 * 0.01))
    assert nc.ergodic_rates(system, order).oma["far"] == close(rayleigh_rate(10) / 2)


# Baselines


def test_noma_meets_a_minimum_by_part():
    users, files = {"i": ("A", 1), "j": ("B", 2, {"A": 0.5})}, {"A": 2, "B": 2}
    rows = nc.compare(cell(15, users, files, min_rates={"A2": 2})).schemes

    def power(time):  # A2 stays at its minimum, above the 1 / time that its size asks for
        near = 2 ** (2 + 1 / time) - 1
        return near + (2 ** (2 / time) - 1) * (near + 2)

    assert rows["capacity"] == close(1.5)
    assert rows["noma"] == rows["noma_no_cache"] == close(brentq(lambda t: power(t) - 15, 1, 9))


def test_noma_without_caches_has_the_coding_overhead():
    users = {"i": ("A", 1, {"B": 0.05}), "j": ("B", 2)}
    rows = nc.compare(cell(15, users, mds_overhead=0.1)).schemes
    assert rows["noma_no_cache"] == close(noma_time(0, 15, sizes=(1.1, 1.1)))
    assert rows["noma_no_cache"] >= rows["capacity"]


# Names


@pytest.mark.parametrize("name", ["joint", "all", "paper", "regions", "declared", "sdma", "rsma"])
def test_a_declared_name_wins(name):
    orders = {name: {"i": "A", "j": "B"}, "other": {"i": "B -> A", "j": "B"}}
    system = cell(18, {"i": ("A", 1), "j": ("B", 2)}, orders=orders, min_rates={"A": 0.5, "B": 0.5})
    sinr = 2**0.5 - 1  # each hears the other as noise
    least = 3 * sinr / (1 - sinr)
    assert nc.min_power(system, name).value == close(least)
    assert nc.list_orders(system, name.upper()) == (nc.Order(i="A", j="B"),)
    (program := nc.formulate(system, name)).problem.solve(solver="CLARABEL")
    assert program.total_power.value == close(least, 1e-5)


def test_also_as_an_overlay_or_a_scheme():
    own = {"i": "A", "j": "B"}
    system = cell(18, {"i": ("A", 1), "j": ("B", 2)}, orders={"noma": own, "paper": own})
    (region,) = nc.pareto(system, "all", points=3, overlay="noma").overlays
    assert {point.order for point in region.points} == {nc.Order(own)}
    assert nc.compare(system, "all").labels["paper"] == "paper, as declared"
