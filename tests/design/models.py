"""Cheap models for the tests of design, and a way to search with any solver."""

import dataclasses

import numpy as np

import emadj
from emadj import CircuitPort, Element, Goal, Parameter
from emadj.case.problem import make_problem
from emadj.design.problem import Evaluator
from emadj.design.search import Search
from tests.reference.hplane import s_matrix


def filter_s(values, frequency, **accuracy):
    """The four-cavity filter by mode matching."""
    w1, w2, w3, l1, l2 = (values[name] for name in ("w1", "w2", "w3", "l1", "l2"))
    return s_matrix(22.86, [w1, w2, w3, w2, w1], 2, [l1, l2, l2, l1], frequency, 65, **accuracy)


class Formula:
    """A solver for `function(values)`, which gives S[f, out, in]. Its derivatives are differences."""

    def __init__(self, function, frequency, **labels):
        self.function, self.frequency, self.labels = function, frequency, labels

    def solve(self, values, *, derivatives=True):
        s, step = self.function(values), 1e-6
        moved = {name: {**values, name: value + step} for name, value in values.items() if derivatives}
        ds = {name: (self.function(ahead) - s) / step for name, ahead in moved.items()}
        return emadj.Result(
            frequency=self.frequency, s=s, ds=ds, parameters=values, solver="formula", **self.labels
        )


def problem_with(case, prepare):
    """The goals of a case, with another solver. `prepare(values, refinement)` makes its grid."""
    problem = make_problem(case, emadj.Settings())
    return dataclasses.replace(problem, prepare=prepare, on_grid=np.ones(len(case.parameters), bool))


def searched(problem, *stages, limit=None):
    search = Search(Evaluator(problem), stages or [emadj.Stage()], limit)
    best = search.run()
    return search, best


def circuit(elements, goals, ports=(50, 50), frequencies=("1 GHz",), **keys):
    """Its ports are on the nodes "a" and "b"."""
    return emadj.Case(
        frequencies=emadj.Frequencies(values=list(frequencies)),
        elements=elements,
        ports=[CircuitPort(node, impedance) for node, impedance in zip("ab", ports, strict=False)],
        goals=goals,
        **keys,
    )


def load(resistance, *goals, **keys):
    """A resistor across a 50 Ω port: S11 = (R − 50)/(R + 50)."""
    resistor = Element("resistor", ["a", "0"], value=resistance)
    return circuit([resistor], goals or [Goal("abs(S11)", max=0.1)], [50], **keys)


def l_section(inductor, capacitor, goals=None, far=100, **keys):
    elements = [
        Element("inductor", ["a", "b"], value=Parameter("L", **inductor)),
        Element("capacitor", ["b", "0"], value=Parameter("C", **capacitor)),
    ]
    return circuit(elements, goals or [Goal("db(S11)", max=-20)], [50, far], **keys)
