"""Regions in which factors must be off: "at most k of these", "this or that", "off, or at least so much"."""

import itertools
import math

import numpy as np
import pytest

import altdesign as ad


def linear(names, terms, runs, constraints, loss="D", **keys):
    fitted = ad.LinearModel(terms=terms, coded=False)
    factors = dict.fromkeys(names, (0, 1))
    return ad.Problem(factors=factors, runs=runs, loss=loss, fitted=fitted, constraints=constraints, **keys)


def at_most(count, names):
    return " + ".join(f"({name} > 0)" for name in names) + f" <= {count}"


def best_d(points, runs):
    """By trying every design on the points, for an intercept and main effects."""
    rows = np.c_[np.ones(len(points)), points]
    designs = rows[np.array(list(itertools.combinations_with_replacement(range(len(rows)), runs)))]
    return -math.log(np.linalg.det(designs.transpose(0, 2, 1) @ designs).max())


@pytest.mark.parametrize(
    ("rule", "is_allowed"),
    [
        (at_most(2, "abcd"), lambda run: sum(run) <= 2),
        ("a == 0 or b == 0", lambda run: not (run[0] and run[1])),
        ("a * b == 0", lambda run: not (run[0] and run[1])),
        ("not (a > 0 and b > 0 and c > 0)", lambda run: sum(run[:3]) < 3),
    ],
)
def test_the_search_matches_an_exhaustive_one_over_the_corners(rule, is_allowed):
    corners = list(filter(is_allowed, itertools.product((0, 1), repeat=4)))
    result = ad.find_design(linear("abcd", "linear", 6, [rule]), starts=16, rng=1)
    assert result.loss.value == pytest.approx(best_d(corners, 6), abs=1e-6)


def test_off_or_at_least_uses_both_sides_of_the_gap():
    problem = linear("a", "quadratic", 3, ["a == 0 or a >= 0.7"])
    assert list(ad.find_design(problem, starts=4, rng=1).design["a"]) == pytest.approx([0, 0.7, 1])


def test_five_of_fifty_parts_reach_the_pure_blends():
    names = [f"x{index}" for index in range(50)]
    rules = [at_most(5, names), *(f"{name} == 0 or {name} >= 0.1" for name in names[:5])]
    problem = linear(names, "linear", 50, rules, mixture={"factors": names})
    design = ad.find_design(problem, starts=1, rng=1).design.to_numpy()
    assert abs(np.linalg.det(design)) == pytest.approx(1, abs=1e-6)


def test_a_mean_over_two_triangles_is_exact():
    # On a triangle each part has the mean square 1/6, and the pure blends estimate each with variance 1.
    problem = linear("abcd", "linear", 4, ["a == 0 or b == 0"], "I", mixture={"factors": list("abcd")})
    assert ad.expected_loss(problem, np.eye(4)).value == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize(("factors", "on", "tolerance"), [(4, 2, 1e-12), (50, 5, 2e-3)])
def test_a_mean_over_pieces_of_a_box(factors, on, tolerance):
    # With one run for each factor the variance is |x|², and each factor that is on has the mean square 1/3.
    names = [f"x{index}" for index in range(factors)]
    problem = linear(names, " + ".join(["0", *names]), factors, [at_most(on, names)], "I")
    assert ad.expected_loss(problem, np.eye(factors)).value == pytest.approx(on / 3, rel=tolerance)


def test_linear_constraints_agree_with_the_same_written_otherwise():
    rules = ["2 * a - b / 4 + 0.1 <= 1.5 - (c - a) * 0.5", "-(a + b) < -0.3"]
    hidden = [f"not not ({rule})" for rule in rules]
    design = {"a": [0.4, 0.9, 0, 0.3], "b": [0, 1, 1, 0.5], "c": [0, 0, 1, 1]}
    values = [
        ad.expected_loss(linear("abc", "linear", 4, each, "I"), design).value for each in (rules, hidden)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-12)


@pytest.mark.parametrize("bounds", [["a <= 0.999"], ["a < 1", "not b >= 1"], ["a <= 0.999 and b <= 0.999"]])
def test_a_bound_near_the_end_of_a_range_is_no_switch(bounds):
    problem = linear("ab", "0 + a + b", 2, [*bounds, at_most(1, "ab")], "I")
    assert ad.expected_loss(problem, 0.5 * np.eye(2)).value == pytest.approx(4 / 3, rel=3e-3)


@pytest.mark.parametrize(
    "rule", ["a == 0 or a == 1", "a == 1 or a == 0", "a * (1 - a) == 0", "a <= 0 or a >= 1"]
)
def test_a_factor_with_two_special_values(rule):
    assert ad.expected_loss(linear("ab", "0 + a + b", 2, [rule], "I"), np.eye(2)).value == pytest.approx(
        1 / 2 + 1 / 3
    )
    found = ad.find_design(linear("ab", "linear", 4, [rule]), starts=8, rng=1)
    assert found.loss.value == pytest.approx(-math.log(4))


def test_a_mean_over_narrow_ranges_beside_off():
    rules = [f"{name} == 0 or {name} >= 0.99" for name in "abcd"]
    problem = linear("abcd", "0 + a + b + c + d", 4, rules, "I")
    assert ad.expected_loss(problem, np.eye(4)).value == pytest.approx(4 * 0.995**2, rel=1e-3)


def test_exactly_so_many_parts_each_at_least_so_much():
    names = [f"x{index}" for index in range(15)]
    rules = [at_most(5, names).replace("<=", "=="), *(f"{name} == 0 or {name} >= 0.1" for name in names)]
    design = ad.find_design(
        linear(names, "linear", 15, rules, mixture={"factors": names}), starts=1, rng=1
    ).design
    assert ((design > 0).sum(axis=1) == 5).all()
    assert design[design > 0].min().min() >= 0.1 - 1e-12


def test_both_or_neither():
    rules = ["(a > 0) == (b > 0)", "(c > 0) == (d > 0)", "a * c == 0"]
    design = ad.find_design(linear("abcd", "linear", 5, rules), starts=4, rng=1).design
    assert np.linalg.matrix_rank(np.c_[np.ones(5), design]) == 5


def test_a_piece_that_is_written_by_the_parts_that_are_on():
    # Two edges, on each of which two parts have the mean square 1/3.
    problem = linear(
        "abcd", "linear", 4, ["a + b == 0 or a + b >= 1"], "I", mixture={"factors": list("abcd")}
    )
    assert ad.expected_loss(problem, np.eye(4)).value == pytest.approx(2 / 3)
