"""A line's values on two sets of panels, extrapolated, with their derivatives and their estimated errors.

The error falls as the cube of the panels' size, so Richardson's rule removes most of it. A derivative is a
difference over a tiny move of the same panels, and so is that of the reported value to about 1e-5.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emadj.errors import CaseError, SolverError, warn
from emadj.geometry.scene import Scene
from emadj.lines.caveats import ERROR_LIMITS, caveats
from emadj.lines.charges import Influence, influence
from emadj.lines.constants import Constants, Discretised, expansions, foils_of, quantities
from emadj.lines.dispersion import dispersion
from emadj.lines.grounds import described, signals_of
from emadj.lines.outline import SectionEdges, outline_of
from emadj.lines.panels import divided
from emadj.lines.regions import SectionCut
from emadj.lines.result import Line, LineMode
from emadj.parameters.duals import Dual
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0
from emadj.results.response import Response, Withheld

_GROWTH = 0.75  # of the panels; it leaves about 5e-5 of an impedance
_MOST_PANELS = 6000  # their matrices take 1.5 GB
_PROBE = 1e-3  # of its clearance, by which a vertex moves while its velocity is measured
_STEP = 1e-5  # the relative change for a derivative; rounding then leaves about 1e-7 of it
_SLANT = 0.02  # radians between a surface and the line; that changes a width by 2e-4
_UNITS = {
    **{"capacitance": "F/m", "inductance": "H/m", "resistance": "Ohm/m", "conductance": "S/m"},
    **{"impedance": "Ohm", "complex_impedance": "Ohm", "effective_permittivity": "", "delay": "s/{}"},
    **dict.fromkeys(("loss", "conductor_loss", "dielectric_loss"), "dB/{}"),
}

Values = dict[tuple[str, str], np.ndarray]


class Place(NamedTuple):
    """Which section of a scene is meant, and which of its metal."""

    axis: int
    level: Dual
    walls: tuple[tuple[str, ...], ...]
    size: float
    window: np.ndarray  # [u or v, low or high], within which the signals lie
    ground: Sequence[int] = ()

    def cut(self, name: str = "", change: float = 0.0) -> SectionCut:
        """The cut, after a change of one parameter."""
        level = self.level.value + change * self.level.derivatives.get(name, 0.0)
        return SectionCut(self.axis, level, self.walls, self.size)


class LineSolver:
    """The panels of one cross-section."""

    def __init__(
        self, scene: Scene, scope: Scope, place: Place, hertz: np.ndarray, growth: float = _GROWTH
    ) -> None:
        self._growth = growth
        self.scene, self._scope, self._place, self._hertz = scene, scope, place, hertz
        self.outline = outline = outline_of(scene, place.cut())
        self.signals = signals_of(scene, place.cut(), outline, place.window, place.ground)
        self._k = 2 * np.pi * hertz / C0 * scope.metres
        self._clearances = outline.clearances()
        series = expansions(scene, outline, self._k)
        self.levels = [
            Discretised(panels, self.signals, self._k, series)
            for panels in divided(outline, foils_of(scene), growth)
        ]
        if (count := len(self.levels[1].panels.edges)) > _MOST_PANELS:
            raise CaseError(
                f"this section needs {count:,} panels, and the limit is {_MOST_PANELS:,}; narrow the domain "
                "to the line and its neighbours"
            )
        self.matrices = self._influences(outline)

    def solve(self, names: Sequence[str], is_brief: bool = False) -> Line:
        """The line, with its derivatives by these parameters. A brief solve leaves out all caveats."""
        best, fine = self._values(self.scene, self.outline, self.matrices)
        rates = {name: rate for name in names if (rate := self._rates(name, best, fine))}
        errors = self._errors(best, fine, rates)
        is_inexact = any(errors[key] > limit for key, limit in ERROR_LIMITS.items())
        has_room = self._growth == _GROWTH and 2 * len(self.levels[1].panels.edges) <= _MOST_PANELS
        if is_inexact and has_room and not is_brief:
            return LineSolver(self.scene, self._scope, self._place, self._hertz, _GROWTH / 2).solve(names)
        lacking = [name for name in names if name not in rates]
        reason = (
            f"{', '.join(lacking)}: there is no derivative, since the least change parts shapes that touch"
        )
        if lacking:
            warn(f"parameters.{reason}; let the shapes that touch share the parameter")
        fields: dict[str, dict[str, Response]] = {}
        for (mode, key), value in best.items():
            derivatives = Withheld(reason) if lacking else {}
            derivatives.update({name: rate[0][mode, key] for name, rate in rates.items()})
            unit = _UNITS[key].format(self._scope.unit)
            fields.setdefault(mode, {})[key] = Response(value, derivatives, unit)
        matrices = fields.pop("")
        rises = {} if is_brief else self._dispersion()
        line = Line(
            frequency=self._hertz,
            unit=self._scope.unit,
            parameters=dict(self._scope.values),
            conductors=tuple(described(self.outline, self._place.cut(), piece) for piece in self.signals),
            modes={
                mode: LineMode(**responses, dispersion=rises.get(mode, np.nan * self._k))
                for mode, responses in fields.items()
            },
            error=errors,
            **matrices,
        )
        for caveat in () if is_brief else caveats(line, self.scene, self.outline, rises, self._is_uniform()):
            warn(caveat)
        return line

    def _dispersion(self) -> dict[str, np.ndarray]:
        """By mode. More than two conductors are driven alike, which as a rule disperses most."""
        alike = np.ones(len(self.signals))
        drives = {"differential": alike * [1, -1], "common": alike} if len(alike) == 2 else {"single": alike}
        rises = dispersion(
            self.scene, self._place.cut(), self.outline, self.levels[0], self.matrices[0], drives
        )
        return rises | {"odd": rises["differential"], "even": rises["common"]} if len(alike) == 2 else rises

    def _is_uniform(self) -> bool:
        """Whether the section is the same a little further along the line."""
        cut, step = self._place.cut(), _PROBE * self._clearances.min()
        step *= 1 if cut.level < self.scene.domain.value[cut.axis].mean() else -1
        shifts = self.outline.shifts_to(outline_of(self.scene, cut._replace(level=cut.level + step)))
        return shifts is not None and abs(shifts).max() <= _SLANT * abs(step)

    def _influences(self, outline: SectionEdges) -> list[Influence]:
        return [
            influence(own.panels.ends(outline), outline.is_metal[own.panels.edges]) for own in self.levels
        ]

    def _values(
        self, scene: Scene, outline: SectionEdges, matrices: Sequence[Influence]
    ) -> tuple[Values, Values]:
        """Those extrapolated, and those of the fine panels."""
        coarse, fine = (
            level.constants(scene, outline, own) for level, own in zip(self.levels, matrices, strict=True)
        )
        if not all(np.isfinite(matrix).all() for matrix in (*coarse, *fine)):
            raise SolverError(
                "rounding hides the smallest details of this section; make shapes that nearly touch do so, "
                "or narrow the domain to the line"
            )
        best = Constants(*(near + (near - far) / 7 for near, far in zip(fine, coarse, strict=True)))
        return quantities(best, self._k, self._scope.metres), quantities(fine, self._k, self._scope.metres)

    def _rates(self, name: str, *present: Values) -> list[Values] | None:
        """The derivatives of both sets of values by a parameter; None if it changes which edges there are."""
        scene, velocities = self.scene, self._velocities(name)
        if velocities is None:
            return None
        table = scene.materials
        sizes = np.where(table.value > 0, table.value, 1.0)
        sizes[:, 2] = np.maximum(table.value[:, 2], scene.centre_k)
        of_table = abs(table.derivatives.get(name, 0 * sizes) / sizes).max()
        speed = max(of_table, self._strain(velocities), *scene.metals.rates(name))
        if not speed:
            return [{key: 0 * value for key, value in values.items()} for values in present]
        step = _STEP / speed
        outline = self.outline.shifted(step * velocities)
        matrices = self._influences(outline) if velocities.any() else self.matrices
        moved = self._values(scene.moved(name, step), outline, matrices)
        return [
            {key: (after[key] - before[key]) / step for key in before}
            for after, before in zip(moved, present, strict=True)
        ]

    def _strain(self, velocities: np.ndarray) -> float:
        return float((abs(velocities) / self._clearances).max())

    def _velocities(self, name: str) -> np.ndarray | None:
        """Of the vertices, from the outline after a small move, to whichever side keeps the same edges."""
        scene, place = self.scene, self._place
        numbers = [scene.domain, *(n for body in scene.shapes for n in (body.limits, body.profile))]
        numbers += [n for part in scene.thin_parts.parts for n in (part.limits, part.radius) if n]
        speeds = [abs(own.derivatives[name]).max() for own in numbers if name in own.derivatives]
        if not (speed := max([abs(place.level.derivatives.get(name, 0.0)), *speeds])):
            return np.zeros(len(self.outline.vertices))
        for change in np.array([1, -1]) * _PROBE * self._clearances.min() / speed:
            shifts = self.outline.shifts_to(outline_of(scene.moved(name, change), place.cut(name, change)))
            if shifts is not None:
                return shifts / change * (abs(shifts) > 1e-11 * place.size)
        return None

    def _errors(self, best: Values, fine: Values, rates: Mapping[str, list[Values]]) -> dict[str, float]:
        """What the extrapolation has changed, which is as a rule several times what it leaves."""

        def change(pair: Sequence[Values], *keys: str, floor: float = 0.0) -> float:
            shares = [
                abs(value - pair[1][key]).max() / max(abs(value).max(), floor * abs(best[key]).max(), 1e-300)
                for key, value in pair[0].items()
                if key[1] in keys
            ]
            return float(max(shares))

        main = ("impedance",) if ("single", "loss") in best or ("odd", "loss") in best else ("capacitance",)
        # A derivative that all but vanishes is judged beside one that changes the value by 1 % for 100 %.
        of_rates = [
            change(rate, *main, floor=0.01 / (abs(self._scope.values[name]) or 1))
            for name, rate in rates.items()
        ]
        return {
            "impedance": change((best, fine), *main),
            "loss": change((best, fine), "resistance", "conductance"),
            "derivatives": max(of_rates, default=0.0),
        }
