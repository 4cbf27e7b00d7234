"""Expected losses by quadrature in NumPy and SciPy, with nothing of altdesign.

A problem is the dict of a problem file, of the kinds that `model.py` reads. A design is any table of columns.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from . import closed_form
from .criteria import mean_criterion
from .importance import Average
from .model import Experiment
from .posterior import GridPosterior
from .refinement import refine

#: A grid is fine enough when more nodes move the loss by less than this share of it, or this many nats.
SIMULATED_GRID_TOLERANCE = 4e-4
EXACT_GRID_TOLERANCE = 2e-6
MOST_OUTCOMES = 5000
#: Data sets x grid nodes for one answer, which is about four seconds.
DEFAULT_WORK = 1e9
#: Simulating a data set takes about as long as this many nodes.
NODES_PER_DATA_SET = 600
#: Standard errors, as a share of the loss or in nats. Simulation stops early at the first, and goes on to
#: OVERTIME x the work for the second.
AMPLE_ERROR = 3e-4
ACCEPTABLE_ERROR = 2.5e-3
OVERTIME = 6


@dataclass(frozen=True)
class Answer:
    value: float
    #: The standard error of the outer average, combined with the change that a finer grid makes.
    error: float
    how: str


def expected_loss(problem: Mapping, design: Mapping, *, work: float = DEFAULT_WORK, seed: int = 0) -> Answer:
    experiment = Experiment(problem, design)
    if experiment.loss in ("D", "A"):
        return _on_a_grid(experiment, lambda counts: mean_criterion(experiment, counts), "quadrature")
    if closed_form.applies(experiment):
        return Answer(closed_form.expected_loss(experiment), 0.0, "closed form")
    outcomes = experiment.outcomes(MOST_OUTCOMES)
    if outcomes is not None:
        return _on_a_grid(
            experiment, lambda counts: GridPosterior(experiment, counts).sum_over(outcomes), "enumeration"
        )
    return simulate(experiment, work, seed)


def simulate(experiment: Experiment, work: float, seed: int) -> Answer:
    average = Average(experiment.designer.dimension, seed)
    counts = experiment.fitted.prior.first_counts()
    # The grid is settled again after the proposal has moved, since that finds data which the first missed.
    for _ in range(2):
        scores, weights = average.sample_for_comparison()

        def terms(counts, scores=scores, weights=weights):
            return GridPosterior(experiment, counts).losses(scores), weights

        counts, _, grid_error = refine(terms, counts, SIMULATED_GRID_TOLERANCE, experiment.scale)
        posterior = GridPosterior(experiment, counts)
        affordable = work / (posterior.size + NODES_PER_DATA_SET)
        average.adapt(posterior.losses, affordable)
    for value, error, draws in average.estimates(posterior.losses):
        wanted = AMPLE_ERROR if 2 * draws <= affordable else ACCEPTABLE_ERROR
        if error <= wanted * experiment.scale(value) or 2 * draws > OVERTIME * affordable:
            break
    how = f"{draws} data sets on a grid of {posterior.size}"
    return Answer(value, float(np.hypot(error, grid_error)), how)


def _on_a_grid(experiment: Experiment, value_on, how: str) -> Answer:
    def terms(counts):
        return np.array([value_on(counts)]), np.ones(1)

    first = experiment.fitted.prior.first_counts()
    _, value, error = refine(terms, first, EXACT_GRID_TOLERANCE, experiment.scale)
    return Answer(value, error, how)
