"""Where the tasks of a study run: in this process, on joblib's workers, or on a Dask cluster."""

import io
import itertools
import multiprocessing
import os
import pickle
import pkgutil
import platform
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar

from noma_cvx.errors import InputError, NomaWarning, SolverError, warn
from noma_cvx.support.cores import available_cores, configured_jobs, one_thread

T = TypeVar("T")
_Tasks = Iterator[Callable[[], T]]

_START_SECONDS = 4.0  # for new processes to import and load all they need, with a margin
_SEND_SECONDS = 0.002  # for a task and its result
_SAMPLE_SECONDS = 0.5  # of work, before its pace is trusted
_LOADING_SECONDS = 30.0  # a task that took less may have spent it all on imports and compiling
_QUICK_SECONDS = 0.25  # a task that took less is followed by a larger one
_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 30
_POLL_SECONDS = 0.02
_TASKS_IN_A_ROUND = 4  # for each worker
# Looked up by the standard library, whose functions can be sent to a machine that lacks ours.
_RELEASE = "noma_cvx:__version__"
_DIED = "A worker died, perhaps for lack of memory."
_LIBRARIES = {"noma_cvx", "numpy", *sys.stdlib_module_names}
_HEARD: ContextVar[list[tuple[Any, ...]]] = ContextVar("warnings")


def as_finished(
    tasks: Sequence[Callable[[], T]], jobs: int | None, scheduler: str | None, *, threads: bool
) -> Generator[tuple[int, T], None, None]:
    """Each task's place and result, in any order. Those that release the GIL can use `threads`."""
    numbered = (partial(_on_one_core, k, task) for k, task in enumerate(tasks))
    if scheduler:
        return _on_cluster(numbered, scheduler)
    return _on_this_machine(numbered, jobs if len(tasks) > 1 else 1, threads)


def in_order(
    here: Callable[[int, int], T],
    away: Callable[[int, int], Callable[[], T]],
    count: int,
    jobs: int | None,
    scheduler: str | None,
    *,
    sizes: tuple[int, int] = (1, 1),
    at_once: bool = False,
) -> Generator[T, None, None]:
    """The results on ranges of `count` items, which grow from the first of `sizes` to the second.

    A range is done `here` until the rest would repay processes, which get their tasks from `away`.
    """
    (size, largest), cores = sizes, jobs or available_cores()
    done, timed, spent, saved, slowest = 0, 0, 0.0, 0.0, (0.0, 0.0, 0)
    while done < count:
        repays = spent > _SAMPLE_SECONDS and saved / timed * (count - done) > _START_SECONDS
        if scheduler or ((at_once or repays) and min(cores, count - done) > 1):
            step = size if scheduler else min(size, (count - done) // (4 * cores) + 1)
            tasks = [away(start, start + step) for start in range(done, count, step)]
            if _can_send(tasks, jobs, scheduler):
                yield from _relayed(tasks, min(cores, len(tasks)), scheduler)
                return
            cores = 1
        wall, cpu = time.monotonic(), time.process_time()
        result = here(done, done + size)
        wall, cpu = time.monotonic() - wall, time.process_time() - cpu
        yield result
        # Processes save nothing where threads already keep the cores busy.
        sample = wall, min(wall, cpu) - cpu / cores - _SEND_SECONDS, size
        if wall < _LOADING_SECONDS:  # so neither the first task counts, nor the slowest
            sample, slowest = sorted([sample, slowest]) if done else (slowest, slowest)
        spent, saved, timed = spent + sample[0], saved + sample[1], timed + sample[2]
        done += size
        size = min(4 * size, largest) if wall < _QUICK_SECONDS else size


class _OnlyLibraries(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        module = getattr(value, "__module__", None) or "builtins"
        if callable(value) and module.partition(".")[0] not in _LIBRARIES:
            raise pickle.PicklingError(module)
        return NotImplemented


def _can_send(tasks: Sequence[object], jobs: int | None, scheduler: str | None) -> bool:
    """A user's own code may have side effects, so it leaves this process only if they ask."""
    try:
        if jobs or scheduler:
            pickle.dumps(_portable(tasks))
        else:
            _OnlyLibraries(io.BytesIO()).dump(tasks)
    except Exception as error:
        why = f"the work cannot be sent to a worker ({error})"
        remedy = "Create that object inside your function"
        if scheduler:
            raise InputError(f"scheduler: {why}. {remedy}, or leave the scheduler out.") from None
        if jobs:
            warn(f"jobs: {why}, so it stays in this process. {remedy}.")
        return False
    return True


def _portable(value: object) -> Any:
    """Plain pickle cannot carry a lambda."""
    import joblib

    return joblib.wrap_non_picklable_objects(value, keep_wrapper=False)


def _relayed(tasks: Sequence[Callable[[], T]], jobs: int, scheduler: str | None) -> Iterator[T]:
    """Results, warnings and the first error, in the order in which one process would give them."""
    reporting = [partial(_report, task, (platform.node(), os.getpid())) for task in tasks]
    early, said, due = dict[int, Any](), set[tuple[Any, ...]](), 0
    with closing(as_finished(reporting, jobs, scheduler, threads=False)) as finished:
        for place, report in finished:
            early[place] = report
            while due in early:
                (result, heard, trace), due = early.pop(due), due + 1
                for text, category, *line in (each for each in heard if each not in said):
                    said.add((text, category, *line))
                    if category is NomaWarning:
                        warn(text)
                    else:
                        warnings.warn_explicit(text, category, *line)
                if trace:
                    raise result from RuntimeError(f"In a worker:\n{trace}")
                yield result


def _report(task: Callable[[], object], home: tuple[str, int]) -> tuple[Any, list[Any], str]:
    """The result or the error, the warnings, and the error's traceback."""
    if home != (platform.node(), os.getpid()):
        _listen()
    token = _HEARD.set(heard := list[Any]())
    try:
        return task(), heard, ""
    except Exception as error:
        return error, heard, traceback.format_exc()
    finally:
        _HEARD.reset(token)


@cache
def _listen() -> None:
    """Give each task its own warnings. `catch_warnings` would mix those of a worker's threads."""
    show = warnings.showwarning

    def keep(message: Any, category: Any, filename: str, lineno: int, *more: Any) -> None:
        if (heard := _HEARD.get(None)) is None:
            show(message, category, filename, lineno, *more)
        else:
            heard.append((str(message), category, filename, lineno))

    warnings.showwarning = keep  # type: ignore[assignment]
    warnings.simplefilter("always", NomaWarning)


def on_cores(jobs: int | None) -> AbstractContextManager[object]:
    """Set the default of `jobs` for whatever a task calls."""
    return import_module("joblib").parallel_config(n_jobs=jobs) if jobs else nullcontext()


def _on_one_core(place: int, task: Callable[[], T]) -> tuple[int, T]:
    with on_cores(1), one_thread():
        return place, task()


def _on_this_machine(tasks: _Tasks[T], jobs: int | None, threads: bool) -> Generator[T, None, None]:
    import joblib

    options: dict[str, Any] = {
        "n_jobs": jobs or configured_jobs(),
        "prefer": "threads" if threads else "processes",
        "batch_size": 1,
    }
    own = joblib.parallel.get_active_backend()[0].backend_kwargs
    start = partial(own["initializer"], *own.get("initargs", ())) if "initializer" in own else None
    options |= {"initializer": _end_with_parent, "initargs": (*_lifeline(), start)}
    try:
        parallel = joblib.Parallel(**options, return_as="generator_unordered")
    except ValueError:  # the backend that the user has chosen returns only whole lists
        parallel = None
    try:
        if parallel is None:
            yield from _in_rounds(tasks, joblib.Parallel(**options))
        else:
            results = parallel(joblib.delayed(task)() for task in tasks)
            try:
                yield from itertools.chain(results)  # which leaves the closing to us
            finally:
                with warnings.catch_warnings(action="ignore"):  # of the tasks that are dropped
                    results.close()
    except BrokenExecutor as error:
        if "un-serialize" in str(error):
            cause = str(error.__cause__).strip('"\n').rpartition("\n")[2]
            raise InputError(
                f"jobs: a worker cannot load the work ({cause}). Put your own classes and "
                "functions in the script or in a module that it can import, or use one job."
            ) from None
        raise SolverError(f"{_DIED} Run it again, with fewer jobs.") from None


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that nothing is sent through. It closes when this process ends, however it does."""
    return multiprocessing.Pipe(duplex=False)


def _end_with_parent(reader: Any, writer: Any, start: Callable[[], object] | None) -> None:
    """Run in each worker process as it starts, before the user's own initializer."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            reader.recv_bytes()
        os._exit(1)

    writer.close()  # a forked worker would otherwise hold the pipe open itself
    threading.Thread(target=watch, daemon=True).start()
    if start:
        start()


def _in_rounds(tasks: _Tasks[T], parallel: Any) -> Iterator[T]:
    """A few tasks at a time, so that memory stays bounded and a stopped run loses little."""
    import joblib

    size = _TASKS_IN_A_ROUND * joblib.effective_n_jobs(parallel.n_jobs)
    with parallel:
        while some := list(itertools.islice(tasks, size)):
            yield from parallel(joblib.delayed(_portable(task))() for task in some)


def _on_cluster(tasks: _Tasks[T], address: str) -> Generator[T, None, None]:
    """Only a few tasks are out at once, so memory stays bounded."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'scheduler: Dask is not installed. Run `pip install "dask[distributed]"`, '
            "or leave the scheduler out."
        ) from None
    try:
        _check_dask(address)
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except InputError:
        raise
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler: cannot reach {address} ({str(error) or 'no answer'}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    last_seen = time.monotonic()
    running: set[distributed.Future] = set()
    checked: set[str] = set()
    try:
        _check_scheduler(client, address)
        while True:
            workers = client.nthreads()
            if joined := workers.keys() - checked:
                _check_workers(client, sorted(joined))
                checked |= joined
            threads = sum(workers.values())
            last_seen = time.monotonic() if threads else last_seen
            if time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                raise SolverError(
                    f"The cluster at {address} has no workers. Start some, and run it again."
                )
            for task in itertools.islice(tasks, max(2 * threads + 1 - len(running), 0)):
                running.add(client.submit(task, pure=False))
            if not running:
                return
            done = {future for future in running if future.done()}
            running -= done
            time.sleep(0 if done else _POLL_SECONDS)
            for future in done:
                yield future.result()
    except distributed.KilledWorker:
        raise SolverError(f"{_DIED} See the cluster's logs, and run it again.") from None
    except (OSError, CancelledError) as error:
        raise SolverError(
            f"The connection to {address} was lost ({error}). Run it again."
        ) from None
    except (ImportError, RuntimeError) as error:
        # The scheduler wraps what it meets as it unpacks a task.
        cause = error if isinstance(error, ImportError) else error.__cause__
        if not isinstance(cause, ImportError) and "deserialization" not in str(error):
            raise
        raise InputError(
            f"scheduler: {address} cannot load the work ({cause or 'see its logs'}). "
            "Install the same packages, and any module of your own, on the scheduler and on "
            "every worker."
        ) from None
    finally:
        client.close()


def _check_dask(address: str) -> None:
    """Ask without a client, which can neither start nor close against another version."""
    import asyncio

    import dask
    import distributed

    async def ask() -> Any:
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(
            address, connection_args=security, timeout=_CONNECT_SECONDS
        ) as scheduler:
            return await asyncio.wait_for(scheduler.versions(), 2 * _CONNECT_SECONDS)

    if not dask.config.get("distributed.client.security-loader", None):  # only a client runs that
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has a loop already
            _same_dask({f"the scheduler at {address}": thread.submit(asyncio.run, ask()).result()})


def _same_dask(machines: Mapping[str, Any]) -> None:
    from distributed.versions import get_versions

    ours = get_versions()["packages"]["distributed"]
    for name, versions in machines.items():
        if (theirs := versions["packages"].get("distributed")) != ours:
            raise InputError(
                f"scheduler: {name} has Dask {theirs}, and this machine has {ours}. "
                f'Use one version throughout: `pip install "dask[distributed]=={ours}"` there.'
            )


def _check_scheduler(client: Any, address: str) -> None:
    try:
        answer = client.run_on_scheduler(pkgutil.resolve_name, _RELEASE)
    except ImportError as error:
        answer = error
    _same_release(f"the scheduler at {address}", answer)


def _check_workers(client: Any, workers: list[str]) -> None:
    _same_dask({f"the worker at {at}": v for at, v in client.get_versions()["workers"].items()})
    for at, answer in client.run(
        pkgutil.resolve_name, _RELEASE, workers=workers, on_error="return"
    ).items():
        _same_release(f"the worker at {at}", answer)


def _same_release(name: str, answer: object) -> None:
    """Any other error is a worker that has just left, which the scheduler copes with."""
    ours = pkgutil.resolve_name(_RELEASE)
    remedy = f"Install noma-cvx {ours} on the scheduler and on every worker."
    if isinstance(answer, ImportError):
        raise InputError(f"scheduler: {name} cannot import noma-cvx ({answer}). {remedy}")
    if isinstance(answer, str) and answer != ours:
        warn(f"scheduler: {name} has noma-cvx {answer}, whose numbers may differ. {remedy}")
