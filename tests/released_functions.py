"""A user's own functions. Stored pickles refer to them by module and name, so neither may change."""

import numpy as np


def simulate(x, a, b, rng):
    return rng.normal(a * np.exp(-b * x), 0.2)


def log_likelihood(y, x, a, b):
    return -0.5 * ((y - a * np.exp(-b * x)) / 0.2) ** 2


def absolute_error(truth, sample, weights):
    return sum(abs(truth[name] - (weights * sample[name]).sum(axis=1)) for name in truth)


def opaque_mean(x, a, b):
    """A mean that cannot be traced, since it insists on numbers."""
    return a * np.exp(-np.asarray(b * x, dtype=float))
