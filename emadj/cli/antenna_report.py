"""An antenna's match and gain as text, and its pattern and the ports' lines as JSON."""

from contextlib import suppress
from typing import Any

import numpy as np

from emadj.errors import CaseError
from emadj.results.names import s_name
from emadj.results.pattern import LINEAR
from emadj.results.response import Response
from emadj.results.result import Result

_ELLIPTICAL = LINEAR / 4  # dB. A greater axial ratio is as good as linear


def antenna_columns(result: Result) -> tuple[dict[str, tuple[np.ndarray, str]], str, Response]:
    """Columns for port 1, in the direction of the greatest gain at mid-band; that gain's name, and itself."""
    assert result.far_field is not None
    far = result.far_field
    columns: dict[str, tuple[np.ndarray, str]] = {}
    levels = result.pattern("realized_gain").value[len(result.frequency) // 2, 0].round(6)
    theta, phi = np.unravel_index(levels.argmax(), levels.shape)
    towards = f"(theta={far.theta[theta]:g}, phi={far.phi[phi]:g})"
    with suppress(CaseError):  # a hollow guide has no impedance in ohms
        impedance = result.response("Zin1").value
        columns |= {"R ohm": (impedance.real, ".2f"), "X ohm": (impedance.imag, ".2f")}
    gain = result.response(f"gain{towards}")
    columns["VSWR"] = result.response(f"vswr({s_name(0, 0, result.s.shape[1])})").value, ".2f"
    columns["gain dBi"] = gain.value, ".2f"
    columns["realized"] = result.response(f"realized_gain{towards}").value, ".2f"
    columns["efficiency"] = result.response("efficiency").value, ".3f"
    if (axial := result.response(f"axial_ratio{towards}").value).min() < _ELLIPTICAL:
        columns["axial dB"] = axial, ".2f"
    return columns, f"gain{towards}", gain


def antenna_data(result: Result) -> dict[str, Any]:
    """The ports' lines and the far field, for the JSON output."""
    data: dict[str, Any] = {}
    for name in ("line_impedance", "effective_permittivity"):
        if (line := getattr(result, name)) is not None:  # JSON has no NaN, so only ports that have one
            data[name] = {
                str(n): values for n, values in enumerate(line.value.T, 1) if np.isfinite(values).all()
            }
    if (far := result.far_field) is not None:
        names = ("gain", "realized_gain", "directivity", "axial_ratio", "efficiency")
        data["far_field"] = {"theta": far.theta, "phi": far.phi} | {n: result.pattern(n).value for n in names}
        data["far_field"]["dgain"] = dict(result.pattern().derivatives)
    return data
