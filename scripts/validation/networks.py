"""Linear networks beside the papers' tables, exact arithmetic, ngspice and their own differences."""

import tempfile
from pathlib import Path

from scripts.measured_page import table
from scripts.validation.common import errors, tiny, worst
from tests.network.circuits import ROUTES, by, example
from tests.network.test_other_simulators import AMPLIFIER, spice_s_parameters
from tests.network.test_published import MULTIPLEXER, TABLES, at, multiplexer_with_a_free_m36
from tests.parts import reference

TITLE = "Networks"
PROGRAMS = ("ngspice",)
RESPONSES = {
    "rho": ("S11", 1),
    "insertion_loss_dB": ("insertion_loss(S71)", 1),
    "group_delay_ns": ("group_delay(S71)", 1e9),
}


def gradients(settings):
    for name, (_, rows) in TABLES.items():
        found = example(name).analyze(settings).response("abs(S11)").derivatives
        yield from (abs(found[p][0] / exact - 1) for p, (exact, *_) in rows.items())


def transformer(settings):
    s, ds = errors(example("transformer").solve(settings), *reference("transformer"))
    return s, *ds.values()


def multiplexer(settings):
    points = MULTIPLEXER["reference"]["points"]
    solved = at(multiplexer_with_a_free_m36(), *(own["f_GHz"] * 1e9 for own in points)).analyze(settings)
    for key, (name, scale) in RESPONSES.items():
        slopes = solved.response(name).derivatives
        for k, point in enumerate(points):
            for row in point["derivatives"]:
                found = slopes[f"{row['variable'].removesuffix('_mm')}_{row['channel']}"][k]
                wanted = row["d"][key]
                yield abs(found * scale / (complex(*wanted) if isinstance(wanted, list) else wanted) - 1)


def differences(settings):
    return [worst(example(name).check(settings)) for name in ("transformer3", "seven_section_filter")]


def amplifier():
    result = example("amplifier").solve()
    with tempfile.TemporaryDirectory() as folder:
        wanted = spice_s_parameters(AMPLIFIER.format(gm=0.09), result.frequency, Path(folder))
    return f"The S of `amplifier` differs from ngspice's by {tiny(abs(result.s - wanted).max())}."


def study():
    checks = {
        "the gradients in Tables IV and V of Bandler and Seviora (1972), recomputed to ten digits": gradients,
        "S and dS of `transformer`, against a product of chain matrices": transformer,
        "the multiplexer's derivatives of S11, loss and delay, against 60-digit arithmetic": multiplexer,
        "`transformer3` and `seven_section_filter`, against differences": differences,
    }
    rows = [(label, *(tiny(max(check(by(route)))) for route in ROUTES)) for label, check in checks.items()]
    return [
        "The worst error on each [route](network-theory.md):",
        table(("Check", *ROUTES), rows),
        amplifier()
        + " The tests hold every parameter of every element\nto 1e-6 of differences, and a coupler "
        "to 1e-8 of scikit-rf.",
    ]
