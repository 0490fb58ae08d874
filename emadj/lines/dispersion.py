"""How far a line's effective permittivity rises above its quasi-static value, from its static fields.

To the first order in k, a wave of the index n has the fields Ez = jkn·(φ − φ₀) and Hz = jk·ψ along the line.
φ is the electric potential and φ₀ the magnetic one, and ψ is the stream function of ε∇φ − n²∇φ₀/μ. The energy
of these fields is what parts the group velocity from the phase velocity, which gives

    Δn² = k² ∫ (ε·n²·(φ − φ₀)² + μ·ψ²) dA / C₀.

Beside an open line the integral ends where the wave decays, and n² never passes the largest εμ. So this is an
estimate, which is exact only as k → 0.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from emadj.geometry.bodies import METAL, VACUUM
from emadj.geometry.scene import Scene
from emadj.lines.charges import Charges, Influence, potentials
from emadj.lines.constants import Discretised
from emadj.lines.outline import SectionEdges
from emadj.lines.regions import SectionCut, frame_of, painted_at, patches_of

_RATIO = 1.5  # of neighbouring cells of the integral; the midpoint rule then errs by a few percent
_MOST_FACES = 24  # on each axis, at which cells end


def dispersion(
    scene: Scene,
    cut: SectionCut,
    outline: SectionEdges,
    level: Discretised,
    matrices: Influence,
    drives: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """[frequency]: the relative rise for each of these voltages of the signals."""
    epsilon, mu, k = scene.permittivity().real, scene.permeability(), level.wavenumbers
    squares = (epsilon * mu)[np.unique(outline.media[outline.has_field])]
    if np.ptp(squares) == 0:
        return dict.fromkeys(drives, 0 * k)
    panels, ends = level.panels, level.panels.ends(outline)
    pieces, has_field = outline.pieces[panels.edges], outline.has_field[panels.edges]
    media = outline.media[panels.edges]
    fields = [
        Charges(outline, panels, matrices, pieces[:, None] == level.signals, m) for m in (epsilon, 1 / mu)
    ]
    points, areas, rows, distances = _cells(scene, cut, outline, level.signals)
    # Just inside each panel's ends, since the ends themselves are singular points of the formula.
    inner = (ends + 1e-6 * (ends[:, ::-1] - ends)).ravel()
    kernel = potentials(np.concatenate([points, inner]), ends)
    bearings = np.angle((points[:, None] - ends[pieces >= 0, 1]) / (points[:, None] - ends[pieces >= 0, 0]))
    rises = {}
    for name, drive in drives.items():
        electric, magnetic = (drive @ field.capacitance() @ drive for field in fields)
        index_squared = electric / magnetic
        inside, free, vortices = [], np.zeros(len(ends)), np.zeros(len(ends))
        for field, medium, factor in zip(fields, (epsilon, 1 / mu), (1, -index_squared), strict=True):
            potential = field.potential(kernel) @ drive
            inside.append(potential[: len(points)])
            free[field.kept] += factor * field.on_sides().sum(axis=1) @ drive
            drops = np.diff(potential[len(points) :].reshape(-1, 2)) * np.diff(medium[media] * has_field)
            vortices -= factor * drops[:, 0] * (pieces < 0)
        currents = _currents_across(ends[pieces >= 0], free[pieces >= 0])
        stream = kernel[: len(points)] @ vortices + bearings @ currents / (2 * np.pi)
        stream -= areas @ stream / areas.sum()
        energies = areas * (
            epsilon[rows] * index_squared * (inside[0] - inside[1]) ** 2 + mu[rows] * stream**2
        )
        decay = np.sqrt(max(index_squared - squares.min(), 0)) * any("open" in pair for pair in cut.walls)
        # The weight x·K₁(x) ends the integral as the wave ends. Its square would, too, but beside
        # Kirschning and Jansen's fit for microstrip it levels off too soon.
        reach = np.maximum(decay * k[:, None] * distances, 1e-9)
        rise = k**2 * (reach * special.k1(reach) @ energies) / magnetic
        rises[name] = rise / (1 + rise / max(squares.max() - index_squared, 1e-12)) / index_squared
    return rises


def _cells(
    scene: Scene, cut: SectionCut, outline: SectionEdges, signals: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each cell outside metal: its middle, its area, its material, and its distance from the signals."""
    corners = outline.vertices[outline.ends[np.isin(outline.pieces, signals)]]
    least = abs(corners - corners.mean()).max() / 20
    lines, offsets = [], []
    for (low, high), part in zip(frame_of(scene, cut), (np.real, np.imag), strict=True):
        faces, first, last = np.unique(part(outline.vertices)), part(corners).min(), part(corners).max()
        steps = least * _RATIO ** np.arange(np.log((high - low) / least) / np.log(_RATIO))
        faces = faces[:: -(-len(faces) // _MOST_FACES)]
        places = np.concatenate(
            [faces, first - steps, last + steps, np.linspace(first, last, 7), [low, high]]
        )
        places = np.unique(np.clip(places, low, high))
        places = np.sort(np.append(places, (places[1:] + places[:-1]) / 2))
        lines.append(places)
        middles = (places[1:] + places[:-1]) / 2
        offsets.append(middles - np.clip(middles, first, last))
    u, v = ((line[1:] + line[:-1]) / 2 for line in lines)
    points, areas = np.add.outer(u, 1j * v).ravel(), np.outer(*map(np.diff, lines)).ravel()
    patches = patches_of(scene, cut)
    shown = painted_at(patches, np.column_stack([points.real, points.imag]))
    rows = np.array([*(patch.material for patch in patches), VACUUM])[shown]
    is_thick = np.outer(*(np.diff(line) > 1e-6 * least for line in lines)).ravel()
    kept = (rows != METAL) & is_thick
    return points[kept] - outline.origin, areas[kept], rows[kept], np.hypot.outer(*offsets).ravel()[kept]


def _currents_across(ends: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The current along each panel of metal that feeds these charges.

    What a whole surface lacks is taken to arrive where its charge is, as it does through vias.
    """
    nodes, numbers = np.unique(ends, return_inverse=True)
    at = numbers.ravel(), np.repeat(np.arange(len(ends)), 2)
    incidence = sparse.csr_array((np.tile([-1.0, 1.0], len(ends)), at), (len(nodes), len(ends)))
    laplacian, sources = incidence @ incidence.T, abs(incidence) @ charges / 2
    surface = csgraph.connected_components(laplacian, directed=False)[1]
    shares = abs(sources) / np.maximum(np.bincount(surface, abs(sources)), 1e-300)[surface]
    sources -= shares * np.bincount(surface, sources)[surface]
    pinned = np.isin(np.arange(len(nodes)), np.unique(surface, return_index=True)[1])
    return incidence.T @ spsolve((laplacian + sparse.diags_array(pinned * 1.0)).tocsc(), sources)
