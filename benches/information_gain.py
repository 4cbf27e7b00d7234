"""The time to an information gain within 1%, beside Pyro's nested estimator, on the sampling-times example.

Pyro may live in another environment: set TORCH_PYTHON to that one's Python.
"""

import numpy as np
from timing import EXAMPLES, least_seconds, run_peer

import altdesign as ad

GAIN = 3.772
SEEDS = 5

PYRO = """
import json, sys, time, pyro, torch
import pyro.distributions as dist
from pyro.contrib.oed.eig import nmc_eig
torch.set_num_threads(2)
torch.set_default_dtype(torch.float64)
gain, seeds = float(sys.argv[1]), int(sys.argv[2])

def model(times):
    with pyro.plate_stack("plates", times.shape[:-1]):
        theta = pyro.sample("theta", dist.LogNormal(torch.tensor([1, 0.1, 20]).log(), 0.05**0.5).to_event(1))
        ka, ke, v = theta[..., 0:1], theta[..., 1:2], theta[..., 2:3]
        mean = 400 / v * ka / (ka - ke) * (torch.exp(-ke * times) - torch.exp(-ka * times))
        pyro.sample("y", dist.Normal(mean, (0.1 + 0.01 * mean**2).sqrt()).to_event(1))

# In batches of outer draws, since memory grows with the product of the outer and inner draws.
for batches, inner in [(4, 500), (8, 1000), (16, 2000), (32, 4000)]:
    start, errors = time.perf_counter(), []
    for seed in range(seeds):
        pyro.set_rng_seed(seed)
        times = torch.arange(1.0, 16)[None]
        gains = [float(nmc_eig(model, times, "y", "theta", N=100, M=inner)) for _ in range(batches)]
        errors.append(sum(gains) / batches / gain - 1)
    error, seconds = (sum(error**2 for error in errors) / seeds) ** 0.5, (time.perf_counter() - start) / seeds
    if error < 0.01 or seconds > 3:
        break
print(json.dumps([seconds, error]))
"""


def run() -> list[tuple[str, str]]:
    problem, design = ad.load_problem(EXAMPLES / "sampling_times.toml"), {"t": np.arange(1.0, 16)}
    gains = [ad.expected_loss(problem, design, draws=64, rng=seed).information_gain for seed in range(SEEDS)]
    error = np.sqrt(np.mean((np.array(gains, float) / GAIN - 1) ** 2))
    ours = least_seconds(lambda: ad.expected_loss(problem, design, draws=64), SEEDS)
    rows = [("Information gain, 64 draws", f"{1000 * ours:.0f} ms, root mean square error {error:.1%}")]
    peer = run_peer("TORCH_PYTHON", "pyro", PYRO, GAIN, SEEDS)
    figure = (
        f"{peer[0]:.1f} s ({peer[0] / ours:.0f}x our time), root mean square error {peer[1]:.1%}"
        if peer
        else "not installed"
    )
    return [*rows, ("Information gain, Pyro's nmc_eig", figure)]
