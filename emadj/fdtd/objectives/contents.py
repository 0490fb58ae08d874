"""The loss or the stored energy of a volume, in all materials or in one, as a quadratic form.

Both use the coefficients of the time steps, so that power balances on the grid.
"""

from __future__ import annotations

import numpy as np
import scipy
from scipy import sparse

from emadj.errors import CaseError
from emadj.fdtd.kernel.coefficients import gains_and_losses
from emadj.fdtd.monitors.context import MonitorContext
from emadj.grid.contents.cells import NODES, Cells, require_measurable
from emadj.grid.contents.split import Contents, capacitor_places, ratio
from emadj.grid.interface import BaseAssembly
from emadj.grid.sensitivity.jacobian import Move
from emadj.grid.sensitivity.perturbation import perturb
from emadj.grid.staggering import alive_components
from emadj.model.observers import FieldResponse
from emadj.parameters.units import C0, ETA0

_NEAR = 2  # nodes from a material within which a small move can give it a share


class Content:
    """The response is xᵀ·`form`·x, in SI, over the `flat` entries of the mesh.

    `weights` [entry] is its derivative by an entry's σ, or its ε or μ, over the squared field. `k` is the
    wavenumber at which the laws count, and None in time. `varied` are the entries that a parameter changes.
    """

    def __init__(self, response: FieldResponse, context: MonitorContext, varied: np.ndarray) -> None:
        self._material, self.is_energy = response.material, response.type == "stored_energy"
        self._context, self._region = context, (region := context.region(response))
        region.require_open()
        assembly, scene, metres = region.assembly, region.assembly.scene, context.scope.metres
        self.k, self._k, self._scale = None, scene.centre_k, metres**2 / ETA0
        if response.frequency is not None:  # a loss sees the mean of two steps
            k = context.excitation.wavenumbers([response.frequency])
            self._k, self.k = float(k[0]), float(context.system.clock.k_loss(k)[0])
            self._scale *= metres / C0 / 4 if self.is_energy else self._k / self.k / 2
        if not region.is_range.all():
            require_measurable(response, region, context.scope)
        self._contents = contents = Contents(assembly, region.window)
        whole, own, self._portion = self._parts(contents)
        on_surface = self._material in scene.metals.materials() and bool(own.any())
        require_measurable(response, region, context.scope, on_surface)
        if self.k is None and (contents.is_dispersive() & (self._portion != 0)).any():
            raise CaseError(
                "a loss tangent, metal with loss or a load lies in it, whose loss depends on frequency; give "
                "the response a frequency, or use the flux into the region"
            )
        every = np.array([region.entries(component) for component in range(6)])
        may_hold = self._may_hold()
        is_varied = np.isin(every, varied) & may_hold
        if (is_opened := is_varied & ~contents.is_open).any():
            own[is_opened] = self._opened(every, is_opened)
        is_kept = is_varied | ((whole != 0) & may_hold)
        if not is_kept.any():  # nothing has a loss, so the field is only watched
            is_kept = may_hold & contents.is_open
            is_kept.flat[np.flatnonzero(is_kept)[1:]] = False
        self.flat, left, right = every[is_kept], *self._capacitors(contents)
        self.flat = np.union1d(self.flat, np.union1d(left.indices, right.indices))
        self._is_kept, self._places = is_kept, np.searchsorted(self.flat, every[is_kept])
        self._volumes = np.array([region.entry_volumes(component) for component in range(6)])[is_kept]
        self.weights = self._on_flat(self._portion)
        self.form = sparse.diags_array(self._on_flat(own), format="csr")
        if left.nnz:
            product = left[:, self.flat].T @ right[:, self.flat]
            self.form = (self.form + (product + product.T) / 2).tocsr()

    def is_plain(self) -> bool:
        """Whether `weights` times the coefficients' changes is all of its derivative at fixed fields."""
        region, scene = self._region, self._region.assembly.scene
        has_more = self.is_energy and (scene.has_tensors or bool(scene.thin_parts.parts))
        is_whole = np.array_equal(region.bounds, self._context.system.setup.assembly.scene.domain.value)
        return self._material is None and is_whole and not has_more

    def beyond_weights(self, move: Move, squares: np.ndarray, phasors: np.ndarray | None) -> float:
        """The rest of that derivative: as shares shift between materials, and by what is in no entry."""
        total, window = 0.0, self._region.window
        nodes, counted = self._region.entries(0).ravel(), move.share(self.flat) * squares
        for sign, assembly in ((1, move.ahead), (-1, move.behind)):
            contents = Contents(assembly, window)
            whole, own, _ = self._parts(contents)
            total += sign * self._on_flat((own - self._portion * whole) * self._contents.is_open) @ counted
            if phasors is not None:
                total += sign * move.share(nodes) @ self._in_capacitors(contents, phasors)
        return total / move.span

    def by_stretch(self, rates: np.ndarray, phasors: np.ndarray) -> float:
        """The derivative at fixed fields as the capacitors of curved dielectrics grow at these rates."""
        on_nodes = capacitor_places(self._region.assembly, self._region.window) @ rates
        return float(on_nodes @ self._in_capacitors(self._contents, phasors))

    def _parts(self, contents: Contents) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[component, node]: each entry's whole coefficient, the part that counts, and its portion."""
        scene, material, k = contents.assembly.scene, self._material, self.k or self._k
        of = contents.energy if self.is_energy else contents.loss
        whole, epsilon, ones = of(k), scene.permittivity(k), np.ones(len(scene.made_of))
        if material is None:
            own, share = whole + (contents.lumped_energy(k) if self.is_energy else 0), np.ones(whole.shape)
            tables = (epsilon.real, 1 / scene.permeability()) if self.is_energy else (epsilon.imag, ones)
        else:
            own = of(k, material)
            share = np.where(whole != 0, ratio(own, whole), contents.presence(material))
            tables = (np.isin(np.arange(len(ones)), scene.rows_of(material)) * ones,) * 2
        cells = Cells(self._region, assembly=contents.assembly)
        weights = [cells.weights(table) for table in tables]
        inside = np.array([cells.inside(component, weights[component // 3]) for component in range(6)])
        return whole, own * inside, share * inside

    def _may_hold(self) -> np.ndarray:
        """[component, node]: the entries that count now, or would after a small change."""
        region, scene = self._region, self._region.assembly.scene
        cells, is_alive = Cells(region), alive_components(region.mesh, scene.walls)
        is_alive[3:] &= self.is_energy or bool(scene.metals)
        is_in = np.array([(cells.inside(component) > 0) & is_alive[component] for component in range(6)])
        if self._material is None:
            return is_in
        return is_in & scipy.ndimage.maximum_filter(self._portion.any(axis=0), 2 * _NEAR + 1)

    def _opened(self, every: np.ndarray, is_opened: np.ndarray) -> np.ndarray:
        """What counts of the metal entries that a parameter is about to free. It sets their portions too."""
        context, assembly = self._context, self._region.assembly
        portions, counts = np.zeros((2, is_opened.sum()))
        for side in self._moved(assembly):
            contents = Contents(side, self._region.window)
            portions += (self._parts(contents)[2] * contents.is_open)[is_opened]
            counts += contents.is_open[is_opened]
        self._portion[is_opened] = ratio(portions, counts)
        system, entries = context.system, context.entries(every[is_opened])
        gain, loss = gains_and_losses(context.lattice, system.update_coefficients, entries)
        whole = ratio(system.clock.dt * (1 - loss / 2) if self.is_energy else loss, gain)  # ε or μ, or σ
        return whole * self._portion[is_opened]

    def _moved(self, assembly: BaseAssembly) -> list[BaseAssembly]:
        """The assemblies on either side of each parameter that moves a shape."""
        bodies = *assembly.scene.shapes, *assembly.scene.vias
        names = [n for n in self._context.scope.parameters if any(b.depends_on(n) for b in bodies)]
        return [side for name in names for side in perturb(assembly, name)[1]]

    def _on_flat(self, values: np.ndarray) -> np.ndarray:
        """From a coefficient [component, node] to the weight of each entry's squared field."""
        return np.bincount(self._places, self._scale * self._volumes * values[self._is_kept], len(self.flat))

    def _capacitors(self, contents: Contents) -> tuple[sparse.csr_array, sparse.csr_array]:
        """[node of the window, entry of the mesh]: two sums of H, whose product is a capacitor's energy."""
        inside = Cells(self._region).inside(NODES).reshape(-1, 1) * self.is_energy
        left, right = contents.capacitors(self._material if self.is_energy else None)
        left, right = (left * (inside * self._scale / self._k**2)).tocsr(), (right * (inside > 0)).tocsr()
        left.eliminate_zeros()
        right.eliminate_zeros()
        return left, right

    def _in_capacitors(self, contents: Contents, phasors: np.ndarray) -> np.ndarray:
        left, right = (side[:, self.flat] @ phasors for side in self._capacitors(contents))
        return (left * right.conj()).real
