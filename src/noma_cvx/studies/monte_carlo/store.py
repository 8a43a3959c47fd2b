"""A run's folder: what it is a run of, and its finished chunks."""

import hashlib
import json
import time
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError, warn
from noma_cvx.io.files.atomic import create_text, drafting, put_in_place
from noma_cvx.io.files.records import FORMAT_VERSION
from noma_cvx.io.files.scratch import remove_abandoned
from noma_cvx.studies.monte_carlo.chunks import Arrays, Chunk, versions

MANIFEST = "run.json"
_SECONDS_TO_FILL = 3.0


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
        self.others: dict[str, list[str]] = {}  # by package, the other versions behind the chunks
        self.warnings: list[str] = []
        self._begun_with = versions()
        remove_abandoned(self._chunks)
        manifest = folder / MANIFEST
        header = {"format_version": FORMAT_VERSION, "run": identity, "versions": versions()}
        if _claim(manifest, json.dumps(header, indent=2) + "\n"):
            return
        try:
            saved = json.loads(manifest.read_text("utf-8"))
            changed = [k for k in saved["run"] | identity if saved["run"].get(k) != identity.get(k)]
            newer = saved["format_version"] > FORMAT_VERSION
            self._begun_with = dict(saved["versions"])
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

    def _path(self, chunk: Chunk) -> Path:
        return self._chunks / f"{self._prefix}-{chunk.point}-{chunk.start}-{chunk.count}.npz"

    def has(self, chunk: Chunk) -> bool:
        """Whether the chunk is there, and whole."""
        try:
            with zipfile.ZipFile(self._path(chunk)) as archive:
                if archive.testzip() is not None:
                    return False
        except (OSError, zipfile.BadZipFile):
            return False
        self._note(self.find(chunk, "versions"))
        return True

    def put(self, chunk: Chunk, arrays: Arrays) -> None:
        """Keep a finished chunk."""
        with drafting(self._path(chunk)) as draft:
            np.savez(draft, **arrays)  # type: ignore[arg-type]
            put_in_place(draft, self._path(chunk))
        self._note(arrays.get("versions"))

    def find(self, chunk: Chunk, name: str) -> NDArray[Any] | None:
        """An array that not every chunk has."""
        with np.load(self._path(chunk)) as archive:
            return archive.get(name)

    def read(self, chunks: Iterable[Chunk], name: str) -> Iterator[NDArray[Any]]:
        """One array of each chunk."""
        for chunk in chunks:
            with np.load(self._path(chunk)) as archive:
                yield archive[name]

    def _note(self, recorded: NDArray[Any] | None) -> None:
        """Say, once, that a worker or an earlier start had other versions than this process."""
        theirs, ours = (
            self._begun_with if recorded is None else json.loads(str(recorded)),
            versions(),
        )
        new = {n: v for n, v in theirs.items() if v not in (ours.get(n), *self.others.get(n, ()))}
        for name, version in new.items():
            self.others.setdefault(name, []).append(version)
        if new:
            listed = ", ".join(f"{name} {v} (here {ours.get(name)})" for name, v in new.items())
            self.warnings.append(
                f"Some draws were computed with other versions: {listed}. Their numbers may "
                "differ. To avoid that, give every worker the same ones, and use a new folder."
            )
            warn(self.warnings[-1])
