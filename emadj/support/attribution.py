"""Saying whose errors and warnings they are, where one job runs several solvers."""

from collections.abc import Iterator
from contextlib import contextmanager

from emadj.errors import EmadjError, warn, warnings_held


@contextmanager
def attributed(source: str) -> Iterator[None]:
    """Prefix the block's warnings and errors with their source.

    An error keeps its class, by which a search knows that a new mesh would help.
    """
    caveats: list[str] = []
    try:
        with warnings_held() as caveats:
            yield
    except EmadjError as error:
        error.args = ("\n".join(f"{source}: {line}" for line in str(error).splitlines()),)
        raise
    finally:
        for caveat in dict.fromkeys(caveats):
            warn(f"{source}: {caveat}")
