"""The result file: HDF5 datasets with units and dimension scales. Derivatives have the parameter first."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emadj.errors import CaseError
from emadj.files.field_groups import append_fields, fill_fields, lay_out_fields, read_fields
from emadj.files.hdf5_access import reading, require_plain, writing
from emadj.files.signal_groups import read_signals, write_signals
from emadj.parameters.expressions import NAME
from emadj.results.data import WavePorts
from emadj.results.error import ErrorEstimate
from emadj.results.fields import SPACE
from emadj.results.pattern import Pattern, WireCurrents
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.results.waves.pairs import checked_pairs
from emadj.results.waves.terminals import Terminals

FORMAT = "emadj-result"
SWEEP_FORMAT = "emadj-sweep"
FORMAT_VERSION = 1
_LABELS = ("case", "solver", "method", "title", "unit")
_MATRIX = ("frequency", "port_out", "port_in")
_BY_PORT = ("frequency", "port_in")
_BY_DIRECTION = (*_BY_PORT, "far_field/theta", "far_field/phi")
_LINES = ("line_impedance", "effective_permittivity")


def write_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result file. An old file is replaced only once the new one is whole."""
    with writing(Path(path), lambda scratch: append_fields(scratch, result)) as file:
        _fill_all_but_fields(file, result)


def fill_result(file: h5py.File, result: Result) -> None:
    """Write a whole result into an open, empty file."""
    _fill_all_but_fields(file, result)
    fill_fields(file, result)


def _fill_all_but_fields(file: h5py.File, result: Result) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, converged=result.converged)
    file.attrs.update({label: _storable(getattr(result, label)) for label in _LABELS})
    ports = np.arange(1, result.s.shape[1] + 1)
    names = np.array(list(result.parameters), dtype=h5py.string_dtype())
    _add_scale(file, "frequency", result.frequency, "Hz")
    _add_scale(file, "port_out", ports, "1")
    _add_scale(file, "port_in", ports, "1")
    _add_scale(file, "parameter", names, "1")
    value_units = f"{result.unit} for lengths, else SI"
    _add(file, "value", np.array(list(result.parameters.values()), float), ["parameter"], value_units)
    _add_response(file, "s", "ds", Response(result.s, result.ds, "1"), _MATRIX)
    if result.s_slope is not None:
        _add_response(file, "s_slope", "ds_slope", result.s_slope, _MATRIX)
    if result.impedance is not None:
        _add(file, "impedance", result.impedance, _BY_PORT, "ohm")
        if result.dimpedance is not None and result.ds:
            shape = result.impedance.shape
            derivatives = [np.broadcast_to(result.dimpedance.get(p, 0j), shape) for p in result.parameters]
            _add(file, "dimpedance", np.array(derivatives), ["parameter", *_BY_PORT], "ohm per unit")
    for name in _LINES:
        if (line := getattr(result, name)) is not None:
            _add_response(file, name, f"d{name}", line, _BY_PORT)
    if result.pairs:
        file.attrs["pairs"] = np.array(result.pairs)
    if result._wave_ports and result._wave_ports.s is None:
        file.attrs["nominal_ports"] = np.flatnonzero(result._wave_ports.mask) + 1
    if result._terminals is not None:
        _write_terminals(file.create_group("terminals", track_order=True), result._terminals, result.unit)
    if result.far_field is not None:
        _write_pattern(file.create_group("far_field", track_order=True), result, result.far_field)
    if (wires := result.currents) is not None:
        group = file.create_group("wires")
        _add_scale(group, "segment", np.arange(1, len(wires.ends) + 1), "1")
        _add_scale(group, "end", np.array([1, 2]), "1")
        _add_scale(group, "axis", np.array(SPACE, dtype=h5py.string_dtype()), "1")
        _add(group, "ends", wires.ends, ["wires/segment", "wires/end", "wires/axis"], result.unit)
        _add(group, "current", wires.current, [*_BY_PORT, "wires/segment", "wires/end"], "A")
    if result.error is not None:
        _write_error(file.create_group("error"), result, result.error)
    file.create_group("details", track_order=True).attrs.update(result.details)
    for number, (name, response) in enumerate(result.responses.items(), 1):
        # Names are the user's text, so they go in an attribute and never in a path.
        group = file.require_group("responses").create_group(str(number))
        group.attrs["name"] = _storable(name)
        shape = np.shape(response.value)
        scales = ["frequency"] if shape == result.frequency.shape else []
        for axis, size in list(enumerate(shape))[len(scales) :]:
            _add_scale(group, f"index_{axis}", np.arange(size), "1")
            scales.append(f"{group.name}/index_{axis}")
        _add_response(group, "value", "derivative", response, scales)
    lay_out_fields(file, result)
    write_signals(file, result.signals)


def _write_terminals(group: h5py.Group, terminals: Terminals, unit: str) -> None:
    """`line` holds for each port the number of its line of several strips, or 0."""
    _add_response(group, "current", "dcurrent", terminals.currents, _MATRIX)
    _add_response(group, "current_slope", "dcurrent_slope", terminals.slope, _MATRIX)
    numbers = np.zeros(len(terminals.places), int)
    for number, line in enumerate(terminals.lines, 1):
        numbers[list(line)] = number
    _add(group, "line", numbers, ["port_in"], "1")
    _add_scale(group, "axis", np.array(SPACE, dtype=h5py.string_dtype()), "1")
    _add(group, "place", terminals.places, ["port_out", "terminals/axis"], unit)


def _read_terminals(group: h5py.Group, names: list[str], shape: tuple[int, ...]) -> Terminals:
    numbers = group["line"][:]
    terminals = Terminals(
        currents=_read_response(group, "current", "dcurrent", names),
        slope=_read_response(group, "current_slope", "dcurrent_slope", names),
        lines=tuple(tuple(np.flatnonzero(numbers == n).tolist()) for n in np.unique(numbers[numbers > 0])),
        places=group["place"][:].astype(float),
    )
    shapes = (
        terminals.currents.value.shape,
        terminals.slope.value.shape,
        numbers.shape,
        terminals.places.shape,
    )
    if shapes != (shape, shape, shape[-1:], (shape[-1], 3)):
        raise ValueError("the shapes of /s and /terminals do not agree")
    return terminals


def _write_error(group: h5py.Group, result: Result, error: ErrorEstimate) -> None:
    """Write the estimated errors. NaN stands for that of a derivative which the result does not hold."""

    def by_parameter(errors: Mapping[str, float]) -> list[float]:
        return [errors.get(name, np.nan) for name in result.parameters]

    _add(group, "s", error.s, ["frequency"], "1")
    _add(group, "ds", np.array(by_parameter(error.ds), float), ["parameter"], "relative")
    if error.gain is not None:
        _add(group, "gain", error.gain, ["frequency"], "dB")
    if error.responses:
        names = np.array(list(map(_storable, error.responses)), dtype=h5py.string_dtype())
        _add_scale(group, "response", names, "1")
        _add(group, "responses", np.array(list(error.responses.values())), ["error/response"], "relative")
        rows = np.array([by_parameter(error.dresponses.get(name, {})) for name in error.responses], float)
        _add(group, "dresponses", rows.T, ["parameter", "error/response"], "relative")


def _read_error(group: h5py.Group, names: list[str]) -> ErrorEstimate:
    def by_parameter(errors: np.ndarray) -> dict[str, float]:
        return {n: own for n, own in zip(names, errors.astype(float).tolist(), strict=True) if own == own}

    keys = list(group["response"].asstr()[:]) if "response" in group else []
    return ErrorEstimate(
        s=group["s"][:].astype(float),
        ds=by_parameter(group["ds"][:]),
        responses={key: float(group["responses"][n]) for n, key in enumerate(keys)},
        dresponses={key: by_parameter(group["dresponses"][()][:, n]) for n, key in enumerate(keys)},
        gain=group["gain"][:].astype(float) if "gain" in group else None,
    )


def _storable(text: str) -> str:
    return text.replace("\0", "").encode(errors="replace").decode()


def _write_pattern(group: h5py.Group, result: Result, pattern: Pattern) -> None:
    """Write a far field.

    The field and the radiated power are read back. The rest follows from them, and is for other tools.
    """
    group.attrs["both_polarisations"] = pattern.both_polarisations
    _add_scale(group, "theta", np.asarray(pattern.theta, float), "deg")
    _add_scale(group, "phi", np.asarray(pattern.phi, float), "deg")
    _add_scale(group, "component", np.array(["theta", "phi"], dtype=h5py.string_dtype()), "1")
    _add_response(group, "field", "dfield", pattern.field, [*_BY_DIRECTION, "far_field/component"])
    _add_response(group, "radiated", "dradiated", pattern.radiated, _BY_PORT)
    if pattern.mirrors is not None:
        _add_scale(group, "axis", np.array(SPACE, dtype=h5py.string_dtype()), "1")
        _add_response(group, "mirrors", "dmirrors", pattern.mirrors, ["far_field/axis"])
    _add_response(group, "gain", "dgain", result.pattern("gain"), _BY_DIRECTION)
    if "dgain" in group:
        group["dgain"].attrs["units"] = "dB per unit of the parameter"
    for name in ("realized_gain", "directivity", "axial_ratio", "efficiency"):
        response = result.pattern(name)
        _add(group, name, response.value, _BY_DIRECTION, response.unit or "1")


def _read_pattern(group: h5py.Group, names: list[str]) -> Pattern:
    return Pattern(
        theta=group["theta"][:],
        phi=group["phi"][:],
        field=_read_response(group, "field", "dfield", names),
        radiated=_read_response(group, "radiated", "dradiated", names),
        both_polarisations=bool(group.attrs["both_polarisations"]),
        mirrors=_read_response(group, "mirrors", "dmirrors", names) if "mirrors" in group else None,
    )


def read_result(path: str | os.PathLike[str]) -> Result:
    """The result in a file. The values of its fields stay on disk until they are indexed."""
    with reading(Path(path)) as file:
        require_format(file, FORMAT)
        return result_in(file)


def require_format(file: h5py.File, wanted: str) -> None:
    """Refuse a file that is not of the `wanted` format, is of a newer version, or leads to other files."""
    if (stated := str(file.attrs.get("format"))) != wanted:
        others = {
            FORMAT: "it holds one result, not a sweep; read it with emadj.load_result",
            SWEEP_FORMAT: "it holds a sweep, not one result; read it with emadj.load_sweep",
        }
        raise CaseError(others.get(stated, "it is an HDF5 file, but not an emadj result"))
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise CaseError(
            f"it is a result of format version {version}, but this emadj reads up to version "
            f"{FORMAT_VERSION}; install a newer emadj"
        )
    require_plain(file)


def result_in(file: h5py.File) -> Result:
    """The result in an open file. Shapes or labels that do not fit raise a ValueError."""
    return _consistent(_read(file))


def _consistent(result: Result) -> Result:
    count, ports = len(result.frequency), result.s.shape[-1]
    if not count or result.frequency.ndim != 1 or result.s.shape != (count, ports, ports):
        raise ValueError("the shapes of /frequency and /s do not agree")
    if result.s_slope is not None and result.s_slope.value.shape != result.s.shape:
        raise ValueError("the shapes of /s and /s_slope do not agree")
    if (error := result.error) and any(a is not None and a.shape != (count,) for a in (error.s, error.gain)):
        raise ValueError("the shapes of /frequency and /error do not agree")
    labels = (*(getattr(result, label) for label in _LABELS), *result.responses)
    if not all(isinstance(label, str) for label in labels):
        raise ValueError("a label or a name is not text")
    for name in (*result.fields, *result.designs):  # they become parts of file names
        if not NAME.fullmatch(name):
            raise ValueError(f"{name!r} is no name of a field")
    return result


def _read(file: h5py.File) -> Result:
    names = list(file["parameter"].asstr()[:])
    s = _read_response(file, "s", "ds", names)
    groups = file.get("responses", {})
    lines: dict[str, Any] = {
        key: _read_response(file, key, f"d{key}", names) for key in _LINES if key in file
    }
    ports, nominal = s.value.shape[-1], file.attrs.get("nominal_ports")
    return Result(
        pairs=checked_pairs(file.attrs.get("pairs", ()), ports) if ports else (),
        _wave_ports=None if nominal is None else WavePorts(np.isin(np.arange(1, ports + 1), nominal)),
        _terminals=_read_terminals(file["terminals"], names, s.value.shape) if "terminals" in file else None,
        frequency=file["frequency"][:].astype(float),
        s=s.value,
        ds=s.derivatives,
        parameters=dict(zip(names, map(float, file["value"][:].tolist()), strict=True)),
        converged=bool(file.attrs["converged"]),
        s_slope=_read_response(file, "s_slope", "ds_slope", names) if "s_slope" in file else None,
        impedance=file["impedance"][:] if "impedance" in file else None,
        dimpedance=dict(zip(names, file["dimpedance"][:], strict=True)) if "dimpedance" in file else None,
        far_field=_read_pattern(file["far_field"], names) if "far_field" in file else None,
        currents=WireCurrents(file["wires/ends"][:], file["wires/current"][:]) if "wires" in file else None,
        responses={
            groups[key].attrs["name"]: _read_response(groups[key], "value", "derivative", names)
            for key in sorted(groups, key=int)
        },
        error=_read_error(file["error"], names) if "error" in file else None,
        details=_python_values(file["details"].attrs),
        signals=read_signals(file),
        **read_fields(file),
        **lines,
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
    group: h5py.Group, name: str, derivatives: str, response: Response, scales: Sequence[str]
) -> None:
    """Write a response as the dataset `name`, and its derivatives [parameter, ...] as `derivatives`."""
    value, names = np.asarray(response.value), group.file["parameter"].asstr()[:]
    _add(group, name, value, scales, response.unit)
    if len(response.derivatives) == len(names):  # a solve without derivatives writes none
        stacked = np.array([response.derivatives[p] for p in names], value.dtype)
        stacked = stacked.reshape(len(names), *value.shape)
        _add(
            group,
            derivatives,
            stacked,
            ["parameter", *scales],
            f"{response.unit or 1} per unit of the parameter",
        )


def _read_response(group: h5py.Group, name: str, derivatives_path: str, names: list[str]) -> Response:
    derivatives = (
        dict(zip(names, group[derivatives_path][()], strict=True)) if derivatives_path in group else {}
    )
    value, unit = group[name][()], group[name].attrs["units"]
    if not isinstance(unit, str) or any(
        array.shape != value.shape or array.dtype.kind not in "fciu"
        for array in (value, *derivatives.values())
    ):
        raise ValueError(f"{group[name].name} and its derivatives are not numbers of one shape, with a unit")
    return Response(value, derivatives, unit)
