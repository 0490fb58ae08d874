"""Fields and maps as plain data, whichever solver made them and wherever their numbers are kept."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from emadj.errors import CaseError, require_choice

SPACE = ("x", "y", "z")
# The arrays of an observer beside its fields. A material's name follows SHARE and LOSS.
VOLUME, SHARE, LOSS, ENERGY, FLOWS = "volume", "share_", "loss_", "energy", ("flow_x", "flow_y", "flow_z")
_SPARE_BYTES = 20e6  # left free on a disk, for the rest of the result
_RECORD_LESS = "record a smaller region, fewer components or a longer interval, or write elsewhere"


class Array(Protocol):
    """Numbers in memory or on disk. Indexing reads only what is asked for."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    @property
    def dtype(self) -> np.dtype:
        """The type of the numbers."""

    def __getitem__(self, index: Any, /) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """Named arrays on one box of points.

    Their axes are those of `coordinates`: "time" (s) or "frequency" (Hz) if there is one, and then
    "x", "y" and "z" in the case's unit. An array that never changes has only these three. An observer's
    `attributes` are its materials, the power of its drive and its conventions.
    """

    coordinates: Mapping[str, np.ndarray]
    arrays: Mapping[str, Array]
    units: Mapping[str, str]
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def read(self, name: str, **at: float) -> np.ndarray:
        """An array, or its slice nearest to the given coordinates, as in `read("Ey", z=3, time=1e-9)`."""
        require_choice("quantity", name, self.arrays)
        index = dict.fromkeys(self.coordinates, slice(None)) | {a: self.nearest(a, at[a]) for a in at}
        array = self.arrays[name]
        return np.asarray(array[tuple(index.values())[-len(array.shape) :]])

    @property
    def is_staggered(self) -> bool:
        """Whether each component lies at its own place in the cell of a point, as on Yee's grid."""
        return "length_x" in self.arrays

    def nearest(self, axis: str, value: float) -> int:
        """The index of the closest sample. A value well beyond the samples is refused."""
        require_choice("axis", axis, self.coordinates)
        known = self.coordinates[axis]
        index = int(abs(known - value).argmin())
        if axis == "frequency":
            reach = np.diff(known).max(initial=0.02 * known[index])
        else:  # one point stands for the whole of a range that is no wider than a cell
            reach = np.diff(known).max() if len(known) > 1 else math.inf
        if not abs(known[index] - value) <= reach:
            raise CaseError(f"{axis} = {value:g} lies outside the record, {known[0]:g} to {known[-1]:g}")
        return index

    def __repr__(self) -> str:
        sizes = ", ".join(f"{axis}: {len(values)}" for axis, values in self.coordinates.items())
        return f"<Field of {', '.join(self.arrays)} ({sizes})>"


def derivative_name(parameter: str, array: str) -> str:
    """The name, in a staggered field, of an array's derivative by a parameter."""
    return f"d_{parameter}_{array}"


@dataclass(frozen=True, eq=False)
class Densities:
    """A design region as it was solved. Arrays are [x, y, z], followed by the axes of the response."""

    density: np.ndarray
    filled: np.ndarray  # after the filter and the projection
    gradients: Mapping[str, np.ndarray]  # by `density`, of "S" and of each named response


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """What a user's functional is given. `values` are [time or frequency, component, x, y, z], in SI."""

    values: np.ndarray
    components: tuple[str, ...]
    time: np.ndarray | None
    frequency: np.ndarray | None
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    weights: np.ndarray  # [x, y, z]: the length, area or volume of each point in SI; 1 for a lone point
    parameters: Mapping[str, float]


class Spool:
    """Frames that go to a nameless file as they come, so that neither memory nor a killed run keeps them."""

    def __init__(self, frame: tuple[int, ...], dtype: np.dtype, folder: str | None, backwards: bool) -> None:
        self.shape, self.dtype, self._backwards = (0, *frame), np.dtype(dtype), backwards
        self._folder = folder or tempfile.gettempdir()
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise CaseError(f"cannot keep fields in {self._folder}: {error.strerror}") from None
        weakref.finalize(self, self._file.close)

    def append(self, frame: np.ndarray) -> None:
        """Write one more frame to the file."""
        try:
            self._file.seek(0, os.SEEK_END)
            self._file.write(np.ascontiguousarray(frame, self.dtype).tobytes())
            self._file.flush()
        except OSError as error:
            raise CaseError(
                f"frame {self.shape[0] + 1:,} cannot be written to {self._folder}: {error.strerror}; "
                "record a smaller region, or at a longer interval"
            ) from None
        self.shape = (self.shape[0] + 1, *self.shape[1:])

    def __getitem__(self, index: Any, /) -> np.ndarray:
        if not self.shape[0]:
            return np.empty(self.shape, self.dtype)[index]
        frames = np.memmap(self._file, self.dtype, "r", shape=self.shape)
        return np.array(frames[:: -1 if self._backwards else 1][index])

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self[...],)


def require_disk(needed: float, folder: str | os.PathLike[str] | None, advice: str = _RECORD_LESS) -> None:
    """Refuse, with this advice, unless a folder's disk has `needed` bytes free and some to spare."""
    folder = folder or tempfile.gettempdir()
    try:
        free = shutil.disk_usage(folder).free
    except OSError as error:
        raise CaseError(f"cannot keep fields in {folder}: {error.strerror}") from None
    if needed + _SPARE_BYTES > free:
        raise CaseError(
            f"the fields need {needed / 1e6:,.0f} MB, but the disk of {folder} has {free / 1e6:,.0f} MB "
            f"free; {advice}"
        )
