import json
import re

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from noma_cvx.cli.main import app
from noma_cvx.support.compiling import PROCESS

# Neither the engine that runs nor what it prints may depend on which kernels are on disk.
PROCESS.spare_seconds, PROCESS.has_said = 0.0, True
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# Some of each layer. None of these waits for Numba to compile.
QUICK = re.compile(
    r"tests/(system/(?!test_stretches)|modelling/test_form|channels/test_(chan|dir)|checks/test_simplex|io/test_(prob|wri)"
    r"|solvers/(convex/|test_(bisection|polytope))|studies/fading/|studies/placement/test_stored"
    r"|plots/test_printing|test_(api|layout))"
)


def pytest_itemcollected(item):
    if QUICK.match(item.nodeid):
        item.add_marker(pytest.mark.quick)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def cli():
    """Run a command. Its result has `data` if it printed JSON, which must be strict."""

    def run(*words):
        result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        if "--json" in words and result.stdout:
            result.data = json.loads(result.stdout, parse_constant=pytest.fail)
        return result

    return run
