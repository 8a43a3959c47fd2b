"""Which decoders can be the most demanding ones together.

Any positive powers are the least for some rates: those at which each codeword's first row
becomes tight. So a choice of rows occurs if some powers and channels make it, and the question
needs no formula. Random points show most choices that occur. A choice is dropped only with a
proof: weights for its inequalities whose sum has no positive term.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from graphlib import TopologicalSorter

import numpy as np
from scipy.optimize import linprog

from noma_cvx.studies.closed_forms.symbolic.symbols import Monomial, Symbols
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import capacity
from noma_cvx.system.rule.rows import Row

Positive = frozenset[tuple[Monomial, int]]  # a sum of monomials that is above zero
Points = dict[str, Floats]  # by symbol; the rates only give proportions within a codeword

_POINTS = 2000
_RESIDUALS = (0.01, 0.1, 0.5, 0.9)
_CLEARLY = 1e-4  # by which a row must be the tightest, for a point to show a choice
_ATTEMPTS = 24


@dataclass(frozen=True)
class Choice:
    """The tight row of each codeword, and the other rows that do not follow from the rest."""

    tight: tuple[Row, ...]
    others: tuple[Row, ...]
    example: Mapping[str, float] | None  # inputs at which it holds, if any were found


class Choices:
    """`strengths` are pairs of a stronger and a weaker user."""

    def __init__(self, symbols: Symbols, strengths: Sequence[tuple[str, str]]) -> None:
        self._symbols, self._users = symbols, {link: u for (u, _), link in symbols.links.items()}
        pairs = [(symbols.links[strong, 0], symbols.links[weak, 0]) for strong, weak in strengths]
        self._given = [frozenset({(_symbol(w), 1), (_symbol(s), -1)}) for s, w in pairs]
        self._points = self._draw(pairs)
        self._scale = cache(lambda row: self._scale_at(row, self._points))
        self._claim, self._monomials = cache(self._claim_of), cache(self._monomials_of)
        self._positive: dict[Positive, np.ndarray] = {}
        self._refuted: dict[frozenset[Positive], bool] = {}

    def at_least(self, rows: Sequence[Row]) -> int:
        """How many choices the random points show."""
        picks = [np.argmin([self._scale(row) for row in own], axis=0) for own in self._by(rows)]
        return len({point.tobytes() for point in np.column_stack(picks)})

    def possible(self, rows: Sequence[Row]) -> Iterator[tuple[Row, ...]]:
        """For an order of single steps, each choice of tight rows that cannot be ruled out."""
        groups = self._by(rows)

        def extend(tight: tuple[Row, ...], claims: list[Positive]) -> Iterator[tuple[Row, ...]]:
            if len(tight) == len(groups):
                yield tight
                return
            for row in (own := groups[len(tight)]):
                more = [c for other in own if other != row and (c := self._claim(row, other))]
                if not (more and self._impossible(claims + more)):
                    yield from extend((*tight, row), claims + more)

        return extend((), [])

    def examined(self, rows: Sequence[Row], tight: tuple[Row, ...]) -> Choice:
        """The choice with its conditions and an example."""
        groups = zip(tight, self._by(rows), strict=True)
        pairs = [(row, other) for row, own in groups for other in own if other != row]
        return Choice(tight, self._needed(pairs), self._example(tight, pairs))

    def _by(self, rows: Sequence[Row]) -> list[list[Row]]:
        """Each codeword's rows, with those of the users who want it first."""
        return [
            sorted(
                (r for r in rows if r.signal == (c.name,)), key=lambda r: not c.wanted_by(r.user)
            )
            for c in self._symbols.layout.codewords
        ]

    def _draw(self, pairs: Sequence[tuple[str, str]]) -> Points:
        symbols, random = self._symbols, np.random.default_rng(0)
        decades = np.linspace(0.5, 2.5, _POINTS)  # the first points are the best conditioned
        names = [*symbols.links.values(), *symbols.powers.values(), *symbols.rates.values()]
        points = {name: 10 ** (decades * random.uniform(-1, 1, _POINTS)) for name in names}
        stronger = {weak: [s for s, w in pairs if w == weak] for _, weak in pairs}
        for link in TopologicalSorter(stronger).static_order():
            points[link] += np.max([0 * decades, *(points[s] for s in stronger.get(link, ()))], 0)
        return points | {name: random.choice(_RESIDUALS, _POINTS) for name in symbols.residuals}

    def _monomials_of(self, row: Row) -> list[Monomial]:
        powers = self._symbols.powers
        terms = self._symbols.disturbance(row).items()
        return [m if name is None else m | _symbol(powers[name]) for name, m in terms]

    def _scale_at(self, row: Row, points: Points) -> Floats:
        """The factor on the rates at which the row becomes tight."""
        symbols, disturbance = self._symbols, sum(_at(m, points) for m in self._monomials(row))
        carried = capacity(points[symbols.powers[row.signal[0]]] / disturbance)
        return carried / sum(points[symbols.rates[part]] for part in row.parts)

    def _claim_of(self, more: Row, less: Row) -> Positive | None:
        """What follows if one row needs more power. Nothing does if it has a part of its own."""
        if not set(more.parts) <= set(less.parts):
            return None
        terms = Counter(self._monomials(more))
        terms.subtract(self._monomials(less))
        return frozenset(term for term in terms.items() if term[1])

    def _needed(self, pairs: list[tuple[Row, Row]]) -> tuple[Row, ...]:
        kept = list(pairs)
        for pair in pairs:
            rest = [claim for each in kept if each != pair and (claim := self._claim(*each))]
            if (opposite := self._claim(*pair[::-1])) and self._impossible([*rest, opposite]):
                kept.remove(pair)
        return tuple(other for _, other in kept)

    def _impossible(self, claims: Sequence[Positive]) -> bool:
        for claim in claims:
            if claim not in self._positive:
                self._positive[claim] = np.sum([n * _at(m, self._points) for m, n in claim], 0) > 0
        if np.all([self._positive[claim] for claim in claims], axis=0).any():
            return False
        if (key := frozenset(claims)) not in self._refuted:
            self._refuted[key] = self._refute([*dict.fromkeys(reversed(claims)), *self._given])
        return self._refuted[key]

    def _refute(self, claims: list[Positive]) -> bool:
        """Each monomial counts as a positive unknown of its own, which can only keep a choice."""
        for monomial in sorted({m for claim in claims for m, _ in claim}, key=sorted):
            for residual in map(_symbol, self._symbols.residuals):
                if residual <= monomial:
                    claims = [*claims, frozenset({(monomial - residual, 1), (monomial, -1)})]
        monomials = sorted({m for claim in claims for m, _ in claim}, key=sorted)
        matrix = np.zeros((len(monomials), len(claims)), int)
        places = {monomial: k for k, monomial in enumerate(monomials)}
        for k, claim in enumerate(claims):
            for monomial, number in claim:
                matrix[places[monomial], k] = number
        # Most proofs add up three claims or fewer, which is quicker to try than a program.
        sums = matrix[:, :, None] + np.pad(matrix, ((0, 0), (1, 0)))[:, None, :]
        if ((sums + matrix[:, :1, None]) <= 0).all(axis=0).any() or (sums <= 0).all(axis=0).any():
            return True
        ones = np.ones((1, len(claims)))
        found = linprog(0 * ones[0], matrix, np.zeros(len(matrix)), ones, [1.0])
        if found.x is None:
            return False
        weights = np.array([Fraction(max(x, 0.0)).limit_denominator(10_000) for x in found.x])
        used = np.flatnonzero(weights)
        return bool(used.size and (matrix[:, used] @ weights[used] <= 0).all())

    def _example(
        self, tight: Sequence[Row], pairs: Sequence[tuple[Row, Row]]
    ) -> dict[str, float] | None:
        ratios = [self._scale(other) / self._scale(row) for row, other in pairs]
        margins = np.min([np.full(_POINTS, 2.0), *ratios], axis=0)
        ranked = np.argsort(-np.minimum(margins, 1.01), kind="stable")
        starts = [*ranked[: _ATTEMPTS // 2], *range(-_ATTEMPTS // 2, 0)]
        for k in starts:
            point: Points | None = {name: values[k] for name, values in self._points.items()}
            if point and margins[k] < 1 + _CLEARLY:
                point = self._moved(point, pairs)
            if point and all(
                self._scale_at(other, point) > self._scale_at(row, point) * (1 + _CLEARLY)
                for row, other in pairs
            ):
                return self._inputs(point, tight)
        return None

    def _moved(self, point: Points, pairs: Sequence[tuple[Row, Row]]) -> Points | None:
        """A point with other powers and noise, in which the inequalities are linear."""
        symbols, powers = self._symbols, list(self._symbols.powers.values())
        unknowns = [*powers, *(("noise", user) for user in symbols.layout.users)]

        def vector(monomials: Sequence[Monomial]) -> Floats:
            entries = np.zeros(len(unknowns))
            for monomial in monomials:
                names = [name for name, _ in monomial]
                power = next((name for name in names if name in powers), None)
                entries[unknowns.index(power or ("noise", self._users[names[0]]))] += _at(
                    monomial, point
                )
            return entries

        def need(row: Row) -> Floats:
            return vector(self._monomials(row)) * sum(point[symbols.rates[p]] for p in row.parts)

        rows = [need(other) * (1 + 100 * _CLEARLY) - need(row) for row, other in pairs]
        rows += [np.sum([-n * vector([m]) for m, n in claim], 0) for claim in self._given]
        room = -1e-3 * np.abs(rows).sum(axis=1)
        found = linprog(np.ones(len(unknowns)), rows, room, bounds=(1, None))
        if found.x is None:
            return None
        factor, sign = dict(zip(unknowns, found.x, strict=True)), 1 if symbols.single else -1
        moved = {link: factor["noise", user] ** sign for link, user in self._users.items()}
        return {name: x * moved.get(name, factor.get(name, 1.0)) for name, x in point.items()}

    def _inputs(self, point: Points, tight: Sequence[Row]) -> dict[str, float]:
        symbols = self._symbols
        inputs = {name: float(point[name]) for name in (*self._users, *symbols.residuals)}
        for codeword, row in zip(symbols.layout.codewords, tight, strict=True):
            scale = self._scale_at(row, point)
            for name in (symbols.rates[part.name] for part in codeword.parts):
                inputs[name] = float(point[name] * scale)
        return inputs


def _symbol(name: str) -> Monomial:
    return frozenset({(name, 1)})


def _at(monomial: Monomial, points: Points) -> Floats:
    value = np.ones(())
    for name, power in sorted(monomial):
        value = value * points[name] if power > 0 else value / points[name]
    return value
