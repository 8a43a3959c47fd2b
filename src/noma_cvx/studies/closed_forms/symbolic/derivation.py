"""The powers that make one row tight for each codeword, and where they are the least powers.

The tight rows read p = M p + b, with M and b not negative. That has a solution without a negative
power exactly where every pivot of its elimination is positive. If the solution also meets the
other rows, it is the fixed point of the largest demands, and no power can be lower.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from noma_cvx.studies.closed_forms.symbolic.choices import Choice
from noma_cvx.studies.closed_forms.symbolic.polynomials import (
    Polynomial,
    Polynomials,
    Ratio,
    Writer,
)
from noma_cvx.studies.closed_forms.symbolic.symbols import Symbols
from noma_cvx.system.rule.rows import Row

Demand = dict[str | None, Ratio]  # a factor for each codeword's power, and under None a constant

_SHORT = 3  # terms


@dataclass(frozen=True)
class Derived:
    """A choice's formulas, as text."""

    powers: Mapping[str, str]
    total: str
    conditions: tuple[str, ...]
    denominators: tuple[str, ...]  # those that are long enough to deserve a name


class Derivation:
    """The formulas of one system. Its choices share what has been factored."""

    def __init__(self, symbols: Symbols) -> None:
        links = list(symbols.links.values())
        self._symbols = symbols
        self._ring = ring = Polynomials([*links, *symbols.residuals], list(symbols.gammas))
        self._writer = Writer(ring, links * symbols.single)
        self._compact = Writer(ring, links * symbols.single, compact=True)
        self._below_one = {1 - ring.symbols[name] for name in symbols.residuals}

    def of(self, choice: Choice) -> Derived | None:
        """None if the formulas show that it never holds."""
        ring, writer = self._ring, self._writer
        powers, minors = self._solve({row.signal[0]: self._demand(row) for row in choice.tight})
        long = {f: f"({writer.ratio(Ratio(f, Counter()))})" for f in minors if len(f) > _SHORT}
        conditions = [
            f"{long[minor]} > 0" if minor in long else "{1} < {0}".format(*writer.sides(minor))
            for minor in minors
            if not any(self._implies(other, minor) for other in minors if other != minor)
        ]
        for row in choice.others:
            room = ring.minus(powers[row.signal[0]], self._at(self._demand(row), powers)).top
            number, factors = ring.factors(room)
            unsure = [f for f in factors if f not in minors and not self._is_positive(f)]
            if not unsure and number < 0:
                return None
            if unsure:
                room = ring.ring(1 if number > 0 else -1)
                for factor in unsure:
                    room = room * factor
                conditions.append("{} >= {}".format(*writer.sides(room)))
        texts = {name: writer.ratio(powers[name]) for name in self._symbols.powers}
        if self._symbols.single:
            total = writer.ratio(ring.sum(list(powers.values())), self._compact)
        else:  # one fraction over the gains of several transmitters would say less
            total = " + ".join(texts.values())
        shared = (text for text in long.values() if any(text in p for p in texts.values()))
        return Derived(texts, total, tuple(dict.fromkeys(conditions)), tuple(shared))

    def _demand(self, row: Row) -> Demand:
        gamma = frozenset({(self._symbols.gamma(row), 1)})
        terms = self._symbols.disturbance(row)
        return {name: self._ring.monomial(gamma | factor) for name, factor in terms.items()}

    def _at(self, demand: Demand, powers: Mapping[str, Ratio]) -> Ratio:
        ring = self._ring
        return ring.sum([x if c is None else ring.times(x, powers[c]) for c, x in demand.items()])

    def _solve(self, demands: dict[str, Demand]) -> tuple[dict[str, Ratio], Sequence[Polynomial]]:
        """The powers by Gaussian elimination, and the factors of its pivots."""
        ring, done = self._ring, []
        minors: dict[Polynomial, None] = {}
        while demands:
            name = min(demands, key=lambda codeword: len(demands[codeword].keys() - {codeword}))
            demand = demands.pop(name)
            if name in demand:
                inverse = ring.inverse(ring.minus(ring.one, demand.pop(name)))
                minors |= dict.fromkeys(f for f in inverse.bottom if not self._is_positive(f))
                demand = {other: ring.times(x, inverse) for other, x in demand.items()}
            for later in demands.values():
                if (factor := later.pop(name, None)) is not None:
                    for other, x in demand.items():
                        terms = [ring.times(factor, x), *([later[other]] if other in later else [])]
                        later[other] = ring.sum(terms)
            done.append((name, demand))
        powers: dict[str, Ratio] = {}
        for name, demand in reversed(done):
            powers[name] = self._at(demand, powers)
        return powers, list(minors)

    def _is_positive(self, factor: Polynomial) -> bool:
        return min(factor.values()) > 0 or factor in self._below_one

    def _implies(self, first: Polynomial, second: Polynomial) -> bool:
        """Whether a multiple of the second is the first plus positive terms."""
        ring = self._ring
        shift = ring.ring.monomial_div(ring.lowest_term(first), ring.lowest_term(second))
        return shift is not None and min((second.mul_monom(shift) - first).values()) > 0
