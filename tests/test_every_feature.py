"""Every feature with every command: an answer that is rechecked, or a refusal that names the cause.

Which of the two is expected comes from the manual's table, so that table cannot be wrong.
"""

import functools
import itertools
import re
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
from known import CODES, ROOT, SHORT, carried, close
from toys.law import Gap
from toys.link import Polarised
from toys.objective import LeastEnergy

import noma_cvx as nc
from noma_cvx.cli.main import app
from noma_cvx.system.declaration.system import layout_of

pytestmark = pytest.mark.filterwarnings("ignore:The declared orders are for all the users")


def cell(i=None, j=None, **keys):
    """Nothing fades, so every study sees the one channel that `solve` does."""
    near = {"wants": "A", "noise": 1, "gain": 1} | (i or {})
    far = {"wants": "B", "noise": 1, "gain": 0.25} | (j or {})
    usual = {"power": 20, "files": {"A": 1, "B": 0.8}, "users": {"i": near, "j": far}}
    usual |= {"min_rates": {"A": 0.1}, "circuit_power": 1, "channel": {"fading": "none"}}
    return nc.System(**usual | keys)


CACHES = {"cache": {"B": 0.4}}, {"cache": {"A": 0.3}}
CARRIERS = {"carriers": 2, "users_per_carrier": 2, "carrier_power": 15}
SENDERS = {
    "power": None,
    "transmitters": {"S": {"power": 20, "sends": "A"}, "T": {"power": 10, "sends": "B"}},
}
VECTORS = {"gain": None, "h": [1, "0.5j"]}, {"gain": None, "h": [0.4, 0.3]}
SHARING = {
    "power": None,
    "transmitters": {"S": {"power": 20, "sends": ["A", "B"]}, "T": {"power": 10, "sends": "B"}},
}
FROM_BOTH = {"gain": None, "h": {"S": 1, "T": "0.3j"}}, {"gain": None, "h": {"S": 0.3, "T": -0.5}}
ARRAY = {"wants": ["A", "B"], "noise": 1, "antennas": 2, "h": {"S": [1, "0.5j"], "T": [0.6, 0.3]}}
REFLECTING = (
    {"gain": None, "h": 0.5, "reflected": {"h": [0.2, "0.3j"]}},
    {"gain": None, "h": "0.2j", "reflected": {"h": [-0.2, 0.1]}},
)
PLACED = {"gain": None, "distance": 100}, {"gain": None, "distance": 100 * 2**0.5}
QUARTIC = {"fading": "none", "model": "log-distance", "exponent": 4}
QUARTIC |= {"reference_distance": 100, "reference_loss": 0}
# Each with the words by which a refusal may name it.
FEATURES = {
    "Two users": (cell(), "^$"),
    "Three users": (
        cell(files=dict.fromkeys("ABC", 1)).replace(
            {"users.k": {"wants": "C", "noise": 1, "gain": 0.5}}
        ),
        "users",
    ),
    "Caches": (cell(*CACHES), "cache"),
    "MDS overhead": (cell(*CACHES, mds_overhead=0.1), "mds_overhead"),
    "One file for both": (cell(j={"wants": "A", "cache": {"A": 0.3}}), "file|free"),
    "Your codewords": (cell(*CACHES, codewords={"M": ["A1", "B1"]}), "codewords"),
    "Your orders": (cell(orders={"mine": {"i": "B -> A", "j": "B"}}), "orders"),
    "Residuals": (cell(sic_residual=0.05), "residual"),
    "Fixed splits": (cell(splits={"A": {"Ac": 0.3, "Ap": 0.7}}), "splits"),
    "Free splits": (cell(splits={"A": ["Ac", "Ap"]}), "splits"),
    "Uplink": (
        cell(users={"i": {"wants": ["A", "B"], "noise": 1, "gain": {"S": 1, "T": 0.5}}}, **SENDERS),
        "transmitter",
    ),
    "Interfering links": (
        cell({"gain": {"S": 1, "T": 0.1}}, {"gain": {"S": 0.2, "T": 0.5}}, **SENDERS),
        "transmitter",
    ),
    "Antennas": (cell(*VECTORS, antennas=2), "antennas"),
    "Fixed beams": (cell(*VECTORS, antennas=2, fixed_beams="rzf"), "fixed_beams"),
    "Joint transmission": (
        cell({"gain": {"S": 1, "T": 0.1}}, {"gain": {"S": 0.1, "T": 0.25}}, **SHARING),
        "transmitter",
    ),
    "Coherent transmission": (cell(*FROM_BOTH, **SHARING, coherent=True), "coherent|transmitters"),
    "Receive antennas": (cell(users={"i": ARRAY}, **SENDERS), "antennas|^users: `place`"),
    "A surface": (cell(*REFLECTING, surface={"elements": 2, "h": [1, "1j"]}), "surface"),
    "Carriers": (cell({"gain": [1, 0.4]}, {"gain": [0.25, 0.5]}, **CARRIERS), "carriers"),
    "Carriers with caches": (cell(CACHES[0] | {"gain": [1, 0.4]}, **CARRIERS), "carriers"),
    "A gap": (cell(coding={"gap": "3 dB"}), "coding"),
    "Short packets": (cell(coding=SHORT), "coding"),
    "Short packets on carriers": (
        cell({"gain": [1, 0.4]}, {"gain": [0.25, 0.5]}, **CARRIERS, coding=SHORT),
        "carriers|coding",
    ),
    "A table of codes": (cell(coding={"table": CODES}), "coding"),
    "A table with antennas": (
        cell(*VECTORS, antennas=2, coding={"table": CODES}),
        "antennas|coding",
    ),
    "Estimated channels": (cell(j={"csi_error": 0.05}, csi_error=0.02), "csi_error"),
    "Estimates with antennas": (cell(*VECTORS, antennas=2, csi_error=0.02), "antennas|csi_error"),
    "Distortion": (cell(distortion=0.02), "distortion"),
    "Other cells": (
        cell(*PLACED, network={"density": "1e-9 /km2"}, channel=QUARTIC),
        "network",
    ),
    "Random requests": (
        cell(
            CACHES[0] | {"wants": None, "popularity": {"A": 1}},
            CACHES[1] | {"wants": None, "popularity": {"B": 1}},
        ),
        "popularity|^users.i.cache_size",
    ),
    "Your link": (cell(link=Polarised(0.2)), "link"),
    "Your rate law": (cell(coding=Gap(3)), "coding"),
}
# Stations so sparse, and requests so certain, leave the answers of these.
TWINS = {"Other cells": "Two users", "Random requests": "Caches"}


def known(system):
    return next((FEATURES[x][0] for n, x in TWINS.items() if FEATURES[n][0] == system), system)


def level(system, user, codeword, watts, beam, phases):
    """The covariance that arrives, over the noise, from the declaration alone."""
    own, senders = system.users[user], codeword.transmitter.split("+")
    if not own.h:
        aligned = not system.link or any(user in part.wanted_by for part in codeword.parts)
        gain = own.gain[senders[0]] if system.transmitters else own.gain
        return np.eye(1) * gain * watts * (1 if aligned else system.link.leak)
    h = np.hstack([own.h[t] for t in senders]) if system.transmitters else np.array(own.h)
    if own.reflected:
        h = h + np.sum(
            np.multiply(system.surface.h, own.reflected.h) * np.exp(1j * np.array(phases))
        )
    arrives = np.conj(h).reshape(own.antennas, -1) @ (np.sqrt([[watts]]) if beam is None else beam)
    return arrives @ arrives.conj().T


def assert_decodes(system, order, powers, rates, beams, idle=False, phases=None):
    """Walk down each user's chain. It may skip what is `idle`, and has no rate."""
    codewords = layout_of(system).codewords
    riding, spent = {c.signal: c.parts for c in codewords}, Counter()
    coding = (
        {"gap": "3 dB"} if isinstance(system.coding, Gap) else system.to_dict().get("coding", {})
    )
    for c in codewords:  # each member of a coherent set has one antenna
        members = c.transmitter.split("+")
        own = np.sum(abs(beams[c.name]) ** 2, axis=1) if members[1:] else [powers[c.name]]
        spent.update(dict(zip(members, own, strict=True)))
    for name, watts in spent.items():
        assert watts <= (system.power or system.transmitters[name].power) * (1 + 1e-9)
    for user, chain in order.steps.items():
        lacked = {c: [p for p in parts if user not in p.known_by] for c, parts in riding.items()}
        heard, own = dict.fromkeys(riding, 0), system.users[user]
        error = system.csi_error if own.csi_error is None else own.csi_error
        added = error and error * (own.gain or np.mean(np.abs(own.h) ** 2)) * sum(powers.values())
        for c in codewords:
            arrives = level(system, user, c, powers[c.name], beams.get(c.name), phases)
            heard[c.signal] += arrives * (1 - error) * bool(lacked[c.signal])
            added += system.distortion * arrives.real.item(0)
        for step in chain:
            noise = (1 + added) * np.eye(len(arrives)) + sum(
                x for c, x in heard.items() if c not in step
            )
            for some in (s for n in range(len(step)) for s in itertools.combinations(step, n + 1)):
                needed = sum(rates[p.name] for c in some for p in lacked[c])
                modes = np.linalg.eigvals(np.linalg.solve(noise, sum(map(heard.get, some)))).real
                assert needed <= carried(coding, modes).sum() * (1 + 1e-9)
            heard |= {c: heard[c] * system.sic_residual for c in step}
        wanted = {c for c, parts in riding.items() if any(user in p.wanted_by for p in parts)}
        wanted -= {c for c in wanted if idle and not any(rates[p.name] for p in riding[c])}
        assert wanted <= {c for step in chain for c in step}


def assert_sent(system, answer):
    """On each carrier, which has its share of the noise and of the band."""
    if not answer.carriers:
        assert_decodes(
            system, answer.order, answer.powers, answer.rates, answer.beams, phases=answer.phases
        )
    for n, carrier in enumerate(answer.carriers):
        count, keys = system.carriers, dict.fromkeys(CARRIERS) | {"power": system.carrier_power}
        keys |= {"coding.blocklength": system.coding.blocklength / count} if system.coding else {}
        for name, user in system.users.items():
            keys[f"users.{name}.gain"] = np.broadcast_to(user.gain, count)[n] * count
        rates = {part: rate * count for part, rate in carrier.rates.items()}
        assert_decodes(system.replace(keys), carrier.order, carrier.powers, rates, {}, idle=True)
    for part, rate in answer.rates.items() if answer.carriers else ():
        assert sum(carrier.rates[part] for carrier in answer.carriers) == close(rate)
    assert sum(answer.powers.values()) <= (system.power or np.inf) * (1 + 1e-9)


@functools.cache
def solved(feature, objective="time"):
    system = FEATURES[feature][0]
    best = nc.solve(system, objective=objective)
    assert best.status == "optimal"
    assert best.bounds[0] <= best.value <= best.bounds[1]
    assert_sent(system, best)
    return best


def given(system, best):
    if best.carriers:
        return {"powers": {c: [each.powers[c] for each in best.carriers] for c in best.powers}}
    if best.phases:
        return {"powers": best.powers, "phases": best.phases}
    return (
        {"beams": best.beams} if best.beams and not system.fixed_beams else {"powers": best.powers}
    )


def compare(system, best, _):
    table = nc.compare(system).schemes
    assert table["best"] == close(best.value, 1e-5)
    assert table.get("capacity", 0) <= min(table.values()) * (1 + 1e-5)


def evaluate(system, best, _):
    graded = nc.evaluate(system, **given(system, best))
    assert graded.value == close(best.value, 1e-5)
    assert_sent(system, graded)


def batch(system, best, folder):
    rows = nc.batch(system, nc.draw_channels(system, 2), folder / "rows.npz").to_pandas()
    assert rows["value"].tolist() == close([best.value] * 2, 1e-5)


def simulate(system, best, folder):
    run = nc.simulate(system, draws=2, schemes="oma", jobs=1, output=folder / "run")
    assert run.schemes["best"].mean == close(best.value, 1e-5)


def requests(system, best, _):
    """Each user who wants one file asks for it with certainty."""
    changes = {}
    for name, user in system.users.items():
        asked = {"wants": None, "popularity": {user.wants[0]: 1}} if len(user.wants) == 1 else {}
        changes |= {f"users.{name}.{key}": value for key, value in asked.items()}
    certain = system.replace(changes | {"users.i.activity": 1 - 1e-12})
    run = nc.simulate(certain, draws=2, schemes="noma", jobs=1)
    assert run.schemes["best"].mean == close(best.value, 1e-5)


def sweep(system, best, _):
    if known(system) is not system:
        run = nc.simulate(system, draws=2, sweep={"bandwidth": [1, 2]}, jobs=1)
        assert [x.schemes["best"].mean for x in run.sweep] == close([best.value, best.value / 2])
        return
    longer = nc.sweep(nc.min_delivery_time, system, {"bandwidth": [1, 2]})
    assert [each.value for each in longer] == close([best.value, best.value / 2], 1e-5)


def outage(system, best, _):
    wanted = {f for user in known(system).users.values() for f in user.wants}
    sent = {f: sum(r for part, r in best.rates.items() if part[0] == f) for f in wanted}
    for share, chance in (0.99, 0), (1.01, 1):
        asking = system.replace(min_rates={f: share * rate for f, rate in sent.items()})
        assert nc.outage(asking, draws=2, **given(system, best)).system == chance


def ergodic(system, best, _):
    mean = nc.ergodic_rates(system, objective="time", draws=2, **given(system, best))
    rates = nc.evaluate(
        known(system), **given(system, best)
    ).rates  # with any that a step has to spare
    assert mean.sum_rate == close(sum(rates.values()), 1e-4)


def pareto(system, best, _):
    region = nc.pareto(system, points=3)
    total = sum(region.max_sum_rate.part_rates.values())
    assert total == close(nc.max_sum_rate(system).value, 2e-3)
    for point in () if best.beams or best.carriers or best.phases else region.points:  # it has none
        assert_decodes(system, point.order, point.powers, point.part_rates, {})


def explain(system, best, _):
    if best.carriers:
        assert "carriers takes its own order" in str(nc.explain(system, "sdma"))
        return
    (order,) = nc.explain(system, best.order).orders
    assert set(best.binding) - {"minimum rate of A"} <= {each.name for each in order.inequalities}


def formulate(system, best, _):
    program = nc.formulate(system, best.order, {p: r * 0.9999 for p, r in best.rates.items()})
    program.problem.solve(solver="CLARABEL")
    assert program.total_power.value == close(sum(best.powers.values()), 2e-3)
    assert program.shortfall() < 1e-4


def certify(system, best, _):
    proof = nc.certify(system)
    assert nc.verify(proof)
    assert list(proof.bounds) == close([best.value] * 2, 1e-5)


def closed_form(system, best, _):
    form = nc.closed_form(system, best.order)
    inputs = {f"r_{part}": rate for part, rate in best.rates.items()}
    for name, user in known(system).users.items():
        if system.transmitters:
            inputs |= {f"gain_{name}_{sender}": gain for sender, gain in user.gain.items()}
        else:
            inputs[f"alpha_{name}"] = 1 / user.gain
    assert form(**inputs) == close(dict(best.powers), 1e-4)


def cross_check(system, best, _):
    assert nc.cross_check(lambda **_: 1e-12, system, draws=1).verdict == "unachievable"


def pair(system, best, _):
    paired = nc.pair(system)
    assert paired.value <= best.value * (1 + 1e-5)  # a block has the whole budget
    assert len(system.users) > 2 or paired.value == close(best.value, 1e-5)
    together = nc.pair(system, objective="max-min", size=3)
    assert together.value == close(nc.max_min_rate(system).value, 1e-5)


def place(system, best, _):
    """Certain requests, and caches as large as those that the problem fills by hand."""
    changes = {"min_rates": None}
    for name, user in known(system).users.items():
        size = sum(system.files[file] * share for file, share in user.cache.items())
        keys = {"wants": None, "cache": None, "cache_size": f"{size} bit"}
        changes |= {f"users.{name}.{key}": value for key, value in keys.items()}
        changes[f"users.{name}.popularity"] = {user.wants[0]: 1}
    placed = nc.place(system.replace(changes))
    assert placed.status == "optimal"
    assert placed.value <= best.value * (1 + 1e-5)


def save(system, best, folder):
    nc.save(best, folder / "best.json")
    assert nc.load_result(folder / "best.json") == best


OBJECTIVES = {
    name: name for name in ("time", "power", "profile", "max-min", "sum-rate", "efficiency")
}
OBJECTIVES["proportional-fair"] = "proportional-fair"
OBJECTIVES["your own"] = LeastEnergy(2)
OBJECTIVES["a problem"] = lambda b: nc.Problem(cp.Maximize(cp.minimum(9, *b.rate.values())), [b])
STUDIES = [compare, evaluate, batch, simulate, sweep, outage, ergodic, pareto, explain, formulate]
STUDIES += [requests]
STUDIES = {f.__name__: f for f in [*STUDIES, certify, closed_form, cross_check, pair, place, save]}


def promised():
    """By feature and command: whether the manual says that they work together."""
    cells, header = {}, []
    for line in (ROOT / "docs/reference/features.md").read_text("utf-8").splitlines():
        name, *marks = [word.strip(" `") for word in line.strip("|").split("|")]
        if name == "Feature":
            header = marks
        elif name in FEATURES:
            cells |= {(name, c): mark == "yes" for c, mark in zip(header, marks, strict=True)}
    return cells


def run(feature, command, folder):
    if command in OBJECTIVES:
        return solved(feature, OBJECTIVES[command])
    return STUDIES[command](FEATURES[feature][0], solved(TWINS.get(feature, feature)), folder)


@pytest.mark.parametrize(
    ("feature", "command"), [*itertools.product(FEATURES, OBJECTIVES | STUDIES)]
)
def test_it_is_answered_or_refused_by_name(feature, command, tmp_path):
    if promised()[feature, command]:
        run(feature, command, tmp_path)
    else:
        with pytest.raises(nc.InputError, match=FEATURES[feature][1]):
            run(feature, command, tmp_path)


def test_no_command_is_left_out():
    commands = {re.sub("-", "_", c.name or c.callback.__name__) for c in app.registered_commands}
    without_a_problem = {"new", "verify", "audit", "reproduce"}
    assert commands - without_a_problem <= {"solve", *STUDIES}
