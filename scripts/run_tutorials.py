#!/usr/bin/env python3
"""Run every command and snippet of the tutorials, each in a new folder. It takes several minutes.

python3 scripts/in_venv.py python scripts/run_tutorials.py [filter codesign ...]
"""

import contextlib
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.pages import run_page
from tests.parts import ROOT

if __name__ == "__main__":
    pages = [f"tutorial-{name}.md" for name in sys.argv[1:]]
    for page in pages or sorted(path.name for path in (ROOT / "docs").glob("tutorial-*.md")):
        print(f"== {page}", flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_page(page)
