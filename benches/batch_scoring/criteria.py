"""Information matrices and criteria in NumPy, for designs x of shape (factors, runs, batch)."""

from collections.abc import Callable

import numpy as np
from scipy import integrate, stats

from .matrices import Array, Columns, cholesky, gram, inverse_root, log_det
from .pieces import Function, from_pairs, linear, matern, matern_rate, pair_distances, quadratic, tabulated

LENGTH = 0.3
ALPHA = 0.05
LAST_TIME = 12
CV = 0.1
DOSE = 100
DRAWS = 1024
# Each prior is uniform within this share of a best guess. Wider ones make the product take more draws of A.
SPREAD = 0.2
CURVE = {"a": 0.2, "b": 1.2, "c": 20.0}
COMPARTMENT = {"ka": 1.2, "ke": 0.2, "v": 5.0}
# The predictor stays positive, as the gamma family's inverse link needs.
PREDICTOR = {"Intercept": 2.0, "a": 0.7, "b": -0.5, "c": 0.4, "d": -0.2}
# Of the differential equation's table, whose error is then near the product's default tolerance.
TIME_STEPS = 2**15
RELATIVE_STEP = 1e-5


def with_replicates(loss: str) -> Function:
    """DE, AE, DP or AP of a quadratic, for 16 runs on the levels -1, 0 and 1."""
    runs = 16
    size = 10
    pure = np.arange(runs)
    joint = loss.startswith("D")
    if loss.endswith("E"):
        # No design that separates the terms has more pure error than residual.
        factors = (1 + runs) * (runs - size) - runs * np.minimum(pure, runs - size)
    else:
        factors = np.where(pure > 0, stats.f.ppf(1 - ALPHA, size if joint else 1, pure), np.inf)

    def score(x: Array) -> Array:
        treatments = np.sort(x.T @ [1.0, 3.0, 9.0], axis=1).T
        factor = factors[(treatments[1:] == treatments[:-1]).sum(axis=0)]
        with np.errstate(all="ignore"):
            root = cholesky(gram(quadratic(x)))
            logarithm = log_det(root)
            if joint:
                value = size * np.log(factor) - logarithm
            else:
                half = inverse_root(root)
                value = factor * np.einsum("ijb,ijb->b", half, half)
        # On these levels the determinant is a whole number, so under a half it is 0.
        return np.where(logarithm > np.log(0.5), value, np.inf)

    return score


def correlated_quadratic(x: Array) -> Columns:
    """X' inv(I + C) X. The factorisation whitens the terms as it goes."""
    runs = x.shape[1]
    x = np.ascontiguousarray(x)
    covariance = from_pairs(matern(pair_distances(x * matern_rate(LENGTH))), runs, diagonal=2)
    stacked = np.concatenate([covariance, quadratic(x)])
    return gram(cholesky([stacked[j:, j] for j in range(runs)])[runs:])


def curve(t: Array, a: Array, b: Array, c: Array) -> Array:
    # Tracing cannot follow a conversion to an array of numbers.
    t = np.asarray(t, dtype=float)
    return c * (np.exp(-a * t) - np.exp(-b * t))


def curve_slopes(x: Array, draws: Array | None = None) -> Array:
    a, b, c = CURVE.values() if draws is None else draws
    t = np.ascontiguousarray(x[0])
    slopes = np.empty((3, *np.broadcast_shapes(t.shape, np.shape(a))))
    for slope, rate in zip(slopes[:2], (a, b), strict=True):
        np.exp(np.multiply(t, -rate, out=slope), out=slope)
    np.subtract(slopes[0], slopes[1], out=slopes[2])
    slopes[:2] *= t
    slopes[0] *= -c
    slopes[1] *= c
    return slopes


def curve_with_cv(x: Array) -> Columns:
    """The size of the noise tells about the mean too, which is the weight's second part."""
    slopes = curve_slopes(x)
    growing = np.square(CV * CURVE["c"] * slopes[2])
    precision = 1 / (1 + growing)
    return gram(slopes, precision * (1 + 2 * CV**2 * growing * precision))


def curve_by_differences(x: Array) -> Columns:
    """Like the product, this may only call the function."""
    t = np.ascontiguousarray(x[0])
    guesses = np.array(list(CURVE.values()))
    slopes = np.empty((len(guesses), *t.shape))
    for slope, step in zip(slopes, np.diag(RELATIVE_STEP * guesses), strict=True):
        np.subtract(curve(t, *guesses + step), curve(t, *guesses - step), out=slope)
        slope *= 0.5 / step.sum()
    return gram(slopes)


def compartment() -> Callable[[Array], Columns]:
    """Solves the states and their derivatives once, for every design."""
    ka, ke, v = COMPARTMENT.values()

    def rates(_: float, states: Array) -> list[float]:
        gut, blood, gut_by_ka, blood_by_ka, blood_by_ke = states
        flow_by_ka = gut + ka * gut_by_ka
        return [
            -ka * gut,
            ka * gut - ke * blood,
            -flow_by_ka,
            flow_by_ka - ke * blood_by_ka,
            -blood - ke * blood_by_ke,
        ]

    def solve(t: Array) -> Array:
        start = [DOSE, 0, 0, 0, 0]
        states = integrate.solve_ivp(rates, (0, LAST_TIME), start, "DOP853", t, rtol=1e-11, atol=1e-12).y
        return np.array([states[3], states[4], -states[1] / v]) / v

    slopes = tabulated(solve, LAST_TIME, TIME_STEPS)
    return lambda x: gram(slopes(np.ascontiguousarray(x[0])))


def logistic_weight(predictor: Array) -> Array:
    odds = np.exp(predictor, out=predictor)
    total = odds + 1
    total *= total
    return np.divide(odds, total, out=odds)


def gamma_weight(predictor: Array) -> Array:
    return 1 / np.square(predictor)


def predictor_of(terms: Array) -> Array:
    return (list(PREDICTOR.values()) @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:])


def glm(weight: Function) -> Callable[[Array], Columns]:
    def information(x: Array) -> Columns:
        terms = linear(x)
        return gram(terms, weight(predictor_of(terms)))

    return information


def chance_slopes(x: Array) -> Array:
    terms = linear(x)
    return terms * logistic_weight(predictor_of(terms))


def prior_bounds(guesses: dict[str, float]) -> dict[str, tuple[float, float]]:
    return {name: (at - SPREAD * abs(at), at + SPREAD * abs(at)) for name, at in guesses.items()}


def prior_draws(guesses: dict[str, float]) -> Array:
    uniform = stats.qmc.Sobol(len(guesses), rng=0).random(DRAWS)
    return stats.qmc.scale(uniform, *np.transpose(list(prior_bounds(guesses).values()))).T.copy()


def curve_over_prior(measure: Callable[[Columns], Array]) -> Function:
    draws = prior_draws(CURVE)

    def score(x: Array) -> Array:
        slopes = curve_slopes(x[..., None], draws)
        return measure(gram(slopes.reshape(*slopes.shape[:2], -1))).reshape(-1, DRAWS).mean(axis=1)

    return score


def logistic_over_prior(measure: Callable[[Columns], Array]) -> Function:
    """A design's products of terms serve every draw, so BLAS can form all of its matrices at once."""
    draws = prior_draws(PREDICTOR)
    columns, rows = np.triu_indices(len(draws))
    starts = np.flatnonzero(rows == columns)[1:]

    def score(x: Array) -> Array:
        terms = linear(x).T
        products = (terms[..., rows] * terms[..., columns]).mT
        entries = np.empty((len(rows), len(terms), DRAWS))
        for design, (own_terms, own_products) in enumerate(zip(terms, products, strict=True)):
            np.matmul(own_products, logistic_weight(own_terms @ draws), out=entries[:, design])
        return measure(np.split(entries.reshape(len(rows), -1), starts)).reshape(-1, DRAWS).mean(axis=1)

    return score
