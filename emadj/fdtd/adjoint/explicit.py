"""The derivatives of a response at fixed fields, which it has if it holds the materials themselves."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from emadj.fdtd.adjoint.bilinear_form import BilinearForm
from emadj.fdtd.adjoint.cross_products import CrossForm
from emadj.fdtd.adjoint.reversed_time import Pairs
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.objectives.quantities import ObjectiveQuantity
from emadj.fdtd.setup import DiscreteSystem
from emadj.grid.sensitivity.jacobian import BY_SIGMA


class ExplicitTerms:
    """Made before the run, so that the objective gathers what they need, and read after it."""

    def __init__(self, objective: ObjectiveQuantity, form: BilinearForm, system: DiscreteSystem) -> None:
        self._objective, self._form, self._system = objective, form, system
        self._by_product = _sheared_loss(objective, form.cross, system)

    def by_parameter(self) -> np.ndarray:
        """[parameter]: the derivative at fixed fields."""
        objective, form = self._objective, self._form
        loss = _loss_term(objective, form.pairs, self._system)
        total = form.by_mean @ loss
        if self._by_product is not None:
            total = total + self._by_product @ objective.products()
        for (law, chosen), weights in form.laws if objective.loss_wavenumber else ():
            total = total + weights @ (law.loss(objective.loss_wavenumber) * loss[chosen])
        return total

    def by_entry(self, entries: Entries) -> np.ndarray:
        """[by ε or μ, or by σ; entry]: the same by each of these entries' material times its volume."""
        return np.outer([0, 1], _loss_term(self._objective, Pairs(entries, entries), self._system))


def _loss_term(objective: ObjectiveQuantity, pairs: Pairs, system: DiscreteSystem) -> np.ndarray:
    """A dissipation's explicit derivative by each pair's volume × σ."""
    term, lattice = np.zeros(pairs.forward.size), system.setup.lattice
    if objective.loss_weights is not None:
        places, is_measured = _places(objective, pairs.forward, system)
        is_measured &= pairs.adjoint.keys(lattice) == pairs.forward.keys(lattice)
        term[is_measured] = (
            objective.loss_weights * objective.squares() / lattice.volumes(*objective.entries)
        )[places[is_measured]]
    return term


def _sheared_loss(
    objective: ObjectiveQuantity, cross: CrossForm | None, system: DiscreteSystem
) -> sparse.csr_array | None:
    """Have a dissipation gather the cross terms of σ in its region. Returns weights [parameter, term]."""
    if cross is None or objective.loss_weights is None:
        return None
    (left, right, weights), count = cross.terms, cross.terms.weights.shape[0] // 4
    places, is_measured = _places(objective, cross.entries, system)
    terms = np.flatnonzero(cross.kinds()[BY_SIGMA] & ((abs(left) + abs(right)) @ ~is_measured == 0))
    if not len(terms):
        return None
    shape = len(terms), objective.entries.size
    left, right = (
        sparse.csr_array((m.data, places[m.indices], m.indptr), shape) for m in (left[terms], right[terms])
    )
    objective.paired = left, right
    # Nothing moves at the region's faces, so each of these entries lies wholly within it.
    watts = (objective.loss_weights / system.setup.lattice.volumes(*objective.entries))[left.indices[0]]
    return 2 * watts * weights[:, terms].tocsr()[BY_SIGMA * count : (BY_SIGMA + 1) * count]


def _places(
    objective: ObjectiveQuantity, entries: Entries, system: DiscreteSystem
) -> tuple[np.ndarray, np.ndarray]:
    """Where each of these entries is among an objective's, and whether it is among them at all."""
    measured, wanted = (side.keys(system.setup.lattice) for side in (objective.entries, entries))
    order = np.argsort(measured)
    places = order[np.searchsorted(measured[order], wanted).clip(max=len(measured) - 1)]
    return places, measured[places] == wanted
