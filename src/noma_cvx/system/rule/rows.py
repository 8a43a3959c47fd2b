"""The one derivation from an order to linear constraints on the powers.

For each step of each user, and each non-empty subset U of the step's codewords,

    aᵀp / (bᵀp + 1) ≥ γ(c),   which is   (a − γ(c) b)ᵀp ≥ γ(c).

Here a holds gain over noise for U, b the same for what is still noise, and c is the total
rate of the parts on U that the user does not know. The link gives the gains, and the rate law γ.
Distortion and a channel's error add to b for every codeword.
"""

import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from noma_cvx.links.receive_antennas import combined_sinrs
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.declaration.system import System, transmitter_names
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.catalogue import Candidate, admits
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.linear import Linear
from noma_cvx.system.orders.order import Chain, NoCache, Order, linear_of
from noma_cvx.system.rule.law import Law


@dataclass(frozen=True)
class Row:
    """One SINR constraint, free of any channel or rate."""

    user: str
    step: int  # counted from 1
    decoded: tuple[str, ...]  # as the order names them
    signal: tuple[str, ...]  # the codewords of those, with every transmitter's copy
    noise: tuple[tuple[str, float], ...]  # each codeword, with the share of it that is heard
    parts: tuple[str, ...]

    @property
    def label(self) -> str:
        """The constraint's name in results."""
        return step_label(self.user, self.step, self.decoded)


def step_label(user: str, step: int, codewords: Sequence[str]) -> str:
    """How results name one SINR constraint."""
    return f"user {user}, step {step}: {' + '.join(codewords)}"


def budget_labels(system: System) -> list[str]:
    """How results name the budgets."""
    return (
        [f"budget of {name}" for name in transmitter_names(system)]
        if system.transmitters
        else ["power budget"]
    )


def derive(order: Order, layout: Layout) -> list[Row]:
    """The rows of a bound order."""
    return [
        row for user, chain in order.steps.items() for row in rows_of_chain(user, chain, layout)
    ]


def rows_of_chain(
    user: str, chain: Chain, layout: Layout, *, subsets: bool = True
) -> Iterator[Row]:
    """The rows of one user. Without `subsets`, a joint step has only the row of its sum."""
    cancels = not isinstance(chain, NoCache)
    unknown = {
        c.name: [p.name for p in c.parts if not (cancels and user in p.known_by)]
        for c in layout.codewords
    }
    heard = {name: 1.0 if parts else layout.cic_residual for name, parts in unknown.items()}
    copies = layout.copies
    for number, step in enumerate(chain, start=1):
        taken = [copy for name in step for copy in copies[name]]
        noise = tuple((name, share) for name, share in heard.items() if share and name not in taken)
        for size in range(1 if subsets else len(step), len(step) + 1):
            for subset in itertools.combinations(step, size):
                parts = tuple(part for name in subset for part in unknown[copies[name][0]])
                signal = tuple(copy for name in subset for copy in copies[name])
                yield Row(user, number, subset, signal, noise, parts)
        heard.update(dict.fromkeys(taken, layout.sic_residual))


@dataclass(frozen=True, eq=False)
class RowTable:
    """The rows of several orders, as arrays. Orders share the rows that they have in common.

    A linear constraint reads `own_powers @ p + own_alphas @ alpha + own_constants >= 0`.
    """

    orders: tuple[Order, ...]
    rows: tuple[Row, ...]
    own: tuple[Linear, ...]
    user: Ints  # per row
    signal: Floats  # rows by codewords
    noise: Floats  # rows by codewords
    load: Floats  # rows by parts
    own_powers: Floats
    own_alphas: Floats
    own_constants: Floats
    rows_of: tuple[Ints, ...]  # per order
    own_of: tuple[Ints, ...]  # per order
    rankings: tuple[tuple[int, int], ...]  # per order: see `Candidate`
    layout: Layout

    @property
    def law(self) -> Law:
        """The layout's."""
        return self.layout.law

    @property
    def is_disturbed(self) -> bool:
        """Whether the noise of some row depends on the powers."""
        return bool(self.noise.any() or self.layout.is_estimated)

    @property
    def height(self) -> int:
        """The most rows and own constraints that one order has."""
        return max(len(r) + len(o) for r, o in zip(self.rows_of, self.own_of, strict=True))

    @cached_property
    def forms(self) -> tuple[Ints, Ints]:
        """For each row, a number for bᵀp and one for (a + b)ᵀp. Equal sums share one; 0 has -1."""
        numbers: dict[tuple[int, bytes], int] = {}
        noise_of, total_of = (
            [
                numbers.setdefault((user, shares.tobytes()), len(numbers))
                if self.layout.is_estimated or shares.any()
                else -1
                for user, shares in zip(self.user.tolist(), heard, strict=True)
            ]
            for heard in (self.noise, self.noise + self.signal)
        )
        return np.array(noise_of, np.int64), np.array(total_of, np.int64)

    def heard(self, rows: Ints, gains: Floats) -> tuple[Floats, Floats]:
        """The vectors a and b of some rows, at the layout's gains, but for the `errors`."""
        per_watt = gains[self.user[rows]][:, self.layout.columns]
        return per_watt * self.signal[rows], per_watt * self.noise[rows]

    def errors(self, rows: Ints, gains: Floats) -> Floats:
        """The rest of b. It counts the watts, wherever a beam points."""
        return self.layout.errors(gains)[self.user[rows]] * (1 + self.layout.distortion)

    def received(self, gains: Floats, watts: Floats) -> tuple[Floats, Floats]:
        """The products aᵀp and bᵀp, rows by problems. `gains` or `watts` may be one for all.

        Both are over `quiet`, so they grow with the user's estimates.
        """
        signal = interference = np.zeros((1, 1))
        if gains.ndim > 3:  # vectors arrive, and the best filter leaves only an SINR
            each = zip(self.user, self.signal, self.noise, strict=True)
            sinrs = [combined_sinrs(gains[:, u], a * watts, b * watts) for u, a, b in each]
            return np.array(sinrs), interference
        for column in np.unique(self.layout.columns):
            own, gain = self.layout.columns == column, gains[:, :, column].T[self.user]
            sent = watts[:, own].T
            signal = signal + gain * (self.signal[:, own] @ sent)
            interference = interference + gain * (self.noise[:, own] @ sent)
        if self.layout.is_estimated:
            signal, interference = np.array([signal, interference]) / self.quiet(gains, watts)
        return signal, interference

    def quiet(self, gains: Floats, watts: Floats) -> Floats:
        """Likewise the noise that remains if the estimates are zero."""
        errors = (self.layout.errors(gains) * watts[:, None]).sum(axis=-1).T[self.user]
        return 1 + errors * (1 + self.layout.distortion)

    def sinrs(self, gains: Floats, watts: Floats) -> Floats:
        """Rows by problems."""
        signal, interference = self.received(gains, watts)
        return signal / (interference + 1)

    def carried(self, gains: Floats, watts: Floats) -> Floats:
        """The largest rate of each, likewise."""
        return self.law.rate(self.sinrs(gains, watts))

    def allows(self, gains: Floats, watts: Floats, slack: float) -> np.ndarray:
        """Orders by problems: whether it is in the set, and the powers meet its constraints."""
        gains = gains if gains.ndim == 3 else abs(gains[..., 0])  # no order ranks vectors
        allowed = admits(self.rankings, gains).T
        if self.own:
            alphas = 1 / gains[:, :, 0] if self.own_alphas.any() else 0 * gains[:, :, 0]
            factors = np.column_stack([self.own_powers, self.own_alphas, self.own_constants])
            terms = np.column_stack([watts, alphas, np.ones(len(watts))]).T
            holds = factors @ terms >= -slack * (np.abs(factors) @ terms)
            allowed = allowed & [holds[own].all(axis=0) for own in self.own_of]
        return allowed

    def own_offsets(self, gains: Floats) -> Floats:
        """The part of each linear constraint that does not depend on the powers."""
        if not self.own_alphas.any():
            return self.own_constants
        return self.own_alphas @ (1 / gains[:, 0]) + self.own_constants

    def admitted(self, gains: Gains) -> list[int]:
        """The orders that belong to the set on this channel."""
        if all(strong == weak for strong, weak in self.rankings):
            return list(range(len(self.orders)))
        return np.flatnonzero(admits(self.rankings, gains)).tolist()


def tabulate(
    candidates: Sequence[Candidate],
    layout: Layout,
    rule: Callable[[str, Chain, Layout], Iterable[Row]] = rows_of_chain,
) -> RowTable:
    """Derive the rows of every candidate. Only a relaxation has a `rule` of its own."""
    rows: dict[Row, int] = {}
    linear: dict[Linear, int] = {}
    steps_of: dict[object, dict[object, list[int]]] = defaultdict(dict)
    bits = cache(lambda step: sum(1 << [*layout.copies].index(name) for name in step))

    @cache
    def numbered(user: str, chain: Chain) -> list[int]:
        """A step's rows depend on what came before it, but not on that sequence."""
        before = itertools.accumulate(map(bits, chain), operator.or_, initial=0)
        keys, steps = list(zip(itertools.count(), before, chain)), steps_of[user, type(chain)]
        if chain and all(map(steps.__contains__, keys)):
            return list(itertools.chain(*map(steps.__getitem__, keys)))
        found = [(row.step, rows.setdefault(row, len(rows))) for row in rule(user, chain, layout)]
        for key, (_, own) in zip(keys, itertools.groupby(found, lambda f: f[0]), strict=False):
            steps[key] = [k for _, k in own]
        return [k for _, k in found]

    rows_of, own_of = [], []
    for candidate in candidates:
        chains = itertools.starmap(numbered, candidate.order.steps.items())
        rows_of.append(list(itertools.chain(*chains)))
        own_of.append([linear.setdefault(own, len(linear)) for own in linear_of(candidate.order)])
    codewords = layout.codeword_names
    alphas = [ALPHA + user if ALPHA + user not in codewords else "" for user in layout.users]
    return RowTable(
        orders=tuple(candidate.order for candidate in candidates),
        rows=tuple(rows),
        own=tuple(linear),
        user=np.array([layout.users.index(row.user) for row in rows], np.int64),
        signal=_matrix((dict.fromkeys(row.signal, 1.0) for row in rows), codewords),
        noise=_matrix((dict(row.noise) for row in rows), codewords) + layout.distortion,
        load=_matrix((dict.fromkeys(row.parts, 1.0) for row in rows), layout.part_names),
        own_powers=_matrix([dict(own.terms) for own in linear], codewords),
        own_alphas=_matrix([dict(own.terms) for own in linear], alphas),
        own_constants=np.array([own.constant for own in linear], float),
        rows_of=tuple(np.array(indices, np.int64) for indices in rows_of),
        own_of=tuple(np.array(indices, np.int64) for indices in own_of),
        rankings=tuple(candidate.ranking for candidate in candidates),
        layout=layout,
    )


def tabulate_one(order: Order, layout: Layout) -> RowTable:
    """Derive the rows of one bound order."""
    return tabulate([Candidate(order)], layout)


def _matrix(entries: Iterable[dict[str, float]], columns: Sequence[str]) -> Floats:
    zeros = [0.0] * len(columns)
    values = [[*map(entry.get, columns, zeros)] for entry in entries]
    return np.array(values, float).reshape(len(values), len(columns))
