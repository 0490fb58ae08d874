"""Sheets and foils on the grid: seeded random ones beside closed forms and the line calculator."""

import numpy as np
import pytest
from scipy import linalg, special

import emadj
from emadj import (
    PEC,
    Box,
    Case,
    Cylinder,
    Domain,
    Frequencies,
    Grid,
    LumpedPort,
    Material,
    Parameter,
    Polygon,
)
from emadj.errors import warnings_ignored
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.foils import find_foils
from emadj.grid.interface import Subcells
from emadj.grid.mesh import Mesh
from emadj.grid.pins import find_vias
from emadj.grid.scene import make_grid_scene
from emadj.grid.sensitivity.perturbation import perturb
from tests.grid.statics import assembly_of, highest_wavenumber, line_constants

COPPER = emadj.MATERIALS["copper"]


def on_mesh(shapes, lines, boundary="pec"):
    """The assembly of these shapes on given lines, with all thin metal as foils and vias."""
    x, y, z = (tuple(line[[0, -1]]) for line in lines)
    port = LumpedPort(x=tuple(lines[0][:2]), y=tuple(lines[1][:2]), z=tuple(lines[2][-2:]), direction="z")
    domain = Domain(x=x, y=y, z=z, boundary=boundary)
    case = Case(frequencies=Frequencies(values=[1e9]), domain=domain, shapes=shapes, ports=[port])
    scene = make_grid_scene(case._model(), case._scope(), 0.02)
    flat = Subcells(find_foils(scene, 1, 1))
    return Assembly(flat._replace(vias=find_vias(flat.applied_to(scene), 5)).applied_to(scene), Mesh(lines))


def grating_errors(p, q, sizes, phase, share):
    """Of the capacitance and the reluctance of strips whose normal crosses p cells along x for q along y.

    Both are in cells, as the widening of each rim that would cause them. The field is the same on each row of
    nodes along the rim, so one period of rows is solved, with the endless grid above and below it exact.
    """
    spacing = 1 / np.hypot(p / sizes[0], q / sizes[1])
    normal, count = spacing * np.array([p, q]) / sizes[:2], 2 * round(12 * max(sizes) / spacing)
    period, rows = count * spacing, np.arange(count)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [share * period / 4, 9 * period]
    turned = [
        np.add(corners, [centre, 0]) @ [normal, normal[::-1] * [-1, 1]]
        for centre in period / 2 * np.arange(-9, 12) + phase
    ]
    lines = tuple(
        size * np.arange(-12.0, n) for size, n in zip(sizes, (count // p + 13, p + 13, 13), strict=True)
    )
    with warnings_ignored():  # some strips lie outside the domain
        shapes = [Polygon(material=PEC, axis="z", z=0, points=own.tolist()) for own in turned]
        faces, *edges = on_mesh(shapes, lines, "pmc").sheets[0].weights()
    j = rows * pow(q, -1, p) % p
    at = (rows - q * j) // p + 12, j + 12
    k = 2 * np.pi * np.fft.fftfreq(count)
    decay = np.arccosh(
        1 + sizes[2] ** 2 * sum((1 - np.cos(k * n)) / size**2 for n, size in zip((p, q), sizes, strict=False))
    )
    matrix = linalg.circulant(np.fft.ifft(2 * np.sinh(decay) / sizes[2]).real)
    for weights, n, size in zip(edges, (p, q), sizes, strict=False):
        drop = np.roll(np.eye(count), n, 1) - np.eye(count)
        matrix += sizes[2] / size**2 * drop.T @ (np.minimum(weights[at], 1e8)[:, None] * drop)
    charges = np.zeros(count)
    charges[[round(phase / spacing), round(phase / spacing) + count // 2]] = 1, -1
    capacitance = 4 * spacing / (charges @ np.linalg.solve(matrix + 1 / count, charges))
    matrix = linalg.circulant(np.fft.ifft(np.divide(1, np.tanh(decay / 2), out=0 * k, where=k != 0)).real)
    is_first = (rows + (p + q) / 2 - phase / spacing) % count < count / 2
    gaps = np.array([is_first, ~is_first])
    permeance = gaps @ np.linalg.solve(sizes[2] * (matrix + np.diag(np.minimum(faces[at], 1e8))), gaps.T)
    reluctance = [2, -2] @ np.linalg.solve(permeance, [2, -2]) / spacing

    def exact(own):
        return 8 * special.ellipk(np.sin(np.pi * own / 2) ** 2) / special.ellipk(np.cos(np.pi * own / 2) ** 2)

    slope = (exact(share + 1e-6) - exact(share)) / (1e-6 * period / 4)
    return (np.array([capacitance, reluctance]) - exact(share)) / slope / max(sizes[:2])


@pytest.mark.parametrize("seed", range(8))
def test_a_rim_at_any_angle_acts_where_it_is_drawn(seed):
    """A staircase is a quarter of a cell off. The rest is what keeping the time step costs."""
    random = np.random.default_rng(seed)
    p, q = [(1, 1), (2, 1), (3, 1), (3, 2), (4, 1), (1, 0), (1, 1), (5, 3)][seed]
    sizes = random.uniform(0.6, 1.4, 3)
    assert abs(grating_errors(p, q, sizes, random.uniform(0, 1), random.uniform(0.45, 0.55))).max() < 0.025


def random_board(seed):
    """Discs, triangles, holes and vias on uneven cells; thick or thin, in vacuum or on a masked substrate."""
    random = np.random.default_rng(seed)
    lines = tuple(np.cumsum([0, *random.uniform(0.8, 1.2, count)]) for count in (14, 14, 5))
    level, thickness = lines[2][2], [0, 0.3][seed % 2]
    z, shapes = (level, level + thickness) if thickness else level, []
    if seed % 4 or thickness:
        shapes.append(Box(material=Material(epsilon=random.uniform(1.2, 4)), z=(0, level)))
    if seed % 4 == 3:
        shapes.append(Box(material=Material(epsilon=3, coating=True), z=(level, level + 0.15)))
    for material in (PEC, PEC, emadj.VACUUM):
        x, y = random.uniform(3, 11, 2)
        shapes.append(Cylinder(material=material, axis="z", z=z, x=x, y=y, radius=random.uniform(1, 3)))
    shapes.append(Polygon(material=PEC, axis="z", z=z, points=random.uniform(1, 12, (3, 2)).tolist()))
    for x, y in random.uniform(0, 1, (3, 2)) + np.array([[3, 5], [6.5, 9], [9, 5]]):
        shapes.append(
            Cylinder(material=PEC, axis="z", z=(0, level), x=x, y=y, radius=random.uniform(0.05, 1))
        )
    return on_mesh(shapes, lines)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.reference) for n in range(2, 16))]
)
def test_no_oscillation_is_faster_than_the_time_step_allows(seed):
    assembly = random_board(seed)
    highest, bound = highest_wavenumber(assembly)
    assert (
        len(assembly.scene.vias) == 3 and 0.55 * bound < highest <= bound
    )  # nor is the step needlessly short


def line(width, height, thickness, gap=None, mask=0.0, epsilon=4.4, grid=None):
    """A microstrip in a box, or half of a differential pair."""
    w, t, g = Parameter("w", width), Parameter("t", thickness), Parameter("g", gap or 1)
    side, shapes = (
        1.5 * width + (gap or 0) + 12 * height,
        [Box(material=Material(epsilon=epsilon), z=(0, height))],
    )
    if mask:
        shapes.append(Box(material=Material(epsilon=3.5, coating=True), z=(height, height + mask)))
    shapes.append(
        Box(material=COPPER, y=(g / 2, g / 2 + w) if gap else (-w / 2, w / 2), z=(height, height + t))
    )
    return Case(
        parameters=[w, t, g][: 2 + bool(gap)],
        frequencies=Frequencies(values=[2e9]),
        domain=Domain(x=(0, 40 * height), y=(0 if gap else -side, side), z=(0, 10 * height), material=COPPER),
        shapes=shapes,
        ports=[emadj.WavePort(face="-x"), emadj.WavePort(face="+x")],
        grid=grid or Grid(),
    )


def random_line(seed):
    random = np.random.default_rng(seed)
    height = np.exp(random.uniform(np.log(0.1), np.log(0.8)))
    width, thickness = height * random.uniform(1, 3), random.choice([0.018, 0.035])
    gap, mask = height * random.uniform(1, 2) if seed % 3 == 2 else None, 0.015 * (seed % 2)
    return line(width, height, thickness, gap, mask, random.uniform(2.2, 10)), (
        (gap or -width) / 2 + width / 2,
        height,
    )


def line_errors(case, signal, refinement):
    """Beside boundary elements: of the impedance, ε, the loss, and the impedance's derivatives."""
    judge, assembly = case.line().modes["single"], assembly_of(case, refinement=refinement)
    assert assembly.scene.shapes[-1].flat == 2  # it has no cells of its own
    ohms, epsilon, skin = line_constants(assembly, signal)
    loss = 10 / np.log(10) * skin * np.sqrt(assembly.scene.centre_k * epsilon / 2)
    found = {"Z": ohms / judge.impedance.value, "eps": epsilon / judge.effective_permittivity.value}
    found["loss"] = loss / judge.conductor_loss.value[0]
    for name, wanted in judge.impedance.derivatives.items():
        step, sides = perturb(assembly, name)
        ahead, behind = (line_constants(side, signal)[0] for side in sides)
        found[name] = (ahead - behind) / (2 * step) / wanted
    return {name: abs(value - 1) for name, value in found.items()}


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.reference) for n in (0, 2, 3, 4, 5))]
)
def test_a_thick_line_on_few_cells(seed):
    """Without its thickness such a line is 2 to 12 % off. This grid has four cells across it."""
    errors = line_errors(*random_line(seed), refinement=0.4)
    limits = {"Z": 0.015, "eps": 0.015, "loss": 0.1, "w": 0.05, "t": 0.1, "g": 0.15}
    assert [name for name, error in errors.items() if error > limits[name]] == [], errors


@pytest.mark.parametrize("shift", [0, 0.21, 0.5])
def test_a_clearance_of_half_a_cell(shift):
    """Its capacitance ripples by some per cent with its place in the cell."""
    shapes = [
        Box(material=Material(epsilon=4), z=(0, 1)),
        Box(material=PEC, y=(-0.6 + shift * 0.2, 0.55 + shift * 0.2), z=(1, 1.035)),
        Box(material=PEC, y=(0.65 + shift * 0.2, 4), z=(1, 1.035)),
    ]
    case = Case(
        frequencies=Frequencies(values=[2e9]),
        domain=Domain(x=(0, 2), y=(-4, 4), z=(0, 3)),
        shapes=shapes,
        ports=[emadj.WavePort(face="-x")],
        grid=Grid(step=0.2, uniform=True),
    )
    judge = case.line().modes["single"]
    wanted = np.array([judge.impedance.value, judge.effective_permittivity.value])
    assert line_constants(assembly_of(case), (0, 1))[:2] == pytest.approx(wanted, rel=0.025)


@pytest.mark.parametrize("seed", range(4))
def test_the_weights_of_a_curved_rim_never_jump(seed):
    """A jump between the two sides of a difference would be a derivative that is many times too large."""
    rng = np.random.default_rng(seed)
    lines = tuple(np.cumsum(rng.choice([0.2, 0.2, 0.2, 0.25], count)) for count in (30, 70, 8))
    places = np.linspace(1, 13, 120)
    edge = 3 + np.sin(places / rng.uniform(1, 3)) * rng.uniform(1, 2) + 0.2 * np.cos(places)

    def weights(change):
        points = [*np.column_stack([edge + change, places]).tolist(), [0.5, 13], [0.5, 1]]
        shape = Polygon(material=PEC, axis="z", z=lines[2][3], points=points)
        return 1 / (1 + np.concatenate([own.ravel() for own in on_mesh([shape], lines).sheets[0].weights()]))

    bump, step = np.exp(-((places - rng.uniform(4, 10)) ** 2) / 9), 6e-7
    rates = np.diff([weights(n * step * bump) for n in range(25)], axis=0) / step
    # A rim that enters a cell changes a rate by no more than its own size.
    assert abs(rates - np.median(rates, axis=0)).max() < abs(np.median(rates, axis=0)).max()


def test_a_foil_that_outgrows_its_cells_is_refused_on_a_fixed_mesh():
    solver = line(0.2, 0.1, 0.035).prepare(emadj.Settings(refinement=0.4, steps=10))
    with pytest.raises(emadj.OffGridError, match=r"shapes\[2\] has grown too thick"):
        solver.solve({"t": 0.13})


def test_a_foil_gets_cells_of_its_own_on_a_fine_grid():
    grid = Grid(regions=[emadj.GridRegion(z=(0.1, 0.135), step=0.01)])
    assert assembly_of(line(0.2, 0.1, 0.035, grid=grid)).scene.shapes[-1].flat is None
    with pytest.warns(emadj.EmadjWarning, match=r"shapes\[2\]: it does not climb over shapes\[3\]"):
        assembly_of(line(0.2, 0.1, 0.035, mask=0.01, grid=grid))
