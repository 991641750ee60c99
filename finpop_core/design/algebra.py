"""Factorisations and inverses of covariance matrices that may be singular. The variables' units play no part."""

import numpy as np

from finpop_core.base.columns import divide


def _scaled(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlations and the products of standard deviations, of one matrix or of a stack of them."""
    lengths = np.sqrt(np.maximum(np.diagonal(products, axis1=-2, axis2=-1), 0))
    outer = lengths[..., :, None] * lengths[..., None, :]
    return divide(products, outer, 0), outer


def generalised_inverse(covariance: np.ndarray) -> np.ndarray:
    """The inverse where there is one, of one matrix or of a stack. A direction with no variance is left out."""
    if covariance.shape[-1] == 1:
        return divide(1, covariance, 0)
    scaled, outer = _scaled(covariance)
    return divide(np.linalg.pinv(scaled, 1e-11, hermitian=True), outer, 0)


def dependent_columns(products: np.ndarray) -> np.ndarray:
    """From X'X: the columns of X that those before them give, to one part in 100,000 of their length."""
    scaled = _scaled(products)[0]
    # Cholesky's factor, a column at a time, passing over those with nothing left.
    root = np.zeros(scaled.shape)
    for at in range(len(root)):
        left = scaled[at:, at] - root[at:, :at] @ root[at, :at]
        if left[0] > 1e-10:
            root[at:, at] = left / np.sqrt(left[0])
    return np.diag(root) == 0


def square_root(covariance: np.ndarray) -> np.ndarray:
    """L with L L' = covariance. It is the symmetric root of the correlations, so it moves smoothly with them."""
    scaled, outer = _scaled(covariance)
    lengths = np.sqrt(np.diag(outer))
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    return lengths[:, None] * (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
