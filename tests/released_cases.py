"""The models, designs and losses on which a release's values are recorded. See released_grid.py.

The recorded values are found by these names. Add setups freely, but do not change one that a release has.
"""

from dataclasses import dataclass, field

from released_functions import absolute_error, log_likelihood, opaque_mean, simulate
from released_objects import ROWS
from scipy import stats

import altdesign as ad

LOSSES = {
    "own": absolute_error,
    "squared_error weights": ad.Loss("squared_error", weights=[3, 0.5]),
    "squared_error relative": ad.Loss("squared_error", relative=True),
    "squared_error targets": ad.Loss("squared_error", targets={"ratio": "a / b", "sum": "a + b"}),
    "trace_variance relative": ad.Loss("trace_variance", relative=True),
    "trace_variance targets": ad.Loss("trace_variance", targets={"ratio": "a / b"}),
    "A weights": ad.Loss("A", weights=[3, 0.5]),
    "A relative": ad.Loss("A", relative=True),
    "A targets": ad.Loss("A", targets={"ratio": "a / b"}),
    "squared_error sum": ad.Loss("squared_error", targets={"end": "Intercept + x"}),
    "squared_error product": ad.Loss("squared_error", targets={"product": "Intercept * x"}),
    "A sum": ad.Loss("A", targets={"end": "Intercept + x"}),
    "self_information delta": ad.Loss("self_information", delta=True),
    "entropy delta": ad.Loss("entropy", delta=True),
    "DE kappa": ad.Loss("DE", kappa=3),
    "AE weights": ad.Loss("AE", weights=[3, 0.5]),
    "DP alpha": ad.Loss("DP", alpha=0.2),
    "AP weights": ad.Loss("AP", weights=[3, 0.5]),
}
PREDICTIVE = "predictive_squared_error"
TRUTH = ("squared_error", "self_information")
BAYESIAN = (*TRUTH, "trace_variance", "entropy", PREDICTIVE)
SHORT = (*TRUTH, "D")
USUAL = (*BAYESIAN, "D", "A", "I")
PURE_ERROR = ("DE", "AE", "DP", "AP")
EVERY = (*USUAL, *PURE_ERROR, "model_choice", "own")
DELTA = ("self_information delta", "entropy delta")

DESIGN = {"x": [0.1, 0.1, 0.3, 0.5, 0.7, 0.9, 1, 1]}
BLOCKED = {**DESIGN, "block": [1, 2, 1, 2, 2, 1, 1, 2]}
BLOCKS = {"blocks": [4, 4]}
EXISTING = {"existing": {"x": [0.2, 0.5, 0.8]}}
ONE_POINT = {"x": [0.5] * 8}


@dataclass(frozen=True)
class Setup:
    """A problem without its loss, a design for it, and the losses to try."""

    fitted: ad.Model
    designer: ad.Model | None = None
    losses: tuple[str, ...] = SHORT
    design: dict = field(default_factory=lambda: DESIGN)
    region: dict = field(default_factory=dict)
    #: Whether an ODE solver, a numerical derivative or a fitted table stands behind its values.
    numerical: bool = False
    #: The methods for which the release's answer is known to be wrong.
    left_out: tuple[str, ...] = ()

    def problem(self, loss):
        keys = {"factors": {"x": (0, 1)}, "runs": len(self.design["x"])} | self.region
        return ad.Problem(fitted=self.fitted, designer=self.designer, loss=LOSSES.get(loss, loss), **keys)


INVERSE_GAMMA = ad.Noise(variance=ad.InverseGamma(shape=5, scale=1))
NOISES = {
    "inverse gamma": INVERSE_GAMMA,
    "unknown sd": ad.Noise(sd=ad.Uniform(0.1, 0.4)),
    "exponential variance": ad.Noise(variance=ad.Exponential(mean=0.1)),
    "cv": ad.Noise(sd=0.2, cv=0.15),
    "df": ad.Noise(sd=0.2, df=7),
    "cv and df": ad.Noise(sd=0.2, cv=0.15, df=7),
    "unknown cv": ad.Noise(sd=0.2, cv=ad.Uniform(0.05, 0.2)),
    "unknown df": ad.Noise(sd=0.2, df=ad.Uniform(5, 20)),
}
BUMPS = ad.GaussianProcess(variance_ratio=0.8, length_scale=0.3)
DISCREPANCIES = {
    "matern52": BUMPS,
    **{name: BUMPS.replace(kernel=name) for name in ("matern32", "exponential", "squared_exponential")},
    "unknown ratio": BUMPS.replace(variance_ratio=ad.Exponential(mean=1)),
    "unknown length": BUMPS.replace(length_scale=ad.Uniform(0.1, 0.6)),
}

PRIORS = {"a": ad.Uniform(1, 2), "b": ad.Uniform(1, 3)}
GUESSES = {"a": 1.5, "b": 2}
NOISE = ad.Noise(sd=0.2)
FLAT = ad.LinearModel("x", noise=ad.Noise(sd=0.5))
LINE = FLAT.replace(coefficients=ad.Coefficients(mean=[3, -2], variance_ratio=0.5))
PARABOLA = FLAT.replace(terms="quadratic", coefficients=ad.Coefficients(mean=0.5, variance_ratio=2))
CURVE = ad.NonlinearModel(mean="a * exp(-b * x)", priors=PRIORS, noise=NOISE)
HYPERBOLA = CURVE.replace(mean="a / (1 + b * x)")
DECAY = ad.ODEModel("c", time="x", states={"c": ad.State("a", "-b * c")}, priors=PRIORS, noise=NOISE)
POISSON = ad.GLM(family="poisson", predictor="a + b * x", priors=PRIORS)
BINOMIAL = ad.GLM(family="binomial", trials=10, predictor="b * x - a", priors=PRIORS)
SIMULATOR = ad.CustomModel(simulate=simulate, priors=PRIORS)


def departures(name, model, losses):
    """Each noise and each discrepancy, in the fitted model and in the designer alone."""
    changes = {key: {"noise": noise} for key, noise in NOISES.items()}
    changes |= {key: {"discrepancy": bumps} for key, bumps in DISCREPANCIES.items()}
    changes["matern52 and inverse gamma"] = {"discrepancy": BUMPS, "noise": INVERSE_GAMMA}
    changes["matern52 and df"] = {"discrepancy": BUMPS, "noise": NOISES["df"]}
    changes["matern52 and cv"] = {"discrepancy": BUMPS, "noise": NOISES["cv"]}
    for key, change in changes.items():
        changed = model.replace(**change)
        left_out = ("exact",) if key == "matern52 and cv" else ()
        yield f"{name} with {key}", Setup(changed, None, (*losses, "D"), left_out=left_out)
        yield f"{name} against {key}", Setup(model, changed, losses, left_out=left_out)


def linear():
    conjugate = LINE.replace(noise=INVERSE_GAMMA)
    for name, model in {"flat": FLAT, "line": LINE, "conjugate": conjugate}.items():
        yield name, Setup(model, None, EVERY)
        yield f"{name} in blocks", Setup(model, None, (*USUAL, *PURE_ERROR), BLOCKED, BLOCKS)
        yield f"{name} after existing runs", Setup(model, None, (*SHORT, "I", "DE"), region=EXISTING)
        yield f"{name} for its slope", Setup(model, None, (*SHORT, "A", "DP"), region={"interest": "x"})
        yield f"{name} at one point", Setup(model, None, (*SHORT, "I", "DE"), ONE_POINT)
        yield f"{name} against full treatment", Setup(model, ad.FullTreatmentModel(), (*BAYESIAN, *DELTA))
        yield f"{name} against a parabola", Setup(model, PARABOLA, (*BAYESIAN, *DELTA))
        yield f"{name} against a curve", Setup(model, CURVE, BAYESIAN)
        yield f"{name} against a guessed curve", Setup(model, CURVE.replace(priors=GUESSES), BAYESIAN)
    yield from departures("line", LINE, (*TRUTH, PREDICTIVE))

    options = ("squared_error weights", "squared_error relative", "trace_variance relative", "A weights")
    options += ("squared_error sum", "squared_error product", "A sum")
    options += ("DE kappa", "AE weights", "DP alpha", "AP weights")
    bumpy = conjugate.replace(discrepancy=BUMPS)
    treatments = ad.FullTreatmentModel(kappa=3, mean=1, noise=INVERSE_GAMMA)
    correlated = ad.Coefficients(mean=1, variance_ratio=[[2, 0.5], [0.5, 1]])
    unrepeated = {"x": [0, 0.2, 0.5, 1]}
    yield "line with options", Setup(LINE, None, options)
    yield "line with options against bumps", Setup(LINE, bumpy, options[:6])
    yield "line with correlated coefficients", Setup(LINE.replace(coefficients=correlated))
    yield "line uncoded", Setup(LINE.replace(coded=False), None, USUAL)
    yield "line against a simulator", Setup(LINE, SIMULATOR, BAYESIAN)
    yield "line in blocks against bumps", Setup(LINE, bumpy, BAYESIAN, BLOCKED, BLOCKS)
    yield "line with bumps in blocks", Setup(bumpy, None, SHORT, BLOCKED, BLOCKS)
    yield "flat with inverse gamma", Setup(FLAT.replace(noise=INVERSE_GAMMA), None, USUAL)
    yield "flat with bumps", Setup(FLAT.replace(discrepancy=BUMPS), None, USUAL)
    yield "flat without replicates", Setup(FLAT, None, PURE_ERROR, unrepeated)
    yield "conjugate against bumps", Setup(conjugate, bumpy, (*BAYESIAN, *DELTA))
    yield "conjugate against df", Setup(conjugate, LINE.replace(noise=NOISES["df"]), (*TRUTH, *DELTA))
    yield "conjugate against uncertain treatments", Setup(conjugate, treatments, (*BAYESIAN, *DELTA))
    yield "conjugate in blocks against treatments", Setup(conjugate, treatments, TRUTH, BLOCKED, BLOCKS)
    yield "parabola against a line", Setup(PARABOLA, LINE, BAYESIAN)


def regions():
    design = {**DESIGN, "z": [0.9, 0.2, 0.5, 0.1, 0.3, 0.1, 0, 0], "salt": ["KCl", "NaCl"] * 4}
    factors = {"x": (0, 1), "z": (0, 1), "salt": ["KCl", "NaCl"]}
    plane = PARABOLA.replace(terms="x * z + salt")
    bumpy = plane.replace(discrepancy=BUMPS)
    curve = CURVE.replace(mean="a * exp(-b * x) * where(salt == 'KCl', 1, 1 + z)")
    box = {"factors": factors}
    corner = {"factors": factors, "constraints": ["x + z <= 1"]}
    yield "three factors", Setup(plane, None, (*USUAL, "DE", "AP"), design, box)
    yield "three factors against bumps", Setup(plane, bumpy, BAYESIAN, design, box)
    yield "three factors in a corner", Setup(plane, None, ("I", PREDICTIVE), design, corner)
    yield "three factors in a curve", Setup(curve, None, ("I", PREDICTIVE), design, corner)
    yield "candidates", Setup(LINE, None, ("I", PREDICTIVE), region={"candidates": DESIGN})

    blend = {"x": DESIGN["x"], "rest": [1 - share for share in DESIGN["x"]]}
    mixture = {"factors": {"x": (0, 1), "rest": (0, 1)}, "mixture": ["x", "rest"]}
    decades = {"factors": {"x": ad.Range(0.05, 1, scale="log")}}
    yield "mixture", Setup(FLAT.replace(terms="quadratic"), None, ("D", "I"), blend, mixture)
    yield "log scale", Setup(CURVE, CURVE.replace(discrepancy=BUMPS), (*TRUTH, "I"), region=decades)


def nonlinear():
    options = ("squared_error weights", "squared_error relative", "squared_error targets")
    options += ("trace_variance relative", "trace_variance targets", "A weights", "A relative", "A targets")
    guessed = CURVE.replace(priors=GUESSES)
    renamed = ad.NonlinearModel(mean="a * exp(-k * x)", priors={"a": PRIORS["a"], "k": PRIORS["b"]})
    offset = CURVE.replace(mean="a * exp(-b * x) + c", priors={"c": ad.Normal(mean=0, sd=0.1)})
    yield "curve", Setup(CURVE, None, (*EVERY, *options))
    yield "curve against a hyperbola", Setup(CURVE, HYPERBOLA, (*USUAL, "own", *options))
    yield "curve against an offset", Setup(CURVE, offset, BAYESIAN)
    yield "offset against a curve", Setup(offset, CURVE, TRUTH)
    yield "curve against other names", Setup(CURVE, renamed.replace(noise=NOISE), TRUTH)
    yield "curve against narrower priors", Setup(CURVE, CURVE.replace(priors={"b": ad.Uniform(1.5, 2)}))
    yield "curve against guesses", Setup(CURVE, guessed)
    yield "curve against full treatment", Setup(CURVE, ad.FullTreatmentModel(kappa=1, mean=1, noise=NOISE))
    yield "curve in blocks", Setup(CURVE, None, USUAL, BLOCKED, BLOCKS)
    yield "curve after existing runs", Setup(CURVE, region=EXISTING)
    yield "curve for its rate", Setup(CURVE, HYPERBOLA, USUAL, region={"interest": "b"})
    yield "curve at one point", Setup(CURVE, design=ONE_POINT)
    yield "curve with cv alone", Setup(CURVE.replace(noise=ad.Noise(cv=0.2)))
    yield "curve with one guess", Setup(CURVE.replace(priors={"a": 1.5}))
    yield "guesses", Setup(guessed, None, (*USUAL, *options))
    yield "guesses against a hyperbola", Setup(guessed, HYPERBOLA.replace(priors=GUESSES), BAYESIAN)
    yield "guesses in blocks", Setup(guessed, None, USUAL, BLOCKED, BLOCKS)
    yield from departures("curve", CURVE, TRUTH)
    yield from departures("guesses", guessed, TRUTH)

    responses = CURVE.replace(mean={"left": "a * exp(-b * x)", "made": "a * (1 - exp(-b * x))"})
    noises = {"left": NOISES["cv"], "made": NOISES["unknown sd"]}
    yield "two responses", Setup(responses, None, USUAL)
    yield "two responses with their own noise", Setup(responses.replace(noise=noises))
    yield "two responses against bumps", Setup(responses, responses.replace(discrepancy=BUMPS), TRUTH)
    yield "two responses in blocks", Setup(responses, None, SHORT, BLOCKED, BLOCKS)


def priors():
    named = [
        ad.LogUniform(1, 3),
        ad.Normal(mean=2, sd=0.3),
        ad.LogNormal(median=2, sigma=0.2),
        ad.HalfNormal(sd=1),
        ad.Exponential(mean=0.5),
        ad.Gamma(shape=8, rate=4),
        ad.InverseGamma(shape=12, scale=20),
        ad.Beta(2, 3),
    ]
    losses = (*SHORT, "A")
    for prior in named:
        yield f"prior {type(prior).__name__}", Setup(CURVE.replace(priors={"b": prior}), None, losses)
    others = {
        "SciPy": {"b": stats.weibull_min(4, scale=2)},
        "joint normal": {("a", "b"): ad.MultivariateNormal([1.5, 2], [[0.04, 0.02], [0.02, 0.09]])},
        "draws": {("a", "b"): ad.Draws(ROWS)},
    }
    for name, table in others.items():
        model = CURVE.replace(priors=table)
        numerical = name != "joint normal"
        yield f"prior {name}", Setup(model, None, losses, numerical=numerical)
        yield f"prior {name} for one", Setup(model, region={"interest": "b"}, numerical=numerical)
        yield f"curve against prior {name}", Setup(CURVE, model, ("squared_error", "D"), numerical=numerical)


def counts():
    links = {"logit": BINOMIAL, "probit": BINOMIAL, "cloglog": BINOMIAL}
    links |= {"log": POISSON, "identity": POISSON, "sqrt": POISSON}
    for link, model in links.items():
        yield f"link {link}", Setup(model.replace(link=link), None, USUAL)
        yield f"link {link} with guesses", Setup(model.replace(link=link, priors=GUESSES), None, ("D", "I"))
    for name, model in {"binomial": BINOMIAL, "poisson": POISSON}.items():
        changes = {
            "dispersion": {"dispersion": 0.1},
            "unknown dispersion": {"dispersion": ad.Uniform(0.05, 0.3)},
            "bumps": {"discrepancy": BUMPS.replace(variance_ratio=0.05)},
        }
        for key, change in changes.items():
            yield f"{name} with {key}", Setup(model.replace(**change))
            yield f"{name} against {key}", Setup(model, model.replace(**change), (*TRUTH, PREDICTIVE))
        yield f"{name} in blocks", Setup(model, None, (*SHORT, "I"), BLOCKED, BLOCKS)
    terms = ad.GLM(family="binomial", terms="x", priors={"x": PRIORS["b"], "*": ad.Normal(mean=0, sd=1)})
    yield "one trial with terms", Setup(terms, None, (*USUAL, "own"))
    yield "logit against cloglog", Setup(BINOMIAL, BINOMIAL.replace(link="cloglog"), BAYESIAN)
    yield "line against counts", Setup(LINE, POISSON, BAYESIAN)
    yield "curve against counts", Setup(CURVE.replace(mean="a + b * x"), POISSON.replace(link="identity"))


def equations():
    saturating = DECAY.replace(states={"c": ad.State("a", "-b * c / (1 + c)")})
    dosed = DECAY.replace(doses=[ad.Dose(state="c", amount=1, time=[0.4])])
    chain = {"c": ad.State("a", "-b * c"), "d": ad.State(0, "b * c - d")}
    stiff = {"c": ad.State("a", "-b * d * d"), "d": ad.State("a", "1e5 * (c - d)")}
    infused = {"c": ad.State("a", "where(x < 0.4, 2, 0) - b * c")}
    models = {
        "saturating": saturating,
        "dosed": dosed,
        "infused": DECAY.replace(states=infused),
        "two responses": DECAY.replace(mean={"parent": "c", "product": "d"}, states=chain),
        "cv": DECAY.replace(noise=NOISES["cv"]),
    }
    yield "ode", Setup(DECAY, None, USUAL, numerical=True)
    yield "ode against bumps", Setup(DECAY, DECAY.replace(discrepancy=BUMPS), BAYESIAN, numerical=True)
    yield "ode against saturating", Setup(DECAY, saturating, TRUTH, numerical=True)
    yield "ode stiff", Setup(DECAY.replace(states=stiff, priors=GUESSES), None, USUAL, numerical=True)
    yield "line against a guessed ode", Setup(LINE, DECAY.replace(priors=GUESSES), BAYESIAN, numerical=True)
    for name, model in models.items():
        yield f"ode {name}", Setup(model, numerical=True)
        yield f"ode {name} with guesses", Setup(model.replace(priors=GUESSES), None, USUAL, numerical=True)


def averages():
    choice = (*USUAL, "model_choice")
    spline = ad.SplineModel(sizes=[4, 6], coefficients=ad.Coefficients(variance_ratio=4), noise=NOISE)
    lines = ad.ModelAverage({"line": PARABOLA.replace(terms="x"), "parabola": PARABOLA})
    curves = ad.ModelAverage({"curve": CURVE, "hyperbola": HYPERBOLA})
    links = ad.ModelAverage({"logit": BINOMIAL, "cloglog": BINOMIAL.replace(link="cloglog")})
    guesses = curves.replace(priors=GUESSES)
    yield "spline", Setup(spline, None, choice)
    yield "spline with inverse gamma", Setup(spline.replace(noise=INVERSE_GAMMA), None, choice)
    yield "spline against a curve", Setup(spline, CURVE, (PREDICTIVE,))
    yield "spline against bumps", Setup(spline, CURVE.replace(discrepancy=BUMPS), (PREDICTIVE,))
    for name, model in {"lines": lines, "curves": curves, "links": links}.items():
        bumpy = model.replace(discrepancy=BUMPS.replace(variance_ratio=0.1))
        yield f"average of {name}", Setup(model, None, choice)
        yield f"average of {name} against bumps", Setup(model, bumpy, (*TRUTH, "model_choice"))
    yield "average of lines in blocks", Setup(lines, None, choice, BLOCKED, BLOCKS)
    yield "average of curves against one", Setup(curves, CURVE, (*TRUTH, "model_choice"))
    yield "average of guesses", Setup(guesses, None, ("D", "A", "I"))
    yield "line against an average", Setup(LINE, lines, BAYESIAN)
    yield "curve against an average", Setup(CURVE, curves, USUAL)


def own_functions():
    likelihood = SIMULATOR.replace(log_likelihood=log_likelihood)
    opaque = CURVE.replace(mean=opaque_mean)
    yield "curve against a simulator", Setup(CURVE, SIMULATOR, EVERY)
    yield "own likelihood", Setup(likelihood, None, EVERY)
    yield "own likelihood against a hyperbola", Setup(likelihood, HYPERBOLA, TRUTH)
    yield "own mean", Setup(opaque, None, USUAL, numerical=True)
    yield "own mean with guesses", Setup(opaque.replace(priors=GUESSES), None, USUAL, numerical=True)


GROUPS = (linear, regions, nonlinear, priors, counts, equations, averages, own_functions)
SETUPS = {name: setup for group in GROUPS for name, setup in group()}


def searches():
    """By name: a problem, and the keywords of its search."""
    cube = {"factors": dict.fromkeys("abc", ad.Levels([-1, 0, 1])), "runs": 14}
    surface = ad.Problem(fitted=ad.LinearModel("quadratic"), loss="D", **cube)
    three = {"factors": {"x": (0, 1)}, "runs": 3}
    stepped = {"factors": {"x": ad.Range(0, 1, step=0.25)}, "runs": 2}
    local = ad.Problem(fitted=CURVE.replace(priors=GUESSES), loss="D", **three)
    averaged = ad.Problem(fitted=CURVE, loss="A", **three)
    robust = ad.Problem(fitted=LINE, designer=LINE.replace(discrepancy=BUMPS), loss="squared_error", **three)
    simulated = ad.Problem(fitted=CURVE, designer=HYPERBOLA, loss="squared_error", **stepped)
    return {
        "surface": (surface, {"starts": 200}),
        "surface in blocks": (surface.replace(loss="I", blocks=[7, 7]), {"starts": 400}),
        "pure error": (surface.replace(loss="DP"), {"starts": 400}),
        "robust line": (robust, {"starts": 16}),
        "local": (local, {"starts": 16}),
        "local by ace": (local, {"search": "ace", "starts": 4}),
        "averaged": (averaged, {"starts": 4}),
        "averaged by ace": (averaged, {"search": "ace", "starts": 1}),
        "simulated": (simulated, {"starts": 2}),
        "simulated by ace": (robust, {"search": "ace", "method": "conjugate"}),
    }
