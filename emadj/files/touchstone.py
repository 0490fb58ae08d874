"""Touchstone output."""

from pathlib import Path

from emadj.files.atomic import replacing
from emadj.result import Result


def write_touchstone(result: Result, path: Path) -> None:
    comments = [
        " ".join(result.title.split()),
        f"emadj, solver {result.solver}{'' if result.converged else ', NOT CONVERGED'}",
        "Each wave port is normalised to its own mode; the R 50 below is nominal.",
    ]
    lines = [f"! {comment}" for comment in comments if comment] + ["# Hz S RI R 50"]
    for frequency, s in zip(result.frequency, result.s, strict=True):
        rows = [s.T.ravel()] if len(s) == 2 else list(s)
        parts = [row[start : start + 4] for row in rows for start in range(0, len(row), 4)]
        texts = [" ".join(f"{z.real:.12e} {z.imag:.12e}" for z in part) for part in parts]
        lines.append(f"{frequency:.15g} " + "\n  ".join(texts))
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="ascii", errors="replace")
