"""A table of parameter values: CSV, with the names in its first row."""

import csv
from pathlib import Path

from emadj.errors import CaseError
from emadj.files.text import read_text


def read_points(path: Path) -> dict[str, list[str]]:
    """The columns by name. Blank lines and those that start with # are passed over."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(" \t,") and not line.lstrip().startswith("#")
    ]
    if len(lines) < 2:
        raise CaseError(f"{path}: expected a row of names, and then a row of values for each point")
    if ";" in lines[0][1] or "\t" in lines[0][1].strip():
        raise CaseError(f"{path}: separate the columns with commas, and write decimals with a point")
    names = _cells(path, *lines[0])
    if twice := [name for name in names if names.count(name) > 1]:
        raise CaseError(f"{path}: two columns are called '{twice[0]}'; keep one")
    rows = [_cells(path, *line) for line in lines[1:]]
    for (number, _), row in zip(lines[1:], rows, strict=True):
        if len(row) != len(names):
            raise CaseError(f"{path}: line {number} has {len(row)} columns, but the first has {len(names)}")
    return {name: [row[column] for row in rows] for column, name in enumerate(names)}


def _cells(path: Path, number: int, line: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]
    except csv.Error as error:
        raise CaseError(f"{path}: line {number}: {error}") from None
    if "" in cells:
        raise CaseError(f"{path}: line {number}: column {cells.index('') + 1} is empty")
    return cells
