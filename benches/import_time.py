"""How long `import altdesign` takes in a new process, beside `import numpy`, and the command's overhead."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 9
PROBLEM = Path(__file__).parents[1] / "examples" / "michaelis_menten.toml"
SEARCH_SECONDS = 0.1


def output_of(arguments: list[str], cache: str) -> bytes:
    # Python gets cached bytecode, as after pip install, whatever this environment has or forbids.
    env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=env).stdout


def seconds_to_import(module: str, cache: str) -> float:
    code = f"from time import perf_counter as now; start = now(); import {module}; print(now() - start)"
    return float(output_of(["-c", code], cache))


def seconds_outside_search(cache: str) -> float:
    """The wall time of `altdesign find`, with a run sheet and a result file, less the result's `seconds`."""
    saved = Path(cache, "result.json")
    command = ["-m", "altdesign", "find", str(PROBLEM), "--time-limit", str(SEARCH_SECONDS)]
    outputs = ["--run-sheet", str(Path(cache, "runs.csv")), "--save", str(saved)]
    start = time.perf_counter()
    output_of([*command, *outputs], cache)
    elapsed = time.perf_counter() - start
    return elapsed - float(json.loads(saved.read_bytes())["seconds"])


def run() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as cache:
        pairs = [[seconds_to_import(name, cache) for name in ("altdesign", "numpy")] for _ in range(REPEATS)]
        outside = min(seconds_outside_search(cache) for _ in range(REPEATS))
    ours, numpy = map(min, zip(*pairs, strict=True))
    return [
        ("import altdesign", f"{1000 * ours:.0f} ms, {ours / numpy:.1f}x import numpy"),
        ("altdesign find, outside the search", f"{1000 * outside:.0f} ms"),
    ]
