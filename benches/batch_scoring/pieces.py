"""Model matrices, kernels and rules of quadrature. Points have their factors on the first axis."""

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.interpolate import BSpline

from .matrices import Array

Function = Callable[[Array], Array]

SPLINE_SIZE = 8
KNOTS = np.linspace(-1, 1, SPLINE_SIZE - 2)


def linear(x: Array) -> Array:
    terms = np.empty((1 + len(x), *x.shape[1:]))
    terms[0] = 1
    terms[1:] = x
    return terms


def quadratic(x: Array) -> Array:
    """The ten terms of three factors."""
    terms = np.empty((10, *x.shape[1:]))
    terms[0] = 1
    terms[1:4] = x
    np.square(terms[1:4], out=terms[4:7])
    np.multiply(terms[1], terms[2:4], out=terms[7:9])
    np.multiply(terms[2], terms[3], out=terms[9])
    return terms


def cubes_and_product(x: Array) -> Array:
    return np.concatenate([x * x * x, [x.prod(axis=0)]])


def truncated_powers(x: Array) -> Array:
    t = x.ravel()
    beyond = np.maximum(t - KNOTS[:-1, None], 0)
    return np.concatenate([[np.ones_like(t), t, t * t], beyond * beyond * beyond])


@cache
def powers_to_spline() -> Array:
    t = np.linspace(-1, 1, 4 * SPLINE_SIZE)
    basis = BSpline.design_matrix(t, np.pad(KNOTS, 3, mode="edge"), 3).toarray()
    return np.linalg.lstsq(truncated_powers(t).T, basis)[0].T


def spline(x: Array) -> Array:
    """Clamped cubic B-splines of one factor. One product with truncated powers beats de Boor's recurrence."""
    return (powers_to_spline() @ truncated_powers(x)).reshape(SPLINE_SIZE, *x.shape[1:])


def gauss_grid(nodes: int, factors: int = 1, low: float = -1, high: float = 1) -> tuple[Array, Array]:
    """Gauss-Legendre points in a cube, and weights that sum to 1."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    index = np.array(list(itertools.product(range(nodes), repeat=factors))).T
    return low + (high - low) * (points[index] + 1) / 2, (weights[index] / 2).prod(axis=0)


def moments(terms: Function, grid: tuple[Array, Array], others: Function | None = None) -> Array:
    """The region's mean of the terms times the others, which by default are the terms again."""
    points, weights = grid
    return terms(points) * weights @ (others or terms)(points).T


def matern_rate(length: float | Array) -> float | Array:
    """What turns a distance on [-1, 1] into the kernel's argument, as lengths are measured on [0, 1]."""
    return np.sqrt(5) / (2 * length)


def matern(s: Array) -> Array:
    """(1 + s + s^2 / 3) exp(-s), which overwrites s to stay in the cache."""
    value = s * (1 / 3)
    value += 1
    value *= s
    value += 1
    value *= np.exp(np.negative(s, out=s), out=s)
    return value


def pair_distances(x: Array) -> Array:
    """Between the runs of (factors, runs, batch), in the order of `np.triu_indices` above the diagonal."""
    _, runs, batch = x.shape
    squares = np.empty((runs * (runs - 1) // 2, batch))
    first = 0
    for run in range(1, runs):
        steps = x[:, run:] - x[:, run - 1, None]
        np.einsum("fnb,fnb->nb", steps, steps, out=squares[first : first + runs - run])
        first += runs - run
    return np.sqrt(squares, out=squares)


@cache
def places_of_pairs(runs: int) -> Array:
    places = np.zeros((runs, runs), dtype=np.intp)
    places[np.triu_indices(runs, 1)] = 1 + np.arange(runs * (runs - 1) // 2)
    return places + places.T


def from_pairs(pairs: Array, runs: int, diagonal: float, batch_axis: int = -1) -> Array:
    """The whole symmetric matrices, with the batch first (0) or last (-1)."""
    entries = np.concatenate([np.full_like(pairs[:1], diagonal), pairs])
    places = places_of_pairs(runs)
    return entries[places] if batch_axis else entries.T.take(places, axis=1, mode="clip")


def tabulated(function: Function, high: float, steps: int) -> Function:
    """Linear interpolation on an even grid from 0, which needs none of the searching of `np.interp`."""
    values = np.ascontiguousarray(function(np.linspace(0, high, steps + 1)))
    slopes = np.diff(values, append=values[..., -1:])

    def interpolate(x: Array) -> Array:
        place = x * (steps / high)
        whole = np.floor(place)
        index = whole.astype(np.intp)
        place -= whole
        result = slopes.take(index, axis=-1, mode="clip")
        result *= place
        result += values.take(index, axis=-1, mode="clip")
        return result

    return interpolate
