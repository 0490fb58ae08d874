"""The staircase takes no rule from the conformal mesher, its subcell models or its assembly."""

import ast
from pathlib import Path

import emadj.grid

GRID = Path(emadj.grid.__file__).parent
CONFORMAL = ("meshing", "subcell", "coefficients.assembly", "discretisation", "sensitivity.surface_motion")
SHARED = (
    "interface.py",
    "foils.py",
    "fit_checks.py",
    "sensitivity/perturbation.py",
    "sensitivity/jacobian.py",
)
# These only say where things are, and what the user wishes.
ALLOWED = {"MeshFeature", "MeshFeatures", "bounds_of", "Zone", "region_zones", "smallest_cell"}


def borrowed(source):
    """The names that a module imports from the conformal grid."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                path = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                if any(f"{path}.".startswith(f"emadj.grid.{part}.") for part in CONFORMAL):
                    yield alias.name


def test_the_staircase_and_what_it_shares_borrow_only_facts():
    for path in [*(GRID / "staircase").glob("*.py"), *(GRID / name for name in SHARED)]:
        assert set(borrowed(path.read_text(encoding="utf-8"))) <= ALLOWED, path


def test_the_rule_catches_each_form_of_import():
    source = "from emadj.grid.meshing.rules import Resolution\nfrom emadj.grid import subcell\n"
    assert list(borrowed(source + "import emadj.grid.discretisation\nimport emadj.grid.mesh")) == [
        "Resolution",
        "subcell",
        "emadj.grid.discretisation",
    ]
