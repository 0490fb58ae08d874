"""Open lines on adjoining faces, and side by side on one."""

import dataclasses

import numpy as np
import pytest

import emadj
from emadj import Parameter, WavePort
from emadj.case.checking import beside_differences
from tests.aerials import antenna
from tests.parts import metal, relative

W, H, EDGE = 3, 1.5, 10  # a line of about 50 ohm, and the distance to each face
QUICK = emadj.Settings(threads=1, refinement=0.5)
ARMS = {
    "-x": {"x": (-99, W / 2), "y": (-W / 2, W / 2)},
    "+x": {"x": (-W / 2, 99), "y": (-W / 2, W / 2)},
    "-y": {"x": (-W / 2, W / 2), "y": (-99, W / 2)},
    "+y": {"x": (-W / 2, W / 2), "y": (-W / 2, 99)},
}


def board(*copper, ports, edge=EDGE, **domain):
    case = antenna(
        emadj.Box(material=emadj.Material(epsilon=4), z=(0, H)),
        *copper,
        ports=ports,
        far_field=None,
        **{"x": (-edge, edge), "y": (-edge, edge), "z": (0, 9), **domain},
        boundary={"x": "open", "y": "open", "z": ("pec", "open")},
    )
    return dataclasses.replace(case, frequencies=emadj.Frequencies("1 GHz", "4 GHz", 4))


def junction(*faces, more=(), **keys):
    return board(
        *(metal(z=H, **ARMS[f]) for f in faces), *more, ports=[WavePort(face=f, **keys) for f in faces]
    )


@pytest.mark.parametrize(
    "faces",
    [("-x", "+y"), pytest.param(tuple(ARMS), marks=pytest.mark.reference)],
    ids="".join,
)
def test_a_junction_of_lines_divides_as_a_node_does(faces):
    count = len(faces)
    result = junction(*faces, shift=EDGE).solve(
        dataclasses.replace(QUICK, refinement=0.35 if count == 2 else 0.5)
    )
    assert abs(result.s - result.s.mT).max() < 3e-3  # open ports settle to 1e-3
    powers = np.linalg.svd(result.s)[1]
    assert 0.97 < powers.min() <= powers.max() < 1.003  # a little is radiated
    # At 1 GHz the junction's own 3 mm are a turn of 0.1 rad, of which the planes at its centre leave half.
    assert abs(result.s[0] - (2 / count - np.eye(count))).max() < 0.06


@pytest.mark.reference
def test_a_bend_is_the_same_between_lumped_ports():
    """Those lie 2 mm inside the faces. Their own step is taken out by a straight line of the same length."""

    def lumped(end):
        ports = [
            emadj.LumpedPort(x=-EDGE, y=(-W / 2, W / 2), z=(0, H), direction="z"),
            emadj.LumpedPort(**end, z=(0, H), direction="z"),
        ]
        last = (
            {"x": (-W / 2, W / 2), "y": (-W / 2, EDGE)}
            if end["y"] == EDGE
            else {"x": (0, EDGE), "y": end["y"]}
        )
        copper = metal(x=(-EDGE, W / 2), y=(-W / 2, W / 2), z=H), metal(**last, z=H)
        return board(*copper, ports=ports, edge=EDGE + 2).solve(QUICK).s

    bent, straight = lumped({"x": (-W / 2, W / 2), "y": EDGE}), lumped({"x": EDGE, "y": (-W / 2, W / 2)})
    waves = [junction("-x", face, impedance=50).solve(QUICK).s for face in ("+y", "+x")]
    wanted, computed = bent[:, 1, 0] / straight[:, 1, 0], waves[0][:, 1, 0] / waves[1][:, 1, 0]
    assert abs(computed - 1).max() > 0.1
    assert abs(computed - wanted).max() < 0.03  # echoes between the bend and the lumped ports remain


@pytest.mark.reference
def test_the_derivatives_of_a_bend_pass_the_check():
    stub = metal(x=(-W / 2, W / 2), y=(-Parameter("stub", 4), 0), z=H)
    case = junction("-x", "+y", more=[stub], shift=3)
    check = beside_differences(case, dataclasses.replace(QUICK, refinement=0.3), ["S21(z0=75)"])
    assert {row.parameter for row in check.comparisons} == {"stub"}
    assert all(map(check.agrees, check.comparisons))


@pytest.mark.reference
def test_two_lines_on_one_face_are_ports_of_their_own_or_modes_of_one():
    strips = [metal(y=(y - W / 2, y + W / 2), z=H) for y in (-9, 9)]
    apart = [WavePort(face=face, y=y) for face in ("-x", "+x") for y in ((-18, 0), (0, 18))]
    together = [WavePort(face=face, mode=mode) for face in ("-x", "+x") for mode in (1, 2)]
    first, second = (
        board(*strips, ports=own, x=(-4, 4), y=(-18, 18)).solve(QUICK) for own in (apart, together)
    )
    assert abs(first.s[:, 2, 0]).min() > 0.97  # the rest is radiated at the shields' ends
    # The end of the wall between two shields scatters 0.02 at the top of the band.
    assert abs(first.renormalized(50).s - second.renormalized(50).s).max() < 0.03
    assert (
        relative(first.paired([[1, 2], [3, 4]]).response("Zdiff1").value, second.response("Zdiff1").value)
        < 0.02
    )


def test_a_magnetic_wall_between_port_faces_is_refused():
    case = junction("-x", "+y")
    domain = dataclasses.replace(case.domain, boundary={"x": "pmc", "y": "open", "z": ("pec", "open")})
    with pytest.raises(emadj.CaseError, match="at -x pec or open"):
        dataclasses.replace(case, domain=domain).prepare()
