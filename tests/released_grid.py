"""Records a release's values over the grid of released_cases.py, and sets today's values beside them.

    python tests/released_grid.py tests/stored/COMMIT     with that release's Python: writes values.json
    python tests/released_grid.py --compare [--only TEXT] prints all that is not as it was recorded

Only the public API is used, so that any version can run it.
"""

import argparse
import json
import math
import statistics
import warnings
from dataclasses import dataclass
from pathlib import Path

from released_cases import SETUPS, searches
from released_corrections import correct

import altdesign as ad

STORED = Path(__file__).parent / "stored"
METHODS = ("exact", "conjugate", "laplace", "nested", "asymptotic")
DRAWS = {
    # As for `laplace`, which is the slowest and so need not run twice.
    "auto": {"draws": 128},
    "conjugate": {"draws": 1024},
    "laplace": {"draws": 128},
    "nested": {"draws": 256, "inner_draws": 512},
    "asymptotic": {"draws": 128},
}
SEED = 1
#: The release is also scored with these, to learn what noise does to figures that have no standard error.
OTHER_SEEDS = range(2, 9)

IDENTICAL = 1e-12
ROUNDING = 1e-9
NUMERICAL_ROUNDING = 1e-6
#: Combined standard errors by which a loss may move.
ERRORS = 3
#: The same for an `error.*` diagnostic. It is wider since that spread is known from few seeds.
DIAGNOSTIC_ERRORS = 5
#: A standard error may grow to this multiple of the largest recorded. Otherwise noise could hide any change.
NOISE_GROWTH = 3


def score(problem, design, method, seed=SEED):
    """The figures of one estimate, or None if the method is refused."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            estimate = ad.expected_loss(
                problem, design, method=method, rng=seed, threads=1, **DRAWS.get(method, {})
            )
        except ad.ProblemError:
            return None
    return {
        "method": estimate.method,
        "value": estimate.value,
        "standard_error": estimate.standard_error,
        "information_gain": estimate.information_gain,
        "errors": {key: figure for key, figure in estimate.diagnostics.items() if key.startswith("error.")},
        "warned": any(issubclass(warning.category, ad.AccuracyWarning) for warning in caught),
    }


def noise_of(problem, design, figures):
    """How an estimate's figures vary with the seed."""
    if figures["method"] == "exact" or not math.isfinite(figures["value"]):
        return {}
    repeats = [figures, *(score(problem, design, figures["method"], seed) for seed in OTHER_SEEDS)]
    spreads = {key: statistics.stdev(each["errors"][key] for each in repeats) for key in figures["errors"]}
    return {
        "spreads": {key: float(f"{spread:.3g}") for key, spread in spreads.items()},
        "largest_standard_error": float(f"{max(each['standard_error'] for each in repeats):.3g}"),
        "warns_by_chance": len({each["warned"] for each in repeats}) > 1,
    }


def measure(setup, loss, with_noise=False):
    """The figures of each method that applies, and under "auto" the name of the one that it takes."""
    with warnings.catch_warnings(action="ignore", category=ad.DesignWarning):
        try:
            problem = setup.problem(loss)
        except ad.ProblemError:
            return {}

    entry = {}
    automatic = None if setup.left_out else score(problem, setup.design, "auto")
    if automatic:
        entry["auto"] = automatic["method"]
    for method in METHODS:
        if method in setup.left_out:
            continue
        is_done = method == entry.get("auto") == "laplace"
        figures = automatic if is_done else score(problem, setup.design, method)
        if figures:
            entry[method] = figures | (noise_of(problem, setup.design, figures) if with_noise else {})
    return entry


def search(name):
    problem, settings = searches()[name]
    with warnings.catch_warnings(action="ignore", category=ad.AccuracyWarning):
        result = ad.find_design(problem, rng=SEED, **settings)
    return {
        "design": result.design.to_dict("list"),
        "value": result.loss.value,
        "standard_error": result.loss.standard_error,
    }


@dataclass(frozen=True)
class Change:
    """Something that is not as it was recorded."""

    text: str
    #: Whether rounding or noise explains it.
    allowed: bool = False


def number_changes(what, old, new, rounding, error=0.0, errors=ERRORS):
    if math.isclose(new, old, rel_tol=IDENTICAL, abs_tol=1e-15):
        return
    if not math.isfinite(old) or not math.isfinite(new):
        yield Change(f"{what}: {old} -> {new}")
        return
    size = max(abs(old), abs(new))
    gap = abs(new - old)
    text = f"{what}: {old:.12g} -> {new:.12g}, relative {gap / size:.1e}"
    if error:
        text += f", {(new - old) / error:+.2f} SEs"
    yield Change(text, gap <= rounding * size + errors * error)


def figure_changes(what, old, new, rounding):
    error = math.hypot(old["standard_error"], new["standard_error"])
    yield from number_changes(what, old["value"], new["value"], rounding, error)
    if not math.isfinite(old["value"]):
        return

    most_noise = NOISE_GROWTH * old.get("largest_standard_error", 0) + rounding * abs(old["value"])
    if not new["standard_error"] <= most_noise:
        yield Change(f"{what}, standard error: {old['standard_error']:.3g} -> {new['standard_error']:.3g}")
    if new["warned"] != old["warned"]:
        text = f"{what}, AccuracyWarning: {old['warned']} -> {new['warned']}"
        yield Change(text, old.get("warns_by_chance", False))

    gains = [old["information_gain"], new["information_gain"]]
    if gains.count(None) == 1:
        yield Change(f"{what}, information gain: {gains[0]} -> {gains[1]}")
    elif None not in gains:
        # The gain and the loss add up to the prior's entropy, which has no noise. It can be 0, so it
        # is compared as a volume.
        volumes = [math.exp(each["information_gain"] + each["value"]) for each in (old, new)]
        yield from number_changes(f"{what}, exp(information gain + loss)", *volumes, rounding)

    for key, figure in old["errors"].items():
        if key not in new["errors"]:
            yield Change(f"{what}, {key}: missing")
            continue
        spread = math.sqrt(2) * old.get("spreads", {}).get(key, 0)
        yield from number_changes(
            f"{what}, {key}", figure, new["errors"][key], rounding, spread, DIAGNOSTIC_ERRORS
        )


def changes(name, recorded):
    """How today's answers for a setup differ from the recorded ones."""
    setup = SETUPS[name]
    rounding = NUMERICAL_ROUNDING if setup.numerical else ROUNDING
    for loss, old in recorded.items():
        new = measure(setup, loss)
        if new.get("auto") == "exact" and "exact" not in old and "auto" in old:
            # A new closed form has to agree with the simulation whose place it takes.
            old = old | {"auto": "exact", "exact": old[old["auto"]]}
        if old.get("auto") != new.get("auto"):
            yield Change(f"{name} | {loss} | auto: {old.get('auto')} -> {new.get('auto')}")
        for method in METHODS:
            what = f"{name} | {loss} | {method}"
            if method in old and method in new:
                yield from figure_changes(what, old[method], new[method], rounding)
            elif method in old:
                yield Change(f"{what}: is now refused")
            elif method in new:
                yield Change(f"{what}: was refused, and now gives {new[method]['value']:.6g}")


def recordings():
    """By release, what it recorded, with the true value wherever that is known to differ."""
    paths = sorted(STORED.glob("*/values.json"))
    recorded = {path.parent.name: json.loads(path.read_text(encoding="utf-8")) for path in paths}
    correct(recorded["b6c792d"]["setups"])
    return recorded


def record(release):
    tables = {
        "setups": {
            name: {loss: measure(setup, loss, with_noise=True) for loss in setup.losses}
            for name, setup in SETUPS.items()
        },
        "searches": {name: search(name) for name in searches()},
    }
    sections = []
    for title, table in tables.items():
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in table.items())
        sections.append(f'"{title}": {{\n{lines}\n}}')
    (release / "values.json").write_text("{" + ",\n".join(sections) + "}\n", encoding="utf-8")


def search_changes(name, old):
    new = search(name)
    error = math.hypot(old["standard_error"], new["standard_error"])
    for change in number_changes(f"search {name}", old["value"], new["value"], ROUNDING, error):
        yield Change(change.text, change.allowed or new["value"] < old["value"])


def compare(only):
    for release, recorded in recordings().items():
        checks = [changes(name, entry) for name, entry in recorded["setups"].items() if only in name]
        checks += [
            search_changes(name, entry)
            for name, entry in recorded["searches"].items()
            if only in f"search {name}"
        ]
        verdicts = []
        for check in checks:
            for change in check:
                print("moved " if change.allowed else "BEYOND", change.text, flush=True)
                verdicts.append(change.allowed)
        print(
            f"{release}: in {len(checks)} setups and searches, {len(verdicts)} figures moved, "
            f"{verdicts.count(False)} beyond rounding and noise."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("release", nargs="?", type=Path, help="the folder to write values.json in")
    mode.add_argument("--compare", action="store_true", help="print what differs by more than 1e-12")
    parser.add_argument("--only", default="", help="compare the setups whose names hold this text")
    arguments = parser.parse_args()
    if arguments.compare:
        compare(arguments.only)
    else:
        record(arguments.release)


if __name__ == "__main__":
    main()
