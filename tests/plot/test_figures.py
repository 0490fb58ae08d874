"""Figures compare like with like, and say what they leave out."""

import dataclasses

import numpy as np
from matplotlib.text import Text

import emadj
from emadj.case.tables.parameter_kinds import parameter_kinds
from emadj.plot import figures
from emadj.plot.steps import parameter_steps
from tests.parts import FIXTURES, sample


def texts_of(draw, monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "save_figure", lambda figure, _: drawn.append(figure))
    draw()
    return [text.get_text().strip() for text in drawn[0].findobj(Text)]


def test_the_lengths_of_the_iris_share_one_step(monkeypatch):
    result = sample("iris").solve(emadj.Settings(solver="modematch", estimate=False))
    assert {"w by 0.1 mm", "t by 0.1 mm"} <= set(texts_of(lambda: emadj.save(result, "a.png"), monkeypatch))


def test_a_factor_of_a_length_is_no_length():
    k, eps, short = emadj.Parameter("k", 0.5), emadj.Parameter("eps", 2), emadj.Parameter("short", 0.2)
    lengths = [k * emadj.Parameter("long", "4 cm"), 30 / emadj.sqrt(eps), 2 * short + 1]
    elements = [
        *(emadj.Element("line", [n, n + 1], impedance=60, length=own) for n, own in enumerate(lengths, 1)),
        emadj.Element("capacitor", [4, 0], value=emadj.Parameter("C", "2 pF")),
    ]
    ports, frequencies = [emadj.CircuitPort(1)], emadj.Frequencies(values=[1e9])
    result = emadj.Case(frequencies=frequencies, elements=elements, ports=ports).solve()
    labels = {step.label for step in parameter_steps(result, parameter_kinds(result)).values()}
    assert labels == {"k by 0.01", "eps by 0.01", "long by 0.1 mm", "short by 0.1 mm", "C by 10 fF"}


def test_a_field_plot_gives_the_peak_that_its_colours_clip(monkeypatch):
    result = emadj.load_result(FIXTURES / "guide.h5")
    field = result.fields["steady"]
    frequency = field.coordinates["frequency"][0]
    spiked = np.array(field.arrays["Ey"][...])
    spiked[:, 3, :, 3] = peak = 10 * np.abs(spiked).max()
    result = dataclasses.replace(result, fields={"steady": dataclasses.replace(field, arrays={"Ey": spiked})})
    texts = texts_of(
        lambda: emadj.draw_field(result, "steady", "a.png", "Ey", frequency=frequency), monkeypatch
    )
    assert any(f"the peak is {peak:.3g}" in text for text in texts)


def test_ro3010_has_its_permittivity_for_design():
    assert emadj.MATERIALS["ro3010"].epsilon == 11.2
