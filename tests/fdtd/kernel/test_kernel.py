"""The vector kernel against its NumPy twin, and against itself in every order of visiting rows."""

import numpy as np
import pytest

import emadj
from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.coefficients import CoefficientRows
from emadj.fdtd.kernel.cpml import design_cpml
from emadj.fdtd.kernel.entries import Entries, Probes
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.kernel.runs import Currents, Run, Sampling, ThreadPool
from emadj.fdtd.kernel.tiles import block_depth, tile_edges
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.mesh import Mesh
from emadj.grid.scene import make_grid_scene
from emadj.model.structure import Structure
from emadj.parameters.scope import Scope
from tests.fdtd.kernel import twin
from tests.parts import relative

STEPS = 90
LAYOUTS = {
    "closed": ({"x": "pec", "y": ["pmc", "pec"]}, (), (13, 9, 37)),
    "open": ("open", (), (22, 9, 11)),
    "mixed": ({"x": ["open", "pmc"], "y": ["pec", "pmc"]}, (), (9, 34, 10)),
    "E along y": ({"x": ["pmc", "open"], "y": "pec"}, (1,), (40, 1, 12)),
    "H along x": ({"x": "pmc", "y": ["open", "pec"]}, (0,), (1, 12, 40)),
    "lossy": ({"x": ["open", "pmc"]}, (), (13, 9, 18)),
    "lossy, E along y": ({"x": ["pmc", "open"], "y": "pec"}, (1,), (40, 1, 12)),
}


def prepare(layout, dtype, may_widen=False):
    boundary, invariant, counts = LAYOUTS[layout]
    rng = np.random.default_rng(1)
    lines = tuple(np.cumsum([0, *rng.uniform(0.7, 1.3, count)]) for count in counts)

    def part(low, high):
        return {
            a: (low * lines[n][-1], high * lines[n][-1]) for n, a in enumerate("xyz") if n not in invariant
        }

    is_lossy = layout.startswith("lossy")
    conductor = emadj.Material(sigma=2e4) if is_lossy else emadj.PEC
    rough = emadj.Material(sigma=2e4, roughness="30 um") if layout == "lossy" else conductor  # a second law
    domain = emadj.Domain(
        **{a: (0, line[-1]) for a, line in zip("xyz", lines, strict=True)},
        boundary=boundary,
        material=conductor,
    )
    shapes = (
        emadj.Box(
            material=emadj.Material(epsilon=3, mu=1.5, sigma=0.4, loss_tangent=0.2 * is_lossy), **part(0.5, 1)
        ),
        emadj.Box(material=rough, **part(0.2, 0.6)),
    )
    place = {**part(0.65, 0.9), "y": (lines[1][0], lines[1][-1])}
    loads = [
        emadj.Load(**place, direction="y", resistance=30, inductance=1e-9, capacitance=2e-13, connection=own)
        for own in ("series", "parallel") * (layout == "lossy")
    ]
    structure = Structure(domain, shapes, (emadj.WavePort(face="+z"),), emadj.Grid(), loads=tuple(loads))
    scene = make_grid_scene(structure, Scope([], {}, "mm"), centre=0.3, half_band=0.2)
    cpml = design_cpml(1.0, (0.2, 0.4), np.array([0.5j]), np.array([0.4]))
    cpmls = {(n, side): cpml for n, side in np.ndindex(3, 2) if scene.is_outlet(n, side)}
    assembly = Assembly(scene, Mesh(lines, invariant))
    lattice = Lattice(assembly.mesh, scene.walls, cpmls, dtype, may_widen)
    nodes = lattice.from_mesh(rng.integers(0, counts, (60, 3)))
    currents = Currents(rng.integers(0, 6, 60), nodes, rng.normal(size=60), rng.integers(0, 2, 60))
    return lattice, assembly, CoefficientRows(lattice, assembly), currents, rng.normal(size=(25, 2))


def kernel_fields(lattice, rows, currents, signals, workers=1, **tiling):
    """Every field after the last step, read through the probes."""
    component, *node = np.indices((6, *lattice.shape)).reshape(4, -1)
    entries = Entries(component, np.column_stack(node))
    probes, columns = Probes.one_each(lattice, entries)
    run, samples = Run(lattice, rows.update_coefficients(rows.time_step), currents), probes.buffer(1)
    job = run.job(STEPS, signals, [Sampling(probes, samples, STEPS - 1)], workers)
    with ThreadPool(workers) as thread_pool:
        thread_pool.advance([run], [job._replace(**tiling)])
    fields = (samples[0, columns] * entries.signs(lattice)).reshape(6, *lattice.shape)
    return fields


# Rounding grows as the root of the number of steps from 1e-7, or from the 2⁻⁴⁴ of the coefficients.
@pytest.mark.parametrize(("dtype", "limit"), [(np.float32, 2e-5), (np.float64, 1e-11)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_kernel_equals_its_twin(layout, dtype, limit):
    lattice, assembly, rows, currents, signals = prepare(layout, dtype)
    wanted = twin.run(lattice, assembly, rows.time_step, currents, signals, STEPS)
    assert relative(kernel_fields(lattice, rows, currents, signals), wanted) < limit
    assert (lattice.mode == arrays.FULL) == (not lattice.mesh.invariant)


@pytest.mark.parametrize("layout", [name for name, (_, invariant, _) in LAYOUTS.items() if not invariant])
def test_wide_vectors_give_the_same_fields_on_any_processor(layout):
    fields = []
    for may_widen in (False, True):
        lattice, _, rows, currents, signals = prepare(layout, np.float32, may_widen)
        assert lattice.lanes == (16 if may_widen else 8)
        fields.append(kernel_fields(lattice, rows, currents, signals))
    assert relative(*fields) < 2e-5  # the axes may take another order, and so the sums


@pytest.mark.parametrize("layout", ["closed", "open", "E along y", "lossy"])
@pytest.mark.parametrize(
    ("workers", "depth", "tile"), [(1, 4, 8), (2, 1, 100), (2, 3, 6), (3, 7, 100), (2, 2, 4), (3, 3, 3)]
)
def test_tiles_and_threads_change_no_bit(layout, workers, depth, tile):
    lattice, _, rows, currents, signals = prepare(layout, np.float32)
    plain = kernel_fields(lattice, rows, currents, signals, depth=1, edges=np.array([0]))
    assert abs(plain).max() > 0
    edges = np.arange(0, lattice.counts[1], tile)
    tiled = kernel_fields(
        lattice,
        rows,
        currents,
        signals,
        workers,
        depth=depth,
        edges=edges,
    )
    assert np.array_equal(tiled, plain)


@pytest.mark.parametrize("layout", ["closed", "open", "mixed"])
def test_rows_of_one_material_are_found_beside_walls_and_padding(layout):
    """Or the twin would not be compared with their shorter update."""
    _, _, rows, *_ = prepare(layout, np.float32)
    assert {arrays.UNIFORM_ROW, arrays.LOSSLESS_ROW, arrays.LOSSY_ROW} <= set(
        rows.update_coefficients(rows.time_step).kinds
    )


@pytest.mark.parametrize("workers", [1, 2, 3, 16])
@pytest.mark.parametrize("busy", [np.s_[:], np.s_[:3], np.s_[-3:], np.s_[40:60]])
def test_tiles_share_the_work_and_keep_a_block_apart(workers, busy):
    lines = tuple(np.arange(121.0) for _ in range(3))
    lattice, loads = Lattice(Mesh(lines, ()), (("pec", "pec"),) * 3, {}, np.float32), np.zeros(120, int)
    loads[busy] = 120
    edges, depth = tile_edges(lattice, loads, workers), block_depth(lattice)
    assert edges[0] == 0
    assert (np.diff(edges) >= depth).all()  # or a tile would slide past the one that the kernel waits for
    if workers == 2 and loads.sum() > 1000:
        midway = np.searchsorted(edges - (depth - 1) / 2, np.arange(120), "right")
        assert loads[midway % 2 == 0].sum() == pytest.approx(loads.sum() / 2, rel=0.25)
