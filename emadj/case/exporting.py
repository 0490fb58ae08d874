"""A design as files from which it can be made: its solids as STEP or STL, or its copper as DXF or Gerber."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely

from emadj.case.description import Description
from emadj.errors import CaseError, located, warn
from emadj.files.atomic import together
from emadj.geometry.boards.image import straightened
from emadj.geometry.bodies import METAL, VACUUM, Body, BoxBody, Numbers
from emadj.geometry.drawing import frame_around, placed_bodies
from emadj.geometry.painting import painted_surfaces
from emadj.geometry.scene import Scene, make_scene
from emadj.model.boards.lowering import board_outline
from emadj.model.shapes import Via
from emadj.model.structure import Structure
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope, positive
from emadj.parameters.units import C0

SOLIDS, BOARDS = (".step", ".stp", ".stl"), (".dxf", ".gbr")


def export(case: Description, path: Path, wall: Value | None) -> list[Path]:
    """Write what lies within the domain, with metal of the thickness `wall` behind each pec wall."""
    structure, scope = case._model(), case._scope()
    if not isinstance(structure, Structure):
        raise CaseError("a network has no shapes to export; export the case of one of its blocks")
    if path.suffix.lower() not in SOLIDS + BOARDS:
        raise CaseError(
            f"cannot write {path}: solids are exported as {' or '.join(SOLIDS)}, "
            f"and copper as {' or '.join(BOARDS)}"
        )
    if case.designs:
        raise CaseError("designs: densities have no surface to export; draw the result as shapes")
    wavenumbers = 2 * np.pi * case.frequencies.hertz(scope) / C0 * scope.metres
    scene = make_scene(structure, scope, wavenumbers[[0, -1]].mean())
    if path.suffix.lower() in BOARDS:
        if wall is not None:
            raise CaseError("wall: it belongs to solids, and a board has none; leave it out")
        return _export_board(case, structure, scene, path)
    if sheets := dict.fromkeys(body.label for body in scene.shapes_inside() if body.flat is not None):
        warn(f"{', '.join(sheets)}: a sheet has no volume, and is left out; give it a range to export it")
    name, housing = _namer(structure, scope, scene), _housing(scene, scope, wall)
    if path.suffix.lower() != ".stl":
        from emadj.files.step_writer import write_step

        write_step(scene, name, housing, scope.metres / 1e-3, path)
        return [path]
    from emadj.files.stl_writer import write_stl

    surfaces = {
        re.sub(r"[^\w-]", "_", key, flags=re.ASCII): own
        for key, own in painted_surfaces(scene, name, housing)
        if key
    }
    if not surfaces:
        raise CaseError("the case has no solid to export; give it walls, as with --wall")
    paths = [path.with_stem(f"{path.stem}-{key}") if len(surfaces) > 1 else path for key in surfaces]
    with together():
        for own, (key, surface) in zip(paths, surfaces.items(), strict=True):
            write_stl(surface, f"{key} in {scope.unit}", own)
    return paths


def _export_board(case: Description, structure: Structure, scene: Scene, path: Path) -> list[Path]:
    """Write the copper layers, the drills, and the outline if the stack-up has one."""
    from emadj.files.layouts.board_files import write_board
    from emadj.geometry.boards.copper import fabrication

    scope, domain, layers = case._scope(), scene.domain.value, case.stackup.layers if case.stackup else ()
    named = {
        own.name: (scope.evaluate(own.low).value, scope.evaluate(own.high).value)
        for own in layers
        if own.type == "copper"
    }
    vias = [label for label, shape in structure.labelled() if isinstance(shape, Via)]
    board = fabrication(scene, named, vias)
    if all(region.is_empty for region in board.copper.values()):
        raise CaseError("the case has no flat copper to export; write its solids as .step or .stl")
    if board.left_out:
        warn(f"{', '.join(board.left_out)}: metal that is neither flat copper nor a drilled via is left out")
    outline = None
    if case.stackup and (shape := board_outline(case.stackup)):
        bodies = placed_bodies(shape, "stackup.outline", METAL, scope, frame_around(domain))
        outline = shapely.union_all([body.section(2, domain[2].mean(), domain) for body in bodies])
        outline = straightened(outline, 100 * scene.tolerance)
    return write_board(board, outline, scope.metres / 1e-3, path)


def _namer(structure: Structure, scope: Scope, scene: Scene) -> Callable[[Body], str | None]:
    """The name of each body's material, and None for vacuum."""
    materials = {label: shape.material for label, shape in structure.drawn(scope)}
    fillings = {body.label for body in scene.shapes if body.material != METAL}

    def name(body: Body) -> str | None:
        if body.material == VACUUM:
            return None
        if body.material != METAL:
            return materials[body.label].name or f"dielectric {body.material - 1}"
        # The walls of a standard part are pec, whatever fills it.
        metal = structure.domain.material if not body.label else materials[body.label]
        return "pec" if body.label in fillings else metal.name or "metal"

    return name


def _housing(scene: Scene, scope: Scope, wall: Value | None) -> list[Body]:
    if wall is None:
        return []
    thickness, is_metal = positive("wall", wall, "length", scope).value, np.array(scene.walls) == "pec"
    with located("wall"):
        if not is_metal.any():
            raise CaseError("no face of the domain is pec; leave it out")
    return [BoxBody("", METAL, Numbers(scene.domain.value + thickness * is_metal * [-1, 1]))]
