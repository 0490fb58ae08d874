"""Static problems on the coefficients of a grid, which need no time steps."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh, spsolve

from emadj import Settings
from emadj.grid.coefficients.dispersion import Dispersive
from emadj.grid.discretisation import discretise
from emadj.parameters.units import ETA0


def assembly_of(case, **settings):
    scope = case._scope()
    return discretise(case._model(), scope, case.frequencies.hertz(scope), Settings(**settings)).assembly(
        scope
    )


def differences(shape):
    """For each axis, from the nodes to the edges that start at them."""
    steps = [sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n)) for n in shape]
    before, after = np.cumprod([1, *shape[:-1]]), np.cumprod([1, *shape[:0:-1]])[::-1]
    return [
        sparse.kron(sparse.kron(sparse.eye(m), step), sparse.eye(n)).tocsr()
        for m, step, n in zip(before, steps, after, strict=True)
    ]


def divided(above, below):
    return np.divide(above, below, out=np.zeros(below.shape, below.dtype), where=below != 0)


def line_constants(assembly, signal):
    """Ohms, effective ε and the skin's share of μ, for the line along x through the point (y, z)."""
    mesh = assembly.mesh
    window = [range(middle := len(mesh.lines[0]) // 2, middle + 1), *assembly.whole()[1:]]
    sample = assembly.sample(window)
    elastance, mu = sample.elastance[:, 0], sample.permeability[[2, 1], 0]
    drops, is_metal = differences(mu.shape[1:]), (elastance[0] == 0).ravel()
    aspects = np.array([mesh.dual(2) / mesh.primal(1)[:, None], mesh.dual(1)[:, None] / mesh.primal(2)])

    def matrix_of(links):
        return sum(
            d.T @ sparse.diags_array(own.ravel()) @ d for d, own in zip(drops, links, strict=True)
        ).tocsr()

    labels = sparse.csgraph.connected_components(matrix_of(1.0 * (elastance[1:] == 0)) != 0)[1]
    node = [abs(line - place).argmin() for line, place in zip(mesh.lines[1:], signal, strict=True)]

    def energies(links):
        matrix, potential = matrix_of(links), 1.0 * (labels == labels.reshape(mu.shape[1:])[*node])
        potential[~is_metal] = spsolve(
            matrix[~is_metal][:, ~is_metal].tocsc(), -(matrix @ potential)[~is_metal]
        )
        return links * np.reshape([d @ potential for d in drops], links.shape) ** 2

    capacitance, magnetic = (
        energies(divided(aspects, elastance[1:]).real).sum(),
        energies(divided(aspects, mu)),
    )
    skin = divided(Dispersive(assembly).weights(window, sample)[0, [5, 4], 0], mu)
    reluctance = magnetic.sum()
    return np.array(
        [
            ETA0 / np.sqrt(capacitance * reluctance),
            capacitance / reluctance,
            (skin * magnetic).sum() / reluctance,
        ]
    )


def highest_wavenumber(assembly):
    """That of the fastest oscillation of a closed grid, and the bound that sets its time step."""
    mesh, sample = assembly.mesh, assembly.sample(assembly.whole())
    primal, dual = (np.meshgrid(*map(own, range(3)), indexing="ij") for own in (mesh.primal, mesh.dual))
    x, y, z = (sparse.diags_array(1 / primal[n].ravel()) @ d for n, d in enumerate(differences(mesh.shape)))
    curl = sparse.block_array([[None, -z, y], [z, None, -x], [-y, x, None]])
    of_edges = np.array([np.prod(dual, axis=0) * primal[n] / dual[n] for n in range(3)])
    of_faces = np.array([np.prod(primal, axis=0) * dual[n] / primal[n] for n in range(3)])
    scaled = (
        sparse.diags_array(np.sqrt(divided(of_faces, sample.permeability)).ravel())
        @ curl
        @ sparse.diags_array(np.sqrt(sample.elastance.real / of_edges).ravel())
    )
    start = np.random.default_rng(0).normal(size=scaled.shape[1])
    return np.sqrt(eigsh(scaled.T @ scaled, 1, v0=start, tol=1e-5)[0][0]), sample.highest
