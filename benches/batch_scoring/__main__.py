"""Times expected_losses beside batched NumPy, and checks that the two agree."""

import argparse
import sys

from . import NUMPY_SECONDS, rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m batch_scoring", description=__doc__)
    parser.add_argument("substrings", nargs="*", help="rows whose label has any of these; by default all")
    parser.add_argument("--seconds", type=float, default=NUMPY_SECONDS, help="NumPy's time for each batch")
    options = parser.parse_args()
    every = rows(options.seconds)
    labels = [label for label in every if any(part in label for part in options.substrings or [""])]
    if not labels:
        parser.error("No row matches. The labels are:\n" + "\n".join(every))
    failed = False
    for label in labels:
        try:
            figure = every[label]()
        except Exception as error:
            figure = f"FAILED with {type(error).__name__}: {error}"
            failed = True
        print(f"| {label} | {figure} |", flush=True)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
