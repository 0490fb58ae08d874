"""One set of settings for several solvers, as the blocks of a network and the runs of a comparison have."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from emadj.abilities.features import setting_demands
from emadj.case.solver_choice import abilities_of
from emadj.solver import Settings


def suited(wanted: Sequence[Settings]) -> list[Settings]:
    """Each of the settings, which name their solvers, without what suits only others among them.

    What suits none of them stays, so that the solvers refuse it and say why.
    """
    unsuited = [_unsuited(settings) for settings in wanted]
    taken = {
        key
        for settings, keys in zip(wanted, unsuited, strict=True)
        for key in ("method", *dict(setting_demands(settings)))
        if key not in keys and getattr(settings, key) is not None
    }
    changes: list[dict[str, Any]] = [dict.fromkeys(keys & taken) for keys in unsuited]
    return [replace(settings, **change) for settings, change in zip(wanted, changes, strict=True)]


def _unsuited(settings: Settings) -> set[str]:
    """The names of the fields that ask for what the solver lacks."""
    assert settings.solver
    able = abilities_of(settings.solver, settings.method)
    keys = {key for key, feature in setting_demands(settings) if feature not in able.features}
    return keys if settings.method in (None, *able.methods) else keys | {"method"}
