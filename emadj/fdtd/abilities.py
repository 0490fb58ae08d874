"""What FDTD can do."""

from emadj.abilities.features import Abilities, Feature

_BOTH = frozenset(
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
        Feature.TIME,
        Feature.WAVEFORM,
        Feature.SOURCES_OUT_OF_STEP,
        Feature.FUNCTIONAL,
        Feature.ADJOINT_RECORD,
        Feature.STAGGERED_RECORD,
        Feature.STEPS,
        Feature.SINGLE_PRECISION,
        Feature.MEMORY,
    }
)
_EXACT_ONLY = frozenset(
    {
        Feature.WIRE,
        Feature.WIRE_PATH,
        Feature.LOSSY_METAL,
        Feature.LOSSY_WALLS,
        Feature.ROUGH_METAL,
        Feature.FILM,
        Feature.LAYER,
        Feature.RENORMALISED_PORT,
        Feature.SHIFTED_PORT,
        Feature.LUMPED_PORT,
        Feature.LOAD,
        Feature.WIDE_LUMPED,
        Feature.FAR_FIELD,
        Feature.DENSITIES,
    }
)

FDTD = Abilities(
    "FDTD",
    "use FDTD (--solver fdtd) with the method exact",
    ("exact", "cell"),
    _BOTH | _EXACT_ONLY,
)
FDTD_ON_CELLS = Abilities(
    "the method cell",
    "use FDTD with the method cell (--solver fdtd --method cell)",
    ("cell",),
    _BOTH | {Feature.CELL_ESTIMATE},
)
