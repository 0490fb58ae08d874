"""From a run's result, its check and the reference to the numbers of its rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from emadj.design.cell_check import FIT
from emadj.design.check import Check, all_responses, rms
from emadj.design.comparison.responses import unwrapped
from emadj.design.comparison.runs import Discrepancy, quantity_name
from emadj.results.response import Response
from emadj.results.result import Result

_LOGARITHMIC = ("dB", "dBi", "deg")  # a distance in these is relative already
_SAME = 1e-4  # of a derivative; a check that goes over to double precision changes it by less


def discrepancies(
    result: Result, chosen: Collection[str], reference: Mapping[str, Response], check: Check | None
) -> dict[str, Discrepancy]:
    """Those of each response and derivative. The estimate does not cover the `chosen` responses."""
    checked = {(row.response, row.parameter): row for row in check.comparisons} if check else {}
    quantities = {}
    for name, response in all_responses(result).items():
        estimates = {} if name in chosen else _estimates(result, name)
        for parameter in (None, *response.derivatives):
            is_absolute = name == "S" or (name in chosen and response.unit in _LOGARITHMIC)
            is_relative = parameter is not None or not is_absolute
            own, other = paired(response, reference.get(name), parameter)
            row = checked.get((name, parameter or ""))
            quantities[quantity_name(name, parameter)] = Discrepancy(
                response=name,
                parameter=parameter,
                is_relative=is_relative,
                unit=response.unit,
                rms=rms(own),
                from_reference=None if other is None else _distance(own, other, is_relative),
                estimated=estimates.get(parameter),
                differences_rms=row.difference if row else None,
                from_differences=float(row.error) if row else None,
            )
    return quantities


def paired(
    response: Response, reference: Response | None, parameter: str | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The value or a derivative of a response, and the same of the reference if it has that."""
    own = response.value if parameter is None else response.derivatives[parameter]
    if reference is None or np.shape(reference.value) != np.shape(response.value):
        return own, None
    if parameter is None:
        return own, unwrapped(reference, own).value
    return own, reference.derivatives.get(parameter)


def _distance(own: np.ndarray, other: np.ndarray, is_relative: bool) -> float:
    with np.errstate(invalid="ignore"):  # an exact null is -inf dB in both
        apart = np.where(own == other, 0, own - other)
    return rms(apart) / max(rms(other), 1e-300) if is_relative else float(abs(apart).max())


def _estimates(result: Result, name: str) -> dict[str | None, float | None]:
    """The estimated error of a response under None, and of its derivatives under their parameters."""
    if (error := result.error) is None:
        return {}
    value = float(error.s.max()) if name == "S" else error.responses.get(name)
    derivatives = error.ds if name == "S" else error.dresponses.get(name, {})
    return dict([(None, value), *derivatives.items()])


def remarks(check: Check, result: Result) -> tuple[str, ...]:
    """How the differences were taken, where that is not by small central steps from `result` itself."""
    kinds: dict[str, dict[str, None]] = {}
    for row in check.comparisons:
        if row.kind:
            words = (
                f"a {row.kind}" if row.kind.startswith(FIT) else row.kind.replace("one cell", "over one cell")
            )
            kinds.setdefault(words, {})[row.parameter] = None
    said = [f"the differences for {', '.join(names)} are {words}" for words, names in kinds.items()]
    if deformed := check.result._numerics.deformed:
        said.append(
            f"the differences for {', '.join(deformed)} stand beside the grid's own derivative, which the "
            "run improves on"
        )
    if any(rms(own - check.result.ds[name]) > _SAME * rms(own) for name, own in result.ds.items()):
        said.append("the differences judge the derivatives on one grid, before refining or extrapolating")
    return tuple(said)
