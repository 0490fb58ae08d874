"""The files of the released format always open, and mean what they meant."""

import shutil

import h5py
import numpy as np
import pytest

import emadj
from tests.parts import FIXTURES, assert_close, slab_s, with_slopes

NAMES = ["circuit", "driven", "antenna", "guide"]


def stored(name):
    return emadj.load_result(FIXTURES / f"{name}.h5")


def test_the_stored_results_hold_their_numbers():
    circuit, driven, antenna, guide = map(stored, NAMES)
    assert np.allclose(circuit.s, [[0.5, 0.25], [0.25, 0.125]]) and circuit.parameters == {"R": 100}
    assert np.allclose(circuit.response("S21").derivatives["R"], -0.25 / 200)
    assert_close(
        guide, *with_slopes(lambda d: slab_s(guide.frequency, d, 2.1, 0.05, length=10), d=6), 0.03, 0.1
    )
    # The others are the digits that were printed when the files were written.
    assert driven.response("second").value == pytest.approx([-11.755], abs=1e-3)
    assert driven.signals["v(in)"].harmonics[0, 0] == pytest.approx(-0.06001, abs=1e-5)
    assert antenna.response("gain(theta=90, phi=0)").value == pytest.approx([1.99, 2.13, 2.33], abs=0.01)
    assert antenna.response("Zin1").value[1] == pytest.approx(71.82 - 0.61j, abs=0.01)
    assert guide.response("lost").value == pytest.approx(5.27137e-12, rel=1e-5, abs=0)


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_cases_give_the_stored_results(name):
    old = stored(name)
    new = emadj.load(FIXTURES / f"{name}.toml").solve(
        emadj.Settings(solver="mom" if name == "antenna" else None)
    )
    assert_close(
        new, old.s, {p: ds for p, ds in old.ds.items() if ds.any()}, 0.03, 0.1
    )  # solvers may improve
    assert new.responses.keys() == old.responses.keys() and new.fields.keys() == old.fields.keys()


@pytest.mark.parametrize("name", NAMES)
def test_a_new_file_holds_all_that_the_old_one_did(name, tmp_path):
    """Other programs read these paths."""
    emadj.save(stored(name), tmp_path / "new.h5")
    with h5py.File(FIXTURES / f"{name}.h5") as old, h5py.File(tmp_path / "new.h5") as new:
        paths = ["/"]
        old.visit(paths.append)
        for path in paths:
            assert set(old[path].attrs) <= set(new[path].attrs), path
            if isinstance(old[path], h5py.Dataset):
                assert old[path].attrs.get("units") == new[path].attrs.get("units"), path
                numeric = old[path].dtype.kind in "fc"  # gains are computed anew, so to rounding
                same = np.testing.assert_allclose if numeric else np.testing.assert_array_equal
                same(new[path][()], old[path][()], err_msg=path)


def test_newer_formats_are_refused_by_name(tmp_path):
    (tmp_path / "a.toml").write_text("format_version = 2\n[a_new_table]\n")
    with pytest.raises(emadj.CaseError, match=r"a\.toml: it is a case of format version 2.*a newer emadj"):
        emadj.load(tmp_path / "a.toml")
    shutil.copy(FIXTURES / "circuit.h5", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["format_version"] = 2
        del file["s"]
    with pytest.raises(emadj.CaseError, match=r"a\.h5: it is a result of format version 2.*a newer emadj"):
        emadj.load_result(tmp_path / "a.h5")


@pytest.mark.parametrize(("kept", "words"), [(0, "no HDF5 file"), (5000, "damaged")])
def test_a_result_cut_short_is_named(kept, words, tmp_path):
    (tmp_path / "a.h5").write_bytes((FIXTURES / "circuit.h5").read_bytes()[:kept])
    with pytest.raises(emadj.CaseError, match=words):
        emadj.load_result(tmp_path / "a.h5")
