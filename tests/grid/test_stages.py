"""Each stage is built once for a set of values, and never used for another."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj.grid import interface
from emadj.grid.meshing.features import MeshFeatures
from emadj.grid.sensitivity import sides
from tests.grid.parts import discretisation_of
from tests.parts import A, air, guide, metal


@pytest.fixture
def built(monkeypatch):
    """Counts the scenes that are made, and the surveys of their mesh features."""
    counts = {"scenes": 0, "surveys": 0}

    def counted(key, function):
        def call(*arguments):
            counts[key] += 1
            return function(*arguments)

        return call

    monkeypatch.setattr(MeshFeatures, "__init__", counted("surveys", MeshFeatures.__init__))
    monkeypatch.setattr(interface, "make_grid_scene", counted("scenes", interface.make_grid_scene))
    return counts


def irises(count):
    """Equal ones, each with parameters for its width and thickness."""
    shapes = []
    for n in range(count):
        w, t = emadj.Parameter(f"w{n}", 16), emadj.Parameter(f"t{n}", 2)
        shapes += [metal(z=(5 * n, 5 * n + t)), air(x=((A - w) / 2, (A + w) / 2), z=(5 * n, 5 * n + t))]
    return guide(*shapes, frequencies=emadj.Frequencies(values=["10 GHz"]))


@pytest.mark.parametrize("count", [1, 4])
def test_a_solve_surveys_one_scene_whatever_the_number_of_parameters(count, built):
    solver = irises(count).prepare(emadj.Settings(refinement=0.4))
    assert len(solver.solve().ds) == 2 * count
    assert built == {"scenes": 1, "surveys": 1}
    solver.solve({"w0": 16.1})
    assert built == {"scenes": 2, "surveys": 2}


def test_a_staircase_is_surveyed_as_often_for_many_parameters_as_for_few(built):
    settings = emadj.Settings(solver="tlm", refinement=0.6, estimate=False)
    irises(1).solve(settings)
    few = dict(built)
    irises(4).solve(settings)
    assert built == {key: 2 * count for key, count in few.items()}


def test_a_copy_with_another_scope_or_structure_makes_its_own_scene():
    first = discretisation_of(irises(1))
    wider = dataclasses.replace(first, scope=first.scope.at({"w0": 17}))
    empty = dataclasses.replace(first, structure=dataclasses.replace(first.structure, shapes=(), turns=()))
    for other, width in ((wider, 17), (first, 16)):
        assert np.ptp(other.assembly(other.scope).mesh_features.changes(0)) == pytest.approx(width)
    assert empty.scene(empty.scope).shapes == ()


def test_a_scene_with_gain_is_not_handed_to_a_caller_that_refuses_gain():
    slab = emadj.Box(material=emadj.Material(sigma=emadj.Parameter("s", 0.1)), z=(0, 5))
    discretisation = discretisation_of(guide(slab))
    scope = discretisation.scope.at({"s": -0.1})
    discretisation.scene(scope, allow_gain=True)
    with pytest.raises(emadj.CaseError, match="may not be negative"):
        discretisation.scene(scope)


def touching_shapes(rng):
    """Three on a coarse lattice, so that their faces often coincide. The parameter moves one face."""
    shapes, moving = [], rng.integers(3)
    for n in range(3):
        ranges = {axis: np.sort(rng.choice(4, 2, replace=False)) * 3.0 for axis in "xyz"}
        ranges = {axis: ends.tolist() for axis, ends in ranges.items()}
        if n < 2:
            ranges["y"] = [0.0, 9.0]
        if n == moving:
            ranges[rng.choice(list("xyz"))][rng.integers(2)] += emadj.Parameter("p", 1) - 1
        shapes.append((metal if n == 0 or rng.integers(2) else air)(**ranges))
    return guide(*shapes, a=12, b=9, grid=emadj.Grid(step=1.5))


@pytest.mark.filterwarnings("ignore:.*later shapes replace all of it")
def test_the_surveys_that_are_skipped_would_refuse_nothing(monkeypatch):
    def refusal(discretisation):
        tried = sides.sides_to_try(discretisation.assembly(discretisation.scope), "p", np.inf)
        return " ".join(str(own.side if isinstance(own, sides.Sides) else own) for own in tried)

    grids = [discretisation_of(touching_shapes(np.random.default_rng(seed))) for seed in range(80)]
    grids = [grid.invariant_along(1, [1, 1]) if 1 in grid.uniform_axes() else grid for grid in grids]
    refusals = [refusal(grid) for grid in grids]
    monkeypatch.setattr(sides, "may_change_topology", lambda *_: True)
    assert refusals == [refusal(grid) for grid in grids]
    assert all(any(words in (text or "") for text in refusals) for words in ("skin of metal", "varies along"))
