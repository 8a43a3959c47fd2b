"""A run's folder: what it is a run of, and its finished chunks."""

import hashlib
import json
import platform
import time
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError, warn
from noma_cvx.files.atomic import create_text, replacing
from noma_cvx.files.records import FORMAT_VERSION
from noma_cvx.studies.monte_carlo.chunks import Arrays, Chunk

MANIFEST = "run.json"
_SECONDS_TO_FILL = 3.0


def versions() -> dict[str, str]:
    """What the numbers were computed with."""
    packages = ("noma-cvx", "cvxpy", "numba", "numpy", "scipy")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def _claim(manifest: Path, text: str) -> bool:
    """Whether this run is the folder's first."""
    if create_text(manifest, text):
        return True
    # An empty manifest is about to be filled, unless its writer has died.
    end = time.monotonic() + _SECONDS_TO_FILL
    while manifest.is_file() and not manifest.stat().st_size:
        if time.monotonic() > end:
            raise InputError(
                f"{manifest}: it is empty, as a run was stopped at its very start. "
                "Remove this file, and run it again."
            )
        time.sleep(0.02)
    return False


class Store:
    """Opens a folder for a run, or refuses one that holds another."""

    def __init__(self, folder: Path, identity: Mapping[str, Any]) -> None:
        identity = json.loads(json.dumps(identity))
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
        # Chunks carry the digest, so that another run's can never be taken for them.
        self._chunks, self._prefix = folder / "chunks", digest[:12]
        manifest = folder / MANIFEST
        header = {"format_version": FORMAT_VERSION, "run": identity, "versions": versions()}
        if _claim(manifest, json.dumps(header, indent=2) + "\n"):
            return
        try:
            saved = json.loads(manifest.read_text("utf-8"))
            changed = [k for k in saved["run"] | identity if saved["run"].get(k) != identity.get(k)]
            newer = saved["format_version"] > FORMAT_VERSION
            others = {name: v for name, v in saved["versions"].items() if versions().get(name) != v}
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{manifest}: this is not a run of noma-cvx. Choose another folder."
            ) from None
        if newer:
            raise InputError(f"{manifest}: a later release wrote this run. Upgrade noma-cvx.")
        if changed:
            raise InputError(
                f"{folder}: it holds a different run, which differs in: {', '.join(changed)}. "
                "Choose another folder."
            )
        if others:
            warn(
                f"{folder}: this run was begun with other versions, {others}. Its chunks are kept."
            )

    def _path(self, chunk: Chunk) -> Path:
        return self._chunks / f"{self._prefix}-{chunk.point}-{chunk.start}-{chunk.count}.npz"

    def has(self, chunk: Chunk) -> bool:
        """Whether the chunk is there, and whole."""
        try:
            with zipfile.ZipFile(self._path(chunk)) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def put(self, chunk: Chunk, arrays: Arrays) -> None:
        """Keep a finished chunk."""
        with replacing(self._path(chunk)) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def read(self, chunks: Iterable[Chunk], name: str) -> Iterator[NDArray[Any]]:
        """One array of each chunk."""
        for chunk in chunks:
            with np.load(self._path(chunk)) as archive:
                yield archive[name]
