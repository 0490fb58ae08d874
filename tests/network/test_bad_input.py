"""Each fault is named with its place."""

import numpy as np
import pytest

import emadj
from emadj import CircuitPort, Element, Parameter
from tests.network.circuits import by, example, network

THROUGH = Element("resistor", ["a", "b"], value=10)
FILTER = {"center": 1e9, "bandwidth": 1e8}


@pytest.mark.parametrize(
    ("kind", "nodes", "keys", "message"),
    [
        ("resistor", ["a", "typo"], {"value": 1}, "nothing else is connected to node 'typo', so it floats"),
        ("line", ["x", "y"], {"impedance": 1, "length": 1}, "node 'x', so it floats"),
        ("resistor", ["a"], {"value": 1}, "nodes: it needs 2, but has 1"),
        ("vccs", ["a", "b"], {"value": 1}, "nodes: it needs 4, but has 2"),
        ("line", ["a", "b", "0"], {"impedance": 1, "length": 1}, r"needs 2 \(against ground\) or 4"),
        ("resister", ["a", "0"], {"value": 1}, "did you mean 'resistor'"),
        ("line", ["a", "b"], {"impedance": 1, "lenght": 1}, "did you mean 'length'"),
        ("inductor", ["a", "0"], {}, "the key 'value' is missing"),
        ("inductor", ["a", "0"], {"value": "1 pF"}, "is a capacitance, but .* inductance"),
        ("inductor", ["a", "0"], {"value": "L1"}, "unknown name 'L1'"),
        ("inductor", ["a", "0"], {"value": [1, 2]}, "value: expected a number"),
        ("resistor", ["a", "0"], {"value": "5 + j50"}, "is written 50j"),
        ("resistor", ["a", "0"], {"value": "sqrt(1 GHz - f)"}, "value has no finite value at 1.3 GHz"),
        ("line", ["a", "b"], {"impedance": 1, "length": "3j"}, "is complex, but a length is needed"),
        ("line", ["a", "b"], {"impedance": 0, "length": 1}, "impedance: must be positive"),
        ("line", ["a", "b"], {"impedance": 1, "length": 1, "epsilon": -1}, "epsilon: must be positive"),
        ("coax", ["a", "b"], {"inner_diameter": 2, "outer_diameter": 1, "length": 1}, "outer_diameter"),
        ("waveguide", ["a", "b"], {"width": 20, "length": 1}, "either height or impedance"),
        ("three_port_coupler", ["a", "b", "0"], {"coupling": 3}, "coupling"),
        ("y_matrix", ["a", "b"], {"matrix": [[1, 2], [3]]}, "matrix: expected a square matrix"),
        ("chain_matrix", ["a"], {"matrix": [[1]]}, "cannot have 1 rows"),
        ("hybrid_matrix", ["a"], {"matrix": [[1]]}, "the letter i or v for each of the 1 ports"),
        ("s_matrix", ["a"], {"matrix": [[0]], "impedance": [1, 2]}, "one for each of the 1 ports"),
        ("cavity_filter", ["a", "b"], {**FILTER, "couplings": {"M12": 1, "M21": 1}}, "are one coupling"),
        ("cavity_filter", ["a", "b"], {**FILTER, "couplings": {"M13": 1}}, "cavity 2 of 3 is coupled to no"),
        ("cavity_filter", ["a", "b"], {**FILTER, "couplings": {"K12": 1}}, "'K12' is no coupling"),
        ("cavity_filter", ["a", "b"], {**FILTER, "couplings": {"M12": 1}, "n1": 0}, "are not finite"),
        ("touchstone", ["a"], {"file": "absent.s1p"}, "cannot read .*absent.s1p"),
        ("open", ["a"], {"name": "resistor1"}, "already has the name 'resistor1'"),
    ],
)
def test_a_faulty_element(kind, nodes, keys, message):
    with pytest.raises(emadj.CaseError, match=rf"elements\[2\] .*{message}"):
        network([THROUGH, Element(kind, nodes, **keys)]).solve()


def test_an_island_and_a_winding_without_ground_float():
    island = [Element("resistor", ["x", "0"], value=value) for value in (1, 2)]
    with pytest.raises(emadj.CaseError, match="node 'x' floats: nothing joins it to a port"):
        network([THROUGH, *island]).solve()
    winding = [
        Element("transformer", ["a", "0", "x", "y"], ratio=1),
        Element("resistor", ["x", "y"], value=1),
    ]
    with pytest.raises(emadj.CaseError, match="node 'x' floats: no path leads to ground"):
        network([THROUGH, *winding]).solve()


def test_a_misspelt_port_node_gets_a_suggestion():
    with pytest.raises(emadj.CaseError, match=r"ports\[2\]: .*node 'outt'.*did you mean 'out'"):
        network([Element("resistor", ["a", "out"], value=1)], ["a", "outt"]).solve()


def test_a_line_that_ends_nowhere_is_an_open_stub_with_a_warning():
    line = Element("line", ["a", "end"], impedance=70, length=30)
    wanted = network([Element("open_stub", ["a"], impedance=70, length=30)], ["a"]).solve().s
    with pytest.warns(emadj.EmadjWarning, match="node 'end', so that port is open"):
        np.testing.assert_allclose(network([line], ["a"]).solve().s, wanted, atol=1e-14)  # rounding
    np.testing.assert_allclose(network([line, Element("open", ["end"])], ["a"]).solve().s, wanted, atol=1e-14)


def test_a_node_called_gnd_is_not_silently_taken_for_another_node():
    with pytest.warns(emadj.EmadjWarning, match="node 'gnd' is an ordinary node"):
        network([Element("resistor", [node, "gnd"], value=1) for node in "ab"]).solve()


def test_names_may_build_on_each_other_to_any_depth():
    define = {f"x{k + 1}": f"x{k} + 0.0625" for k in range(1584)}
    case = network(
        [Element("resistor", ["a", "b"], value="x1584")], parameters=[Parameter("x0", 1)], define=define
    )
    np.testing.assert_allclose(case.solve().ds["x0"][:, 0, 0], 100 / 200**2, rtol=1e-13)  # rounding


def test_a_parameter_that_nothing_uses_is_not_silently_zero():
    with pytest.warns(emadj.EmadjWarning, match="no element or port uses R"):
        assert not network([THROUGH], parameters=[Parameter("R", 1)]).solve().ds["R"].any()


def test_a_derivative_that_does_not_exist():
    with pytest.raises(emadj.CaseError, match="no derivative"):
        network([Element("resistor", ["a", "b"], value=emadj.sqrt(Parameter("x", 1)))]).prepare().solve(
            {"x": 0}
        )


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: CircuitPort("0"), "both terminals of the port are on node '0'"),
        (lambda: Element("resistor", "ab", value=1), "nodes: expected a list"),
        (lambda: Element("resistor", ["a", 1.5], value=1), "a node is a name in quotes or a whole number"),
        (lambda: network([THROUGH], []), "ports: there are none"),
        (
            lambda: network([THROUGH], ["a", CircuitPort("b", "50j")]).solve(),
            r"ports\[2\].*real part must be",
        ),
        (lambda: network([THROUGH], define={"x": "y * f", "y": "x"}).solve(), "names form a cycle"),
        (lambda: network([THROUGH], parameters=[Parameter("z", "5 + 3j")]), "a real number is needed"),
        (lambda: network([THROUGH], domain=example("iris").domain), "a network has no domain"),
        (lambda: example("seven_section_filter").solve(cutoff="2.5 GHz"), "no finite value at 2.16 GHz"),
        (lambda: example("amplifier").solve(by("chain")), "has a loop"),
        (lambda: example("amplifier").solve(by("cell")), "unknown method for a network"),
        (lambda: example("amplifier").solve(emadj.Settings(solver="fdtd")), "unknown solver for a network"),
        (lambda: example("amplifier").solve(emadj.Settings(step=1)), "a network has no grid"),
        (lambda: example("iris").analyze(), "only a network"),
        (lambda: example("amplifier").analyze().at(rf=1), "did you mean 'Rf'"),
        (lambda: example("amplifier").analyze().at(Rf=np.nan), "finite real number"),
        (lambda: example("amplifier").analyze().state("vccs"), "did you mean 'vccs1'"),
        (lambda: example("amplifier").analyze().state("vccs1", 0), "count from 1 to 2"),
        (lambda: example("amplifier").analyze().response("S31"), "there is no S31"),
        (lambda: example("amplifier").analyze().growth("S21", ["gait"]), "did you mean 'gate'"),
        (lambda: example("amplifier").analyze().hessian("group_delay(S21)"), "is itself a derivative"),
    ],
)
def test_other_faults(act, message):
    with pytest.raises(emadj.CaseError, match=message):
        act()


def test_f_and_j_give_way_to_the_cases_own_names():
    case = network([Element("resistor", ["a", "b"], value="f * j")], define={"f": 20, "j": 5})
    np.testing.assert_allclose(case.solve().s, 0.5, atol=1e-14)  # rounding
