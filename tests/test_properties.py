"""What must hold for any linear models, priors and design. The examples are seeded."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import altdesign as ad

TERMS = ["a", "b", "a:b", "I(a**2)", "I(b**2)", "I(a**3)"]
GENERATORS = {"squared_error": "trace_variance", "self_information": "entropy"}
LOSSES = [*GENERATORS, *GENERATORS.values()]
STANDARD_ERRORS = 5


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def numbers(low, high):
    return st.integers(round(20 * low), round(20 * high)).map(lambda count: count / 20)


settings_of_a_run = st.tuples(*[st.sampled_from([-1.0, 0.0, 1.0]) | numbers(-1, 1)] * 2)
designs = st.lists(settings_of_a_run, min_size=3, max_size=10).map(np.array)
term_sets = st.lists(st.sampled_from(TERMS), min_size=1, max_size=3, unique=True)
known_noise = st.builds(ad.Noise, sd=numbers(0.5, 2))
unknown_noise = st.builds(
    ad.Noise, variance=st.builds(ad.InverseGamma, shape=numbers(4, 8), scale=numbers(2, 8))
)
discrepancies = st.none() | st.builds(
    ad.GaussianProcess, variance_ratio=numbers(0.1, 2), length_scale=numbers(0.1, 1)
)


def models(terms=term_sets, noise=known_noise | unknown_noise, discrepancy=discrepancies):
    coefficients = st.builds(ad.Coefficients, mean=numbers(-1, 1), variance_ratio=numbers(0.2, 3))
    return st.builds(
        ad.LinearModel, terms=terms, coefficients=coefficients, noise=noise, discrepancy=discrepancy
    )


full_treatments = st.builds(
    ad.FullTreatmentModel, kappa=numbers(0.5, 10), mean=numbers(-1, 1), noise=known_noise | unknown_noise
)


@st.composite
def compatible_models(draw):
    terms = draw(term_sets)
    wider = list(dict.fromkeys(terms + draw(term_sets)))
    return draw(models(st.just(terms))), draw(models(st.just(wider)))


def problem(loss, fitted, designer=None):
    return ad.Problem(
        factors={"a": (-1, 1), "b": (-1, 1)}, runs=6, loss=loss, fitted=fitted, designer=designer
    )


def exact(design, *parts):
    return ad.expected_loss(problem(*parts), design, method="exact").value


@seeded(40)
@given(compatible_models(), designs, st.sampled_from(list(GENERATORS)))
def test_lemma_2_1_in_closed_form(pair, design, loss):
    assert ad.decompose_loss(problem(loss, *pair), design, method="exact").gap.value > -1e-8


@seeded(20)
@given(compatible_models(), designs, st.sampled_from(list(GENERATORS)))
def test_lemma_2_1_by_simulation(pair, design, loss):
    gap = ad.decompose_loss(problem(loss, *pair), design, method="conjugate", draws=4000, rng=0).gap
    assert gap.value >= -STANDARD_ERRORS * gap.standard_error - 1e-9


@seeded(25)
@given(models(), designs, st.sampled_from(LOSSES))
def test_the_losses_are_equal_when_the_models_agree(model, design, loss):
    # An average of two copies is the same model, but goes by the external route.
    same = ad.ModelAverage({"one": model, "two": model})
    assert exact(design, loss, model, same) == pytest.approx(exact(design, loss, model), rel=1e-8, abs=1e-8)


@seeded(40)
@given(models(), st.none() | models() | full_treatments, designs, st.sampled_from(LOSSES))
def test_the_closed_form_agrees_with_exact_posteriors_of_simulated_data(fitted, designer, design, loss):
    estimate = ad.expected_loss(
        problem(loss, fitted, designer), design, method="conjugate", draws=8000, rng=0
    )
    margin = STANDARD_ERRORS * estimate.standard_error + 1e-9
    assert estimate.value == pytest.approx(exact(design, loss, fitted, designer), abs=margin)


@seeded(10)
@given(st.data(), designs, st.sampled_from(LOSSES))
def test_the_closed_form_agrees_with_nested_monte_carlo(data, design, loss):
    # One term and a few runs leave the nested estimator's bias below its noise.
    one_term = st.sampled_from(TERMS)
    fitted = data.draw(models(one_term, discrepancy=st.none()))
    designer = data.draw(st.sampled_from([None, fitted.replace(terms=data.draw(one_term))]))
    pair = problem(loss, fitted, designer)
    estimate = ad.expected_loss(pair, design[:4], method="nested", draws=1500, inner_draws=20_000, rng=0)
    expected = exact(design[:4], loss, fitted, designer)
    # Where the loss is the same for all data, the inner sample's error is all that is left.
    assert estimate.value == pytest.approx(expected, abs=STANDARD_ERRORS * estimate.standard_error, rel=0.01)


@seeded(25)
@given(models(), st.none() | full_treatments, designs, st.sampled_from(list(GENERATORS)))
def test_generator_and_composite_losses_agree_internally_and_for_disjoint_models(
    fitted, designer, design, loss
):
    composite = exact(design, GENERATORS[loss], fitted, designer)
    assert exact(design, loss, fitted, designer) == pytest.approx(composite)


@seeded(25)
@given(models(noise=unknown_noise), models() | full_treatments, designs)
def test_the_delta_approximation_is_an_upper_bound(fitted, designer, design):
    bound = exact(design, ad.Loss("entropy", delta=True), fitted, designer)
    assert exact(design, "entropy", fitted, designer) <= bound + 1e-9


@seeded(40)
@given(
    models(discrepancy=st.none()),
    models() | full_treatments,
    designs,
    st.sampled_from([*LOSSES, "D", "A", "I", "DE", "AE", "DP", "AP"]),
    st.randoms(),
)
def test_run_order_does_not_matter(fitted, designer, design, loss, random):
    shuffled = design[random.sample(range(len(design)), len(design))]
    values = ad.expected_losses(problem(loss, fitted, designer), [design, shuffled]).values
    assert values[0] == pytest.approx(values[1], rel=1e-7, abs=1e-8)


@seeded(40)
@given(term_sets, designs, settings_of_a_run, st.sampled_from(["D", "A", "I"]))
def test_a_further_run_never_does_harm(terms, design, run, loss):
    before, after = (exact(runs, loss, ad.LinearModel(terms)) for runs in (design, np.vstack([design, run])))
    assert after <= before + 1e-8 * (1 + abs(before))
