"""Everyday problems, on which an estimate should be right and should not warn."""

from .case import Case, case, glm, linear, nonlinear

RELATIVE = {"name": "squared_error", "relative": True}
SUBSTRATE = (0, 400)
SUBSTRATES = [20, 60, 60, 150, 400, 400]
TIME = (0, 10)
TIMES = [0, 0.5, 1, 2, 4]
DOSE = (0, 100)
DOSES = [0, 0, 10, 25, 100, 100]
CODED = (-1, 1)
BUMPS = {"variance_ratio": 1, "length_scale": 0.4}
STANDARD = "normal(mean=0, sd=1)"


def _enzyme(**noise):
    return nonlinear("vmax * x / (km + x)", noise, vmax="uniform(50, 200)", km="uniform(20, 200)")


def _decay(**noise):
    return nonlinear("a * exp(-k * x)", noise, a="uniform(1, 3)", k="lognormal(median=0.7, sigma=0.4)")


EMAX = nonlinear(
    "e0 + top * x / (ed50 + x)", {"sd": 1}, e0="uniform(-1, 1)", top="uniform(3, 8)", ed50="loguniform(5, 60)"
)
SATURATION = nonlinear("x / (k + x)", {"sd": 0.05}, k="lognormal(median=5e-8, sigma=0.7)")
LOGISTIC = glm("binomial", "a + b * x", {"a": STANDARD, "b": "uniform(1, 5)"})
COUNTS = glm("poisson", "a + b * x", {"a": "normal(mean=1.5, sd=0.4)", "b": "uniform(0, 1.5)"})
LIFETIMES = glm("gamma", "a + b * x", {"a": "normal(mean=0, sd=0.7)", "b": "uniform(-2, 0)"}, dispersion=0.3)
LINE = linear(["x"], {"sd": 1}, variance_ratio=1)
ROUGH = {"variance_ratio": 4, "length_scale": 0.2}
FOUR_FACTORS = Case(
    {
        "runs": 6,
        "loss": "squared_error",
        "factors": {name: {"low": -1, "high": 1} for name in ("x1", "x2", "x3", "x4")},
        "fitted": glm(
            "binomial",
            "b0 + b1 * x1 + b2 * x2 + b3 * x3 + b4 * x4",
            {
                "b0": "uniform(-3, 3)",
                "b1": "uniform(4, 10)",
                "b2": "uniform(5, 11)",
                "b3": "uniform(-6, 0)",
                "b4": "uniform(-2.5, 3.5)",
            },
        ),
    },
    {
        "x1": [-1, 1, -0.5, 0.5, 0, 1],
        "x2": [1, -1, 0, 0, 0.4, -0.5],
        "x3": [1, -1, -1, 1, 1, 1],
        "x4": [1, 1, -1, -1, 1, -1],
    },
)

ORDINARY = {
    "enzyme": case("squared_error", _enzyme(sd=6), SUBSTRATE, SUBSTRATES),
    "enzyme_discrepancy": case(
        "squared_error", _enzyme(sd=6), SUBSTRATE, SUBSTRATES, designer={"discrepancy": BUMPS}
    ),
    "enzyme_information": case(
        "self_information", _enzyme(sd=6), SUBSTRATE, SUBSTRATES, designer={"discrepancy": BUMPS}
    ),
    "enzyme_unknown_variance": case(
        "trace_variance", _enzyme(variance="inverse_gamma(shape=5, scale=200)"), SUBSTRATE, SUBSTRATES
    ),
    "enzyme_other_mean": case(
        "predictive_squared_error",
        _enzyme(sd=6),
        SUBSTRATE,
        SUBSTRATES,
        designer={"mean": "vmax * (1 - exp(-x / (1.5 * km)))"},
    ),
    "enzyme_D": case("D", _enzyme(sd=6), SUBSTRATE, SUBSTRATES),
    "saturation_in_molar": case("squared_error", SATURATION, (0, 1e-6), [2e-8, 5e-8, 1e-7, 3e-7]),
    "decay_relative": case(RELATIVE, _decay(sd=0.15), TIME, TIMES),
    "decay_entropy": case("entropy", _decay(sd=0.15), TIME, TIMES),
    "decay_half_life": case(
        {"name": "squared_error", "targets": {"half_life": "log(2) / k"}}, _decay(sd=0.15), TIME, TIMES
    ),
    "decay_cv": case("squared_error", _decay(sd=0.05, cv=0.15), TIME, TIMES),
    "decay_ignored_cv": case(
        "self_information", _decay(sd=0.15), TIME, TIMES, designer={"noise": {"sd": 0.1, "cv": 0.1}}
    ),
    "decay_narrower_designer": case(
        "trace_variance", _decay(sd=0.15), TIME, TIMES, designer={"priors": {"k": "uniform(0.8, 1.2)"}}
    ),
    "decay_cv_D": case("D", _decay(sd=0.05, cv=0.15), TIME, TIMES),
    "emax": case("squared_error", EMAX, DOSE, DOSES, interest=["ed50"]),
    "emax_prediction": case("predictive_squared_error", EMAX, DOSE, DOSES),
    "emax_A": case("A", EMAX, DOSE, DOSES),
    "logistic": case("squared_error", LOGISTIC, CODED, [-1, -0.5, -0.2, 0.2, 0.5, 1]),
    "logistic_information": case("self_information", LOGISTIC | {"trials": 5}, CODED, [-0.6, 0, 0.6]),
    "logistic_four_factors": FOUR_FACTORS,
    "logistic_D": case("D", LOGISTIC, CODED, [-1, -0.5, -0.2, 0.2, 0.5, 1]),
    "poisson": case("squared_error", COUNTS, CODED, [-1, 0, 1, 1]),
    "poisson_A": case("A", COUNTS, CODED, [-1, 0, 1, 1]),
    "gamma": case("entropy", LIFETIMES, CODED, [-1, -1, 1, 1]),
    "gamma_overdispersed": case(
        "squared_error", LIFETIMES, CODED, [-1, -1, 1, 1], designer={"dispersion": 0.5}
    ),
    "line_cv_discrepancy": case(
        "squared_error",
        LINE,
        (0, 1),
        [0, 0, 0.5, 0.5, 1, 1],
        designer={"noise": {"sd": 1, "cv": 1}, "discrepancy": ROUGH},
    ),
    "line_cv_df_discrepancy": case(
        "squared_error",
        LINE,
        (0, 1),
        [0, 0, 0.5, 0.5, 1, 1],
        method="conjugate",
        designer={"noise": {"sd": 1, "cv": 0.5, "df": 10}, "discrepancy": ROUGH},
    ),
    "quadratic_information": case(
        "self_information",
        linear(["x", "I(x**2)"], {"sd": 0.5}, mean=1, variance_ratio=4),
        CODED,
        [-1, -1, 0, 0, 1, 1],
        method="laplace",
        designer={"discrepancy": BUMPS},
    ),
}
