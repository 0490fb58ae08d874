"""A title or a name is only ever text, and nothing in a file is run."""

import dataclasses
import pickle
import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import emadj
from emadj.cli import main
from tests.parts import FIXTURES

AWKWARD = [
    r"$\frac{$ 5 $ & <b>_x^2 %s {0} ../a",
    "line\r\n# MHz Y DB R 1\n1 2 3\x85[End]\u2028\"\"\"'''\n[parameters]\x00\x1b[2J\x0b\\",
    "W" * 100_000,
]
awkward = pytest.mark.parametrize("text", AWKWARD, ids=["markup", "lines", "long"])


def circuit(**changes):
    return dataclasses.replace(emadj.load(FIXTURES / "circuit.toml"), **changes)


@awkward
@pytest.mark.filterwarnings("error")
def test_a_title_breaks_no_file(text, tmp_path):
    result = circuit(title=text).solve()
    for name in ("a.h5", "a.s2p", "a.svg"):
        emadj.save(result, tmp_path / name)
    assert emadj.load_result(tmp_path / "a.h5").title == text.replace("\0", "")
    assert abs(emadj.load_result(tmp_path / "a.s2p").s - result.s).max() < 1e-12  # thirteen digits
    ElementTree.parse(tmp_path / "a.svg")
    ElementTree.fromstring(result._repr_html_())
    assert repr(result).splitlines()[1] == "" and "\x1b" not in repr(result)


@awkward
def test_a_title_survives_the_rewritten_case(text, tmp_path):
    emadj.save(circuit(title=text), tmp_path / "a.toml")
    emadj.save(emadj.load(tmp_path / "a.toml").optimize(), tmp_path / "b.toml")
    again = emadj.load(tmp_path / "b.toml")
    assert again.title == text and again.solve().parameters["R"] < 100


@pytest.mark.parametrize("text", AWKWARD[:2], ids=["markup", "lines"])
def test_the_names_of_elements_and_nodes_break_no_figure(text, tmp_path):
    elements = [emadj.Element("resistor", [text, "0"], name=text, value="R")]
    circuit(elements=elements, ports=[emadj.CircuitPort(text)]).show(tmp_path / "a.svg")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


def test_letters_that_the_font_lacks_give_one_warning(tmp_path):
    with pytest.warns(emadj.EmadjWarning, match="the font lacks") as caught:
        emadj.save(circuit(title="帯域通過").solve(), tmp_path / "a.png")
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["../up", "a/b", ".", "a:b", "<a>", "a\n", ""])
def test_a_name_that_becomes_a_path_must_be_plain(name):
    with pytest.raises(emadj.CaseError, match="use letters, digits and _"):
        emadj.Observer(name=name)


def test_the_name_of_a_result_breaks_no_side_file(tmp_path):
    result = emadj.load_result(FIXTURES / "guide.h5")
    emadj.save(result, tmp_path / "R&D 'été'.h5")
    places = [item.text for item in ElementTree.parse(tmp_path / "R&D 'été'.steady.xdmf").iter("DataItem")]
    assert "R&D 'été'.h5:/fields/steady/x" in places
    with pytest.warns(emadj.EmadjWarning, match="no side file"):
        emadj.save(result, tmp_path / "12:30.h5")


class Trap:
    """Unpickling this makes a folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.mkdir, ()


def test_nothing_is_run_or_unpickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trap = pickle.dumps(Trap(tmp_path / "ran"))
    for name in ("a.h5", "a.s2p", "a.toml"):
        (tmp_path / name).write_bytes(trap)
        assert main(["run" if name == "a.toml" else "plot", name]) == 2
    text = (FIXTURES / "guide.toml").read_text("utf-8")
    for old, new in (
        ("d = 6", "d = \"__import__('os').mkdir('ran')\""),
        ('type = "dissipation"', 'type = "functional"\nfunction = "os.mkdir"'),
    ):
        (tmp_path / "a.toml").write_text(text.replace(old, new))
        assert main(["run", "a.toml"]) == 2
    shutil.copy(FIXTURES / "circuit.h5", "a.h5")
    with h5py.File("a.h5", "r+") as file:
        file["details"].attrs["cells"] = np.void(trap)
    assert main(["plot", "a.h5"]) == 0
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kind", ["link", "external", "field"])
def test_a_result_leads_to_no_other_file(kind, tmp_path):
    shutil.copy(FIXTURES / "guide.h5", tmp_path / "a.h5")
    (tmp_path / "other").write_bytes(bytes(8))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        if kind == "field":
            file.move("fields/steady", "fields/..\\up")
        else:
            del file["value"]
            if kind == "link":
                file["value"] = h5py.ExternalLink(str(FIXTURES / "guide.h5"), "value")
            else:
                file.create_dataset("value", (1,), float, external=[(str(tmp_path / "other"), 0, 8)])
    with pytest.raises(emadj.CaseError, match=r"is a link|in another file|no name of a field"):
        emadj.load_result(tmp_path / "a.h5")
