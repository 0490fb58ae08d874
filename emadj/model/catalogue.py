"""Common metals and substrates, which a case may use by name."""

from emadj.model.materials import Material

MATERIALS: dict[str, Material] = {}
