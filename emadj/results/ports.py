"""The responses of a port by name, such as "Zin1".

The input impedance is (Z* + S·Z)/(1 − S) for power waves on the reference Z (Kurokawa, "Power waves and the
scattering matrix"), and Z(1 + S)/(1 − S) for the travelling waves of a line.
"""

from __future__ import annotations

import re

import numpy as np

from emadj.errors import CaseError
from emadj.results.data import ResultData
from emadj.results.response import Response, Withheld, chained, picked

PORT_QUANTITIES = ("Zin", "Zline", "epsilon_eff")
_PORT = re.compile(rf"({'|'.join(PORT_QUANTITIES)})([1-9][0-9]*)?", re.IGNORECASE | re.ASCII)


def port_quantity(name: str, ports: int) -> tuple[str, int] | None:
    """The quantity and the port's index in a name such as Zin1, if it is such a name."""
    if not (match := _PORT.fullmatch(name)):
        return None
    quantity = next(known for known in PORT_QUANTITIES if known.lower() == match[1].lower())
    return quantity, port_index(int(match[2] or 1), ports)


def port_response(result: ResultData, quantity: str, port: int) -> Response:
    """One of PORT_QUANTITIES at the port of this index, [frequency]. Impedances are in ohms."""
    column = np.s_[:, port]
    lines = result.effective_permittivity if quantity == "epsilon_eff" else result.line_impedance
    line = None if lines is None or np.isnan(lines.value[column]).all() else picked(lines, column)
    if line and result.ds and not line.derivatives:
        reason = f"the {result.solver} solver gives no derivatives of the line at port {port + 1}"
        line = Response(line.value, Withheld(reason), line.unit)
    if quantity != "Zin":
        if line is None:
            raise CaseError(f"port {port + 1} has no {quantity}: it is not the wave port of a line")
        return line
    if result.impedance is not None and not np.isnan(result.impedance[column]).any():
        return _input_impedance(result, port, _reference(result, port), power_waves=True)
    if line is None:
        raise CaseError(
            f"port {port + 1} is normalised to a mode that has no impedance in ohms, so it has no Zin; "
            f"use S{port + 1}{port + 1}"
        )
    return _input_impedance(result, port, line, power_waves=False)


def _reference(result: ResultData, port: int) -> Response:
    """The reference impedance of a port, [frequency] in ohms, with its derivatives if they are known."""
    assert result.impedance is not None
    value = result.impedance[:, port]
    if result.dimpedance is None:
        reason = f"this result does not say how the ports' impedances change, which Zin{port + 1} needs"
        return Response(value, Withheld(reason))
    given = {p: np.broadcast_to(result.dimpedance.get(p, 0.0), result.s.shape[:2]) for p in result.ds}
    return Response(value, {p: derivative[:, port] for p, derivative in given.items()})


def _input_impedance(result: ResultData, port: int, reference: Response, *, power_waves: bool) -> Response:
    """The impedance into a port, [frequency] in ohms, with every other port ended in its reference."""
    entry = picked(Response(result.s, result.ds), np.s_[:, port, port])
    s, z, mirror = entry.value, reference.value, np.conj if power_waves else np.asarray
    inverse = 1 / np.where(s == 1, np.nan, 1 - s)
    return chained(
        (mirror(z) + s * z) * inverse,
        "ohm",
        (entry, lambda d: (z + mirror(z)) * inverse**2 * d),
        (reference, lambda d: (mirror(d) + s * d) * inverse),
    )


def port_index(number: int, ports: int) -> int:
    """The index from 0 of the port with this number, which must exist."""
    if not 1 <= number <= ports:
        raise CaseError(f"there is no port {number}: the result has {ports} port{'s' * (ports != 1)}")
    return number - 1
