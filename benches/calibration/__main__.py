"""Holds the package's estimates against independent quadrature, and prints how well they are calibrated."""

import argparse
import fnmatch
import sys
from pathlib import Path

# Running a folder puts the folder itself on the path, and importing it as a package needs its parent.
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from calibration import DEFAULT_SEEDS, answers, oracle, report, trials


def main() -> None:
    parser = argparse.ArgumentParser(prog="python benches/calibration", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help="problems, or patterns such as 'frequency*'; by default all")
    add("--seeds", type=int, default=DEFAULT_SEEDS, help="at default draws; 256 draws get four times as many")
    add("--searches", type=int, default=1, help="seeds of find_design for each searched problem; 0 skips it")
    add("--recompute", action="store_true", help="write the oracle's answers anew, and score nothing")
    add("--work", type=float, default=oracle.DEFAULT_WORK, help="the oracle's data sets x grid nodes")
    options = parser.parse_args()
    for pattern in options.names:
        if not fnmatch.filter(answers.CASES, pattern):
            parser.error(f"There is no problem {pattern}. Choose from: {', '.join(answers.CASES)}")
    patterns = options.names or ["*"]
    names = [name for name in answers.CASES if any(fnmatch.fnmatch(name, each) for each in patterns)]
    if options.recompute:
        answers.recompute(names, options.work)
        return

    rows = []
    if options.seeds:
        print(report.GIVEN_HEADER)
        given = {}
        for name in names:
            given[name] = trials.at_given_design(name, options.seeds)
            print(report.given_line(name, given[name]), flush=True)
        rows += report.summary(given)
    if options.searches and (searched := [name for name in names if name in trials.SEARCHED]):
        print(f"\n{report.FOUND_HEADER}")
        found = []
        for name in searched:
            for seed in range(1, options.searches + 1):
                found.append(trials.at_found_design(name, seed, options.work))
                print(report.found_line(found[-1]), flush=True)
        rows += report.summary_of_searches(found)
    print()
    for label, figure in rows:
        print(f"{label}: {figure}")


main()
