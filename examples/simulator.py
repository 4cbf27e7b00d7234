"""When to count cultures whose growth is random, if the analysis will fit a smooth logistic curve.

The random growth has no likelihood that can be written down, but it is easy to simulate, and a designer
needs no more. The loss found here is an upper bound on that of an analysis with the simulator itself.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

import altdesign as ad

Floats = NDArray[np.float64]

STEPS = 20
START = 10
PRIORS = {"rate": ad.Uniform(0.2, 0.6), "capacity": ad.Uniform(200, 600)}


def grow(t: Floats, rate: Floats, capacity: Floats, jitter: Floats, rng: np.random.Generator) -> ArrayLike:
    """Parameters have shape (draws, 1) and times (runs,). Each run is a culture of its own."""
    step = t / STEPS
    size = np.full((len(rate), len(t)), float(START))
    for _ in range(STEPS):
        growth = np.exp(rate * step)
        size = size * growth / (1 + size * (growth - 1) / capacity)
        size *= np.exp(jitter * np.sqrt(step) * rng.standard_normal(size.shape))
    return rng.poisson(size)


problem = ad.Problem(
    factors={"t": ad.Range(1, 24, step=1)},
    runs=6,
    loss=ad.Loss("squared_error", relative=True),
    fitted=ad.GLM(
        "poisson",
        predictor="log(capacity / (1 + (capacity / start - 1) * exp(-rate * t)))",
        priors=PRIORS,
        constants={"start": START},
        dispersion=0.02,
    ),
    designer=ad.CustomModel(simulate=grow, priors={**PRIORS, "jitter": ad.Uniform(0.02, 0.15)}),
)

if __name__ == "__main__":
    result = ad.find_design(problem, time_limit=20, rng=1)
    print(result)
    print(ad.compare(problem, {"found": result.design, "even": {"t": [4, 8, 12, 16, 20, 24]}}, rng=2))
