"""What the layer contract cannot see: cycles within a layer, and leaks through the seams."""

import ast
import re
from graphlib import TopologicalSorter

from known import ROOT

SOURCE = ROOT / "src"
FILES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imports_of(path):
    module = ast.parse(path.read_text("utf-8"))
    module.body = [n for n in module.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    for node in ast.walk(module):
        for name in node.names if isinstance(node, ast.ImportFrom) else ():
            yield full if (full := f"{node.module}.{name.name}") in FILES else node.module


def test_no_module_imports_itself_by_any_route():
    graph = {name: set(imports_of(path)) & set(FILES) for name, path in FILES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def modules_with(pattern):
    """Those whose code matches. Comments and strings do not count."""
    for name, path in FILES.items():
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        words = {getattr(node, "attr", None) or getattr(node, "id", "") for node in nodes}
        if any(re.fullmatch(pattern, word) for word in words):
            yield name.removeprefix("noma_cvx.")


def outside(modules, *places):
    return [name for name in modules if not name.startswith(places)]


def test_only_the_law_and_the_checks_write_shannons_formula():
    law = "system.rule.law", "system.rule.codes", "solvers.compiled.rule"
    checks = "checks.", "solvers.compiled.decoding", "paper."
    # A Newton step, a Rayleigh draw, a log-normal variance and the spacing of stations.
    unrelated = "solvers.compiled.one_order", "links.fading", "studies.monte_carlo.statistics"
    unrelated += ("channels.network",)
    assert not outside(modules_with("log1p|expm1|log2|exp2|LN2"), *law, *checks, *unrelated)


def test_only_the_links_and_their_methods_ask_about_antennas():
    own = "links.", "solvers.methods.", "modelling.kinds", "modelling.powers"
    migration = "studies.monte_carlo.earlier_runs"  # it says what version 0.1 did with them
    assert not outside(modules_with("has_antennas|has_vectors"), *own, migration)
    # These ask whether only the powers are chosen, which antennas do not decide.
    choices = "channels.steering", "system.orders.sets", "system.declaration.system"
    choices += ("studies.baselines.time_division",)
    assert not outside(modules_with("is_linear"), *own, *choices)
