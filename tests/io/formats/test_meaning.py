"""Values mean in a result what they meant in the input, to the field's own readers."""

import gzip
import logging
import struct
import tracemalloc
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image, ImageCms, ImageOps
from rsciio import hspy
from spectral.io import envi

from napari_marlow.errors import FileError
from napari_marlow.io import formats, pixels
from napari_marlow.io.pyramid import updated_levels

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]
MASK = ("--mask", "hole.npy")
PLACE = rasterio.Affine(30, 0, 4e5, 0, -30, 5e6)


@pytest.mark.parametrize(("flags", "dtype"), [(0, "u1"), (1, "i1")])
def test_imods_bytes_are_unsigned_unless_it_says_otherwise(complete, ramp, hole, flags, dtype):
    image = (ramp(20, 24, dtype=int) - 40 + 128 * (dtype == "u1")).astype(dtype)  # It crosses over.
    mrcfile.write("a.mrc", (image * ~hole).view("i1"))
    with open("a.mrc", "r+b") as file:
        file.seek(152)
        file.write(struct.pack("<ii", 1146047817, flags))
    complete("a.mrc", "b.mrc", *MASK)
    assert np.abs(mrcfile.read("b.mrc").view(dtype).astype(int) - image).max() <= 2
    complete("a.mrc", "b.tif", *MASK)
    assert tifffile.imread("b.tif").dtype == dtype


def test_a_compressed_map_is_read_and_written(complete, refused, damaged, assert_repaired):
    with mrcfile.new("a.map.gz", damaged(2, dtype="f4"), compression="gzip") as file:
        file.voxel_size = 2
    complete("a.map.gz", "b.map.gz", *MASK)
    assert mrcfile.validate("b.map.gz")
    assert_repaired(mrcfile.read("b.map.gz"), damaged(2, dtype="f4"))
    Path("a.map.gz").write_bytes(gzip.compress(gzip.decompress(Path("a.map.gz").read_bytes())[:-9]))
    assert "truncated" in refused("a.map.gz", "c.map", *MASK)


def test_an_mrc_holds_only_its_latest_record(complete, damaged):
    mrcfile.write("0.mrc", damaged())
    for number in range(3):
        complete(f"{number}.mrc", f"{number + 1}.mrc", *MASK)
    assert formats.read(Path("3.mrc")).record["runs"] == 3
    with mrcfile.open("3.mrc", "r+") as file:
        assert "".join(file.get_labels()).count('"version"') == 1
        while file.header.nlabl < 10:
            file.add_label("mine")
    complete(
        "3.mrc",
        "4.mrc",
        *MASK,
        "--match-noise",
        "--seed",
        "9" * 18,
        "--noise",
        "1.23456789012",
        "--find-defects",
    )
    assert (formats.read(Path("4.mrc")).record, "no room" in complete.notes) == (None, True)


def test_the_spectral_step_of_a_line_scan_is_no_pixel_size(complete, damaged):
    axes = [("x", 2.0, True, 20), ("Wavelength", 0.5, False, 24)]
    axes = [
        {"name": n, "scale": s, "units": "nm", "navigate": v, "offset": 0.0, "size": size}
        for n, s, v, size in axes
    ]
    signal = {
        part: {} for part in ("original_metadata", "tmp_parameters", "learning_results", "models")
    }
    signal |= {"attributes": {"_lazy": False}, "axes": axes, "data": damaged()}
    signal["metadata"] = {"General": {"title": "line"}, "Signal": {"signal_type": ""}}
    hspy.file_writer("a.hspy", signal | {"package_info": {"name": "hyperspy", "version": "2.0"}})
    complete("a.hspy", "b.ome.tif", *MASK)
    assert "PhysicalSizeX=" not in tifffile.tiffcomment("b.ome.tif")
    assert "spectral axis" in complete.notes


def test_fits_error_bars_and_masks_lie_on_the_sky_in_the_images_units(complete, scene, hole):
    hdu = fits.PrimaryHDU(np.random.default_rng(0).normal(scene(20, 24), 5) / 1000)
    hdu.header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CRVAL1=10.0, CRVAL2=20.0, BUNIT="Jy")
    hdu.header.update(CD1_1=-1e-4, CD1_2=2e-5, CD2_1=2e-5, CD2_2=1e-4, DATAMAX=1.0)
    hdu.scale("int16", bscale=0.001, bzero=5)
    hdu.writeto("a.fits")
    complete("a.fits", "b.fits", *MASK, "--uncertainty", "--save-mask")
    corner = WCS(fits.getheader("a.fits")).pixel_to_world_values(23, 19)
    for name in ("b_uncertainty.fits", "b_mask.fits"):
        values, header = fits.getdata(name, header=True)
        assert WCS(header).pixel_to_world_values(23, 19) == corner
        assert np.array_equal(values > 0, hole)
        assert (header.get("BUNIT"), "DATAMAX" in header) == ("Jy" if "unc" in name else None, 0)
    assert 0.002 < fits.getdata("b_uncertainty.fits")[hole].mean() < 0.02


def test_envi_error_bars_keep_any_projection(complete, damaged):
    place = ["Albers Conical Equal Area", 1, 1, 4e5, 5e6, 30, 30, "NAD 83", "rotation=12"]
    envi.save_image("a.hdr", damaged(2).transpose(1, 2, 0), metadata={"map info": place})
    complete("a.hdr", "b.hdr", *MASK, "--uncertainty")
    assert envi.open("b_uncertainty.hdr").metadata["map info"] == list(map(str, place))


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 0), ("u1", 255), ("i2", 3), ("f4", 3)])
@pytest.mark.parametrize("name", ["b.tif", "b.zarr"])
def test_no_fill_is_the_no_data_value(complete, speckle, dtype, nodata, name):
    gaps, step = speckle((40, 40)), -1 if nodata == 255 else 1
    image = np.full(gaps.shape, nodata, dtype)
    tifffile.imwrite("a.tif", image, extratags=[(42113, "s", 0, str(nodata), True)])
    np.save("gaps.npy", gaps)
    complete("a.tif", name, "--mask", "gaps.npy", "--missing-value", "77")
    result = formats.read(Path(name)).data
    assert (result[~gaps] == nodata).all()
    assert (step * (result[gaps].astype(float) - nodata) > 0).all()
    assert np.abs(result.astype(float) - nodata).max() <= 1


def save_map(name, image, valid=None, internal=True, **options):
    profile = {"width": 24, "height": 20, "count": len(image), "dtype": image.dtype, **options}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal), rasterio.open(name, "w", **profile) as new:
        new.write(image)
        if valid is not None:
            new.write_mask(valid)
            new.build_overviews([2])


@pytest.mark.slow
@pytest.mark.parametrize("internal", [True, False])
@pytest.mark.parametrize("compress", ["none", "deflate"])
def test_a_fill_shows_through_a_geotiffs_own_mask(
    complete, damaged, hole, internal, compress, any_size
):
    valid, image = ~hole, damaged(2)
    valid[:, :3], image[..., :3] = False, 60000
    save_map("a.tif", image, valid, internal, transform=PLACE, compress=compress)
    complete("a.tif", "b.tif", *MASK)
    with rasterio.open("b.tif") as new:
        assert np.array_equal(new.read_masks(1) > 0, valid | hole)
        assert (new.read_masks(1, out_shape=(10, 12))[:, 2:] > 0).all()
        assert np.array_equal(new.read()[:, ~hole], image[:, ~hole])
        assert new.read()[:, hole].max() < 100
    complete("a.tif", "all.tif")
    with rasterio.open("all.tif") as new:
        assert (new.read_masks(1).all(), new.read().max() < 200) == (True, True)
    complete("a.tif", "b.fits", *MASK)
    assert "the mask of valid pixels" in complete.notes


def test_a_fill_that_stays_transparent_is_named(complete, ramp, hole):
    Image.fromarray(ramp(20, 24, 4) * ~hole[..., None]).save("a.png")
    complete("a.png", "b.png", "--missing-value", "0")
    assert "transparent" in complete.notes
    complete("a.png", "c.png", *MASK)
    assert not complete.notes


def test_companions_go_with_the_result_or_are_named(complete, damaged):
    tifffile.imwrite("a.tif", damaged())
    Path("a.TFW").write_text("30\n0\n0\n-30\n400015\n4999985\n")
    Path("a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Metadata><MDI key="STATISTICS_MEAN">1</MDI>'
        '<MDI key="mine">yes</MDI></Metadata></PAMRasterBand></PAMDataset>'
    )
    tifffile.imwrite("a.tif.ovr", damaged()[::2, ::2])
    for name in ("b.tif", "c.png", "a.tiff"):
        complete("a.tif", name, *MASK, "--uncertainty")
        assert complete.notes.endswith("the .ovr file.")
        with (
            rasterio.open(name) as new,
            rasterio.open(next(Path().glob(f"{name[0]}_unc*.tif*"))) as bars,
        ):
            assert (new.transform, bars.transform, new.tags(1)) == (PLACE, PLACE, {"mine": "yes"})
    complete("a.tif", "b.fits", *MASK)
    assert "the .tfw file" in complete.notes


@pytest.mark.parametrize("name", ["b.png", "b.tif", "b.fits"])
def test_a_photograph_keeps_its_orientation_and_colour_profile(complete, ramp, hole, name):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[274] = 6
    Image.fromarray(ramp(20, 24, 3)).save("a.jpg", exif=exif, icc_profile=profile)
    complete("a.jpg", name, *MASK)
    assert "as they are stored" in complete.notes
    if name == "b.fits":
        assert "the orientation, the colour profile" in complete.notes
        return
    with Image.open(name) as result:
        assert result.info["icc_profile"] == profile
        assert ImageOps.exif_transpose(result).size == (20, 24)
    assert formats.read(Path(name)).orientation == 6


@pytest.mark.slow
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_pyramid_changes_only_above_the_fill(complete, scene, compression, any_size):
    image = np.random.default_rng(0).normal(scene(2, 64, 96) + 500, 20).astype("u2")
    image[1, 21, 42] = 0
    options = {"tile": (16, 16), "compression": compression, "photometric": "minisblack"}
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(image, subifds=2, **options)
        for n in (2, 4):
            level = image.reshape(2, 64 // n, n, 96 // n, n).mean(axis=(2, 4)).astype("u2")
            file.write(level, subfiletype=1, **options)
    complete("a.ome.tif", "b.ome.tif", "--missing-value", "0")
    filled = tifffile.imread("b.ome.tif")
    for level, n in ((1, 2), (2, 4)):
        old, new = (tifffile.imread(f"{name}.ome.tif", level=level) for name in "ab")
        assert np.argwhere(old != new).tolist() == [[1, 21 // n, 42 // n]]
        under = filled[1, 21 // n * n :, 42 // n * n :][:n, :n]
        assert new[old != new] == np.rint(under.mean())


@pytest.mark.parametrize("seed", range(8))
def test_no_level_of_any_size_keeps_a_repaired_defect(seed):
    rng = np.random.default_rng(seed)
    shape, factor = rng.integers(30, 90, 2), rng.integers(2, 6)
    clean, old = np.ones(shape), np.ones(shape)
    old[tuple(rng.integers(0, shape))] = 1e6
    size = tuple((shape + (factor - 1) * (seed % 2)) // factor)
    stretched = np.array(Image.fromarray(old.astype("f4")).resize(size[::-1], Image.BOX))
    padded = np.pad(old, (0, factor), "edge")[: size[0] * factor, : size[1] * factor]
    whole = padded.reshape(size[0], factor, size[1], factor).mean(axis=(1, 3))
    for level in (stretched, whole):
        assert np.allclose(updated_levels([old, level], clean)[1], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None},
        {},
        {"imagej": True},
        {"ome": True},
        {"compression": "lzw", "bigtiff": True},
    ],
    ids=str,
)
def test_a_truncated_tiff_is_refused_though_the_logger_is_muted(ramp, options):
    image = ramp(6, 20, 24, dtype="u2")
    tifffile.imwrite("a.tif", image, **options)
    content = Path("a.tif").read_bytes()
    logging.disable()
    try:
        for length in range(len(content) - 1, 0, -37):
            Path("a.tif").write_bytes(content[:length])
            try:
                found = formats.read(Path("a.tif"))
            except FileError:
                continue
            assert np.array_equal(found.data, image), length
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize("claim", ['SizeT="100000000"', 'PlaneCount="100000000"'])
def test_a_claim_to_millions_of_planes_is_refused_before_they_are_listed(refused, damaged, claim):
    tifffile.imwrite("a.ome.tif", damaged())
    one = claim.replace("100000000", "1")
    tifffile.tiffcomment("a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace(one, claim))
    tracemalloc.start()
    try:
        assert "100,000,000 planes" in refused("a.ome.tif", "b.tif", *MASK)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.fits"])
def test_a_large_file_that_is_saved_again_is_not_read_further(ramp, monkeypatch, name):
    monkeypatch.setattr(pixels, "EAGER_BYTES", 0)
    save = {"a.npy": np.save, "a.tif": tifffile.imwrite, "a.fits": fits.writeto}[name]
    save(name, ramp(20, 24))
    data = formats.read(Path(name)).data
    Path(name).unlink()
    save(name, ramp(200, 24))
    with pytest.raises(FileError, match="changed"):
        data.compute()
