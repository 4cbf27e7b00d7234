"""Searches that need a gradient or a classical array to reach their optima, and when they stop."""

import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import altdesign as ad

EXAMPLES = Path(__file__).parent.parent / "examples"
KINETICS = ad.load_problem(EXAMPLES / "michaelis_menten.toml")
BUMPY = ad.load_problem(EXAMPLES / "bumpy_surface.toml")


def main_effects(levels, factors, runs):
    names = [f"x{index}" for index in range(factors)]
    fitted = ad.LinearModel("linear")
    return ad.Problem(factors=dict.fromkeys(names, ad.Levels(levels)), runs=runs, loss="D", fitted=fitted)


def first_round(problem):
    return ad.find_design(problem, rng=0, progress=lambda _: True)


def decay(mean="exp(-k * a)", **keys):
    """The rate is so nearly known that the best runs are those with most information about it at 0.5."""
    fitted = ad.NonlinearModel(mean, priors={"k": ad.Uniform(0.47, 0.53)}, noise=ad.Noise(sd=0.002))
    return ad.Problem(loss="squared_error", fitted=fitted, **keys)


@pytest.mark.parametrize("runs", range(4, 49, 4))
def test_saturated_two_level_designs_reach_the_hadamard_bound(runs):
    result = first_round(main_effects([-1, 1], runs - 1, runs))
    matrix = np.column_stack([np.ones(runs), result.design])
    np.testing.assert_array_equal(matrix.T @ matrix, runs * np.eye(runs))


def test_thirteen_text_factors_get_an_orthogonal_array():
    design = first_round(main_effects(["p", "q", "r"], 13, 27)).design
    for pair in combinations(design.columns, 2):
        assert design.value_counts(list(pair)).tolist() == [3] * 9


def test_a_discrepancy_is_searched_in_closed_form():
    result = ad.find_design(BUMPY, rng=2)
    # The best that L-BFGS finds on the same formula in NumPy.
    assert (result.loss.value, result.loss.method) == (pytest.approx(0.83775, abs=1e-5), "exact")


def test_an_exact_gradient_follows_a_curved_boundary():
    problem = ad.Problem(
        factors=dict.fromkeys("ab", (-1, 1)),
        constraints=["a**2 + b**2 <= 1"],
        runs=6,
        loss="D",
        fitted=ad.LinearModel("quadratic"),
    )
    angles = 2 * math.pi * np.arange(5) / 5
    pentagon = {"a": [0, *np.cos(angles)], "b": [0, *np.sin(angles)]}
    due = ad.expected_loss(problem, pentagon).value
    assert ad.find_design(problem, starts=4, rng=0).loss.value == pytest.approx(due, abs=1e-4)


@pytest.mark.parametrize(
    "region", [{"constraints": ["a + b <= 3"]}, {"mixture": {"factors": ["a", "b"], "total": 3}}]
)
def test_a_stochastic_gradient_stays_in_the_region(region):
    problem = decay("b * exp(-k * a)", factors=dict.fromkeys("ab", (0, 3)), runs=3, **region)
    design = ad.find_design(problem, rng=0).design
    # Where a (3 - a) exp(-a / 2) is greatest.
    np.testing.assert_allclose(design, [[1, 2]] * 3, atol=0.06)
    assert (design.a + design.b <= 3 + 1e-12).all()


def test_a_stochastic_gradient_keeps_the_gaps():
    times = np.sort(ad.find_design(decay(factors={"a": ad.Range(0, 10, min_gap=1)}, runs=3), rng=0).design.a)
    steps = np.arange(3)
    lost = optimize.minimize_scalar(lambda a: -np.sum((a + steps) ** 2 * np.exp(-a - steps)), bounds=(0, 3))
    np.testing.assert_allclose(times, lost.x + steps, atol=0.1)
    assert np.diff(times).min() >= 1 - 1e-12


def test_gradients_work_beside_levels():
    problem = decay("b * exp(-k * a * b)", factors={"a": (0, 10), "b": [0.5, 1, 2]}, runs=2)
    np.testing.assert_allclose(ad.find_design(problem, rng=0).design, [[1, 2]] * 2, atol=0.06)


def test_a_search_on_steps_ends_early_at_the_best_setting():
    result = ad.find_design(decay(factors={"a": ad.Range(0.1, 10, step=0.3)}, runs=2), rng=0)
    # a² exp(-a) is greatest at 2, and of the settings at 1.9.
    assert result.design.a.tolist() == [1.9, 1.9]
    assert len(result.trace) == 2


@pytest.mark.filterwarnings("ignore::altdesign.DesignWarning")
def test_a_users_function_sees_only_the_settings_of_a_factor():
    def mean(a, k):
        cycles = np.asarray(a, dtype=float)
        if (cycles != np.round(cycles)).any():
            raise ValueError("cycles must be whole")
        return np.exp(-k * cycles / 10)

    problem = decay(mean, factors={"a": ad.Range(1, 100, step=1)}, runs=1)
    assert abs(ad.find_design(problem, starts=1, rng=0).design.a[0] - 20) <= 1


# The linearised loss of this problem wants seven blanks. These runs, with four, are 0.17 nats better.
OVERCONFIDENT = KINETICS.replace(runs=10, loss="self_information")
FOUR_BLANKS = {"s": [0, 0, 0, 0, 40, 60, 130, 250, 360, 400]}


def shortfall(problem, design, rival):
    found, due = ad.expected_losses(problem, [design, rival], draws=4096, rng=0).values
    return found - due


def test_runs_leave_a_cluster_that_the_linearised_loss_overfills():
    design = ad.find_design(OVERCONFIDENT, starts=2, rng=1).design
    assert shortfall(OVERCONFIDENT, design, FOUR_BLANKS) < 0.02


def test_a_start_is_not_lost_to_the_linearised_loss():
    fitted = KINETICS.fitted.replace(noise=ad.Noise(sd=3))
    designer = fitted.replace(discrepancy=ad.GaussianProcess(variance_ratio=1, length_scale=0.3))
    problem = KINETICS.replace(runs=6, fitted=fitted, designer=designer)
    start = {"s": [60] * 3 + [400] * 3}
    design = ad.find_design(problem, start=start, starts=1, rng=3).design
    found, given = ad.expected_losses(problem, [design, start], draws=2**14, rng=0).values
    assert found < 1.005 * given


def test_climbs_take_over_on_steps_and_resume_from_a_checkpoint(tmp_path):
    problem = OVERCONFIDENT.replace(factors={"s": ad.Range(0, 400, step=10)})
    unbroken = ad.find_design(problem, starts=2, rng=1)
    options = {"starts": 2, "rng": 1, "checkpoint": tmp_path / "search.json", "progress": lambda _: True}
    for _ in range(len(unbroken.trace)):
        ad.find_design(problem, **options)
    resumed = ad.find_design(problem, **options)
    assert resumed.design.equals(unbroken.design)
    assert (resumed.design.s % 10 == 0).all()
    assert shortfall(problem, resumed.design, FOUR_BLANKS) < 0.02


@pytest.mark.slow
def test_a_run_that_gains_only_once_the_others_have_made_way():
    priors = {
        "a": ad.LogNormal(median=5, sigma=0.2),
        "k": ad.Uniform(0.3, 0.7),
        "b": ad.LogNormal(median=10, sigma=0.3),
    }
    noise = ad.Noise(variance=ad.Exponential(mean=0.05))
    fitted = ad.NonlinearModel("a / (1 + exp(-b * (x - k)))", priors=priors, noise=noise)
    designer = fitted.replace(discrepancy=ad.GaussianProcess(variance_ratio=2, length_scale=0.4))
    problem = ad.Problem(
        factors={"x": (0, 1)}, runs=6, loss="self_information", fitted=fitted, designer=designer
    )
    # Coordinate exchange on a grid finds this. The best design with three runs at 0 is 0.1 nats worse.
    assert shortfall(problem, ad.find_design(problem, rng=1).design, {"x": [0, 0, 0.3, 0.48, 0.66, 1]}) < 0.02


def test_a_search_stops_when_it_gains_no_more():
    result = ad.find_design(decay(factors={"a": (0, 10)}, runs=2), time_limit=3600, rng=0)
    assert result.stopped == "converged"
    assert len(result.trace) < 10


@pytest.mark.filterwarnings("ignore:there was no time to check")
@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
def test_more_time_is_never_worse(seed):
    designs = [ad.find_design(KINETICS, time_limit=limit, rng=seed).design for limit in (0.3, 1.2, 2.5)]
    losses = ad.expected_losses(KINETICS, designs, draws=2**15, rng=0).values
    assert (losses <= 1.003 * np.minimum.accumulate(losses)).all()


def test_descents_resume_from_a_checkpoint(tmp_path):
    options = {"rng": 4, "checkpoint": tmp_path / "search.json"}
    ad.find_design(KINETICS, progress=lambda _: True, **options)
    assert "stochastic_gradient" in options["checkpoint"].read_text()
    assert ad.find_design(KINETICS, **options).design.equals(ad.find_design(KINETICS, rng=4).design)


def test_a_mean_that_is_undefined_beyond_a_constraint_still_descends():
    mean = "b * exp(-k * a) + 0 * sqrt(3.000001 - a - b)"
    problem = decay(mean, factors=dict.fromkeys("ab", (0, 3)), runs=2, constraints=["a + b <= 3"])
    np.testing.assert_allclose(ad.find_design(problem, rng=0).design, [[1, 2]] * 2, atol=0.06)


def test_a_search_that_began_by_simulation_ends_so(tmp_path):
    problem = BUMPY.replace(runs=6, factors={"a": (-1, 1)})
    options = {"starts": 1, "rng": 0, "checkpoint": tmp_path / "search.json", "progress": lambda _: True}
    ad.find_design(problem, method="conjugate", **options)
    assert ad.find_design(problem, **options).loss.method == "conjugate"


@pytest.mark.slow
def test_optima_that_the_linearised_loss_misranks():
    priors = {"a": ad.Uniform(0.05, 0.3), "b": ad.Uniform(1, 4), "c": ad.Uniform(4, 6)}
    fitted = ad.NonlinearModel("c * (exp(-a * t) - exp(-b * t))", priors=priors, noise=ad.Noise(sd=0.2))
    problem = ad.Problem(
        factors={"t": ad.Range(0, 24, min_gap=0.5)},
        runs=8,
        loss="squared_error",
        fitted=fitted,
        designer=fitted.replace(discrepancy=ad.GaussianProcess(variance_ratio=2, length_scale=0.1)),
    )
    # Eight early samples are 3.6% worse than four early and four late ones.
    assert (ad.find_design(problem, rng=3).design.t > 5).sum() == 4
