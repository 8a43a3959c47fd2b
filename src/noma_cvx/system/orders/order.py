"""A decoding order: one chain of steps for each user."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from noma_cvx.errors import InputError, at_key
from noma_cvx.support import limits
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.names import clean_name, plain
from noma_cvx.system.orders.linear import Linear, parse_linear

Step = tuple[str, ...]
Chain = tuple[Step, ...]

_NO_CACHE = " [no cache]"
_EXAMPLE = 'Write it like "A2 -> (B1, B2)": arrows between steps, brackets for joint decoding.'


class NoCache(Chain):
    """The chain of a user who cancels nothing with its cache, and so may decode what it holds."""

    __slots__ = ()
    __hash__ = tuple.__hash__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoCache) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def like(chain: Chain, steps: Iterable[Step]) -> Chain:
    """The steps that are not empty, for a user who treats its cache as in `chain`."""
    kept = tuple(filter(None, steps))
    return NoCache(kept) if kept and isinstance(chain, NoCache) else kept


class Order(Mapping[str, str]):
    """A decoding order, which says what each user decodes and in what sequence.

    Each user has a chain of steps, such as ``"B2 -> (A1, A2)"``. A step decodes and cancels one
    codeword, or those in brackets jointly. Whatever a user has neither decoded nor cached is noise
    to it. A chain that ends in ``[no cache]`` cancels nothing with the cache, as in conventional
    NOMA. An order can be read as a mapping from users to their chains.

    Parameters
    ----------
    chains : mapping, optional
        The chain of each user. Use it for names that cannot be keywords, such as "user 1".
    name : str, optional
        A label for tables and plots. Orders that differ only in their names are equal.
    constraints : str or list of str, optional
        Linear constraints on the powers that hold for this order alone, such as ``"A <= 100 mW"``
        or ``"A == 0.2"``. An equality is kept as two inequalities.
    **more : str
        The chain of each user as a keyword, such as ``near="B -> A"``.

    Examples
    --------
    In classic NOMA the near user first decodes and cancels the far user's codeword B.

    >>> import noma_cvx as nc
    >>> order = nc.Order(near="B -> A", far="B", name="noma")
    >>> print(order)
    near: B -> A; far: B
    >>> order.steps["near"]
    (('B',), ('A',))
    """

    __slots__ = ("_hash", "_linear", "_name", "_steps")

    def __init__(
        self,
        chains: Mapping[str, str] | None = None,
        /,
        *,
        name: str | None = None,
        constraints: str | Iterable[str] = (),
        **more: str,
    ) -> None:
        if not isinstance(chains, Mapping | None):
            raise InputError('Give a chain for each user, as in Order(i="B2 -> A2", j="B2").')
        steps = {}
        for user, chain in {**(chains or {}), **more}.items():
            with at_key(f"the chain of user {user!r}"):
                steps[clean_name(user)] = parse_chain(chain)
        if isinstance(constraints, str) or not isinstance(constraints, Iterable):
            constraints = [constraints]
        self._steps, self._hash = FrozenMap(steps), 0
        self._linear = tuple(own for text in constraints for own in parse_linear(text))
        self._name = None if name is None else clean_name(name)

    @property
    def name(self) -> str | None:
        """The order's label, or the paper's number for it, or None if it has neither."""
        return self._name

    @property
    def steps(self) -> Mapping[str, Chain]:
        """The chain of each user as a tuple of steps, each of which is a tuple of codewords."""
        return self._steps

    @property
    def constraints(self) -> tuple[str, ...]:
        """The order's own linear constraints on the powers, as texts."""
        return tuple(map(str, self._linear))

    def __getitem__(self, user: str) -> str:
        chain = self._steps[user]
        return " -> ".join(map(show_step, chain)) + _NO_CACHE * isinstance(chain, NoCache)

    def __iter__(self) -> Iterator[str]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def _key(self) -> tuple[Any, ...]:
        steps = self._steps.items()
        if max(map(len, itertools.chain(*self._steps.values())), default=1) > 1:
            steps = {u: like(c, (tuple(sorted(step)) for step in c)) for u, c in steps}.items()
        return frozenset(steps), frozenset(self._linear)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Order):
            return hash(self) == hash(other) and self._key() == other._key()
        return super().__eq__(other)

    def __hash__(self) -> int:
        self._hash = self._hash or hash(self._key())
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return make_order, (self._steps, self._name, self._linear)  # a hash is for one process

    def __str__(self) -> str:
        return "; ".join(f"{user}: {chain}" for user, chain in self.items() if chain)

    def __repr__(self) -> str:
        extra = {"name": self.name, "constraints": list(self.constraints)}
        keys = "".join(f", {key}={value!r}" for key, value in extra.items() if value)
        return f"Order({dict(self)!r}{keys})"

    def _repr_html_(self) -> str:
        rows = [(user, chain.replace("->", "→")) for user, chain in self.items()]
        rows += [("subject to", text) for text in self.constraints]
        return Table(f"Order {self.name or ''}", ("User", "Decodes"), rows).html()


def make_order(
    steps: Mapping[str, Chain], name: str | None = None, linear: Iterable[Linear] = ()
) -> Order:
    """An order from steps that need no parsing."""
    order = Order()
    order._steps, order._name, order._linear = FrozenMap(steps), name, tuple(linear)
    return order


def linear_of(order: Order) -> tuple[Linear, ...]:
    """The order's own constraints, parsed."""
    return order._linear


def count_rows(order: Order) -> int:
    """How many SINR constraints it has: one for each subset of each step."""
    return sum(2 ** len(step) - 1 for chain in order.steps.values() for step in chain)


def label(order: Order) -> str:
    """The chains, after the order's name if it has one."""
    return f"{order.name} ({order})" if order.name else str(order)


def show_step(step: Step) -> str:
    """A step as a chain spells it."""
    return step[0] if len(step) == 1 else f"({', '.join(step)})"


def parse_chain(text: object) -> Chain:
    """Read `A2 -> (B1, B2)`. An empty text is a user who decodes nothing."""
    if not isinstance(text, str) or len(text) > limits.TEXT_LENGTH:
        raise InputError(f"a chain is one short line of text. {_EXAMPLE}")
    if not plain(text).strip():
        return ()
    chain, written = [], plain(text).rstrip()
    for piece in re.split("->|→|⟶|–>|—>", written.removesuffix(_NO_CACHE)):
        piece = piece.strip()
        joint = piece.startswith("(") and piece.endswith(")")
        step = tuple(name.strip() for name in (piece[1:-1].split(",") if joint else [piece]))
        if not all(step):
            raise InputError(f"{text!r} has an empty step. {_EXAMPLE}")
        if any(mark in name for name in step for mark in "(),"):
            raise InputError(f"the step {piece!r} has a stray bracket or comma. {_EXAMPLE}")
        chain.append(step)
    reject_repeats(name for step in chain for name in step)
    return NoCache(chain) if written.endswith(_NO_CACHE) else tuple(chain)


def reject_repeats(names: Iterable[str]) -> None:
    """A codeword is decoded once."""
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{name} is decoded twice. Remove one of its steps.")
        seen.add(name)
