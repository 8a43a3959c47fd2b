"""Many problems, a slice at a time, so that memory stays small and every core has work."""

from collections.abc import Callable
from functools import partial

from noma_cvx.solvers.compiled import runner
from noma_cvx.support.cores import one_thread
from noma_cvx.support.frozen import Gains

_NUMBERS = 100_000  # in the channels or the couplings of one slice


def in_slices(work: Callable[[slice], None], count: int, gains: Gains, threads: int) -> None:
    """Call `work` on each."""

    def step(span: slice, _: bool) -> int:
        work(span)
        return span.stop - span.start

    users, antennas = gains.shape[1], gains.shape[-1]
    size = min(_NUMBERS // (users * max(users**2 // 4, users, antennas)), count // threads + 64)
    with one_thread():
        runner.run(lambda span, _: partial(step, span), count, lambda: 0.0, size + 1, threads)
