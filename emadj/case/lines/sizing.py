"""The value of a parameter at which a line has a wanted impedance, by Newton's method with safeguards."""

from __future__ import annotations

import math
from collections.abc import Callable

from emadj.case.description import CaseT
from emadj.errors import CaseError, SolverError, located, require_choice, warnings_ignored
from emadj.lines.result import Line
from emadj.lines.solver import LineSolver
from emadj.parameters.expressions import Value

_CLOSE = 2e-5  # of the impedance; new panels change it by less
_MOST_STEPS = 25
_MOST_FACTOR = 3.0  # by which a positive parameter changes in one step
_FLAT = 1e-4  # the least change of the impedance for that factor, below which it has levelled off


def sized(
    case: CaseT, solver_of: Callable[[CaseT], LineSolver], wanted: Value, vary: str | None, mode: str | None
) -> CaseT:
    """The case with the parameter `vary` at the value that gives the mode this impedance."""
    scope = case._scope()
    with located("impedance"):
        if (ohms := scope.constant(wanted, "resistance")) <= 0:
            raise CaseError(f"it must be positive, not {ohms:g}")
    name = _varied(list(scope.parameters), vary)
    (low, high), value = scope.bounds(name), scope.values[name]
    value = min(max(value, low), high)

    def line_at(trial: float) -> Line:
        with warnings_ignored():  # the last solve gives those that hold
            return solver_of(case.with_values(**{name: trial})).solve([name], is_brief=True)

    line = line_at(value)
    mode = _mode(line, mode)
    ends: dict[bool, float] = {}  # the last value on each side of the answer
    for _ in range(_MOST_STEPS):
        impedance = line.modes[mode].impedance
        miss = math.log(impedance.value / ohms)
        slope = float(impedance.derivatives[name] / impedance.value)
        ends[miss > 0] = value
        if abs(miss) < _CLOSE or (len(ends) == 2 and abs(slope * (ends[True] - ends[False])) < _CLOSE):
            return case.with_values(**{name: value})
        if abs(slope) * (abs(value) or 1) < _FLAT:
            break
        if value > 0 and not -math.inf < low < 0:  # an impedance goes as the logarithm of a size
            factor = math.exp(max(min(-miss / slope / value, 9), -9))
            trial = value * min(max(factor, 1 / _MOST_FACTOR), _MOST_FACTOR)
        else:
            trial = value - miss / slope
        if len(ends) == 2 and not min(ends.values()) < trial < max(ends.values()):
            trial = sum(ends.values()) / 2
        if (step := _step(line_at, line, value, min(max(trial, low), high))) is None:
            break
        value, line = step
    limit = ", which is its limit" if value in (low, high) else ""
    raise SolverError(
        f"no {name} was found that gives {ohms:g} Ohm: the search ended with "
        f"{float(line.modes[mode].impedance.value):.5g} Ohm at {name} = {value:.5g}{limit}; vary another "
        "parameter, or change the line"
    )


def _varied(names: list[str], vary: str | None) -> str:
    if not names:
        raise CaseError("the case has no parameter to vary; put the line's width under [parameters]")
    if vary is None and len(names) > 1:
        raise CaseError(f"vary: name the parameter that is to change, among {', '.join(names)}")
    require_choice("parameter to vary", vary or names[0], names)
    return vary or names[0]


def _mode(line: Line, mode: str | None) -> str:
    _ = line.impedance  # it refuses a line that has none
    require_choice("mode of this line", mode or next(iter(line.modes)), line.modes)
    return mode or next(iter(line.modes))


def _step(
    line_at: Callable[[float], Line], line: Line, value: float, trial: float
) -> tuple[float, Line] | None:
    """The line at `trial`, or nearer to the present value if its conductors touch or vanish there."""
    for _ in range(6 if trial != value else 0):
        try:
            if len((found := line_at(trial)).conductors) == len(line.conductors):
                return trial, found
        except CaseError:
            pass
        trial = (trial + value) / 2
    return None
