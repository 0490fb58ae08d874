"""How fine a staircase is, and where its lines go.

Flat faces and sheets get lines, and the extremes of round bodies lie mid-cell. The largest cell follows from
the wavelength, and cells shrink towards metal edges, thin walls, curves and dielectrics.

A one-cell estimate belongs to its cell, so any change of these rules changes the numbers that users get.
They are therefore the staircase's own, and the conformal mesher is tuned without them.
"""

import math

import numpy as np

from emadj.errors import CaseError
from emadj.geometry.bodies import METAL
from emadj.geometry.scene import Scene
from emadj.geometry.sections import sheet_edge_sides, sheet_planes
from emadj.grid.interface import GridRequest
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.staircase.grading import FineStretch, cell_counts, even_lines, lines_through

# The least and the most cells per wavelength, by the number of dimensions: a 2-D grid can afford more.
_PER_WAVELENGTH = {2: (70, 140), 3: (36, 60)}
_PHASE_BUDGET = {2: 5e-4, 3: 1.5e-3}  # radians that numerical dispersion may add across the structure
_AT_EDGES = 2.5  # cells at the edges of solids and sheets are this many times smaller than the largest
_ACROSS = {"wall": 2.4, "edge": 6.0, "rim": 12.0, "curve": 20.0}  # cells across a feature of each kind
_GROWTH = 0.15  # of the cell size from one cell to the next
# A 3-D grid with open faces is mostly empty space, so it is made leaner.
_PER_WAVELENGTH_LEAN, _ACROSS_LEAN, _GROWTH_LEAN = (24, 32), {**_ACROSS, "rim": 4.0}, 0.3
_SHEET_EDGE_SHIFT = 0.35  # cells, for the edge of a sheet that lies level with the extreme of a round body
_THINNEST = 400  # metal thinner than the wavelength over this becomes a sheet
_SMALLEST = 1000  # no cell is smaller than the wavelength over this, to keep the time step usable
_PORT_GAP = 1 / 20  # wavelengths between a structure and its port planes: room for parameters to move
_MARGIN_CELLS = {"port": 4, "open": 2.5}


def thinnest_metal(request: GridRequest, features: MeshFeatures) -> float:
    """The thickness below which metal becomes a sheet."""
    if request.uniform and request.step:
        return request.step / 4
    return _reference_length(request, features.scene) / _THINNEST


def staircase_lines(
    request: GridRequest, features: MeshFeatures, invariant: tuple[int, ...]
) -> list[np.ndarray]:
    """The lines along each axis, for a scene without parameters."""
    scene, reference = features.scene, _reference_length(request, features.scene)
    is_lean = not invariant and _is_open(scene)
    largest = request.step or reference / _per_wavelength(request, features, 3 - len(invariant), is_lean)
    refinements = _refinements(features, largest, reference / _SMALLEST, is_lean)
    for axis, zone in request.regions:
        refinements[axis].append(FineStretch(zone.low, zone.high, zone.size, _GROWTH))
    least = request.smallest * request.refinement
    largest = max(largest, least)
    refinements = [[own._replace(size=max(own.size, least)) for own in along] for along in refinements]
    if request.uniform:
        if request.step is None:
            largest = min([largest, *(stretch.size for along in refinements for stretch in along)])
        refinements = [[], [], []]
    spans = [_span(features, axis, largest / request.refinement, _PORT_GAP * reference) for axis in range(3)]
    counts = [
        1 if n in invariant else cell_counts(*spans[n], refinements[n], largest)[1][-1] * request.refinement
        for n in range(3)
    ]
    if max(counts) > 1e6:
        raise CaseError(f"the grid would have {math.prod(counts):.3g} cells, far too many; use a larger step")
    lines = []
    for axis, ends in enumerate(scene.domain.value):
        sheets = [position for normal, position, _ in sheet_planes(scene) if normal == axis]
        if axis in invariant:
            lines.append(ends.copy())
        elif request.uniform:
            lines.append(even_lines(ends, spans[axis], sheets, largest / request.refinement))
        else:
            planes = _planes(features, axis, [*spans[axis], *sheets], reference / _SMALLEST / 2)
            places, wanted = cell_counts(planes[0], planes[-1], refinements[axis], largest)
            lines.append(
                lines_through(planes, _faces(features, axis), places, wanted * request.refinement, largest)
            )
    return lines


def _is_open(scene: Scene) -> bool:
    return any("open" in pair for pair in scene.walls)


def _reference_length(request: GridRequest, scene: Scene) -> float:
    """The wavelength, unless the whole domain is much smaller."""
    return min(request.wavelength, 4 * float(np.diff(scene.domain.value).max()))


def _per_wavelength(request: GridRequest, features: MeshFeatures, dimensions: int, is_lean: bool) -> float:
    """Long structures gather more dispersion, (kh)²/24 for each radian, and so get more cells."""
    lengths = [np.ptp(changes) for axis in range(3) if len(changes := features.changes(axis))]
    radians = 2 * np.pi * max([*lengths, request.wavelength / 8]) / request.wavelength
    wanted = 2 * np.pi / math.sqrt(24 * _PHASE_BUDGET[dimensions] / radians)
    least, most = _PER_WAVELENGTH_LEAN if is_lean else _PER_WAVELENGTH[dimensions]
    return min(max(wanted, least), most)


def _refinements(
    features: MeshFeatures, largest: float, smallest: float, is_lean: bool
) -> list[list[FineStretch]]:
    """Along each axis, the stretches that want cells smaller than `largest`."""
    cells_across, growth = (_ACROSS_LEAN, _GROWTH_LEAN) if is_lean else (_ACROSS, _GROWTH)
    stretches: list[set[FineStretch]] = [set(), set(), set()]
    for feature in features.features():
        size = max(feature.scale / cells_across[feature.kind], smallest)
        if feature.kind in ("edge", "rim"):
            size = min(size, largest / _AT_EDGES)
        if size < largest:
            stretches[feature.axis].add(FineStretch(feature.low, feature.high, size, growth))
    for bounds, index in _dielectrics(features.scene):
        for axis, (low, high) in enumerate(bounds):
            stretches[axis].add(FineStretch(low, high, largest / index, growth))
    return [sorted(along) for along in stretches]


def _dielectrics(scene: Scene) -> list[tuple[np.ndarray, float]]:
    """The bounds and the refractive index of each body in which waves are shorter than in vacuum."""
    indices = np.sqrt(abs(scene.permittivity() * scene.permeability()))
    flattened = {body.label for body in scene.shapes if body.flat is not None}
    dielectrics = []
    for body in scene.bodies:
        index = indices[body.material]
        if body.material != METAL and body.label not in flattened and index > 1:
            if index > _SMALLEST / 20:
                raise CaseError(
                    f"{body.label}: waves in its material are {index:.0f} times shorter than in vacuum, "
                    "which no grid can follow; use pec for a good conductor, or for a film a sheet whose "
                    "material has a thickness"
                )
            dielectrics.append((np.clip(body.bounds(), -1e300, 1e300), index))
    return dielectrics


def _span(features: MeshFeatures, axis: int, largest: float, port_gap: float) -> tuple[float, float]:
    """The part of an axis that is simulated. Uniform guide in front of a port is left out."""
    scene = features.scene
    ends, walls = scene.domain.value[axis], scene.walls[axis]
    occupied = [*features.changes(axis), *scene.constraints.places[axis]]
    # Free space has no modes that could be carried over a part that is left out.
    occupied += [end for end, wall in zip(ends, walls, strict=True) if wall != "port" or _is_open(scene)]
    span = [min(occupied, default=ends.mean()), max(occupied, default=ends.mean())]
    for side, wall in enumerate(walls):
        if scene.is_outlet(axis, side):
            span[side] += (2 * side - 1) * max(_MARGIN_CELLS[wall] * largest, port_gap * (wall == "port"))
    return span[0], span[1]


def _planes(features: MeshFeatures, axis: int, places: list[float], least_gap: float) -> list[float]:
    """The distinct places that must have lines, in order."""
    planes = np.unique(features.cut_cells.snap(axis, np.array(places)))
    gaps = np.diff(planes)
    if gaps.min() < least_gap:
        low, high = planes[gaps.argmin() :][:2]
        raise CaseError(
            f"{features.labels_at(axis, low, high)}: a sheet lies only {high - low:.3g} "
            f"{features.scene.unit} from another sheet, wire or wall, which would make the time step tiny; "
            "put them in one plane"
        )
    return planes.tolist()


def _faces(features: MeshFeatures, axis: int) -> list[tuple[float, float]]:
    """The position of each face and its wanted place in a cell, in order of precedence."""
    positions = np.union1d(features.faces(axis), features.tips(axis))
    is_curved = features.is_moving(axis, positions)  # without parameters, only the extremes of curves are
    phases = (0.5 + _SHEET_EDGE_SHIFT * sheet_edge_sides(features.scene, axis, positions)) * is_curved
    centre = features.scene.domain.value[axis].mean()
    # From the middle outwards, so that a symmetric part gets a symmetric grid.
    return sorted(zip(positions, phases, strict=True), key=lambda face: (face[1] == 0, abs(face[0] - centre)))
