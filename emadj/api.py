"""The public names, which users reach as `emadj.Case` and so on."""

from emadj.case.case import Case
from emadj.case.drawing import draw_chart, draw_field
from emadj.case.lines.everyday import line_case
from emadj.case.storage import load, load_result, load_sweep, save
from emadj.errors import CaseError, EmadjError, EmadjWarning, OffGridError, SolverError
from emadj.model.boards.stackup import Layer, Stackup
from emadj.model.catalogue import MATERIALS
from emadj.model.design_region import DesignRegion
from emadj.model.domain import Domain, Grid, GridRegion
from emadj.model.far_field import FarField
from emadj.model.frequencies import Frequencies
from emadj.model.goals import Constraint, Goal, Stage
from emadj.model.large_signal import CircuitResponse, HarmonicBalance, Transient
from emadj.model.lumped import Load, LumpedPort
from emadj.model.materials import PEC, VACUUM, Material
from emadj.model.network import CircuitPort, Element
from emadj.model.observers import FieldResponse, Functional, Observer, SensitivityMap
from emadj.model.ports import WavePort
from emadj.model.shapes import (
    Box,
    CoaxialLine,
    CoaxialProbe,
    Cone,
    Curve,
    Cylinder,
    Layout,
    Loft,
    Polygon,
    RectangularGuide,
    Repeat,
    Revolve,
    RoundGuide,
    Sphere,
    Spline,
    Step,
    Stl,
    Stretch,
    Taper,
    Trace,
    Transform,
    Via,
    Wire,
)
from emadj.model.sources import CurrentSource, PortSource, Waveform
from emadj.parameters.functions import cos, exp, log, sin, sqrt, tan
from emadj.parameters.scope import Parameter, parameter_array
from emadj.results.fields import Field, Samples
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.results.tellegen import reaction, reaction_sensitivities
from emadj.solver import Settings

__all__ = [
    "MATERIALS",
    "PEC",
    "VACUUM",
    "Box",
    "Case",
    "CaseError",
    "CircuitPort",
    "CircuitResponse",
    "CoaxialLine",
    "CoaxialProbe",
    "Cone",
    "Constraint",
    "CurrentSource",
    "Curve",
    "Cylinder",
    "DesignRegion",
    "Domain",
    "Element",
    "EmadjError",
    "EmadjWarning",
    "FarField",
    "Field",
    "FieldResponse",
    "Frequencies",
    "Functional",
    "Goal",
    "Grid",
    "GridRegion",
    "HarmonicBalance",
    "Layer",
    "Layout",
    "Load",
    "Loft",
    "LumpedPort",
    "Material",
    "Observer",
    "OffGridError",
    "Parameter",
    "Polygon",
    "PortSource",
    "RectangularGuide",
    "Repeat",
    "Response",
    "Result",
    "Revolve",
    "RoundGuide",
    "Samples",
    "SensitivityMap",
    "Settings",
    "SolverError",
    "Sphere",
    "Spline",
    "Stackup",
    "Stage",
    "Step",
    "Stl",
    "Stretch",
    "Taper",
    "Trace",
    "Transform",
    "Transient",
    "Via",
    "WavePort",
    "Waveform",
    "Wire",
    "cos",
    "draw_chart",
    "draw_field",
    "exp",
    "line_case",
    "load",
    "load_result",
    "load_sweep",
    "log",
    "parameter_array",
    "reaction",
    "reaction_sensitivities",
    "save",
    "sin",
    "sqrt",
    "tan",
]
