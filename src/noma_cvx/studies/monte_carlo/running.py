"""Monte Carlo runs: plan the chunks, run those that are missing, and summarise."""

import itertools
import math
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from noma_cvx.channels.draws import BLOCK, draw_gains
from noma_cvx.channels.gains import SNR_RANGE, noise_of, range_warning, warn_outside_range
from noma_cvx.channels.path_loss import path_loss
from noma_cvx.errors import InputError, warn, whole_number
from noma_cvx.files.atomic import write_text
from noma_cvx.files.records import encode
from noma_cvx.files.spreadsheet import csv_text
from noma_cvx.files.text import PathLike
from noma_cvx.model import limits, units
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.orders.order import Order
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, budgets_of, layout_of
from noma_cvx.search.planning import Plan
from noma_cvx.search.settings import TIME_LIMIT, Progress, Settings
from noma_cvx.studies.baselines.schemes import applicable, declaration
from noma_cvx.studies.monte_carlo.chunks import Chunk
from noma_cvx.studies.monte_carlo.simulation import QUANTITIES, Simulation, SweepPoint
from noma_cvx.studies.monte_carlo.store import Store, versions
from noma_cvx.studies.monte_carlo.summary import summarise
from noma_cvx.studies.monte_carlo.workers import on_cluster, on_this_machine
from noma_cvx.studies.saving import save

_SLOW_CHUNK = {"compiled": 200, "cvxpy": 20}  # draws, where each takes a search or CVXPY
_NO_MEAN = (
    "* The true mean does not exist: it is infinite under fading, or where a draw is infeasible. "
    "The sample mean is shown, but it will not settle with more draws. Quote the median."
)


def draw_channels(system: System, draws: int = 10_000, *, seed: int = 0) -> Mapping[str, Floats]:
    """The channels that `simulate` draws, as columns for the verbs' `channels` or a DataFrame."""
    layout, draws = layout_of(system), whole_number("draws", draws, 1, limits.DRAWS)
    gains = draw_gains(system, whole_number("seed", seed, 0, limits.SEED), 0, draws)
    warn_outside_range(system)
    if len(layout.transmitters) == 1:
        return {f"{user}_alpha": 1 / gains[:, u, 0] for u, user in enumerate(layout.users)}
    return {
        f"{name}_gain_{sender}": gains[:, u, t] * noise_of(system, user)
        for u, (name, user) in enumerate(system.users.items())
        for t, sender in enumerate(layout.transmitters)
    }


def simulate(
    system: System,
    orders: Orders = None,
    *,
    draws: int = 10_000,
    seed: int = 0,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    schemes: Iterable[str] | None = None,
    deadline: float | str | None = None,
    output: PathLike | None = None,
    scheduler: str | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float = TIME_LIMIT,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """The delivery time over random channels. Every scheme and sweep point sees the same draws.

    sweep: values for any keys of the problem, such as {"power": ["30 dBm", "36 dBm"]}. Several
        keys give every combination.
    schemes: which of `compare`'s to run beside "best". The default is all that apply.
    deadline: the time against which outage is counted.
    output: a folder for the draws, tables and plots. A run that was stopped resumes from it.
    scheduler: the address of a Dask scheduler. Without one, `jobs` cores of this machine work.
    """
    settings = Settings(None, engine, solver, tolerance, time_limit, jobs=jobs)
    draws, seed = (
        whole_number("draws", draws, 1, limits.DRAWS),
        whole_number("seed", seed, 0, limits.SEED),
    )
    deadline = None if deadline is None else units.TIME.read_at("deadline", deadline)
    orders = orders if isinstance(orders, str | Order | None) else list(orders)
    asked = schemes if isinstance(schemes, str | None) else list(schemes)
    grid = _grid(sweep or {})
    layout_of(system)
    systems = [_swept(system, at) for at in grid]
    runnable = [applicable(each, orders, asked)[0] for each in systems]
    names = tuple(name for name in runnable[0] if all(name in each for each in runnable))
    plans = [
        Plan.make(*declared, settings, many=True)
        for each in systems
        for name in names
        if (declared := declaration(name, each, orders))
    ]
    fast = all(plan.is_fast for plan in plans)
    size = BLOCK if fast else min(_SLOW_CHUNK[plan.engine] for plan in plans)
    if len(grid) * draws / size > limits.CHUNKS:
        raise InputError(
            f"draws: {len(grid) * draws:,} in all pass the limit of {limits.CHUNKS * size:,} "
            "for this problem and engine. Use fewer draws or sweep points, or declare the orders."
        )
    each_worker = replace(settings, jobs=1)
    points = [
        [
            Chunk(k, start, min(size, draws - start), each, orders, names, seed, each_worker)
            for start in range(0, draws, size)
        ]
        for k, each in enumerate(systems)
    ]
    notes = [message for message in map(range_warning, systems) if message][:1]
    for note in notes:
        warn(note)
    identity = {
        "problem": encode(system),
        "path_loss": _fingerprint(system),
        "orders": orders if isinstance(orders, str | None) else repr(orders),
        "sweep": encode(grid),
        "seed": seed,
        "schemes": names,
        "settings": [
            plans[0].engine,
            settings.solver,
            settings.tolerance,
            None if fast else str(time_limit),
        ],
    }
    with ExitStack() as stack:
        folder = Path(
            output or stack.enter_context(tempfile.TemporaryDirectory(prefix="noma-cvx-"))
        )
        store = Store(folder, identity)
        try:
            _run(store, points, scheduler, jobs, fast, progress)
        except BaseException as stop:
            if output is not None and not isinstance(stop, InputError):
                stop.add_note(f"The finished draws are kept in {output}. The same command resumes.")
            raise
        summaries = tuple(
            summarise(store, chunks, at, deadline) for chunks, at in zip(points, grid, strict=True)
        )
    late_notes = _troubles(summaries, draws)
    for note in late_notes:
        warn(note)
    meanless = any(not s.mean_exists for point in summaries for s in point.schemes.values())
    simulation = Simulation(
        draws=draws,
        seed=seed,
        deadline=deadline,
        at=summaries[0].at,
        schemes=summaries[0].schemes,
        wins=summaries[0].wins,
        sweep=summaries,
        problem=FrozenMap(encode(system)),
        versions=FrozenMap(versions()),
        message=_NO_MEAN if meanless else "",
        warnings=(*notes, *late_notes),
    )
    if output is not None:
        _write(simulation, folder)
    return simulation


def _grid(sweep: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    example = 'Write it like sweep={"power": ["30 dBm", "36 dBm"]}.'
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep: it maps keys to their values. {example}")
    axes = {}
    for key, values in sweep.items():
        listed = (
            []
            if isinstance(values, str) or not isinstance(values, Iterable)
            else list(itertools.islice(values, limits.SWEEP_POINTS + 1))
        )
        if not listed:
            raise InputError(f"sweep: {key} needs a list of values. {example}")
        axes[key] = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(
            f"sweep: it has more than {limits.SWEEP_POINTS:,} points. Use fewer values."
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _swept(system: System, at: Mapping[str, Any]) -> System:
    try:
        swept = system.replace(at) if at else system
    except InputError as error:
        raise InputError(f"sweep: {error}") from None
    snr = np.median((draw_gains(swept, 0, 0, 9) * budgets_of(swept)).max(axis=2), axis=0)
    for name, typical in zip(swept.users, snr, strict=True):
        if typical and not SNR_RANGE[0] <= typical <= SNR_RANGE[1]:
            raise InputError(
                f"users.{name}: its SNR is outside ±300 dB. Check the units of its channel."
            )
    return swept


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


def _troubles(points: Sequence[SweepPoint], draws: int) -> list[str]:
    notes = []
    for name in points[0].schemes:
        for kind, effect in (
            ("failed", "failed, and are left out"),
            ("stopped", "stopped short of the tolerance, and count with the best time found"),
            ("infeasible", "cannot meet the minimum rates or constraints, and count as endless"),
        ):
            if count := sum(getattr(point.schemes[name], kind) for point in points):
                notes.append(f"{name}: {count:,} of {draws * len(points):,} draws {effect}.")
    return notes


def _write(simulation: Simulation, folder: Path) -> None:
    from noma_cvx.plots.style import offscreen, save_picture

    save(simulation, folder / "summary.json")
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
    save_picture(simulation.plot_cdf(offscreen()), folder / "cdf.png")
    for quantity in QUANTITIES if simulation.at else ():
        if quantity != "outage" or simulation.deadline:
            ax = simulation.plot(offscreen(), quantity=quantity)
            save_picture(ax, folder / f"sweep_{quantity}.png")
