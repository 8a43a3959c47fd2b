"""Ratios of SymPy's sparse polynomials: exact arithmetic, and text as a person writes it."""

import math
import operator
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from sympy import ZZ, Symbol
from sympy.polys.rings import PolyRing

from noma_cvx.errors import InputError
from noma_cvx.studies.closed_forms.symbolic.symbols import Monomial
from noma_cvx.support import limits

Polynomial = Any  # SymPy's PolyElement: a dict from exponents to integers
Factored = tuple[int, tuple[Polynomial, ...]]  # a constant, and irreducible factors
Terms = list[tuple[bool, str]]  # whether each is added, and its text

_TRIED, _SMALL = 2, 8  # ways to gather a sum, if no symbol is in more terms than this


class Ratio(NamedTuple):
    """A polynomial over irreducible factors, each with its multiplicity."""

    top: Polynomial
    bottom: Counter[Polynomial]


class Polynomials:
    """A ring that remembers factors, and refuses work that no printed formula could come of."""

    def __init__(self, parameters: Sequence[str], gammas: Sequence[str]) -> None:
        self.names, self._first_gamma = (*parameters, *gammas), len(parameters)
        self.ring = PolyRing([Symbol(name) for name in self.names], ZZ)
        self.symbols = dict(zip(self.names, self.ring.gens, strict=True))
        self.one = Ratio(self.ring.one, Counter())
        draw = random.Random(0)
        point = [draw.randrange(1 << 20, 1 << 21) for _ in self.names]
        self._at_point = cache(lambda exponents: math.prod(map(pow, point, exponents)))
        self._factors: dict[Polynomial, Factored] = {}
        self._work = 0

    def monomial(self, powers: Monomial) -> Ratio:
        """Each exponent is 1 or -1."""
        top = self._product(self.symbols[name] for name, power in powers if power > 0)
        return Ratio(top, Counter(self.symbols[name] for name, power in powers if power < 0))

    def times(self, first: Ratio, second: Ratio) -> Ratio:
        """The product, in lowest terms if both are."""
        left, right = self._lowest(first.top, second.bottom), self._lowest(second.top, first.bottom)
        return Ratio(self._product([left.top, right.top]), left.bottom + right.bottom)

    def sum(self, terms: Sequence[Ratio]) -> Ratio:
        """The sum, in lowest terms."""
        if len(terms) == 1:
            return terms[0]
        common: Counter[Polynomial] = Counter()
        for term in terms:
            common |= term.bottom
        tops = (self._product([t.top, *(common - t.bottom).elements()]) for t in terms)
        return self._lowest(sum(tops, self.ring.zero), common)

    def minus(self, first: Ratio, second: Ratio) -> Ratio:
        """The difference."""
        return self.sum([first, Ratio(-second.top, second.bottom)])

    def inverse(self, pivot: Ratio) -> Ratio:
        """One over a ratio that is one where every γ is zero."""
        return Ratio(self._product(pivot.bottom.elements()), Counter(self.factors(pivot.top)[1]))

    def factors(self, polynomial: Polynomial) -> Factored:
        """Its irreducible factors, each with the sign that makes it positive for small γ."""
        if polynomial not in self._factors:
            self.spend(len(polynomial))
            self._factors[polynomial] = self._factor(polynomial)
        return self._factors[polynomial]

    def _factor(self, polynomial: Polynomial) -> Factored:
        """SymPy's general method takes up to seconds here. It is left the few that need it."""
        if polynomial.is_ground:
            return polynomial.LC, ()
        columns = list(zip(*polynomial, strict=True))
        shared = tuple(map(min, columns))
        if any(shared):
            number, found = self.factors(polynomial.quo_term((shared, 1)))
            pulled = (x for x, n in zip(self.ring.gens, shared, strict=True) for _ in range(n))
            return number, (*pulled, *found)
        linear = [k for k, column in enumerate(columns) if max(column) == 1]
        if not linear:
            number, general = polynomial.factor_list()
            signed = [self._signed(f) for f, count in general for _ in range(count)]
            return number * math.prod(n for n, _ in signed), tuple(f for _, f in signed)
        # In a·x + b, one factor holds x, and every other divides both a and b.
        slope, rest = self.split(polynomial, min(linear, key=lambda k: sum(columns[k])))
        common = []
        for factor in self.factors(min(slope, rest, key=len))[1]:
            if (quotient := self._quotient(polynomial, factor)) is not None:
                polynomial = quotient
                common.append(factor)
        number, last = self._signed(polynomial)
        return number, (*common, last)

    def split(self, polynomial: Polynomial, k: int) -> tuple[Polynomial, Polynomial]:
        """The a and b of a·x + b, where x is the symbol numbered k and b is free of it."""
        slope = {(*e[:k], e[k] - 1, *e[k + 1 :]): c for e, c in polynomial.items() if e[k]}
        rest = {e: c for e, c in polynomial.items() if not e[k]}
        return polynomial.new(slope), polynomial.new(rest)

    def lowest_term(self, polynomial: Polynomial) -> tuple[int, ...]:
        """The exponents of the term that outweighs the others as every γ goes to zero."""
        return min(polynomial, key=lambda e: (sum(e[self._first_gamma :]), sum(e), e))

    def spend(self, terms: int) -> None:
        """Count the terms that are handled."""
        self._work += terms
        if terms > limits.FORMULA_TERMS or self._work > limits.DERIVED_TERMS:
            raise InputError(
                f"orders: the formulas are too long to write out. The limits are "
                f"{limits.FORMULA_TERMS:,} terms in one and {limits.DERIVED_TERMS:,} in the whole "
                "derivation. Take one order, state the users' strengths, leave out the residuals, "
                "or use fewer users or codewords."
            )

    def _signed(self, polynomial: Polynomial) -> tuple[int, Polynomial]:
        number = math.gcd(*polynomial.values())
        number = number if polynomial[self.lowest_term(polynomial)] > 0 else -number
        return number, polynomial if number == 1 else polynomial.quo_ground(number)

    def _product(self, factors: Iterable[Polynomial]) -> Polynomial:
        product = self.ring.one
        for k, factor in enumerate(factors):
            self.spend(len(product) * len(factor) // 4)  # a product is quick, term for term
            product = product * factor if k else factor
        return product

    def _lowest(self, top: Polynomial, bottom: Counter[Polynomial]) -> Ratio:
        if not (top and bottom):
            return Ratio(top, Counter())
        left: Counter[Polynomial] = Counter()
        for factor in bottom.elements():
            if (quotient := self._quotient(top, factor)) is None:
                left[factor] += 1
            else:
                top = quotient
        return Ratio(top, left)

    def _quotient(self, polynomial: Polynomial, factor: Polynomial) -> Polynomial | None:
        # A factor divides the value at any whole numbers, which rules most out cheaply.
        if (divisor := self._value(factor)) and self._value(polynomial) % divisor:
            return None
        self.spend(len(polynomial))
        quotient, remainder = polynomial.div(factor)
        return None if remainder else quotient.copy()  # a fresh copy has no stale hash

    def _value(self, polynomial: Polynomial) -> int:
        return sum(map(operator.mul, polynomial.values(), map(self._at_point, polynomial)))


class Writer:
    """Writes polynomials factored, and with each sum gathered by what it shares.

    `leading` are the symbols that a sum is gathered by first, where it is linear in them.
    With `compact`, it may write (1 + x)(1 + y) − 1, which is shorter but loses digits near zero.
    """

    def __init__(self, ring: Polynomials, leading: Sequence[str], *, compact: bool = False) -> None:
        self._ring, self._compact = ring, compact
        self._leading = [ring.names.index(name) for name in leading]
        self._sums: dict[Polynomial, Terms] = {}

    def ratio(self, ratio: Ratio, above: "Writer | None" = None) -> str:
        """One fraction. Another writer may write what is `above` the line."""
        top = (above or self)._terms(ratio.top)
        if not ratio.bottom:
            return _joined(top)
        bottom = self._product(1, ratio.bottom.elements())
        top_text = _joined(top) if len(top) == 1 else f"({_joined(top)})"
        return f"{top_text}/{bottom if ratio.bottom.total() == 1 else f'({bottom})'}"

    def sides(self, polynomial: Polynomial) -> tuple[str, str]:
        """What it adds, and what it takes away."""
        added = polynomial.new({e: c for e, c in polynomial.items() if c > 0})
        return _joined(self._terms(added)), _joined(self._terms(added - polynomial))

    def _terms(self, polynomial: Polynomial, *times: Polynomial) -> Terms:
        """The polynomial, times some irreducible ones."""
        if not polynomial:
            return []
        number, factors = self._ring.factors(polynomial)
        factors = (*times, *factors)
        if abs(number) == 1 and len(factors) == 1 and len(factors[0]) > 1:
            return [(added == (number > 0), text) for added, text in self._sum(factors[0])]
        return [(number > 0, self._product(abs(number), factors))]

    def _product(self, number: int, factors: Iterable[Polynomial]) -> str:
        counts, words = Counter(factors), []
        for factor in sorted(
            counts, key=lambda f: (len(f), sum(map(sum, f)), [-n for n in max(f)])
        ):
            if len(factor) == 1:
                word = self._ring.names[next(iter(factor)).index(1)]
            else:
                word = f"({_joined(self._sum(factor))})"
            words.append(word if counts[factor] == 1 else f"{word}**{counts[factor]}")
        return "*".join([str(number)] * (number != 1 or not words) + words)

    def _sum(self, irreducible: Polynomial) -> Terms:
        if irreducible not in self._sums:
            self._ring.spend(len(irreducible))
            self._sums[irreducible] = self._gathered(irreducible)
        return self._sums[irreducible]

    def _gathered(self, polynomial: Polynomial) -> Terms:
        uses = [len(polynomial) - column.count(0) for column in zip(*polynomial, strict=True)]
        if leading := [k for k in self._leading if uses[k]]:
            return self._by(polynomial, leading[-1], plainly=True)
        commonest = [k for k in reversed(range(len(uses))) if uses[k] == max(uses)]
        tried = commonest[: _TRIED if 1 < max(uses) <= _SMALL else 1]
        return min((self._by(polynomial, k) for k in tried), key=_length)

    def _by(self, polynomial: Polynomial, k: int, *, plainly: bool = False) -> Terms:
        """As b + a·x, or as (b − a) + a·(1 + x) where that has fewer terms."""
        x, (slope, rest) = self._ring.ring.gens[k], self._ring.split(polynomial, k)
        if not (plainly or slope.is_ground):
            left = rest - slope
            same_signs = all(c * rest.get(e, 0) > 0 for e, c in left.items())
            if len(left) < len(rest) and same_signs:
                return [*self._terms(left), *self._terms(slope, x + 1)]
            if self._compact and left == -1:
                return [*self._terms(slope, x + 1), (False, "1")]
        return [*self._terms(rest), *self._terms(slope, x)]


def _length(terms: Terms) -> int:
    return sum(1 + text.count("*") + text.count(" ") // 2 for _, text in terms)


def _joined(terms: Terms) -> str:
    ordered = sorted(terms, key=lambda term: not term[0])
    text = " ".join(f"{'+' if added else '-'} {word}" for added, word in ordered)
    return text.removeprefix("+ ") if text.startswith("+") else text.replace(" ", "", 1) or "0"
