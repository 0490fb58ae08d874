"""TLM against its own definition, closed forms, mode matching and FDTD."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Box, CaseError, Material, Parameter, Settings, WavePort
from emadj.adjoint import Factors
from emadj.tlm.node import NodeCells, choose_node
from tests.parts import A, B, air, guide, metal, reference, relative, sample, slab_s, te10_gamma, with_slopes
from tests.tlm.parts import ONE, SOLVED, TLM, TWO, H, aperture, even, iris, plane

ROUNDING = 1e-9  # the systems' condition numbers reach about 1e5
PEC, PMC = ("pec", "pec"), ("pmc", "pmc")
NODES = [choose_node((), ()), choose_node((1,), (PEC, PEC, PEC)), choose_node((0,), (PMC, PEC, PEC))]


def assert_lossless(s):
    assert abs(s - s.transpose(0, 2, 1)).max() < ROUNDING
    assert abs(s.conj().transpose(0, 2, 1) @ s - np.eye(s.shape[1])).max() < ROUNDING


def sweep_of(case):
    solver = case._solver(TLM)
    return solver.backend.sweep(solver.discretisation.scope, solver.assembly, None)


def cell(sizes, epsilon=1.0, mu=1.0):
    return NodeCells(np.array([sizes], float), np.array([epsilon], complex), np.array([mu]), np.ones((1, 3)))


@pytest.mark.parametrize("node", NODES, ids=lambda node: node.name)
def test_a_node_scatters_without_loss_and_reciprocally(node):
    cells = cell([0.3, 0.5, 0.8], 2.5, 1.7)
    roots = np.sqrt(node.link_admittances(cells.sizes)[0])
    assert_lossless(roots[:, None] * node.scattering(cells, 0.4)[0] / roots)


def test_nodes_without_stubs_are_the_textbook_ones():
    condensed = dataclasses.replace(NODES[0], capacitance=0.5, inductance=0.5)
    johns, shunt, series = (n.scattering(cell([1, 1, 1]), 0.3)[0][0] for n in (condensed, *NODES[1:]))
    assert shunt == pytest.approx(0.5 - np.eye(4))
    assert abs(series) == pytest.approx(np.full((4, 4), 0.5))
    assert np.diag(series) == pytest.approx([0.5] * 4)
    assert np.sort(abs(johns)) == pytest.approx(np.tile([0] * 8 + [0.5] * 4, (12, 1)))
    assert johns @ johns == pytest.approx(np.eye(12))


@pytest.mark.parametrize("case", [plane(*iris(), cells=24), aperture(16, True)], ids=["2-D", "3-D"])
def test_the_solution_obeys_scattering_and_connection(case):
    """Each incident voltage is what the neighbour reflected, or minus the link's own at metal."""
    sweep, k = sweep_of(case), 0.22
    web, system = sweep.web, sweep.system(k)
    voltages, cells = sweep.factor(system).solve(system.rhs[:, 0]), web.cells(k)
    delays = web.node.delays(cells.sizes, k)
    across = (delays[:, :, None] * web.node.scattering(cells, k)[0] * delays[:, None, :])[web.kinds]
    incident = np.linalg.solve(np.eye(across.shape[1]) + across, voltages[web.links, None])
    reflected, incident = (across @ incident).ravel(), incident.ravel()
    is_plain = np.repeat((cells.stretch == 1).all(axis=1)[web.kinds], across.shape[1])
    inner = (web.ends >= 0).all(axis=1) & is_plain[web.ends].all(axis=1)
    joined, shorted = web.ends[inner & ~web.is_metal], web.ends[inner & web.is_metal]
    assert abs(incident[joined] - reflected[joined[:, ::-1]]).max() < ROUNDING * abs(incident).max()
    assert abs(incident[shorted] + reflected[shorted]).max() < ROUNDING * abs(incident).max()
    assert abs(reflected[shorted]).max() > 0.1 * abs(incident).max()


def test_dense_fronts_agree_with_superlu_both_ways():
    sweep = sweep_of(aperture(16, True))
    system = sweep.system(0.22)
    rhs = np.random.default_rng(0).standard_normal(len(system.rhs))
    fronts, plain = sweep.factor(system), Factors(system.matrix, np.arange(len(rhs)))
    for transposed in (False, True):
        solved = fronts.solve(rhs, transposed=transposed, refine=False)
        assert relative(solved, plain.solve(rhs, transposed=transposed)) < 100 * ROUNDING  # not refined


def test_the_iris_approaches_mode_matching():
    """The limits are the sample's own; a right-angle edge converges with the order 4/3, a factor of 2.5."""
    s, ds = reference("iris_on_grid")
    errors = []
    for n in (48, 96):
        result = sample("iris_on_grid").solve(TLM, n=n)
        assert_lossless(result.s)
        errors.append([abs(result.s - s).max(), *(relative(result.ds[name], ds[name]) for name in ds)])
    assert (np.array(errors[0]) < [0.04, 0.1, 0.1]).all()
    assert (np.divide(*errors) > 2.2).all()


def test_a_slab_with_every_material_key_has_the_closed_form_and_exact_derivatives():
    values = {"eps": 2.55, "sigma": 0.02, "mu": 1.3, "tangent": 0.01}
    eps, sigma, mu, tangent = (Parameter(*item) for item in values.items())
    material = Material(epsilon=eps, sigma=sigma, mu=mu, loss_tangent=tangent)
    check = guide(Box(material=material, z=(-3.65, 3.65)), frequencies=TWO).check(TLM)
    result = check.result
    s, ds = with_slopes(lambda **given: slab_s(result.frequency, 7.3, **given), **values)
    assert result.method == "exact"
    assert abs(result.s - s).max() < 2e-3  # the phase that the automatic grid may lose
    assert max(relative(result.ds[name], ds[name]) for name in ds) < 5e-3
    assert max(row.error for row in check.comparisons) < 1e-6


def test_materials_are_exact_in_3d_and_in_an_absorber():
    eps, mu = Parameter("eps", 2.2), Parameter("mu", 1.4)
    block = Box(material=Material(epsilon=eps, mu=mu, sigma=0.1), x=(0, A / 2), y=(0, A / 4), z=(0, A / 4))
    closed = guide(block, b=A / 2, length=A, frequencies=ONE, grid=even(8))
    layer = Box(material=Material(epsilon=eps, mu=mu), z=(A / 4, A))
    horn = metal(x=(-A / 8, 0), z=(-A, 0)), metal(x=(A, 9 * A / 8), z=(-A, 0))
    ranges = {"x": (-A / 2, 1.5 * A), "z": (-A / 2, A), "boundary": {"x": "open", "z": "open"}}
    radiating = plane(*horn, layer, cells=16, frequencies=ONE, ports=[WavePort(face="-z")], **ranges)
    for case in (closed, radiating):
        assert max(row.error for row in case.check(TLM).comparisons) < 1e-6


def test_an_open_guide_radiates_as_on_fdtd_and_the_absorber_is_not_seen():
    def case(margin):
        walls = metal(x=(-A / 8, 0), z=(-2 * A, 0)), metal(x=(A, 9 * A / 8), z=(-2 * A, 0))
        ranges = {"x": (-margin, A + margin), "z": (-A / 2, margin), "boundary": {"x": "open", "z": "open"}}
        return plane(*walls, cells=32, ports=[WavePort(face="-z")], **ranges)

    near, far = (case(margin).solve(TLM).s for margin in (A / 4, A))
    assert abs(near - far).max() < 1e-3  # a tenth of the grid's own error
    assert abs(near - case(A / 4).solve().s).max() < 0.01


def test_the_series_node_matches_fdtd_on_a_step_between_plates():
    g, t = Parameter("g", 8 * H), Parameter("t", 4 * H)
    walls = {"x": "pmc"}
    case = guide(metal(y=(g, A), z=(0, t)), b=A / 2, length=A, frequencies=TWO, boundary=walls, invariant="x")
    result, wanted = dataclasses.replace(case, grid=even(192)).solve(TLM), case.solve()
    assert result.details["node"] == "series"
    assert_lossless(result.s)
    assert abs(result.s - wanted.s).max() < 0.005  # the staircase's error at 16 cells across the metal
    assert max(relative(result.ds[name], wanted.ds[name]) for name in "gt") < 0.03


def test_3d_tlm_and_fdtd_converge_to_one_window():
    wanted = dataclasses.replace(aperture(32, True), grid=emadj.Grid()).solve().s
    coarse, fine = (aperture(cells, True).prepare(TLM).solve(derivatives=False).s for cells in (16, 32))
    assert_lossless(fine)
    assert abs(fine - wanted).max() < min(0.01, abs(coarse - wanted).max() / 2)  # twice FDTD's own 0.005


@pytest.mark.parametrize("axes", ["zxy", "yzx", "zyx"])
def test_nothing_depends_on_orientation(axes):
    def solved(x, y, z):
        w = Parameter("w", 12 * H)
        shapes = [metal(**{x: (0, w), z: (0, 6 * H)})]
        domain = emadj.Domain(**{x: (0, A), y: (0, B), z: (-A, A)}, invariant=y)
        ports = [WavePort(face=sign + z) for sign in "-+"]
        return emadj.Case(frequencies=ONE, domain=domain, shapes=shapes, ports=ports, grid=even(24)).solve(
            TLM
        )

    plain, turned = solved(*"xyz"), solved(*axes)
    assert abs(plain.s - turned.s).max() < ROUNDING
    assert abs(plain.ds["w"] - turned.ds["w"]).max() < ROUNDING


def test_a_half_model_and_drawn_walls_give_the_same():
    shapes = iris(Parameter("w", 24 * H))
    whole = plane(*shapes).solve(TLM)
    half = plane(*shapes, a=A / 2, boundary={"x": ["pec", "pmc"]}).solve(TLM)
    drawn = plane(metal(), air(x=(0, A)), metal(z=(-2 * H, 2 * H)), shapes[1], x=(-3 * H, A + 5 * H)).solve(
        TLM
    )
    for other, limit in ((half, 1e-3), (drawn, 1e-8)):  # the half guide has other absorbing layers
        assert abs(other.s - whole.s).max() < limit
        assert relative(other.ds["w"], whole.ds["w"]) < limit


def test_a_movable_short_and_a_movable_reference_plane():
    length, lead = Parameter("L", 12 * H), Parameter("lead", 20.0)
    result = plane(metal(z=(length, A)), ports=[WavePort(face="-z")], z=(-lead, A))
    result = dataclasses.replace(result, grid=emadj.Grid()).solve(TLM)
    gamma = te10_gamma(result.frequency)[:, None, None]
    assert abs(result.s + np.exp(-2 * gamma * (12 * H + 20))).max() < 1e-3  # the grid's dispersion
    for name in ("L", "lead"):
        assert relative(result.ds[name], -2 * gamma * result.s) < 2e-3


def test_two_modes_of_one_guide_and_a_part_filled_guide_conserve_power():
    ports = [WavePort(face=face, mode=mode) for face in ("-z", "+z") for mode in (1, 2)]
    band = emadj.Frequencies(values=["15 GHz", "17 GHz"])
    case = plane(metal(x=(0, 12 * H), z=(0, 4 * H)), frequencies=band, ports=ports)
    result = case.solve(TLM)
    assert_lossless(result.s)
    assert abs(result.s - case.prepare().solve().s).max() < 0.02  # the staircase's error, as for the iris
    band = emadj.Frequencies(values=["8 GHz", "10 GHz"])
    filled = plane(Box(material=Material(epsilon=2), x=(0, 12 * H)), *iris(), frequencies=band)
    result = filled.solve(TLM)
    assert_lossless(result.s)
    assert abs(result.s - filled.solve().s).max() < 0.03


def test_degenerate_modes_keep_their_polarisation():
    ports = [WavePort(face=face, mode=mode) for face in ("-z", "+z") for mode in (1, 2)]
    band = emadj.Frequencies(values=["8 GHz"])
    case = guide(
        metal(x=(0, A / 4), z=(0, A / 4)), b=A, length=A, frequencies=band, ports=ports, grid=even(12)
    )
    result = case.solve(TLM)
    assert_lossless(result.s)
    assert abs(result.s[0, ::2, 1::2]).max() < ROUNDING
    # Three cells across the metal leave errors of about 0.03, and the two polarisations differ by 0.5.
    assert abs(result.s - case.solve().s).max() < 0.1


def test_a_lossy_guide_is_matched():
    result = plane(Box(material=Material(sigma=0.05))).solve(TLM)
    index_squared = 1 - 0.05j / (2 * np.pi * result.frequency * 8.8541878128e-12)
    wanted = np.exp(-2 * A * te10_gamma(result.frequency, A, index_squared))
    assert abs(result.s[:, 0, 0]).max() < ROUNDING
    assert relative(result.s[:, 1, 0], wanted) < 2e-3  # dispersion over the eight cells that are simulated


def test_the_slope_by_frequency_is_that_of_the_sweep():
    band = emadj.Frequencies(values=[10.4e9 - 1e6, 10.4e9, 10.4e9 + 1e6])
    for settings in (TLM, SOLVED):
        result = plane(*iris(Parameter("w", 24 * H), 8 * H), cells=24, frequencies=band).solve(settings)
        for values, derivatives in (
            (result.s, result.s_slope.value),
            (result.ds["w"], result.s_slope.derivatives["w"]),
        ):
            assert relative(derivatives[1], (values[2] - values[0]) / 2e6) < 1e-4  # both are differences


def test_results_depend_neither_on_threads_nor_on_earlier_solves():
    solver = plane(*iris(Parameter("w", 24 * H))).prepare(Settings(solver="tlm", threads=2))
    first, _, again = solver.solve(), solver.solve({"w": 26 * H}), solver.solve({"w": 24 * H})
    alone = plane(*iris(Parameter("w", 24 * H))).solve(Settings(solver="tlm", threads=1))
    for other in (again, alone):
        assert np.array_equal(first.s, other.s) and np.array_equal(first.ds["w"], other.ds["w"])


@pytest.mark.parametrize("step", [0.12, 0.01])
def test_a_system_too_large_to_factor_is_refused_with_its_size(step):
    case = guide(metal(x=(0, 5), y=(0, 5), z=(-15, 15)), grid=emadj.Grid(step=step, uniform=True))
    with pytest.raises(CaseError, match=r"[\d,]+ unknowns is too large to factor.* GB.*use FDTD"):
        case.prepare(TLM)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "tlm", "steps": 100}, "does not take time steps"),
        ({"solver": "tlm", "precision": "single"}, "does not work in single precision"),
        ({"solver": "tlm", "method": "cel"}, "did you mean 'cell'"),
        ({"solver": "tlm", "method": "exact", "cell_field": "paper"}, "use the method cell"),
        ({"cell_side": "metallize"}, "with the method cell"),
        ({"cell_side": "metalise"}, "did you mean 'metallize'"),
    ],
)
def test_settings_that_do_not_apply_are_refused(settings, message):
    with pytest.raises(CaseError, match=message):
        plane(*iris()).solve(Settings(**settings))
