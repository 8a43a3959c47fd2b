"""Running a verb once or over `--sweep`, and showing what it gives."""

import inspect
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import noma_cvx as nc
from noma_cvx.cli.output import check_outputs, progress_bar, show
from noma_cvx.cli.pictures import Picture as Picture
from noma_cvx.errors import InputError, quoted

_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"


@dataclass(frozen=True)
class Run:
    """A problem and the options that every such command shares, checked before the work."""

    system: "nc.System"
    values: dict[Any, list[Any]]
    output: Path | None
    as_json: bool
    picture: Picture

    @classmethod
    def begin(
        cls,
        file: Path,
        sweep: list[str] | None,
        output: Path | None,
        as_json: bool,
        picture: Picture,
    ) -> "Run":
        """Load the problem, and refuse options that do not go together."""
        system = nc.load(file)
        values = read_sweep(sweep, system)
        if (picture.quantity or picture.curves) and not (picture.path and values):
            raise InputError(
                "--quantity and --curves shape the plot of a sweep. Add --sweep and --plot."
            )
        if picture.path and picture.needs_sweep and not values:
            raise InputError('--plot: it draws a sweep. Add one, such as --sweep "snr=0:5:40 dB".')
        if (
            picture.path
            and sum(len(each) > 1 for each in values.values()) > 2
            and not picture.curves
        ):
            raise InputError("--plot: a map takes two axes. Sweep fewer keys, or add --curves.")
        check_outputs(file, output, picture.path, picture.columns)
        return cls(system, values, output, as_json, picture)

    def of(self, title: str, verb: Callable[..., Any], orders: str | None, **options: Any) -> Any:
        """Run the verb, and print, save and draw its result."""
        if self.values:
            result = self._sweep(
                title, verb, options | ({} if orders is None else {"orders": orders})
            )
        else:
            if verb.__name__ in ("solve_by_name", "evaluate") and "channels" not in options:
                check_outputs(None, self.output, kind="result")
            with progress_bar(title) as progress:
                if "progress" in inspect.signature(verb).parameters:
                    options["progress"] = progress
                result = verb(self.system, orders, **options)
        show(result, self.as_json, self.output)
        if (picture := self.picture).path:
            from noma_cvx.plots.style import offscreen

            how: dict[str, Any] = {"quantity": picture.quantity, "curves": picture.curves}
            ax = result.plot(offscreen(), **(how if self.values else {}))
            nc.save(ax, picture.path, columns=picture.columns)
        return result

    def _sweep(self, title: str, verb: Callable[..., Any], options: dict[str, Any]) -> Any:
        from noma_cvx.io.files.atomic import drafting, is_stream, keep_beside
        from noma_cvx.studies.sweeps.sweep import SweepPlan

        plan = SweepPlan.make(verb, self.system, self.values, options)
        self.picture.check_quantity(verb.__name__, plan.systems, options)
        try:
            with progress_bar(title) as progress:

                def report(done: int, total: int) -> None:
                    if done == 1 < total and self.picture.path:
                        self.picture.rehearse(plan.grid, plan.points[0])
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


def status_of(result: Any) -> str:
    """A sweep has failed if any point has, and is infeasible only if they all are."""
    statuses = {point.status for point in getattr(result, "sweep", [result])}
    return "failed" if "failed" in statuses else "infeasible" if statuses == {"infeasible"} else ""


def read_sweep(options: list[str] | None, system: "nc.System") -> dict[Any, list[Any]]:
    """What `nc.sweep` takes, from each `--sweep KEY=V1,V2; KEY=V1,V2`."""
    if not options:  # a plain solve should not wait for the fading laws to load
        return {}
    from noma_cvx.studies.sweeps.grid import BEFORE_A_KEY, split_keys, together

    names = [*system.users, *system.files, *system.transmitters, *system.codewords, *system.orders]
    sweep: dict[Any, list[Any]] = {}
    for option in options:
        pieces = re.split(";" + BEFORE_A_KEY, option.strip().removesuffix(";"))
        # Within a piece, a second key is one that is misspelt or lacks its semicolon.
        unnamed = (reduce(_without, (n for n in names if "=" in n), piece) for piece in pieces)
        if any(re.search(r"^[^=]*[^=.]=.*[;,\s].*=", piece) for piece in unnamed):
            raise InputError(
                f"--sweep: cannot tell the keys of {quoted(option)} apart. Check their spelling, "
                'and write "KEY=V1,V2; KEY=V1,V2".'
            )
        columns = list(map(_column, pieces))
        key: Any = columns[0][0]
        values: list[Any] = columns[0][1]
        if len(columns) > 1:
            key, lists = zip(
                *((k, v) for keys, v in columns for k in split_keys(keys)), strict=True
            )
            values = together(key, lists)
        if key in sweep:
            raise InputError(f"--sweep: cannot use {quoted(option)}. Give each key once.")
        sweep[key] = values
    return sweep


def _without(text: str, name: str) -> str:
    return re.sub(re.escape(name), "name", text, flags=re.IGNORECASE)


def _outside_brackets(text: str) -> list[str]:
    """The values of a list. One such as [[0, 0.2], [0.5, 1]] has commas of its own."""
    words: list[str] = []
    depth = 0
    for piece in text.split(","):
        if depth > 0:
            words[-1] += "," + piece
        else:
            words.append(piece)
        depth = depth + piece.count("[") - piece.count("]") if words[-1].strip()[:1] == "[" else 0
    return words


def _value(word: str) -> Any:
    if word.startswith("[") and re.search(r"\d\W*,", word):
        try:
            return tomllib.loads(f"value = {word}")["value"]
        except (ValueError, RecursionError):
            if word.count("[") == 1 and re.search(r"[0-9][ij]\b", word):
                return word  # a vector, whose complex entries need no quotes
            raise InputError(
                f"cannot read the list {quoted(word)}. Write it as in a problem file: [[0.5, 1]]."
            ) from None
    return float(word) if re.fullmatch(_NUMBER, word) else word


def _column(option: str) -> tuple[str, list[Any]]:
    from noma_cvx.studies.sweeps.ranges import expand, is_range

    key, _, text = (piece.strip() for piece in option.rpartition("="))
    words = [word.strip().strip("\"'") for word in _outside_brackets(text)]
    if not key or not all(words):
        raise InputError(f'--sweep: cannot use {quoted(option)}. Write it like "power=1,2,4".')
    try:
        groups = [expand(word) if is_range(word) else [_value(word)] for word in words]
    except InputError as error:
        raise InputError(f"--sweep: {error}") from None
    bare = [isinstance(group[0], float) for group in groups]
    if len(words) > 1 and all(bare[:-1]) and not bare[-1] and re.match(_NUMBER, words[-1]):
        raise InputError(
            f"--sweep: in {quoted(option)} only the last value has a unit, and the others would be "
            "read without it. Give each value its unit."
        )
    return key, [value for group in groups for value in group]
