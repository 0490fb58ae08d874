"""The pages on the adjoint core, TLM and one-cell estimates run as they are written."""

import pytest

from tests.pages import run_page


@pytest.mark.parametrize("page", ["adjoint.md", "tlm.md", "one-cell.md"])
def test_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
