"""What is too thin to be a body: thin wires along an axis, and the gaps of lumped ports and loads.

Each is a box that may have no extent on some axes, with a radius and circuit values. All of these carry
their derivatives by the parameters.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from emadj.errors import CaseError, located
from emadj.geometry.bodies import Numbers, across
from emadj.geometry.drawing import frame_around
from emadj.geometry.shaping import ranges_of
from emadj.geometry.wire_overlaps import Stretch, without_overlaps
from emadj.geometry.wires import thin_pieces
from emadj.model.lumped import Load, Lumped, LumpedPort
from emadj.model.ports import WavePort
from emadj.model.shapes import Wire
from emadj.model.structure import Structure
from emadj.model.values import AXES
from emadj.parameters.dual_arrays import nonzero
from emadj.parameters.duals import Dual
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope, positive
from emadj.parameters.units import C0, ETA0

_PROBE_SLENDERNESS = 20  # length over radius, of a probe that has no radius and continues no wire
_NO_VALUES = Numbers(np.zeros((1, 3)))


@dataclass(frozen=True)
class ThinPart:
    """A wire, or the gap that a lumped port or load bridges."""

    label: str
    source: Wire | Lumped
    axis: int
    limits: Numbers  # [axis, low or high]
    radius: Numbers | None = None  # [[radius]] of a wire or a probe
    values: Numbers = _NO_VALUES  # [[R, L, C]] where c = η = 1; 0 for one that is absent

    @property
    def is_wire(self) -> bool:
        """Whether it is a wire, and not a port or a load."""
        return isinstance(self.source, Wire)

    def is_single(self, axis: int) -> bool:
        """Whether it has no extent along an axis."""
        return bool(self.limits.value[axis, 0] == self.limits.value[axis, 1])

    def end(self, side: int) -> np.ndarray:
        """The middle of its low (0) or high (1) end, as x, y and z."""
        point = self.limits.value.mean(axis=1)
        point[self.axis] = self.limits.value[self.axis, side]
        return point

    def holds(self, point: np.ndarray, near: float) -> bool:
        """Whether a point lies in it, or within `near` of it."""
        low, high = self.limits.value.T
        return bool(((point >= low - near) & (point <= high + near)).all())

    def moved(self, name: str, change: float) -> ThinPart:
        """The part after a change of one parameter, to first order."""
        return dataclasses.replace(
            self,
            limits=self.limits.moved(name, change),
            radius=self.radius and self.radius.moved(name, change),
            values=self.values.moved(name, change),
        )


@dataclass(frozen=True)
class ThinParts:
    """All the thin parts of a scene, wires first, and the reference impedances and planes of its ports."""

    parts: tuple[ThinPart, ...] = ()
    near: float = 0.0  # what lies closer than this touches
    references: Numbers = _NO_VALUES  # [[ohms of each port]]; 0 for a wave port that keeps its own mode
    shifts: Numbers = _NO_VALUES  # [[how far each port's reference plane lies inside its face]]

    def moved(self, name: str, change: float) -> Self:
        """The parts after a change of one parameter, to first order."""
        parts = tuple(part.moved(name, change) for part in self.parts)
        references, shifts = self.references.moved(name, change), self.shifts.moved(name, change)
        return dataclasses.replace(self, parts=parts, references=references, shifts=shifts)

    def joins(self, part: ThinPart, side: int) -> bool:
        """Whether that end meets another thin part."""
        return any(other is not part and other.holds(part.end(side), self.near) for other in self.parts)


def make_thin_parts(structure: Structure, scope: Scope, domain: Numbers) -> ThinParts:
    """The thin parts at the values of `scope`, cut to the domain and with overlapping wires joined."""
    near, parts = 4e-12 * float(abs(domain.value).max()), []
    for key in ("shapes", "ports", "loads"):
        for number, item in enumerate(getattr(structure, key), 1):
            if isinstance(item, Wire | Lumped):
                with located(label := f"{key}[{number}]"):
                    own = _thin_parts(item, label, scope, domain.value)
                    parts += [_inside(part, domain, near) for part in own]
                    if own and structure.domain.invariant:
                        raise CaseError("wires and lumped parts need three dimensions; remove invariant")
    wires = _each_once([part for part in parts if part.is_wire], near)
    parts = wires + [part for part in parts if not part.is_wire]
    references, shifts = [], []
    for number, port in enumerate(structure.ports, 1):
        with located(f"ports[{number}]"):
            given = port.impedance
            references.append(
                Dual(0.0, {}) if given is None else _positive(scope, "impedance", given, "resistance")
            )
            with located("shift"):
                shifts.append(_shift(port, scope, domain.value))
    parts = [_with_radius(part, wires, near) for part in parts]
    return ThinParts(tuple(parts), near, Numbers.of([references]), Numbers.of([shifts]))


def _shift(port: WavePort | Lumped, scope: Scope, domain: np.ndarray) -> Dual:
    if not isinstance(port, WavePort) or port.shift is None:
        return Dual(0.0, {})
    shift, length = scope.evaluate(port.shift, "length"), float(np.ptp(domain[port.axis]))
    if shift.value > length * (1 + 1e-3):  # a central difference may step just past the other face
        raise CaseError(
            f"{shift.value:g} {scope.unit} lies beyond the domain, which is {length:g} long; it is the "
            "distance from the port's face inwards"
        )
    return shift


def _each_once(wires: list[ThinPart], near: float) -> list[ThinPart]:
    """The metal that overlapping wires make. Ends that coincide get the mean of their derivatives."""
    stretches = [
        Stretch(
            wire.limits.value.T, cast(Numbers, wire.radius).value.item(), cast(Wire, wire.source).material
        )
        for wire in wires
    ]
    merged = []
    for owner, ends in without_overlaps(stretches, near):
        wire = wires[owner]
        names = dict.fromkeys(
            name for group in ([(owner, 0)], *ends) for n, _ in group for name in wires[n].limits.derivatives
        )
        value = wire.limits.value.copy()
        derivatives = {name: wire.limits.derivatives.get(name, 0 * value).copy() for name in names}
        for side, sources in enumerate(ends):
            limits = [(wires[n].limits, (wire.axis, end)) for n, end in sources]
            value[wire.axis, side] = limits[0][0].value[limits[0][1]]
            for name, derivative in derivatives.items():
                derivative[wire.axis, side] = np.mean(
                    [source.derivatives.get(name, 0 * value)[at] for source, at in limits]
                )
        merged.append(dataclasses.replace(wire, limits=Numbers(value, nonzero(derivatives))))
    return merged


def _thin_parts(item: Wire | Lumped, label: str, scope: Scope, domain: np.ndarray) -> list[ThinPart]:
    """The pieces of a wire; or a port or load, with R, L and C scaled to c = η = 1 and the case's unit."""
    radius = (
        None if item.radius is None else Numbers.of([[_positive(scope, "radius", item.radius, "length")]])
    )
    if isinstance(item, Wire):
        pieces = thin_pieces(item, scope, frame_around(domain)) or []
        return [ThinPart(label, item, axis, limits, radius) for axis, limits in pieces]
    limits = Numbers.of(ranges_of(item, scope))
    scales = {"resistance": 1 / ETA0, "inductance": C0 / ETA0, "capacitance": C0 * ETA0}
    values = [Dual(0.0, {})] * 3
    if isinstance(item, LumpedPort):
        values[0] = _positive(scope, "impedance", item.impedance, "resistance", 1 / ETA0)
    for n, (key, scale) in enumerate(scales.items()):
        if isinstance(item, Load) and (given := getattr(item, key)) is not None:
            values[n] = _positive(scope, key, given, key, scale / (scope.metres if n else 1))
    return [ThinPart(label, item, item.axis, limits, radius, Numbers.of([values]))]


def _positive(scope: Scope, key: str, given: Value, kind: str, scale: float = 1.0) -> Dual:
    """A value that must be positive, times `scale`."""
    number = positive(key, given, kind, scope)
    return Dual(
        number.value * scale, {name: derivative * scale for name, derivative in number.derivatives.items()}
    )


def _inside(part: ThinPart, domain: Numbers, near: float) -> ThinPart:
    """The part cut to the domain. Only a wire, or a range that is left out, may reach beyond it."""
    limits, box = part.limits.value, domain.value
    beyond = (limits - box) * [-1, 1] > near
    for axis in range(3):
        may_leave = np.isinf(limits[axis]) | (part.is_wire and axis == part.axis)
        if (
            (beyond[axis] & ~may_leave).any()
            or limits[axis, 0] > box[axis, 1]
            or limits[axis, 1] < box[axis, 0]
        ):
            raise CaseError(
                f"{AXES[axis]}: it lies outside the domain, which spans {box[axis, 0]:g} to "
                f"{box[axis, 1]:g}; move it in, or enlarge the domain"
            )
    derivatives = {
        name: np.where(beyond, domain.derivatives.get(name, 0.0), part.limits.derivatives.get(name, 0.0))
        for name in {**part.limits.derivatives, **domain.derivatives}
    }
    clipped = Numbers(np.where(beyond, box, limits), nonzero(derivatives))
    return dataclasses.replace(part, limits=clipped)


def _with_radius(part: ThinPart, wires: list[ThinPart], near: float) -> ThinPart:
    """The part, with a radius if it is a probe, since a line has no finite inductance without one."""
    if part.radius or not all(map(part.is_single, across(part.axis))):
        return part
    hosts = [w for w in wires if w.axis == part.axis and any(w.holds(part.end(s), near) for s in range(2))]
    if part.is_single(part.axis):
        if not hosts:
            raise CaseError(
                f"{part.label}: a single point is a gap in a wire, but no wire along {AXES[part.axis]} "
                f"passes through it; move it onto one, or give {AXES[part.axis]} as the range that it bridges"
            )
        return part
    if hosts:
        return dataclasses.replace(part, radius=hosts[0].radius)

    def share(limits: np.ndarray) -> np.ndarray:
        return np.diff(limits[part.axis])[None] / _PROBE_SLENDERNESS

    radius = part.limits.through(share)
    return dataclasses.replace(part, radius=Numbers(radius.value, nonzero(radius.derivatives)))
