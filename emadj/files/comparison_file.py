"""A comparison as JSON."""

import dataclasses
from pathlib import Path
from typing import Any

from emadj.design.comparison.compare import SolverComparison
from emadj.design.comparison.runs import ComparedRun
from emadj.files.atomic import replacing
from emadj.files.json_files import json_text


def comparison_data(comparison: SolverComparison) -> dict[str, Any]:
    """The numbers of the table, and each run's responses and derivatives."""
    return {
        "format": "emadj-comparison",  # first, as the mark of a file that a later run may replace
        "format_version": 1,
        "title": comparison.title,
        "unit": comparison._unit,
        "reference": comparison.reference,
        "left_out": dict(comparison.left_out),
        "runs": {label: _run_data(run) for label, run in comparison.runs.items()},
    }


def write_comparison(comparison: SolverComparison, path: Path) -> None:
    """Write those data into a file."""
    with replacing(path) as scratch:
        scratch.write_text(json_text(comparison_data(comparison)) + "\n", encoding="utf-8")


def _run_data(run: ComparedRun) -> dict[str, Any]:
    data = {
        key: getattr(run, key) for key in ("solver", "refusal", "failure", "seconds", "difference_seconds")
    }
    data["quantities"] = {name: dataclasses.asdict(quantity) for name, quantity in run.quantities.items()}
    if (result := run.result) is None:
        return {**data, "result": None}
    held = {key: getattr(result, key) for key in ("method", "converged", "frequency", "s")}
    held |= {key: dict(getattr(result, key)) for key in ("parameters", "ds", "details")}
    held["responses"] = {
        name: dataclasses.asdict(dataclasses.replace(response, derivatives=dict(response.derivatives)))
        for name, response in result.responses.items()
    }
    return {**data, "result": held}
