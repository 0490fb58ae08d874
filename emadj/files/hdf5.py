"""The result file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emadj.errors import CaseError
from emadj.files.atomic import replacing
from emadj.files.field_groups import read_fields, write_fields
from emadj.result import Response, Result

FORMAT = "emadj-result"
FORMAT_VERSION = 1
_LABELS = ("case", "solver", "method", "title", "unit")
_MATRIX = ("frequency", "port_out", "port_in")


def write_result(result: Result, path: str | os.PathLike[str]) -> None:
    with replacing(Path(path)) as scratch, h5py.File(scratch, "w", track_order=True) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, converged=result.converged)
        file.attrs.update({label: getattr(result, label).replace("\0", "") for label in _LABELS})
        ports = np.arange(1, result.s.shape[1] + 1)
        names = np.array(list(result.parameters), dtype=h5py.string_dtype())
        _add_scale(file, "frequency", result.frequency, "Hz")
        _add_scale(file, "port_out", ports, "1")
        _add_scale(file, "port_in", ports, "1")
        _add_scale(file, "parameter", names, "1")
        own_units = f"{result.unit} for lengths, else SI"
        _add(file, "value", np.array(list(result.parameters.values()), float), ["parameter"], own_units)
        _add_response(file, "s", "ds", Response(result.s, result.ds, "1"), _MATRIX)
        if result.s_slope is not None:
            _add_response(file, "s_slope", "ds_slope", result.s_slope, _MATRIX)
        if result.impedance is not None:
            _add(file, "impedance", result.impedance, ["frequency", "port_in"], "ohm")
        file.create_group("details", track_order=True).attrs.update(result.details)
        for number, (name, response) in enumerate(result.responses.items(), 1):
            # Names are the user's text, so they go in an attribute and never in a path.
            group = file.require_group("responses").create_group(str(number))
            group.attrs["name"] = name
            over_band = np.shape(response.value) == result.frequency.shape
            _add_response(group, "value", "derivative", response, ["frequency"] if over_band else [])
        write_fields(file, result)


def read_result(path: str | os.PathLike[str]) -> Result:
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise CaseError(f"{path} is an HDF5 file, but not an emadj result")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise CaseError(f"{path} has format version {version}, newer than this emadj reads; upgrade")
            return _read(file)
    except (OSError, KeyError) as error:
        raise CaseError(f"cannot read the result {path}: {error}") from None


def _read(file: h5py.File) -> Result:
    names = list(file["parameter"].asstr()[:])
    s = _read_response(file, "s", "ds", names)
    groups = file.get("responses", {})
    return Result(
        frequency=file["frequency"][:],
        s=s.value,
        ds=s.derivatives,
        parameters=dict(zip(names, file["value"][:].tolist(), strict=True)),
        converged=bool(file.attrs["converged"]),
        s_slope=_read_response(file, "s_slope", "ds_slope", names) if "s_slope" in file else None,
        impedance=file["impedance"][:] if "impedance" in file else None,
        responses={
            groups[key].attrs["name"]: _read_response(groups[key], "value", "derivative", names)
            for key in sorted(groups, key=int)
        },
        details=_python_values(file["details"].attrs),
        **read_fields(file),
        **{label: file.attrs[label] for label in _LABELS},
    )


def _python_values(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value.item() if isinstance(value, np.generic) else value for key, value in attributes.items()
    }


def _add_scale(group: h5py.Group, name: str, values: np.ndarray, unit: str) -> None:
    _add(group, name, values, [], unit)
    group[name].make_scale(name)


def _add(group: h5py.Group, name: str, values: np.ndarray, scales: Sequence[str], unit: str) -> None:
    dataset = group.create_dataset(name, data=values)
    dataset.attrs["units"] = unit
    for dimension, scale in zip(dataset.dims, scales, strict=False):
        dimension.attach_scale(group.file[scale])


def _add_response(
    group: h5py.Group, name: str, slopes: str, response: Response, scales: Sequence[str]
) -> None:
    value, names = np.asarray(response.value), group.file["parameter"].asstr()[:]
    _add(group, name, value, scales, response.unit)
    if len(response.derivatives) == len(names):  # a solve without derivatives writes none
        stacked = np.array([response.derivatives[p] for p in names], value.dtype)
        stacked = stacked.reshape(len(names), *value.shape)
        _add(
            group, slopes, stacked, ["parameter", *scales], f"{response.unit or 1} per unit of the parameter"
        )


def _read_response(group: h5py.Group, name: str, slopes: str, names: list[str]) -> Response:
    derivatives = dict(zip(names, group[slopes][()], strict=True)) if slopes in group else {}
    return Response(group[name][()], derivatives, group[name].attrs["units"])
