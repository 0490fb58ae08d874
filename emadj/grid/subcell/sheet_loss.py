"""The skin of sheets and foils: its share of μ on the faces beside their plane, and at their edges.

A sheet without thickness would lose without limit at its rims. The grid cuts that off at a part of a cell,
and real metal at a part of its thickness (Lewin, "A method of avoiding the edge current divergence in
perturbation loss calculations"). What lies between goes with the change of inductance as the rim recedes, and
is put on the faces at the rim. For a foil, the amount comes from the static problems of `rim_statics`.
"""

from collections.abc import Sequence

import numpy as np

from emadj.grid.interface import Window
from emadj.grid.subcell.rim_statics import HANDOVER, plain_kappa, recession
from emadj.grid.subcell.sheet_outline import split_at
from emadj.grid.subcell.sheets import Sheet
from emadj.materials.conductors import Conductor

_LEWIN = 1 / (4 * np.pi * np.exp(np.pi))  # thicknesses from a rim at which a sheet's loss must be cut off
_GRID_CUTOFF = 0.8  # cell diagonals from a rim at which the grid cuts it off


class SheetLoss:
    """Of the sheets of one metal in one plane."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._cover = sheet, sheet.coverage()
        pieces, owner = split_at(sheet.rims.pieces, sheet.lines)
        normals, lengths = sheet.rims.normals[owner], np.linalg.norm(pieces[:, 1] - pieces[:, 0], axis=1)
        middles = zip(sheet.lines, pieces.mean(axis=1).T, strict=True)
        faces = np.array([np.searchsorted(line[1:-1], places) for line, places in middles])
        # A rim along an axis enters the next face all at once, so that face takes over beforehand.
        handed = (self._cover**HANDOVER * sheet.rims.alignment)[*faces]
        rates, areas = np.zeros(self._cover.size), np.outer(*map(np.diff, sheet.lines))
        for own, share in ((faces, 1 - handed), (faces + np.rint(normals.T).astype(int), handed)):
            np.add.at(rates, np.ravel_multi_index(tuple(own), areas.shape, mode="clip"), lengths * share)
        kappa = sheet.constants.magnetic.kappa * plain_kappa(sheet.aspects())
        self._recession = rates.reshape(areas.shape) / areas * recession(self._cover, kappa)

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
            cutoff = _GRID_CUTOFF * np.hypot(sheet.rims.size, sheet.depth) / (_LEWIN * conductor.thickness)
            is_foil = sheet.sections.of_faces(lambda own: any(own.metal))
            unseen = np.where(is_foil, sheet.constants.loss, np.log(np.maximum(cutoff, 1)) / np.pi)
            own = np.pad(conductor.depth * unseen * self._recession, (0, 1))
            layer = np.moveaxis(shares[axis], axis, 0)[node - window[axis].start]
            layer += own[np.ix_(*(window[n] for n in sheet.plane))]
