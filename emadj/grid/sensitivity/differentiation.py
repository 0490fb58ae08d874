"""From an assembly to its Jacobian, by one method for every shape.

The nodes of the grid are carried along with the surfaces, so that no edge changes its place in its cell. As
far as they can, whole grid lines do that (`meshing/following.py`), and a difference of the coefficients
(`cut_changes`) is then the exact derivative of the gridded response. For what lags behind the lines, a local
velocity of the nodes (`mesh_motion`) enters by the `volume_form`. Only where no node may move is a surface
moved through its cut cells.
"""

from __future__ import annotations

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from emadj.errors import CaseError, warn, warnings_held
from emadj.geometry.bodies import METAL, VACUUM
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.meshing.short_faces import warn_of_short_faces
from emadj.grid.scene import GridScene
from emadj.grid.sensitivity.cut_changes import CutChanges, load_derivatives
from emadj.grid.sensitivity.jacobian import Carried, CrossTerms, DiagonalTerms, Jacobian, LawDerivatives, Move
from emadj.grid.sensitivity.mesh_motion import MeshMotion, mesh_motion
from emadj.grid.sensitivity.sides import NoDerivativeError, Sides, sides_to_try
from emadj.grid.sensitivity.volume_form import VolumeForm

_MOSTLY = 0.5  # of a moving surface; if the nodes carry less, the cut cells decide the derivative
# On fewer cells, threads only wait for the interpreter. On more, each would add too much to the memory.
_SHARED_CELLS, _MOST_THREADS = (50_000, 3_000_000), 4


def differentiate(
    assembly: Assembly, names: tuple[str, ...], is_pinned: bool = False, threads: int = 1
) -> Jacobian:
    """The Jacobian of a conformal assembly. Raises CaseError for a parameter that has no derivative.

    With `is_pinned` it serves the responses of a study, whose sources and monitors must not be deformed.
    """
    thinnest = min((wall.scale for wall in assembly.mesh_features.walls()), default=np.inf)

    def of_parameter(row: int) -> tuple[_Rows, list[str]]:
        with warnings_held() as held:
            return _row(_Rows(assembly, len(names)), row, names[row], thinnest, is_pinned), held

    # The libraries behind sheets and facets do not promise that threads may share their objects.
    is_shared = _SHARED_CELLS[0] <= assembly.mesh.cells <= _SHARED_CELLS[1] and threads > 1
    is_shared = is_shared and not (assembly.sheets or assembly.scene.has_facets)
    rows, pool = _Rows(assembly, len(names)), ThreadPoolExecutor(min(threads, _MOST_THREADS))
    try:
        for own, held in (pool.map if is_shared else map)(of_parameter, range(len(names))):
            rows.extend(own)
            for message in held:
                warn(message)
    finally:
        pool.shutdown(cancel_futures=True)
    return rows.jacobian(names)


def _row(rows: _Rows, row: int, name: str, thinnest: float, is_pinned: bool) -> _Rows:
    """The same `rows`, with the terms of one parameter."""
    assembly, motion = rows.assembly, None
    sides, lagging, changes = _differenced(assembly, name, thinnest)
    warn_of_short_faces(assembly.scene, assembly.actual, name)
    if sides.side:
        rows.one_sided.append((name, sides.side))
    elif not assembly.scene.is_algebraic:
        motion = mesh_motion(assembly, sides, lagging, is_pinned)
    if motion or sides.side:
        rows.moving.append(name)
    if motion and is_pinned and motion.carried < _MOSTLY:
        _warn_of_monitors(assembly, sides, name, lagging)
    motion = motion if motion and motion.carried else None
    if motion or (assembly.following and not sides.ahead.following):
        rows.deformed.append(name)
    if motion is None:
        rows.add(row, sides, changes)
    elif motion.is_added:
        rows.add_with_drift(row, name, sides, lagging, motion)
    else:
        rows.add_deformed(row, name, sides, changes, VolumeForm(assembly, sides, motion))
    rows.add_loads(row, sides)
    return rows


def _warn_of_monitors(assembly: Assembly, sides: Sides, name: str, lagging: list[int]) -> None:
    """Warn if it is a response's region that leaves moving metal to the cut cells."""
    scene = assembly.scene
    metal = [scene.shapes[n].bounds() for n in lagging if scene.shapes[n].material in (METAL, VACUUM)]
    for label, box in scene.constraints.pinned:
        reaches = any((own[:, 0] < box[:, 1]).all() and (own[:, 1] > box[:, 0]).all() for own in metal)
        if reaches and label.startswith("responses") and np.diff(box).all():
            if (free := mesh_motion(assembly, sides, lagging, False)) and free.carried >= _MOSTLY:
                warn(
                    f"parameters.{name}: it moves metal within {label}, where the grid cannot follow it, "
                    "so the derivatives of the fields' responses by it may be far off; keep that region "
                    "clear of the metal, or confirm them with `emadj check`"
                )
            return


def _differenced(assembly: Assembly, name: str, thinnest: float) -> tuple[Sides, list[int], CutChanges]:
    """The first pair of states between which nothing jumps, the shapes that lag, and the changes."""
    causes = []
    for sides in sides_to_try(assembly, name, thinnest):
        try:
            if isinstance(sides, NoDerivativeError):
                raise sides
            lagging = [n for n, body in enumerate(assembly.scene.shapes) if body.depends_on(name)]
            if assembly.following:
                lagging = assembly.following.lagging(
                    [(s.scene, s.actual) for s in (sides.behind, sides.ahead)]
                )
            return sides, lagging, CutChanges(assembly, sides, name, lagging)
        except NoDerivativeError as cause:
            causes.append(cause)
    raise CaseError(
        f"parameters.{name}: there is no derivative at this value, because {causes[0]}; "
        "let the shapes overlap, or write both faces with the same expression"
    )


def _refilled(scene: GridScene, moved: GridScene) -> GridScene:
    """The scene with the materials, and the foils' thicknesses, of a moved one."""
    pairs = zip(scene.shapes, moved.shapes, strict=True)
    shapes = tuple(dataclasses.replace(body, depths=after.depths) for body, after in pairs)
    return dataclasses.replace(scene, shapes=shapes, materials=moved.materials, metals=moved.metals)


@dataclass
class _Rows:
    """The terms of `count` parameters, as they are gathered."""

    assembly: Assembly
    count: int
    diagonal: list[DiagonalTerms] = field(default_factory=list)
    freed: list[DiagonalTerms] = field(default_factory=list)  # of entries that a move frees from metal
    loaded: list[DiagonalTerms] = field(default_factory=list)  # of those that only a load may change
    cross: list[CrossTerms] = field(default_factory=list)
    loads: list[LawDerivatives] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    stretches: list[tuple[int, np.ndarray]] = field(default_factory=list)
    one_sided: list[tuple[str, int]] = field(default_factory=list)
    moving: list[str] = field(default_factory=list)
    deformed: list[str] = field(default_factory=list)

    def extend(self, other: _Rows) -> None:
        """Add the terms of further parameters."""
        for name, terms in vars(other).items():
            if isinstance(terms, list):
                getattr(self, name).extend(terms)

    def add(self, row: int, sides: Sides, changes: CutChanges, part: Carried | None = None) -> None:
        """The changes of the cut cells between these sides, or a part of them."""
        move = Move(row, sides.span, sides.ahead, sides.behind, part)
        share = move.share
        if self.assembly.scene.constraints.has_contents:
            self.moves.append(move)
        terms, freed = changes.diagonal(row, share)
        self.diagonal.append(terms)
        self.cross += changes.interfaces(row, self.count, share)
        self.freed += freed

    def add_deformed(self, row: int, name: str, sides: Sides, changes: CutChanges, form: VolumeForm) -> None:
        """The volume form in place of its share of the changes. It holds no material or thickness."""
        carried = form.share()
        self.add(row, sides, changes, carried._replace(is_rest=True))
        self._add_form(row, form)
        scene = self.assembly.scene
        thickens = any(name in body.depths.derivatives for body in scene.shapes)
        if name in scene.materials.derivatives or scene.metals.changed_by(name) or thickens:
            states = [self.assembly.perturbed(_refilled(scene, s.scene)) for s in (sides.ahead, sides.behind)]
            refilled = Sides(sides.span, states[0], states[1], 0)
            self.add(row, refilled, CutChanges(self.assembly, refilled, name, ()), carried)

    def add_with_drift(
        self, row: int, name: str, sides: Sides, lagging: list[int], motion: MeshMotion
    ) -> None:
        """The volume form, and the changes that the sheet edges make as they move against its velocity."""
        assembly, states = self.assembly, []
        for side, change in ((sides.ahead, sides.span / 2), (sides.behind, -sides.span / 2)):
            states.append(
                side.perturbed(dataclasses.replace(side.scene, drift=motion.drift(assembly.actual, change)))
            )
        rest = Sides(sides.span, states[0], states[1], 0)
        box = np.array(
            [
                line[[span[0], span[-1]]]
                for line, span in zip(assembly.actual.lines, motion.window, strict=True)
            ]
        )
        self.add(row, rest, CutChanges(assembly, rest, name, lagging, box))
        self._add_form(row, VolumeForm(assembly, sides, motion))

    def _add_form(self, row: int, form: VolumeForm) -> None:
        self.diagonal.append(form.diagonal(row))
        self.cross += form.cross(row, self.count)
        if self.assembly.scene.constraints.has_contents and self.assembly.interfaces:
            self.stretches.append((row, form.stretch()))

    def add_loads(self, row: int, sides: Sides) -> None:
        """The changes of the lumped loads."""
        for load in load_derivatives(sides, np.arange(self.count)[:, None] == row):
            self.loads.append(load)
            nothing = np.zeros(len(load.entries))  # their true values, where they matter, come later
            self.loaded.append(DiagonalTerms(row, load.entries, nothing, nothing + 1, np.empty(0)))

    def jacobian(self, names: tuple[str, ...]) -> Jacobian:
        """The sum of all terms."""
        cross = CrossTerms.joined(self.cross)
        freed: list[list[DiagonalTerms]] = [[]]  # in groups within which they share no entry
        for term in self.freed:
            apart = (g for g in freed if not any(np.isin(term.entries, other.entries).any() for other in g))
            if (group := next(apart, None)) is None:
                freed.append(group := [])
            group.append(term)
        groups = self.loaded + self.diagonal + freed[0], *freed[1:]
        first, *further = (Jacobian.of(self.assembly, names, group) for group in groups)
        first = first.recording(cross.entries()) if cross else first
        return dataclasses.replace(
            first,
            further=tuple(further),
            laws=(*first.laws, *self.loads),
            cross=cross,
            sides=dict(self.one_sided),
            moving=frozenset(self.moving),
            deformed=frozenset(self.deformed),
            moves=tuple(self.moves),
            stretches=tuple(self.stretches),
        )
