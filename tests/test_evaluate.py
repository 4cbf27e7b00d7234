"""Scoring takes designs in every form, checks its arguments, and gives one answer however it is called."""

import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import altdesign as ad

ENZYME = ad.load_problem(Path(__file__).parents[1] / "examples" / "michaelis_menten.toml")
EVEN = np.linspace(20, 400, 20)
PLANE = ad.Problem(
    factors={"a": (-1, 1), "b": (-1, 1)}, runs=6, loss="D", fitted=ad.LinearModel(terms="linear")
)
PARABOLA = ad.Problem(factors={"x": (-1, 1)}, runs=2, loss="D", fitted=ad.LinearModel(terms="quadratic"))
BATCH = np.random.default_rng(0).uniform(-1, 1, (40, 6, 2))
QUICK = {"method": "asymptotic", "draws": 256}


def minus_log_det(*columns):
    matrix = np.column_stack(np.broadcast_arrays(*columns))
    return -np.linalg.slogdet(matrix.T @ matrix)[1]


def plane_losses(designs):
    return [minus_log_det(1, *np.transpose(design)) for design in designs]


def test_a_design_scores_the_same_in_every_form(tmp_path):
    frame = pd.DataFrame(BATCH[0], columns=["a", "b"])[["b", "a"]]
    frame.to_csv(tmp_path / "design.csv")
    columns = frame.to_dict("list")
    forms = [BATCH[0], np.asfortranarray(BATCH[0]), BATCH[0].tolist(), frame, columns, pl.DataFrame(columns)]
    for form in [*forms, tmp_path / "design.csv"]:
        estimate = ad.expected_loss(PLANE, form)
        assert estimate.value == pytest.approx(plane_losses(BATCH)[0], rel=1e-12)
        assert (estimate.standard_error, estimate.method, estimate.information_gain) == (0, "exact", None)


@pytest.mark.parametrize(
    "designs",
    [
        BATCH,
        np.asfortranarray(BATCH),
        BATCH[::-3, 1:, ::-1],
        BATCH.astype(">f8"),
        [BATCH[0], BATCH[1, :4], BATCH[2], BATCH[3, :5], BATCH[4, :4]],
        [],
    ],
    ids=["C", "Fortran", "strided", "big-endian", "mixed sizes", "empty"],
)
def test_a_batch_is_scored_in_order_whatever_its_layout(designs):
    batch = ad.expected_losses(PLANE, designs)
    np.testing.assert_allclose(batch.values, plane_losses(designs), rtol=1e-9)
    np.testing.assert_array_equal(batch.standard_errors, np.zeros(len(designs)))


def test_a_batch_equals_single_calls_and_executors():
    designs = [EVEN, EVEN[::2], EVEN / 2]
    singles = [ad.expected_loss(ENZYME, design, rng=3, **QUICK) for design in designs]
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        for executor in (None, threads, processes):
            batch = ad.expected_losses(ENZYME, designs, rng=3, executor=executor, **QUICK)
            assert batch.values.tolist() == [single.value for single in singles]
            assert batch.standard_errors.tolist() == [single.standard_error for single in singles]


def test_rng_follows_spec_7():
    def loss(rng):
        return ad.expected_loss(ENZYME, EVEN, rng=rng, **QUICK).value

    generator = np.random.default_rng(5)
    assert loss(5) == loss(np.int64(5)) == loss(np.random.SeedSequence(5)) == loss(generator)
    assert len({loss(5), loss(6), loss(generator), loss(generator), loss(None), loss(None), loss(2**70)}) == 7


def test_accuracy_sets_the_standard_error():
    rough, fine = (ad.expected_loss(ENZYME, EVEN, accuracy=accuracy, rng=1) for accuracy in (0.1, 0.01))
    assert fine.standard_error <= 0.01 * fine.value
    assert rough.standard_error <= 0.1 * rough.value
    assert rough.diagnostics["draws"] < fine.diagnostics["draws"]


def test_errors_are_named_by_parameter_and_add_up():
    estimate = ad.expected_loss(ENZYME, EVEN, draws=1024, rng=1)
    shares = estimate.diagnostics["error.vmax"], estimate.diagnostics["error.km"]
    assert sum(shares) == pytest.approx(estimate.value, abs=3 * estimate.standard_error)
    assert shares[0] < shares[1]


def test_a_thin_inner_sample_warns_from_the_callers_line():
    thin = {"method": "nested", "draws": 200, "inner_draws": 50, "rng": 1}
    with pytest.warns(ad.AccuracyWarning) as caught:
        estimate = ad.expected_loss(ENZYME, EVEN, **thin)
    assert caught[0].filename == __file__
    assert str(caught[0].message) in str(estimate)
    with pytest.warns(ad.AccuracyWarning, match=r"2 estimate.*designs\[0\]"):
        ad.expected_losses(ENZYME, [EVEN, EVEN / 2], **thin)


def test_a_design_outside_the_region_is_scored_with_a_warning():
    with pytest.warns(ad.DesignWarning, match="outside the region"):
        assert ad.expected_loss(PARABOLA, [-2, 0, 2]).value == pytest.approx(-math.log(256))
    with pytest.warns(ad.DesignWarning, match=r"designs\[1\]"):
        ad.expected_losses(PARABOLA, np.array([[-1.0, 0, 1], [-2, 0, 2]]))


def test_a_singular_design_scores_infinity():
    assert ad.expected_loss(PARABOLA, [-1, 1, 1, -1]).value == math.inf


@pytest.mark.parametrize(
    "design",
    [
        [0, 0],
        [0, 1, -1, 0, 1, -1],
        {"x": [0, 0], "existing": [False, False]},
        {"x": [0, -1, -1, 1, 1, 0], "existing": ["no", "yes", "yes", "TRUE", 1, ""]},
    ],
)
def test_existing_runs_count_once(design):
    problem = PARABOLA.replace(existing={"x": [-1, -1, 1, 1]})
    assert ad.expected_loss(problem, design).value == pytest.approx(-math.log(32))


def test_existing_runs_join_each_design_of_a_batch():
    problem = PLANE.replace(existing={"a": [1, -1], "b": [1, 1]})
    whole = np.concatenate([np.tile([[1.0, 1], [-1, 1]], (len(BATCH), 1, 1)), BATCH], axis=1)
    for designs in (BATCH, whole, whole[:, ::-1]):
        np.testing.assert_allclose(ad.expected_losses(problem, designs).values, plane_losses(whole))


def test_rows_marked_as_existing_must_be_so():
    with pytest.raises(ad.ProblemError, match="not the problem's 2 existing"):
        ad.expected_loss(
            PARABOLA.replace(existing={"x": [-1, 1]}), {"x": [-1, 0.5, 0], "existing": [1, 1, 0]}
        )


def test_blocks_come_from_a_column_or_from_the_order():
    problem = PLANE.replace(blocks=[3, 3], loss="A", interest=["a", "b"])
    centred = np.vstack([block - block.mean(axis=0) for block in (BATCH[0, :3], BATCH[0, 3:])])
    expected = pytest.approx(np.trace(np.linalg.inv(centred.T @ centred)))
    labelled = pd.DataFrame(BATCH[0], columns=["a", "b"]).assign(Block=["Mon"] * 3 + ["Tue"] * 3)
    assert ad.expected_loss(problem, BATCH[0]).value == expected
    assert ad.expected_losses(problem, BATCH).values[0] == expected
    assert ad.expected_loss(problem, labelled.iloc[[3, 0, 4, 1, 2, 5]]).value == expected
    with pytest.raises(ad.ProblemError, match="Add a column named 'block'"):
        ad.expected_loss(problem, BATCH[0, :5])
    with pytest.raises(ad.ProblemError, match="3 block"):
        ad.expected_loss(problem, labelled.assign(Block=[1, 1, 2, 2, 3, 3]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "laplase"}, "method: .*Did you mean 'laplace'"),
        ({"method": "exact"}, "method: 'exact' does not apply.*laplace"),
        ({"draws": 0}, "draws: "),
        ({"draws": 10.5}, "draws: "),
        ({"draws": 10**400}, "draws: "),
        ({"inner_draws": "many"}, "inner_draws: "),
        ({"threads": -1}, "threads: "),
        ({"accuracy": 5}, "accuracy: "),
        ({"accuracy": 0.01, "draws": 100}, "not both"),
        ({"rng": -1}, "rng: "),
        ({"rng": "one"}, "rng: "),
        ({"design": np.array([[1.0], [np.nan]])}, "row 2, column 's'"),
        ({"problem": "problem.toml"}, "load_problem"),
    ],
)
def test_a_faulty_argument_is_named(arguments, message):
    with pytest.raises(ad.ProblemError, match=message):
        ad.expected_loss(**{"problem": ENZYME, "design": EVEN, **arguments})


@pytest.mark.parametrize("designs", [BATCH[0], pd.DataFrame(BATCH[0]), {"ours": BATCH[0]}, "a.csv", 3])
def test_one_design_is_not_a_batch(designs):
    with pytest.raises(ad.ProblemError, match="designs: expected a list"):
        ad.expected_losses(PLANE, designs)


def test_nan_in_a_batch_names_its_design():
    designs = BATCH.copy()
    designs[17, 2, 1] = np.nan
    with pytest.raises(ad.ProblemError, match=r"designs\[17\], row 3, column 'b'"):
        ad.expected_losses(PLANE, designs)
