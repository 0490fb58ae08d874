"""The reflected, transmitted and lost shares of a pulse's energy, within the case's band.

By Parseval's theorem a port's wave b carries the energy ∫|b(ω)|² dω/π. The run keeps a record of each port's
few patterns. Their spectra give the waves at Gauss's points of the band, of which there are enough to follow
any ripple that a record of this length can hold. Each share is over the incoming waves as they are measured,
so those of a lossless part add up to 1 far more closely than a source follows its waveform.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy import sparse

from emadj.errors import CaseError, warn
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.context import MonitorContext
from emadj.fdtd.monitors.fixed_dft import FixedDft
from emadj.fdtd.objectives.quantities import History, ObjectiveValue
from emadj.model.observers import FieldResponse
from emadj.model.sources import PortSource
from emadj.parameters.units import ETA0

_SPARE_POINTS = 8
_WEIGHT_POINTS = 24  # Chebyshev points at which a port's weights are taken; as many as give its patterns
_STEPS_AT_ONCE = 4096
_SMALL_SHARE = 0.01  # a share below this converges as closely as one of this size
_LEAST_IN_BAND = 0.5  # of a waveform's energy


class PulseShare(History):
    """A share of the energy that the sources send into the ports."""

    def __init__(self, response: FieldResponse, context: MonitorContext, budget: float) -> None:
        self._context, ports = context, context.system.port_sources
        sources = context.excitation.sources
        if not all(isinstance(source, PortSource) for source in sources):
            raise CaseError("a share is of what enters by the ports, so every source must be a port")
        self._driven = sorted({source.port - 1 for source in sources if isinstance(source, PortSource)})
        self._counted = _counted(response, self._driven, len(ports))
        self._is_rest = response.type == "lost"
        self._ports = sorted({*self._driven, *self._counted})
        monitors = [monitor for number in self._ports for monitor in ports[number].mode_monitors]
        self._patterns = patterns = sparse.block_diag([m.patterns for m in monitors], format="csr")
        self._is_magnetic = np.repeat(
            [monitor.entries.is_magnetic[0] for monitor in monitors], [len(m.patterns) for m in monitors]
        )
        entries = Entries.joined(*(monitor.entries for monitor in monitors))
        super().__init__(entries, (lambda x: x @ patterns.T, lambda g: g @ patterns), self._reading, budget)
        self._band = context.system.setup.band
        if self._band[0] == self._band[1]:
            raise CaseError("a share is taken over the case's band, so [frequencies] needs two ends")
        self._readouts = self._fitted_readouts()
        if (in_band := context.excitation.share_in_band()) < _LEAST_IN_BAND:
            warn(
                f"{response.name}: only {100 * in_band:.2g} % of the pulse's energy lies within the case's "
                "band, and the share is of that part; widen [frequencies], or give the source a longer pulse"
            )

    def state(self) -> tuple[np.ndarray, float]:
        """The share so far."""
        share = self._share(np.concatenate(self._blocks))[0]
        return np.array([share]), max(min(share, 1 - share), _SMALL_SHARE)

    def _fitted_readouts(self) -> np.ndarray:
        """[degree, outgoing or not, port, pattern or source]: Chebyshev series of what gives the waves."""
        system, nodes = self._context.system, np.polynomial.chebyshev.chebpts1(_WEIGHT_POINTS)
        table = np.zeros((len(nodes), 2, len(self._ports), self._patterns.shape[0] + 1), complex)
        ends = np.cumsum(
            [0, *(sum(len(m.nodes) for m in system.port_sources[n].mode_monitors) for n in self._ports)]
        )
        for row, side, place in np.ndindex(table.shape[:3]):
            port, k = system.port_sources[self._ports[place]], self._wavenumbers(nodes[row : row + 1])
            _, weights, share = port.wave_weights(k, system.clock, system.assembly.scene, bool(side))
            # Only a wave's size counts, and its phase along a long lead would need a long series.
            turn = np.exp((1j if side else -1j) * port.gamma(k).imag * port.lead(system.assembly.scene)[0])
            by_pattern = self._patterns[:, ends[place] : ends[place + 1]] @ (weights * turn)
            table[row, side, place] = [*by_pattern * (system.scope.metres / math.sqrt(ETA0)), share]
        series = np.polynomial.chebyshev.chebfit(nodes, table.reshape(len(nodes), -1), len(nodes) - 1)
        return series.reshape(table.shape)

    def _wavenumbers(self, nodes: np.ndarray) -> np.ndarray:
        return np.mean(self._band) + np.ptp(self._band) / 2 * nodes

    def _share(self, record: np.ndarray) -> tuple[float, FixedDft, np.ndarray]:
        """The share, the transform behind it, and its derivative by that transform's phasors."""
        context, excitation = self._context, self._context.excitation
        clock, duration = context.system.clock, len(record) * context.timeline.dt
        nodes, weights = scipy.special.roots_legendre(
            math.ceil(np.ptp(self._band) * duration / 4) + _SPARE_POINTS
        )
        k = self._wavenumbers(nodes)
        weights = weights * clock.k_loss(k) / k  # from dk to dω
        transform = FixedDft(
            context.timeline, clock.omega(k), self._is_magnetic, np.full(len(k), clock.dt), excitation.steps
        )
        transform.aim(len(record))
        for steps in _in_parts(len(record)):
            transform.take(steps, record[steps])
        readouts = np.moveaxis(np.polynomial.chebyshev.chebval(nodes, self._readouts), -1, 0)
        sent = np.array([excitation.sent(number + 1, k) for number in self._ports]).T
        waves = np.einsum("fspn,fn->fsp", readouts[..., :-1], transform.phasors())
        waves += readouts[..., -1] * sent[:, None]
        chosen = np.array([np.isin(self._ports, numbers) for numbers in (self._driven, self._counted)])
        entering, leaving = np.einsum("f,sp,fsp->s", weights, chosen, abs(waves) ** 2)
        share = leaving / entering
        by_energy = chosen * np.array([[-share], [1]]) / entering * (-1 if self._is_rest else 1)
        by_phasors = 2 * np.einsum("f,sp,fsp,fspn->fn", weights, by_energy, waves.conj(), readouts[..., :-1])
        return float(1 - share if self._is_rest else share), transform, by_phasors

    def _reading(self, record: np.ndarray) -> ObjectiveValue:
        share, transform, by_phasors = self._share(record)
        by_record = [transform.transposed(steps, by_phasors) for steps in _in_parts(len(record))]
        return ObjectiveValue(share, np.concatenate(by_record)[None])


def _in_parts(count: int) -> list[np.ndarray]:
    return np.array_split(np.arange(count), math.ceil(count / _STEPS_AT_ONCE))


def _counted(response: FieldResponse, driven: Sequence[int], ports: int) -> Sequence[int]:
    """The indices of the ports whose outgoing waves the response counts."""
    if response.type == "lost":
        return range(ports)
    if response.type == "reflected":
        return driven
    if response.port is not None and response.port - 1 in driven:
        raise CaseError(f'port {response.port} is driven; what leaves by it is of the type "reflected"')
    others = [number for number in range(ports) if number not in driven]
    if not others:
        raise CaseError('every port is driven, so none transmits; use the type "reflected" or "lost"')
    return others if response.port is None else [response.port - 1]
