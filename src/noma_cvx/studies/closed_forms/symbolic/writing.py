"""Polynomials as a person writes them: factored, and with each sum gathered by what it shares."""

from collections import Counter
from collections.abc import Iterable, Sequence

from noma_cvx.studies.closed_forms.symbolic.polynomials import Polynomial, Polynomials, Ratio

Terms = list[tuple[bool, str]]  # whether each is added, and its text

_TRIED, _SMALL = 2, 8  # ways to gather a sum, if no symbol is in more terms than this


class Writer:
    """`leading` are the symbols that a sum is gathered by first, where it is linear in them.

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
