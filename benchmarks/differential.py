"""Solve random declarations on each engine, and let the certificates' checker judge the answers.

    python benchmarks/differential.py --general 100000 --joint 20000 --jobs 2
    python benchmarks/differential.py --general 0 --joint 0 --sets 2000 --engines tree
    python benchmarks/differential.py --show general 1234 > problem.toml

The engine `tree` is the compiled branch and bound, which takes only `all` and `joint`.
The exit status is 1 if an answer is false, and else 3 if one is unproved or an engine raised.
"""

import argparse
import copy
import math
import signal
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import nullcontext
from fractions import Fraction
from unittest import mock

from declarations import FAMILIES, draw

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.checker import Bound, Problem, Row, dot, spelt
from noma_cvx.checks.witnesses import find_duals, find_powers
from noma_cvx.io.files.problem import problem_text
from noma_cvx.objectives.certify import Claim
from noma_cvx.objectives.solving import answers_to
from noma_cvx.objectives.table import named
from noma_cvx.solvers import planning
from noma_cvx.solvers.settings import TIME_LIMIT, Settings
from noma_cvx.solvers.task import FAILED, FEASIBLE, INFEASIBLE
from noma_cvx.support.display import Table
from noma_cvx.system.declaration.system import budgets_of, layout_of

ENGINES = ("compiled", "cvxpy", "tree")
CONVERSION = Fraction(1, 2**51)  # the four roundings from an engine's scale to a value in seconds
ROUNDING, OWN_SLACK = Fraction(1, 10**12), Fraction(1, 10**8)  # what the manual allows powers
NEVER = Fraction(10**300)  # seconds: a delivery that ends at all ends by then
BANDS = (-100, -20, 60, 150, 300)  # upper ends in dB, for a problem's strongest link
FAULTS = ("false", "unproved", "raised")
CHUNK = 100


def solve(drawn, engine, time_limit=TIME_LIMIT):
    """The engine's answer in the objective's unit, and whether it fell back on another."""
    system, tree = drawn.system, engine == "tree"
    settings = Settings(engine="compiled" if tree else engine, time_limit=time_limit, jobs=1)
    with mock.patch.object(planning, "_WORTH_LISTING", 0) if tree else nullcontext():
        plan = planning.Plan.make(system, drawn.orders, settings)
    demand = named(drawn.objective).demand(system)
    plan.clock.start(time_limit)
    answers, _ = answers_to(plan, demand, fixed_gains(system)[None])
    return answers[0], "compiled" in plan.log.failures


class Judge:
    """The checker's word on answers to one problem. A fault is its kind and a reason."""

    def __init__(self, drawn):
        objective = named(drawn.objective)
        self.claim = Claim.make(drawn.system, objective, drawn.orders, Settings())
        self.problem = Problem(self.claim.problem)
        self.better = 1 if objective.sense == "max" else -1
        self.proved = []  # far bounds, where None is infeasibility

    def fault(self, answer):
        if answer.status == FAILED:
            return None
        if answer.status == INFEASIBLE:
            return self.far_fault(None)
        if not self.problem.parts:
            return None if answer.value == answer.bound == 0 else ("false", "nothing is sent")
        if not all(0 <= x < math.inf for x in (answer.value, *answer.powers)):
            return "false", f"the value {answer.value} or a power is out of range"
        if not self.better * (answer.bound - answer.value) >= 0:
            return "false", f"the bound {answer.bound!r} falls short of the value {answer.value!r}"
        if fault := self.near_fault(answer):
            return fault
        says_nothing = answer.bound == math.inf if self.better > 0 else answer.bound <= 0
        return None if says_nothing else self.far_fault(answer.bound)

    def near_fault(self, answer):
        """Whether the engine's own powers fail to achieve its value."""
        if answer.order not in self.claim.stated:
            return "false", f"the order {answer.order} is not in the set"
        lenient = copy.copy(self.problem)
        lenient.budgets = {t: watts * (1 + ROUNDING) for t, watts in lenient.budgets.items()}
        bound = Bound(lenient, Fraction(answer.value) * (1 - self.better * CONVERSION), far=False)
        bound.rates = [rate * (1 - ROUNDING) for rate in bound.rates]
        order = lenient.order(self.claim.stated[answer.order])
        rows, powers = bound.rows(order), answer.powers.tolist()
        for k, (factors, alphas, rhs) in enumerate(order[1], start=1):
            size = dot(map(abs, factors), map(Fraction, powers)) + abs(rhs)
            size += dot(map(abs, alphas), lenient.alphas.values())
            rows[f"constraint {k}"] = Row(factors, rows[f"constraint {k}"].rhs - OWN_SLACK * size)
        if total := rows.get("total power"):
            rows["total power"] = Row(total.factors, total.rhs * (1 + ROUNDING))
        if broken := bound.broken(rows, dict(zip(lenient.senders, powers, strict=True))):
            return "false", f"its powers do not achieve {answer.value!r}: {broken[0]}"
        return None

    def far_fault(self, value):
        """Whether duals against some order are lacking, and if so whether powers disprove it."""
        if any(
            known is None or (value is not None and self.better * (value - known) >= 0)
            for known in self.proved
        ):
            return None
        beyond = None
        if value is not None:
            beyond = Fraction(value) * (1 + self.better * CONVERSION) or 1 / NEVER
        bound, members = Bound(self.problem, beyond, far=True), self.claim.members
        found = find_duals(bound, members)
        if found[-1] is not None:
            bound.rules_out([{"order": o, "rows": y} for o, y in zip(members, found, strict=True)])
            self.proved.append(value)
            return None
        if value is None and self.problem.objective == "time":
            beyond = NEVER
        claim, passing = "infeasible" if value is None else repr(value), members[len(found) - 1]
        reached = Bound(self.problem, beyond, far=False)
        for order in members[len(found) - 1 :]:
            if find_powers(reached, order) is not None:
                return "false", f"it says {claim}, which {spelt(order)} passes"
        return "unproved", f"it says {claim}, and neither duals nor powers settle {spelt(passing)}"


def band_of(system):
    db = 10 * math.log10((fixed_gains(system) * budgets_of(system)).max())
    return next((top for top in BANDS if db < top), BANDS[-1])


def run_chunk(task):
    """Counts by family, engine, band and outcome; seconds by stage; and a line for each fault."""
    family, seeds, options = task
    counts, seconds, faults = Counter(), Counter(), []

    def timed(stage, work, *arguments):
        start = time.process_time()
        try:
            return work(*arguments)
        finally:
            seconds[stage] += time.process_time() - start

    for seed in seeds:
        drawn = timed("drawing", draw, family, seed)
        judge, band = timed("judging", Judge, drawn), timed("drawing", band_of, drawn.system)
        for engine in options.engines:
            if engine == "tree" and not (
                drawn.orders in ("all", "joint") and layout_of(drawn.system).parts
            ):
                continue
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    answer, fell_back = timed(engine, solve, drawn, engine, options.time_limit)
            except Exception as error:
                fault, outcomes = ("raised", repr(error)), {}
            else:
                fault = timed("judging", judge.fault, answer)
                outcomes = {
                    "infeasible": answer.status == INFEASIBLE,
                    "unsettled": answer.status in (FEASIBLE, FAILED),
                    "fell back": fell_back,
                }
            if fault:
                outcomes[fault[0]] = True
                faults.append(
                    f"{fault[0].upper()}: {family} {seed}, {engine}, {drawn.objective}: {fault[1]}"
                )
            for outcome in ("problems", *(name for name, met in outcomes.items() if met)):
                counts[family, engine, band, outcome] += 1
    return len(seeds), counts, seconds, faults


def total(counts, outcome, family=None, engine=None, band=None):
    wanted = (family, engine, band, outcome)
    return sum(
        n
        for key, n in counts.items()
        if all(w in (None, k) for w, k in zip(wanted, key, strict=True))
    )


def report(counts):
    """A table for each family and engine, by the SNR of the strongest link."""
    shares = ("infeasible", "unsettled", "fell back")
    labels = {top: f"{low} to {top}" for low, top in zip((-300, *BANDS), BANDS, strict=False)}
    for family, engine in sorted({key[:2] for key in counts}):
        rows = []
        for band, label in (*labels.items(), (None, "all")):
            n = {o: total(counts, o, family, engine, band) for o in ("problems", *FAULTS, *shares)}
            if n["problems"]:
                cells = (f"{n[o]:,} ({n[o] / n['problems']:.3%})" for o in shares)
                rows.append((label, *(f"{n[o]:,}" for o in ("problems", *FAULTS)), *cells))
        title = f"\n{family} ({FAMILIES[family]}), on {engine}"
        print(Table(title, ("SNR in dB", "problems", *FAULTS, *shares), rows).text())


def show(family, seed):
    system, orders, objective = draw(family, int(seed))
    if not isinstance(orders, str):
        system = system.replace(orders={f"o{k}": order for k, order in enumerate(orders)})
        orders = "declared"
    print(f"# noma-cvx solve FILE --objective {objective} --orders {orders}")
    print(problem_text(system), end="")


def interrupt_once(number, frame):
    """`timeout` signals twice, and the second must not cut the report short."""
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def leave_signals_to_the_parent():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for family, count in zip(FAMILIES, (1000, 200, 0), strict=True):
        parser.add_argument(
            f"--{family}", type=int, default=count, metavar="COUNT", help=FAMILIES[family]
        )
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=ENGINES[:2])
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="seconds for a solve")
    parser.add_argument("--show", nargs=2, metavar=("FAMILY", "SEED"), help="print a problem file")
    options = parser.parse_args(arguments)
    if options.show:
        if options.show[0] not in FAMILIES or not options.show[1].isdecimal():
            parser.error(f"--show takes one of {', '.join(FAMILIES)}, and a whole number")
        show(*options.show)
        return 0
    tasks = []
    for family in FAMILIES:
        seeds = range(options.first_seed, options.first_seed + getattr(options, family))
        starts = range(0, len(seeds), CHUNK)
        tasks += [(k / len(seeds), (family, seeds[k : k + CHUNK], options)) for k in starts]
    if not tasks or options.jobs < 1 or not options.time_limit >= 0:
        parser.error("give at least one problem and one job, and a time limit of zero or more")
    tasks = [task for _, task in sorted(tasks, key=lambda t: t[0])]  # a stopped run has each family
    if options.jobs == 1:
        return tally(map(run_chunk, tasks))
    pool = ProcessPoolExecutor(options.jobs, initializer=leave_signals_to_the_parent)
    try:
        futures = [pool.submit(run_chunk, task) for task in tasks]
        return tally(future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def tally(chunks):
    """Print faults and totals as they come, and then the report. Return the exit status."""
    counts, seconds, done, stopped = Counter(), Counter(), 0, False
    start = said = time.monotonic()
    try:
        for size, more, spent, faults in chunks:
            counts, seconds, done = counts + more, seconds + spent, done + size
            for line in faults:
                print(line, flush=True)
            if time.monotonic() - said > 20:
                said = time.monotonic()
                so_far = ", ".join(f"{total(counts, o):,} {o}" for o in (*FAULTS, "unsettled"))
                print(f"{said - start:.0f} s, {done:,} problems: {so_far}", flush=True)
    except (KeyboardInterrupt, BrokenExecutor) as error:
        stopped = True
        print(f"Stopped after {done:,} problems by {type(error).__name__}.")
    report(counts)
    each = ", ".join(f"{stage} {1e3 * spent / done:.2f}" for stage, spent in seconds.items())
    elapsed = time.monotonic() - start
    print(f"\n{done:,} problems in {elapsed:.0f} s. CPU ms for each: {each}.", flush=True)
    if total(counts, "false"):
        return 1
    return 3 if total(counts, "unproved") or total(counts, "raised") else 130 * stopped


if __name__ == "__main__":
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, interrupt_once)
    sys.exit(main())
