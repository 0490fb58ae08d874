"""The errors and the warning that emadj raises."""

import difflib
import reprlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_FAULTS = 50


class EmadjError(Exception):
    """Base of every error that emadj raises on purpose."""


class CaseError(EmadjError, ValueError):
    """Bad input. The message names the place, the cause and, where known, the fix."""


class TooLargeError(CaseError):
    """The job would not fit in memory."""


class SolverError(EmadjError, RuntimeError):
    """A solver could not produce a number that can be trusted."""


class OffGridError(SolverError):
    """The parameters have moved too far for the fixed grid; a new grid can solve them."""


class EmadjWarning(UserWarning):
    """The result stands, but with a caveat that the user should know."""


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn(message: str) -> None:
    """Give an EmadjWarning, or add it to the list of the innermost `warnings_held` block."""
    if (held := _held.get()) is None:
        warnings.warn(message, EmadjWarning, stacklevel=2)
    else:
        held.append(message)


@contextmanager
def warnings_held() -> Iterator[list[str]]:
    """Collect this thread's warnings in place of giving them. `catch_warnings` would take every thread's."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def warnings_ignored() -> Iterator[None]:
    """Show none of the block's EmadjWarnings. An enclosing `warnings_held` still collects them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmadjWarning)
        yield


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any CaseError from the block with the key or file that it concerns."""
    try:
        yield
    except CaseError as error:
        raise CaseError("\n".join(f"{place}: {line}" for line in str(error).splitlines())) from None


def listed(faults: Sequence[str]) -> CaseError:
    """One error with a line for each of the first faults, and a count of the rest."""
    rest = len(faults) - _MOST_FAULTS
    return CaseError("\n".join([*faults[:_MOST_FAULTS], *[f"and {rest:,} more faults"] * (rest > 0)]))


def brief(value: object) -> str:
    """A value for a message, shortened if it is long."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 80
    try:
        return shortener.repr(value)
    except ValueError:  # Python prints no integer of thousands of digits
        return "a huge number"


def missing_extra(purpose: str, library: str) -> CaseError:
    """The error for a library that is not installed, with the command that installs it.

    It names the library and not the extra, since an index may hold another project of our name.
    """
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return CaseError(f"{purpose} needs {library}; install it with: {python} -m pip install {library}")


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
    """Refuse a value that is not among the choices, and suggest the nearest one. `what` names its role."""
    known = list(choices)
    if value not in known:
        word = value if isinstance(value, str) else brief(value)
        raise CaseError(f"unknown {what} {brief(value)}{suggestion(word, known)}")
