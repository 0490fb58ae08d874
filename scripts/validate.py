#!/usr/bin/env python3
"""Regenerate docs/validation.md and its figures.

    python3 scripts/in_venv.py python scripts/validate.py [TOPIC ...]

Named topics are measured again, and the other sections are kept. Without a name, all are.
Each topic is a module of scripts/validation with a TITLE and a study(figures) that returns its paragraphs.
"""

import argparse
import importlib
import re
import shutil
import sys
from pathlib import Path

from emadj.files.atomic import replacing

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))  # the parts and their references are those of the tests

TOPICS = (
    "fdtd", "antennas", "materials", "reversal", "tlm", "guides", "moments", "networks", "nonlinear",
    "tellegen", "papers",
)  # fmt: skip
PROGRAMS = {"moments": "nec2c", "networks": "ngspice", "nonlinear": "ngspice"}
HEAD = """# Validation

Every derivative is held against two things: central differences of emadj's own response, and an independent
method. Errors of S are the largest over the band and the matrix. Errors of dS are relative, as a norm over
both. [The filter tutorial](tutorial-filter.md) has a tuned design and its yield beside mode matching;
`scripts/study_filter.py` repeats that comparison.

`python3 scripts/in_venv.py python scripts/validate.py` writes this page; with names of topics, which `--help`
lists, only their sections. It needs the programs nec2c and ngspice."""


def topic(name):
    return importlib.import_module(f"scripts.validation.{name}")


def with_section(page: str, title: str, paragraphs: list[str]) -> str:
    bodies = dict(re.findall(r"^## ([^\n]*)\n(.*?)(?=^## |\Z)", page, re.DOTALL | re.MULTILINE))
    bodies[title] = "\n\n".join(paragraphs)
    titles = [topic(name).TITLE for name in TOPICS]
    return (
        "\n\n".join([HEAD, *(f"## {own}\n\n{bodies[own].strip()}" for own in titles if own in bodies)]) + "\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    chosen, path = parser.parse_args().topics or TOPICS, ROOT / "docs" / "validation.md"
    for name in chosen:
        if name not in TOPICS:
            parser.error(f"unknown topic {name}; choose from {', '.join(TOPICS)}")
        if name in PROGRAMS and not shutil.which(PROGRAMS[name]):
            parser.error(f"the topic {name} needs the program {PROGRAMS[name]}")
    for name in chosen:
        paragraphs = topic(name).study(path.parent / "figures")
        page = with_section(path.read_text("utf-8") if path.exists() else "", topic(name).TITLE, paragraphs)
        with replacing(path) as scratch:  # after each topic, so that an interruption loses only one
            scratch.write_text(page, "utf-8")
        print(f"wrote {topic(name).TITLE}", flush=True)


if __name__ == "__main__":
    main()
