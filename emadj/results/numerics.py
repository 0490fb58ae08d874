"""How a result was computed, as far as other code has to know. `Result.details` is for people alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Numerics:
    """Facts of a solve that other code decides by. A loaded result has only these defaults."""

    precision: str = "double"
    cells: int = 0  # of all grids and meshes on which it was solved
    is_refinable: bool = False  # whether finer cells, segments or more modes would change it
    # The power of the cell size with which its error is taken to fall. Smooth fields give 2 and metal edges
    # down to 1: this one overstates the former 1.5 times, and understates the latter 1.7 times.
    order: float = 1.5
    residual: float = 0.0  # the error of S that the ports and the end of the solve leave, on any grid
    lines: tuple[np.ndarray, ...] = ()  # of a rectangular grid
    is_conformal: bool = False  # whether that grid has cut cells, which are of second order
    is_plane: bool = False  # whether it is fine along two axes alone
    memory: int = 0  # bytes, where the solver can tell
    seconds: float = 0.0  # that its time steps take on a usual machine
    # The adaptive choices, which a pinned solver repeats so that differences are clean.
    steps: int | None = None
    time_step: float | None = None  # seconds
    field_steps: int | None = None  # of the run that a study's own sources drive
    # The observers and responses that the port runs served, each with the steps of its adjoint run, or 0.
    steady_state: Mapping[str, int] = field(default_factory=dict)
    harmonics: int | None = None
    # Of a conformal grid.
    dimensions: tuple[str, ...] = ()  # the parameters that move a shape
    deformed: tuple[str, ...] = ()  # those whose derivative is not that of the response on the fixed mesh
    sides: Mapping[str, int] = field(default_factory=dict)  # ±1 for each derivative that is one-sided
    # Of a grid of whole cells.
    simulated: Mapping[str, float] = field(default_factory=dict)  # parameters that it has rounded
    is_one_cell_estimate: bool = False  # whether derivatives by dimensions guess the perturbed field

    @property
    def ds_residual(self) -> float:
        """The same for a derivative, relative to itself. Solvers let it be ten times that of S."""
        return 10 * self.residual


def of_blocks(blocks: Sequence[Numerics], parameters: tuple[str, ...]) -> Numerics:
    """Those of a network with these parameters, from those of the blocks that a field solver computes."""
    return Numerics(
        precision="single" if any(block.precision == "single" for block in blocks) else "double",
        cells=sum(block.cells for block in blocks),
        is_refinable=any(block.is_refinable for block in blocks),
        order=min((block.order for block in blocks), default=Numerics.order),
        residual=sum(block.residual for block in blocks),
        memory=max((block.memory for block in blocks), default=0),
        seconds=sum(block.seconds for block in blocks),
        deformed=parameters if any(block.deformed for block in blocks) else (),
    )
