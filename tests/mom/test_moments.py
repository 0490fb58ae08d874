"""The method of moments beside NEC-2, closed forms and its own differences."""

import dataclasses
import warnings

import numpy as np
import pytest

import emadj
from tests.mom.antennas import ANTENNAS, MOM, antenna, dipole, gap, v_dipole, wire, zin
from tests.nec import needs_nec, run_nec, yagi_wires
from tests.parts import C, relative, sample, with_slopes

ETA = 376.730313
P = emadj.Parameter
SAME_STEP = dataclasses.replace(MOM, step=5)


@needs_nec
@pytest.mark.parametrize("name", ANTENNAS)
def test_antennas_agree_with_nec(name):
    result, nec = ANTENNAS[name].case.solve(MOM), ANTENNAS[name].nec()
    # NEC's own impedance moves by 1 ohm, or 2 % of a large one, with its segments and so its gap.
    assert abs(result.response("Zin1").value[0] - nec.impedance) < 1 + 0.02 * abs(nec.impedance)
    assert abs(result.pattern().value[0, 0] - nec.gain)[nec.gain > -10].max() < 0.1
    # NEC takes the skin to be much thinner than the wire, which loses 4 % of a loss of 5 %.
    assert result.response("efficiency").value[0] == pytest.approx(nec.efficiency, abs=0.003)


@needs_nec
def test_derivatives_agree_with_differences_of_nec():
    case = sample("yagi", frequencies=emadj.Frequencies(values=[1e9]))
    result = case.solve(MOM)
    computed, wanted = [], []
    for name, value in result.parameters.items():
        above, below = (
            run_nec(yagi_wires(**{**result.parameters, name: value + step}), 1e9, (1, 0.5))
            for step in (0.2, -0.2)
        )
        computed.append(
            [result.response(quantity).derivatives[name][0] for quantity in ("Zin1", "gain(phi=0)")]
        )
        wanted.append([(above.impedance - below.impedance) / 0.4, (above.gain - below.gain).item() / 0.4])
    for ours, theirs in zip(np.transpose(computed), np.transpose(wanted), strict=True):
        assert relative(ours, theirs) < 0.02  # NEC's move by 1 % between 21 and 81 segments


@needs_nec
def test_the_gain_of_a_yagi_rises_under_a_limit_on_its_match_as_nec_confirms():
    case = sample("yagi_gain")
    optimum = case.optimize(MOM)
    assert optimum.met
    for hertz in optimum.result.frequency:
        before, after = (
            run_nec(yagi_wires(**values), hertz, (1, 0.5))
            for values in ({p.name: p.value for p in case.parameters}, optimum.values)
        )
        assert before.gain.item() < 7 and after.gain.item() > 9
        assert abs((after.impedance - 50) / (after.impedance + 50)) < 1 / 3  # a VSWR of 2


def test_every_kind_of_parameter_agrees_with_differences():
    height, arm, lean = P("height", 30), P("arm", 40), P("lean", 7)
    metal = emadj.Material(sigma=P("sigma", 1e5))
    load = {"resistance": P("r", 300), "inductance": P("l", 2e-8), "capacitance": P("c", 1e-12)}
    case = antenna(
        wire((0, 0, 0), (0, 0, height), (arm, lean, height + lean), radius=P("radius", 0.3), material=metal),
        wire((0, 0, P("tap", 20)), (-25, 0, 25)),
        emadj.Wire(material=emadj.PEC, radius=0.4, x=P("apart", -60), y=5, z=(10, 150)),
        ports=[gap(impedance=P("z0", 40)), gap(P("apart", -60), 5, (P("low", 70), 76), "-z")],
        loads=[gap(z=P("place", 11), kind=emadj.Load, connection="parallel", **load)],
        walls={"z": "pec"},
        hertz=(0.8e9, 1.1e9),
    )
    check = case.check(MOM)
    assert len(check.comparisons) == 4 * 13 and min(row.difference for row in check.comparisons) > 0
    assert max(row.error for row in check.comparisons) < 1e-5  # both steps leave about 1e-7
    s = check.result.s
    assert abs(s - s.swapaxes(1, 2)).max() < 1e-10
    by_reference = check.result.response("Zin1").derivatives["z0"]
    assert abs(by_reference).max() < 1e-6  # an input impedance does not depend on its reference


@pytest.mark.parametrize("seed", range(4))
def test_parameters_of_separate_wires_step_together_and_agree_with_differences(seed):
    """Bent wires over a ground that moves. Some parameters are shared, and one wire lies within another."""
    random = np.random.default_rng(seed)
    shared, wires = P("shared", 0.3), []
    for n in range(3):
        x, top, lean = P(f"x{n}", 45.0 * n), P(f"top{n}", random.uniform(90, 120)), random.uniform(-20, 20)
        radius = shared if n else P("radius", 0.6)
        wires.append(wire((x, 0, 20), (x, 0, top), (x + lean, P(f"y{n}", 25), top + 10), radius=radius))
    wires.append(wire((-40, 0, 20), (-40, 0, 90)))
    if seed % 2:
        wires.append(wire((-40, 0, 60), (-40, 0, P("longer", 130))))
    ports = [gap(P("x0", 0.0), 0, P("feed", 60)), gap(P("x2", 90.0), 0, 70, impedance=P("z0", 70))]
    case = antenna(*wires, ports=ports, walls={"z": "pec"})
    case = dataclasses.replace(case, domain=dataclasses.replace(case.domain, z=(P("ground", -5), 900)))
    assert max(row.error for row in case.check(MOM).comparisons) < 1e-5


def test_a_thin_half_wave_dipole_and_a_quarter_wave_monopole():
    quarter = C / 4e9
    whole = dipole(2 * quarter, 1e-3).solve(SAME_STEP)
    half = antenna(wire((0, 0, 0), (0, 0, quarter), radius=1e-3), walls={"z": "pec"}).solve(SAME_STEP)
    # The textbook's 2.15 dBi is of a sine; a real wire's current is a little fuller.
    assert whole.response("gain").value[0] == pytest.approx(2.15, abs=0.02)
    assert (half.response("gain").value - whole.response("gain").value)[0] == pytest.approx(3.0103, abs=1e-3)
    assert 2 * half.response("Zin1").value[0] == pytest.approx(whole.response("Zin1").value[0], rel=1e-3)


def test_a_small_loop_has_the_textbook_resistance_and_inductance():
    radius, thickness, sides = 2.0, 0.01, 48
    angles = 2 * np.pi * np.arange(sides + 1) / sides
    points = np.c_[radius * np.cos(angles), radius * np.sin(angles), 0 * angles]
    case = antenna(wire(*points, radius=thickness), ports=[gap(radius, direction="y")], hertz=[2e8])
    k, area = 2 * np.pi * 2e8 / C, sides / 2 * radius**2 * np.sin(2 * np.pi / sides)
    computed = zin(case)
    assert computed.real == pytest.approx(ETA / (6 * np.pi) * (k**2 * area) ** 2, rel=2e-3)
    # The polygon is 0.1 % shorter than its circle.
    assert computed.imag == pytest.approx(ETA * k * radius * (np.log(8 * radius / thickness) - 2), rel=4e-3)
    with pytest.raises(emadj.SolverError, match="rounding hides it"):
        dataclasses.replace(case, frequencies=emadj.Frequencies(values=[1e7])).solve()


def test_a_wire_over_ground_is_a_line_with_its_closed_form_impedance():
    def reactance(height, radius):
        return ETA / (2 * np.pi) * np.log(2 * height / radius)

    height, radius, rest = P("height", 0.3), P("radius", 0.01), C / 8e9  # an eighth of a wave
    line = wire((0, 0, 0), (0, 0, height), (rest, 0, height), (rest, 0, 0), radius=radius)
    computed = antenna(line, walls={"z": "pec"}).solve(MOM).response("Zin1")
    wanted, slopes = with_slopes(reactance, height=0.3, radius=0.01)
    # The two risers add 1.6 % to the length.
    assert computed.value[0].imag == pytest.approx(wanted, rel=0.03)
    assert computed.derivatives["radius"][0].imag == pytest.approx(slopes["radius"], rel=0.04)


@pytest.mark.parametrize("walls", [None, {"z": "pec"}])
def test_the_pattern_holds_the_power_that_the_balance_leaves(walls):
    x, weights = np.polynomial.legendre.leggauss(16)
    cosines = np.r_[(x + 1) / 2, (x - 1) / 2]  # each half apart, since a ground cuts the pattern
    far = emadj.FarField(theta=np.degrees(np.arccos(cosines)).tolist(), phi=range(0, 360, 15))
    lossy = wire((0, 0, 20), (0, 0, 90), (40, 30, 130), radius=1, material=emadj.Material(sigma=3e3))
    result = antenna(lossy, ports=[gap(z=70)], walls=walls, far_field=far).solve(MOM)
    gain = 10 ** (result.pattern().value[0, 0] / 10)
    efficiency = result.response("efficiency").value[0]
    assert efficiency < 0.95
    assert np.r_[weights, weights] / 4 @ gain.mean(axis=1) == pytest.approx(efficiency, rel=3e-4)  # (ka)²


def test_the_far_field_has_the_phase_and_hand_of_theory():
    short = dipole(6, 0.01).solve(MOM)
    moment = (short.currents.current[0, 0].mean(axis=1) * np.diff(short.currents.ends[..., 2])[:, 0]).sum()
    wanted = 1j * 2 * np.pi * 1e9 / C * moment * np.sqrt(ETA / (4 * np.pi))
    assert short.far_field.field.value[0, 0, 3, 0, 0] == pytest.approx(wanted, rel=1e-4)
    turns = np.linspace(0, 5, 61)
    points = np.c_[48 * np.cos(2 * np.pi * turns), 48 * np.sin(2 * np.pi * turns), 8 + 68 * turns]
    helix = antenna(wire((48, 0, 0), *points, radius=1), ports=[gap(48)], walls={"z": "pec"}).solve(MOM)
    right, left = (
        helix.response(f"gain(theta=0, phi=0, polarization={h})").value[0] for h in ("rhcp", "lhcp")
    )
    assert right > 7 and right - left > 12


def test_loads_follow_circuit_theory():
    plain, omega = zin(dipole()), 2 * np.pi * 1e9
    values = {"resistance": 80, "inductance": 9e-9, "capacitance": 2e-12}
    parts = np.array([80, 9e-9j * omega, 1 / (2e-12j * omega)])
    for connection, admittance in (("series", 1 / parts.sum()), ("parallel", (1 / parts).sum())):
        load = gap(direction="-z", kind=emadj.Load, connection=connection, **values)
        assert zin(dipole(loads=[load])) == pytest.approx(1 / (1 / plain + admittance), rel=1e-9)


def test_reversing_a_port_reverses_its_transmission():
    def coupling(direction):
        other = wire((80, 0, 70), (80, 0, -70))
        case = antenna(*dipole().shapes, other, ports=[gap(), gap(80, direction=direction)])
        return case.solve(MOM).s[0, 1, 0]

    assert coupling("-z") == pytest.approx(-coupling("z"), rel=1e-9)


def test_one_antenna_gives_one_answer_however_it_is_drawn():
    whole = zin(dipole(ports=[gap(z=(-0.4, 0.4))]))
    arms = wire((0, 0, -71.5), (0, 0, -0.4)), wire((0, 0, 71.5), (0, 0, 0.4))
    assert zin(dipole()) == pytest.approx(whole, rel=1e-4)
    assert zin(antenna(*arms, ports=[gap(z=(-0.4, 0.4))])) == pytest.approx(whole, rel=1e-4)
    assert zin(antenna(wire((0, 0, 71.5), (0, 0, 0), (0, 0, -71.5)))) == pytest.approx(whole, rel=1e-4)
    turned = wire((-28.6, -42.9, -49.53669), (28.6, 42.9, 49.53669))
    assert zin(antenna(turned)) == pytest.approx(whole, rel=1e-4)
    stem, ends = wire((0, 0, -50), (0, 0, 50)), [(20, 0, 40), (-20, 0, 40)]
    crossed = zin(antenna(stem, wire(*ends)))
    assert zin(antenna(stem, *(wire((0, 0, 40), end) for end in ends))) == pytest.approx(crossed, rel=1e-4)
    assert abs(crossed - zin(antenna(stem))) > 50


def test_a_gap_at_a_junction_feeds_the_wire_along_it():
    radials = [wire((0, 0, 0), (75 * x, 75 * y, 0)) for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    shapes = [wire((0, 0, 0), (0, 0, 73)), *radials]
    assert zin(antenna(*shapes)) == pytest.approx(zin(antenna(*shapes, ports=[gap(z=(0, 0.4))])), rel=1e-6)


def test_planes_of_symmetry_give_the_whole_antenna():
    metal = emadj.Material(sigma=1e5)
    whole = dipole(material=metal).solve(MOM)
    halved = dipole(material=metal, walls={"y": "pmc"}).solve(MOM)
    assert halved.response("Zin1").value == pytest.approx(2 * whole.response("Zin1").value, rel=1e-9)
    assert halved.response("gain").value == pytest.approx(whole.response("gain").value, abs=1e-9)


def test_a_corner_reflector_is_its_images():
    def rod(x, y):
        return wire((x, y, -70), (x, y, 70))

    corner = antenna(rod(60, 80), ports=[gap(60, 80)], walls={"x": "pec", "y": "pec"}).solve(SAME_STEP)
    signs = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)])
    places = (signs * (60, 80)).tolist()
    four = antenna(*(rod(*at) for at in places), ports=[gap(*at) for at in places]).solve(SAME_STEP)
    assert corner.s[0, 0, 0] == pytest.approx(four.s[0, 0] @ signs.prod(axis=1), abs=1e-6)
    assert corner.response("gain(theta=90, phi=180)").value[0] == -200


def test_refinement_converges_and_its_estimate_covers_the_error():
    case = v_dipole().case
    refined, best = case.refine(MOM), case.solve(dataclasses.replace(MOM, refinement=6))
    errors = [abs(solved.s - best.s).max() for solved in (refined.coarse, refined.result)]
    assert errors[1] < errors[0] / 2 and errors[1] < refined.s_error < 0.002


def test_a_wire_given_by_points_chooses_this_solver_and_survives_a_file(tmp_path):
    case = v_dipole().case
    emadj.save(case, tmp_path / "v.toml")
    result = emadj.load(tmp_path / "v.toml").solve()
    emadj.save(result, tmp_path / "v.h5")
    assert result.solver == "mom"
    assert np.array_equal(emadj.load_result(tmp_path / "v.h5").currents.current, result.currents.current)
    with pytest.raises(emadj.CaseError, match=r"FDTD does not model a wire that leaves the axes.*mom"):
        case.solve(emadj.Settings(solver="fdtd"))


def test_segments_that_no_longer_fit_are_refused_and_near_wires_stay_exact():
    other = wire((P("apart", 90), 0, -70), (P("apart", 90), 0, P("top", 70)))
    case = antenna(*dipole().shapes, other)
    solver = case.prepare(MOM)
    assert solver.solve({"apart": 2}).s == pytest.approx(case.solve(MOM, apart=2).s, abs=1e-4)
    with pytest.raises(emadj.OffGridError, match="too long"):
        solver.solve({"top": 300})


ROD = wire((0, 0, -70), (0, 0, 70))
GROUND = {"z": "pec"}
REFUSED = {
    "does not model a box.*fdtd": lambda: antenna(ROD, emadj.Box(material=emadj.PEC, x=9, y=(0, 9))),
    "wave ports": lambda: antenna(ROD, ports=[emadj.WavePort(face="-z")]),
    "is pec or a metal": lambda: dipole(material=emadj.Material(epsilon=4)),
    "conducts too poorly": lambda: dipole(material=emadj.Material(sigma=0.1)),
    "with a width": lambda: dipole(ports=[gap(x=(0, 1), z=(0, 1))]),
    "observers": lambda: dipole(observers=[emadj.Observer(name="near")]),
    "boundary.x: .* walls at both ends": lambda: dataclasses.replace(
        dipole(), domain=emadj.Domain(x=(-99, 99), y=(-99, 99), z=(-99, 99))
    ),
    "too thick for a wire": lambda: dipole(radius=7),
    "radius: it must be positive": lambda: dipole(radius=0),
    "half of its length": lambda: antenna(ROD, wire((9, 0, 0), (9, 0, 0.01))),
    "all lie in one place": lambda: antenna(ROD, wire((9, 0, 0), (9, 0, 0))),
    "runs inside or against": lambda: antenna(ROD, wire((0.1, 0, 20), (0.1, 0, 90))),
    "lies on no wire": lambda: dipole(ports=[gap(5)]),
    "picks no single wire": lambda: dipole(ports=[gap(direction="x")]),
    "open end": lambda: antenna(ROD, ports=[gap(z=70)]),
    "partly on a wire": lambda: antenna(ROD, ports=[gap(z=(60, 75))]),
    "joins in the middle": lambda: antenna(ROD, wire((0, 0, 0), (30, 0, 0)), ports=[gap(z=(-3, 3))]),
    "shorted": lambda: antenna(
        wire((0, 0, 0.15), (50, 0, 50)),
        wire((0, 0, -0.15), (50, 0, -50)),
        ports=[gap(z=(-0.15, 0.15), radius=0.05)],
    ),
    "overlaps ports": lambda: dipole(ports=[gap(z=(0, 4)), gap(z=(2, 6))]),
    "passes through the wall": lambda: dipole(walls=GROUND),
    "lies in the wall": lambda: dipole(walls={"x": "pec"}),
    "reaches the open face": lambda: dipole(1800),
    "check the unit": lambda: dipole(hertz=[1e3]),
    "parameters.p: .* would part": lambda: antenna(
        wire((0, 0, P("p", 0)), (0, 0, 70)), ports=[gap(z=9)], walls=GROUND
    ),
    "capacitance: it must be positive": lambda: dipole(loads=[gap(kind=emadj.Load, capacitance=0)]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_by_name(message):
    with pytest.raises(emadj.CaseError, match=message):
        REFUSED[message]().solve(MOM)


@pytest.mark.parametrize(
    "keys", [{"steps": 9}, {"precision": "single"}, {"method": "cell"}, {"step": 60}, {"step": 1e-5}]
)
def test_settings_that_do_not_apply_are_refused(keys):
    with pytest.raises(emadj.CaseError, match=next(iter(keys))):
        dipole().solve(emadj.Settings(solver="mom", **keys))


def test_doubtful_models_warn_and_run():
    with pytest.warns(emadj.EmadjWarning, match="touches no metal"):
        antenna(ROD, ports=[gap(20, z=(0, 5), radius=0.2)]).solve(MOM)
    with pytest.warns(emadj.EmadjWarning, match="so close to shapes"):
        antenna(ROD, wire((0.6, 0, -50), (0.6, 0, 50))).solve(MOM)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ANTENNAS["folded dipole"].case.solve(MOM)
