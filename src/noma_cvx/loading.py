"""Opening a saved result."""

import json
from importlib import import_module
from pathlib import Path
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.files.records import FORMAT_VERSION, Record
from noma_cvx.files.text import PathLike, read_text
from noma_cvx.model import limits

_KINDS = {
    "solve": "objectives.results:Result",
    "certificate": "proofs.certificate:Certificate",
    "verify": "proofs.certificate:Verification",
    "evaluate": "objectives.grades:Evaluation",
    "outage": "studies.fading.averages:Outage",
    "ergodic": "studies.fading.averages:Ergodic",
    "sweep": "studies.sweeps.swept:Sweep",
    "explain": "algebra.explanation:Explanation",
    "closed-form": "studies.closed_forms.form:ClosedForm",
    "pareto": "studies.regions.boundary:Boundary",
    "compare": "studies.baselines.comparison:Comparison",
    "cross-check": "studies.cross_checks.report:CrossCheck",
    "audit": "paper.auditing:Audit",
    "batch": "studies.batching:BatchSummary",
    "simulate": "studies.monte_carlo.simulation:Simulation",
    "pair": "studies.pairing.pairs:Pairing",
    "place": "studies.placement.placed:Placement",
    "reproduce": "paper.evaluation.reproduction:Reproduction",
}


def load_result(path: PathLike) -> Any:
    """A result that `save` or `--json` wrote, or a run's folder, as its verb returned it."""
    path = Path(path, "summary.json") if Path(path).is_dir() else path
    text = read_text(path, limits.RESULT_FILE_BYTES)
    try:
        data = json.loads(text)
        if data["format_version"] > FORMAT_VERSION:
            raise InputError(f"its format version is {data['format_version']}. Upgrade noma-cvx.")
        return _reopen(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: it is not a whole saved result ({type(error).__name__}: {error}). "
            "Open a .json file that `save` or `--json` wrote; for a problem file, use `load`."
        ) from None


def _reopen(data: Any) -> Record:
    module, name = _KINDS[data["kind"]].split(":")
    return getattr(import_module(f"noma_cvx.{module}"), name)._from_dict(data, _reopen)
