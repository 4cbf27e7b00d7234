"""Time and memory at ten times the usual draws, runs or designs, each in a process of its own."""

from timing import EXAMPLES, run_peer

JOB = """
import json, sys, time, warnings
import numpy as np
import altdesign as ad
warnings.simplefilter("ignore")
path, method, draws, runs, designs = sys.argv[1:3] + list(map(int, sys.argv[3:]))
problem = ad.load_problem(path)
problem = problem.replace(designer=None) if method == "laplace" else problem
batch = np.linspace(400 / runs, 400, runs)[None, :, None] * np.linspace(1, 0.9, designs)[:, None, None]
times = []
for seed in range(4):
    start = time.perf_counter()
    ad.expected_losses(problem, batch, method=method, draws=draws, rng=seed)
    times.append(time.perf_counter() - start)
# Not getrusage, whose peak is inherited from the parent process.
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([min(times), int(peak.split()[1]) / 1024]))
"""
USUAL = {"draws": 20_000, "runs": 20, "designs": 1}


def measure(method: str, **sizes: int) -> tuple[float, float]:
    """Seconds, and the megabytes of the whole process on Linux."""
    path = EXAMPLES / "michaelis_menten.toml"
    seconds, megabytes = run_peer("", "altdesign", JOB, path, method, *(USUAL | sizes).values())
    return seconds, megabytes


def run() -> list[tuple[str, str]]:
    usual, memory = measure("laplace")
    rows = [
        ("nested, the whole process", f"{measure('nested')[1]:.0f} MB"),
        ("laplace without a discrepancy", f"{1000 * usual:.0f} ms, {memory:.0f} MB"),
    ]
    for name, size in USUAL.items():
        seconds, memory = measure("laplace", **{name: 10 * size})
        rows.append((f"The same, ten times the {name}", f"{seconds / usual:.1f}x the time, {memory:.0f} MB"))
    return rows
