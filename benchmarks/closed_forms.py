"""Deriving closed forms, with SymPy loaded. It exits with 1 if a target is missed.

python benchmarks/closed_forms.py
"""

import sys
import warnings
from functools import partial

from speed import DEFAULT, in_turn, missed, report
from textbook import textbook

import noma_cvx as nc

TARGET = 5  # textbook solves, for any order of two users
SYSTEMS = {
    "Case I": DEFAULT,
    "Case I, both residuals": DEFAULT.replace(sic_residual=0.01, cic_residual=0.01),
}


def in_full(system, order):
    """With every SymPy expression and the LaTeX, which are otherwise made on request."""
    form = nc.closed_form(system, order)
    return [(case.powers, case.conditions, case.total) for case in form.cases], form.latex()


def slowest(name, system, orders):
    """The slowest order of one pass is timed again, in turn with the yardstick."""
    times = in_turn([partial(in_full, system, order) for order in orders], 1)
    order = orders[times.index(max(times))]
    taken, yardstick = in_turn([partial(in_full, system, order), partial(textbook, DEFAULT)], 3)
    cases = len(nc.closed_form(system, order).cases)
    figure = f"{taken / yardstick:.2f} textbook solves (target {TARGET}), {cases} cases"
    report(f"{name}, slowest of {len(orders)}", taken, figure, taken <= TARGET * yardstick)


def refusal(system, order):
    try:
        nc.closed_form(system, order)
    except nc.InputError:
        return
    raise AssertionError("It was not refused.")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    for name, system in SYSTEMS.items():
        single = nc.list_orders(system, "all")
        slowest(f"{name}, single steps", system, single)
        joint = [order for order in nc.list_orders(system, "joint") if order not in single]
        slowest(f"{name}, joint steps", system, joint)
    users = {f"u{k}": {"wants": f"F{k}", "alpha": k + 1} for k in range(9)}
    nine = nc.System(power=1, files={user["wants"]: 1 for user in users.values()}, users=users)
    layered = nc.Order(
        {f"u{k}": " -> ".join(f"F{m}" for m in range(8, k - 1, -1)) for k in range(9)}
    )
    report("Refusing the 256 cases of nine users", *in_turn([partial(refusal, nine, layered)], 3))
    sys.exit(bool(missed))
