"""Each numeric claim of the paper's evaluation, beside the figure that we compute for it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from noma_cvx.channels.draws import draw_gains
from noma_cvx.objectives.table import named
from noma_cvx.paper.evaluation.setup import READINGS, SWEEPS, cell
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.monte_carlo.result import Simulation
from noma_cvx.studies.regions.boundary import Boundary
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.catalogue import cache_case

EXPERIMENT = 100  # draws to a mean, as in the paper
_PRINTED = {"3a": (12.0, 8.7, 18.6), "3b": (12.0, 5.3, 15.3)}


@dataclass(frozen=True)
class NumericClaim:
    """A claim, the paper's figure, ours, and the test that decides whether it holds."""

    claim: str
    reading: str
    paper: str
    ours: float
    spread: tuple[float, float] | None  # of 90% of the experiments of 100 draws
    holds: bool | None  # None where the paper says too little to tell
    test: str


def region_claims(panel: str, regions: Mapping[str, Boundary]) -> Iterator[NumericClaim]:
    """The claims about one panel of Fig. 3. `regions` holds the cases, and the baselines."""

    def rounded(claim: str, printed: float, ours: float) -> NumericClaim:
        text, test = (
            f"Fig. {panel}: {claim}, in bit/s/Hz",
            "within one unit of the last printed digit",
        )
        return NumericClaim(
            text, "stated", f"{printed:.1f}", ours, None, abs(ours - printed) <= 0.1, test
        )

    def largest_sum(name: str) -> float:
        point = regions[name].max_sum_rate
        assert point is not None
        return point.sum_rate

    strong, weak, total = _PRINTED[panel]
    yield rounded("user i alone", strong, float(regions["I"].rates["i"].max()))
    yield rounded("user j alone", weak, float(regions["I"].rates["j"].max()))
    yield rounded("largest sum rate in Case I", total, largest_sum("I"))
    yield rounded("largest sum rate of NOMA", strong, largest_sum("NOMA"))
    yield rounded("largest sum rate of OMA", strong, largest_sum("OMA"))
    for case in ("II", "IV"):
        gap = max(
            float(np.abs(regions[case].rates[u] - regions["NOMA"].rates[u]).max()) for u in "ij"
        )
        yield _no_gap(f"Fig. {panel}: Case {case} has NOMA's region", "stated", gap, "bit/s/Hz")


def _no_gap(claim: str, reading: str, gap: float, unit: str) -> NumericClaim:
    most, digits = (0.01, 4) if unit == "%" else (0.001, 6)
    text = f"{claim}; the largest gap in {unit}"
    return NumericClaim(text, reading, "0", round(gap, digits), None, gap < most, f"below {most}")


def time_claims(
    reading: str, runs: Mapping[str, Simulation], settings: Settings
) -> Iterator[NumericClaim]:
    """The claims about Figs. 4 to 6, under one reading of the set-up."""
    base, seed = cell(READINGS[reading]), runs["R_j"].seed
    draws = max(runs["R_j"].draws // EXPERIMENT, 1) * EXPERIMENT

    @cache
    def means(scheme: str, key: str = "users.j.disc", value: float | str = "2 km") -> Floats:
        system = base.replace({key: value})
        gains = draw_gains(system, seed, 0, draws)
        run = Schemes(system, "paper", named("time")).run(scheme, gains, settings)
        return run.value.reshape(-1, EXPERIMENT).mean(axis=1)

    def averaged(claim: str, paper: str, figures: Floats, low: float, high: float) -> NumericClaim:
        lower, middle, upper = np.quantile(figures, [0.05, 0.5, 0.95]).tolist()
        test = f"the median experiment gives {low:g} " + (
            f"to {high:g}" if high < np.inf else "or more"
        )
        return NumericClaim(
            claim, reading, paper, middle, (lower, upper), low <= middle <= high, test
        )

    def saving(scheme: str, against: str, radius: float | str = "2 km") -> Floats:
        return 100 * (1 - means(scheme, value=radius) / means(against, value=radius))

    for oma, name in (("oma_as_printed", "OMA as printed"), ("oma", "like-for-like OMA")):
        yield averaged(
            f"NOMA without a cache is below {name}, in %",
            "45",
            saving("noma_no_cache", oma),
            40,
            50,
        )
    claim = "The proposed scheme is below NOMA without a cache, in %, "
    yield averaged(
        claim + "at R_j = 2 km", "at least 30", saving("best", "noma_no_cache"), 30, np.inf
    )
    least = min(
        (saving("best", "noma_no_cache", r) for r in SWEEPS["R_j"].values),
        key=lambda s: float(np.median(s)),
    )
    yield averaged(claim + "at the worst R_j of our range", "at least 30", least, 30, np.inf)
    for name in ("R_i", "R_j"):
        key, (first, *_, last) = SWEEPS[name].key, SWEEPS[name].values
        growth = means("oma_as_printed", key, last) / means("oma_as_printed", key, first)
        claim = f"OMA's time grows by a factor as {name} goes from {first} to {last} (our range)"
        figure = averaged(claim, "almost 2", growth, 0, np.inf)
        yield replace(figure, holds=None, test="none: it depends on a range that the text omits")

    def medians(run: str, point: int, *schemes: str) -> Floats:
        return np.array([runs[run].sweep[point].schemes[scheme].median for scheme in schemes])

    def same(claim: str, ratios: Floats) -> NumericClaim:
        return _no_gap(claim, reading, float(100 * np.abs(ratios - 1).max()), "%")

    cached = medians("c_iA", -1, "best", "noma", "oma_as_printed")
    yield same("The three schemes with caches coincide at c_iA = 1", cached / cached[0])
    others = ("noma", "noma_no_cache", "oma_as_printed")
    yield same(
        "No baseline gains from c_iB", medians("c_iB", -1, *others) / medians("c_iB", 0, *others)
    )
    gain = float(100 * (1 - medians("c_iB", -1, "best") / medians("c_iB", 0, "best"))[0])
    yield NumericClaim(
        "The proposed scheme gains from c_iB: its median falls, in %",
        reading,
        "above 0",
        gain,
        None,
        gain > 0,
        "above 0",
    )


def case_claim() -> NumericClaim:
    """The paper names the cache case that a large c_iA leads to."""
    case = cache_case(cell(0).replace({"users.i.cache.A": 0.9}), "i")
    number = float(("I", "II", "III", "IV").index(case) + 1)
    text = "Fig. 5a: the number of the cache case at a large c_iA, here 0.9"
    return NumericClaim(text, "stated", "4", number, None, case == "IV", "equal")
