"""Doses at computed times, baseline samples and troughs, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import altdesign as ad
from altdesign._problem.design_arrays import to_columns, with_troughs

# The second is the same equation, written so that it takes the stepping solver.
RATES = pytest.mark.parametrize("rate", ["-k * drug", "-k * abs(drug)"])
GUESSES = {"k": 0.1, "v": 10}


def dosed(times, factors, rate="-k * drug", priors=GUESSES, start=0, **keys):
    fitted = ad.ODEModel(
        "drug / v",
        time="t",
        states={"drug": ad.State(start=start, rate=rate)},
        doses=[ad.Dose(state="drug", amount=100, time=times)],
        priors=priors,
        noise=ad.Noise(sd=0.01, cv=0.1),
    )
    return ad.Problem(**{"runs": 2, "loss": "D", **keys}, factors=factors, fitted=fitted)


def by_formula(problem, mean):
    fitted = ad.NonlinearModel(mean, priors=problem.fitted.priors, noise=problem.fitted.noise)
    return problem.replace(fitted=fitted)


def bolus(time, comparison=">="):
    return f"100 / v * (t {comparison} {time}) * exp(-k * (t - ({time})))"


def assert_same_loss(problem, design, mean, tolerance=1e-5):
    due = ad.expected_loss(by_formula(problem, mean), design).value
    assert ad.expected_loss(problem, design).value == pytest.approx(due, abs=tolerance)
    assert ad.expected_losses(problem, [design] * 2).values == pytest.approx(due, abs=tolerance)


TROUGH = dosed([0, 12], {"t": (0, 18)})


@RATES
def test_an_interval_is_a_factor(rate):
    problem = dosed(["2 * tau", 0, "tau"], {"t": (0, 24), "tau": (4, 12)}, rate)
    design = {"t": [3, 5, 11, 20, 24], "tau": [4, 5, 12, 7, 12]}
    assert_same_loss(problem, design, " + ".join(map(bolus, ["0", "tau", "2 * tau"])))


@RATES
def test_a_lag_is_a_parameter(rate):
    problem = dosed([0, "6 + lag"], {"t": (0, 24)}, rate, GUESSES | {"lag": 1.5})
    assert_same_loss(problem, {"t": [1, 7, 9, 20]}, f"{bolus(0)} + {bolus('6 + lag')}", 1e-3)


def test_a_lag_differs_between_draws():
    problem = dosed([0, "6 + lag"], {"t": (0, 24)}, priors=GUESSES | {"lag": ad.Uniform(0, 4)})
    formula = by_formula(problem, f"{bolus(0)} + {bolus('6 + lag')}")
    found, due = (ad.expected_loss(each, {"t": [1, 5, 11, 20]}, rng=0).value for each in (problem, formula))
    assert found == pytest.approx(due, abs=1e-3)


def test_a_run_sees_a_dose_that_is_a_rounding_later():
    problem = dosed([0, "3 * tau"], {"t": (0, 1), "tau": (0.05, 0.2)})
    assert 3 * 0.1 > 0.3
    assert_same_loss(problem, {"t": [0.1, 0.3], "tau": [0.1] * 2}, f"{bolus(0)} + {bolus(0.3)}")


@RATES
def test_a_dose_before_the_start_is_refused(rate):
    problem = dosed("tau - 5", {"t": (0, 24), "tau": (4, 12)}, rate)
    with pytest.raises(ad.ProblemError, match="a dose before time 0"):
        ad.expected_loss(problem, {"t": [3, 9], "tau": [4, 6]})


@pytest.mark.parametrize(
    ("times", "key", "message"),
    [
        ([0, "t + 1"], "fitted.doses[0].time[1]", "cannot depend on t"),
        ("drug", "fitted.doses[0].time", "cannot depend on drug"),
        ([0, "tua"], "fitted.doses[0].time[1]", "tua"),
    ],
)
def test_a_faulty_time_is_named(times, key, message):
    with pytest.raises(ad.ProblemError, match=message) as refusal:
        dosed(times, {"t": (0, 24), "tau": (4, 12)})
    assert refusal.value.key == key


@RATES
@pytest.mark.parametrize("times", [[-1, 0, 5], [-2, -1, 0, 0, 3]])
def test_a_baseline_sees_the_start(rate, times):
    problem = dosed(0, {"t": (-2, 24)}, rate, GUESSES | {"base": 20}, start="base")
    assert_same_loss(problem, {"t": times}, f"base / v * exp(-k * maximum(t, 0)) + {bolus(0)}")


@RATES
def test_a_marked_run_comes_before_its_dose(rate):
    problem = dosed([0, 12], {"t": (0, 18)}, rate, GUESSES | {"base": 20}, start="base")
    design = {"t": [0, 3, 12]}
    mean = f"base / v * exp(-k * t) + {bolus(0, '>')} + {bolus(12, '>')}"
    due = ad.expected_loss(by_formula(problem, mean), design).value
    for table in (dict, pd.DataFrame):
        marked = table(design | {"pre_dose": [True, False, True]})
        assert ad.expected_loss(problem, marked).value == pytest.approx(due, abs=1e-5)


def test_a_trough_is_marked_and_reads_back(tmp_path):
    result = ad.find_design(TROUGH, rng=1)
    assert result.design.to_dict("list") == {"t": [0, 12], "pre_dose": [False, True]}
    assert list(result.run_sheet(tmp_path / "sheet.xlsx")) == ["run", "t", "pre_dose", "response"]
    result.write_design(tmp_path / "design.csv")
    result.save(tmp_path / "result.json")
    for name in ("sheet.xlsx", "design.csv", "result.json"):
        assert ad.expected_loss(TROUGH, tmp_path / name).value == pytest.approx(result.loss.value, abs=1e-12)
    assert ad.load_result(tmp_path / "result.json").design.equals(result.design)
    assert ad.expected_loss(TROUGH, {"t": [0, 12]}).value > result.loss.value + 1


def test_existing_runs_keep_their_marks():
    made = {"t": [0, 12], "pre_dose": [False, True]}
    later = TROUGH.replace(existing=made, runs=1)
    whole = {"t": [0, 12, 5], "pre_dose": [False, True, False]}
    due = ad.expected_loss(TROUGH, whole).value
    for problem in (later, ad.Problem.from_dict(later.to_dict())):
        assert ad.expected_loss(problem, {"t": [5]}).value == pytest.approx(due)
    assert ad.find_design(later, rng=1).design.pre_dose[:2].tolist() == [False, True]


def test_a_trough_follows_a_computed_time():
    result = ad.find_design(dosed([0, "tau"], {"t": (0, 14), "tau": (4, 12)}), rng=1)
    assert result.design[result.design.pre_dose].values.tolist() == [[12, 12, True]]


def test_a_factor_keeps_the_name():
    problem = dosed([0, 12], {"t": (0, 18), "pre_dose": ad.Levels([0, 1])})
    assert ad.find_design(problem, rng=1).design["pre_dose*"].sum() == 1


def test_marks_that_make_no_sense():
    with pytest.raises(ad.ProblemError, match="'pre_dose': 'maybe' is neither"):
        ad.expected_loss(TROUGH, {"t": [1, 12], "pre_dose": ["", "maybe"]})
    with pytest.warns(ad.DesignWarning, match="run 2 .* 12.1 is after the dose at 12"):
        late = ad.expected_loss(TROUGH, {"t": [11.9, 12.1], "pre_dose": [True, True]})
    np.testing.assert_equal(late.value, ad.expected_loss(TROUGH, {"t": [11.9, 12.1]}).value)


def test_candidates_may_be_troughs():
    candidates = {"t": [0, 6, 12, 12, 18], "pre_dose": [False, False, False, True, False]}
    design = ad.find_design(TROUGH.replace(candidates=candidates), rng=1).design
    assert design.to_dict("list") == {"t": [0, 12], "pre_dose": [False, True]}


def test_a_peak_and_a_trough_at_one_time_are_two_settings():
    counted = {"t": [12, 12], "pre_dose": ["no", "yes"], "replicates": [1, 2]}
    listed = {"t": [12, 12, 12], "pre_dose": [False, True, True]}
    assert ad.expected_loss(TROUGH, counted).value == ad.expected_loss(TROUGH, listed).value


@pytest.mark.parametrize("earlier", [4e-15, 7e-12, 1e-3])
def test_a_run_that_the_engine_takes_before_a_dose_is_shown_as_a_trough(earlier):
    columns = to_columns(TROUGH, with_troughs(TROUGH, np.array([[1.0], [12 - earlier]] * TROUGH.runs)))
    assert (columns["t"][-1], columns["pre_dose"][-1]) == (12, True)
