"""Set up a private environment in .venv, then run something in it. It needs only Python.

python run.py solve problems/cache_aided.toml     any noma-cvx command
python run.py test                                the tests; further words go to pytest
python run.py lint                                Ruff, mypy and the layers' contract
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PROGRAMS = HOME / ("Scripts" if os.name == "nt" else "bin")


def set_up(extra):
    """Install the project, unless this pyproject.toml has been installed here already."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = HOME / f"installed-{extra or 'base'}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Setting up {HOME}. This takes a minute or two, once.", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    project = f".[{extra}]" if extra else "."
    install = [PROGRAMS / "python", "-m", "pip", "install", "--quiet", "--editable", project]
    if subprocess.call(install, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's message is above.")
    stamp.write_text(wanted)


def main(words):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("noma-cvx needs Python 3.11 or later.")
    task = words[0] if words and words[0] in ("test", "lint") else None
    set_up(task)
    commands = {
        "test": [["pytest", "-n", "2", *words[1:]]],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
        None: [["noma-cvx", *words]],
    }[task]
    # On the path, so that the notebooks' kernel is this environment's Python.
    environment = os.environ | {"PATH": f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"}
    for program, *arguments in commands:
        status = subprocess.call(
            [PROGRAMS / program, *arguments], cwd=ROOT if task else None, env=environment
        )
        if status:
            return status
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
