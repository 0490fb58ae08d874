"""The one layer or cell of a file that the user means."""

from collections.abc import Collection

from emadj.errors import CaseError

_MOST_NAMED = 40


def chosen(key: str, given: str | None, known: Collection[str]) -> str:
    """The name among `known` that `key` gives, in any letter case. It may be left out if there is one."""
    if not known:
        raise CaseError("it draws nothing")
    names = sorted(known)
    listed = ", ".join(f'"{name}"' for name in names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
    if given is None and len(names) > 1:
        raise CaseError(f'it has the {key}s {listed}; choose one, as in {key} = "{names[0]}"')
    alike = [name for name in names if given is None or name.casefold() == given.casefold()]
    if not alike:
        raise CaseError(f'it has no {key} "{given}" that draws anything; it has {listed}')
    return given if given in alike else alike[0]
