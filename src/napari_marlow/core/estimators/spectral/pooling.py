"""A band with few known values learns how it follows the scene from the bands beside it too."""

import numpy as np
from scipy import ndimage

#: Gaussian widths, in bands, of ever narrower pools.
WIDTHS = (16.0, 4.0, 1.2)


def pooled_fit(own: np.ndarray, zz: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each band's coefficients, drawn towards those of its pools as far as chance explains.

    ``own`` (bands, rank) are fitted to each band alone, with the normal matrices ``zz`` and a
    residual variance ``noise``. From the widest pool to the band itself, each fit moves the one
    before as James and Stein's estimator does. A narrow peak stands out, and keeps its own.
    """
    rank = own.shape[1]
    information = zz / noise[:, None, None]
    information = (
        information + 1e-9 * np.eye(rank) * information.trace(axis1=1, axis2=2)[:, None, None]
    )
    evidence = np.einsum("cij,cj->ci", information, own)
    fit = np.zeros_like(own)
    for width in (*WIDTHS, 0):
        matrix, target = information, own
        if width:
            # Scaled so that the pool counts as many bands as it is worth.
            matrix, summed = (
                ndimage.gaussian_filter1d(part, width, 0, truncate=2.5) * 2 * np.sqrt(np.pi) * width
                for part in (information, evidence)
            )
            target = np.linalg.solve(matrix, summed[..., None])[..., 0]
        step = target - fit
        size = np.einsum("ci,cij,cj->c", step, matrix, step)
        fit += np.maximum(1 - rank / np.maximum(size, 1e-12), 0)[:, None] * step
    return fit
