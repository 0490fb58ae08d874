"""Imports point downwards and form no cycle, solvers do not import each other, and no room is crowded."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import emadj

FLOORS = [
    {"parameters", "results", "support", "errors", "solver", "revision"},
    {"model"},
    {"geometry", "materials"},
    {"grid", "adjoint", "guides", "abilities"},
    {"fdtd", "tlm", "network", "modematch", "mom", "fem", "lines"},
    {"design"},
    {"case", "files", "plot"},
    {"cli", "api", "__init__", "__main__"},
]
FLOOR = {room: number for number, rooms in enumerate(FLOORS) for room in rooms}
SOLVER_FLOOR = 4
PACKAGE = Path(emadj.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
}


def imported_modules(source, modules=SOURCES):
    """Those of emadj, wherever the import stands: at the top, in a function, or under TYPE_CHECKING."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {member if member in modules else node.module for member in members}
    return {name for name in names if name.partition(".")[0] == "emadj"}


def room_of(module):
    return [*module.split("."), "__init__"][1]


def forbidden(room, source):
    def allowed(other):
        if FLOOR[room] == FLOOR[other] == SOLVER_FLOOR:
            return other == room
        return FLOOR[other] <= FLOOR[room]

    return [other for other in map(room_of, imported_modules(source)) if not allowed(other)]


def cycle_in(sources, node=str):
    """A cycle among the modules, or among the groups that `node` maps them to; None if there is none."""
    graph = graphlib.TopologicalSorter()
    for module, source in sources.items():
        graph.add(node(module), *set(map(node, imported_modules(source, sources))) - {node(module)})
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


def test_imports_point_down():
    for module, source in SOURCES.items():
        assert forbidden(room_of(module), source) == [], module


@pytest.mark.parametrize("node", [str, room_of], ids=["modules", "rooms"])
def test_there_is_no_import_cycle(node):
    assert cycle_in(SOURCES, node) is None


def test_the_rules_catch_upward_sideways_and_hidden_imports():
    assert forbidden("grid", "def f():\n    from emadj.fdtd.solver import x") == ["fdtd"]
    assert forbidden("tlm", "import emadj.fdtd") == ["fdtd"]
    hidden = {
        "emadj.a": "def f():\n    from emadj import b",
        "emadj.b": "if TYPE_CHECKING:\n    import emadj.a",
    }
    assert set(cycle_in(hidden)) == set(hidden)


@pytest.mark.parametrize("room", ["fem", "lines", "modematch", "mom", "network", "geometry", "materials"])
def test_what_has_no_yee_grid_imports_none(room):
    reached, pending = set(), [module for module in SOURCES if room_of(module) == room]
    while pending:
        reached.add(module := pending.pop())
        pending += imported_modules(SOURCES[module]) - reached
    assert [module for module in reached if room_of(module) == "grid"] == []


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert {folder.name: count for folder, count in counts.items() if count > 24} == {}


def test_a_class_name_is_seldom_used_twice():
    nodes = (node for source in SOURCES.values() for node in ast.walk(ast.parse(source)))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    repeated = [name for name, count in counts.items() if count > 1]
    assert len(repeated) <= 10, repeated


def test_only_the_command_line_prints():
    for module, source in SOURCES.items():
        calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
        assert room_of(module) == "cli" or not any(getattr(c.func, "id", "") == "print" for c in calls), (
            module
        )


def test_import_loads_neither_numba_nor_matplotlib():
    code = "import sys, emadj; emadj.Case; print({'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
