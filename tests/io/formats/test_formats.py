"""Files are made, and results read back, by each format's own library."""

import json
import struct
import zlib
from pathlib import Path

import dask.array as da
import imagecodecs
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from spectral.io import envi

from napari_marlow import __version__
from napari_marlow.io import formats, pixels

pytestmark = pytest.mark.usefixtures("in_empty_folder")

MASK = ("--mask", "hole.npy")
NOTHING = ("--missing-value", "0")


@pytest.fixture(params=["eager", "lazy"])
def read(request, monkeypatch):
    """Reads a file's values at once, or as those of a large file are read."""
    if request.param == "lazy":
        monkeypatch.setattr(pixels, "EAGER_BYTES", 0)
        monkeypatch.setattr(pixels, "CHUNK_BYTES", 500)

    def call(name):
        found = formats.read(Path(name))
        assert isinstance(found.data, da.Array) == (request.param == "lazy")
        return np.asarray(found.data), "".join(found.names)

    return call


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"compression": "lzw", "byteorder": ">"},
        {"compression": "zstd", "tile": (16, 16)},
        {"imagej": True, "byteorder": ">"},
        {"imagej": True, "truncate": True},
        {"ome": True, "compression": "zlib"},
    ],
    ids=str,
)
def test_every_kind_of_tiff_is_read_with_its_axes(read, ramp, options):
    image = ramp(5, 2, 20, 24, dtype="uint16") * 300
    tifffile.imwrite("a.tif", image, metadata={"axes": "ZCYX"}, **options)
    values, axes = read("a.tif")
    np.testing.assert_array_equal(values, image)
    assert axes == "zcyx"


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("name", ["a.hdr", "a.img"])
def test_envi_is_read_bands_first_by_either_of_its_files(read, ramp, interleave, name):
    cube = ramp(20, 24, 6, dtype="int16")
    envi.save_image("a.hdr", cube, interleave=interleave, byteorder=1)
    values, axes = read(name)
    np.testing.assert_array_equal(values, cube.transpose(2, 0, 1))
    assert axes == "cyx"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_envi_header_may_come_from_any_editor(ramp, encoding):
    cube = ramp(2, 20, 24, dtype="<u2")
    Path("Été.RAW").write_bytes(b"skip" + cube.tobytes())
    header = (
        "\nENVI\n  ; bands = 9\nSamples = 24\nlines\t=\t20\nbands=2\nheader offset = 4\n"
        "data type = 12\ninterleave = BSQ\nwavelength units = µm\nwavelength = {\n0.5,\n\n0.6}\n"
        "pixel size = {2, 3, units=Meters}\n"
    )
    Path("Été.HDR").write_text(header, encoding, newline="\r\n")
    found = formats.read(Path("Été.HDR"))
    np.testing.assert_array_equal(found.data, cube)
    assert found.channel_labels == ("0.5 µm", "0.6 µm")
    assert (found.axis("y").scale, found.axis("y").unit) == (3, "meter")


def test_npy_is_read_in_any_memory_order(read, ramp):
    image = np.asfortranarray(ramp(2, 20, 24, dtype=">f4"))
    np.save("a.npy", image)
    np.testing.assert_array_equal(read("a.npy")[0], image)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_read_in_both_versions(read, ramp, version):
    zarr.create_array("a.zarr", data=ramp(20, 24), chunks=(7, 9), zarr_format=version)
    np.testing.assert_array_equal(read("a.zarr")[0], ramp(20, 24))


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_keeps_axes_pixel_size_and_offset(complete, ramp, hole, version):
    scale, offset = {"z": 2.0, "y": 0.5, "x": 0.25}, {"z": 0.0, "y": 7.0, "x": -3.0}
    units = dict.fromkeys("zyx", "nanometer")
    image = ngff_zarr.to_ngff_image(ramp(2, 20, 24), list("zyx"), scale, offset, axes_units=units)
    ngff_zarr.to_ngff_zarr("a.ome.zarr", ngff_zarr.to_multiscales(image, []), version=version)
    assert "stack on axis 0" in complete("a.ome.zarr", "b.ome.zarr", *MASK)
    result = ngff_zarr.from_ngff_zarr("b.ome.zarr").images[0]
    assert (result.scale, result.translation, result.axes_units) == (scale, offset, units)
    np.testing.assert_array_equal(np.asarray(result.data)[:, ~hole], ramp(2, 20, 24)[:, ~hole])


def test_ome_tiff_keeps_axes_pixel_size_and_channel_names(complete, ramp, hole):
    kept = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 3.0}
    names = ["DAPI <&> é", 'GFP "2"']
    metadata = {"axes": "CZYX", "Channel": {"Name": names}, **kept}
    tifffile.imwrite("a.ome.tif", ramp(2, 5, 20, 24, dtype="int8"), metadata=metadata)
    complete("a.ome.tif", "b.ome.zarr", *MASK)
    assert ngff_zarr.from_ngff_zarr("b.ome.zarr").images[0].scale["z"] == 3
    complete("a.ome.tif", "b.tif", *MASK)
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].axes, file.series[0].dtype) == ("CZYX", "int8")
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert {key: pixels[key] for key in kept} == kept
    assert [channel["Name"] for channel in pixels["Channel"]] == names


def test_imagej_keeps_its_calibration(complete, ramp, hole):
    kept = {"unit": "micron", "spacing": 1.5, "finterval": 30.0}
    options = {"imagej": True, "resolution": (4, 5), "metadata": {"axes": "TZYX", **kept}}
    tifffile.imwrite("a.tif", ramp(2, 3, 20, 24, dtype="uint16"), **options)
    assert "stack on axis 1" in complete("a.tif", "b.tif", *MASK)
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZYX", (4, 5))
        assert {key: file.imagej_metadata[key] for key in kept} == kept
        assert '"preset": "fast"' in file.imagej_metadata["Info"]
    complete("a.tif", "b.ome.tif", *MASK)
    axes = formats.read(Path("b.ome.tif")).axes
    assert [(axis.scale, axis.unit) for axis in axes[::3]] == [(30, "second"), (0.25, "micrometer")]


def test_pixel_size_passes_between_png_and_tiff(complete, ramp, hole):
    Image.fromarray(ramp(20, 24)).save("a.png", dpi=(25400, 12700))
    complete("a.png", "b.tif", *MASK)
    complete("b.tif", "c.png", *MASK)
    with Image.open("c.png") as result:
        assert result.info["dpi"] == pytest.approx((25400, 12700))


@pytest.mark.slow
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)], ids=["grey", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize(
    ("name", "reader"), [("b.png", imagecodecs.imread), ("b.tif", tifffile.imread)]
)
def test_sixteen_bit_png_loses_no_bit(complete, ramp, hole, samples, name, reader):
    image = ramp(20, 24, *samples, dtype="uint16") * 401
    Path("a.png").write_bytes(imagecodecs.png_encode(image))
    complete("a.png", name, *MASK)
    np.testing.assert_array_equal(reader(name)[~hole], image[~hole], strict=True)


def test_a_palette_picture_is_completed_in_its_colours(complete, ramp, hole):
    indexed = Image.fromarray(ramp(20, 24, 3)).quantize(16)
    indexed.save("a.png")
    complete("a.png", "b.npy", *MASK)
    np.testing.assert_array_equal(np.load("b.npy")[~hole], np.array(indexed.convert("RGB"))[~hole])


def test_intensities_shown_through_a_colour_table_stay_intensities(complete, ramp, hole):
    green = np.outer([0, 257, 0], np.arange(256)).astype("uint16")
    tifffile.imwrite("a.tif", ramp(20, 24), colormap=green)
    complete("a.tif", "b.tif", *MASK)
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal(file.asarray()[~hole], ramp(20, 24)[~hole])
        np.testing.assert_array_equal(file.pages[0].colormap, green)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["int8", ">u2", "int64", "float16", "float64"])
@pytest.mark.parametrize(
    ("name", "reader"), [("b.tif", tifffile.imread), ("b.npy", np.load), ("b.zarr", zarr.load)]
)
def test_dtype_and_shape_are_kept(complete, ramp, monkeypatch, dtype, name, reader):
    monkeypatch.setattr(pixels, "SLAB_BYTES", 100)
    image = ramp(2, 1, 20, 24, 5, dtype=dtype)
    np.save("a.npy", image)
    complete("a.npy", name, *NOTHING, "--channel-axis", "-1")
    np.testing.assert_array_equal(reader(name), image.astype(image.dtype.name), strict=True)


def png_record(name):
    with Image.open(name) as image:
        return json.loads(image.info["marlow"])


def tiff_record(name):
    with tifffile.TiffFile(name) as file:
        if not file.is_ome:
            return file.shaped_metadata[0]["marlow"]
        notes = tifffile.xml2dict(file.ome_metadata)["OME"]["StructuredAnnotations"]
        return json.loads(notes["MapAnnotation"]["Value"]["M"]["value"])


def zarr_record(name):
    return zarr.open(name, mode="r").attrs["marlow"]["record"]


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("b.png", png_record),
        ("b.tif", tiff_record),
        ("b.ome.tif", tiff_record),
        ("b.zarr", zarr_record),
        ("b.ome.zarr", zarr_record),
    ],
)
def test_a_result_records_how_it_was_made(complete, ramp, hole, name, reader):
    np.save("a.npy", ramp(20, 24))
    complete("a.npy", name, *MASK)
    record = reader(name)
    assert (record["version"], record["preset"], record["settings"]) == (__version__, "fast", {})
    assert record["fraction_filled"] == hole.mean()


@pytest.mark.parametrize(
    ("shape", "dtype", "output", "reason"),
    [
        ((20, 24), "float32", "b.png", "not float32"),
        ((5, 20, 24), "uint8", "b.png", "(5, 20, 24)"),
        ((20, 24), "int64", "b.ome.tif", "int64"),
        ((2, 1, 1, 2, 20, 24), "uint8", "b.ome.zarr", "at most 5 axes"),
        ((20, 24), "uint8", "b.jpg", ".tif"),
    ],
)
def test_a_format_that_cannot_hold_the_data_is_refused(refused, ramp, shape, dtype, output, reason):
    np.save("a.npy", ramp(*shape, dtype=dtype))
    assert reason in refused("a.npy", output, *NOTHING)


SAVERS = {
    "a.png": lambda name, image: Image.fromarray(image[0]).save(name),
    "a.npy": np.save,
    "plain.tif": lambda name, image: tifffile.imwrite(name, image, metadata=None),
    "packed.tif": lambda name, image: tifffile.imwrite(name, image, compression="lzw"),
    "imagej.tif": lambda name, image: tifffile.imwrite(name, image, imagej=True),
    "a.ome.tif": tifffile.imwrite,
    "a.img": lambda name, image: envi.save_image("a.hdr", image),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.9])
def test_a_truncated_file_is_refused_by_name(refused, name, kept):
    SAVERS[name](name, np.random.default_rng(0).integers(0, 255, (6, 20, 24), "uint8"))
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(kept * len(content))])
    assert name in refused(name, "b.tif", *NOTHING)


def test_a_damaged_zarr_chunk_is_refused_by_name(refused, ramp):
    zarr.create_array("a.zarr", data=ramp(20, 24))
    Path("a.zarr/c/0/0").write_bytes(b"damaged")
    assert "a.zarr" in refused("a.zarr", "b.tif", *NOTHING)


HUGE = 2**31 - 1


def huge_png():
    content = bytearray(imagecodecs.png_encode(np.ones((8, 8), "uint8")))
    content[16:24] = struct.pack(">II", HUGE, HUGE)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    Path("a.png").write_bytes(content)
    return "a.png"


def huge_tiff(compression=None, tags=("ImageWidth", "ImageLength", "RowsPerStrip")):
    tifffile.imwrite("a.tif", np.ones((8, 8), "uint8"), metadata=None, compression=compression)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag in tags:
            file.pages[0].tags[tag].overwrite(HUGE, dtype="I")
    return "a.tif"


def huge_npy():
    with open("a.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (HUGE, HUGE)}
        np.lib.format.write_array_header_1_0(file, header)
    return "a.npy"


def huge_envi():
    envi.save_image("a.hdr", np.ones((8, 8, 2), "uint8"))
    Path("a.hdr").write_text(Path("a.hdr").read_text().replace("= 8", f"= {HUGE}"))
    return "a.hdr"


def huge_zarr():
    zarr.create_array("a.zarr", shape=(HUGE, HUGE), chunks=(64, 64), dtype="uint8")
    return "a.zarr"


@pytest.mark.parametrize(
    "make",
    [
        huge_png,
        huge_tiff,
        lambda: huge_tiff("zlib"),
        lambda: huge_tiff("zlib", ["ImageLength"]),
        huge_npy,
        huge_envi,
        huge_zarr,
    ],
)
def test_a_header_that_claims_an_impossible_size_is_refused(refused, make):
    name = make()
    line = refused(name, "b.zarr", *NOTHING)
    assert name in line
    assert "header" in line


def test_pickled_objects_are_never_loaded(refused):
    np.save("a.npy", np.array([[{}]]))
    assert "not numbers" in refused("a.npy", "b.npy", *NOTHING)


def test_an_unfinished_store_is_not_taken_for_an_image(complete, refused, ramp):
    np.save("a.npy", ramp(20, 24))
    complete("a.npy", "b.zarr", *NOTHING)
    store = zarr.open_array("b.zarr")
    store.attrs["marlow"] = {**store.attrs["marlow"], "finished": False}
    assert "has not finished" in refused("b.zarr", "c.npy", *NOTHING)
