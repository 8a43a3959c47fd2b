"""Runs the kernels. It owns their threads, their clock and Ctrl-C.

Python hears no signal while a kernel runs. So a kernel returns after a little work, and goes on at
its next call. Where one call can take long, it runs in a thread, and a flag halts it.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from noma_cvx.support.frozen import Ints

# One call of a kernel on a slice of the problems. It is told whether to give up the current
# problem, and returns how many of the slice are finished.
Step = Callable[[bool], int]


def run(
    start: Callable[[slice, Ints], Step],
    count: int,
    seconds: Callable[[], float],
    size: int = 1,
    threads: int = 1,
    halt_after: float = math.inf,
) -> None:
    """Finish `count` problems in slices of `size`. Each gets its `seconds`, and at least one step.

    `start` sets up a slice, whose kernel must end once the given flag is raised. That happens at
    Ctrl-C, and `halt_after` seconds past a problem's time.
    """
    firsts = range(0, count, size or 1)
    halts, deadlines = np.zeros((len(firsts), 1), np.int64), np.full(len(firsts), np.inf)

    def work(k: int) -> None:
        span = slice(firsts[k], min(firsts[k] + size, count))
        step, finished, current = start(span, halts[k]), 0, -1
        while finished < span.stop - span.start:
            if fresh := current != finished:
                current, deadlines[k] = finished, time.monotonic() + seconds()
            finished = step(not fresh and bool(time.monotonic() >= deadlines[k]))

    if halt_after == math.inf and min(threads, len(firsts)) < 2:
        for k in range(len(firsts)):
            work(k)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        for running in [pool.submit(work, k) for k in range(len(firsts))]:
            while not wait([running], timeout=0.02).done:
                halts[time.monotonic() >= deadlines + halt_after] = 1
            running.result()
    finally:
        halts[:] = 1
        pool.shutdown(cancel_futures=True)
