"""Spreads of responses, computed so that neither large nor thin ones lose their digits."""

import numpy as np

from steering_model.base.arrays import Array

_LARGEST_SCORE = 1e6


def length(vectors: Array) -> Array:
    """The Euclidean norm along the first axis, for any size of number."""
    with np.errstate(over="ignore"):
        lengths = np.sqrt(np.einsum("i...,i...->...", vectors, vectors))
    return lengths if np.all(np.isfinite(lengths)) else np.hypot.reduce(np.abs(vectors), axis=0)


def square_root(response: Array) -> Array:
    """A square matrix with the same covariance. Unlike the covariance, it keeps a thin axis's digits."""
    size = len(response)
    return np.transpose(np.linalg.qr(np.vstack([response.T, np.zeros((size, size))]), mode="r"))


def standard_scores(margins: Array, roots: Array) -> Array:
    """Each margin in standard deviations. The last axis of `roots` holds its response."""
    spreads = length(np.moveaxis(roots, -1, 0))
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        scores = np.where(spreads > 0, margins / spreads, np.where(margins >= 0, np.inf, -np.inf))
    return np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
