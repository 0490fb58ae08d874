"""Touchstone output: version 1 where that can hold the references, and version 2 otherwise."""

from pathlib import Path

import numpy as np

from emadj.errors import located
from emadj.files.atomic import replacing
from emadj.files.touchstone_waves import relation_of_waves, scattering
from emadj.results.data import NOMINAL_IMPEDANCE
from emadj.results.labels import one_line
from emadj.results.result import Result


def write_touchstone(result: Result, path: Path) -> None:
    """Write S as real and imaginary parts against Hz, with comments that say what it is normalised to."""
    with located(f"cannot write {path}"):
        s, references, statements = _with_real_references(result)
    comments = [
        one_line(result.title),
        f"emadj, solver {one_line(result.solver)}{'' if result.converged else ', NOT CONVERGED'}",
        *statements,
    ]
    options = f"# Hz S RI R {references[0]:.15g}"
    if path.suffix.lower() == ".ts" or len(set(references)) > 1:
        order = ["[Two-Port Data Order] 21_12"] if len(references) == 2 else []
        header = ["[Version] 2.0", options, f"[Number of Ports] {len(references)}", *order]
        header += [
            f"[Number of Frequencies] {len(s)}",
            f"[Reference] {' '.join(f'{r:.15g}' for r in references)}",
        ]
        body = [*header, "[Network Data]", *_records(result.frequency, s), "[End]"]
    else:
        body = [options, *_records(result.frequency, s)]
    # A second "!" keeps readers from taking a title such as "Port impedance ..." for a simulator's keyword.
    guarded = [f"! {'! ' * c.lower().startswith(('port', 'gamma'))}{c}" for c in comments if c]
    with replacing(path) as scratch:
        scratch.write_text("\n".join([*guarded, *body]) + "\n", encoding="ascii", errors="replace")


def _with_real_references(result: Result) -> tuple[np.ndarray, list[float], list[str]]:
    """S, a real reference in ohms for each port, and the comments that explain them.

    The format holds one real reference a port. Any other is renormalised, and the file says so.
    """
    given = np.full(result.s.shape[:2], np.nan) if result.impedance is None else result.impedance
    wave_port = np.isnan(given).any(axis=0)
    given = np.where(wave_port, NOMINAL_IMPEDANCE, given)
    if result._wave_ports and result._wave_ports.s is None and len(result._wave_ports.mask) == len(wave_port):
        wave_port |= result._wave_ports.mask & (given == NOMINAL_IMPEDANCE).all(axis=0)
    changed = (given != given[0].real).any(axis=0)
    references = np.where(changed, NOMINAL_IMPEDANCE, given[0].real)
    statements, s = [], result.s
    if wave_port.any():
        which = "" if wave_port.all() else f" ({_numbers(wave_port)})"
        nominal = f"the R {NOMINAL_IMPEDANCE:g} below is nominal"
        statements.append(f"Each wave port{which} is normalised to its own mode; {nominal}.")
    if not wave_port.all():
        statements.append("Power waves, for the reference resistances below.")
    if changed.any():
        s = scattering(*relation_of_waves(s, given, "power"), references)
        statements.append(
            f"Renormalised to {NOMINAL_IMPEDANCE:g} ohm from a reference that is complex or varies "
            f"with frequency: port {_numbers(changed)}."
        )
    return s, references.tolist(), statements


def _numbers(chosen: np.ndarray) -> str:
    return ", ".join(str(port + 1) for port in np.flatnonzero(chosen))


def _records(frequencies: np.ndarray, matrices: np.ndarray) -> list[str]:
    records = []
    for frequency, s in zip(frequencies.tolist(), matrices, strict=True):
        rows = [s.T.ravel().tolist()] if len(s) == 2 else s.tolist()
        parts = [row[start : start + 4] for row in rows for start in range(0, len(row), 4)]
        texts = [" ".join(f"{z.real:.12e} {z.imag:.12e}" for z in part) for part in parts]
        records.append(f"{frequency:.15g} " + "\n  ".join(texts))
    return records
