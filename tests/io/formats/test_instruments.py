"""Each instrument's format is made, and its result checked, by the field's own library."""

import struct
import sys
from pathlib import Path

import fabio
import h5py
import mrcfile
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from fabio.cbfimage import CbfImage
from fabio.edfimage import EdfImage
from PIL import Image, PngImagePlugin
from rsciio import emd, hspy
from spectral.io import envi

from napari_marlow.io import formats
from napari_marlow.job.units import metres

pytestmark = pytest.mark.usefixtures("in_empty_folder")
MASK = ("--mask", "hole.npy")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dtype", "kind"),
    [
        ("fits", "uint16", fits.ImageHDU),
        ("fits.gz", "int8", fits.ImageHDU),
        ("fits.fz", "uint16", fits.CompImageHDU),
        ("fits.fz", "float32", fits.CompImageHDU),
    ],
)
def test_fits_keeps_its_cards_and_other_hdus(complete, damaged, assert_repaired, name, dtype, kind):
    science = kind(damaged(dtype=dtype), fits.Header({"CTYPE1": "RA---TAN", "DATAMIN": 0}), "SCI")
    table = fits.BinTableHDU(np.array([(1, 2.5)], "i4,f8"), name="ROWS")
    others = fits.PrimaryHDU(np.ones((4, 4))), fits.ImageHDU(damaged(), name="VAR")
    fits.HDUList([others[0], science, others[1], table]).writeto(f"a.{name}", checksum=True)
    complete(f"a.{name}", f"b.{name}", *MASK)
    assert "'SCI'" in complete.notes
    with fits.open(f"a.{name}") as old, fits.open(f"b.{name}") as new:
        assert_repaired(new["SCI"].data, old["SCI"].data)
        assert (type(new["SCI"]), new["SCI"].header["CTYPE1"]) == (kind, "RA---TAN")
        assert new["SCI"].header["DATAMIN"] == new["SCI"].data.min()
        assert all(fits.HDUDiff(old[n], new[n]).identical for n in (0, 2, 3))
    with fits.open(f"b.{name}", disable_image_compression=True) as new:
        assert [hdu.verify_checksum() for hdu in new] == [1] * 4
    complete(f"a.{name}", "c.fits", *MASK, "--dataset", "var")
    assert fits.getdata("c.fits", "VAR").min() > 0


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_scaled_fits_stays_scaled_and_blank_is_missing(complete, damaged, hole, kind):
    hdu = kind(damaged(dtype="int16"))
    hdu.header.update(BSCALE=0.5, BZERO=7.0, BLANK=0)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto("a.fits")
    complete("a.fits", "b.fits")
    assert np.array_equal(fits.getdata("b.fits")[~hole], fits.getdata("a.fits")[~hole])
    assert np.isfinite(fits.getdata("b.fits")).all()


def test_mrc_keeps_its_headers_and_has_true_statistics(complete, damaged, assert_repaired):
    with mrcfile.new("a.mrc", damaged(2, dtype="int16")) as file:
        file.voxel_size, file.header.exttyp = 1.35, b"SERI"
        file.set_extended_header(np.arange(64, dtype="u1").view("V1"))
    assert "stack on axis 0" in complete("a.mrc", "b.mrc", *MASK)
    assert mrcfile.validate("b.mrc")
    with mrcfile.open("a.mrc") as old, mrcfile.open("b.mrc") as new:
        assert_repaired(new.data, old.data)
        assert (new.voxel_size, new.get_labels()[0]) == (old.voxel_size, old.get_labels()[0])
        assert new.extended_header.tobytes() == old.extended_header.tobytes()


def test_hdf5_keeps_all_else_in_the_file(complete, damaged, assert_repaired):
    with h5py.File("a.nxs", "w") as file:
        file["a thumbnail"], file["entry/energy"] = np.ones((4, 4)), 12.4
        file.create_dataset("entry/data", data=damaged(2), compression="gzip").attrs["units"] = "Å"
        file["link"] = h5py.SoftLink("/entry/data")
    complete("a.nxs", "b.nxs", *MASK)
    assert "2 images" in complete.notes
    with h5py.File("b.nxs") as file:
        assert_repaired(file["link"][:], damaged(2))
        assert (file["link"].compression, file["link"].attrs["units"]) == ("gzip", "Å")
        assert (file["entry/energy"][()], file["a thumbnail"].shape) == (12.4, (4, 4))


@pytest.mark.parametrize("how", ["link", "virtual"])
def test_a_master_files_data_are_never_written_through_it(complete, damaged, assert_repaired, how):
    with h5py.File("data.h5", "w") as file:
        file["frames"] = damaged(2)
    with h5py.File("a.h5", "w") as file:
        if how == "link":
            file["entry/data"] = h5py.ExternalLink("data.h5", "frames")
        else:
            layout = h5py.VirtualLayout((2, 20, 24), "u2")
            layout[:] = h5py.VirtualSource("data.h5", "frames", (2, 20, 24))
            file.create_virtual_dataset("entry/data", layout)
    before = Path("data.h5").read_bytes()
    complete("a.h5", "b.h5", *MASK)
    assert Path("data.h5").read_bytes() == before
    with h5py.File("b.h5") as file:
        assert_repaired(file["entry/data"][:], damaged(2))


def test_cbf_keeps_the_detectors_header(complete, damaged, assert_repaired):
    lines = "# Detector: PILATUS\r\n# Pixel_size 172e-6 m x 172e-6 m\r\n# Odd line 3"
    CbfImage(damaged(dtype="int32"), {"_array_data.header_contents": lines}).write("a.cbf")
    complete("a.cbf", "b.cbf", *MASK)
    new = fabio.open("b.cbf")
    assert_repaired(new.data, damaged(dtype="int32"))
    assert new.header["_array_data.header_contents"] == lines
    assert formats.read(Path("b.cbf")).axis("x").scale == 172


def test_each_frame_of_an_edf_keeps_its_header(complete, damaged, assert_repaired):
    file = EdfImage(damaged(2)[0], {"motor": "1.5"})
    file.append_frame(data=damaged(2)[1], header={"motor": "2.5"})
    file.write("a.edf")
    complete("a.edf", "b.edf", *MASK)
    with fabio.open("b.edf") as new:
        assert_repaired(np.stack([frame.data for frame in new.frames()]), damaged(2))
        assert [frame.header["motor"] for frame in new.frames()] == ["1.5", "2.5"]


@pytest.mark.parametrize("interleave", ["bil", "bip"])
def test_envi_keeps_its_layout_and_every_field(
    complete, refused, damaged, assert_repaired, interleave
):
    told = {
        "description": "a = b, {c",
        "fwhm": [1, 2, 3],
        "wavelength": [4, 5, 6],
        "sensor type": "X",
    }
    cube = damaged(3).transpose(1, 2, 0)
    envi.save_image("a.hdr", cube, interleave=interleave, byteorder=1, metadata=told, ext=".raw")
    complete("a.hdr", "b.hdr", *MASK)
    old, new = envi.open("a.hdr"), envi.open("b.hdr", "b.raw")
    assert_repaired(new.asarray().transpose(2, 0, 1), damaged(3))
    assert old.metadata.items() <= new.metadata.items()
    assert "change the input" in refused("a.hdr", "a.img", *MASK, "--overwrite")
    Path("c.raw").write_text("mine")
    assert "c.raw: already exists" in refused("a.hdr", "c.hdr", *MASK)


def test_png_keeps_its_chunks_but_its_placeholder_is_no_pixel_size(complete, damaged):
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "Zoë")
    Image.fromarray(damaged(dtype="u1")).save("a.png", dpi=(72, 72), pnginfo=text)
    complete("a.png", "b.png", *MASK)
    assert Image.open("a.png").info.items() <= Image.open("b.png").info.items()
    complete("a.png", "b.ome.tif", *MASK)
    assert "PhysicalSize" not in tifffile.tiffcomment("b.ome.tif")


def test_ome_zarr_gets_and_keeps_channel_names_attributes_and_labels(complete, damaged):
    names = ["DAPI <&>", "é"]
    tifffile.imwrite("a.ome.tif", damaged(2), metadata={"axes": "CYX", "Channel": {"Name": names}})
    complete("a.ome.tif", "b.ome.zarr", *MASK)
    root = zarr.open_group("b.ome.zarr")
    root.attrs["mine"] = 1
    labels = ngff_zarr.to_multiscales(ngff_zarr.to_ngff_image(damaged(dtype="u1"), list("yx")), [])
    root.create_group("labels", attributes={"ome": {"version": "0.5", "labels": ["cells"]}})
    ngff_zarr.to_ngff_zarr("b.ome.zarr/labels/cells", labels, version="0.5")
    complete("b.ome.zarr", "c.ome.zarr", *MASK)
    result = ngff_zarr.from_ngff_zarr("c.ome.zarr")
    assert [channel.label for channel in result.metadata.omero.channels] == names
    assert (zarr.open("c.ome.zarr").attrs["mine"], complete.notes) == (1, "")
    copied = ngff_zarr.from_ngff_zarr("c.ome.zarr/labels/cells").images[0].data
    assert np.array_equal(copied, damaged(dtype="u1"))


def save_dm3(name, cube):
    """(energies, rows, columns) of uint16 after a thumbnail, as DigitalMicrograph has them."""

    def entry(label, value):
        if isinstance(value, dict | list):
            pairs = value.items() if isinstance(value, dict) else [("", each) for each in value]
            body = struct.pack(">BBI", 0, 0, len(pairs)) + b"".join(entry(*pair) for pair in pairs)
            return struct.pack(">BH", 20, len(label)) + label.encode() + body
        if isinstance(value, int | float):
            code, letter = (3, "<i") if isinstance(value, int) else (6, "<f")
            info, body = [code], struct.pack(letter, value)
        else:
            body = value.encode("utf-16-le") if isinstance(value, str) else value.tobytes()
            info = [20, 4, len(body) // 2]
        head = struct.pack(">BH", 21, len(label)) + label.encode() + b"%%%%"
        return head + struct.pack(f">{len(info) + 1}I", len(info), *info) + body

    def image(values):
        steps = [(2.0, "nm"), (2.0, "nm"), (0.5, "eV")][: values.ndim]
        axes = [{"Origin": 0.0, "Scale": scale, "Units": unit} for scale, unit in steps]
        data = {"Calibrations": {"Dimension": axes}, "Data": values, "DataType": 10}
        tags = {"Meta Data": {"Format": "Spectrum image"}}
        return {
            "ImageData": data | {"Dimensions": list(values.shape[::-1])},
            "ImageTags": tags,
            "Name": "map",
        }

    root = {
        "ImageList": [image(cube[0, :4, :4].copy()), image(cube)],
        "Thumbnails": [{"ImageIndex": 0}],
    }
    body = entry("", root)[3:]
    Path(name).write_bytes(struct.pack(">III", 3, len(body) + 4, 1) + body + bytes(8))


def save_signal(library):
    def save(name, cube):
        axes = [("y", 2.0, "nm", True), ("x", 2.0, "nm", True), ("Energy", 0.5, "eV", False)]
        axes = [
            {
                "name": n,
                "scale": s,
                "units": u,
                "navigate": v,
                "offset": 0.0,
                "size": size,
                "index_in_array": i,
            }
            for i, ((n, s, u, v), size) in enumerate(
                zip(axes, np.roll(cube.shape, -1).tolist(), strict=True)
            )
        ]
        parts = ("original_metadata", "tmp_parameters", "learning_results", "models")
        signal = {part: {} for part in parts} | {"attributes": {"_lazy": False}, "axes": axes}
        signal["metadata"] = {"General": {"title": "map"}, "Signal": {"signal_type": ""}}
        signal["package_info"] = {"name": "hyperspy", "version": "2.0"}
        library.file_writer(name, signal | {"data": np.moveaxis(cube, 0, -1).copy()})

    return save


SAVERS = {
    "a.dm3": save_dm3,
    "a.hspy": save_signal(hspy),
    "a.emd": save_signal(emd),
    "a.fits": fits.writeto,
    "a.fits.gz": fits.writeto,
    "a.mrc": mrcfile.write,
    "a.h5": lambda name, cube: h5py.File(name, "w").create_dataset("data", data=cube).file.close(),
    "a.cbf": lambda name, cube: CbfImage(np.vstack(cube).astype("i4")).write(name),
    "a.edf": lambda name, cube: EdfImage(np.vstack(cube)).write(name),
    "a.jpg": lambda name, cube: Image.fromarray(np.vstack(cube).astype("u1")).save(name),
    "a.bmp": lambda name, cube: Image.fromarray(np.vstack(cube).astype("u1")).save(name),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.dm3", "a.hspy", "a.emd"])
def test_a_spectrum_image_is_read_with_its_axes(complete, damaged, assert_repaired, name, any_size):
    SAVERS[name](name, damaged(5))
    assert "channels on axis" in complete(name, "b.hdr", *MASK)
    assert "the instrument's metadata" in complete.notes
    result = envi.open("b.hdr")
    assert_repaired(result.asarray().transpose(2, 0, 1), damaged(5))
    assert (result.bands.centers, result.bands.band_unit) == ([0, 0.5, 1, 1.5, 2], "eV")
    assert float(result.metadata["pixel size"][0]) == pytest.approx(2e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("b.fits", fits.getdata),
        ("b.mrc", mrcfile.read),
        ("b.h5", lambda name: h5py.File(name)["data"][:]),
        ("b.edf", lambda name: np.stack([frame.data for frame in fabio.open(name).frames()])),
        ("b.hdr", lambda name: envi.open(name).asarray().transpose(2, 0, 1)),
    ],
)
def test_any_format_takes_a_stack_with_its_pixel_size_and_provenance(
    complete, damaged, assert_repaired, name, reader, any_size
):
    tifffile.imwrite("a.tif", damaged(2), resolution=(2e4, 2e4), resolutionunit="centimeter")
    complete("a.tif", name, *MASK, "--uncertainty")
    assert_repaired(reader(name), damaged(2))
    assert reader(name.replace("b.", "b_uncertainty.")).max() > 0
    complete(name, f"again{Path(name).suffix}", *MASK)
    result = formats.read(Path(f"again{Path(name).suffix}"))
    assert metres(result.axis("x").scale, result.axis("x").unit) == pytest.approx(5e-7)
    assert (result.record["values_filled"], result.record["runs"]) == (24, 2)
    assert_repaired(np.asarray(result.data), damaged(2))


def test_text_from_a_file_stays_text_in_every_format(complete, damaged):
    names = ["}\nbands = 9\n{, é", "=1+1 <x>&\x01'"]
    tifffile.imwrite("a.tif", damaged(2), metadata={"axes": "CYX", "channel_names": names})
    for name in ("b.hdr", "b.ome.tif", "b.h5", "b.ome.zarr"):
        complete("a.tif", name, *MASK)
    assert envi.open("b.hdr").metadata["band names"][0] == ") bands = 9 (; é"
    assert formats.read(Path("b.ome.tif")).channel_names[1] == "=1+1 <x>&\ufffd'"
    assert formats.read(Path("b.ome.zarr")).channel_names == tuple(names)
    assert h5py.File("b.h5")["channel_names"].asstr()[:].tolist() == names


@pytest.mark.parametrize("name", SAVERS)
def test_a_truncated_file_is_refused_by_name(refused, complete, name):
    SAVERS[name](name, np.random.default_rng(0).integers(1, 255, (6, 40, 48), "uint16"))
    complete(name, "whole.npy", "--missing-value", "max")
    content = Path(name).read_bytes()
    for kept in (0.004, 0.03, 0.5, 0.85):
        Path(name).write_bytes(content[: int(kept * len(content))])
        assert name in refused(name, "b.tif", "--missing-value", "0")


HUGE = struct.pack("<i", 2**31 - 1)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.fits", b"        48", b"2000000000"),
        ("a.fits", b"        48", b"       -48"),
        ("a.fits", b"NAXIS   =                    3", b"NAXIS   =           2000000000"),
        ("a.mrc", struct.pack("<ii", 48, 40), HUGE * 2),
        ("a.mrc", struct.pack("<ii", 48, 40), struct.pack("<ii", -48, 40)),
        ("a.cbf", b"Dimension: 48", b"Dimension: 2000000000"),
        ("a.cbf", b"Content-MD5: ", b"Content-MD5: x"),
        ("a.edf", b"Dim_1 = 48 ", b"Dim_1 = 2000000000 "),
        ("a.dm3", struct.pack("<i", 48), HUGE),
        ("a.jpg", struct.pack(">HH", 240, 48), b"\x30\x00" * 2),
        ("a.bmp", struct.pack("<ii", 48, 240), HUGE * 2),
    ],
)
def test_an_impossible_header_is_refused(refused, ramp, name, old, new):
    SAVERS[name](name, ramp(6, 40, 48, dtype="uint16"))
    Path(name).write_bytes(Path(name).read_bytes().replace(old, new, 1))
    assert name in refused(name, "b.zarr", "--missing-value", "0")


def test_a_missing_library_gets_the_line_that_installs_it(refused, damaged, monkeypatch):
    mrcfile.write("a.mrc", damaged())
    np.save("a.npy", damaged())
    monkeypatch.setitem(sys.modules, "mrcfile", None)
    monkeypatch.delitem(sys.modules, "napari_marlow.io.formats.mrc", raising=False)
    assert refused("a.mrc", "b.tif", *MASK).endswith("pip install mrcfile")
    assert refused("a.npy", "b.mrc", *MASK).endswith("pip install mrcfile")
