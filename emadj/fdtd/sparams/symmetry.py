"""Mirror symmetry: a run that is the image of another takes no steps, and one that is its own takes half.

The symmetry is looked for in the discrete system itself, so no shape has to be understood. A parameter need
not keep it: the image of every recorded entry is recorded too.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.fdtd.kernel.coefficients import UpdateCoefficients
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.folding import Fold
from emadj.fdtd.kernel.lattice import Lattice
from emadj.fdtd.kernel.mirror import are_equal, is_symmetric, mirrored
from emadj.fdtd.kernel.runs import Currents


class Image(NamedTuple):
    """A run whose field is `sign` times another's, mirrored along an axis of the mesh."""

    source: int
    axis: int
    sign: int


class Mirrors:
    """Finds the runs whose sources are the image of an earlier run's, or of their own.

    `images` holds the first by number, and `folds` those of every run. With `finds_images` false, or
    `finds_folds`, there are none of that kind.
    """

    def __init__(
        self,
        lattice: Lattice,
        update_coefficients: UpdateCoefficients,
        excitations: Sequence[tuple[Currents, np.ndarray]],
        finds_images: bool = True,
        finds_folds: bool = True,
    ) -> None:
        self._lattice, self.images = lattice, dict[int, Image]()
        is_symmetric_along = functools.cache(functools.partial(self._is_symmetric, update_coefficients))
        axes = [n for n in range(3) if n not in lattice.mesh.invariant]
        sources = [_signature(*excitation) for excitation in excitations]

        def matches(run: int, image: Image) -> bool:
            components, nodes, values = sources[image.source]
            places, signs = mirrored(lattice, components, nodes, image.axis)
            mirrored_source = components, places, image.sign * signs * values
            return are_equal(lattice, sources[run], mirrored_source) and is_symmetric_along(image.axis)

        self.folds: list[tuple[Fold, ...]] = []
        for run in range(len(sources)):
            earlier = [n for n in range(run) if finds_images and n not in self.images]
            trials = itertools.starmap(Image, itertools.product(earlier, axes, (1, -1)))
            if image := next((image for image in trials if matches(run, image)), None):
                self.images[run] = image
            folds = itertools.product(axes if finds_folds else (), (1, -1))
            self.folds.append(tuple(Fold(*own) for own in folds if matches(run, Image(run, *own))))

    def completed(self, components: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These entries, and after them the images that are missing among them."""
        for axis in sorted({image.axis for image in self.images.values()}):
            places = mirrored(self._lattice, components, nodes, axis)[0]
            is_known = np.zeros(6 * self._lattice.cells, bool)
            is_known[self._keys(components, nodes)] = True
            missing = np.flatnonzero(~is_known[self._keys(components, places)])
            new = missing[np.unique(self._keys(components[missing], places[missing]), return_index=True)[1]]
            components, nodes = np.append(components, components[new]), np.vstack([nodes, places[new]])
        return components, nodes

    def copies(
        self, components: np.ndarray, nodes: np.ndarray
    ) -> dict[int, tuple[int, np.ndarray, np.ndarray]]:
        """For each image: its source run, and the columns and signs [entry] that copy its samples.

        The entries must have been `completed`.
        """
        keys = self._keys(components, nodes)
        order, copies = np.argsort(keys, kind="stable"), {}
        for run, (source, axis, sign) in self.images.items():
            places, signs = mirrored(self._lattice, components, nodes, axis)
            columns = order[np.searchsorted(keys[order], self._keys(components, places))]
            copies[run] = source, columns, (sign * signs).astype(self._lattice.dtype)
        return copies

    def _keys(self, components: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return Entries(components, nodes).keys(self._lattice)

    def _is_symmetric(self, update_coefficients: UpdateCoefficients, axis: int) -> bool:
        return is_symmetric(self._lattice, update_coefficients, axis)


def _signature(currents: Currents, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One number for each current: its signal, summed with weights that no two waveforms share by chance."""
    sums = np.random.default_rng(0).standard_normal(len(signals)) @ signals
    return currents.components, currents.nodes, currents.amplitudes * sums[currents.columns]
