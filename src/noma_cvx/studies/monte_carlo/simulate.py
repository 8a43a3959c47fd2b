"""Monte Carlo runs: plan the chunks, run those that are missing, and summarise."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np

from noma_cvx.channels.draws import draw_gains, require_fading
from noma_cvx.channels.gains import refuse_outage_targets
from noma_cvx.channels.mean_gain import noise_of, vector_unit
from noma_cvx.channels.path_loss import path_loss
from noma_cvx.errors import InputError, warn, whole_number
from noma_cvx.io.files.atomic import write_text
from noma_cvx.io.files.folders import SUMMARY, Folder
from noma_cvx.io.files.records import attach_finished, encode
from noma_cvx.io.files.scratch import remove_abandoned, scratch_in
from noma_cvx.io.files.spreadsheet import csv_text
from noma_cvx.io.files.text import PathLike
from noma_cvx.objectives.solving import is_quick
from noma_cvx.objectives.table import Objective, named
from noma_cvx.solvers.planning import MANY, Plan
from noma_cvx.solvers.settings import Options, Progress, Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.monte_carlo.chunks import Chunk, versions
from noma_cvx.studies.monte_carlo.earlier_runs import (
    earlier_run,
    refuse_changed_meanings,
    schemes_as_begun,
    sweep_as_begun,
)
from noma_cvx.studies.monte_carlo.notes import curve_label, message_for, troubles
from noma_cvx.studies.monte_carlo.result import Simulation, figure_size
from noma_cvx.studies.monte_carlo.store import MANIFEST, Store
from noma_cvx.studies.monte_carlo.summary import summarise
from noma_cvx.studies.monte_carlo.workers import on_cluster, on_this_machine
from noma_cvx.studies.saving import save
from noma_cvx.studies.sweeps.grid import Values, grid_of, stopped_after, systems_on
from noma_cvx.studies.sweeps.unused import refuse_unused
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap, Gains
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.system import System, layout_of, link_of
from noma_cvx.system.orders.sets import Orders, reusable

_SLOW_CHUNK, _SLOWEST_CHUNK = 200, 20  # draws, where each takes a branch and bound, or CVXPY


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
    layout = layout_of(system)
    entries = len(layout.users) * len(layout.antennas) * max(layout.antennas)
    draws = whole_number(
        "draws", draws, 1, limits.DRAWS // (entries if layout.link.has_vectors else 1)
    )
    gains = draw_gains(system, whole_number("seed", seed, 0, limits.SEED), 0, draws)
    if layout.link.has_vectors:
        senders = [f"_{name}" * (len(layout.antennas) > 1) for name in layout.transmitters]
        return {
            f"{name}_h{sender}": gains[:, u, t, : layout.antennas[t]] * vector_unit(system, user)
            for u, (name, user) in enumerate(system.users.items())
            for t, sender in enumerate(senders)
        }
    if len(layout.transmitters) == 1:
        return {f"{user}_alpha": 1 / gains[:, u, 0] for u, user in enumerate(layout.users)}
    return {
        f"{name}_gain_{sender}": gains[:, u, t] * noise_of(system, user)
        for u, (name, user) in enumerate(system.users.items())
        for t, sender in enumerate(layout.transmitters)
    }


@verb
def simulate(
    system: System,
    orders: Orders = None,
    *,
    objective: str = "time",
    draws: int = 10_000,
    seed: int = 0,
    sweep: Values | None = None,
    schemes: Iterable[str] | None = None,
    deadline: float | str | None = None,
    output: PathLike | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    split: str | None = None,
    **options: Unpack[Options],
) -> Simulation:
    """Optimise an objective on many random channels, and give its statistics for each scheme.

    Every scheme and every point of a sweep sees the same draws. By default all the schemes that
    apply are run except "coded_multicast" and "multiplexed", but "sdma", "sc-sic" and "rsma" only
    where there are antennas or channel vectors.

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
    settings = Settings(**options)
    draws, seed = (
        whole_number("draws", draws, 1, limits.DRAWS),
        whole_number("seed", seed, 0, limits.SEED),
    )
    deadline = None if deadline is None else units.TIME.read_at("deadline", deadline)
    chosen, orders = named(objective, split), reusable(orders)
    if deadline and not chosen.is_delivery:
        raise InputError(
            f"deadline: the objective {chosen.name!r} has no time to be late. Leave it out: "
            "its outage is the share of draws that miss the minimum rates."
        )
    asked = schemes if isinstance(schemes, str | None) else list(schemes)
    axes, grid = swept = grid_of(sweep or {}, limits.SIMULATED_POINTS)
    systems = systems_on(system, swept)
    resumed = output is not None and Path(output, MANIFEST).exists()
    begun = earlier_run(Path(output)) if output is not None else {}
    try:
        refuse_unused("simulate", {"objective": objective}, system, swept, systems)
    except InputError as error:
        if not begun:
            raise
        warn(str(error))  # a run that an earlier release began must still resume
    for each in systems:
        layout_of(each)
        require_fading(each)
        refuse_outage_targets(each, each.users, "`simulate`")
    contests = [Schemes(each, orders, chosen) for each in systems]
    usual = set().union(*(each.usual for each in contests))
    runnable = [each.applicable(asked, usual)[0] for each in contests]
    names = tuple(name for name in runnable[0] if all(name in each for each in runnable))
    names = names if asked is not None else schemes_as_begun(begun, names)
    plans = [
        Plan.make(*declared, settings, MANY)
        for each in contests
        for name in names
        if (declared := each.declaration(name))
    ]
    fast = all(is_quick(plan, chosen.demand(plan.system)) for plan in plans)
    slowest = not all(plan.engine.compiled for plan in plans)
    size = link_of(system).draws_per_stream if fast else _SLOWEST_CHUNK if slowest else _SLOW_CHUNK
    if len(grid) * draws / size > limits.CHUNKS:
        raise InputError(
            f"draws: {len(grid) * draws:,} in all pass the limit of {limits.CHUNKS * size:,} "
            "for this problem and engine. Use fewer draws or sweep points, or declare the orders."
        )
    each_worker = replace(settings, jobs=1)
    points = [
        [
            Chunk(k, start, min(size, draws - start), each, names, seed, each_worker)
            for start in range(0, draws, size)
        ]
        for k, each in enumerate(contests)
    ]
    identity = {
        "problem": encode(system),
        "path_loss": _fingerprint(system),
        "orders": orders if isinstance(orders, str | None) else repr(orders),
        "sweep": sweep_as_begun(begun, encode(grid), systems),
        "seed": seed,
        "schemes": names,
        "settings": [
            plans[0].engine.name,
            settings.solver,
            settings.tolerance,
            None if fast else str(settings.time_limit),
        ],
    }
    if chosen.name != "time":  # a key at its default leaves no trace, so that older folders resume
        identity["objective"] = chosen.name
    if chosen.other_split:
        identity["split"] = chosen.other_split
    if any(each.channel.ranked for each in systems):
        identity["ranking"] = [list(each.users) for each in systems]
    if laws := [s.channel.fading for s in systems if not isinstance(s.channel.fading, str)]:
        identity["fading"] = [[f"{x:.9g}" for x in law.ppf(np.arange(1, 64) / 64)] for law in laws]
    if begun.get("problem") == identity["problem"]:
        refuse_changed_meanings(output, contests, names)

    def summary(store: Store, finished: Sequence[int]) -> Simulation:
        summaries = tuple(summarise(store, points[k], encode(grid[k]), deadline) for k in finished)
        late_notes = troubles(summaries, draws, chosen)
        late_notes += [stopped_after(len(finished), len(grid))] * (len(finished) < len(grid))
        return Simulation(
            draws=draws,
            seed=seed,
            deadline=deadline,
            at=summaries[0].at,
            schemes=summaries[0].schemes,
            wins=summaries[0].wins,
            sweep=summaries,
            problem=FrozenMap(encode(system)),
            versions=FrozenMap(versions()),
            message=message_for(summaries, contests[0]),
            warnings=(*store.warnings, *late_notes),
            objective=chosen.name,
            labels=FrozenMap({name: curve_label(contests[0], name) for name in names}),
            axes=axes,
            other_versions=FrozenMap({n: tuple(sorted(v)) for n, v in store.others.items()}),
        )

    folder, temporary = None, Path(tempfile.gettempdir())
    remove_abandoned(temporary)
    if output is not None:
        kind = "simulate" if resumed else None
        folder = Folder(Path(output), file_names(chosen, bool(axes)), kind)
    with scratch_in(temporary, 0o700) if output is None else nullcontext(Path(output)) as place:
        store = Store(place, identity)
        if folder:
            folder.refuse_loss(draws, seed)
        try:
            _run(store, points, scheduler, settings.jobs, fast, progress)
        except BaseException as stop:
            if folder and not isinstance(stop, InputError):
                stop.add_note(f"The finished draws are kept in {output}. The same command resumes.")
            whole = (k for k, chunks in enumerate(points) if all(map(store.has, chunks)))
            if not folder and (finished := list(whole)):
                attach_finished(stop, summary(store, finished))
            raise
        simulation = summary(store, range(len(points)))
    for note in troubles(simulation.sweep, draws, chosen):
        warn(note)
    if folder:
        if axes:
            folder.discard("sweep_outage.png")  # its deadline may have been dropped
        with folder.drafts() as drafts:
            _write(simulation, drafts)
    return simulation


def _fingerprint(system: System) -> list[float] | None:
    """A user's path-loss function has no name to go by, so it is known by its values."""
    if not callable(system.channel.model):
        return None
    reach = [d for u in system.users.values() for d in (u.distance, u.disc) if d is not None]
    nearest = min([system.channel.min_distance, *reach])
    return (
        path_loss(system.channel, np.geomspace(nearest, max([nearest, *reach]), 32))
        .round(9)
        .tolist()
    )


def _run(
    store: Store,
    points: Sequence[Sequence[Chunk]],
    scheduler: str | None,
    jobs: int | None,
    fast: bool,
    progress: Progress | None,
) -> None:
    total = sum(chunk.count for chunks in points for chunk in chunks)
    missing = [chunk for chunks in points for chunk in chunks if not store.has(chunk)]
    done = total - sum(chunk.count for chunk in missing)
    if not missing:
        return
    finished = (
        on_cluster(missing, scheduler)
        if scheduler
        else on_this_machine(missing, jobs if len(missing) > 1 else 1, compiled=fast)
    )
    with closing(finished):
        for chunk, arrays in finished:
            store.put(chunk, arrays)
            done += chunk.count
            if progress:
                progress(done, total)


def file_names(objective: Objective, swept: bool) -> list[str]:
    """The tables and plots that a run may write into its folder."""
    curves = (objective.name, "outage", *["energy"] * objective.is_delivery) if swept else ()
    return [SUMMARY, "summary.csv", "wins.csv", "cdf.png", *(f"sweep_{c}.png" for c in curves)]


def _write(simulation: Simulation, folder: Path) -> None:
    from noma_cvx.plots.printing import save_picture
    from noma_cvx.plots.style import offscreen

    save(simulation, folder / SUMMARY)
    save(simulation, folder / "summary.csv")
    wins = [
        (*point.at.values(), order, win.share, *win.interval)
        for point in simulation.sweep
        for order, win in point.wins.items()
    ]
    write_text(
        folder / "wins.csv",
        csv_text([*simulation.at, "order", "share", "share_low", "share_high"], wins),
    )
    size = figure_size(simulation)
    save_picture(simulation.plot_cdf(offscreen(size=size)), folder / "cdf.png")
    objective = named(simulation.objective)
    quantities = {objective.name: "value"} | ({"energy": "energy"} if objective.is_delivery else {})
    if any(
        s.outage > 0 or simulation.deadline for p in simulation.sweep for s in p.schemes.values()
    ):
        quantities["outage"] = "outage"
    for name, quantity in quantities.items() if simulation.at else ():
        save_picture(
            simulation.plot(offscreen(size=size), quantity=quantity), folder / f"sweep_{name}.png"
        )
