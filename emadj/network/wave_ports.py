"""Joining guides to the wave ports of blocks, mode to mode.

A hollow guide's mode has no one impedance in ohms, so in a circuit a nominal reference, 50 Ω, stands for it.
Guides and blocks cut a circuit into junctions: sets of nodes that other elements join. In each junction
that a wave port leads to, one guide is the host, and all the guides' impedances are scaled so that the host's
is the reference. That keeps the step between two guides. A junction that is loaded with about the guide's own
ohms, and holds no nominal port, stays in ohms.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from emadj.errors import warn
from emadj.model.network import GROUND
from emadj.network.blocks import SAME_OHMS, SolvedBlock, TabulatedBlock
from emadj.network.elements.lines import coax_impedance, guide_between_modes, guide_impedance
from emadj.network.formulas import HERTZ, Formula, Point, constant
from emadj.network.nodes import reached
from emadj.network.parts import Part
from emadj.results.data import NOMINAL_IMPEDANCE

# These change the level of impedance, so a guide or an export beside one keeps its ohms.
_TRANSFORMERS = ("transformer", "gyrator", "chain_matrix", "y_matrix", "z_matrix", "hybrid_matrix")
_IN_OHMS = ("port", "line", "coax", "open_stub", "shorted_stub", "waveguide")
_SECTION = ("width", "height", "epsilon")
_ALIKE = 2  # the definitions of a guide's impedance differ by up to this factor
_SAME_SIZE = 0.01


class _End(NamedTuple):
    """One port of a part."""

    part: Part
    port: int


@dataclass(eq=False)
class _Junction:
    """The ports of parts that meet in one junction, sorted by what they say of its impedance."""

    guides: list[_End] = field(default_factory=list)  # those with a height, whose impedance is in ohms
    nominal: list[_End] = field(default_factory=list)  # wave ports that have no impedance
    exported: list[_End] = field(default_factory=list)  # wave ports whose file gives their mode's impedance
    files: list[_End] = field(default_factory=list)  # the other ports of files
    others: list[_End] = field(default_factory=list)
    reference: Formula | None = None  # what stands for the mode; None if the junction is in ohms
    host: Part | None = None

    def add(self, end: _End) -> None:
        """Put a port into the list of its kind."""
        law = end.part.law
        if _is_guide(end.part):
            self.guides.append(end)
        elif isinstance(law, TabulatedBlock):
            ports = law.data._wave_ports
            if (
                ports
                and ports.mask[end.port]
                and ports.s is not None
                and "impedance" not in end.part.arguments
            ):
                self.exported.append(end)
            else:
                (self.nominal if law.modal[end.port] else self.files).append(end)
        elif isinstance(law, SolvedBlock) and end.port in law.wave_ports:
            self.nominal.append(end)
        else:
            self.others.append(end)

    def loads(self) -> list[_End]:
        """The parts that state an impedance level: ports, lines, and a resistor that is the only load."""
        alone = len(self.others) == 1 and self.others[0].part.type == "resistor"
        return self.others if alone else [end for end in self.others if end.part.type in _IN_OHMS]


def joined_mode_to_mode(parts: Sequence[Part], point: Point) -> tuple[tuple[Part, ...], set[str]]:
    """The parts, with guides and exports normalised to their modes, and the ports that then stand for one.

    `point` holds the start values and the frequencies.
    """
    if not any(isinstance(part.law, TabulatedBlock | SolvedBlock) for part in parts):
        return tuple(parts), set()
    junction_at = _junctions(parts)
    _spread(junction_at, point)
    for junction in dict.fromkeys(junction_at.values()):
        for message in _caveats(junction, point):
            warn(message)
    ends = {part: [junction_at[_End(part, port)] for port in range(len(part.branches))] for part in parts}
    modal = {part.name for part in parts if part.type == "port" and ends[part][0].reference}
    return tuple(_normalised(part, ends[part], point) for part in parts), modal


def _is_guide(part: Part) -> bool:
    return part.type == "waveguide" and "height" in part.arguments and "impedance" not in part.arguments


def _transforms(part: Part) -> bool:
    return part.type in _TRANSFORMERS and len(part.branches) > 1


def _junctions(parts: Sequence[Part]) -> dict[_End, _Junction]:
    """The junction to which each port of each part belongs."""
    links = []
    for part in parts:
        cuts = _is_guide(part) or isinstance(part.law, TabulatedBlock | SolvedBlock) or _transforms(part)
        for group in part.branches if cuts else [sum(part.branches, ())]:
            nodes = [node for node in group if node != GROUND]
            links += [(nodes[0], node) for node in nodes[1:]]
    linked = {node for link in links for node in link}
    by_node: dict[str, _Junction] = defaultdict(_Junction)
    junction_at = {}
    for part in parts:
        for port, branch in enumerate(part.branches):
            node = next((node for node in branch if node != GROUND), None)
            if node in linked and node not in by_node:
                by_node.update(dict.fromkeys(reached([node], links), _Junction()))
            junction = junction_at[_End(part, port)] = _Junction() if node is None else by_node[node]
            junction.add(_End(part, port))
    return junction_at


def _reference(end: _End) -> Formula:
    given = end.part.arguments.get("impedance")
    return given[end.port] if given else constant(NOMINAL_IMPEDANCE)


def _spread(junction_at: Mapping[_End, _Junction], point: Point) -> None:
    """Give each junction the reference of the nearest wave port, and as host the guide that leads to it."""
    queue: list[tuple[_Junction, Formula, Part | None]] = [
        (junction, _reference(wave_ports[0]), None)
        for junction in dict.fromkeys(junction_at.values())
        if (wave_ports := junction.nominal + junction.exported)
    ]
    seen = {junction for junction, _, _ in queue}
    for junction, reference, guide in queue:
        junction.host = guide or next((end.part for end in junction.guides), None)
        transformers = [end.part for end in junction.others if _transforms(end.part)]
        if junction.nominal or not (transformers or _means_ohms(junction, reference, point)):
            junction.reference = reference
        for part, port in junction.guides:
            if (beyond := junction_at[_End(part, 1 - port)]) not in seen:
                seen.add(beyond)
                queue.append((beyond, reference, part))
        for part in transformers if junction.reference is None else ():
            for beyond in (junction_at[_End(part, port)] for port in range(len(part.branches))):
                if beyond.guides and beyond not in seen:
                    seen.add(beyond)
                    queue.append((beyond, reference, None))
    # Where exports and guides are loaded in ohms throughout, the elements between them are in ohms too.
    loaded = [junction for junction in seen if junction.loads()]
    in_ohms = any(j.reference is None for j in seen) and not any(j.reference for j in loaded)
    if in_ohms and not any(junction.nominal for junction in seen):
        for junction in seen:
            if junction.others or junction.files:
                junction.reference = None


def _size(ohms: Any) -> float:
    """The typical magnitude over the band, which a pole at the cutoff does not move."""
    sizes = np.ravel(abs(ohms))
    return float(np.median(sizes[np.isfinite(sizes)])) if np.isfinite(sizes).any() else np.nan


def _ohms_of_load(end: _End, point: Point) -> float:
    with np.errstate(all="ignore"):
        values = end.part.values(point)
        if end.part.type == "coax":
            diameters = values["outer_diameter"] / values["inner_diameter"]
            return _size(coax_impedance(diameters, values.get("epsilon", 1.0)))
    return _size(values.get("impedance", values.get("value", np.nan)))


def _ohms_of_mode(junction: _Junction, point: Point) -> float:
    """NaN if nothing in the junction has an impedance in ohms."""
    if junction.exported:
        part, port = junction.exported[0]
        assert isinstance(part.law, TabulatedBlock) and part.law.data.impedance is not None
        ohms = _size(part.law.data.impedance[:, port])
        if ohms != NOMINAL_IMPEDANCE:  # which the reader puts in if some rows are below the cutoff
            return ohms
    if not junction.guides:
        return np.nan
    with np.errstate(all="ignore"):
        values = (junction.host or junction.guides[0].part).values(point)
        return _size(
            guide_impedance(point.variables[HERTZ], **{k: values[k] for k in _SECTION if k in values})
        )


def _apart(a: float, b: float) -> float:
    """The ratio of the larger to the smaller."""
    return max(a / b, b / a) if a > 0 and b > 0 else np.nan


def _means_ohms(junction: _Junction, reference: Formula, point: Point) -> bool:
    """Whether a load is nearer to the mode's own impedance than to the reference."""
    mode, nominal = _ohms_of_mode(junction, point), _size(point.value(reference))
    loads = [_ohms_of_load(end, point) for end in junction.loads()]
    return any(_apart(ohms, mode) < _apart(ohms, nominal) for ohms in loads)


def _caveats(junction: _Junction, point: Point) -> Iterator[str]:
    """Yield warnings of loads and steps in a junction that are probably not what the user means."""
    mode, wave_ports = _ohms_of_mode(junction, point), junction.nominal + junction.exported
    if junction.reference is None:
        for part, port in junction.files if junction.guides and not junction.exported else ():
            assert isinstance(part.law, TabulatedBlock) and part.law.data.impedance is not None
            if _apart(ohms := _size(part.law.data.impedance[:, port]), mode) > _ALIKE:
                yield (
                    f"{junction.guides[0].part.place}: its {mode:.0f} ohm meet the {ohms:.0f} ohm of port "
                    f"{port + 1} of {part.law.source}, and reflect. If the file is normalised to the guide's "
                    f"mode, as a waveguide calibration is, give that block the key impedance = {ohms:g}"
                )
    nominal = _size(point.value(junction.reference or constant(NOMINAL_IMPEDANCE)))
    for load in junction.loads() if junction.host or wave_ports else ():
        ohms = _ohms_of_load(load, point)
        if junction.reference is None:
            if _apart(ohms, mode) > _ALIKE and _apart(ohms, nominal) < _ALIKE**2:
                yield (
                    f"{load.part.place}: its {ohms:.4g} ohm are taken against the guide's own {mode:.0f} "
                    f"ohm; a matched load has either that or the nominal {nominal:g} ohm"
                )
        elif _apart(ohms, nominal) > _ALIKE and (
            _apart(ohms, mode) < _ALIKE**2 or load.part.type == "waveguide" or load.part.keys_with_frequency()
        ):
            yield (
                f"{load.part.place}: its {ohms:.4g} ohm meet a guide's mode, for which {nominal:.4g} ohm "
                f"stand here, and reflect. For a match, give it and the block the same impedance"
            )
    if junction.host and junction.reference:
        yield from _steps_left_out(junction.nominal, junction.host, point)


def _steps_left_out(wave_ports: Sequence[_End], host: Part, point: Point) -> Iterator[str]:
    values = host.values(point)
    sides = np.sort([_size(values["width"]), _size(values["height"])])
    for part, port in wave_ports:
        opening = part.law.wave_ports[port] if isinstance(part.law, SolvedBlock) else None
        if opening and not np.allclose(sorted(opening), sides, _SAME_SIZE, 0):
            guide, face = (
                " by ".join(f"{1e3 * side:.4g}" for side in sorted(s)[::-1]) for s in (sides, opening)
            )
            yield (
                f"{host.place}: it measures {guide} mm, and port {port + 1} of {part.place} {face} mm. "
                "They are joined mode to mode, which leaves out the step; put a guide of the port's size "
                "and of length 0 between them"
            )


def _normalised(part: Part, junctions: Sequence[_Junction], point: Point) -> Part:
    """The part with the references of the junctions at its ports."""
    law = part.law
    if _is_guide(part) and any(junction.reference for junction in junctions):
        ends: list[dict[str, Any]] = [{"reference": j.reference} if j.reference else {} for j in junctions]
        for end, junction in zip(ends, junctions, strict=True):
            if end and junction.host and junction.host is not part:
                end["host"] = {
                    key: junction.host.arguments[key] for key in _SECTION if key in junction.host.arguments
                }
        return dataclasses.replace(part, law=guide_between_modes, arguments={**part.arguments, "ends": ends})
    if isinstance(law, TabulatedBlock) and any(_End(part, k) in j.exported for k, j in enumerate(junctions)):
        modal = tuple(is_mode and bool(j.reference) for is_mode, j in zip(law.modal, junctions, strict=True))
        references = [junction.reference or constant(NOMINAL_IMPEDANCE) for junction in junctions]
        return dataclasses.replace(
            part, law=dataclasses.replace(law, modal=modal), arguments={"impedance": references}
        )
    if isinstance(law, SolvedBlock) and "impedance" not in part.arguments:
        loads = {port: junctions[port].loads() for port in law.wave_ports}
        beside_ohms = [
            port
            for port, ends_there in loads.items()
            if any(_apart(_ohms_of_load(end, point), NOMINAL_IMPEDANCE) > 1 + SAME_OHMS for end in ends_there)
        ]
        return dataclasses.replace(part, law=dataclasses.replace(law, beside_ohms=tuple(beside_ohms)))
    return part
