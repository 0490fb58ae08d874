"""Derivatives of S from the ports' own solutions, which by reciprocity are also the adjoint ones.

A material changes only stubs, so dS[i, j] = −(jk/2) Σ volume·(Eᵢ δε Eⱼ − Hᵢ δμ Hⱼ) is exact. Metal changes
only the connection: two links that swapped their waves now reflect them with −1, or the reverse. The
one-cell estimate is then ΔS[i, j] = ∓Σ Y (b̂₁ + b̂₂)(b̃₁ + b̃₂), with b̂ the two waves that arrive at a changed
face from port i, and b̃ an estimate of those from port j after the change. This is eq. 77 of Nikolova,
Bandler and Bakr, "Adjoint Techniques for Sensitivity Analysis in High-Frequency Structure CAD".

The paper estimates the incident voltages a: zero on a metallized node, the neighbour's on a freed one, and
unchanged elsewhere. These do not obey the new connection, so it matters how its two equations are written.
Here they say that the voltage a + b and the current Y (a − b) are continuous. Then b̃₁ + b̃₂ is the voltage
a + b of the freed node, or (b − a)/2 of the node that stays beside a metallized one. Written as a₁ = b₂ and
a₂ = b₁, they would mix voltages with currents, and the estimate would diverge at every edge.
"""

import numpy as np
from scipy import sparse

from emadj.geometry.bodies import METAL
from emadj.grid.staircase.cell_steps import CellSteps, material_derivatives
from emadj.tlm.node import Junctions
from emadj.tlm.sampling import Solutions
from emadj.tlm.web import NO_END, Web


class StubTerms:
    """Pairs of cells, for the adjoint and the perturbed field, with their changes of ε and μ."""

    def __init__(self, web: Web, steps: CellSteps, field: str | None) -> None:
        """Unless a `field` estimate is named, dielectric faces are left out."""
        scene, cells = web.staircase.scene, web.staircase.cells
        by_epsilon, by_mu = material_derivatives(scene, list(steps.steps))
        derivatives = (
            by_epsilon,
            by_mu,
            np.reshape([scene.relaxing(name) for name in steps.steps], by_mu.shape),
        )
        varying = np.flatnonzero(np.any(derivatives, axis=(0, 1))[web.materials])
        self._web, self._pairs = web, [varying, varying]
        self._changes = [sparse.csr_array(rates)[:, web.materials[varying]] for rates in derivatives]
        if field:
            places = steps.refilled()
            here, back = places.sites // 2, places.origins // 2
            for n, values in enumerate((scene.permittivity(), scene.permeability(), scene.relaxing())):
                jumps = values[cells[tuple(back.T)]] - values[cells[tuple(here.T)]]
                self._changes[n] = sparse.hstack([self._changes[n], places.weights * jumps], format="csr")
            self._pairs = [
                np.append(varying, web.number(sites))
                for sites in (here, back if field == "shifted" else here)
            ]

    def derivatives(self, junctions: Junctions, state: Solutions, k: float) -> np.ndarray:
        """[parameter, adjoint, original]: the materials' term between each two solutions."""
        web, (by_epsilon, by_mu, relaxing) = self._web, self._changes
        if len(self._pairs[0]) == 0:
            return np.zeros((by_mu.shape[0], *[state.voltages.shape[1]] * 2), complex)
        adjoint, moved = (state.fields(web, junctions, cells) for cells in self._pairs)
        adjoint = (adjoint * junctions.volumes[web.kinds[self._pairs[0]], :, None]).transpose(0, 2, 1)
        electric, magnetic = adjoint[..., :3] @ moved[:, :3], adjoint[..., 3:] @ moved[:, 3:]
        by_epsilon = web.staircase.scene.dispersed(by_epsilon, relaxing, k)
        return -0.5j * k * (_summed(by_epsilon, electric) - _summed(by_mu, magnetic))


class ConnectionTerms:
    """The faces that gain or lose metal, and the link ends whose waves stand for those after the change."""

    def __init__(self, web: Web, steps: CellSteps, field: str) -> None:
        self._web, count = web, web.links.shape[1]
        ends, weights, unmoved = [], [], []
        for sign, places in ((-1, steps.metallized()), (1, steps.freed())):
            for pair, (direction, _) in enumerate(web.node.pairs):
                on_link = np.flatnonzero((places.sites % 2 == (np.arange(3) != direction)).all(axis=1))
                here, back = (self._ends(sites[on_link], pair) for sites in (places.sites, places.origins))
                # A freed node copies its neighbour with either field, and a sheet has no node to silence.
                is_silent = (back != NO_END) & (web.materials[back // count] == METAL)
                stays = is_silent.any(axis=1, keepdims=True) & (field == "paper" and sign < 0)
                ends.append([here, np.where(stays, np.where(is_silent, NO_END, here), back)])
                unmoved.append(stays)
                free, metal = (here, np.where(stays, here, back)) if sign < 0 else (back, here)
                weights.append(places.weights[:, on_link] * (sign * self._admittances(free, metal, 2 * pair)))
        self._weights = sparse.hstack(weights, format="csr")
        self._unmoved = np.concatenate(unmoved)
        every = np.concatenate(ends, axis=1)
        used, which = np.unique(every, return_inverse=True)
        self._which, self._exists = which.reshape(every.shape), (used != NO_END)[:, None]
        cells, self._links = np.divmod(np.maximum(used, 0), count)
        self._kinds, self._around, self._unknowns = (
            web.kinds[cells],
            web.links[cells],
            web.links[cells, self._links],
        )
        self._impedances = 1 / web.node.link_admittances(web.sizes)[self._kinds, self._links][:, None]

    def derivatives(self, junctions: Junctions, voltages: np.ndarray) -> np.ndarray:
        """[parameter, adjoint, original]: the metal's term, from `voltages` [unknown, solution]."""
        inflow = np.einsum(
            "nl,nlp->np", junctions.admittance[self._kinds, self._links], voltages[self._around]
        )
        reflected = self._exists * (voltages[self._unknowns] - self._impedances * inflow) / 2
        adjoint, moved = reflected[self._which[..., 0]] + reflected[self._which[..., 1]]
        if self._unmoved.any():  # the new metal shorts the link's voltage and leaves its current
            shorted = self._exists * voltages[self._unknowns] / 2
            moved -= self._unmoved * shorted[self._which[1]].sum(axis=1)
        return _summed(self._weights, adjoint[:, :, None] * moved[:, None, :])

    def _admittances(self, free: np.ndarray, metal: np.ndarray, link: int) -> np.ndarray:
        """Of the free links. Between cells of different sizes it is the field that moves, not the voltage."""
        web, along = self._web, self._web.node.polarisation[link]
        free, metal = (web.kinds[ends.max(axis=1) // web.links.shape[1]] for ends in (free, metal))
        return (
            web.node.link_admittances(web.sizes)[free, link]
            * web.sizes[free, along]
            / web.sizes[metal, along]
        )

    def _ends(self, sites: np.ndarray, pair: int) -> np.ndarray:
        """[site, below or above]: the ends of that pair's links which meet at each face."""
        web, direction = self._web, self._web.node.pairs[pair][0]
        cells = sites // 2
        is_last = cells[:, direction] == web.staircase.cells.shape[direction]
        cells[:, direction] -= is_last
        return web.ends[web.links[web.number(cells), 2 * pair + is_last]]


def _summed(weights: sparse.csr_array, products: np.ndarray) -> np.ndarray:
    ports = products.shape[1]
    return (weights @ products.reshape(len(products), ports**2)).reshape(-1, ports, ports)
