"""The script that writes the validation page."""

import pytest

from scripts import validate
from scripts.validation import papers
from tests.parts import ROOT

PAGE = (ROOT / "docs" / "validation.md").read_text("utf-8")


def test_the_table_of_the_papers_is_current():
    assert validate.PAGE.with_section(PAGE, papers.TITLE, papers.study()) == PAGE
    with pytest.raises(LookupError, match="gone"):
        papers.row("I | fem/ | guides/test_use.py | no_such_test")


def test_a_topic_replaces_only_its_own_section():
    before, after = PAGE[: PAGE.index("## Networks\n")], PAGE[PAGE.index("## Nonlinear circuits\n") :]
    assert (
        validate.PAGE.with_section(PAGE, "Networks", ["a", "b"])
        == f"{before}## Networks\n\na\n\nb\n\n{after}"
    )
