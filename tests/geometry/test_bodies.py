"""Every kind of body answers the whole interface with its exact measures, and no other code asks its kind."""

import ast
import dataclasses
import inspect
from pathlib import Path

import numpy as np
import pytest
import shapely

import emadj
from emadj import PEC, CaseError, Parameter
from emadj.geometry import bodies, facets
from emadj.geometry.bodies import METAL, Body, Numbers, across
from emadj.geometry.shaping import make_bodies
from emadj.model.shapes import Shape

SIZE = Parameter("size", 2)
FRAME = np.array([[-5.0, 5.0]] * 3)
ROUND = 2e-3  # a sphere's facets stray from it by 0.1 % of the radius


def _slanted_polygon(**keys):
    return emadj.Polygon(points=[(0, 0), (SIZE, 0), (SIZE, 1), (0, 3)], **keys)


# Each with its volume, the derivative of that by `size`, and the area of its curved surface.
SHAPES = {
    "box": (emadj.Box(material=PEC, x=(0, SIZE), y=(-1, 2), z=(0, 1)), 6, 3, 0),
    "cylinder": (
        emadj.Cylinder(material=PEC, axis="y", radius=SIZE, x=1, y=(0, 3), z=0),
        *(12 * np.pi,) * 3,
    ),
    "prism": (_slanted_polygon(material=PEC, axis="z", z=(-1, 1)), 8, 4, 2 * np.sqrt(8)),
    "sphere": (emadj.Sphere(material=PEC, radius=SIZE, x=1, y=0, z=0), 32 / 3 * np.pi, *(16 * np.pi,) * 2),
    "cone": (
        emadj.Cone(material=PEC, axis="x", radius=(SIZE, 1), x=(0, 3), y=0, z=1),
        *(7 * np.pi, 5 * np.pi, 3 * np.pi * np.sqrt(10)),
    ),
}
EVERY_KIND = pytest.mark.parametrize("name", SHAPES)


def case_with(shape):
    return emadj.Case(
        frequencies=emadj.Frequencies(values=[1e9]),
        domain=emadj.Domain(x=(-5, 5), y=(-5, 5), z=(-5, 5)),
        shapes=[shape],
        ports=[emadj.WavePort(face="-z")],
    )


def body_of(name):
    shape = SHAPES[name][0]
    return make_bodies(shape, name, METAL, case_with(shape)._scope())[0]


def volume(body):
    return facets.volume(body.surface(FRAME))


def kinds(parent=Body):
    return {kind for child in parent.__subclasses__() for kind in (child, *kinds(child))}


def test_the_samples_cover_every_kind():
    assert {type(body_of(name)) for name in SHAPES} == {k for k in kinds() if not inspect.isabstract(k)}


@EVERY_KIND
def test_its_surface_and_its_motion_give_the_exact_volume(name):
    body, (_, exact, derivative, _) = body_of(name), SHAPES[name]
    assert volume(body) == pytest.approx(exact, 1e-12)  # round bodies get facets of equal volume
    ahead, behind = (volume(body.moved("size", change)) for change in (1e-4, -1e-4))
    assert (ahead - behind) / 2e-4 == pytest.approx(derivative, 1e-7)  # the difference errs by 1e-9
    assert facets.hull(body.surface(FRAME)) == pytest.approx(body.bounds(), abs=2 * ROUND)


@EVERY_KIND
def test_a_shift_of_its_curved_surface_adds_that_area_in_volume(name):
    body, area = body_of(name), SHAPES[name][3]
    grown = dataclasses.replace(body, profile=Numbers(body.profile.value + body.shift(1e-6)))
    assert (volume(grown) - volume(body)) / 1e-6 == pytest.approx(area, ROUND)
    assert body.is_curved() == (area > 0)
    sides = body.curved_outline(0.1)[2].sum() * np.ptp(body.bounds()[body.axis])
    slants = np.linalg.norm(facets.normals(body.slanted_facets()), axis=1).sum() / 2
    assert sides + slants == pytest.approx(area, ROUND)


@EVERY_KIND
@pytest.mark.parametrize("axis", range(3))
def test_its_sections_hold_the_points_that_it_contains(name, axis):
    body, rng = body_of(name), np.random.default_rng(axis)
    level, other = body.bounds()[axis] @ [[0.63, 0.2], [0.37, 0.8]]
    points = np.insert(rng.uniform(-3.5, 3.5, (2000, 2)), axis, level, axis=1)
    section, flat = body.section(axis, level, FRAME), points[:, across(axis)]
    is_clear = shapely.distance(section.boundary, shapely.points(flat)) > 2 * ROUND
    inside = body.contains(points)
    assert inside.any() and (inside == shapely.contains_xy(section, *flat.T))[is_clear].all()
    assert body.is_uniform_along(axis) == section.equals(body.section(axis, other, FRAME))
    primitive = body.primitive(axis, FRAME)
    assert (primitive is not None) == body.is_uniform_along(axis)
    assert primitive is None or shapely.Polygon(primitive.polygon()).equals(section)


@EVERY_KIND
def test_a_lattice_is_judged_as_its_points_are(name):
    body, lines = body_of(name), np.sort(np.random.default_rng(0).uniform(-3, 3, (3, 9)))
    points = np.stack(np.meshgrid(*lines, indexing="ij")).reshape(3, -1)
    for margin in (0, 1e-9, -1e-9):
        assert (body.in_profile(np.ix_(*lines), margin).ravel() == body.in_profile(points)).all()


@EVERY_KIND
def test_the_velocity_of_its_surface_is_that_of_the_end_of_a_chord(name):
    body, axis = body_of(name), {"cone": 1, "prism": 0}.get(name, 0)
    point = body.bounds().mean(axis=1)

    def end(moved):
        normal = across(axis)[1]
        line = np.tile(point, (2, 1))
        line[:, axis] = FRAME[axis]
        chord = moved.section(normal, point[normal], FRAME) & shapely.LineString(line[:, across(normal)])
        return chord.bounds[2 + across(normal).index(axis)]

    if name == "prism":
        point[1] = 0.5  # on its flat side, which a step along x moves as a whole
    point[axis] = end(body)
    wanted = (end(body.moved("size", 1e-4)) - end(body.moved("size", -1e-4))) / 2e-4
    assert body.velocity("size", axis, point[None], np.array([True])) == pytest.approx([wanted], ROUND)


@pytest.mark.parametrize(
    ("name", "faces", "corners", "is_round"),
    [
        ("box", [[], [], []], 0, [False] * 3),
        ("cylinder", [[], [], []], 0, [True, False, True]),
        ("prism", [[0, 2], [0], []], 4, [False] * 3),
        ("sphere", [[], [], []], 0, [True] * 3),
        ("cone", [[0, 3], [], []], 0, [True] * 3),
    ],
)
def test_its_faces_corners_and_round_ends(name, faces, corners, is_round):
    body = body_of(name)
    assert body.on_face().shape == body.profile_axes().shape == body.profile.value.shape
    assert len(body.corners().value) == corners
    assert body.fills_limits() == (name == "box")
    for axis in range(3):
        places, is_flat = body.profile_planes(axis)
        assert np.unique(places[is_flat]).tolist() == body.face_places(axis).tolist() == faces[axis]
        assert body.round_ends(axis).tolist() == body.bounds()[axis].tolist() * is_round[axis]


def test_a_faceted_body_has_its_sharp_edges_along_the_axes_as_creases():
    shape = emadj.Taper(material=PEC, axis="z", z=(0, 2), x=(0, 3), y=(0, 3), x_end=(1, 2), y_end=(1, 2))
    creases = make_bodies(shape, "", METAL, case_with(shape)._scope())[0].creases()
    assert sorted(np.ptp(creases, axis=1).max(axis=1)) == [1] * 4 + [3] * 4


@EVERY_KIND
def test_it_goes_on_through_an_outlet_with_the_cut_that_it_has_there(name):
    body, domain = body_of(name), FRAME.copy()
    domain[0, 1] = body.bounds()[0] @ [0.3, 0.7]
    parts = list(body.continued(domain, np.ones((3, 2), bool), 1e-12))
    beyond = [part.section(0, 4.5, FRAME) for part in parts if part.bounds()[0, 1] > 4.5]
    at_face = body.section(0, domain[0, 1], FRAME)
    assert shapely.union_all(beyond).symmetric_difference(at_face).area < 1e-9 < at_face.area


def test_a_kind_that_leaves_out_a_method_cannot_be_built():
    class Unfinished(Body):
        def bounds(self):
            return self.limits.value

    with pytest.raises(TypeError, match="abstract"):
        Unfinished("", METAL, Numbers(FRAME))


def test_a_shape_that_nothing_builds_is_refused():
    class Torus(Shape):
        type = "torus"

    case = case_with(shape := Torus(material=PEC, x=(0, 1), y=(0, 1), z=(0, 1)))
    with pytest.raises(CaseError, match=r"no body is known .* Torus"):
        make_bodies(shape, "", METAL, case._scope())
    with pytest.raises(CaseError, match=r"shapes\[1\]: no solver models .* Torus"):
        case.solve()


def questions_of_kind(source):
    """The lines that name a kind of body for anything but to build one."""
    tree, names = ast.parse(source), {kind.__name__ for kind in kinds()}
    calls = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    building = {id(call.value if getattr(call, "attr", "") == "of" else call) for call in calls}
    return [
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.Name | ast.Attribute | ast.Constant) and id(node) not in building
        if any(getattr(node, key, None) in names for key in ("id", "attr", "value"))
    ]


def test_no_code_outside_the_bodies_asks_the_kind():
    assert not any(hasattr(body_of(name), "kind") for name in SHAPES)
    for path in Path(emadj.__file__).parent.rglob("*.py"):
        if path.parent != Path(bodies.__file__).parent:
            assert questions_of_kind(path.read_text(encoding="utf-8")) == [], path


@pytest.mark.parametrize(
    "question",
    ["isinstance(b, BoxBody)", "type(b) is bodies.PrismBody", "type(b).__name__ == 'CylinderBody'"],
)
def test_the_rule_catches_a_question_and_allows_building(question):
    assert questions_of_kind(f"BoxBody(1), FacetedBody.of(2)\n{question}") == [2]
