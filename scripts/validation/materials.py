"""Loss tangents, metal with loss and loads in FDTD, beside closed forms."""

from emadj import Box, Frequencies, Grid, Material, Parameter
from scripts.measured_page import table
from scripts.validation.common import errors, per_cent, tiny, worst
from tests.parts import DOUBLE, guide, with_slopes
from tests.reference import lossy

TITLE = "Materials and loads"


def row(label, case, exact):
    result = case.solve()
    s, ds = errors(result, *exact(result.frequency))
    return label, tiny(s), per_cent(ds), tiny(worst(case.check(DOUBLE)))


def slab():
    values, band = {"d": 20.3, "eps": 4.4, "tangent": 0.05}, Frequencies("0.6 GHz", "6 GHz", 7)
    d, eps, tangent = (Parameter(*item) for item in values.items())
    filling = Box(material=Material(epsilon=eps, loss_tangent=tangent), z=(-d / 2, d / 2))
    return row(
        "a slab with a loss tangent, over a decade",
        guide(filling, frequencies=band, **lossy.PLATES),
        lambda frequency: with_slopes(lambda **v: lossy.tem_slab_s(frequency, length=25, **v), **values),
    )


def load(connection):
    def keys(R, L, C):
        return {"connection": connection, "resistance": R, "inductance": L * 1e-9, "capacitance": C * 1e-12}

    values, band = {"R": 60.0, "L": 4.0, "C": 0.4}, Frequencies("2 GHz", "6 GHz", 5)
    return row(
        f"R, L and C in {connection} across a line",
        lossy.shunted_plates(band, 1, z=0.4, **keys(*(Parameter(*item) for item in values.items()))),
        lambda frequency: with_slopes(lambda **v: lossy.shunt_s(frequency, z=0.4, **keys(**v)), **values),
    )


def copper():
    """A faint slab makes the grid cover the guide, so that the loss is stepped."""
    walls = Material(sigma=Parameter("sigma", lossy.COPPER))
    faint = Box(material=Material(epsilon=1.00001), z=(-18, 18))
    result = guide(faint, material=walls, grid=Grid(step=1)).solve()
    wanted = lossy.te10_attenuation(result.frequency)
    slope = -(result.ds["sigma"] / result.s)[:, 1, 0].real / 50
    ratios = lossy.attenuation(result, 50) / wanted, slope / (-wanted / (2 * lossy.COPPER))
    value, derivative = (100 * abs(own - 1).max() for own in ratios)
    return (
        f"The attenuation of copper WR-90 on 1 mm cells is within {value:.2f} % of the textbook's, and its\n"
        f"derivative by σ within {derivative:.2f} %. The tests hold coaxial lines, strips and wires to 5 %."
    )


def study():
    heads = ("FDTD beside the closed form", "Error of S", "Error of each dS/dp", "Against differences")
    return [table(heads, [slab(), load("series"), load("parallel")]), copper()]
