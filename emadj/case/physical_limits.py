"""The quantities of a case, and of the cases in its blocks, that are positive in any part that is built."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from emadj.adjoint.jets import OUTER, Jet, split
from emadj.case.description import Description
from emadj.design.physical import LEAST_CLEARANCE, LEAST_SIZE, PhysicalLimit
from emadj.errors import CaseError, warnings_held
from emadj.model.lumped import Lumped
from emadj.model.materials import Material
from emadj.model.network import Element
from emadj.model.shapes import (
    Cone,
    Cylinder,
    Imported,
    Plotted,
    Polygon,
    Shape,
    Sphere,
    Taper,
    Trace,
    Via,
    Wire,
)
from emadj.model.shapes.curves import Curve, given_points
from emadj.model.structure import Structure
from emadj.model.values import AXES, ends, is_list
from emadj.network.equations import TYPES
from emadj.network.formulas import HERTZ, Formula, Names, Point, constant, variable
from emadj.parameters.expressions import Value

# An element's key is judged by its kind, which serves a user's own types too, or else by its name.
_PASSIVE_KINDS = ("resistance", "conductance", "inductance", "capacitance", "length", "impedances")
_NOT_NEGATIVE = {
    *("attenuation", "loss", "resistance", "conductance", "inductance", "capacitance", "c1", "c2", "c12"),
    *("transit_time", "grading", "modulation"),
}
_POSITIVE = {
    *("impedance", "even_impedance", "odd_impedance", "width", "height", "inner_diameter", "q", "center"),
    *("bandwidth", "saturation_current", "emission", "potential", "beta"),
}
_RECIPROCALS = ("inverse_inductance", "elastance")
_SIGNED_TYPES = ("gyrator", "inverter", "vccs", "ccvs", "series_junction", "parallel_junction")


def physical_limits(case: Description, frequency: np.ndarray) -> list[PhysicalLimit]:
    """The limits that the case's parameters can break, as functions of them."""
    given = {parameter.name: variable(parameter.name) for parameter in case.parameters}
    with warnings_held():  # the solver gives them
        return list(_Collector(case, _names(case, given), frequency, "").limits())


def _names(case: Description, given: Mapping[str, Formula]) -> Names:
    return Names(case._scope(), {**case.define, **(case.stackup.heights() if case.stackup else {})}, given)


def _least(formula: Formula, frequency: np.ndarray, values: Mapping[str, float]) -> tuple[float, dict]:
    """The least real part of a formula over the frequencies, and its derivatives there."""
    variables = {
        name: Jet(np.float64(values[name]), {name: 1.0}, OUTER) for name in formula.variables - {HERTZ}
    }
    with np.errstate(all="ignore"):
        value, derivatives = split(Point({**variables, HERTZ: frequency}).value(formula), OUTER)
    real = np.atleast_1d(np.real(value))
    least = np.where(np.isnan(real), np.inf, real).argmin()
    at_least = {name: np.broadcast_to(np.real(d), real.shape)[least] for name, d in derivatives.items()}
    return float(real[least]), {name: float(derivative) for name, derivative in at_least.items()}


def _combined(first: Formula, operator: str, second: Formula) -> Formula:
    return Formula((first, second, operator), first.variables | second.variables)


@dataclass(frozen=True)
class _Collector:
    """The limits of one case. `prefix` places it among the blocks that enclose it."""

    case: Description
    names: Names
    frequency: np.ndarray
    prefix: str

    def limits(self) -> Iterator[PhysicalLimit]:
        """Each limit on the elements, ports, domain, materials, shapes and loads."""
        case = self.case
        for number, element in enumerate(case.elements, 1):
            yield from self._element(f"elements[{number}] ({element.name or element.type})", element)
        for number, port in enumerate(case.ports, 1):
            yield from self._above(f"ports[{number}]: impedance vanishes", port.impedance, 0, LEAST_SIZE)
        if case.domain is None:
            return
        yield from self._ranges("domain", case.domain)
        structure = case._model()  # in which what lies on a layer has its height
        assert isinstance(structure, Structure)
        yield from self._ranges("stackup", case.stackup)
        for layer in case.stackup.layers if case.stackup else ():
            yield from self._above(
                f"stackup.{layer.name}: thickness vanishes", layer.thickness, 0, LEAST_SIZE
            )
        materials = [case.domain.material, *(shape.material for shape in structure.shapes)]
        materials += [m for design in case.designs for m in (design.material, design.background)]
        for material in dict.fromkeys(materials):
            yield from self._material(material)
        for key in ("shapes", "ports", "loads"):
            for number, item in enumerate(getattr(structure, key)[: len(getattr(case, key))], 1):
                if isinstance(item, Shape | Lumped):
                    yield from self._sizes(f"{key}[{number}]", item)
                    yield from self._place(f"{key}[{number}]", item)
        for number, load in enumerate(case.loads, 1):
            for key in ("resistance", "inductance", "capacitance"):
                yield from self._above(f"loads[{number}]: {key} is negative", getattr(load, key), 0)

    def _formula(self, value: Value | Formula) -> Formula:
        if isinstance(value, Formula):
            return value
        with suppress(CaseError):  # the solver names the fault, with its place
            return self.names.formula(value)
        return constant(np.nan)

    def _above(self, fault: str, high: Any, low: Any, kept: float = 0.0) -> Iterator[PhysicalLimit]:
        """The limit that `high` is at least `low`, if both are given and a parameter moves them."""
        if high is None or low is None:
            return
        excess = _combined(self._formula(high), "-", self._formula(low))
        if excess.variables - {HERTZ}:
            quantity = functools.partial(_least, excess, self.frequency)
            yield PhysicalLimit(self.prefix + fault, quantity, kept, low if isinstance(low, int) else 0)

    def _element(self, label: str, element: Element) -> Iterator[PhysicalLimit]:
        """The limits that keep an element passive and its sizes positive."""
        keys = TYPES[element.type].defaults if element.type in TYPES else ()
        values = {key if key in keys else key.lower(): value for key, value in element.values.items()}
        if element.type == "case":
            yield from self._block(label, element)
        if element.type not in TYPES or element.type in _SIGNED_TYPES:
            return
        for key, given in values.items():
            kind = TYPES[element.type].kinds.get(key)
            for value in given if is_list(given) else [given]:
                if key in ("epsilon", "odd_epsilon"):
                    yield from self._above(f"{label}: {key} is below 1", value, 1)
                elif key in _POSITIVE:
                    yield from self._above(f"{label}: {key} vanishes", value, 0, LEAST_SIZE)
                elif kind in _PASSIVE_KINDS or key in _NOT_NEGATIVE or element.type in _RECIPROCALS:
                    yield from self._above(f"{label}: {key} is negative", value, 0)
        for high, low, kept in (
            ("even_impedance", "odd_impedance", 0),
            ("outer_diameter", "inner_diameter", LEAST_SIZE),
        ):
            yield from self._above(f"{label}: {high} is below {low}", values.get(high), values.get(low), kept)

    def _block(self, label: str, element: Element) -> Iterator[PhysicalLimit]:
        """The limits of a block's case, as functions of the parameters that are passed to it."""
        from emadj.case.reader import read_case

        passed: Any = next(
            (table for key, table in element.values.items() if key.lower() == "parameters"), {}
        )
        given = {name: self._formula(value) for name, value in passed.items()}
        if not any(formula.variables - {HERTZ} for formula in given.values()):
            return
        inner = read_case(element.path(), Description)
        ratio = self.names.scope.metres / inner._scope().metres
        given = {
            n: f.scaled(ratio) if self.names.kind(passed[n]) == "length" else f for n, f in given.items()
        }
        names, prefix = _names(inner, given), f"{label}: {element.values['file']}: "
        yield from _Collector(inner, names, self.frequency, self.prefix + prefix).limits()

    def _material(self, material: Material) -> Iterator[PhysicalLimit]:
        label = material.label
        for key in ("epsilon", "mu"):
            yield from self._above(f"{label}: {key} is below 1", getattr(material, key), 1)
        for key in ("sigma", "loss_tangent", *material.roughness_keys):
            yield from self._above(f"{label}: {key} is negative", getattr(material, key), 0)
        yield from self._above(f"{label}: thickness vanishes", material.thickness, 0, LEAST_SIZE)

    def _ranges(self, label: str, item: object) -> Iterator[PhysicalLimit]:
        for key in (*AXES, *(f"{axis}_end" for axis in AXES)):
            if len(extent := ends(getattr(item, key, None))) == 2:
                yield from self._above(f"{label}: {key} turns inside out", extent[1], extent[0], LEAST_SIZE)

    def _sizes(self, label: str, item: Shape | Lumped) -> Iterator[PhysicalLimit]:
        """The limits that keep a shape or a lumped part from vanishing or turning inside out."""
        yield from self._ranges(label, item)
        for radius in ends(getattr(item, "radius", None)):
            yield from self._above(f"{label}: radius vanishes", radius, 0, LEAST_SIZE)
        if isinstance(item, Via) and item.offset is not None:
            radii = [radius for drills in item.chosen for radius in drills.holes[:, 2]]
            least = f"{min(radii)} mm" if radii else item.radius
            closed = None if least is None else _combined(constant(0.0), "-", self._formula(least))
            yield from self._above(f"{label}: offset closes a hole", item.offset, closed, LEAST_SIZE)
        for factor in item.factors if isinstance(item, Imported) else ():
            yield from self._above(f"{label}: scale vanishes", factor, 0, LEAST_SIZE)
        for key in ("width", "size", "wall", "corner_radius"):
            given: Any = getattr(item, key, None)
            for size in given if is_list(given) else [given]:
                yield from self._above(f"{label}: {key} vanishes", size, 0, LEAST_SIZE)
        if isinstance(item, Polygon) and not any(isinstance(own, Curve) for own in item.points):
            # By the shoelace formula. Of its two signs, that which is negative at the start is dropped.
            points = [[self._formula(value) for value in point] for point in given_points(item.points)]
            sums = [constant(0.0), constant(0.0)]
            for (a, b), side in itertools.product(itertools.pairwise([*points, points[0]]), (0, 1)):
                sums[side] = _combined(sums[side], "+", _combined(a[side], "*", b[1 - side]))
            for high, low in (sums, sums[::-1]):
                yield from self._above(f"{label}: points turn inside out", high, low, LEAST_SIZE)

    def _place(self, label: str, item: Shape | Lumped) -> Iterator[PhysicalLimit]:
        """Whatever starts on the inner side of a face of the domain stays there."""
        fault = f"{label} lies outside the domain, in part or whole"
        for axis in AXES:
            low, high = ends(getattr(self.case.domain, axis))
            for coordinate in self._coordinates(item, axis):
                yield from self._above(fault, coordinate, low, LEAST_CLEARANCE)
                yield from self._above(fault, high, coordinate, LEAST_CLEARANCE)

    def _coordinates(self, item: Shape | Lumped, axis: str) -> list[Value | Formula]:
        """The coordinates of an item's faces, corners or outermost points along an axis."""
        given: list[Value | Formula] = [*ends(getattr(item, axis))]
        if isinstance(item, Shape) and (item.is_placed or getattr(item, "stretch", None)):
            return []  # its numbers do not say where it is
        if isinstance(item, Plotted) and item.file and axis != "z":
            return []  # it is cropped to the domain
        if isinstance(item, Taper):
            return [*given, *ends(getattr(item, f"{axis}_end"))]
        if isinstance(item, Wire) and item.points:
            return [point[AXES.index(axis)] for point in given_points(item.points)]
        if isinstance(item, Polygon | Trace) and axis != item.axis:
            column = [other for other in AXES if other != item.axis].index(axis)
            return [point[column] for point in given_points(item.points)]
        if isinstance(item, Imported):
            factor, extent = self._formula(item.factors[AXES.index(axis)]), item.facets[..., AXES.index(axis)]
            extent = extent * item.unit(self.names.scope.metres)
            origin = self._formula(given[0] if given else 0)
            return [_combined(origin, "+", factor.scaled(end)) for end in (extent.min(), extent.max())]
        if isinstance(item, Sphere) or (
            isinstance(item, Cylinder | Cone | Via) and axis != getattr(item, "axis", "z")
        ):
            centre = self._formula(given[0])
            return [_combined(centre, sign, self._formula(r)) for r in ends(item.radius) for sign in "+-"]
        return given
