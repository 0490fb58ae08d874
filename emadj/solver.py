"""The one interface that every solver offers, and the settings that it is given."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Protocol, runtime_checkable

from emadj.errors import CaseError, require_choice
from emadj.results.result import Result
from emadj.support.limits import STEPS, require_at_most
from emadj.support.machine import usable_cores
from emadj.support.progress import Progress

CELL_SIDES = ("mean", "metallize", "demetallize")
CELL_FIELDS = ("shifted", "paper")
_FINEST = 1e-6  # of S; the ports and the rounding of every solver leave a good share of this


def require_accuracy(accuracy: object) -> None:
    """Refuse what no error of S can be asked to be."""
    if not (isinstance(accuracy, numbers.Real) and 0 < float(accuracy) < 1):
        raise CaseError(f"accuracy is an error of S between 0 and 1, such as 0.001, and not {accuracy!r}")
    if float(accuracy) < _FINEST:
        raise CaseError(
            f"an accuracy of {accuracy:g} cannot be reached, since ports and rounding leave more; "
            f"ask for {_FINEST:g} or above"
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to solve a case. What is left out is chosen to suit it."""

    solver: str | None = None
    method: str | None = None
    cell_side: str | None = None  # of a one-cell step: "metallize", "demetallize" or "mean"
    cell_field: str | None = None  # its estimate of the perturbed field: "shifted" or "paper"
    precision: str | None = None  # "single" or "double"
    step: float | str | None = None  # the largest cell, in place of the case's own
    refinement: float = 1.0  # divides every cell size
    accuracy: float | None = None  # the estimated error of S to refine or coarsen to, in place of the case's
    estimate: bool = True  # False leaves out the second solve, and with it `Result.error`
    steps: int | None = None  # exactly this many time steps
    threads: int | None = None
    memory: float | None = None  # GB for the stored fields that derivatives need
    scratch: str | None = None  # the folder for frames and large records; by default the system's
    s_parameters: bool = True  # False leaves out the port runs of a case with responses or observers
    progress: Progress | None = None
    # Where the work is done changes no number.
    executor: Executor | None = field(default=None, repr=False)  # takes points, samples, runs and frequencies
    communicator: Any = field(default=None, repr=False)  # of mpi4py; its ranks share one FDTD grid

    _is_algebraic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("solver", "method", "cell_side", "cell_field", "precision"):
            if isinstance(word := getattr(self, name), str):
                object.__setattr__(self, name, word.lower())
        if self.precision is not None:
            require_choice("precision", self.precision, ("single", "double"))
        if self.cell_side is not None:
            require_choice("side of a one-cell step", self.cell_side, CELL_SIDES)
        if self.cell_field is not None:
            require_choice("estimate of the perturbed field", self.cell_field, CELL_FIELDS)
        for name in ("steps", "threads"):
            count = getattr(self, name)
            if count is not None and not (hasattr(count, "__index__") and count >= 1):
                raise CaseError(f"{name} must be a whole number of at least 1, not {count!r}")
        require_at_most(STEPS, self.steps or 0, "steps")
        if self.memory is not None and not (
            isinstance(self.memory, int | float) and 0 < self.memory < math.inf
        ):
            raise CaseError(f"memory must be a positive number of GB, not {self.memory!r}")
        if not 0 < self.refinement < math.inf:
            raise CaseError(f"refinement must be positive, not {self.refinement}")
        if self.accuracy is not None:
            if self.accuracy != math.inf:  # which any grid meets
                require_accuracy(self.accuracy)
            if self.steps is not None and self.accuracy != math.inf:
                raise CaseError("an accuracy sets the grid and its time steps; leave out steps")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise CaseError(
                f"executor must be a concurrent.futures.Executor, not {type(self.executor).__name__}; "
                "of a Dask client, give client.get_executor()"
            )
        if self.communicator is not None and not hasattr(self.communicator, "Sendrecv"):
            raise CaseError(f"communicator must be one of mpi4py, not {type(self.communicator).__name__}")
        if self.executor is not None and self.communicator is not None:
            raise CaseError("MPI ranks and an executor or scheduler cannot be combined; use one of them")

    def for_worker(self) -> Settings:
        """The settings for a task on the executor. A pool has a worker for each core, so a task takes one
        thread.
        """
        return replace(self, executor=None, progress=None, scratch=None, threads=self.threads or 1)

    def thread_count(self) -> int:
        """The number of threads to use: as many as were asked for, but no more than the usable cores."""
        cores = usable_cores()
        return min(self.threads or cores, cores)


class _AlgebraicSettings(Settings):
    _is_algebraic = True


def algebraic(settings: Settings) -> Settings:
    """The same, but for the exact derivatives of the gridded responses, right or wrong as they may be.

    They are what differences on a fixed mesh can confirm.
    """
    return _AlgebraicSettings(**{key.name: getattr(settings, key.name) for key in fields(settings)})


class Solver(Protocol):
    """A case on a fixed discretisation: a smooth map from parameter values to a Result."""

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """Solve at these parameter values; those left out keep the case's."""

    def pinned(self, result: Result) -> Solver:
        """A solver that repeats the adaptive choices behind `result`, so that differences are clean."""

    def difference_step(self, name: str) -> float:
        """A change of the parameter that suits a central difference at this solver's precision.

        A pinned solver may suit it to the derivatives that it has seen.
        """


@runtime_checkable
class Selective(Protocol):
    """A solver for which a few responses cost much less than all of them."""

    def solve_for(
        self, names: Sequence[str], values: Mapping[str, float], *, derivatives: bool = True
    ) -> Result:
        """A whole result, or one without S whose `responses` hold those that are named."""
