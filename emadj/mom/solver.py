"""The method of moments behind the common interface.

Each frequency has one dense LU factorisation, which also serves all derivatives (`derivatives.py`).
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import ThreadpoolController

from emadj.abilities.features import USE_FDTD
from emadj.abilities.moot_keys import idle_parameter
from emadj.adjoint import LinearSystem
from emadj.errors import CaseError, OffGridError, SolverError, located, warn
from emadj.model.structure import Structure
from emadj.mom.contacts import crowded, require_thin
from emadj.mom.derivatives import MomentDerivatives
from emadj.mom.equations import MomentEquations
from emadj.mom.mesh import WireMesh
from emadj.mom.motion import Motion
from emadj.mom.near_pairs import near_pairs
from emadj.mom.parts import read_parts, require_plain_metal
from emadj.mom.skeleton import Skeleton, make_skeleton
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0, format_frequency
from emadj.results.antenna import unit_vectors
from emadj.results.numerics import Numerics
from emadj.results.pattern import Pattern, WireCurrents
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.solver import Settings
from emadj.support.memory import available_memory, format_bytes

_SEGMENTS_PER_WAVELENGTH = 50  # a wave then travels 0.07 % too fast
_COARSEST = 8  # segments per wavelength
_FEWEST = 24  # along the whole of an antenna that is electrically small
_SMALLEST = 1e-4  # wavelengths; below it, rounding hides the radiation
_STRETCH = 2.0  # of a span, beyond which it needs new segments
_CHECK_STEP = 2e-5
_NEAR, _STILL_NEAR = 4.2, 2.7  # segments' sizes
_IMBALANCE = 0.01
_MATRICES = 5  # held at once for a frequency
_BLAS = ThreadpoolController()  # each frequency has a thread of its own


class MomSolver:
    """The solver of wire antennas. Its mesh is made once, and stretches with the parameters."""

    def __init__(self, structure: Structure, scope: Scope, frequency: np.ndarray, settings: Settings) -> None:
        require_plain_metal(structure)
        self.structure, self.scope, self.frequency, self.settings = structure, scope, frequency, settings
        self._wavelength = C0 / frequency[-1]
        self.skeleton = self._checked_skeleton(scope)
        for label in self.skeleton.loose:
            warn(f"{label}: a terminal touches no metal, so little current can flow; move it onto a wire")
        for name in (name for name, rate in self.skeleton.parts.rates.items() if not rate):
            warn(idle_parameter(name))
        self.mesh = self._make_mesh()
        self._pairs = near_pairs(self.mesh.segments(self.skeleton), _NEAR)
        for caveat in crowded(self.skeleton.parts):
            warn(caveat)
        self._angles = structure.far_field and structure.far_field.degrees(scope)
        self._frame = unit_vectors(*self._angles) if self._angles else None

    def _checked_skeleton(self, scope: Scope) -> Skeleton:
        parts = read_parts(self.structure, scope)
        for wire in parts.wires:
            require_thin(wire, self._wavelength, self.frequency[-1], scope.metres)
        if parts.size < _SMALLEST * C0 / self.frequency[0]:
            raise CaseError(
                f"the antenna is under {_SMALLEST:g} wavelengths across at the lowest frequency, where "
                "rounding hides its radiation; check the unit, or raise that frequency"
            )
        return make_skeleton(parts)

    def _make_mesh(self) -> WireMesh:
        total = sum(span.length for span in self.skeleton.spans)
        largest = min(self._wavelength / _SEGMENTS_PER_WAVELENGTH, total / _FEWEST)
        if (step := self.settings.step or self.structure.grid.step) is not None:
            with located("step"):
                largest = self.scope.constant(step, "length") * self.scope.metres
        if not 0 < largest / self.settings.refinement <= (most := self._wavelength / _COARSEST):
            raise CaseError(
                f"step: segments must be from 0 to {most / self.scope.metres:.3g} long, λ/{_COARSEST}"
            )
        _require_memory(total / largest * self.settings.refinement)
        mesh = WireMesh(self.skeleton, largest, self.settings.refinement)
        _require_memory(len(mesh.span))
        return mesh

    def solve(self, values: Mapping[str, float] | None = None, *, derivatives: bool = True) -> Result:
        """Return S, the currents and the far field at these parameter values."""
        start, scope = time.perf_counter(), self.scope.at(values or {})
        skeleton = self._checked_skeleton(scope)
        self._require_like_nominal(skeleton)
        pairs = self._near_pairs(skeleton)
        equations = MomentEquations(self.mesh, skeleton, pairs, len(self.structure.ports))
        names, changes = list(skeleton.parts.rates) if derivatives else [], None
        if names:
            changes = MomentDerivatives(equations, Motion(self.structure, scope, skeleton, equations))
        else:
            equations.prepare()
        current, s, *far = self._sweep(equations, changes)

        def response(stacked: np.ndarray) -> Response:
            return Response(stacked[:, 0], dict(zip(names, stacked.swapaxes(0, 1)[1:], strict=False)))

        pattern = None
        if self._angles:
            field, radiated = map(response, far)
            symmetry = [mirror.face for mirror in skeleton.parts.mirrors if not mirror.is_ground]
            mirrors, (theta, phi) = self.structure.mirrors(symmetry, scope, names), self._angles
            pattern = Pattern(theta=theta, phi=phi, field=field, radiated=radiated, mirrors=mirrors)
        return Result(
            frequency=self.frequency,
            s=s[:, 0],
            ds=response(s).derivatives,
            parameters=scope.values,
            solver="mom",
            impedance=equations.reference,
            dimpedance=dict(zip(names, changes.reference, strict=True)) if changes else {},
            far_field=pattern,
            currents=WireCurrents(equations.segments.images[0] / scope.metres, np.moveaxis(current, -1, 1)),
            details={**self._sizes(), "precision": "double", "seconds": time.perf_counter() - start},
            _numerics=Numerics(is_refinable=True, order=1),
        )

    def pinned(self, result: Result) -> MomSolver:
        """Return itself, since a solve makes no adaptive choice."""
        return self

    def difference_step(self, name: str) -> float:
        """A step of the parameter for central differences of whole solves."""
        return _CHECK_STEP / (self.skeleton.parts.rates[name] or 1.0)

    def forecast(self) -> dict[str, int | str]:
        """The size and the memory of a solve, without solving."""
        memory = _matrix_bytes(len(self.mesh.span)) * self._workers()
        return {**self._sizes(), "factorisations": len(self.frequency), "memory": format_bytes(memory)}

    def layout(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """For a drawing, in the case's unit: the segments' ends, and the middle of each port and load."""
        feeds = {
            feed.label: (feed.start + feed.end) / 2 / self.scope.metres for feed in self.skeleton.parts.feeds
        }
        return self.mesh.segments(self.skeleton).images[0] / self.scope.metres, feeds

    def _sizes(self) -> dict[str, int]:
        return {"segments": len(self.mesh.span), "unknowns": self.mesh.basis.shape[1]}

    def _require_like_nominal(self, skeleton: Skeleton) -> None:
        """Raise `OffGridError` if the mesh cannot serve this skeleton."""
        if skeleton.topology != self.skeleton.topology:
            raise OffGridError(
                "at these values the wires join in another way than the segments were made for"
            )
        for span, nominal in zip(skeleton.spans, self.skeleton.spans, strict=True):
            if span.length > _STRETCH * nominal.length:
                raise OffGridError(f"{span.wire.label} has grown too long for its segments")

    def _near_pairs(self, skeleton: Skeleton) -> np.ndarray:
        """Those of the nominal design, so that results are smooth about it, and any that have come close."""
        known = {(min(i, j), max(i, j), image) for i, j, image in self._pairs.tolist()}
        close = near_pairs(self.mesh.segments(skeleton), _STILL_NEAR)
        new = [(min(i, j), max(i, j), image) not in known for i, j, image in close.tolist()]
        return np.concatenate([self._pairs, close[new]])

    @_BLAS.wrap(limits=1)
    def _sweep(self, equations: MomentEquations, changes: MomentDerivatives | None) -> list[np.ndarray]:
        """The arrays of `_at` for all frequencies, each with frequency as its first axis."""
        pool, solved = ThreadPoolExecutor(self._workers()), []
        try:
            for one in pool.map(lambda f: self._at(f, equations, changes), self.frequency.tolist()):
                solved.append(one)
                if self.settings.progress:
                    self.settings.progress(len(solved), len(self.frequency))
        finally:
            pool.shutdown(cancel_futures=True)
        return [np.array(quantity) for quantity in zip(*solved, strict=True)]

    def _at(self, frequency: float, centre: MomentEquations, changes: MomentDerivatives | None) -> list:
        """The currents; and S, the far field and the radiated power, each stacked on its derivatives."""
        system = LinearSystem(centre.matrix(frequency), -2 * centre.readout)
        x, frame = system.x, self._frame
        if centre.imbalance(system.factors.matrix, x) > _IMBALANCE:
            words = f"at {format_frequency(frequency)} so little power is accepted that rounding hides it"
            if self._frame is not None:
                raise SolverError(f"{words}, and so the gain; raise the frequency, or give the metal a sigma")
            warn(f"{words}; S holds, but the real part of Zin does not")
        values = [centre.scattering(x)]
        if frame is not None:
            values += [centre.far_field(x, frequency, frame), centre.radiated(x, frequency)]
        stacks = [value[None] for value in values]
        frame = None if getattr(self.structure.far_field, "derivatives", "") == "none" else frame
        for n, own in enumerate(changes.at(frequency, system.factors, x, frame) if changes else ()):
            stacks[n] = np.concatenate([stacks[n], own])
        return [centre.currents(x), *stacks]

    def _workers(self) -> int:
        fitting = int(min(0.7 * available_memory() / _matrix_bytes(len(self.mesh.span)), len(self.frequency)))
        return max(min(self.settings.thread_count(), fitting), 1)


def _matrix_bytes(segments: float) -> float:
    return _MATRICES * 16 * segments**2


def _require_memory(segments: float) -> None:
    if _matrix_bytes(segments) > 0.7 * available_memory():
        raise CaseError(
            f"the matrices of {segments:,.0f} segments need {format_bytes(_matrix_bytes(segments))}, too "
            f"much for this machine; check the unit, use a larger step or a plane of symmetry, or {USE_FDTD}"
        )
