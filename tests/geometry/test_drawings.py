"""Every way to draw gives the volume that it should, and bodies that move as the drawing does."""

import dataclasses

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import emadj
from emadj import Box, CaseError, Curve, Cylinder, Loft, Polygon, Revolve, Sphere, Spline, Trace, Wire
from emadj.geometry import facets
from emadj.geometry.curves import chain_of
from tests.geometry.drawings import DRAWINGS, SQUARE, bar, case_of, metal_of, moments, pec, scene_of


def drawn(name):
    rng = np.random.default_rng([19, list(DRAWINGS).index(name)])
    return case_of(DRAWINGS[name][0], p=rng.uniform(3, 4), q=rng.uniform(0.5, 0.9))


@pytest.mark.parametrize("name", DRAWINGS)
def test_the_volume_and_its_derivatives_are_those_of_the_closed_form(name):
    case, step = drawn(name), 1e-5
    scene, wanted = scene_of(case), case._scope().evaluate(DRAWINGS[name][1])
    # Chords stray from a curve by up to 0.1 % of its radius.
    assert moments(scene)[0] == pytest.approx(wanted.value, rel=2e-3)
    for p, value in case._scope().values.items():
        found = (moments(scene.moved(p, step)) - moments(scene.moved(p, -step))) / (2 * step)
        fresh = [moments(scene_of(case.with_values(**{p: value + own}))) for own in (step, -step)]
        assert found == pytest.approx((fresh[0] - fresh[1]) / (2 * step), rel=1e-4, abs=1e-3), p
        assert found[0] == pytest.approx(wanted.derivatives.get(p, 0), rel=1e-2, abs=2e-3 * wanted.value), p


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_case_file_keeps_it(name, tmp_path):
    emadj.save(drawn(name), tmp_path / "a.toml")
    assert moments(scene_of(emadj.load(tmp_path / "a.toml"))) == pytest.approx(moments(scene_of(drawn(name))))


@pytest.mark.parametrize("seed", range(12))
def test_random_transforms_put_a_shape_where_scipy_does(seed):
    rng = np.random.default_rng(seed)
    shape = [bar(), pec(Cylinder, axis="y", x=1, z=2, y=(0, 3), radius=1), DRAWINGS["rounded ell"][0]][
        seed % 3
    ]
    start, steps = moments(scene_of(case_of(shape, p=3, q=0.5))), []
    centre = start[1:] / start[0]
    for axis in rng.integers(3, size=3):
        point, unit = rng.uniform(-2, 2, 3), np.eye(3)[axis]
        angle = rng.choice([90, -90, 180, rng.uniform(-180, 180)])
        steps.append({"rotate": "xyz"[axis], "angle": angle, "about": point})
        centre = point + Rotation.from_rotvec(angle * unit, degrees=True).apply(centre - point)
        steps.append({"mirror": "xyz"[axis], "at": point[0]} if rng.random() < 0.5 else {"move": point})
        centre = centre + (point if "move" in steps[-1] else 2 * unit * (point[0] - centre[axis]))
    found = moments(scene_of(case_of(dataclasses.replace(shape, transform=steps), p=3, q=0.5)))
    assert found == pytest.approx(start[0] * np.array([1, *centre]), abs=1e-8)


@pytest.mark.parametrize("axis", "xyz")
def test_a_revolve_and_a_twist_turn_right_handed(axis):
    n, others = "xyz".index(axis), [other for other in "xyz" if other != axis]
    quarter = pec(
        Revolve, axis=axis, points=[(0, 0), (2, 0), (0, 1)], angle=(0, 60), **dict.fromkeys(others, 0)
    )
    first, second = np.roll(moments(scene_of(case_of(quarter)))[1:], -n)[1:]
    assert np.degrees(np.arctan2(second, first)) == pytest.approx(30)
    twist = pec(Loft, axis=axis, points=[(4, -1), (6, -1), (6, 1), (4, 1)], twist=60, **{axis: (0, 9)})
    start, centre = np.eye(3)["xyz".index(others[0])], moments(scene_of(case_of(twist)))[1:]
    assert np.degrees(np.arctan2(np.cross(start, centre)[n], start @ centre)) == pytest.approx(30)


@pytest.mark.parametrize("count", [3, 4, 9, 40])
def test_a_spline_is_that_of_scipy(count):
    knots = np.cumsum(np.random.default_rng(count).uniform(-0.5, 1, (count, 2)), axis=0)
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(knots, axis=0), axis=1)))
    found = chain_of([Spline(knots)], case_of([])._scope(), False).points.value
    places = np.interp(np.linspace(0, count - 1, len(found)), np.arange(count), lengths)
    assert found == pytest.approx(CubicSpline(lengths, knots)(places), abs=1e-10)


def test_a_loft_from_a_rectangle_to_a_circle_has_both_ends():
    circle = [Curve(("3*cos(s)", "3*sin(s)"), range=(0, "2*pi"))]
    surface = metal_of(scene_of(case_of(pec(Loft, axis="z", z=(0, 9), points=SQUARE, points_end=circle))))
    areas = [facets.section(surface, 2, level).area for level in (1e-9, 4.5, 9 - 1e-9)]
    assert areas == pytest.approx([16, 21.8, 9 * np.pi], rel=0.01)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [("mirrored", ["Box"]), ("turned", ["Prism"]), ("stepped", ["Cylinder"] * 2), ("disc", ["Cylinder"])],
)
def test_a_body_stays_as_plain_as_it_can(name, kinds):
    assert [type(body).__name__.removesuffix("Body") for body in scene_of(drawn(name)).shapes] == kinds


def test_a_shape_without_ends_still_spans_the_domain_once_it_is_turned():
    plate = pec(Box, z=(-1, 1), transform={"rotate": "x", "angle": 30})
    assert moments(scene_of(case_of(plate)))[0] == pytest.approx(2 * 40 * 40 / np.cos(np.pi / 6))


def test_wires_that_stay_along_an_axis_stay_thin():
    pin = pec(Wire, radius=0.1, x="p", y=0, z=(0, 5), repeat={"count": 6, "rotate": "z"})
    parts = scene_of(case_of(pin, p=3)).thin_parts.parts
    places = np.array([part.end(0)[:2] @ [1, 1j] for part in parts])
    assert places == pytest.approx(3 * np.exp(1j * np.pi / 3 * np.arange(6)))
    assert parts[3].limits.derivatives["p"][0] == pytest.approx([-1, -1])


def square(**keys):
    return pec(Polygon, axis="z", **{"points": SQUARE, **keys})


def path(points, **keys):
    return pec(Trace, axis="z", z=0, width=1, points=points, **keys)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: bar(repeat={"count": "p", "move": (5, 0, 0)}),
            r"shapes\[1\]: repeat: count: .*may not depend on",
        ),
        (lambda: bar(repeat={"count": 2.5, "move": (5, 0, 0)}), "whole number"),
        (lambda: bar(repeat={"count": 1e9, "move": (5, 0, 0)}), "limit of 10,000"),
        (lambda: bar(repeat=[{"count": 101, "move": (5, 0, 0)}] * 2), "10,201 copies"),
        (lambda: pec(Sphere, x=0, y=0, z=0, radius=1, repeat={"count": 999, "move": (3, 0, 0)}), "facets"),
        (lambda: bar(repeat={"count": 2}), "add move or rotate"),
        (lambda: bar(repeat={"count": 2, "move": (0, 0, 0)}), "all lie in one place"),
        (lambda: bar(transform=[{"rotate": "z"}]), r"transform\[1\]: the key 'angle' is missing"),
        (lambda: bar(transform=[{"rotate": "z", "angel": 3}]), "did you mean 'angle'"),
        (lambda: bar(transform=[{"rotate": "z", "angle": "3 mm"}]), "an angle is needed"),
        (lambda: bar(transform=[{"mirror": "z", "move": (1, 0, 0)}]), "one of rotate, move and mirror"),
        (lambda: bar(transform=[{"move": (1, 0)}]), "three numbers"),
        (lambda: square(z=0, transform={"rotate": "x", "angle": 20}), "a sheet must stay normal to an axis"),
        (lambda: bar(within=Box(x=(9, 12))), r"shapes\[1\]: within: no part"),
        (lambda: bar(within=Box(x=2)), "a sheet has no inside"),
        (
            lambda: bar(corner_radius=1.2, axis="z"),
            r"shapes\[1\]: corner_radius: 1.2 does not fit.*at most 1$",
        ),
        (lambda: bar(corner_radius=-1, axis="z"), "must be positive"),
        (lambda: bar(corner_radius=0.1), "axis: it is missing"),
        (lambda: pec(Box, x=(0, 1), corner_radius=0.1, axis="z"), "y: a box needs a range"),
        (lambda: square(corner_radius=[1, 1]), "one for each of the 4"),
        (lambda: square(points=[(0, 0), (2, 2), (2, 0), (0, 3)]), "crosses itself"),
        (lambda: square(holes=[[(5, 5), (6, 5), (6, 6)]]), r"holes\[1\] lies outside"),
        (lambda: square(holes=[[(-9, -9), (30, 0), (0, 30)]]), "leave nothing"),
        (lambda: square(points=[Spline([(0, 0), (1, 1), (1, 1), (3, 0)])]), "points 2 and 3 are one"),
        (lambda: square(points=[Curve(("p*cos(q)", "sin(q)"), "q")]), "give it another variable"),
        (lambda: square(points=[Curve(("p", "q"))]), "no formula holds its variable"),
        (lambda: pec(Revolve, axis="z", x=0, y=0, points=SQUARE), "radius of -2 is negative"),
        (
            lambda: pec(Revolve, axis="z", x=0, y=0, points=[(0, 0), (1, 0), (0, 1)], angle=(0, 400)),
            "at most 360",
        ),
        (
            lambda: pec(Loft, axis="z", z=(0, 5), points=SQUARE, points_end=SQUARE[2:] + SQUARE[:2]),
            "crosses itself",
        ),
        (lambda: path([(0, 0), (5, 0), (5, 5)], corner_radius=0.3), "bends too tightly"),
        (lambda: path([(0, 0), (9, 0), (9, 5), (4, 5), (4, -5)]), "runs over itself"),
        (lambda: path([(0, 0), (9, 0), (1, 0.1)]), "turns back"),
        (lambda: Box(x=(0, 1)), "it has no material"),
    ],
)
def test_a_bad_drawing_is_refused_with_its_cause(make, words):
    with pytest.raises(CaseError, match=words):
        scene_of(case_of(make(), p=3, q=0.5))
