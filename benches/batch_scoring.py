"""The D criterion of 200,000 designs of 16 runs and 3 factors, beside batched NumPy; and one at a time."""

import numpy as np
from numpy.typing import NDArray
from timing import least_seconds

import altdesign as ad

DESIGNS = 200_000
# Of the sizes from 250 to all at once, NumPy was fastest near this one, where its arrays stay in the cache.
CHUNK = 1000
CALLS = 2000


def with_numpy(designs: NDArray[np.float64]) -> NDArray[np.float64]:
    values = []
    for first in range(0, len(designs), CHUNK):
        a, b, c = np.moveaxis(designs[first : first + CHUNK], -1, 0)
        terms = np.stack([np.ones_like(a), a, b, c, a * b, a * c, b * c, a * a, b * b, c * c], axis=1)
        values.append(-np.linalg.slogdet(terms @ terms.swapaxes(1, 2))[1])
    return np.concatenate(values)


def run() -> list[tuple[str, str]]:
    problem = ad.Problem(
        factors=dict.fromkeys("abc", (-1, 1)), runs=16, loss="D", fitted=ad.LinearModel("quadratic")
    )
    designs = np.random.default_rng(0).uniform(-1, 1, (DESIGNS, 16, 3))
    np.testing.assert_allclose(ad.expected_losses(problem, designs).values, with_numpy(designs), atol=1e-7)
    ours = least_seconds(lambda: ad.expected_losses(problem, designs), 7)
    numpy = least_seconds(lambda: with_numpy(designs), 3)
    one = least_seconds(lambda: [ad.expected_loss(problem, design) for design in designs[:CALLS]], 5) / CALLS
    return [
        ("D of 200,000 designs of 16 x 3", f"{1000 * ours:.0f} ms, {numpy / ours:.1f}x faster than NumPy"),
        ("D of one design, by expected_loss", f"{1e6 * one:.0f} microseconds"),
    ]
