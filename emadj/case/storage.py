"""`emadj.load` and `emadj.save`. The libraries behind them are imported on first use."""

import csv
import os
import re
from pathlib import Path

from emadj.case.case import Case
from emadj.case.drawing import FIGURES
from emadj.case.rewrite import rewritten
from emadj.case.tables.parameter_kinds import parameter_kinds
from emadj.design.comparison.compare import SolverComparison
from emadj.design.optimum import Optimum
from emadj.design.sweep import Sweep
from emadj.design.yields import Yield
from emadj.errors import CaseError, brief, located, warnings_ignored
from emadj.files.atomic import replacing, together
from emadj.files.result_files import is_result_file, read_any_result
from emadj.results.result import Result

MARK = "# Values from emadj optimize\n"  # the first line of a case that a later search may replace


def load(path: str | os.PathLike[str]) -> Case:
    """Read a case file."""
    from emadj.case.reader import read_case

    if is_result_file(path):
        raise CaseError(f"{path} is a result, not a case; give the .toml file, or use emadj.load_result")
    case = read_case(path, Case)
    if case._is_network():
        # Elements and blocks are checked as the circuit is built. Its caveats can wait for the solve.
        with located(str(path)), warnings_ignored():
            case.prepare()
    return case


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file, or the S-parameters of a Touchstone file."""
    return read_any_result(path)


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Read the file of a sweep."""
    from emadj.files.sweep_file import read_sweep

    return read_sweep(path)


def save(
    item: Result | Case | Optimum[Case] | Yield | Sweep | SolverComparison, path: str | os.PathLike[str]
) -> None:
    """Write a case, or a result as its suffix says: .h5, Touchstone .sNp or .ts, .png, .svg or .pdf.

    An optimum is saved as its result, its case (.toml), its history (.csv) or a figure; a yield as a figure;
    a comparison as a figure or as .json.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if isinstance(item, Optimum | Yield):
        _save_outcome(item, path)
    elif isinstance(item, Sweep):
        _save_sweep(item, path)
    elif isinstance(item, SolverComparison):
        _save_comparison(item, path)
    elif isinstance(item, Case):
        if suffix != ".toml":
            raise CaseError(f"cannot write {path}: a case is saved as .toml; case.export writes its solids")
        with replacing(path) as scratch:
            scratch.write_text(rewritten(item, path.absolute().parent), encoding="utf-8")
    elif not isinstance(item, Result):
        raise CaseError(
            f"cannot write {path}: expected a result, case, sweep, comparison, optimum or yield, "
            f"found {brief(item)}"
        )
    elif path.resolve() in item._inputs:
        raise CaseError(f"cannot write {path}: the case reads it as a block; choose another name, as with -o")
    elif suffix in (".h5", ".hdf5"):
        from emadj.files.hdf5 import write_result
        from emadj.files.xdmf import write_side_files

        with together():
            write_result(item, path)
            write_side_files(item, path)
    elif re.fullmatch(r"\.(s\d+p|ts)", suffix):
        from emadj.files.touchstone_writer import write_touchstone

        if not item.s.size:
            raise CaseError(f"cannot write {path}: this result has no S-parameters")
        if suffix not in (".ts", f".s{item.s.shape[1]}p"):
            raise CaseError(f"cannot write {path}: this result's ports need the suffix .s{item.s.shape[1]}p")
        write_touchstone(item, path)
    elif suffix in FIGURES:
        from emadj.plot.figures import save_figure
        from emadj.plot.named import named_figure
        from emadj.plot.responses import response_figure

        save_figure((response_figure if item.s.size else named_figure)(item, parameter_kinds(item)), path)
    else:
        raise CaseError(f"cannot write {path}: use the suffix .h5, .sNp, .ts, .png, .svg or .pdf")


def _save_sweep(sweep: Sweep, path: Path) -> None:
    if path.suffix.lower() in (".h5", ".hdf5"):
        from emadj.files.sweep_file import write_sweep

        write_sweep(sweep, path)
    elif path.suffix.lower() in FIGURES:
        from emadj.plot.figures import save_figure
        from emadj.plot.sweep import sweep_figure

        save_figure(sweep_figure(sweep), path)
    else:
        raise CaseError(f"cannot write {path}: a sweep is saved as .h5 or as a figure ({', '.join(FIGURES)})")


def _save_comparison(comparison: SolverComparison, path: Path) -> None:
    if path.suffix.lower() == ".json":
        from emadj.files.comparison_file import write_comparison

        write_comparison(comparison, path)
    elif path.suffix.lower() in FIGURES:
        from emadj.plot.comparison import comparison_figure
        from emadj.plot.figures import save_figure

        save_figure(comparison_figure(comparison), path)
    else:
        raise CaseError(f"cannot write {path}: a comparison is saved as .json or {', '.join(FIGURES)}")


def _save_outcome(item: Optimum[Case] | Yield, path: Path) -> None:
    """Write a yield as a figure, or an optimum as its figure, case, history or result."""
    suffix = path.suffix.lower()
    if suffix in FIGURES:
        from emadj.plot.design import search_figure, yield_figure
        from emadj.plot.figures import save_figure

        figure = yield_figure(item) if isinstance(item, Yield) else search_figure(item, item.case.title)
        save_figure(figure, path)
    elif isinstance(item, Yield):
        raise CaseError(f"cannot write {path}: a yield is saved as a figure; use {', '.join(FIGURES)}")
    elif suffix == ".toml":
        text = rewritten(item.case, path.absolute().parent)
        with replacing(path) as scratch:
            scratch.write_text(MARK + text.removeprefix(MARK), encoding="utf-8")
    elif suffix == ".csv":
        with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            columns = ["evaluation", "stage", "outcome", "margin", "seconds"]
            # Spreadsheets and databases take "Margin" and "margin" for one name.
            table.writerow([*columns, *("parameters." * (n.lower() in columns) + n for n in item.values)])
            for t in item.history:
                table.writerow(
                    [t.number, t.stage, t.outcome, t.margin, f"{t.seconds:.3g}", *t.values.values()]
                )
    else:
        save(item.result, path)
