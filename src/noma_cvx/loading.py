"""Opening a saved result."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.io.files.archives import read_record
from noma_cvx.io.files.records import FORMAT_VERSION, Record, encode
from noma_cvx.io.files.text import PathLike
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.table import named

_KINDS = {
    "solve": "objectives.results:Result",
    "solve-many": "objectives.results:Results",
    "evaluate-many": "objectives.evaluation:Evaluations",
    "certificate": "checks.certificate:Certificate",
    "verify": "checks.certificate:Verification",
    "evaluate": "objectives.evaluation:Evaluation",
    "outage": "studies.fading.result:Outage",
    "ergodic": "studies.fading.result:Ergodic",
    "sweep": "studies.sweeps.result:Sweep",
    "explain": "modelling.explanation:Explanation",
    "closed-form": "studies.closed_forms.result:ClosedForm",
    "pareto": "studies.regions.boundary:Boundary",
    "compare": "studies.baselines.comparison:Comparison",
    "cross-check": "studies.cross_checks.result:CrossCheck",
    "audit": "paper.audits:Audit",
    "batch": "studies.batch:BatchSummary",
    "simulate": "studies.monte_carlo.result:Simulation",
    "pair": "studies.pairing.pairs:Pairing",
    "place": "studies.placement.result:Placement",
    "reproduce": "paper.evaluation.reproduction:Reproduction",
}
_MEASURED = ("solve", "solve-many", "evaluate", "evaluate-many", "compare", "simulate")


def load_result(path: PathLike) -> Any:
    """Open a saved result.

    Parameters
    ----------
    path : str or path
        A JSON, .mat or .npz file that `save` or a command wrote, or the folder of a simulation.

    Returns
    -------
    object
        The result, of the type that its function returned.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> best = nc.min_delivery_time(system)
    >>> nc.save(best, "best.json")
    >>> nc.load_result("best.json") == best
    True
    """
    path = Path(path, "summary.json") if Path(path).is_dir() else path
    try:
        data = read_record(path)
        if data["format_version"] > FORMAT_VERSION:
            raise InputError(f"its format version is {data['format_version']}. Upgrade noma-cvx.")
        return _reopen(data)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: it is not a whole saved result ({type(error).__name__}: {error}). Open a "
            ".json, .mat or .npz file that `save` or `--json` wrote. For a problem, use `load`."
        ) from None


def _reopen(data: Any) -> Record:
    _add_measures(data)
    return resolve_name(f"noma_cvx.{_KINDS[data['kind']]}")._from_dict(data, _reopen)


def _add_measures(data: Any) -> None:
    """Early results name a built-in objective or a utility, and do not say how to read it."""
    for result in [data] if data["kind"] in _MEASURED else data.get("blocks", ()):
        if "measure" not in result:
            name = result.get("objective", "time")
            measure = Measure("Utility", "", "max") if name == "utility" else named(name).measure
            result["measure"] = encode(measure)
