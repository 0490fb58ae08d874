"""Responses that the user chooses, put among a solver's own so that a check takes their differences too."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emadj.design.cell_check import Solves, Stepping
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Solver


def with_responses(result: Result, names: Sequence[str], near: Result | None = None) -> Result:
    """The result with these among its named responses. Phases are within half a turn of those of `near`."""
    chosen = {name: result.response(name) for name in names}
    if near is not None:
        chosen = {name: unwrapped(response, near.response(name).value) for name, response in chosen.items()}
    return replace(result, responses={**result.responses, **chosen}) if chosen else result


def unwrapped(response: Response, near: np.ndarray) -> Response:
    """A phase within half a turn of `near`, or any other response as it is."""
    if response.unit != "deg":
        return response
    return replace(response, value=near + (response.value - near + 180) % 360 - 180)


@dataclass(frozen=True)
class Responding:
    """A solver whose results hold the chosen responses."""

    solver: Solver
    names: Sequence[str]
    near: Result | None = None

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """The solver's result with the responses."""
        return with_responses(self.solver.solve(values, derivatives=derivatives), self.names, self.near)

    def pinned(self, result: Result) -> Solver:
        """The same for the solver that repeats the adaptive choices behind `result`."""
        return Responding(self.solver.pinned(result), self.names, result)

    def difference_step(self, name: str) -> float:
        """The solver's step for a central difference by this parameter."""
        return self.solver.difference_step(name)


@dataclass(frozen=True)
class RespondingTrials:
    """The solves one cell away, whose results hold the chosen responses."""

    stepping: Stepping
    names: Sequence[str]

    def trials(self, name: str, result: Result) -> tuple[str, Solves]:
        """The kind of difference that matches a derivative of `result`, and its terms."""
        kind, terms = self.stepping.trials(name, result)
        return kind, self._responding(terms, result)

    def smooth_trials(self, name: str, result: Result) -> Solves:
        """Those terms of `trials` in which every shape stays where it is."""
        return self._responding(self.stepping.smooth_trials(name, result), result)

    def nearby(self, name: str, changes: Sequence[float], result: Result) -> Solves:
        """Those changes that the shapes can take, with their solves."""
        return self._responding(self.stepping.nearby(name, changes, result), result)

    def _responding(self, solves: Solves, near: Result) -> Solves:
        return [(number, partial(self._solved, solve, near)) for number, solve in solves]

    def _solved(self, solve: Callable[[], Result], near: Result) -> Result:
        return with_responses(solve(), self.names, near)
