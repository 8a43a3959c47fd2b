"""From orders to their closed form."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from noma_cvx.channels.gains import edge_gains
from noma_cvx.errors import InputError, quoted
from noma_cvx.studies.closed_forms.cases import Case, OutageThreshold
from noma_cvx.studies.closed_forms.checks import Checker
from noma_cvx.studies.closed_forms.result import ClosedForm, DerivedOrder
from noma_cvx.studies.closed_forms.symbolic.choices import Choice, Choices
from noma_cvx.studies.closed_forms.symbolic.conditions import (
    budget_caps,
    outage_formulas,
    own_caps,
    time_equation,
)
from noma_cvx.studies.closed_forms.symbolic.formulas import substitute
from noma_cvx.studies.closed_forms.symbolic.symbols import Symbols
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.names import plain, resolve
from noma_cvx.system.declaration.system import (
    System,
    layout_of,
    require_ideal,
    require_one_carrier,
    require_scalar_link,
)
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, Order, like, linear_of, make_order
from noma_cvx.system.orders.sets import Orders, as_declared, order_set

_TOO_MANY = (
    f"orders: there are more than {limits.CASES} cases, which is the limit. Take one order, split "
    'its joint steps, or state the users\' strengths, as in strengths="near > far".'
)
Strengths = str | Sequence[str] | None
Pairs = tuple[tuple[str, str], ...]  # a stronger user, and a weaker one


@verb
def closed_form(
    system: System, orders: Orders = None, *, strengths: Strengths = None
) -> ClosedForm:
    """Derive the least powers that carry given rates under a decoding order, as formulas.

    The formulas are in each user's alpha and in γ = 2^r − 1. With several transmitters they have
    each link's gain over noise. A residual other than 0 and 1 in the system becomes a symbol.

    Parameters
    ----------
    system : System
        The transmitters, files and users, with one antenna each. Only its structure counts.
    orders : str, Order or list, optional
        An `Order`, a declared order's name, a list, or a set such as "paper". The default is the
        system's own orders, or "all" if it declares none.
    strengths : str or list, optional
        Which users are stronger, as in "near > far", or as a list from the strongest down. Cases
        that this rules out are dropped. By default the form holds for any channels.

    Returns
    -------
    ClosedForm
        Its `cases` have SymPy `powers`, `conditions`, `total` and `time_equation`, and
        `thresholds` gives each user's outage threshold. Print it, call it with numbers, pass it to
        `cross_check`, or ask for `latex()`.

    Examples
    --------
    The near user needs an SINR of 3 and hears no interference. The far one needs 1 × (3 + 4).

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 4}}
    >>> system = nc.System(power=15, files={"A": 1, "B": 1}, users=users)
    >>> form = nc.closed_form(system, nc.Order(near="B -> A", far="B"), strengths="near > far")
    >>> form.cases[0].powers["B"]
    gamma_B*(alpha_far + alpha_near*gamma_A)
    >>> round(form(alpha_near=1, alpha_far=4, r_A=2, r_B=1)["B"], 9)
    7.0
    """
    require_one_carrier(system, "`closed_form`", "Use `explain` for the constraints on one.")
    require_scalar_link(system, "`closed_form`", "Use `explain` for the constraints on the beams.")
    require_ideal(system, "`closed_form`", "Use `explain` for the constraints.")
    system, orders = as_declared(system, orders)
    if orders is None and not system.orders:
        orders = "all"  # without conventional NOMA, as formulas are of single steps
    if (count := len(layout_of(system).codewords)) > limits.DERIVED_CODEWORDS:
        raise InputError(
            f"system: it has {count} codewords, and closed forms take {limits.DERIVED_CODEWORDS}. "
            "Group parts under [codewords], or use fewer users."
        )
    members, pairs = _orders(system, orders, _read_strengths(strengths, layout_of(system)))
    if sum(map(_count_corners, members)) > limits.CASES:
        raise InputError(_TOO_MANY)
    # The joint steps of a set can have corners that are members too.
    corners = list({(c, c.name): c for each in members for c in _corners(each)}.values())
    symbols = Symbols(system, [*members, *corners])
    for each in members:
        own_caps(symbols, each)  # refuses the others before any work
    checker = Checker(system, symbols)
    cases = tuple(_cases(symbols, _choices(symbols, corners, pairs), checker))
    return ClosedForm(
        cases,
        tuple(_thresholds(symbols, members, checker)),
        FrozenMap(symbols.definitions()),
        tuple(map(DerivedOrder, members)),
        pairs,
        system,
        "\n".join(_notes(system, cases, has_corners=any(_count_corners(o) > 1 for o in members))),
    )


def _orders(system: System, orders: Orders, pairs: Pairs) -> tuple[list[Order], Pairs]:
    """The paper's orders name a stronger user, and so state the strengths themselves."""
    members, users = order_set(system, orders, limits.CASES).listed, layout_of(system).users
    if members is None:
        raise InputError(_TOO_MANY)
    if any(strong != weak for strong, weak in (member.ranking for member in members)):
        strong = users.index(pairs[0][0]) if pairs else int(edge_gains(system).argmax())
        members = tuple(m for m in members if m.ranking != (1 - strong, strong))
        members = tuple(sorted(members, key=lambda member: member.order.name or ""))
        pairs = _consistent([*pairs, (users[strong], users[1 - strong])])
    return list(dict.fromkeys(member.order for member in members)), pairs


def _count_corners(order: Order) -> int:
    return math.prod(math.factorial(len(s)) for chain in order.steps.values() for s in chain)


def _corners(order: Order) -> list[Order]:
    """The orders that take each joint step one codeword at a time."""

    def chains(chain: Chain) -> Iterator[Chain]:
        for steps in itertools.product(*map(itertools.permutations, chain)):
            yield like(chain, ((codeword,) for step in steps for codeword in step))

    every = list(itertools.product(*map(chains, order.steps.values())))
    return [
        make_order(
            dict(zip(order.steps, each, strict=True)),
            f"{order.name}.{k}" if order.name and len(every) > 1 else order.name,
            linear_of(order),
        )
        for k, each in enumerate(every, start=1)
    ]


def _choices(
    symbols: Symbols, corners: Sequence[Order], pairs: Pairs
) -> Iterator[tuple[Order, Choice]]:
    """They are counted before any is examined, so that a refusal is quick."""
    choices, rows = Choices(symbols, pairs), [symbols.rows(corner) for corner in corners]
    if any(n > limits.CASES for n in itertools.accumulate(map(choices.at_least, rows))):
        raise InputError(_TOO_MANY)
    every = ((k, tight) for k, own in enumerate(rows) for tight in choices.possible(own))
    found = list(itertools.islice(every, limits.CASES + 1))
    if len(found) > limits.CASES:
        raise InputError(_TOO_MANY)
    return ((corners[k], choices.examined(rows[k], tight)) for k, tight in found)


def _cases(
    symbols: Symbols, choices: Iterator[tuple[Order, Choice]], checker: Checker
) -> Iterator[Case]:
    from noma_cvx.studies.closed_forms.symbolic.derivation import Derivation  # loads SymPy

    derivation, by_time = Derivation(symbols), symbols.definitions(by_time=True)
    budgets = budget_caps(symbols)
    for order, choice in choices:
        if (derived := derivation.of(choice)) is None:
            continue
        powers = {symbols.powers[name]: text for name, text in derived.powers.items()}
        spent = [(substitute(used, powers), most) for used, most in budgets]
        spent = [(derived.total, budgets[0][1])] if len(budgets) == 1 else spent
        case = Case(
            make_order(order.steps, order.name),
            FrozenMap({row.signal[0]: row.user for row in choice.tight}),
            FrozenMap(derived.powers),
            derived.conditions,
            derived.total,
            substitute(time_equation(spent), by_time),
            derived.denominators,
            choice.example and FrozenMap(choice.example),
        )
        checker.case(case)
        if caps := own_caps(symbols, order):
            own = [(substitute(used, powers), most) for used, most in caps]
            # A constraint without a power is the same at every time, so it has no root.
            spent += [cap for cap in own if cap not in caps]
            case = replace(
                case,
                order=order,
                _conditions=(*case._conditions, *(f"{used} <= {most}" for used, most in own)),
                _time_equation=substitute(time_equation(spent), by_time),
            )
        yield case


def _thresholds(
    symbols: Symbols, orders: Sequence[Order], checker: Checker
) -> Iterator[OutageThreshold]:
    """From the orders themselves, since a joint step has an exact threshold."""
    for user in symbols.layout.users:
        for chain, order in {order[user]: order for order in orders if order[user]}.items():
            rows = [row for row in symbols.rows(order) if row.user == user]
            found = OutageThreshold(user, chain, *outage_formulas(symbols, rows))
            checker.outage(found, order)
            yield found


def _notes(system: System, cases: Sequence[Case], *, has_corners: bool) -> Iterator[str]:
    if has_corners:
        yield (
            "A joint step is shown as its corners, which decode one codeword at a time. The best "
            "corner can fall short of joint decoding. The outage thresholds are those of the joint "
            "step itself."
        )
    if len({case.order for case in cases}) > 1:
        yield "Each order has cases of its own. Of those that hold, the least total is the best."
    yield "Where no case holds, no powers carry the rates" + " at a corner" * has_corners + "."
    if layout_of(system).has_free_pieces:
        yield "The formulas are for given rates of the pieces. They do not choose the split."
    if system.min_rates:
        yield "The delivery-time equation leaves out the minimum rates."
    if any(case.order.constraints for case in cases):
        yield "An order's own constraints are among its conditions, and can set the time too."
    unseen = [str(k) for k, case in enumerate(cases, start=1) if case.example is None]
    if unseen:
        yield (
            f"These cases may never occur, since neither an example nor a proof was found: "
            f"{', '.join(unseen)}. Their powers were checked against their tight constraints."
        )
    yield f"Each {'other ' * bool(unseen)}case agrees with the solver to 1e-9 at an example."


def _read_strengths(strengths: Strengths, layout: Layout) -> Pairs:
    """Chains with commas between them, or a list of users from the strongest down."""
    if strengths is None:
        return ()
    if len(layout.transmitters) > 1:
        raise InputError(
            "strengths: with several transmitters a user has no one strength. Leave it out."
        )
    example = " > ".join(layout.users[:3])
    wrong = InputError(
        f'strengths: got {quoted(strengths)}. Name two or more users, as in "{example}", '
        "where the stronger user has the smaller alpha."
    )
    if isinstance(strengths, str) and len(strengths) <= limits.TEXT_LENGTH:
        chains = []
        for text in plain(strengths).split(","):
            falling, rising = re.split(">=?|≥", text), re.split("<=?|≤", text)
            if (len(falling) > 1) == (len(rising) > 1):
                raise wrong
            chains.append(falling if len(falling) > 1 else rising[::-1])
    elif isinstance(strengths, list | tuple) and all(isinstance(u, str) for u in strengths):
        chains = [list(strengths)]
    else:
        raise wrong
    if min(map(len, chains)) < 2:
        raise wrong
    users = ([resolve("strengths", "user", u.strip(), layout.users) for u in c] for c in chains)
    return _consistent(pair for chain in users for pair in pairwise(chain))


def _consistent(given: Iterable[tuple[str, str]]) -> Pairs:
    """The pairs without repeats, if some channels can meet them all."""
    pairs, sorter = tuple(dict.fromkeys(given)), TopologicalSorter[str]()
    for strong, weak in pairs:
        sorter.add(weak, strong)
    try:
        sorter.prepare()
    except CycleError as error:
        raise InputError(
            f"strengths: {' > '.join(error.args[1])} goes round in a circle. Remove one of these."
        ) from None
    return pairs
