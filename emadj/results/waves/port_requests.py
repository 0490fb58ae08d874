"""The names of responses that change the ports' waves: "Sdd21", "S11(z0=75)" and "tdr(S11, rise=50 ps)"."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from emadj.errors import CaseError, located, require_choice
from emadj.parameters.scope import Scope

TDR_QUANTITIES = ("tdr", "tdr_time")
_NUMBER = "[1-9][0-9]{0,8}"
_ENTRY = re.compile(rf"s([dcs]{{2}})?(?:([1-9])([1-9])|({_NUMBER})_({_NUMBER}))", re.IGNORECASE | re.ASCII)
_CALL = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*")
_TDR_KEYS = ("rise", "start", "stop", "time", "window", "z0")


def takes_arguments(word: str) -> bool:
    """Whether the word, with brackets after it, is one of these responses."""
    return word.lower() in TDR_QUANTITIES or bool(_ENTRY.fullmatch(word))


@dataclass(frozen=True)
class PortRequest:
    """An entry of S, or with a `quantity` its TDR. `modes` is empty, or such as "dc"; ports count from 1."""

    modes: str
    out: int
    into: int
    quantity: str = ""
    z0: float | None = None  # the reference of every single-ended port
    window: str = "gaussian"
    times: dict[str, float] = field(default_factory=dict)  # those given of rise, start, stop and time

    @classmethod
    def parse(cls, name: str) -> PortRequest | None:
        """The request that a name makes. None if it is another response, or a plain entry such as S21."""
        if not (call := _CALL.fullmatch(name)) or not takes_arguments(call[1]):
            return None
        arguments = [part.strip() for part in (call[2] or "").split(",") if part.strip()]
        quantity = call[1].lower() if call[1].lower() in TDR_QUANTITIES else ""
        subject = (
            call[1] if not quantity else arguments.pop(0) if arguments and "=" not in arguments[0] else ""
        )
        with located(name.strip()):
            entry = _ENTRY.fullmatch(subject)
            modes = (entry[1] or "").lower() if entry else ""
            out, into = (int(digits) for digits in entry.groups()[1:] if digits) if entry else (0, 1)
            if quantity and (out != into or len(set(modes)) > 1):
                raise CaseError(f"it needs a reflection first, as in {quantity}(S11) or {quantity}(Sdd11)")
            if not (quantity or modes or call[2] is not None):
                return None
            given = _given(arguments, _TDR_KEYS if quantity else ("z0",))
            window, scope = given.pop("window", "gaussian").strip("'\"").lower(), Scope((), {}, "m")
            values = {}
            for key, text in given.items():
                with located(key):
                    values[key] = scope.constant(text, "resistance" if key == "z0" else "time")
                    if key in ("z0", "rise") and values[key] <= 0:
                        raise CaseError(f"it must be positive, not {values[key]:g}")
            if "time" in values and values.keys() & {"start", "stop"}:
                raise CaseError("give either one time, or start and stop")
            return cls(modes, out, into, quantity, values.pop("z0", None), window, values)


def _given(arguments: list[str], keys: tuple[str, ...]) -> dict[str, str]:
    given: dict[str, str] = {}
    for argument in arguments:
        key, equals, value = map(str.strip, argument.partition("="))
        if not equals or key.lower() in given:
            raise CaseError(f"give {' or '.join(keys)} at most once, as NAME=VALUE")
        require_choice("argument", key.lower(), keys)
        given[key.lower()] = value
    return given
