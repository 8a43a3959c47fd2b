"""Monte Carlo runs: plan the chunks, run those that are missing, and summarise."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Unpack

from noma_cvx.channels.draws import draw_gains, require_fading
from noma_cvx.channels.estimates import whole
from noma_cvx.channels.gains import refuse_outage_targets
from noma_cvx.channels.mean_gain import noise_of
from noma_cvx.errors import InputError, warn, whole_number
from noma_cvx.io.files.atomic import remove_abandoned, scratch_in
from noma_cvx.io.files.folders import SUMMARY, Folder
from noma_cvx.io.files.records import attach_finished
from noma_cvx.io.files.spreadsheet import write_table
from noma_cvx.io.files.text import PathLike
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.table import Asked, named
from noma_cvx.solvers.settings import BeamOptions, Options, Progress, Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.monte_carlo.chunks import Chunk, run_chunk
from noma_cvx.studies.monte_carlo.earlier_runs import settings_as_begun
from noma_cvx.studies.monte_carlo.manifest import Manifest, claim, read_manifest
from noma_cvx.studies.monte_carlo.notes import troubles
from noma_cvx.studies.monte_carlo.requests import Requests
from noma_cvx.studies.monte_carlo.result import Simulation, figure_size
from noma_cvx.studies.monte_carlo.run import Run
from noma_cvx.studies.monte_carlo.store import Store
from noma_cvx.studies.monte_carlo.summary import summarise
from noma_cvx.studies.placement.filling import fill
from noma_cvx.studies.saving import save
from noma_cvx.studies.sweeps.grid import Values, grid_of, systems_on
from noma_cvx.studies.sweeps.unused import refuse_unused
from noma_cvx.studies.workers import as_finished
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.support.keywords import only, verb
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.system import System, is_undecided, layout_of, link_of, on_beams
from noma_cvx.system.orders.sets import Orders, reusable

_Points = Sequence[Sequence[Chunk]]  # the chunks of each


class _Options(BeamOptions, total=False):
    """Where the work is done and kept, and who hears of it."""

    output: PathLike | None
    scheduler: str | None
    progress: Progress | None


@verb
def draw_channels(system: System, draws: int = 10_000, *, seed: int = 0) -> Mapping[str, Gains]:
    """Draw random channels from the system's positions, shadowing and fading.

    They are the channels that `simulate` draws for the same seed.

    Parameters
    ----------
    draws : int, default 10,000
        The number of random channels.

    Returns
    -------
    mapping of ndarray
        Columns that a function takes as `channels`: one such as "i_alpha" for each user, or
        "i_gain_T" for each link of several transmitters. With antennas, "i_h" is a complex array of
        draws by antennas, which a DataFrame takes only as a list of its rows.

    Examples
    --------
    Rayleigh fading has a mean power gain of one, so the mean of 1 / alpha stays near 1.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> alphas = nc.draw_channels(system, 10_000)["i_alpha"]
    >>> alphas.shape, round(float((1 / alphas).mean()), 1)
    ((10000,), 1.0)
    """
    layout, link = layout_of(system), link_of(system)
    draws = whole_number("draws", draws, 1, link.most_draws(layout))
    gains = draw_gains(system, whole_number("seed", seed, 0, limits.SEED), 0, draws)
    errors: dict[str, Floats] = {}
    if layout.is_estimated:
        gains, shares = whole(system, gains)
        several = len(layout.transmitters) > 1
        for (u, user), (t, sender) in product(*map(enumerate, (layout.users, layout.transmitters))):
            name = f"{user}_csi_error" + f"_{sender}" * several
            errors[name] = shares[:, u, t] if system.carriers > 1 else shares[:, u, t].ravel()
    return {
        f"{name}_{kind}": column
        for u, (name, user) in enumerate(system.users.items())
        for kind, column in link.table(layout, u, gains[:, u], noise_of(system, user)).items()
    } | errors


@verb
def simulate(
    system: System,
    orders: Orders = None,
    *,
    objective: Asked = "time",
    split: str | None = None,
    draws: int = 10_000,
    seed: int = 0,
    sweep: Values | None = None,
    schemes: Iterable[str] | None = None,
    deadline: float | str | None = None,
    placement: str | None = None,
    **options: Unpack[_Options],
) -> Simulation:
    """Optimise an objective on random channels and requests, and give each scheme's statistics.

    Every scheme and every point of a sweep sees the same draws. The default schemes are those of
    `compare`, but a run that resumes keeps the ones that it began with.

    Parameters
    ----------
    draws : int, default 10,000
        The number of random channels.
    sweep : mapping, optional
        For each dotted key of the system, a list of values or a range such as "0:5:40 dB". The keys
        of a tuple move together.
    deadline : float or str, optional
        For the objective "time", the seconds after which a delivery counts as an outage. A string
        carries its unit, as in "1 h".
    placement : str, optional
        With random requests, how each `cache_size` is filled: "best" (the default, as `place` does
        on the mean channel), "most_popular", "uniform" or "none".
    output : str or path, optional
        A folder for the draws, tables and plots. A run that was stopped resumes from it. It is
        refused if it holds another run, more draws, or a file of yours that would be replaced.
    scheduler : str, optional
        The address of a Dask scheduler. Without one, the work runs on this machine.

    Returns
    -------
    Simulation
        In `schemes`, where your orders are "best", each scheme's `median`, `mean`, `quantiles` and
        `outage` with 95% confidence intervals. `wins` says how often each order was the best,
        `sweep` has both for every point, and `plot()` and `plot_cdf()` draw them.

    Examples
    --------
    One user's time on each draw is 8 / log2(1 + 15 / alpha), so the medians must agree.

    >>> import noma_cvx as nc
    >>> import numpy as np
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> run = nc.simulate(system, draws=19, schemes=["oma"], engine="cvxpy")
    >>> times = 8 / np.log2(1 + 15 / nc.draw_channels(system, 19)["i_alpha"])
    >>> round(run.schemes["best"].median / float(np.median(times)), 4)
    1.0
    """
    settings, output = Settings(**only(Options, options)), options.get("output")
    system = on_beams(system, options.get("beams"))
    draws = whole_number("draws", draws, 1, limits.DRAWS)
    seed = whole_number("seed", seed, 0, limits.SEED)
    deadline = None if deadline is None else units.TIME.read_at("deadline", deadline)
    orders = reusable(orders)
    chosen = named(objective, split, on=(system, orders))
    if deadline and not chosen.is_delivery:
        raise InputError(
            f"deadline: the objective {chosen.name!r} has no time to be late. Leave it out: "
            "its outage is the share of draws that miss the minimum rates."
        )
    grid = grid_of(sweep or {}, limits.SIMULATED_POINTS)
    systems = systems_on(system, grid)
    begun = None if output is None else read_manifest(Path(output))
    try:
        refuse_unused(
            "simulate",
            {"objective": objective, "beams": options.get("beams")},
            system,
            grid,
            systems,
        )
    except InputError as error:
        if not begun:
            raise
        warn(str(error))  # an earlier release may have allowed it, and its run must resume
    is_random = any(map(is_undecided, systems))
    if placement is not None and not is_random:
        raise InputError("placement: the requests are known, and the caches filled. Leave it out.")
    for each in systems:
        require_fading(each)
        refuse_outage_targets(each, each.users, "`simulate`")
    if begun:
        settings = settings_as_begun(begun.format_version, system, settings)
    requests = [Requests(x, orders, chosen, fill(x, placement)) for x in systems if is_random]
    samples = [each.samples for each in requests] or [[Schemes(x, orders, chosen)] for x in systems]
    applied = _schemes([study for each in samples for study in each], schemes, begun)
    run = Run(system, grid, [each[0] for each in samples], applied, seed, settings, requests)
    points = run.chunks(draws)
    remove_abandoned(Path(tempfile.gettempdir()))
    if output is None:
        return _in_scratch(run, points, deadline, options)
    names = file_names(chosen, bool(grid.keys))
    folder = Folder(Path(output), names, "simulate" if begun else None)
    store = Store(Path(output), claim(Path(output), run))
    folder.refuse_loss(draws, seed)
    try:
        _complete(store, run, points, options)
    except BaseException as stop:
        if not isinstance(stop, InputError):
            stop.add_note(f"The finished draws are kept in {output}. The same command resumes.")
        raise
    simulation = _warned(summarise(store, run, points, deadline), run)
    if grid.keys:
        folder.discard("sweep_outage.png")  # its deadline may have been dropped
    with folder.drafts() as drafts:
        _write_outputs(simulation, drafts)
    return simulation


def _schemes(
    studies: Sequence[Schemes], asked: Iterable[str] | None, begun: Manifest | None
) -> tuple[str, ...]:
    """Those that apply at every point."""
    asked = asked if isinstance(asked, str | None) else list(asked)
    usual = set().union(*(study.usual for study in studies))
    if begun:  # the default may have grown since
        usual &= {"best", *begun.schemes}
    first, *others = (study.applicable(asked, usual)[0] for study in studies)
    return tuple(name for name in first if all(name in each for each in others))


def _in_scratch(run: Run, points: _Points, deadline: float | None, options: _Options) -> Simulation:
    """Without a folder, whatever stops the run carries the points that were finished."""
    with scratch_in(Path(tempfile.gettempdir()), 0o700) as place:
        store = Store(place, None)
        try:
            _complete(store, run, points, options)
        except BaseException as stop:
            if finished := [chunks for chunks in points if all(map(store.has, chunks))]:
                attach_finished(stop, summarise(store, run, finished, deadline))
            raise
        return _warned(summarise(store, run, points, deadline), run)


def _complete(store: Store, run: Run, points: _Points, options: _Options) -> None:
    """Compute the chunks that are missing."""
    total = sum(chunk.count for chunks in points for chunk in chunks)
    missing = [chunk for chunks in points for chunk in chunks if not store.has(chunk)]
    done = total - sum(chunk.count for chunk in missing)
    if not missing:
        return
    tasks = [partial(run_chunk, chunk) for chunk in missing]
    finished = as_finished(
        tasks, run.settings.jobs, options.get("scheduler"), threads=run.suits_threads
    )
    with closing(finished):
        for k, arrays in finished:
            store.put(missing[k], arrays)
            done += missing[k].count
            if progress := options.get("progress"):
                progress(done, total)


def _warned(simulation: Simulation, run: Run) -> Simulation:
    for note in troubles(simulation.sweep, simulation.draws, run.objective):
        warn(note)
    return simulation


def file_names(objective: Objective, swept: bool) -> list[str]:
    """The tables and plots that a run may write into its folder."""
    curves = (objective.name, "outage", *["energy"] * objective.is_delivery) if swept else ()
    return [SUMMARY, "summary.csv", "wins.csv", "cdf.png", *(f"sweep_{c}.png" for c in curves)]


def _write_outputs(simulation: Simulation, folder: Path) -> None:
    """Those of the `file_names` that this run has."""
    from noma_cvx.plots.style import offscreen

    save(simulation, folder / SUMMARY)
    save(simulation, folder / "summary.csv")
    wins = [
        (*point.at.values(), order, win.share, *win.interval)
        for point in simulation.sweep
        for order, win in point.wins.items()
    ]
    header = [*simulation.at, "order", "share", "share_low", "share_high"]
    write_table(folder / "wins.csv", {n: [row[k] for row in wins] for k, n in enumerate(header)})
    size = figure_size(simulation)
    save(simulation.plot_cdf(offscreen(size=size)), folder / "cdf.png")
    quantities = {simulation.objective: "value"}
    if simulation._measure.is_delivery:
        quantities["energy"] = "energy"
    every = (each for point in simulation.sweep for each in point.schemes.values())
    if simulation.deadline or any(each.outage > 0 for each in every):
        quantities["outage"] = "outage"
    for name, quantity in quantities.items() if simulation.at else ():
        ax = simulation.plot(offscreen(size=size), quantity=quantity)
        save(ax, folder / f"sweep_{name}.png")
