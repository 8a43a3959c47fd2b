"""A user's best chain of single steps at given powers and rates, without listing any.

A codeword with received power s and threshold γ can be decoded once all that the user still hears,
itself and the noise included, is at most s (1 + 1/γ). No step raises what is heard. So if any chain
reaches a codeword, the one that goes down that key does.
"""

import itertools
import math

import numpy as np

from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain
from noma_cvx.system.orders.sets import line_ups
from noma_cvx.system.rule.allocation import ALLOWANCE
from noma_cvx.system.rule.law import Law


def best_chains(
    layout: Layout,
    user: int,
    gains: Floats,
    watts: Floats,
    rates: Floats,
    eased: Floats | None = None,
    noma: Conventional | None = None,
) -> tuple[list[Chain], Ints]:
    """The chains that occur, and each problem's. Any argument may hold one problem for all.

    A codeword that carries no more than the `eased` rates may miss them by the allowance. The
    chains are of single steps, or those of `noma`.
    """
    name, steps = layout.users[user], noma.layout if noma else layout
    unknown = [bool(noma) or name not in p.known_by for p in layout.parts]
    lacked = np.array([[p in c.parts for c in layout.signals] for p in layout.parts], float)
    lacked *= np.array(unknown)[:, None]
    loads = rates @ lacked
    if eased is not None:
        loads = loads * np.where((rates > eased) @ lacked, 1, 1 - ALLOWANCE)
    levels = gains[:, user, layout.columns] * watts
    levels = levels @ layout.adding if layout.is_joint else levels
    marks = noma.marks if noma else np.eye(len(layout.signals))
    heard = np.flatnonzero((lacked @ marks).any(axis=0))
    keys = np.column_stack(
        [_bearable(layout.law, levels[:, own], loads[:, own]) for own in marks.T > 0]
    )
    ranked = heard[np.argsort(-keys[:, heard], axis=1, kind="stable")]
    wanted = np.array([c.wanted_by(name) for c in steps.signals])[ranked]
    # A chain ends with the last codeword that the user wants. The extra column is never empty.
    ranked[np.cumsum(wanted[:, ::-1], axis=1)[:, ::-1] == 0] = -1
    padded = np.column_stack([ranked, np.full(len(ranked), -1)]).astype(np.int8)
    distinct, index = np.unique(padded, axis=0, return_inverse=True)
    names = list(steps.copies)
    chains: list[Chain] = [tuple((names[c],) for c in row if c >= 0) for row in distinct.tolist()]
    return [noma.own_chain(name, chain) for chain in chains] if noma else chains, index


def _bearable(law: Law, levels: Floats, loads: Floats) -> Floats:
    """The most that a user may hear in all, and still decode these codewords in one step."""
    most: Floats = np.array(np.inf)
    for subset in itertools.islice(itertools.product((0, 1), repeat=loads.shape[1]), 1, None):
        needed = law.threshold(loads @ subset)
        with np.errstate(all="ignore"):
            most = np.minimum(most, np.where(needed > 0, levels @ subset / needed, np.inf))
    return most + levels.sum(axis=1)


def layered_orders(layout: Layout) -> tuple[Candidate, ...] | None:
    """A short list that carries all the rates that `all` does, where there is one.

    With one antenna, and no codeword that a user holds in part, every user sorts them alike.
    """
    whole = all(len({part.known_by for part in c.parts}) == 1 for c in layout.codewords)
    few = math.factorial(len(layout.codewords)) <= limits.LISTED_ORDERS
    return line_ups(layout) if layout.is_degraded and whole and few else None
