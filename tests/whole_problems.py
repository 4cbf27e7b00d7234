"""Draws whole problems from a seed, and writes each in any units. Factor `x` runs from 0 to 1 in its own."""

import math
import random
import re
from dataclasses import dataclass, replace

import altdesign as ad

#: A mean, and its priors as (family, centre, spread).
CURVES = {
    "decay": ("a * exp(-b * x)", {"a": ("uniform", 2, 0.5), "b": ("lognormal", 2, 0.4)}),
    "saturation": ("a * x / (b + x)", {"a": ("gamma", 3, 0.25), "b": ("uniform", 0.3, 0.7)}),
    "one rate": ("2 - 2 * exp(-a * x)", {"a": ("lognormal", 2, 0.6)}),
    "vague constant": ("2 * x / (a + x)", {"a": ("lognormal", 0.3, 1.5)}),
    "sigmoid": ("3 * expit(b * (x - a))", {"a": ("normal", 0.5, 0.2), "b": ("uniform", 6, 0.5)}),
    "wave": ("2 * sin(a * x)", {"a": ("uniform", 8, 0.8)}),
    "peak": ("2 * exp(-((x - a) / 0.15)**2)", {"a": ("uniform", 0.5, 0.9)}),
}
PREDICTOR = ("a + b * (x - 0.5)", {"a": ("normal", 0.5, 1), "b": ("uniform", 2, 0.6)})
FAMILIES = ["binomial", "poisson", "gamma"]
SQUARED = ["squared_error", "trace_variance"]
IN_NATS = ["self_information", "entropy"]
ABOUT_THE_CURVE = ["predictive_squared_error", "I"]
CRITERIA = ["D", "A", "E", "I"]
LOSSES = ["squared_error", "self_information", *SQUARED, *IN_NATS, "predictive_squared_error"] * 2 + CRITERIA
POWERS_OF_X = ["Intercept", "x", "I(x**2)"]
#: Units lie within this many powers of ten of 1, as moles do of nanomoles.
DECADES = 9


@dataclass(frozen=True)
class Units:
    """What a value of 1 becomes. A linear model's coefficients follow the response and the factor."""

    factor: float = 1.0
    response: float = 1.0
    parameters: tuple[float, ...] = (1.0, 1.0)


@dataclass(frozen=True)
class Errors:
    """How responses stray from the mean. A GLM has only the discrepancy."""

    sd: float = 1.0
    #: Of an inverse-gamma variance whose mean is sd^2.
    shape: float | None = None
    cv: float | None = None
    df: float | None = None
    #: The variance ratio and the length scale.
    discrepancy: tuple[float, float] | None = None

    def keys(self, unit: float, has_noise: bool) -> dict:
        keys = {}
        if has_noise:
            sd = self.sd * unit
            noise = {"sd": sd}
            if self.shape:
                noise = {"variance": f"inverse_gamma(shape={self.shape}, scale={(self.shape - 1) * sd**2})"}
            keys["noise"] = noise | {key: getattr(self, key) for key in ("cv", "df") if getattr(self, key)}
        if self.discrepancy:
            keys["discrepancy"] = dict(zip(("variance_ratio", "length_scale"), self.discrepancy, strict=True))
        return keys


@dataclass(frozen=True)
class Recipe:
    #: "linear", a key of CURVES or one of FAMILIES.
    model: str
    loss: str
    runs: tuple[float, ...]
    fitted: Errors
    designer: Errors | None = None
    blocks: tuple[int, ...] | None = None
    relative: bool = False
    only_last_of_interest: bool = False
    degree: int = 1
    coded: bool = True
    #: The prior mean and variance ratio of each coefficient, or None for a flat prior.
    coefficients: tuple[float, float] | None = None
    #: A linear model is then given to the package as an expression with normal priors.
    as_nonlinear: bool = False
    units: Units = Units()

    @property
    def can_be_written_as_nonlinear(self) -> bool:
        """A prior that scales with an unknown variance has no such form."""
        is_known = not any(errors.shape for errors in (self.fitted, self.designer) if errors)
        return self.model == "linear" and self.coefficients is not None and is_known

    def design(self, order=None) -> dict:
        columns = {"x": [run * self.units.factor for run in self.runs]}
        if self.blocks:
            columns["block"] = [block for block, size in enumerate(self.blocks, 1) for _ in range(size)]
        order = order or range(len(self.runs))
        return {name: [column[index] for index in order] for name, column in columns.items()}

    def as_dict(self) -> dict:
        units = self._units_of_interest()
        loss = {"name": self.loss}
        if self.relative:
            loss["relative"] = True
        elif self.loss in (*SQUARED, "A", "E") and len(set(units.values())) > 1:
            # These weights measure every error in the first parameter's units.
            first = next(iter(units.values()))
            loss["weights"] = {name: (first / unit) ** 2 for name, unit in units.items()}
        problem = {
            "runs": len(self.runs),
            "factors": {"x": {"low": 0, "high": self.units.factor}},
            "loss": loss,
            "fitted": self._model(self.fitted),
            "designer": self.designer and self._model(self.designer),
            "blocks": self.blocks and list(self.blocks),
            "interest": list(units) if self.only_last_of_interest else None,
        }
        return {key: value for key, value in problem.items() if value}

    def problem(self) -> ad.Problem:
        return ad.Problem.from_dict(self.as_dict())

    def conversion(self) -> tuple[float, float]:
        """The factor and the shift that take the loss from units of 1 to these units."""
        units = list(self._units_of_interest().values())
        if self.loss in (*IN_NATS, "D"):
            return 1.0, (2 if self.loss == "D" else 1) * sum(map(math.log, units))
        if self.loss in ABOUT_THE_CURVE:
            return self._response_unit() ** 2, 0.0
        return (1.0 if self.relative else units[0] ** 2), 0.0

    def _response_unit(self) -> float:
        return 1.0 if self.model in ("binomial", "poisson") else self.units.response

    def _parameter_units(self) -> dict[str, float]:
        if self.model != "linear":
            return dict(zip(CURVES.get(self.model, PREDICTOR)[1], self.units.parameters, strict=False))
        names = ["c0", "c1", "c2"] if self.as_nonlinear else POWERS_OF_X
        per_power = 1.0 if self.coded else self.units.factor
        return {names[power]: self.units.response / per_power**power for power in range(self.degree + 1)}

    def _units_of_interest(self) -> dict[str, float]:
        units = list(self._parameter_units().items())
        return dict(units[-1:] if self.only_last_of_interest else units)

    def _model(self, errors: Errors) -> dict:
        keys = errors.keys(self.units.response, has_noise=self.model not in FAMILIES)
        return (self._linear(errors) if self.model == "linear" else self._curve()) | keys

    def _curve(self) -> dict:
        expression, priors = CURVES.get(self.model, PREDICTOR)
        units = self._parameter_units()
        priors = {name: _prior(*prior, units[name]) for name, prior in priors.items()}
        for name, unit in (units | {"x": self.units.factor}).items():
            if unit != 1:
                expression = re.sub(rf"\b{name}\b", f"({name} / {unit})", expression)
        unit = self._response_unit()
        if self.model in CURVES:
            mean = expression if unit == 1 else f"{unit} * ({expression})"
            return {"model": "nonlinear", "mean": mean, "priors": priors}
        predictor = expression if unit == 1 else f"{expression} + log({unit})"
        keys = {"binomial": {"trials": 3}, "poisson": {}, "gamma": {"dispersion": 0.2}}[self.model]
        return {"model": "glm", "family": self.model, "predictor": predictor, "priors": priors} | keys

    def _linear(self, errors: Errors) -> dict:
        units = self._parameter_units()
        model = {"model": "linear", "terms": POWERS_OF_X[1 : self.degree + 1], "coded": self.coded}
        if self.coefficients is None:
            return model
        mean, ratio = self.coefficients
        if not self.as_nonlinear:
            means = [mean * unit for unit in units.values()]
            ratios = [ratio * (unit / self.units.response) ** 2 for unit in units.values()]
            return model | {"coefficients": {"mean": means, "variance_ratio": ratios}}
        x = f"(2 * x / {self.units.factor} - 1)" if self.coded else "x"
        terms = ["c0", f"c1 * {x}", f"c2 * {x}**2"][: self.degree + 1]
        sd = errors.sd * math.sqrt(ratio)
        priors = {name: f"normal(mean={mean * unit}, sd={sd * unit})" for name, unit in units.items()}
        return {"model": "nonlinear", "mean": " + ".join(terms), "priors": priors}


def _prior(family: str, centre: float, spread: float, unit: float) -> str:
    centre *= unit
    return {
        "uniform": f"uniform({centre * (1 - spread)}, {centre * (1 + spread)})",
        "normal": f"normal(mean={centre}, sd={centre * spread})",
        "lognormal": f"lognormal(median={centre}, sigma={spread})",
        "gamma": f"gamma(shape={spread**-2}, scale={centre * spread**2})",
    }[family]


def _draw_errors(rng: random.Random, sd: float, chance: float, has_noise: bool) -> Errors:
    """Each feature comes with this chance, whatever the others do, so that every mix turns up."""

    def sometimes(*choices):
        return rng.choice(choices) if rng.random() < chance else None

    errors = Errors(discrepancy=sometimes((0.3, 0.5), (1, 0.3), (4, 0.2)))
    if not has_noise:
        return errors
    shape = sometimes(None, None, 2.5, 6)
    return replace(errors, sd=sd, shape=shape, cv=sometimes(0.1, 0.3, 1), df=sometimes(2.2, 3, 5, 10))


def draw_recipe(seed: int) -> Recipe:
    rng = random.Random(seed)
    model = rng.choice(rng.choices([["linear"], list(CURVES), FAMILIES], weights=[5, 4, 1])[0])
    has_noise = model not in FAMILIES
    loss = rng.choice(LOSSES)
    # Three settings that lie apart, all in the first block, keep every model here estimable.
    runs = [rng.choice(choices) for choices in ([0.05, 0.15], [0.4, 0.55], [0.8, 1])]
    runs += [rng.choice([*runs, 0, round(rng.random(), 2)]) for _ in range(rng.randint(2, 4))]
    first_block = rng.randint(3, len(runs) - 2)
    sd = rng.choice([0.1, 0.3, 1])
    designer = _draw_errors(rng, sd * rng.choice([1, 1, 0.7, 1.5]), 0.5, has_noise)
    recipe = Recipe(
        model,
        loss,
        tuple(runs),
        fitted=_draw_errors(rng, sd, 0.15, has_noise),
        designer=designer if rng.random() < 0.8 else None,
        blocks=(first_block, len(runs) - first_block) if rng.random() < 0.25 else None,
        relative=model in CURVES and model != "sigmoid" and loss in (*SQUARED, "A") and rng.random() < 0.3,
        only_last_of_interest=loss not in ABOUT_THE_CURVE and rng.random() < 0.2,
    )
    if model != "linear":
        return recipe
    coefficients = (rng.choice([0, 1]), rng.choice([0.5, 1, 4])) if rng.random() < 0.8 else None
    return replace(recipe, degree=rng.randint(1, 2), coded=rng.random() < 0.7, coefficients=coefficients)


def draw_units(seed: int) -> Units:
    rng = random.Random(f"units {seed}")
    factor, response, *parameters = (10.0 ** rng.randint(-DECADES, DECADES) for _ in range(4))
    # Parameters with one unit need no weights, which is another route through the package.
    return Units(factor, response, tuple(parameters if rng.random() < 0.5 else parameters[:1] * 2))
