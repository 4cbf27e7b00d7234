"""How long `import altdesign` takes in a new process, beside `import numpy`."""

import os
import subprocess
import sys
import tempfile

REPEATS = 9


def seconds_to_import(module: str, cache: str) -> float:
    # Both get cached bytecode, as after pip install, whatever this environment has or forbids.
    env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    code = f"from time import perf_counter as now; start = now(); import {module}; print(now() - start)"
    return float(
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, env=env).stdout
    )


def run() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as cache:
        pairs = [[seconds_to_import(name, cache) for name in ("altdesign", "numpy")] for _ in range(REPEATS)]
    ours, numpy = map(min, zip(*pairs, strict=True))
    return [("import altdesign", f"{1000 * ours:.0f} ms, {ours / numpy:.1f}x import numpy")]
