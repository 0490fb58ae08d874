"""The cost of all derivatives of one response of a nonlinear circuit."""

import dataclasses
import statistics

import emadj
from emadj import CircuitPort, CircuitResponse, Element, Parameter
from scripts.benchmarks.common import in_turn
from scripts.measured_page import table
from tests.parts import sample

TITLE = "Nonlinear circuits"


def ladder(sections, **analysis):
    """A nonlinear line, with every inductor and varactor as a parameter."""
    elements = [Element("current_source", ["0", 1], dc="80 mA")]
    for k in range(1, sections + 1):
        elements.append(Element("inductor", [k, k + 1], value=Parameter(f"L{k}", 2.5e-9)))
        elements.append(Element("varactor", ["0", k + 1], capacitance=Parameter(f"C{k}", 1.5e-12)))
    ports = [CircuitPort(1, power=15), CircuitPort(sections + 1)]
    return emadj.Case(frequencies=emadj.Frequencies(values=[1e9]), elements=elements, ports=ports, **analysis)


def cases():
    for name in ("doubler", "limiter"):
        case = sample(name)
        yield name, dataclasses.replace(case, responses=case.responses[:1])
    second = CircuitResponse(name="second", type="power", port=2, harmonic=2)
    yield "line, steady", ladder(20, responses=[second])
    peak = CircuitResponse(name="peak", type="maximum", port=2)
    yield "line, transient", ladder(20, responses=[peak], transient=emadj.Transient("5 ns"))


def row(name, case):
    result = case.solve()
    # Pinned to another solver's result, a solver repeats its sizes but has no state to start from.
    adjoint, direct = (
        case.prepare(emadj.Settings(method=method, s_parameters=False)).pinned(result)
        for method in ("exact", "direct")
    )

    def differences():
        for p, value in result.parameters.items():
            for factor in (1 + 1e-6, 1 - 1e-6):
                adjoint.solve({p: value * factor}, derivatives=False)

    one, *others = in_turn(lambda: adjoint.solve(derivatives=False), adjoint.solve, direct.solve, differences)
    size = ", ".join(
        f"{result.details[key]:,} {key}" for key in ("harmonics", "steps") if key in result.details
    )
    ratios = [f"{statistics.median(own / one):.1f}" for own in others]
    return name, size, len(result.parameters), f"{1e3 * statistics.median(one):.0f} ms", *ratios


def study():
    heads = "Case", "Size", "Parameters", "One solve", "With the adjoint, in solves", "Direct", "Differences"
    return [
        "All derivatives of one response. The harmonics and steps are fixed, and every solve starts from "
        "rest.",
        table(heads, [row(*own) for own in cases()]),
    ]
