"""The yardsticks for beams: the batched NumPy iterations that researchers write. Noise is one.

Channels are draws by users by antennas, and beams have a row for each stream.
"""

import numpy as np

GAIN = 1e-6  # an iteration that gains a smaller share is the last
STEPS = 2000


def _power(values):
    return values.real**2 + values.imag**2


def _full(beams, power):
    return beams * np.sqrt(power / _power(beams).sum(axis=(1, 2), keepdims=True))


def _filtered(h, loads, ridge, sides):
    """The rows (ridge · I + Σ load · hhᴴ)⁻¹ side."""
    matrix = (h.mT * loads[:, None]) @ h.conj() + np.multiply.outer(ridge, np.eye(h.shape[2]))
    return np.linalg.solve(matrix, sides.mT).mT


def duality(h, power):
    """The max-min rate under SDMA to 1e-7, and its beams."""
    q, receivers = np.full(h.shape[:2], power / h.shape[1]), np.empty_like(h)
    sinr, active = np.empty(len(h)), np.arange(len(h))
    for _ in range(STEPS):
        receivers[active] = own = _filtered(h[active], q[active], 1.0, h[active])
        share = q[active] * (h[active].conj() * own).sum(axis=2).real
        sinrs = share / (1 - share)
        wanted, sinr[active] = q[active] / sinrs, sinrs.min(axis=1)
        q[active] = wanted * power / wanted.sum(axis=1, keepdims=True)
        active = active[sinrs.max(axis=1) > sinr[active] * (1 + 1e-7)]
        if not len(active):
            break
    receivers /= np.linalg.norm(receivers, axis=2, keepdims=True)
    gains = _power(h.conj() @ receivers.mT)
    coupling = gains * np.eye(h.shape[1]) * (1 + 1 / sinr[:, None, None]) - gains
    powers = np.linalg.solve(coupling, np.ones((*h.shape[:2], 1)))
    return np.log2(1 + sinr), receivers * np.sqrt(powers)


def _starts(h, power):
    """Regularised zero forcing, with all the users and then without each. Draws repeat to match."""
    users = h.shape[1]
    served = np.tile(1 - np.eye(users + 1, users, -1), (len(h), 1))
    h = np.repeat(h, users + 1, axis=0)
    beams = _filtered(h, served, users / power, h)
    return h, _full(beams / np.linalg.norm(beams, axis=2, keepdims=True) * served[..., None], power)


def _best(step, h, state, draws):
    """Repeat a step on every start until it settles. Return each draw's best rate and beams."""
    rates, last, active = np.zeros(len(h)), np.zeros(len(h)), np.arange(len(h))
    beams = state[0].copy()
    for _ in range(STEPS):
        rate, *moved = step(h[active], *(each[active] for each in state))
        better = active[rate > rates[active]]
        rates[active], beams[better] = np.maximum(rates[active], rate), state[0][better]
        for each, new in zip(state, moved, strict=True):
            each[active] = new
        settled, last[active] = np.abs(rate - last[active]) <= GAIN * rate, rate
        if not len(active := active[~settled]):
            break
    best = rates.reshape(draws, -1).argmax(axis=1) + np.arange(draws) * (len(h) // draws)
    return rates[best], beams[best]


def _equalised(amplitude, noise):
    """A stream's rate, and its terms in the next linear system."""
    sinr = _power(amplitude) / noise
    return np.log2(1 + sinr), sinr / (noise + _power(amplitude)), amplitude / noise


def wmmse(h, power):
    """A local optimum of the sum rate under SDMA, and its beams."""

    def step(h, beams):
        heard = h.conj() @ beams.mT
        own = heard.diagonal(0, 1, 2)
        rates, loads, pulls = _equalised(own, 1 + _power(heard).sum(axis=2) - _power(own))
        beams = _filtered(h, loads, loads.sum(axis=1) / power, h * pulls[..., None])
        return rates.sum(axis=1), _full(beams, power)

    repeated, beams = _starts(h, power)
    return _best(step, repeated, [beams], len(h))


def fractional_programming(h, power):
    """The same under RSMA. The last beam is the common one. Damped dual weights find its rate."""

    def step(h, beams, duals):
        heard = h.conj() @ beams.mT
        own, total = heard.diagonal(0, 1, 2), 1 + _power(heard[..., :-1]).sum(axis=2)
        rates, loads, pulls = _equalised(own, total - _power(own))
        shared, burdens, draws = _equalised(heard[..., -1], total)
        duals = duals * np.exp(-0.3 * (shared - shared.min(axis=1, keepdims=True))) + 1e-12
        duals /= duals.sum(axis=1, keepdims=True)
        loads = loads + duals * burdens
        ridge = loads.sum(axis=1) / power
        private = _filtered(h, loads, ridge, h * pulls[..., None])
        common = _filtered(h, duals * burdens, ridge, (duals * draws)[:, None] @ h)
        beams = _full(np.concatenate([private, common], axis=1), power)
        return rates.sum(axis=1) + shared.min(axis=1), beams, duals

    repeated, private = _starts(h, power)
    main = np.repeat(np.linalg.svd(h, full_matrices=False).Vh[:, :1], h.shape[1] + 1, axis=0)
    beams = np.concatenate([private, main * np.sqrt(power)], axis=1) / np.sqrt(2)
    duals = np.full(repeated.shape[:2], 1 / h.shape[1])
    return _best(step, repeated, [beams, duals], len(h))
