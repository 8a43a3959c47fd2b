"""An output folder, whose files we name. Only a file that we wrote is ever replaced."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from noma_cvx.errors import InputError, warn
from noma_cvx.io.files.atomic import (
    check_writable,
    keep_beside,
    put_in_place,
    scratch_in,
    writing_to,
)

SUMMARY, LEDGER = "summary.json", "noma-cvx.sha256"


class Folder:
    """Refuses a folder in which one of `names` is the user's own file, or one that they edited.

    The ledger lists the checksum of all that was written. A folder from before the ledger is known
    by the `kind` of its summary.
    """

    def __init__(self, path: Path, names: Iterable[str], kind: str | None) -> None:
        self._path = path
        self._summary: dict[str, Any] = {}
        check_writable(path / SUMMARY)
        there = [name for name in names if (path / name).is_symlink() or (path / name).exists()]
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            summary = json.loads((path / SUMMARY).read_bytes())
            self._summary = summary if summary["kind"] == kind else {}
        adopt = self._summary and not (path / LEDGER).exists()
        self._unlisted = [_entry(path, name) for name in there if adopt]
        if foreign := [name for name in there if not self._is_ours(name)]:
            raise InputError(
                f"{path}: this run would replace {', '.join(foreign[:6])}, which noma-cvx did not "
                "write, or which changed since. Choose another folder, or move those files away."
            )

    def refuse_loss(self, draws: int, seed: int) -> None:
        """Keep a finished run from being replaced by one that does not contain it."""
        had, other = self._summary.get("draws", 0), self._summary.get("seed", seed)
        if had > draws or other != seed:
            raise InputError(
                f"{self._path}: it holds a finished run of {had:,} draws with seed {other}, which "
                "this one would replace. Choose another folder, or keep that seed and ask for at "
                "least as many draws."
            )

    def discard(self, name: str) -> None:
        """Remove a file that an earlier run wrote, and that would now mislead."""
        if self._is_ours(name):
            (self._path / name).unlink()

    @contextmanager
    def drafts(self) -> Iterator[Path]:
        """Where to save files. They move into the folder when the block ends, even by Ctrl-C."""
        with writing_to(self._path), scratch_in(self._path) as drafts:
            try:
                yield drafts
            finally:
                self._publish(drafts)

    def _publish(self, drafts: Path) -> None:
        names = [f.relative_to(drafts).as_posix() for f in drafts.rglob("*") if f.is_file()]
        # Listed first, so that a run that is killed here still knows its files.
        with (self._path / LEDGER).open("a", encoding="utf-8") as ledger:
            ledger.writelines([*self._unlisted, *(_entry(drafts, name) for name in names)])
        faults = []
        for name in names:
            target = self._path / name
            target.parent.mkdir(exist_ok=True)
            if target.exists() and not self._is_ours(name):
                kept = keep_beside(drafts / name, target, "new")
                warn(f"{target}: it changed during the run, so the new one is {kept}.")
                continue
            try:
                put_in_place(drafts / name, target)
            except InputError as error:  # the other files are finished too
                faults.append(str(error))
        if faults:
            raise InputError("\n".join(faults))

    def _is_ours(self, name: str) -> bool:
        entry, ledger = _entry(self._path, name), self._path / LEDGER
        listed = ledger.read_text("utf-8", "replace") if ledger.is_file() else ""
        return bool(entry) and (entry in self._unlisted or entry in listed)


def _entry(folder: Path, name: str) -> str:
    """A line as `sha256sum` prints it, or nothing for what is no file."""
    path = folder / name
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {name}\n" if path.is_file() else ""
