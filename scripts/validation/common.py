"""The measures, tables and plots that the topics share."""

import dataclasses

import numpy as np

from emadj.plot.figures import new_figure, save_figure
from scripts.measured_page import DOCS
from tests.parts import ROOT, reference, relative, sample

FIGURES = DOCS / "figures"
ESTIMATED = ("Error of S", "Estimated", "Error of each dS/dp (estimated), %")


def tiny(error: float) -> str:
    return f"{error:.0e}".replace("e-0", "e-").replace("0e+00", "0")


def per_cent(values) -> str:
    return ", ".join(f"{name} {100 * value:.2f} %" for name, value in values.items())


def errors(result, s, ds) -> tuple[float, dict[str, float]]:
    return abs(result.s - s).max(), {name: relative(result.ds[name], ds[name]) for name in ds}


def estimated(result, s, ds) -> tuple[str, str, str]:
    """Cells of a table: the error of S, its estimate, and the error of each derivative with its estimate."""
    of_s, of_ds = errors(result, s, ds)
    pairs = (f"{name} {100 * own:.2f} ({100 * result.error.ds[name]:.2f})" for name, own in of_ds.items())
    return f"{of_s:.4f}" if of_s > 1e-4 else tiny(of_s), f"{result.error.s.max():.4f}", ", ".join(pairs)


def worst(check) -> float:
    return max(row.error for row in check.comparisons)


def compared(name, settings=None, **keys):
    """The runs of `emadj compare` on a sample, beside its reference."""
    wanted = ROOT / "tests" / "reference" / f"{name}.json"
    return list(sample(name).compare(settings, reference=wanted, **keys).runs.values())


def of_derivatives(run, measure: str) -> dict[str, float]:
    return {own.parameter: getattr(own, measure) for own in run.quantities.values() if own.parameter}


def commands(name, *options: str) -> str:
    """The commands that print a sample's figures, from the root of a checkout."""
    start = f"emadj compare cases/{name}.toml --reference tests/reference/{name}.json"
    return "\n".join(["```text", *(f"{start} {own}" for own in options), "```"])


def refined(name, settings, factors):
    """A sample's results at several refinements, and its reference."""
    results = [
        sample(name).solve(dataclasses.replace(settings, refinement=own, estimate=False)) for own in factors
    ]
    return results, reference(name)


def convergence(path, panels) -> str:
    """Each panel is a title, the name and the values of its axis, and the results with their reference."""
    figure = new_figure("Error beside the reference", 4.5 * len(panels), 3.6)
    for axes, (title, label, sizes, (results, wanted)) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        found = [errors(result, *wanted) for result in results]
        curves = {"S": [s for s, _ in found], **{f"dS/d{p}": [ds[p] for _, ds in found] for p in wanted[1]}}
        for name, curve in curves.items():
            order = -np.polyfit(np.log(sizes), np.log(curve), 1)[0]
            axes.loglog(sizes, curve, "o-", label=f"{name}, order {order:.1f}")
        axes.set(title=title, xlabel=label)
        axes.set_xticks(sizes, [f"{size:g}" for size in sizes])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
        axes.legend()
    save_figure(figure, path)
    return f"![Convergence: {'; '.join(panel[0] for panel in panels)}](figures/{path.name})"
