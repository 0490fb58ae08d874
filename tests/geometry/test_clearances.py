"""Gaps, widths and bends, beside distances and circles that are found another way."""

import numpy as np
import pytest
import shapely

import emadj
from emadj import PEC, Parameter
from emadj.design.shapes.outline_gradient import outline_gradient
from emadj.geometry.bends import bends, drawn_chains, is_smooth
from emadj.geometry.clearances import moving_cuts, necks
from emadj.geometry.scene import make_scene
from tests.parts import A, guide, metal


def scene_of(case, **values):
    return make_scene(case._model(), case._scope().at(values), 0.2)


def least(case, inside, **values):
    scene = scene_of(case, **values)
    found = necks(scene, moving_cuts(scene), inside, 20, [p.name for p in case.parameters])
    return found.sizes.min(), found.rates[found.sizes.argmin()]


def blob(rng, x, z):
    angles = np.linspace(0, 2 * np.pi, 7)[:-1] + rng.uniform(0, 1)
    radii = rng.uniform(2, 2.6, 6)
    points = [(x + r * np.cos(a), z + r * np.sin(a)) for r, a in zip(radii, angles, strict=True)]
    return emadj.Polygon(
        material=PEC, axis="y", points=[emadj.Spline([*points, points[0]])] if rng.random() < 0.6 else points
    )


def test_the_least_gap_is_the_distance_between_random_shapes():
    rng = np.random.default_rng(11)
    for _ in range(12):
        start = {"x": rng.uniform(8, 14), "z": rng.uniform(5.5, 7)}
        case = guide(blob(rng, 11, 0), blob(rng, *(Parameter(*item) for item in start.items())))

        def distance(case=case, **values):
            return shapely.distance(
                *(shapely.Polygon(b.corners().value) for b in scene_of(case, **values).shapes)
            )

        size, rates = least(case, inside=False)
        assert size == pytest.approx(distance(), rel=1e-9)
        wanted = [(distance(**{n: x + 1e-6}) - distance()) / 1e-6 for n, x in start.items()]
        assert rates == pytest.approx(wanted, abs=1e-3)


def test_walls_bound_gaps_and_what_grows_from_them_has_no_width():
    t, w = Parameter("t", 1.5), Parameter("w", 19)
    vane = guide(metal(x=(0, w), z=(0, t)))
    assert least(vane, inside=False)[0] == pytest.approx(A - 19) and least(vane, False)[1] == pytest.approx(
        [-1, 0], abs=1e-6
    )
    assert least(vane, inside=True)[0] == pytest.approx(1.5)
    ramp = guide(emadj.Polygon(material=PEC, axis="y", points=[(0, -10), (Parameter("h", 1), 10), (0, 10)]))
    scene = scene_of(ramp)
    assert not len(necks(scene, moving_cuts(scene), True, 20, ["h"]).sizes)


def test_the_wall_of_a_revolved_shape_has_its_width():
    r = Parameter("r", 3)
    cup = emadj.Revolve(
        material=PEC, axis="z", x=11, y=5, points=[(1, 0), (4, 0), (4, 6), (r, 6), (r, 2), (1, 2)]
    )
    size, rates = least(guide(cup), inside=True)
    assert size == pytest.approx(1, rel=2e-3) and rates == pytest.approx([-1], rel=2e-3)  # its facets


def test_the_bends_of_an_ellipse():
    a = Parameter("a", 4)
    shape = emadj.Polygon(
        material=PEC,
        axis="y",
        points=[emadj.Curve(["11 + a * cos(s)", "2 * sin(s)"], range=[0, "2 * pi"], count=400)],
    )
    ((label, chain),) = drawn_chains([("ellipse", shape)], emadj.parameters.scope.Scope([a], {}, "mm"))
    found = bends(label, chain, is_smooth(chain))
    tip = found.points.value[:, 0].argmax()
    assert len(found.lengths) == 400 and found.curvatures.value[tip] == pytest.approx([-1, 0], abs=1e-3)
    assert found.curvatures.derivatives["a"][tip] == pytest.approx([-0.25, 0], abs=1e-3)


def test_the_gradient_along_an_outline_is_the_density_of_a_weighted_area():
    heights = emadj.parameter_array("h", 3 + np.random.default_rng(2).uniform(0, 1, 12))
    points = [(-1, -15), emadj.Spline(list(zip(heights, np.linspace(-15, 15, 12), strict=True))), (-1, 15)]
    case = guide(emadj.Polygon(material=PEC, axis="y", points=points))

    def weighted_area(**values):  # ∫∫ sin(z/5) dx dz, by Green's theorem
        x, z = scene_of(case, **values).shapes[0].corners().value.T
        total = ((x + np.roll(x, -1)) / 2 * 5 * (np.cos(z / 5) - np.cos(np.roll(z, -1) / 5))).sum()
        return total * np.sign(((x + np.roll(x, -1)) * (np.roll(z, -1) - z)).sum())

    rates = {h.name: (weighted_area(**{h.name: h.value + 1e-6}) - weighted_area()) / 1e-6 for h in heights}
    found = outline_gradient(scene_of(case), rates)
    # Twelve speeds, which slant with the outline, follow a sine to some per cent.
    assert found.cut.axis == 1 and abs(found.density - np.sin(found.points[:, 1] / 5)).max() < 0.08
    assert (found.normals[:, 0] > 0).all()
