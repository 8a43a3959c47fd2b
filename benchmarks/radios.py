"""Rate laws, estimated channels and distortion, warm and on one core. It exits with 1 on a miss."""

import sys
from functools import partial

import numpy as np
from speed import missed, report, seconds

import noma_cvx as nc

DRAWS = 100_000
CELL = nc.System(power=100, users={"i": {"alpha": 1}, "j": {"alpha": 10}}, weights={"i": 1, "j": 2})
FIVE = [["0 dB", 0.5], ["3 dB", 1], ["9 dB", 2], ["13 dB", 3], ["17 dB", 4]]
FINE = [[f"{db} dB", np.log2(1 + 10 ** (db / 10 - 0.2))] for db in range(-6, 22)]
RADIOS = {
    "a gap": {"coding": {"gap": "3 dB"}},
    "short packets": {"coding": {"blocklength": 200, "error": 1e-5}},
    "a table of 5 rows": {"coding": {"table": FIVE}},
    "a table of 28 rows": {"coding": {"table": FINE}},
    "csi_error": {"csi_error": 0.02},
    "distortion": {"distortion": 0.01},
}


def each_draw(verb, system, count):
    drawn = nc.draw_channels(system, count)
    call = partial(verb, system, channels=drawn, jobs=1)
    return seconds(call) / count, set(call().status) == {"optimal"}


if __name__ == "__main__":
    for verb, count, target in (nc.max_min_rate, DRAWS, 5), (nc.max_sum_rate, 20, np.inf):
        for name, keys in RADIOS.items():
            ideal = each_draw(verb, CELL, DRAWS)[0]
            taken, is_proven = each_draw(verb, CELL.replace(**keys), count)
            figure = f"{taken / ideal:,.2f} times Shannon's (target {target})"
            report(f"{verb.__name__}, {name}", taken, figure, is_proven and taken <= target * ideal)
    sys.exit(bool(missed))
