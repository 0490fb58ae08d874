"""A case's maps and design regions, drawn from the port runs for S and from the adjoint runs for the rest."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from emadj.errors import located
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.monitors.context import region_on
from emadj.fdtd.setup import DiscreteSystem
from emadj.fdtd.sparams.port_runs import PortRuns
from emadj.grid.coefficients.density import Fill
from emadj.grid.regions import GridRegion
from emadj.grid.sensitivity.jacobian import Jacobian
from emadj.grid.sensitivity.maps import ByEntry, CellChart, Chart, DensityChart
from emadj.model.study import Study
from emadj.results.fields import SPACE, Densities, Field
from emadj.results.names import is_s_entry, s_index, split_response
from emadj.results.response import Response
from emadj.results.result import Result
from emadj.support.memory import require_memory


class SensitivityMaps:
    """The derivatives of responses by each cell of a map, and by each density of a design region."""

    def __init__(self, system: DiscreteSystem, study: Study) -> None:
        self._system, self._study = system, study
        self._charts: dict[str, Chart] = {}
        self._regions: dict[str, GridRegion] = {}
        for design, fill in zip(study.designs, system.assembly.scene.constraints.fills, strict=True):
            self._charts[design.name] = DensityChart(region_on(system, design), fill)
        for label, item in study.labelled("maps"):
            with located(label):
                region = region_on(system, item)
                region.require_open()
                self._charts[item.name] = CellChart(region, system.scope.metres)
            self._regions[item.name] = region
        self._subjects = {item.name: split_response(item.response)[1] for item in study.maps}
        self._drawn: dict[str, dict[str, dict[str, np.ndarray]]] = {name: {} for name in self._charts}

    def entries(self, for_s: bool) -> np.ndarray:
        """Those of the mesh at which the port runs, or else the adjoint runs, must be seen."""
        is_seen = np.zeros(6 * math.prod(self._system.assembly.mesh.shape) * bool(self._charts), bool)
        for name, chart in self._charts.items():
            is_seen[chart.entries] |= self._serves(name, for_s)
        return np.flatnonzero(is_seen)

    def padded(self, jacobian: Jacobian | None) -> Jacobian | None:
        """The same derivatives, with the entries of the charts recorded too."""
        extra = self.entries(for_s=True)
        if not len(extra):
            return jacobian
        old = jacobian or Jacobian(
            (), extra[:0], sparse.csr_array((0, 0), dtype=complex), np.empty(0, complex)
        )
        return old.recording(extra)

    def draw_responses(self, by_entry: Mapping[str, ByEntry]) -> None:
        """Take the maps of the fields' responses from their derivatives by the recorded entries."""
        known = self.entries(for_s=False)
        for name, chart in self._charts.items():
            places = np.searchsorted(known, chart.entries)
            for subject, derivatives in by_entry.items():
                if self._subjects.get(name, subject) == subject:
                    self._drawn[name][subject] = chart.draw(ByEntry(*(part[places] for part in derivatives)))

    def draw_s(self, runs: PortRuns) -> None:
        """dS[i, j] = −(jk/2)·volume·(Eᵢ δε Eⱼ − Hᵢ δμ Hⱼ), as for a parameter."""
        system, ports = self._system, len(self._system.port_sources)
        lattice, k = system.setup.lattice, system.setup.k
        for name, chart in self._charts.items():
            if not self._serves(name, for_s=True):
                continue
            out, into = np.indices((ports, ports))
            if name in self._subjects:
                out, into = map(np.array, s_index(self._subjects[name], ports))
            require_memory(16 * len(chart.entries) * len(k) * (out.size + 2 * ports), lattice.cells)
            entries = Entries.on_mesh(lattice, chart.entries)
            volumes, drawn = lattice.volumes(*entries), []
            for one, fields in zip(k, runs.phasors(entries), strict=True):
                half_steps = np.exp(1j * system.clock.omega(one) * system.clock.dt)
                by_material = -0.5j * one * volumes * np.where(entries.is_magnetic, -half_steps, 1)
                by_material = by_material * fields[out] * fields[into]
                drawn.append(chart.draw(ByEntry(by_material, -1j * by_material / system.clock.k_loss(one))))
            self._drawn[name][self._subjects.get(name, "S")] = {
                key: np.array([one[key] for one in drawn]) for key in drawn[0]
            }

    def gradients(self, name: str) -> dict[str, np.ndarray]:
        """For a design region, the gradient [x, y, z, ...] of S and of each response."""
        return {subject: _cells_first(drawn["density"]) for subject, drawn in self._drawn[name].items()}

    def maps(self, result: Result) -> dict[str, Field]:
        """Each map as a field, in the form of its response, such as dB."""
        fields = {}
        for item in self._study.maps:
            for drawn in self._drawn[item.name].values():
                formed = result._chained(
                    item.response, {key: _cells_first(part) for key, part in drawn.items()}
                )
                fields[item.name] = _as_field(
                    formed, self._regions[item.name], result, self._system.scope.unit
                )
        return fields

    def _serves(self, name: str, for_s: bool) -> bool:
        return name not in self._subjects or is_s_entry(self._subjects[name]) == for_s


def densities_of(fills: Sequence[Fill], sensitivity_maps: SensitivityMaps | None) -> dict[str, Densities]:
    """Each design region as it was solved, with its gradients if there are maps."""
    return {
        fill.design.name: Densities(
            np.array(fill.design.densities()),
            np.array(fill.filled),
            sensitivity_maps.gradients(fill.design.name) if sensitivity_maps else {},
        )
        for fill in fills
    }


def density_fields(fills: Sequence[Fill]) -> dict[str, Field]:
    """The densities of each design region as a field, for figures and viewers."""
    fields = {}
    for fill in fills:
        middles = {axis: (cuts[1:] + cuts[:-1]) / 2 for axis, cuts in zip(SPACE, fill.cuts, strict=True)}
        arrays = {"density": fill.design.densities(), "filled": fill.filled}
        fields[fill.design.name] = Field(middles, arrays, dict.fromkeys(arrays, "1"))
    return fields


def _cells_first(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values, (-3, -2, -1), (0, 1, 2))


def _as_field(formed: Response, region: GridRegion, result: Result, unit: str) -> Field:
    over_band = {"frequency": result.frequency} if formed.value.ndim else {}
    arrays = {key: np.moveaxis(part, (0, 1, 2), (-3, -2, -1)) for key, part in formed.derivatives.items()}
    volumes = np.einsum("i,j,k", *map(np.diff, region.cuts))
    arrays["volume"] = np.broadcast_to(volumes, arrays["epsilon"].shape)
    of_response = formed.unit or "1"
    units = {
        "epsilon": of_response,
        "sigma": f"{of_response} per (S/m)",
        "metal": f"{of_response} per {unit}",
        "volume": f"{unit}^3",
    }
    return Field({**over_band, **dict(zip(SPACE, region.points, strict=True))}, arrays, units)
