"""The strength γ of the correction for a right-angled edge singularity, from statics on a small patch.

The exact field near the edge is u = r^(2/3) sin(2φ/3). On the grid it leaves a residual ρ = A u, and the
grid's own solution is u − A⁻¹ρ. Their product is the leading error of any response, so γ is chosen to
make it vanish. `scripts/tabulate_corners.py` stores γ in the table that `strength` interpolates.

Where dielectrics meet at the edge, the power of r is another, and E needs a γ of its own. That is solved for
on the spot.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy import linalg

TABLE = Path(__file__).with_name("edge_strength.txt")
ORDER = 9
_MAX_LOG_ASPECT = np.log(4.0)
_SETTLED = 1e-14  # of γ, since derivatives are differences over a trace of a cell
_LIMITS = (-0.6, 20.0)  # of γ
_PATCH = 12  # cells each way from the edge; doubling it changes γ by about 1e-3


def table_nodes() -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points for the metal fractions and for the logarithm of the aspect ratio."""
    nodes = -np.cos(np.pi * np.arange(ORDER) / (ORDER - 1))
    return (nodes + 1) / 2, nodes * _MAX_LOG_ASPECT


def strength(fill_u: np.ndarray, fill_v: np.ndarray, aspect: np.ndarray) -> np.ndarray:
    """γ where metal fills these fractions of the edge's cell, whose sides have the ratio u/v `aspect`."""
    arguments = (2 * fill_u - 1, 2 * fill_v - 1, np.clip(np.log(aspect) / _MAX_LOG_ASPECT, -1, 1))
    u, v, w = (np.polynomial.chebyshev.chebvander(argument, ORDER - 1) for argument in arguments)
    return np.einsum("njk,nj,nk->n", np.tensordot(u, _coefficients(), 1), v, w)


@cache
def _coefficients() -> np.ndarray:
    inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * table_nodes()[0] - 1, ORDER - 1))
    table = np.loadtxt(TABLE).reshape(ORDER, ORDER, ORDER)
    for axis in range(3):
        table = np.moveaxis(np.tensordot(inverse, table, (1, axis)), 0, axis)
    return table


@lru_cache(maxsize=4096)
def solve_strength(
    fill_u: float, fill_v: float, aspect: float, epsilon: tuple[float, ...] = (1, 1, 1)
) -> float:
    """γ from its definition. `epsilon` fills the three free quadrants, from the face normal to u onwards."""
    # A full cell is the empty one next to it; this keeps γ exactly continuous across grid planes.
    fills, sizes = (fill_u % 1, fill_v % 1), (aspect, 1.0)
    counts = [round(_PATCH * max(sizes) / size) for size in sizes]
    nodes = [np.arange(-count, count + 1) - fill for count, fill in zip(counts, fills, strict=True)]
    cover = np.outer(*(np.diff(np.clip(line, -1, 1)) for line in nodes))
    position = nodes[0][:, None] * aspect + 1j * nodes[1]
    angle = (np.angle(position) + np.pi / 2) % (2 * np.pi)  # from one face; the metal fills u, v < 0
    exact = _singular_potential(abs(position), angle, epsilon)
    # Each cell has up to four blocks, [u, v, low or high u, low or high v], as in `cutcell.conformal`.
    widths = [np.column_stack([low := np.clip(-line[:-1], 0, 1), 1 - low]) for line in nodes]
    media = np.array([[np.inf, epsilon[2]], [epsilon[0], epsilon[1]]])
    blocks = np.einsum("ip,jq->ijpq", *widths) * np.isfinite(media)
    along_u, along_v = (
        _cell_shares(blocks, media, widths[1]),
        _cell_shares(blocks.transpose(1, 0, 3, 2), media.T, widths[0]),
    )

    def links(gain: np.ndarray) -> list[np.ndarray]:
        u, v = (np.pad(shares, ((0, 0), (0, 0), (1, 1))) for shares in (along_u * gain, along_v * gain.T))
        return [(u[0, :, 1:] + u[1, :, :-1]) / (2 * aspect), (v[0, :, 1:] + v[1, :, :-1]).T * aspect / 2]

    return cancelling_strength(exact, links(1 + 0 * cover), links(1 + cover))


def _singular_potential(radius: np.ndarray, angle: np.ndarray, epsilon: tuple[float, ...]) -> np.ndarray:
    """r^ν·Φ(angle), where Φ vanishes on both faces, and Φ and εΦ′ pass from each quadrant to the next."""
    first, middle, last = epsilon
    quarter = np.arctan(np.sqrt(first * last / middle * sum(1 / value for value in epsilon)))  # νπ/2
    potential, level, flux = np.zeros(angle.shape), 0.0, first
    for number, value in enumerate(epsilon):
        turn = quarter * (angle / (np.pi / 2) - number)
        inside = (turn >= 0) & (turn < quarter)
        potential[inside] = (level * np.cos(turn) + flux / value * np.sin(turn))[inside]
        level, flux = (
            level * np.cos(quarter) + flux / value * np.sin(quarter),
            flux * np.cos(quarter) - level * value * np.sin(quarter),
        )
    return radius ** (2 * quarter / np.pi) * potential


def _cell_shares(blocks: np.ndarray, media: np.ndarray, across: np.ndarray) -> np.ndarray:
    """[low or high edge, cell along, cell across]: ε over the free fraction, along the first axis."""
    rows, series = blocks.sum(axis=2), (blocks / media).sum(axis=2)
    middles = np.cumsum(across, axis=1) - across / 2
    weights = rows * np.array([1 - middles, middles])[:, None]
    means = (weights * np.divide(rows, series, out=np.zeros(rows.shape), where=series > 0)).sum(axis=3)
    total = weights.sum(axis=3) * rows.sum(axis=2)
    return np.divide(means, total, out=np.full(means.shape, np.inf), where=total > 0)


def dielectric_excess(fill_u: float, fill_v: float, aspect: float, epsilon: np.ndarray) -> float:
    """What E needs beyond the γ of H, with these dielectrics as for `solve_strength`."""
    # Rounding lets edges that differ only by their last bits share one solution.
    place = round(fill_u, 10), round(fill_v, 10), round(float(np.clip(aspect, 0.25, 4)), 10)
    return solve_strength(*place, tuple((epsilon / epsilon.min()).round(10).tolist())) - solve_strength(
        *place
    )


def cancelling_strength(exact: np.ndarray, plain: list[np.ndarray], raised: list[np.ndarray]) -> float:
    """γ for a patch whose links along u and along v are `plain` at γ = 0 and `raised` at γ = 1."""
    along_u, along_v = (np.isfinite(links) for links in plain)  # a link in metal holds both its nodes at zero
    is_unknown = np.pad(along_u[1:, 1:-1] & along_u[:-1, 1:-1] & along_v[1:-1, 1:] & along_v[1:-1, :-1], 1)
    plain, raised = ([np.where(np.isfinite(links), links, 0) for links in pair] for pair in (plain, raised))
    exact = np.where(
        is_unknown | np.pad(np.zeros_like(is_unknown[2:, 2:]), 1, constant_values=True), exact, 0
    )

    def leading_error(gamma: float) -> float:
        u, v = (first + gamma * (second - first) for first, second in zip(plain, raised, strict=True))
        flows = (
            np.diff(w * np.diff(exact, axis=n), axis=n, prepend=0, append=0) for n, w in enumerate((u, v))
        )
        residual = (-sum(flows) * is_unknown).ravel()
        bands = np.zeros((exact.shape[1] + 1, *exact.shape))
        bands[0] = 1
        bands[0][is_unknown] = (u[1:, 1:-1] + u[:-1, 1:-1] + v[1:-1, 1:] + v[1:-1, :-1])[
            is_unknown[1:-1, 1:-1]
        ]
        bands[1, :, :-1] = -v * (is_unknown[:, 1:] & is_unknown[:, :-1])
        bands[-1, :-1] = -u * (is_unknown[1:] & is_unknown[:-1])
        return residual @ (
            exact.ravel() - linalg.solveh_banded(bands.reshape(len(bands), -1), residual, lower=True)
        )

    return _root(leading_error, *_LIMITS)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a smooth, rising function is zero, or the end that is nearest to that.

    It is the false position of Anderson and Björck; importing SciPy's search takes longer than all its uses.
    """
    if (at_old := function(old := low)) >= 0:
        return low
    if (at_new := function(new := high)) <= 0:
        return high
    while at_new and abs(step := at_new * (new - old) / (at_new - at_old)) > _SETTLED:
        value = function(new - step)
        if value * at_new < 0:
            old, at_old = new, at_new
        else:
            at_old *= 1 - value / at_new if abs(value) < abs(at_new) else 0.5
        new, at_new = new - step, value
    return new
