"""Convex optimisation of NOMA: declare a system and a decoding order, get the proven optimum.

The names in `__all__` are the public API. The modules behind them may change.
"""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so `--help` waits for neither CVXPY nor Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
