"""The skin of sheets and foils: its share of μ on the faces beside their plane, and at their edges.

A sheet without thickness would lose without limit at its rims. The grid cuts that off at a part of a cell, and
real metal at a part of its thickness (Lewin, "A method of avoiding the edge current divergence in perturbation
loss calculations"). What lies between goes with the change of inductance as the rim recedes, and is put on the
faces at the rim.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from emadj.grid.interface import Window
from emadj.grid.subcell.rim_statics import plain_kappa
from emadj.grid.subcell.sheets import Sheet
from emadj.materials.conductors import Conductor
from emadj.support.arrays import drops, ratio

_LEWIN = 1 / (4 * np.pi * np.exp(np.pi))  # thicknesses from a rim at which a sheet's loss must be cut off
_GRID_CUTOFF = 0.8  # cell diagonals from a rim at which the grid cuts it off
_HANDOVER = 4  # the power of a face's coverage by which it hands a rim on to the next


class SheetLoss:
    """Of the sheets of one metal in one plane."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._cover = sheet, sheet.coverage()
        cover, sizes = self._cover, np.meshgrid(*map(np.diff, sheet.lines), indexing="ij")
        steps = np.array(
            [drops(1 - cover[..., None] ** _HANDOVER, n, (False, False))[..., 0] for n in (0, 1)]
        )
        size = ratio((steps**2 * sizes).sum(axis=0), (steps**2).sum(axis=0))
        self._diagonal, kappa = np.hypot(size, sheet.depth), plain_kappa(size / sheet.depth)
        lengths = np.linalg.norm(steps / sizes, axis=0) * ndimage.maximum_filter(sheet.rims.density > 0, 3)
        self._recession = ratio(lengths * kappa, (1 - cover + kappa * cover) * (1 - cover))

    def add_sides(self, depths: np.ndarray, cells: Sequence[range], depth: float) -> None:
        """Add to [component of H, cell]: area times depth, over the free volume."""
        sheet = self._sheet
        axis, (a, b), at = sheet.axis, sheet.plane, np.ix_(*(cells[n] for n in sheet.plane))
        for side, cell in enumerate((sheet.node - 1, sheet.node)):
            if cell in cells[axis]:
                layer = np.moveaxis(depths, 1 + axis, 0)[cell - cells[axis].start]
                layer[[a, b]] *= 1 - self._cover[at] * sheet.is_on_wall
                layer[[a, b]] += (
                    depth * (self._cover * sheet.shortening(side))[at] / sheet.sections.cells[1 + side]
                )

    def add_rims(self, shares: np.ndarray, window: Window, conductor: Conductor) -> None:
        """Add to the share of μ of the faces [axis, node of the window]."""
        sheet = self._sheet
        axis, node = sheet.axis, sheet.node
        if node in window[axis]:
            thickness = sheet.sections.of_faces(
                lambda own: sum(own.metal) * sheet.depth or conductor.thickness
            )
            unseen = np.log(np.maximum(_GRID_CUTOFF * self._diagonal / (_LEWIN * thickness), 1)) / np.pi
            own = np.pad(conductor.depth * unseen * self._recession, (0, 1))
            layer = np.moveaxis(shares[axis], axis, 0)[node - window[axis].start]
            layer += own[np.ix_(*(window[n] for n in sheet.plane))]
