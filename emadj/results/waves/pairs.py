"""Pairs of ports, and their mixed-mode S.

A pair has v_d = v₊ − v₋ with i_d = (i₊ − i₋)/2, and v_c = (v₊ + v₋)/2 with i_c = i₊ + i₋. Its differential
impedance is that for opposite currents, and its common one that for equal voltages: 2Z and Z/2 for two
ports of Z, and twice the odd-mode and half the even-mode impedance for equal strips.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from emadj.errors import CaseError, brief
from emadj.results.data import ResultData
from emadj.results.response import Response, picked
from emadj.results.waves.matrix_jets import MatrixJet
from emadj.results.waves.port_waves import TerminalWaves, lines_of

Pairs = tuple[tuple[int, int], ...]  # the numbers, from 1, of each positive and negative port
PAIR_QUANTITIES = {"Zdiff": "d", "Zcomm": "c"}
_WEIGHTS = {"d": ([1.0, -1.0], [0.5, -0.5]), "c": ([0.5, 0.5], [1.0, 1.0])}


def checked_pairs(pairs: object, ports: int) -> Pairs:
    """The pairs as tuples, once each is known to be two of so many ports that no other pair has."""

    def is_list(item: object) -> bool:
        return isinstance(item, list | tuple | np.ndarray)

    if not (is_list(pairs) and all(is_list(pair) and len(pair) == 2 for pair in pairs)):  # type: ignore[attr-defined]
        raise CaseError(
            f"pairs: expected the positive and the negative port of each, such as [[1, 3], [2, 4]], "
            f"found {brief(pairs)}"
        )
    used = [number for pair in pairs for number in pair]  # type: ignore[attr-defined]
    for number in used:
        if (
            isinstance(number, bool)
            or not isinstance(number, numbers.Integral)
            or not 1 <= int(number) <= ports
        ):
            raise CaseError(f"pairs: there is no port {brief(number)}; the ports count from 1 to {ports}")
        if used.count(number) > 1:
            raise CaseError(f"pairs: port {number} is named twice; a port belongs to one pair at most")
    return tuple((int(plus), int(minus)) for plus, minus in zip(used[::2], used[1::2], strict=True))


def pairs_of(result: ResultData) -> Pairs:
    """The pairs that were named, or else each line of two strips."""
    return result.pairs or tuple((line[0] + 1, line[1] + 1) for line in lines_of(result) if len(line) == 2)


def mixed_ports(pairs: Sequence[Sequence[int]], ports: int) -> list[tuple[int, ...]]:
    """The numbers of the ports in each pair and single port, which count in the order of their lowest."""
    paired = {number for pair in pairs for number in pair}
    return sorted([*map(tuple, pairs), *((n,) for n in range(1, ports + 1) if n not in paired)], key=min)


def mixed_row(pairs: Pairs, ports: int, mode: str, number: int) -> int:
    """The row in the mixed-mode S of a mode, "d", "c" or "s", at the pair or single port of this number."""
    if not pairs:
        raise CaseError(
            "no ports are paired; name the positive and the negative port of each pair, as in "
            "pairs = [[1, 3], [2, 4]] at the top of the case, result.paired(...) or 'emadj plot --pair 1,3'"
        )
    mixed = mixed_ports(pairs, ports)
    if number > len(mixed) or (mode == "s") != (len(mixed[number - 1]) == 1):
        kinds = [f"{n} is {described(own)}" for n, own in enumerate(mixed[:8], 1)]
        wanted = "single port (s)" if mode == "s" else "pair (d or c)"
        raise CaseError(f"{number} is no {wanted}: in mixed-mode names, {', '.join(kinds)}")
    return mixed[number - 1][mode == "c"] - 1


def described(ports: Sequence[int]) -> str:
    """A pair or a single port in words."""
    return f"port {ports[0]}" if len(ports) == 1 else f"ports {ports[0]} (+) and {ports[1]} (-)"


class MixedMode:
    """The mixed-mode matrices of a result. A pair's d has the row of its positive port, and c the other."""

    def __init__(self, result: ResultData) -> None:
        self.waves = waves = TerminalWaves(result)
        self.pairs, count = pairs_of(result), result.s.shape[1]
        self._voltages, self._currents = np.eye(count), np.eye(count)
        self._is_common, self._is_travelling = np.zeros(count, bool), waves.is_travelling.copy()
        for pair in self.pairs:
            ports = [number - 1 for number in pair]
            if len(set(waves.has_ohms[ports])) > 1:
                raise CaseError(f"pairs: only one of {described(pair)} has an impedance in ohms")
            for row, mode in zip(ports, "dc", strict=True):
                self._voltages[row, ports], self._currents[row, ports] = _WEIGHTS[mode]
            self._is_common[ports[1]], self._is_travelling[ports] = True, waves.is_travelling[ports].all()

    def row(self, mode: str, number: int) -> int:
        """See `mixed_row`."""
        return mixed_row(self.pairs, len(self._is_common), mode, number)

    @cached_property
    def references(self) -> MatrixJet:
        """The diagonal matrix of the impedances that `s` refers to."""
        return self._of_modes(self.waves.impedance)

    @cached_property
    def s(self) -> MatrixJet:
        """The mixed-mode S."""
        voltage = self.waves.voltage.mapped(lambda v: self._voltages @ v)
        current = self.waves.current.mapped(lambda i: self._currents @ i)
        return self.waves.scattering(voltage, current, self.references, self._is_travelling)

    def line_impedance(self, quantity: str, number: int) -> Response:
        """One of PAIR_QUANTITIES of the lines at a pair, [frequency] in ohms."""
        row = self.row(PAIR_QUANTITIES[quantity], number)
        if not self.waves.has_line[self._voltages[row] != 0].all():
            raise CaseError(
                f"pair {number} has no {quantity}: its ports are not the wave ports of lines; "
                f"tdr(Sdd{number}{number}) gives the impedance of what lies behind them"
            )
        return picked(self._lines, np.s_[:, row, row])

    def line_impedances(self) -> dict[str, dict[int, Response]]:
        """Each of PAIR_QUANTITIES, by the number of each pair that has lines."""
        mixed = enumerate(mixed_ports(self.pairs, len(self._is_common)), 1)
        on_lines = [n for n, own in mixed if len(own) == 2 and self.waves.has_line[np.subtract(own, 1)].all()]
        return {key: {n: self.line_impedance(key, n) for n in on_lines} for key in PAIR_QUANTITIES}

    @cached_property
    def _lines(self) -> Response:
        return self.waves.response(self._of_modes(self.waves.line_matrix()), "ohm")

    def _of_modes(self, impedance: MatrixJet) -> MatrixJet:
        series = impedance.mapped(lambda z: self._voltages @ z @ self._voltages.T)
        parallel = impedance.inverse().mapped(lambda y: self._currents @ y @ self._currents.T)
        return parallel.diagonal().power(-1).where(self._is_common, series.diagonal())


def main_entries(pairs: Pairs, ports: int) -> list[str]:
    """The entries that a report shows: reflection, transmission, the other mode's, and the conversion."""
    mixed = mixed_ports(pairs, ports)
    far = next((n for n, own in enumerate(mixed[1:], 2) if len(own) == 2), min(len(mixed), 2))
    into, out = ("d" if len(own) == 2 else "s" for own in (mixed[0], mixed[far - 1]))
    join = "_" * (len(mixed) > 9)
    names = [f"S{into}{into}1{join}1", f"S{out}{into}{far}{join}1"]
    others = {"dd": ("cc", "cd"), "ds": ("cs",), "sd": ("sc",)}[out + into]
    return list(dict.fromkeys(names + [f"S{modes}{far}{join}1" for modes in others]))
