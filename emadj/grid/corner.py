"""The strength γ of the correction at a right-angle metal edge, from a static problem on a small patch.

The exact field near the edge is u = r^(2/3) sin(2φ/3). On the grid it leaves a residual ρ = A u, and the
grid's own solution is u − A⁻¹ρ. Their product is the leading error of any response, so γ is chosen to
make it vanish. `scripts/tabulate_corners.py` stores γ in the table that `strength` interpolates.
"""

from functools import cache
from pathlib import Path

import numpy as np

TABLE = Path(__file__).with_name("corner_table.txt")
ORDER = 9
MAX_LOG_ASPECT = np.log(4.0)
_PATCH = 12  # cells each way from the edge; doubling it changes γ by about 1e-3


def table_nodes() -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points for the metal fractions and for the logarithm of the aspect ratio."""
    nodes = -np.cos(np.pi * np.arange(ORDER) / (ORDER - 1))
    return (nodes + 1) / 2, nodes * MAX_LOG_ASPECT


def strength(fill_u: np.ndarray, fill_v: np.ndarray, aspect: np.ndarray) -> np.ndarray:
    """γ where metal fills these fractions of the edge's cell, whose sides have the ratio u/v `aspect`."""
    arguments = (2 * fill_u - 1, 2 * fill_v - 1, np.clip(np.log(aspect) / MAX_LOG_ASPECT, -1, 1))
    u, v, w = (np.polynomial.chebyshev.chebvander(argument, ORDER - 1) for argument in arguments)
    return np.einsum("njk,nj,nk->n", np.tensordot(u, _coefficients(), 1), v, w)


@cache
def _coefficients() -> np.ndarray:
    inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * table_nodes()[0] - 1, ORDER - 1))
    table = np.loadtxt(TABLE).reshape(ORDER, ORDER, ORDER)
    for axis in range(3):
        table = np.moveaxis(np.tensordot(inverse, table, (1, axis)), 0, axis)
    return table


def solve_strength(fill_u: float, fill_v: float, aspect: float) -> float:
    """γ from its definition."""
    from scipy import optimize, sparse
    from scipy.sparse.linalg import spsolve

    # A full cell is the empty one next to it; this keeps γ exactly continuous across grid planes.
    fills, sizes = (fill_u % 1, fill_v % 1), (aspect, 1.0)
    counts = [round(_PATCH * max(sizes) / size) for size in sizes]
    nodes = [np.arange(-count, count + 1) - fill for count, fill in zip(counts, fills, strict=True)]
    free = 1 - np.outer(*(np.clip(-line[:-1], 0, 1) for line in nodes))
    cover = np.outer(*(np.diff(np.clip(line, -1, 1)) for line in nodes))
    position = nodes[0][:, None] * aspect + 1j * nodes[1]
    angle = (np.angle(position) + np.pi / 2) % (2 * np.pi)  # from one face; the metal fills u, v < 0
    exact = np.where(angle < 1.5 * np.pi, abs(position) ** (2 / 3) * np.sin(2 * angle / 3), 0).ravel()
    is_unknown = np.pad(
        np.all([free[1:, 1:], free[1:, :-1], free[:-1, 1:], free[:-1, :-1]], axis=0), 1
    ).ravel()
    steps = [sparse.diags([-1.0, 1.0], [0, 1], (len(line) - 1, len(line))) for line in nodes]
    links = sparse.vstack(
        [sparse.kron(steps[0], sparse.eye(len(nodes[1]))), sparse.kron(sparse.eye(len(nodes[0])), steps[1])]
    ).tocsc()

    def leading_error(gamma: float) -> float:
        weight = np.pad((1 + gamma * cover) / np.where(free > 0, free, np.inf), 1)
        along_u = (weight[1:-1, 1:] + weight[1:-1, :-1]) / (2 * aspect)
        along_v = (weight[1:, 1:-1] + weight[:-1, 1:-1]) * aspect / 2
        flux = links[:, is_unknown].T @ sparse.diags(np.concatenate([along_u.ravel(), along_v.ravel()]))
        residual = flux @ (links @ exact)
        return residual @ (exact[is_unknown] - spsolve((flux @ links[:, is_unknown]).tocsc(), residual))

    return optimize.brentq(leading_error, -0.8, 3.0, xtol=1e-10)
