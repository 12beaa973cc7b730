"""Images with seeded masks. All suites but "bundled" and "simulated" read a folder of images."""

from dataclasses import dataclass

import numpy as np
import tifffile
from PIL import Image
from skimage import data

from napari_marlow.plugin import samples


@dataclass(frozen=True)
class Case:
    name: str
    truth: np.ndarray
    mask: np.ndarray  # True where missing; the shape of truth
    channel_axis: int | None = None
    stack_axis: int | None = None

    @property
    def damaged(self):
        return np.where(self.mask, 0, self.truth).astype(self.truth.dtype)

    def psnr(self, result):
        """Pooled over all values; the peak is 255 for uint8, else the truth's range."""
        truth = self.truth.astype(float)
        peak = 255 if self.truth.dtype == np.uint8 else np.ptp(truth)
        return 10 * np.log10(peak**2 / np.mean((result - truth) ** 2))

    def spectral_angle(self, result):
        """The mean angle between true and completed spectra, in degrees."""
        a, b = (np.moveaxis(x.astype(float), self.channel_axis, -1) for x in (self.truth, result))
        norms = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
        cosine = (a * b).sum(-1)[norms > 0] / norms[norms > 0]
        return np.degrees(np.arccos(np.clip(cosine, -1, 1))).mean()


def scattered(shape, rate, seed=0):
    return np.random.default_rng(seed).random(shape) < rate


def holes(shape, seed=0):
    """Dust-like discs of radius 3 to 8, three dead rows and two dead columns."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(shape)
    mask = np.zeros(shape, bool)
    for _ in range(mask.size // 2600):
        distance = np.hypot(rows - rng.integers(shape[0]), columns - rng.integers(shape[1]))
        mask |= distance <= rng.integers(3, 9)
    mask[shape[0] // 3 : shape[0] // 3 + 3] = True
    mask[:, 2 * shape[1] // 3 : 2 * shape[1] // 3 + 2] = True
    return mask


def centre(image, side=256):
    top, left = ((length - side) // 2 for length in image.shape[-2:])
    return image[..., top : top + side, left : left + side]


def read(folder, name):
    path = next(folder.rglob(name), None)
    if path is None:
        raise SystemExit(f"{name} is not in {folder}; docs/benchmarks.md says where it is from.")
    return tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path))


def _plane_losses(name, image):
    truth = centre(image)
    plane = truth.shape[-2:]
    lines = scattered((plane[0], 1), 0.5)
    for kind, mask in {"80%": scattered(plane, 0.8), "holes": holes(plane), "lines": lines}.items():
        mask = np.broadcast_to(mask, truth.shape)
        yield Case(f"{name}/{kind}", truth, mask, 0 if truth.ndim == 3 else None)


def _cube_losses(name, truth):
    masks = {
        "values90%": scattered(truth.shape, 0.9),
        "pixels80%": scattered(truth.shape[1:], 0.8),
        "stripes30%": scattered((len(truth), 1, truth.shape[2]), 0.3),
    }
    for kind, mask in masks.items():
        yield Case(f"{name}/{kind}", truth, np.broadcast_to(mask, truth.shape), 0)


def bundled(folder=None):
    for image in (data.camera, data.cell, data.brick):
        yield from _plane_losses(image.__name__, image())
    truth = data.astronaut()[:256, 96:352]
    yield Case("astronaut/80%", truth, scattered(truth.shape, 0.8), -1)


def simulated(folder=None):
    yield from _cube_losses("cube", samples.cube().truth)
    truth = np.stack([data.camera()[100 + t : 228 + t, 200:328] for t in range(16)])
    yield Case("pan/80%", truth, scattered(truth.shape, 0.8), stack_axis=0)


def grey(folder):
    """The mask alone moves a small image by tenths of a dB, so those get three."""
    for name, masks in [("house256", 3), ("lena", 1), ("cameraman256", 3), ("pepper", 1)]:
        truth = read(folder, f"{name}.png")
        for seed in range(masks):
            yield Case(f"{name}/80%#{seed}", truth, scattered(truth.shape, 0.8, seed))


def colour(folder):
    """Each channel has its own mask, as in the authors' experiments."""
    for name in ("castle_rgb", "woman_set5_rgb"):
        truth = read(folder, f"{name}.png")
        for rate in (0.8, 0.9):
            yield Case(f"{name}/{rate:.0%}", truth, scattered(truth.shape, rate), -1)


def facade(folder):
    truth = read(folder, "facade_rgb.png")
    yield Case("facade_rgb/90%", truth, scattered(truth.shape, 0.9), -1)


def text(folder):
    mask = np.repeat(read(folder, "textmask256.png")[..., None] == 0, 3, axis=-1)
    for name in ("barbara256_rgb", "butterfly_rgb"):
        yield Case(f"{name}/text", read(folder, f"{name}.png"), mask, -1)


def interpolation(folder):
    for name in ("cameraman256", "lena", "lighthouse", "monarch"):
        truth = read(folder, f"{name}.png")
        mask = np.ones(truth.shape, bool)
        mask[::2, ::2] = False
        yield Case(f"{name}/2x", truth, mask)


def science(folder):
    names = "confocal_maize stem_haadf_inpystem sem_zeiss afm_height_512 xray_ct_wheat"
    for name in [*names.split(), "fluo_bbbc022_3ch"]:
        yield from _plane_losses(name, read(folder, f"{name}.tif"))
    yield from _plane_losses("histology", np.moveaxis(data.immunohistochemistry(), -1, 0))


def spectral(folder):
    for name in ("cave_balloons", "jasper_ridge", "indian_pines", "eels_cuzn"):
        yield from _cube_losses(name, read(folder, f"hsi_{name}.tif"))


def stacks(folder):
    starts = {"video_foreman_qcif": 0, "zstack_arabidopsis_embryo": 45, "timelapse_nuclei": 0}
    for name, start in starts.items():
        truth = read(folder, f"{name}.tif")[start : start + 16]
        yield Case(f"{name}/80%", truth, scattered(truth.shape, 0.8), stack_axis=0)


WITHOUT_FILES = (bundled, simulated)
FROM_FILES = (grey, colour, facade, text, interpolation, science, spectral, stacks)
SUITES = {suite.__name__: suite for suite in WITHOUT_FILES + FROM_FILES}
