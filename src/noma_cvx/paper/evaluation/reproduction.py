"""The paper's figures and claims, in one call."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from noma_cvx.errors import whole_number
from noma_cvx.io.files.atomic import write_text
from noma_cvx.io.files.folders import SUMMARY, Folder
from noma_cvx.io.files.records import Record
from noma_cvx.io.files.text import PathLike
from noma_cvx.paper.evaluation import setup
from noma_cvx.paper.evaluation.numeric_claims import (
    EXPERIMENT,
    NumericClaim,
    case_claim,
    region_claims,
    time_claims,
)
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.studies.monte_carlo.simulate import simulate
from noma_cvx.studies.regions.overlays import pareto
from noma_cvx.studies.saving import save
from noma_cvx.support import limits
from noma_cvx.support.display import Table
from noma_cvx.support.keywords import verb

_POINTS = 33
_SCHEMES = ("best", "capacity", "noma", "noma_no_cache", "oma", "oma_as_printed")
_PANELS = {  # name -> sweep, quantity, axis label
    "4a": ("R_i", "time", "Radius $R_i$ of user $i$'s disc (km)"),
    "4b": ("R_j", "time", "Radius $R_j$ of user $j$'s disc (km)"),
    "5a": ("c_iA", "time", "Share $c_{iA}$ of its own file that user $i$ holds"),
    "5b": ("c_iB", "time", "Share $c_{iB}$ of the other file that user $i$ holds"),
    "6a": ("power", "time", "Transmit power (dBm)"),
    "6b": ("power", "energy", "Transmit power (dBm)"),
}


@dataclass(frozen=True)
class Reproduction(Record):
    """The paper's numeric claims beside our figures, what was assumed, and the files written."""

    _kind = "reproduce"

    claims: tuple[NumericClaim, ...]
    assumptions: tuple[str, ...]
    draws: int
    seed: int
    files: tuple[str, ...]

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        rows = [
            (c.reading, c.claim, c.paper, c.ours, *(c.spread or (None, None)), c.holds, c.test)
            for c in self.claims
        ]
        return ("reading", "claim", "paper", "ours", "ours_low", "ours_high", "holds", "test"), rows

    def _tables(self) -> list[Table]:
        tables = [
            Table(
                title,
                ("Claim", "Paper", "Ours", "Holds", "Test"),
                [
                    (
                        c.claim,
                        c.paper,
                        f"{c.ours:.4g}"
                        + (" [{:.3g}, {:.3g}]".format(*c.spread) if c.spread else ""),
                        {True: "yes", False: "no", None: "unknown"}[c.holds],
                        c.test,
                    )
                    for c in self.claims
                    if c.reading == reading
                ],
            )
            for reading, title in setup.READING_TITLES.items()
        ]
        notes = (*self.assumptions, f"Each point has {self.draws:,} draws, with seed {self.seed}.")
        return [*tables, Table("Assumptions", (), [(note,) for note in notes])]


@verb
def reproduce(
    output: PathLike,
    *,
    draws: int = 20_000,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Draw the eight panels of the paper's evaluation, and test its numeric claims.

    Even the smallest run takes some tens of seconds.

    Parameters
    ----------
    output : str or path
        A folder for the panels as PNG and PDF, their data as CSV, and the table of claims. It is
        refused if it holds more draws, another seed, or a file of yours that would be replaced.
    draws : int, default 20,000
        The number of random channels for each point of a curve, at least 100.

    Returns
    -------
    Reproduction
        The `claims`, each with the `paper`'s figure, `ours` and whether it `holds`; the
        `assumptions` that the paper leaves open; and the `files` that were written.

    Examples
    --------
    The first claim is user i's rate alone: log2(1 + 3.981 W / 1 mW) = 11.96 bit/s/Hz.

    >>> import noma_cvx as nc
    >>> first = nc.reproduce("paper", draws=100, jobs=1).claims[0]
    >>> first.paper, round(first.ours, 2), first.holds
    ('12.0', 11.96, True)
    """
    draws = whole_number("draws", draws, EXPERIMENT, limits.REPRODUCED_DRAWS)
    seed = whole_number("seed", seed, 0, limits.SEED)
    settings, folder = Settings(jobs=jobs), Folder(Path(output), _file_names(), "reproduce")
    folder.refuse_loss(draws, seed)
    with folder.drafts() as drafts:
        return _reproduce(drafts, draws, seed, settings, progress)


def _suffix(reading: str) -> str:
    return "" if reading == "stated" else f"_{reading}"


def _file_names() -> tuple[str, ...]:
    suffixes = list(map(_suffix, setup.READINGS))
    panels = [*setup.WEAK_ALPHAS, *(panel + suffix for suffix in suffixes for panel in _PANELS)]
    return (
        *(
            f"data/fig{panel}_case_{case}.csv"
            for panel in setup.WEAK_ALPHAS
            for case in setup.CASES
        ),
        *(f"data/{name}{suffix}.csv" for suffix in suffixes for name in setup.SWEEPS),
        *(f"fig{panel}.{ending}" for panel in panels for ending in ("png", "pdf")),
        "claims.csv",
        "claims.md",
        SUMMARY,
    )


def _reproduce(
    folder: Path, draws: int, seed: int, settings: Settings, progress: Progress | None
) -> Reproduction:
    from noma_cvx.paper.evaluation import figures

    claims: list[NumericClaim] = []
    regions_drawn = len(setup.WEAK_ALPHAS) * len(setup.CASES)
    done, steps = count(1), regions_drawn + len(setup.READINGS) * (len(setup.SWEEPS) + 1)

    def tick() -> None:
        if progress:
            progress(next(done), steps)

    for panel, alpha in setup.WEAK_ALPHAS.items():
        regions = {}
        for case in setup.CASES:
            overlay = "baselines" if case == "I" else ()
            regions[case] = pareto(
                setup.fixed(case, alpha), "regions", points=_POINTS, overlay=overlay
            )
            save(regions[case], folder / f"data/fig{panel}_case_{case}.csv")
            tick()
        regions |= {region.name: region for region in regions["I"].overlays}
        figures.save_regions(regions, alpha, folder / f"fig{panel}")
        claims += region_claims(panel, regions)
    claims.append(case_claim())
    for reading, gain in setup.READINGS.items():
        runs, suffix = {}, _suffix(reading)
        for name, sweep in setup.SWEEPS.items():
            system, grid = setup.cell(gain, near=sweep.near), {sweep.key: sweep.values}
            runs[name] = simulate(
                system,
                "paper",
                draws=draws,
                seed=seed,
                sweep=grid,
                schemes=_SCHEMES,
                jobs=settings.jobs,
            )
            save(runs[name], folder / f"data/{name}{suffix}.csv")
            tick()
        for panel, (name, quantity, label) in _PANELS.items():
            title, stem = setup.READING_TITLES[reading], folder / f"fig{panel}{suffix}"
            figures.save_sweep(runs[name], quantity, label, title, stem)
        claims += time_claims(reading, runs, settings)
        tick()
    result = Reproduction(tuple(claims), setup.ASSUMPTIONS, draws, seed, _file_names())
    save(result, folder / "claims.csv")
    save(result, folder / SUMMARY)
    write_text(folder / "claims.md", "\n".join(table.markdown() for table in result._tables()))
    return result
