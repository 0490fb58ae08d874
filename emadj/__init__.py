"""Adjoint sensitivities for microwave and antenna design."""

from emadj.case.case import Case
from emadj.case.storage import load, load_result, save
from emadj.errors import CaseError, EmadjError, EmadjWarning, OffGridError, SolverError
from emadj.functions import cos, exp, log, sin, sqrt, tan
from emadj.model.domain import Domain, Grid
from emadj.model.frequencies import Frequencies
from emadj.model.goals import Constraint, Goal, Stage
from emadj.model.materials import PEC, VACUUM, Material
from emadj.model.network import CircuitPort, Element
from emadj.model.ports import WavePort
from emadj.model.shapes import Box, Cylinder, Polygon
from emadj.parameters import Parameter
from emadj.result import Response, Result
from emadj.solver import Settings

__all__ = [
    "PEC",
    "VACUUM",
    "Box",
    "Case",
    "CaseError",
    "CircuitPort",
    "Constraint",
    "Cylinder",
    "Domain",
    "Element",
    "EmadjError",
    "EmadjWarning",
    "Frequencies",
    "Goal",
    "Grid",
    "Material",
    "OffGridError",
    "Parameter",
    "Polygon",
    "Response",
    "Result",
    "Settings",
    "SolverError",
    "Stage",
    "WavePort",
    "cos",
    "exp",
    "load",
    "load_result",
    "log",
    "save",
    "sin",
    "sqrt",
    "tan",
]
