#!/usr/bin/env python3
"""Regenerate docs/performance.md. It takes about an hour, and nothing else may run meanwhile.

    python3 scripts/in_venv.py python scripts/benchmark.py [TOPIC ...]

Named topics are measured again, and the other sections are kept. Without a name, all are.
"""

import sys
from pathlib import Path

sys.path.insert(
    0, str(Path(__file__).resolve().parents[1])
)  # the parts and references are those of the tests

from scripts.measured_page import Page

TOPICS = (
    "limits",
    "jobs",
    "estimate",
    "kernel",
    "size",
    "startup",
    "design",
    "adjoint",
    "guides",
    "network",
    "nonlinear",
    "growth",
    "drawing",
)
HEAD = """# Performance

The two sides of each ratio run in turn. A ratio is the median over the pairs, with its range in brackets.
FDTD is in single precision with two threads, as are its peers, unless a section says otherwise.

`python3 scripts/in_venv.py python scripts/benchmark.py` writes this page; with names of topics, which
`--help` lists, only their sections. It needs Debian's python3-openems and python3-meep, and installs rfx and
FDTDX into environments of their own."""

if __name__ == "__main__":
    Page("performance.md", HEAD, "scripts.benchmarks", TOPICS).main(__doc__)
