"""``marlow find`` and ``--find-defects``."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_marlow import find_defects
from napari_marlow.cli.main import run
from napari_marlow.defects import search
from napari_marlow.io import formats

COUNTS = (
    "Found 66 defective values (hot pixels, cosmic rays or spikes: 2; bad lines or blank frames: "
    "64)."
)


@pytest.fixture
def image(scene, in_empty_folder):
    image = np.random.default_rng(0).poisson(4 * scene(64, 64)).astype(np.uint16)
    image[[10, 40], [12, 50]], image[:, 30] = 5000, 0
    tifffile.imwrite("in.tif", image)
    return image


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m.tif", "m.png", "m.npy", "m.zarr", "m.ome.zarr"])
def test_the_mask_that_is_written_repairs_as_finding_and_filling_does(
    image, name, capsys, complete
):
    assert run(["find", "in.tif", "-o", name]) == 0
    assert capsys.readouterr().out.splitlines() == [COUNTS, f"Wrote the mask {name}"]
    assert np.array_equal(formats.read(Path(name)).data, find_defects(image))
    complete("in.tif", "two.npy", "--mask", name)
    assert run(["complete", "in.tif", "--find-defects", "--preset", "fast", "-o", "one.npy"]) == 0
    assert capsys.readouterr().out.splitlines()[0] == COUNTS
    assert np.array_equal(np.load("one.npy"), np.load("two.npy"))
    assert np.load("one.npy").max() < 1200


def test_what_is_left_is_reported_by_both_commands(in_empty_folder, capsys):
    rng = np.random.default_rng(0)
    np.save("in.npy", rng.normal(100 + rng.gamma(rng.poisson(0.05, (96, 96)), 300), 10))
    for words in (["find"], ["complete", "--find-defects"]):
        assert run([*words, "in.npy", "-o", f"{words[0]}.npy"]) == 0
        said = capsys.readouterr()
        assert "Found no defects" not in said.out
        assert said.err.count("may be single photons") == 1
    assert np.load("find.npy").max() <= 3


def test_a_jpeg_file_gets_no_all_clear(image, capsys):
    Image.fromarray((image // 20).astype(np.uint8)).save("in.jpg")
    assert run(["find", "in.jpg", "-o", "mask.png"]) == 0
    assert "JPEG compression blurs hot pixels" in capsys.readouterr().err


def test_a_colour_image_loses_only_the_channel_that_is_bad(image, complete):
    colour = np.stack([image, image.T, image[::-1]], axis=-1)
    tifffile.imwrite("rgb.tif", colour)
    assert run(["find", "rgb.tif", "-o", "mask.png"]) == 0
    assert "Filled 198 values" in complete("rgb.tif", "out.tif", "--mask", "mask.png")


def test_known_gaps_are_filled_too_and_ignored_values_are_left(image, complete):
    image[20:28] = 7
    tifffile.imwrite("in.tif", image)
    complete(
        "in.tif", "out.npy", "--find-defects", "--missing-value", "7", "--ignore-value", "5000"
    )
    assert np.load("out.npy").min() > 20
    assert np.count_nonzero(np.load("out.npy") == 5000) == 2


def test_labels_too_many_for_memory_give_the_same_result(image, complete, monkeypatch):
    expected = complete("in.tif", "a.npy", "--find-defects")
    monkeypatch.setattr(search, "COMPRESS_BYTES", 0)
    assert complete("in.tif", "b.npy", "--find-defects") == expected.replace("a.npy", "b.npy")
    assert np.array_equal(np.load("a.npy"), np.load("b.npy"))


def test_mistakes_are_refused_before_the_search(image, refused, capsys):
    assert "--sensitivity 0.0 is out" in refused(
        "in.tif", "o.tif", "--find-defects", "--sensitivity=0"
    )
    assert "would change the input" in refused("in.tif", "in.tif", "--find-defects")
    assert run(["find", "in.tif", "-o", "in.tif", "--overwrite"]) == 1
    with pytest.raises(SystemExit):
        run(["complete", "in.tif", "-o", "o.tif", "--sensitivity", "2"])
    assert "needs --find-defects" in capsys.readouterr().err
