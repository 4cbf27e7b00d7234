"""The lines and the headline figures of the calibration report."""

import math
import statistics

from . import answers
from .trials import EFFORTS, STANDARD_ERRORS, Trial

LEAST_COVERAGE = 0.93
MOST_FALSE_ALARMS = 0.05
COLUMNS = f"{'bias':>11} {'wrong':>5} {'covers':>6} {'warns':>5} {'s':>5}"
GIVEN_HEADER = "\n".join(
    [
        "bias: the mean error of unwarned estimates, with * if it is beyond their noise",
        "wrong: unwarned estimates that break the rule; covers: unwarned 95% intervals that hold the truth",
        "",
        " " * 44 + "".join(f" | {effort:<{len(COLUMNS)}}" for effort in EFFORTS),
        f"{'problem':<24} {'truth':>11} {'±':>7}" + f" | {COLUMNS}" * len(EFFORTS),
    ]
)
FOUND_HEADER = (
    f"{'found design':<24} seed {'reported':>21} {'truth':>21} {'error':>10} {'given':>10} {'s':>5}"
)


def _amount(error: float, trial: Trial) -> str:
    return f"{error:+.3f} nat" if trial.in_nats else f"{error:+.2%}"


def _unwarned(trials: list[Trial]) -> list[Trial]:
    return [trial for trial in trials if not trial.codes]


def _intervals(trials: list[Trial]) -> list[bool]:
    return [trial.covers for trial in _unwarned(trials) if trial.has_interval]


def _bias(trials: list[Trial]) -> tuple[float, bool]:
    """The mean error of one problem's trials, and whether it is beyond their noise and the oracle's."""
    first = trials[0]
    bias = statistics.fmean(trial.error for trial in trials)
    noise = math.hypot(*(trial.estimate.standard_error for trial in trials)) / len(trials)
    return bias, abs(bias) * first.scale > STANDARD_ERRORS * math.hypot(
        noise, first.truth.error
    ) + 1e-9 * first.scale


def _share(flags: list[bool]) -> str:
    return f"{sum(flags) / len(flags):.1%} of {len(flags)}" if flags else "none to judge"


def given_line(name: str, by_effort: dict[str, list[Trial]]) -> str:
    everything = [trial for trials in by_effort.values() for trial in trials]
    first = everything[0]
    cells = [f"{name:<24} {first.truth.value:>11.6g} {first.truth.error:>7.1g}"]
    for trials in by_effort.values():
        unwarned = _unwarned(trials)
        bias = "- "
        if unwarned:
            mean, is_real = _bias(unwarned)
            bias = _amount(mean, first) + ("*" if is_real else " ")
        intervals = _intervals(trials)
        covers = f"{sum(intervals)}/{len(intervals)}" if intervals else "-"
        wrong = sum(trial.is_silently_wrong for trial in trials)
        seconds = statistics.fmean(trial.seconds for trial in trials)
        cells.append(f"{bias:>11} {wrong:>5} {covers:>6} {len(trials) - len(unwarned):>5} {seconds:>5.2f}")
    codes = sorted({code for trial in everything for code in trial.codes})
    return " ".join([" | ".join(cells), *codes])


def found_line(trial: Trial) -> str:
    reported = f"{trial.estimate.value:.5g} ± {trial.estimate.standard_error:.2g}"
    truth = f"{trial.truth.value:.5g} ± {trial.truth.error:.2g}"
    verdict = " ".join(trial.codes) or ("WRONG" if trial.is_silently_wrong else "right")
    runs = "; ".join(", ".join(f"{run:.4g}" for run in column) for column in trial.design.values())
    return (
        f"{trial.name:<24} {trial.seed:>4} {reported:>21} {truth:>21} {_amount(trial.error, trial):>10} "
        f"{answers.stored(trial.name).value:>10.5g} {trial.seconds:>5.1f} {verdict}, at {runs}"
    )


def _worst_bias(problems: list[list[Trial]]) -> str:
    """The largest against its tolerance, of the biases that are beyond noise."""
    biases = [(*_bias(unwarned), unwarned[0]) for unwarned in map(_unwarned, problems) if unwarned]
    real = [(bias, trial) for bias, is_real, trial in biases if is_real]
    if not real:
        return "none beyond noise"
    bias, trial = max(real, key=lambda pair: abs(pair[0]) / pair[1].tolerance)
    return f"{_amount(bias, trial)} ({trial.name})"


def summary(given: dict[str, dict[str, list[Trial]]]) -> list[tuple[str, str]]:
    rows = []
    for effort in EFFORTS:
        problems = [by_effort[effort] for by_effort in given.values()]
        trials = [trial for problem in problems for trial in problem]
        false_alarms = [bool(trial.codes) for trial in trials if trial.is_good]
        figures = {
            "worst unwarned bias": _worst_bias(problems),
            "estimates that are wrong without a warning": _share([each.is_silently_wrong for each in trials]),
            f"95% intervals that cover (target {LEAST_COVERAGE:.0%} or more)": _share(_intervals(trials)),
            f"good estimates that warn (target under {MOST_FALSE_ALARMS:.0%})": _share(false_alarms),
        }
        rows += [(f"Calibration, {effort}: {label}", figure) for label, figure in figures.items()]
    return rows


def summary_of_searches(found: list[Trial]) -> list[tuple[str, str]]:
    wrong = [f"{trial.name} {_amount(trial.error, trial)}" for trial in found if trial.is_silently_wrong]
    figure = f"{len(wrong)} of {len(found)}" + (f" ({', '.join(wrong)})" if wrong else "")
    return [("Calibration, found designs: losses that are wrong without a warning", figure)]
