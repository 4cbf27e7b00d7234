"""How long `import altdesign` takes in a new process, beside `import numpy`."""

import subprocess
import sys

REPEATS = 7


def seconds_to_import(module: str) -> float:
    code = f"from time import perf_counter as now; start = now(); import {module}; print(now() - start)"
    return float(subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout)


def run() -> list[tuple[str, str]]:
    pairs = [(seconds_to_import("altdesign"), seconds_to_import("numpy")) for _ in range(REPEATS)]
    ours, numpy = map(min, zip(*pairs, strict=True))
    return [("import altdesign", f"{1000 * ours:.0f} ms, {ours / numpy:.1f}x import numpy")]
