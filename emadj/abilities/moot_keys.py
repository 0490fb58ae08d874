"""Keys that have no effect in any solver, because of what else the case says. Each gives a warning."""

from collections.abc import Iterator

import numpy as np

from emadj.abilities.hidden_shapes import hidden_shapes, repeated_wires
from emadj.errors import warnings_held
from emadj.geometry.scene import Scene, make_scene
from emadj.geometry.shaping import ranges_of
from emadj.materials.conductors import FOIL, is_conductor, material_properties, sheet_conductor
from emadj.model.materials import PEC, Material
from emadj.model.ports import FACES
from emadj.model.shapes import Wire
from emadj.model.structure import Structure
from emadj.model.values import AXES
from emadj.parameters.scope import Scope
from emadj.solver import Settings

_FAR = 1e5  # longest sides from the origin, from where rounding shows in derivatives
_MISFIT = 0.1  # of a film's resistance
_ROUGH_DEPTHS = 1.0  # skin depths; from here on, a film's reactance is a third of its resistance
_PHASE = 0.005  # radians, which is the error in S that the grids promise


def moot_keys(structure: Structure, scope: Scope, band: tuple[float, float], settings: Settings) -> list[str]:
    """The warnings for a case and its settings. `band` holds the lowest and the central wavenumber."""
    caveats = [
        *_material_keys(structure, scope, band[1]),
        *surface_keys(structure, scope, band),
        *_domain_keys(structure, scope),
        *_design_keys(structure, scope),
        *repeated_wires(structure, scope),
    ]
    if not settings.s_parameters and not structure.study:
        caveats.append("s_parameters: it has no effect, since S is all that this case asks for; leave it out")
    if not all(isinstance(shape, Wire) for shape in structure.shapes):
        with warnings_held():  # the solver has given them
            scene = make_scene(structure, scope, band[1], half_band=band[1] - band[0])
        caveats += [*hidden_shapes(structure, scene), *_sheet_caveats(structure, scene)]
    return list(dict.fromkeys(caveats))


def idle_parameter(name: str) -> str:
    """The message for a parameter that changes nothing."""
    return f"parameters.{name}: it changes nothing; use it in a shape or material, or move it to [define]"


def _material_keys(structure: Structure, scope: Scope, centre: float) -> Iterator[str]:
    """A thickness that no sheet uses, and the dielectric keys of solid metals."""
    of_sheets = {shape.material for shape in structure.shapes if shape.is_sheet}
    of_solids = [shape.material for shape in structure.shapes if not shape.is_sheet]
    of_solids += [structure.domain.material, *(design.material for design in structure.study.designs)]
    for material in dict.fromkeys(of_solids):
        if material not in of_sheets and material.thickness is not None:
            yield (
                f"{material.label}.thickness: it has no effect, since no sheet is made of it; a solid is "
                "as thick as it is drawn, so leave it out, or draw a sheet, with a single number on one axis"
            )
        if material not in of_sheets and is_conductor(material, material_properties(material, scope), centre):
            yield from _dielectric_keys(material)


def surface_keys(structure: Structure, scope: Scope, band: tuple[float, float]) -> Iterator[str]:
    """The roughness of what is no metal, and a coating of what is."""
    uses = [(shape.material, shape.is_sheet) for _, shape in structure.drawn(scope)]
    is_metal: dict[Material, bool] = {}
    for material, is_sheet in dict.fromkeys([*uses, (structure.domain.material, False)]):
        properties = material_properties(material, scope)
        sheet = sheet_conductor(material, properties, scope, *band) if is_sheet else None
        is_surface = sheet.film_k is None if sheet else is_conductor(material, properties, band[1])
        is_metal[material] = is_metal.get(material, False) or is_surface
        if sheet and not is_surface and material.roughness_keys:
            is_metal[material] = True  # this warning says more than the next would
            yield (
                f"{material.label}.{material.roughness_keys[0]}: it has no effect on its sheets, which are "
                "films under two skin depths thick; raise the lowest frequency, or leave it out"
            )
    for material, is_surface in is_metal.items():
        if is_surface and material.coating:
            yield f"{material.label}.coating: it has no effect, since this is a metal; leave it out"
        for key in () if is_surface else material.roughness_keys[:1]:
            yield f"{material.label}.{key}: it has no effect, since this is no metal; give it a sigma"


def _dielectric_keys(metal: Material) -> Iterator[str]:
    """The permittivity and the loss tangent of a metal."""
    for key in ("epsilon", "loss_tangent"):
        if getattr(metal, key) != getattr(PEC, key):
            yield f"{metal.label}.{key}: it has no effect, since its sigma makes it a metal; leave it out"


def _domain_keys(structure: Structure, scope: Scope) -> Iterator[str]:
    """A wall material or a pmc boundary that no wall has, and a domain far from the origin."""
    domain, faces = structure.domain, {port.face for port in structure.wave_ports.values()}
    walls = dict(zip(FACES, (wall for pair in domain.walls() for wall in pair), strict=True))
    has_metal = any(wall == "pec" and face not in faces for face, wall in walls.items())
    if domain.material != PEC and not has_metal and len({face[1] for face in faces}) < 2:
        yield "domain.material: it has no effect, since no wall is pec; leave it out, or make one pec"
    for axis in AXES if not isinstance(domain.boundary, str) else ():
        magnetic = [sign + axis for sign in "-+" if walls[sign + axis] == "pmc"]
        if magnetic and faces.issuperset(magnetic):
            yield f"domain.boundary.{axis}: pmc has no effect at {magnetic[0]}, where a port is; leave it out"
    ends = np.array([[end.value for end in row] for row in ranges_of(domain, scope)])
    if abs(ends).max() > _FAR * np.diff(ends).max():
        yield "domain: so far from the origin, rounding may show in derivatives; move the part there"


def _design_keys(structure: Structure, scope: Scope) -> Iterator[str]:
    """A design region's filter radius that is too small to reach another cell."""
    for label, design in structure.study.labelled("designs"):
        spans = zip(ranges_of(design, scope), ranges_of(structure.domain, scope), design.cells, strict=True)
        sizes = [
            (min(high.value, top.value) - max(low.value, bottom.value)) / count
            for (low, high), (bottom, top), count in spans
            if count > 1
        ]
        if 0 < scope.constant(design.radius, "length") <= min(sizes, default=np.inf):
            yield f"{label}.radius: it has no effect, since it reaches no other cell; make it larger"


def _sheet_caveats(structure: Structure, scene: Scene) -> Iterator[str]:
    """Sheets whose thickness is assumed, or for which the model of a film is rough."""
    for number, shape in enumerate(structure.shapes, 1):
        label, material = f"shapes[{number}]", shape.material
        conductor = scene.metals.films.get(label) or scene.metals.conductors.get(label)
        if not (conductor and shape.is_sheet):
            continue
        is_film, (low, _, high) = conductor.film_k is not None, scene.span
        if material.thickness is None and is_film:
            yield (
                f"{material.label}: it has no thickness, so its sheets are taken as {FOIL * 1e6:g} um thick, "
                f"which makes them films of {conductor.ohms:.3g} Ohm a square; give it one"
            )
        if not is_film:
            yield from _dielectric_keys(material)
        elif (misfit := max(conductor.misfit(low), conductor.misfit(high))) > _MISFIT:
            yield (
                f"{label}: this film is {conductor.depths(scene.centre_k):.2g} skin depths thick, so its "
                f"loss is right at the centre of the band but {misfit:.0%} off at an end; solve narrower "
                "bands"
            )
        if is_film and conductor.values.derivatives and conductor.depths(high) > _ROUGH_DEPTHS:
            yield (
                f"{label}: this film is up to {conductor.depths(high):.2g} skin depths thick, where its own "
                f"reactance is rough, so the derivatives by {', '.join(conductor.values.derivatives)} "
                "can be far off; move these to [define]"
            )
        # A film that the field cannot cross reflects at its faces, which a sheet puts in its middle.
        if (
            is_film
            and (phase := high * conductor.thickness * min(conductor.depths(high) / 2, 1) ** 2) > _PHASE
        ):
            yield (
                f"{label}: it is too thick for a sheet, whose faces lie in one plane; that may change S by "
                f"{phase:.1g}. Draw it as a solid"
            )
