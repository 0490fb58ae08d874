"""Wave ports on a mesh: which guide and mode each one means, and how its waves are measured.

Modes are orthogonal, so the product of the field on a plane with a mode's h is that mode's voltage alone. The
voltages on two neighbouring planes separate the incoming wave from the outgoing one, with the grid's own
dispersion. The uniform guide between there and the reference plane is not simulated: a wave crosses it as
exp(−γL), with γ from Richardson extrapolation.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from emadj.errors import CaseError, OffGridError, located, warn
from emadj.geometry.bodies import across
from emadj.geometry.scene import Scene
from emadj.geometry.shaping import length_range, ranges_of
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.interface import BaseAssembly
from emadj.grid.ports.conductors import conductor_currents, signal_conductors
from emadj.grid.ports.lone_modes import LoneMode
from emadj.grid.ports.mode_solver import CrossSection, Modes
from emadj.grid.ports.mode_tracking import LossWavenumber, TrackedMode, propagation
from emadj.grid.scene import GridScene, Shield
from emadj.model.lumped import LumpedPort
from emadj.model.ports import WavePort
from emadj.model.values import AXES
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0, ETA0, format_frequency
from emadj.support.interpolation import ChebyshevFit

_CLEAR = 1.02  # times the top of the band; few cells lower the cutoff of a higher mode by half of this margin
_NO_STRIP = ". If a line is meant, no strip of it reaches this face"
_MOST_ON_SHIELD = 0.15  # the impedance falls by about the square of this share


@dataclass(frozen=True)
class Guide:
    """The opening of one port, with its modes at the top of the band."""

    port: WavePort
    section: CrossSection
    modes: Modes
    conductors: sparse.csr_array  # takes a mode's magnetomotive forces to the current on each
    shield_share: float = 0.0  # of an open line's charge, that ends on the shield around it
    number: int = 0  # among all ports, from 1

    def number_along(self, axis: int, wall: str) -> int:
        """The port's mode counted among those of the 2-D problem between two such walls; 0 if it is none."""
        uniform = [self._is_uniform(n, axis, wall) for n in range(self.port.mode)]
        return sum(uniform) if uniform[-1] else 0

    def is_half_wave(self, axis: int, ends: np.ndarray, k: float) -> bool:
        """Whether the mode is half a sine wave between the `ends` of an axis, and no other is near k."""
        cutoffs = self.modes.cutoffs
        if self.port.mode > 1 or len(cutoffs) < 2 or cutoffs[1] < _CLEAR * k:
            return False
        is_across = self.section.components != axis
        field = (self.modes.voltages[:, 0] / self.section.lengths)[is_across]
        places = self.section.positions[is_across, across(self.port.axis).index(axis)]
        if not field.any():
            return False
        heights = field / np.sin(np.pi * (places - ends[0]) / (ends[1] - ends[0]))
        rows = np.delete(self.section.nodes, axis, 1)[is_across]
        _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        return bool(abs(heights - heights[first][group.ravel()]).max() < 0.02 * abs(heights).max())

    def _is_uniform(self, number: int, axis: int, wall: str) -> bool:
        field = self.modes.voltages[:, number] / self.section.lengths
        is_along = self.section.components == axis
        if abs(field[is_along != (wall == "pec")]).max(initial=0) > 1e-6 * abs(field).max():
            return False
        others = np.column_stack([np.delete(self.section.nodes, axis, 1), self.section.components])
        _, first, group = np.unique(others, axis=0, return_index=True, return_inverse=True)
        return bool(abs(field - field[first][group.ravel()]).max() <= 1e-6 * abs(field).max())


def find_guides(
    assembly: BaseAssembly,
    ports: Sequence[WavePort | LumpedPort],
    scope: Scope,
    k: float,
    k_loss: float,
    near: Sequence[Guide] = (),
) -> list[Guide]:
    """One for each wave port, with its modes up to the first that does not propagate at k.

    A conductivity σ acts as −jσ/k_loss. If the guides `near` differ only by a trace, just each port's own
    mode may be found anew.
    """
    guides: list[Guide] = []
    count = max((port.mode for port in ports if isinstance(port, WavePort)), default=0) + 1
    for number, port in enumerate(ports, 1):
        if isinstance(port, WavePort):
            with located(f"ports[{number}]"):
                section = _opening(assembly, port, scope)
                guide = _followed(near[len(guides)], section, guides, k, k_loss) if near else None
                known = [own for own in guides if not near or own.port.mode == port.mode]
                guide = guide or _guide(assembly, port, section, known, (k, k_loss, count))
                for other in guides:
                    if _same_opening(other, port, guide.section) and other.port.mode == port.mode:
                        earlier = ports.index(other.port) + 1
                        raise CaseError(f"it is the same mode of the same guide as ports[{earlier}]")
                guides.append(dataclasses.replace(guide, number=number))
    return guides


def _followed(
    near: Guide, section: CrossSection, known: Sequence[Guide], k: float, k_loss: float
) -> Guide | None:
    """The guide on a section that has changed by a trace, if its port's mode is a lone one."""
    number, modes = near.port.mode - 1, near.modes
    if not np.array_equal(section.nodes, near.section.nodes):
        return None
    for twin in (own for own in known if own.port.mode == near.port.mode and own.section.same_as(section)):
        return dataclasses.replace(near, section=section, modes=twin.modes)
    lone = LoneMode.among(near.section, modes, number)
    if not (
        found := lone
        and lone.found(section, k, k_loss, modes.gamma_squared[number], modes.voltages[:, number])
    ):
        return None
    modes = modes._replace(gamma_squared=modes.gamma_squared.copy(), voltages=modes.voltages.copy())
    modes.gamma_squared[number], modes.voltages[:, number] = found
    return dataclasses.replace(near, section=section, modes=modes)


def _guide(
    assembly: BaseAssembly,
    port: WavePort,
    section: CrossSection,
    known: Sequence[Guide],
    wanted: tuple[float, float, int],
) -> Guide:
    """`wanted` holds k, k_loss and the least number of modes. An equal `known` guide lends its modes."""
    k, k_loss, count = wanted
    conductors = conductor_currents(assembly, section, port.axis)
    lines = max(conductors.shape[0] - 1, 0)
    middle = section.positions.mean(axis=0)
    shield = next(
        (s for s in assembly.scene.thin_parts.shields if s.holds(port.axis, port.side, middle)), None
    )
    is_shielded = shield is not None
    if is_shielded and port.mode > lines:
        raise CaseError(
            f"the guide at {port.face} is not closed, and has {lines or 'no'} conductor{'s' * (lines != 1)} "
            f"clear of its ground and sides to carry mode {port.mode}; run a strip to the face, or put "
            "pec or pmc all around the guide"
        )
    if port.impedance is not None and port.mode > lines:
        raise CaseError(
            "impedance: only the mode of a line with two conductors has one in ohms; remove the key"
            + _NO_STRIP * (not lines)
        )
    modes = next((guide.modes for guide in known if guide.section.same_as(section)), None)
    if modes is None:
        modes = section.modes(k, k_loss, max(count, lines))
        while (
            not is_shielded and modes.cutoffs[-1] < k and len(modes.cutoffs) < min(len(section.lengths), 60)
        ):
            modes = section.modes(k, k_loss, 2 * len(modes.cutoffs))
        modes.cutoffs[:lines] = 0
        sizes = np.diff(conductors.indptr)
        if lines == 1 and sizes[0] != sizes[1]:  # the smaller conductor is the signal's, and positive
            modes.voltages[:, 0] *= np.sign((conductors @ modes.voltages[:, 0])[sizes.argmin()].real)
        if is_shielded:
            modes = Modes(*(array[..., :lines] for array in modes))
    if port.mode > len(modes.cutoffs):
        raise CaseError(f"the grid holds only {len(modes.cutoffs)} modes of this guide; use a smaller step")
    share = (
        _shield_share(assembly, section, shield, conductors, modes.voltages[:, port.mode - 1], k)
        if shield
        else 0.0
    )
    return Guide(port, section, modes, conductors, share)


def _shield_share(
    assembly: BaseAssembly,
    section: CrossSection,
    shield: Shield,
    conductors: sparse.csr_array,
    voltage: np.ndarray,
    k: float,
) -> float:
    """The share of a line's current that returns on its shield."""
    current, total = section.current(voltage, k, k), 0.0
    for axis in across(shield.axis):
        for side in np.flatnonzero(np.isfinite(shield.bounds[axis])):
            wall = round(float(assembly.mesh.index(axis, shield.bounds[axis, side])))
            total += abs(
                current[(section.components == axis) & (section.nodes[:, axis] + side == wall)].sum()
            )
    return float(total / abs(conductors @ current).max())


def open_shields(
    assembly: BaseAssembly, ports: Sequence[WavePort | LumpedPort], scope: Scope
) -> tuple[Shield, ...]:
    """A shield around each open line: at the port's ranges, or else at the domain's open faces."""
    scene, shields = assembly.scene, {}
    for number, port in enumerate(ports, 1):
        if not isinstance(port, WavePort):
            continue
        sides = [(axis, side) for axis in across(port.axis) for side in range(2)]
        if not (open_sides := [face for face in sides if scene.is_open_beside((port.axis, port.side), face)]):
            continue
        with located(f"ports[{number}]"):
            if len(_closed_guides(assembly, port, scope)[2]):
                continue
            bounds = np.array([[end.value for end in row] for row in ranges_of(port, scope)])
        for axis, side in np.ndindex(3, 2):
            outwards, face = 2 * side - 1, scene.domain.value[axis, side]
            if outwards * (bounds[axis, side] - face) >= 0:
                bounds[axis, side] = face if (axis, side) in open_sides else outwards * np.inf
        bounds[port.axis] = sorted([scene.domain.value[port.axis, port.side], (2 * port.side - 1) * np.inf])
        shields[bounds.tobytes()] = Shield(port.axis, port.side, bounds)
    return tuple(shields.values())


def check_band(guides: Sequence[Guide], wavenumbers: np.ndarray, metres: float) -> None:
    """Refuse a port that is cut off in the band, and warn of modes that carry power away unseen."""

    def named(k: float) -> str:
        return format_frequency(k / metres * C0 / (2 * np.pi))

    for guide in guides:
        number, cutoff = guide.number, guide.modes.cutoffs[guide.port.mode - 1]
        if cutoff >= wavenumbers[0] * (1 - 2e-3):
            raise CaseError(
                f"ports[{number}]: the band starts at {named(wavenumbers[0])}, but mode {guide.port.mode} "
                f"has its cutoff at {named(cutoff)}; raise the band, or check the guide's size and the "
                "case's unit" + _NO_STRIP * (guide.conductors.shape[0] < 2)
            )
        if guide.shield_share > _MOST_ON_SHIELD:
            warn(
                f"ports[{number}]: the port's sides are so near the line that they take "
                f"{guide.shield_share:.0%} of its return current, which lowers its impedance and reflects; "
                "widen its ranges or the domain"
            )
    for guide in guides:
        number, sharing = (
            guide.number,
            [other for other in guides if _same_opening(other, guide.port, guide.section)],
        )
        used = {other.port.mode for other in sharing}
        missing = [
            n for n, cutoff in enumerate(guide.modes.cutoffs, 1) if cutoff < wavenumbers[-1] and n not in used
        ]
        if missing and sharing[0] is guide:
            cutoff, others = guide.modes.cutoffs[missing[0] - 1], len(missing) - 1
            warn(
                f"ports[{number}]: mode {missing[0]} of this guide propagates above {named(cutoff)} and has "
                f"no port{f' (nor have {others} more)' if others else ''}; what power goes into it is "
                f"absorbed and missing from S. Add a port with mode = {missing[0]} to see it"
            )


class Terminal:
    """Measures a port's waves from the mode's voltage on the two outermost planes of the mesh."""

    def __init__(self, guide: Guide, branch: TrackedMode, finer: TrackedMode, assembly: BaseAssembly) -> None:
        """`branch` is the port's mode on this mesh, and `finer` the same on cells of half the size."""
        self.port, self.section, self.branch, self._finer = guide.port, guide.section, branch, finer
        self.guide, self.number, self._conductors = guide, guide.number, guide.conductors
        self._signals, self.conductor_places = signal_conductors(guide.section, guide.conductors)
        line = assembly.mesh.lines[self.port.axis]
        self._inwards = 1 - 2 * self.port.side
        self._position, inner = line[:: self._inwards][:2]
        self._step = abs(inner - self._position)

    def nodes(self, depth: int) -> np.ndarray:
        """The nodes of the guide's edges on the outermost plane (depth 0) or the next one (1)."""
        return self.section.nodes + depth * self._inwards * np.eye(3, dtype=int)[self.port.axis]

    def weights(self, k: float) -> np.ndarray:
        """Their product with E on a plane is the mode's voltage; as currents they launch the mode alone."""
        return self.branch.current(k) * self.section.lengths

    def magnetic_weights(self, k: float) -> np.ndarray:
        """Their product with the H that crosses each edge is the mode's current, flowing inwards."""
        voltage = self.branch.voltage(k)
        turns_right = (self.section.components - self.port.axis) % 3 == 1
        signs = self._inwards * np.where(turns_right, 1, -1)
        return voltage / (voltage @ self.branch.current(k)) * self.section.widths * signs

    def drop(self, k: np.ndarray) -> np.ndarray:
        """The fall of the mode's voltage from the outer plane to the next, for a unit current."""
        return propagation(self.branch.gamma_squared(k)) * self._step

    def admittance(self, k: np.ndarray) -> np.ndarray:
        """The power that a wave of unit voltage carries on the grid: cosh(γh/2)."""
        return np.sqrt(1 + (self.drop(k) / 2) ** 2)

    def waves(self, outer: np.ndarray, inner: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The incoming and outgoing wave at the outer plane, from voltages [k, run]."""
        half = np.arcsinh(self.drop(k) / 2)[:, None]
        scale = np.sqrt(self.admittance(k))[:, None] / (2 * np.sinh(2 * half))
        return scale * (outer * np.exp(2 * half) - inner), scale * (inner - outer * np.exp(-2 * half))

    def gamma(self, k: np.ndarray) -> np.ndarray:
        """γ of the real guide: the grid's second-order error is removed by a solve with halved cells."""
        return propagation((4 * self._finer.gamma_squared(k) - self.branch.gamma_squared(k)) / 3)

    def line(self, k: np.ndarray) -> np.ndarray:
        """[ohms or effective permittivity, k]: from the power and the current. NaN for a hollow guide."""
        if self.port.mode >= self._conductors.shape[0]:
            return np.full((2, len(k)), np.nan)

        currents = self._currents(k)
        ohms = ETA0 / currents[:, abs(currents).sum(axis=0).argmax()] ** 2
        return np.array([ohms, (self.gamma(k).imag / k) ** 2])

    def signal_currents(self, k: np.ndarray) -> np.ndarray:
        """[k, conductor]: the current inwards on each conductor but the ground, in A for a wave of 1 √W."""
        return self._currents(k)[:, self._signals] / np.sqrt(ETA0)

    @cached_property
    def _currents(self) -> ChebyshevFit:
        """Gives [k, conductor]."""
        return ChebyshevFit(partial(_currents_at, self._conductors, self.branch), self.branch.band)

    def shares_guide(self, other: Terminal) -> bool:
        """Whether the two are modes of one guide."""
        return self.port.face == other.port.face and np.array_equal(self.section.nodes, other.section.nodes)

    def lead(self, scene: Scene) -> tuple[float, Mapping[str, float]]:
        """The distance from the reference plane in to the outer plane, and its derivatives."""
        at = self.port.axis, self.port.side
        derivatives = {
            name: -self._inwards * derivative[at] for name, derivative in scene.domain.derivatives.items()
        }
        return self._inwards * (self._position - scene.domain.value[at]), derivatives


def _currents_at(conductors: sparse.csr_array, mode: TrackedMode, k: float) -> np.ndarray:
    return conductors @ mode.current(k)


def make_terminals(
    assembly: BaseAssembly,
    guides: Sequence[Guide],
    scope: Scope,
    band: tuple[float, float],
    k_loss: LossWavenumber,
) -> list[Terminal]:
    """One for each guide, with its mode tracked over the `band` of wavenumbers."""
    terminals: list[Terminal] = []
    for guide in guides:
        port = guide.port
        twin = next(
            (t for t in terminals if t.port.mode == port.mode and t.section.same_as(guide.section)), None
        )
        if twin is None:
            finer = branch = TrackedMode(guide.section, guide.modes, port.mode - 1, band, k_loss)
            # In an open domain the lead is a few cells, and halving them would gain nothing.
            if not any("open" in pair for pair in assembly.scene.walls):
                a, b = across(port.axis)
                # This stands for the real guide, so it is conformal whatever the kind of grid.
                halved = Assembly(_at_face(assembly.scene, port), assembly.actual.bisected(a).bisected(b))
                with suppress(OffGridError):  # a wire that is too thick for half the cells keeps the whole
                    finer = _on_finer(branch, _opening(halved, port, scope), port.mode, band, k_loss)
        else:
            branch, finer = twin.branch, twin._finer
        terminals.append(Terminal(guide, branch, finer, assembly))
    return terminals


def _on_finer(
    branch: TrackedMode, section: CrossSection, mode: int, band: tuple[float, float], k_loss: LossWavenumber
) -> TrackedMode:
    """The same mode, counted from 1, on a section with smaller cells."""
    top, lone = np.array(band[1]), branch.lone
    if found := lone and lone.found(section, band[1], float(k_loss(top)), complex(branch.gamma_squared(top))):
        modes = Modes(np.array([found[0]]), found[1][:, None], np.zeros(1), np.zeros(1, int))
        return TrackedMode(section, modes, 0, band, k_loss, needs_shape=False, lone=lone)
    modes = section.modes(band[1], float(k_loss(top)), mode)
    return TrackedMode(section, modes, mode - 1, band, k_loss, needs_shape=False)


def _at_face(scene: GridScene, port: WavePort) -> GridScene:
    """Without the wires and lumped parts that lie clear of a port's face."""
    face, thin_parts = scene.domain.value[port.axis, port.side], scene.thin_parts
    parts = [
        p for p in thin_parts.parts if abs(p.limits.value[port.axis, port.side] - face) <= thin_parts.near
    ]
    return dataclasses.replace(scene, thin_parts=dataclasses.replace(thin_parts, parts=tuple(parts)))


def _same_opening(guide: Guide, port: WavePort, section: CrossSection) -> bool:
    return guide.port.face == port.face and np.array_equal(guide.section.nodes, section.nodes)


def _closed_guides(
    assembly: BaseAssembly, port: WavePort, scope: Scope
) -> tuple[CrossSection, np.ndarray, np.ndarray]:
    """The face's section, the opening of each of its edges, and the closed openings in the port's ranges."""
    mesh, plane = assembly.mesh, across(port.axis)
    section = CrossSection(assembly, port.axis, port.side * (mesh.shape[port.axis] - 1))
    chosen, leaking = np.ones(len(section.lengths), bool), np.zeros(len(section.lengths), bool)
    for position, axis in zip(section.positions.T, plane, strict=True):
        with located(AXES[axis]):
            low, high = length_range(getattr(port, AXES[axis]), scope)
        chosen &= (position >= low.value) & (position <= high.value) | (axis in mesh.invariant)
        for side in range(2):
            if assembly.scene.is_outlet(axis, side):
                leaking |= section.nodes[:, axis] == side * (mesh.shape[axis] - 1)
    if not chosen.any():
        raise CaseError(f"metal covers the face {port.face} there, so no guide meets it")
    guides = section.guides()
    closed = np.setdiff1d(guides[chosen], guides[leaking])
    # Ranges around a round guide also take in corners of what lies outside its wall.
    held = [number for number in closed if chosen[guides == number].mean() > 0.5]
    return section, guides, np.array(held) if held else closed


def _opening(assembly: BaseAssembly, port: WavePort, scope: Scope) -> CrossSection:
    """The one closed guide that the port's ranges choose on its face."""
    (section, guides, closed), plane = _closed_guides(assembly, port, scope), across(port.axis)
    if len(closed) == 0:
        raise CaseError(f"the guide at {port.face} is not closed: a wave port needs pec or pmc all around it")
    if len(closed) > 1:
        centres = [section.positions[guides == number].mean(axis=0) for number in closed[:4]]
        places = ", ".join(f"({u:.4g}, {v:.4g})" for u, v in centres)
        names = " and ".join(AXES[axis] for axis in plane)
        raise CaseError(
            f"{len(closed)} guides meet {port.face}, around {places}; choose one with ranges on {names}"
        )
    return section.part(guides == closed[0])
