"""Bodies: shapes at given parameter values. `body` holds the interface, and each other module one kind.

Code outside this package builds bodies of a kind, but never asks which kind a body is.
"""

from emadj.geometry.bodies.body import ENDLESS, Body, Primitive, across, planes_of
from emadj.geometry.bodies.box import BoxBody
from emadj.geometry.bodies.cylinder import CylinderBody
from emadj.geometry.bodies.faceted import FacetedBody
from emadj.geometry.bodies.prism import PrismBody
from emadj.materials.table import METAL, VACUUM
from emadj.parameters.dual_arrays import Numbers

__all__ = [
    "ENDLESS",
    "METAL",
    "VACUUM",
    "Body",
    "BoxBody",
    "CylinderBody",
    "FacetedBody",
    "Numbers",
    "Primitive",
    "PrismBody",
    "across",
    "planes_of",
]
