"""What each whole cell holds: its free volume, its mean ε and μ, and the normal of a curved interface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emadj.geometry.bodies import across
from emadj.geometry.scene import Scene
from emadj.grid.cutcell.blocks import CutCells
from emadj.grid.cutcell.profiles import GRADIENT, INVERSE, MEAN, VOLUME


class CellMedia(NamedTuple):
    """Arrays [..., i, j, k]. Means are over the part that is free of metal, and 1 where there is none."""

    volume: np.ndarray  # that is free
    epsilon: np.ndarray  # [axis]: complex; flat layers are in series along it, and else in parallel
    inverse: np.ndarray  # the mean of 1/|ε|
    gradient: np.ndarray  # [axis]: the integral of ∇|ε| over the round and slanted interfaces
    mu: np.ndarray


def cell_media(scene: Scene, lines: Sequence[np.ndarray]) -> CellMedia:
    """For the cells between these lines."""
    blocks = CutCells(scene, lines)
    starts = [first[:-1] for first in blocks.starts(lines)]
    rows = np.where(blocks.material < 0, len(blocks.media[0]) + ~blocks.material, blocks.material)
    whole, cut = (own if blocks.media.imag.any() else own.real for own in (blocks.media, blocks.blends))

    def table(of_materials: np.ndarray, of_cuts: np.ndarray) -> np.ndarray:
        return np.concatenate([of_materials, of_cuts])[rows]

    def summed(values: np.ndarray, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
        for axis in axes:
            further = np.setdiff1d(np.arange(values.shape[axis]), starts[axis])  # few cells have any
            if len(further):
                sums, owners = values.take(starts[axis], axis), np.searchsorted(starts[axis], further) - 1
                for block, cell in zip(further, owners, strict=True):
                    np.moveaxis(sums, axis, 0)[cell] += np.moveaxis(values, axis, 0)[block]
                values = sums
        return values

    sizes = np.einsum("i,j,k", *map(np.diff, blocks.cuts))
    free = sizes * table(1.0 * (whole[0] != 0), np.maximum(blocks.free[:, VOLUME], 0))
    volume, weighted = summed(free), free * table(whole[0], cut[:, 0, MEAN])
    epsilon = []
    for axis in range(3):
        layers = summed(free, across(axis))
        in_series = layers / _ratio(summed(weighted, across(axis)), layers)
        epsilon.append(1 / _ratio(summed(in_series, [axis]), volume))
    inverse = table(_ratio(np.ones(len(whole[0])), abs(whole[0])), cut[:, 0, INVERSE].real)
    gradient = [
        summed(sizes * table(np.zeros(len(whole[0])), cut[:, 0, GRADIENT + n].real)) for n in range(3)
    ]
    mu = table(whole[1].real, cut[:, 1, MEAN].real)
    return CellMedia(
        volume,
        np.array(epsilon, complex),
        _ratio(summed(free * inverse), volume),
        np.array(gradient),
        _ratio(summed(free * mu), volume),
    )


def _ratio(total: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.divide(total, size, out=np.ones_like(total), where=size > 0)
