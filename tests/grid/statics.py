"""The static capacitance, inductance and skin of a uniform line along x, from the coefficients of its grid."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from emadj.grid.coefficients.dispersion import Dispersive
from emadj.parameters.units import ETA0


def line_constants(assembly, signal):
    """Ohms, the effective permittivity, and the share of μ that the skin's law adds. `signal` is a point on it."""
    mesh = assembly.mesh
    middle = len(mesh.lines[0]) // 2
    window = [range(middle, middle + 1), *assembly.whole()[1:]]
    sample = assembly.sample(window)
    elastance, permeability = sample.elastance[:, 0], sample.permeability[:, 0]
    shape = elastance.shape[1:]
    steps = [sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n)) for n in shape]
    drops = sparse.kron(steps[0], sparse.eye(shape[1])), sparse.kron(sparse.eye(shape[0]), steps[1])
    aspects = mesh.dual(2) / mesh.primal(1)[:, None], mesh.dual(1)[:, None] / mesh.primal(2)
    is_metal = elastance[0] == 0
    labels = sparse.csgraph.connected_components(
        sum(abs(d.T @ sparse.diags_array(1.0 * (is_metal & np.roll(is_metal, -1, n) & (elastance[1 + n] == 0)).ravel()) @ d) for n, d in enumerate(drops))
    )[1]
    node = np.ravel_multi_index([abs(mesh.lines[1 + n] - signal[n]).argmin() for n in range(2)], shape)
    is_free = ~is_metal.ravel()

    def energies(values):
        links = [np.divide(a, v, out=np.zeros(shape), where=v != 0).ravel() for a, v in zip(aspects, values, strict=True)]
        matrix = sum(d.T @ sparse.diags_array(own) @ d for d, own in zip(drops, links, strict=True)).tocsr()
        potential = 1.0 * (labels == labels[node])
        potential[is_free] = spsolve(matrix[is_free][:, is_free].tocsc(), -(matrix @ potential)[is_free])
        return np.array([own * (d @ potential) ** 2 for d, own in zip(drops, links, strict=True)])

    capacitance = energies(np.divide(abs(elastance[1:]) ** 2, elastance[1:].real, out=np.zeros((2, *shape)), where=elastance[1:] != 0)).sum()
    mu = permeability[[2, 1]]
    magnetic = energies(mu)
    skin = np.divide(Dispersive(assembly).weights(window, sample)[0, [5, 4], 0], mu, out=np.zeros(mu.shape), where=mu != 0)
    reluctance = magnetic.sum()
    return np.array([ETA0 / np.sqrt(capacitance * reluctance), capacitance / reluctance, (skin.reshape(2, -1) * magnetic).sum() / reluctance])
