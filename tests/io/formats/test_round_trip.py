"""For random files of every format, all but the fill and the provenance is the same, or is named.

Each file is written, and read again, by its field's own library.
"""

import re
from pathlib import Path

import fabio
import h5py
import mrcfile
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from astropy.io import fits
from fabio.cbfimage import CbfImage
from fabio.edfimage import EdfImage
from PIL import Image, PngImagePlugin
from spectral.io import envi

pytestmark = pytest.mark.usefixtures("in_empty_folder")
# Each format is a function that saves a random file around two planes, and one that returns
# (the values that were chosen, all else by name).


def text(rng):
    return "".join(rng.choice(list("abc XYZ<&'019"), 9)).strip()


def save_tiff(name, planes, rng):
    options = {
        "compression": rng.choice([None, "zlib", "lzw"]),
        "byteorder": rng.choice(["<", ">"]),
    }
    with tifffile.TiffWriter(
        name, byteorder=options.pop("byteorder"), bigtiff=rng.random() < 0.5
    ) as f:
        tags = [(65000, "s", 0, text(rng), True)]
        options |= {"tile": (16, 16)} if rng.random() < 0.5 else {}
        f.write(planes, metadata={"mine": text(rng)}, extratags=tags, photometric=1, **options)
        f.write(rng.integers(0, 255, (5, 6, 3), "u1"), metadata={"Name": text(rng)})


def open_tiff(name):
    with tifffile.TiffFile(name) as file:
        moved = (270, 273, 279, 324, 325, 37395)
        rest = {
            (n, t.code): t.value
            for n, p in enumerate(file.pages)
            for t in p.tags
            if t.code not in moved
        }
        rest |= {"mine": file.shaped_metadata[0]["mine"]} if file.is_shaped else {}
        if file.is_ome:
            xml = re.sub("<StructuredAnnotations.*Annotations>", "", file.ome_metadata)
            rest["xml"] = re.sub('UUID="[^"]*"', "", xml)
        return file.series[0].asarray(), rest | {"thumbnail": file.series[1].asarray()}


def save_geotiff(name, planes, rng):
    profile = {"width": 24, "height": 20, "count": 2, "dtype": planes.dtype, "crs": "EPSG:3857"}
    place = rasterio.Affine(*rng.uniform(1, 9, 6))
    options = {"compress": rng.choice(["none", "lzw"]), "interleave": rng.choice(["band", "pixel"])}
    with rasterio.open(name, "w", transform=place, **profile, **options) as new:
        new.write(planes)
        new.update_tags(mine=text(rng))
        new.scales = rng.uniform(1, 2, 2).round(3)


def open_geotiff(name):
    with rasterio.open(name) as file:
        return file.read(), {**file.profile, "mine": file.tags()["mine"], "scales": file.scales}


def save_fits(name, planes, rng):
    kind = fits.CompImageHDU if rng.random() < 0.5 and planes.dtype.kind != "f" else fits.ImageHDU
    hdus = [
        kind(planes, fits.Header({"OBJECT": text(rng), "CDELT1": -rng.random()}), "SCI"),
        fits.BinTableHDU(np.array([(1, rng.random())], "i4,f8"), name="ROWS"),
        fits.ImageHDU(rng.random((4, 4)), name="SMALL"),
    ]
    fits.HDUList([fits.PrimaryHDU(), *(hdus[n] for n in rng.permutation(3))]).writeto(name)


def open_fits(name):
    with fits.open(name, memmap=False) as hdus:
        rest = {
            (h.name, k): v
            for h in hdus
            for k, v in h.header.items()
            if k not in ("MARLOW", "HISTORY")
        }
        return hdus["SCI"].data, rest | {
            n: np.array(hdus[n].data).tobytes() for n in ("ROWS", "SMALL")
        }


def save_hdf5(name, planes, rng):
    with h5py.File("other.h5", "w") as file:
        file["angles"], file["frames"] = rng.random(3), planes
    with h5py.File(name, "w") as file:
        if rng.random() < 0.5:
            file["entry/data"] = h5py.ExternalLink("other.h5", "frames")
        else:
            file.create_dataset("entry/data", data=planes, compression="gzip").attrs["a"] = text(
                rng
            )
        file["angles"], file["small"] = h5py.ExternalLink("other.h5", "angles"), rng.random((3, 3))
        file["entry"].attrs["title"] = text(rng)


def open_hdf5(name):
    with h5py.File(name) as file:
        rest = {
            k: v for n in ("entry", "entry/data") for k, v in file[n].attrs.items() if k != "marlow"
        }
        rest |= {n: file[n][:] for n in ("angles", "small")}
        return file["entry/data"][:], rest | {"compression": file["entry/data"].compression}


def save_mrc(name, planes, rng):
    with mrcfile.new(name, planes, "gzip" if name.endswith(".gz") else None) as file:
        file.voxel_size, file.header.origin = rng.uniform(2, 3), tuple(rng.random(3))
        file.set_extended_header(rng.integers(0, 255, 4 * rng.integers(9), "u1").view("V1"))


def open_mrc(name):
    with mrcfile.open(name) as file:
        renewed = ("dmin", "dmax", "dmean", "rms", "nlabl", "label")
        rest = {n: file.header[n].tobytes() for n in file.header.dtype.names if n not in renewed}
        return file.data, rest | {
            "extended": file.extended_header.tobytes(),
            0: file.get_labels()[0],
        }


def save_envi(name, planes, rng):
    told = {"sensor type": text(rng), "wavelength": list(rng.random(2))}
    options = {"interleave": rng.choice(["bsq", "bil", "bip"]), "byteorder": int(rng.integers(2))}
    envi.save_image(name, planes.transpose(1, 2, 0), metadata=told, **options)


def open_envi(name):
    file = envi.open(name)
    return file.asarray().transpose(2, 0, 1), {
        k: v for k, v in file.metadata.items() if k != "marlow"
    }


def save_edf(name, planes, rng):
    file = EdfImage(planes[0], {"motor": text(rng)})
    file.append_frame(data=planes[1], header={"motor": text(rng)})
    file.write(name)


def open_edf(name):
    with fabio.open(name) as file:
        frames = list(file.frames())
        return np.stack([f.data for f in frames]), {
            n: f.header["motor"] for n, f in enumerate(frames)
        }


def save_cbf(name, planes, rng):
    header = {"_array_data.header_contents": f"# Detector: PILATUS\r\n# {text(rng)}"}
    CbfImage(planes[0].astype("i4"), header).write(name)


def open_cbf(name):
    file = fabio.open(name)
    return file.data, {"header": file.header["_array_data.header_contents"]}


def save_png(name, planes, rng):
    told = PngImagePlugin.PngInfo()
    told.add_itxt("Title", text(rng) + "é")
    Image.fromarray(planes[0].astype("u2")).save(
        name, pnginfo=told, dpi=tuple(rng.uniform(700, 900, 2))
    )


def open_png(name):
    with Image.open(name) as file:
        return np.array(file), {k: v for k, v in file.info.items() if k != "marlow"}


def save_zarr(name, planes, rng):
    group = zarr.open_group(name, mode="w", zarr_format=int(rng.integers(2, 4)))
    group.create_array("raw", data=planes, chunks=(1, 7, 9)).attrs["mine"] = text(rng)
    group.create_array("tables/x", data=rng.random(4))
    group.attrs["title"] = text(rng)


def open_zarr(name):
    group = zarr.open_group(name, mode="r")
    rest = {"x": group["tables/x"][:], "mine": group["raw"].attrs["mine"], **group.attrs}
    return group["raw"][:], rest | {"chunks": group["raw"].chunks}


FORMATS = {
    "a.tif": (save_tiff, open_tiff),
    "a.ome.tif": (save_tiff, open_tiff),
    "map.tif": (save_geotiff, open_geotiff),
    "a.fits": (save_fits, open_fits),
    "a.fits.gz": (save_fits, open_fits),
    "a.h5": (save_hdf5, open_hdf5),
    "a.mrc": (save_mrc, open_mrc),
    "a.map.gz": (save_mrc, open_mrc),
    "a.hdr": (save_envi, open_envi),
    "a.edf": (save_edf, open_edf),
    "a.cbf": (save_cbf, open_cbf),
    "a.png": (save_png, open_png),
    "a.zarr": (save_zarr, open_zarr),
    "a.npy": (lambda name, planes, rng: np.save(name, planes), lambda name: (np.load(name), {})),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", FORMATS)
def test_all_but_the_fill_is_the_same_or_is_named(complete, scene, name, seed):
    rng, (save, load) = np.random.default_rng([seed, *name.encode()]), FORMATS[name]
    gaps = rng.random((20, 24)) < 0.05
    planes = rng.normal(scene(2, 20, 24) + 100, 2) * ~gaps
    save(name, planes.astype(rng.choice(["u2", "i2", "f4"])), rng)
    np.save("gaps.npy", gaps)
    words = ("--mask", "gaps.npy", *(("--dataset", "*") if name == "a.zarr" else ()))
    complete(name, "out/", *words)
    (old, before), (new, after) = load(name), load(f"out/{name}")
    np.testing.assert_array_equal(new[..., ~gaps], old[..., ~gaps], strict=True)
    assert new[..., gaps].min() > 50
    np.testing.assert_equal(after, before)
    assert "Not carried" not in complete.notes

    complete(name, "plain.npy", *words)  # It holds nothing but the values.
    assert np.array_equal(np.load("plain.npy").ravel().sum(dtype=float), new.sum(dtype=float))
    assert ("Not carried over" in complete.notes) == bool(before)
    assert not [path for path in Path().rglob("*") if ".partial" in path.name]
