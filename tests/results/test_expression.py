"""Expressions of responses, beside the same arithmetic in NumPy, and their units."""

import re

import numpy as np
import pytest

import emadj
from emadj import Goal
from emadj.results.response import Response
from tests.design.models import l_section

FREQUENCY = np.array([1e9, 2e9, 3e9])


def result(p=0.7, q=1.3):
    def arrays(p, q):
        turn = np.exp(-1j * FREQUENCY / 1e9 * q)
        s = np.array([[0.3 * p * turn, 0.8 * turn**2], [0.8 * turn**2 * p, 0.1j * q + 0 * turn]])
        return s.transpose(2, 0, 1), np.array(2e-3 * p * q), np.array(5e-12 * q)

    moves = {"p": np.array([1e-6, 0]), "q": np.array([0, 1e-6])}
    sides = {
        name: zip(arrays(*(d + np.array([p, q]))), arrays(*([p, q] - d)), strict=True)
        for name, d in moves.items()
    }
    slopes = {name: [(a - b) / 2e-6 for a, b in pairs] for name, pairs in sides.items()}
    s, lost, held = (
        Response(x, {n: own[k] for n, own in slopes.items()}) for k, x in enumerate(arrays(p, q))
    )
    return emadj.Result(
        frequency=FREQUENCY,
        s=s.value,
        ds=s.derivatives,
        parameters={"p": p, "q": q},
        solver="formula",
        impedance=np.array([50.0, 50.0]),
        dimpedance={},
        responses={
            "lost": Response(lost.value, lost.derivatives, "W"),
            "held": Response(held.value, held.derivatives, "J"),
        },
        unit="mm",
    )


def random_expression(rng, depth):
    """Its text, and the same as Python."""
    if not depth:
        leaves = [
            ("S11", "s[:, 0, 0]"),
            ("S21", "s[:, 1, 0]"),
            ("S22", "s[:, 1, 1]"),
            ("p", "p"),
            ("1.7", "1.7"),
        ]
        return leaves[rng.integers(len(leaves))]
    (a, first), (b, second) = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    forms = [(f"({a} {sign} {b})", f"({first} {sign} {second})") for sign in "+-*"]
    forms += [(f"{a} / (3 + abs({b}))", f"{first} / (3 + abs({second}))"), (f"({a})^2", f"({first})**2")]
    forms += [(f"{name}({a})", f"np.{name}({first})") for name in ("real", "exp", "cos")]
    forms += [(f"log10(2 + abs({a} * S21))", f"np.log10(2 + abs({first} * s[:, 1, 0]))")]
    return forms[rng.integers(len(forms))]


def test_random_expressions_have_the_values_and_derivatives_of_numpy():
    rng, results = np.random.default_rng(5), [result(p) for p in (0.7, 0.7 + 1e-6, 0.7 - 1e-6)]
    for _ in range(200):
        text, code = random_expression(rng, 4)
        here, ahead, behind = (eval(code, {"np": np, "s": own.s, **own.parameters}) for own in results)
        found = results[0].response(text)
        assert np.allclose(found.value, here, rtol=1e-12), text
        assert np.allclose(found.derivatives["p"], (ahead - behind) / 2e-6, rtol=1e-6, atol=1e-7), text
        assert found.derivatives["q"].shape == found.value.shape


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("db(S21) - db(S11)", "dB", 20 * np.log10(0.8 / 0.3)),
        ("db(S21 / S11) + 3 dB", "dB", 20 * np.log10(0.8 / 0.3) + 3),
        ("1 - abs(S11)^2 - abs(S21)**2", "", 1 - 0.49 * 0.73),
        ("2 * pi * f * held / lost", "", 2 * np.pi * 1e9 * 5e-12 / 1.4e-3),
        ("held / lost", "s", 5e-12 / 1.4e-3),
        ("lost - 1 mW", "W", 0.82e-3),
        ("2 * lost / 1 W", "", 3.64e-3),
        ("cos(phase(S22) - 30 deg)", "", 0.5),
        ("phase(S22) - mean(phase(S22)) + q", "deg", 1.3),
        ("abs(Zin2 - 50 ohm)", "ohm", 13 / np.hypot(1, 0.13)),
        ("p * 2 cm", "", 14),
    ],
)
def test_units_follow_the_arithmetic(text, unit, value):
    found = result().response(text)
    assert found.unit == unit and np.ravel(found.value)[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("db(S21) - abs(S11)", "db(S21) is in dB and abs(S11) has no unit, so they cannot be added"),
        ("db(S21) + 0.1 * real(Zin1)", "db(S21) is in dB and 0.1 * real(Zin1) is in ohm"),
        ("lost + held", "lost is in W and held is in J"),
        ("phase(S21) - 1 ns", "phase(S21) is in deg and 1 ns is in s"),
        ("exp(lost)", "lost is in W, so it cannot be given to exp"),
        ("db(db(S21) - 3)", "is in dB, so db does not apply"),
        ("db(S21) - db(S13)", "there is no S13"),
        ("db(S21) - lots", "unknown response 'lots'; did you mean 'lost'"),
        ("db(S21) - dB(S11", "a ')' is missing"),
        ("S21 + mena(S11)", "unknown form of a response 'mena'; did you mean 'mean'"),
        ("mean(lost)", "lost is not a function of frequency"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(emadj.CaseError, match=re.escape(message)):
        result().response(text)


@pytest.mark.filterwarnings("ignore::emadj.EmadjWarning")
def test_no_text_gives_another_kind_of_error():
    words = "S11 S21 lost p f Zin1 gain xpd( db( mean( sqrt( log( vswr( group_delay("
    words += " ( ) ) ) + - * / ^ 0 2j 3dB 1ohm , = 1e400"
    rng, known = np.random.default_rng(8), result()
    outcomes = set()
    for _ in range(3000):
        try:
            outcomes.add(type(known.response(" ".join(rng.choice(words.split(), rng.integers(0, 7))))))
        except emadj.CaseError:
            outcomes.add(emadj.CaseError)
    assert outcomes == {Response, emadj.CaseError}


def test_the_advice_for_mixed_units_works():
    assert result().response("db(S21) / 1 dB + real(Zin1) / 50 ohm").unit == ""


def test_a_goal_may_be_an_expression_with_defined_names_and_a_mean_over_its_band():
    band = "1 GHz", "1.1 GHz"
    goals = [Goal("db(S21) - db(S11) - spare", band, min=20), Goal("db(S21) - mean(db(S21))", band, max=1)]
    keys = {"frequencies": (*band, "2 GHz"), "define": {"spare": 3}}
    optimum = l_section({"value": "5 nH"}, {"value": "1 pF"}, goals, **keys).optimize(evaluations=8)
    back, through = 20 * np.log10(abs(optimum.result.s[:2, :, 0].T))
    assert optimum.met and optimum.goals[0].value == pytest.approx((through - back).min() - 3)
    assert optimum.goals[1].value == pytest.approx(np.ptp(through) / 2)


def test_goals_that_nothing_moves_are_named():
    start = {"value": "5 nH"}, {"value": "1 pF"}
    with pytest.raises(emadj.CaseError, match=r"goals\[1\]: '3 \+ 1' holds no response"):
        l_section(*start, [Goal("3 + 1", max=5)]).optimize()
    with pytest.warns(emadj.EmadjWarning, match=r"goals\[2\]: no parameter that the search varies moves"):
        l_section(*start, [Goal("db(S11)", max=-20), Goal("abs(S11)^2 + abs(S21)^2", min=0.9)]).optimize()
    with pytest.raises(emadj.CaseError, match=r"goals\[1\]: in .*cannot be added"):
        l_section(*start, [Goal("db(S11) + real(Zin1)", max=5)]).optimize()
