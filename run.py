"""Set up a private environment in .venv, then run something in it. It needs only Python.

python run.py solve problems/cache_aided.toml     any noma-cvx command
python run.py test                                the tests; further words go to pytest
python run.py test-lowest                         the same, on the oldest versions that are allowed
python run.py lint                                Ruff, mypy and the layers' contract
python run.py docs                                the manual, as a website in build/manual
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
LOWEST = Path(os.environ.get("NOMA_CVX_LOWEST") or HOME / "lowest").resolve()
PROGRAMS = "Scripts" if os.name == "nt" else "bin"


def set_up(home, extra):
    """Install the project, unless this pyproject.toml has been installed here already."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = home / f"installed-{extra or 'base'}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Setting up {home}. This takes a minute or two, once.", file=sys.stderr)
    if not any((home / PROGRAMS).glob("pip*")):
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
    python = home / PROGRAMS / "python"
    pip = [python, "-m", "pip", "install", "--quiet"]
    project = ["--editable", f".[{extra}]" if extra else "."]
    steps = [[*pip, *project]]
    if home == LOWEST:
        # Only uv resolves downwards. Without --upgrade it would keep newer versions that fit.
        uv = [python, "-m", "uv", "pip", "install", "--quiet", "--python", python, "--upgrade"]
        lowest = ["--resolution", "lowest-direct", "--only-binary", ":all:"]
        steps = [[*pip, "uv"], [*uv, *lowest, *project]]
    for step in steps:
        if subprocess.call(step, cwd=ROOT, stdout=sys.stderr):
            sys.exit("The installation failed; the installer's message is above.")
    stamp.write_text(wanted)


def main(words):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("noma-cvx needs Python 3.11 or later.")
    task = words[0] if words and words[0] in ("test", "test-lowest", "lint", "docs") else None
    home, task = (LOWEST, "test") if task == "test-lowest" else (HOME, task)
    set_up(home, task)
    commands = {
        "test": [["pytest", "-n", "2", *words[1:]]],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
        "docs": [["mkdocs", "build"]],
        None: [["noma-cvx", *words]],
    }[task]
    # On the path, so that the notebooks' kernel is this environment's Python.
    programs = home / PROGRAMS
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ.get('PATH', '')}"}
    if home == LOWEST:  # or two versions of Numba would take turns to compile
        environment["NUMBA_CACHE_DIR"] = str(home / "kernels")
    for program, *arguments in commands:
        status = subprocess.call(
            [programs / program, *arguments], cwd=ROOT if task else None, env=environment
        )
        if status:
            return status
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
