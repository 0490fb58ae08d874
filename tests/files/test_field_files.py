"""The result file's fields, as other programs and the commands see them."""

import dataclasses
import json
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray
from matplotlib.image import imread

import emadj
from emadj import Observer
from emadj.cli import main
from emadj.files import field_groups
from tests.fdtd.adjoint.setups import ENERGY, F0, FIELDS_ONLY, NARROW, cut_short, open_space, transition
from tests.fdtd.adjoint.test_gradients import SHORT, contrast
from tests.fdtd.adjoint.test_maps import lens
from tests.fdtd.objectives.test_closed_forms import HERTZ, te10_impedance
from tests.parts import ROOT, A, B, guide, te10_gamma


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """An empty guide, which a dummy design region of two cells across keeps 3-D."""
    case = dataclasses.replace(
        guide(length=6, frequencies=NARROW, grid=emadj.Grid(step=1.3)),
        sources=[emadj.PortSource(port=1, waveform=emadj.Waveform(frequency=F0, width="0.2 ns"))],
        responses=[dataclasses.replace(ENERGY, z=5)],
        observers=[
            Observer(name="steady", frequencies=["9.4 GHz", F0]),
            Observer(name="movie", field="Ey", time=("1 ns", "1.4 ns")),
            Observer(name="back", field="Ey", y=4, adjoint="energy", time=("1 ns", "1.4 ns")),
            Observer(name="point", x=5, y=5, z=0),
            Observer(name="line", x=5, y=5, frequencies=[F0]),
        ],
        maps=[
            emadj.SensitivityMap(name="where", response="energy"),
            emadj.SensitivityMap(name="s", response="S21"),
        ],
        designs=[lens(x=None, z=(-2, 2), cells=(3, 2, 2), density=0, sharpness=0)],
    )
    result, path = case.solve(), tmp_path_factory.mktemp("fields") / "guide.h5"
    emadj.save(result, path)
    return result, path


def mode(x, z):
    """Ey for a unit wave into port 1. The grid of 22 cells a wavelength is good to about 1 %."""
    return (
        np.sqrt(2e6 * te10_impedance(HERTZ) / (A * B))
        * np.sin(np.pi * x / A)
        * np.exp(-te10_gamma(HERTZ) * (z + 6))
    )


def test_xarray_finds_the_mode_at_a_known_point(saved):
    with xarray.open_dataset(saved[1], group="fields/steady", engine="h5netcdf") as data:
        point = data.sel(frequency=HERTZ, x=7, y=3, z=2, method="nearest")
        found = complex(point.Ey_real + 1j * point.Ey_imag)
        assert found == pytest.approx(mode(float(point.x), float(point.z)), rel=0.015)
        assert (data.Ey_real.units, data.Hx_imag.units, data.x.units) == ("V/m", "A/m", "mm")
    with xarray.open_dataset(saved[1], group="fields/movie", engine="h5netcdf") as data:
        assert data.Ey.dims == ("time", "z", "y", "x")
        assert (data.Ey.transpose("time", "x", "y", "z").values == saved[0].fields["movie"].read("Ey")).all()


def read_with_vtk(path, step, name, point):
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.Update() if step is None else reader.UpdateTimeStep(step)
    grid = reader.GetOutputDataObject(0)
    grid = grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid
    index = grid.FindPoint(point)
    return grid.GetPoint(index), grid.GetPointData().GetArray(name).GetValue(index)


def test_vtk_finds_the_same_values(saved):
    result, path = saved
    (x, _, z), value = read_with_vtk(path.with_suffix(".steady.xdmf"), 10.4, "Ey_imag", (7, 3, 2))
    assert abs(value - mode(x, z).imag) < 0.015 * abs(mode(x, z))
    for name, quantity in (("movie", "Ey"), ("back", "Ey"), ("where", "sigma"), ("lens", "filled")):
        field = result.fields[name]
        when = {"time": field.coordinates["time"][7]} if "time" in field.coordinates else {}
        place = [field.coordinates[axis][len(field.coordinates[axis]) // 3] for axis in "xyz"]
        step = when["time"] * 1e12 + 1e-3 if when else None
        found, value = read_with_vtk(path.with_suffix(f".{name}.xdmf"), step, quantity, place)
        assert found == pytest.approx(place, abs=1e-5)
        assert value == field.read(quantity, **when, **dict(zip("xyz", place, strict=True)))


def test_a_loaded_result_reads_only_the_slice_that_is_asked_for(saved):
    result, path = saved
    with h5py.File(path) as file:
        assert file["fields/movie/Ey"].compression == "gzip" and file["fields/movie/Ey"].chunks
        whole = file["fields/movie/Ey"].nbytes
    loaded = emadj.load_result(path)
    tracemalloc.start()
    plane = loaded.fields["movie"].read("Ey", time=1.2e-9, y=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < whole / 10
    assert (plane == result.fields["movie"].read("Ey", time=1.2e-9, y=4)).all()
    for name, field in pickle.loads(pickle.dumps(result)).fields.items():
        assert loaded.fields[name].units == field.units
        for quantity in field.arrays:
            assert (loaded.fields[name].read(quantity) == field.read(quantity)).all()
    assert (loaded.gradient("db(S21)", "lens") == result.gradient("db(S21)", "lens")).all()
    assert loaded.responses["energy"].value == result.responses["energy"].value


def test_an_interrupted_write_leaves_no_file(saved, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(field_groups, "_chunks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        emadj.save(saved[0], tmp_path / "result.h5")
    assert not list(tmp_path.iterdir())


def test_an_interrupted_run_leaves_no_file(tmp_path):
    def interrupt(done, _):
        if done > 300:
            raise KeyboardInterrupt

    case = transition(observers=[Observer(name="movie")])
    with pytest.raises(KeyboardInterrupt):
        case.solve(dataclasses.replace(FIELDS_ONLY, progress=interrupt, scratch=str(tmp_path)))
    assert not list(tmp_path.iterdir())


def test_a_file_that_has_been_replaced_is_not_read_as_the_old_one(saved, tmp_path):
    emadj.save(saved[0], tmp_path / "a.h5")
    loaded = emadj.load_result(tmp_path / "a.h5")
    emadj.save(dataclasses.replace(loaded, title="new"), tmp_path / "a.h5")
    with pytest.raises(emadj.CaseError, match="load it again"):
        loaded.fields["movie"].read("Ey")


def test_plot_draws_every_field_and_any_slice(saved, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small = dataclasses.replace(
        saved[0], fields={n: saved[0].fields[n] for n in ("line", "where")}, designs={}
    )
    emadj.save(small, "small.h5")
    assert main(["plot", "small.h5", "--json"]) == 0
    files = json.loads(capsys.readouterr().out)["files"]
    assert files == ["small.png", "small-responses.png", "small.line.png", "small.where.png"]
    for words in ("movie --at z=2mm --at time=1.2ns", "point --quantity Hx", "s --quantity metal --at x=0.5"):
        assert main(["plot", str(saved[1]), "-o", "one.png", "--field", *words.split()]) == 0
        assert imread("one.png").std() > 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--field moovie", "did you mean 'movie'"),
        ("--field movie --quantity Hx", "unknown quantity"),
        ("--field movie --at time=5", "lies outside the record"),
        ("--field steady --at time=1ns", "unknown axis 'time'"),
        ("--field movie --at z=1GHz", "a length is needed"),
        ("--field point --at time=1ns", "single point"),
        ("--at z=1", "need --field"),
        ("-o a.txt", "must end in"),
    ],
)
def test_plot_names_bad_options(saved, words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", str(saved[1]), *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_case_without_ports_runs_from_its_own_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    case = open_space(
        emadj.Box(material=emadj.Material(epsilon=emadj.Parameter("eps", 2)), x=(3, 6), z=(-4, 4)),
        walls="pec",
        step=1.5,
        sources=[emadj.CurrentSource(direction="y", x=0, z=0, waveform=SHORT[0].waveform)],
        responses=[emadj.FieldResponse(name="out", type="flux", x=10)],
        designs=[lens(x=(-8, -2), cells=(3, 1, 2))],
    )
    emadj.save(case, "free.toml")
    assert main(["show", "free.toml"]) == main(["run", "free.toml"]) == 0
    text, found = capsys.readouterr().out, emadj.load_result("free.h5").responses["out"]
    assert "adjoint runs: 1" in text and "d/deps" in text and ".s0p" not in text
    assert found.derivatives["eps"] == case.solve().responses["out"].derivatives["eps"]


def test_a_result_with_a_functional_can_be_drawn(tmp_path):
    own = emadj.Functional(name="own", function=contrast, z=9, frequencies=["9.9 GHz", F0])
    case = transition(responses=[own], maps=[emadj.SensitivityMap(name="where", response="own")])
    emadj.save(cut_short(case.solve, dataclasses.replace(FIELDS_ONLY, steps=900)), tmp_path / "own.h5")
    emadj.draw_field(emadj.load_result(tmp_path / "own.h5"), "where", tmp_path / "own.png", "epsilon")
    assert imread(tmp_path / "own.png").std() > 0.05


@pytest.mark.reference
def test_the_packaged_case_passes_its_check(capsys):
    case = ROOT / "cases" / "transmitted_energy.toml"
    assert main(["check", str(case), "--precision", "double", "--step", "2.5", "--json"]) == 0
    assert max(row["error"] for row in json.loads(capsys.readouterr().out)["comparisons"]) < 1e-6
