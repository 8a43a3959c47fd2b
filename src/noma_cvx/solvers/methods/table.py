"""The methods, and the one place that picks among them."""

from noma_cvx.errors import InputError
from noma_cvx.solvers.methods.beamforming import Beamforming
from noma_cvx.solvers.methods.by_carrier import ByCarrier, Pricing
from noma_cvx.solvers.methods.combining import Combining
from noma_cvx.solvers.methods.compiled import Compiled
from noma_cvx.solvers.methods.linear import Linear
from noma_cvx.solvers.methods.method import Method, Request
from noma_cvx.solvers.methods.semidefinite import Semidefinite

METHODS: tuple[Method, ...] = (
    Linear(),
    Compiled(),
    Semidefinite(),
    Beamforming(),
    Combining(),
    ByCarrier(),
    Pricing(),
)


def is_accepted(request: Request) -> bool:
    """Whether any method would take a request, whichever engine it names."""
    return any(m.covers(request.layout.link) and not m.refusal(request) for m in METHODS)


def pick(request: Request, work: float = 1) -> Method:
    """The method that was asked for, or else the first that suits the amount of work."""
    link, asked = request.layout.link, request.settings.engine
    methods = [method for method in METHODS if method.covers(link)]
    # Orders that are not listed go to the tree whatever was asked, and CVXPY confirms the best.
    if asked != "auto" and request.listed:
        methods = [method for method in methods if method.name == asked]
    if not methods:
        raise InputError(f"engine: {asked!r} does not take this problem's {link.key}. Use 'auto'.")
    if able := [method for method in methods if not method.refusal(request)]:
        return next((method for method in able if work > method.repaid_from), able[0])
    raise InputError(methods[0].refusal(request))
