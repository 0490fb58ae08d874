"""The colours of a structure, in its cuts and in its view."""

from emadj.geometry.bodies import METAL

PORT, WALL, MOVED = "#d62728", "#e8e2da", "#00a651"
_METAL, _DIELECTRICS = "#b5651d", ("#8ecae6", "#cdb4db", "#ffe066", "#adb5bd", "#f4acb7")


def colour_of(material: int) -> str:
    """Of a row of the scene's material table."""
    return _METAL if material == METAL else _DIELECTRICS[(material - 2) % len(_DIELECTRICS)]
