"""The time of each example's default search, and the loss of its design on many fresh draws."""

import time

from timing import EXAMPLES

import altdesign as ad

NAMES = [
    "response_surface",
    "compartmental",
    "logistic",
    "michaelis_menten",
    "sampling_times",
    "spline",
    "two_compartments",
]
DRAWS = 2**18


def run() -> list[tuple[str, str]]:
    searches = [(name, {}) for name in NAMES] + [("michaelis_menten", {"search": "ace", "method": "nested"})]
    return [_measure(name, options) for name, options in searches]


def _measure(name: str, options: dict[str, str]) -> tuple[str, str]:
    problem = ad.load_problem(EXAMPLES / f"{name}.toml")
    began = time.perf_counter()
    design = ad.find_design(problem, rng=1, **options).design
    seconds = time.perf_counter() - began
    loss = ad.expected_loss(problem, design, draws=DRAWS, rng=2)
    return f"Search: {', '.join([name, *options.values()])}", f"{seconds:.1f} s, loss {loss}"
