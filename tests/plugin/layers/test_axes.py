import pytest

from napari_marlow.plugin.layers.axes import Role, axis_with, guess_plane, guess_roles

ROLES = {"c": Role.CHANNELS, "s": Role.STACK, "i": Role.INDEPENDENT}


@pytest.mark.parametrize(
    ("shape", "labels", "expected"),
    [
        ((50, 60), "", ".."),
        ((3, 50, 60), "", "c.."),
        ((40, 50, 60), "", "i.."),
        ((2, 3, 50, 60), "", "ii.."),
        ((20, 2, 50, 60), "", "ic.."),
        ((1, 50, 60), "", "..."),
        ((50, 60, 3), "", "..c"),
        ((3, 50, 60), "T,Y,X", "s.."),
        ((3, 50, 60), "well,y,x", "i.."),
        ((200, 50, 60), "Wavelength (nm),y,x", "c.."),
        ((50, 60, 200), "y,x,energy loss", "..c"),
        ((50, 200, 60), "row,band,column", ".c."),
        ((50, 60, 9), "y,x,time", "..s"),
        ((5, 2, 9, 50, 60), "t,c,z,y,x", "ics.."),
        ((5, 2, 1, 50, 60), "t,c,z,y,x", "sc..."),
    ],
)
def test_axes_are_guessed_from_labels_and_shape_only_where_safe(shape, labels, expected):
    ndim = len(shape)
    labels = labels.split(",") if labels else [str(axis) for axis in range(-ndim, 0)]
    plane = guess_plane(shape, labels, (ndim - 2, ndim - 1))
    roles = {axis: ROLES[letter] for axis, letter in enumerate(expected) if letter != "."}
    assert guess_roles(shape, labels, plane, rgb=False) == roles


def test_unnamed_axes_on_screen_are_the_plane():
    assert guess_plane((50, 60, 200), ["-3", "-2", "-1"], displayed=(0, 1)) == (0, 1)


def test_a_short_run_of_rgb_frames_is_not_taken_for_channels():
    assert guess_roles((3, 50, 60), ["-3", "-2", "-1"], (1, 2), rgb=True) == {0: Role.INDEPENDENT}


def test_two_axes_cannot_share_a_role():
    with pytest.raises(ValueError, match="Only one axis can hold channels"):
        axis_with(Role.CHANNELS, {0: Role.CHANNELS, 1: Role.CHANNELS})
