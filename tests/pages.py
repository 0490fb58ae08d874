"""Runs a page of the manual as it is written, in the current folder."""

import doctest
import re
import shlex
from pathlib import Path

from emadj.cli import main
from tests.parts import ROOT

USES_CASES_OF = {"yield.md": "optimise.md"}


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def write_cases(page):
    for text in blocks(page, "toml"):
        Path(text.split()[1]).write_text(text, "utf-8")


def run_page(page):
    write_cases(USES_CASES_OF.get(page, page))
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0, line
    failed, attempted = doctest.testfile(str(ROOT / "docs" / page), module_relative=False, encoding="utf-8")
    assert not failed and (attempted or not blocks(page, "pycon"))
