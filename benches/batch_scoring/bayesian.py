"""Bayesian losses of a linear fit in NumPy, for designs x of shape (factors, runs, batch).

In units of the noise variance, the posterior variance is V = inv(X'X + I / RATIO), and the estimates are Ay
with A = VX'. A designer who adds something of covariance C makes their error matrix V + ACA'.
"""

from functools import cache

import numpy as np
from scipy import special

from .criteria import LENGTH
from .matrices import Array, Columns, batch_first, cholesky, determinant_polynomial, gram, inverse, log_det
from .pieces import (
    Function,
    cubes_and_product,
    from_pairs,
    gauss_grid,
    matern,
    matern_rate,
    moments,
    pair_distances,
    quadratic,
    tabulated,
)

RATIO = 10
# Of the inverse-gamma prior on the noise variance.
SHAPE = 3
SCALE = 2
LENGTHS = (0.15, 0.6)
LENGTH_NODES = 32
DISTANCE_STEPS = 2**15
JACOBI_NODES = 12
# A grid this fine is made once, for moments that no design changes.
FINE_POINTS = 512
# Kernel values between runs and a grid that fit in the cache at once.
BLOCK = 32_768
# Keeps a squared distance from being rounded below 0.
ROUNDING = 1e-14


def precision(x: Array) -> Columns:
    return gram(quadratic(x), ridge=1 / RATIO)


def normal_entropy(root: Array) -> Array:
    return (len(root) * np.log(2 * np.pi * np.e) - log_det(root)) / 2


def bumps(distances: Array) -> Array:
    distances *= matern_rate(LENGTH)
    return matern(distances)


def inner(left: Array, right: Array) -> Array:
    return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))


class Fit:
    """The matrices of a fit under a discrepancy. All but the root have the batch first."""

    def __init__(self, x: Array, terms: Function = quadratic, kernel: Function = bumps) -> None:
        x = np.ascontiguousarray(x)
        transposed = terms(x)
        self.root = cholesky(gram(transposed, ridge=1 / RATIO))
        self.terms = batch_first(transposed)
        self.variance = batch_first(inverse(self.root))
        self.correlation = from_pairs(kernel(pair_distances(x)), x.shape[1], diagonal=1, batch_axis=0)
        self.estimator = self.variance @ self.terms
        self.leak = self.estimator @ self.correlation

    def trace(self) -> Array:
        return np.einsum("bii->b", self.variance)

    def squared_error(self) -> Array:
        return self.trace() + inner(self.leak, self.estimator)

    def self_information(self) -> Array:
        return normal_entropy(self.root) + inner(self.leak, self.terms) / 2

    def student_trace_variance(self) -> Array:
        runs = self.terms.shape[2]
        # The mean of y'(I - XA)y, where y has the fitted model's covariance plus C.
        squares = 2 * runs - inner(self.leak, self.terms)
        return self.trace() * (SCALE + SCALE / (SHAPE - 1) * squares / 2) / (SHAPE + runs / 2 - 1)

    def student_self_information(self) -> Array:
        """Student's density is a ratio of powers of the variance's scales, with and without the truth."""
        _, size, runs = self.terms.shape
        marginal = SHAPE + runs / 2
        given_truth = marginal + size / 2
        residual = self.correlation - self.terms.mT @ self.leak
        return (
            normal_entropy(self.root)
            - size / 2
            + special.gammaln(marginal)
            - special.gammaln(given_truth)
            + given_truth * mean_log_scale(given_truth, self.correlation)
            - marginal * mean_log_scale(marginal, residual)
        )


@cache
def jacobi_rule(shape: float) -> tuple[Array, Array]:
    nodes, weights = special.roots_jacobi(JACOBI_NODES, shape - 1, 0)
    return (nodes + 1) / 2, weights / 2**shape


def mean_log_scale(shape: float, excess: Array) -> Array:
    """E ln of the posterior scale, whose sum of squares has the covariance I + excess.

    By Frullani's integral, the excess adds that of (1 - u)^(shape - 1) (1 - det(I + u excess)^(-1/2)) / u.
    """
    nodes, weights = jacobi_rule(shape)
    coefficients = determinant_polynomial(excess)
    determinants = np.vander(nodes, len(coefficients), increasing=True) @ coefficients
    without = np.log(SCALE) - special.digamma(SHAPE) + special.digamma(shape)
    return without + weights / nodes @ (1 - 1 / np.sqrt(determinants))


def unknown_length() -> Function:
    """The squared error is linear in the kernel, so one table of its prior mean will do."""
    (lengths,), weights = gauss_grid(LENGTH_NODES, 1, *LENGTHS)
    diagonal = 2 * np.sqrt(3)
    kernel = tabulated(
        lambda r: matern(r[:, None] * matern_rate(lengths)) @ weights, diagonal, DISTANCE_STEPS
    )
    return lambda x: Fit(x, kernel=kernel).squared_error()


def prediction_under_bumps(terms: Function, factors: int, nodes: int) -> Function:
    """tr(B(V + ACA')) + 1 - 2 tr(AK), where B and K are the region's means of ff' and of c(x, run) f'."""
    region = moments(terms, gauss_grid(round(FINE_POINTS ** (1 / factors)), factors))
    points, weights = gauss_grid(nodes, factors)
    weighted = (terms(points) * weights).T.copy()
    # |x - p|^2 is the product of (x, |x|^2, 1) and this.
    lifted = np.vstack([-2 * points, np.ones_like(weights), np.square(points).sum(axis=0)])
    lifted *= matern_rate(LENGTH) ** 2
    step = BLOCK // len(weights)

    def score(x: Array) -> Array:
        fit = Fit(x, terms)
        runs = x.T.reshape(-1, factors)
        squares = np.einsum("nf,nf->n", runs, runs)
        runs = np.column_stack([runs, squares + ROUNDING, np.ones(len(runs))])
        shared = np.empty((len(runs), len(region)))
        for first in range(0, len(runs), step):
            block = runs[first : first + step] @ lifted
            np.matmul(matern(np.sqrt(block, out=block)), weighted, out=shared[first : first + step])
        shared = shared.reshape(len(fit.terms), -1, len(region)).mT
        spread = fit.variance.reshape(-1, region.size) @ region.ravel()
        return spread + 1 + inner(region @ fit.leak - 2 * shared, fit.estimator)

    return score


def under_further_terms(predictive: bool) -> Function:
    """The further terms Z bias the estimates by the alias matrix AZ."""
    grid = gauss_grid(4, 3)
    region = moments(quadratic, grid)
    shared = moments(quadratic, grid, cubes_and_product)
    missed = np.trace(moments(cubes_and_product, grid))

    def score(x: Array) -> Array:
        terms = quadratic(x)
        variance = inverse(cholesky(gram(terms, ridge=1 / RATIO)))
        overlap = np.einsum("inb,jnb->ijb", terms, cubes_and_product(terms[1:4]))
        alias = np.einsum("ikb,kjb->ijb", variance, overlap)
        if not predictive:
            return np.einsum("iib->b", variance) + RATIO * np.einsum("ijb,ijb->b", alias, alias)
        weighted = (region @ alias.reshape(len(alias), -1)).reshape(alias.shape) - 2 * shared[..., None]
        bias = missed + np.einsum("ijb,ijb->b", weighted, alias)
        return region.ravel() @ variance.reshape(region.size, -1) + RATIO * bias

    return score
