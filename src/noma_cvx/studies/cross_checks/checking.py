"""Test a closed form on many problems."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from noma_cvx.errors import whole_number
from noma_cvx.model import limits
from noma_cvx.model.frozen import FrozenMap
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, require_one_antenna
from noma_cvx.search.settings import Progress, Settings, check_agreement_tolerance
from noma_cvx.studies.cross_checks.claims import Formula
from noma_cvx.studies.cross_checks.judging import Judgement
from noma_cvx.studies.cross_checks.report import CrossCheck
from noma_cvx.studies.cross_checks.shrinking import shrink
from noma_cvx.studies.cross_checks.space import Inputs, Ranges, paper_system
from noma_cvx.studies.cross_checks.trials import USUAL_DRAWS, Subject, Truth, trial_of

FAILURES = ("unachievable", "error", "suboptimal")


def cross_check(
    formula: Formula,
    system: System | None = None,
    orders: Orders = None,
    *,
    objective: str = "time",
    ranges: Ranges | None = None,
    draws: int = USUAL_DRAWS,
    seed: int = 0,
    tolerance: float = 1e-6,
    engine: str = "auto",
    solver: str | None = None,
    progress: Progress | None = None,
) -> CrossCheck:
    """Compare a closed form with the solver on seeded problems, and shrink any failure.

    `system` gives the users, parts and codewords, and who is stronger; the default is the
    paper's Case I. The bandwidth is 1 Hz. The formula names the inputs that it wants:

        power, alpha_i, alpha_j   the budget, and each user's alpha
        A1, A2, B1, B2            the parts' sizes
        r_A1, ... or w_A1, ...    the rates for "power", or the weights for "profile" or "sum-rate"
        p_A1, ...                 random powers, at which it claims rates
        system                    the whole drawn problem

    It returns the optimal value; or a dict with any of "value", "powers" and "rates"; or None
    where it claims nothing. `ranges` maps "snr_db", "power", "size" or an input to a number or
    to (low, high). Up to 20 orders, "auto" solves every draw through CVXPY; beyond that the
    compiled engine screens the draws, and CVXPY confirms each counterexample.

    With `objective` "outage" or "ergodic", the system's fading law stays, and each alpha is a mean.
    The formula returns a dict by user, or with the fields of those verbs' results.
    """
    check_agreement_tolerance(tolerance)
    if system is not None:
        instead = "Compare your formula with a verb's `channels=draw_channels(system)`."
        require_one_antenna(system, "`cross_check`, whose formulas take alphas,", instead)
    check = Check(formula, system or paper_system(), orders, objective, ranges or {}, tolerance)
    return check.run(draws, seed, Settings(engine=engine, solver=solver), progress)


@dataclass(frozen=True)
class Check(Subject):
    """`truth` stands in for the solver where no order does."""

    examples: Iterable[Inputs] = ()  # tried first, and shown unshrunk if they fail
    truth: Truth | None = None

    def run(
        self, draws: int, seed: int, settings: Settings, progress: Progress | None
    ) -> CrossCheck:
        """Judge the examples and the draws."""
        draws = whole_number("draws", draws, 1, limits.CHECKED_DRAWS)
        seed = whole_number("seed", seed, 0, limits.SEED)
        trial = trial_of(self, settings, self.truth)
        examples = [trial.space.tidy(example) for example in self.examples]
        counts: Counter[str] = Counter()
        first: dict[str, tuple[Inputs, Judgement]] = {}
        worst_error = 0.0
        for inputs in itertools.chain(examples, itertools.islice(trial.space.draws(seed), draws)):
            found = trial.judge(inputs)
            counts[found.verdict] += 1
            worst_error = max(worst_error, found.error if found.verdict == "agrees" else 0.0)
            held = first.get(found.verdict)
            if held is None or (held[0] not in examples and held[1].error < min(found.error, 0.05)):
                first[found.verdict] = inputs, found
            if progress:
                progress(counts.total(), draws + len(examples))
        counterexamples = []
        for verdict in (kind for kind in FAILURES if kind in first):
            inputs, found = first[verdict]
            if inputs not in examples:
                inputs, found = shrink(trial.space, inputs, found, trial.judge)
            counterexamples.append(trial.counterexample(inputs, found))
        return CrossCheck(
            verdict=next((kind for kind in (*FAILURES, "agrees") if counts[kind]), "untested"),
            counts=FrozenMap(counts.most_common()),
            counterexamples=tuple(counterexamples),
            worst_error=worst_error,
            ranges=FrozenMap(trial.space.ranges),
            seed=seed,
            tolerance=self.tolerance,
            engine=trial.engine,
        )
