"""The constraint rows as formulas for people."""

from collections.abc import Sequence

from noma_cvx.support.display import latex_number, latex_text
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.linear import Linear
from noma_cvx.system.rule.rows import Row

_LETTERS = {
    "alpha": r"\alpha",
    "gamma": r"\gamma",
    "sigma2": r"\sigma^2",
    "h": r"\mathbf{h}",
    "Q": r"\mathbf{Q}",
    "^H": r"^{\mathsf{H}}",
    "tr": r"\operatorname{tr}",
    "are positive semidefinite": r"&\succeq 0",
}


def subscripted(letter: str, *names: str) -> str:
    """A symbol in LaTeX, with users' names as its index."""
    index = ",".join(rf"\text{{{latex_text(name)}}}" for name in names)
    return _LETTERS.get(letter, letter) + f"_{{{index}}}"


class Notation:
    """The same formulas, as plain text or as LaTeX."""

    def __init__(self, layout: Layout, *, latex: bool) -> None:
        self._layout, self._latex = layout, latex
        self._link, self._codewords = layout.link, {c.name: c for c in layout.codewords}
        self._single = len(layout.transmitters) == 1
        self._at_most = r" &\le " if latex else " <= "

    def _symbol(self, letter: str, *names: str) -> str:
        if not names:
            return _LETTERS.get(letter, letter) if self._latex else letter
        if not self._latex:
            return f"{letter}[{', '.join(names)}]" if len(names) > 1 else f"{letter}_{names[0]}"
        return subscripted(letter, *names)

    def _number(self, value: float) -> str:
        return latex_number(value, 12) if self._latex else f"{value:.12g}"

    def _times(self, factor: float, symbol: str) -> str:
        return symbol if factor == 1 else f"{self._number(factor)} {symbol}"

    def _heard(self, user: str, codeword: str, share: float = 1.0) -> str:
        level = self._link.level_text(self._layout, self._symbol, user, self._codewords[codeword])
        return self._times(share, level)

    def _power(self, codeword: str) -> str:
        return self._link.power_text(self._symbol, codeword)

    def _terms(self, row: Row) -> tuple[list[str], list[str], str, str]:
        return (
            [self._heard(row.user, name) for name in row.signal],
            [self._heard(row.user, name, share) for name, share in row.noise]
            + [self._symbol("D", row.user)] * self._layout.is_impaired,
            self._link.noise_text(self._layout, self._symbol, row.user),
            " + ".join(self._symbol("r", part) for part in row.parts),
        )

    def bound(self, row: Row) -> str:
        signal, noise, quiet, rate = self._terms(row)
        if self._latex:
            sinr = rf"\frac{{{' + '.join(signal)}}}{{{' + '.join([*noise, quiet])}}}"
            return rf"{rate}{self._at_most}C\left({sinr}\right)"
        return f"{rate}{self._at_most}C({grouped(signal)} / {grouped([*noise, quiet])})"

    def linear(self, row: Row) -> str:
        if self._link.combines:  # a log det has no linear form
            return self.bound(row)
        signal, noise, quiet, rate = self._terms(row)
        threshold = self._layout.law.threshold_text(grouped(rate.split(" + ")))
        harm = f" - {threshold} {grouped(noise)}" if noise else ""
        return f"{' + '.join(signal)}{harm} >= {threshold}" + ("" if quiet == "1" else f" {quiet}")

    def impairment(self, user: str) -> str:
        """What distortion and the channel's error add to all the user's steps."""
        layout, symbol, terms = self._layout, self._symbol, []
        for c in layout.codewords if layout.is_estimated else ():
            error = symbol("e", user, *[c.transmitter] * (not self._single))
            terms.append(self._times(1 + layout.distortion, f"{error} {self._power(c.name)}"))
        for name in layout.codeword_names if layout.distortion else ():
            terms.append(self._heard(user, name, layout.distortion))
        return f"{symbol('D', user)} {'&' * self._latex}= {' + '.join(terms)}"

    def own(self, constraint: Linear) -> str:
        def term(name: str, factor: float) -> str:
            if not name:
                return self._number(factor)
            if name in self._codewords:
                return self._times(factor, self._power(name))
            return self._times(factor, self._symbol("alpha", name[len(ALPHA) :]))

        sides = (" + ".join(term(*each) for each in side) or "0" for side in constraint.sides())
        return self._at_most.join(reversed(list(sides)))

    def pieces(self, whole: str) -> str:
        """That a part's rate is the sum of its pieces', or each piece's fixed share of it."""
        own = [part for part in self._layout.parts if part.whole == whole]
        rate, equals = self._symbol("r", whole), " &= " if self._latex else " = "
        if own[0].free:
            return rate + equals + " + ".join(self._symbol("r", part.name) for part in own)
        total = sum(part.bits for part in own)
        shares = ", ".join(self._times(part.bits / total, rate) for part in own)
        return f"({', '.join(self._symbol('r', part.name) for part in own)}){equals}({shares})"

    def cones(self) -> dict[str, str]:
        return self._link.cones_text(self._layout, self._symbol)

    def budget(self, transmitter: str) -> str:
        sent = self._link.budget_text(self._layout, self._symbol, transmitter)
        budget = "P" if self._single else self._symbol("P", transmitter)
        return f"{' + '.join(sent) or '0'}{self._at_most}{budget}"


def grouped(terms: Sequence[str]) -> str:
    """A sum that can stand in a product."""
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"
