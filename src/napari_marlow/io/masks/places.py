"""What lists and ROIs share: finding the image's axis for a letter, and a mask to draw in."""

from collections.abc import Collection

import numpy as np

from ...job.layout import Layout
from ..picture import Picture


def number_of(letter: str, image: Picture, layout: Layout, given: Collection[str]) -> int | None:
    """The axis of that name, or else the one long axis that none of the given letters names."""
    names = [name.replace("s", "c") for name in image.names]
    if letter in names:
        return names.index(letter)
    left = [axis for axis, n in enumerate(layout.shape) if n > 1 and names[axis] not in given]
    left = [axis for axis in left if axis not in layout.plane_axes and image.names[axis] != "s"]
    if len(left) > 1:
        raise ValueError(
            f"it gives a place along {letter}, and the image's axes {tuple(image.names)} don't say "
            "which that is. Leave it out to mark every plane, or give a mask of the image's shape."
        )
    return left[0] if left else None


def blank(layout: Layout, axes: Collection[int | None]) -> np.ndarray:
    """A mask that repeats along all but the plane and these axes."""
    whole = {*axes, *layout.plane_axes}
    return np.zeros([n if axis in whole else 1 for axis, n in enumerate(layout.shape)], bool)
