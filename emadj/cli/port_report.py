"""The lines at wave ports, and pairs of ports, as text and as JSON."""

from typing import Any

import numpy as np

from emadj.model.values import AXES
from emadj.parameters.units import format_frequency
from emadj.results.data import NOMINAL_IMPEDANCE
from emadj.results.display import sweep_table
from emadj.results.result import Result
from emadj.results.waves.pairs import MixedMode, described, main_entries, mixed_ports, pairs_of
from emadj.results.waves.port_responses import matrices
from emadj.results.waves.port_waves import lines_of

_NEAR_NOMINAL = 0.05  # a step of 5 % reflects −32 dB
_PURE = 0.1  # of the currents of one kind in a mode of the other


def line_notes(result: Result) -> list[str]:
    """A line for each wave port that has a line impedance or an effective permittivity, at mid-band."""
    middle, notes = len(result.frequency) // 2, []
    lines = {
        "line impedance {:.2f} ohm": result.line_impedance,
        "effective permittivity {:.4g}": result.effective_permittivity,
    }
    for port in range(result.s.shape[1]):
        values = {words: line.value[middle, port] for words, line in lines.items() if line is not None}
        if facts := [words.format(value.real) for words, value in values.items() if np.isfinite(value)]:
            where = f"port {port + 1} at {format_frequency(result.frequency[middle])}"
            notes.append(f"{where}: {', '.join(facts + _kind_of_mode(result, port, middle))}")
    if notes:
        notes.append("as responses, those of port 1 are Zline1 and epsilon_eff1, which is (beta/k0)^2")
    return notes + [_strips(result, line) for line in lines_of(result)]


def _kind_of_mode(result: Result, port: int, index: int) -> list[str]:
    """In words, how a mode of two strips drives them."""
    line = next((own for own in lines_of(result) if port in own and len(own) == 2), None)
    if line is None or result._terminals is None:
        return []
    first, second = result._terminals.currents.value[index, list(line), port]
    even, odd = abs(first + second), abs(first - second)
    kind = "differential" if odd > even else "common"
    return [f"the {kind} mode" if min(even, odd) < _PURE * max(even, odd) else f"a mixed mode, mostly {kind}"]


def _strips(result: Result, line: tuple[int, ...]) -> str:
    assert result._terminals is not None
    places = result._terminals.places[list(line)]
    axis = int(np.ptp(places, axis=0).argmax())
    numbers, at = ", ".join(str(port + 1) for port in line), ", ".join(f"{p:.3g}" for p in places[:, axis])
    return (
        f"ports {numbers} are modes of one line; single-ended, they are its strips near {AXES[axis]} = {at}"
    )


def pair_parts(result: Result) -> list[str]:
    """The table of the mixed-mode S and the notes on each pair, if there are pairs."""
    if not (result.s.size and (pairs := pairs_of(result))):
        return []
    names, middle = main_entries(pairs, result.s.shape[1]), len(result.frequency) // 2
    columns = {f"{name} dB": (result.response(f"db({name})").value, ".2f") for name in names}
    if (error := matrices(result, True).error) is not None:
        columns["S error"] = error, ".1e"
    main = names[1] if len(mixed_ports(pairs, result.s.shape[1])) > 1 else names[0]
    lines, notes = MixedMode(result).line_impedances(), []
    for number, ports in enumerate(mixed_ports(pairs, result.s.shape[1]), 1):
        notes.append(f"{'pair' if len(ports) == 2 else 'single'} {number}: {described(ports)}")
        if number in lines["Zdiff"]:
            differential, common = (own[number].value[middle].real for own in lines.values())
            notes[-1] += (
                f"; at {format_frequency(result.frequency[middle])}, differential impedance "
                f"{differential:.2f} ohm, common impedance {common:.2f} ohm"
            )
    return [sweep_table(result, columns, main, result.response(f"db({main})")).text(), "\n".join(notes)]


def nominal_note(result: Result) -> list[str]:
    """A line that points to the renormalised file, if the Touchstone file's R 50 would mislead."""
    if result.line_impedance is None:
        return []
    ohms = np.median(result.line_impedance.value.real, axis=0)
    if result.impedance is not None:
        ohms = np.where(np.isnan(result.impedance[0]), ohms, np.nan)
    far = np.flatnonzero(abs(ohms / NOMINAL_IMPEDANCE - 1) > _NEAR_NOMINAL)
    if lines_of(result):
        cause = "the Touchstone file holds the modes of coupled strips, and no single-ended ports"
    elif len(far):
        cause = f"the Touchstone file's R 50 is nominal: port {far[0] + 1} is on {ohms[far[0]]:.1f} ohm"
    else:
        return []
    return [f"{cause}; --renormalize 50 also writes one on a true 50 ohm"]


def pair_data(result: Result) -> dict[str, Any]:
    """The pairs, their lines' impedances and the main mixed-mode entries, for the JSON output."""
    if not (result.s.size and (pairs := pairs_of(result))):
        return {}
    responses = {name: result.response(name) for name in main_entries(pairs, result.s.shape[1])}
    for key, by_pair in MixedMode(result).line_impedances().items():
        responses |= {f"{key}{number}": response for number, response in by_pair.items()}
    mixed = {name: {"value": r.value, "derivatives": dict(r.derivatives)} for name, r in responses.items()}
    return {"pairs": pairs, "mixed_mode": mixed}
