"""Jobs whose time could grow faster than their size, at a usual size and at ten times that."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import altdesign as ad

CUBE = dict.fromkeys("abc", (-1, 1))
QUADRATIC = ad.LinearModel("quadratic")


def runs(count: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (count, len(CUBE))), columns=list(CUBE))


def existing_runs(count: int) -> Callable[[], object]:
    problem = ad.Problem(factors=CUBE, runs=10, loss="D", fitted=QUADRATIC, existing=runs(count))
    result = ad.find_design(problem, starts=1, rng=1)
    return lambda: ad.expected_loss(problem, result)


def frames(count: int) -> Callable[[], object]:
    problem = ad.Problem(factors=CUBE, runs=16, loss="D", fitted=QUADRATIC)
    designs = [runs(16) for _ in range(count)]
    return lambda: ad.expected_losses(problem, designs)


def conjugate_search(count: int) -> Callable[[], object]:
    fitted = QUADRATIC.replace(
        coefficients={"mean": 0, "variance_ratio": 2}, noise={"variance": ad.InverseGamma(shape=3, scale=2)}
    )
    designer = ad.FullTreatmentModel(kappa=16, noise={"variance": ad.InverseGamma(shape=4, scale=2.5)})
    problem = ad.Problem(factors=CUBE, runs=count, loss="self_information", fitted=fitted, designer=designer)
    return lambda: ad.find_design(problem, rng=1)


JOBS = {
    "Scoring a result with {:,} existing runs": (existing_runs, 10_000),
    "Scoring a list of {:,} frames": (frames, 1000),
    "The default search for the self-information of {:,} runs under a designer": (conjugate_search, 20),
}


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=ad.DesignWarning):
        job()
    return time.perf_counter() - began


def run() -> list[tuple[str, str]]:
    rows = []
    for label, (prepare, size) in JOBS.items():
        usual = seconds(prepare(size))
        tenfold = seconds(prepare(10 * size))
        rows.append((label.format(size), f"{usual:.3f} s; {tenfold / usual:.1f}x that at ten times the size"))
    return rows
