"""Units, axis names and strokes mean the same to the command and to the widget."""

import numpy as np
import pytest
from napari.layers import Image

from napari_marlow.job.axes import letter_of_label, letter_of_name
from napari_marlow.job.derived import read, whole
from napari_marlow.job.units import SYMBOLS, metres, unit_name
from napari_marlow.plugin.layers.masks import marked


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("micrometer", ["um", "\xb5m", "\u03bcm", " Microns", "micrometres", r"\u00B5m", "UM"]),
        ("angstrom", ["\xc5", "\u212b", "Angstroms", r"\u00C5"]),
        ("meter", ["m", "Meters", "metre"]),
        ("inch", ["in", "inches"]),
        ("foot", ["ft", "Feet"]),
        ("microsecond", ["us"]),
        ("millisecond", ["ms", "msec"]),
        ("second", ["s", "sec", "secs", "Seconds"]),
        ("minute", ["min", "mins"]),
        ("hour", ["h", "hr", "hrs"]),
        (None, [None, "", "pixel", "pixels", "degrees", "a.u.", "1/nm", "9**9**9", "furlong"]),
    ],
)
def test_a_unit_is_known_however_it_is_spelled(name, spellings):
    assert {unit_name(text) for text in spellings} == {name}


def test_lengths_convert_exactly_and_times_do_not():
    sizes = [metres(1, name) for name in SYMBOLS]
    assert sizes == [1e-12, 1e-10, 1e-9, 1e-6, 1e-3, 1e-2, 0.0254, 0.3048, 1, 1e3, *[None] * 7]


def test_labels_are_read_more_freely_than_a_file_s_names():
    labels = ["Time (s)", "T", "Band", "energy_eV", "slices", "Row", "x", "-3", "tile"]
    assert [letter_of_label(label) for label in labels] == [*"ttcczyx", "", ""]
    assert [letter_of_name(label) for label in labels] == ["", *"tc", "", "", "", "x", "", ""]


@pytest.mark.parametrize(
    ("stroke", "background", "marks_the_stroke"),
    [
        ((200, 0, 0), (0, 0, 0), True),
        ((0, 0, 0, 90), (255, 255, 255, 0), True),
        ((0, 0, 0), (255, 255, 255), False),
        ((200, 0, 0), (255, 255, 255), False),
    ],
)
def test_a_layer_s_strokes_count_as_a_file_s_do(hole, stroke, background, marks_the_stroke):
    layer = Image(np.array([background, stroke], np.uint8)[hole.astype(int)], rgb=True)
    marks = read(marked(layer.data, layer, None, invert=False), whole(hole.shape))
    assert np.array_equal(marks, hole == marks_the_stroke)
