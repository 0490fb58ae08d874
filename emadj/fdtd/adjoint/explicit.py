"""The derivatives of a response at fixed fields, which it has if it holds the materials themselves."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from emadj.fdtd.adjoint.bilinear_form import BilinearForm
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.objectives.quantities import ObjectiveQuantity, Spectral
from emadj.fdtd.setup import DiscreteSystem
from emadj.grid.sensitivity.jacobian import BY_EPSILON, BY_MAGNETIC_LOSS, BY_MU, BY_SIGMA, Move
from emadj.grid.sensitivity.perturbation import perturb
from emadj.grid.staircase.assembly import StaircaseAssembly


class ExplicitTerms:
    """Made before the run, so that the objective gathers what they need, and read after it."""

    def __init__(self, objective: ObjectiveQuantity, form: BilinearForm, system: DiscreteSystem) -> None:
        self._objective, self._form, self._system = objective, form, system
        self._content, self._lattice = objective.content, system.setup.lattice
        if self._content:  # by an entry's material times its volume, as in the form
            self._weights = self._content.weights / self._lattice.volumes(*objective.entries)
            self._by_product = self._gather_cross_terms()

    def by_parameter(self) -> np.ndarray:
        """[parameter]: the derivative at fixed fields."""
        objective, form, content = self._objective, self._form, self._content
        if content is None:
            return np.zeros(len(form.names))
        is_diagonal = form.pairs.adjoint.keys(self._lattice) == form.pairs.forward.keys(self._lattice)
        by_pair = self._by_material(form.pairs.forward) * is_diagonal
        total = (form.by_change if content.is_energy else form.by_mean) @ by_pair
        if self._by_product is not None:
            total += self._by_product @ objective.products()
        for (law, chosen), weights in form.laws if content.k else ():
            assert content.k
            factor = law.loss(content.k)
            if content.is_energy:  # the form's changes hold a law's constant, and a load is no ε′
                is_medium = any(law is own.model for own in self._system.assembly.scene.laws())
                factor = float(law.at(content.k).real) * is_medium - law.constant
            total += factor * (weights @ by_pair[chosen])
        if not content.is_plain():
            phasors = objective.settled[0] if content.is_energy and isinstance(objective, Spectral) else None
            for move in self._moves():
                total[move.row] += content.beyond_weights(move, objective.squares(), phasors)
            for row, rates in form.stretches if phasors is not None else ():
                assert phasors is not None
                total[row] += content.by_stretch(rates, phasors)
        return total

    def by_entry(self, entries: Entries) -> np.ndarray:
        """[by ε or μ, or by σ; entry]: the same by each of these entries' material times its volume."""
        terms = np.zeros((2, entries.size))
        if self._content:
            terms[int(not self._content.is_energy)] = self._by_material(entries)
        return terms

    def _by_material(self, entries: Entries) -> np.ndarray:
        places, is_measured = self._places(entries)
        return (self._weights * self._objective.squares())[places] * is_measured

    def _moves(self) -> list[Move]:
        """The form's own. On a staircase only the materials change by less than a cell."""
        assembly, names = self._system.assembly, self._form.names
        if not isinstance(assembly, StaircaseAssembly):
            return list(self._form.moves)
        sides = {n: perturb(assembly, n) for n in names if n in assembly.scene.materials.derivatives}
        return [Move(names.index(n), 2 * step, ahead, behind) for n, (step, (ahead, behind)) in sides.items()]

    def _gather_cross_terms(self) -> sparse.csr_array | None:
        """Have the objective gather the cross terms in its region. Returns weights [parameter, term]."""
        objective, cross, count = self._objective, self._form.cross, len(self._form.names)
        if cross is None or self._content is None:
            return None
        kinds = [BY_EPSILON, BY_MU] if self._content.is_energy else [BY_SIGMA, BY_MAGNETIC_LOSS]
        (left, right, weights), (places, is_measured) = cross.terms, self._places(cross.entries)
        # Nothing moves at the region's faces, so a term that counts lies wholly within it.
        is_whole = (abs(left) + abs(right)) @ ~is_measured == 0
        terms = np.flatnonzero(cross.kinds()[kinds].any(axis=0) & is_whole)
        if not len(terms):
            return None
        shape = len(terms), objective.entries.size
        left, right = (
            sparse.csr_array((m.data, places[m.indices], m.indptr), shape)
            for m in (left[terms], right[terms])
        )
        objective.paired, sizes = (left, right), abs(left) + abs(right)
        by_kind = weights[:, terms].tocsr()
        chosen = sum(by_kind[kind * count : (kind + 1) * count] for kind in kinds)
        return sparse.csr_array(chosen * (2 * (sizes @ self._weights) / sizes.sum(axis=1)))

    def _places(self, entries: Entries) -> tuple[np.ndarray, np.ndarray]:
        """Where each of these entries is among the objective's, and whether it is among them at all."""
        measured, wanted = (side.keys(self._lattice) for side in (self._objective.entries, entries))
        order = np.argsort(measured)
        places = order[np.searchsorted(measured[order], wanted).clip(max=len(measured) - 1)]
        return places, measured[places] == wanted
