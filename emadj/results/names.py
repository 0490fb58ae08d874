"""The names of responses: entries of S such as "S21", and forms of a subject such as "db(S21)"."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

from emadj.errors import CaseError, require_choice, suggestion
from emadj.parameters.expressions import NAME
from emadj.results.antenna import QUANTITIES
from emadj.results.expression import CALLS
from emadj.results.forms import FORMS
from emadj.results.waves.port_requests import TDR_QUANTITIES, takes_arguments
from emadj.support.limits import RESPONSE_LENGTH, require_at_most

_RESPONSE = re.compile(r"(\w+)\s*\((.*)\)")
_S_ENTRY = re.compile(r"[sS](?:([1-9])([1-9])|([1-9][0-9]{0,8})[_,]([1-9][0-9]{0,8}))")


def s_name(out: int, into: int, ports: int) -> str:
    """The name of s[:, out, into]: S21, or S2_1 where ports have two digits."""
    return f"S{out + 1}{'_' * (ports > 9)}{into + 1}"


def split_response(name: str) -> tuple[str | None, str]:
    """The form and the subject of a name such as "db(S11)". The form is None if there is only a subject."""
    require_at_most(RESPONSE_LENGTH, len(name), "characters in the name of a response")
    function, inside = _call(name)
    if function is not None and not takes_arguments(function):
        require_choice("form of a response", function, (*CALLS, *QUANTITIES, *TDR_QUANTITIES))
    return (function, inside) if function in FORMS else (None, name.strip())


def is_name(subject: str) -> bool:
    """Whether the text names one response, and is no expression."""
    function = _call(subject)[0] or ""
    return (
        bool(NAME.fullmatch(subject))
        or is_s_entry(subject)
        or function in QUANTITIES
        or takes_arguments(function)
    )


def _call(text: str) -> tuple[str | None, str]:
    """The function in lower case and what its brackets hold, if the whole text is one call."""
    if not (match := _RESPONSE.fullmatch(text.strip())):
        return None, ""
    depths = itertools.accumulate((letter == "(") - (letter == ")") for letter in match[2])
    return (None, "") if min(depths, default=0) < 0 else (match[1].lower(), match[2].strip())


def is_s_entry(name: str) -> bool:
    """Whether the name is that of an entry of S, such as S21 or S12_1."""
    return bool(_S_ENTRY.fullmatch(name))


def s_index(name: str, ports: int, other_names: Iterable[str] = ()) -> tuple[int, int]:
    """The indices `out` and `into`, from 0, of a name such as S21. `other_names` serve as suggestions."""
    match = _S_ENTRY.fullmatch(name)
    if not match:
        known = [*other_names, *(s_name(out, 0, ports) for out in range(ports))]
        raise CaseError(f"unknown response '{name}'{suggestion(name, known)}")
    out, into = (int(digits) - 1 for digits in match.groups() if digits)
    if max(out, into) >= ports:
        raise CaseError(f"there is no {name}: the result has {ports} port{'s' * (ports != 1)}")
    return out, into
