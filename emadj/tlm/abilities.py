"""What TLM can do."""

from emadj.abilities.features import Abilities, Feature

TLM = Abilities(
    "TLM",
    "use TLM (--solver tlm)",
    ("cell", "exact"),
    frozenset(
        {
            Feature.BOX,
            Feature.CYLINDER,
            Feature.POLYGON,
            Feature.SPHERE,
            Feature.CONE,
            Feature.TAPER,
            Feature.SOLID,
            Feature.CLOSED_AXIS,
            Feature.WAVE_PORT,
            Feature.FIELDS,
            Feature.GRID_STEP,
            Feature.GRID_CELLS,
            Feature.UNIFORM_GRID,
            Feature.STEP,
            Feature.CELL_ESTIMATE,
        }
    ),
    ignored=frozenset({Feature.WAVEFORM, Feature.MEMORY}),
)
