"""A TIFF comes out as it went in, but for the filled values. GDAL and RosettaSciIO check it."""

import re
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rsciio.tiff import file_reader

from napari_marlow.io import formats

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]
MASK = ("--mask", "hole.npy")
FEI = "[Scan]\r\nPixelWidth=2e-009\r\nPixelHeight=2e-009\r\n[User]\r\nUser=Zo\xeb\r\n".encode(
    "latin-1"
)
GATAN = [(65003, "s", 0, "nm"), (65004, "s", 0, "nm"), (65009, "d", 1, 0.25), (65010, "d", 1, 0.25)]


def tags_of(name):
    """Of each page, all but those that give places in the file or the provenance."""
    with tifffile.TiffFile(name) as file:
        moved = (273, 279, 324, 325, 37395)
        return [
            {t.code: str(t.value) for t in page.tags if t.code not in moved} for page in file.pages
        ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u2", {"byteorder": ">"}),
        ("u2", {"tile": (16, 16), "bigtiff": True}),
        ("i2", {"compression": "lzw", "predictor": True, "byteorder": ">", "rowsperstrip": 7}),
        ("f4", {"compression": "zlib", "predictor": True, "tile": (16, 16)}),
        ("f4", {"compression": "zlib", "predictor": True, "byteorder": ">"}),
        ("u1", {"compression": "packbits", "planarconfig": "separate"}),
        ("u4", {"compression": "zstd", "bigtiff": True}),
    ],
    ids=str,
)
def test_layout_compression_and_every_tag_are_kept(
    complete, damaged, assert_repaired, dtype, options
):
    image, vendor = damaged(5, dtype=dtype), [(34682, "s", 0, FEI), (65123, "2I", 2, (1, 2, 3, 4))]
    options |= {"description": "as the vendor wrote it", "metadata": None, "extratags": vendor}
    tifffile.imwrite("a.tif", image, photometric="minisblack", **options)
    complete("a.tif", "b.tif", *MASK)
    assert_repaired(tifffile.imread("b.tif"), image)
    assert tags_of("b.tif") == tags_of("a.tif")
    assert "Not carried" not in complete.notes
    with rasterio.open("b.tif") as other:
        assert np.array_equal(other.read(1), tifffile.imread("b.tif")[0])
    assert formats.read(Path("b.tif")).record["values_filled"] == 30


@pytest.mark.slow
def test_a_compressed_stack_stays_small(complete, any_size):
    image = np.zeros((6, 100, 100), "u2")
    image[:, :30] = np.random.default_rng(0).integers(1, 9000, (6, 30, 100))
    image[:, 10:12] = 9999
    tifffile.imwrite("a.tif", image, compression="zlib")
    complete("a.tif", "b.tif", "--missing-value", "9999")
    complete("a.tif", "b.ome.tif", "--missing-value", "9999")
    for name in ("b.tif", "b.ome.tif"):
        assert Path(name).stat().st_size < 1.5 * Path("a.tif").stat().st_size
        assert np.array_equal(tifffile.imread(name)[image < 9999], image[image < 9999])


def test_lossy_compression_gives_way_so_that_no_measured_value_changes(complete, ramp, hole):
    tifffile.imwrite("a.tif", ramp(20, 24, 3), compression="jpeg", extratags=GATAN)
    complete("a.tif", "b.tif", *MASK)
    assert np.array_equal(np.array(Image.open("b.tif"))[~hole], tifffile.imread("a.tif")[~hole])
    assert tags_of("b.tif")[0][65009] == "0.25"


def test_exif_survives_recompression(complete, damaged):
    exif = Image.Exif()
    exif.get_ifd(34665)[36867] = "2020:01:02 03:04:05"
    Image.fromarray(damaged()).save("plain.tif", exif=exif.tobytes())
    with tifffile.TiffFile("plain.tif", mode="r+") as file:  # Pillow can't write both at once.
        packed, tags = zlib.compress(file.asarray().tobytes()), file.pages[0].tags
        place = tags[273].value[0]
        tags[259].overwrite(8)
        tags[279].overwrite(len(packed))
        file.filehandle.seek(place)
        file.filehandle.write(packed)
    complete("plain.tif", "b.tif", *MASK)
    assert Image.open("b.tif").getexif().get_ifd(34665)[36867] == "2020:01:02 03:04:05"


@pytest.mark.parametrize("compress", ["none", "deflate"])
def test_gdal_reads_the_same_map_with_new_overviews(complete, damaged, assert_repaired, compress):
    image, place = damaged(6, dtype="int16"), rasterio.Affine(30, 0, 4e5, 0, -30, 5e6)
    profile = {"width": 24, "height": 20, "count": 6, "dtype": "int16", "nodata": 0}
    with rasterio.open(
        "a.tif", "w", crs="EPSG:32616", transform=place, compress=compress, **profile
    ) as new:
        new.write(image)
        new.scales, new.offsets, new.descriptions = [2e-5] * 6, range(6), list("ab<&é,")
        new.update_tags(1, STATISTICS_MEAN=1, mine="yes")
        new.build_overviews([2])
    complete("a.tif", "b.tif", "--uncertainty")
    complete("a.tif", "b.hdr")
    complete("b.hdr", "c.tif")
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as same:
        assert same.profile == old.profile
        assert same.tags(1) == {"mine": "yes"}
        assert same.descriptions == old.descriptions
        assert same.read(out_shape=(6, 10, 12)).min() > 0
        for name in ("b.tif", "b.img", "c.tif"):
            with rasterio.open(name) as new:
                assert_repaired(new.read(), image)
                assert (new.crs, new.transform, new.nodata) == (old.crs, place, 0)
                assert (new.scales, new.offsets) == (old.scales, old.offsets)
                assert new.descriptions[:5] == old.descriptions[:5]
    with rasterio.open("b_uncertainty.tif") as bars:
        assert (bars.count, bars.transform, bars.nodata, bars.scales[0]) == (6, place, None, 2e-5)
        assert bars.offsets == (0,) * 6


def test_imagej_keeps_its_calibration_labels_and_info(complete, damaged, assert_repaired):
    told = {"cf": 0, "c0": -5.0, "c1": 2.0, "vunit": "HU", "Labels": list("aébc"), "Info": "mine"}
    tifffile.imwrite("a.tif", damaged(2, 2), imagej=True, byteorder=">", metadata=dict(told))
    complete("a.tif", "b.tif", *MASK)
    with tifffile.TiffFile("b.tif") as file:
        assert_repaired(file.asarray(), damaged(2, 2))
        kept = file.imagej_metadata
    assert kept | {"Info": kept["Info"].splitlines()[0]} == kept | told
    complete("a.tif", "b.ome.tif", *MASK)
    assert complete.notes.count("\n") == 0
    assert all(word in complete.notes for word in ("value calibration", "Labels"))


def test_ome_keeps_its_instrument_and_planes_and_names_the_new_file(complete, damaged):
    told = {"axes": "ZYX", "Plane": {"ExposureTime": [0.5, 0.7]}}
    tifffile.imwrite("a.ome.tif", damaged(2), metadata=told)
    xml = tifffile.tiffcomment("a.ome.tif")
    own = re.search('UUID="([^"]+)"', xml)[1]
    xml = xml.replace(
        "<Image ", '<Instrument ID="Instrument:0"><Microscope Model="M"/></Instrument><Image '
    )
    xml = re.sub(
        "(<TiffData[^>]*)/>", rf'\1><UUID FileName="a.ome.tif">{own}</UUID></TiffData>', xml
    )
    tifffile.tiffcomment("a.ome.tif", xml)
    complete("a.ome.tif", "b & é.ome.tif", *MASK)
    new = tifffile.xml2dict(tifffile.tiffcomment("b & é.ome.tif"))["OME"]
    assert new["Instrument"]["Microscope"]["Model"] == "M"
    assert [plane["ExposureTime"] for plane in new["Image"]["Pixels"]["Plane"]] == [0.5, 0.7]
    assert new["Image"]["Pixels"]["TiffData"]["UUID"] == {
        "FileName": "b & é.ome.tif",
        "value": new["UUID"],
    }
    assert new["UUID"] != own
    assert tifffile.imread("b & é.ome.tif").min() > 0


def test_the_data_is_taken_and_the_thumbnail_is_kept(
    complete, refused, damaged, assert_repaired, ramp
):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(ramp(8, 8, 3), metadata=None, subfiletype=0)
        file.write(damaged(), metadata=None, extratags=GATAN, compression="lzw")
    complete("a.tif", "b.tif", *MASK)
    assert "--dataset" in complete.notes
    assert_repaired(tifffile.imread("b.tif", series=1), damaged())
    assert np.array_equal(tifffile.imread("b.tif", series=0), ramp(8, 8, 3))
    assert "8x8x3" in complete("a.tif", "c.tif", "--missing-value", "10", "--dataset", "0")
    assert "1 (20x24)" in refused("a.tif", "d.tif", *MASK, "--dataset", "7")


def test_a_stale_limit_of_the_values_is_dropped_and_a_true_one_is_kept(complete, damaged):
    tifffile.imwrite("a.tif", damaged(), extratags=[(280, "H", 1, 0), (281, "H", 1, 5)])
    complete("a.tif", "b.tif", *MASK)
    assert {280, 281} & set(tags_of("b.tif")[0]) == {280}


IMAGEJ = "ImageJ=1.49h\nunit={}\n".format
PER_CM = {"resolutionunit": "centimeter"}
SIZES = {
    "Micro-Manager": (2, {"description": IMAGEJ("um"), "resolution": (5000, 5000), **PER_CM}),
    "ImageJ": (0.25, {"description": IMAGEJ("micron"), "resolution": (4, 4), "resolutionunit": 1}),
    "DigitalMicrograph": (0.25e-3, {"resolution": (72, 72), "extratags": GATAN}),
    "FEI": (2e-3, {"resolution": (96, 96), "extratags": [(34682, "s", 0, FEI)]}),
    "Pilatus": (172, {"description": "# Pixel_size 172e-6 m x 172e-6 m", "resolution": (149, 149)}),
    "a scanner": (10.583, {"resolution": (2400, 2400)}),
    "a screen": (None, {"resolution": (72, 72)}),
    "a printer": (None, {"resolution": (118.11, 118.11), **PER_CM}),
    "ImageJ on a screen": (None, {"description": IMAGEJ("inch"), "resolution": (72, 72)}),
    "Micro-Manager, not calibrated": (
        None,
        {"description": IMAGEJ("um"), "resolution": (1, 1), **PER_CM},
    ),
}


@pytest.mark.parametrize("writer", SIZES)
def test_a_pixel_size_is_written_only_if_it_was_meant(complete, damaged, writer):
    micrometres, options = SIZES[writer]
    tifffile.imwrite("a.tif", damaged(), metadata=None, **options)
    complete("a.tif", "b.ome.tif", *MASK)
    told = tifffile.xml2dict(tifffile.tiffcomment("b.ome.tif"))["OME"]["Image"]["Pixels"]
    factor = {"µm": 1, "nm": 1e-3, "m": 1e6, "in": 25400, None: 0}[told.get("PhysicalSizeXUnit")]
    assert told.get("PhysicalSizeX", 0) * factor == pytest.approx(micrometres or 0, rel=1e-3)


def test_rosettasciio_reads_the_same_axes_and_metadata(complete, damaged):
    tifffile.imwrite("a.tif", damaged(), metadata=None, resolution=(72, 72), extratags=GATAN)
    complete("a.tif", "b.tif", *MASK)
    (old,), (new,) = file_reader("a.tif"), file_reader("b.tif")
    assert new["axes"] == old["axes"]
    assert new["axes"][0]["scale"] == 0.25
