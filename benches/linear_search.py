"""Coordinate exchange beside pyoptex: time for a start, and the median design that a start gives.

pyoptex pins its own pandas, so it runs in another environment. Set PYOPTEX_PYTHON to that one's Python.
"""

import time

import numpy as np
from timing import run_peer

import altdesign as ad

SIZES = [(6, 40), (8, 60)]
PEER_STARTS = 25
STARTS = 1000

PEER = """
import json, sys, time
from pyoptex.utils.runtime import set_nb_cores
set_nb_cores(1)
import numpy as np
from pyoptex._seed import set_seed
from pyoptex.doe.fixed_structure import Factor, create_fixed_structure_design, create_parameters, default_fn
from pyoptex.doe.fixed_structure.metric import Dopt
from pyoptex.utils.model import model2Y2X, partial_rsm_names

count, runs, starts = map(int, sys.argv[1:])
set_seed(0)
factors = [Factor(f"x{index}", type="continuous") for index in range(count)]
to_terms = model2Y2X(partial_rsm_names({factor.name: "quad" for factor in factors}), factors)
parameters = create_parameters(factors, default_fn(factors, Dopt(), to_terms), runs)
create_fixed_structure_design(parameters, n_tries=1)
began = time.process_time()
designs = [create_fixed_structure_design(parameters, n_tries=1)[0] for _ in range(starts)]
seconds = (time.process_time() - began) / starts
matrices = [to_terms(design.to_numpy()) for design in designs]
print(json.dumps([seconds, np.median([np.linalg.slogdet(x.T @ x)[1] for x in matrices])]))
"""


def run() -> list[tuple[str, str]]:
    return [row for factors, runs in SIZES for row in _compare(factors, runs)]


def _compare(factors: int, runs: int) -> list[tuple[str, str]]:
    levels = {f"x{index}": ad.Levels([-1, 0, 1]) for index in range(factors)}
    problem = ad.Problem(factors=levels, runs=runs, loss="D", fitted=ad.LinearModel(terms="quadratic"))
    median = np.median([-ad.find_design(problem, starts=1, rng=seed).loss.value for seed in range(101)])
    began = time.process_time()
    ad.find_design(problem, starts=STARTS, rng=0, threads=1)
    seconds = (time.process_time() - began) / STARTS
    best = -ad.find_design(problem, time_limit=2, rng=0).loss.value

    name = f"Quadratic, {factors} factors, {runs} runs"
    rows = [
        (f"{name}: log det with time_limit=2", f"{best:.3f}"),
        (f"{name}: one start on one core", f"{1e3 * seconds:.2f} ms, median log det {median:.2f}"),
    ]
    if not (peer := run_peer("PYOPTEX_PYTHON", "pyoptex", PEER, factors, runs, PEER_STARTS)):
        return [*rows, (f"{name}: pyoptex", "not installed")]
    peer_seconds, peer_median = peer
    figure = (
        f"{1e3 * peer_seconds:.0f} ms ({peer_seconds / seconds:.0f}x ours), median log det {peer_median:.2f}"
    )
    return [*rows, (f"{name}: pyoptex, one start", figure)]
