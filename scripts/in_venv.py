#!/usr/bin/env python3
"""Run a command in the project's virtual environment, which is made and filled on first use.

python3 scripts/in_venv.py emadj run cases/iris.toml
python3 scripts/in_venv.py pytest
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"
BIN = HOME / ("Scripts" if os.name == "nt" else "bin")


def install(extras: str) -> None:
    """Install again only when pyproject.toml has changed or more is needed than before."""
    stamp = HOME / "emadj-installed"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() in (digest + extras, digest + "[dev]"):
        return
    print(f"Installing emadj{extras} into {HOME} ...", file=sys.stderr)
    if not shutil.which("pip", path=BIN):
        venv.create(HOME, with_pip=True)
    python = shutil.which("python", path=BIN)
    if subprocess.call([python, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed; see the messages above.")
    stamp.write_text(digest + extras)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script runs before pip can check
        sys.exit("emadj needs Python 3.11 or later.")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    install("" if sys.argv[1] == "emadj" else "[dev]")
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    program = shutil.which(sys.argv[1]) or sys.exit(f"There is no command '{sys.argv[1]}'.")
    if os.name != "nt":
        os.execv(program, [program, *sys.argv[2:]])  # the command then gets Ctrl-C itself
    return subprocess.call([program, *sys.argv[2:]])


if __name__ == "__main__":
    sys.exit(main())
