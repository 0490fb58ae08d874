"""How a long job tells its caller what it will cost, and how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Progress = Callable[[int, int], None]  # units of work done, and the present estimate of their total
Listener = Callable[[str, str], None]  # a topic, and the message

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def announce(topic: str, message: str) -> None:
    """Tell whoever listens what is about to be done."""
    if listener := _listener.get():
        listener(topic, message)


@contextmanager
def announcements(listener: Listener | None) -> Iterator[None]:
    """Hand the announcements of this thread to a listener, or to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def format_duration(seconds: float) -> str:
    """A rough time as text."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.2g}'):,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
