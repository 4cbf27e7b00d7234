"""Executors that are far away, busy or broken."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from lowering import KINETICS, problem

import altdesign as ad
from altdesign._problem import problem as problem_module
from altdesign._verbs import workers

SURFACE = ad.load_problem(Path(__file__).parents[1] / "examples" / "response_surface.toml")
DESIGNS = np.random.default_rng(0).uniform(0, 400, size=(32, 12, 1))


def with_draws(seed=0):
    draws = np.random.default_rng(seed).lognormal(4, 0.2, size=(2, 1500))
    return problem(fitted={**KINETICS, "priors": dict(zip(("vmax", "km"), draws, strict=True))})


class Remote:
    """One worker, which sees only what pickles. From the `lifetime`-th job on, it gives `fault` instead."""

    def __init__(self, lifetime=float("inf"), fault=None):
        self.sizes = []
        self.lifetime = lifetime
        self.fault = fault

    def submit(self, *call):
        future = Future()
        if len(self.sizes) >= self.lifetime:
            self.fault(future)
            return future
        data = pickle.dumps(call)
        self.sizes.append(len(data))
        function, *arguments = pickle.loads(data)
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(pickle.loads(pickle.dumps(error)))
        return future


@pytest.fixture(autouse=True)
def fresh_worker(monkeypatch):
    monkeypatch.setattr(workers, "_received", {})


@pytest.fixture
def preparations(monkeypatch):
    calls = []
    assemble = problem_module.assemble
    monkeypatch.setattr(problem_module, "assemble", lambda *parts: calls.append(1) or assemble(*parts))
    return calls


def test_a_worker_receives_and_prepares_a_problem_once(preparations):
    large = with_draws()
    preparations.clear()
    remote = Remote()
    spread = ad.expected_losses(large, DESIGNS, draws=64, rng=1, executor=remote)
    ad.find_design(large, starts=2, rng=1, executor=remote, progress=lambda _: True)
    assert sum(size > 20_000 for size in remote.sizes) == len(preparations) == 1
    assert (spread.values == ad.expected_losses(large, DESIGNS, draws=64, rng=1).values).all()


def test_a_small_problem_travels_with_each_job_and_is_prepared_once(preparations):
    remote = Remote()
    ad.expected_losses(problem(), DESIGNS, draws=64, executor=remote)
    assert (len(remote.sizes), len(preparations)) == (32, 2)


def test_workers_that_keep_nothing_still_do_every_job():
    class Forgetful(Remote):
        def submit(self, *call):
            workers._received.clear()
            return super().submit(*call)

    scoring = {"problem": with_draws(), "designs": DESIGNS[:3], "draws": 64, "rng": 1}
    spread = ad.expected_losses(**scoring, executor=Forgetful())
    assert (spread.values == ad.expected_losses(**scoring).values).all()


def test_processes_tell_problems_apart():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for large in map(with_draws, range(2)):
            spread = ad.expected_losses(large, DESIGNS, draws=64, rng=1, executor=pool)
            assert (spread.values == ad.expected_losses(large, DESIGNS, draws=64, rng=1).values).all()


class Line:
    """A mean that cannot be traced, and that can change."""

    scale = 1.0

    def __call__(self, s, a):
        values = np.asarray(s, dtype=float)
        if self.scale is None:
            raise TimeoutError("mine")
        return self.scale * a * values


@pytest.fixture
def line():
    mean = Line()
    with pytest.warns(ad.DesignWarning, match="cannot be traced"):
        return mean, problem(fitted=ad.NonlinearModel(mean, priors={"a": 1}))


def test_a_worker_does_not_keep_a_function_that_may_have_changed(line):
    mean, untraced = line
    remote = Remote()
    before = ad.expected_losses(untraced, DESIGNS[:2], executor=remote).values
    mean.scale = 2.0
    after = ad.expected_losses(untraced, DESIGNS[:2], executor=remote).values
    assert before - after == pytest.approx([np.log(4)] * 2)


def test_a_functions_exception_is_not_taken_for_the_executors(line):
    mean, untraced = line
    with ThreadPoolExecutor(1) as pool, pytest.raises(TimeoutError, match="mine"):
        ad.find_design(untraced, rng=1, executor=pool, progress=lambda _: setattr(mean, "scale", None))


def test_a_busy_executor_is_replaced_by_this_process():
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(release.wait, 60)
        try:
            with pytest.warns(ad.DesignWarning, match="no worker was free") as caught:
                result = ad.find_design(SURFACE, starts=8, time_limit=2, rng=1, executor=pool)
        finally:
            release.set()
    assert [warning.message.code for warning in caught] == ["executor_busy"]
    # The optimum is -0.34, and an unsearched design has about 23.
    assert result.loss.value < 1


def test_an_executor_that_answers_and_then_stalls_brings_a_warning():
    with pytest.warns(ad.DesignWarning, match="nothing was searched"):
        result = ad.find_design(SURFACE, time_limit=0.01, rng=1, executor=Remote(1, lambda future: None))
    assert result.stopped == "time_limit"


def refuse(future):
    raise RuntimeError("cannot schedule new futures after shutdown")


@pytest.mark.parametrize("fault", [refuse, Future.cancel, lambda job: job.set_exception(BrokenExecutor())])
def test_a_late_fault_leaves_the_best_design(fault, tmp_path):
    search = {"starts": 300, "rng": 1, "checkpoint": tmp_path / "state.json"}
    with pytest.warns(ad.DesignWarning, match="best design so far") as caught:
        result = ad.find_design(SURFACE, executor=Remote(16, fault), **search)
    assert [warning.message.code for warning in caught] == ["executor_failed"]
    assert result.loss.value < 0
    result.save(tmp_path / "result.json")
    assert ad.load_result(tmp_path / "result.json").stopped == "failed"
    assert ad.find_design(SURFACE, **search).stopped == "converged"


def test_without_a_design_the_executors_exception_comes_back():
    with pytest.raises(RuntimeError, match="shutdown"):
        ad.find_design(SURFACE, executor=Remote(0, refuse))
    with pytest.raises(RuntimeError, match="shutdown"):
        ad.expected_losses(problem(), DESIGNS, executor=Remote(3, refuse))


def test_a_killed_process_leaves_the_best_design():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.warns(ad.DesignWarning, match="BrokenProcessPool"):
            result = ad.find_design(
                SURFACE, starts=300, rng=1, executor=pool, progress=lambda _: pool.submit(os._exit, 1)
            )
        assert (result.stopped, result.loss.value < 0) == ("failed", True)
