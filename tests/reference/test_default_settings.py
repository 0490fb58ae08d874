"""The reference tier: whole cases with default settings, each within the limits of its reference."""

import json

import numpy as np
import pytest

import emadj
from scripts.validation import antennas
from tests.geometry.references import horn_gain
from tests.parts import DS_LIMIT, ROOT, S_LIMIT, A, B, reference, sample

pytestmark = pytest.mark.reference
DOUBT = {"s": 3e-4, "ds": 0.003}  # what a reference cannot tell, unless it says more
FOLDER = ROOT / "tests" / "reference"
PACKAGED = ["iris", "iris_on_grid", "thin_iris", "capacitive_iris", "post", "slab", "window", "filter"]


def stored(name):
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


# A round guide has a second polarisation, which a round iris does not excite.
@pytest.mark.filterwarnings("ignore:.*mode 2 of this guide propagates above 7.98")
@pytest.mark.parametrize("name", [*PACKAGED, *sorted(path.stem for path in FOLDER.glob("cases/*.toml"))])
def test_s_and_its_derivatives(name):
    result = (sample(name) if name in PACKAGED else emadj.load(FOLDER / "cases" / f"{name}.toml")).solve()
    (s, ds), limits = reference(name), stored(name).get("limits", {"s": S_LIMIT, "ds": DS_LIMIT})
    assert result.converged and abs(result.s - s).max() <= limits["s"]
    # A derivative that is weak beside the strongest is judged against a share of that one.
    least = stored(name).get("weak", 0) * max(map(np.linalg.norm, ds.values()))
    errors = {p: np.linalg.norm(result.ds[p] - ds[p]) / max(np.linalg.norm(ds[p]), least) for p in ds}
    assert [p for p in ds if errors[p] > limits.get(f"ds/{p}", limits["ds"])] == [], errors
    doubt = DOUBT | stored(name).get("doubt", {})
    assert abs(result.s - s).max() <= 2 * (result.error.s.max() + doubt["s"])
    assert [p for p in ds if errors[p] > 2 * (result.error.ds[p] + doubt["ds"])] == []


@pytest.mark.parametrize("name", ["patch", "yagi", "lowpass"])
def test_antennas_and_boards(name):
    result = sample(name).solve()
    figures = list(getattr(antennas, name)(result, stored(name)))
    assert result.converged and figures
    assert [(label, error) for label, error, limit in figures if not error <= limit] == []


def test_the_horn():
    result = sample("horn").solve()
    width, height, length = (result.parameters[name] for name in ("width", "height", "length"))
    estimate = horn_gain(result.frequency, (A, B), (width, height), length)
    # The estimate leaves out the waves from the rim, which ripple a small horn's gain by about half a dB.
    assert result.converged and abs(result.response("gain(theta=0, phi=0)").value - estimate).max() < 0.5
