#!/usr/bin/env python3
"""Install the committed code as users do, and use it. Each check takes some minutes; none needs a network
beyond pip's index.

    python3 scripts/check_package.py [wheel] [git] [manual] [floors]

wheel, git: the example runs in an empty folder, from a read-only install of that kind.
manual: every command and snippet of the manual runs from the wheel, and prints what the page says.
floors: the tests pass with the oldest version of each dependency that pyproject.toml allows.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NOBODY = 65534
RUN_PAGE = """
import sys, emadj
assert emadj.__file__.startswith(sys.prefix), emadj.__file__
sys.path.append(sys.argv[1])
from tests.pages import run_page
run_page(sys.argv[2])
"""


def run(*words, env=None, **options):
    print("$", *(str(word)[:60] for word in words), flush=True)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"} | (env or {})
    subprocess.run([str(word) for word in words], check=True, env=environment, **options)


def installed(folder, *requirements):
    """The programs of a new environment."""
    venv.create(folder / "venv", with_pip=True)
    run(folder / "venv/bin/python", "-m", "pip", "install", "--quiet", *requirements)
    return folder / "venv/bin"


def built(folder):
    run("git", "clone", "--quiet", ROOT, folder / "clone")
    run(installed(folder, "pip") / "pip", "wheel", "--quiet", "--no-deps", "-w", folder, folder / "clone")
    return next(folder.glob("emadj-*.whl"))


def example(folder, requirement):
    programs, work = installed(folder, requirement), folder / "work"
    package = next(folder.glob("venv/lib/*/site-packages/emadj"))
    assert (package / "py.typed").exists()
    run("chmod", "-R", "a+rX,a-w", folder / "venv")
    folder.chmod(0o755)
    work.mkdir()
    work.chmod(0o777)
    user = {"user": NOBODY} if os.getuid() == 0 else {}  # root may write anywhere
    home = {"HOME": str(work), "XDG_CACHE_HOME": str(work / ".cache")}
    for words in (("example", "iris"), ("run", "iris.toml")):
        run(programs / "emadj", *words, cwd=work, env=home, **user)
    assert all((work / f"iris.{ending}").stat().st_size for ending in ("h5", "s2p", "png"))
    assert not list(package.rglob("*.nbi")) and list(work.rglob("*.nbi")), "kernels are cached at home"
    run("chmod", "-R", "u+w", folder / "venv")


def manual(folder, pages="*.md"):
    programs = installed(folder, f"{built(folder)}[cad,fem,layout,rf]", "xarray", "h5netcdf")
    for page in sorted((folder / "clone/docs").glob(pages)):
        if re.search("^```(sh|pycon)", page.read_text("utf-8"), re.MULTILINE):
            with tempfile.TemporaryDirectory() as work:
                run(programs / "python", "-c", RUN_PAGE, folder / "clone", page.name, cwd=work)


def floors(folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [own for group in project["optional-dependencies"].values() for own in group]
    oldest = [own.replace(">=", "==") for own in project["dependencies"] + extras if ">=" in own]
    run("git", "clone", "--quiet", ROOT, folder / "clone")
    programs = installed(folder, "--editable", f"{folder / 'clone'}[dev]", *oldest)
    run(programs / "pytest", cwd=folder / "clone")


CHECKS = {
    "wheel": lambda folder: example(folder, built(folder)),
    "git": lambda folder: example(folder, f"git+{ROOT.as_uri()}"),
    "manual": manual,
    "floors": floors,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - CHECKS.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:] or CHECKS:
        with tempfile.TemporaryDirectory() as made:
            CHECKS[name](Path(made))
        print(f"{name}: passed", flush=True)
