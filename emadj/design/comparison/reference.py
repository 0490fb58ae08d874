"""What the runs are measured from: one of themselves, or a result from elsewhere."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emadj.design.check import all_responses
from emadj.design.comparison.runs import ComparedRun
from emadj.errors import CaseError, warn, warnings_held
from emadj.parameters.units import format_frequency
from emadj.results.lookup import named_response
from emadj.results.response import Response, picked
from emadj.results.result import Result

_SAME = 1e-8  # of a frequency or a value that has been through a text file


def is_named(label: str, words: str) -> bool:
    """Whether a run's label has all these words, as "tlm cell n=96" has "tlm" and "n=96 tlm"."""
    return {*words.lower().split()} <= {*label.lower().split()}


def reference_run(runs: Mapping[str, ComparedRun], words: str | None) -> tuple[str, str]:
    """The label of the best run among those that the words name, and the reason for that choice."""
    solved = {label: run.result for label, run in runs.items() if run.result}
    named = {label: result for label, result in solved.items() if words and is_named(label, words)}
    if words and not named:
        warn(f"reference: {words} gave no result, so another run is the reference")
    among = named or solved
    if len(among) == 1:
        return next(iter(among)), "as chosen" if named else "the only run with a result"
    among = {label: result for label, result in among.items() if result.converged} or among
    errors = {label: _estimated(result) for label, result in among.items()}
    which = f"the runs by {words}" if named else "the runs"
    if min(errors.values()) == math.inf:
        return list(among)[-1], f"the last of {which}, since none has an estimate of its error"
    return min(errors, key=errors.__getitem__), f"which has the least estimated error of {which}"


def _estimated(result: Result) -> float:
    if result.error is None:
        return math.inf
    return float(result.error.s.max()) if result.s.size else max(result.error.responses.values())


def fitted(
    given: Result, frequency: np.ndarray, ports: int, values: Mapping[str, float], unit: str
) -> Result:
    """A result from elsewhere, once it is known to be of this case's ports and frequencies."""
    _rows(given, frequency)
    if given.s.size and given.s.shape[1] != ports:
        raise CaseError(f"it has {given.s.shape[1]} ports, but the case has {ports}")
    if given.ds and given.unit != unit:
        raise CaseError(
            f"its derivatives are per {given.unit}, but the case's are per {unit}; solve it in {unit}, or "
            "give its Touchstone file"
        )
    moved = [
        f"{name} = {value:g}, not {values[name]:g}"
        for name, value in given.parameters.items()
        if name in values and not math.isclose(value, values[name], rel_tol=_SAME)
    ]
    if moved:
        warn(f"reference: it is of another design, with {'; '.join(moved)}")
    if not given.converged:
        warn("reference: it did not converge")
    return given


def responses_beside(reference: Result, result: Result, names: Sequence[str]) -> dict[str, Response]:
    """The responses that the reference has of those in `result` and `names`, at the same frequencies."""
    if (modal := reference._wave_ports) and modal.s is not None and _is_modal(result)[modal.mask].all():
        reference = replace(reference, s=modal.s, impedance=None)
    rows = _rows(reference, result.frequency)
    if reference.impedance is not None and result.impedance is not None:
        ratio = reference.impedance[rows] / result.impedance
        if (abs(ratio - 1) > 1e-6).any():  # NaN, of a wave port's own mode, passes
            warn("reference: its ports have other impedances than the case's, so S differs for that alone")
    responses = dict(all_responses(reference))
    within = np.isin(np.arange(len(reference.frequency)), rows)  # a mean must be over the case's band
    for name in names:
        responses.pop(name, None)
        with suppress(CaseError), warnings_held():  # a file of S has no gain, for one
            responses[name] = named_response(reference, name, within)
    if len(rows) == len(reference.frequency):
        return responses
    by_frequency = (len(reference.frequency),)
    return {n: picked(r, rows) if np.shape(r.value)[:1] == by_frequency else r for n, r in responses.items()}


def _is_modal(result: Result) -> np.ndarray:
    """For each port, whether S is normalised to a guide's own mode."""
    if result._wave_ports:
        return result._wave_ports.mask
    return np.ones(result.s.shape[1], bool) if result.impedance is None else np.isnan(result.impedance[0])


def _rows(reference: Result, frequency: np.ndarray) -> np.ndarray:
    """The reference's row for each frequency. Interpolation would add an error of its own."""
    known = reference.frequency
    rows = np.searchsorted(known, frequency * (1 - _SAME)).clip(max=len(known) - 1)
    if (lacking := frequency[abs(known[rows] - frequency) > _SAME * frequency]).size:
        low, high = (format_frequency(f, 7) for f in known[[0, -1]])
        raise CaseError(
            f"it has no row at {format_frequency(lacking[0], 10)}; give the case frequencies among its "
            f"{len(known):,} from {low} to {high}"
        )
    return rows
