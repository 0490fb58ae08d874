"""The mode-matching solver behind the common interface."""

from __future__ import annotations

import copy
import dataclasses
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from emadj.errors import CaseError
from emadj.grid.scene import Scene
from emadj.guides.frame import Frame, chosen_method, require_scope
from emadj.guides.ports import Feed, Opening, find_feeds, warn_of_unseen_modes
from emadj.model.structure import Structure
from emadj.modematch.assembly import Assembly
from emadj.modematch.cascade import USE_OTHERS, Cascade, Section
from emadj.modematch.truncation import Truncation, choose
from emadj.parameters import Scope
from emadj.result import Result
from emadj.solver import Settings

_TITLE = "mode matching"
_NUDGE = 1e-8  # of the domain's size: far above rounding, and far below any real dimension
_SAME_SLOPE = 0.03  # of the strongest derivative, between the two sides of a coincidence of faces


class _Layout(NamedTuple):
    cascade: Cascade
    openings: list[Opening]
    fed: list[tuple[Section, Feed]]
    truncation: Truncation


class ModeMatchSolver:
    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
        require_scope(structure, settings, _TITLE, ("box", "polygon"), USE_OTHERS)
        chosen_method(settings, _TITLE, ("exact",))
        if settings.step is not None:
            raise CaseError("step: mode matching has no grid; leave it out, and use --refine for more modes")
        axes = {port.axis for port in structure.wave_ports.values()}
        if len(axes) > 1:
            raise CaseError(f"ports: mode matching needs them all on the two faces of one axis; {USE_OTHERS}")
        self._axis, self._settings = axes.pop(), settings
        self._frame = frame = Frame(structure, scope, frequency, _TITLE)
        for body in frame.scene.shapes:
            if body.is_curved():
                raise CaseError(
                    f"{body.label}: mode matching needs faces that are normal to the axes; {USE_OTHERS}"
                )
        layout = self._layout(frame, self._nudge(frame))
        self._held = layout.truncation
        feeds = [feed for _, feed in layout.fed]
        warn_of_unseen_modes(structure, scope, frame.scene, layout.openings, feeds, frame.k)

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        start, frame = time.perf_counter(), self._frame.at(values)
        with threadpool_limits(self._settings.threads or 1):  # the matrices are too small to share
            layout = self._layout(frame, self._nudge(frame))
            if self._held.serves_for(layout.truncation):
                layout = layout._replace(truncation=self._held)
            result = self._solved(frame, layout, derivatives)
            if derivatives:
                self._require_smooth(frame, layout, result)
        return dataclasses.replace(result, details={**result.details, "seconds": time.perf_counter() - start})

    def pinned(self, result: Result) -> ModeMatchSolver:
        frame = self._frame.at(
            {n: x for n, x in result.parameters.items() if n in self._frame.scope.parameters}
        )
        wanted, pinned = self._layout(frame, self._nudge(frame)).truncation, copy.copy(self)
        pinned._held = self._held if self._held.serves_for(wanted) else wanted
        return pinned

    def difference_step(self, name: str) -> float:
        return self._frame.difference_step(name)

    def outline(self) -> tuple[Scene, Any, dict[str, int | str]]:
        facts: dict[str, int | str] = {
            "sections": len(self._held.indices),
            "apertures": len(self._held.functions),
        }
        return self._frame.scene, self._frame.structure.ports, {**facts, "modes": self._held.modes}

    def _nudge(self, frame: Frame) -> dict[str, float]:
        """In a direction that no two faces share by chance."""
        names, size = frame.movers(), _NUDGE * float(abs(frame.scene.domain.value).max())
        shares = np.random.default_rng(0).uniform(0.5, 1, len(names))
        return {name: size * share / frame.speed(name) for name, share in zip(names, shares, strict=True)}

    def _layout(self, frame: Frame, nudge: Mapping[str, float]) -> _Layout:
        cascade = Cascade(frame.scene, self._axis, nudge)
        pairs = cascade.openings()
        openings = [opening for opening, _ in pairs]
        feeds = find_feeds(frame.structure, frame.scope, frame.scene, openings, frame.k)
        fed = [(pairs[feed.opening][1], feed) for feed in feeds]
        cascade.keep_joined_to([section for section, _ in fed])
        cascade.require_sound(frame.structure.domain.invariant)
        return _Layout(cascade, openings, fed, choose(cascade, feeds, frame.k, self._settings.refinement))

    def _solved(self, frame: Frame, layout: _Layout, derivatives: bool) -> Result:
        cascade, progress, count = layout.cascade, self._settings.progress, len(frame.k)
        if not derivatives:
            cascade.hold_still()
        with np.errstate(divide="ignore", invalid="ignore", under="ignore"):  # the result is checked
            assembly = Assembly(cascade, layout.fed, layout.truncation, frame.k)
            states = assembly.network.states(
                range(count), lambda f: progress(f + 1, count) if progress else None
            )
            s = assembly.scattering(assembly.network.transfer(states))
        sizes = {
            "sections": len(cascade.sections),
            "modes": layout.truncation.modes,
            "unknowns": assembly.network.size,
        }
        return frame.result(s, "modematch", derivatives, sizes)

    def _require_smooth(self, frame: Frame, layout: _Layout, result: Result) -> None:
        """Where faces coincide by chance, the derivatives on both sides of that point must agree."""
        nudge = self._nudge(frame)
        if not layout.cascade.has_coincidences():
            return
        other = self._layout(frame, {name: -change for name, change in nudge.items()})
        if other.cascade.signature() == layout.cascade.signature():
            return
        beyond = self._solved(frame, other, True)
        sizes = {name: np.linalg.norm(result.ds[name]) / frame.speed(name) for name in nudge}
        floor = max(*sizes.values(), 0.1 * frame.k[-1] * np.sqrt(len(frame.k)))
        gaps = {name: np.linalg.norm(result.ds[name] - beyond.ds[name]) / frame.speed(name) for name in nudge}
        if max(gaps.values()) > _SAME_SLOPE * floor or abs(result.s - beyond.s).max() > _SAME_SLOPE:
            name = max(gaps, key=lambda own: gaps[own])
            raise CaseError(
                f"parameters.{name}: S has no derivative at {frame.scope.values[name]:g}, where two faces just "
                "meet; move it a little, or give both faces the same expression"
            )
