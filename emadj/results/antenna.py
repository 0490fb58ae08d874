"""The responses of an antenna by name, such as "gain(theta=90, phi=0)".

All follow by the chain rule from S and from the far field E of a `Pattern`, for which |E|² is the realised
gain. Gain is |E|² over the accepted power 1 − Σ|S|², directivity is |E|² over the radiated power, and
efficiency is the radiated power over the accepted one. The figures of a beam are computed in `beam`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from emadj.errors import CaseError, located, require_choice, warn
from emadj.parameters.scope import Scope
from emadj.parameters.units import C0, LENGTH_UNITS
from emadj.results import beam
from emadj.results.cuts import SAME_ANGLE, are_same, cone, elevation
from emadj.results.data import ResultData
from emadj.results.fields import SPACE
from emadj.results.pattern import (
    POLARIZATIONS,
    Pattern,
    axial_ratio,
    component,
    decibels,
    ellipticity,
    intensity,
    ratio,
    tilt,
)
from emadj.results.ports import port_index
from emadj.results.response import Response, Withheld, chained, mapped, picked

GAINS = ("gain", "realized_gain", "directivity")
EFFICIENCIES = ("efficiency", "total_efficiency")
_ELLIPSE = {"axial_ratio": axial_ratio, "tilt": tilt, "ellipticity": ellipticity}
_OF_CUTS = ("beamwidth", "side_lobe_level")
OF_BEAM = (*_OF_CUTS, "xpd", "phase_center")
_POLARISED = (*GAINS, "far_field", *OF_BEAM)
QUANTITIES = (*GAINS, *EFFICIENCIES, *_ELLIPSE, "far_field", "front_to_back", *OF_BEAM)
_CALL = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*")
_WORDS = ("polarization", "axis")
_IDLE = 8  # dB below the strongest cross-polar field; a search leaves weaker ones out of its next step


@dataclass(frozen=True)
class Request:
    """A far-field response. An angle that is left out is that of the greatest gain at each frequency."""

    quantity: str
    theta: float | None = None
    phi: float | None = None
    port: int = 1
    polarization: str | None = None
    level: float | None = None  # dB below the peak, at which the beam ends
    axis: str | None = None  # of a phase centre
    # For a search: each side lobe, or the cross-polar ratio in each direction, in place of the worst.
    in_parts: bool = False

    @classmethod
    def parse(cls, name: str) -> Request | None:
        """The request that a name such as "gain(theta=90)" makes, or None if it is of no far field."""
        if not (match := _CALL.fullmatch(name)) or match[1].lower() not in QUANTITIES:
            return None
        quantity, given = match[1].lower(), {}
        keys = ["port"] + ["theta", "phi"] * (quantity not in EFFICIENCIES)
        keys += ["polarization"] * (quantity in _POLARISED)
        keys += {"beamwidth": ["level"], "phase_center": ["level", "axis"]}.get(quantity, [])
        with located(name.strip()):
            for argument in filter(str.strip, (match[2] or "").split(",")):
                key, equals, value = map(str.strip, argument.partition("="))
                key = key.lower()
                if not equals or key in given:
                    raise CaseError(f"give each of {', '.join(keys)} at most once, as NAME=VALUE")
                require_choice("argument", key, keys)
                given[key] = value.strip("'\"").lower() if key in _WORDS else _number(key, value)
            return cls(quantity, **given)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        require_choice("quantity of a far field", self.quantity, QUANTITIES)
        if self.polarization is not None or self.quantity == "far_field":
            require_choice("polarization", self.polarization, POLARIZATIONS)
            if self.quantity not in _POLARISED:
                raise CaseError(f"{self.quantity} belongs to the whole field; remove the polarization")
        if self.axis is not None:
            require_choice("axis", self.axis, SPACE)
        if self.level is not None and not self.level > 0:
            raise CaseError(f"level counts decibels below the peak, so it is positive, not {self.level:g}")
        if self.quantity in (*_OF_CUTS, "phase_center") and None not in (self.theta, self.phi):
            raise CaseError(f"{self.quantity} needs many directions; give theta or phi, not both")

    @property
    def derivatives(self) -> str:
        """The least setting of `FarField.derivatives` that is sure to give this response's."""
        plain = (
            self.quantity in ("gain", "realized_gain", "front_to_back", *_OF_CUTS)
            and self.polarization is None
        )
        return "gain" if plain else "all"

    def directions(self, theta: np.ndarray, phi: np.ndarray, ports: int) -> np.ndarray:
        """A mask [theta, phi] of the directions in which the response may be taken."""
        port_index(self.port, ports)
        chosen = np.outer(_among("theta", self.theta, theta), _among("phi", self.phi, phi))
        if self.quantity == "front_to_back":
            chosen &= _opposites(theta, phi) >= 0
            if not chosen.any():
                raise CaseError("front_to_back needs the opposite direction too; add it to [far_field]")
        if self.quantity in _OF_CUTS and min(chosen.shape) > 1 and (self.theta, self.phi) == (None, None):
            raise CaseError(f"name the cut, as in {self.quantity}(phi={phi[0]:g}) or (theta={theta[-1]:g})")
        return chosen

    def response(self, result: ResultData) -> Response:
        """The quantity [frequency], in the allowed direction of the strongest field at each one."""
        far = _far_field(result, self.quantity)
        chosen = self.directions(far.theta, far.phi, result.s.shape[1])
        rows, port = np.arange(len(result.frequency)), self.port - 1
        if self.quantity in EFFICIENCIES:
            return self.formed(result, np.s_[:, port], (), far.phi)
        if self.quantity in OF_BEAM:
            with located(self.quantity):
                return self._of_beam(result, far, chosen)
        field = Response(far.field.value[:, port], {})
        if self.polarization:
            field = component(field, self.polarization, far.phi)
        # Rounded, so that directions which symmetry makes equal give the first of them every time.
        level = np.where(chosen, decibels(intensity(field), "").value.round(6), -np.inf)
        best = level.reshape(len(rows), -1).argmax(axis=1)

        def towards(flat: np.ndarray, request: Request) -> Response:
            theta, phi = np.unravel_index(flat, chosen.shape)
            return request.formed(result, (rows, port), (theta, phi), far.phi[phi])

        if self.quantity != "front_to_back":
            return towards(best, self)
        opposite = _opposites(far.theta, far.phi).ravel()[best]
        front, back = (towards(flat, Request("realized_gain")) for flat in (best, opposite))
        return chained(front.value - back.value, "dB", (front, np.positive), (back, np.negative))

    def everywhere(self, result: ResultData) -> Response:
        """The quantity [frequency, port, theta, phi]; an efficiency is [frequency, port]."""
        if self.quantity in ("front_to_back", *OF_BEAM):
            raise CaseError(f'{self.quantity} is no pattern; use result.response("{self.quantity}")')
        spread = () if self.quantity in EFFICIENCIES else (None, None)
        return self.formed(result, np.s_[:, :], spread, _far_field(result, self.quantity).phi)

    def formed(self, result: ResultData, drive: tuple, direction: tuple, phi: np.ndarray) -> Response:
        """The quantity at the indices `drive` of frequency and port, and `direction` of theta and phi.

        `direction` is (None, None) for all directions, and `phi` holds the azimuths there in degrees.
        """
        far, quantity = _far_field(result, self.quantity), self.quantity
        everywhere = bool(direction) and direction[0] is None
        of_power = (*drive, *direction) if everywhere else drive
        radiated, accepted = (
            picked(self._or_withheld(result, far.radiated), of_power),
            picked(accepted_power(result), of_power),
        )
        if quantity in ("gain", "efficiency") and (dead := accepted.value <= 0).any():
            warn(f"a port accepts no power at {dead.sum()} points, where {quantity} is NaN")
        if quantity in EFFICIENCIES:
            return ratio(radiated, accepted) if quantity == "efficiency" else radiated
        field = self._field(result, far)
        field = field if everywhere else picked(field, (*drive, *direction))
        if self.polarization:
            field = component(field, self.polarization, phi)
        if quantity in _ELLIPSE:
            return _ELLIPSE[quantity](field)
        if quantity == "far_field":
            return picked(field, np.s_[..., 0])
        power = intensity(field)
        if quantity != "realized_gain":
            power = ratio(power, accepted if quantity == "gain" else radiated)
        return decibels(power, "dBi")

    def _field(self, result: ResultData, far: Pattern) -> Response:
        is_of_size = self.quantity in (*GAINS, *_OF_CUTS) and not self.polarization
        return self._or_withheld(result, far.field, far.both_polarisations or is_of_size)

    def _or_withheld(self, result: ResultData, response: Response, is_complete: bool = True) -> Response:
        if not result.ds or (response.derivatives and is_complete):
            return response
        reason = (
            f'this result holds no derivatives of {self.quantity}; set derivatives = "{self.derivatives}"'
        )
        return Response(response.value, Withheld(f"{reason} in [far_field]"))

    def _of_beam(self, result: ResultData, far: Pattern, chosen: np.ndarray) -> Response:
        """A figure of the beam in the `chosen` directions, [frequency]."""
        field, rows = picked(self._field(result, far), np.s_[:, self.port - 1]), np.arange(len(result.s))
        if self.quantity in _OF_CUTS:
            return self._of_cut(field, far, chosen)
        if self.phi is not None and self.theta is None:  # a plane lies on both sides of the axis
            chosen = chosen | are_same(far.phi, self.phi + 180)
        theta, phi = np.nonzero(chosen)
        field, angles = picked(field, np.s_[:, theta, phi]), (far.theta[theta], far.phi[phi])
        everywhere = (own.ravel() for own in np.meshgrid(far.theta, far.phi, indexing="ij"))
        whole = far.field.value[:, self.port - 1].reshape(len(rows), -1, 2)
        polarization = self.polarization or beam.co_polarization(whole, *everywhere)
        if self.quantity == "xpd":
            ratios = beam.cross_polar_ratios(field, polarization, angles[1])
            sizes = abs(ratios.value)
            if self.in_parts:
                matters = sizes >= 10 ** (-_IDLE / 20) * sizes.max()
                return chained(ratios.value, "", (ratios, lambda d: d * matters))
            level = decibels(
                intensity(picked(ratios, np.s_[rows, sizes.round(9).argmax(axis=1), None])), "dB"
            )
            return mapped(level, np.negative)
        centre = beam.phase_centre(
            picked(component(field, polarization, angles[1]), np.s_[..., 0]),
            unit_vectors(far.theta, far.phi)[0][theta, phi],
            2 * np.pi * result.frequency / C0 * LENGTH_UNITS[result.unit],
            far.mirrors or Response(np.full(3, np.nan), {}),
            None if self.axis is None else SPACE.index(self.axis),
            self.level or beam.BEAM_EDGE,
        )
        return Response(centre.value, centre.derivatives, result.unit)

    def _of_cut(self, field: Response, far: Pattern, chosen: np.ndarray) -> Response:
        theta, phi = np.argwhere(chosen)[0]
        is_elevation = self.theta is None and (self.phi is not None or len(far.phi) == 1)
        cut = elevation(far, far.phi[phi]) if is_elevation else cone(far, far.theta[theta])
        field = (
            component(cut.of(field), self.polarization, cut.azimuths) if self.polarization else cut.of(field)
        )
        if self.quantity == "beamwidth":
            return beam.beamwidth(field, cut, self.level or beam.HALF_POWER)
        lobes = beam.side_lobes(field, cut)
        return (
            lobes
            if self.in_parts
            else picked(lobes, (np.arange(len(lobes.value)), lobes.value.argmax(axis=1)))
        )


def is_antenna(result: ResultData) -> bool:
    """Whether the result holds a far field or the currents on wires."""
    return result.far_field is not None or result.currents is not None


def accepted_power(result: ResultData) -> Response:
    """The share [frequency, port] of an incident wave's power that leaves by no port: 1 − Σ|S|²."""
    s = Response(result.s.swapaxes(1, 2), {p: d.swapaxes(1, 2) for p, d in result.ds.items()})
    returned = intensity(s)
    return chained(1 - returned.value, "", (returned, np.negative))


def _far_field(result: ResultData, quantity: str) -> Pattern:
    if result.far_field is None:
        raise CaseError(f"{quantity} needs a far field; add [far_field] with theta and phi to the case")
    return result.far_field


def _number(key: str, text: str) -> float:
    try:
        if key == "level":
            return float(text.removesuffix("dB"))
        return int(text) if key == "port" else Scope((), {}, "m").constant(text, "angle")
    except ValueError:
        wanted = {"port": "a whole number", "level": "a number of dB"}.get(
            key, "a number of degrees, or one with rad"
        )
        raise CaseError(f"{key}: expected {wanted}, found {text!r}") from None


def _among(key: str, angle: float | None, angles: np.ndarray) -> np.ndarray:
    """A mask of the `angles` that equal `angle` modulo 360°, or of all of them if it is None."""
    if angle is None:
        return np.ones(len(angles), bool)
    if not (matches := are_same(angles, angle)).any():
        raise CaseError(f"{key} = {angle:g} is not among the angles of [far_field]; add it there")
    return matches


def unit_vectors(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The spherical unit vectors [r, θ or φ; theta; phi; axis], for angles in degrees."""
    t, p = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    outward = np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)
    down = np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)
    return np.moveaxis(np.array([outward, down, (-np.sin(p), np.cos(p), 0 * p)]), 1, -1)


def _opposites(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """[theta, phi]: the flat index of the opposite direction, or −1."""
    from scipy.spatial import KDTree

    outward = unit_vectors(theta, phi)[0]
    distance, index = KDTree(outward.reshape(-1, 3)).query(-outward)
    return np.where(distance < np.radians(SAME_ANGLE), index, -1)
