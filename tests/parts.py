"""Parts and measures that several test files share."""

import dataclasses
import json
from pathlib import Path

import numpy as np

import emadj

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "release" / "fixtures"
C = 299_792_458e3  # mm/s
A, B = 22.86, 10.16  # WR-90
X_BAND = emadj.Frequencies("8.4 GHz", "12.4 GHz", 9)
ONE_FREQUENCY = emadj.Frequencies(values=["10 GHz"])
THROUGH = (emadj.WavePort(face="-z"), emadj.WavePort(face="+z"))
DOUBLE = emadj.Settings(precision="double")
# The accuracy that the automatic grid promises.
S_LIMIT, DS_LIMIT = 0.005, 0.05


def sample(name, **changes):
    case = emadj.load(ROOT / "cases" / f"{name}.toml")
    return dataclasses.replace(case, **changes) if changes else case


def reference(name):
    """S and dS of a sample case from an independent method."""
    data = json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())

    def unpack(pair):
        return np.array(pair["re"]) + 1j * np.array(pair["im"])

    return unpack(data["s"]), {name: unpack(pair) for name, pair in data["ds"].items()}


def guide(*shapes, a=A, b=B, length=25, frequencies=X_BAND, ports=THROUGH, grid=None, **domain):
    ranges = {"x": (0, a), "y": (0, b), "z": (-length, length), **domain}
    return emadj.Case(
        frequencies=frequencies,
        domain=emadj.Domain(**ranges),
        shapes=shapes,
        ports=ports,
        grid=grid or emadj.Grid(),
    )


def metal(**ranges):
    return emadj.Box(material=emadj.PEC, **ranges)


def air(**ranges):
    return emadj.Box(material=emadj.VACUUM, **ranges)


def relative(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def assert_close(result, s, ds, s_limit=S_LIMIT, ds_limit=DS_LIMIT):
    assert result.converged
    assert abs(result.s - s).max() < s_limit
    errors = {name: relative(result.ds[name], wanted) for name, wanted in ds.items()}
    assert max(errors.values(), default=0) < ds_limit, errors


def with_slopes(function, **values):
    """A closed form's value, and its central differences."""

    def slope(name):
        ahead, behind = (function(**{**values, name: values[name] + change}) for change in (1e-5, -1e-5))
        return (ahead - behind) / 2e-5

    return function(**values), {name: slope(name) for name in values}


def te10_gamma(frequency, a=A, index_squared=1.0):
    return np.sqrt((np.pi / a) ** 2 - index_squared * (2 * np.pi * frequency / C) ** 2 + 0j)


def slab_s(frequency, d, eps=1.0, sigma=0.0, mu=1.0, tangent=0.0, length=25):
    """A slab that fills WR-90, in closed form; a constant ε″ makes ε′ fall with frequency."""
    centre = (frequency[0] + frequency[-1]) / 2
    loss = sigma / (2 * np.pi * frequency * 8.8541878128e-12)
    loss = loss + eps * tangent * (1 - 2j / np.pi * np.log(frequency / centre))
    outside, inside = te10_gamma(frequency), te10_gamma(frequency, A, (eps - 1j * loss) * mu)
    step, passage = (mu * outside - inside) / (mu * outside + inside), np.exp(-inside * d)
    lead = np.exp(-outside * (2 * length - d)) / (1 - (step * passage) ** 2)
    s11, s21 = step * (1 - passage**2) * lead, passage * (1 - step**2) * lead
    return np.array([[s11, s21], [s21, s11]]).transpose(2, 0, 1)
