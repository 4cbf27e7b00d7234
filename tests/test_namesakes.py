"""A designer that misnames the parameters of interest brings a warning, and no other designer does."""

from pathlib import Path

import pytest
from lowering import problem

import altdesign as ad

pytestmark = pytest.mark.filterwarnings("error::altdesign.DesignWarning")
LINE = ad.LinearModel("s", coefficients={"variance_ratio": 1})


def curve(top, half):
    priors = dict.fromkeys([top, half], "uniform(20, 200)")
    return ad.NonlinearModel(f"{top} * s / ({half} + s)", priors=priors)


def warning_of(**keys):
    with pytest.warns(ad.DesignWarning) as caught:
        problem(**{"loss": "squared_error", **keys})
    (warning,) = (each.message for each in caught)
    assert (warning.code, warning.key) == ("names_differ", "designer")
    return str(warning)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("vmax km", "Vmax Km"),
        ("vmax km", "v_max k_m"),
        ("vmax km", "vmax_true km_true"),
        ("vmax km", "trueVmax trueKm"),
        ("vmax km", "vmax2 km2"),
        ("vmax half", "vmxa halff"),
        ("emax ed50", "em ec50"),
        ("b1 b2", "beta1 beta2"),
        ("alpha theta", "\N{GREEK SMALL LETTER ALPHA} \N{GREEK SMALL LETTER THETA}"),
    ],
)
def test_other_spellings(ours, theirs):
    message = warning_of(fitted=curve(*ours.split()), designer=curve(*theirs.split()))
    assert f"has {theirs.replace(' ', ', ')} where the fitted model has {ours.replace(' ', ', ')}." in message


def test_one_slip_among_shared_names():
    assert "write km in the designer" in warning_of(designer=curve("vmax", "Km"))


def test_only_the_parameters_of_interest_count():
    assert "has km2 where" in warning_of(designer=curve("vmax", "km2"), interest="km")
    problem(designer=curve("vmax", "Km"), interest="vmax", loss="squared_error")


def test_a_criterion_and_a_member_of_an_average():
    designer = ad.ModelAverage({"right": curve("vmax", "km"), "slip": curve("Vmax", "Km")})
    assert "designer's priors" in warning_of(designer=designer, loss="D")


@pytest.mark.parametrize("names", [("b0", "b_s"), ("intercept", "beta_s"), ("const", "s_coef")])
def test_terms_against_an_expression(names):
    assert "give both models `terms`" in warning_of(fitted=LINE, designer=curve(*names))
    assert "has Intercept, s where" in warning_of(fitted=curve(*names), designer=LINE)


@pytest.mark.parametrize(
    "keys",
    [
        {"designer": curve("top", "half")},
        {"designer": curve("vmax", "km2")},
        {"fitted": curve("ka", "b1"), "designer": curve("ke", "b2")},
        {"fitted": curve("a", "k"), "designer": curve("k1", "k2")},
        {"fitted": LINE, "designer": curve("vmax", "km")},
        {"designer": curve("Vmax", "Km"), "loss": "predictive_squared_error"},
    ],
)
def test_no_false_alarm(keys):
    problem(**{"loss": "squared_error", **keys})


def test_no_example_warns():
    for path in (Path(__file__).parents[1] / "examples").glob("*.toml"):
        ad.load_problem(path)
