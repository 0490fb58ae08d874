"""A structure as straight thin wires, feeds and mirror planes in metres, or why it is no wire antenna."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from emadj.abilities.features import USE_FDTD
from emadj.errors import CaseError, located
from emadj.geometry.scene import require_near_origin
from emadj.geometry.wire_overlaps import Stretch, without_overlaps
from emadj.geometry.wires import wire_paths
from emadj.model.lumped import Load, Lumped, LumpedPort
from emadj.model.materials import PEC, Material
from emadj.model.shapes import Wire
from emadj.model.structure import Structure
from emadj.model.values import AXES, ends
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope

SAME = 1e-9  # of the antenna's size: closer points are one
_METAL_KEYS = ("sigma", "mu", "thickness", "name")


@dataclass(frozen=True, eq=False)
class StraightWire:
    """A straight round wire. Lengths are in metres, and `resistivity` in Ω·m is 0 for a perfect one."""

    label: str
    start: np.ndarray
    end: np.ndarray
    radius: float
    resistivity: float = 0.0
    mu: float = 1.0

    @property
    def length(self) -> float:
        """The length of its axis."""
        return float(np.linalg.norm(self.end - self.start))

    @property
    def tangent(self) -> np.ndarray:
        """The unit vector from its start to its end."""
        return (self.end - self.start) / self.length

    def at(self, distance: float) -> np.ndarray:
        """The point on its axis at this distance from its start."""
        return self.start + distance * self.tangent

    def nearest(self, point: np.ndarray) -> tuple[float, float]:
        """How far along the axis its nearest point lies, and how far that is from `point`."""
        along = min(max(float((point - self.start) @ self.tangent), 0.0), self.length)
        return along, float(np.linalg.norm(self.at(along) - point))


@dataclass(frozen=True)
class Branch:
    """A resistor, an inductor and a capacitor in series."""

    resistance: float = 0.0
    inductance: float = 0.0
    elastance: float = 0.0  # 1 / capacitance

    def impedance(self, omega: float) -> complex:
        """The impedance in ohms, at the angular frequency `omega` in rad/s."""
        return complex(self.resistance, omega * self.inductance - self.elastance / omega)


@dataclass(frozen=True, eq=False)
class WireFeed:
    """A port or a load, from its negative terminal to its positive one. For a gap, the two are one point."""

    label: str
    start: np.ndarray
    end: np.ndarray
    direction: np.ndarray
    radius: float | None
    branches: tuple[Branch, ...]  # in parallel


@dataclass(frozen=True)
class Mirror:
    """A wall of the domain, which image theory replaces by a mirror image. `level` is in metres."""

    face: str
    level: float
    electric: bool
    is_ground: bool  # else a plane of symmetry

    @property
    def axis(self) -> int:
        """The index of the axis that is normal to it."""
        return AXES.index(self.face[1])

    @property
    def inwards(self) -> int:
        """The sign of the direction along that axis that leads into the domain."""
        return 1 if self.face[0] == "-" else -1

    def height(self, point: np.ndarray) -> float:
        """The distance of a point from it, which is positive inside the domain."""
        return self.inwards * float(point[self.axis] - self.level)


@dataclass(frozen=True, eq=False)
class Parts:
    """All that a wire antenna consists of. `size` is its greatest extent along an axis, in metres."""

    wires: tuple[StraightWire, ...]
    feeds: tuple[WireFeed, ...]  # the ports come first
    mirrors: tuple[Mirror, ...]
    size: float
    rates: dict[str, float]  # the greatest relative change that a unit of each parameter makes
    users: dict[str, set[str]]  # the labels of what depends on each parameter
    has_overlaps: bool  # whether some wires were drawn within others


def require_plain_metal(structure: Structure) -> None:
    """Refuse a wire whose material has more than a conductivity and a permeability.

    Here even a poor conductor is a wire's metal, so an ε or a loss tangent might be meant to count.
    """
    for number, shape in enumerate(structure.shapes, 1):
        material = shape.material
        if material != PEC and material != Material(**{key: getattr(material, key) for key in _METAL_KEYS}):
            raise CaseError(
                f"shapes[{number}].material: a wire is pec or a metal with only sigma and mu; remove the "
                f"other keys, or make it a cylinder and {USE_FDTD}"
            )


def _lumped(structure: Structure) -> Iterator[tuple[str, Lumped]]:
    for key in ("ports", "loads"):
        for number, item in enumerate(getattr(structure, key), 1):
            yield f"{key}[{number}]", item


def read_parts(structure: Structure, scope: Scope) -> Parts:
    """Evaluate a structure's wires, ports, loads and walls at the values of `scope`."""
    return _Reader(structure, scope).parts()


class _Reader:
    """Evaluates a structure, and notes how fast each parameter changes it."""

    def __init__(self, structure: Structure, scope: Scope) -> None:
        self.structure, self.scope = structure, scope
        self.rates = dict.fromkeys(scope.values, 0.0)
        self.speeds = dict(self.rates)  # metres for each unit of a parameter
        self.users: dict[str, set[str]] = {name: set() for name in self.rates}
        self.label = "domain"  # of what is being read

    def parts(self) -> Parts:
        """The checked parts of the whole structure."""
        with located("domain"):
            box = np.array([self.coordinates(ends(getattr(self.structure.domain, axis))) for axis in AXES])
            if (box[:, 0] >= box[:, 1]).any():
                raise CaseError("each range must run from low to high")
            require_near_origin(box)
        shapes = cast("tuple[Wire, ...]", self.structure.shapes)  # other shapes have been refused
        wires = [wire for n, shape in enumerate(shapes, 1) for wire in self.wires(f"shapes[{n}]", shape)]
        feeds = [self.feed(label, item) for label, item in _lumped(self.structure)]
        items: list[StraightWire | WireFeed] = [*wires, *feeds]
        size = float(np.ptp([(item.start, item.end) for item in items], axis=(0, 1)).max()) or 1.0
        mirrors = tuple(self.mirrors(box))
        drawn, wires = wires, _each_once(wires, SAME * size)
        for item in items:
            _require_inside(item, box, mirrors, SAME * size)
        rates = {name: max(rate, self.speeds[name] / size) for name, rate in self.rates.items()}
        before, after = ([(wire.start, wire.end) for wire in own] for own in (drawn, wires))
        has_overlaps = not np.array_equal(before, after)
        return Parts(tuple(wires), tuple(feeds), mirrors, size, rates, self.users, has_overlaps)

    def note(self, maxima: dict[str, float], name: str, rate: float) -> None:
        """That a parameter changes what is being read, at this rate."""
        maxima[name] = max(maxima[name], rate)
        self.users[name].add(self.label)

    def coordinates(self, values: tuple[Value, ...]) -> np.ndarray:
        """The values of some lengths, in metres."""
        duals = [self.scope.evaluate(value, "length") for value in values]
        for name, derivative in (pair for dual in duals for pair in dual.derivatives.items()):
            self.note(self.speeds, name, abs(derivative) * self.scope.metres)
        return np.array([dual.value for dual in duals]) * self.scope.metres

    def positive(self, owner: object, key: str, kind: str | None, zero: float | None = None) -> float:
        """The value of a key that must be positive. It may be 0 if `zero` gives its typical size."""
        with located(key):
            dual = self.scope.evaluate(getattr(owner, key), kind)
            # A difference about 0 steps a little below it.
            if not dual.value > (0 if zero is None else -1e-4 * zero):
                raise CaseError(f"it must be positive, but is {dual.value:g}")
        for name, derivative in dual.derivatives.items():
            self.note(self.rates, name, abs(derivative) / max(dual.value, zero or 0))
        return dual.value * (self.scope.metres if kind == "length" else 1)

    def corners(self, item: Wire | Lumped) -> list[np.ndarray]:
        """The low and the high end of an item that is given by ranges."""
        ranges = []
        for axis in AXES:
            with located(axis):
                if not len(limits := self.coordinates(ends(getattr(item, axis)))):
                    raise CaseError(f"left out, it makes a wire without end; give a range, or {USE_FDTD}")
                if len(limits) == 2 and limits[0] >= limits[1]:
                    low, high = limits / self.scope.metres
                    raise CaseError(f"the range [{low:g}, {high:g}] must run from low to high")
            ranges.append(limits)
        return [np.array([extent[side] for extent in ranges]) for side in (0, -1)]

    def wires(self, label: str, shape: Wire) -> list[StraightWire]:
        """The straight pieces of one shape."""
        self.label = label
        with located(label):
            if not shape.points:
                self.corners(shape)  # which refuses a wire without ends
            paths = wire_paths(shape, self.scope, np.zeros((3, 2)))
            for name, derivative in (pair for path in paths for pair in path.derivatives.items()):
                self.note(self.speeds, name, abs(derivative).max() * self.scope.metres)
            radius, resistivity, mu = self.positive(shape, "radius", "length"), 0.0, 1.0
            if shape.material != PEC:
                with located("material: a wire is of metal"):
                    resistivity = 1 / self.positive(shape.material, "sigma", None)
                    mu = self.positive(shape.material, "mu", None)
        wires = []
        for points in (path.value * self.scope.metres for path in paths):
            for n, (start, end) in enumerate(itertools.pairwise(points), 1):
                name = label if len(points) == 2 else f"{label} (points {n} to {n + 1})"
                if (start != end).any() or not np.ptp(points, axis=0).any():  # a repeated point adds nothing
                    wires.append(StraightWire(name, start, end, radius, resistivity, mu))
        return wires

    def feed(self, label: str, item: Lumped) -> WireFeed:
        """A port or a load as a feed."""
        self.label = label
        with located(label):
            start, end = self.corners(item)[:: item.sign]
            radius = None if item.radius is None else self.positive(item, "radius", "length")
            return WireFeed(label, start, end, item.sign * np.eye(3)[item.axis], radius, self.branches(item))

    def branches(self, item: Lumped) -> tuple[Branch, ...]:
        """The parallel branches of a port or a load."""
        if isinstance(item, LumpedPort):
            return (Branch(self.positive(item, "impedance", "resistance")),)
        assert isinstance(item, Load)
        values = {}
        for key, typical in (("resistance", 1.0), ("inductance", 1e-10)):
            if getattr(item, key) is not None:
                values[key] = self.positive(item, key, key, typical)
        if item.capacitance is not None:
            values["elastance"] = 1 / self.positive(item, "capacitance", "capacitance")
        if item.connection == "series":
            return (Branch(**values),)
        return tuple(dataclasses.replace(Branch(), **{key: value}) for key, value in values.items())

    def mirrors(self, box: np.ndarray) -> Iterator[Mirror]:
        """Yield a mirror for each face of `box` [axis, side] that is not open."""
        symmetry = self.structure.far_field.symmetry if self.structure.far_field else ()
        for axis, walls, levels in zip(AXES, self.structure.domain.walls(), box, strict=True):
            for sign, wall, level in zip("-+", walls, levels, strict=True):
                if wall == "open" and sign + axis in symmetry:
                    raise CaseError(
                        f"far_field: symmetry: the face {sign}{axis} is open; make it pec, or remove it"
                    )
                if wall != "open":
                    is_ground = wall == "pec" and sign + axis not in symmetry
                    yield Mirror(sign + axis, float(level), wall == "pec", is_ground)


def _each_once(wires: list[StraightWire], same: float) -> list[StraightWire]:
    """Wires that overlap, as the metal that they make."""
    stretches = [
        Stretch(np.array([wire.start, wire.end]), wire.radius, (wire.resistivity, wire.mu)) for wire in wires
    ]
    merged = []
    for owner, sources in without_overlaps(stretches, same):
        start, end = (stretches[number].ends[side] for (number, side), *_ in sources)
        merged.append(dataclasses.replace(wires[owner], start=start, end=end))
    return merged


def _require_inside(
    item: StraightWire | WireFeed, box: np.ndarray, mirrors: tuple[Mirror, ...], same: float
) -> None:
    walled = {mirror.face for mirror in mirrors}
    for axis, (low, high), coordinates in zip(AXES, box, np.array([item.start, item.end]).T, strict=True):
        for face, room in ((f"-{axis}", coordinates.min() - low), (f"+{axis}", high - coordinates.max())):
            if face in walled and room < -same:
                raise CaseError(f"{item.label}: it passes through the wall {face}; end it on the wall")
            if face not in walled and room <= same:
                raise CaseError(
                    f"{item.label}: it reaches the open face {face}, and so would go on without end; "
                    "make the domain larger"
                )
