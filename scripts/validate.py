#!/usr/bin/env python3
"""Regenerate docs/validation.md and its figures.

    python3 scripts/in_venv.py python scripts/validate.py [TOPIC ...]

Named topics are measured again, and the other sections are kept. Without a name, all are.
"""

import sys
from pathlib import Path

sys.path.insert(
    0, str(Path(__file__).resolve().parents[1])
)  # the parts and references are those of the tests

from scripts.measured_page import Page

TOPICS = (
    "fdtd", "parts", "estimates", "antennas", "boards", "shapes", "materials", "reversal", "tlm", "guides",
    "moments", "networks", "nonlinear", "tellegen", "papers",
)  # fmt: skip
HEAD = """# Validation

Every derivative is held against two things: central differences of emadj's own response, and an independent
method. Errors of S are the largest over the band and the matrix. Errors of dS are relative, as a norm over
both. [The filter tutorial](tutorial-filter.md) has a tuned design and its yield beside mode matching;
`scripts/study_filter.py` repeats that comparison.

`python3 scripts/in_venv.py python scripts/validate.py` writes this page; with names of topics, which `--help`
lists, only their sections. It needs the programs nec2c and ngspice."""
PAGE = Page("validation.md", HEAD, "scripts.validation", TOPICS)

if __name__ == "__main__":
    PAGE.main(__doc__)
