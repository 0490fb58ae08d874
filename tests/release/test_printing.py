"""Results in a terminal and in a notebook."""

import dataclasses
from xml.etree import ElementTree

import numpy as np

import emadj
from tests.parts import FIXTURES, sample


def test_a_result_prints_the_table_of_the_command():
    result = emadj.load(FIXTURES / "circuit.toml").solve()
    assert repr(result).splitlines()[:4] == [
        "A series resistor before a pad (network)",
        "",
        "   GHz  S11 dB  S11 deg  S21 dB  S21 deg      d/dR",
        "1.0000   -6.02      0.0  -12.04      0.0  -0.04343",  # 20 log10 of 1/2 and 1/4; −8.686/200
    ]
    assert repr(result.response("db(S21)")) == "<Response [-12.0412 -12.0412] dB, with derivatives for R>"


def test_a_notebook_shows_the_same_cells_and_what_else_there_is():
    result = dataclasses.replace(emadj.load_result(FIXTURES / "guide.h5"), converged=False)
    page = ElementTree.fromstring(result._repr_html_())
    assert " ".join(page.itertext()).split() == repr(result).split()
    assert len(page.findall("table")) == 2
    assert "NOT CONVERGED" in repr(result) and "fields steady" in repr(result)


def test_a_large_result_fits_a_screen():
    result = sample("multiplexer", frequencies=emadj.Frequencies("11.9 GHz", "12.2 GHz", 30)).solve()
    assert len(repr(result).splitlines()) < 20
    assert max(map(len, repr(result).splitlines())) < 130
    assert len(repr(result.response("S21"))) < 300


def test_an_exact_null_prints_without_a_warning():
    result = emadj.Result(
        frequency=np.zeros(1), s=np.zeros((1, 1, 1), complex), ds={}, parameters={}, solver=""
    )
    assert "-inf" in repr(result)
