"""What every grid solver does before it solves: find the ports' guides, and check the parameters."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from emadj.errors import CaseError, OffGridError, warn
from emadj.geometry.bodies import across
from emadj.grid.coefficients.assembly import Assembly
from emadj.grid.fit_checks import CoarseGridError
from emadj.grid.interface import AssemblyT, BaseAssembly, Discretisation, PortGuide
from emadj.grid.ports.wave_ports import Guide, check_band, find_guides, open_shields
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.subcell.surface_impedance import perfect_metal
from emadj.model.lumped import LumpedPort
from emadj.model.ports import WavePort
from emadj.support.memory import require_memory

_MOST_TRIES = 8  # each makes the cells at a fault a third smaller
_FINEST = 20_000  # cells in a wavelength, beyond which a run would take days unasked
_NEAR_CUTOFF = 1.2  # times the cutoff; above it, the usual cells are small enough for a guide


def with_ports(
    discretisation: Discretisation[AssemblyT], bytes_per_cell: float
) -> tuple[Discretisation[AssemblyT], AssemblyT, list[Guide]]:
    """The discretisation to solve on, its assembly, and the guide of each wave port.

    Open lines get their shields, and the grid becomes 2-D if the shapes and all port modes allow it. A grid
    that would not fit in memory at `bytes_per_cell` is refused.
    """
    discretisation, assembly = _fitted(discretisation, bytes_per_cell)
    if shields := open_shields(assembly, discretisation.structure.ports, discretisation.scope):
        discretisation = dataclasses.replace(discretisation, shields=shields)
        discretisation, assembly = _fitted(discretisation, bytes_per_cell)
    guides = _guides(discretisation, assembly)
    check_band(guides, discretisation.wavenumbers, discretisation.scope.metres)
    start = discretisation.mesh
    if near_cutoff := [part for guide in guides for part in _near_cutoff(guide, discretisation, assembly)]:
        discretisation = discretisation.resolving(near_cutoff)
    if not (start.invariant or discretisation.resolution.uniform):
        discretisation = _reduced(discretisation, assembly, guides)
    if discretisation.mesh is not start:
        discretisation, assembly = _fitted(discretisation, bytes_per_cell)
        guides = _guides(discretisation, assembly)
    return discretisation, assembly, guides


def _reduced(
    discretisation: Discretisation[AssemblyT], assembly: BaseAssembly, guides: list[Guide]
) -> Discretisation[AssemblyT]:
    """On a 2-D grid, or on few cells along one axis, if the shapes and all port modes allow it."""
    for axis in discretisation.uniform_axes():
        ideal = guides
        if isinstance(assembly, Assembly) and assembly.scene.metals:
            # Loss in the walls bends a mode by a trace, which two dimensions need not follow.
            ideal = _guides(discretisation, perfect_metal(assembly))
        numbers = [guide.number_along(axis, assembly.scene.walls[axis][0]) for guide in ideal]
        if all(numbers):
            return discretisation.invariant_along(axis, numbers)
    top, scene = discretisation.wavenumbers[-1], assembly.scene
    for axis in discretisation.uniform_axes() if guides else ():
        ends = scene.domain.value[axis]
        if scene.walls[axis][0] == "pec" and all(guide.is_half_wave(axis, ends, top) for guide in guides):
            return discretisation.with_half_wave(axis)
    return discretisation


def _near_cutoff(guide: Guide, discretisation: Discretisation, assembly: BaseAssembly) -> Iterator[PortGuide]:
    """Each axis along which a port's mode varies, if the band starts near its cutoff."""
    cutoff = float(guide.modes.cutoffs[guide.port.mode - 1])
    if cutoff * _NEAR_CUTOFF > discretisation.wavenumbers[0] and isinstance(assembly, Assembly):
        margin = float(discretisation.wavenumbers[0] / cutoff) ** 2 - 1
        for axis, places in zip(across(guide.port.axis), guide.section.positions.T, strict=True):
            if np.ptp(places) and not any(guide.number_along(axis, wall) for wall in ("pec", "pmc")):
                wavenumber = max(cutoff, np.pi / np.ptp(places))  # the second is that in a filled guide
                yield PortGuide(axis, places.min(), places.max(), wavenumber, margin)


def _fitted(
    discretisation: Discretisation[AssemblyT], bytes_per_cell: float
) -> tuple[Discretisation[AssemblyT], AssemblyT]:
    """With its assembly, and with smaller cells wherever the metal would not hold on these."""
    for tries_left in range(_MOST_TRIES, -1, -1):
        require_memory(discretisation.mesh.cells * bytes_per_cell, discretisation.mesh.cells)
        try:
            return discretisation, discretisation.assembly(discretisation.scope)
        except CoarseGridError as error:
            finer, request = discretisation.resolving(needs=error.needs), discretisation.resolution
            is_usable = finer.mesh.smallest() > min(
                request.wavelength / _FINEST, discretisation.mesh.smallest() / 2
            )
            if finer.mesh is not discretisation.mesh and is_usable and tries_left:
                discretisation = finer
            elif request.smallest > (least := error.step / 2):  # a cell may be nearly twice the smallest
                advice = f"lower [grid] smallest to {least:.3g}" + ", and the step too" * request.uniform
                raise CaseError(f"{error.cause}; {advice}") from None
            else:
                raise CaseError(str(error)) from None
        except OffGridError as error:
            raise CaseError(str(error)) from None
    raise AssertionError("the last try returns or raises")


def _guides(discretisation: Discretisation, assembly: BaseAssembly) -> list[Guide]:
    top = float(discretisation.wavenumbers[-1])
    return find_guides(assembly, discretisation.structure.ports, discretisation.scope, top, top)


def warn_of_sides(jacobian: Jacobian) -> None:
    """Say which derivatives are one-sided."""
    for name, side in jacobian.sides.items():
        warn(
            f"parameters.{name}: faces meet exactly at this value, so its derivative has two sides; this is "
            f"the one for {'raising' if side > 0 else 'lowering'} it. If the faces belong together, write "
            "both with the same expression"
        )


def port_changers(
    jacobian: Jacobian, assembly: BaseAssembly, ports: Sequence[WavePort | LumpedPort]
) -> tuple[str, ...]:
    """The parameters that change the cross-section at a port's face."""
    shape = assembly.mesh.shape
    nodes = np.unravel_index(jacobian.entries, (6, *shape))[1:]
    at_port = np.zeros(len(jacobian.entries))
    for port in ports:
        if isinstance(port, WavePort):
            at_port += nodes[port.axis] == port.side * (shape[port.axis] - 1)
    return tuple(name for name, size in zip(jacobian.names, jacobian.reach() @ at_port, strict=True) if size)


def require_effect(
    jacobian: Jacobian, assembly: BaseAssembly, ports: Sequence[WavePort | LumpedPort]
) -> None:
    """Refuse a parameter that sets nothing which shows. One whose effect is merely small or zero is fine."""
    for row, name in enumerate(jacobian.names):
        changed = jacobian.derivatives.indices[slice(*jacobian.derivatives.indptr[row : row + 2])]
        moves = assembly.scene.domain.derivatives.get(name, np.zeros((3, 2)))
        moves_plane = any(moves[port.axis, port.side] for port in ports if isinstance(port, WavePort))
        if (
            len(changed) == 0
            and not moves_plane
            and name not in jacobian.moving
            and name not in assembly.scene.thin_parts.references.derivatives
            and name not in assembly.scene.thin_parts.shifts.derivatives
        ):
            raise CaseError(
                f"parameters.{name}: it changes nothing, because what it sets is hidden by a later shape or "
                "lies outside the domain; move it to [define]"
            )
