"""Refusing a job that would not fit in memory before anything is allocated, and keeping the others small."""

import ctypes
from contextlib import suppress

import numpy as np

from emadj.errors import TooLargeError
from emadj.support.machine import available_memory

_LARGE_BYTES = 100e6
_MALLOC_OPTIONS = {-1: 256 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes
# A step alone leaves the fine cells at small features as they are.
COARSEN = "use a larger step, or set [grid] smallest if small features make the cells fine"


def require_memory(needed: float, cells: int) -> None:
    """Refuse a grid of `cells` that needs more bytes than this process can count on."""
    available = available_memory()
    if needed > 0.8 * available:  # the rest is for the system, the coefficients and the libraries
        raise TooLargeError(
            f"the grid of {cells:,} cells needs at least {format_bytes(needed)}, too much for this "
            f"machine's {format_bytes(available)}; check the unit, {COARSEN}, or use a symmetry wall or "
            "fewer frequencies"
        )


def return_freed_memory(needed: float) -> None:
    """Hand freed memory back to the system before a job of `needed` bytes allocates its fields.

    The GNU C library keeps what set-up has freed, and the fields are too large to be placed in it.
    """
    if needed < _LARGE_BYTES:  # a small job would only lose time, in taking the pages back
        return
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def reuse_freed_memory() -> None:
    """Have the GNU C library keep freed arrays for the next; fresh pages cost a tenth of a set-up."""
    with suppress(AttributeError, OSError, TypeError):
        for option, size in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)


def compact(indices: np.ndarray) -> np.ndarray:
    """The indices as 32-bit integers, in half the memory, if they fit."""
    return indices.astype(np.int32) if indices.max(initial=0) < 2**30 else indices


def format_bytes(count: float) -> str:
    """A number of bytes as text in MB or GB."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
