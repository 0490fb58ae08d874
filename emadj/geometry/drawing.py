"""The bodies that a shape makes once it is transformed, repeated and cut to what lies within another."""

import numpy as np
import shapely

from emadj.errors import CaseError, located, warnings_held
from emadj.geometry import forms, wires  # noqa: F401 - they register their shapes
from emadj.geometry.bodies import Body
from emadj.geometry.bodies.placing import carried, inside
from emadj.geometry.forms import plotted
from emadj.geometry.motions import applied, before, motions_of
from emadj.geometry.shaping import make_bodies
from emadj.model.shapes import Plotted, Shape, Via
from emadj.parameters.scope import Scope
from emadj.support.limits import FACETS, require_at_most


def frame_around(domain: np.ndarray) -> np.ndarray:
    """The box at which a shape without ends may stop. A grid reaches a few cells beyond the domain."""
    return domain + np.diff(domain).max() * np.array([-0.5, 0.5])


def domain_within(frame: np.ndarray) -> np.ndarray:
    """The domain around which `frame_around` made this box."""
    return frame + np.diff(frame).max() * np.array([0.25, -0.25])


def can_draw(shape: Shape) -> bool:
    """Whether bodies are known for its class."""
    return isinstance(shape, Plotted) or make_bodies.dispatch(type(shape)) is not make_bodies.dispatch(Shape)


def placed_bodies(shape: Shape, label: str, material: int, scope: Scope, frame: np.ndarray) -> list[Body]:
    """At the values of `scope`, and right within the finite box `frame`.

    What a layout or drill file draws is right only within the domain, where it may have no body at all.
    """
    with located("within"):
        others = placed_bodies(shape.within, label, material, scope, frame) if shape.within else []
    if isinstance(shape, Plotted):
        if not (bodies := _cropped(shape, label, material, scope, frame, others)):
            return []
    else:
        bodies = make_bodies(shape, label, material, scope)
        if shape.transform or shape.repeat:
            motions = motions_of(shape, scope)
            if len(motions) > 1:
                facets = sum(len(body.slanted_facets()) for body in bodies)
                require_at_most(FACETS, facets * len(motions), "facets of its copies")
            bodies = [carried(body, motion, frame) for motion in motions for body in bodies]
    if shape.within:
        bodies = [part for body in bodies for other in others for part in inside(body, other, frame)]
    if shape.within and not bodies and not shape.may_vanish:
        raise CaseError("within: no part of the shape lies within it")
    return bodies


def _cropped(
    shape: Plotted, label: str, material: int, scope: Scope, frame: np.ndarray, bounding: list[Body]
) -> list[Body]:
    """The transformed bodies of a layout or of vias that lie in the domain, near any `bounding` bodies."""
    box, motions = domain_within(frame), motions_of(shape, scope)
    if isinstance(shape, Via) and shape.board:
        _check_on_board(shape, shape.board, label, scope, box, bounding)
    if bounding:
        hull = np.array([body.bounds() for body in bounding])
        hull = np.column_stack([hull[:, :, 0].min(axis=0), hull[:, :, 1].max(axis=0)])
        # Their faces are not those of the domain, so an offset may pull the layout away from them.
        narrow = np.clip(hull + np.diff(box).max() * np.array([-0.01, 0.01]), box[:, :1], box[:, 1:])
        box = narrow if np.diff(narrow).all() else box
    bodies = []
    for motion in motions:
        own = plotted.plotted_bodies(shape, label, material, scope, before(motion, box))
        bodies += [carried(body, motion, frame) for body in own] if shape.transform or shape.repeat else own
    if not bodies and not shape.may_vanish:
        plotted.warn_of_nothing(shape, label, scope)
    return bodies


def _check_on_board(
    via: Via, board: Shape, label: str, scope: Scope, domain: np.ndarray, bounding: list[Body]
) -> None:
    """Hold all drills against the board's outline, but for those that `bounding` bodies leave out."""
    marks, reaches = plotted.drill_marks(via, scope)
    motions = motions_of(via, scope)
    centres = np.concatenate([applied(motion, marks).value for motion in motions])
    reaches = np.tile(reaches, len(motions))
    points = np.concatenate([centres, domain.T])
    frame = frame_around(np.column_stack([points.min(axis=0), points.max(axis=0)]))

    def from_above(bodies: list[Body]) -> shapely.Geometry:
        return shapely.union_all(
            [b.section(2, np.clip(b.bounds()[2], *frame[2]).mean(), frame) for b in bodies]
        )

    is_kept = shapely.intersects_xy(from_above(bounding), *centres.T[:2]) if bounding else slice(None)
    with warnings_held():  # the dielectrics give those of the outline
        outline = from_above(placed_bodies(board, label, 0, scope, frame_around(frame)))
    plotted.check_drills(centres[is_kept, :2], reaches[is_kept], outline, label)
