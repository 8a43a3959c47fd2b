"""A file that replaces another is open to the same people, and to no others.

`shutil.copystat` would give the old group's rights to whichever group the new file has.
"""

import os
import stat
from contextlib import suppress
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"


def copy_permissions(source: Path, draft: Path) -> None:
    """Copy the owner, group, access list and mode, as far as the system allows."""
    old = source.stat()
    mode = old.st_mode & 0o777
    if hasattr(os, "chown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, *owner)
    same_group = draft.stat().st_gid == old.st_gid
    if not same_group:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # another group gets what anyone does
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.removexattr(draft, _ACCESS_LIST)  # inherited from the folder
        with suppress(OSError):
            if same_group:
                os.setxattr(draft, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):
        draft.chmod(mode)
