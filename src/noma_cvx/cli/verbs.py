"""Running a verb on a problem file, once or over `--sweep`, and showing what it gives.

Each class is a group of options, which loads the problem and is checked before the work.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

import noma_cvx as nc
from noma_cvx.cli.options import Columns, File, Jobs, Json, Output, Plot, Scheduler, Sweep
from noma_cvx.cli.output import check_outputs, progress_bar, show
from noma_cvx.cli.pictures import check_quantity, rehearse
from noma_cvx.cli.sweeps import read_sweep
from noma_cvx.errors import InputError

_DRAWN_ALONE = ("solve", "compare", "place")  # the other verbs have a picture only over a sweep


@dataclass
class Run:
    """A problem, and where its result goes."""

    file: File
    output: Output = None
    as_json: Json = False

    def __post_init__(self) -> None:
        self.system = nc.load(self.file)
        self._check()

    def _check(self) -> None:
        check_outputs(self.file, self.output)

    def once(self, title: str, verb: Callable[..., Any], **options: Any) -> Any:
        """Run the verb, and print and save its result."""
        with progress_bar(title) as progress:
            if "progress" in inspect.signature(verb).parameters:
                options["progress"] = progress
            result = verb(self.system, **options)
        show(result, self.as_json, self.output)
        return result


@dataclass
class PlottedRun(Run):
    """One that may be drawn."""

    plot: Plot = None
    columns: Columns = None

    def _check(self) -> None:
        check_outputs(self.file, self.output, self.plot, self.columns)


@dataclass
class SweptRun(PlottedRun):
    """One that may be repeated over some keys' values."""

    sweep: Sweep = None
    quantity: Annotated[
        str | None,
        Option(
            help="What the plot of a sweep shows: a field of the result such as powers, one entry "
            "such as powers.A1, or order for a map of the best order."
        ),
    ] = None
    curves: Annotated[
        bool, Option("--curves", help="Draw a sweep over two keys as sets of curves, not as a map.")
    ] = False
    jobs: Jobs = None
    scheduler: Scheduler = None

    def _check(self) -> None:
        self._values = read_sweep(self.sweep)
        if self.scheduler is not None and not self.sweep:
            raise InputError(
                "--scheduler: a cluster shares the points of a sweep. Add --sweep, or leave it out."
            )
        if (self.quantity or self.curves) and not (self.plot and self.sweep):
            raise InputError(
                "--quantity and --curves shape the plot of a sweep. Add --sweep and --plot."
            )
        axes = sum(len(each) > 1 for each in self._values.values())
        if self.plot and axes > 2 and not self.curves:
            raise InputError("--plot: a map takes two axes. Sweep fewer keys, or add --curves.")
        super()._check()

    def of(self, title: str, verb: Callable[..., Any], **options: Any) -> Any:
        """Run the verb at every point, and print, save and draw its result."""
        how: dict[str, Any] = {}
        if self.sweep:
            show(result := self._swept(title, verb, options), self.as_json, self.output)
            how = {"quantity": self.quantity, "curves": self.curves}
        elif self.plot and verb.__name__ not in _DRAWN_ALONE:
            raise InputError('--plot: it draws a sweep. Add one, such as --sweep "snr=0:5:40 dB".')
        else:
            if verb.__name__ in ("solve", "evaluate") and "channels" not in options:
                check_outputs(None, self.output, kind="result")
            if "jobs" in inspect.signature(verb).parameters:
                options["jobs"] = self.jobs
            elif self.jobs is not None:
                from noma_cvx.solvers.settings import Settings

                Settings(jobs=self.jobs)  # it runs on one core, but a bad number is still refused
            result = self.once(title, verb, **options)
        if self.plot:
            from noma_cvx.plots.style import offscreen

            nc.save(result.plot(offscreen(), **how), self.plot, columns=self.columns)
        return result

    def _swept(self, title: str, verb: Callable[..., Any], options: dict[str, Any]) -> Any:
        from noma_cvx.io.files.atomic import drafting, is_stream, keep_beside
        from noma_cvx.studies.sweeps.sweep import SweepPlan

        plan = SweepPlan(verb, self.system, self._values, options, self.jobs, self.scheduler)
        if self.quantity:
            check_quantity(self.quantity, self.curves, verb.__name__, plan)
        try:
            with progress_bar(title) as progress:

                def report(done: int, total: int) -> None:
                    if done == 1 < total and self.plot:
                        rehearse(self.quantity, self.curves, plan)
                    progress(done, total)

                return plan.run(report)
        except BaseException as stop:
            finished = getattr(stop, "finished", None)
            if finished and self.output is not None and not is_stream(self.output):
                with drafting(self.output) as draft:
                    nc.save(finished, draft)
                    kept = keep_beside(draft, self.output, "partial")
                stop.add_note(f"The points that were finished are in {kept}.")
            raise
