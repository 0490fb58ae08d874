"""The pages on networks run as they are written."""

import pytest

from emadj.network.equations import TYPES
from tests.network.circuits import ROOT
from tests.pages import run_page


@pytest.mark.parametrize(
    "page", ["networks.md", "touchstone.md", pytest.param("ports.md", marks=pytest.mark.reference)]
)
def test_the_snippets_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


def test_the_reference_names_every_element_and_key():
    page = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("networks.md", "nonlinear.md"))
    for name, kind in TYPES.items():
        if kind.law.__module__.startswith("emadj."):
            row = next(
                line
                for line in page.splitlines()
                if line.startswith("|") and f"`{name}`" in line.split("|")[1]
            )
            assert "as `line`" in row or all(f"`{key}`" in row for key in kind.defaults), name
