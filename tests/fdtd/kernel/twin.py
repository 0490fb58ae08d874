"""The kernel's scheme in plain NumPy, in x, y, z order and without any packing."""

import numpy as np
from scipy import linalg

from emadj.fdtd.kernel.cpml import recursion
from emadj.fdtd.kernel.lattice import IS_MID_CELL
from emadj.grid.coefficients.dispersion import Dispersive, loadings


class Lag:
    """A law's current by the trapezoidal rule, with its states as they are defined."""

    def __init__(self, law, weights, dt):
        rates = linalg.block_diag(np.zeros((0, 0)), *law.rates)
        implicit = np.linalg.inv(np.eye(len(rates)) - dt / 2 * rates)
        self.law, self.weights, self._implicit = law, weights, implicit
        self._driven, self._states = (
            dt / 2 * implicit @ law.inputs.ravel(),
            np.zeros((*weights.shape, len(rates))),
        )
        self.conductance = law.conductance + law.outputs.ravel() @ self._driven

    def remembered(self):
        return self.weights * (self._states @ self._implicit.T @ self.law.outputs.ravel())

    def step(self, mean):
        self._states = 2 * (self._states @ self._implicit.T + mean[..., None] * self._driven) - self._states


def laws_of(assembly, sample):
    """Each pole-residue model, with its weights at all entries."""
    dispersive = Dispersive(assembly)
    weights = dispersive.weights(assembly.whole(), sample).reshape(dispersive.layers, -1)
    is_edge = np.arange(weights.shape[1]) < weights.shape[1] // 2
    for law, layer, is_magnetic in dispersive.laws:
        yield law, weights[layer] * (is_edge != is_magnetic)
    for load in loadings(assembly):
        yield load.law, np.bincount(load.entries, load.weights, is_edge.size)


def run(lattice, assembly, dt, currents, signals, steps):
    """Returns the fields [component, x, y, z]."""
    sample, axes = assembly.sample(assembly.whole()), lattice.axes
    gain, loss = np.zeros((2, 6, *(axis.count for axis in axes)))
    shape = (6, *assembly.mesh.shape)
    laws, ade_filters = (
        list(laws_of(assembly, sample)),
        [[] for _ in range(6)],
    )
    for c, values in enumerate([*sample.elastance, *sample.permeability]):
        origins = [axis.origin[int(IS_MID_CELL[c, n])] for n, axis in enumerate(axes)]
        own = values[np.ix_(*origins)] * np.einsum("i,j,k->ijk", *(1.0 * (o >= 0) for o in origins))
        material = (1 / own[own != 0]) if c < 3 else own[own != 0] + 0j
        half_loss = -assembly.scene.centre_k * material.imag * dt / 2
        stored = material.real.copy()
        for law, weights in laws:
            ade_filters[c].append(lag := Lag(law, weights.reshape(shape)[c][np.ix_(*origins)], dt))
            stored += law.constant * lag.weights[own != 0]
            half_loss += lag.conductance * lag.weights[own != 0] * dt / 2
        gain[c][own != 0] = dt / (stored + half_loss)
        loss[c][own != 0] = 2 * half_loss / (stored + half_loss)
    fields, memory = np.zeros(gain.shape), {}

    def derivative(c, n):
        if n in lattice.mesh.invariant:
            return 0
        forward, shape = int(c < 3), [-1 if m == n else 1 for m in range(3)]
        slope = np.diff(fields[c], axis=n, **{"append" if forward else "prepend": 0})
        slope = slope / axes[n].lengths[forward].reshape(shape)
        decay, uptake = (
            x.reshape(shape) for x in recursion(axes[n].sigma[forward], axes[n].alpha[forward], dt)
        )
        memory[c, n] = decay * memory.get((c, n), 0) + uptake * slope
        return slope + memory[c, n]

    for step in range(steps):
        density = np.zeros(fields.shape)
        if step < len(signals):
            moments = currents.amplitudes * signals[step, currents.columns]
            at = (currents.components, *currents.nodes.T)
            np.add.at(density, at, moments / lattice.volumes(currents.components, currents.nodes))
        for own, other, sign in ((3, 0, -1), (0, 3, 1)):
            for n in range(3):
                a, b, c = (n + 1) % 3, (n + 2) % 3, own + n
                curl = derivative(other + b, a) - derivative(other + a, b)
                current = density[c] + sum(lag.remembered() for lag in ade_filters[c])
                change = gain[c] * (sign * curl - current) - loss[c] * fields[c]
                for lag in ade_filters[c]:
                    lag.step(fields[c] + change / 2)
                fields[c] += change
    return fields
