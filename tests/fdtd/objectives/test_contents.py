"""Stored energy, and loss and energy by material: beside closed forms, other solvers and differences."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import FieldResponse, Material, Parameter, Settings
from emadj.model.materials import VACUUM
from tests.fdtd.adjoint.setups import F0, FIELDS_ONLY, NARROW, cut_short, errors, open_space, transition
from tests.fdtd.adjoint.test_gradients import LIMIT, SHORT
from tests.parts import A, C, guide, metal, te10_gamma, with_slopes

HERTZ, OMEGA, EPS0 = 10.4e9, 2 * np.pi * 10.4e9, 8.8541878128e-12
VALUE_LIMIT, SLOPE_LIMIT = 0.01, 0.05  # what the manual promises of an energy, and of any derivative


def stored(name="stored", **keys):
    return FieldResponse(name=name, type="stored_energy", frequency=F0, **keys)


def lost(name="lost", **keys):
    return FieldResponse(name=name, type="dissipation", frequency=F0, **keys)


def solved(case, *responses, settings=FIELDS_ONLY, step=1):
    """On cells of 1 mm or less, which is several times coarser than the automatic grid in 2-D."""
    return dataclasses.replace(case, responses=responses).solve(
        dataclasses.replace(settings, step=step, threads=1)
    )


def assert_near(response, wanted, limit=VALUE_LIMIT, slope_limit=SLOPE_LIMIT):
    """A derivative that nearly vanishes is judged beside the others, each for a change of 100 %."""
    value, slopes, sizes = wanted
    assert response.value == pytest.approx(value, rel=limit, abs=0)
    floor = 0.1 * max(abs(slopes[name] * sizes[name]) for name in slopes) if slopes else 0
    for name, slope in slopes.items():
        scale = max(abs(slope), floor / sizes[name])
        assert abs(response.derivatives[name] - slope) <= slope_limit * scale, name


def layered(layers):
    """[layer, energy or loss] for 0.5 W into WR-90 that is filled with layers (thickness, ε, μ, σ)."""
    k, (nodes, weights) = OMEGA / C, np.polynomial.legendre.leggauss(24)
    outside = te10_gamma(HERTZ)
    voltage, current, parts = 1, outside / (1j * k), []
    for d, eps, mu, sigma in layers[::-1]:
        gamma = te10_gamma(HERTZ, A, (eps - 1j * sigma / (OMEGA * EPS0)) * mu)
        admittance, back = gamma / (1j * k * mu), gamma * d * np.append(nodes + 1, 2) / 2
        v = voltage * np.cosh(back) + current / admittance * np.sinh(back)
        i = current * np.cosh(back) + voltage * admittance * np.sinh(back)
        e2, h2 = (weights @ abs(field[:-1]) ** 2 * d / 2 for field in (v, i))
        h2 += e2 * (np.pi / A / k / mu) ** 2
        parts.append([(eps * e2 + mu * h2) / 4 / C, sigma / EPS0 * e2 / 2 / C])
        voltage, current = v[-1], i[-1]
    admittance = (outside / (1j * k)).real
    return np.array(parts[::-1]) / (abs(voltage + current / admittance) ** 2 / 4 * admittance)


def closed(function, **values):
    return *with_slopes(function, **values), values


@pytest.mark.parametrize("solver", ["fdtd", "tlm"])
def test_the_energy_in_an_empty_guide(solver):
    result = solved(
        guide(length=12, frequencies=NARROW), stored(z=(-7.3, 9.1)), settings=Settings(solver=solver)
    )
    assert result.response("stored").unit == "J"
    assert_near(result.response("stored"), (layered([(16.4, 1, 1, 0)])[0, 0], {}, {}))


@pytest.mark.parametrize(
    "choice", [{}, {"solver": "tlm"}, pytest.param({"method": "cell"}, marks=pytest.mark.reference)], ids=str
)
def test_two_lossy_layers(choice):
    values = {"e1": 4.0, "m1": 1.3, "s1": 0.2, "s2": 0.5}
    e1, m1, s1, s2 = (Parameter(*item) for item in values.items())
    first, second = Material(epsilon=e1, mu=m1, sigma=s1), Material(epsilon=2, sigma=s2)
    boxes = emadj.Box(material=first, z=(-4, 0)), emadj.Box(material=second, z=(0, 5))
    responses = [
        stored("w1", material=first),
        stored("box", z=(-4, 0)),  # it ends on the layer's faces
        lost("p1", material=first),
        lost("p2", material=second, z=(0, 5)),
    ]
    case = guide(*boxes, length=8, frequencies=NARROW)
    result = solved(case, *responses, settings=Settings(s_parameters=False, **choice), step=0.45)
    for name, at in {"w1": (0, 0), "box": (0, 0), "p1": (0, 1), "p2": (1, 1)}.items():
        wanted = closed(lambda e1, m1, s1, s2, at=at: layered([(4, e1, m1, s1), (5, 2, 1, s2)])[at], **values)
        assert_near(result.response(name), wanted)


@pytest.mark.reference
def test_a_cavity_between_two_slabs():
    """It is on the flank of its resonance, where the energy is most sensitive."""
    values = {"gap": 18.9, "eps": 6.0, "d": 3.0}
    gap, eps, d = (Parameter(*item) for item in values.items())
    ceramic = Material(epsilon=eps)
    slabs = [emadj.Box(material=ceramic, z=z) for z in ((-gap / 2 - d, -gap / 2), (gap / 2, gap / 2 + d))]
    result = solved(
        guide(*slabs, length=16, frequencies=NARROW), stored(), stored("in", material=ceramic), step=0.33
    )

    def parts(gap, eps, d):
        air, slab = (16 - gap / 2 - d, 1, 1, 0), (d, eps, 1, 0)
        return layered([air, slab, (gap, 1, 1, 0), slab, air])[:, 0]

    assert_near(result.response("stored"), closed(lambda **v: parts(**v).sum(), **values))
    assert_near(result.response("in"), closed(lambda **v: parts(**v)[1::2].sum(), **values))


def by_other_solver(case, solver, quantity, names, step=2e-3):
    """A quantity of another solver's result, with its central differences."""
    prepared = dataclasses.replace(case, frequencies=emadj.Frequencies(values=[F0])).prepare(
        Settings(solver=solver)
    )
    values = {p.name: p.value for p in case.parameters if p.name in names}
    sides = {
        n: [quantity(prepared.solve({n: v * (1 + s)})) for s in (step, -step)] for n, v in values.items()
    }
    slopes = {n: (ahead - behind) / (2 * step * values[n]) for n, (ahead, behind) in sides.items()}
    return quantity(prepared.solve()), slopes, values


def wigner_smith(result, is_tem=False):
    """The energy in a lossless part in WR-90, from its group delays and its guides' dispersion."""
    s = result.s[0, :, 0]
    delays = np.array([result.response(f"group_delay(S{n}1)").value[0] for n in (1, 2)])
    dispersion = ((OMEGA / C / te10_gamma(HERTZ).imag) ** 2 - 1) / OMEGA
    return (abs(s) ** 2 @ delays - dispersion * s[0].imag * (not is_tem)) / 2


@pytest.mark.reference
def test_a_cavity_between_two_irises():
    w, half = Parameter("w", 10.0), Parameter("half", 7.72)
    walls = [
        metal(x=x, z=z)
        for x in ((0, (A - w) / 2), ((A + w) / 2, A))
        for z in ((-half - 1, -half), (half, half + 1))
    ]
    case = guide(*walls, length=28, frequencies=NARROW)
    wanted = by_other_solver(case, "modematch", wigner_smith, ["w", "half"], 1e-4)
    assert_near(solved(case, stored(), step=0.6).response("stored"), wanted)


def rods(seed, axis, sigmas=(0.0, 0.0)):
    """A round rod that cuts a block. Along x they lie between parallel plates, and E crosses them."""
    random = np.random.default_rng(seed).uniform
    rod = Material(
        epsilon=Parameter("eps", random(3, 5)), mu=Parameter("mu", 1.0), sigma=sigmas[0], name="rod"
    )
    block = Material(epsilon=random(1.5, 2.5), sigma=sigmas[1], name="block")
    side, middle = ("y", random(4.5, 5.5)) if axis == "x" else ("x", random(7, 10))
    shapes = [
        emadj.Box(
            material=block,
            z=(random(0, 1), Parameter("end", random(5, 6))),
            **{side: (0, middle + random(0, 1))},
        ),
        emadj.Cylinder(material=rod, axis=axis, z=0, radius=Parameter("r", random(2, 3)), **{side: middle}),
    ]
    keys = {"a": 5, "boundary": {"x": "pmc", "y": "pec"}} if axis == "x" else {}
    return guide(*shapes, length=22, frequencies=NARROW, **keys), rod, block


@pytest.mark.reference
@pytest.mark.parametrize(("seed", "axis"), [(1, "x"), (2, "y"), (3, "x")])
def test_the_energy_in_a_rod_beside_finite_elements(seed, axis):
    """Without loss, a material's energy is S†·∂S/∂ln ε and the same for μ, by the perturbation theorem."""
    case, rod, _ = rods(seed, axis)

    def in_rod(result):
        by_logarithms = sum(result.ds[name][0, :, 0] * result.parameters[name] for name in ("eps", "mu"))
        return (0.5j * np.vdot(result.s[0, :, 0], by_logarithms)).real / OMEGA

    result = solved(case, stored(), stored("rod", material=rod))
    assert_near(
        result.response("stored"),
        by_other_solver(case, "fem", lambda own: wigner_smith(own, axis == "x"), ["eps", "r", "end"]),
    )
    assert_near(result.response("rod"), by_other_solver(case, "fem", in_rod, ["eps", "r", "end"]))


@pytest.mark.reference
@pytest.mark.parametrize(("seed", "axis"), [(4, "x"), (5, "y")])
def test_the_loss_in_one_of_two_materials_beside_finite_elements(seed, axis):
    """The losses are so small that each is σ·∂/∂σ of the whole to 0.2 %.

    Where E crosses a curved surface, the grid's own loss is only of first order in the cell.
    """
    case, *materials = rods(seed, axis, (Parameter("s_rod", 1e-3), Parameter("s_block", 5e-4)))
    result = solved(case, *(lost(own.name, material=own) for own in materials), step=0.25)
    limits = (0.02, 0.1) if axis == "x" else ()
    for name in ("rod", "block"):

        def loss(result, by=f"s_{name}"):
            return -np.vdot(result.s[0, :, 0], result.ds[by][0, :, 0]).real * result.parameters[by]

        assert_near(result.response(name), by_other_solver(case, "fem", loss, ["eps", "r", "end"]), *limits)


def assert_exact(case, limit=LIMIT, **changes):
    found = errors(dataclasses.replace(case, sources=case.sources or SHORT), **changes)
    assert found
    assert max(found.values()) < limit, {key: error for key, error in found.items() if error >= limit}


def test_the_derivatives_are_those_of_the_grid():
    """A rod with a loss tangent cuts a block that has a μ, E crosses both, and a region ends within them."""
    rod = Material(epsilon=Parameter("eps", 4), loss_tangent=Parameter("tangent", 0.05))
    block = Material(epsilon=2, mu=Parameter("mu", 1.4), sigma=Parameter("sigma", 0.4))
    case = open_space(
        emadj.Box(material=block, x=(-5, 3.3), z=(0.4, Parameter("top", 4.6))),
        emadj.Cylinder(material=rod, axis="y", x=0.3, z=-0.2, radius=Parameter("r", 3.1)),
        walls="pmc",
        size=8,
        step=2,
        sources=[emadj.CurrentSource(direction="x", x=6, z=-6, waveform=SHORT[0].waveform)],
        responses=[
            stored(),
            stored("rod", material=rod, x=(-1.3, 8)),
            lost(material=block),
            lost("part", x=(-1.3, 2.2)),
        ],
    )
    assert_exact(case, 10 * LIMIT, steps=300)  # a curve, where rounding leaves up to 6e-6


@pytest.mark.reference
def test_the_derivatives_with_metal_a_film_and_a_load():
    """With a film, a run that is cut short leaves a difference: 1e-4 after 300 steps, and 4e-6 after 900."""
    copper, brass = Material(sigma=Parameter("s1", 5.8e5)), Material(sigma=1.5e5)
    film = Material(sigma=Parameter("s3", 300), thickness=0.01)
    case = guide(
        emadj.Box(material=copper, x=(0, Parameter("w", 6.3)), z=(-3, 0)),
        emadj.Box(material=film, x=(9, 17), y=(2, 8), z=4),
        length=10,
        frequencies=NARROW,
        grid=emadj.Grid(step=3),
        material=brass,
    )
    responses = [stored(), *(lost(f"p{n}", material=own) for n, own in enumerate((copper, brass, film)))]
    load = emadj.Load(direction="y", x=15, y=(0, 10.16), z=-4, resistance=90, inductance=Parameter("l", 2e-9))
    assert_exact(dataclasses.replace(case, responses=responses, loads=[load]), 10 * LIMIT, steps=900)


@pytest.mark.reference
@pytest.mark.parametrize("route", [Settings(estimate=False), FIELDS_ONLY], ids=["port runs", "reversed time"])
def test_the_loss_in_a_wall_that_a_moving_block_shears(route):
    """Beside fresh grids, whose differences add 3 % of their own. Without the skin's shear it is 20 % off."""
    brass, block = Material(sigma=1.5e5), metal(x=(0, Parameter("w", 6.3)), z=(-3, 0))
    case = guide(block, length=10, frequencies=NARROW, grid=emadj.Grid(step=1.5), material=brass)
    case = dataclasses.replace(case, responses=[lost(material=brass)])
    ahead, behind = (case.with_values(w=w).prepare(route).solve(derivatives=False) for w in (6.6, 6.0))
    result = case.solve(route)
    for name in ("lost", "1 - abs(S11)^2 - abs(S21)^2")[: 1 + route.s_parameters]:
        wanted = (ahead.response(name).value - behind.response(name).value) / 0.6
        assert result.response(name).derivatives["w"] == pytest.approx(wanted, rel=SLOPE_LIMIT + 0.03)


def test_a_loss_that_starts_at_zero_beside_one_that_does_not():
    case = transition(step=3).with_values(sigma=0)
    insert, pad = case.shapes[0].material, Material(sigma=0.5)
    in_time = FieldResponse(name="heat", type="dissipation", material=insert)
    shapes = [emadj.Box(material=pad, x=(3, 9), z=(5, 10)), *case.shapes]
    case = dataclasses.replace(case, shapes=shapes, responses=[in_time, lost(material=pad)], sources=SHORT)
    found = errors(case, steps=300)
    assert max(found["heat", "sigma"], found["lost", "sigma"], found["lost", "d"]) < LIMIT


@pytest.mark.reference
def test_faces_on_grid_planes():
    """The kink leaves the differences an error of the order of their step, 2e-4 of a cell."""
    filler = Material(epsilon=3)
    shapes = (
        emadj.Box(material=filler, x=(0, 10), z=(-2, 2)),
        metal(x=(0, Parameter("w", 6)), z=(0, Parameter("t", 4))),
    )
    case = guide(*shapes, a=22, length=10, frequencies=NARROW, grid=emadj.Grid(step=2, uniform=True))
    assert_exact(
        dataclasses.replace(case, responses=[stored(), stored("in", material=filler)]), 1e-3, steps=300
    )


def test_the_map_of_a_stored_energy_adds_up_to_its_parameters():
    """The insert's faces lie on grid planes, so the two are the same sum in another order."""
    case = transition(
        responses=[stored()], maps=[emadj.SensitivityMap(name="map", response="stored", z=(4, 9))]
    )
    fixed = dataclasses.replace(case.shapes[0], x=None, z=(4, 9))
    case = dataclasses.replace(case, shapes=[fixed, *case.shapes[1:]], parameters=(), sources=SHORT)
    result = cut_short(case.solve, Settings(precision="double", s_parameters=False, steps=400))
    for array, name in (("epsilon", "eps"), ("sigma", "sigma")):
        wanted = result.response("stored").derivatives[name]
        assert result.fields["map"].read(array).sum() == pytest.approx(wanted, rel=1e-6, abs=0)


LOSSY, PLAIN = Material(sigma=1, name="foam"), Material(epsilon=2, name="glass")


@pytest.mark.parametrize("solver", ["fdtd", "tlm"])
@pytest.mark.parametrize(
    ("response", "message"),
    [
        (lost(material=LOSSY, z=(-8, 0)), "there is no foam in this region"),  # it only touches
        (stored(material=Material(epsilon=7, name="other")), "there is no other in this region"),
        (stored(material=emadj.PEC), "pec holds no field"),
        (lost(material=PLAIN), "glass has no loss"),
        (lost(material=VACUUM), "vacuum has no loss"),
        (stored(z=1), "energy is stored in a volume"),
    ],
)
def test_what_would_be_zero_is_refused(solver, response, message):
    boxes = emadj.Box(material=LOSSY, z=(0, 3)), emadj.Box(material=PLAIN, z=(-4, -1))
    case = guide(*boxes, length=8, frequencies=NARROW)
    with pytest.raises(emadj.CaseError, match=message):
        solved(case, response, settings=Settings(solver=solver, s_parameters=False))


def test_bad_keys():
    with pytest.raises(emadj.CaseError, match="'frequency' is missing"):
        FieldResponse(name="w", type="stored_energy")
    with pytest.raises(emadj.CaseError, match="has no use for it"):
        FieldResponse(name="w", type="flux", z=0, material=LOSSY)
    with pytest.raises(emadj.CaseError, match=r"expected an emadj\.Material"):
        stored(material="foam")


def test_a_material_survives_the_case_text(tmp_path):
    case = transition()
    case = dataclasses.replace(
        case, responses=[stored(material=case.shapes[0].material), stored("air", material=VACUUM)]
    )
    emadj.save(case, tmp_path / "case.toml")
    again = emadj.load(tmp_path / "case.toml")
    assert [own.material for own in again.responses] == [again.shapes[0].material, VACUUM]
