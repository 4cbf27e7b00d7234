"""What a design is scored by. A new loss is a row of `KINDS` here and a variant of `LossPlan` in Rust."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool
from pydantic.json_schema import SkipJsonSchema

from altdesign._errors import ProblemError, did_you_mean, listed, under

from .expressions import Untraceable, arguments_of, trace
from .models.base import Function, name_of, to_expression
from .models.callbacks import as_floats
from .models.custom import UserFunction
from .spec import (
    AS_NUMBER,
    ByName,
    Floats,
    FrozenDict,
    Spec,
    parsed_by,
    shown,
    to_name,
    to_number,
    to_tuple,
)


class Kind(NamedTuple):
    options: tuple[str, ...] = ()
    # A function of the fitted model's information matrix, with no data to simulate.
    is_criterion: bool = False
    # About chosen parameters, not about predictions or the choice of a model.
    has_interest: bool = True
    # For a logarithmic loss: how much it falls for each parameter whose variance shrinks by a factor e.
    log_unit: float | None = None
    # Lemma 2.1 holds: the estimate is the one that minimises this loss, so no model beats the designer.
    is_bounded: bool = False
    # For a criterion with the full-treatment designer built in: the criterion without it.
    trusting: str | None = None

    @property
    def is_in_nats(self) -> bool:
        """Whether the prior's entropy less the loss is a gain of information."""
        return self.log_unit is not None and not self.is_criterion


_SUMMED = ("weights", "targets", "relative")
KINDS = {
    "squared_error": Kind(_SUMMED, is_bounded=True),
    "trace_variance": Kind(_SUMMED),
    "self_information": Kind(("delta",), log_unit=0.5, is_bounded=True),
    "entropy": Kind(("delta",), log_unit=0.5),
    "predictive_squared_error": Kind(has_interest=False, is_bounded=True),
    "model_choice": Kind(has_interest=False, is_bounded=True),
    "D": Kind(is_criterion=True, log_unit=1),
    "A": Kind(_SUMMED, is_criterion=True),
    "I": Kind(is_criterion=True, has_interest=False),
    "DE": Kind(("kappa",), is_criterion=True, log_unit=1, trusting="D"),
    "AE": Kind(("kappa", "weights"), is_criterion=True, trusting="A"),
    "DP": Kind(("alpha",), is_criterion=True, log_unit=1, trusting="D"),
    "AP": Kind(("alpha", "weights"), is_criterion=True, trusting="A"),
    "custom": Kind(("function",)),
}


def _to_weights(value: Any) -> Any:
    by_name = isinstance(value, Mapping)
    weights = tuple(map(to_number, value.values() if by_name else to_tuple(value)))
    if any(weight < 0 for weight in weights):
        raise ProblemError("must not be negative.")
    return FrozenDict(zip(map(to_name, value), weights, strict=True)) if by_name else weights


def _to_target(value: Any) -> str:
    if not callable(value):
        return to_expression(value)
    rng = np.random.default_rng(0)
    try:
        return trace(value, {name: rng.lognormal(size=64) for name in arguments_of(value, [])})
    except Untraceable as reason:
        raise ProblemError(
            f"the function cannot be traced, since {reason}. Write it as an expression."
        ) from None


def _to_loss_name(value: Any) -> str:
    if not isinstance(value, str) or value not in KINDS:
        word = (
            value.lower().removesuffix("ity").removesuffix("optimal").strip(" -_")
            if isinstance(value, str)
            else ""
        )
        raise ProblemError(f"{shown(value)} is not a loss. {did_you_mean(word, _NAMES_IN_FILES)}")
    return value


_NAMES_IN_FILES: list[Any] = [name for name, kind in KINDS.items() if "function" not in kind.options]
LossName = Annotated[str, Field(json_schema_extra={"enum": _NAMES_IN_FILES}), BeforeValidator(_to_loss_name)]


class Loss(Spec):
    """A loss by `name`, with its options; or the user's own `function` of (truth, sample, weights).

    That function gets two dicts by parameter, of true values (sets,) and of posterior samples (sets, points),
    and the samples' weights (sets, points), which sum to 1 in each set. It returns a loss for each set.
    """

    _positional = ("name",)
    name: LossName
    weights: (
        Annotated[
            Mapping[str, float] | tuple[float, ...], parsed_by(_to_weights, dict[str, float] | list[float])
        ]
        | None
    ) = None
    relative: StrictBool = False
    targets: ByName[Annotated[str, parsed_by(_to_target, str)]] | None = None
    delta: StrictBool = False
    kappa: Annotated[float, Field(ge=0), AS_NUMBER] | None = None
    alpha: Annotated[float, Field(gt=0, lt=1), AS_NUMBER] = 0.05
    function: SkipJsonSchema[UserFunction | None] = None

    if TYPE_CHECKING:

        def __init__(
            self,
            name: str = "custom",
            *,
            weights: Mapping[str, float] | Sequence[float] | None = None,
            relative: bool = False,
            targets: Mapping[str, str | Function] | None = None,
            delta: bool = False,
            kappa: float | None = None,
            alpha: float = 0.05,
            function: Function | None = None,
        ) -> None: ...

    @classmethod
    def _prepare(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if callable(keys.get("name")):
            return {**keys, "name": "custom", "function": keys["name"]}
        return {"name": "custom", **keys} if "function" in keys else keys

    @classmethod
    def _coerce(cls, value: Any) -> Loss:
        if isinstance(value, str):
            return cls(_to_loss_name(value))
        return cls(function=value) if callable(value) else super()._coerce(value)

    @property
    def _kind(self) -> Kind:
        return KINDS[self.name]

    @property
    def _title(self) -> str:
        """What people are shown: the name, after any option that changes its units."""
        return "weighted " * (self.weights is not None) + "relative " * self.relative + self.name

    def _check(self) -> None:
        for option in self._given():
            if option not in ("name", *self._kind.options):
                takers = [name for name, kind in KINDS.items() if option in kind.options]
                raise ProblemError(
                    f"{self.name} does not take this option, which is for {listed(takers)}.", option
                )
        if self.name == "custom" and self.function is None:
            raise ProblemError("a custom loss needs a Python function.", "function")
        if self.targets is not None and not self.targets:
            raise ProblemError("is empty. Name a target, or leave the key out.", "targets")

    def _plain(self) -> Any:
        return self.name if len(self._given()) == 1 else self.to_dict()

    def _trusting(self) -> Loss:
        """This loss, without any doubt about the model that is built into it."""
        name = self._kind.trusting
        if name is None:
            return self
        return Loss(
            name, **{key: value for key, value in self._given().items() if key in KINDS[name].options}
        )

    def _weights_of(self, matches: Mapping[str, list[str]], names: Sequence[str]) -> list[float]:
        """One for each of `names`. `matches` gives those that each key of `weights` stands for."""
        with under("weights"):
            if isinstance(self.weights, Mapping):
                for key in self.weights:
                    if not matches[key]:
                        raise ProblemError(f"the loss is not about {shown(key)}. {did_you_mean(key, names)}")
                found = {name: weight for key, weight in self.weights.items() for name in matches[key]}
                weights = [found.get(name, 1.0) for name in names]
            else:
                weights = [1.0] * len(names) if self.weights is None else list(self.weights)
            if len(weights) != len(names):
                raise ProblemError(f"has {len(weights)} entries, but needs one for each of {listed(names)}.")
            if names and not any(weights):
                raise ProblemError("all are 0, so every design would be as good as any other.")
        return weights

    def _plan(self) -> dict[str, Any]:
        options = {key: getattr(self, key) for key in ("name", "relative", "delta", "kappa", "alpha")}
        return {"kind": "criterion" if self._kind.is_criterion else self.name, **options}


class OwnLoss:
    """Calls the user's loss with the parameters of interest by name."""

    def __init__(self, function: Function, rows: Mapping[str, int]) -> None:
        self.function, self.rows = function, rows

    def __call__(self, truth: Floats, sample: Floats, weights: Floats) -> Floats:
        by_name = [
            {name: np.array(values[row]) for name, row in self.rows.items()} for values in (truth, sample)
        ]
        result = self.function(*by_name, np.array(weights))
        losses = as_floats(result, self.function, [weights.shape[:1]], "one loss for each data set")
        for index in np.flatnonzero(np.isnan(losses))[:1]:
            place = ", ".join(f"{name} = {truth[row, index]:g}" for name, row in self.rows.items())
            raise ProblemError(
                f"the function {name_of(self.function)} returned NaN where the truth is {place}.", "loss"
            )
        return losses
