"""Files with several images, links or companions."""

import json
import struct
from pathlib import Path

import h5py
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from fabio.edfimage import EdfImage

from napari_marlow.cli.main import run
from napari_marlow.io import formats

pytestmark = pytest.mark.usefixtures("in_empty_folder")
MASK = ("--mask", "hole.npy")
ZERO = ("--missing-value", "0")


def save_fits(name, *planes):
    """Each plane is (name, values), or (name, values, version)."""
    hdus = [fits.ImageHDU(p[1], name=p[0], ver=p[2] if p[2:] else None) for p in planes]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(name, checksum=True)


@pytest.fixture
def chips(ramp, hole):
    """Two chips, each with a hole of its own, and those holes."""
    holes = [hole, np.roll(hole, 6, axis=0)]
    return [ramp(20, 24, dtype="u2") * ~each for each in holes], [h.astype("u1") for h in holes]


def test_each_chip_gets_the_mask_of_its_name(complete, chips, any_size):
    (first, second), holes = chips
    save_fits("a.fits", ("A", first), ("B", second), ("C", second))
    save_fits("bpm.fits", ("B", holes[1]), ("A", holes[0]))
    words = (
        "--dataset",
        "a",
        "--dataset",
        "B",
        "--mask",
        "bpm.fits",
        "--uncertainty",
        "--save-mask",
    )
    assert (
        complete("a.fits", "b.fits", *words) == "Wrote b.fits, b_uncertainty.fits and b_mask.fits"
    )
    with fits.open("b.fits") as new:
        assert [hdu.data.min() > 0 for hdu in new[1:]] == [True, True, False]
        assert [hdu.verify_checksum() for hdu in new] == [1] * 4
    for name, marks in zip("AB", holes, strict=True):
        assert np.array_equal(fits.getdata("b_mask.fits", name), marks)
        assert np.array_equal(fits.getdata("b_uncertainty.fits", name) > 0, marks)
    assert formats.read(Path("b.fits")).record["values_filled"] == 12
    assert not [path for path in Path().iterdir() if "partial" in path.name]


def test_a_mask_that_no_name_matches_is_refused(refused, complete, chips):
    (first, _), holes = chips
    save_fits("a.fits", ("A", first))
    save_fits("bpm.fits", ("X", holes[1]), ("Y", holes[0]))
    assert "'bpm.fits[0]'" in refused("a.fits", "b.fits", "--mask", "bpm.fits")
    assert "1 'Y'" in refused("a.fits", "b.fits", "--mask", "bpm.fits[Z]")
    complete("a.fits", "b.fits", "--mask", "bpm.fits[y]")
    assert fits.getdata("b.fits").min() > 0


@pytest.mark.parametrize("mask", ["a [1].fits[DQ]", "[DQ]"])
def test_each_chip_takes_its_own_quality_plane(complete, chips, mask):
    (first, second), holes = chips
    planes = ("SCI", first, 1), ("DQ", holes[1], 2), ("SCI", second, 2), ("DQ", holes[0], 1)
    save_fits("a [1].fits", *planes)
    complete("a [1].fits", "out/", "--dataset", "SCI", "--mask", mask)
    assert min(fits.getdata("out/a [1].fits", "SCI", n).min() for n in (1, 2)) > 0
    assert np.array_equal(fits.getdata("out/a [1].fits", "DQ", 1), holes[0])


def test_the_image_that_was_changed_is_named(complete, damaged):
    save_fits("a.fits", ("SCI", damaged()), ("ERR", damaged()))
    assert "in image 1 'ERR' and wrote" in complete("a.fits", "b.fits", *MASK, "--dataset", "1")
    assert "in image 0 'SCI' and wrote" in complete("a.fits", "c.fits", *MASK)
    assert "1 'ERR'" in complete.notes


@pytest.fixture
def positions(damaged):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for number, image in enumerate(damaged(3, 2)):
            file.write(image, metadata={"axes": "ZYX", "Name": f"Pos{number}"}, compression="zlib")
    return damaged(3, 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["b.ome.tif", "b.fits", "b.h5", "b.zarr", "b.ome.zarr"])
def test_every_position_reaches_any_format_that_holds_several(
    complete, positions, assert_repaired, name, any_size
):
    complete("a.ome.tif", name, "--dataset", "pos*", *MASK, "--uncertainty", "--save-mask")
    for path in (name, name.replace("b.", "b_mask.")):
        assert len(formats.scan(Path(path)).images) == 3
    for number, image in enumerate(positions):
        assert_repaired(np.asarray(formats.read(Path(name), str(number)).data), image)
    assert "other images" not in complete.notes


def test_a_format_for_one_image_is_refused_several(refused, positions):
    assert "holds one image" in refused("a.ome.tif", "b.npy", "--dataset", "*", *MASK)
    assert "0 'Pos0'" in refused("a.ome.tif", "b.tif", "--dataset", "well*", *MASK)


def test_the_defects_of_several_images_make_a_mask_for_them(complete, scene):
    images = np.random.default_rng(0).normal(scene(2, 48, 48), 2).astype("f4")
    images[0, 9, 9] = images[1, 30, 20] = 9000
    save_fits("a.fits", ("A", images[0]), ("B", images[1]))
    assert run(["find", "a.fits", "--dataset", "*", "-o", "bad.tif"]) == 0
    complete("a.fits", "b.fits", "--dataset", "*", "--mask", "bad.tif")
    assert max(fits.getdata("b.fits", name).max() for name in "AB") < 300


def test_frames_of_two_shapes_in_an_edf_are_both_filled(complete, damaged):
    file = EdfImage(damaged())
    file.append_frame(data=damaged()[:15])
    file.write("a.edf")
    complete("a.edf", "b.edf", "--dataset", "*", *ZERO)
    assert all(formats.read(Path("b.edf"), n).data.min() > 0 for n in "01")


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_the_wells_of_a_plate_are_filled_in_a_copy_of_it(complete, damaged, version, any_size):
    root = zarr.open_group("a.ome.zarr", mode="w", zarr_format=2 if version == "0.4" else 3)
    root.attrs["plate"] = {"name": "mine"}
    for well in ("A/1", "A/2", "B/1"):
        root.require_group(well)
        image = ngff_zarr.to_ngff_image(damaged(), list("yx"))
        levels = ngff_zarr.to_multiscales(image, [2], ngff_zarr.Methods.ITKWASM_BIN_SHRINK)
        ngff_zarr.to_ngff_zarr(f"a.ome.zarr/{well}/0", levels, version=version)
    for more in ([], ["--overwrite"]):
        complete("a.ome.zarr", "b.ome.zarr", "--dataset", "A/*", *MASK, "--uncertainty", *more)
    old, new = (ngff_zarr.from_ngff_zarr(f"{n}.ome.zarr/A/2/0").images for n in "ab")
    assert np.asarray(new[0].data).min() > 0
    changed = np.argwhere(np.asarray(old[1].data != new[1].data))
    assert changed.tolist() == [[4, 5], [4, 6]]
    assert np.asarray(ngff_zarr.from_ngff_zarr("b.ome.zarr/B/1/0").images[0].data).min() == 0
    result = zarr.open_group("b.ome.zarr", mode="r")
    assert (result.attrs["plate"], complete.notes) == ({"name": "mine"}, "")
    assert result["uncertainty/A/1/0"][:].max() > 0
    assert sorted(path.name for path in Path().iterdir()) == [
        "a.ome.zarr",
        "b.ome.zarr",
        "hole.npy",
    ]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_the_tables_of_an_image_are_kept_or_named(complete, damaged, version):
    image = ngff_zarr.to_multiscales(ngff_zarr.to_ngff_image(damaged(), list("yx")), [])
    ngff_zarr.to_ngff_zarr("a.ome.zarr", image, version=version)
    tables = zarr.open_group("a.ome.zarr", use_consolidated=False).create_group("tables")
    tables.create_array("area", data=np.arange(5)).attrs["unit"] = "µm²"
    tables.create_array("name", shape=(2,), dtype=str)[:] = ["é", "b"]
    Path("a.ome.zarr/notes.txt").write_text("mine")
    complete("a.ome.zarr", "b.ome.zarr", *MASK)
    new = zarr.open_group("b.ome.zarr", mode="r")["tables"]
    assert (new["area"][4], new["area"].attrs["unit"], new["name"][0]) == (4, "µm²", "é")
    assert ("notes.txt" in complete.notes, "tables" in complete.notes) == (True, False)
    complete("a.ome.zarr", "b.tif", *MASK)
    assert "'tables'" in complete.notes


def test_one_array_of_a_group_says_that_the_rest_is_left(complete, damaged):
    group = zarr.open_group("a.zarr", mode="w")
    group.create_array("raw", data=damaged()), group.create_array("x", data=np.arange(24))
    complete("a.zarr", "b.zarr", *MASK)
    assert "the rest of the store" in complete.notes
    complete("a.zarr", "c.zarr", *MASK, "--dataset", "*")
    assert zarr.open_group("c.zarr")["x"][23] == 23


@pytest.mark.parametrize("style", ["default", "signal", "old"])
def test_nexus_names_its_data(complete, damaged, style):
    with h5py.File("a.nxs", "w") as file:
        file["entry/instrument/motor"] = np.zeros((4000, 2))
        file["entry/instrument/detector/data"] = damaged()
        file["entry/plot/counts"] = h5py.SoftLink("/entry/instrument/detector/data")
        file["entry/plot"].attrs["NX_class"] = np.bytes_("NXdata")
        if style == "old":
            file["entry/plot/counts"].attrs["signal"] = 1
        else:
            file["entry/plot"].attrs["signal"] = np.array([b"counts"])
        if style == "default":
            file.attrs["default"], file["entry"].attrs["default"] = "entry", "plot"
            file["entry/monitor/counts"] = np.zeros((30, 30))
            file["entry/monitor"].attrs.update(NX_class="NXdata", signal="counts")
    assert "detector/data" in complete("a.nxs", "b.nxs", *ZERO)
    with h5py.File("b.nxs") as file:
        assert file["entry/plot/counts"][:].min() > 0


def add_virtual(file, name, source, dataset, shape=(2, 20, 24)):
    layout = h5py.VirtualLayout(shape, "u2")
    layout[:] = h5py.VirtualSource(source, dataset, shape)
    file.create_virtual_dataset(name, layout)


@pytest.mark.parametrize(
    ("source", "dataset", "named"),
    [
        (".", "link", "gone.h5"),
        ("gone.h5", "data", "gone.h5"),
        ("part.h5", "other", "/other in part.h5"),
        ("part.h5", "short", "(1, 20, 24)"),
        ("part.h5", "nested", "gone.h5"),
        (".", "data", "from itself"),
    ],
)
def test_a_virtual_dataset_with_a_missing_part_is_refused(refused, damaged, source, dataset, named):
    with h5py.File("part.h5", "w") as file:
        file["short"] = damaged(1)
        add_virtual(file, "nested", "gone.h5", "data")
    with h5py.File("a.h5", "w") as file:
        file["link"] = h5py.ExternalLink("gone.h5", "/data")
        add_virtual(file, "data", source, dataset)
    assert named in refused("a.h5", "b.h5", *MASK)


def test_links_and_virtual_datasets_resolve_from_the_result(complete, damaged):
    Path("raw").mkdir()
    with h5py.File("raw/other.h5", "w") as file:
        file["angles"], file["dark"] = np.arange(5.0), damaged(2)
        file["detector/frames"], file["detector/gain"] = damaged(3), 2
    with h5py.File("raw/a.h5", "w") as file:
        file["angles"] = h5py.ExternalLink("other.h5", "angles")
        file["detector"] = h5py.ExternalLink("other.h5", "detector")
        file["lost"] = h5py.ExternalLink("gone.h5", "data")
        add_virtual(file, "dark", "other.h5", "dark")
        file["dark"].attrs["units"] = "counts"
    before = Path("raw/other.h5").read_bytes()
    complete("raw/a.h5", "out/deep/", *MASK)
    assert "gone.h5" in complete.notes
    assert Path("raw/other.h5").read_bytes() == before
    with h5py.File("out/deep/a.h5") as file:
        assert (file["angles"][4], file["detector/gain"][()]) == (4, 2)
        assert (np.array_equal(file["dark"], damaged(2)), file["dark"].attrs["units"]) == (
            1,
            "counts",
        )
        assert file["detector/frames"][:].min() > 0


def test_an_eiger_master_keeps_its_metadata_and_all_frames(
    complete, refused, damaged, assert_repaired
):
    import hdf5plugin

    Path("raw").mkdir()
    with h5py.File("raw/a_master.h5", "w") as master:
        master["entry/instrument/detector/pixel_mask"] = np.zeros((200, 240), "u4")
        master["entry/instrument/beam/wavelength"] = 0.98
        for number in (1, 2):
            with h5py.File(f"raw/a_data_{number:06}.h5", "w") as file:
                node = file.create_dataset(
                    "entry/data/data",
                    data=damaged(2),
                    chunks=(1, 20, 24),
                    **hdf5plugin.Bitshuffle(),
                )
                node.attrs["image_nr_low"] = 2 * number - 1
            link = h5py.ExternalLink(f"a_data_{number:06}.h5", "entry/data/data")
            master[f"entry/data/data_{number:06}"] = link
    assert complete("raw", "out/", *MASK) == "Completed 1 file into out."
    Path("raw/a_data_000002.h5").unlink()
    with h5py.File("out/a_master.h5") as file:
        assert file["entry/instrument/beam/wavelength"][()] == 0.98
        for number in (1, 2):
            node = file[f"entry/data/data_{number:06}"]
            assert_repaired(node[:], damaged(2))
            assert ("32008" in node._filters, node.attrs["image_nr_low"]) == (True, 2 * number - 1)
    assert "a_data_000002.h5" in refused("raw/a_master.h5", "b.h5", *MASK)


def ome_xml(images, uuid):
    """Each image is a list of (file, directory) for its two time points."""
    parts = []
    for number, planes in enumerate(images):
        sizes = 'SizeX="24" SizeY="20" SizeZ="1" SizeC="1" SizeT="2" PhysicalSizeX="0.5"'
        runs = "".join(
            f'<TiffData FirstT="{t}" IFD="{ifd}" PlaneCount="1">'
            f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
            for t, (name, ifd) in enumerate(planes)
        )
        times = "".join(
            f'<Plane TheZ="0" TheC="0" TheT="{t}" DeltaT="{10 * t + number}"/>' for t in (0, 1)
        )
        parts.append(
            f'<Image ID="Image:{number}" Name="Pos{number}"><Pixels ID="Pixels:{number}" '
            f'DimensionOrder="XYCZT" Type="uint16" {sizes}><Channel ID="Channel:{number}:0" '
            f'SamplesPerPixel="1"/>{runs}{times}</Pixels></Image>'
        )
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return (
        f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="urn:uuid:{uuid}">{"".join(parts)}</OME>'
    )


def save_micro_manager(name, planes, places, xml):
    """Write planes at (time, position) as Micro-Manager lays out a stack of two of each."""
    summary = {"MicroManagerVersion": "2.0", "Frames": 2, "Positions": 2, "TimeFirst": True}
    summary = json.dumps(summary).encode().ljust(100)
    content, index = bytearray(40 + len(summary)), []
    for number, (plane, (time, position)) in enumerate(zip(planes, places, strict=True)):
        start, text, own = len(content), xml.encode() + b"\0", b'{"PixelSizeUm": 0.5}\0\0'
        text += bytes(len(text) % 2)
        end = start + 162 + plane.nbytes
        tags = [(256, 4, 1, 24), (257, 4, 1, 20), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [
            (270, 2, len(text), end),
            (273, 4, 1, start + 162),
            (277, 3, 1, 1),
            (278, 3, 1, 20),
        ]
        tags += [(279, 4, 1, plane.nbytes), (284, 3, 1, 1), (296, 3, 1, 1)]
        tags += [(51123, 2, len(own), end + len(text))]
        following = (end + len(text) + len(own)) * (number < len(planes) - 1)
        content += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        content += struct.pack("<I", following) + plane.tobytes() + text + own
        index.append(struct.pack("<5I", 0, 0, time, position, start))
    marks = (54773648, len(content), 483765892, 0, 99384722, 0, 2355492, len(summary))
    content[: 40 + len(summary)] = b"II*\0" + struct.pack("<9I", 140, *marks) + summary
    Path(name).write_bytes(content + struct.pack("<II", 3453623, len(index)) + b"".join(index))


@pytest.mark.parametrize("files", [1, 2])
def test_micro_managers_positions_stay_positions_with_their_times(
    complete, damaged, assert_repaired, files
):
    names = [f"a_MMStack_Pos{position % files}.ome.tif" for position in (0, 1)]
    images = [[(names[p], t + 2 * p * (files == 1)) for t in (0, 1)] for p in (0, 1)]
    stack = damaged(2, 2)
    for name in set(names):
        places = [(t, p) for p in (0, 1) for t in (0, 1) if names[p] == name]
        save_micro_manager(name, [stack[place] for place in places], places, ome_xml(images, name))
    assert tifffile.TiffFile(names[0]).series[0].axes == "TRYX"
    complete(names[0], "b.ome.tif", *MASK)
    with tifffile.TiffFile("b.ome.tif", is_mmstack=False) as file:
        assert [series.axes for series in file.series] == ["TYX", "TYX"]
        assert_repaired(file.series[1].asarray(), stack[:, 1])
        told = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"][1]["Pixels"]
    assert [plane["DeltaT"] for plane in told["Plane"]] == [1, 11]
    complete(names[0], "b.ome.zarr", *MASK)
    second = ngff_zarr.from_ngff_zarr("b.ome.zarr/1").images[0]
    assert tuple(second.dims) == ("t", "y", "x")
    assert_repaired(np.asarray(second.data), stack[:, 1])


def save_set(images, planes):
    Path("raw").mkdir()
    for name, values in planes.items():
        options = {"description": ome_xml(images, name), "photometric": "minisblack"}
        tifffile.imwrite(f"raw/{name}", values, metadata=None, **options)


def test_an_image_in_several_files_is_written_once(complete, damaged, assert_repaired):
    save_set(
        [[("t0.ome.tif", 0), ("t1.ome.tif", 0)]], {f"t{t}.ome.tif": damaged(2)[t] for t in (0, 1)}
    )
    assert complete("raw", "out/", *MASK) == "Completed 1 file into out."
    assert_repaired(tifffile.imread("out/t0.ome.tif"), damaged(2))
    assert 'DeltaT="10"' in tifffile.tiffcomment("out/t0.ome.tif")


def test_each_file_of_a_set_stands_for_its_own_image(complete, damaged, assert_repaired):
    names = ["p0.ome.tif", "p1.ome.tif"]
    save_set([[(n, 0), (n, 1)] for n in names], dict(zip(names, damaged(2, 2), strict=True)))
    assert complete("raw", "out/", *MASK) == "Completed 2 files into out."
    for number in (0, 1):
        assert_repaired(
            formats.read(Path("out/p0.ome.tif"), str(number)).data, damaged(2, 2)[number]
        )


@pytest.mark.parametrize("name", ["a.svs", "a.nc", "a.ims", "a.odd"])
def test_a_file_is_written_under_its_own_ending(complete, refused, damaged, name):
    if name in ("a.svs", "a.odd"):
        tifffile.imwrite(name, damaged(), description="Aperio Image\n|MPP = 0.25", metadata=None)
    else:
        with h5py.File(name, "w") as file:
            file["DataSet/ResolutionLevel 0/Data"], file["A/lat"] = damaged(), np.zeros((20, 24))
            file["DataSet/ResolutionLevel 0/Data"].attrs["coordinates"] = "lat lon"
    result = Path(name).with_stem("b")
    complete(name, str(result), *MASK, "--uncertainty")
    assert formats.read(result).data.min() > 0
    assert len(list(Path().glob("b_uncertainty.*"))) == 1
    assert "end the output's name" in refused("hole.npy", str(result.with_stem("c")), *MASK)
