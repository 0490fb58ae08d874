"""Which observers and responses of a study the port runs can serve, and what the rest still needs."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from emadj.fdtd.setup import Setup
from emadj.grid.discretisation import ConformalDiscretisation
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.sensitivity.perturbation import SMALL_MOVE
from emadj.model.observers import PULSE_SHARES, FieldResponse
from emadj.model.sources import PortSource
from emadj.model.study import Study
from emadj.results.names import split_response

_TRACE = 500 * SMALL_MOVE  # no coefficient that a small move frees from metal is larger
WAVES = ("incoming", "outgoing")  # the responses whose adjoint field is that of a port run


@dataclasses.dataclass(frozen=True)
class StudyPart(Study):
    """Some observers and responses of a study. `labels` keeps their places in the case, by name."""

    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def labelled(self, *keys: str) -> Iterator[tuple[str, Any]]:
        """The items of these lists, each with its place in the whole study."""
        for label, item in super().labelled(*keys):
            yield self.labels.get(getattr(item, "name", ""), label), item


def split(study: Study, names: Collection[str]) -> tuple[Study, Study]:
    """The study with only the observers and responses of these names, and with only the others."""
    labels = {item.name: label for label, item in study.labelled("observers", "responses")}
    chosen, others = (
        StudyPart(
            study.sources,
            tuple(item for item in study.observers if (item.name in names) == is_chosen),
            tuple(item for item in study.responses if (item.name in names) == is_chosen),
            study.maps,
            study.designs,
            labels,
        )
        for is_chosen in (True, False)
    )
    return chosen, others


def steady_names(setup: Setup) -> list[str]:
    """The observers and responses that need only the steady state of waves into the ports."""
    study = setup.discretisation.structure.study
    is_exact = isinstance(setup.discretisation, ConformalDiscretisation)
    is_fed_by_ports = all(isinstance(source, PortSource) for source in study.drives())
    if not (is_exact and is_fed_by_ports and setup.settings.s_parameters) or setup.subdomain:
        return []
    # Maps, design regions and adjoint observers are drawn from a response's reversed-time run.
    watched = {split_response(item.response)[1] for item in study.maps}
    watched |= {observer.adjoint for observer in study.observers if observer.adjoint}
    names = [item.name for item in study.observers if item.frequencies is not None and not item.adjoint]
    for item in () if study.designs else study.responses:
        is_spectral = isinstance(item, FieldResponse) and item.frequency is not None
        if is_spectral and item.type not in PULSE_SHARES and item.name not in watched:
            names.append(item.name)
    return names


def least_runs(setup: Setup) -> int:
    """The runs that a study makes beside the port runs; some responses take a second."""
    steady, others = split(setup.discretisation.structure.study, steady_names(setup))
    adjoint_runs = sum(item.type not in WAVES for item in steady.responses) + len(others.responses)
    return bool(others.drives()) + adjoint_runs * bool(setup.discretisation.scope.parameters)


def opened_for_both(first: Jacobian, second: Jacobian) -> Jacobian | None:
    """The first, with the traces by which the second opens metal too. None if they disagree on one."""
    both = first.recording(second.entries)
    places, values = np.searchsorted(both.entries, second.entries), both.values.copy()
    is_shared = np.isin(second.entries, first.entries, kind="table")
    is_trace = np.minimum(abs(second.values), abs(values[places])) < _TRACE
    if (is_shared & is_trace & ~np.isclose(second.values, values[places], rtol=1e-6, atol=0)).any():
        return None
    values[places[~is_shared]] = second.values[~is_shared]
    return dataclasses.replace(both, values=values)
