"""JSON, in which a complex array is {"re": ..., "im": ...}. It is written, and S is read from it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emadj.errors import CaseError, located
from emadj.files.text import read_text
from emadj.results.result import Result


def json_text(data: Mapping[str, Any]) -> str:
    """The data as one line. JSON has no NaN or infinity, so they become null."""
    return json.dumps(json.loads(json.dumps(data, default=_plain), parse_constant=lambda _: None))


def _plain(value: Any) -> Any:
    if np.iscomplexobj(value):
        return {"re": np.real(value).tolist(), "im": np.imag(value).tolist()}
    return value.tolist()


def read_json_result(path: Path, unit: str) -> Result:
    """S and dS as `emadj run --json` prints them. Lengths are in `unit`, unless the file names its own."""
    text = read_text(path)
    with located(str(path)):
        try:
            data = json.loads(text)
            frequency = np.array(data["frequencies" if "frequencies" in data else "frequency"], float)
            s, ds = _complex(data["s"]), {name: _complex(d) for name, d in data.get("ds", {}).items()}
            values = {name: float(value) for name, value in data.get("parameters", {}).items()}
        except KeyError as error:
            raise CaseError(f"the key {error} is missing") from None
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            raise CaseError(f"it is not JSON with the keys frequency, s and ds ({error})") from None
        if frequency.ndim != 1 or not frequency.size or not (np.diff(frequency) > 0).all():
            raise CaseError("frequency: expected a rising list, in Hz")
        for key, array in {"s": s, **{f"ds.{name}": d for name, d in ds.items()}}.items():
            if array.shape != (len(frequency), *s.shape[-1:] * 2) or not np.isfinite(array).all():
                raise CaseError(f"{key}: expected finite numbers [frequency][out][in]")
    unit, converged = str(data.get("unit", unit)), data.get("converged") is not False
    return Result(
        frequency=frequency, s=s, ds=ds, parameters=values, solver="file", unit=unit, converged=converged
    )


def _complex(pair: Any) -> np.ndarray:
    real, imaginary = np.array([pair["re"], pair["im"]], float)
    return real + 1j * imaginary
