"""From U = L Y + g to U = K Z + v, where Z is what would be measured if every input were zero."""

import numpy as np

from steering_model.base.arrays import Array
from steering_model.controller.recursion import Recursion, unroll

# Steps that share one matrix product with the past, which is far quicker than one product each.
_BLOCK = 32


@np.errstate(over="ignore", invalid="ignore", under="ignore")
def from_history(A: Array, B: Array, C: Array, L: Array, g: Array) -> tuple[Array, Array]:
    """(K, v), by running the loop on every column of [v | K] at once."""
    (horizon, n, m), q = B.shape, C.shape[1]
    affine = np.column_stack([g, L])
    # What earlier inputs add to the state, and what they have added to each measurement.
    forced = np.zeros((n, affine.shape[1]))
    measured = np.zeros((horizon * q, affine.shape[1]))
    for first in range(0, horizon, _BLOCK):
        last, past = min(first + _BLOCK, horizon), first * q
        block = slice(first * m, last * m)
        affine[block, : 1 + past] += L[block, :past] @ measured[:past, : 1 + past]
        for k in range(first, last):
            now, seen = slice(k * m, (k + 1) * m), (k + 1) * q
            live = slice(1 + seen)
            measured[k * q : seen, live] = C[k] @ forced[:, live]
            affine[now, live] += L[now, past:seen] @ measured[past:seen, live]
            forced[:, live] = A[k] @ forced[:, live] + B[k] @ affine[now, live]
    return affine[:, 1:], affine[:, 0]


@np.errstate(over="ignore", invalid="ignore", under="ignore")
def from_memory(A: Array, B: Array, C: Array, recursion: Recursion) -> tuple[Array, Array]:
    """(K, v) in O(N^2): the law on Z is a recursion too, which also keeps what the inputs add to x."""
    (_, n, m), d = B.shape, recursion.memory
    steps = recursion.step_matrices()
    own = np.concatenate([steps[..., :d], steps[..., d:-1] @ C, steps[..., d:]], axis=2)
    forced = B @ own[:, :m]
    forced[..., d : d + n] += A
    return unroll(np.concatenate([own, forced], axis=1), d + n)
