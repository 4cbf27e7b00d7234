"""Runs in groups: default searches in units of time, a start beside pyoptex's, and growth with the groups.

pyoptex runs in the Python that PYOPTEX_PYTHON names. For some of the rows, run
`python grouped_searches.py [substring ...]`.
"""

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from timed_searches import example, in_units, timed, times_in_units
from timing import least_seconds, run_peer

import altdesign as ad

SEEDS = 10
STARTS = 400
PEER_STARTS = 25
SCHEDULE = [0.5, 1, 2, 6, 24, 36, 72, 120]

PEER = """
import json, sys, time
from pyoptex.utils.runtime import set_nb_cores
set_nb_cores(1)
from pyoptex._seed import set_seed
from pyoptex.doe.fixed_structure import Factor
from pyoptex.doe.fixed_structure.splitk_plot import Plot, create_parameters, create_splitk_plot_design
from pyoptex.doe.fixed_structure.splitk_plot import default_fn, metric
from pyoptex.utils.model import model2Y2X, partial_rsm_names

sizes, counts, levels, loss, starts = map(json.loads, sys.argv[1:])
set_seed(0)
plots = [Plot(level=level, size=size, ratio=1) for level, size in enumerate(sizes[::-1])][::-1]
strata = [plot for plot, count in zip(plots, counts) for _ in range(count)]
factors = [Factor(f"x{index}", plot, type="continuous", levels=levels) for index, plot in enumerate(strata)]
order = "quad" if len(levels) > 2 else "tfi"
to_terms = model2Y2X(partial_rsm_names({factor.name: order for factor in factors}), factors)
criterion = metric.Dopt() if loss == "D" else metric.Iopt()
parameters = create_parameters(factors, default_fn(factors, criterion, to_terms))
create_splitk_plot_design(parameters, n_tries=1)
began = time.process_time()
create_splitk_plot_design(parameters, n_tries=starts)
seconds = (time.process_time() - began) / starts
designs = [create_splitk_plot_design(parameters, n_tries=1)[0] for _ in range(starts)]
print(json.dumps([seconds, [design.to_numpy().tolist() for design in designs]]))
"""

# From the whole plots down to the runs: how many each holds, and how many factors are set there.
# Then the factors' levels, and the best known losses.
STRUCTURES = {
    "4 plots of 5": ([4, 5], [1, 1], [-1, 0, 1], {"D": -7.895229, "I": 0.717444}),
    "21 plots of 2": ([21, 2], [1, 4], [-1, 0, 1], {"D": -55.134374, "I": 0.389014}),
    "8 plots of 2 subplots of 2": ([8, 2, 2], [2, 1, 3], [-1, 1], {"D": -61.436104}),
}
POPULATIONS = {"warfarin": -53.498334, "repeated_doses": -38.695078}


def split_plot(sizes: list[int], counts: list[int], levels: list[int], loss: str) -> ad.Problem:
    groups = dict(zip(["plot", "subplot"], np.cumprod(sizes[:-1]).tolist(), strict=False))
    strata = [per for per, count in zip([*groups, None], counts, strict=True) for _ in range(count)]
    random = {name: {"variance_ratio": 1} for name in groups}
    return ad.Problem(
        factors={f"x{index}": ad.Levels(levels, per=per) for index, per in enumerate(strata)},
        runs=int(np.prod(sizes)),
        groups=groups,
        fitted=ad.LinearModel("quadratic" if len(levels) > 2 else "interactions", random=random),
        loss=loss,
    )


def default_search(problem: ad.Problem, best: float, unit: float) -> str:
    results, times = zip(*(timed(problem, seed) for seed in range(1, SEEDS + 1)), strict=True)
    losses = [result.loss.value for result in results]
    reached = sum(loss < best + 2e-6 for loss in losses)
    span = f"from {min(losses):.6f} to {max(losses):.6f}"
    return f"{times_in_units(times, unit)}; {reached} of {SEEDS} seeds reach {best}, {span}"


def one_start(structure: tuple[list[int], list[int], list[int]], loss: str, _: float) -> str:
    problem = split_plot(*structure, loss)
    median = statistics.median(ad.find_design(problem, starts=1, rng=seed).loss.value for seed in range(101))
    began = time.process_time()
    ad.find_design(problem, starts=STARTS, rng=0, threads=1)
    seconds = (time.process_time() - began) / STARTS
    own = f"{1e3 * seconds:.2f} ms, median {median:.4f}"
    if not (peer := run_peer("PYOPTEX_PYTHON", "pyoptex", PEER, *structure, f'"{loss}"', PEER_STARTS)):
        return f"{own}; pyoptex is not installed"
    theirs = np.median(ad.expected_losses(problem, np.array(peer[1])).values)
    return f"{own}; pyoptex {1e3 * peer[0]:.1f} ms, median {theirs:.4f}: {peer[0] / seconds:.1f}x"


def plates(unit: float) -> str:
    results, times = zip(*(timed(example("plates"), seed) for seed in range(1, 4)), strict=True)
    worst = max((result.loss for result in results), key=float)
    return f"{times_in_units(times, unit)}; the worst of 3 seeds has {worst}"


def subjects(_: float) -> str:
    figures = []
    for count in (32, 1000):
        groups = {"subject": count, "visit": {"position_in": "subject"}}
        problem = example("warfarin", runs=8 * count, groups=groups)
        design = pd.DataFrame({"t": np.tile(SCHEDULE, count), "subject": np.repeat(range(1, count + 1), 8)})
        score = least_seconds(partial(ad.expected_loss, problem, design), 50)
        marginal = least_seconds(partial(ad.expected_loss, problem, design, method="marginal"), 1)
        search = timed(problem, 1)[1]
        figures.append(
            f"{count}: score {1e3 * score:.2f} ms, marginal {marginal:.2f} s, search {search:.2f} s"
        )
    return "; ".join(figures)


def own_schedules(_: float) -> str:
    figures = []
    for count in (100, 1000, 10_000):
        problem = example("warfarin", runs=8 * count, groups={"subject": count}, factors={"t": (0, 120)})
        design = np.random.default_rng(0).uniform(0, 120, (8 * count, 1))
        figures.append(
            f"{count}: {1e6 * least_seconds(partial(ad.expected_loss, problem, design), 5) / count:.1f} µs"
        )
    return "; ".join(figures)


def rows() -> dict[str, Callable[[float], str]]:
    found: dict[str, Callable[[float], str]] = {}
    for name, (*structure, bests) in STRUCTURES.items():
        for loss, best in bests.items():
            found[f"{name}, {loss}: default search"] = partial(
                default_search, split_plot(*structure, loss), best
            )
            found[f"{name}, {loss}: one start"] = partial(one_start, structure, loss)
    found |= {name: partial(default_search, example(name), best) for name, best in POPULATIONS.items()}
    return found | {
        "plates": plates,
        "Subjects on one schedule": subjects,
        "A score for each subject, on schedules of their own": own_schedules,
    }


def run(substrings: tuple[str, ...] = ("",)) -> list[tuple[str, str]]:
    return in_units(rows(), substrings)


if __name__ == "__main__":
    for label, figure in run(tuple(sys.argv[1:]) or ("",)):
        print(f"| {label} | {figure} |", flush=True)
