"""The rules of automatic meshing: how fine the grid is, and where its lines go.

The largest cell follows from the numerical dispersion that the structure may gather, (kh)²/24 for each
radian. Cells are smaller at edge singularities, at small features and in dielectrics.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError
from emadj.geometry.bodies import METAL, across, planes_of
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_edge_sides, sheet_planes
from emadj.grid.interface import PortGuide
from emadj.grid.mesh import Mesh
from emadj.grid.meshing.features import MeshFeature, MeshFeatures
from emadj.grid.meshing.foil_cells import foil_cells
from emadj.grid.meshing.grading import GROWTH, Anchor, Zone, count_cells, graded_line
from emadj.grid.meshing.rims import Across, RimSizes
from emadj.grid.meshing.short_faces import short_face_zones
from emadj.grid.meshing.thin_part_zones import gap_anchors, thin_part_zones, wire_floors
from emadj.model.values import AXES
from emadj.support.memory import COARSEN

_PHASE_BUDGET = {2: 5e-4, 3: 1.5e-3}  # radians that dispersion may add across the structure
# Near cutoff, an error in a guide's cutoff grows into a large one in β, of which S takes up to a half.
_BETA_BUDGET = 3e-3
_ACROSS = {"wall": 2.4, "edge": 6.0, "curve": 20.0}  # cells across a feature of each kind
# A pin far thinner than the largest cell holds a static field, and would set the time step of the whole grid.
_ACROSS_PIN, _PIN_CELL = 10, 1 / 4
# The rims of a round or slanted opening face each other, and their correction is only a mean.
_ACROSS_OPENING = 30
# A board whose grid would take more than its rules' work has fewer cells across its strips and gaps. The
# static field of a strip errs by 0.5 % on two, and that of a gap by 2 % on a half.
_WORTHWHILE = 0.85  # of the work; where solids set the cells, leaner sheets would gain too little
_LEANER_BOARDS = (
    *map(Across, (8, 6, 4), (8, 5, 3)),
    *(
        Across(strip, gap, of_pads=False)
        for strip, gap in ((4, 3), (3, 1.5), (2.5, 1), (2.2, 0.7), (2.2, 0.5))
    ),
)


class _Rules(NamedTuple):
    """How much a kind of grid can afford."""

    per_wavelength: tuple[float, float]  # the fewest and the most cells
    at_edges: float = 2.5  # cells at metal edges are this many times smaller than the largest
    growth: float = GROWTH
    across: Mapping[str, float] = _ACROSS
    on_sheets: Across = Across(12, 12)
    most_work: float = 2.5e8  # cell-steps a period on a board, which is a minute or two in all
    has_anchors: bool = True  # whether sheet edges and vias keep a set place in their cells
    # A dense dielectric holds a wave for several passes, each of which gathers dispersion.
    in_dielectrics: float = 1.0  # cells are smaller there by its index to this power
    resolves_details: bool = False  # whether low steps and sharp tips get finer cells
    smallest: float = 1000  # no cell is smaller than the wavelength over this, to keep the time step usable


_PLANE = _Rules((120, 140), growth=0.07, resolves_details=True, in_dielectrics=1.4, smallest=3000)
# A plane grid that would take more than so many cell-steps a period, which is some seconds in all, is leaner.
_LARGE_PLANE = _PLANE._replace(per_wavelength=(100, 140), in_dielectrics=1)
_LEANER = ((1e8, _LARGE_PLANE), (4e8, _LARGE_PLANE._replace(smallest=1000)))
_CLOSED = _Rules((48, 60), at_edges=2.15, growth=0.09)
# An antenna's grid is mostly empty space and its fine cells set the time step, so it is made leaner. Its
# PML doubles the work.
_OPEN = _Rules((24, 32), growth=0.3, on_sheets=Across(4, 4), most_work=1.2e8)
_BY_STEP = _Rules((0, 0))  # the user has chosen how fine the grid is, so nothing is added to that
_FEATURES = {
    "wall": "a thin wall",
    "edge": "an edge",
    "rim": "a sheet edge",
    "curve": "a curve",
    "tip": "a tip",
    "narrow": "a narrow strip or gap",
    "dielectric": "the permittivity",
}
_IN_HALF_WAVE = 12  # cells; the wave itself is exact on any number, and the next mode within 1 %
_BLUNT = 4  # a blunt tip's error does not fade with its width, so it may have cells this much below the least
_MOST_INDEX = 50  # of a dielectric
_PULL_BACK = 0.35  # cells, by which the rim of a sheet is moved inwards among cubes
# Metal thinner than the wavelength over the first becomes a foil, or over the second if it lies on a
# dielectric.
_THINNEST, _THINNEST_ON_BOARD = 400, 60
_THICKEST_VIA = 40  # a radius below the wavelength over this may lie below the cell
_CLOSEST_PLANES = 2000  # no two sheets or wires may be nearer than the wavelength over this
_GAP = 0.3  # of the cell that holds a foil; a plane that lies nearer to its end takes that place
_PORT_GAP = 1 / 20  # wavelengths between a structure and its port planes: room for parameters to move
_MARGIN_CELLS = {"port": 4, "open": 2.5}


@dataclass(frozen=True)
class Resolution:
    wavelength: float  # the shortest in vacuum
    step: float | None
    uniform: bool
    refinement: float
    regions: tuple[tuple[int, Zone], ...] = ()
    smallest: float = 0.0
    guides: tuple[PortGuide, ...] = ()
    needs: tuple[tuple[int, Zone], ...] = ()
    half_wave: int | None = None

    def subcell_sizes(self, scene: Scene) -> tuple[float, float, float]:
        """The most thickness of a foil, the same on a board, and the most radius of a via."""
        length = _reference_length(scene, self.wavelength)
        if self.uniform and self.step:
            return self.step / 4, self.step / 2, min(self.step, length / _THICKEST_VIA)
        return length / _THINNEST, length / _THINNEST_ON_BOARD, length / _THICKEST_VIA

    def cause_of_smallest(self, mesh_features: MeshFeatures, mesh: Mesh) -> str:
        """What sets the smallest cell of a mesh that was made by these rules, and where."""
        axis = min(
            (n for n in range(3) if n not in mesh.invariant), key=lambda n: np.diff(mesh.lines[n]).min()
        )
        line = mesh.lines[axis]
        low, high = line[np.diff(line).argmin() :][:2]
        _, largest, zones, _ = self._wishes(mesh_features, mesh.invariant)
        near = [
            zone
            for zone in zones[axis]
            if zone.low - 3 * zone.size <= high and low <= zone.high + 3 * zone.size
        ]
        zone = min(near, key=lambda zone: zone.size, default=Zone(low, high, largest))
        if high - low < 0.55 * zone.size / self.refinement:  # less than anchors leave
            cause = "two sheets, wires or walls that lie so close"
        elif high - low < 1.6 * self.smallest:
            cause = "grid.smallest"
        elif zone.size >= largest:
            return "the step" if self.step else "the wavelength"
        elif zone.cause in _FEATURES:
            cause = f"{_FEATURES[zone.cause]} of {mesh_features.labels_near(axis, zone.low, zone.high)}"
        else:
            cause = zone.cause
        return f"{cause}, at {AXES[axis]} = {(low + high) / 2:.4g}"

    def _wishes(
        self, mesh_features: MeshFeatures, invariant: tuple[int, ...]
    ) -> tuple[list[MeshFeature], float, list[list[Zone]], _Rules]:
        """The features, the largest cell and each axis's zones before the refinement, and their rules."""
        rules = _PLANE if invariant else _OPEN if _is_open(mesh_features) else _CLOSED
        largest = self.step or self._automatic_step(mesh_features, rules, 3 - len(invariant))
        if (self.step or self.uniform) and rules is not _OPEN:
            rules = _BY_STEP
        features = mesh_features.of_solids(is_lean=not invariant)
        features += mesh_features.faceted_rims() if rules is _CLOSED else ()
        rims = RimSizes(mesh_features, largest / rules.at_edges)
        zones = self._zones(mesh_features, features, rims, largest, rules)
        for most, leaner in _LEANER if rules is _PLANE else ():
            if self._work(mesh_features, zones, largest, invariant) > most:
                largest = self._automatic_step(mesh_features, leaner, 2)
                rims = RimSizes(mesh_features, largest / rules.at_edges)
                zones = self._zones(mesh_features, features, rims, largest, leaner)
        for cells in _LEANER_BOARDS if rims and not (invariant or self.step or self.uniform) else ():
            if (
                cells < rules.on_sheets
                and (work := self._work(mesh_features, zones, largest, ())) > rules.most_work
            ):
                leaner = rules._replace(on_sheets=cells, has_anchors=False)
                fewer = self._zones(mesh_features, features, rims, largest, leaner)
                if self._work(mesh_features, fewer, largest, ()) < _WORTHWHILE * work:
                    rules, zones = leaner, fewer
        if self.uniform:
            if self.step is None:
                largest = min([largest, *(zone.size for own in zones for zone in own)])
            return features, max(largest, self.smallest * self.refinement), [[], [], []], rules
        for axis, zone in self.regions:
            zones[axis].append(zone)
        for axis, zone in self.needs:
            zones[axis].append(zone._replace(size=zone.size * self.refinement, cause=zone.cause or "narrow"))
        return features, largest, zones, rules

    def lines(self, mesh_features: MeshFeatures, invariant: tuple[int, ...]) -> list[np.ndarray]:
        """The grid lines along each axis."""
        scene = mesh_features.scene
        features, largest, zones, rules = self._wishes(mesh_features, invariant)
        if self.smallest:
            least = self.smallest * self.refinement
            largest = max(largest, least)
            zones = [[zone._replace(size=max(zone.size, least)) for zone in own] for own in zones]
        spans = [self._span(mesh_features, axis, largest / self.refinement) for axis in range(3)]
        counts = [
            1 if n in invariant else count_cells(*spans[n], zones[n], largest) * self.refinement
            for n in range(3)
        ]
        if max(counts) > 1e6:
            raise CaseError(f"the grid would have {math.prod(counts):.3g} cells, far too many; {COARSEN}")
        found = []
        for axis in range(3):
            sheets = [position for normal, position, _ in sheet_planes(scene) if normal == axis]
            sheets += [position for position, _ in scene.thin_parts.planes(axis)]
            if axis in invariant:
                found.append(scene.domain.value[axis].copy())
            elif axis == self.half_wave:
                found.append(np.linspace(spans[axis][0], spans[axis][1], _IN_HALF_WAVE + 1))
            elif self.uniform:
                found.append(
                    _even_line(scene.domain.value[axis], spans[axis], sheets, largest / self.refinement)
                )
            else:
                planes = self._planes(mesh_features, axis, [*spans[axis], *sheets])
                anchors = gap_anchors(scene, axis) + _anchors(
                    mesh_features, features, axis, rules.has_anchors
                )
                sizing = anchors, zones[axis], largest, self.refinement
                line = graded_line(planes, *sizing, smallest=self.smallest)
                if floors := wire_floors(scene, axis, line, largest):
                    ends = [(end, floor.size) for floor in floors for end in (floor.low, floor.high)]
                    for end, size in ends:
                        if planes[0] < end < max(planes) and abs(np.subtract(planes, end)).min() > size / 2:
                            planes.append(end)
                    line = graded_line(planes, *sizing, floors, self.smallest)
                cells = [np.sort(cell) for cell in foil_cells(scene, axis, line)]
                cells = [
                    cell for cell in cells if _within(line, cell).any() and not _within(planes, cell).any()
                ]
                if cells:
                    planes += [
                        end
                        for cell in cells
                        for end in cell
                        if not np.isclose(planes, end, 0, _GAP * np.ptp(cell)).any()
                    ]
                    line = graded_line(planes, *sizing, floors, self.smallest)
                    line = line[
                        np.isin(line, planes) | ~np.any([_within(line, cell) for cell in cells], axis=0)
                    ]
                found.append(line)
        return found

    def _work(
        self, mesh_features: MeshFeatures, zones: list[list[Zone]], largest: float, invariant: tuple[int, ...]
    ) -> float:
        """About the cell-steps that a grid takes for each period."""
        axes = [axis for axis in range(3) if axis not in invariant]
        cells = math.prod(
            count_cells(*self._span(mesh_features, n, largest), zones[n], largest) for n in axes
        )
        return cells * self.wavelength / min([largest, *(zone.size for n in axes for zone in zones[n])])

    def _automatic_step(self, mesh_features: MeshFeatures, rules: _Rules, dimensions: int) -> float:
        """Long structures gather more dispersion, (kh)²/24 for each radian, and so get smaller cells."""
        lengths = [np.ptp(changes) for axis in range(3) if len(changes := mesh_features.changes(axis))]
        radians = 2 * np.pi * max([*lengths, self.wavelength / 8]) / self.wavelength
        wanted = 2 * np.pi / math.sqrt(24 * _PHASE_BUDGET[dimensions] / radians)
        least, most = rules.per_wavelength
        return _reference_length(mesh_features.scene, self.wavelength) / min(max(wanted, least), most)

    def _zones(
        self,
        mesh_features: MeshFeatures,
        features: list[MeshFeature],
        rims: RimSizes,
        largest: float,
        rules: _Rules,
    ) -> list[list[Zone]]:
        smallest = _reference_length(mesh_features.scene, self.wavelength) / rules.smallest
        zones: list[set[Zone]] = [set(), set(), set()]
        for feature in features:
            size = feature.scale / rules.across[feature.kind]
            if feature.kind == "curve" and rules.per_wavelength == _CLOSED.per_wavelength:
                size = feature.scale / _ACROSS_OPENING if feature.is_opening else size
                size = max(size, min(feature.scale / _ACROSS_PIN, _PIN_CELL * largest))
            if rules.resolves_details and feature.face > 2 * smallest:  # a lower one is best left to fade out
                size = min(size, feature.face / rules.across["edge"])
            size = max(size, smallest)
            if feature.kind == "edge":
                size = min(size, largest / rules.at_edges)
            if size < largest:
                zones[feature.axis].add(Zone(feature.low, feature.high, size, cause=feature.kind))
        tips = []
        # A parameter that opens a tip strains its singular field, the more so the sharper it is.
        for axis, place, angle in mesh_features.sharp_tips() if rules.resolves_details else ():
            size = min([largest, *(zone.size for zone in zones[axis] if zone.low <= place <= zone.high)])
            tips.append((axis, Zone(place, place, max(size * angle / (np.pi / 2), smallest), cause="tip")))
        if rules.resolves_details:
            tips += short_face_zones(mesh_features.scene, largest / rules.at_edges, smallest / _BLUNT)
        tips += thin_part_zones(mesh_features.scene, largest / rules.at_edges, rules.on_sheets.strip)
        for axis, zone in (*tips, *rims.zones(rules.on_sheets, smallest)):
            if zone.size < largest or zone.cause != "narrow":
                zones[axis].add(zone)
        for feature in self._dielectrics(mesh_features):
            shrinking = min(feature.scale**rules.in_dielectrics, 2 * feature.scale)
            zones[feature.axis].add(Zone(feature.low, feature.high, largest / shrinking, cause="dielectric"))
        for guide in self.guides if rules is not _BY_STEP else ():
            size = math.sqrt(24 * _BETA_BUDGET * guide.margin) / guide.wavenumber
            if size < largest:
                zones[guide.axis].add(Zone(guide.low, guide.high, size, cause="a port near its cutoff"))
        zones = [{zone._replace(growth=rules.growth) for zone in own} for own in zones]
        return [
            sorted({*own, *mesh_features.scene.constraints.zones(n, largest, self.refinement)})
            for n, own in enumerate(zones)
        ]

    def _dielectrics(self, mesh_features: MeshFeatures) -> list[MeshFeature]:
        """Each body in which waves are shorter than in vacuum, with its index as the scale."""
        scene = mesh_features.scene
        index = np.sqrt(abs(scene.permittivity() * scene.permeability()))
        found, sheets = [], {body.label for body in scene.shapes if body.flat is not None}
        for body in scene.bodies:
            is_solid = body.flat is None and body.label not in sheets  # a sheet's layer is too thin for waves
            if body.material != METAL and is_solid and index[body.material] > 1:
                if index[body.material] > _MOST_INDEX:
                    raise CaseError(
                        f"{body.label}: waves in its material are {index[body.material]:.0f} times shorter "
                        "than in vacuum, which no grid can follow; use pec for a good conductor, or for a "
                        "film a sheet whose material has a thickness"
                    )
                bounds = np.clip(body.bounds(), -1e300, 1e300)
                found += [
                    MeshFeature(n, low, high, index[body.material], "curve")
                    for n, (low, high) in enumerate(bounds)
                ]
        return found

    def _span(self, mesh_features: MeshFeatures, axis: int, largest: float) -> tuple[float, float]:
        """The part of an axis that is simulated. Uniform guide in front of a port is left out."""
        scene = mesh_features.scene
        ends, walls = scene.domain.value[axis], scene.walls[axis]
        occupied = [*mesh_features.changes(axis), *(ends[side] for side in range(2) if walls[side] != "port")]
        occupied += scene.constraints.places[axis]
        occupied += [end for part in scene.thin_parts.parts for end in part.limits.value[axis]]
        if _is_open(mesh_features):
            occupied += list(ends)  # free space has no modes that could be carried
        span = [min(occupied, default=ends.mean()), max(occupied, default=ends.mean())]
        gap = _PORT_GAP * _reference_length(mesh_features.scene, self.wavelength)
        for side in range(2):
            if scene.is_outlet(axis, side):
                span[side] += (2 * side - 1) * max(
                    _MARGIN_CELLS[walls[side]] * largest, gap * (walls[side] == "port")
                )
        return span[0], span[1]

    def _planes(self, mesh_features: MeshFeatures, axis: int, places: list[float]) -> list[float]:
        planes = np.unique(mesh_features.cut_cells.snap(axis, np.array(places)))
        gaps = np.diff(planes)
        if gaps.min() < _reference_length(mesh_features.scene, self.wavelength) / _CLOSEST_PLANES:
            low, high = planes[gaps.argmin() :][:2]
            own = [label for at, label in mesh_features.scene.thin_parts.planes(axis) if low <= at <= high]
            subject = f"{own[0]}: it" if own else f"{mesh_features.labels_at(axis, low, high)}: a sheet"
            raise CaseError(
                f"{subject} lies only {high - low:.3g} {mesh_features.scene.unit} from another sheet, wire "
                "or wall, which would make the time step tiny; put them in one plane"
            )
        return planes.tolist()


def _is_open(mesh_features: MeshFeatures) -> bool:
    return any("open" in pair for pair in mesh_features.scene.walls)


def _reference_length(scene: Scene, wavelength: float) -> float:
    """The wavelength, unless the whole domain is much smaller."""
    return min(wavelength, 4 * float(np.diff(scene.domain.value).max()))


def _within(places: Sequence[float] | np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Whether each lies between two ends, by more than rounding."""
    return abs(np.array(places) - ends.mean()) < (0.5 - 1e-6) * np.ptp(ends)


def _anchors(
    mesh_features: MeshFeatures, features: list[MeshFeature], axis: int, with_sheets: bool
) -> list[Anchor]:
    """Metal edges go mid-cell, where the corners at which they end have the least error.

    So do all moving faces, which are then far from a kink should the lines not follow them. The rest go on
    lines.
    """
    faces = np.union1d(mesh_features.faces(axis), mesh_features.tips(axis))
    if not with_sheets:  # each anchor squeezes cells, and the sheet model hardly needs them
        faces = np.intersect1d(
            faces, mesh_features.cut_cells.snap(axis, planes_of(mesh_features.bulk, axis)[0])
        )
    centre = mesh_features.scene.domain.value[axis].mean()
    # A sheet's rim acts where it is pulled back to, and that is what should lie mid-cell.
    phases = 0.5 + _PULL_BACK * sheet_edge_sides(mesh_features.scene, axis, faces)
    edges = [
        edge.low for edge in features if edge.kind == "edge" and edge.axis == axis and edge.low == edge.high
    ]
    is_moving, is_edge = mesh_features.is_moving(axis, faces), np.isin(faces, edges)
    anchors = list(map(Anchor, faces, phases * (is_moving | is_edge)))
    anchors += mesh_features.scene.constraints.anchors(axis)
    moving = set(faces[is_moving])
    # From the middle outwards, so that a symmetric part gets a symmetric grid.
    anchors.sort(
        key=lambda anchor: (anchor.position not in moving, anchor.phase == 0, abs(anchor.position - centre))
    )
    # A via on a line keeps the part's mirror symmetry.
    vias = [via for via in mesh_features.scene.vias if via.axis != axis and with_sheets]
    places = {via.profile.value[0, across(via.axis).index(axis)] for via in vias}
    return anchors + [Anchor(place, 0.0) for place in sorted(places, key=lambda place: abs(place - centre))]


def _even_line(
    ends: np.ndarray, span: tuple[float, float], sheets: list[float], largest: float
) -> np.ndarray:
    step = (ends[1] - ends[0]) / math.ceil((ends[1] - ends[0]) / largest - 1e-6)
    first, last = math.floor((span[0] - ends[0]) / step + 1e-6), math.ceil((span[1] - ends[0]) / step - 1e-6)
    line = ends[0] + step * np.arange(first, last + 1)
    for position in sheets:
        if min(position - line[0], line[-1] - position) > step / 4:
            line[1 + np.abs(line[1:-1] - position).argmin()] = position
    return line
