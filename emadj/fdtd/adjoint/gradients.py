"""The derivatives of the fields' responses: by parameters, and by the entries that maps are drawn from.

A change of the coefficients acts on the unchanged system as a current, and the adjoint field says what a
current does to the response. So each derivative is a bilinear form in the two fields, summed over time
(eqs. 86 and 92 of Nikolova, Bandler and Bakr).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emadj.fdtd.adjoint.cross_products import CrossForm
from emadj.fdtd.adjoint.problem import AdjointProblem
from emadj.fdtd.adjoint.reversed_time import FilteredPairs, Pairs
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.objectives.quantities import ObjectiveQuantity
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.grid.sensitivity.jacobian import BY_SIGMA, Jacobian
from emadj.grid.sensitivity.maps import ByEntry
from emadj.model.study import Study
from emadj.results.fields import Field
from emadj.results.response import Response
from emadj.solver import Settings


class BilinearForm(NamedTuple):
    """A sparse bilinear form between the adjoint field λ and the forward field x, for each parameter:

    dF/dp = Σ by_change[p, pair]·Σₙ λ[n]·(x[n] − x[n−1])/dt + by_mean[p, pair]·Σₙ λ[n]·(x[n] + x[n−1])/2.

    λ is the derivative of F by a current moment, so a row holds the currents that stand for a change.
    """

    names: tuple[str, ...]
    pairs: Pairs
    by_change: sparse.csr_array
    by_mean: sparse.csr_array
    laws: tuple[
        tuple[FilteredPairs, sparse.csr_array], ...
    ] = ()  # each with weights [p, its pair], as `by_mean`
    cross: CrossForm | None = None  # all of whose entries are among the pairs


class StudyOutcome(NamedTuple):
    """What the forward and adjoint runs of a study give."""

    responses: dict[str, Response]
    explicit: dict[str, Mapping[str, float]]  # terms of their derivatives that are not yet in them
    by_entry: dict[str, ByEntry]  # of each response, on the entries that were asked for
    fields: dict[str, Field]
    steps: int  # of the forward run
    shortfall: str | None  # what had not converged
    details: Mapping[str, int | float | str]


def exact_form(system: DiscreteSystem, jacobian: Jacobian | None) -> BilinearForm:
    """A change of ε, μ or σ acts as the current volume × (δε ∂x/∂t + δσ x), which is eq. 86."""
    if jacobian is None or not len(jacobian.entries):
        names, nothing = jacobian.names if jacobian else (), Entries.joined()
        return BilinearForm(names, Pairs(nothing, nothing), *[sparse.csr_array((len(names), 0))] * 2)
    reaction = ReactionIntegral(system.setup.lattice, jacobian, system.assembly.scene.centre_k)
    entries, weights, count = (
        Entries(reaction.components, reaction.nodes),
        reaction.weights.tocsr(),
        reaction.count,
    )
    by_epsilon, by_sigma, by_mu = (weights[n * count : (n + 1) * count] for n in range(3))
    by_change, laws = by_epsilon + by_mu, []
    for law in dict.fromkeys(law for law, _, _ in reaction.laws):
        numbers, rows = np.array([(n, term[2]) for n, term in enumerate(reaction.laws) if term[0] is law]).T
        by_law = (
            sparse.csr_array((np.ones(len(rows)), (rows, 3 * count + numbers)), (count, weights.shape[0]))
            @ weights
        )
        pairs, by_change = np.unique(by_law.indices), by_change + law.constant * by_law
        laws.append((FilteredPairs(law, pairs), by_law[:, pairs]))
    cross = reaction.cross and CrossForm(entries, reaction.cross)
    return BilinearForm(jacobian.names, Pairs(entries, entries), by_change, by_sigma, tuple(laws), cross)


def solve_study(
    system: DiscreteSystem, study: Study, settings: Settings, form: BilinearForm | None, mapped: np.ndarray
) -> StudyOutcome:
    """Run the study's sources and, if there is a form, the adjoints. `mapped` are entries of the mesh."""
    lattice, pairs, varied = system.setup.lattice, None, mapped
    extra = Entries.on_mesh(lattice, mapped)
    is_needed = form and (form.names or len(mapped) or any(o.adjoint for o in study.observers))
    if form is not None and is_needed:
        pairs = Pairs(*(Entries.joined(side, extra) for side in form.pairs))
        varied = np.concatenate([form.pairs.forward.inside_mesh(lattice), mapped])
    lagged, cross = ([filtered for filtered, _ in form.laws], form.cross) if form else ([], None)
    problem = AdjointProblem(system, study, settings, pairs, varied, lagged, cross)
    sheared = {
        name: _sheared_loss(objective, cross, system) for name, objective in problem.objectives.items()
    }
    steps = problem.run()
    responses, by_entry, volumes = {}, {}, lattice.volumes(*extra)
    for name, objective in problem.objectives.items():
        by_parameter = {}
        if form is not None and pairs is not None:
            loss = _loss_term(objective, pairs, system)
            sums, filtered = np.split(problem.products[name], [len(loss)], axis=1)
            of_form, of_maps = np.split(sums + np.outer([0, 1], loss), [form.pairs.forward.size], axis=1)
            total = form.by_change @ of_form[0] + form.by_mean @ of_form[1] + problem.by_cross_terms[name]
            if (by_product := sheared[name]) is not None:
                total = total + by_product @ objective.products()
            for (law, chosen), weights in form.laws:
                through, filtered = np.split(filtered, [len(chosen)], axis=1)
                lost = law.loss(objective.loss_wavenumber) * loss[chosen] if objective.loss_wavenumber else 0
                total = total + weights @ (through[1] + lost)
            by_parameter = dict(zip(form.names, total, strict=True))
            by_entry[name] = ByEntry(*of_maps * volumes)
        derivatives = {parameter: np.asarray(derivative) for parameter, derivative in by_parameter.items()}
        responses[name] = Response(np.asarray(objective.reading.value), derivatives, objective.unit)
    explicit = {name: objective.reading.explicit for name, objective in problem.objectives.items()}
    return StudyOutcome(
        responses, explicit, by_entry, problem.fields(), steps, problem.rule.shortfall, problem.details
    )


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
