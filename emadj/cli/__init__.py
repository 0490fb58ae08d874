"""The `emadj` command: a thin module for each subcommand, and the only place that prints.

This module imports next to nothing, since Ctrl-C gives a traceback until `main` runs.
"""

from __future__ import annotations

import _thread
import gc
import os
import signal
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    import argparse
    from collections.abc import Sequence

_NEW_OBJECTS = 50_000  # between two searches for garbage; at the usual 700 they take a fifth of the start
_BLAS_SPIN = "20"  # log₂ of the cycles that an idle thread spins; the usual 28 waste 0.1 s of each library


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default that of the process, and return its exit status."""
    with _Interruption():
        if words is None:
            _suit_process()
        from emadj.cli import dispatch

        status = dispatch.execute(words)
        if words is None:
            gc.freeze()  # or Python looks through all the libraries for garbage as it ends
        return status
    print("interrupted; no result file is left half written", file=sys.stderr)
    return 130


def make_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    from emadj.cli import dispatch

    return dispatch.make_parser()


def _suit_process() -> None:
    """Settings for a process that runs only this command; a program that calls `main` keeps its own."""
    gc.set_threshold(_NEW_OBJECTS)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPIN)
    from emadj.support.memory import reuse_freed_memory

    reuse_freed_memory()


class _Interruption:
    """Ends its block after Ctrl-C, even if a library that is loading turns that into an error of its own."""

    def __enter__(self) -> None:
        self._pressed = False
        self._hook = sys.unraisablehook
        self._installed = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        try:
            if self._installed:
                signal.signal(signal.SIGINT, self._press)
                sys.unraisablehook = self._press_again
        except ValueError:  # only the main thread gets signals
            self._installed = False

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = self._hook
        return kind is not None and (self._pressed or issubclass(kind, KeyboardInterrupt))

    def _press(self, *_: object) -> None:
        self._pressed = True
        raise KeyboardInterrupt

    def _press_again(self, lost: sys.UnraisableHookArgs) -> None:
        """Python drops an exception in a finalizer or a callback from C, as the compiler has many."""
        if lost.exc_type is KeyboardInterrupt:
            _thread.start_new_thread(_thread.interrupt_main, ())  # from here, it would be dropped too
        else:
            self._hook(lost)
