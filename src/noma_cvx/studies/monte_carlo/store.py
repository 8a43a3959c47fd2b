"""A run's finished chunks, on the disk."""

import json
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import warn
from noma_cvx.io.files.atomic import drafting, put_in_place, remove_abandoned
from noma_cvx.studies.monte_carlo.chunks import Arrays, Chunk, versions
from noma_cvx.studies.monte_carlo.manifest import Manifest


class Store:
    """The chunks in a folder. A temporary one has no manifest."""

    def __init__(self, folder: Path, manifest: Manifest | None) -> None:
        self._chunks, self._tag = folder / "chunks", manifest.tag if manifest else "chunk"
        self._begun_with = manifest.versions if manifest else versions()
        self.others: dict[str, list[str]] = {}  # by package, the other versions behind the chunks
        self.warnings: list[str] = []
        remove_abandoned(self._chunks)

    def _path(self, chunk: Chunk) -> Path:
        return self._chunks / f"{self._tag}-{chunk.point}-{chunk.start}-{chunk.count}.npz"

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
