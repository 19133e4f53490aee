"""Covariances and weights that are semidefinite only up to their rounding."""

from decimal import Decimal

import numpy as np

from steering_model.base.arrays import Array
from steering_model.errors import ProblemError

# As shares of sqrt(M_ii M_jj), which no change of units alters: what double arithmetic leaves behind,
_ARITHMETIC = 1e-9
# and what four significant digits do. That covers float32, and printed numbers that were scaled later.
_FOUR_DIGITS = 5e-4
# Numbers with fewer digits or decimals than these were typed, not rounded: [[1, 2], [2, 1]] is a mistake.
_FEWEST_DIGITS, _FEWEST_DECIMALS = 3, 2
# Numbers with this many digits were computed, and may be what a cancellation left of zero.
_COMPUTED_DIGITS = 10
_RULE = "must be positive semidefinite"


def nearest_semidefinite(matrix: Array) -> tuple[Array, str | None]:
    """A finite square matrix as a valid covariance or weight, and a note if that changed it.

    A valid matrix comes back as it is, so a second call changes nothing. A fault that rounding cannot
    explain raises `ProblemError`. The note and the error both read on from the matrix's name.
    """
    with np.errstate(all="ignore"):
        symmetric = np.where(matrix == matrix.T, matrix, matrix / 2 + matrix.T / 2)
        sizes = np.sqrt(np.abs(np.diag(matrix)))
        skew = np.abs(_scaled(matrix - symmetric, sizes)).max()
        if skew <= _ARITHMETIC and _is_valid(symmetric, sizes):
            return symmetric, None
        slack = _rounding(matrix, sizes)
        _check_symmetry(matrix, symmetric, slack)
        valid = symmetric if _is_valid(symmetric, sizes) else _repaired(symmetric, slack)
        change = np.abs(valid - matrix).max()
    return valid, (
        "is symmetric and positive semidefinite only up to its rounding. The nearest matrix that is exactly "
        f"so stands in for it; no entry moved by more than {change:.2g}."
    )


def _scaled(matrix: Array, units: Array) -> Array:
    """Beside a unit of zero, any entry but zero is enormous."""
    return np.clip(np.where(matrix == 0, 0.0, matrix / units / units[:, None]), -1e100, 1e100)


def _is_valid(matrix: Array, sizes: Array) -> bool:
    return bool(np.linalg.eigvalsh(_scaled(matrix, sizes))[0] >= -_ARITHMETIC)


def _rounding(matrix: Array, sizes: Array) -> Array:
    """How far rounding may have moved each entry, told from the digits that the entries show."""
    is_single = np.array_equal(matrix.astype(np.float32), matrix)
    nonzero = matrix != 0
    printed = [Decimal(repr(entry)).normalize() for entry in matrix[nonzero].tolist()]
    digits, leading = np.zeros((2, *matrix.shape))
    digits[nonzero] = [len(number.as_tuple().digits) for number in printed]
    leading[nonzero] = [number.adjusted() for number in printed]
    # Printed to a number of significant digits, or to a number of decimals.
    slack = nonzero * 0.5 * 10.0 ** (leading + 1 - max(digits.max(), _FEWEST_DIGITS))
    last_place = min((leading + 1 - digits)[nonzero].min(), leading[nonzero].max() + 1 - _FEWEST_DIGITS)
    if last_place <= -_FEWEST_DECIMALS:
        slack = np.maximum(slack, 0.5 * 10.0**last_place)
    residue = 16 * float(np.finfo(np.float32 if is_single else float).eps) * np.abs(matrix).max()
    is_residue = (np.diag(matrix) <= 0) & (digits >= _COMPUTED_DIGITS).any(axis=1)
    slack = np.maximum(slack, residue * (is_residue | is_residue[:, None]))
    return np.maximum(np.maximum(slack, slack.T), _FOUR_DIGITS * sizes * sizes[:, None])


def _check_symmetry(matrix: Array, symmetric: Array, slack: Array) -> None:
    # Rounding treats equal entries alike, so only a small part of the slack can part them.
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    allowed = np.where(np.outer(sizes, sizes) > 0, _FOUR_DIGITS * np.outer(sizes, sizes), slack) / 4
    for i, j in np.argwhere(np.abs(matrix - symmetric) > allowed)[:1]:
        raise ProblemError(
            f"must be symmetric, but [{i}, {j}] is {matrix[i, j]:.10g} and [{j}, {i}] is {matrix[j, i]:.10g}"
        )


def _repaired(matrix: Array, slack: Array) -> Array:
    """The nearest semidefinite matrix, with each row measured in its own rounding. Zero rows stay."""
    for i in np.flatnonzero(np.diag(matrix) < -np.diag(slack))[:1]:
        raise ProblemError(f"{_RULE}, but diagonal entry {i} is {matrix[i, i]:g}")
    used = matrix.any(axis=0)
    block, units = np.ix_(used, used), np.sqrt(np.diag(slack)[used])
    values, vectors = np.linalg.eigh(_scaled(matrix[block], units))
    explained = np.sum(np.abs(vectors) * (_scaled(slack[block], units) @ np.abs(vectors)), axis=0)
    # The very limit takes every entry rounded as badly as it can be, which is no accident.
    if not units.all() or np.any(values < -0.99 * explained):
        if matrix[np.diag(matrix) == 0].any():
            raise ProblemError(
                f"{_RULE}, but a row or column with 0 on the diagonal has other entries that are not 0"
            )
        raise ProblemError(f"{_RULE}, but it has a negative eigenvalue, by more than rounding explains")
    root = units[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    valid = np.zeros(matrix.shape)
    valid[block] = root @ root.T
    return np.triu(valid) + np.triu(valid, 1).T
