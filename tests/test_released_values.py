"""Today's code gives each release's values. `released_grid.py --compare` shows all that moved."""

import math

import pytest
import released_grid
from released_cases import SETUPS, searches

import altdesign as ad

RECORDINGS = released_grid.recordings()


def each(table):
    cases = [
        pytest.param(name, entry, id=f"{release}-{name}")
        for release, recorded in RECORDINGS.items()
        for name, entry in recorded[table].items()
    ]
    return pytest.mark.parametrize(("name", "recorded"), cases)


def faults(changes):
    return [change.text for change in changes if not change.allowed]


@each("setups")
def test_values_are_those_of_the_release(name, recorded):
    assert list(recorded) == list(SETUPS[name].losses)
    assert faults(released_grid.changes(name, recorded)) == []


@each("searches")
def test_a_search_does_as_well_as_the_release(name, recorded):
    problem, settings = searches()[name]
    found = ad.find_design(problem, rng=released_grid.SEED, **settings)
    # Both designs are scored on the same draws, so that luck in scoring decides nothing.
    new, old = ad.expected_losses(problem, [found.design, recorded["design"]], rng=released_grid.SEED).values
    error = math.hypot(found.loss.standard_error, recorded["standard_error"])
    slack = released_grid.ROUNDING * abs(old) + released_grid.ERRORS * error
    assert new <= old + slack
    assert found.loss.value <= recorded["value"] + slack


EXACT = {
    "value": 2.0,
    "standard_error": 0.0,
    "information_gain": 1.0,
    "errors": {"error.a": 2.0},
    "warned": False,
}
NOISY = EXACT | {
    "standard_error": 0.01,
    "information_gain": None,
    "spreads": {"error.a": 0.01},
    "largest_standard_error": 0.02,
}


@pytest.mark.parametrize(
    ("old", "change", "is_fault"),
    [
        (EXACT, {"value": 2 + 1e-10}, False),
        (EXACT, {"value": 2 + 1e-8}, True),
        (EXACT, {"value": math.nan}, True),
        (EXACT | {"value": math.inf}, {}, False),
        (EXACT | {"value": math.inf}, {"value": 1e300}, True),
        (EXACT, {"standard_error": 0.1}, True),
        (EXACT, {"information_gain": 1.001}, True),
        (EXACT, {"information_gain": None}, True),
        (EXACT, {"errors": {"error.a": 2.001}}, True),
        (EXACT, {"errors": {}}, True),
        (EXACT, {"warned": True}, True),
        (NOISY, {"value": 2.04, "errors": {"error.a": 2.04}}, False),
        (NOISY, {"value": 2.05}, True),
        (NOISY, {"value": 3, "standard_error": 1}, True),
        (NOISY, {"errors": {"error.a": 2.1}}, True),
    ],
)
def test_the_comparison_tells_a_fault_from_rounding_and_noise(old, change, is_fault):
    changes = released_grid.figure_changes("case", old, old | change, released_grid.ROUNDING)
    assert bool(faults(changes)) == is_fault
