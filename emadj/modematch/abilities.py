"""What mode matching can do."""

from emadj.abilities.features import Abilities, Feature

MODE_MATCHING = Abilities(
    "mode matching",
    "use mode matching (--solver modematch)",
    ("exact",),
    frozenset(
        {Feature.BOX, Feature.POLYGON, Feature.SOLID, Feature.LAYER, Feature.CLOSED_AXIS, Feature.WAVE_PORT}
    ),
    ignored=frozenset({Feature.GRID_STEP, Feature.GRID_CELLS, Feature.UNIFORM_GRID, Feature.MEMORY}),
)
