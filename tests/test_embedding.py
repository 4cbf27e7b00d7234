"""The package as a guest in another program: threads, fork, signals, memory and imports."""

import os
import pickle
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import altdesign as ad

EXAMPLES = Path(__file__).parents[1] / "examples"
ENZYME = EXAMPLES / "michaelis_menten.toml"
EVEN = np.linspace(20, 400, 20)
PRELUDE = f"""
import os, signal, sys, threading, time
import numpy as np
import altdesign as ad
problem = ad.load_problem({str(ENZYME)!r})
even = np.linspace(20, 400, 20)
"""

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")


def output_of(code):
    """Runs code in a new process, which must end well and write nothing to standard error."""
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]
    process = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (process.returncode, process.stderr) == (0, "")
    return process.stdout.strip()


def test_a_used_problem_pickles():
    problem = ad.load_problem(ENZYME)
    estimate = ad.expected_loss(problem, EVEN, draws=512, rng=1)
    copy, copied_estimate = pickle.loads(pickle.dumps((problem, estimate)))
    assert copy == problem
    assert ad.expected_loss(copy, EVEN, draws=512, rng=1) == copied_estimate == estimate


def test_threads_share_a_problem():
    def score(problem, seed):
        return ad.expected_loss(problem, EVEN, draws=512, rng=seed)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(score, [ad.load_problem(ENZYME)] * 8, range(8)))
    assert together == [score(ad.load_problem(ENZYME), seed) for seed in range(8)]


def test_python_runs_while_the_engine_does():
    problem = ad.load_problem(ENZYME)
    ad.expected_loss(problem, EVEN, draws=512, rng=1)
    worker = threading.Thread(
        target=ad.expected_loss, args=(problem, EVEN), kwargs={"draws": 65_536, "threads": 1, "rng": 1}
    )
    interval = sys.getswitchinterval()
    # The worker can now lose the GIL only by releasing it.
    sys.setswitchinterval(60)
    try:
        worker.start()
        turns = 0
        while worker.is_alive():
            worker.join(0.0005)
            turns += 1
    finally:
        sys.setswitchinterval(interval)
    assert turns > 10


@on_linux
def test_calls_are_silent_and_leave_no_trace():
    code = f"""
        assert not {{"pandas", "scipy", "matplotlib", "formulaic", "click"}} & set(sys.modules)
        def state():
            caught = [line for line in open("/proc/self/status") if "SigCgt" in line]
            masks = [int(line.split()[1], 16) & 0x7FFFFFFF for line in caught]
            return signal.getsignal(signal.SIGINT), masks, np.random.get_state()[1].tolist()
        before = state()
        ad.expected_loss(problem, even, draws=512)
        ad.find_design(ad.load_problem({str(EXAMPLES / "response_surface.toml")!r}), starts=2)
        assert state() == before
    """
    assert output_of(code) == ""


@on_linux
def test_a_forked_child_computes_the_same():
    code = """
        import warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        def loss():
            return ad.expected_loss(problem, even, draws=2048, rng=1, threads=2).value
        first = loss()
        if (child := os.fork()) == 0:
            signal.alarm(60)
            os._exit(0 if loss() == first else 1)
        print(os.waitpid(child, 0)[1], loss() == first)
    """
    assert output_of(code) == "0 True"


@on_linux
@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two processors")
@pytest.mark.parametrize("limit", ["threads = 1", "threads = None; os.sched_setaffinity(0, [min(allowed)])"])
def test_one_thread_or_one_processor_means_one_worker(limit):
    code = f"""
        allowed = os.sched_getaffinity(0)
        {limit}
        def count():
            return len(os.listdir("/proc/self/task"))
        caller = threading.Thread(target=lambda: ad.expected_loss(problem, even, draws=8192, threads=threads))
        most = before = count() + 1
        caller.start()
        while caller.is_alive():
            most = max(most, count())
            time.sleep(0.001)
        print(most - before)
    """
    assert int(output_of(code)) <= 1


@on_linux
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_a_long_evaluation():
    code = """
        for method in ("laplace", "nested", "asymptotic"):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                ad.expected_losses(problem, np.tile(even, (100_000, 1)), method=method)
            except KeyboardInterrupt:
                print(method)
    """
    assert output_of(code).split() == ["laplace", "nested", "asymptotic"]


@on_linux
def test_a_job_too_large_for_a_memory_cap_is_refused():
    code = """
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
        for design, inner_draws in ((even, 20_000_000), (np.linspace(1, 400, 50_000), None)):
            try:
                ad.expected_loss(problem, design, method="nested", inner_draws=inner_draws)
            except ad.ProblemError as error:
                print("memory" in str(error) or error)
        print(ad.expected_loss(problem, even, draws=512).value > 0)
    """
    assert output_of(code).split() == ["True"] * 3
