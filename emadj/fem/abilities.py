"""What the finite-element solver can do."""

from emadj.abilities.features import Abilities, Feature

# The case's grid step is meant for cells of far lower order, so only that of the settings counts.
FINITE_ELEMENTS = Abilities(
    "the finite-element solver",
    "use finite elements (--solver fem)",
    ("pade", "exact"),
    frozenset(
        {
            Feature.BOX,
            Feature.CYLINDER,
            Feature.POLYGON,
            Feature.SOLID,
            Feature.LAYER,
            Feature.CLOSED_AXIS,
            Feature.WAVE_PORT,
            Feature.STEP,
        }
    ),
    ignored=frozenset({Feature.GRID_STEP, Feature.GRID_CELLS, Feature.UNIFORM_GRID, Feature.MEMORY}),
)
