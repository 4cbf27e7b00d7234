"""Asks the package for estimates, and judges each against the oracle's answer."""

import math
import time
import warnings
from dataclasses import dataclass

from scipy import stats

import altdesign as ad

from . import answers, oracle
from .answers import CASES
from .oracle.model import LOSSES_IN_NATS

#: The rule: an estimate is within one of these of the truth, or else it warns.
RELATIVE_TOLERANCE = 0.01
NATS_TOLERANCE = 0.02
STANDARD_ERRORS = 3
#: A standard error comes from 16 scramblings, so a 95% interval takes Student's t on 15 degrees of freedom.
INTERVAL_MULTIPLIER = stats.t.ppf(0.975, 15)
ORACLE_MULTIPLIER = stats.norm.ppf(0.975)
#: A smaller standard error than this share of the loss is rounding: the estimate is exact, with no interval.
ROUNDING = 1e-10
#: Draws, and estimates for each seed asked for: cheap ones are repeated more, which sharpens their figures.
EFFORTS = {"default draws": (None, 1), "256 draws": (256, 4)}
SEARCHED = ["frequency", "frequency_amplitude", "peak", "swapped_rates", "enzyme_discrepancy", "logistic"]


@dataclass(frozen=True)
class Trial:
    name: str
    seed: int
    estimate: ad.Estimate
    truth: oracle.Answer
    #: Of its accuracy warnings. A DesignWarning does not excuse a wrong number.
    codes: tuple[str, ...]
    seconds: float
    design: dict[str, list[float]]

    @property
    def in_nats(self) -> bool:
        return CASES[self.name].problem["loss"] in LOSSES_IN_NATS

    @property
    def scale(self) -> float:
        return 1.0 if self.in_nats else abs(self.truth.value)

    @property
    def error(self) -> float:
        """As a share of the truth, or in nats."""
        return (self.estimate.value - self.truth.value) / self.scale

    @property
    def tolerance(self) -> float:
        return NATS_TOLERANCE if self.in_nats else RELATIVE_TOLERANCE

    @property
    def is_within_noise(self) -> bool:
        noise = math.hypot(self.estimate.standard_error, self.truth.error) / self.scale
        return math.isfinite(self.error) and abs(self.error) <= STANDARD_ERRORS * noise

    @property
    def is_good(self) -> bool:
        return abs(self.error) <= self.tolerance or self.is_within_noise

    @property
    def is_silently_wrong(self) -> bool:
        return not self.is_good and not self.codes

    @property
    def has_interval(self) -> bool:
        return self.estimate.standard_error > ROUNDING * self.scale

    @property
    def covers(self) -> bool:
        half_width = INTERVAL_MULTIPLIER * self.estimate.standard_error
        return abs(self.error) * self.scale <= math.hypot(half_width, ORACLE_MULTIPLIER * self.truth.error)


def _observed(call, *arguments, **keywords):
    """What the call returns, the codes of its accuracy warnings, and its seconds."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.perf_counter()
        result = call(*arguments, **keywords)
        seconds = time.perf_counter() - began
    codes = {each.message.code for each in caught if isinstance(each.message, ad.AccuracyWarning)}
    return result, tuple(sorted(codes)), seconds


def at_given_design(name: str, seeds: int) -> dict[str, list[Trial]]:
    case = CASES[name]
    problem = ad.Problem.from_dict(case.problem)
    truth = answers.stored(name)
    # Problems that shared their seeds would share their luck too.
    first_seed = 1000 * list(CASES).index(name)

    def trial(draws, seed):
        estimate, codes, seconds = _observed(
            ad.expected_loss, problem, case.design, method=case.method, draws=draws, rng=seed
        )
        return Trial(name, seed, estimate, truth, codes, seconds, case.design)

    return {
        effort: [trial(draws, first_seed + seed) for seed in range(repeats * seeds)]
        for effort, (draws, repeats) in EFFORTS.items()
    }


def at_found_design(name: str, seed: int, work: float = oracle.DEFAULT_WORK) -> Trial:
    problem = CASES[name].problem
    result, codes, seconds = _observed(ad.find_design, ad.Problem.from_dict(problem), rng=seed)
    design = {factor: result.design[factor].tolist() for factor in problem["factors"]}
    truth = oracle.expected_loss(problem, design, work=work)
    return Trial(name, seed, result.loss, truth, codes, seconds, design)
