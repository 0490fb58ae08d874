"""The mode-matching solver behind the common interface."""

from __future__ import annotations

import copy
import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from emadj.adjoint.jets import Number, plain
from emadj.errors import CaseError, warn
from emadj.geometry.scene import Scene
from emadj.guides.frame import Frame
from emadj.guides.ports import warn_of_unseen_modes
from emadj.model.structure import Structure
from emadj.modematch.cascade import USE_OTHERS
from emadj.modematch.fed_cascade import DS_SHARE, Choice, FedCascade
from emadj.parameters.scope import Scope
from emadj.results.result import Result
from emadj.solver import Settings

_TITLE = "mode matching"
_ORDER, _LEFT = 3, 2.4  # of the truncation error, and the last change over what this order leaves
_SAME_DERIVATIVE = 0.03  # between the derivatives on the two sides of a coincidence of faces
_NOTABLE, _TRUSTED = 2e-3, 5e-3  # truncation errors; the second is what the grids promise


class ModeMatchSolver:
    """The solver of cascades of rectangular guides. It keeps one truncation as long as that serves."""

    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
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
        frame.warn_of_idle_parameters()
        self._first = FedCascade(frame, self._axis)
        self._modes = self._first.truncation(settings.refinement).modes
        self._choice_kept: Choice | None = None
        warn_of_unseen_modes(structure, scope, frame.scene, self._first.openings, self._first.feeds, frame.k)

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """Return S and its derivatives at these parameter values."""
        start, frame = time.perf_counter(), self._frame.at(values)
        with threadpool_limits(self._settings.threads or 1):  # the matrices are too small to share
            fed = FedCascade(frame, self._axis)
            choice = self._choice(fed)
            if not derivatives:
                fed.cascade.hold_still()
            s, unknowns = fed.scattering(choice.truncation, frame.k, self._settings.progress)
            if derivatives and fed.cascade.has_coincidences():
                s = self._from_both_sides(fed, choice, s)
        if choice.error > _NOTABLE:
            warn(
                f"mode matching may leave an error of {choice.error:.1g} in S, or "
                f"{100 * DS_SHARE * choice.error:.0f} % in a derivative, since the part has details that are "
                "very fine beside its guides"
            )
        details = {
            "sections": len(fed.cascade.sections),
            "modes": choice.truncation.modes,
            "unknowns": unknowns,
            "truncation error": choice.error,
            "seconds": time.perf_counter() - start,
        }
        result = frame.result(s, "modematch", derivatives, details)
        # Its search has compared two truncations already, and may end at the same one from a coarser start.
        numerics = dataclasses.replace(result._numerics, order=_ORDER, residual=choice.error / _LEFT)
        return dataclasses.replace(result, converged=choice.error <= _TRUSTED, _numerics=numerics)

    def pinned(self, result: Result) -> ModeMatchSolver:
        """A solver that keeps the truncation that serves at the values of `result`."""
        values = {
            name: result.parameters[name]
            for name in self._frame.scope.parameters
            if name in result.parameters
        }
        pinned = copy.copy(self)
        pinned._choice_kept = self._choice(FedCascade(self._frame.at(values), self._axis))
        return pinned

    def difference_step(self, name: str) -> float:
        """A step of the parameter for central differences."""
        return self._frame.difference_step(name)

    def outline(self) -> tuple[Scene, Any, dict[str, int | str]]:
        """The scene, the ports and some facts about the cascade, for a preview."""
        cascade = self._first.cascade
        facts = {"sections": len(cascade.sections), "apertures": len(cascade.apertures), "modes": self._modes}
        return self._frame.scene, self._frame.structure.ports, dict(facts)

    def _choice(self, fed: FedCascade) -> Choice:
        """The truncation of the case's own values as long as it serves, so that S is smooth."""
        self._choice_kept = self._choice_kept or self._first.converged(self._settings.refinement)
        if self._choice_kept.truncation.serves_for(fed.truncation(self._choice_kept.refinement)):
            return self._choice_kept
        return fed.converged(self._settings.refinement)

    def _from_both_sides(self, fed: FedCascade, choice: Choice, s: Number) -> Number:
        """Where faces coincide by chance, the derivatives on both sides of that point must agree."""
        frame = fed.frame
        other = FedCascade(frame, self._axis, -1)
        if other.cascade.signature() == fed.cascade.signature():
            return s
        beyond = other.scattering(other.truncation(choice.refinement), frame.k)[0]
        gaps = fed.gaps(s, beyond)
        if max(*gaps.values(), abs(plain(s - beyond)).max()) > _SAME_DERIVATIVE:
            name = max(gaps, key=lambda parameter: gaps[parameter])
            raise CaseError(
                f"parameters.{name}: S has no derivative at {frame.scope.values[name]:g}, where two "
                "faces just meet; move it a little, or give both faces the same expression"
            )
        return (s + beyond) * 0.5
