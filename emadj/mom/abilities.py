"""What the method of moments can do."""

from emadj.abilities.features import Abilities, Feature

MOMENTS = Abilities(
    "the method of moments",
    "use the method of moments (--solver mom)",
    ("exact",),
    frozenset(
        {
            Feature.WIRE,
            Feature.WIRE_PATH,
            Feature.THIN_SLANTED_WIRE,
            Feature.LOSSY_METAL,
            Feature.LUMPED_PORT,
            Feature.LOAD,
            Feature.FAR_FIELD,
            Feature.GRID_STEP,
            Feature.STEP,
        }
    ),
    ignored=frozenset({Feature.GRID_CELLS, Feature.UNIFORM_GRID, Feature.MEMORY}),
)
