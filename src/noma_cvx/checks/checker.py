"""Check a noma-cvx certificate, in exact arithmetic: python checker.py F.json

A user decodes a chain of steps. In each step, every non-empty subset U of its codewords needs

    log2(1 + a.p / (b.p + 1)) >= c,   that is,   (a - (2^c - 1) b).p >= 2^c - 1.

Here p holds the powers, a the gain over noise of U, b that of what is still noise, and c is the
rate of the parts on U that the user lacks. A chain that ends in [no cache] lacks them all.
Higher rates only make such a row harder to meet.
So one bound holds if some powers meet all the rows of one order there. The other holds if, for
every order, some non-negative sum of its rows there is met by no powers within the budgets.

The exit status is 0 if the claim is proved, 1 if it is not, and 2 if the file is unreadable.
"""

import json
import math
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import combinations, islice, product
from typing import Any, NamedTuple

Names = tuple[str, ...]
Numbers = tuple[Fraction, ...]
Chain = tuple[Names, ...]
# For each user, its chain and whether it cancels with its cache; and the order's own constraints.
Order = tuple[tuple[tuple[Chain, bool], ...], tuple[tuple[Numbers, Numbers, Fraction], ...]]

ZERO, ONE = Fraction(0), Fraction(1)
BITS = 128
LN2 = sum((1 << BITS) // (k << k) for k in range(1, BITS))  # 2^BITS ln 2, low by less than BITS
GOALS = {  # the value, its unit, and the keys that it adds to the problem and to each part
    "time": ("least delivery time", "s", ["bandwidth"], ["bits"]),
    "power": ("least total power", "W", [], []),
    "profile": ("largest scale of the rate profile", "bit/s/Hz", [], ["weight"]),
    "max-min": ("largest least rate", "bit/s/Hz", [], ["bits", "file"]),
}


class Row(NamedTuple):
    """The inequality factors.p >= rhs, or > if it is strict."""

    factors: Numbers
    rhs: Fraction
    strict: bool = False


def need(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def number(value: Any, key: str, signed: bool = False) -> Fraction:
    """The exact value of an integer, a double, or a fraction written as "1/3"."""
    text = isinstance(value, str) and re.fullmatch(r"[0-9]+/[1-9][0-9]*", value)
    finite = type(value) is int or (isinstance(value, float) and math.isfinite(value))
    need(text or finite, f"{key} must be a finite number")
    need(text or signed or value >= 0, f"{key} must not be negative")
    return Fraction(value)


def table(value: Any, key: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """An object with printable keys: exactly `keys`, if they are given."""
    need(isinstance(value, dict) and "".join(value).isprintable(), f"{key} must be an object")
    need(keys is None or set(value) == set(keys), f"{key} must have the keys {list(keys or ())}")
    return dict(value)


def names(value: Any, key: str, known: Collection[str]) -> Names:
    """A list of known names, none of them twice."""
    need(isinstance(value, list), f"{key} must be a list")
    for name in value:
        need(isinstance(name, str) and name in known, f"{key} cannot name {name!r}")
    need(len(set(value)) == len(value), f"{key} repeats a name")
    return tuple(value)


def numbers(value: Any, key: str, keys: Collection[str] | None = None) -> dict[str, Fraction]:
    """An object of numbers, none of them negative."""
    return {name: number(item, f"{key}.{name}") for name, item in table(value, key, keys).items()}


def vector(value: Any, key: str, known: Collection[str]) -> Numbers:
    """Factors of either sign by name, with zero for a name that is left out."""
    names(list(table(value, key)), key, known)
    return tuple(number(value.get(name, 0), f"{key}.{name}", signed=True) for name in known)


@lru_cache(maxsize=4096)
def threshold(rate: Fraction, up: bool) -> Fraction:
    """2^rate - 1, rounded up or down by a relative 1e-35 at most. It is exact at whole rates."""
    need(rate <= 5000 or not up, "a rate is above 5000 bit/s/Hz")
    whole, part = divmod(min(rate, Fraction(5000)), 1)
    top, bottom, sign = part.numerator, part.denominator, -1 if up else 1
    shift = BITS + bottom.bit_length() - top.bit_length()
    # The series of e^x - 1 at x = part * ln 2, in units of 2^-shift. `sign` directs the rounding.
    x = sign * (sign * (top * (LN2 + BITS * up) << shift - BITS) // bottom)
    total, term, k = 0, x, 1
    while term > 1:
        total, k = total + term, k + 1
        term = sign * (sign * term * x // (k << shift))
    total += 2 * term * up  # the rest of the series, whose terms more than halve
    return Fraction((((1 << shift) + total) << whole) - (1 << shift), 1 << shift)


def dot(left: Iterable[Fraction], right: Iterable[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True) if a and b), ZERO)


def every_chain(wanted: Names, others: Names, joint: bool) -> Iterator[Chain]:
    """The chains that end with the step that completes what the user wants."""
    if not wanted:
        yield ()
        return
    for size in range(1, len(wanted + others) + 1 if joint else 2):
        for step in combinations(sorted(wanted + others), size):
            left = [tuple(c for c in group if c not in step) for group in (wanted, others)]
            yield from ((step, *rest) for rest in every_chain(left[0], left[1], joint))


class Problem:
    """A certificate's `problem`, validated."""

    def __init__(self, data: Any) -> None:
        (self.objective,) = names([table(data, "problem").get("objective")], "objective", GOALS)
        more, by_part = GOALS[self.objective][2:]
        keys = ["objective", "budgets", "gains", "codewords", "parts", "orders"]
        by_codeword = data.get("gains_by") == "codeword"  # or else by transmitter
        keys += ["gains_by"] * by_codeword
        table(data, "problem", [*keys, "sic_residual", "cic_residual", *more])
        self.sic, self.cic = (number(data[key], key) for key in ("sic_residual", "cic_residual"))
        self.bandwidth, self.set = number(data.get("bandwidth", 1), "bandwidth"), data["orders"]
        self.budgets, gains = numbers(data["budgets"], "budgets"), table(data["gains"], "gains")
        self.senders = table(data["codewords"], "codewords")
        self.columns = {c: c for c in self.senders} if by_codeword else self.senders
        columns = self.senders if by_codeword else self.budgets
        self.gains = {u: numbers(row, f"gains.{u}", columns) for u, row in gains.items()}
        alone = len(self.budgets) == 1 and not by_codeword  # only then has a user one alpha
        self.alphas = {u: 1 / g for u in gains for g in self.gains[u].values() if g and alone}
        need(self.budgets and self.gains, "there must be a transmitter and a user")
        need(self.bandwidth and all(self.budgets.values()), "a bandwidth or a budget is zero")
        need(max(self.sic, self.cic) <= 1, "a residual is above 1")
        for sender in self.senders.values():
            names([sender], "a codeword's transmitter", self.budgets)
        self.parts = list(table(data["parts"], "parts").values())
        self.wanted: dict[str, set[str]] = {user: set() for user in gains}
        self.lacked: dict[str, dict[str, list[int]]] = {u: {} for u in gains}  # parts by codeword
        self.carried: dict[str, list[int]] = {}
        for k, part in enumerate(self.parts):
            table(part, "a part", ["codeword", "wanted_by", "held_by", "min_rate", *by_part])
            (codeword,) = names([part["codeword"]], "a part's codeword", self.senders)
            lacking = set(gains) - set(names(part["held_by"], "held_by", gains))
            need(names(part["wanted_by"], "wanted_by", lacking), "nobody wants one of the parts")
            need(number(part.get("bits", 1), "bits"), "a part has no bits")
            need(isinstance(part.get("file", ""), str), "a file's name must be text")
            self.carried.setdefault(codeword, []).append(k)
            for user in lacking:
                self.lacked[user].setdefault(codeword, []).append(k)
            for user in part["wanted_by"]:
                self.wanted[user].add(codeword)
        need({p["codeword"] for p in self.parts} == set(self.senders), "a codeword has no part")
        self.floors = [number(p["min_rate"], "min_rate") for p in self.parts]
        self.sizes = [number(p.get("bits", p.get("weight", 1)), "weight") for p in self.parts]
        need(any(self.sizes) or not self.parts, "every weight is zero")

    def order(self, data: Any) -> Order:
        """An order's chains by user, and its own constraints."""
        chains, own = [], []
        table(table(data, "an order", ["chains", "constraints"])["chains"], "chains", self.gains)
        for user in self.gains:
            text, key = data["chains"][user], f"the chain of {user}"
            need(isinstance(text, str), f"{key} must be text")
            cancels, text = not text.endswith(" [no cache]"), text.removesuffix(" [no cache]")
            steps = [s.strip("()").split(", ") for s in text.split(" -> ") if text]
            spelling = " -> ".join(f"({', '.join(s)})" if s[1:] else s[0] for s in steps)
            need(text == spelling, f'{key} must be written like "B -> (A1, A2)"')
            lacked = self.lacked[user] if cancels else self.carried
            found = names([c for step in steps for c in step], key, lacked)
            need(self.wanted[user] <= set(found), f"user {user} never decodes all that it wants")
            need(all(len(step) <= 12 for step in steps), "a step has more than 12 codewords")
            chains.append((tuple(tuple(sorted(step)) for step in steps), cancels))
        need(isinstance(data["constraints"], list), "constraints must be a list")
        for item in data["constraints"]:
            table(item, "a constraint", ["powers", "alphas", "at_least"])
            powers = vector(item["powers"], "powers", self.senders)
            alphas = vector(item["alphas"], "alphas", self.alphas)
            own.append((powers, alphas, number(item["at_least"], "at_least", signed=True)))
        return tuple(chains), tuple(own)

    def orders(self, most: int) -> list[Order]:
        """The members of the set. Listing `all` or `joint` stops once there are over `most`."""
        if self.set not in ("all", "joint"):
            need(isinstance(self.set, list) and self.set, "orders must be all, joint or a list")
            return [self.order(item) for item in self.set]
        pairs = ((tuple(w), tuple(set(self.lacked[u]) - w)) for u, w in self.wanted.items())
        chains = [islice(every_chain(w, o, self.set == "joint"), most + 1) for w, o in pairs]
        every = islice(product(*chains), most + 1)
        return [(tuple((chain, True) for chain in order), ()) for order in every]

    def rates(self, value: Fraction | None, far: bool) -> list[Fraction]:
        """Each part's rate where the objective has this value. None means the minimum rates."""
        pairs = list(zip(self.floors, self.sizes, strict=True))
        if value is None or self.objective == "power" or not pairs:
            return self.floors
        if self.objective == "time":
            need(value, "a delivery takes more than no time")
            return [max(floor, bits / (value * self.bandwidth)) for floor, bits in pairs]
        if self.objective == "profile":
            scale = value / sum(self.sizes)
            return [floor + scale * weight for floor, weight in pairs]
        # Max-min: a part has max(floor, level * bits), and each user's total must reach the value.
        owners = [p["wanted_by"] if len(self.gains) > 1 else [p["file"]] for p in self.parts]
        groups = [[k for k, o in enumerate(owners) if g in o] for g in set().union(*owners)]
        levels = [ZERO] * len(pairs)  # the least that do; for the far bound, the least that pass it
        for group in groups * len(groups):  # again and again, as shared parts tie levels together
            rest, slope, roots = sum((self.floors[k] for k in group), ZERO), ZERO, []
            if rest < value or (far and rest == value):
                for k in sorted(group, key=lambda k: self.floors[k] / self.sizes[k]):
                    rest, slope = rest - self.floors[k], slope + self.sizes[k]
                    roots.append((value - rest) / slope)
            level = max(min(roots, default=ZERO), *(levels[k] for k in group))
            levels = [level if k in group else old for k, old in enumerate(levels)]
        return [max(floor, t * bits) for (floor, bits), t in zip(pairs, levels, strict=True)]


class Bound:
    """What it takes to reach a value, or any at all. Rounding is always against the claim."""

    def __init__(self, problem: Problem, value: Fraction | None, far: bool) -> None:
        self.problem, self.value, self.far = problem, value, far
        self.rates = problem.rates(value, far)
        self.derived: dict[tuple[str, bool, frozenset[str], Names], dict[str, Row]] = {}

    def step(self, user: str, cancels: bool, before: frozenset[str], step: Names) -> dict[str, Row]:
        """The rows of one step, which follows the decoding of `before`."""
        q, rows = self.problem, {}
        lacked = q.lacked[user] if cancels else q.carried
        gain = {c: q.gains[user][column] for c, column in q.columns.items()}
        left = {c: q.sic if c in before else ONE if c in lacked else q.cic for c in gain}
        noise = {c: -left[c] * gain[c] for c in gain if left[c] and c not in step}
        for subset in (s for size in range(len(step)) for s in combinations(step, size + 1)):
            rate = sum((self.rates[k] for c in subset for k in lacked[c]), ZERO)
            sinr = threshold(rate, up=not self.far)
            factors = {c: sinr * b for c, b in noise.items()} | {c: gain[c] for c in subset}
            strict = q.objective == "time" and not rate  # a delivery that ends has no rate of zero
            row = Row(tuple(factors.get(c, ZERO) for c in gain), sinr, strict)
            rows[f"{user} decodes {', '.join(subset)}"] = row
        return rows

    def rows(self, order: Order) -> dict[str, Row]:
        """An order's rows, by name."""
        q, rows = self.problem, dict[str, Row]()
        for user, (chain, cancels) in zip(q.gains, order[0], strict=True):
            for k, step in enumerate(chain):
                key = (user, cancels, frozenset(c for earlier in chain[:k] for c in earlier), step)
                if key not in self.derived:
                    self.derived[key] = self.step(*key)
                need(rows.keys().isdisjoint(self.derived[key]), "two rows have the same name")
                rows.update(self.derived[key])
        for k, (powers, alphas, rhs) in enumerate(order[1], start=1):
            rows[f"constraint {k}"] = Row(powers, rhs - dot(alphas, q.alphas.values()))
        if q.objective == "power" and self.value is not None:
            rows["total power"] = Row((-ONE,) * len(q.senders), -self.value, self.far)
        return rows

    def broken(self, rows: dict[str, Row], powers: Any) -> list[str]:
        """The budgets and rows that the powers do not meet."""
        q, given = self.problem, numbers(powers, "powers", self.problem.senders)
        p, used = [given[c] for c in q.senders], dict.fromkeys(q.budgets, ZERO)
        for codeword, sender in q.senders.items():
            used[sender] += given[codeword]
        over = [f"budget of {t}" for t, budget in q.budgets.items() if used[t] > budget]
        return over + [name for name, row in rows.items() if dot(row.factors, p) < row.rhs]

    def refutes(self, rows: dict[str, Row], duals: Any) -> bool:
        """Whether no powers within the budgets meet the sum of the rows, weighted by the duals."""
        q, y = self.problem, numbers(duals, "duals").values()
        chosen = [rows[name] for name in names(list(duals), "duals", rows)]
        best = dict.fromkeys(q.budgets, ZERO)  # a budget does most on the largest factor, if any
        for k, sender in enumerate(q.senders.values()):
            best[sender] = max(best[sender], dot(y, (row.factors[k] for row in chosen)))
        most, needed = dot(best.values(), q.budgets.values()), dot(y, (row.rhs for row in chosen))
        strict = any(dual and row.strict for dual, row in zip(y, chosen, strict=True))
        return most < needed or (most == needed and strict)

    def rules_out(self, entries: Any) -> list[Order]:
        """Check that there are duals against every order of the set, and return its members."""
        need(isinstance(entries, list), "duals must be a list")
        q, entries = self.problem, [table(e, "each of duals", ["order", "rows"]) for e in entries]
        members, covered = q.orders(len(entries)), [q.order(entry["order"]) for entry in entries]
        need(set(members) <= set(covered), "an order of the set has no duals")
        need(len(members) == len(set(members)) == len(covered), "an order is extra or repeated")
        for order, entry in zip(covered, entries, strict=True):
            done = self.refutes(self.rows(order), entry["rows"]) if q.parts else entry["rows"] == {}
            need(done, f"the duals do not rule out {spelt(entry['order'])}")
        return members


def spelt(order: Any) -> str:
    text = "; ".join(f"{user}: {chain or 'nothing'}" for user, chain in order["chains"].items())
    for own in order["constraints"]:
        terms = [*own["powers"].items(), *((f"alpha_{u}", x) for u, x in own["alphas"].items())]
        text += f"; {' + '.join(f'{x} {name}' for name, x in terms) or 0} >= {own['at_least']}"
    return text.replace(" + -", " - ")


def check(data: Any) -> str:
    """What the certificate proves, in words. Any fault raises ValueError."""
    keys = ["format_version", "kind", "problem", "bounds", "winner", "powers", "duals"]
    table(data, "a certificate", keys)
    need(data["kind"] == "certificate" and repr(data["format_version"]) == "1", "unknown format")
    q, bounds = Problem(data["problem"]), data["bounds"]
    value, unit = GOALS[q.objective][:2]
    if bounds == [None, None]:
        need(q.parts and data["winner"] is None and data["powers"] == {}, "bounds are missing")
        members = Bound(q, None, True).rules_out(data["duals"])
        claim = "the problem is infeasible. No powers within the budgets meet the minimum rates"
        claim += " and deliver in a finite time" * (q.objective == "time")
    else:
        need(isinstance(bounds, list) and len(bounds) == 2, "bounds must be [low, high]")
        low, high = (number(bound, "a bound") for bound in bounds)
        need(low <= high and (q.parts or not high), "the bounds cannot both hold")
        need(str not in map(type, bounds), "the bounds must be plain numbers")
        far, near = (low, high) if q.objective in ("time", "power") else (high, low)
        winner, reached = q.order(data["winner"]), Bound(q, near, False)
        broken = reached.broken(reached.rows(winner), data["powers"])
        need(not broken, f"the powers do not achieve their bound ({'; '.join(broken[:3])})")
        members = Bound(q, far, True).rules_out(data["duals"])
        need(winner in members, "the winning order is not in the set")
        claim = f"the {value} is from {bounds[0]} to {bounds[1]} {unit}.\nThe powers achieve one "
        claim += f"bound with the order {spelt(data['winner'])}.\nNo order passes the other"
        if q.objective == "max-min":
            claim += ", if a user's parts share its rate by size as far as their minimums allow"
    count = f"{len(members)} order{'s' * (len(members) > 1)}"
    if isinstance(q.set, str):
        steps = "single steps" if q.set == "all" else "single or joint steps"
        return f"Proved: {claim}.\nThis covers the set `{q.set}`: {count} of {steps}."
    shown = [*map(spelt, q.set[:20]), *["and the rest of problem.orders"] * (len(members) > 20)]
    return "\n  ".join([f"Proved: {claim}.\nThis covers only the {count} listed:", *shown])


def read(text: str | bytes) -> Any:
    """A certificate's JSON. A repeated key would show a reader one number and prove another."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        need(len(dict(pairs)) == len(pairs), "a key is repeated")
        return dict(pairs)

    data = json.loads(text, object_pairs_hook=unique)
    need(isinstance(data, dict) and data.get("kind") == "certificate", "it is not a certificate")
    need(data.get("format_version") == 1, "its format_version is not 1, which this checker reads")
    return data


def verdict(data: Any) -> tuple[bool, str]:
    """Whether the claim is proved, and what to tell the reader."""
    try:
        return True, check(data)
    except (ValueError, RecursionError) as fault:
        return False, f"Not proved: {fault}."


def main(arguments: list[str]) -> int:
    try:
        need(len(arguments) == 1, "give one file, as in: python checker.py F.json")
        with open(arguments[0], "rb") as file:
            data = read(file.read())
    except (OSError, ValueError, RecursionError) as fault:
        print(f"Cannot read a certificate: {fault}.", file=sys.stderr)
        return 2
    proved, message = verdict(data)
    sys.stdout.buffer.write(f"{message}\n".encode(sys.stdout.encoding, "backslashreplace"))
    return 0 if proved else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
