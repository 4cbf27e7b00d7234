"""Default searches on several seeds: the worst design that they find, and their time.

A *unit* of time is one evaluation of the paper's problem by tuned NumPy, in the same run. For some of the
rows, run `python timed_searches.py [substring ...]`.
"""

import math
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from nested_kernel import with_numpy
from timing import EXAMPLES, least_seconds

import altdesign as ad

SCORING_SEED = 1000
HADAMARD_ORDERS = range(4, 49, 4)


class Row(NamedTuple):
    label: str
    problem: ad.Problem
    seeds: int
    #: Fresh draws for the loss of each design.
    draws: int | None = None


def example(name: str, **changes: object) -> ad.Problem:
    return ad.load_problem(EXAMPLES / f"{name}.toml").replace(**changes)


def saturated(runs: int) -> ad.Problem:
    factors = {f"x{index}": ad.Levels([-1, 1]) for index in range(1, runs)}
    return ad.Problem(runs=runs, factors=factors, fitted=ad.LinearModel("linear"), loss="D")


FIVE_FACTORS = dict.fromkeys("abcde", (-1, 1))
ROWS = [
    Row("michaelis_menten", example("michaelis_menten"), 10, 2**19),
    Row("michaelis_menten, 100 runs", example("michaelis_menten", runs=100), 3, 2**17),
    Row("bumpy_surface", example("bumpy_surface"), 10),
    Row(
        "bumpy_surface, 5 factors, 30 runs, squared error",
        example("bumpy_surface", factors=FIVE_FACTORS, runs=30, loss="squared_error"),
        10,
    ),
    Row("logistic, self-information", example("logistic", loss="self_information"), 3, 2**14),
    Row("docking", example("docking"), 3, 2**15),
]


def timed(problem: ad.Problem, seed: int) -> tuple[ad.Result, float]:
    began = time.perf_counter()
    result = ad.find_design(problem, rng=seed)
    return result, time.perf_counter() - began


def times_in_units(times: tuple[float, ...], unit: float) -> str:
    return f"{statistics.median(times) / unit:.2f} units, at most {max(times) / unit:.2f}"


def measure(row: Row, unit: float) -> str:
    results, times = zip(*(timed(row.problem, seed) for seed in range(1, row.seeds + 1)), strict=True)
    losses = [ad.expected_loss(row.problem, result, draws=row.draws, rng=SCORING_SEED) for result in results]
    worst = max(losses, key=lambda loss: loss.value)
    return f"{times_in_units(times, unit)}; the worst of {row.seeds} seeds has {worst}"


def measure_saturated(unit: float) -> str:
    results, times = zip(*(timed(saturated(runs), 1) for runs in HADAMARD_ORDERS), strict=True)
    reached = sum(
        math.isclose(result.loss.value, -runs * math.log(runs))
        for runs, result in zip(HADAMARD_ORDERS, results, strict=True)
    )
    return f"{times_in_units(times, unit)}; {reached} of {len(results)} reach the Hadamard bound"


def rows() -> dict[str, Callable[[float], str]]:
    """What measures each row's figure in a given unit of time, by its label."""
    searches = {row.label: partial(measure, row) for row in ROWS}
    return searches | {"Saturated two-level designs of 4 to 48 runs": measure_saturated}


def unit_of_time() -> float:
    return least_seconds(lambda: with_numpy(1, 0), 3)


def in_units(jobs: dict[str, Callable[[float], str]], substrings: tuple[str, ...]) -> list[tuple[str, str]]:
    """The figures of those jobs whose labels have one of the substrings."""
    unit = unit_of_time()
    chosen = {label: job for label, job in jobs.items() if any(part in label for part in substrings)}
    return [("The unit of time", f"{unit:.2f} s"), *((label, job(unit)) for label, job in chosen.items())]


def run(substrings: tuple[str, ...] = ("",)) -> list[tuple[str, str]]:
    return in_units(rows(), substrings)


if __name__ == "__main__":
    for label, figure in run(tuple(sys.argv[1:]) or ("",)):
        print(f"| {label} | {figure} |", flush=True)
