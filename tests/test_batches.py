"""A batch, scored with a design in each lane, against each of its designs scored alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from quick_paths import (
    BAYESIAN_LOSSES,
    BUMPS,
    CONJUGATE,
    GUESSES,
    OTHER_CONJUGATE,
    POSITIVE,
    has_closed_form,
    informative,
    linear,
    make,
    peak,
    spread,
)

import altdesign as ad
from altdesign._problem import lower


def assert_as_alone(problem, tolerance, count=11, method="exact"):
    designs = np.array([spread(problem, seed % 3) for seed in range(count)])
    factors = len(problem.factors)
    for index, design in enumerate(designs):
        # From one run repeated, through singular and poor designs, to sound ones.
        design[index + 1 :, :factors] = design[0, :factors]
    designs[-1, :, 0] = designs[-1, 0, 0] + 1e-3 * (designs[-1, :, 0] - designs[-1, 0, 0])
    engine = lower(problem).engine
    together = engine.evaluate(designs, method, 0)["values"]
    alone = [engine.evaluate(design[np.newaxis], method, 0)["values"][0] for design in designs]
    assert np.isfinite(alone).any()
    np.testing.assert_allclose(together, alone, rtol=tolerance)
    # A design's value owes nothing to its neighbours.
    np.testing.assert_array_equal(engine.evaluate(designs[:2:-1], method, 0)["values"], together[:2:-1])


@pytest.mark.parametrize("name", CONJUGATE | OTHER_CONJUGATE)
def test_closed_forms(name):
    problems = [make(loss, **(CONJUGATE | OTHER_CONJUGATE)[name]) for loss in BAYESIAN_LOSSES.values()]
    problems = [problem for problem in problems if has_closed_form(problem)]
    assert len(problems) >= 5
    for problem in problems:
        assert_as_alone(problem, 1e-8)


MODELS = informative(GUESSES) | {
    "bumps": peak(GUESSES, discrepancy=BUMPS, noise={"sd": 0.5, "cv": 0.1}),
    "linear_bumps": linear(coefficients="flat", discrepancy=BUMPS),
    "average": {"model": "average", "models": {"slow": peak(GUESSES), "fast": peak(GUESSES | {"k": 2})}},
}


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("loss", ["D", "A", "I", "E"])
def test_criteria_at_best_guesses(kind, loss):
    assert_as_alone(make(loss, factors=POSITIVE, fitted=MODELS[kind]), 1e-7)


def test_a_batch_of_several_groups_keeps_its_order():
    problem = make("D", factors=POSITIVE, fitted=peak(GUESSES))
    designs = np.random.default_rng(0).uniform([0.1, 0], [4, 1], (20_003, 11, 2))
    a, b = np.moveaxis(designs, -1, 0)
    slow, fast = np.exp(-0.7 * a), np.exp(-2.1 * a)
    gain = 1 + 0.4 * b
    jacobians = np.stack([(slow - fast) * gain, 5 * a * (3 * fast - slow) * gain, 5 * (slow - fast) * b], -1)
    due = -np.linalg.slogdet(jacobians.swapaxes(1, 2) @ jacobians)[1]
    np.testing.assert_allclose(ad.expected_losses(problem, designs).values, due, atol=1e-9)


def test_a_design_on_a_kink_is_found_in_a_batch():
    fitted = ad.NonlinearModel("c * exp(-k * maximum(t - lag, 0))", priors={"c": 5, "k": 0.5, "lag": 1})
    problem = ad.Problem(factors={"t": (0, 8)}, runs=4, loss="D", fitted=fitted)
    designs = np.array([[0.5, 2, 3, 6], [0.5, 1, 3, 6], [0.2, 1.5, 4, 7]])[..., np.newaxis]
    with pytest.warns(ad.AccuracyWarning, match=r"1 estimate\(s\) are in doubt, first designs\[1\]"):
        together = ad.expected_losses(problem, designs).values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.AccuracyWarning)
        np.testing.assert_allclose(together, [ad.expected_loss(problem, own).value for own in designs])


def test_a_design_at_which_the_mean_is_undefined_is_named():
    fitted = ad.NonlinearModel("c * log(t - k)", priors={"c": 5, "k": 0.5})
    problem = ad.Problem(factors={"t": (0, 8)}, runs=3, loss="D", fitted=fitted)
    designs = np.tile([[1.0], [3], [6]], (100, 1, 1))
    designs[77, 0] = 0.2
    with pytest.raises(ad.ProblemError, match=r"designs\[77\].*undefined"):
        ad.expected_losses(problem, designs)


@pytest.mark.parametrize("loss", ["DE", "AP"])
def test_replicates_are_counted_in_lanes(loss):
    problem = ad.Problem(factors=dict.fromkeys("ab", (-1, 1)), runs=9, loss=loss, fitted=linear("a * b"))
    designs = np.random.default_rng(0).choice([-1, -0.0, 0, 0.5, 1], (45, 9, 2))
    alone = [ad.expected_loss(problem, design).value for design in designs]
    np.testing.assert_allclose(ad.expected_losses(problem, designs).values, alone, rtol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 33, 65])
def test_an_executor_changes_no_bit(count):
    problem = make("squared_error", **CONJUGATE["bumps"])
    designs = np.random.default_rng(0).uniform([-1, 0], [1, 4], (count, 11, 2))
    with ThreadPoolExecutor(2) as executor:
        spread_out = ad.expected_losses(problem, designs, executor=executor)
    np.testing.assert_array_equal(spread_out.values, ad.expected_losses(problem, designs).values)


def test_a_batch_over_the_rows_of_a_table():
    draws = np.random.default_rng(0).lognormal(0, 0.2, (3, 300))
    problem = make("D", factors=POSITIVE, fitted=peak(dict(zip(GUESSES, draws, strict=True))))
    designs = [spread(problem, seed) for seed in range(2)]
    alone = [ad.expected_loss(problem, design, rng=0).value for design in designs]
    np.testing.assert_allclose(ad.expected_losses(problem, designs, rng=0).values, alone)


ABSORBED = {"gut": {"start": 0, "rate": "-c * gut"}, "y": {"start": 0, "rate": "c * gut - k * y"}}
DOSES = [{"state": "gut", "amount": 10, "time": time} for time in (0, 1.5, 3)]
SYSTEMS = {
    "doses": {"states": ABSORBED, "doses": DOSES},
    "infusion": {"states": {"y": {"start": 1, "rate": "c * (a < 1.5) - k * y"}}},
    "saturating": {
        "states": {"y": {"start": 9, "rate": "-c * y / (k + y)"}},
        "doses": [DOSES[1] | {"state": "y"}],
    },
    "stiff": {"states": ABSORBED | {"z": {"start": 1, "rate": "1e6 * (y - z)"}}, "doses": DOSES},
    "forced": {"states": {"y": {"start": 1, "rate": "c * sin(3 * a) - k * y"}}},
}


@pytest.mark.filterwarnings("ignore::altdesign.DesignWarning")
@pytest.mark.parametrize("name", SYSTEMS)
def test_runs_that_lie_on_one_solution(name):
    fitted = {"model": "ode", "time": "a", "mean": "y * (1 + r * b)", "priors": GUESSES, **SYSTEMS[name]}
    problem = make("D", factors=POSITIVE, fitted=fitted)
    designs = np.random.default_rng(0).uniform([0, 0], [4, 1], (150, 6, 2))
    # At the start, a dose, the end, before the start and beyond the region.
    designs[0, :3, 0] = 0, 1.5, 4
    designs[1, 0, 0] = -1
    designs[-1, 0, 0] = 9
    alone = [ad.expected_loss(problem, design).value for design in designs]
    np.testing.assert_allclose(ad.expected_losses(problem, designs).values, alone, atol=1e-7)
