"""Which directions and polarisations of a far field some responses depend on.

An adjoint run gives the derivative in one direction and one polarisation, so a search that knows its goals
need make only a few. They are found by giving the field trial derivatives, and seeing what these change.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from emadj.errors import warnings_held
from emadj.results.antenna import Request
from emadj.results.data import ResultData
from emadj.results.response import Response

_FAINT = 1e-6  # of the square of the largest effect; what is left out changes a derivative by a thousandth


def needed_waves(result: ResultData, requests: Sequence[Request]) -> list[tuple[int, np.ndarray]]:
    """Each as a flat index of theta and phi, and a real polarisation in θ and φ."""
    assert result.far_field is not None
    far = result.far_field
    rows, columns = np.indices(shape := far.field.value.shape[2:4])
    noise = np.random.default_rng(0).standard_normal((*shape, 2, 2)) @ [1, 1j]

    def effects(change: np.ndarray) -> list[np.ndarray]:
        still = {"": np.zeros_like(result.s)}
        trial = dataclasses.replace(
            far,
            field=Response(far.field.value, {"": np.broadcast_to(change, far.field.value.shape)}),
            radiated=Response(far.radiated.value, {"": 0 * far.radiated.value}),
            mirrors=far.mirrors and Response(far.mirrors.value, {}),
            both_polarisations=True,
        )
        with warnings_held():
            tried = dataclasses.replace(result, ds=still, far_field=trial)
            return [request.response(tried).derivatives[""].ravel() for request in requests]

    def matters(mask: np.ndarray) -> bool:
        return any(effect.any() for effect in effects(mask[..., None] * noise))

    thetas, phis = (
        [n for n in range(count) if matters(own == n)]
        for own, count in zip((rows, columns), shape, strict=True)
    )
    squares = {}
    for theta in thetas:
        for phi in phis:
            here = ((rows == theta) & (columns == phi))[..., None]
            tried = [[effects(here * axis * unit) for unit in (1, 1j)] for axis in np.eye(2)]
            by_request = (
                np.array([np.concatenate([own[n] for own in pair]) for pair in tried])
                for n in range(len(requests))
            )
            squares[theta * shape[1] + phi] = np.array([(own @ own.conj().T).real for own in by_request])
    largest = np.max([own.trace(axis1=1, axis2=2) for own in squares.values()], axis=0, initial=1e-300)
    waves = []
    for direction, square in squares.items():
        sizes, axes = np.linalg.eigh((square / largest[:, None, None]).sum(axis=0))
        waves += [(direction, axis) for axis in axes.T[sizes > _FAINT]]
    return waves
