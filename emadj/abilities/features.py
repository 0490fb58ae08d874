"""What a case asks of a solver, and the one way in which a solver says what it can do.

Each solver declares its `Abilities`. `require_able` refuses whatever else the case or its settings ask for,
or warns if the result stands without it, and names a solver that has it. A new feature is therefore refused
by every solver until one declares it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, located, require_choice, warn
from emadj.geometry.drawing import can_draw
from emadj.geometry.wires import thin_pieces
from emadj.materials.conductors import is_conductor, material_properties, sheet_conductor
from emadj.materials.roughness import roughness_of
from emadj.model.materials import PEC, Material
from emadj.model.observers import FieldResponse
from emadj.model.ports import WavePort
from emadj.model.shapes import Shape, Wire
from emadj.model.sources import Waveform
from emadj.model.structure import Structure
from emadj.model.values import AXES
from emadj.parameters.scope import Scope
from emadj.solver import Settings

USE_FDTD = "use FDTD (--solver fdtd)"


class Feature(Enum):
    """Each value ends the sentence "The solver does not ..."."""

    BOX = "model a box"
    CYLINDER = "model a cylinder"
    POLYGON = "model a polygon"
    SPHERE = "model a sphere"
    CONE = "model a cone"
    TAPER = "model a taper"
    SOLID = "model a swept or imported solid"  # a solver that does judges it by its bodies
    WIRE = "model thin wires"
    WIRE_PATH = "model a wire that is given by points, or is turned"
    THIN_SLANTED_WIRE = "model a wire that leaves the axes and is too thin to be a solid on its grid"
    LOSSY_METAL = "model metal with loss"
    LOSSY_WALLS = "model walls of metal with loss"
    ROUGH_METAL = "model rough metal"
    FILM = "model a resistive film"
    LAYER = "model the thickness of a dielectric sheet"
    CLOSED_AXIS = 'model walls at both ends of an axis, of which one must be "open"'
    WAVE_PORT = "model wave ports"
    RENORMALISED_PORT = "model renormalised wave ports"
    SHIFTED_PORT = "shift a wave port's reference plane"
    LUMPED_PORT = "model lumped ports"
    LOAD = "model loads"
    WIDE_LUMPED = "model a port or load with a width, only gaps (three numbers) and probes (two)"
    FAR_FIELD = "model the far field"
    FIELDS = "model sources, observers or responses of the fields"
    TIME = "follow a field in time, so it needs a frequency here"
    WAVEFORM = "follow a waveform"
    SOURCES_OUT_OF_STEP = "drive sources with different waveforms"
    FUNCTIONAL = "take a functional, only the built-in responses"
    ADJOINT_RECORD = "record adjoint fields"
    STAGGERED_RECORD = "have a staggered grid"
    DENSITIES = "have cells that may be partly filled, which maps and design regions need"
    GRID_STEP = "use the case's grid step"
    GRID_CELLS = "have a rectangular grid, whose cells this would steer"
    UNIFORM_GRID = "have a uniform grid"
    STEP = "have a cell size"
    STEPS = "take time steps"
    SINGLE_PRECISION = "work in single precision"
    CELL_ESTIMATE = "make one-cell estimates"
    MEMORY = "store fields for its derivatives"


_THINNEST_ROD = 1 / 500  # wavelengths in its radius, which is two of the smallest automatic cells
_NAMED_SHAPES = {
    name: Feature[name.upper()] for name in ("box", "cylinder", "polygon", "sphere", "cone", "taper")
}


class Demand(NamedTuple):
    """A feature that a case or its settings ask for."""

    place: str  # the key of the case that asks for it
    feature: Feature


@dataclass(frozen=True)
class Abilities:
    """What one solver supports, and how messages speak of it."""

    title: str  # as the subject of a sentence
    advice: str  # how to choose it
    methods: tuple[str, ...]
    features: frozenset[Feature]
    ignored: frozenset[Feature] = frozenset()  # it lacks these, but its result stands without them


def require_able(
    chosen: Abilities, others: Sequence[Abilities], demands: Sequence[Demand], method: str | None
) -> None:
    """Refuse the first demand that the chosen solver cannot meet, and warn of those that it ignores."""
    require_choice(f"method of {chosen.title}", method or chosen.methods[0], chosen.methods)
    lacking = [demand for demand in demands if demand.feature not in chosen.features]
    for place, feature in lacking:
        if feature not in chosen.ignored:
            advice = _advice(feature, demands, others)
            raise CaseError(f"{place}: {chosen.title} does not {feature.value}; {advice}")
    for place, feature in lacking:
        advice = _advice(feature, demands, others)
        warn(f"{place}: it has no effect, since {chosen.title} does not {feature.value}; {advice}")


def _advice(feature: Feature, demands: Sequence[Demand], solvers: Sequence[Abilities]) -> str:
    """What to do about a missing feature: use a solver that can do the whole case, if there is one."""
    able = [solver for solver in solvers if feature in solver.features]
    if not able:
        return "leave it out, since no solver can do that"
    unmet = [[d for d in demands if d.feature not in solver.features | solver.ignored] for solver in able]
    if all(unmet):
        return _nearest_solver(demands, solvers)
    first, *further = (solver for solver, lacks in zip(able, unmet, strict=True) if not lacks)
    return f"leave it out, or {first.advice}" + "".join(
        f"; or, if the part suits it, {solver.advice}" for solver in further[-1:]
    )


def _nearest_solver(demands: Sequence[Demand], solvers: Sequence[Abilities]) -> str:
    """The changes after which one solver can do the case. To name another would only lead to its refusal."""
    unmet = [[d for d in demands if d.feature not in solver.features | solver.ignored] for solver in solvers]
    solver, lacks = min(zip(solvers, unmet, strict=True), key=lambda pair: len(pair[1]))
    places = " and ".join(dict.fromkeys(place for place, _ in lacks))
    return f"no solver can do the whole case, so change or remove {places}, and {solver.advice}"


def demands_of(
    structure: Structure, scope: Scope, band: tuple[float, float], settings: Settings
) -> list[Demand]:
    """All that a case and its settings ask for. `band` holds the lowest and the central wavenumber."""
    pairs = (
        *_study_demands(structure),
        *_part_demands(structure, scope, band),
        *_grid_demands(structure, settings),
        *setting_demands(settings),
    )
    return [Demand(*pair) for pair in pairs]


def _part_demands(
    structure: Structure, scope: Scope, band: tuple[float, float]
) -> Iterator[tuple[str, Feature]]:
    """Those of the shapes, ports, loads, walls and far field."""
    for label, shape in structure.drawn(scope):
        with located(label):
            yield label, _shape_feature(shape, scope, band[1])
            yield from ((label, feature) for feature in _material_features(shape, scope, band))
    for key in ("ports", "loads"):
        for number, item in enumerate(getattr(structure, key), 1):
            label = f"{key}[{number}]"
            if isinstance(item, WavePort):
                yield label, Feature.WAVE_PORT
                yield from [(f"{label}.impedance", Feature.RENORMALISED_PORT)] * (item.impedance is not None)
                yield from [(f"{label}.shift", Feature.SHIFTED_PORT)] * (item.shift is not None)
            else:
                yield label, Feature.LOAD if key == "loads" else Feature.LUMPED_PORT
                yield from [(label, Feature.WIDE_LUMPED)] * (item.singles() < 2)
    if structure.domain.material != PEC:
        yield "domain.material", Feature.LOSSY_WALLS
        if roughness_of(structure.domain.material, scope) is not None:
            yield "domain.material", Feature.ROUGH_METAL
    for axis, walls in zip(AXES, structure.domain.walls(), strict=True):
        if "open" not in walls:
            yield f"domain.boundary.{axis}", Feature.CLOSED_AXIS
    if structure.far_field is not None:
        yield "far_field", Feature.FAR_FIELD


def _shape_feature(shape: Shape, scope: Scope, wavenumber: float) -> Feature:
    if not isinstance(shape, Wire):
        if not can_draw(shape):
            raise CaseError(f"no solver models a shape of the class {type(shape).__name__}")
        return _NAMED_SHAPES.get(shape.type, Feature.SOLID)
    if shape.within:
        return Feature.SOLID
    if thin_pieces(shape, scope, np.tile([-1.0, 1.0], (3, 1))) is not None:
        return Feature.WIRE_PATH if shape.points else Feature.WIRE
    is_thin = scope.evaluate(shape.radius, "length").value < _THINNEST_ROD * 2 * np.pi / wavenumber
    return Feature.THIN_SLANTED_WIRE if is_thin else Feature.WIRE_PATH


def _material_features(shape: Shape, scope: Scope, band: tuple[float, float]) -> list[Feature]:
    """What a shape's material asks for: lossy metal, a film, a dielectric layer, or nothing."""
    material: Material = shape.material
    if material == PEC:
        return []
    properties = material_properties(material, scope)
    metal = [Feature.LOSSY_METAL, *[Feature.ROUGH_METAL] * (roughness_of(material, scope) is not None)]
    if not shape.is_sheet:
        return metal if is_conductor(material, properties, band[1]) else []
    if conductor := sheet_conductor(material, properties, scope, *band):
        return metal if conductor.film_k is None else [Feature.FILM]
    return [Feature.LAYER] * (material.thickness is not None)


def _study_demands(structure: Structure) -> Iterator[tuple[str, Feature]]:
    """Those of the sources, observers, responses, maps and design regions."""
    study = structure.study
    for label, _ in study.labelled("maps", "designs"):
        yield label, Feature.DENSITIES
    for label, _ in study.labelled("sources", "observers", "responses"):
        yield label, Feature.FIELDS
    for label, item in study.labelled("observers", "responses"):
        if label.startswith("responses") and not isinstance(item, FieldResponse):
            yield label, Feature.FUNCTIONAL
        if getattr(item, "adjoint", None):
            yield label, Feature.ADJOINT_RECORD
        if getattr(item, "staggered", False):
            yield label, Feature.STAGGERED_RECORD
        if (item.frequency if isinstance(item, FieldResponse) else item.frequencies) is None:
            yield label, Feature.TIME
    for label, source in study.labelled("sources"):
        if source.waveform != study.sources[0].waveform:
            yield label, Feature.SOURCES_OUT_OF_STEP
        elif source.waveform != Waveform():
            yield f"{label}.waveform", Feature.WAVEFORM


def _grid_demands(structure: Structure, settings: Settings) -> Iterator[tuple[str, Feature]]:
    """Those of the grid's keys."""
    asked = {
        ("grid.step", Feature.GRID_STEP): structure.grid.step is not None and settings.step is None,
        ("grid.smallest", Feature.GRID_CELLS): structure.grid.smallest is not None,
        ("grid.regions", Feature.GRID_CELLS): bool(structure.grid.regions),
        ("grid.uniform", Feature.UNIFORM_GRID): structure.grid.uniform,
    }
    yield from (demand for demand, is_asked in asked.items() if is_asked)


def setting_demands(settings: Settings) -> Iterator[tuple[str, Feature]]:
    """Those of the settings, each under the name of its field."""
    asked = {
        ("step", Feature.STEP): settings.step is not None,
        ("steps", Feature.STEPS): settings.steps is not None,
        ("precision", Feature.SINGLE_PRECISION): settings.precision == "single",
        ("cell_side", Feature.CELL_ESTIMATE): settings.cell_side is not None,
        ("cell_field", Feature.CELL_ESTIMATE): settings.cell_field is not None,
        ("memory", Feature.MEMORY): settings.memory is not None,
    }
    yield from (demand for demand, is_asked in asked.items() if is_asked)
