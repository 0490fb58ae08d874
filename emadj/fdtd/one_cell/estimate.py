"""The one-cell estimates on the Yee grid: metallize, de-metallize and a change of filling.

On a staircase a surface can only move by a whole cell, which is no small change. The estimate is eq. 77 of
Nikolova, Bandler and Bakr, "Adjoint techniques for sensitivity analysis in high-frequency structure CAD"
(2004). The change is written as currents in the unchanged structure, and the adjoint field λ gives their
effect on a response: ΔF = Σ λ·(current moment). The currents depend on the new field x', which is not known.
Their moments are:

    metallize      at an edge that becomes metal, Σ ± area·H' over the four faces around it
    de-metallize   at each face beside an edge that is freed, the magnetic moment ± area·E' of that edge
    new filling    volume·(Δε dE'/dt + Δσ E') at a cell's edges, and the like for μ at its faces

The first is Ampère's law: metal holds E at zero, so the whole curl of H' is carried by a current. The second
is Faraday's: the old structure has no E on that edge, so its part of the curl acts as a magnetic current. An
area is the edge's length times the dual length along H.

No second solve is made. With the field "shifted", x' is the old field one cell against the motion of the
body's surface, as if it had moved with that surface. With "paper", as Nikolova and others have it, x' is the
old field at the same place, without the H inside the new metal; only a freed edge, which had no field, takes
the shifted one, and so does a sheet, which has no inside. Either way ΔF is a sparse bilinear form between λ
and the old field, which `cell_form` returns, already scaled to a derivative by each parameter.

A site is an index [3] in half cells. An edge has one odd index, a face two, and a cell three.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.adjoint.reversed_time import Pairs
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.lattice import IS_MID_CELL, Lattice
from emadj.geometry.bodies import METAL
from emadj.grid.staggering import alive_components
from emadj.grid.staircase.assembly import StaircaseAssembly
from emadj.grid.staircase.cell_steps import CellSteps, Places

_UNITS = np.eye(3, dtype=int)


class CellForm(NamedTuple):
    """The bilinear form: weights [parameter, pair] that turn a pair's old field into a current moment."""

    pairs: Pairs
    by_rate: sparse.csr_array  # volume × Δε or Δμ, on the field's rate of change
    by_loss: sparse.csr_array  # volume × Δσ
    by_curl: sparse.csr_array  # ± area, between an E and an H


class _SiteTerms(NamedTuple):
    """Some terms of the form, between sites."""

    adjoint: np.ndarray  # [pair, 3]: the sites of the currents
    forward: np.ndarray  # [pair, 3]: the sites whose old field stands for the new one
    weights: sparse.csr_array  # [parameter, pair]; the imaginary part of an ε stands for a σ


def cell_form(lattice: Lattice, assembly: StaircaseAssembly, steps: CellSteps, field: str) -> CellForm:
    """The form for the one-cell steps of all parameters. `field` is "shifted" or "paper".

    Pairs are left out where either side holds no field.
    """
    curls = [
        *_metal_terms(assembly, steps.metallized(), True, field),
        *_metal_terms(assembly, steps.freed(), False, field),
    ]
    terms = [*curls, *_filling_terms(assembly, steps.refilled(), field)]
    adjoint, forward = (np.concatenate([term[n] for term in terms]) for n in range(2))
    weights = sparse.hstack([term.weights for term in terms], format="csc", dtype=complex)
    is_curl = np.arange(len(adjoint)) < sum(len(term.adjoint) for term in curls)
    kept = np.flatnonzero(
        _holds_field(assembly, adjoint) & _holds_field(assembly, forward) & (abs(weights).sum(0) > 0)
    )
    weights, is_curl = weights[:, kept], is_curl[kept]
    pairs = Pairs(
        *(
            Entries(_components(sites[kept]), lattice.from_mesh(sites[kept] // 2))
            for sites in (adjoint, forward)
        )
    )
    parts = weights.real * ~is_curl, -assembly.scene.centre_k * weights.imag, weights.real * is_curl
    return CellForm(pairs, *(part.tocsr() for part in parts))


def _metal_terms(
    assembly: StaircaseAssembly, places: Places, is_metallized: bool, field: str
) -> Iterator[_SiteTerms]:
    """The terms of the edges that become metal, or else of those that are freed.

    There is one set for each direction `along` of an edge and each of the faces beside it. That face lies at
    `offset` from the edge, its H points along `normal`, and `turn` is its sign in the curl.
    """
    mesh = assembly.mesh
    for along in range(3):
        chosen = np.flatnonzero((places.sites % 2 == _UNITS[along]).all(axis=1))
        edges, origins = places.sites[chosen], places.origins[chosen]
        free = edges if is_metallized else origins  # a step is as long as the cell on the free side
        is_solid = _touches_metal_cell(assembly, origins)
        for towards, sign in itertools.product(range(3), (-1, 1)):
            if towards == along or towards in mesh.invariant:
                continue
            normal, offset = 3 - along - towards, sign * _UNITS[towards]
            turn = -sign if (towards - normal) % 3 == 1 else sign
            lengths = mesh.primal(along)[free[:, along] // 2] * _dual(assembly, normal, free)
            weights = places.weights[:, chosen] * (turn * lengths)
            if not is_metallized:
                yield _SiteTerms(edges + offset, origins, weights)
            elif field == "shifted":
                yield _SiteTerms(edges, origins + offset, weights)
            else:  # H stays as it is, except in the new metal
                forward = np.where(is_solid[:, None], edges, origins) + offset
                yield _SiteTerms(edges, forward, weights * _holds_field(assembly, origins + offset))


def _touches_metal_cell(assembly: StaircaseAssembly, sites: np.ndarray) -> np.ndarray:
    """Whether each site lies on a cell of metal, and not only on a sheet."""
    cells = assembly.staircase.cells
    around = (sites[:, None] - list(np.ndindex(2, 2, 2))) // 2
    return (cells[tuple(np.clip(around, 0, np.array(cells.shape) - 1).T)] == METAL).any(axis=0)


def _filling_terms(assembly: StaircaseAssembly, places: Places, field: str) -> Iterator[_SiteTerms]:
    """The terms of the cells that go from one dielectric to another.

    A cell has a quarter share in each of its edges and half a share in each of its faces. A face averages
    1/μ, so its Δμ is the fall of that times μ before and after.
    """
    if len(places.sites) == 0:
        return
    scene, mesh = assembly.scene, assembly.mesh
    old, new = (assembly.staircase.cells[tuple((sites // 2).T)] for sites in (places.sites, places.origins))
    volumes = np.prod([mesh.primal(axis)[places.sites[:, axis] // 2] for axis in range(3)], axis=0)
    by_epsilon = scene.permittivity()[new] - scene.permittivity()[old]
    by_reluctivity = 1 / scene.permeability()[old] - 1 / scene.permeability()[new]
    mu = assembly.sample(assembly.whole()).permeability if by_reluctivity.any() else None
    for offset in itertools.product((-1, 0, 1), repeat=3):
        count, here, back = np.count_nonzero(offset), places.sites + offset, places.origins + offset
        share = volumes / 2 ** sum(n != 0 for axis, n in enumerate(offset) if axis not in mesh.invariant)
        moved = back if field == "shifted" else here
        if count == 2:
            yield _SiteTerms(here, moved, places.weights * (share * by_epsilon))
        elif count == 1 and mu is not None:
            last, normal = np.array(mesh.shape) - 1, int(np.flatnonzero(offset)[0])
            before, after = (mu[normal][tuple(np.minimum(faces // 2, last).T)] for faces in (here, back))
            yield _SiteTerms(here, moved, places.weights * (share * by_reluctivity * before * after))


def _dual(assembly: StaircaseAssembly, axis: int, sites: np.ndarray) -> np.ndarray:
    """The dual cell's length along an axis at each site."""
    return assembly.mesh.dual(axis)[np.minimum(sites[:, axis] // 2, assembly.mesh.shape[axis] - 1)]


def _components(sites: np.ndarray) -> np.ndarray:
    """The component of the field that lies at each site."""
    return (sites[:, None] % 2 == IS_MID_CELL).all(axis=2).argmax(axis=1)


def _holds_field(assembly: StaircaseAssembly, sites: np.ndarray) -> np.ndarray:
    """Whether each site lies in the mesh, outside metal, and has a component that this case excites.

    An invariant axis has two planes of sites, but only the first has a node.
    """
    mesh, metal = assembly.mesh, assembly.staircase.metal
    limits = np.minimum(metal.shape, 2 * np.array(mesh.shape))
    is_inside = ((sites >= 0) & (sites < limits)).all(axis=1)
    is_alive = alive_components(mesh, assembly.scene.walls)[_components(sites)]
    return is_inside & is_alive & ~metal[tuple(np.clip(sites, 0, limits - 1).T)]
