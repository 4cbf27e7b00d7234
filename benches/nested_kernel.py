"""One whole evaluation of the paper's problem, beside tuned NumPy and PyTorch's attention kernel.

PyTorch may live in another environment: set TORCH_PYTHON to that one's Python.
"""

import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from timing import EXAMPLES, least_seconds, run_peer

import altdesign as ad

Floats = NDArray[np.float64]
DRAWS = 20_000
ROUNDS = 4
DESIGN = np.linspace(20, 400, 20)
# For each pair of data set and inner draw: 20 squares, the log weight, 12 in the exponential, and 3 sums.
MULTIPLY_ADDS = 36

TORCH = """
import sys, time, torch
torch.set_num_threads(2)
draws = int(sys.argv[1])
query, key, value = (torch.randn(1, 1, draws, 22, dtype=torch.float64) for _ in range(3))
start = time.perf_counter()
torch.nn.functional.scaled_dot_product_attention(query, key, value)
print(time.perf_counter() - start)
"""

OURS = """
import sys, warnings
sys.path.insert(0, sys.argv[1])
import nested_kernel
warnings.simplefilter("ignore")
print(nested_kernel.seconds(1, "nested"))
"""


def with_numpy(variance: float, seed: int) -> float:
    """The paper's estimator in blocks of 16 rows, with a clipped exponential, on two threads."""
    rng = np.random.default_rng(seed)

    def prior() -> tuple[Floats, Floats, Floats]:
        parameters = rng.uniform(20, 200, (DRAWS, 2))
        return (
            parameters,
            parameters[:, :1] * DESIGN / (parameters[:, 1:] + DESIGN),
            rng.exponential(variance, (DRAWS, 1)),
        )

    (truth, means, variances), (inner, inner_means, inner_variances) = prior(), prior()
    ratios, lengths = rng.exponential(1, (DRAWS, 1, 1)), rng.exponential(0.2, (DRAWS, 1, 1))
    normals, centre = rng.standard_normal((DRAWS, 20, 1)), inner_means.mean(axis=0)
    distances = np.abs(DESIGN[:, None] - DESIGN) / 400
    inner_means = inner_means - centre
    constants = -10 * np.log(inner_variances) - np.sum(inner_means**2, axis=1, keepdims=True) / (
        2 * inner_variances
    )
    right = np.hstack([inner_means / inner_variances, -0.5 / inner_variances, constants]).T.copy()
    features = np.hstack([inner, np.ones((DRAWS, 1))])

    def total(rows: slice) -> float:
        scaled = distances / lengths[rows]
        covariances = np.eye(20) + ratios[rows] * (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
        data = (
            means[rows]
            - centre
            + np.sqrt(variances[rows]) * (np.linalg.cholesky(covariances) @ normals[rows])[..., 0]
        )
        left = np.hstack([data, np.sum(data**2, axis=1, keepdims=True), np.ones((len(data), 1))])
        weights, sums = np.empty((16, DRAWS)), np.empty((len(data), 3))
        for first in range(0, len(data), 16):
            np.matmul(left[first : first + 16], right, out=weights)
            weights -= weights.max(axis=1, keepdims=True)
            np.exp(np.maximum(weights, -60, out=weights), out=weights)
            sums[first : first + 16] = weights @ features
        return float(np.sum((truth[rows] - sums[:, :2] / sums[:, 2:]) ** 2))

    with threadpool_limits(1), ThreadPoolExecutor(2) as threads:
        return sum(threads.map(total, [slice(first, first + 400) for first in range(0, DRAWS, 400)])) / DRAWS


def seconds(variance: float, method: str, threads: int = 2) -> float:
    problem = ad.load_problem(EXAMPLES / "michaelis_menten.toml")
    noise = ad.Noise(variance=ad.Exponential(mean=variance))
    assert problem.designer is not None
    problem = problem.replace(
        fitted=problem.fitted.replace(noise=noise), designer=problem.designer.replace(noise=noise)
    )
    seeds = itertools.count()
    return least_seconds(
        lambda: ad.expected_loss(
            problem, DESIGN, method=method, draws=DRAWS, rng=next(seeds), threads=threads
        ),
        2,
    )


def run() -> list[tuple[str, str]]:
    warnings.simplefilter("ignore", ad.AccuracyWarning)
    jobs = [(1, "nested"), (1e5, "nested"), (1, "laplace")]
    square = np.ones((1500, 1500))

    def every_time() -> list[float]:
        with threadpool_limits(2):
            product = least_seconds(lambda: square @ square, 3)
        peers = [least_seconds(partial(with_numpy, mean, 0), 1) for mean in (1, 1e5)]
        return [product, *peers, *(seconds(*job, threads) for threads in (2, 1) for job in jobs)]

    # In turns, so that a slow spell of the machine falls on all alike.
    product, numpy, dense_numpy, *ours = np.min([every_time() for _ in range(ROUNDS)], axis=0)
    (nested, dense, laplace), peak = ours[:3], len(square) ** 3 / product
    torch = run_peer("TORCH_PYTHON", "torch", TORCH, DRAWS)
    rows = [
        ("Tuned NumPy, the paper's evaluation", f"{numpy:.2f} s"),
        ("nested", f"{1000 * nested:.0f} ms, {numpy / nested:.0f}x NumPy"),
        ("nested, nothing to skip", f"{dense:.2f} s, {dense_numpy / dense:.1f}x NumPy"),
        (
            "The same, in fused multiply-adds",
            f"{MULTIPLY_ADDS * DRAWS**2 / dense / peak:.0%} of the rate of OpenBLAS's matrix product",
        ),
        (
            "PyTorch attention, the kernel alone",
            f"{torch:.2f} s, {torch / nested:.0f}x our time" if torch else "not installed",
        ),
        ("laplace, 20,000 draws", f"{1000 * laplace:.0f} ms, {numpy / laplace:.0f}x NumPy"),
        (
            "Second core: nested, nothing to skip, laplace",
            ", ".join(f"{one / both:.2f}x" for both, one in zip(ours[:3], ours[3:], strict=True)),
        ),
    ]
    for level in ad._core.build_info()["levels"][1:]:
        slower = run_peer("", "altdesign", OURS, Path(__file__).parent, ALTDESIGN_SIMD=level)
        rows.append((f"nested, {level} instructions", f"{1000 * slower:.0f} ms, {numpy / slower:.0f}x NumPy"))
    return rows
