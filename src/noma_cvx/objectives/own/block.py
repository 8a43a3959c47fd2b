"""One use of the channel, whose rates and powers are CVXPY expressions."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.channels.mean_gain import noise_watts
from noma_cvx.errors import InputError, quoted, suggest, warn
from noma_cvx.links.fixed_beams import follows_the_noise
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.user_constraints import Powers
from noma_cvx.modelling.kinds import constraints_type, require_levels
from noma_cvx.modelling.pieces import Piece
from noma_cvx.modelling.region import Point, Region
from noma_cvx.objectives.carriers.carrier import carriers_from
from noma_cvx.objectives.figures import plain_shares
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.own.groups import Group, group_of, parts_of_groups
from noma_cvx.objectives.own.variables import BlockVariable, Named
from noma_cvx.objectives.results import Result
from noma_cvx.solvers.blocks.choices import Choices
from noma_cvx.solvers.blocks.convexity import exact_piece, why_not_capacity
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats, FrozenMap, Gains
from noma_cvx.system.declaration.coding import law_for
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    carriers_of,
    layout_of,
    on_a_share,
    require_one_carrier,
)
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.carriers import Spread, one_carrier
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.layout import parts_named
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import (
    Baseline,
    Orders,
    OrderSet,
    as_declared,
    likely_orders,
    order_set,
)
from noma_cvx.system.rule.demands import program_for
from noma_cvx.system.rule.rate_program import Goal

Found = tuple[Region, Order, Point]


class Block:
    """One use of the channel, for a problem of your own. List it among a `Problem`'s constraints.

    It stands for the fact that its rates are achievable in one of the orders, within the system's
    budgets and at no less than its minimum rates. Its expressions are multiplied by `time`, so they
    add over blocks. With a time in seconds, they are in bit/Hz and joules. With carriers they are
    totals, and `carriers` has each one's own.

    Parameters
    ----------
    system : System
        The transmitters, files and users.
    orders : str, Order or list, optional
        The decoding orders, as `solve` takes them.
    time, band : float or cvxpy.Expression, default 1
        Its share of the time and of the bandwidth. One of them may be an affine expression.
    noise : mapping, optional
        By user, a convex and positive expression for its noise power in watts. A user who is
        declared by `alpha` or `snr` has a gain of one. The shares must then be fixed.

    Examples
    --------
    A lone user with 15 W for half of the time carries log2(16) / 2 = 2 bit/s/Hz.

    >>> import cvxpy as cp
    >>> import noma_cvx as nc
    >>> block = nc.Block(nc.System(power=15, users={"i": {"alpha": 1}}), time=0.5)
    >>> round(nc.Problem(cp.Maximize(block.rate["i"]), [block]).solve(), 4)
    2.0
    """

    def __init__(
        self,
        system: System,
        orders: Orders = None,
        time: float | cp.Expression = 1,
        band: float | cp.Expression = 1,
        noise: Mapping[str, float | cp.Expression] | None = None,
    ) -> None:
        self._time, self._band = _share("time", time), _share("band", band)
        self._system, self._orders = as_declared(system, orders)
        if law_for(system.coding).has_length:
            if (share := self._time * self._band).variables() or share.parameters():
                raise InputError(
                    "coding.blocklength: a block has time · band of these channel uses, so both "
                    "must be fixed. Give numbers."
                )
            self._system = on_a_share(self._system, float(share.value) or 1.0)
        self._link = carriers_of(self._system)
        one = one_carrier(self._system) if self._link else self._system
        is_default = orders is None and not one.orders
        self._named = named = None if is_default else order_set(one, self._orders, most=0)
        self._layout = layout = named.layout if named else layout_of(one)
        require_levels(layout, "a block")
        if not layout.parts:
            raise InputError(
                "cache: every user holds all that it wants, so there is nothing to send."
            )
        if not (self._time.is_constant() or self._band.is_constant()):
            raise InputError(
                "band: only one of time and band may vary. Give a number for the other."
            )
        self._noise = self._read_noise({} if noise is None else noise)
        is_scaled = self._noise or not (isinstance(band, int | float) and band == 1)
        if is_scaled and follows_the_noise(self._system.fixed_beams):
            raise InputError(
                'fixed_beams: "rzf" turns with the noise, which `noise` and `band` change. '
                'Use "mrt", "zf" or vectors.'
            )
        if self._link:
            self._carried = parts_of_groups(layout, named, self._link)
        self._groups: dict[tuple[bytes, frozenset[str]], Group] = {}
        self._demand = program_for(self._system, Goal.ANY)  # or an objective's
        self._needed: Iterable[Floats] = ()  # rows of parts, each of which must get a carrier
        self._watts = noise_watts(self._system)
        self._channel: Gains | None = None  # a study's, in place of the declared one
        self._at_phases: Gains | None = None  # what a surface makes of that, during a search
        self._chooser: Callable[[Region, OrderSet], Choices] = Choices  # or a baseline's
        self._variables: dict[str, BlockVariable] = {}
        self._outcome: Result | None = None
        self._found: list[Found] = []  # by carrier
        self._plain: tuple[Choices, Piece, cp.Variable] | None = None

    @property
    def rate(self) -> Mapping[str, cp.Expression]:
        """The rate of each file or part, in bit/s/Hz. To loop over it gives the files."""
        layout = self._layout
        files = list(dict.fromkeys(part.file for part in layout.parts))
        rates = self._variable("rates", len(layout.parts))
        return Named(rates, files, lambda name: parts_named("rate", name, layout, pieces=True))

    @property
    def power(self) -> Powers:
        """The power of each codeword, in watts."""
        watts = self._variable("watts", len(self._layout.codewords))
        return Powers(self._layout, watts, lambda: self._covariances(watts))

    @property
    def total_power(self) -> cp.Expression:
        """The sum of the powers. A problem that reads no single power is often convex."""
        return self._variable("total", 1)[0]

    @property
    def received(self) -> Mapping[str, cp.Expression]:
        """The watts that reach each user, from all the codewords."""
        users = list(self._layout.users)
        received = self._variable("received", len(users))
        return Named(received, users, lambda name: self._user("received", name))

    @property
    def covariance(self) -> Mapping[str, cp.Expression]:
        """Each codeword's Hermitian matrix in watts, with a row for each antenna."""
        return self.power.covariances

    @property
    def carriers(self) -> "tuple[Block | OnCarrier, ...]":
        """Each carrier's `rate`, `power`, `total_power`, `received`, `covariance` and `order`."""
        return tuple(OnCarrier(self, n) for n in range(self._link.count)) if self._link else (self,)

    @property
    def order(self) -> Order | None:
        """After a solve, the decoding order. With carriers, each of those has its own."""
        return self.result.order

    @property
    def result(self) -> Result:
        """After a solve, the problem's status and value, and what is sent while the block is on."""
        if not (outcome := self._latest()):
            raise InputError(
                "block.result: there is none yet. Solve a problem that lists the block."
            )
        return outcome

    @cached_property
    def constraints(self) -> list[cp.Constraint]:
        """The block as plain CVXPY constraints. It raises an error unless those are exact."""
        require_one_carrier(self._system, "block.constraints", "List the block in an nc.Problem.")
        if self._system.surface:
            raise InputError(
                "surface: no constraints hold its phases. List the block in an nc.Problem."
            )
        limits, used = self._limits(), frozenset(self._variables)
        if self._band.parameters() or (self._noise and self._time.parameters()):
            used |= {"rates"}  # the thresholds of fixed rates would not follow the parameter
        if not all(noise.is_nonneg() for noise in self._noise.values()):
            raise InputError(
                "noise: CVXPY cannot tell that it is never negative. Declare its variables with "
                "nonneg=True, or list the block itself in an nc.Problem."
            )
        shares = (e.value if e.is_constant() else None for e in (self._time, self._band))
        time, band = (float(share) if share else math.inf for share in shares)
        choices, piece = exact_piece(
            self._choices(self._region(used, time, band, np.ones(len(self._noise))))
        )
        own = cp.Variable(len(piece.units), name="block")
        scaled = cp.multiply(piece.units, own)
        self._plain = choices, piece, own
        constraints = [
            *piece.constraints(own),
            *limits,
            *self._ties(piece.output("shares") @ scaled),
        ]
        if self._noise:
            constraints.append(piece.output("noise") @ scaled >= self._noise_ratios())
        for kind in choices.region.used:
            rows = piece.output(kind)
            sizes = np.abs(rows) @ piece.units + 1e-300
            constraints.append((self._variable(kind, len(rows)) - rows @ scaled) / sizes == 0)
        return constraints

    def _limits(self) -> list[cp.Constraint]:
        """Those that its link needs, to keep to the budgets."""
        if not (link := self._layout.link).has_limits:
            return []
        return link.limits(
            self._layout, self.power, [self._time * x for x in budgets_of(self._system)]
        )

    def _ties(self, shares: cp.Expression) -> list[cp.Constraint]:
        return [shares[0] == self._time, shares[1] == self._time * self._band]

    def _noise_ratios(self) -> cp.Expression:
        """Each noise that is an expression, over the declared one."""
        return cp.hstack([noise / self._watts[u] for u, noise in self._noise.items()])

    @property
    def _whole_channel(self) -> Gains:
        return fixed_gains(self._system) if self._channel is None else self._channel

    @property
    def _shares(self) -> tuple[float, float]:
        """The time and the band, at the variables' present values."""
        return max(float(self._time.value), 0.0), max(float(self._band.value), 0.0)

    def _region(
        self, used: frozenset[str], time: float, band: float, least_noise: Floats
    ) -> Region:
        """For a problem that reads the `used` variables, with its largest time and band."""
        system, layout, ratios = self._system, self._layout, np.ones(len(self._watts))
        ratios[list(self._noise)] = least_noise
        channel = self._whole_channel if self._at_phases is None else self._at_phases
        return Region(
            layout,
            budgets_of(system),
            self._demand,
            (channel.T * layout.link.from_gain(1 / ratios)).T,
            self._watts * ratios,
            list(self._noise),
            used,
            band if self._band.is_constant() and band else None,
            time,
            time * band if time and band else 0.0,
        )

    def _group(self, carried: np.ndarray, used: frozenset[str]) -> Group:
        if (key := (carried.tobytes(), used)) not in self._groups:
            self._groups[key] = group_of(self._layout, self._named, carried, used)
        return self._groups[key]

    def _choices(self, region: Region) -> Choices:
        return self._chooser(region, self._order_set(region))

    def _order_set(self, region: Region) -> OrderSet:
        system, layout, orders = self._system, self._layout, self._orders
        if orders is None and not system.orders and len(layout.users) > limits.SEARCHED_USERS:
            sic = order_set(system, likely_orders(layout, region.channel)[0])
            if not why_not_capacity(Choices(region, sic)):
                return sic  # no other order of so many could do better
        chosen = order_set(
            system, orders, most=0, any_powers=not region.used & {"watts", "received"}
        )
        members = chosen.listed or ()
        if any(ALPHA in "".join(m.order.constraints) for m in members) and (
            region.noisy or region.band != 1
        ):
            raise InputError(
                "orders: a constraint on the alphas holds for the declared noise over the whole "
                "band. Use orders without one, or leave out `noise` and `band`."
            )
        if region.noisy and any(strong != weak for strong, weak in (m.ranking for m in members)):
            raise InputError(
                f"orders: {chosen.name!r} depends on who is stronger, which `noise` leaves open. "
                "Use 'all', or declare the orders."
            )
        return chosen

    def _outputs(self, region: Region, point: Point) -> dict[str, Floats]:
        outputs = region.outputs(point)
        if any(kind.startswith("entries") for kind in self._variables):
            orders = constraints_type(self._layout).orders(self._layout)
            outputs["entries"] = point.time * hermitian.of_beams(point.sent, orders)
        return outputs

    def _values(self, found: list[Found]) -> dict[str, Floats]:
        """Of every kind of variable: the totals, and each carrier's own."""
        each = [self._outputs(region, point) for region, _, point in found]
        totals = {kind: np.sum([own[kind] for own in each], axis=0) for kind in each[0]}
        return totals | {f"{kind} {n}": x for n, own in enumerate(each) for kind, x in own.items()}

    @property
    def _spread(self) -> Spread | None:
        """What was found on the carriers, in the system's own codewords."""
        if not (self._link and self._found):
            return None
        _, orders, points = zip(*self._found, strict=True)
        sent, rates = np.array([p.sent for p in points]), np.array([p.rates for p in points])
        if self._orders is Baseline.NOMA:
            noma = Conventional(layout_of(self._system))
            shares = noma.own_powers(np.ones(sent.shape[:2]), rates) ** (
                1 if sent.ndim == 2 else 0.5
            )
            sent = (sent[:, noma.marks.argmax(axis=1)].T * shares.T).T
            orders = tuple(map(noma.own_order, orders))
        return Spread(sent, rates, orders)

    def _finish(self, summary: Result, found: list[Found]) -> None:
        """Take the outcome of a solve, and give every variable its value."""
        self._found, layout = found, self._layout
        if found:
            (region, order, point), points = found[0], [point for *_, point in found]
            watts = np.sum([layout.link.watts(each.sent) for each in points], axis=0).tolist()
            rates = np.sum([each.rates for each in points], axis=0).tolist()
            summary = replace(
                summary,
                order=None if self._link else order,
                powers=FrozenMap(zip(layout.codeword_names, watts, strict=True)),
                rates=FrozenMap(zip(layout.part_names, rates, strict=True)),
                beams=Beams(
                    () if self._link else layout.link.aimed(layout, region.channel, point.sent)
                ),
                shares=plain_shares(layout, point.sent),
                message=f"{summary.message} {'The block is off.' * (not point.time)}".strip(),
            )
        if spread := self._spread:
            summary = replace(summary, carriers=carriers_from(layout_of(self._system), spread))
        self._outcome, values = summary, self._values(found) if found else {}
        for kind, variable in self._variables.items():
            variable.save_value(values.get(kind))

    def _latest(self) -> Result | None:
        """After CVXPY has solved the plain constraints, the order and powers are found here."""
        if self._outcome is not None or not self._plain or self._plain[2].value is None:
            return self._outcome
        choices, piece, own = self._plain
        claimed = piece.point(piece.units * own.value, simplest=True)
        order, point = choices.settled(choices.only, claimed)
        lacking = np.max(point.time * (claimed.rates - point.rates), initial=0.0)
        message = f"CVXPY's rates are up to {lacking:.2g} above those that pass the recheck."
        if is_wrong := lacking > 1e-3 * point.time * claimed.rates.max() + 1e-9:
            warn(message := f"{message} Its answer is not accurate: solve an nc.Problem instead.")
        summary = Result(
            objective="problem",
            _measure=Measure("Objective", "", "max"),
            status="failed" if is_wrong else "feasible",
            value=math.nan,
            bounds=(math.nan, math.nan),
            engine="cvxpy",
            message=message,
        )
        theirs = {v: v.value for kind, v in self._variables.items() if kind in choices.region.used}
        self._finish(summary, [] if is_wrong else [(choices.region, order, point)])
        for variable, value in theirs.items():
            variable.save_value(value)
        return self._outcome

    def _variable(self, kind: str, size: int) -> BlockVariable:
        solved = self._latest()
        if kind not in self._variables:
            self._variables[kind] = variable = BlockVariable(self, kind, size)
            variable.save_value(self._values(self._found)[kind] if solved and self._found else None)
        return self._variables[kind]

    def _covariances(self, watts: cp.Expression) -> Iterable[cp.Expression]:
        kind = constraints_type(self._layout)
        orders = kind.orders(self._layout)
        size = sum(order**2 for order in orders)
        entries = [self._variable("entries", size)[at] for at in hermitian.slices(orders)]
        return kind.covariances(self._layout, watts, entries)

    def _user(self, key: str, name: str) -> int:
        users = self._layout.users
        if (found := find(name, users)) is None:
            raise InputError(f"{key}.{name}: there is no such user. {suggest(name, users)}")
        return users.index(found)

    def _read_noise(self, noise: Mapping[str, Any]) -> dict[int, cp.Expression]:
        if not isinstance(noise, Mapping):
            raise InputError('noise: give an expression by user, such as {"near": 1 + x}.')
        if noise:
            require_one_carrier(self._system, "`noise`", "Leave it out.")
        if noise and not (self._time.is_constant() and self._band.is_constant()):
            raise InputError("noise: it needs a fixed time and band. Give numbers for both.")
        read = {self._user("noise", str(n)): _scalar(f"noise.{n}", e) for n, e in noise.items()}
        for u, expression in read.items():
            if not expression.is_convex():
                raise InputError(
                    f"noise.{self._layout.users[u]}: CVXPY cannot show it convex. Rewrite it by "
                    "the DCP rules, as with cp.inv_pos(x) for 1 / x."
                )
        return read


class OnCarrier:
    """A block's expressions on one carrier. Its rates are per hertz of the whole band."""

    rate, power, total_power = Block.rate, Block.power, Block.total_power
    received, covariance, _covariances = Block.received, Block.covariance, Block._covariances

    def __init__(self, block: Block, number: int) -> None:
        self._block, self._number, self._layout, self._user = (
            block,
            number,
            block._layout,
            block._user,
        )

    @property
    def order(self) -> Order | None:
        """After a solve, the decoding order."""
        return self._block._found[self._number][1] if self._block.result.rates else None

    def _variable(self, kind: str, size: int) -> BlockVariable:
        return self._block._variable(f"{kind} {self._number}", size)


def _scalar(key: str, value: Any) -> cp.Expression:
    if isinstance(value, int | float | np.number) and np.isfinite(value):
        value = cp.Constant(value)
    if not (isinstance(value, cp.Expression) and value.size == 1 and value.is_real()):
        raise InputError(f"{key}: {quoted(value)} is not one real number or CVXPY expression.")
    return cp.reshape(value, (), order="C") if value.shape else value


def _share(key: str, value: Any) -> cp.Expression:
    if not (share := _scalar(key, value)).is_affine():
        raise InputError(f"{key}: it is not affine. Use a variable, and constrain that.")
    if share.is_nonpos() and not share.is_nonneg():
        raise InputError(f"{key}: a share cannot be negative. Give one of zero or more.")
    return share
