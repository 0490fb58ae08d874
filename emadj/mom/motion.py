"""How the parameters move the segments and change the feeds, from central differences of the skeleton.

Wires that do not touch are built apart from each other. So parameters that concern different wires take
their steps together, and a Yagi needs two pairs of skeletons however many elements it has.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from emadj.errors import CaseError, located
from emadj.model.structure import Structure
from emadj.mom.equations import MomentEquations
from emadj.mom.kernel_derivatives import Velocities
from emadj.mom.parts import read_parts
from emadj.mom.skeleton import Skeleton, make_skeleton
from emadj.parameters.scope import Scope

_STEP = 1e-6  # relative: its square and the rounding that it magnifies are both near 1e-9


class Difference(NamedTuple):
    """The equations a step of some parameters above and below their values.

    `weights` [parameter, unknown] is one over the two steps where that parameter acts, and else zero.
    """

    above: MomentEquations
    below: MomentEquations
    weights: np.ndarray


class Motion:
    """The `differences` and the `velocities` of all parameters, which have the order of `names`."""

    def __init__(
        self, structure: Structure, scope: Scope, skeleton: Skeleton, centre: MomentEquations
    ) -> None:
        self._structure, self._scope, self._skeleton, self._centre = structure, scope, skeleton, centre
        self.names = list(skeleton.parts.rates)
        self._steps = np.array([_STEP / (rate or 1.0) for rate in skeleton.parts.rates.values()])
        conductors, acts = _conductors(skeleton)
        of_segments = conductors[centre.mesh.span]
        self.differences, moves = [], []
        for group in _apart(acts):
            above, below = self._sides(group)
            weights = np.zeros(acts.shape)
            weights[group] = acts[group] / (2 * self._steps[group, None])
            self.differences.append(Difference(above, below, weights[:, of_segments[centre.segment_of]]))
            row, segment = np.nonzero(weights[:, of_segments] * above.segments.differing(below.segments))
            factor = weights[row, of_segments[segment]]
            ends = (above.segments.images - below.segments.images).swapaxes(0, 1)[segment]
            growth = (above.segments.radius - below.segments.radius)[segment]
            moves.append((segment, row, ends * factor[:, None, None, None], growth * factor))
        segment, *columns = map(np.concatenate, zip(*moves, strict=True))
        order = np.argsort(segment, kind="stable")
        starts = np.searchsorted(segment[order], np.arange(len(of_segments) + 1))
        self.velocities = Velocities(len(self.names), starts, *(column[order] for column in columns))

    def _sides(self, group: Sequence[int]) -> Iterator[MomentEquations]:
        for sense in (1, -1):
            try:
                skeleton = self._moved(group, sense)
            except CaseError:
                for row in group:  # to name the one at fault
                    key = f"parameters.{self.names[row]}"
                    with located(f"{key}: it has no derivative, since any change breaks the model"):
                        self._moved([row], sense)
                raise
            yield MomentEquations(self._centre.mesh, skeleton, self._centre.pairs, self._centre.ports)

    def _moved(self, group: Sequence[int], sense: int) -> Skeleton:
        values = self._scope.values
        steps = {self.names[row]: values[self.names[row]] + sense * float(self._steps[row]) for row in group}
        skeleton = make_skeleton(read_parts(self._structure, self._scope.at(steps)))
        if skeleton.topology != self._skeleton.topology:
            raise CaseError("wires, gaps or walls that touch would part; let them move together")
        return skeleton


def _conductors(skeleton: Skeleton) -> tuple[np.ndarray, np.ndarray]:
    """The number of the conductor that each span belongs to; and [parameter, conductor], whether it acts."""
    parts, joined = skeleton.parts, DisjointSet(node for span in skeleton.spans for node in span.nodes)
    for span in skeleton.spans:
        joined.merge(*span.nodes)
    conductors = np.unique([joined[span.nodes[0]] for span in skeleton.spans], return_inverse=True)[1]
    holds: dict[str, set[int]] = {}
    for span, conductor in zip(skeleton.spans, conductors.tolist(), strict=True):
        holds.setdefault(span.wire.label.partition(" ")[0], set()).add(conductor)
    for feed, gap in zip(parts.feeds, skeleton.gaps, strict=True):
        holds.setdefault(feed.label, set()).update(conductors[span] for span, _ in gap)
    acts = np.zeros((len(parts.rates), conductors.max() + 1), bool)
    for row, name in zip(acts, parts.rates, strict=True):
        for label in parts.users[name]:
            # The domain holds the mirrors, and a wire that lies within another may have lengthened any.
            row[slice(None) if parts.has_overlaps or label not in holds else list(holds[label])] = True
    return conductors, acts


def _apart(acts: np.ndarray) -> list[list[int]]:
    """Groups of parameters of which no two act on one conductor."""
    groups: list[list[int]] = []
    taken = np.zeros(acts.shape, bool)
    for row, own in enumerate(acts):
        if (number := int((taken @ own).argmin())) == len(groups):
            groups.append([])
        groups[number].append(row)
        taken[number] |= own
    return groups
