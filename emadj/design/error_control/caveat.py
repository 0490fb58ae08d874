"""The warning of a result whose estimated error is too large to rely on."""

import math
from collections.abc import Iterator

from emadj.design.check import all_responses, rms
from emadj.design.error_control.estimate import notable
from emadj.results.error import per_cent
from emadj.results.response import Response
from emadj.results.result import Result

_MOST_S, _MOST_RELATIVE = 0.02, 0.1
_MOST_NAMED = 3
_FAINT = 0.01  # of another response in its unit; the relative error of one below that says nothing


def excesses(result: Result) -> list[tuple[float, str]]:
    """Each error that passes its limit, as a multiple of that limit and in words. The worst is first."""
    return sorted((pair for pair in _errors(result) if pair[0] > 1), reverse=True)


def too_coarse(result: Result, place: str) -> str:
    """The warning for a result that has `excesses`. `place` says where they arise, if that is known."""
    found = excesses(result)
    words = [text for _, text in found[:_MOST_NAMED]]
    words += [f"{len(found) - _MOST_NAMED} more"] * (len(found) > _MOST_NAMED)
    # All errors fall together, and the worst is to end at a third of its limit.
    wanted = worst_error(result) / (3 * found[0][0])
    size = 10.0 ** math.floor(math.log10(wanted))
    return (
        f"the grid is too coarse: the estimated error is {', '.join(words)}"
        + f"; it arises {place}" * bool(place)
        + f"; use --accuracy {size * math.floor(wanted / size):.1g}"
    )


def worst_error(result: Result) -> float:
    """What an accuracy is asked of: S, or the named responses of a result without S."""
    assert result.error
    return float(result.error.s.max() if result.s.size else max(result.error.responses.values(), default=0))


def _errors(result: Result) -> Iterator[tuple[float, str]]:
    if (error := result.error) is None:
        return
    if result.s.size:
        yield error.s.max() / _MOST_S, f"{error.s.max():.2g} in S"
    for key, response in all_responses(result).items():
        is_named = key in result.responses and not _is_as_good_as_zero(response, result)
        if (is_named or key in ("S", "gain")) and key in ("S", *error.responses):
            derivatives = error.ds if key == "S" else error.dresponses[key]
            for name in notable(result, response, key != "S"):
                if name in derivatives:
                    yield (
                        derivatives[name] / _MOST_RELATIVE,
                        f"{per_cent(derivatives[name])} in d{key}/d{name}",
                    )
            if key != "S":
                yield error.responses[key] / _MOST_RELATIVE, f"{per_cent(error.responses[key])} in {key}"


def _is_as_good_as_zero(response: Response, result: Result) -> bool:
    """As is the wave that comes in at a matched port."""
    sizes = [rms(other.value) for other in result.responses.values() if other.unit == response.unit]
    return rms(response.value) < _FAINT * max(sizes)
