"""Every search stays in the region, reaches all of it, and refuses one that is empty."""

import itertools
import math
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import altdesign as ad

SQUARE = dict.fromkeys("ab", (-1, 1))


def linear(factors, terms, runs, loss="D", **keys):
    return ad.Problem(factors=factors, runs=runs, loss=loss, fitted=ad.LinearModel(terms=terms), **keys)


def find(problem, starts=32, **options):
    return ad.find_design(problem, starts=starts, rng=0, **options)


def mixture(factor, **keys):
    return linear(dict.fromkeys("abc", factor), mixture={"factors": list("abc"), "total": 1}, **keys)


def test_slides_along_a_curved_boundary():
    # The largest triangle in a circle is equilateral, and det X is twice its area.
    result = find(linear(SQUARE, "linear", 3, constraints=["a**2 + b**2 <= 1"]), starts=1)
    assert result.loss.value == pytest.approx(-math.log(27 / 4), abs=1e-4)
    assert (result.design["a"] ** 2 + result.design["b"] ** 2 <= 1 + 1e-14).all()


def test_crosses_between_separate_parts():
    islands = "(a <= -0.8 and b <= -0.8) or (a >= 0.8 and b >= 0.8)"
    start = {"a": [-1, -0.8, -1, -0.9], "b": [-1, -1, -0.8, -0.9]}
    design = find(linear(SQUARE, "a", 4, constraints=[islands]), starts=1, start=start).design
    assert list(design["a"]) == [-1, -1, 1, 1]


def test_finds_a_tiny_region():
    factors = dict.fromkeys("abcdefgh", (0, 1))
    design = find(
        linear(factors, "linear", 9, constraints=[" + ".join(factors) + " <= 0.1"]), starts=3
    ).design
    np.testing.assert_allclose(design, 0.1 * np.vstack([np.zeros(8), np.eye(8)[::-1]]), atol=1e-5)


def test_meets_an_equality():
    design = find(linear(SQUARE, "a + I(a**2)", 3, constraints=["a + 3 * b == 1"])).design
    np.testing.assert_allclose(design, [[-1, 2 / 3], [0, 1 / 3], [1, 0]], atol=1e-4)
    np.testing.assert_allclose(design["a"] + 3 * design["b"], 1, rtol=1e-11)


def test_decimal_steps_meet_a_bound_exactly():
    factors = {"a": ad.Range(0, 0.1, step=0.1), "b": ad.Range(0, 0.2, step=0.2)}
    assert 0.1 + 0.2 > 0.3
    assert (
        len(find(linear(factors, "interactions", 4, constraints=["a + b <= 0.3"])).design.drop_duplicates())
        == 4
    )


@pytest.mark.parametrize("search", ["exchange", "ace"])
def test_forbidden_combinations(search):
    pairs = [("p", "p"), ("p", "q"), ("q", "q"), ("q", "r"), ("r", "r")]
    allowed = " or ".join(f"(a == '{a}' and b == '{b}')" for a, b in pairs)
    problem = linear(dict.fromkeys("ab", ad.Levels(list("pqr"))), "linear", 5, constraints=[allowed])
    assert list(find(problem, starts=1, search=search).design.itertuples(index=False)) == pairs


def test_a_run_sheet_for_a_mixture():
    problem = mixture(ad.Range(0, 1, step=0.01), terms="0 + a*b*c", runs=7)
    result = find(problem)
    runs = [sorted(Decimal(repr(value)) for value in run) for run in result.design.values.tolist()]
    blends = Counter(" ".join(map(str, run)) for run in runs)
    assert blends == {"0.0 0.0 1.0": 3, "0.0 0.5 0.5": 3, "0.33 0.33 0.34": 1}
    assert result.loss.value == pytest.approx(-2 * math.log(0.25**3 * 0.33 * 0.33 * 0.34))


def test_a_bounded_mixture_reaches_its_vertices():
    design = find(mixture(ad.Range(0.1, 0.6), terms="0 + a + b + c", runs=6)).design
    assert all(sorted(run) == [0.1, 0.3, 0.6] for run in design.values.tolist())


def test_a_log_factor_is_searched_across_decades():
    # For a Hill curve of unknown position and slope, the doses lie at logits of ±1.0436.
    fitted = ad.NonlinearModel(mean="1 / (1 + (c / d)**h)", priors={"c": 1e-7, "h": 1}, noise=ad.Noise(sd=1))
    problem = ad.Problem(factors={"d": ad.Range(1e-10, 1, scale="log")}, runs=2, loss="D", fitted=fitted)
    np.testing.assert_allclose(
        find(problem, starts=4).design["d"], 1e-7 * np.exp([-1.0436, 1.0436]), rtol=1e-3
    )


def test_samples_keep_their_gap():
    fitted = ad.NonlinearModel(
        mean="70/v * ka/(ka - cl/v) * (exp(-cl/v*t) - exp(-ka*t))",
        priors={"cl": 0.15, "v": 8, "ka": 1},
        noise=ad.Noise(sd=1),
    )
    result = find(
        ad.Problem(factors={"t": ad.Range(0, 120, step=0.25, min_gap=1)}, runs=8, loss="D", fitted=fitted)
    )
    assert np.diff(result.design["t"]).min() >= 1
    assert result.loss.value <= -10.9313


def test_runs_are_packed_where_only_just_enough_room_is_left():
    design = find(linear({"t": ad.Range(0, 2.4, min_gap=0.1)}, "linear", 25), starts=1).design
    assert list(design["t"]) == [tenths / 10 for tenths in range(25)]


def test_max_replicates():
    problem = linear({"x": ad.Range(-1, 1, step=0.5)}, "linear", 6, max_replicates=2)
    assert sorted(np.abs(find(problem).design["x"])) == [0.5, 0.5, 1, 1, 1, 1]


def test_a_cap_that_does_not_bind_costs_nothing():
    decay = ad.NonlinearModel("a * exp(-k * x)", priors={"a": 1, "k": 3})
    problem = ad.Problem(factors={"x": (0, 1000)}, runs=4, loss="D", fitted=decay, max_replicates=2)
    np.testing.assert_allclose(find(problem).design["x"], [0, 0, 1 / 3, 1 / 3], atol=0.01)


@pytest.mark.parametrize(
    "problem",
    [
        linear(dict.fromkeys("ab", ad.Range(0, 24, min_gap=1)), "linear", 16, constraints="b >= a + 2"),
        linear(dict.fromkeys("ab", ad.Range(0, 10, min_gap=0.5)), "linear", 15, constraints="a + b <= 10"),
        mixture(ad.Range(0, 1, min_gap=0.05), terms="linear", runs=10),
    ],
    ids=["ordered", "bounded sum", "mixture"],
)
def test_gaps_in_factors_that_are_tied_together(problem):
    design = find(problem, starts=2).design
    for name, factor in problem.factors.items():
        assert np.diff(np.sort(design[name])).min() >= factor.min_gap * (1 - 1e-9)
    assert all(design.eval(constraint).all() for constraint in problem.constraints)


def test_a_start_shows_room_that_random_designs_miss():
    times = np.arange(23.0)
    factors = dict.fromkeys("ab", ad.Range(0, 24, min_gap=1))
    problem = linear(factors, "a", 23, constraints="b >= a + 2")
    found = ad.find_design(problem, start={"a": times, "b": times + 2}, rng=0)
    np.testing.assert_allclose(found.design["a"], times, atol=1e-6)


def test_a_trace_ingredient_has_no_dust():
    factors = {"a": (0, 100), "b": (0, 100), "c": (0.01, 0.05)}
    design = find(linear(factors, "quadratic", 6, mixture={"factors": list("abc"), "total": 100})).design
    assert (design.round(8) == design).all(axis=None)


def test_adds_to_existing_runs():
    existing = {"x": [-1, -1, 1, 1], "response": [3, 4, 8, 9], "notes": ["", "cloudy", "", ""]}
    result = find(linear({"x": (-1, 1)}, "quadratic", 2, existing=existing))
    assert result.design.to_dict("list") == {"x": [-1, -1, 1, 1, 0, 0], "existing": [True] * 4 + [False] * 2}
    assert result.loss.value == pytest.approx(-math.log(32))


def test_blocks_confound_the_highest_interaction():
    design = find(linear(dict.fromkeys("abc", ad.Levels([-1, 1])), "interactions", 8, blocks=[4, 4])).design
    assert len(design.drop_duplicates(list("abc"))) == 8
    assert (design[list("abc")].prod(axis=1).groupby(design["block"]).nunique() == 1).all()


def test_a_long_list_of_candidates():
    cloud = np.random.default_rng(0).uniform(-0.9, 0.9, (50_000, 2))
    corners = list(itertools.product([-1, 1], repeat=2))
    candidates = dict(zip("ab", np.vstack([cloud, corners]).T, strict=True))
    design = find(linear(SQUARE, "interactions", 8, candidates=candidates), starts=1).design
    assert Counter(design.itertuples(index=False)) == dict.fromkeys(corners, 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mixture(ad.Range(0.5, 1), terms="0 + a + b + c", runs=3), r"lower bounds total 1\.5"),
        (lambda: mixture(ad.Range(0, 0.9, step=0.3), terms="0 + a + b + c", runs=3), "mixture"),
        (lambda: linear(SQUARE, "a", 3, constraints=["a < b", "a + b > 3"]), r"meets `a \+ b > 3`\. Loosen"),
        (
            lambda: linear(SQUARE, "a", 3, constraints=["a > b", "a < 0.5", "b > a"]),
            "`a > b` and `b > a` together",
        ),
        (lambda: linear({"a": ad.Range(0, 1, min_gap=0.3)}, "a", 5), "min_gap"),
        (lambda: linear({"a": ad.Levels([0, 1])}, "a", 5, max_replicates=2), "max_replicates"),
        (
            lambda: linear(SQUARE, "a", 2, candidates={"a": [0, 1], "b": [1, 1]}, constraints=["b < 1"]),
            "`b < 1`",
        ),
        (lambda: linear({"a": ad.Levels([0, 1])}, "a + I(a**2)", 5), r"a ?\*\* ?2"),
    ],
)
def test_impossible_regions_are_refused(build, message):
    with pytest.raises(ad.ProblemError, match=message):
        find(build())


def test_a_design_outside_is_scored_with_a_warning():
    problem = linear(SQUARE, "a", 2, constraints=["a + b <= 1"])
    with pytest.warns(ad.DesignWarning, match=r"run 2: a = 1, b = 1 breaks the constraint `a \+ b <= 1`"):
        assert ad.expected_loss(problem, {"a": [-1, 1], "b": [0, 1]}).value == pytest.approx(-math.log(4))


@st.composite
def regions(draw):
    """A region that holds a design, because each of its rules leaves room near x = y = 1."""
    step, part_step = draw(st.sampled_from([None, 0.05, 0.25])), draw(st.sampled_from([None, 0.05]))
    factors = {
        "x": ad.Range(
            1, 9, step=step, scale=draw(st.sampled_from(["linear", "log"])) if not step else "linear"
        ),
        "y": draw(st.sampled_from([ad.Range(1, 5), ad.Levels([1, 2, 5]), ad.Range(1, 5, step=0.1)])),
        "salt": ad.Levels(["KCl", "NaCl"]),
        "t": ad.Range(
            0, 3, step=step, min_gap=draw(st.sampled_from([None, 0.25, 1 / 3 if not step else 0.2]))
        ),
    }
    radius, slope = draw(st.floats(4, 9)), draw(st.floats(0.5, 2))
    rules = [
        f"x**2 + y**2 <= {radius**2}",
        f"x + {slope} * y < 8",
        "not (salt == 'KCl' and x > 3)",
        "x < 2 or x > 2.5",
    ]
    keys = {"constraints": draw(st.lists(st.sampled_from(rules), unique=True))}
    if draw(st.booleans()):
        factors |= {name: ad.Range(draw(st.integers(0, 4)) / 20, 0.6, step=part_step) for name in "pqr"}
        keys["mixture"] = {"factors": list("pqr"), "total": 1}
    if draw(st.booleans()):
        keys["blocks"] = [3, 4]
    elif draw(st.booleans()):
        keys["existing"] = {name: ["KCl" if name == "salt" else 1.0] for name in factors}
    keys["max_replicates"] = draw(st.sampled_from([None, 1, 2]))
    return linear(factors, "x + t + p" if "p" in factors else "x + t", 7, draw(st.sampled_from("DA")), **keys)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(regions(), st.sampled_from(["exchange", "ace"]), st.integers(0, 99))
def test_random_regions_give_feasible_designs(problem, search, seed):
    whole = ad.find_design(problem, search=search, starts=1, rng=seed).design
    design = whole[~whole["existing"]] if "existing" in whole else whole
    assert len(design) == 7
    for name, factor in problem.factors.items():
        if isinstance(factor, ad.Levels):
            assert design[name].isin(factor.levels).all()
            continue
        for value in design[name]:
            assert factor.low <= value <= factor.high
            assert repr(value) != "-0.0"
            # Runs a third apart that fill the space between a bound and an existing run have no shorter form.
            is_pinned = (
                factor.min_gap == 1 / 3 and "existing" in whole and abs(3 * value - round(3 * value)) < 1e-12
            )
            assert round(value, 10) == value or is_pinned
            assert (
                not factor.step
                or (Decimal(repr(value)) - Decimal(repr(factor.low))) % Decimal(repr(factor.step)) == 0
            )
        assert np.diff(np.sort(whole[name])).min() >= (factor.min_gap or 0) - 1e-12
    for rule in problem.constraints:
        assert all(eval(rule.replace("<=", "<= 1e-12 +"), {}, run) for run in design.to_dict("records"))
    if problem.mixture:
        assert all(
            sum(Decimal(repr(part)) for part in run) == 1 for run in design[list("pqr")].values.tolist()
        )
    if problem.blocks:
        assert list(design["block"]) == [1] * 3 + [2] * 4
    assert whole.value_counts(list(problem.factors)).max() <= (problem.max_replicates or 8)
