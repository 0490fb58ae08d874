"""The solids of a file, scaled, placed and stretched."""

from itertools import pairwise

import numpy as np

from emadj.errors import CaseError, located
from emadj.geometry import facets
from emadj.geometry.bodies import Body
from emadj.geometry.bodies.conversion import bodies_inside
from emadj.geometry.shaping import make_bodies, origin_of, ranges_of
from emadj.model.shapes import Imported
from emadj.model.values import AXES
from emadj.parameters.dual_arrays import Numbers, mapped
from emadj.parameters.scope import Scope, positive


@make_bodies.register
def _imported(shape: Imported, label: str, material: int, scope: Scope) -> list[Body]:
    factors = Numbers.of([[positive("scale", factor, "plain number", scope) for factor in shape.factors]])
    given = shape.facets * shape.unit(scope.metres)
    surface = origin_of(shape, scope)[None].joined(factors).through(lambda rows: rows[0] + rows[1] * given)
    start, near = surface.value, 1e-9 * abs(surface.value).max()
    for number, stretch in enumerate(shape.stretch or (), 1):
        with located(f"stretch[{number}]"):
            low, high = Numbers.of(ranges_of(stretch, scope)).value.T
            is_held = ((start >= low - near) & (start <= high + near)).all(axis=2, keepdims=True)
            if not is_held.any():
                spans = (
                    f"{n} = {a:.4g} to {b:.4g}" for n, (a, b) in zip(AXES, facets.hull(start), strict=True)
                )
                raise CaseError(f"its box holds no vertex of the part, which spans {', '.join(spans)}")
            with located("move"):
                move = Numbers.of([[scope.evaluate(value, "length") for value in stretch.move]])[0]
            surface = mapped(lambda own, by, where=is_held: own + where * by, surface, move)
    turns = (facets.unit_normals(start) * facets.unit_normals(surface.value)).sum(axis=1)
    if (is_folded := (turns <= 0) & facets.normals(start).any(axis=1)).any():
        place = ", ".join(f"{x:.4g}" for x in start[is_folded.argmax()].mean(axis=0))
        raise CaseError(
            f"stretch: it turns the surface inside out near ({place}); move less, or widen its box"
        )
    ends = np.cumsum([0, *map(len, shape.surfaces)])
    solids = (surface[first:last] for first, last in pairwise(ends))
    return [body for solid in solids for body in bodies_inside(label, material, solid)]
