"""Improve the fit of a band with few known values by pooling it with adjacent bands."""

import numpy as np
from scipy import ndimage

#: The Gaussian widths of the pools, in bands, from widest to narrowest.
WIDTHS = (16.0, 4.0, 1.2)


def pooled_fit(own: np.ndarray, zz: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Shrink each band's coefficients towards those of its pools, and return them.

    ``own`` (bands, rank) is fitted to each band alone, with the normal matrices ``zz`` (bands,
    rank, rank) and the residual variances ``noise`` (bands,). From the widest pool to the band
    itself, each fit updates the previous one by James-Stein shrinkage. A narrow peak differs
    significantly from its pools, and so keeps its own coefficients.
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
            # The scale gives the pool the weight of its effective number of bands.
            matrix, summed = (
                ndimage.gaussian_filter1d(part, width, 0, truncate=2.5) * 2 * np.sqrt(np.pi) * width
                for part in (information, evidence)
            )
            target = np.linalg.solve(matrix, summed[..., None])[..., 0]
        step = target - fit
        size = np.einsum("ci,cij,cj->c", step, matrix, step)
        fit += np.maximum(1 - rank / np.maximum(size, 1e-12), 0)[:, None] * step
    return fit
