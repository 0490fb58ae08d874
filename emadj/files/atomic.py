"""Writing files so that each is either the old one or the whole new one."""

import glob
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from emadj.errors import CaseError

_NAME_BYTES = 200  # of a scratch name's stem; file systems allow 255 in all
_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)  # target: scratch


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it over `path` only if the block succeeds."""
    with together() as waiting, _naming(path):
        target = Path(os.path.realpath(path))  # a link keeps pointing at the new file
        if target.is_dir():
            raise CaseError(f"cannot write {path}: it is a folder")
        stem = os.fsencode(target.name)[-_NAME_BYTES:].decode(errors="ignore")
        _remove_abandoned(target.parent, stem)
        scratch = target.with_name(f".{stem}.{os.getpid()}.part")
        waiting.pop(target, None)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            waiting[target] = scratch
        finally:
            if target not in waiting:
                _remove(scratch)


@contextmanager
def together() -> Iterator[dict[Path, Path]]:
    """The files of the block replace the old ones only once all are whole, so that a set is never mixed."""
    if (waiting := _waiting.get()) is not None:
        yield waiting
        return
    waiting = {}
    token = _waiting.set(waiting)
    try:
        yield waiting
        with _uninterrupted():
            for target, scratch in waiting.items():
                with _naming(target):
                    scratch.replace(target)
    finally:
        _waiting.reset(token)
        for scratch in waiting.values():
            _remove(scratch)


def require_writable(path: Path) -> None:
    """Fail before a long run, not after it."""
    with _naming(path):
        if path.is_dir():
            raise CaseError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise CaseError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        folder = path.parent.absolute()
        raise CaseError(f"cannot write {path}: no write access to {folder}; choose a place with -o")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise CaseError(f"cannot write {path}: {cause}") from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block is over."""
    if threading.current_thread() is not threading.main_thread() or not callable(
        signal.getsignal(signal.SIGINT)
    ):
        yield
        return
    held = []
    handler = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            signal.raise_signal(signal.SIGINT)


def _remove(scratch: Path) -> None:
    with suppress(OSError):
        scratch.unlink()


def _remove_abandoned(folder: Path, stem: str) -> None:
    """The scratch files of this name that killed processes have left."""
    if os.name != "posix":  # elsewhere, signal 0 is no harmless question
        return
    for scratch in folder.glob(f".{glob.escape(stem)}.*.part"):
        owner = scratch.name[len(stem) + 2 :].removesuffix(".part")
        with suppress(OSError, ValueError, OverflowError):
            try:
                os.kill(abs(int(owner)), 0)
            except ProcessLookupError:
                scratch.unlink()
