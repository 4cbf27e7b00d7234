"""Holds the package's estimates against independent quadrature. See `python benches/calibration --help`."""

DEFAULT_SEEDS = 5


def run() -> list[tuple[str, str]]:
    """The rows for benches/run.py."""
    # Imported here so that the oracle can be used without altdesign.
    from . import report, trials
    from .answers import CASES

    given = {name: trials.at_given_design(name, DEFAULT_SEEDS) for name in CASES}
    found = [trials.at_found_design(name, seed=1) for name in trials.SEARCHED]
    return report.summary(given) + report.summary_of_searches(found)
