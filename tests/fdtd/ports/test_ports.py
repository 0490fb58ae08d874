"""Wave ports of other sizes, shapes and fillings."""

import numpy as np
import pytest

import emadj
from tests.parts import (
    DS_LIMIT,
    THROUGH,
    A,
    B,
    C,
    air,
    assert_close,
    guide,
    metal,
    reference,
    relative,
    te10_gamma,
    with_slopes,
)

FEW = emadj.Frequencies("9 GHz", "12 GHz", 3)
COARSE = emadj.Settings(precision="double", refinement=0.45)


def line(gamma, length):
    return np.exp(-gamma * length)[:, None, None] * (1 - np.eye(2))


def test_a_lossy_guide_is_matched_and_all_its_sizes_have_derivatives():
    values = {"a": A, "half": 25, "eps": 1.1, "sigma": 0.02}
    a, half, eps, sigma = (emadj.Parameter(*item) for item in values.items())
    filling = emadj.Box(material=emadj.Material(epsilon=eps, sigma=sigma))
    result = guide(filling, a=a, length=half, frequencies=FEW).solve()

    def exact(a, half, eps, sigma):
        loss = sigma / (2 * np.pi * result.frequency * 8.8541878128e-12)
        return line(te10_gamma(result.frequency, a, eps - 1j * loss), 2 * half)

    assert_close(result, *with_slopes(exact, **values), 1e-3, 0.005)


def test_a_change_of_filling_reflects_as_its_wave_impedances_say():
    filling = emadj.Box(material=emadj.Material(epsilon=emadj.Parameter("eps", 1.15)), z=(0, 25))
    result = guide(filling, frequencies=FEW).solve()

    def exact(eps):
        one, two = te10_gamma(result.frequency), te10_gamma(result.frequency, A, eps)
        step, lead = (one - two) / (one + two), np.exp(-25 * np.array([one, two]).T)
        through = np.sqrt(1 - step**2)
        return (
            np.array([[step, through], [through, -step]]).transpose(2, 0, 1)
            * lead[:, None]
            * lead[:, :, None]
        )

    assert_close(result, *with_slopes(exact, eps=1.15), 1e-3, 0.005)


def test_a_step_between_guides_of_two_sizes():
    case = guide(metal(x=(0, emadj.Parameter("v", 2.5)), z=(emadj.Parameter("z", 1), 25)), frequencies=FEW)
    found = case.check(COARSE)
    assert found.passed, found.comparisons
    s = found.result.s
    assert (
        abs(s.conj().transpose(0, 2, 1) @ s - np.eye(2)).max() < 1e-3
    )  # what the absorbers take of near fields
    assert abs(s - s.transpose(0, 2, 1)).max() < 1e-6


def test_a_partly_filled_guide_whose_mode_changes_with_frequency():
    from scipy.optimize import brentq

    frequencies = emadj.Frequencies("8 GHz", "10.4 GHz", 3)
    case = guide(
        emadj.Box(material=emadj.Material(epsilon=2), x=(0, emadj.Parameter("d", 6))), frequencies=frequencies
    )
    result = case.solve()

    def exact(d):
        def resonance(beta, k):
            inner, outer = np.sqrt(2 * k**2 - beta**2 + 0j), np.sqrt(k**2 - beta**2 + 0j)
            return (
                np.cos(inner * d) * np.sin(outer * (A - d)) / outer
                + np.sin(inner * d) / inner * np.cos(outer * (A - d))
            ).real

        betas = [
            brentq(resonance, 0.3 * k, 1.4 * k, (k,), xtol=1e-14) for k in 2 * np.pi * result.frequency / C
        ]
        return line(1j * np.array(betas), 50)

    assert_close(result, *with_slopes(exact, d=6))


def test_ports_on_adjoining_faces():
    """A tee is lossless and reciprocal, and the same whether its arm is drawn or is a face of the domain."""
    ports = [*THROUGH, emadj.WavePort(face="+x")]
    drawn = guide(
        metal(x=(A, 40)), air(x=(A, 40), z=(-A / 2, A / 2)), a=40, length=25, ports=ports, frequencies=FEW
    )
    s = drawn.solve().s
    assert abs(s.conj().transpose(0, 2, 1) @ s - np.eye(3)).max() < 1e-3
    lead = np.exp(-te10_gamma(np.array([9e9, 10.5e9, 12e9]))[:, None] * [25 - A / 2, 25 - A / 2, 40 - A])
    bare = guide(length=A / 2, ports=ports, frequencies=FEW).solve().s
    assert abs(bare * lead[:, None] * lead[:, :, None] - s).max() < 0.002


def test_two_guides_on_one_face_are_told_apart_by_ranges():
    w, t = emadj.Parameter("w", 12.1), emadj.Parameter("t", 2.3)
    shapes = (
        metal(x=(A, A + 3)),
        metal(x=(0, A), z=(-t / 2, t / 2)),
        air(x=((A - w) / 2, (A + w) / 2), z=(-t / 2, t / 2)),
    )
    ports = [emadj.WavePort(face=face, x=x) for x in ((0, A), (A + 3, 2 * A + 3)) for face in ("-z", "+z")]
    result = guide(*shapes, a=2 * A + 3, ports=ports).solve()
    s, ds = reference("iris")
    assert abs(result.s[:, :2, :2] - s).max() < 0.005
    assert relative(result.ds["w"][:, :2, :2], ds["w"]) < 0.05
    assert abs(result.s[:, 2:, 2:] - line(te10_gamma(result.frequency), 50)).max() < 0.005
    with pytest.raises(emadj.CaseError, match=r"ports\[1\]: 2 guides meet -z"):
        guide(*shapes, a=2 * A + 3).solve()


def test_a_bead_in_a_coaxial_line():
    def rod(material, radius, **ends):
        return emadj.Cylinder(material=material, axis="z", radius=radius, x=0, y=0, **ends)

    d, eps = emadj.Parameter("d", 4), emadj.Parameter("eps", 2.1)
    bead = rod(emadj.Material(epsilon=eps), 3.5, z=(-d / 2, d / 2))
    shapes = metal(), rod(emadj.VACUUM, 3.5), bead, rod(emadj.PEC, 1.52)
    frequencies = emadj.Frequencies("1 GHz", "9 GHz", 3)
    result = guide(*shapes, x=(-4, 4), y=(-4, 4), frequencies=frequencies).solve(
        emadj.Settings(refinement=0.5)
    )

    def exact(d, eps):
        k, step = 2 * np.pi * result.frequency / C, (1 - eps**0.5) / (1 + eps**0.5)
        passage = np.exp(-1j * k * d * eps**0.5)
        return step * (1 - passage**2) / (1 - (step * passage) ** 2) * np.exp(-1j * k * (50 - d))

    value, slopes = with_slopes(exact, d=4, eps=2.1)
    assert abs(result.s[:, 0, 0] - value).max() < 0.005
    assert max(relative(result.ds[name][:, 0, 0], slopes[name]) for name in slopes) < 0.05


def test_a_strip_that_runs_into_its_ports_carries_a_wave_at_the_speed_of_light():
    strip = metal(x=(A / 2 - 2.1, A / 2 + 2.1), y=B / 2)
    result = guide(strip, frequencies=emadj.Frequencies("1 GHz", "5 GHz", 3)).solve()
    assert_close(result, line(2j * np.pi * result.frequency / C, 50), {})


def test_a_further_propagating_mode_is_warned_of_unless_it_has_a_port():
    post, band = metal(x=(5, 7), z=(-1, 1)), emadj.Frequencies("13.8 GHz", "14.4 GHz", 3)
    with pytest.warns(emadj.EmadjWarning, match=r"mode 2 .* above 13\.1\d* GHz and has no port"):
        two = guide(post, frequencies=band).solve()
    ports = [emadj.WavePort(face=face, mode=mode) for mode in (1, 2) for face in ("-z", "+z")]
    s = guide(post, frequencies=band, ports=ports).solve().s
    assert abs(s.conj().transpose(0, 2, 1) @ s - np.eye(4)).max() < 1e-3
    assert abs(s[:, :2, :2] - two.s).max() < 1e-3  # the absorber stands in for the missing ports


@pytest.mark.reference
def test_a_guide_that_radiates_through_open_faces():
    """In 2-D, through a slab that runs into the absorbers, where volumes are complex."""
    subdomain = emadj.Box(
        material=emadj.Material(epsilon=emadj.Parameter("eps", 2)), z=(3, 3 + emadj.Parameter("d", 2.4))
    )
    shapes = metal(x=(-2, A + 2), z=(-25, 0)), air(x=(0, A), z=(-25, 0)), subdomain

    def case(margin):
        ranges = {"x": (-margin, A + margin), "z": (-25, margin), "boundary": {"x": "open", "z": "open"}}
        return guide(*shapes, ports=THROUGH[:1], frequencies=FEW, **ranges)

    found = case(8).check(COARSE)
    assert found.passed, found.comparisons
    assert abs(case(20).solve(emadj.Settings(refinement=0.45)).s - found.result.s).max() < 0.005


def test_ports_that_cannot_work_are_refused():
    for changes, words in [
        ({"frequencies": emadj.Frequencies("6 GHz", "9 GHz", 3)}, r"starts at 6 GHz.*cutoff at 6\.55\d GHz"),
        ({"ports": [emadj.WavePort(face="-z", mode=2)]}, r"mode 2 has its cutoff at 13\.1"),
        ({"ports": THROUGH[:1] * 2}, r"same mode .* as ports\[1\]"),
        ({"boundary": {"y": "open"}, "b": B}, "not closed"),
    ]:
        with pytest.raises(emadj.CaseError, match=words):
            guide(**changes).solve()
    with pytest.raises(emadj.CaseError, match=r"ports\[2\]: metal covers"):
        guide(metal(z=(3, 25))).solve()


def bend(*shapes, **ranges):
    return emadj.Case(
        frequencies=emadj.Frequencies("9 GHz", "11 GHz", 3),
        parameters=[emadj.Parameter("a", 22.3)],
        domain=emadj.Domain(y=(0, 10), invariant="y", **ranges),
        shapes=shapes,
        ports=[emadj.WavePort(face="+x"), emadj.WavePort(face="+z")],
    )


@pytest.mark.reference
def test_the_width_of_a_bend_needs_its_wall_drawn():
    bare = bend(x=(0, "a"), z=(0, 22.86))
    with pytest.raises(emadj.CaseError, match=r"between two port faces.*pec box"):
        bare.solve()
    with pytest.raises(emadj.CaseError, match=r"moves a wall.*pec box"):
        bare.solve(emadj.Settings(solver="tlm"))
    drawn = bend(emadj.Box(material=emadj.PEC, x=("a", 45), z=(22.86, 45)), x=(0, 45), z=(0, 45))
    above, below = (drawn.solve(a=22.3 + change).s for change in (0.2, -0.2))  # each on a grid of its own
    assert relative(drawn.solve().ds["a"], (above - below) / 0.4) < DS_LIMIT


def test_the_lead_of_a_drawn_bend_may_be_a_parameter():
    drawn = bend(emadj.Box(material=emadj.PEC, x=(22.3, 99), z=(22.86, 45)), x=(0, "2 * a"), z=(0, 45))
    result = drawn.solve()
    beta = np.sqrt((2 * np.pi * result.frequency / C) ** 2 - (np.pi / 22.86) ** 2)
    assert relative(result.ds["a"][:, 1, 0], -2j * beta * result.s[:, 1, 0]) < 1e-3  # the grid's own mode
