"""The kernel's scheme in plain NumPy, in x, y, z order and without any packing."""

import numpy as np

from emadj.fdtd.absorber import recursion
from emadj.fdtd.lattice import IS_MID_CELL


def run(lattice, medium, dt, currents, signals, steps):
    """Returns the fields [component, x, y, z]."""
    sample, axes = medium.sample(medium.whole()), lattice.axes
    gain, loss = np.zeros((2, 6, *(axis.count for axis in axes)))
    for c, values in enumerate([*sample.elastance, *sample.permeability]):
        origins = [axis.origin[int(IS_MID_CELL[c, n])] for n, axis in enumerate(axes)]
        own = values[np.ix_(*origins)] * np.einsum("i,j,k->ijk", *(1.0 * (o >= 0) for o in origins))
        material = (1 / own[own != 0]) if c < 3 else own[own != 0] + 0j
        half_loss = -medium.scene.centre * material.imag * dt / 2
        gain[c][own != 0] = dt / (material.real + half_loss)
        loss[c][own != 0] = 2 * half_loss / (material.real + half_loss)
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
                fields[c] += gain[c] * (sign * curl - density[c]) - loss[c] * fields[c]
    return fields
