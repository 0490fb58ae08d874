"""The README and the first pages of the manual say what the product does."""

import re

import numpy as np
import pytest

from emadj.cli import main
from tests.pages import run_page
from tests.parts import ROOT


def test_the_readme_shows_the_real_output(tmp_path, monkeypatch, capsys):
    def table(text):
        return np.array([row.split() for row in re.findall(r"^ ?\d+\.\d{4} .*", text, re.MULTILINE)], float)

    monkeypatch.chdir(tmp_path)
    assert main(["run", str(ROOT / "cases" / "iris.toml")]) == 0
    shown, printed = table((ROOT / "README.md").read_text("utf-8")), table(capsys.readouterr().out)
    assert shown.shape == (9, 8)
    # The last digit may round the other way. That of the error is its second.
    assert np.allclose(shown, printed, rtol=[0.01] * 5 + [0.1, 0.01, 0.01])


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([\w./-]+\.\w+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize("page", ["waveguides.md", "accuracy.md", "antennas.md", "scale.md"])
def test_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
