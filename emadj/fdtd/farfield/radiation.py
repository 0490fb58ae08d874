"""The far field of the port runs, and its derivatives from plane waves that come the other way.

The near-to-far transform gives the field in a direction as the reaction of the Huygens box's currents with a
plane wave from that direction. By reciprocity that wave is one more port, so its run is the adjoint run, and
the far field's derivatives are one more row of dS.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emadj.fdtd.driver import drive
from emadj.fdtd.farfield.near_to_far import NearToFar
from emadj.fdtd.kernel.runs import ThreadPool
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.port_runs import PortRuns, PortWaves
from emadj.fdtd.sparams.port_terms import MOVE
from emadj.fdtd.sparams.recording import Recording
from emadj.fdtd.sparams.stopping import GROWTH, relative_change
from emadj.grid.huygens_box import HuygensBox, require_enclosed
from emadj.model.far_field import FarField
from emadj.model.ports import FACES
from emadj.results.antenna import unit_vectors
from emadj.solver import Progress

_LONGEST = 4  # times the port runs' length, after which an adjoint run gives up


class Radiation:
    """Far fields here are [frequency, direction, θ or φ, port], scaled to the root of the realised gain."""

    def __init__(self, system: DiscreteSystem, far_field: FarField, names: Sequence[str]) -> None:
        self._system, setup = system, system.setup
        require_enclosed(system.assembly.scene, far_field.symmetry)
        self.theta, self.phi = far_field.degrees(system.scope)
        self._frames = unit_vectors(self.theta, self.phi).reshape(3, -1, 3)
        self._huygens_box = HuygensBox(system.assembly, far_field.symmetry)
        planes = [
            (axis, own) for axis, own in enumerate(self._huygens_box.mirrors) if own and not own.is_ground
        ]
        self.symmetry, self.scope = [FACES[2 * axis + own.side] for axis, own in planes], system.scope
        self._moves = [
            (step, [HuygensBox(assembly, far_field.symmetry) for assembly in assemblies])
            for step, assemblies in (system.moved(name, MOVE) for name in names)
        ]
        self._omega = system.clock.omega(setup.k)
        moved = [huygens_box for _, pair in self._moves for huygens_box in pair]
        self.near_to_far = NearToFar(
            setup.lattice, [self._huygens_box, *moved], system.terminals(), self._omega[-1]
        )
        # With a plane of symmetry the whole antenna takes twice the power.
        self._scale = -1j * setup.k / np.sqrt(4 * np.pi * 2 ** self._huygens_box.count(grounds=False))
        self._both = far_field.derivatives == "all"
        self.has_derivatives = bool(names)
        self.shortfall: str | None = None  # what had not converged in the runs of the plane waves

    def field(self, runs: PortRuns) -> np.ndarray:
        """The far field in the directions that were asked for; zero behind a ground plane."""
        return self._field(runs, self._frames) * self._huygens_box.visible(self._frames[0])[:, None, None]

    def on_sphere(self, runs: PortRuns) -> np.ndarray:
        """[frequency, sample, port]: far fields whose squared sizes sum to the radiated power."""
        scene, huygens_box = self._system.assembly.scene, self._huygens_box
        reaches = [abs(scene.domain.value[axis] - huygens_box.centre(axis)).max() for axis in range(3)]
        count = int(self._omega[-1] * np.linalg.norm(reaches)) + 5  # the field holds no finer harmonics
        cosines, weights = np.polynomial.legendre.leggauss(count)
        frames = unit_vectors(np.degrees(np.arccos(cosines)), np.arange(2 * count) * 180 / count)
        # The images fill the space behind a ground with a copy of the pattern.
        weights = np.repeat(weights, 2 * count) / (4 * count * 2 ** huygens_box.count(grounds=True))
        field = self._field(runs, frames.reshape(3, -1, 3)) * np.sqrt(weights)[:, None, None]
        return field.reshape(len(field), -1, field.shape[-1])

    def waves(self, field: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """The plane waves to send in: a direction, and a real polarisation in θ and φ.

        Gain needs only the polarisations that the field has, so a linear one takes a single run.
        """
        waves, least = [], self._system.setup.accuracy.tolerance * 10
        for direction in np.flatnonzero(self._huygens_box.visible(self._frames[0])):
            vectors = field[:, direction].swapaxes(1, 2).reshape(-1, 2)
            axes = np.linalg.eigh((vectors.conj().T @ vectors).real)[1].T[::-1]
            crossed = (abs(vectors @ axes[1]) > least * abs(vectors @ axes[0])).any()
            waves += [(int(direction), axis) for axis in axes[: 1 + int(self._both or crossed)]]
        return waves

    def derivatives(
        self, runs: PortRuns, waves: Sequence[tuple[int, np.ndarray]], threads: int, progress: Progress | None
    ) -> np.ndarray:
        """Those of the far field, [parameter, frequency, direction, θ or φ, port], by a run for each wave."""
        ports, count = len(self._system.port_sources), self._frames.shape[1]
        total = np.zeros((len(runs.names), len(self._omega), count, 2, ports), complex)
        with ThreadPool(threads) as thread_pool:
            for start in range(0, len(waves), threads):
                batch = waves[start : start + threads]
                frames = np.array([[self._frames[0, n], axis @ self._frames[1:, n]] for n, axis in batch])
                derivatives = self._adjoint(runs, frames.swapaxes(0, 1), thread_pool, progress)
                for (direction, axis), derivative in zip(batch, np.moveaxis(derivatives, 2, 0), strict=True):
                    total[:, :, direction] += derivative[:, :, None] * axis[:, None]
        return total

    def _field(self, runs: PortRuns, frames: np.ndarray) -> np.ndarray:
        unit_waves = runs.mixing().transpose(0, 2, 1) @ runs.recording.surface_spectra()
        return (
            np.moveaxis(self._reactions(unit_waves, frames, self._huygens_box), 1, -1)
            * self._scale[:, None, None, None]
        )

    def _reactions(self, box_fields: np.ndarray, frames: np.ndarray, huygens_box: HuygensBox) -> np.ndarray:
        return self.near_to_far.reactions(box_fields, self._omega, self._system.clock.dt, frames, huygens_box)

    def _adjoint(
        self, runs: PortRuns, frames: np.ndarray, thread_pool: ThreadPool, progress: Progress | None
    ) -> np.ndarray:
        """[parameter, frequency, wave, port]. Each wave is one more port, with its own row of S."""
        system, setup = self._system, self._system.setup
        launched = [
            self.near_to_far.plane_wave(frame, setup.pulse, system.clock.dt)
            for frame in frames.swapaxes(0, 1)
        ]
        recording = type(runs.recording)(
            system, [wave[:2] for wave in launched], runs.mode_monitors, runs.reaction
        )
        spectrum = setup.pulse.spectrum(system.clock.dt, self._omega) / recording.interval
        incoming = spectrum[:, None] * np.exp(-1j * np.outer(self._omega, [wave[2] for wave in launched]))
        box_fields = runs.recording.surface_spectra()
        outgoing = self._reactions(box_fields, frames, self._huygens_box)[..., 0].swapaxes(1, 2)
        rule = _PlaneWaveStoppingRule(
            runs, recording, lambda: self._reacted(runs, recording, incoming, outgoing)
        )
        drive(recording, rule, thread_pool, progress)
        self.shortfall = rule.shortfall() or self.shortfall
        return (
            rule.derivatives + self._by_moving_samples(runs, frames) if runs.port_terms else rule.derivatives
        )

    def _reacted(
        self, runs: PortRuns, recording: Recording, incoming: np.ndarray, outgoing: np.ndarray
    ) -> np.ndarray:
        """The rows of dS that belong to the plane waves, as their runs have them now."""
        system, ports, waves = self._system, len(self._system.port_sources), incoming.shape[1]
        driven, total = np.eye(ports, ports + waves), ports + waves
        voltages = np.concatenate([runs.recording.voltages(), recording.voltages()])
        products = None
        if runs.reaction:
            products = runs.reaction.products(
                [*runs.recording.fields, *recording.fields],
                recording.columns,
                system.setup.k,
                system.clock,
                min(runs.recording.fade(), recording.fade()),
                1,
                [
                    pair
                    for pair in itertools.combinations_with_replacement(range(total), 2)
                    if pair[0] < ports
                ],
            )
        arriving, leaving = np.zeros((2, len(incoming), waves, total), complex)
        arriving[..., ports:], leaving[..., :ports] = incoming[:, None] * np.eye(waves), outgoing
        on_sides = []
        for side in range(2):
            at_ports = runs.reading(side, voltages, driven)
            whole = PortWaves(
                np.hstack([at_ports.incoming, arriving]),
                np.hstack([at_ports.outgoing, leaving]),
                at_ports.changed,
            )
            on_sides.append(runs.scatter(side, whole, products)[1][:, :, ports:, :ports])
        return (on_sides[0] + on_sides[1]) / 2 * self._scale[:, None, None]

    def _by_moving_samples(self, runs: PortRuns, frames: np.ndarray) -> np.ndarray:
        """Grid planes and walls that follow a parameter carry the surface's samples with them."""
        unit_waves = runs.mixing().transpose(0, 2, 1) @ runs.recording.surface_spectra()
        differences = []
        for step, pair in self._moves:
            ahead, behind = (self._reactions(unit_waves, frames, box)[..., 0] for box in pair)
            differences.append((ahead - behind).swapaxes(1, 2) / (2 * step))
        return np.array(differences) * self._scale[:, None, None]


class _PlaneWaveStoppingRule:
    """Plane waves ring about as long as the port runs did, so their first check comes just before that."""

    def __init__(self, runs: PortRuns, waves: Recording, measure: Callable[[], np.ndarray]) -> None:
        self._runs, self._measure = runs, measure
        self._first = waves.pulse_steps + (runs.step - runs.recording.pulse_steps) / GROWTH
        self._limit, self._change = 10 * runs.system.setup.accuracy.tolerance, np.inf
        self._earlier: np.ndarray | None = None  # the derivatives at the last check, per natural step
        self.derivatives = np.empty(0)  # the same, per unit

    def shortfall(self) -> str | None:
        """What had not converged at the last check; None if all had."""
        if self._change > self._limit:
            return f"the far field's derivatives were still changing by {self._change:.1g}"
        return None

    def checks(self) -> Iterator[int]:
        """Time steps that grow geometrically, until they pass some lengths of the port runs."""
        check = self._first
        while check <= _LONGEST * self._runs.step:
            yield round(check)
            check *= GROWTH
        yield round(check)

    def expected_end(self, check: int) -> int:
        """This check, but for the first, which has nothing to compare with."""
        return round(check * GROWTH) if self._earlier is None else check

    def may_stop(self) -> bool:
        """True once the derivatives agree with those at the check before."""
        self.derivatives = self._measure()
        scaled = self.derivatives * self._runs.scales[:, None, None, None]
        if self._earlier is not None:
            self._change = relative_change(scaled, self._earlier)
        self._earlier = scaled
        return self._change <= self._limit
