"""What lies along the normal at each face of a sheet's plane, and the constants of the rim model there."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy
import shapely

from emadj.errors import OffGridError
from emadj.geometry.bodies import METAL, VACUUM, Body
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_planes, sheet_region
from emadj.grid.mesh import Mesh
from emadj.grid.subcell.rim_field import RimSection
from emadj.grid.subcell.rim_statics import rim_constants, slot_factors, terminal_gain
from emadj.grid.subcell.sheet_outline import SheetOutline

_MOST_FILLED = 0.98  # of the cell beside a foil
# Cells from the plane within which an interface counts as a layer at the rim: on a bare side, and on one with
# metal. Like the place of the probe in its face, they are numbers that round sizes never hit.
_REACH, _PROBE = (0.47, 0.93), (0.382, 0.449)
_OCTAVES = (-2, 6)  # of the cell's width over its height; beyond them the constants hardly change
_WIDEST = 3  # octaves above a cell; two rims that lie further apart err by under 0.1 % as if each were alone
WIDEST_SLOT = 2.0**_WIDEST  # cells
_NARROWEST = 12  # octaves below a cell
_DECIMALS = 12  # of the lengths of a section, so that one that has only been shifted is solved once


class RimSections:
    """The distinct `sections` of a plane, and the `number` of each face's. Lengths are in the case's unit."""

    def __init__(self, scene: Scene, mesh: Mesh, outline: SheetOutline) -> None:
        self._scene, self._outline = scene, outline
        axis, node = outline.axis, outline.node
        self._position = float(mesh.lines[axis][node])
        self.cells = np.pad(mesh.sizes[axis], 2, "symmetric")[node : node + 4]
        frame = np.array([line[[0, -1]] for line in mesh.lines])
        foils, foil = self._foils(frame)
        is_thick = np.any([body.depths.value for body in foils], axis=0)
        levels = self._levels(self.cells[1:3] * np.take(_REACH, is_thick))
        self._probes = [
            line[:-1] + share * np.diff(line) for line, share in zip(outline.lines, _PROBE, strict=True)
        ]
        materials = self._materials(levels)
        grounds = (
            self._grounds(frame) if len(levels) > 3 or is_thick.any() else np.full((2, *foil.shape), np.inf)
        )
        rows = np.array([foil, *grounds, *np.moveaxis(materials, 2, 0)]).reshape(-1, foil.size)
        # One number for each face is far quicker to sort.
        number = np.zeros(foil.size, int)
        for row in rows:
            _, first, number = np.unique(
                number * foil.size + np.unique(row, return_inverse=True)[1],
                return_index=True,
                return_inverse=True,
            )
        self.number = number.reshape(foil.shape)
        self.sections = [
            self._section(foils[int(own[0])], own[1:3], levels, own[3:].astype(int)) for own in rows.T[first]
        ]

    def of_faces(self, quantity: Callable[[RimSection], float]) -> np.ndarray:
        """A number of each face's section."""
        return np.array([quantity(section) for section in self.sections])[self.number]

    def constants(self, numbers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """[one of `RimConstants.numbers`, place], for these sections and cells so wide across the rim."""
        return self._blended(
            lambda n, octave: rim_constants(self.sections[n], octave).numbers(), numbers, sizes
        )

    def terminal_gains(self, numbers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Those of `terminal_gain`."""
        return self._blended(lambda n, octave: terminal_gain(self.sections[n], octave), numbers, sizes)

    def slot_factors(self, numbers: np.ndarray, sizes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """[factor, place]: those of `rim_statics.slot_factors`, for slots of these widths."""
        factors, is_slot = np.ones((5, len(gaps))), gaps < WIDEST_SLOT * sizes
        if is_slot.any():
            narrowness = -np.log2(np.maximum(gaps / sizes, 2.0**-_NARROWEST)[is_slot])

            def logarithms(n: int, octave: int, level: int) -> np.ndarray:
                return np.log(
                    slot_factors(self.sections[n], octave, level) if level > -_WIDEST else np.ones(5)
                )

            factors[:, is_slot] = np.exp(
                self._blended(logarithms, numbers[is_slot], sizes[is_slot], narrowness)
            )
        return factors

    def _blended(
        self, table: Callable, numbers: np.ndarray, sizes: np.ndarray, *more: np.ndarray
    ) -> np.ndarray:
        """Linear interpolation in a table whose entries are only solved for when they are needed."""
        places = np.array([np.clip(np.log2(sizes / self._outline.depth), *_OCTAVES), *more]).round(_DECIMALS)
        lower, total = np.floor(places), np.zeros(())
        for corner in np.ndindex(*[2] * len(places)):
            weights = np.prod(abs(1 - np.array(corner)[:, None] - (places - lower)), axis=0)
            keys = np.vstack([numbers, lower + np.array(corner)[:, None] * (places > lower)]).astype(int)
            distinct, which = np.unique(keys, axis=1, return_inverse=True)
            total = total + weights * np.array([table(*key) for key in distinct.T.tolist()])[which.ravel()].T
        return total

    def _foils(self, frame: np.ndarray) -> tuple[list[Body], np.ndarray]:
        """A body for each thickness in the plane, and for each face the one that covers most around it."""
        scene, outline = self._scene, self._outline
        groups: dict[bytes, Body] = {}

        def key(body: Body) -> bytes:
            return (body.depths.value / outline.depth).round(_DECIMALS).tobytes()

        for body in scene.shapes:
            is_near = abs(body.limits.value[outline.axis, 0] - self._position) <= 4 * scene.tolerance
            if body.flat == outline.axis and body.material == METAL and is_near:
                groups.setdefault(key(body), body)
        if len(groups) < 2:
            # Of one metal taken by itself, the plane may hold none.
            foils = list(groups.values()) or [scene.shapes[0]]
            return foils, np.zeros([len(line) - 1 for line in outline.lines], int)
        covers = []
        for own in groups:
            shapes = [b for b in scene.shapes if b.flat is None or b.material != METAL or key(b) == own]
            region = sheet_region(
                dataclasses.replace(scene, shapes=tuple(shapes)), outline.axis, self._position, frame
            )
            covers.append(
                scipy.ndimage.gaussian_filter(outline.fractions(region), 0.5, mode="nearest", radius=3)
            )
        # Where two cover alike, the first wins by more than rounding.
        return list(groups.values()), np.argmax(
            covers * 0.937 ** np.arange(len(covers))[:, None, None], axis=0
        )

    def _levels(self, reach: np.ndarray) -> np.ndarray:
        """The ends of the slabs within reach of the plane, counted from it."""
        places, is_flat = self._scene.planes[self._outline.axis]
        places = places[is_flat] - self._position
        near = 4 * self._scene.tolerance
        inner = places[(places > -reach[0]) & (places < reach[1]) & (abs(places) > near)]
        levels = np.unique([-reach[0], *inner, 0, reach[1]])
        return levels[np.diff(levels, prepend=-np.inf) > near]

    def _materials(self, levels: np.ndarray) -> np.ndarray:
        """[u, v, slab]: the row of the dielectric there."""
        outline, places = self._outline, list(self._probes)
        places.insert(outline.axis, self._position + (levels[1:] + levels[:-1]) / 2)
        materials = np.full([len(own) for own in places], VACUUM)
        for body in self._scene.bodies:
            if body.flat is None and body.material != METAL:
                at = tuple(slice(*np.searchsorted(*pair)) for pair in zip(places, body.bounds(), strict=True))
                if materials[at].size:
                    own = np.ix_(*(line[part] for line, part in zip(places, at, strict=True)))
                    materials[at][body.in_profile(own)] = body.material
        return np.moveaxis(materials, outline.axis, 2)

    def _grounds(self, frame: np.ndarray) -> np.ndarray:
        """[below or above, u, v]: the distance to the nearest sheet or pec wall."""
        scene, axis = self._scene, self._outline.axis
        walls = np.where(np.array(scene.walls[axis]) == "pec", abs(frame[axis] - self._position), np.inf)
        grounds = np.multiply.outer(walls, np.ones([len(places) for places in self._probes]))
        for normal, position, body in sheet_planes(scene):
            if normal == axis and abs(offset := position - self._position) > 4 * scene.tolerance:
                side, region = int(offset > 0), sheet_region(scene, axis, position, frame)
                distance = abs(offset) - body.depths.value[1 - side]
                shapely.prepare(region)
                is_covered = shapely.contains_xy(region, self._probes[0][:, None], self._probes[1])
                grounds[side, is_covered] = np.minimum(grounds[side, is_covered], distance)
        return np.maximum(grounds, self.cells[1:3, None, None])

    def _section(
        self, foil: Body, grounds: np.ndarray, levels: np.ndarray, materials: np.ndarray
    ) -> RimSection:
        scene = self._scene

        def scaled(lengths: np.ndarray) -> tuple[float, ...]:
            return tuple((lengths / self._outline.depth).round(_DECIMALS).tolist())

        epsilons = scene.materials.value[materials, 0]
        is_kept = (np.diff(materials) != 0) | (levels[1:-1] == 0)
        interfaces, rows = scaled(levels[1:-1][is_kept]), np.append(True, is_kept)
        plane, coat = interfaces.index(0), 0.0
        for side, far in enumerate((plane - 1, plane + 1)):
            is_coating = scene.made_of[materials[rows][plane + side]].coating
            if is_coating and foil.depths.value[side] and 0 <= far < len(interfaces):
                coat = interfaces[far]
        below, above = scaled(foil.depths.value)
        under, over = scaled(grounds)
        section = RimSection(
            scaled(self.cells),
            (below, above),
            interfaces,
            tuple(epsilons[rows].tolist()),
            coat,
            (under, over),
        )
        shares = [own.filled(side) for own in (section, section.in_vacuum()) for side in range(2)]
        if not 0 <= min(shares) <= max(shares) < _MOST_FILLED:
            raise OffGridError(f"{foil.label} has grown too thick for the cells beside it")
        return section._replace(cells=(1.0,) * 4, grounds=(np.inf, np.inf)) if section.is_plain() else section
