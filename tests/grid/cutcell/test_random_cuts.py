"""What single cells give each edge and face, against closed forms, for surfaces at random places."""

import itertools
import math

import numpy as np
import pytest

import emadj
from emadj import PEC, Material
from emadj.geometry.bodies import across
from emadj.geometry.scene import make_scene
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.cutcell.conformal import ConformalCells
from emadj.grid.cutcell.profiles import EDGES, FACES, VOLUME
from tests.parts import guide

EXACT = 1e-11  # rounding, which the closed forms amplify by taking differences
STRIP = 0.04  # of a face
CORNERS = list(itertools.product(range(2), repeat=2))
seeded = pytest.mark.parametrize("seed", range(6))


def random_cell(rng):
    """[axis, low or high] of a cell around the origin, with sides of about 1."""
    return rng.uniform(0.4, 0.6, (3, 2)) * [-1, 1]


def cut(shape, cell):
    case = guide(shape, x=(-99, 99), y=(-99, 99), z=(-99, 99))
    return CutCells(make_scene(case._model(), case._scope(), 1.0), list(cell))


def share_below(normal, level, box):
    """The share of an edge, face or cell in which normal·r < level, by inclusion and exclusion."""
    rises = normal * np.diff(box).ravel()
    room = level - normal @ box[:, 0] - rises[rises < 0].sum()
    rises = abs(rises[rises != 0])
    corners = np.array(list(itertools.product(range(2), repeat=len(rises))))
    terms = (-1) ** corners.sum(axis=1) * np.maximum(room - corners @ rises, 0) ** len(rises)
    return terms.sum() / (math.factorial(len(rises)) * rises.prod())


def pieces(cell):
    """Each edge and face of a cell, and the cell, as a column and a box."""

    def flat(axes, sides):
        box = cell.copy()
        for axis, side in zip(axes, sides, strict=True):
            box[axis] = cell[axis, side]
        return box

    for axis in range(3):
        for n, corner in enumerate(CORNERS):
            yield EDGES + 4 * axis + n, flat(axes=across(axis), sides=corner)
        for side in range(2):
            yield FACES + 2 * axis + side, flat(axes=[axis], sides=[side])
    yield VOLUME, cell


def strips(edge, cell):
    """Among facets, an edge stands for a narrow strip of each of the two faces beside it."""
    for axis in np.flatnonzero(edge[:, 0] == edge[:, 1]):
        strip, width = edge.copy(), STRIP * np.ptp(cell[axis])
        strip[axis] = np.clip(edge[axis] + [-width, width], *cell[axis])
        yield strip


def half_plane(rng, material):
    """A prism with one side through the cell, and the normal and level of that side."""
    axis, angle = rng.integers(3), rng.uniform(0.4, 1.1) + np.pi / 2 * rng.integers(4)
    out, level = np.array([np.cos(angle), np.sin(angle)]), rng.uniform(-0.3, 0.3)
    points = level * out + 30 * np.array([out[::-1] * [-1, 1], -out, out[::-1] * [1, -1]])
    return emadj.Polygon(material=material, axis="xyz"[axis], points=points), np.insert(out, axis, 0), level


def half_space(rng, material, folder):
    """A tetrahedron with one facet through the cell. Its corners have few digits, which STL keeps."""
    reach, shift = rng.integers(16, 30, 3) * rng.choice([-1, 1], 3), rng.integers(-12, 13, 3) / 100
    corners = np.vstack([np.zeros(3), np.diag(3 * reach)]) - reach + shift
    facets = corners[[[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]][:, :: np.sign(reach.prod())]
    loops = ("".join("vertex {} {} {}\n".format(*corner) for corner in facet) for facet in facets)
    text = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    (path := folder / "tetrahedron.stl").write_text(f"solid t\n{text}endsolid t\n")
    normal = 1 / reach / np.linalg.norm(1 / reach)
    return emadj.Stl(material=material, file=path), normal, normal @ shift


@seeded
def test_a_slanted_side_of_a_polygon_leaves_exact_fractions(seed):
    rng = np.random.default_rng(seed)
    cell, (shape, normal, level) = random_cell(rng), half_plane(rng, PEC)
    (free,) = cut(shape, cell).free
    for column, box in pieces(cell):
        # An edge along the prism would jump from free to metal, so it takes the cell's own fraction.
        is_parallel = not (normal * np.diff(box).ravel()).any()
        metal = share_below(normal, level, cell if is_parallel else box)
        assert free[column] == pytest.approx(1 - metal, abs=EXACT), column


@seeded
def test_an_oblique_facet_leaves_exact_fractions(seed, tmp_path):
    rng = np.random.default_rng(seed)
    cell, (shape, normal, level) = random_cell(rng), half_space(rng, PEC, tmp_path)
    (free,) = cut(shape, cell).free
    for column, box in pieces(cell):
        parts = strips(box, cell) if column < FACES else [box]
        metal = np.mean([share_below(normal, level, part) for part in parts])
        assert free[column] == pytest.approx(1 - metal, abs=EXACT), column


@seeded
def test_a_circle_leaves_exact_lengths_and_the_area_beyond_its_chord(seed):
    rng = np.random.default_rng(seed)
    cell, radius, angle = random_cell(rng), rng.uniform(3, 9), rng.uniform(0.5, 1.0)
    centre = -(radius + rng.uniform(-0.2, 0.2)) * np.array([np.cos(angle), np.sin(angle)])
    (free,) = cut(emadj.Cylinder(material=PEC, axis="z", radius=radius, x=centre[0], y=centre[1]), cell).free
    crossings = []
    for axis, side in CORNERS:
        place, (low, high) = cell[1 - axis, side], cell[axis]
        end = centre[axis] + np.sqrt(radius**2 - (place - centre[1 - axis]) ** 2)
        assert free[EDGES + 4 * axis + 2 * side] == pytest.approx(
            np.clip((high - end) / (high - low), 0, 1), abs=EXACT
        )
        if low < end < high:
            crossings.append(np.array([end, place, 0] if axis == 0 else [place, end, 0]))
    first, second = crossings
    normal = abs(np.cross(second - first, [0, 0, 1]))
    assert free[VOLUME] == pytest.approx(1 - share_below(normal, normal @ first, cell), abs=EXACT)


@seeded
@pytest.mark.parametrize("is_faceted", [False, True], ids=["polygon", "facet"])
def test_a_slanted_dielectric_is_in_series_along_its_normal(seed, is_faceted, tmp_path):
    rng = np.random.default_rng(seed)
    cell, material = random_cell(rng), Material(epsilon=(epsilon := rng.uniform(2, 9)))
    shape, normal, level = half_space(rng, material, tmp_path) if is_faceted else half_plane(rng, material)
    cells, filled = cut(shape, cell), share_below(normal, level, cell)
    series, parallel = filled / epsilon + 1 - filled, filled * epsilon + 1 - filled
    assert cells.free == pytest.approx(1, abs=EXACT)
    assert 1 / cells.mixed[0, 0] == pytest.approx(normal**2 * series + (1 - normal**2) / parallel, abs=EXACT)


def sums(shape, cell):
    """The capacitances [axis, corner] and reluctances [axis, side] that one cell gives, over its volume."""
    out, _ = ConformalCells(cut(shape, cell), list(cell)).sums(np.ones((6, 1, 1, 1)), ())
    edges = [np.take(out[0][axis], 0, axis).ravel() for axis in range(3)]
    faces = [np.moveaxis(out[1][axis], axis, 0)[:, 0, 0] for axis in range(3)]
    return np.array(edges) / np.diff(cell).prod(), np.array(faces) / np.diff(cell).prod()


@seeded
def test_a_metal_box_weighs_each_edge_and_face_by_the_cells_free_volume(seed):
    rng = np.random.default_rng(seed)
    cell, corner = random_cell(rng), rng.uniform(-0.35, 0.35, 3)
    box = emadj.Box(material=PEC, **{axis: (-9, end) for axis, end in zip("xyz", corner, strict=True)})
    free = 1 - (corner - cell[:, 0]).prod() / np.diff(cell).prod()
    edges, faces = sums(box, cell)
    assert edges == pytest.approx(np.full((3, 4), 1 / (4 * free)), abs=EXACT)
    assert faces == pytest.approx(np.full((3, 2), 1 / (2 * free)), abs=EXACT)


@seeded
def test_a_dielectric_box_is_in_series_across_its_face_and_in_parallel_along_it(seed):
    rng = np.random.default_rng(seed)
    cell, axis, filled, (epsilon, mu) = (
        random_cell(rng),
        seed % 3,
        rng.uniform(0.1, 0.9),
        rng.uniform(2, 9, 2),
    )
    end = np.interp(filled, [0, 1], cell[axis])
    edges, faces = sums(
        emadj.Box(material=Material(epsilon=epsilon, mu=mu), **{"xyz"[axis]: (-9, end)}), cell
    )
    assert 4 * edges[axis] == pytest.approx([1 / (filled / epsilon + 1 - filled)] * 4, abs=EXACT)
    # Each edge or face on the low or high side counts the filling by a weight that falls linearly from it.
    nearby = np.array([2 * filled - filled**2, filled**2])
    assert 2 * faces[axis] == pytest.approx(nearby / mu + 1 - nearby, abs=EXACT)
    for along in across(axis):
        shares = nearby[np.array(CORNERS)[:, across(along).index(axis)]]
        assert 4 * edges[along] == pytest.approx(shares * epsilon + 1 - shares, abs=EXACT)
        assert 2 * faces[along] == pytest.approx([1 / (filled * mu + 1 - filled)] * 2, abs=EXACT)
