"""From a failing problem to a simple one that fails in the same way."""

import math
from collections.abc import Callable

from noma_cvx.studies.cross_checks.judging import Judgement
from noma_cvx.studies.cross_checks.space import Inputs, Space

_PASSES = 3


def shrink(
    space: Space, inputs: Inputs, found: Judgement, judge: Callable[[Inputs], Judgement]
) -> tuple[Inputs, Judgement]:
    """Round each input for as long as the verdict stays, and stays easy to see."""
    visible = min(found.error / 2, 0.01)

    def attempt(candidate: Inputs) -> bool:
        nonlocal inputs, found
        candidate = space.tidy(candidate)
        if candidate == inputs or not space.allows(candidate):
            return False
        again = judge(candidate)
        if again.verdict != found.verdict or again.error < visible:
            return False
        inputs, found = candidate, again
        return True

    attempt(space.rescaled(inputs))
    for _ in range(_PASSES):
        before = inputs
        for name in inputs:
            for simpler in _simpler(inputs[name]):
                # Equal inputs move together first, in case their equality is the cause.
                twins = {n: simpler for n, value in inputs.items() if value == inputs[name]}
                if attempt(inputs | {name: simpler}) or (
                    len(twins) > 1 and attempt(inputs | twins)
                ):
                    break
        if inputs == before:
            break
    return inputs, found


def _simpler(value: float) -> list[float]:
    """Rounder numbers than `value`, the roundest first."""
    if value in (0, 1):
        return []
    power = 10.0 ** round(math.log10(value))
    digits = (float(f"{value:.{count}g}") for count in range(1, 5))
    ladder = list(dict.fromkeys([1.0, 2.0, 10.0, 5.0, power, 0.0, *digits]))
    return ladder[: ladder.index(value)] if value in ladder else ladder
