"""The outcome of a search."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from emadj.design.problem import Problem
from emadj.design.search import Trial
from emadj.design.spread import Margin
from emadj.design.targets import Reading
from emadj.results.result import Result

CaseT = TypeVar("CaseT")  # the search only hands the case on


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum(Generic[CaseT]):
    """The best design of a search. `margin` is its worst weighted margin, in `unit`."""

    case: CaseT
    values: Mapping[str, float]
    margin: float
    unit: str
    goals: tuple[Margin, ...]
    settled: bool  # False if the limit on evaluations, or designs that could not be solved, ended the search
    confirmed: bool  # False if the design could not be solved on a grid of its own
    history: tuple[Trial, ...] = field(repr=False)
    result: Result = field(repr=False)
    _problem: Problem = field(repr=False)
    _before: Sequence[Reading] = field(repr=False)
    _after: Sequence[Reading] = field(repr=False)
    _stops: Mapping[str, str] = field(repr=False)  # for parameters at a physical limit, the fault beyond it
    _shortfall: str = field(repr=False)  # why it has not settled

    @property
    def met(self) -> bool:
        """Whether every goal is met, on a grid that was made for this design."""
        return self.confirmed and all(goal.met for goal in self.goals)
