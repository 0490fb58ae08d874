"""A circuit at one set of values: factored once, then solved for any ports, directly and as its adjoint.

All routes solve the same equations, A x = b, with S = 1 + cᵀx and constant b and c. With Aᵀλ = c,

    ∂S/∂p = −Σ λᵀ (∂A/∂p) x,   summed over the elements that hold p.

When A, x and λ are jets along frequency or along the parameters, that line gives second derivatives too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from emadj.adjoint.jets import INNER, OUTER, Jet, Number, plain, split
from emadj.errors import CaseError, warn
from emadj.network.circuit import Circuit
from emadj.network.equations import ElementEquations
from emadj.network.formulas import HERTZ, Point
from emadj.network.parts import Part
from emadj.network.routes.voltages import VoltageRoute
from emadj.network.routes.waves import WaveRoute
from emadj.network.stacks import IllConditioned
from emadj.parameters.units import format_frequency
from emadj.results.result import Result
from emadj.support.attribution import attributed

ROUTES = ("voltage", "wave", "chain")
Along = Literal["nothing", "frequency", "parameters"]  # what the inner level of the jets follows
Local = Callable[[int], Number]  # a part's own x or λ, as [entry, port, f]
_WAVE = 2  # the place of b − a among a termination's unknowns


class Linearised(NamedTuple):
    """A part's entries, and for each parameter that it holds their derivatives."""

    entries: dict[tuple[int, int], Number]
    changes: dict[str, dict[tuple[int, int], Number]]


class System:
    """A circuit's equations at these parameter values and frequencies in Hz. Solutions are kept."""

    def __init__(
        self, circuit: Circuit, values: Mapping[str, float], frequency: np.ndarray, route: str | None
    ) -> None:
        self.circuit = circuit
        self.values = values
        self.frequency = frequency
        self.point = Point({**{name: np.float64(value) for name, value in values.items()}, HERTZ: frequency})
        self._route = route
        self._points: dict[tuple[Along, bool], Point] = {}
        self._linearised: dict[tuple[int, Along, bool], Linearised] = {}
        self._solutions: dict[tuple[tuple[int, ...], Along, bool], Local] = {}

    @cached_property
    def equations(self) -> list[ElementEquations]:
        """The equations of each part, which must be finite."""
        equations = []
        for part in self.circuit.parts:
            with np.errstate(all="ignore"):
                for key, value in part.values(self.point).items():
                    if isinstance(value, np.ndarray | np.number):
                        self._require_finite(part, f"{key} has no finite value", [value])
                equations.append(part.equations(self.point))
            self._require_finite(part, "its equations are not finite", list(equations[-1].entries.values()))
        return equations

    @cached_property
    def impedance(self) -> np.ndarray:
        """The reference impedances [f, port], in ohms."""
        ports = self.circuit.parts[: self.circuit.ports]
        columns = [np.broadcast_to(p.values(self.point)["impedance"], self.frequency.shape) for p in ports]
        return np.stack(columns, axis=1).astype(complex)

    def impedance_derivatives(self) -> dict[str, np.ndarray]:
        """Those of `impedance`, by the parameters that change any."""
        point, derivatives = self.jets("nothing", derivatives=True), dict[str, np.ndarray]()
        for number, port in enumerate(self.circuit.parts[: self.circuit.ports]):
            for name, rate in split(port.values(point)["impedance"], OUTER)[1].items():
                derivatives.setdefault(name, np.zeros_like(self.impedance))[:, number] = rate
        return derivatives

    @cached_property
    def route(self) -> VoltageRoute | WaveRoute:
        """The factored equations. The voltage route takes over where one in waves is ill-conditioned."""
        equations, circuit = self.equations, self.circuit
        resistance = float(np.exp(np.log(abs(self.impedance)).mean()))
        # At 0 Hz the voltage route keeps exact zeros, where waves would leave rounding.
        name = self._route or ("chain" if circuit.graph.sections and self.frequency[0] > 0 else "voltage")
        if name != "voltage":
            with suppress(IllConditioned):
                return WaveRoute(name, circuit, equations, resistance, len(self.frequency))
        return VoltageRoute(circuit, equations, resistance, self.frequency, self._frequency_derivatives)

    def _frequency_derivatives(self) -> list[ElementEquations]:
        derivatives = []
        for k, element in enumerate(self.equations):
            entries = self.linearised(k, "frequency").entries
            by_frequency = {place: split(entry, INNER)[1].get(HERTZ, 0.0) for place, entry in entries.items()}
            derivatives.append(ElementEquations(element.ports, element.rows, by_frequency))
        return derivatives

    def _require_finite(self, part: Part, fault: str, values: Sequence[Any]) -> None:
        with np.errstate(all="ignore"):
            total = sum(values)
        if not np.isfinite(total).all():
            where = self.frequency[~np.isfinite(total)] if np.ndim(total) else []
            at = f" at {format_frequency(where[0], 10)}" if len(where) else ""
            raise CaseError(f"{part.place}: {fault}{at}; look for a division by zero or a negative root")

    def at(self, values: Mapping[str, float]) -> System:
        """The same circuit at other parameter values."""
        return System(self.circuit, values, self.frequency, self._route)

    def prepare_blocks(self, derivatives: bool) -> list[Result]:
        """Solve the full-wave blocks now, so that none is solved a second time for its derivatives."""
        results = []
        for part, block in self.circuit.solved_blocks():
            with attributed(f"{part.place}, by {block.solver_name}" if block.solver_name else part.place):
                results.append(block.result(part.values(self.point)["parameters"], derivatives))
            for caveat in block.line_caveats(results[-1]):
                warn(f"{part.place}: {caveat}")
        return results

    def jets(self, along: Along, derivatives: bool) -> Point:
        """The variables as jets: at the inner level by `along`, and at the outer one if `derivatives`."""
        if (along, derivatives) not in self._points:
            variables = dict(self.point.variables)
            for name in {"nothing": [], "frequency": [HERTZ], "parameters": list(self.values)}[along]:
                variables[name] = Jet(variables[name], {name: 1.0}, INNER)
            for name in self.values if derivatives else ():
                variables[name] = Jet(variables[name], {name: 1.0}, OUTER)
            self._points[along, derivatives] = Point(variables)
        return self._points[along, derivatives]

    def linearised(self, k: int, along: Along, derivatives: bool = False) -> Linearised:
        """The entries of part k, and if `derivatives` their derivatives for its parameters."""
        if (k, along, derivatives) not in self._linearised:
            part, linearised = self.circuit.parts[k], Linearised({}, {})
            with np.errstate(all="ignore"):
                for place, entry in part.equations(self.jets(along, derivatives)).entries.items():
                    linearised.entries[place], by_parameter = split(entry, OUTER)
                    for name, derivative in by_parameter.items():
                        linearised.changes.setdefault(name, {})[place] = derivative
                for name, change in linearised.changes.items():
                    self._require_finite(
                        part, f"it has no derivative for {name}", [*map(plain, change.values())]
                    )
            self._linearised[k, along, derivatives] = linearised
        return self._linearised[k, along, derivatives]

    def solution(self, ports: Sequence[int], along: Along = "nothing", adjoint: bool = False) -> Local:
        """x for a unit wave into each of `ports` in turn, or λ for the wave out of each."""
        key = tuple(ports), along, adjoint
        if key not in self._solutions:
            solve = self.route.solve_adjoint if adjoint else self.route.solve
            if along == "nothing":
                given = {port: np.zeros((3 if adjoint else 2, len(ports), 1), complex) for port in ports}
                for drive, port in enumerate(ports):
                    given[port][_WAVE if adjoint else 0, drive] = 1
                self._solutions[key] = solve(given)
            else:
                base = self.solution(ports, "nothing", adjoint)
                derivatives = {
                    name: _masked(solve, rhs) for name, rhs in self._tangents(base, along, adjoint).items()
                }
                self._solutions[key] = cache(
                    lambda k: Jet(base(k), {n: d(k) for n, d in derivatives.items()}, INNER)
                )
        return self._solutions[key]

    def _tangents(self, base: Local, along: Along, adjoint: bool) -> dict[str, dict[int, np.ndarray]]:
        """For each inner variable the sources −A′x, or −A′ᵀλ, whose solution is x′ or λ′."""
        sources: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        for k, element in enumerate(self.equations):
            for (row, column), entry in self.linearised(k, along).entries.items():
                target, origin, size = (
                    (column, row, element.columns) if adjoint else (row, column, element.rows)
                )
                for name, derivative in split(entry, INNER)[1].items():
                    if k not in sources[name]:
                        sources[name][k] = np.zeros((size, *base(k).shape[1:]), complex)
                    with np.errstate(invalid="ignore"):
                        sources[name][k][target] -= derivative * base(k)[origin]
        return sources

    def scattering(self, outs: Sequence[int], ins: Sequence[int], along: Along = "nothing") -> Number:
        """S[out, in, f] between the ports of these indices, as a jet if `along` asks for one."""
        x = self.solution(ins, along)
        waves = [split(x(out), INNER) for out in outs]
        s = np.array([value[_WAVE] for value, _ in waves]) + np.equal.outer(outs, ins)[:, :, None]
        derivatives = {name: np.array([d[name][_WAVE] for _, d in waves]) for name in waves[0][1]}
        return Jet(s, derivatives, INNER) if derivatives else s

    def shares(
        self, outs: Sequence[int], ins: Sequence[int], along: Along = "nothing"
    ) -> Iterator[tuple[Part, str, Number]]:
        """Each part's term of ∂S[out, in, f]/∂p, for each parameter p that it holds."""
        varied = [(k, part) for k, part in enumerate(self.circuit.parts) if part.parameters]
        if not varied:
            return
        if isinstance(self.route, VoltageRoute) and self.route.kinks:
            warn(next(iter(self.route.kinks.values())))
            yield from self._kink_terms(self.route, outs, ins)
        original, adjoint = self.solution(ins, along), self.solution(outs, along, adjoint=True)
        for k, part in varied:
            x, multipliers = original(k), adjoint(k)
            for name, change in self.linearised(k, along, derivatives=True).changes.items():
                rows: dict[int, Number] = {}
                with np.errstate(invalid="ignore"):
                    for (row, column), derivative in change.items():
                        accumulate(rows, row, -derivative * x[column])
                    first, *others = (multipliers[row][:, None] * y for row, y in rows.items())
                    share = sum(others, first)
                yield part, name, share

    def _kink_terms(
        self, route: VoltageRoute, outs: Sequence[int], ins: Sequence[int]
    ) -> Iterator[tuple[Part, str, Number]]:
        """One term for each parameter, which is counted with the first part that holds it."""
        parts = self.circuit.parts
        changes = [self.linearised(k, "nothing", derivatives=True).changes for k in range(len(parts))]
        holders = {name: part for part in reversed(parts) for name in sorted(part.parameters)}
        for name, part in holders.items():
            term = np.zeros((len(outs), len(ins), len(self.frequency)), complex)
            for k in route.kinks:
                change = [
                    element.at(k, by_parameter.get(name, {}))
                    for element, by_parameter in zip(self.equations, changes, strict=True)
                ]
                term[:, :, k] = route.correction(k, change, outs, ins)
            yield part, name, term


def accumulate(totals: dict[Any, Number], key: Any, term: Number) -> None:
    """Add `term` to `totals[key]`, which need not exist yet."""
    totals[key] = totals[key] + term if key in totals else term


def _masked(solve: Callable[[Mapping[int, np.ndarray]], Local], sources: Mapping[int, np.ndarray]) -> Local:
    """Solve, with NaN at just those frequencies at which an element has no derivative."""
    known = np.logical_and.reduce([np.isfinite(source).all(axis=(0, 1)) for source in sources.values()])
    if known.all():
        return solve(sources)
    solution = solve({k: np.where(known, source, 0) for k, source in sources.items()})
    return lambda k: np.where(known, solution(k), np.nan)
