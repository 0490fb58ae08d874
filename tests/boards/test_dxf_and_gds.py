"""DXF and GDSII files beside closed forms."""

import sys

import ezdxf
import gdstk
import pytest

import emadj
from tests.boards.layouts import PI, ROUND, copper, layout

SQUARE = [(-4, -4), (4, -4), (4, 4), (-4, 4)]


def dxf(folder, draw, units=4, form="asc"):
    document = ezdxf.new(units=units)
    draw(document.modelspace())
    document.saveas(folder / "part.dxf", fmt=form)
    return folder / "part.dxf"


def nested(space):
    space.add_circle((0, 0), 1)
    space.add_circle((0, 0), 2)
    for _ in range(2):
        space.add_lwpolyline(SQUARE, close=True)


def loose(space):
    space.add_line((0, 2), (0, 0))
    space.add_arc((0, 0), 2, 90, 180)
    space.add_line((-2.0005, 0), (0, 0))


def hatched(space):
    paths = space.add_hatch().paths
    paths.add_polyline_path(SQUARE)
    edges = paths.add_edge_path()
    edges.add_arc((0, 0), 2, 0, 180)
    edges.add_arc((0, 0), 2, 180, 360, ccw=False)


def blocks(space):
    pad = space.doc.blocks.new("pad")
    pad.add_lwpolyline([(1, -1, 1), (1, 1, 0)], "xyb", close=True)  # a half disc that bulges to the right
    space.doc.blocks.new("pair").add_blockref("pad", (0, 0)).grid((2, 1), (4, 0))
    space.add_blockref("pair", (0, 0), {"xscale": -1, "layer": "top"})


def overlapping(space):
    space.add_lwpolyline(SQUARE, close=True)
    space.add_lwpolyline([(-2, -2), (2, -2), (2, 2), (-2, 2)], close=True)
    space.add_lwpolyline([(-6, -1), (6, -1), (6, 1), (-6, 1)], close=True)


def parabola(space):
    space.add_open_spline([(-2, 0), (0, 6), (2, 0)], degree=2)
    space.add_line((-2, 0), (2, 0))


DRAWN = {
    "nested, with a copy": (nested, 64 - 3 * PI, (0, 0)),
    "loose lines and an arc": (loose, PI, (-8 / 3 / PI, 8 / 3 / PI)),
    "hatch": (hatched, 64 - 4 * PI, (0, 0)),
    "mirrored blocks": (blocks, PI, (-1 - 4 / 3 / PI, 2)),
    "a strip over a frame": (overlapping, 64, (0, 0)),
    "spline": (parabola, 8, (0, 1.2)),
    "ellipse": (lambda s: s.add_ellipse((1, 2), (3, 4), 0.5), 12.5 * PI, (1, 2)),
    "solid": (lambda s: s.add_solid([(0, 0), (2, 0), (0, 3), (2, 3)]), 6, (1, 1.5)),
    "wide and closed": (
        lambda s: s.add_lwpolyline(SQUARE, close=True, dxfattribs={"const_width": 1}),
        32,
        (0, 0),
    ),
    "wide and tapered": (lambda s: s.add_lwpolyline([(0, 0, 2, 0), (3, 0, 0, 0)], "xyse"), 3, (1, 0)),
    "wide ring": (
        lambda s: s.add_polyline2d([(-3, 0, 2, 2, 1), (3, 0, 2, 2, 1)], "xyseb", close=True),
        12 * PI,
        (0, 0),
    ),
}


@pytest.mark.parametrize("name", DRAWN)
def test_each_entity_draws_its_area(name, tmp_path):
    draw, area, centroid = DRAWN[name]
    drawn = copper(dxf(tmp_path, draw))
    assert drawn.area == pytest.approx(area, rel=ROUND)
    assert drawn.centroid.coords[0] == pytest.approx(centroid, abs=2e-3)


def test_the_unit_is_the_files_or_the_users(tmp_path):
    def square(space):
        space.add_lwpolyline(SQUARE, close=True)

    assert copper(dxf(tmp_path, square, units=9, form="bin")).bounds[2] == pytest.approx(4 * 0.0254)
    with pytest.raises(emadj.CaseError, match="it states no unit"):
        layout(dxf(tmp_path, square, units=0))
    assert copper(tmp_path / "part.dxf", unit="um").bounds[2] == pytest.approx(4e-3)
    file = dxf(tmp_path, square, units=1)
    file.write_bytes(file.read_bytes().replace(b"\n", b" \r"))
    assert copper(file, x=-100, y=-100).bounds[2] == pytest.approx(1.6)
    (tmp_path / "bare.dxf").write_text("0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n8\n0\n40\n1\n0\nENDSEC\n0\nEOF\n")
    with pytest.raises(emadj.CaseError, match="it states no unit"):
        layout(tmp_path / "bare.dxf")


def test_faults_of_a_drawing_are_named(tmp_path):
    def draw(space):
        space.add_circle((0, 0), 1, {"layer": "Top"})
        space.add_text("U1", dxfattribs={"layer": "Top"})
        space.add_lwpolyline(SQUARE, dxfattribs={"layer": "open"})

    file = dxf(tmp_path, draw)
    for layer, message in (
        (None, 'it has the layers "Top", "open"; choose one'),
        ("bottom", 'it has no layer "bottom" that draws anything; it has "Top", "open"'),
        ("open", r"an outline is open: it ends at \(-4, -4\) mm and \(-4, 4\) mm"),
    ):
        with pytest.raises(emadj.CaseError, match=message):
            layout(file, layer=layer)
    with pytest.warns(emadj.EmadjWarning, match="left out: 1 TEXT"):
        layout(file, layer="top")
    file.write_bytes(file.read_bytes()[:-900])
    with pytest.raises(emadj.CaseError, match="it breaks off"):
        layout(file)


def gds(folder, *cells):
    library = gdstk.Library()  # in µm
    library.add(*cells)
    library.write_gds(folder / "chip.gds")
    return folder / "chip.gds"


def test_cells_references_paths_and_datatypes(tmp_path):
    pad, top = gdstk.Cell("pad"), gdstk.Cell("top")
    pad.add(
        *gdstk.boolean(
            gdstk.rectangle((0, 0), (300, 100)), gdstk.rectangle((20, 20), (40, 70)), "not", layer=1
        )
    )
    top.add(gdstk.Reference(pad, (1000, 0), PI / 2, 2, columns=3, rows=1, spacing=(1000, 0)))
    top.add(gdstk.FlexPath([(0, 0), (0, -500), (500, -500)], 100, simple_path=True, layer=1, datatype=5))
    file = gds(tmp_path, pad, top)
    assert copper(file, layer="1/0").bounds == pytest.approx((0.8, 0, 1, 2.6))
    assert copper(file, layer="1/5").area == pytest.approx(0.1)
    assert copper(file, layer=1).area == pytest.approx(0.1 + 12 * 0.029)
    assert copper(file, cell="pad").area == pytest.approx(0.029)
    with pytest.raises(
        emadj.CaseError, match=r'it has no layer "2" that draws anything; it has "1/0", "1/5"'
    ):
        layout(file, layer=2)


def test_faults_of_a_library_are_named(tmp_path):
    top, other = gdstk.Cell("top"), gdstk.Cell("other").add(gdstk.rectangle((0, 0), (1, 1)))
    file = gds(tmp_path, top.add(gdstk.Reference("lost")), other)
    with pytest.raises(emadj.CaseError, match='it has the cells "other", "top"; choose one'):
        layout(file)
    with pytest.raises(emadj.CaseError, match="it refers to the cell lost, which it lacks"):
        layout(file, cell="top")
    with pytest.raises(emadj.CaseError, match="its cell loop holds itself"):
        layout(gds(tmp_path, gdstk.Cell("loop").add(gdstk.Reference("loop"))))
    file.write_bytes(file.read_bytes()[:-10])
    with pytest.raises(emadj.CaseError, match="it breaks off"):
        layout(file)


def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch):
    files = {"ezdxf": dxf(tmp_path, nested), "gdstk": gds(tmp_path, gdstk.Cell("top"))}
    for library, file in files.items():
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(emadj.CaseError, match=f"-m pip install {library}"):
            layout(file)
