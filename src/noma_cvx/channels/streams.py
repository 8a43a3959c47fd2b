"""A run's random numbers, in blocks, so that any draws are found without those before them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noma_cvx.support.frozen import Floats


class Stream(NamedTuple):
    """Some `draws` of one block of a run, which has `size` of them."""

    seed: int
    block: int
    draws: range
    size: int

    def lanes(self, owner: int, effect: int) -> Iterator[Floats]:
        """Uniform numbers for these draws, lane after lane. Those of the others are skipped."""
        seeds = np.random.SeedSequence(self.seed, spawn_key=(self.block, owner, effect))
        bits = np.random.PCG64(seeds).advance(self.draws.start)
        random = np.random.Generator(bits)
        while True:
            yield random.random(len(self.draws))
            bits.advance(self.size - len(self.draws))


def streams(seed: int, start: int, count: int, size: int) -> Iterator[Stream]:
    """The draws from `start` onwards, by the blocks that they fall into."""
    end = start + count
    for k in range(start // size, (end - 1) // size + 1):
        yield Stream(seed, k, range(max(start - k * size, 0), min(end - k * size, size)), size)
