import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFilter
from spectral.io import envi

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def painted(mask, stroke, background, dtype="uint8"):
    return np.array([background, stroke], dtype)[mask.astype(int)]


def picture(stroke, background, dtype="uint8"):
    return lambda mask: Image.fromarray(painted(mask, stroke, background, dtype))


def palette(colours, stroke=1, background=0, **info):
    def make(mask):
        image = Image.fromarray(painted(mask, stroke, background))
        image.putpalette(np.ravel(colours).tolist())
        image.info.update(info)
        return image

    return make


BLACK, WHITE, RED = (0, 0, 0), (255, 255, 255), (200, 0, 0)
MASKS = {
    "1-bit": Image.fromarray,
    "0 and 1": picture(1, 0),
    "0 and 255": picture(255, 0),
    "16-bit 0 and 1": picture(1, 0, "uint16"),
    "16-bit 256": picture(256, 0, "uint16"),
    "palette": palette([BLACK, RED]),
    "palette with white first": palette([WHITE, BLACK], stroke=0, background=1),
    "labels on purple": palette([(68, 1, 84), (250, 230, 30)]),
    "RGB": picture(WHITE, BLACK),
    "blue on black": picture((0, 0, 255), BLACK),
    "opaque RGBA": picture((*WHITE, 255), (*BLACK, 255)),
    "black on transparent": picture((*BLACK, 255), (*BLACK, 0)),
    "faint on transparent white": picture((*RED, 40), (*WHITE, 0)),
    "grey on transparent": picture((0, 255), (255, 0)),
}


@pytest.fixture
def filled(complete, ramp):
    """Completes an image, and returns where the command found values to be missing."""

    def call(*options, shape=(20, 24), axes="YX"):
        # Far from smooth, so that a fill never equals the value that it replaces.
        image = np.random.default_rng(0).random(shape, "float32")
        colour = "rgb" if "S" in axes else "minisblack"
        tifffile.imwrite("a.tif", image, photometric=colour, metadata={"axes": axes})
        complete("a.tif", "b.npy", *options)
        return np.load("b.npy") != image

    return call


@pytest.mark.slow
@pytest.mark.parametrize("kind", MASKS)
@pytest.mark.parametrize("name", ["mask.png", "mask.tif"])
def test_masks_work_as_people_save_them(filled, hole, kind, name):
    MASKS[kind](hole).save(name)
    np.testing.assert_array_equal(filled("--mask", name), hole)


def test_a_palette_may_have_a_transparent_background(filled, hole):
    palette([WHITE, BLACK], transparency=0)(hole).save("mask.png")
    np.testing.assert_array_equal(filled("--mask", "mask.png"), hole)


@pytest.mark.parametrize(
    "make", [picture(0, 255), picture(RED, WHITE), palette([WHITE, RED])], ids=range(3)
)
def test_invert_mask_serves_masks_where_white_means_known(filled, hole, make):
    make(hole).save("mask.png")
    np.testing.assert_array_equal(filled("--mask", "mask.png", "--invert-mask"), hole)


def test_a_red_stroke_marks_every_channel_of_a_colour_image(filled, hole):
    picture(RED, BLACK)(hole).save("mask.png")
    assert (filled("--mask", "mask.png", shape=(20, 24, 3), axes="YXS") == hole[..., None]).all()


@pytest.mark.parametrize(("name", "save"), [("mask.npy", np.save), ("mask.tif", tifffile.imwrite)])
def test_an_array_of_the_images_shape_marks_single_channels(filled, hole, name, save):
    mask = painted(hole, (0, 1, 0), BLACK)
    save(name, mask)
    np.testing.assert_array_equal(filled("--mask", name, shape=mask.shape, axes="YXS"), mask)


@pytest.mark.parametrize(("axes", "spread"), [("CYX", np.s_[:, None]), ("ZYX", np.s_[None])])
def test_a_masks_axes_are_matched_by_name(filled, hole, axes, spread):
    mask = np.stack([hole, np.zeros_like(hole)])
    tifffile.imwrite("mask.tif", mask.astype("uint8"), metadata={"axes": axes})
    assert (filled("--mask", "mask.tif", shape=(2, 2, 20, 24), axes="CZYX") == mask[spread]).all()


def test_a_masks_axes_of_length_one_are_ignored(filled, hole):
    np.save("mask.npy", hole[None, None, None])
    np.testing.assert_array_equal(filled("--mask", "mask.npy"), hole)


def test_a_mismatched_mask_is_refused_with_both_names_and_shapes(refused, ramp, hole):
    np.save("a.npy", ramp(24, 20))
    line = refused("a.npy", "b.npy", "--mask", "hole.npy")
    assert all(part in line for part in ("a.npy", "hole.npy", "(24, 20)", "(20, 24)"))


def test_a_mask_of_everything_suggests_inverting_it(refused, ramp):
    np.save("a.npy", ramp(20, 24))
    assert "--invert-mask" in refused("a.npy", "b.zarr", "--mask", "a.npy")


@pytest.mark.parametrize(
    ("dtype", "gap", "text"),
    [
        ("int16", -32768, "-32768"),
        ("uint16", 65535, "65535"),
        ("uint16", 65535, "max"),
        ("uint8", 0, "0.0"),
        ("uint64", 2**64 - 1, str(2**64 - 1)),
        ("float32", -3.4e38, "-3.4e38"),
        ("float32", -9999.9, "-9999.9"),
        ("float32", np.nan, "nan"),
    ],
)
def test_gaps_stored_as_a_value_are_filled(complete, ramp, hole, dtype, gap, text):
    truth = ramp(20, 24, dtype=dtype)
    np.save("a.npy", np.where(hole, np.array(gap, dtype), truth))
    assert "Filled 6 values" in complete("a.npy", "b.npy", "--missing-value", text)
    np.testing.assert_allclose(np.load("b.npy").astype(float), truth, atol=4)


@pytest.mark.parametrize("text", ["-1", "256", "0.5", "nan", "dark"])
def test_a_missing_value_that_cannot_occur_is_refused(refused, ramp, text):
    np.save("a.npy", ramp(20, 24))
    assert text in refused("a.npy", "b.npy", "--missing-value", text)


def test_opacity_is_not_mistaken_for_a_missing_value(complete, hole):
    picture((*WHITE, 255), (9, 9, 9, 255))(hole).save("a.png")
    assert "Filled 18 values" in complete("a.png", "b.png", "--missing-value", "255")


def test_nan_and_a_files_own_no_data_value_need_no_option(complete, ramp, hole):
    image = np.where(hole, -9999, ramp(20, 24, dtype="float32"))
    image[0, 0] = np.nan
    envi.save_image("a.hdr", image, metadata={"data ignore value": -9999})
    tifffile.imwrite("a.tif", image, extratags=[(42113, "s", 0, "-9999")])
    assert "Filled 7 values" in complete("a.hdr", "b.npy")
    assert "Filled 7 values" in complete("a.tif", "c.npy")


def test_an_integer_image_needs_a_mask_or_a_value(refused, ramp):
    np.save("a.npy", ramp(20, 24))
    assert "--mask FILE or --missing-value V" in refused("a.npy", "b.npy")


def test_names_count_even_where_the_shapes_agree(filled, hole):
    mask = np.zeros((2, 2, 20, 24), "uint8")
    mask[0, 1] = hole
    tifffile.imwrite("mask.ome.tif", mask, metadata={"axes": "CZYX"})
    assert (
        filled("--mask", "mask.ome.tif", shape=mask.shape, axes="ZCYX") == mask.swapaxes(0, 1)
    ).all()


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_soft_dark_stroke_counts_with_its_rim(filled, hole, mode):
    soft = picture(0, 255)(hole).filter(ImageFilter.GaussianBlur(0.6))
    soft.putpixel((12, 8), 0)
    soft.convert(mode).save("mask.png")
    assert (filled("--mask", "mask.png", "--invert-mask") == (np.array(soft) < 255)).all()


def test_inverted_labels_all_count_as_known(filled, hole):
    tifffile.imwrite("mask.tif", np.where(hole, 0, np.arange(24) % 3 + 1).astype("uint8"))
    assert (filled("--mask", "mask.tif", "--invert-mask") == hole).all()


@pytest.mark.parametrize(
    ("name", "make", "flags"),
    [
        ("mask.jpg", picture(255, 0), ()),
        ("mask.jpg", picture(RED, BLACK), ()),
        ("mask.jpeg", picture(RED, WHITE), ("--invert-mask",)),
        ("mask.bmp", Image.fromarray, ()),
        ("mask.bmp", palette([BLACK, RED]), ()),
    ],
)
def test_jpeg_counts_without_its_ringing_and_bmp_as_it_is(filled, hole, name, make, flags):
    hole[15, 2:20] = True
    make(hole).save(name)
    assert (filled("--mask", name, *flags) == hole).all()


def test_a_push_broom_map_is_laid_along_the_bands_or_the_message_says_how(filled, refused):
    np.save("slit.npy", slit := np.arange(5 * 24).reshape(5, 24) % 37 == 3)
    assert (filled("--mask", "slit.npy", shape=(5, 20, 24), axes="CYX") == slit[:, None]).all()
    tifffile.imwrite("square.tif", np.ones((5, 24, 24), "f4"), metadata={"axes": "CYX"})
    assert "(5, 24, 1) or (5, 1, 24)" in refused("square.tif", "c.npy", "--mask", "slit.npy")


def test_a_mask_that_is_probably_inverted_is_noted_and_a_sparse_scan_is_not(
    complete, scene, speckle
):
    np.save("a.npy", scene(64, 64))
    np.save("known.npy", np.indices((64, 64))[0] % 30 > 3)
    np.save("scan.npy", speckle((64, 64), 0.96))
    complete("a.npy", "b.npy", "--mask", "known.npy")
    assert "probably inverted" in complete.notes
    complete("a.npy", "c.npy", "--mask", "scan.npy")
    assert not complete.notes


def test_limits_and_a_margin_mark_values(complete, ramp):
    image = ramp(20, 24, dtype="int16")
    image[3, 3], image[15, 0] = -5, 900
    np.save("a.npy", image)
    assert "Filled 1 " in complete("a.npy", "b.npy", "--missing-below", "-4.5e0")
    assert "Filled 0 " in complete("a.npy", "c.npy", "--missing-above", "900")
    assert "Filled 15 " in complete(
        "a.npy", "d.npy", "--missing-below=0", "--missing-above=899.5", "--grow=1"
    )
