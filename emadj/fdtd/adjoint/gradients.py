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

from emadj.fdtd.adjoint.bilinear_form import BilinearForm
from emadj.fdtd.adjoint.cross_products import CrossForm
from emadj.fdtd.adjoint.explicit import ExplicitTerms
from emadj.fdtd.adjoint.problem import AdjointProblem
from emadj.fdtd.adjoint.reversed_time import FilteredPairs, Pairs
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.reciprocity import ReactionIntegral
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.sensitivity.maps import ByEntry
from emadj.model.study import Study
from emadj.results.fields import Field
from emadj.results.response import Response
from emadj.solver import Settings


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
    return BilinearForm(
        jacobian.names,
        Pairs(entries, entries),
        by_change,
        by_sigma,
        tuple(laws),
        cross,
        jacobian.moves,
        jacobian.stretches,
    )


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
    at_fixed_fields = {
        name: ExplicitTerms(objective, form, system) for name, objective in problem.objectives.items() if form
    }
    steps = problem.run()
    responses, by_entry, volumes = {}, {}, lattice.volumes(*extra)
    for name, objective in problem.objectives.items():
        by_parameter = {}
        if form is not None and pairs is not None:
            ends = [form.pairs.forward.size, pairs.forward.size]
            of_form, of_maps, filtered = np.split(problem.products[name], ends, axis=1)
            total = form.by_change @ of_form[0] + form.by_mean @ of_form[1] + problem.by_cross_terms[name]
            for (_, chosen), weights in form.laws:
                through, filtered = np.split(filtered, [len(chosen)], axis=1)
                total = total + weights @ through[1]
            by_parameter = dict(zip(form.names, total + at_fixed_fields[name].by_parameter(), strict=True))
            by_entry[name] = ByEntry(*(of_maps + at_fixed_fields[name].by_entry(extra)) * volumes)
        derivatives = {parameter: np.asarray(derivative) for parameter, derivative in by_parameter.items()}
        responses[name] = Response(np.asarray(objective.reading.value), derivatives, objective.unit)
    explicit = {name: objective.reading.explicit for name, objective in problem.objectives.items()}
    return StudyOutcome(
        responses, explicit, by_entry, problem.fields(), steps, problem.rule.shortfall, problem.details
    )
