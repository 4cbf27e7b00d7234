"""Problems whose posteriors have several modes, or whose losses have heavy tails."""

from .case import case, linear, lognormal_rows, nonlinear

UNIT = (0, 1)
RELATIVE = {"name": "squared_error", "relative": True}
EIGHT_TIMES = [0.13, 0.29, 0.41, 0.58, 0.66, 0.79, 0.93, 1]
BEST_SIX_TIMES = [0.185, 0.274, 0.39, 0.805, 0.91, 0.986]
FIVE_ON_A_LINE = [-1, -1, 0, 1, 1]
STANDARD = "normal(mean=0, sd=1)"


def _frequency(**noise):
    return nonlinear("sin(w * x)", noise, w="uniform(2, 30)")


def _student(sd, df):
    return {"noise": {"sd": sd, "df": df}}


def _peak(sd):
    return nonlinear("exp(-((x - m) / 0.06)**2 / 2)", {"sd": sd}, m="uniform(0, 1)")


def _decay(**noise):
    return nonlinear("exp(-k * x)", noise, k="uniform(0.2, 3)")


def _member(probability, prior):
    return nonlinear("sin(w * x)", {"sd": 0.3}, w=prior) | {"probability": probability}


LINE = nonlinear("a + b * x", {"sd": 1}, a=STANDARD, b=STANDARD)
SWAPPED_RATES = nonlinear(
    "2 * x * exp(-a * x) * exprel((a - b) * x)",
    {"sd": 0.08},
    a="lognormal(median=0.4, sigma=0.4)",
    b="lognormal(median=1.5, sigma=0.4)",
)
TWO_PEAKS = nonlinear(
    "exp(-((x - a) / 0.15)**2 / 2) + exp(-((x - b) / 0.15)**2 / 2)",
    {"sd": 0.15},
    a="uniform(0, 0.7)",
    b="uniform(0.3, 1)",
)
SQUARED_SLOPE = nonlinear("b**2 * x", {"sd": 0.2}, b="normal(mean=1.5, sd=0.6)")

MULTIMODAL = {
    "frequency": case(
        "squared_error", _frequency(sd=0.06), UNIT, BEST_SIX_TIMES, designer=_student(0.06, df=5)
    ),
    "frequency_outliers": case(
        "squared_error", _frequency(sd=0.12), UNIT, EIGHT_TIMES, designer=_student(0.12, df=5)
    ),
    "frequency_noisy": case("squared_error", _frequency(sd=0.23), UNIT, EIGHT_TIMES),
    "frequency_aliased": case("squared_error", _frequency(sd=0.15), UNIT, [0.25, 0.5, 0.75, 1]),
    "frequency_entropy": case("entropy", _frequency(sd=0.3), UNIT, BEST_SIX_TIMES),
    "frequency_information": case(
        "self_information", _frequency(sd=0.2), UNIT, EIGHT_TIMES, designer=_student(0.2, df=4)
    ),
    "frequency_fitted_t": case("squared_error", _frequency(sd=0.15, df=4), UNIT, BEST_SIX_TIMES),
    "frequency_prediction": case("predictive_squared_error", _frequency(sd=0.25), UNIT, BEST_SIX_TIMES),
    "frequency_amplitude": case(
        "squared_error",
        nonlinear("a * sin(w * x)", {"sd": 0.2}, a="uniform(0.7, 1.5)", w="uniform(2, 20)"),
        UNIT,
        EIGHT_TIMES,
    ),
    "frequency_phase": case(
        "trace_variance",
        nonlinear("sin(w * x + p)", {"sd": 0.25}, w="uniform(2, 16)", p="uniform(-1, 1)"),
        UNIT,
        EIGHT_TIMES,
    ),
    "peak": case("squared_error", _peak(0.17), UNIT, [0.05 + 0.1 * step for step in range(10)]),
    "peak_with_gaps": case("self_information", _peak(0.1), UNIT, [0.1, 0.3, 0.5, 0.7, 0.9]),
    "peak_outliers": case(
        "squared_error",
        _peak(0.05),
        UNIT,
        [0.05 + 0.1 * step for step in range(10)],
        designer=_student(0.05, df=3),
    ),
    "swapped_rates": case("squared_error", SWAPPED_RATES, (0, 10), [0.3, 0.8, 1.5, 3, 5, 8]),
    "swapped_rates_entropy": case("entropy", SWAPPED_RATES, (0, 10), [0.3, 0.8, 1.5, 3, 5, 8]),
    "swapped_labels": case("squared_error", TWO_PEAKS, UNIT, [0, 0.2, 0.4, 0.6, 0.8, 1]),
    "sign": case("squared_error", SQUARED_SLOPE, UNIT, [0.5, 1, 1]),
    "sign_and_offset": case(
        "squared_error",
        nonlinear("a + b**2 * x", {"sd": 0.4}, a="uniform(-1, 1)", b="uniform(-0.8, 2)"),
        UNIT,
        [0, 0, 1, 1],
    ),
    "mixture_prior": case(
        "squared_error",
        {
            "model": "average",
            "models": {
                "slow": _member(0.97, "normal(mean=5, sd=1)"),
                "fast": _member(0.03, "normal(mean=18, sd=1)"),
            },
        },
        UNIT,
        [0.2, 0.45, 0.5, 0.95],
    ),
}

HEAVY_TAILED = {
    "line_df_2.2": case("self_information", LINE, (-1, 1), FIVE_ON_A_LINE, designer=_student(1, df=2.2)),
    "line_df_3": case("squared_error", LINE, (-1, 1), FIVE_ON_A_LINE, designer=_student(1, df=3)),
    "line_df_5": case("squared_error", LINE, (-1, 1), FIVE_ON_A_LINE, designer=_student(1, df=5)),
    "line_inverse_gamma": case(
        "squared_error",
        LINE,
        (-1, 1),
        FIVE_ON_A_LINE,
        designer={"noise": {"variance": "inverse_gamma(shape=2.2, scale=3)"}},
    ),
    "quadratic_inverse_gamma": case(
        "squared_error",
        linear(["x", "I(x**2)"], {"variance": "inverse_gamma(shape=2.5, scale=2)"}, variance_ratio=2),
        (-1, 1),
        [-1, -1, 0, 0, 1, 1],
        method="conjugate",
    ),
    "decay_df_2.5": case(
        "squared_error", _decay(sd=0.02), (0, 4), [0.4, 0.7, 1, 2], designer=_student(0.02, df=2.5)
    ),
    "decay_fitted_t": case("self_information", _decay(sd=0.04, df=3), (0, 4), [0.4, 0.7, 1, 2]),
    "decay_inverse_gamma": case(
        "squared_error", _decay(variance="inverse_gamma(shape=1.5, scale=0.001)"), (0, 4), [0.4, 0.7, 1, 2]
    ),
    # The criterion is exp(2 k x) / x^2 for one time x. Here its mean is finite and its variance is not.
    "decay_A_long_tail": case(
        "A", nonlinear("exp(-k * x)", {"sd": 0.1}, k="gamma(shape=4, rate=4)"), (0, 4), [1.1, 1.1]
    ),
    "rows_relative": case(
        RELATIVE,
        nonlinear("exp(-k * x)", {"sd": 0.02}, **lognormal_rows(400, 0.3, k=1)),
        (0, 4),
        [0.5, 1, 1, 2],
    ),
    "rows_of_two": case(
        "squared_error",
        nonlinear("a * exp(-k * x)", {"sd": 0.1}, **lognormal_rows(1000, 0.4, a=2, k=1)),
        (0, 4),
        [0, 0.5, 1, 2],
    ),
}
