"""What the comparisons share: a stopwatch, and a way to run a peer in an environment of its own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).parent.parent / "examples"


def least_seconds(
    job: Callable[[], object], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def run_peer(variable: str, module: str, code: str, *arguments: object, **environment: str) -> Any:
    """The JSON that `code` prints in the Python that `variable` names, or None if that lacks `module`."""
    python = os.environ.get(variable, sys.executable)
    if subprocess.run([python, "-c", f"import {module}"], capture_output=True).returncode:
        return None
    command = [python, "-c", code, *map(str, arguments)]
    return json.loads(
        subprocess.check_output(command, env=os.environ | environment | {"TQDM_DISABLE": "1"}).splitlines()[
            -1
        ]
    )
