"""Fit a declared order to a layout: check its names, and skip what is not sent."""

from functools import lru_cache

from noma_cvx.errors import InputError
from noma_cvx.support import limits
from noma_cvx.support.frozen import remembered
from noma_cvx.system.declaration.names import find, resolve
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.linear import Linear
from noma_cvx.system.orders.order import (
    Chain,
    NoCache,
    Order,
    Step,
    like,
    linear_of,
    make_order,
    reject_repeats,
)

ALPHA = "alpha_"
NO_JOINT_STEPS = (
    "joint steps are for Shannon's law, and not for this `coding`. Use 'all' or single steps, or "
    "put the parts that a user decodes together on one codeword."
)


def bind(order: Order, layout: Layout) -> Order:
    """`order` with a chain for every user, holding only the steps that take place."""
    key = f"orders.{order.name}" if order.name else "order"
    declared, layout = order.steps, _first_equal(layout)
    if tuple(declared) != layout.users:
        declared = {resolve(key, "user", u, layout.users): chain for u, chain in declared.items()}
    if len(declared) < len(order):
        raise InputError(f"{key}: one user has two chains, in different letter case. Keep one.")
    steps, where = {}, key
    try:
        for user in layout.users:
            where = f"{key}.{user}"
            steps[user] = _chain(user, declared.get(user, ()), layout)
        where = f"{key}.constraints"
        linear = [_linear(constraint, layout) for constraint in linear_of(order)]
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return make_order(steps, order.name, linear)


@remembered
@lru_cache(maxsize=32)
def _first_equal(layout: Layout) -> Layout:
    """So that the caches below need not compare two layouts at every chain."""
    return layout


@lru_cache(maxsize=1 << 16)  # a long list has about this many, and `evaluate` reads it twice
def _chain(user: str, declared: Chain, layout: Layout) -> Chain:
    cancels = not isinstance(declared, NoCache)
    chain, (wanted, known, plain) = list(declared), _view_of(user, cancels, layout)
    for k, step in enumerate(declared):
        if not plain.issuperset(step):
            meant = (layout.codeword(name) for name in step)
            chain[k] = tuple(name for name in meant if name is not None and name not in known)
            for copy in {*chain[k]} - plain:
                raise InputError(f"{copy} is one transmitter's share. Name the whole codeword.")
    decoded = [name for step in chain for name in step]
    reject_repeats(decoded)
    missing = [name for name in wanted if name not in decoded]
    if missing:
        raise InputError(
            f"user {user} wants {' and '.join(missing)} but never decodes "
            f"{'it' if len(missing) == 1 else 'them'}. Add to the chain: -> {' -> '.join(missing)}"
        )
    if chain and len(chain[-1]) < len(declared[-1]):
        # The last steps only cleared the way for a part that turns out to be empty.
        while chain and not set(chain[-1]) & set(wanted):
            chain.pop()
    if (widest := max(map(len, chain), default=0)) > 1 and not layout.law.is_shannon:
        raise InputError(NO_JOINT_STEPS)
    if widest > limits.JOINT_STEP:
        raise InputError(
            f"a joint step takes at most {limits.JOINT_STEP} codewords. Split it into steps."
        )
    return like(declared if not cancels and layout.holds_any(user) else (), chain)


@lru_cache(maxsize=1024)
def _view_of(user: str, cancels: bool, layout: Layout) -> tuple[Step, set[str], set[str]]:
    """The codewords that the user wants, those that its cache cancels, and those that it hears."""
    known = {c.name for c in layout.signals if cancels and c.known_by(user)}
    return layout.wanted_codewords(user), known, set(layout.copies) - known


def _linear(constraint: Linear, layout: Layout) -> Linear:
    terms = []
    for name, factor in constraint.terms:
        if name.casefold().startswith(ALPHA) and find(name, layout.names) is None:
            if not layout.is_degraded:
                single = "transmitter" if len(layout.transmitters) > 1 else "antenna and gain"
                raise InputError(f"{name} needs a single {single}. Give a number of watts.")
            terms.append((ALPHA + resolve(name, "user", name[len(ALPHA) :], layout.users), factor))
        elif (codeword := layout.codeword(name)) is not None:
            terms += [(copy, factor) for copy in layout.copies.get(codeword, [codeword])]
    return Linear.collect(terms, constraint.constant)
