"""How a result was computed, as far as other code has to know. `Result.details` is for people alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """Facts of a solve that other code decides by. A loaded result has only these defaults."""

    precision: str = "double"
    cells: int = 0  # of all grids and meshes on which it was solved
    is_refinable: bool = False  # whether finer cells, segments or more modes would change it
    # The adaptive choices, which a pinned solver repeats so that differences are clean.
    steps: int | None = None
    time_step: float | None = None  # seconds
    field_steps: int | None = None  # of the run that a study's own sources drive
    harmonics: int | None = None
    # Of a conformal grid.
    dimensions: tuple[str, ...] = ()  # the parameters that move a shape
    deformed: tuple[str, ...] = ()  # those whose derivative is not that of the response on the fixed mesh
    sides: Mapping[str, int] = field(default_factory=dict)  # ±1 for each derivative that is one-sided
    # Of a grid of whole cells.
    simulated: Mapping[str, float] = field(default_factory=dict)  # parameters that it has rounded
    is_one_cell_estimate: bool = False  # whether derivatives by dimensions guess the perturbed field
