"""The batch solver beside a loop over SciPy's, and a differential equation beside its closed form."""

import time
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from timing import least_seconds

import altdesign as ad
from altdesign._problem import lower

Floats = NDArray[np.float64]
HOURS = np.arange(1.0, 16)
ORAL = {"gut": ad.State(400, "-k * gut"), "x": ad.State(0, "k * gut - 0.1 * x")}


class System(NamedTuple):
    """The state x of a system with one parameter k, for altdesign and for SciPy."""

    states: dict[str, ad.State]
    rates: Callable[[float, Floats, float], Sequence[float]]
    times: Floats
    #: SciPy's methods, of which the fastest counts.
    methods: tuple[Literal["DOP853", "LSODA", "RK45"], ...]


SYSTEMS = {
    "one compartment": System(
        ORAL, lambda _, y, k: (-k * y[0], k * y[0] - 0.1 * y[1]), HOURS, ("RK45", "DOP853", "LSODA")
    ),
    "saturating elimination": System(
        {**ORAL, "x": ad.State(0, "k * gut - 30 * x / (100 + x)")},
        lambda _, y, k: (-k * y[0], k * y[0] - 30 * y[1] / (100 + y[1])),
        HOURS,
        ("RK45", "DOP853", "LSODA"),
    ),
    "Robertson's kinetics": System(
        {
            "z": ad.State(0, "3e7 * y**2"),
            "y": ad.State(0, "0.04 * k * x - 1e4 * y * z - 3e7 * y**2"),
            "x": ad.State(1, "1e4 * y * z - 0.04 * k * x"),
        },
        lambda _, y, k: (
            3e7 * y[1] ** 2,
            0.04 * k * y[2] - 1e4 * y[1] * y[0] - 3e7 * y[1] ** 2,
            1e4 * y[1] * y[0] - 0.04 * k * y[2],
        ),
        0.4 * 10.0 ** np.arange(6),
        ("LSODA",),
    ),
}


def processor_seconds(job: Callable[[], object], repeats: int = 5) -> float:
    return least_seconds(job, repeats, time.process_time)


def ours(system: System, prior: ad.Prior | float, draws: int) -> Callable[[], Floats]:
    model = ad.ODEModel("x", time="t", states=system.states, priors={"k": prior})
    engine = lower(ad.Problem(factors={"t": (0, system.times[-1])}, runs=6, loss="D", fitted=model)).engine
    return lambda: engine.curves(system.times[:, None], False, draws, 0)[:, :, 0]


def scipy_seconds(system: System, solution: Floats) -> tuple[float, float]:
    """SciPy's time at the loosest tolerance that is as accurate as `solution` (or to 1e-7), and our error."""
    start = [float(state.start) for state in system.states.values()]

    def solve(method: Literal["DOP853", "LSODA", "RK45"], tolerance: float) -> Floats:
        span, errors = (0, system.times[-1]), {"rtol": tolerance, "atol": 1e-3 * tolerance}
        return np.asarray(
            solve_ivp(system.rates, span, start, method, system.times, args=(1,), **errors).y[-1]
        )

    truth = solve("LSODA", 1e-13)
    error, times = np.max(abs(solution / truth - 1)), []
    for method in system.methods:
        tolerances = 10.0 ** np.arange(-4, -13, -0.5)
        enough = next(
            each for each in tolerances if max(abs(solve(method, each) / truth - 1)) <= max(error, 1e-7)
        )
        times.append(processor_seconds(lambda: solve(method, enough)))  # noqa: B023
    return min(times), error


def information_gain_seconds(model: ad.Model) -> float:
    problem = ad.Problem(factors={"t": (0, 24)}, runs=15, loss="self_information", fitted=model)
    return processor_seconds(lambda: ad.expected_loss(problem, HOURS[:, None], draws=4000, rng=0), 3)


def run() -> list[tuple[str, str]]:
    rows, draws = [], 4096
    for name, system in SYSTEMS.items():
        peer, error = scipy_seconds(system, ours(system, 1.0, 1)()[0])
        each = processor_seconds(ours(system, ad.Uniform(0.8, 1.25), draws)) / draws
        figure = (
            f"{1e6 * each:.2f} microseconds, error {error:.0e}, {peer / each:,.0f}x faster than solve_ivp"
        )
        rows.append((f"one solution of {name}", figure))

    medians = {"ka": 1, "ke": 0.1, "v": 20}
    priors = {name: ad.LogNormal(median=median, sigma=0.05**0.5) for name, median in medians.items()}
    states = {"gut": ad.State(400, "-ka * gut"), "blood": ad.State(0, "ka * gut - ke * blood")}
    noise, closed = ad.Noise(variance=0.1, cv=0.1), "400 / v * ka / (ka - ke) * (exp(-ke * t) - exp(-ka * t))"
    ratio = information_gain_seconds(
        ad.ODEModel("blood / v", time="t", states=states, priors=priors, noise=noise)
    ) / information_gain_seconds(ad.NonlinearModel(closed, priors=priors, noise=noise))
    return [*rows, ("information gain of one compartment", f"{ratio:.1f}x the time of its closed form")]
