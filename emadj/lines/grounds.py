"""Which pieces of metal in a cross-section carry a signal, and which are its ground."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emadj.errors import CaseError
from emadj.geometry.bodies import across
from emadj.geometry.scene import Scene
from emadj.lines.outline import SectionEdges
from emadj.lines.regions import SectionCut, domain_of
from emadj.materials.conductors import WALLS
from emadj.model.values import AXES


def signals_of(
    scene: Scene, cut: SectionCut, outline: SectionEdges, window: np.ndarray, ground: Sequence[int]
) -> np.ndarray:
    """The pieces that are no ground. `ground` counts from 1 among those that would otherwise be signals.

    Ground is what touches a pec wall, runs out through an open side, or does not lie within the `window`
    [u or v, low or high]. If that is all of the metal or none of it, the largest piece is the ground.
    """
    pieces, near = np.arange(outline.pieces.max() + 1), 1e-9 * cut.size
    if len(pieces) < 2:
        raise CaseError(
            f"a line needs two separate conductors, but this section has {len(pieces) or 'none'}; cut it "
            "where no via joins them, or for a hollow guide use `emadj run`"
        )
    bounds = np.array([outline.bounds(piece) for piece in pieces])
    beyond = ((bounds - domain_of(scene, cut)) * [-1, 1] >= -near)[:, None] & (
        np.array(cut.walls) == np.array(["open", "pec"])[:, None, None]
    )
    is_endless, is_walled = beyond.any(axis=(2, 3)).T
    is_within = ((bounds - window) * [-1, 1] <= near).all(axis=(1, 2))
    is_ground = is_endless | is_walled | ~is_within
    largest = pieces == np.diff(bounds).sum(axis=(1, 2)).round(9).argmax()
    if is_ground.all():
        is_ground = is_endless | largest | ~is_within
    signals = pieces[~is_ground]
    for number in ground:
        if isinstance(number, bool) or number not in range(1, len(signals) + 1):
            raise CaseError(f"ground: there is no conductor {number!r}; they count from 1 to {len(signals)}")
        is_ground[signals[int(number) - 1]] = True
    if is_ground.all():
        raise CaseError(
            "all the metal of this section is ground; a signal conductor must end inside the domain and "
            "inside the port's ranges, and may not be listed as ground"
        )
    return pieces[~(is_ground if is_ground.any() else largest)]


def described(outline: SectionEdges, cut: SectionCut, piece: int) -> str:
    """A piece's shapes and its place, for people."""
    labels = sorted({"a wall" if own == WALLS else own for own in outline.labels[outline.pieces == piece]})
    places = [
        f"{AXES[axis]} = {low:.5g}" + f" to {high:.5g}" * bool(high > low)
        for axis, (low, high) in zip(across(cut.axis), outline.bounds(piece).round(9) + 0.0, strict=True)
    ]
    return f"{', '.join(labels)} at {', '.join(places)}"
