"""Masks that are not pictures: lists of coordinates, and ImageJ's regions."""

from pathlib import Path

import numpy as np
import pytest
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from napari_marlow.errors import FileError
from napari_marlow.io.masks import MaskFile
from napari_marlow.io.picture import Picture
from napari_marlow.job.axes import Axis
from napari_marlow.job.layout import Layout

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def marked(name, axes="yx", shape=(20, 24)):
    image = Picture(np.zeros(shape), tuple(Axis(n.strip()) for n in axes), (Path("a.tif"),))
    marks = MaskFile.read(Path(name)).on(image, Layout(shape, None, None))
    return np.broadcast_to(marks, shape)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y\n22,3\n0,7\n", "ascii"),
        ("Y;X\r\n3;22\r\n;\r\n\r\n7,0;0\r\n", "utf-8-sig"),
        ('Mängel, März\r\r"x (px)"\t"y (px)"\tnote\r22\t3\ta, b\r0\t7\t\r', "cp1252"),
        ("sep=;\ny; x\n3 ;\xa022\n7;0", "utf-16"),
        ("# x y\n  22   3\n# dead\n0 7\n", "utf-16-le"),
        (" ,Area,X,Y,Slice\n1,0,22.500,3.500,1\n2,0,0.5,7.5,1\n", "ascii"),
        ("index,axis-0,axis-1\n0,2.8,22.1\n1,7.2,-0.3\n", "ascii"),
        ('x,y,note\n22,3,"two\nlines"\n0,7,5" wafer\n', "ascii"),
        ("row,column\n3,22\n7,0\n", "ascii"),
    ],
)
def test_a_list_is_read_as_people_save_it(text, encoding):
    Path("bad.csv").write_bytes(text.encode(encoding))
    assert np.argwhere(marked("bad.csv")).tolist() == [[3, 22], [7, 0]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("22,3\n0,7\n", "'x,y' if"),
        ("x,y\n24,3\n", "line 2 has x = 24"),
        ("x,y\n\n3,-1\n", "line 3 has y = -1"),
        ("x,y\n3,none\n", "not a number"),
        ("x,y\n#N/A,3\n", "not a number"),
        ("x,y\n3\n", "not a number"),
        ("x,y\n1,022,3\n", "more cells"),
        ("x;y\n1.022;3\n", "thousands"),
        ("X (µm),Y (µm)\n1,2\n", "Give pixels"),
        ("x,y,X\n1,2,3\n", "two columns"),
    ],
)
def test_an_ambiguous_list_is_refused_with_its_line(text, words):
    Path("bad.txt").write_text(text, "utf-8")
    with pytest.raises(FileError, match=words):
        marked("bad.txt")


def test_a_list_marks_every_plane_unless_it_names_one():
    Path("all.csv").write_text("x,y\n1,2\n")
    Path("one.csv").write_text("frame,x,y\n2,1,2\n")
    assert marked("all.csv", " yx", (3, 20, 24)).sum() == 3
    assert np.argwhere(marked("one.csv", " yx", (3, 20, 24))).tolist() == [[2, 2, 1]]


def roi(kind, points=None, **fields):
    made = (
        ImagejRoi(left=2, top=3, right=8, bottom=7)
        if points is None
        else ImagejRoi.frompoints(points)
    )
    made.roitype = kind
    vars(made).update(fields)
    return made


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        (roi(ROI_TYPE.RECT), np.s_[3:7, 2:8]),
        (roi(ROI_TYPE.RECT, left=-4, top=18, bottom=30), np.s_[18:, :8]),
        (roi(ROI_TYPE.POLYGON, [[2, 3], [8, 3], [8, 7], [2, 7]]), np.s_[3:7, 2:8]),
        (roi(ROI_TYPE.POINT, [[5, 1], [9, 4]]), ([1, 4], [5, 9])),
        (roi(ROI_TYPE.LINE, x1=2.0, y1=5.0, x2=9.0, y2=5.0), np.s_[5, 2:10]),
        (roi(ROI_TYPE.POLYLINE, [[0, 5], [23, 5]], stroke_width=3), np.s_[4:7]),
    ],
)
def test_a_region_marks_the_pixels_that_imagej_shows(region, expected):
    region.tofile("a.roi")
    mask = np.zeros((20, 24), bool)
    mask[expected] = True
    assert np.array_equal(marked("a.roi"), mask)


def test_a_set_of_regions_keeps_each_to_its_plane():
    roiwrite("set.zip", [roi(ROI_TYPE.OVAL, name="a"), roi(ROI_TYPE.RECT, position=2, name="b")])
    assert marked("set.zip", "zyx", (3, 20, 24)).sum(axis=(1, 2)).tolist() == [20, 24, 20]


@pytest.mark.parametrize("name", ["a.roi", "a.zip"])
def test_a_truncated_region_is_refused_by_name(name):
    roiwrite(
        name,
        roi(ROI_TYPE.POLYGON, np.arange(200).reshape(-1, 2))
        if "roi" in name
        else [roi(ROI_TYPE.RECT)],
    )
    Path(name).write_bytes(Path(name).read_bytes()[:90])
    with pytest.raises(FileError, match=name):
        marked(name)


@pytest.mark.parametrize(
    "text",
    [
        "axis-2,index,axis-0,axis-1\n22,0,1,3\n",
        "INDEX;AXIS-1;AXIS-2;Axis-0\n0;3;22;1\n",
        "X,Y,Slice\n22.500,3.500,2\n",
        "Area\tMean\tX\tY\tSlice\n0\t9\t22\t3\t2\n",
        "AREA,MEAN,X,Y,SLICE\n0,9,22.5,3.5,2\n",
        ",x,y,slice\n1,22.5,3.5,2\n",
        ",y,x,frame\n0,3.2,21.9,1\n",
        "Z,Y,X\n1,3,22\n",
    ],
)
def test_the_plane_of_a_pixel_is_found_in_any_order_case_or_origin(text):
    Path("bad.csv").write_text(text)
    assert np.argwhere(marked("bad.csv", "zyx", (3, 20, 24))).tolist() == [[1, 3, 22]]


@pytest.mark.parametrize(
    ("text", "words"),
    [("X,Y,Slice\n22,3,2\n", "from 1, as in ImageJ"), (" ,X,Y,Mean\n22,3,9\n", "row numbers")],
)
def test_a_table_that_may_have_lost_its_row_numbers_is_refused(text, words):
    Path("bad.csv").write_text(text)
    with pytest.raises(FileError, match=words):
        marked("bad.csv", "zyx", (3, 20, 24))


def test_naparis_points_keep_all_of_their_axes():
    Path("bad.csv").write_text("index,axis-0,axis-1,axis-2,axis-3\n0,1,2,3,22\n")
    assert np.argwhere(marked("bad.csv", "tzyx", (2, 3, 20, 24))).tolist() == [[1, 2, 3, 22]]


@pytest.mark.parametrize("name", ["bad.csv", "bad.roi"])
def test_a_few_pixels_on_a_huge_plane_are_drawn_only_where_they_are_read(name):
    Path("bad.csv").write_text("x,y\n30000,20000\n")
    roi(ROI_TYPE.RECT, left=30000, right=30001, top=20000, bottom=20001).tofile("bad.roi")
    shape = (100_000, 100_000)
    image = Picture(np.broadcast_to(0, shape), (Axis("y"), Axis("x")), (Path("a.tif"),))
    marks = MaskFile.read(Path(name)).on(image, Layout(shape, None, None))
    assert np.argwhere(marks[19_990:20_010, 29_990:30_010].compute()).tolist() == [[10, 10]]


def test_regions_are_the_same_when_they_are_drawn_in_pieces(monkeypatch):
    line = roi(ROI_TYPE.POLYLINE, [[0, 15], [23, 9]], stroke_width=3, name="b")
    roiwrite("set.zip", [roi(ROI_TYPE.OVAL, name="a", position=2), line])
    whole = marked("set.zip", "zyx", (3, 20, 24))
    monkeypatch.setattr("napari_marlow.io.pixels.EAGER_BYTES", 0)
    monkeypatch.setattr("napari_marlow.io.pixels.CHUNK_BYTES", 30)
    assert np.array_equal(marked("set.zip", "zyx", (3, 20, 24)).compute(), whole)
