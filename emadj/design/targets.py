"""Goals in numbers, and what they read from a result."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emadj.errors import CaseError, SolverError, located, warn, warnings_held
from emadj.model.far_field import FarField
from emadj.model.goals import Constraint, Goal, split_limit
from emadj.model.values import ends
from emadj.parameters.expressions import Value
from emadj.parameters.scope import Scope
from emadj.parameters.units import LENGTH_UNITS, RADIANS, format_frequency
from emadj.results.antenna import Request
from emadj.results.expression import names_in
from emadj.results.forms import in_form
from emadj.results.lookup import named_response
from emadj.results.names import is_name, is_s_entry, s_index, split_response
from emadj.results.ports import port_quantity
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.results.waves.pairs import Pairs
from emadj.results.waves.port_requests import PortRequest
from emadj.results.waves.port_responses import rows_of
from emadj.results.waves.tdr import Reflectometer

# These are taken of a complex response after it is linearised. Any other is linearised as it is.
_COMPLEX_FORMS = ("real", "imag", "abs", "db", "phase", "return_loss", "insertion_loss", "vswr")
_SAME_FREQUENCY = 1e-9
_KINDS = {"": "", "dB": "dB", "dBi": "dB", "dBm": "dB", "deg": "deg", "s": "time", "ohm": "resistance"}
_KINDS |= dict.fromkeys(LENGTH_UNITS, "length")


@dataclass(frozen=True, eq=False)
class Reading:
    """What a target reads from one result.

    `value`[point] is its subject within its band, with `derivatives`[point, parameter]. `sweep` is the
    response in its form at all frequencies, in `unit`.
    """

    value: np.ndarray
    derivatives: np.ndarray
    frequency: np.ndarray  # of each point; NaN for a response that is no function of frequency
    sweep: np.ndarray
    unit: str


@dataclass(frozen=True)
class Target:
    """A goal in numbers: `low` ≤ form(subject) ≤ `high` over a band in Hz. A missing limit is infinite."""

    place: str
    response: str
    form: str | None
    subject: str
    band: tuple[float, float] | None
    low: float
    high: float
    weight: float
    kinds: tuple[str, ...] = ()  # what the units of its limits show them to be
    resolution: float | None = None
    scope: Scope | None = None  # for the defined names in an expression
    parts: Request | None = None  # in place of the subject, where the response is the worst of many
    pairs: Pairs = ()  # of the case, which a solver does not know

    def read(self, result: Result, parameters: Sequence[str]) -> Reading:
        """The subject at the points of the band, with its derivatives by these parameters."""
        if result.pairs != self.pairs:
            result = replace(result, pairs=self.pairs)
        with located(self.place):
            within = None if self.band is None else _within(result.frequency, *self.band)
            plain = (
                self.parts.response(result)
                if self.parts
                else named_response(result, self.subject, within, self.scope)
            )
            if self.form is None and np.iscomplexobj(plain.value):
                name = self.subject
                raise CaseError(f"{name} is complex and cannot have a limit; use db({name}) or another form")
            frequency = self._frequencies(np.shape(plain.value), result.frequency)
            derivatives = [np.asarray(plain.derivatives[name]) for name in parameters]
        inside = np.ones(frequency.shape, bool) if self.band is None else _within(frequency, *self.band)
        value = np.asarray(plain.value)[inside]
        by_parameter = np.zeros((len(value), len(parameters)), value.dtype)
        for column, derivative in enumerate(derivatives):
            by_parameter[:, column] = derivative[inside]
        if not (np.isfinite(value).all() and np.isfinite(by_parameter).all()):
            raise SolverError(
                f"{self.place}: {self.subject} or its derivative is not finite in the goal's band"
            )
        with located(self.place):
            whole = self.formed(np.asarray(plain.value), plain.unit)
        kind = _KINDS.get(whole.unit)
        # Of a response in some other unit, it is only known that it is neither in decibels nor an angle.
        fitting = {kind} if kind is not None else set(self.kinds) - ({"dB", "deg"} - {whole.unit[:2]})
        if set(self.kinds) - fitting:
            actual = f"is in {whole.unit}" if whole.unit else "has no unit"
            raise CaseError(f"{self.place}: {self.response} {actual}, so the unit of its limit does not fit")
        sweep = whole.value
        if self.parts:
            sweep = sweep.min(axis=1) if math.isfinite(self.low) else sweep.max(axis=1)
        return Reading(value, by_parameter, frequency[inside], sweep, whole.unit)

    def formed(self, subject: np.ndarray, unit: str = "") -> Response:
        """The response, from values of its subject."""
        with warnings_held():  # about derivatives at a null, and none is taken
            if self.form != "phase":
                return in_form(self.form, Response(subject, {}, unit), None, self.subject)
        return Response(self.centre + np.angle(subject * self.turn, deg=True), {}, "deg")

    @property
    def is_transmission(self) -> bool:
        """Whether the subject is an entry of S off the diagonal."""
        if request := PortRequest.parse(self.subject) if is_name(self.subject) else None:
            return request.out != request.into
        return is_s_entry(self.subject) and len(set(s_index(self.subject, sys.maxsize))) == 2

    @property
    def centre(self) -> float:
        """The middle of the limits, or zero if there is only one."""
        return (self.low + self.high) / 2 if math.isfinite(self.high - self.low) else 0.0

    @property
    def turn(self) -> complex:
        """The unit phasor that turns the centre of the limits to a phase of zero.

        A phase is measured from the centre, so that limits may lie either side of 180°.
        """
        return complex(np.exp(-1j * np.radians(self.centre)))

    def margins(self, response: np.ndarray) -> np.ndarray:
        """The distance to the nearer limit, in the response's own unit. It is negative outside them."""
        above = response - self.low if math.isfinite(self.low) else np.inf
        below = self.high - response if math.isfinite(self.high) else np.inf
        return np.minimum(above, below)

    def _frequencies(self, shape: tuple[int, ...], frequency: np.ndarray) -> np.ndarray:
        """The frequency of each entry of a response of this shape; NaN if it is no function of frequency."""
        if shape[:1] == frequency.shape:
            return np.broadcast_to(frequency.reshape(-1, *[1] * (len(shape) - 1)), shape)
        if self.band is not None:
            advice = ", and give it start and stop" * self.subject.lower().startswith("tdr(")
            raise CaseError(f"{self.subject} is not a function of frequency; remove the band{advice}")
        return np.full(shape, np.nan)


def make_targets(
    goals: Sequence[Goal],
    scope: Scope,
    frequency: np.ndarray,
    ports: int,
    own_names: Collection[str] = (),
    pairs: Pairs = (),
) -> list[Target]:
    """The goals in numbers, checked against the case's frequencies in Hz, ports and named responses."""
    if not goals:
        raise CaseError("goals: there are none; add [[goals]] with a response, and min or max")
    targets = []
    for number, goal in enumerate(goals, 1):
        with located(place := f"goals[{number}]"):
            form, subject = split_response(goal.response)
            if not (names := _names(subject, own_names)):
                raise CaseError(f"'{goal.response}' holds no response and no parameter, so nothing moves it")
            for name in filter(is_s_entry, names):  # other names are known only after a solve
                s_index(name, ports)
            for name in (
                name for name in names if name not in (*own_names, *scope.parameters, *scope.define)
            ):
                _require_port_request(name, frequency, ports, pairs)
            if form not in _COMPLEX_FORMS:
                form, subject = None, goal.response.strip()
            low, high = limits_of(goal, scope)
            if (weight := scope.constant(goal.weight, "plain number")) <= 0:
                raise CaseError(f"weight must be positive, not {weight:g}")
            if form == "abs" and high < 0:
                raise CaseError(f"max = {high:g}, but a size is never negative; for dB use db({subject})")
            if form == "vswr" and high < 1:
                raise CaseError(f"max = {high:g}, but a standing-wave ratio is never below 1")
            _warn_of_idle_limits(place, form, subject, low, high)
            band, resolution = _band(goal, scope, frequency), _resolution(goal, scope)
        written = [split_limit(limit) for limit in (goal.min, goal.max, goal.resolution) if limit is not None]
        kinds = tuple(kind for number, unit in written if (kind := unit or scope.evaluate(number).kind))
        kinds = tuple("deg" if kind == RADIANS else kind for kind in kinds)
        targets.append(
            Target(
                place,
                goal.response,
                form,
                subject,
                band,
                low,
                high,
                weight,
                kinds,
                resolution,
                scope,
                None,
                pairs,
            )
        )
    return targets


def _require_port_request(name: str, frequency: np.ndarray, ports: int, pairs: Pairs) -> None:
    """Refuse, before any solve, a pair that is not there or a TDR that the band cannot give."""
    if request := PortRequest.parse(name):
        with located(name):
            if pairs or not request.modes:  # strips that meet one face pair themselves, as a solve shows
                rows_of(request, pairs, ports)
            if request.quantity:
                Reflectometer(frequency, request.window, request.times)


def _names(subject: str, own_names: Collection[str]) -> list[str]:
    """The names that a subject is, or holds."""
    return [subject] if subject in own_names or is_name(subject) else names_in(subject)


def in_parts(target: Target) -> Target:
    """A limit on the worst of many holds for each. A search that knows all trades none for another."""
    request = Request.parse(target.subject) if target.form is None and is_name(target.subject) else None
    if request and request.quantity == "xpd" and math.isinf(target.high):
        return replace(target, parts=replace(request, in_parts=True), form="insertion_loss")
    if request and request.quantity == "side_lobe_level" and math.isinf(target.low):
        return replace(target, parts=replace(request, in_parts=True))
    return target


def _resolution(goal: Goal, scope: Scope) -> float | None:
    if goal.resolution is None:
        return None
    with located("resolution"):
        if (resolution := _limit(goal.resolution, scope)) <= 0:
            raise CaseError(f"it must be positive, not {resolution:g}")
    return resolution


def used_names(targets: Sequence[Target], own_names: Collection[str]) -> set[str]:
    """All names that the goals use."""
    return {name for target in targets for name in _names(target.subject, own_names)}


def far_field_requests(
    targets: Sequence[Target],
    far_field: FarField | None,
    scope: Scope,
    ports: int,
    own_names: Collection[str],
) -> list[Request]:
    """What the targets ask of the far field. One that it cannot serve is refused."""
    requests = []
    for target in targets:
        with located(target.place):
            for name in (name for name in _names(target.subject, own_names) if name not in own_names):
                port_quantity(name, ports)
                is_constant = far_field is None and name in (*scope.parameters, *scope.define)
                if is_constant or not (request := target.parts or Request.parse(name)):
                    continue
                if far_field is None:
                    raise CaseError(
                        f"{request.quantity} needs a far field; add [far_field] with theta and phi"
                    )
                request.directions(*far_field.degrees(scope), ports)
                requests.append(request)
    return list(dict.fromkeys(requests))


def _warn_of_idle_limits(place: str, form: str | None, subject: str, low: float, high: float) -> None:
    """Warn of limits that are always kept, which the user cannot have meant."""
    if form == "abs" and -math.inf < low < 0:
        warn(f"{place}: min = {low:g} has no effect, as a size is never negative; for dB use db({subject})")
    if form == "vswr" and -math.inf < low < 1:
        warn(f"{place}: min = {low:g} has no effect, as a standing-wave ratio is never below 1")
    if form == "phase" and math.isfinite(high - low) and high - low >= 360:
        warn(f"{place}: its limits have no effect, as they are a whole turn apart and a phase is wrapped")
    if form == "phase" and math.isinf(high - low) and low <= -180 and high >= 180:
        warn(f"{place}: its limit has no effect, as a phase is wrapped to ±180°; give both min and max")


def limits_of(owner: Goal | Constraint, scope: Scope) -> tuple[float, float]:
    """The min and max of a goal or a constraint, infinite where not given. A goal's angles are in degrees."""

    def number(limit: Value) -> float:
        return _limit(limit, scope) if isinstance(owner, Goal) else scope.constant(limit)

    low = -math.inf if owner.min is None else number(owner.min)
    high = math.inf if owner.max is None else number(owner.max)
    if low > high:
        raise CaseError(f"min = {low:g} is above max = {high:g}; swap them")
    return low, high


def _limit(limit: Value, scope: Scope) -> float:
    bare = split_limit(limit)[0]
    return scope.constant(bare, "angle" if scope.evaluate(bare).kind == RADIANS else None)


def with_band_edges(frequency: np.ndarray, targets: Sequence[Target]) -> np.ndarray:
    """The frequencies with the edges of all bands added, since a limit is usually tightest there."""
    for edge in (edge for target in targets for edge in target.band or ()):
        if not _within(frequency, edge, edge).any():
            frequency = np.sort(np.append(frequency, edge))
    return frequency


def _within(frequency: np.ndarray, low: float, high: float) -> np.ndarray:
    return (frequency >= low * (1 - _SAME_FREQUENCY)) & (frequency <= high * (1 + _SAME_FREQUENCY))


def _band(goal: Goal, scope: Scope, frequency: np.ndarray) -> tuple[float, float] | None:
    if goal.band is None:
        return None
    with located("band"):
        edges = np.array([scope.constant(edge, "frequency") for edge in ends(goal.band)])
        if edges[0] > edges[-1]:
            raise CaseError(f"it falls from {' to '.join(map(format_frequency, edges))}; swap its ends")
        if len(outside := edges[~_within(edges, frequency[0], frequency[-1])]):
            first, last, stray = (format_frequency(f, 10) for f in (*frequency[[0, -1]], outside[0]))
            raise CaseError(
                f"{stray} lies outside the frequencies, {first} to {last}; "
                "narrow the band or widen [frequencies]"
            )
    return float(edges[0]), float(edges[-1])
