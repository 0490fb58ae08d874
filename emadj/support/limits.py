"""The stated limits on input, all far above real use. Memory limits the grid and the solvers besides."""

from emadj.errors import CaseError

CASE_BYTES = 50_000_000
DATA_BYTES = 250_000_000  # of a Touchstone, STL, STEP or layout file
EXPRESSION_LENGTH = 100_000
EXPRESSION_DEPTH = 100
RESPONSE_LENGTH = 1_000
BLOCK_DEPTH = 30
ELEMENTS = 100_000  # with those of every block
SHAPES = 10_000  # and as many copies of one
FACETS = 2_000_000  # of a STEP file, and of the copies of a shape
LAYOUT_FIGURES = 1_000_000  # the pads, strokes, polygons or drills of a file, with their copies
CURVE_SIDES = 10_000
PARAMETERS = 10_000
PORTS = 1_000
FREQUENCIES = 1_000_000
DIRECTIONS = 1_000_000  # of a far field
STEPS = 1_000_000_000


def require_at_most(limit: int, count: int, things: str) -> None:
    """Refuse a count of `things` that is above its limit."""
    if count > limit:
        raise CaseError(f"{count:,} {things} are more than the limit of {limit:,}")


def require_counts(case: object) -> None:
    """Refuse too many parameters, shapes, elements or ports, in a case or in the tables of its file."""
    for key, limit in {
        "parameters": PARAMETERS,
        "shapes": SHAPES,
        "elements": ELEMENTS,
        "ports": PORTS,
    }.items():
        require_at_most(limit, len(getattr(case, key)), key)
