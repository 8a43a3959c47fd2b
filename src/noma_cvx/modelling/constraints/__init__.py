"""A user's own constraints. Importing the modules in here loads CVXPY."""

from collections.abc import Callable, Mapping
from typing import Any

Constraints = Callable[[Mapping[str, Any]], Any]
