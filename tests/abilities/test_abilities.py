"""No key is without effect in silence: every key, in every solver, acts, warns, or is refused with advice."""

import dataclasses
import functools
import re
import warnings

import numpy as np
import pytest

import emadj
from emadj import PEC, Box, CaseError, EmadjWarning, Material, Parameter, Settings
from emadj.abilities.features import Abilities, Demand, Feature, demands_of, require_able
from emadj.case.solver_choice import SOLVERS
from emadj.model.structure import Structure
from emadj.model.study import Study
from tests.parts import A, air, guide, metal

F = 10e9
BAND = emadj.Frequencies(values=[F])
COPPER = emadj.MATERIALS["copper"]
CHOICES = {
    "fdtd": {"solver": "fdtd"},
    "cell": {"solver": "fdtd", "method": "cell"},
    "tlm": {"solver": "tlm"},
    "modematch": {"solver": "modematch"},
    "fem": {"solver": "fem"},
    "mom": {"solver": "mom"},
}
H = A / 12  # every face lies on a line of this grid, so that whole cells hold it
SLAB = Box(material=Material(epsilon=2), z=(0, 2 * H))
ROD = emadj.Wire(material=PEC, radius=0.05, x=0, y=0, z=(-7, 7))
GAP = emadj.LumpedPort(x=0, y=0, z=0, direction="z")


def closed(*shapes, slab=SLAB, domain=None, **changes):
    case = guide(slab, *shapes, frequencies=BAND, b=4 * H, length=8 * H, **(domain or {}))
    return dataclasses.replace(case, **changes)


def filled(**keys):
    return closed(slab=dataclasses.replace(SLAB, material=Material(**{"epsilon": 2, **keys})))


def radiating(rod=ROD, boundary="open", **changes):
    domain = emadj.Domain(x=(-4, 4), y=(-4, 4), z=(-10, 10), boundary=boundary)
    return dataclasses.replace(
        emadj.Case(frequencies=BAND, domain=domain, shapes=[rod], ports=[GAP]), **changes
    )


def loaded(**keys):
    return radiating(loads=[emadj.Load(x=0, y=0, z=3.5, direction="z", **keys)])


def observed(*sources, **keys):
    return closed(sources=sources, observers=[emadj.Observer(name="seen", z=-H, **keys)])


def responding(response, *observers):
    return closed(responses=[response], observers=observers)


POWER = emadj.FieldResponse(name="power", type="intensity", z=-H, frequency=F)
PULSE = emadj.PortSource(port=1, waveform=emadj.Waveform(width="0.1 ns"))
ROUND = {"material": PEC, "x": A / 2, "z": -4 * H, "radius": 2 * H}
# Each adds one key, or a few that belong together, to `closed()` or `radiating()`.
CLOSED = {
    "epsilon": filled(epsilon=3),
    "mu": filled(mu=2),
    "sigma": filled(sigma=0.1),
    "loss_tangent": filled(loss_tangent=0.1),
    "thickness of a solid": filled(thickness=0.1),
    "lossy metal": closed(Box(material=COPPER, x=(0, 4 * H), z=(-4 * H, -2 * H))),
    "film": closed(Box(material=Material(sigma=2000, thickness=0.005), z=-2 * H)),
    "dielectric sheet": closed(Box(material=Material(epsilon=9, thickness=0.05), z=-2 * H)),
    "sheet without thickness": closed(Box(material=Material(epsilon=9), z=-2 * H)),
    "cylinder": closed(emadj.Cylinder(axis="y", **ROUND)),
    "polygon": closed(
        emadj.Polygon(material=PEC, axis="y", points=[(0, -H), (3 * H, -H), (3 * H, 0), (0, 0)])
    ),
    "corner radius": closed(metal(x=(2 * H, 6 * H), z=(-6 * H, -2 * H), corner_radius=2 * H, axis="y")),
    "transform": closed(slab=dataclasses.replace(SLAB, transform={"move": (0, 0, H)})),
    "repeat": closed(slab=dataclasses.replace(SLAB, repeat={"count": 2, "move": (0, 0, 4 * H)})),
    "within": closed(slab=dataclasses.replace(SLAB, within=Box(z=(H, 3 * H)))),
    "outside": closed(metal(z=(90, 99))),
    "hidden": dataclasses.replace(closed(), shapes=[metal(x=(H, 3 * H), z=(0, H)), SLAB]),
    "walls": closed(domain={"material": COPPER}),
    "boundary": closed(domain={"boundary": {"x": "pmc"}}),
    "boundary at a port": closed(domain={"boundary": {"z": "pmc"}}),
    "grid step": closed(grid=emadj.Grid(step=H / 2)),
    "uniform": closed(grid=emadj.Grid(uniform=True)),
    "smallest": closed(grid=emadj.Grid(smallest=H / 2)),
    "regions": closed(grid=emadj.Grid(regions=[emadj.GridRegion(z=(0, H), step=H / 16)])),
    "idle parameter": closed(parameters=[Parameter("idle", 1)]),
    "observer": observed(frequencies=[F]),
    "waveform": observed(PULSE, frequencies=[F]),
    "response": responding(POWER),
}
RADIATING = {
    "rough wire": radiating(dataclasses.replace(ROD, material=dataclasses.replace(COPPER, roughness="2 um"))),
    "metal of a wire": radiating(dataclasses.replace(ROD, material=COPPER)),
    "radius": radiating(dataclasses.replace(ROD, radius=0.1)),
    "impedance": radiating(ports=[dataclasses.replace(GAP, impedance=75)]),
    "load": loaded(resistance=20, inductance="1 nH", capacitance="1 pF", connection="parallel"),
    "far field": radiating(far_field=emadj.FarField(theta=[90], phi=[0])),
    "ground": radiating(boundary={"x": ("pec", "open"), "y": "open", "z": "open"}),
    "uniform": radiating(grid=emadj.Grid(uniform=True)),
    "idle parameter": radiating(parameters=[Parameter("idle", 1)]),
}
SETTINGS = {"step": H / 3, "steps": 700, "refinement": 0.8, "s_parameters": False}
# What these do in the solvers that have them is tested elsewhere; here, that the others refuse them.
ONLY_ASKED = [
    closed(emadj.Sphere(y=2 * H, **ROUND)),
    closed(emadj.Trace(material=PEC, axis="y", width=H, points=[(0, -4 * H), (4 * H, -4 * H)])),
    closed(emadj.Cone(material=PEC, axis="y", x=9, y=(0, 4), z=-5, radius=(2, 1))),
    closed(emadj.Taper(material=PEC, axis="z", z=(-9, -4), y=(0, 1), y_end=(0, 3))),
    closed(ports=[emadj.WavePort(face="-z", impedance=50)]),
    closed(ports=[emadj.WavePort(face="-z", shift=2)]),
    radiating(emadj.Wire(material=PEC, radius=0.05, points=[(0, 0, -7), (0, 0, 7)])),
    radiating(emadj.Wire(material=PEC, radius=0.05, points=[(0, -1, -7), (0, 1, 7)])),
    radiating(ports=[emadj.LumpedPort(x=(0, 1), y=0, z=(0, 1), direction="z")]),
    observed(time=(0, "1 ns")),
    observed(frequencies=[F], staggered=True),
    observed(emadj.PortSource(port=2), PULSE, frequencies=[F]),
    responding(POWER, emadj.Observer(name="seen", frequencies=[F], adjoint="power")),
    responding(emadj.Functional(name="mine", function=sum, frequencies=[F])),
    closed(maps=[emadj.SensitivityMap(name="map", response="S21")]),
    closed(
        designs=[emadj.DesignRegion(name="rho", material=Material(epsilon=3), cells=(2, 1, 2), z=(-4, -2))]
    ),
]
ONLY_SET = [
    {"precision": "single"},
    {"cell_side": "mean"},
    {"cell_field": "paper"},
    {"memory": 1},
    {"step": H},
]


def outcome(case, solver, **keys):
    """The result, or the message of the refusal or of the first warning."""
    coarse = {} if solver in ("modematch", "fem", "mom") else {"refinement": 0.25}
    with warnings.catch_warnings():
        warnings.simplefilter("error", EmadjWarning)
        try:
            return case.solve(Settings(estimate=False, **{**CHOICES[solver], **coarse, **keys}))
        except (CaseError, EmadjWarning) as message:
            return str(message)


@functools.cache
def plain(make, solver):
    result = outcome(make(), solver)
    assert isinstance(result, emadj.Result), result
    return result


def assert_not_silent(found, before, key):
    if isinstance(found, str):
        assert re.search(r"^[a-z_]+[.:]|[a-z]\[\d+\]", found), f"{key}: the message names no key: {found}"
    else:
        is_new = found.fields or found.responses.keys() - before.responses.keys() or found.far_field
        assert is_new or abs(found.s - before.s).max() > 1e-9, f"{key} changed nothing, in silence"


@pytest.mark.parametrize("solver", [name for name in CHOICES if name != "mom"])
def test_each_key_of_a_guide_acts_or_is_named(solver):
    for key, case in CLOSED.items():
        assert_not_silent(outcome(case, solver), plain(closed, solver), key)


@pytest.mark.parametrize("solver", ["fdtd", "mom"])
def test_each_key_of_an_antenna_acts_or_is_named(solver):
    for key, case in RADIATING.items():
        assert_not_silent(outcome(case, solver), plain(radiating, solver), key)


@pytest.mark.parametrize("solver", CHOICES)
def test_each_setting_acts_or_is_named(solver):
    make = radiating if solver == "mom" else closed
    # Mode matching is exact for a slab, with any number of modes.
    for key in SETTINGS.keys() - {"refinement"} if solver == "modematch" else SETTINGS:
        value = SETTINGS[key] / 2 if (key, solver) == ("step", "mom") else SETTINGS[key]
        found = outcome(make(), solver, **{key: value})
        if "nothing to solve for" not in str(found) and "not converged" not in str(found):
            assert_not_silent(found, plain(make, solver), key)


def demands(case, **keys):
    k = 2 * np.pi * F / 299_792_458e3
    return demands_of(case._model(), case._scope(), (k, k), Settings(**keys))


def features(case, **keys):
    return {demand.feature for demand in demands(case, **keys)}


ASKED = [(case, {}) for case in (*CLOSED.values(), *RADIATING.values(), *ONLY_ASKED)]
ASKED += [(make(), keys) for make in (closed, radiating) for keys in (*ONLY_SET, {"steps": 9})]


@pytest.mark.parametrize("solver", CHOICES)
def test_what_a_solver_lacks_is_refused_or_warned_of_with_the_name_of_one_that_has_it(solver):
    able = {}
    for abilities in SOLVERS:
        name = re.search(r"--solver (\w+)( --method cell)?", abilities.advice)
        able["cell" if name[2] else name[1]] = abilities
    assert able.keys() == CHOICES.keys()
    for case, keys in ASKED:
        if lacking := features(case, **keys) - able[solver].features:
            message = outcome(case, solver, **keys)
            feature = next(own for own in lacking if f"does not {own.value};" in message)
            named = [other for other in able.values() if other.advice in message]
            assert named, message
            # Each is able, once what the message asks to change is changed.
            changes = message.partition("no solver can do the whole case")[2]
            kept = {demand.feature for demand in demands(case, **keys) if demand.place not in changes}
            assert changes or all(feature in other.features for other in named), message
            assert all(kept <= other.features | other.ignored for other in named), message


PLACED = "material x y z transform repeat within"


def test_the_walk_meets_every_feature_and_every_key():
    """A new key fails here until it is listed, which is the time to give it a Feature or a warning."""
    assert set().union(*(features(case, **keys) for case, keys in ASKED)) == set(Feature)
    known = {
        Structure: "domain shapes ports grid study loads far_field turns",
        Study: "sources observers responses maps designs",
        Material: "epsilon mu sigma loss_tangent thickness coating roughness nodule_radius surface_ratio "
        "name",
        emadj.Domain: "x y z boundary invariant material",
        emadj.Grid: "step uniform smallest regions accuracy",
        emadj.GridRegion: "x y z step",
        emadj.Box: f"{PLACED} on corner_radius axis",
        emadj.Cylinder: f"{PLACED} on axis radius",
        emadj.Polygon: f"{PLACED} on axis points holes corner_radius",
        emadj.Wire: f"{PLACED} radius points",
        emadj.WavePort: "face mode x y z impedance shift",
        emadj.LumpedPort: "x y z direction radius on impedance",
        emadj.Load: "x y z direction radius on resistance inductance capacitance connection",
        emadj.FarField: "theta phi derivatives symmetry",
        emadj.Observer: "name x y z field frequencies time interval adjoint staggered",
        Settings: "solver method cell_side cell_field precision step refinement steps threads memory scratch "
        "accuracy estimate s_parameters progress executor communicator",
    }
    for kind, keys in known.items():
        assert {field.name for field in dataclasses.fields(kind)} == set(keys.split()), kind.__name__


FILM = Material(sigma=2000, thickness=0.005)
BLOCK = metal(x=(0, 8), z=(-9, -3))


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (
            closed(emadj.Sphere(y=4, **{**ROUND, "radius": 2}), air(z=(-10, -7)), air(z=(-7, -5))),
            "later shapes",
        ),
        (closed(metal(x=(0, 5), z=-4), air(x=(0, 6), z=-4)), r"shapes\[2\]: .* later shapes"),
        (closed(BLOCK, Box(material=FILM, x=(1, 5), z=-3)), "lies on or in solid metal"),
        (closed(Box(material=COPPER, y=0, z=(-9, -3))), "lies on or in solid metal or a pec wall"),
        (closed(BLOCK, emadj.Wire(material=PEC, radius=0.1, x=4, y=(1, 5), z=-6)), "within solid metal"),
        (
            closed(dataclasses.replace(BLOCK, material=Material(sigma=1e7, epsilon=3))),
            "epsilon: it has no effect",
        ),
        (
            dataclasses.replace(radiating(), domain=dataclasses.replace(radiating().domain, material=COPPER)),
            "no wall",
        ),
        (
            closed(
                designs=[
                    emadj.DesignRegion(
                        name="rho", material=Material(epsilon=3), cells=(2, 1, 2), z=(-8, -4), radius=1
                    )
                ]
            ),
            "reaches no other cell",
        ),
    ],
)
def test_a_key_that_another_makes_moot_warns(case, message):
    with pytest.warns(EmadjWarning, match=message):
        case.prepare(Settings(refinement=0.3))


def test_a_shape_of_which_a_little_shows_does_not_warn():
    ball = emadj.Sphere(y=4, **{**ROUND, "material": Material(epsilon=2), "radius": 2})
    assert outcome(closed(ball, air(z=(-10, -4 * H + 1.9))), "fdtd").converged


def test_a_feature_that_no_solver_declares_is_refused():
    idle = Abilities("this solver", "use it", ("exact",), frozenset())
    with pytest.raises(emadj.CaseError, match="no solver can do that"):
        require_able(idle, [idle], [Demand("shapes[1]", Feature.BOX)], None)
