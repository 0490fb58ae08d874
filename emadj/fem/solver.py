"""The finite-element solver behind the common interface."""

from __future__ import annotations

import dataclasses
import importlib.util
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from emadj.adjoint.jets import plain
from emadj.errors import CaseError, OffGridError, located, missing_extra, warn
from emadj.fem.mesher import triangulate
from emadj.fem.plane import Plane
from emadj.geometry.scene import Scene
from emadj.guides.frame import Frame
from emadj.guides.ports import hertz, warn_of_unseen_modes
from emadj.guides.rectangle import filling
from emadj.model.structure import Structure
from emadj.model.values import AXES
from emadj.parameters.scope import Scope
from emadj.results.numerics import Numerics
from emadj.results.result import Result
from emadj.solver import Settings

_TITLE = "the finite-element solver"
_CELLS_PER_WAVELENGTH = 10
_LEAST_CELLS_PER_WAVELENGTH = 4  # cubic elements then lose 2e-4 radians in each wavelength
_LEAST_PHASE = 1e-5  # radians across a port; rounding then leaves about 1e-4 in dS/df
_ORDER = 3  # cubic elements give up to 6, and metal edges less
_STUB_DECAY = 12.0  # nepers there and back, for the first mode that an outlet leaves out


class FemSolver:
    """The solver of H-plane and E-plane parts. Its mesh is made once, and moves with the parameters."""

    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
        self._is_pade = settings.method != "exact"
        if importlib.util.find_spec("skfem") is None:
            raise missing_extra("the solver fem", "scikit-fem")
        from emadj.fem.mesh import MovingMesh

        self._settings, frame = settings, Frame(structure, scope, frequency, _TITLE)
        frame.warn_of_idle_parameters()
        waves = self._wavenumbers(frame)
        extents = np.diff(frame.scene.domain.value).ravel()
        stub = min(np.pi / 4 / waves.max(), np.sort(extents)[1] / 4)
        self._plane = plane = Plane.find(frame, float(stub))
        fed = [plane.openings[feed.opening] for feed in plane.feeds]
        if frame.k[0] < (
            least := _LEAST_PHASE / min(guide.spans[plane.in_plane(guide)].size for guide in fed)
        ):
            raise CaseError(
                f"frequencies: below {hertz(least, scope)}, rounding swamps the finite elements of so small "
                "a part; raise the band, or use mode matching (--solver modematch)"
            )
        warn_of_unseen_modes(structure, scope, frame.scene, plane.openings, plane.feeds, frame.k)
        self._harmonics = {
            piece: math.ceil(
                guide.spans[plane.in_plane(guide)].size
                / np.pi
                * np.hypot(_STUB_DECAY / 2 / stub, waves.max())
            )
            + 1
            for piece, guide in zip(plane.outlets, plane.openings, strict=True)
        }
        self._largest = self._cell_sizes(frame, waves)
        cells = {piece: max(count // 3, 2) for piece, count in self._harmonics.items()}
        triangles = triangulate(plane.slab.outline, self._largest, cells, settings.refinement)
        self._mesh = MovingMesh(
            plane.slab.outline, triangles, [plane.outlets[feed.opening] for feed in plane.feeds]
        )
        for piece, opening in zip(plane.outlets, plane.openings, strict=True):
            if opening.fault and piece in self._mesh.pieces:
                raise CaseError(opening.fault)

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """Return S and its derivatives at these parameter values."""
        from emadj.fem.equations import HelmholtzEquations
        from emadj.fem.sweep import PadeSweep

        start, plane = time.perf_counter(), self._plane
        frame = plane.frame.at(values)
        if values or not derivatives:
            plane = plane.moved_to(frame, derivatives)
        if (self._wavenumbers(frame) > 1.5 * self._wavenumbers(self._plane.frame)).any():
            raise OffGridError("the waves have become too short for the mesh; prepare a new one")
        # One thread: the dense products are too narrow to share. The result is checked for NaN.
        with threadpool_limits(self._settings.threads or 1), np.errstate(divide="ignore", invalid="ignore"):
            equations = HelmholtzEquations(plane, self._mesh, self._harmonics)
            sweep = PadeSweep(equations, frame.k, self._settings.progress)
            s = equations.scattering(sweep.transfer(self._is_pade, derivatives))
        details = {
            **self._facts(),
            "unknowns": equations.size,
            "factorisations": sweep.factorisations,
            **({"sweep error": float(sweep.error)} if self._is_pade else {}),
            "seconds": time.perf_counter() - start,
        }
        numerics = Numerics(cells=len(self._mesh.materials), is_refinable=True, order=_ORDER)
        return dataclasses.replace(frame.result(s, "fem", derivatives, details), _numerics=numerics)

    def pinned(self, result: Result) -> FemSolver:
        """Return itself: the mesh is fixed, and the sweep's choices change S by less than rounding does."""
        return self

    def difference_step(self, name: str) -> float:
        """A step of the parameter for central differences."""
        return self._plane.frame.difference_step(name)

    def outline(self) -> tuple[Scene, Any, dict[str, int | str]]:
        """The scene, the ports and some facts about the mesh, for a preview."""
        return self._plane.frame.scene, self._plane.frame.structure.ports, self._facts()

    def _facts(self) -> dict[str, int | str]:
        plane = f"{'H' if self._plane.is_electric else 'E'}-plane, uniform along {AXES[self._plane.axis]}"
        return {"plane": plane, "cells": len(self._mesh.materials)}

    @staticmethod
    def _wavenumbers(frame: Frame) -> np.ndarray:
        """The greatest wavenumber in each material, in radians per unit of length."""
        media = (
            filling(frame.scene, material, frame.k[-1])
            for material in range(len(frame.scene.materials.value))
        )
        return np.array([frame.k[-1] * abs(plain(epsilon * mu)) ** 0.5 for epsilon, mu in media])

    def _cell_sizes(self, frame: Frame, waves: np.ndarray) -> np.ndarray:
        """The largest cell size in each material, in the case's unit."""
        sizes = 2 * np.pi / waves / _CELLS_PER_WAVELENGTH
        if self._settings.step is not None:
            with located("step"):
                step = frame.scope.constant(self._settings.step, "length")
                if step <= 0:
                    raise CaseError(f"it must be positive, not {step:g}")
            if step > (most := sizes.max() * _CELLS_PER_WAVELENGTH / _LEAST_CELLS_PER_WAVELENGTH):
                warn(f"a step of {step:g} is too coarse for the waves; one of {most:.3g} or less is needed")
            sizes *= step / sizes.max()
        return sizes / self._settings.refinement
