"""Only the kernel knows its memory layout, and the solver's subfolders form no import cycle."""

import ast
import graphlib
from pathlib import Path

import pytest

import emadj
from emadj.fdtd.kernel import arrays

FDTD = Path(emadj.__file__).parent / "fdtd"
# What code outside the kernel may import from each of its modules.
INTERFACE = {
    "coefficients": {"CoefficientRows", "UpdateCoefficients", "gains_and_losses"},
    "cpml": {"ECHO", "Cpml", "design_cpml"},
    "cpml_transpose": {"CpmlStretch"},
    "entries": {"Entries", "FieldReader", "Probes"},
    "folding": {"Fold", "FoldedLattice", "folded_entries"},
    "lattice": {"IS_MID_CELL", "Axis", "Lattice"},
    "mirror": {"are_equal", "is_symmetric", "is_symmetric_across", "mirrored"},
    "runs": {"CELL_STEPS_PER_CALL", "Currents", "Run", "Sampling", "ThreadPool", "TimeSteps", "block_steps"},
    "simd": {"has_wide_registers"},
}
LATTICE = {"order", "handedness", "counts", "lanes", "vectors", "row_size", "slots", "mode"}
LATTICE |= {"field_shape", "state_shapes", "metrics", "by_vectors", "by_rows", "kernel_index", "entries_at"}
# The attributes that show the layout, by how the name of the object that has them ends.
HIDDEN = {
    "lattice": LATTICE | {"taps"},
    "probes": {"taps", "offsets"},
    "entries": {"offsets"},
    "run": {"state", "job"},
    "coefficients": set(arrays.UpdateCoefficients._fields),
    "pool": {"advance", "workers"},
}


def imports(source):
    """The full name of everything that is imported, wherever the statement stands."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (origin + alias.name for alias in node.names)


def leaks(source):
    for name in imports(source):
        module, _, member = name.removeprefix("emadj.fdtd.kernel.").partition(".")
        if name.startswith("emadj.fdtd.kernel") and member not in INTERFACE.get(module, ()):
            yield name
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            if any(owner.endswith(end) and node.attr in names for end, names in HIDDEN.items()):
                yield ast.unparse(node)


def sources():
    return {path.relative_to(FDTD).as_posix(): path.read_text("utf-8") for path in FDTD.rglob("*.py")}


def test_only_the_kernel_sees_its_memory_layout():
    for name, source in sources().items():
        if not name.startswith("kernel/"):
            assert list(leaks(source)) == [], name


@pytest.mark.parametrize(
    "source",
    [
        "from emadj.fdtd.kernel import yee",
        "from emadj.fdtd.kernel.lattice import aligned",
        "self._lattice.order[0]",
        "system.update_coefficients.rows",
        "strand.run.state.fields",
    ],
)
def test_a_leak_of_the_layout_is_caught(source):
    assert list(leaks(source))


def test_no_subfolder_imports_one_that_imports_it():
    graph = {path.parent.name: set() for path in FDTD.glob("*/__init__.py")}
    for name, source in sources().items():
        folder = name.partition("/")[0]
        if folder in graph:
            used = {full.split(".")[2] for full in imports(source) if full.startswith("emadj.fdtd.")}
            graph[folder] |= (used & graph.keys()) - {folder}
    assert graph["kernel"] == set()
    assert "kernel" in graph["ports"]
    graphlib.TopologicalSorter(graph).prepare()  # raises an error that names the circle
