"""The pages on networks run as they are written."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from emadj.cli import main
from emadj.network.equations import TYPES
from tests.network.circuits import ROOT


@pytest.mark.parametrize("page", ["networks.md", "touchstone.md"])
def test_the_snippets_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = ROOT / "docs" / page
    for language, text in re.findall(
        r"^```(\w+)\n(.*?)^```", path.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if language == "toml":
            Path(text.split()[1]).write_text(text, "utf-8")
        elif language == "sh":
            for line in text.splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    failed, attempted = doctest.testfile(str(path), module_relative=False, encoding="utf-8")
    assert attempted and not failed


def test_the_reference_names_every_element_and_key():
    page = (ROOT / "docs" / "networks.md").read_text("utf-8")
    for name, kind in TYPES.items():
        if kind.law.__module__.startswith("emadj."):
            row = next(
                line
                for line in page.splitlines()
                if line.startswith("|") and f"`{name}`" in line.split("|")[1]
            )
            assert "as `line`" in row or all(f"`{key}`" in row for key in kind.defaults), name
