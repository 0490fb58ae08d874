"""The everyday lines of a board as cases: microstrip, stripline and coplanar lines, alone or in pairs."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from emadj.case.case import Case
from emadj.errors import CaseError, located, require_choice
from emadj.model.catalogue import MATERIALS
from emadj.model.domain import Domain
from emadj.model.frequencies import Frequencies
from emadj.model.materials import BUILT_IN, Material
from emadj.model.ports import WavePort
from emadj.model.shapes import Box
from emadj.model.values import is_list
from emadj.parameters.scope import Parameter, Scope

KINDS = ("microstrip", "stripline", "coplanar", "grounded_coplanar")
_MASK = Material(epsilon=3.5, loss_tangent=0.025, coating=True, name="mask")  # a typical solder mask
_LENGTHS = ("width", "height", "thickness", "spacing", "gap", "above", "mask")
_ROUGHNESS = ("roughness", "nodule_radius", "surface_ratio")
_MARGIN = 6  # heights of the board around the line, as a wave port needs if the case is run

Number = float | str


def line_case(
    kind: str,
    *,
    width: Number,
    height: Number,
    thickness: Number = "35 um",
    spacing: Number | None = None,
    gap: Number | None = None,
    above: Number | None = None,
    substrate: str | Material | None = None,
    epsilon: Number | None = None,
    loss_tangent: Number | None = None,
    metal: str | Material = "copper",
    roughness: Number | None = None,
    nodule_radius: Number | None = None,
    surface_ratio: Number | None = None,
    mask: Number | None = None,
    mask_epsilon: Number | None = None,
    frequencies: Frequencies | Sequence[Number] | Number = "1 GHz",
    unit: str = "mm",
) -> Case:
    """A line along x on a board that is `height` thick. Each number is a parameter of the same name.

    `spacing` makes a pair, `gap` parts a coplanar line from its ground, and `above` is the dielectric over a
    stripline's copper. `mask` is the thickness of solder mask. A `thickness` of 0 gives sheets.
    """
    require_choice("line", kind := str(kind).lower(), KINDS)
    board, copper = _named("substrate", substrate or "vacuum"), _named("metal", metal)
    if substrate is None and epsilon is None:
        raise CaseError("the board has no material; give its epsilon, or a substrate such as fr4")
    numbers = {
        **{"width": width, "height": height, "thickness": thickness, "spacing": spacing, "gap": gap},
        **{"above": above, "epsilon": board.epsilon if epsilon is None else epsilon},
        **{"loss_tangent": board.loss_tangent or None if loss_tangent is None else loss_tangent},
        **{"roughness": roughness, "nodule_radius": nodule_radius, "surface_ratio": surface_ratio},
        **{"mask": mask, "mask_epsilon": _MASK.epsilon if mask and mask_epsilon is None else mask_epsilon},
    }
    p: dict[str, Any] = _parameters(kind, numbers, Scope([], {}, unit))
    board = dataclasses.replace(
        board, name="board", **{k: p[k] for k in ("epsilon", "loss_tangent") if k in p}
    )
    if rough := {key: p[key] for key in _ROUGHNESS if key in p}:
        if copper == BUILT_IN["pec"]:
            raise CaseError(f"{next(iter(rough))}: pec has no loss to raise; choose a metal such as copper")
        copper = dataclasses.replace(copper, **rough)
    if not isinstance(frequencies, Frequencies):
        frequencies = Frequencies(values=frequencies if is_list(frequencies) else [frequencies])  # type: ignore[arg-type, list-item]
    domain, shapes = _drawn(kind, p, board, copper)
    modes = (1, 2) if "spacing" in p else (1,)
    return Case(
        title=kind.replace("_", " ") + " pair" * ("spacing" in p),
        unit=unit,
        parameters=list(p.values()),
        frequencies=frequencies,
        domain=domain,
        shapes=shapes,
        ports=[WavePort(face=face, mode=mode) for face in ("-x", "+x") for mode in modes],
    )


def _named(key: str, material: str | Material) -> Material:
    if isinstance(material, Material):
        return material
    known = {**BUILT_IN, **MATERIALS}
    names = [name for name, own in known.items() if (bool(own.sigma) or name == "pec") == (key == "metal")]
    require_choice(key, name := str(material).lower(), names)
    return known[name]


def _parameters(kind: str, numbers: dict[str, Any], scope: Scope) -> dict[str, Parameter]:
    """One for each number that is given, checked to suit this kind of line."""
    given = {name: value for name, value in numbers.items() if value is not None}
    for name in (name for name in _LENGTHS if name in given):
        with located(name):
            size = scope.constant(given[name], "length")
            if size == 0 and name == "thickness":
                del given[name]
            elif size <= 0:
                raise CaseError(f"it must be positive, not {size:g}")
    for name, is_used, advice in (
        ("gap", "coplanar" in kind, "only a coplanar line has one; spacing parts the two lines of a pair"),
        ("above", kind == "stripline", "only a stripline has a dielectric above it"),
        ("mask", kind != "stripline", "a stripline is buried, and has none"),
        ("mask_epsilon", "mask" in given, "there is no mask; give its thickness as mask"),
    ):
        if name in given and not is_used:
            raise CaseError(f"{name}: {advice}")
    if "coplanar" in kind and "gap" not in given:
        raise CaseError("gap: a coplanar line needs the gap between it and its ground")
    return {name: Parameter(name, value) for name, value in given.items()}


def _drawn(kind: str, p: dict[str, Parameter], board: Material, metal: Material) -> tuple[Domain, list[Box]]:
    height = p["height"]
    top = height + p["thickness"] if "thickness" in p else height
    layer = (height, top) if "thickness" in p else height
    edge = p["spacing"] / 2 + p["width"] if "spacing" in p else p["width"] / 2
    traces = [(-edge, -p["spacing"] / 2), (p["spacing"] / 2, edge)] if "spacing" in p else [(-edge, edge)]
    side = (edge + p["gap"] if "gap" in p else edge) + _MARGIN * height
    if "gap" in p:
        traces += [(-side, -edge - p["gap"]), (edge + p["gap"], side)]
    roof = top + (p.get("above", height) if kind == "stripline" else _MARGIN * height)
    shapes = [Box(material=board, z=(0, roof if kind == "stripline" else height))]
    if "mask" in p:
        coat = dataclasses.replace(_MASK, epsilon=p["mask_epsilon"])
        shapes.append(Box(material=coat, z=(height, height + p["mask"])))
        roof = roof + p["mask"]
    shapes += [Box(material=metal, y=trace, z=layer) for trace in traces]
    walls = {"stripline": ("pec", "pec"), "coplanar": ("open", "open")}.get(kind, ("pec", "open"))
    domain = Domain(
        x=(0, 10 * height),
        y=(-side, side),
        z=(-_MARGIN * height if kind == "coplanar" else 0, roof),
        boundary={"x": "open", "y": "open", "z": walls},
        material=metal if "pec" in walls else BUILT_IN["pec"],
    )
    return domain, shapes
