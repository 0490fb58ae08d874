"""The public names and signatures are pinned, so that none changes by accident."""

from tests.parts import FIXTURES
from tests.release.surface import surface


def test_the_public_surface_is_the_released_one():
    """A line of surface.txt may only gain optional arguments or keys. `python -m tests.release.surface`
    prints the new file."""
    assert surface() == (FIXTURES / "surface.txt").read_text("utf-8").splitlines()
