"""The rows of the table: a problem, and the same loss in NumPy."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import altdesign as ad

from . import bayesian, criteria
from .bayesian import Fit
from .matrices import Array, Columns, a_criterion, cholesky, d_criterion, e_criterion, gram, i_criterion
from .pieces import SPLINE_SIZE, Function, gauss_grid, moments, quadratic, spline

EXACT = 1e-7
# Interpolation, or derivatives by differences, on either side.
NUMERICAL = 1e-5
# The product's rule for the mean of a nonlinear model over the region aims at 0.4%.
REGION_RULE = 4e-3
# The smallest Gauss-Legendre grids that give these designs' predictive losses to 1e-4.
CUBE_NODES = 7
LINE_NODES = 18
# Room for the error of those grids and of the product's.
KERNEL_RULE = 3e-4

CUBE = {"factors": dict.fromkeys("abc", (-1, 1)), "runs": 16}
FOUR_FACTORS = {"factors": dict.fromkeys("abcd", (-1, 1)), "runs": 16}
TIMES = {"factors": {"t": (0, criteria.LAST_TIME)}, "runs": 12}
LINE = {"factors": {"x": (-1, 1)}, "runs": 12}


@dataclass(frozen=True)
class Case:
    label: str
    loss: str
    region: dict[str, Any]
    fitted: ad.Model
    # Takes designs of shape (factors, runs, batch).
    peer: Function
    # Designs at a time: enough to hide the cost of NumPy's calls, and few enough to stay in the cache.
    chunk: int = 1024
    designer: ad.Model | None = None
    tolerance: float = EXACT
    options: dict[str, Any] = field(default_factory=lambda: {"method": "exact"})
    # Random runs have replicates only on a few levels.
    on_levels: bool = False

    @property
    def name(self) -> str:
        return f"{self.loss}, {self.label}"

    def problem(self) -> ad.Problem:
        with warnings.catch_warnings():
            if callable(getattr(self.fitted, "mean", None)):
                # It is meant not to be traced.
                warnings.simplefilter("ignore", ad.DesignWarning)
            return ad.Problem(**self.region, loss=self.loss, fitted=self.fitted, designer=self.designer)

    def designs(self, count: int) -> Array:
        low, high = np.transpose(list(self.region["factors"].values()))
        shape = (count, self.region["runs"], len(low))
        rng = np.random.default_rng(0)
        return rng.choice([-1.0, 0.0, 1.0], shape) if self.on_levels else rng.uniform(low, high, shape)

    def with_numpy(self, designs: Array) -> Array:
        firsts = range(0, len(designs), self.chunk)
        return np.concatenate([self.peer(designs[first : first + self.chunk].T) for first in firsts])


def chain(information: Callable[[Array], Columns], measure: Callable[[Columns], Array]) -> Function:
    return lambda x: measure(information(x))


def measures(region: Array) -> dict[str, Callable[[Columns], Array]]:
    return {"D": d_criterion, "A": a_criterion, "I": partial(i_criterion, moments=region), "E": e_criterion}


def uniform_priors(guesses: dict[str, float]) -> dict[str, ad.Prior]:
    return {name: ad.Uniform(*bounds) for name, bounds in criteria.prior_bounds(guesses).items()}


BUMPS = ad.GaussianProcess(variance_ratio=1, length_scale=criteria.LENGTH)
QUADRATIC_MOMENTS = moments(quadratic, gauss_grid(3, 3))


def linear_criteria() -> list[Case]:
    model = ad.LinearModel("quadratic")
    case = partial(Case, "quadratic 16 x 3", region=CUBE, fitted=model)
    return [
        *(
            case(loss, peer=chain(lambda x: gram(quadratic(x)), measure))
            for loss, measure in measures(QUADRATIC_MOMENTS).items()
        ),
        *(
            case(loss, peer=criteria.with_replicates(loss), on_levels=True)
            for loss in ("DE", "AE", "DP", "AP")
        ),
        Case(
            "quadratic 16 x 3 with a fitted discrepancy",
            "D",
            CUBE,
            model.replace(discrepancy=BUMPS),
            chain(criteria.correlated_quadratic, d_criterion),
        ),
    ]


def nonlinear_criteria() -> list[Case]:
    curve = ad.NonlinearModel("c * (exp(-a*t) - exp(-b*t))", priors=criteria.CURVE)
    curve_measures = measures(moments(criteria.curve_slopes, gauss_grid(64, 1, 0, criteria.LAST_TIME)))
    compartment = ad.ODEModel(
        "blood / v",
        time="t",
        states={
            "gut": ad.State(start=criteria.DOSE, rate="-ka * gut"),
            "blood": ad.State(start=0, rate="ka * gut - ke * blood"),
        },
        priors=criteria.COMPARTMENT,
    )
    noisy = curve.replace(noise=ad.Noise(sd=1, cv=criteria.CV))
    untraced = curve.replace(mean=criteria.curve)
    others = [
        ("compartmental 12 x 1 with cv noise", noisy, criteria.curve_with_cv, EXACT),
        ("differential equation 12 x 1", compartment, criteria.compartment(), NUMERICAL),
        ("untraced function 12 x 1", untraced, criteria.curve_by_differences, NUMERICAL),
    ]
    case = partial(Case, region=TIMES, chunk=2048)
    return [
        *(
            case(
                "local compartmental 12 x 1",
                loss,
                fitted=curve,
                peer=chain(lambda x: gram(criteria.curve_slopes(x)), measure),
            )
            for loss, measure in curve_measures.items()
        ),
        *(
            case(
                f"local {label}", "D", fitted=model, peer=chain(information, d_criterion), tolerance=tolerance
            )
            for label, model, information, tolerance in others
        ),
        *(
            Case(
                "compartmental 12 x 1 over a prior",
                loss,
                TIMES,
                curve.replace(priors=uniform_priors(criteria.CURVE)),
                criteria.curve_over_prior(curve_measures[loss]),
                chunk=4,
                options={"draws": criteria.DRAWS},
            )
            for loss in "DA"
        ),
    ]


def glm_criteria() -> list[Case]:
    model = partial(ad.GLM, terms="linear", priors=criteria.PREDICTOR)
    logistic = model(family="binomial")
    logistic_measures = measures(moments(criteria.chance_slopes, gauss_grid(10, 4)))
    others = [
        ("Poisson", model(family="poisson"), np.exp),
        # Under the log link every weight is 1, which would only repeat the linear rows.
        ("gamma", model(family="gamma", link="inverse"), criteria.gamma_weight),
    ]
    case = partial(Case, region=FOUR_FACTORS)
    return [
        *(
            case(
                "local logistic 16 x 4",
                loss,
                fitted=logistic,
                peer=chain(criteria.glm(criteria.logistic_weight), measure),
                tolerance=REGION_RULE if loss == "I" else EXACT,
            )
            for loss, measure in logistic_measures.items()
        ),
        *(
            case(f"local {label} 16 x 4", "D", fitted=fitted, peer=chain(criteria.glm(weight), d_criterion))
            for label, fitted, weight in others
        ),
        *(
            case(
                "logistic 16 x 4 over a prior",
                loss,
                fitted=logistic.replace(priors=uniform_priors(criteria.PREDICTOR)),
                peer=criteria.logistic_over_prior(logistic_measures[loss]),
                chunk=4,
                options={"draws": criteria.DRAWS},
            )
            for loss in "DA"
        ),
    ]


def bayesian_losses() -> list[Case]:
    coefficients = ad.Coefficients(variance_ratio=bayesian.RATIO)
    known = ad.LinearModel("quadratic", coefficients=coefficients)
    variance = ad.InverseGamma(shape=bayesian.SHAPE, scale=bayesian.SCALE)
    unknown = known.replace(noise=ad.Noise(variance=variance))
    curve = ad.SplineModel(sizes=[SPLINE_SIZE], coefficients=coefficients)
    cubic = known.replace(terms="a * b * c + I(a**2) + I(b**2) + I(c**2) + I(a**3) + I(b**3) + I(c**3)")
    vague = known.replace(discrepancy=BUMPS.replace(length_scale=ad.Uniform(*bayesian.LENGTHS)))

    def case(label: str, loss: str, peer: Function, fitted: ad.Model = known, **keys: Any) -> Case:
        return Case(f"Bayesian quadratic 16 x 3{label}", loss, CUBE, fitted, peer, **keys)

    internal = partial(case, "")
    bumpy = partial(case, " under a discrepancy", designer=known.replace(discrepancy=BUMPS))
    student = partial(
        case,
        " under a discrepancy, inverse-gamma variance",
        fitted=unknown,
        designer=unknown.replace(discrepancy=BUMPS),
    )
    further = partial(case, " under further terms", designer=cubic)
    predictive = "predictive_squared_error"
    return [
        internal("squared_error", chain(bayesian.precision, a_criterion)),
        internal("self_information", lambda x: bayesian.normal_entropy(cholesky(bayesian.precision(x)))),
        internal(predictive, lambda x: i_criterion(bayesian.precision(x), QUADRATIC_MOMENTS)),
        bumpy("squared_error", lambda x: Fit(x).squared_error()),
        bumpy("self_information", lambda x: Fit(x).self_information()),
        student("trace_variance", lambda x: Fit(x).student_trace_variance()),
        student("self_information", lambda x: Fit(x).student_self_information()),
        case(
            " under a discrepancy of unknown length",
            "squared_error",
            bayesian.unknown_length(),
            designer=vague,
        ),
        bumpy(predictive, bayesian.prediction_under_bumps(quadratic, 3, CUBE_NODES), tolerance=KERNEL_RULE),
        further("squared_error", bayesian.under_further_terms(predictive=False)),
        further(predictive, bayesian.under_further_terms(predictive=True)),
        Case(
            f"spline of size {SPLINE_SIZE}, 12 x 1, under a discrepancy",
            predictive,
            LINE,
            curve,
            bayesian.prediction_under_bumps(spline, 1, LINE_NODES),
            designer=curve.replace(discrepancy=BUMPS),
            tolerance=KERNEL_RULE,
        ),
    ]


CASES = [*linear_criteria(), *nonlinear_criteria(), *glm_criteria(), *bayesian_losses()]
