"""The errors and the warning that emadj raises."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class EmadjError(Exception):
    """Base of every error that emadj raises on purpose."""


class CaseError(EmadjError, ValueError):
    """Bad input. The message names the place, the cause and, where known, the fix."""


class SolverError(EmadjError, RuntimeError):
    """A solver could not produce a number that can be trusted."""


class OffGridError(SolverError):
    """The parameters have moved too far for the fixed grid; a new grid can solve them."""


class EmadjWarning(UserWarning):
    """The result stands, but with a caveat that the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, EmadjWarning, stacklevel=2)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any CaseError from the block with the key or file that it concerns."""
    try:
        yield
    except CaseError as error:
        raise CaseError("\n".join(f"{place}: {line}" for line in str(error).splitlines())) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its nearest known one, or the choices."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"; did you mean '{by_lower_case[close[0]]}'?"
    if not choices:
        return ""
    return f"; known: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}"


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if value not in known:
        raise CaseError(f"unknown {what} {value!r}{suggestion(str(value), known)}")
