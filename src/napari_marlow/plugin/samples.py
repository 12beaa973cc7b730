"""Sample data that needs no download: damaged images whose true values are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, draw

LayerData = tuple[np.ndarray, dict[str, Any], str]

#: The simulated cube's bands, in nanometres.
WAVELENGTHS = np.linspace(450, 760, 32)
#: The band of the simulated cube's narrow peak, and the (row, column) at the middle of its spot.
PEAK_BAND = 24
PEAK_PIXEL = (40, 60)


@dataclass(frozen=True)
class Sample:
    """An undamaged image, and a mask that is True where its damaged copy has lost a value."""

    name: str
    credit: str
    truth: np.ndarray
    mask: np.ndarray
    channel_axis: int

    @property
    def damaged(self) -> np.ndarray:
        """The image with zeros under the mask."""
        image = self.truth.copy()
        image[self.mask] = 0
        return image


def microscopy() -> Sample:
    """Return a bright-field micrograph, (384, 384, 3), with dust and dropped lines."""
    truth = data.immunohistochemistry()[:384, :384].copy()
    rng = np.random.default_rng(0)
    mask = np.zeros(truth.shape[:2], bool)
    for _ in range(70):
        row, column = rng.uniform(0, mask.shape)
        height, width = rng.uniform(1.5, 5, 2)
        mask[draw.ellipse(row, column, height, width, mask.shape, rng.uniform(0, np.pi))] = True
    for row in rng.choice(len(mask), 12, replace=False):
        mask[row : row + rng.integers(1, 3)] = True
    credit = "Center for Microscopy and Molecular Imaging; no known copyright restrictions"
    return Sample("Colon glands", credit, truth, mask, channel_axis=-1)


def colour() -> Sample:
    """Return a photograph, (256, 256, 3), with 80% of its pixels missing."""
    truth = data.astronaut()[:256, 96:352].copy()
    mask = np.random.default_rng(0).random(truth.shape[:2]) < 0.8
    return Sample("Astronaut", "NASA; public domain", truth, mask, channel_axis=-1)


def cube() -> Sample:
    """Return a simulated fluorescence cube, (32, 96, 96), with 70% of its values missing.

    Three broad emitters are mixed everywhere. A fourth has a narrow peak and covers 45 pixels.
    """
    rng = np.random.default_rng(0)
    plane = (96, 96)

    def emitter(amount: np.ndarray, centre: float, width: float) -> np.ndarray:
        return np.multiply.outer(np.exp(-0.5 * ((WAVELENGTHS - centre) / width) ** 2), amount)

    def patches(size: float) -> np.ndarray:
        field = ndimage.gaussian_filter(rng.normal(size=plane), size)
        return 0.55 + 0.45 * np.tanh(3 * field / field.std())

    spot = np.zeros(plane)
    spot[draw.disk(PEAK_PIXEL, 4)] = 1
    counts = (
        100
        + emitter(1500 * patches(7), 510, 30)
        + emitter(1100 * patches(4), 580, 35)
        + emitter(700 * patches(2.5), 660, 50)
        + emitter(1200 * spot, WAVELENGTHS[PEAK_BAND], 7)
    )
    truth = np.rint(rng.normal(counts, 10)).astype(np.uint16)
    mask = rng.random(truth.shape) < 0.7
    return Sample("Simulated cube", "Simulated, not measured", truth, mask, channel_axis=0)


def defects() -> tuple[np.ndarray, np.ndarray]:
    """Return a phase image of a cell among simulated beads, with and without defects.

    Both arrays are uint16 and have the shape (384, 384).
    """
    rng = np.random.default_rng(0)
    beads = np.zeros((384, 384))
    beads[tuple(rng.integers(384, size=(2, 80)))] = rng.uniform(2000, 9000, 80)
    light = 6.0 * data.cell()[166:550, 166:550] + ndimage.gaussian_filter(beads, 1.1)
    truth = (100 + rng.poisson(light)).astype(np.uint16)
    image = truth.copy()
    image[tuple(rng.integers(384, size=(2, 250)))] += rng.integers(300, 3000, 250, np.uint16)
    for start in rng.integers(15, 369, (8, 2)):
        image[draw.line(*start, *(start + rng.integers(-14, 15, 2)))] += 900
    image[:, 141] = 0
    image[90:92, 200:290] += 250
    return image, truth


def defect_layers() -> list[LayerData]:
    """Return the sample of a cell with hot pixels, as napari layer data."""
    credit = "Paul Müller et al.; CC0. The beads, noise and defects are simulated"
    options: dict[str, Any] = {"name": "Cell with hot pixels", "axis_labels": ("y", "x")}
    options |= {"contrast_limits": (100, 1700), "metadata": {"credit": credit}}
    return [(defects()[0], options, "image")]


def microscopy_layers() -> list[LayerData]:
    """Return the micrograph sample and its mask, as napari layer data."""
    return _layers(microscopy(), rgb=True)


def colour_layers() -> list[LayerData]:
    """Return the photograph sample and its mask, as napari layer data."""
    return _layers(colour(), rgb=True)


def cube_layers() -> list[LayerData]:
    """Return the spectral cube sample and its mask, as napari layer data."""
    sample = cube()
    limits = (0, int(sample.truth.max()))
    return _layers(sample, ("band", "y", "x"), colormap="magma", contrast_limits=limits)


def _layers(
    sample: Sample, axes: tuple[str, ...] = ("y", "x"), **display: object
) -> list[LayerData]:
    image = {"name": sample.name, "axis_labels": axes, "metadata": {"credit": sample.credit}}
    # A mask that covers most of the image would hide what is left of it.
    sparse = bool(sample.mask.mean() < 0.5)
    mask = {"name": f"{sample.name} mask", "axis_labels": axes, "visible": sparse}
    mask["colormap"] = {0: "transparent", None: "cyan"}  # napari's brown is hard to see on stains.
    return [
        (sample.damaged, image | display, "image"),
        (sample.mask.astype(np.uint8), mask, "labels"),
    ]
