"""Where chunks run: on this machine through joblib, or on a Dask cluster."""

import itertools
import time
from collections.abc import Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError

from noma_cvx.errors import InputError, SolverError
from noma_cvx.studies.monte_carlo.chunks import Arrays, Chunk, run_chunk

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 30
_POLL_SECONDS = 0.02
_DIED = "A worker died, perhaps for lack of memory."


def on_this_machine(
    chunks: Iterable[Chunk], jobs: int | None, *, compiled: bool
) -> Generator[tuple[Chunk, Arrays], None, None]:
    """Finished chunks, in any order."""
    import joblib

    # The compiled engine releases the interpreter's lock, so threads do, and start at once.
    parallel = joblib.Parallel(
        n_jobs=jobs or -1,
        prefer="threads" if compiled else "processes",
        return_as="generator_unordered",
        batch_size=1,
    )
    try:
        yield from parallel(joblib.delayed(run_chunk)(chunk) for chunk in chunks)
    except BrokenExecutor:
        raise SolverError(f"{_DIED} Run it again, with fewer jobs.") from None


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
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler: cannot reach {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    waiting, last_seen = iter(chunks), time.monotonic()
    running: set[distributed.Future] = set()
    try:
        while True:
            threads = sum(client.nthreads().values())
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
    finally:
        client.close()
