"""Seeded time-varying plants and recursions, mild enough that long runs stay bounded."""

import numpy as np

from steering_model.controller import Recursion


def random_plant(rng, horizon, n, m, q):
    return tuple(0.4 * rng.normal(size=(horizon, *shape)) for shape in ((n, n), (n, m), (q, n)))


def random_recursion(rng, horizon, m, q, d):
    shapes = ((d, d), (d, q), (d,), (m, d), (m, q), (m,))
    return Recursion(*(rng.normal(size=(horizon, *shape)) / np.sqrt(2 + 2 * d) for shape in shapes))
