"""Which solver each full-wave block of a network gets, and with which of the settings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emadj.abilities.features import demands_of
from emadj.case.description import Description
from emadj.case.multisolver.suited_settings import suited
from emadj.case.solver_choice import SOLVER_NAMES, band_of, usual_solver
from emadj.errors import CaseError, located, require_choice, warn, warnings_held
from emadj.model.network import Element
from emadj.model.structure import Structure
from emadj.solver import Settings

# The identity of a block's case, and the solver that its element or an enclosing one names.
BlockKey = tuple[int, str | None]


def named_solver(element: Element, inherited: str | None) -> str | None:
    """The solver that a case block's key names, or else that of the block around it."""
    name = next((value for key, value in element.values.items() if key.lower() == "solver"), None)
    if name is None:
        return inherited
    name = name.lower() if isinstance(name, str) else name
    is_network = element.block()._is_network()
    with located("solver"):
        require_choice("solver for this block", name, [*SOLVER_NAMES, *["network"] * is_network])
    return inherited if name == "network" else name


def full_wave_blocks(case: Description) -> dict[BlockKey, Description]:
    """The structures among the blocks of a network, at any depth. Its blocks must have been read."""
    return {key: block for key, block in _blocks(case, None, set()) if not block._is_network()}


def block_settings(case: Description, frequency: np.ndarray, settings: Settings) -> dict[BlockKey, Settings]:
    """The settings of each full-wave block, which name its solver."""
    blocks = full_wave_blocks(case)
    if blocks and settings.solver:
        require_choice("solver for a structure", settings.solver, SOLVER_NAMES)
        if all(named not in (None, settings.solver) for _, named in blocks):
            warn(f"solver: {settings.solver} has no effect, since every full-wave block names its own solver")
    wanted = [
        replace(settings, solver=named or settings.solver or _usual(block, frequency))
        for (_, named), block in blocks.items()
    ]
    return dict(zip(blocks, suited(wanted), strict=True))


def _blocks(
    case: Description, inherited: str | None, seen: set[BlockKey]
) -> Iterator[tuple[BlockKey, Description]]:
    """Each case block once, since blocks of blocks may be exponentially many."""
    for number, element in enumerate(case.elements, 1):
        if isinstance(block := element.block(), Description):
            with located(f"elements[{number}] ({element.name or element.type})"):
                if (key := (id(block), named_solver(element, inherited))) not in seen:
                    seen.add(key)
                    with located(block._path.name if block._path else "block"):
                        inner = list(_blocks(block, key[1], seen))
                    yield from [(key, block), *inner]


def _usual(block: Description, frequency: np.ndarray) -> str:
    """The solver that the block would get as a case of its own. Its faults wait until it is solved."""
    model, scope = block._model(), block._scope()
    assert isinstance(model, Structure)
    with suppress(CaseError), warnings_held():
        if frequency[0] > 0:
            return usual_solver(demands_of(model, scope, band_of(frequency, scope), Settings()))
    return "fdtd"
