"""Where chunks run: on this machine through joblib, or on a Dask cluster."""

import asyncio
import itertools
import multiprocessing
import os
import pkgutil
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any

from noma_cvx.errors import InputError, SolverError, warn
from noma_cvx.studies.monte_carlo.chunks import Arrays, Chunk, run_chunk
from noma_cvx.support.cores import configured_jobs

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 30
_POLL_SECONDS = 0.02
_CHUNKS_IN_A_ROUND = 4  # for each worker
# Looked up by the standard library, whose functions can be sent to a machine that lacks ours.
_RELEASE = "noma_cvx:__version__"
_DIED = "A worker died, perhaps for lack of memory."


def on_this_machine(
    chunks: Iterable[Chunk], jobs: int | None, *, compiled: bool
) -> Generator[tuple[Chunk, Arrays], None, None]:
    """Finished chunks, in any order."""
    import joblib

    # The compiled engine releases the interpreter's lock, so threads do, and start at once.
    options: dict[str, Any] = {
        "n_jobs": jobs or configured_jobs(),
        "prefer": "threads" if compiled else "processes",
    }
    own = joblib.parallel.get_active_backend()[0].backend_kwargs
    start = partial(own["initializer"], *own.get("initargs", ())) if "initializer" in own else None
    options |= {"initializer": _end_with_parent, "initargs": (*_lifeline(), start)}
    try:
        parallel = joblib.Parallel(**options, batch_size=1, return_as="generator_unordered")
    except ValueError:  # the backend that the user has chosen returns only whole lists
        parallel = None
    try:
        if parallel is None:
            yield from _in_rounds(iter(chunks), joblib.Parallel(**options, batch_size=1))
        else:
            yield from parallel(joblib.delayed(run_chunk)(chunk) for chunk in chunks)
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


def _in_rounds(chunks: Iterator[Chunk], parallel: Any) -> Iterator[tuple[Chunk, Arrays]]:
    """A few chunks at a time, so that memory stays bounded and a stopped run loses little."""
    import joblib

    size = _CHUNKS_IN_A_ROUND * joblib.effective_n_jobs(parallel.n_jobs)
    with parallel:
        while some := list(itertools.islice(chunks, size)):
            # Plain pickle cannot carry a path-loss function that is a lambda.
            tasks = (
                joblib.wrap_non_picklable_objects(partial(_arrays, chunk), keep_wrapper=False)
                for chunk in some
            )
            yield from zip(some, parallel(joblib.delayed(task)() for task in tasks), strict=True)


def _arrays(chunk: Chunk) -> Arrays:
    return run_chunk(chunk)[1]


def on_cluster(
    chunks: Iterable[Chunk], address: str
) -> Generator[tuple[Chunk, Arrays], None, None]:
    """Finished chunks, in any order. Only a few are out at once, so memory stays bounded."""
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
    waiting, last_seen = iter(chunks), time.monotonic()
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
            for chunk in itertools.islice(waiting, max(2 * threads + 1 - len(running), 0)):
                running.add(client.submit(run_chunk, chunk, pure=False))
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
