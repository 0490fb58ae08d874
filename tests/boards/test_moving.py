"""Offsets, stretches and crops of layouts: their values, and their derivatives beside differences."""

import numpy as np
import pytest
import shapely

import emadj
from tests.boards.layouts import (
    at,
    bodies_of,
    case_of,
    copper,
    differ,
    gerber,
    layout,
    line,
    rectangle,
    region,
    scene_of,
    seen,
)  # fmt: skip

WINDOW = shapely.box(-20, -20, 20, 20)


def random_board(folder, seed):
    """Pads, strokes and triangles in dark and in clear, of which some reach beyond ±6."""
    random, commands = np.random.default_rng(seed), []
    for number in range(10, 24):
        a, b = random.uniform(0.3, 2.5, 2).round(3)
        points = random.uniform(-8, 8, 2) + random.uniform(-3, 3, (3, 2))
        commands.append("%LPC*%" if number > 14 and random.random() < 0.4 else "%LPD*%")
        commands.append(
            random.choice([
                f"%ADD{number}C,{a}*%D{number}*{line(*points)}",
                f"%ADD{number}R,{2 * a}X{2 * b}X{min(a, b)}*%D{number}*{at(*points[0], 3)}",
                region(*points),
            ])
        )  # fmt: skip
    return gerber(folder, *commands)


def check_derivatives(folder, seed):
    values = {"etch": (0, 0.04, -0.07)[seed % 3], "pull": (0, 1e-4)[seed % 2], "shift": 0.3}
    stretch = {"x": (0.5, 30), "move": ("pull", "pull/2", 0)}
    shape = layout(
        random_board(folder, seed), offset="etch", y="shift", stretch=stretch, negative=seed % 4 == 3
    )
    case, step, window = case_of(shape, x=(-6, 6), y=(-6, 6), values=values), 1e-7, shapely.box(-6, -6, 6, 6)
    scene = scene_of(case)
    for name, value in values.items():
        exact = [
            seen(scene_of(case.with_values(**{name: value + own})).shapes) & window for own in (-step, step)
        ]
        linear = [seen(scene.moved(name, own).shapes) & window for own in (-step, step)]
        swept = differ(*exact)
        # Wherever an edge moves wrongly it sweeps an area, so no two errors cancel. Rounding leaves 1e-5.
        assert max(map(differ, exact, linear)) < 1e-3 * swept, name


@pytest.mark.parametrize("seed", range(4))
def test_every_edge_moves_as_its_derivative_says(seed, tmp_path):
    check_derivatives(tmp_path, seed)


@pytest.mark.reference
def test_the_same_on_more_boards(tmp_path):
    for seed in range(4, 28):
        check_derivatives(tmp_path, seed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("offset", [0.25, -0.25])
def test_a_large_offset_lies_between_two_round_ones(seed, offset, tmp_path):
    """A mitre reaches further than an arc, but by no more than the root of 1 + 2.5²."""
    file = random_board(tmp_path, seed)
    drawn, moved = copper(file), copper(file, offset=offset)
    inner, outer = sorted((drawn.buffer(offset), drawn.buffer(2.7 * offset)), key=shapely.area)
    assert (inner - moved).area + (moved - outer).area < 5e-4 * drawn.length  # the chords of those arcs
    assert differ(moved, drawn.buffer(offset)) < 0.05 * differ(moved, drawn)  # only corners differ


def test_an_offset_closes_gaps_and_holes_and_opens_necks(tmp_path):
    file = gerber(
        tmp_path, rectangle(0, 0, 2, 2), rectangle(2.2, 0, 4, 2), "%LPC*%", rectangle(1, 1, 1.1, 1.2)
    )
    (body,) = bodies_of(layout(file, offset=0.15))
    assert body.profile.value == pytest.approx(
        np.array([[-0.15, -0.15], [4.15, -0.15], [4.15, 2.15], [-0.15, 2.15]])
    )
    file = gerber(tmp_path, rectangle(0, 0, 2, 2), rectangle(3, 0, 5, 2), rectangle(1, 1, 4, 1.2))
    assert [
        shapely.Polygon(b.profile.value).area for b in bodies_of(layout(file, offset=-0.15))
    ] == pytest.approx([1.7**2] * 2)


def test_vertices_keep_their_order_and_follow_their_derivatives(tmp_path):
    file = gerber(tmp_path, "%ADD10C,1*%D10*", line((-30, 0), (0, 0), (3, 3)), rectangle(5, 5, 7, 8))
    case = case_of(layout(file, offset="etch", z=(0, 0.035)), values={"etch": 0})
    for body, after in zip(scene_of(case).shapes, scene_of(case.with_values(etch=-0.01)).shapes, strict=True):
        assert body.moved("etch", -0.01).profile.value == pytest.approx(after.profile.value, abs=1e-12)
        assert body.on_face().sum() == after.on_face().sum() >= 6


@pytest.mark.parametrize("end", [20, 500])
def test_copper_stays_on_the_faces_of_the_domain(end, tmp_path):
    file = gerber(tmp_path, rectangle(-end, -1, end, 1), rectangle(10, 10, end, end))
    scene = scene_of(case_of(layout(file, offset="etch"), values={"etch": -0.1}))
    for etch, bodies in ((-0.1, scene.shapes), (-0.2, scene.moved("etch", -0.1).shapes)):
        assert (seen(bodies) & WINDOW).area == pytest.approx(80 * (1 + etch) + (10 + etch) ** 2)
        assert seen(bodies).bounds[2] < 21  # cropped


def test_a_stretch_tunes_a_stub_also_in_mil(tmp_path):
    file = gerber(tmp_path, rectangle(-2.54, 0, 2.54, 0.254), rectangle(0, 0, 0.254, 2.54))
    shape = layout(file, stretch={"y": (90, 110), "move": (0, "stub", 0)})
    (body,) = bodies_of(shape, x=(-200, 200), y=(-200, 200), unit="mil", values={"stub": 25})
    assert shapely.Polygon(body.profile.value).area == pytest.approx(2000 + 1150)
    assert body.profile.derivatives["stub"].sum(axis=0) == pytest.approx([0, 2])


def test_transforms_and_within_see_the_right_part(tmp_path):
    file = gerber(tmp_path, rectangle(100, 0, 104, 2))
    turned = copper(
        file,
        transform=[{"rotate": "z", "angle": 90}, {"move": (0, -100, 0)}],
        repeat={"count": 9, "move": (8, 0, 0)},
    )
    assert (turned & WINDOW).area == pytest.approx(24)
    cut = copper(file, x=-100, offset=-0.5, within=emadj.Box(x=(1, 9)))
    assert cut.bounds == pytest.approx((1, 0.5, 3.5, 1.5))


def test_a_misplaced_layout_or_stretch_is_named(tmp_path):
    file = gerber(tmp_path, rectangle(100, 0, 104, 2))
    with pytest.warns(
        emadj.EmadjWarning, match="nothing of copper.gbr lies in the domain; the file spans x = 100 to 104"
    ):
        assert not bodies_of(layout(file, z=(0, 1)))
    for box, move, message in (
        ((5, 6), 1, "its box holds no vertex; the file spans x = 0 to 4"),
        ((3, 5), -5, "inside out"),
    ):
        with pytest.raises(emadj.CaseError, match=message):
            copper(file, x=-100, stretch={"x": box, "move": (move, 0, 0)})
