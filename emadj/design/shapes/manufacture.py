"""Shapes that can be made: limits on bends, gaps and widths, outlines that can be drawn, and smooth steps.

These limits are dear to evaluate, and their number changes with the shape. So a step meets them as walls:
planes in the space of the parameters, which are added wherever a proposed design breaks one (Kelley, "The
cutting-plane method for solving convex programs"). None of this takes a solve.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from emadj.errors import CaseError, warnings_held
from emadj.geometry.bends import Bends, bends, drawn_chains, is_smooth
from emadj.geometry.clearances import moving_cuts, necks
from emadj.geometry.scene import Scene, make_scene
from emadj.model.structure import Structure
from emadj.parameters.dual_arrays import Numbers
from emadj.parameters.scope import Scope

_ROOM = 2e-3  # of a limit, which a wall leaves for its own curvature
_ROUNDING = 1e-9  # of a limit, by which a design may pass it
_NEAR = 4.0  # times a limit; a gap or a radius below this gets a wall before a step meets it
_CHECKS = 4  # places along a step, so that it does not jump across a closing gap
_HALVINGS = 7  # of the search for where a shape can no longer be drawn
_STANDOFF = 0.02  # of a step's reach, by which it stays clear of such a place
_FEWEST_SMOOTHED = 6  # parameters that bend one outline; fewer cannot make ripples
_FREE_HALF_WAVES = 4  # along an outline; a step of twice as many is a quarter as high


class ShapeLimit(NamedTuple):
    """The least "bend_radius", "gap" or "width", of the shapes with these labels or else of all."""

    place: str
    type: str
    least: float
    labels: tuple[str, ...] | None


@dataclass(frozen=True, eq=False)
class Walls:
    """Designs x with normals @ x ≥ offsets. A wall that is no constraint has the fault beyond it."""

    normals: np.ndarray  # [wall, parameter]
    offsets: np.ndarray
    faults: tuple[str, ...]

    @staticmethod
    def none(count: int) -> Walls:
        """No walls, for so many parameters."""
        return Walls(np.zeros((0, count)), np.zeros(0), ())

    def __add__(self, other: Walls) -> Walls:
        normals, offsets = np.vstack([self.normals, other.normals]), np.append(self.offsets, other.offsets)
        return Walls(normals, offsets, self.faults + other.faults)

    def rooms(self, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """How far `origin` lies from each wall, in the variables that move it along `directions`."""
        reach = np.linalg.norm(self.normals @ directions, axis=1)
        return np.divide(
            self.normals @ origin - self.offsets, reach, np.full(len(reach), np.inf), where=reach > 0
        )

    def conditions(
        self, origin: np.ndarray, directions: np.ndarray, reach: float = 1.0
    ) -> list[dict[str, Any]]:
        """Those within `reach`, as SciPy's constraints on x for designs origin + directions @ x."""
        rooms = self.rooms(origin, directions)
        normals, rooms = self.normals[rooms < reach] @ directions, rooms[rooms < reach]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return [{"type": "ineq", "fun": lambda x: rooms + normals @ x, "jac": lambda x: normals}] * bool(
            len(rooms)
        )


class Manufacture:
    """The shapes of a structure as the parameters change. Designs are arrays of all parameters."""

    def __init__(
        self, structure: Structure, scope: Scope, centre: float, limits: Sequence[ShapeLimit]
    ) -> None:
        self._structure, self._scope, self._centre, self.limits = structure, scope, centre, limits
        self.names = list(scope.parameters)
        start = np.array([scope.values[name] for name in self.names])
        with warnings_held():
            # What is a curve at the start stays one, or a limit could be met by making a corner.
            self._curves = [is_smooth(chain) for _, chain in drawn_chains(structure.drawn(scope), scope)]
        self._last: tuple[np.ndarray, Scene] | None = None
        self._verdict = (b"", b""), ""  # the last of `broken`, with what it was for
        self.is_drawn = True
        self.is_drawn = not self.fault(start)  # wires by moments need no scene

    def scene(self, design: np.ndarray) -> Scene:
        """The bodies of a design. Raises CaseError if they cannot be drawn."""
        if self._last is None or not np.array_equal(self._last[0], design):
            with warnings_held():  # the solver gives them
                self._last = design.copy(), make_scene(self._structure, self._at(design), self._centre)
        return self._last[1]

    def fault(self, design: np.ndarray) -> str:
        """Why the shapes of a design cannot be drawn; nothing if they can."""
        try:
            if self.is_drawn:
                with warnings_held():  # without derivatives, which are most of the work
                    make_scene(self._structure, self._at(design).without(self.names), self._centre)
        except CaseError as error:
            return " ".join(str(error).splitlines())
        return ""

    def broken(self, design: np.ndarray, free: np.ndarray) -> str:
        """The first limit that a design breaks where the `free` parameters can mend it, or its `fault`."""
        if (key := (design.tobytes(), free.tobytes())) != self._verdict[0]:
            self._verdict = key, self.fault(design) or self._first_broken(design, free)
        return self._verdict[1]

    def _first_broken(self, design: np.ndarray, free: np.ndarray) -> str:
        for limit, rooms, _, places in self._measured(design, free, 1.0):
            if rooms.min(initial=0) < -_ROUNDING:
                size = limit.least * (
                    1 / (1 - rooms.min()) if limit.type == "bend_radius" else 1 + rooms.min()
                )
                kind = limit.type.replace("_", " ")
                return f"{limit.place} (a {kind} of {size:.3g} at {places[rooms.argmin()]})"
        return ""

    def idle_limits(self, design: np.ndarray, free: np.ndarray) -> list[str]:
        """The places of the limits on sizes that none of the `free` parameters changes."""
        if not self.limits:
            return []
        bent = {
            own.label for own in self._bends(design, None) if self._stacked(own.curvatures)[..., free].any()
        }
        names, shapes = [self.names[n] for n in free], self.scene(design).shapes
        moved = {body.label for body in shapes if any(map(body.depends_on, names))}
        changed = [(limit, bent if limit.type == "bend_radius" else moved) for limit in self.limits]
        return [limit.place for limit, labels in changed if not labels.intersection(limit.labels or labels)]

    def walls(self, design: np.ndarray, free: np.ndarray) -> Walls:
        """The limits that are near at a design, as they are to first order there."""
        walls = Walls.none(len(design))
        for _, rooms, rates, _ in self._measured(design, free, _NEAR):
            walls += Walls(rates, rates @ design - rooms + _ROOM, ("",) * len(rooms))
        return walls

    def conditions(self, origin: np.ndarray, directions: np.ndarray) -> list[dict[str, Any]]:
        """The tightest limit, as SciPy's constraint on x for designs origin + directions @ x."""
        free = np.flatnonzero(directions.any(axis=1))

        @lru_cache(1)
        def tightest(*x: float) -> tuple[float, np.ndarray]:
            walls = self.walls(design := origin + directions @ x, free)
            rooms, normals = (
                np.append(walls.normals @ design - walls.offsets, _NEAR),
                walls.normals @ directions,
            )
            return rooms.min(), np.vstack([normals, np.zeros(len(x))])[rooms.argmin()]

        condition = {"type": "ineq", "fun": lambda x: tightest(*x)[0], "jac": lambda x: tightest(*x)[1]}
        return [condition] * bool(self.limits)

    def obstacle(self, origin: np.ndarray, design: np.ndarray, directions: np.ndarray) -> Walls | None:
        """Walls against what first stands in the way from `origin` to a design; None if nothing does."""
        free = np.flatnonzero(directions.any(axis=1))
        count = _CHECKS if any(limit.type != "bend_radius" for limit in self.limits) else 1
        for place in np.linspace(origin, design, count + 1)[1:]:
            if self.broken(place, free):
                return (
                    self._wall_before(origin, place, directions)
                    if self.fault(place)
                    else self.walls(place, free)
                )
        return None

    def roughness(self, design: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """[row, variable]: a matrix whose product with a step is longer than the step if that has ripples.

        It is the change of curvature along each outline, which makes the trust region a Sobolev ball.
        """
        rows = [np.zeros((0, directions.shape[1]))]
        for own in self._bends(design, None):
            moves, turns = (self._stacked(numbers) @ directions for numbers in (own.points, own.curvatures))
            is_bent, acts = turns.any(axis=(1, 2)), turns.any(axis=(0, 1))
            if acts.sum() >= _FEWEST_SMOOTHED:
                length, height = own.lengths[is_bent].sum(), np.median(abs(moves[..., acts]).max(axis=(0, 1)))
                weights = (
                    np.sqrt(own.lengths * acts.sum() / length) * (length / np.pi / _FREE_HALF_WAVES) ** 2
                )
                rows.append((turns * weights[:, None, None] / height).reshape(-1, directions.shape[1]))
        return np.concatenate(rows)

    def _at(self, design: np.ndarray) -> Scope:
        values: Mapping[str, float] = dict(zip(self.names, design.tolist(), strict=True))
        return self._scope.at(values)

    def _stacked(self, numbers: Numbers) -> np.ndarray:
        """The derivatives, with the parameter last."""
        return np.stack([numbers.derivatives.get(name, 0 * numbers.value) for name in self.names], axis=-1)

    def _bends(self, design: np.ndarray, labels: Sequence[str] | None) -> list[Bends]:
        with warnings_held():
            scope = self._at(design)
            chains = list(drawn_chains(self._structure.drawn(scope), scope)) if self._curves else []
        return [
            bends(label, chain, curve if len(curve) == len(chain.points.value) else is_smooth(chain))
            for (label, chain), curve in zip(chains, self._curves, strict=True)
            if chain.points.derivatives and (labels is None or label in labels)
        ]

    def _measured(
        self, design: np.ndarray, free: np.ndarray, reach: float
    ) -> Iterator[tuple[ShapeLimit, np.ndarray, np.ndarray, list[str]]]:
        """Where a size is below `reach` times its limit: the relative room, its derivatives and its place."""
        scene = self.scene(design) if any(limit.type != "bend_radius" for limit in self.limits) else None
        for limit in self.limits:
            if limit.type == "bend_radius":
                for own in self._bends(design, limit.labels):
                    sizes = np.linalg.norm(own.curvatures.value, axis=1)
                    rates = np.einsum("nc,ncp->np", own.curvatures.value, self._stacked(own.curvatures))
                    near = (sizes * limit.least * reach > 1) & (
                        abs(rates[:, free]) > _ROUNDING * sizes[:, None] ** 3
                    ).any(axis=1)
                    points = [
                        f"({', '.join(f'{x:.4g}' for x in at)}) of {own.label}"
                        for at in own.points.value[near]
                    ]
                    yield (
                        limit,
                        1 - sizes[near] * limit.least,
                        -rates[near] * limit.least / sizes[near, None],
                        points,
                    )
            elif scene:
                cuts, names = moving_cuts(scene, limit.labels), [self.names[n] for n in free]
                found = necks(scene, cuts, limit.type == "width", reach * limit.least, names)
                rates = np.zeros((len(found.sizes), len(design)))
                rates[:, free] = found.rates / limit.least
                yield limit, found.sizes / limit.least - 1, rates, found.places

    def _wall_before(self, origin: np.ndarray, beyond: np.ndarray, directions: np.ndarray) -> Walls:
        """The plane beyond which shapes cannot be drawn, from the distances to it along each direction."""
        share = _last_good(lambda t: not self.fault(origin + t * (beyond - origin)), 0.0, 1.0)
        fault = self.fault(origin + min(share + 2.0**-_HALVINGS, 1) * (beyond - origin)) or self.fault(beyond)
        inner, slopes = origin + 0.9 * share * (beyond - origin), np.zeros(directions.shape[1])
        for column, direction in enumerate(directions.T):
            for sign in (1, -1):
                if self.fault(inner + sign * direction):
                    step = sign * direction
                    power = _last_good(lambda t, step=step: not self.fault(inner + 2**t * step), -12.0, 0.0)  # type: ignore[misc]
                    slopes[column] += sign / 2**power
        inverse = np.linalg.pinv(directions)
        step = inverse @ (beyond - origin)
        # Where the probes do not explain this step's fault, the wall stands across the step.
        slopes = slopes if slopes @ step > 0 else step
        normal = slopes / np.linalg.norm(slopes)
        room = max(share * normal @ step - _STANDOFF, 0)
        return Walls(-(normal @ inverse)[None], np.array([-normal @ inverse @ origin - room]), (fault,))


def _last_good(is_good: Callable[[float], bool], good: float, bad: float) -> float:
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_good(middle) else (good, middle)
    return good
