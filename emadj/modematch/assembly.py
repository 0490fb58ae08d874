"""A cascade as one network, whose unknowns are E on the apertures and the currents of the lines."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from emadj.adjoint.jets import Number
from emadj.grid.scene import Scene
from emadj.guides.frame import scattering
from emadj.guides.network import Network
from emadj.guides.ports import Feed
from emadj.guides.rectangle import filling, propagation
from emadj.guides.tensors import entry, joined, linear, swept
from emadj.modematch.apertures import Expansion
from emadj.modematch.cascade import Aperture, Cascade, Section
from emadj.modematch.sections import Admittance, Patch, overlaps
from emadj.modematch.truncation import Truncation


class Assembly:
    def __init__(
        self, cascade: Cascade, fed: Sequence[tuple[Section, Feed]], truncation: Truncation, k: np.ndarray
    ) -> None:
        self._cascade, self._truncation, self._k = cascade, truncation, swept(k)
        self._size, self._numbers = 0, {}
        parts, sources = [], {}
        for place, section in enumerate(cascade.sections):
            patches, unknowns = self._patches(section, truncation.indices[place])
            own = Admittance(
                section, patches, truncation.indices[place], truncation.lines[place], truncation.reach[place]
            )
            medium = filling(cascade.scene, section.material, self._k)
            parts.append(own.subnetwork(np.append(unknowns, self._new(own.currents)), self._k, *medium))
            for port, (guide, feed) in enumerate(fed):
                if guide is section:
                    sources[port] = unknowns, *self._port(cascade.scene, section, own, feed)
        unknowns, voltages, amplitudes, leads = zip(*(sources[port] for port in range(len(fed))), strict=True)
        self._amplitudes, self._leads = joined(list(amplitudes)), joined(list(leads))
        columns = [self._spread(*pair) for pair in zip(unknowns, voltages, strict=True)]
        self.network = Network(self._size, parts, joined(columns))

    def scattering(self, transfer: Number) -> Number:
        return scattering(transfer, self._amplitudes, self._leads)

    def _new(self, count: int) -> np.ndarray:
        self._size += count
        return np.arange(self._size - count, self._size)

    def _spread(self, unknowns: np.ndarray, voltages: Number) -> Number:
        def column(values: np.ndarray) -> np.ndarray:
            whole = np.zeros((self._size, 1))
            whole[unknowns] = values
            return whole

        return linear(column, voltages)

    def _patches(self, section: Section, indices: Sequence[np.ndarray]) -> tuple[list[Patch], np.ndarray]:
        patches, unknowns = [], [np.zeros(0, int)]
        for aperture, end in section.apertures:
            for component in range(2):
                u, v = (self._overlaps(section, aperture, n, indices[n], n == component) for n in range(2))
                if (patch := Patch(component, end, (u, v))).size:
                    if (aperture, component) not in self._numbers:
                        self._numbers[aperture, component] = self._new(patch.size)
                    patches.append(patch)
                    unknowns.append(self._numbers[aperture, component])
        return patches, np.concatenate(unknowns)

    def _overlaps(
        self, section: Section, aperture: Aperture, axis: int, index: np.ndarray, normal: bool
    ) -> Number:
        truncation, place = self._truncation, self._cascade.apertures.index(aperture)
        expansion = dataclasses.replace(
            Expansion.of(aperture, axis), exponent=truncation.exponents[place][axis]
        )
        only = truncation.uniform[axis] is not None
        return overlaps(section, axis, index, expansion, truncation.functions[place][axis], normal, only)

    def _port(self, scene: Scene, section: Section, own: Admittance, feed: Feed) -> tuple[Number, ...]:
        """The voltages of the port's mode, the root of its admittance, and the way from the face."""
        k, epsilon, mu = (
            linear(lambda a: a[:, None], x) for x in (self._k, *filling(scene, section.material, self._k))
        )
        gamma = propagation(own.gamma_squared([feed.mode], k, epsilon, mu))
        admittance = 1j * k * epsilon / gamma if feed.mode.is_tm else gamma / (1j * k * mu)
        side = int(section.ends[1] is None)
        lead = (section.ends[1 - side] - entry(scene.domain, self._cascade.axis, side)) * (1 - 2 * side)
        voltages = own.voltages([feed.mode]) * feed.mode.sign(section.spans)
        return voltages, np.sqrt(admittance), np.exp(-gamma * lead)
