"""Measures of a batch of small matrices.

The batch is the last axis, so that each step of a factorisation is one long loop of NumPy's. LAPACK's call
for each matrix costs several times as much. Only whole products are left to BLAS, with the batch first.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# A symmetric matrix, as its columns from the diagonal down.
Columns = Sequence[Array]

SQUARINGS = 6
# The error of the largest eigenvalue is about the square of the others' share, over the power.
OTHERS_SHARE = 1e-3
POWERS_IN_A_STEP = 4


def batch_first(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.transpose(2, 0, 1))


def gram(terms: Array, weights: Array | None = None, ridge: float = 0) -> Columns:
    """X'WX + ridge I, from terms of shape (parameters, runs, batch)."""
    weighted = terms if weights is None else terms * weights
    columns = [np.einsum("inb,nb->ib", terms[j:], weighted[j]) for j in range(len(terms))]
    if ridge:
        for column in columns:
            column[0] += ridge
    return columns


def cholesky(columns: Columns) -> Array:
    """L, with nothing set above its diagonal. Further rows R below the square come back as R inv(L)'."""
    root = np.empty((len(columns[0]), len(columns), columns[0].shape[-1]))
    for j, column in enumerate(columns):
        rest = column - np.einsum("ikb,kb->ib", root[j:, :j], root[j, :j]) if j else column
        np.multiply(rest, 1 / np.sqrt(rest[0]), out=root[j:, j])
    return root


def log_det(root: Array) -> Array:
    return 2 * np.log(np.einsum("iib->ib", root).prod(axis=0))


def inverse_root(root: Array) -> Array:
    inverse = np.zeros_like(root)
    for i in range(len(root)):
        inverse[i, i] = 1 / root[i, i]
        if i:
            np.multiply(np.einsum("kb,kjb->jb", root[i, :i], inverse[:i, :i]), -inverse[i, i], inverse[i, :i])
    return inverse


def inverse(root: Array) -> Array:
    half = inverse_root(root)
    whole = np.empty_like(half)
    for i in range(len(half)):
        np.einsum("kb,kjb->jb", half[i:, i], half[i:, : i + 1], out=whole[i, : i + 1])
        whole[:i, i] = whole[i, :i]
    return whole


def d_criterion(information: Columns) -> Array:
    return -log_det(cholesky(information))


def a_criterion(information: Columns) -> Array:
    half = inverse_root(cholesky(information))
    return np.einsum("ijb,ijb->b", half, half)


def i_criterion(information: Columns, moments: Array) -> Array:
    return moments.ravel() @ inverse(cholesky(information)).reshape(moments.size, -1)


def e_criterion(information: Columns) -> Array:
    variance = inverse(cholesky(information))
    trace = np.einsum("iib->b", variance)
    variance /= trace
    return trace * (largest_root_of_cubic if len(variance) == 3 else largest_by_squaring)(variance)


def largest_root_of_cubic(matrices: Array) -> Array:
    """The largest eigenvalue of 3 x 3 matrices of trace 1, by Viete's formula."""
    (a, b, c), (_, d, e), (_, _, f) = centred = matrices - np.eye(3)[..., None] / 3
    radius = np.sqrt(np.einsum("ijb,ijb->b", centred, centred) / 6)
    determinant = a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d)
    cosine = np.clip(determinant / (2 * radius * radius * radius), -1, 1)
    return 1 / 3 + 2 * radius * np.cos(np.arccos(cosine) / 3)


def largest_by_squaring(matrices: Array) -> Array:
    """The largest eigenvalue of matrices of trace 1. LAPACK takes the few whose two largest are close."""
    power = first = batch_first(matrices)
    for _ in range(SQUARINGS):
        power = power @ power
    squares = np.einsum("bij,bij->b", power, power)
    largest = squares ** (0.5 ** (SQUARINGS + 1))
    close = squares < (1 - 2 * OTHERS_SHARE) * np.einsum("bii->b", power) ** 2
    largest[close] = np.linalg.eigvalsh(first[close])[:, -1]
    return largest


def determinant_polynomial(matrices: Array) -> Array:
    """The coefficients of det(I + uM) in u, for M with the batch first.

    Newton's identities give them from the traces of M's powers, which are inner products of a few low and a
    few high powers. That is some times faster than eigenvalues.
    """
    batch, size, _ = matrices.shape
    low = np.empty((POWERS_IN_A_STEP, batch, size, size))
    high = np.empty((-(-size // POWERS_IN_A_STEP), batch, size, size))
    low[0] = -matrices
    for k in range(1, len(low)):
        np.matmul(low[k - 1], low[0], out=low[k])
    high[0] = np.eye(size)
    high[1] = low[-1].mT
    for k in range(2, len(high)):
        np.matmul(high[k - 1], high[1], out=high[k])
    flat_high, flat_low = (powers.reshape(len(powers), batch, -1).swapaxes(0, 1) for powers in (high, low))
    traces = (flat_high @ flat_low.mT).reshape(batch, -1).T.copy()
    coefficients = np.ones((size + 1, batch))
    for k in range(1, size + 1):
        coefficients[k] = np.einsum("kb,kb->b", coefficients[k - 1 :: -1], traces[:k]) / -k
    return coefficients
