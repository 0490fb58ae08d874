"""The gradient of a response along the outline that the parameters move.

A parameter p moves the outline outwards at the speed vₚ(s), so dF/dp = ∫ g(s)·vₚ(s) ds (Hadamard's formula).
Of all densities g that give the known derivatives, the one with the least square is a sum of the speeds. It
is the true density as finely as the parameters can show it, and takes no solve.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from emadj.geometry.bodies import METAL
from emadj.geometry.clearances import CutPlane, moving_cuts, normal_speeds, outlines
from emadj.geometry.curves import left_of
from emadj.geometry.outlines import subdivided
from emadj.geometry.scene import Scene

_PIECES = 200  # along the longest side of the domain
_MOST_CUTS = 6  # that are tried
_ALIKE = 1e-6  # speeds that differ by less in their squares count as one


class OutlineGradient(NamedTuple):
    """At the middles of short pieces of the moving outlines in one cut."""

    cut: CutPlane
    points: np.ndarray  # [piece, 2]
    normals: np.ndarray  # out of the metal, or else out of the dielectric
    density: np.ndarray  # the response's change for a unit of area that the material gains there


def outline_gradient(scene: Scene, derivatives: Mapping[str, float]) -> OutlineGradient | None:
    """In the cut that shows the most parameters; None if they move no outline."""
    # What a parameter does to a material would pass for an effect of the outline.
    names = [
        n for n in derivatives if n not in scene.materials.derivatives and not scene.metals.changed_by(n)
    ]
    shown = {cut: _pieces(scene, cut, names) for cut in moving_cuts(scene)[:_MOST_CUTS]}
    ranks = {cut: (own[3].any(axis=0).sum(), own[2].sum()) for cut, own in shown.items() if len(own[0])}
    if not ranks:
        return None
    points, normals, lengths, speeds = shown[cut := max(ranks, key=ranks.__getitem__)]
    sizes = np.sqrt(lengths @ speeds**2)
    speeds = speeds[:, sizes > 0] / sizes[sizes > 0]
    wanted = np.array([derivatives[name] for name in names])[sizes > 0] / sizes[sizes > 0]
    shares = np.linalg.pinv((speeds.T * lengths) @ speeds, _ALIKE, hermitian=True) @ wanted
    return OutlineGradient(cut, points, normals, speeds @ shares)


def _pieces(scene: Scene, cut: CutPlane, names: list[str]) -> list[np.ndarray]:
    """Those that move: their middles, normals, lengths and speeds [piece, parameter]."""
    parts, spacing = [], np.diff(scene.domain.value).max() / _PIECES
    seen = np.zeros((0, 2))
    for material, outline in sorted(outlines(scene, cut).items(), key=lambda pair: pair[0] != METAL):
        _, points, tangents, lengths = subdivided(outline.sides[outline.is_real], spacing)
        speeds = (
            normal_speeds(scene, cut, material, points, names) if len(points) else np.zeros((0, len(names)))
        )
        # Two materials share the outline between them.
        is_new = np.linalg.norm(points[:, None] - seen, axis=2).min(axis=1, initial=np.inf) > spacing / 2
        kept = speeds.any(axis=1) & is_new
        parts.append([own[kept] for own in (points, -left_of(tangents), lengths, speeds)])
        seen = np.vstack([seen, points[kept]])
    return [np.concatenate(own) for own in zip(*parts, strict=True)] if parts else [seen] * 4
