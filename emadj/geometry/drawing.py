"""The bodies that a shape makes once it is transformed, repeated and cut to what lies within another."""

import numpy as np

from emadj.errors import CaseError, located
from emadj.geometry import forms, wires  # noqa: F401 - they register their shapes
from emadj.geometry.bodies import Body
from emadj.geometry.bodies.placing import carried, inside
from emadj.geometry.motions import motions_of
from emadj.geometry.shaping import make_bodies
from emadj.model.shapes import Shape
from emadj.parameters.scope import Scope
from emadj.support.limits import FACETS, require_at_most


def frame_around(domain: np.ndarray) -> np.ndarray:
    """The box at which a shape without ends may stop. A grid reaches a few cells beyond the domain."""
    return domain + np.diff(domain).max() * np.array([-0.5, 0.5])


def can_draw(shape: Shape) -> bool:
    """Whether bodies are known for its class."""
    return make_bodies.dispatch(type(shape)) is not make_bodies.dispatch(Shape)


def placed_bodies(shape: Shape, label: str, material: int, scope: Scope, frame: np.ndarray) -> list[Body]:
    """At the values of `scope`, and right within the finite box `frame`."""
    bodies = make_bodies(shape, label, material, scope)
    if shape.transform or shape.repeat:
        motions = motions_of(shape, scope)
        if len(motions) > 1:
            facets = sum(len(body.slanted_facets()) for body in bodies)
            require_at_most(FACETS, facets * len(motions), "facets of its copies")
        bodies = [carried(body, motion, frame) for motion in motions for body in bodies]
    if shape.within:
        with located("within"):
            others = placed_bodies(shape.within, label, material, scope, frame)
            if not (
                bodies := [part for body in bodies for other in others for part in inside(body, other, frame)]
            ):
                raise CaseError("no part of the shape lies within it")
    return bodies
