"""`expected_losses` beside batched NumPy, for each closed form and criterion; and one design at a time.

NumPy has one thread, and what no design changes is prepared outside its time. The product has its default
threads. For some of the rows, run `python -m batch_scoring [substring ...]` from benches/.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import least_seconds

import altdesign as ad

from .cases import CASES, Case
from .matrices import Array

NUMPY_SECONDS = 0.3
ROUNDS = 5
PILOTS = 3
# A row that would take more than this many times NumPy's allowance gets fewer rounds, then fewer designs.
PATIENCE = 20
# The largest of many errors is compared, each with only 15 degrees of freedom.
STANDARD_ERRORS = 5
CALLS = 2000
# Freeing a block this large makes glibc keep NumPy's temporaries, instead of mapping fresh pages for each.
WARM_BYTES = 30 * 2**20


def count_designs(case: Case, score: Callable[[Array], ad.Estimates], seconds: float) -> int:
    pilot = case.designs(2 * case.chunk)
    ours = least_seconds(lambda: score(pilot), PILOTS)
    numpy = least_seconds(lambda: case.with_numpy(pilot), PILOTS, time.process_time)
    each = max(numpy, ours / PATIENCE) / len(pilot)
    return case.chunk * max(1, round(seconds / each / case.chunk))


def assert_agreement(case: Case, ours: ad.Estimates, theirs: Array) -> None:
    # A logarithmic loss can be near 0, where only an absolute error makes sense.
    absolute = case.tolerance + STANDARD_ERRORS * ours.standard_errors
    close = np.isclose(ours.values, theirs, rtol=case.tolerance, atol=absolute)
    first = close.argmin()
    assert close.all(), (
        f"{np.sum(~close)} of {len(close)} designs differ, such as number {first}:"
        f" {ours.values[first]:.10g} against NumPy's {theirs[first]:.10g}"
    )


def three_digits(value: float) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def compare(case: Case, seconds: float) -> str:
    np.empty(WARM_BYTES, dtype=np.uint8)
    with threadpool_limits(1, "blas"):
        score = partial(ad.expected_losses, case.problem(), rng=0, **case.options)
        designs = case.designs(count_designs(case, score, seconds))
        rounds = []
        while len(rounds) < ROUNDS and np.sum(rounds) < PATIENCE * seconds:
            start = time.perf_counter()
            estimates = score(designs)
            middle = time.perf_counter()
            values = case.with_numpy(designs)
            rounds.append([middle - start, time.perf_counter() - middle])
            assert_agreement(case, estimates, values)
    ours, numpy = 1e6 * np.min(rounds, axis=0) / len(designs)
    ratio = f"{numpy / ours:.1f}x faster" if ours <= numpy else f"{ours / numpy:.1f}x slower"
    return f"{three_digits(ours)} microseconds a design, {ratio} than NumPy's {three_digits(numpy)}"


def one_at_a_time() -> str:
    problem = CASES[0].problem()
    designs = CASES[0].designs(CALLS)
    total = least_seconds(lambda: [ad.expected_loss(problem, design) for design in designs], ROUNDS)
    return f"{1e6 * total / CALLS:.0f} microseconds"


def rows(seconds: float = NUMPY_SECONDS) -> dict[str, Callable[[], str]]:
    """What measures each row's figure, by its label."""
    batches = {case.name: partial(compare, case, seconds) for case in CASES}
    return batches | {"D of one design, by expected_loss": one_at_a_time}


def run() -> list[tuple[str, str]]:
    return [(label, measure()) for label, measure in rows().items()]
