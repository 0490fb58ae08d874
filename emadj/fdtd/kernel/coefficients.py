"""The update coefficients of an assembly of ε, μ and σ, packed for the kernel.

The assembly is sampled a few planes at a time and extended into the CPMLs. Rows of cells with equal
coefficients are stored once, so that they stay in cache. The time step follows from the highest angular
frequency ω that the assembly reports for the grid: leapfrog steps are stable for dt < 2/ω (the Courant
limit).
"""

import numpy as np

from emadj.fdtd.kernel import arrays
from emadj.fdtd.kernel.ade import Filter, ModelWeights, pack_filters
from emadj.fdtd.kernel.arrays import UpdateCoefficients
from emadj.fdtd.kernel.capacitors import capacitor_faces, pack_capacitors
from emadj.fdtd.kernel.entries import Entries
from emadj.fdtd.kernel.lattice import IS_MID_CELL, Lattice
from emadj.grid.coefficients.assembly import inverse_or_zero
from emadj.grid.coefficients.dispersion import Dispersive, Loading, loadings
from emadj.grid.interface import BaseAssembly
from emadj.grid.sensitivity.jacobian import Jacobian

_CELLS_AT_ONCE = 250_000  # sampled at a time, to keep set-up's memory below the fields'
_COURANT = 0.99  # the time step, as a share of the largest stable one
# For each half of a step, the components that lie where its derivatives along k do.
_ALONG_K = (arrays.FOR_H, IS_MID_CELL[:, 2]), (arrays.FOR_E, ~IS_MID_CELL[:, 2])


class CoefficientRows:
    """The distinct rows of an assembly, before the time step is chosen.

    `table` [distinct row, 12, k] holds 1/ε and 1/μ of the six components, and then their rates of loss σ/ε.
    `index` [i, j] gives each row's distinct row. `time_step` is just below the largest stable one.
    """

    def __init__(self, lattice: Lattice, assembly: BaseAssembly, jacobian: Jacobian | None = None) -> None:
        self.lattice = lattice
        self.index = np.zeros(lattice.counts[:2], np.int64)
        self._numbers: dict[bytes, int] = {}
        highest, dispersive = 0.0, Dispersive(assembly)
        # The last channels are the layers of ADE weights, over ε or μ.
        self._channels = 12 + 6 * dispersive.layers * bool(dispersive)
        outer, shape = lattice.order[0], assembly.mesh.shape
        depth = max(_CELLS_AT_ONCE * shape[outer] // int(np.prod(shape)), 4)
        origin = lattice.axes[outer].origin
        levels = _levels(jacobian, shape, outer)
        for start in range(0, shape[outer], depth):
            if not ((origin >= start) & (origin < start + depth)).any():
                continue  # it lies in another rank's subdomain
            window = assembly.whole()
            # One more node before it, because the CPML beyond the last node repeats the last cell.
            window[outer] = range(max(start - 1, 0), min(start + depth, shape[outer]))
            sample = assembly.sample(window)
            values = np.concatenate([sample.elastance, sample.permeability])
            weights, fastest = dispersive.weights(window, sample), 1.0
            if relaxation := dispersive.relaxation:  # ε is lower for the fastest oscillations
                is_open = sample.elastance != 0
                shares = weights[0, :3][is_open] / (1 / sample.elastance[is_open]).real
                fastest = (1 + relaxation.constant * shares.max(initial=0)) ** -0.5
            highest = max(highest, sample.highest * fastest)
            if jacobian is not None:
                inside = np.flatnonzero((levels >= window[outer].start) & (levels < window[outer].stop))
                _open_metal(values, window, jacobian.entries[inside], jacobian.values[inside], shape)
            planes = self._arranged(values, weights, assembly.scene.centre_k)
            for i in np.flatnonzero(
                (origin.max(axis=0) >= start) & (origin.max(axis=0) < window[outer].stop)
            ):
                self._store(int(i), planes, origin[:, i] - window[outer].start, origin[:, i] >= 0)
        rows = np.frombuffer(b"".join(self._numbers), lattice.dtype)
        rows, self._numbers = rows.reshape(-1, self._channels, lattice.row_size), {}
        rows, self._shares = self._with_loads(rows, loadings(assembly))
        self.table = rows[:, :12]
        for law in dispersive.laws:
            model_weights = lattice.by_vectors(rows[:, 12 + 6 * law.layer :][:, law.components])
            row, vector, part = np.nonzero(model_weights.any(axis=3))
            if len(row):  # the derivative of a rough metal's law has no weight
                places = row, vector, part + law.components.start
                self._shares.append(ModelWeights(law.model, places, model_weights[row, vector, part]))
        self._capacitors = capacitor_faces(lattice, assembly.interfaces)
        self.time_step = (
            _COURANT * 2 / max(highest, assembly.interfaces.highest if assembly.interfaces else 0)
        )

    def update_coefficients(self, dt: float) -> UpdateCoefficients:
        """The gains, losses, CPML terms and ADE filters for the time step `dt`, as `yee.py` defines them."""
        lattice, table = self.lattice, self.lattice.by_vectors(self.table)
        damping = 1 + table[:, :, 6:] * dt / 2
        filters = [(Filter.of(share.model, dt), share) for share in self._shares]
        for ade_filter, share in filters:
            damping[share.places] += ade_filter.instant * share.values
        for part in (table[:, :, :6], table[:, :, 6:]):
            part[...] = part * dt / damping
        filters = [(f, s._replace(values=-dt * s.values / damping[s.places])) for f, s in filters]
        rows, faces, matrix = self._capacitors
        gain, loss = _looked_up(lattice, table, self.index, faces)
        capacitors = pack_capacitors(lattice, rows, faces, matrix, dt, gain / (1 - loss))
        ade_filters = pack_filters(lattice, self.index, filters)
        return packed_coefficients(lattice, self.index, table, dt, ade_filters, capacitors)

    def _with_loads(self, rows: np.ndarray, loads: list[Loading]) -> tuple[np.ndarray, list[ModelWeights]]:
        """The rows with one more for each that a lumped load lies in, and the loads' weights."""
        lattice, places, shares = self.lattice, [], []
        for load in loads:
            component, *node = np.unravel_index(load.entries, (6, *lattice.mesh.shape))
            which, nodes = lattice.copies(component, np.column_stack(node))
            places.append((load.weights[which], *lattice.kernel_index(component[which], nodes)))
        if loads:
            loaded = tuple(np.unique(np.hstack([place[1:3] for place in places]), axis=1))
            sources, self.index[loaded] = self.index[loaded], len(rows) + np.arange(len(loaded[0]))
            rows = np.concatenate([rows, rows[sources]])
        for load, (weights, i, j, vector, part, lane) in zip(loads, places, strict=True):
            row = self.index[i, j]
            vectors, number = np.unique([row, vector, part], axis=1, return_inverse=True)
            values = np.zeros((vectors.shape[1], lattice.lanes))
            values[number.ravel(), lane] = weights * rows[row, part, vector * lattice.lanes + lane]
            shares.append(ModelWeights(load.law, tuple(vectors), values))
        return rows, shares

    def _arranged(self, values: np.ndarray, weights: np.ndarray, centre: float) -> np.ndarray:
        """[node of i, j, channel, k] from [component, x, y, z], with the CPMLs along j and k."""
        lattice = self.lattice
        values = values.transpose(0, *(1 + n for n in lattice.order))
        weights = weights.transpose(0, 1, *(2 + n for n in lattice.order))
        planes = np.zeros(
            (values.shape[1], lattice.counts[1], self._channels, lattice.row_size), lattice.dtype
        )
        nothing = np.zeros(0)
        for place, component in enumerate([*lattice.order, *(3 + n for n in lattice.order)]):
            given = values[component]
            if component >= 3:
                parts = [inverse_or_zero(given.real), nothing]
            elif given.imag.any():
                permittivity = inverse_or_zero(given)  # ε − jσ/k
                gain = inverse_or_zero(permittivity.real)
                parts = [gain, -centre * permittivity.imag * gain]
            else:
                parts = [given.real, nothing]
            parts += list(weights[:, component] * parts[0]) if self._channels > 12 else []
            js, ks = (lattice.axes[n].origin[int(IS_MID_CELL[component, n])] for n in lattice.order[1:])
            for row, part in zip(range(place, self._channels, 6), parts, strict=True):
                if part.any():
                    planes[:, :, row, : len(ks)] = _rounded(part, lattice.dtype)[:, js][:, :, ks] * np.outer(
                        js >= 0, ks >= 0
                    )
        return planes

    def _store(self, i: int, planes: np.ndarray, sources: np.ndarray, exists: np.ndarray) -> None:
        """Number the rows of plane i. Fields on nodes and mid-cell each take one of the planes `sources`."""
        mid_cell = np.tile(IS_MID_CELL[:, 0], self._channels // 6).astype(int)
        plane = np.zeros(planes.shape[1:], planes.dtype)
        for kind in np.flatnonzero(exists):
            plane[:, mid_cell == kind] = planes[sources[kind]][:, mid_cell == kind]
        self.index[i] = [self._numbers.setdefault(row.tobytes(), len(self._numbers)) for row in plane]


def packed_coefficients(
    lattice: Lattice,
    index: np.ndarray,
    table: np.ndarray,
    dt: float,
    ade_filters: arrays.AdeFilters,
    capacitors: arrays.Capacitors,
) -> UpdateCoefficients:
    """With the lattice's metrics and the kind of each row, given the `table` of its gains and losses."""
    has_gain, has_loss = (np.logical_or.reduce(part, axis=(2, 3)) for part in np.split(table, 2, axis=2))
    kinds = np.array(has_gain.any(axis=1), np.int8) + has_loss.any(axis=1)
    spans = np.column_stack([has_gain.argmax(axis=1), lattice.vectors - has_gain[:, ::-1].argmax(axis=1)])
    (metric_i, metric_j, metric_k), (slot_i, slot_j, slot_k) = lattice.metrics(dt), lattice.slots
    gains = table[0, 0, :0]  # none: a 2-D grid has no update for uniform rows
    if lattice.mode == arrays.FULL:
        is_alive = _alive_entries(table)
        # Walls and padding are cut off from their neighbours along k, so they stay zero with any gain.
        for half, parts in _ALONG_K:
            metric_k[:, 3 * half : 3 * half + 3] *= is_alive[:, parts]
        gains, is_uniform = _uniform_gains(table, is_alive)
        kinds[is_uniform & (kinds == arrays.LOSSLESS_ROW)] = arrays.UNIFORM_ROW
    metrics, slots = (metric_i, metric_j, metric_k), (slot_i, slot_j, slot_k)
    return UpdateCoefficients(index, kinds, spans, table, gains, *metrics, *slots, ade_filters, capacitors)


def gains_and_losses(
    lattice: Lattice, update_coefficients: UpdateCoefficients, entries: Entries
) -> tuple[np.ndarray, np.ndarray]:
    """The two coefficients of each entry's update, as `yee.py` defines them."""
    return _looked_up(lattice, update_coefficients.coefficients, update_coefficients.rows, entries)


def _looked_up(
    lattice: Lattice, table: np.ndarray, index: np.ndarray, entries: Entries
) -> tuple[np.ndarray, np.ndarray]:
    i, j, vector, component, lane = lattice.kernel_index(*entries)
    rows = index[i, j]
    return table[rows, vector, component, lane], table[rows, vector, component + 6, lane]


def _alive_entries(table: np.ndarray) -> np.ndarray:
    """[vector, component, lane]: False at a k where no row has a gain, as in a wall or the padding."""
    is_alive = np.logical_or.reduce(table[:, :, :6] != 0)
    for _, parts in _ALONG_K:
        is_alive[:, parts] = is_alive[:, parts].any(axis=1, keepdims=True)
    return is_alive


def _uniform_gains(table: np.ndarray, is_alive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's largest gains [distinct row, half], negative for H, and whether it has no others."""
    gains, is_uniform = np.zeros((len(table), 2), table.dtype), np.ones(len(table), bool)
    for half, field, sign in ((arrays.FOR_H, np.s_[3:6], -1), (arrays.FOR_E, np.s_[:3], 1)):
        values, where = table[:, :, field], is_alive[:, field]
        highest = values.max(axis=(1, 2, 3), where=where, initial=0)
        is_uniform &= values.min(axis=(1, 2, 3), where=where, initial=np.inf) == highest
        gains[:, half] = sign * highest
    return gains, is_uniform


def _rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Without the last few bits, in which equal cells differ by the order of their sums."""
    if dtype == np.float32:
        return values.astype(dtype) + 0  # and without the sign of a zero
    mantissa, exponent = np.frexp(values + 0.0)
    return np.ldexp(np.round(mantissa * 2.0**44), exponent - 44)


def _levels(jacobian: Jacobian | None, shape: tuple[int, ...], axis: int) -> np.ndarray:
    """The node along an axis of each of the Jacobian's entries."""
    entries = np.empty(0, int) if jacobian is None else jacobian.entries
    return (entries // int(np.prod(shape[axis + 1 :])) % shape[axis]).astype(np.min_scalar_type(shape[axis]))


def _open_metal(
    values: np.ndarray, window: list[range], entries: np.ndarray, given: np.ndarray, shape: tuple[int, ...]
) -> None:
    """Give metal entries that a parameter touches the Jacobian's values, so that they hold a field."""
    component, *nodes = np.unravel_index(entries, (6, *shape))
    at = (component, *(n - span.start for n, span in zip(nodes, window, strict=True)))
    values[at] = np.where(values[at] == 0, given, values[at])
