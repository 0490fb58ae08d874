"""Fields, maps and design regions in a result file: written a block at a time, and read only when indexed.

On disk the axes run (time or frequency, z, y, x), and a complex array is two real ones, as viewers expect.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emadj.errors import CaseError
from emadj.files.hdf5_access import appending
from emadj.results.fields import SPACE, Array, Densities, Field, require_disk
from emadj.results.result import Result

PARTS = {"_real": np.real, "_imag": np.imag}
_AXIS_UNITS = {"time": "s", "frequency": "Hz"}
_CHUNK_VALUES = 32**3
_BLOCK_VALUES = 500_000  # copied at a time
_PACKED: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def append_fields(path: Path, result: Result) -> None:
    """Write the fields' values into a file on disk that has their empty datasets, if there is room."""
    arrays = [array for field in result.fields.values() for array in field.arrays.values()]
    if arrays:
        require_disk(sum(map(_bytes_of, arrays)), path.parent)
        with appending(path) as file:
            fill_fields(file, result)


def _bytes_of(array: Array) -> int:
    """A frame that only repeats packs into next to nothing."""
    repeats = isinstance(array, np.ndarray) and array.strides[0] == 0
    return math.prod(array.shape[repeats:]) * array.dtype.itemsize


def lay_out_fields(file: h5py.File, result: Result) -> None:
    """Create the groups, axes and empty datasets of the fields, and write the design regions' gradients."""
    for name, field in result.fields.items():
        _lay_out(_subgroup(file, "fields", name), field, result.unit)
    for name, design in result.designs.items():
        group = _subgroup(file, "designs", name)
        _lay_out_gradients(group, design.gradients, file["fields"][name])


def fill_fields(file: h5py.File, result: Result) -> None:
    """Write the fields' values into the datasets that `lay_out_fields` has made."""
    for name, field in result.fields.items():
        _fill(file["fields"][name], field)


def read_fields(file: h5py.File) -> dict[str, Any]:
    """The `fields` and `designs` of a Result."""
    fields = {name: _read_field(group) for name, group in file.get("fields", {}).items()}
    designs = {
        name: Densities(
            fields[name].read("density"),
            fields[name].read("filled"),
            {key: item[()] for key, item in group.items() if not item.is_scale},
        )
        for name, group in file.get("designs", {}).items()
    }
    return {"fields": fields, "designs": designs}


def stored_names(name: str, array: Array) -> Mapping[str, Any]:
    """The datasets that hold an array, each with what takes its part."""
    return {name + end: part for end, part in PARTS.items()} if array.dtype.kind == "c" else {name: np.real}


def _subgroup(file: h5py.File, parent: str, name: str) -> h5py.Group:
    group = file[parent] if parent in file else file.create_group(parent, track_order=True)
    return group.create_group(name, track_order=True)


def _reordered(items: Any) -> tuple[Any, ...]:
    """A shape or an index with its last three entries reversed: from Python's order to the disk's."""
    return (*items[:-3], *items[-3:][::-1])


def _lay_out(group: h5py.Group, field: Field, unit: str) -> None:
    group.attrs.update(field.attributes)
    for axis, values in field.coordinates.items():
        group.create_dataset(axis, data=values).attrs["units"] = _AXIS_UNITS.get(axis, unit)
        group[axis].make_scale(axis)
    for name, array in field.arrays.items():
        shape = _reordered(array.shape)
        for key in stored_names(name, array):
            dataset = group.create_dataset(
                key, shape, np.zeros(0, array.dtype).real.dtype, chunks=_chunks(shape), **_PACKED
            )
            dataset.attrs["units"] = field.units[name]
            axes = _reordered(list(field.coordinates)[-len(shape) :])
            for dimension, axis in zip(dataset.dims, axes, strict=True):
                dimension.attach_scale(group[axis])


def _lay_out_gradients(group: h5py.Group, gradients: Mapping[str, np.ndarray], cells: h5py.Group) -> None:
    """Write a design region's gradients, whose axes are x, y, z, and then the response's."""
    scales = []
    for axis in SPACE:
        name = f"{axis}-axis" if axis in gradients else axis  # a response may be called "x"
        scales.append(group.create_dataset(name, data=cells[axis][:]))
        scales[-1].attrs["units"] = cells[axis].attrs["units"]
        scales[-1].make_scale(name)
    scales += [group.file[name] for name in ("frequency", "port_out", "port_in")]
    for key, gradient in gradients.items():
        dataset = group.create_dataset(key, data=gradient, **_PACKED)
        for dimension, scale in zip(dataset.dims, scales, strict=False):
            dimension.attach_scale(scale)


def _fill(group: h5py.Group, field: Field) -> None:
    for name, array in field.arrays.items():
        shape, parts = _reordered(array.shape), stored_names(name, array)
        count, chunks = shape[0], _chunks(shape)
        if len(shape) > 3:
            count = chunks[0] * max(_BLOCK_VALUES // (chunks[0] * math.prod(shape[1:])), 1)
        for start in range(0, shape[0], count):
            rows = slice(start, start + count) if len(shape) > 3 else slice(None)
            block = np.asarray(array[rows]).swapaxes(-1, -3)
            for key, part in parts.items():
                group[key][rows] = part(block)


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a chunk: about a cube in space, so that any slice is cheap. Small frames share a chunk."""
    space = list(shape[-3:])
    while math.prod(space) > _CHUNK_VALUES:
        space[space.index(max(space))] = math.ceil(max(space) / 2)
    return (*(min(count, max(_CHUNK_VALUES // 4 // math.prod(space), 1)) for count in shape[:-3]), *space)


def _read_field(group: h5py.Group) -> Field:
    coordinates = {axis: group[axis][:] for axis in (*_AXIS_UNITS, *SPACE) if axis in group}
    datasets: dict[str, list[h5py.Dataset]] = {}
    for key, dataset in group.items():
        if key not in coordinates:
            datasets.setdefault(key.removesuffix("_real").removesuffix("_imag"), []).append(dataset)
    units = {name: parts[0].attrs["units"] for name, parts in datasets.items()}
    attributes = {key: list(own) if key == "materials" else own for key, own in group.attrs.items()}
    return Field(coordinates, {name: _Stored(parts) for name, parts in datasets.items()}, units, attributes)


class _Stored:
    """An array in a file that is open only while it is read."""

    def __init__(self, datasets: list[h5py.Dataset]) -> None:
        self._path, self._keys = Path(datasets[0].file.filename).resolve(), [d.name for d in datasets]
        self._written = self._path.stat().st_mtime_ns
        self.shape = _reordered(datasets[0].shape)
        self.dtype = np.result_type(datasets[0].dtype, 1j if len(datasets) == 2 else 1.0)

    def __getitem__(self, index: Any, /) -> np.ndarray:
        given = list(index) if isinstance(index, tuple) else [index]
        at = next((n for n, part in enumerate(given) if part is Ellipsis), len(given))
        given[at : at + 1] = [slice(None)] * (len(self.shape) - len(given) + (at < len(given)))
        try:
            if self._path.stat().st_mtime_ns != self._written:
                raise CaseError(f"{self._path} has changed since it was loaded; load it again")
            with h5py.File(self._path, "r") as file:
                real, *imaginary = (np.asarray(file[key][_reordered(given)]) for key in self._keys)
        except OSError as error:
            raise CaseError(f"cannot read the fields of {self._path}: {error}") from None
        values = real + 1j * imaginary[0] if imaginary else real
        kept = sum(not isinstance(part, int | np.integer) for part in given[-3:])
        return values.swapaxes(-1, -kept) if kept > 1 else values
