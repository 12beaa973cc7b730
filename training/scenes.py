"""What an instrument might see, and how it records that. Nothing here is a defect.

The photographs come with scikit-image, in the public domain or under CC0. `backgrounds.py` lists
the instruments' images. The rest is simulated.
"""

import io
from functools import cache

import backgrounds
import numpy as np
from PIL import Image
from scipy import ndimage, spatial, special
from skimage import data, draw

PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "grass")


def between(rng, low, high, size=None):
    """Log-uniform."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def unit(image):
    return (image - image.min()) / max(np.ptp(image), 1e-12)


def clouds(rng, shape, width):
    """A smooth random field between 0 and 1."""
    radii = np.fft.fftfreq(shape[0])[:, None] ** 2 + np.fft.rfftfreq(shape[1]) ** 2
    spectrum = np.fft.rfft2(rng.normal(size=shape)) * np.exp(-2 * (np.pi * width) ** 2 * radii)
    return unit(np.fft.irfft2(spectrum, shape))


def through_optics(rng, fine):
    """An image that was drawn at twice the resolution, blurred and gathered into pixels."""
    fine = ndimage.gaussian_filter(fine.astype("f4"), 2 * between(rng, 0.35, 2))
    return (fine[::2, ::2] + fine[1::2, ::2] + fine[::2, 1::2] + fine[1::2, 1::2]) / 4


def spots(rng, shape, places, heights, widths):
    """Gaussian spots, integrated over the pixels. Some images give them wide wings."""
    inside = ((places > -3) & (places < np.add(shape, 3))).all(axis=1)
    places, heights = places[inside], heights[inside]
    widths = np.broadcast_to(widths, (len(inside), 2))[inside]
    profiles = []
    for axis, length in enumerate(shape):
        edges = (np.arange(length + 1) - 0.5 - places[:, axis, None]) / widths[:, axis, None]
        profile = np.diff(special.ndtr(edges.astype("f4")))
        profiles.append(profile * np.maximum(2.5 * widths[:, axis, None], 1).astype("f4"))
    image = (profiles[0].T * heights.astype("f4")) @ profiles[1]
    if rng.random() < 0.4:
        image += between(rng, 0.02, 0.6) * ndimage.gaussian_filter(image, between(rng, 1, 4))
    return image


def cropped(rng, image, shape):
    padding = [(0, max(n - m, 0)) for n, m in zip(shape, image.shape, strict=True)]
    image = np.pad(image, padding, "symmetric")
    top, left = rng.integers(np.subtract(image.shape, shape) + 1)
    return image[top : top + shape[0], left : left + shape[1]]


@cache
def _photograph(name):
    return np.atleast_3d(getattr(data, name)()).astype("f4") / 255


def photograph(rng, shape):
    colour = _photograph(rng.choice(PHOTOGRAPHS))
    image = np.rot90(colour @ rng.dirichlet(np.ones(colour.shape[2])), rng.integers(4))
    if rng.random() < 0.5:
        size = np.multiply(image.shape, between(rng, 0.45, 2)).astype(int)
        method = rng.choice([Image.Resampling.BOX, Image.Resampling.LANCZOS])
        method = method if size[0] < len(image) else Image.Resampling.BICUBIC
        image = np.array(Image.fromarray(image.astype("f4")).resize(size[::-1].tolist(), method))
    image = cropped(rng, image, shape)
    if rng.random() < 0.3:
        image = ndimage.gaussian_filter(image, between(rng, 0.4, 2))
    return unit(image) ** between(rng, 0.7, 3)


def leaves(rng, shape):
    """Discs and upright boxes on top of one another: particles, cells, circuits."""
    fine = np.full(np.multiply(shape, 2), rng.random() ** 3, "f4")
    boxes, smallest = rng.choice([0, 0, 0.3, 1]), between(rng, 2, 20)
    for size in np.sort(between(rng, smallest, 80, int(between(rng, 3, 250))))[::-1]:
        y, x = rng.integers(fine.shape)
        if rng.random() < boxes:
            high, wide = (np.maximum(size * between(rng, 0.2, 6, 2), 5)).astype(int)
            fine[y : y + high, x : x + wide] = rng.random()
        else:
            fine[draw.disk((y, x), size, shape=fine.shape)] = rng.random()
    texture = 1 + rng.choice([0, 0.3, 1.5]) * clouds(rng, shape, between(rng, 0.7, 6))
    return through_optics(rng, fine) * texture


def bars(rng, shape):
    """Wires, joints and window frames: thin and upright, but drawn through the optics."""
    image = rng.choice([photograph, photograph, leaves, blank])(rng, shape)
    image, blur = unit(image), between(rng, 0.3, 0.9)
    for _ in range(int(between(rng, 1, 12))):
        turned = image.T if rng.random() < 0.5 else image
        rows, columns = np.indices(turned.shape, "f4")
        tilt = rng.choice([0, 1]) * rng.normal(0, 0.008)
        across = rows - rng.uniform(0, len(turned)) + tilt * columns
        along = columns - rng.uniform(0, turned.shape[1])
        if rng.random() < 0.4:
            period = between(rng, 4, 60)
            across = np.where(
                np.abs(across) < 3 * period, (across + period / 2) % period - period / 2, 99
            )
        cover = 1
        for distance, reach in ((across, between(rng, 0.3, 2)), (along, between(rng, 8, 300))):
            cover = cover * (
                special.ndtr((reach - distance) / blur / 1.4)
                - special.ndtr((-reach - distance) / blur / 1.4)
            )
        turned += cover * rng.uniform(0.4, 1) * (rng.choice([0, rng.random(), 1]) - turned)
    return image


def texture(rng, shape):
    widths = between(rng, 0.6, 20, 3)
    image = sum(clouds(rng, shape, width) * width ** rng.uniform(-0.3, 1) for width in widths)
    return unit(image) ** between(rng, 1, 5)


def fibres(rng, shape):
    """Filaments, cracks or the walls of cells."""
    size = tuple(np.multiply(shape, 2))
    fine = np.zeros(size, "f4")
    if rng.random() < 0.4:
        cells = spatial.Voronoi(rng.uniform(-0.2, 1.2, (int(between(rng, 12, 300)), 2)) * size)
        ends = [cells.vertices[ridge] for ridge in cells.ridge_vertices if -1 not in ridge]
        paths = [np.linspace(a, b, int(min(np.hypot(*(a - b)), 900)) + 2) for a, b in ends]
    else:
        paths = []
        for _ in range(int(between(rng, 2, 50))):
            bends = rng.normal(0, between(rng, 0.002, 0.1), int(between(rng, 20, 600)))
            angles = np.cumsum(bends) + rng.uniform(0, 7)
            paths.append(rng.random(2) * size + np.cumsum(np.c_[np.sin(angles), np.cos(angles)], 0))
    for path in paths:
        points = np.rint(path).astype(int)
        points = points[((points >= 0) & (points < size)).all(axis=1)]
        fine[tuple(points.T)] += between(rng, 0.2, 1)
    fine = ndimage.gaussian_filter(fine, 0.8)
    return through_optics(rng, fine) * (0.1 + clouds(rng, shape, between(rng, 1, 20)))


def stars(rng, shape):
    """Stars, beads or single molecules, some barely sampled, and a few larger things."""
    count = int(between(rng, 2e-4, 2e-2) * np.prod(shape)) + 1
    width = between(rng, 0.42, 1) if rng.random() < 0.6 else between(rng, 0.8, 2.5)
    widths = width * between(rng, 0.93, 1.15, (count, 2))
    widths *= np.where(
        rng.random((count, 1)) < rng.choice([0, 0.3]), between(rng, 1, 4, (count, 2)), 1
    )
    places = rng.random((count, 2)) * shape
    places = np.rint(places) if rng.random() < 0.2 else places
    heights = np.minimum(rng.pareto(between(rng, 0.7, 4), count) + 1, 1000)
    return spots(rng, shape, places, heights, widths)


def crowded_stars(rng, shape):
    """So many, on such large pixels, that the faint ones make up the background."""
    count = int(between(rng, 0.03, 0.4) * np.prod(shape))
    places = rng.random((count, 2)) * shape
    density = clouds(rng, shape, between(rng, 8, 60))[tuple(places.astype(int).T)]
    heights = np.minimum(rng.pareto(between(rng, 0.8, 2.5), count) + 1, 3000)
    heights *= (0.1 + density) ** rng.uniform(0, 2)
    return spots(rng, shape, places, heights, between(rng, 0.3, 0.7))


def patches(rng, shape):
    """Clouds, ice or grains of every size on a rough ground, in a picture that was thinned out."""
    widths, slope = between(rng, 0.4, 1.2) * 2.0 ** np.arange(6), rng.uniform(-0.4, 0.4)
    cover, ground = (
        sum(_standard(clouds(rng, shape, w)) * w**power for w in widths)
        for power in (slope, rng.uniform(0, 0.8))
    )
    cover = np.maximum(_standard(cover) - rng.uniform(0, 2), 0) ** rng.uniform(0.7, 2)
    cover *= rng.lognormal(0, rng.uniform(0, 0.7), shape)
    image = cover + between(rng, 0.02, 0.3) * np.exp(rng.uniform(0.2, 0.8) * _standard(ground))
    return np.minimum(image, between(rng, 0.3, 10))


def _standard(image):
    return (image - image.mean()) / (image.std() + 1e-12)


def lattice(rng, shape):
    """Columns of atoms, or the Bragg spots of a single crystal."""
    bragg = rng.random() < 0.35
    period = between(rng, 9, 40) if bragg else between(rng, 4, 20)
    angle = rng.choice([0, rng.normal(0, 0.03), rng.uniform(0, 3)])
    angles = angle + np.array([0, rng.choice([np.pi / 2, np.pi / 3])])
    basis = np.c_[np.sin(angles), np.cos(angles)] * period * rng.uniform(1, 1.4, (2, 1))
    reach = int(max(shape) / period) + 1
    places = (np.indices((2 * reach,) * 2).reshape(2, -1).T - reach + rng.random(2)) @ basis
    places += np.divide(shape, 2) + rng.normal(0, between(rng, 0.01, 0.3), places.shape)
    heights = rng.lognormal(
        0, rng.uniform(0.5, 2) if bragg else between(rng, 0.02, 0.3), len(places)
    )
    width = between(rng, 0.38, 1.5) if bragg else max(period * rng.uniform(0.1, 0.28), 0.6)
    return spots(rng, shape, places, heights, width)


def powder(rng, shape):
    """Grainy rings, on a detector that spreads nothing into the next pixel."""
    centre = np.divide(shape, 2) + rng.normal(0, between(rng, 30, 400), 2)
    distance = np.hypot(*(np.indices(shape) - centre[:, None, None]))
    image, width, grain = np.zeros(shape), between(rng, 0.35, 1.2), between(rng, 0.15, 0.6)
    variety, spacing = rng.uniform(0.7, 1.8), between(rng, 0.4, 6)
    for radius in rng.uniform(max(distance.min(), 15), distance.max() + 15, rng.integers(2, 10)):
        height, count = between(rng, 0.03, 1), int(6.3 * radius / spacing)
        angles, radii = rng.uniform(0, 2 * np.pi, count), rng.normal(radius, 0.7 * width, count)
        places = centre + radii[:, None] * np.c_[np.sin(angles), np.cos(angles)]
        image += height * spots(rng, shape, places, rng.lognormal(0, variety, count), grain)
        image += height * between(rng, 0.02, 1) / (1 + ((distance - radius) / width) ** 2) ** 1.5
    return image / np.quantile(image, 0.998) + between(rng, 0.005, 0.2) * (0.5 + unit(distance))


def spectrum(rng, shape):
    """Sky or lamp lines through a slit, upright or nearly so, and the traces of a few objects."""
    rows, columns = np.indices(shape, "f4")
    bend = rng.choice([0, 1]) * (rng.normal(0, 0.02) * rows + rng.normal(0, 5e-5) * rows**2)
    axis = np.arange(-40, shape[1] + 40, 0.125)
    profile = np.zeros(len(axis))
    count = int(between(rng, 2, 30))
    at = rng.integers(len(axis), size=count)
    profile[at // 8 * 8 if rng.random() < 0.3 else at] = rng.lognormal(0, 1, count)
    slit, blur = between(rng, 1, 7), between(rng, 0.3, 1.5)
    blur = blur if slit > 3.5 else max(blur, 0.55)
    profile = ndimage.gaussian_filter1d(ndimage.uniform_filter1d(profile, int(8 * slit)), 8 * blur)
    image = np.interp(columns + bend, axis, unit(profile))
    for row in rng.uniform(0, shape[0], rng.integers(3)):
        image += rng.random() * np.exp(-0.5 * ((rows - row) / between(rng, 0.8, 4)) ** 2)
    return image if rng.random() < 0.5 else image * (0.3 + clouds(rng, shape, 30))


def sinogram(rng, shape):
    angles = np.linspace(0, rng.uniform(1, 6.3), shape[0])[:, None] + rng.uniform(0, 7)
    columns, depth = np.arange(shape[1]) - shape[1] / 2, np.zeros(shape)
    for radius in between(rng, 2, 70, rng.integers(2, 12)):
        path = rng.uniform(0, shape[1] / 2.5) * np.sin(angles + rng.uniform(0, 7))
        depth += rng.random() * np.sqrt(np.maximum(1 - ((columns - path) / radius) ** 2, 0))
    return ndimage.gaussian_filter1d(np.exp(-between(rng, 0.3, 3) * depth), between(rng, 0.5, 2))


def blank(rng, shape):
    return 1 + rng.choice([0, 0, 0.1, 1]) * clouds(rng, shape, 40)


SUBJECTS = {
    photograph: 20,
    bars: 11,
    leaves: 13,
    texture: 9,
    fibres: 10,
    stars: 17,
    crowded_stars: 3,
    patches: 4,
    lattice: 9,
    powder: 9,
    spectrum: 6,
    sinogram: 3,
    blank: 10,
}
#: The share of the scenes that are instruments' images, where those are given.
REAL = 0.12


def scene(rng, shape):
    """A recorded image with no defect, in units in which the scene spans about 0 to 1."""
    if rng.random() < REAL and backgrounds.images:
        return _real(rng, shape)
    if rng.random() < 0.015:  # Enlarged by repeating each pixel.
        return cropped(rng, np.kron(scene(rng, shape), np.ones((2, 2))), shape)
    shares = np.array(list(SUBJECTS.values()))
    subject, other = rng.choice(list(SUBJECTS), 2, p=shares / shares.sum())
    light = np.maximum(subject(rng, shape), 0)
    light = light / max(np.quantile(light, 0.998), 0.02 * light.max(), 1e-9)
    if subject is powder:
        return _counted(rng, light, between(rng, 100, 3e4))
    if subject is blank and rng.random() < 0.6:  # A dark frame, or a flat field.
        return light + rng.choice([0, 1, 1, 1]) * between(rng, 1e-3, 0.3) * rng.normal(size=shape)
    if rng.random() < 0.04:
        return _single_photons(rng, light / (light.mean() + 1e-9))
    if other is not powder and rng.random() < 0.3:
        light = light + between(rng, 0.05, 1) * unit(other(rng, shape))
    if rng.random() < 0.12:
        light = np.maximum(1.05 - light, 0.02)
    light = light + rng.choice([0, between(rng, 0.003, 0.5)], p=[0.3, 0.7])
    image = _recorded(
        rng, light, already_noisy=subject in (photograph, bars, patches, crowded_stars)
    )
    return _processed(rng, image)


def _real(rng, shape):
    image = backgrounds.images[rng.integers(len(backgrounds.images))]
    image = unit(cropped(rng, image[:: rng.choice([1, -1])], shape))
    if rng.random() < 0.3:
        image = image ** between(rng, 0.5, 2)
    return image + rng.choice([0, 0, 1]) * between(rng, 1e-3, 0.03) * rng.normal(size=shape)


def _counted(rng, light, photons):
    return rng.poisson(np.minimum(light * photons, 1e12)) / photons


def _single_photons(rng, light):
    """So dim that each photon stands alone, far above the read noise."""
    rate, evenness = between(rng, 0.008, 0.15), rng.choice([1, 1, between(rng, 1, 100)])
    light = light if rng.random() < 0.5 else np.ones(light.shape)
    heights = rng.gamma(evenness * rng.poisson(rate * light), 1 / evenness)
    return heights + between(rng, 0.01, 0.2) * rng.normal(size=light.shape)


def _recorded(rng, light, already_noisy):
    kind = rng.random()
    if kind < (0.45 if already_noisy else 0.04):
        return light
    noise = rng.normal(size=light.shape)
    if rng.random() < 0.2:  # As a reconstruction, or a slow amplifier, leaves it.
        widths = between(rng, 0.4, 1.3) * np.array([rng.choice([0, 1, 1]), 1])
        noise = ndimage.gaussian_filter(noise, widths)
        return light + between(rng, 0.004, 0.12) * noise / noise.std()
    kind = rng.random()
    if kind < 0.25:
        return light + between(rng, 0.002, 0.15) * noise
    if kind < 0.4:
        return _counted(rng, light, between(rng, 0.01, 30))
    if kind < 0.57:  # A photomultiplier or EMCCD gives each photon a height of its own.
        photons, evenness = between(rng, 0.1, 200), between(rng, 1, 8)
        heights = rng.gamma(evenness * rng.poisson(light * photons), 1 / evenness)
        return (heights + rng.choice([0, 1, 1]) * between(rng, 0.02, 0.3) * noise) / photons
    photons = between(rng, 15, 3e4)
    return (
        _counted(rng, light, photons)
        + rng.choice([0, 1, 1]) * between(rng, 0.5, 5) * noise / photons
    )


def _processed(rng, image):
    if rng.random() < 0.15:  # Every line has an offset of its own.
        noise = np.median(np.abs(np.diff(image)))
        image = image + between(rng, 0.1, 1.5) * noise * rng.normal(size=(len(image), 1))
    if rng.random() < 0.08:
        image = image + rng.uniform(0.3, 1.5) * (image - ndimage.gaussian_filter(image, 1))
    if rng.random() < 0.08:
        image = np.maximum(image, 0) ** rng.uniform(0.4, 0.8)
    if rng.random() < 0.25:
        low, high = np.quantile(image, [rng.uniform(0, 0.6) ** 2, 1 - between(rng, 1e-4, 0.05)])
        image = np.clip(image, low, high) if high > low else image
    kind = rng.random()
    if kind < 0.08:
        file = io.BytesIO()
        picture = Image.fromarray(np.rint(255 * unit(image)).astype("u1"))
        picture.save(file, "JPEG", quality=int(rng.integers(75, 99)))
        image = np.array(Image.open(file)) / 255
    elif kind < 0.4:
        step = max(np.ptp(image), 1e-9) / between(rng, 60, 1000)
        image = np.rint(image / step) * step
    if rng.random() < 0.06:  # A collar or a module's gap, which is no thin line.
        start = rng.choice([0, rng.integers(len(image))])
        image = image.copy()
        image[start : start + rng.integers(5, 30)] = image.min()
    return image
