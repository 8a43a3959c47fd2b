"""Saving a system or a result."""

import json
from pathlib import Path

from noma_cvx.errors import InputError
from noma_cvx.files.atomic import write_text
from noma_cvx.files.problem import problem_text
from noma_cvx.files.records import Record
from noma_cvx.files.spreadsheet import csv_text
from noma_cvx.files.text import PathLike
from noma_cvx.model.system import System


def json_text(record: Record) -> str:
    """One strict JSON object."""
    return json.dumps(record.to_dict(), indent=2, allow_nan=False) + "\n"


def save(what: System | Record, path: PathLike) -> None:
    """Write a system as a problem file, or a result as JSON, or as CSV if `path` ends in .csv."""
    if isinstance(what, System):
        write_text(path, problem_text(what))
    elif not isinstance(what, Record):
        raise InputError(f"cannot save a {type(what).__name__}. Pass a system or one result first.")
    elif Path(path).suffix.lower() == ".csv":
        write_text(path, csv_text(*what._csv()))
    else:
        write_text(path, json_text(what))
