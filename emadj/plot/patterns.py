"""A far field as polar cuts and as a surface, both made whole by its planes of symmetry."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from emadj.results.antenna import unit_vectors
from emadj.results.beam import CROSSED, co_polarization
from emadj.results.cuts import Cut, are_same, cone, elevation, whole_angles
from emadj.results.pattern import Pattern, component, decibels, intensity
from emadj.results.response import Response
from emadj.results.result import Result

FEWEST_ANGLES = 5
_RANGE, _DEEP_RANGE = 35, 55  # dB below the outer ring; the second where a weak polarisation needs it


def peak(result: Result, port: int, index: int) -> tuple[int, int]:
    """The indices of theta and phi at the greatest gain; the first, of several that symmetry makes equal."""
    assert result.far_field is not None
    level = decibels(intensity(Response(result.far_field.field.value[index, port], {})), "").value.round(6)
    theta, phi = np.unravel_index(level.argmax(), level.shape)
    return int(theta), int(phi)


def has_surface(far: Pattern) -> bool:
    """Whether there are enough directions to draw the pattern in 3-D."""
    return min(len(far.theta), len(far.phi)) >= FEWEST_ANGLES


def cuts(far: Pattern, theta: int, phi: int) -> list[Cut]:
    """All that have enough angles; beside a surface, the main ones through the direction of these indices."""
    if not has_surface(far):
        planes = far.phi[np.sort(np.unique(far.phi.round(3) % 180, return_index=True)[1])]
        if len(far.phi) >= FEWEST_ANGLES:
            return [cone(far, opening) for opening in far.theta if len(far.theta) == 1 or opening % 180]
        return [cut for plane in planes if len((cut := elevation(far, plane)).angles) >= FEWEST_ANGLES]
    if not np.isclose(far.theta[theta] % 180, 0):
        return [elevation(far, far.phi[phi]), cone(far, far.theta[theta])]
    # Every plane holds a peak on the axis, and the diagonal one holds the cross-polar lobes.
    turned = (far.phi[phi] + turn for turn in (0, 45, 90))
    return [elevation(far, plane) for plane in turned if are_same(far.phi, plane).any()]


def _closed(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices and values of rising angles, with the first once more if they go all the way round."""
    order = np.arange(len(angles))
    if 0 < 360 - np.ptp(angles) <= np.diff(angles).max() + 1e-6:
        return np.r_[order, 0], np.r_[angles, angles[0] + 360]
    return order, angles


def _top(gain: np.ndarray) -> float:
    return float(5 * np.ceil(np.nanmax(gain) / 5))


def draw_pattern_cut(panel: Any, result: Result, port: int, index: int, cut: Cut) -> None:
    """Draw the gain in dBi along a cut, and its co- and cross-polar parts where the weaker one shows."""
    far = result.far_field
    assert far is not None
    gain, field = result.pattern().value[index, port], Response(far.field.value[index, port], {})
    top, (order, angles) = _top(gain), _closed(cut.angles)
    directions = (own.ravel() for own in np.meshgrid(far.theta, far.phi, indexing="ij"))
    co = co_polarization(field.value.reshape(1, -1, 2), *directions)
    mismatch = (gain - decibels(intensity(field), "").value)[cut.theta, cut.phi]
    parts = {
        name: decibels(intensity(component(cut.of(field), name, cut.azimuths)), "").value + mismatch
        for name in (co, CROSSED[co])
    }
    weaker = top - min(part.max() for part in parts.values())
    shown, depth = (
        (parts, _RANGE if weaker < _RANGE - 10 else _DEEP_RANGE) if weaker < _DEEP_RANGE - 5 else ({}, _RANGE)
    )
    for name, level in {"total": gain[cut.theta, cut.phi], **shown}.items():
        style = {"color": "black"} if name == "total" else {"linestyle": "--"}
        panel.plot(np.radians(angles), np.maximum(level[order], top - depth), label=name, **style)
    if cut.is_elevation:
        panel.set(theta_zero_location="N", theta_direction=-1)
    ticks = np.arange(0, 360, 30)
    panel.set_thetagrids(ticks, [f"{min(t, 360 - t) if cut.is_elevation else t}°" for t in ticks])
    panel.set(rlim=(top - depth, top), rticks=np.arange(top - depth + 5, top + 1, 10), rlabel_position=135)
    panel.tick_params(labelsize="small")
    running, fixed = ("θ", "φ") if cut.is_elevation else ("φ", "θ")
    panel.set_title(f"gain (dBi) against {running}, at {fixed} = {cut.fixed:g}°", fontsize="medium")
    if shown:
        panel.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3, frameon=False, fontsize="small"
        )


def draw_surface(panel: Any, result: Result, port: int, index: int) -> None:
    """Draw the pattern in 3-D. The distance from the origin is the gain in dB above the foot of the scale."""
    far = result.far_field
    assert far is not None
    theta, around = whole_angles(far)[0], cone(far, far.theta[0])
    rows, (columns, azimuths) = theta.values.argsort(), _closed(around.angles)
    gain = result.pattern().value[index, port][np.ix_(theta.sources[rows], around.phi[columns])]
    scale = ScalarMappable(Normalize(np.nanmax(gain) - 30, np.nanmax(gain), clip=True), colormaps["turbo"])
    points = np.asarray(scale.norm(gain))[..., None] * unit_vectors(theta.values[rows], azimuths)[0]
    faces = np.maximum(gain[1:], gain[:-1])
    colours = scale.to_rgba((faces[:, 1:] + faces[:, :-1]) / 2)
    panel.plot_surface(
        *np.moveaxis(points, -1, 0), facecolors=colours, rstride=1, cstride=1, shade=False, rasterized=True
    )
    for name, tip in zip("xyz", 1.3 * np.eye(3), strict=True):
        root = max(
            0, (points @ tip / 1.3)[np.linalg.norm(np.cross(points, tip), axis=-1) < 0.1].max(initial=0)
        )
        panel.plot(*np.array([root * tip / 1.3, tip]).T, color="0.3", linewidth=0.8, zorder=9)
        panel.text(*1.08 * tip, name, ha="center", va="center", zorder=9)
    panel.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    panel.set_box_aspect((1, 1, 1), zoom=1.1)
    panel.view_init(25, 50)
    panel.set_axis_off()
    panel.set_title(f"gain, at most {np.nanmax(gain):.2f} dBi", fontsize="medium")
    panel.figure.colorbar(scale, ax=panel, shrink=0.6, label="dBi")
