"""`find_design`: checks the arguments, steps the search to its end, and scores the winner afresh."""

from __future__ import annotations

import importlib
import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from altdesign._core import Search
from altdesign._errors import ProblemError, did_you_mean
from altdesign._io.writing import PathLike
from altdesign._problem import Problem, lower
from altdesign._problem.design_arrays import Design, to_array, to_frame
from altdesign._problem.spec import Floats, is_number
from altdesign._verbs.arguments import (
    Rng,
    check_executor,
    check_problem,
    optional_count,
    resolve_method,
    seed_from,
)
from altdesign._verbs.estimate import Estimate
from altdesign._verbs.evaluate import Scoring, score
from altdesign._verbs.remedies import explaining_prior
from altdesign._verbs.result import Result, Step, Stopped

from .checkpoint import Checkpoint, SearchRecord
from .progress import Listener, Progress, listening
from .rounds import RemoteRunner, Round, Runner, report_fault

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pandas as pd

_SEARCHES = ("auto", "exchange", "ace")
_MOST_STARTS = {"exchange": 1_000_000_000, "ace": 10_000}
# Seconds for the final scoring after Ctrl-C, and the least under a time limit.
_AFTER_INTERRUPT = 0.05
_AFTER_LIMIT = 1.0
# A time limit this long is none, and JSON could not hold an infinite one.
_FOREVER = 1e300


def find_design(
    problem: Problem,
    *,
    method: str = "auto",
    search: str = "auto",
    starts: int | None = None,
    start: Design = None,
    time_limit: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Listener | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Searches the problem's region for the design with the smallest expected loss.

    Ctrl-C ends the search and returns the best design so far, with `stopped == "interrupted"`. So does an
    executor that fails, with "failed" and a warning.

    Args:
        method: How designs are scored, as in `expected_loss`.
        search: "exchange", which "auto" takes, or "ace" for approximate coordinate exchange.
        starts: Climb from exactly this many designs. By default the search chooses its own effort, and
            also perturbs its best designs, which is usually better.
        start: A design in the region to try as one of the starts.
        time_limit: Seconds for the search. The final scoring comes on top, on fewer draws if it would
            take as long again. Without `starts`, the search uses a generous limit to look further.
        rng: A seed or a NumPy generator. A seed gives the same design on any number of threads and on
            any executor, unless `time_limit` ends the search.
        threads: At most this many; by default, as many as the process may use.
        executor: Spreads the search over processes or machines. `threads` then holds for each task.
        progress: True for a bar on standard error, or a function that is given a `Progress` on the
            calling thread and cancels the search by returning True.
        checkpoint: A file that keeps the search's state. If it exists, the search resumes from it and
            ends as it would have without the break.

    Raises:
        ProblemError: An argument is faulty, or the region is empty or cannot support the model.
    """
    check_problem(problem)
    runner = Runner(problem, resolve_method(problem, method), optional_count(threads, "threads"))
    first = None if start is None else to_array(problem, start, "start")
    settings = _checked_settings(runner, search, starts, first, time_limit)
    check_executor(executor)
    seed = seed_from(rng)
    store = None if checkpoint is None else Checkpoint(checkpoint, problem, settings)
    # The result needs it, and after Ctrl-C there would be no time to load it.
    importlib.import_module("pandas")

    with listening(progress) as listener, explaining_prior(problem, runner.method):
        record = store.load(None if rng is None else seed) if store else None
        driver = _Driver(runner, record or _begin(runner, settings, first, seed), settings["time_limit"])
        stopped = driver.drive(executor, listener, store)
    return driver.result(stopped, settings)


def find_unscored(problem: Problem, seconds: float, seed: int, threads: int | None) -> pd.DataFrame:
    """The design alone, from a search of about that long, for a caller that will do its own scoring."""
    runner = Runner(problem, resolve_method(problem, "auto"), optional_count(threads, "threads"))
    record = _begin(runner, _checked_settings(runner, "auto", None, None, seconds), None, seed)
    if _Driver(runner, record, seconds).drive(None, lambda _: None, None) == "interrupted":
        raise KeyboardInterrupt
    assert record.search.design is not None, "a search that ends without an error has a design"
    return to_frame(problem, record.search.design)


def _checked_settings(
    runner: Runner, search: object, starts: object, first: Floats | None, time_limit: object
) -> dict[str, Any]:
    """The keywords that, with the seed, decide the result."""
    if not isinstance(search, str) or search not in _SEARCHES:
        raise ProblemError(f"there is no {search!r}. {did_you_mean(search, _SEARCHES)}", "search")
    algorithm = "exchange" if search == "auto" else search
    count = optional_count(starts, "starts")
    if count is not None and count > _MOST_STARTS[algorithm]:
        raise ProblemError(
            f"the {algorithm} search takes at most {_MOST_STARTS[algorithm]:,}.", "starts", code="too_large"
        )
    seconds = None
    if time_limit is not None:
        limit: Any = time_limit
        if not is_number(limit) or not limit > 0:
            raise ProblemError(
                f"expected seconds above 0, but got {time_limit!r}. Or leave it out.", "time_limit"
            )
        seconds = float(limit) if limit < _FOREVER else None
    start = None if first is None else to_frame(runner.problem, first).to_dict("list")
    return {
        "method": runner.method,
        "search": algorithm,
        "starts": count,
        "start": start,
        "time_limit": seconds,
    }


def _begin(runner: Runner, settings: dict[str, Any], first: Floats | None, seed: int) -> SearchRecord:
    options = {
        "algorithm": settings["search"],
        "seed": seed,
        "starts": settings["starts"],
        "start": None if first is None else {"columns": first.shape[1], "values": first.ravel().tolist()},
        "time_limit": settings["time_limit"],
    }
    engine = lower(runner.problem).engine
    began = time.monotonic()
    search = Search(engine, runner.method, options, runner.threads)
    return SearchRecord(search, seed, time.monotonic() - began)


class _Driver:
    """Steps a search, and keeps its clock."""

    def __init__(self, runner: Runner, record: SearchRecord, time_limit: float | None) -> None:
        self._runner = runner
        self._record = record
        self._search = record.search
        self._time_limit = time_limit
        self._began = time.monotonic() - record.seconds

    def drive(self, executor: Executor | None, listener: Listener, store: Checkpoint | None) -> Stopped:
        """Runs rounds until the search ends or is stopped, and says which.

        A checkpoint only ever holds whole rounds, so that a resumed search repeats the broken one.
        """
        unfinished: list[Any] = []
        stopped: Stopped
        runner = self._runner if executor is None else RemoteRunner(self._runner, executor)
        fault = None
        try:
            while tasks := self._search.tasks():
                latest = self._run(tasks, runner)
                if latest.interrupted or not latest.complete:
                    unfinished = latest.outcomes
                    fault = latest.fault
                    stopped = "interrupted" if latest.interrupted else "failed" if fault else "time_limit"
                    break
                self._advance(latest.outcomes)
                if store:
                    store.save(self._record)
                if _is_true(listener(self._progress())) and self._search.tasks():
                    stopped = "cancelled"
                    break
            else:
                return "time_limit" if self._search.hurried else "converged"
        except KeyboardInterrupt:
            stopped = "interrupted"
        self._cut_short(unfinished, stopped, fault)
        return stopped

    def _run(self, tasks: list[Any], runner: Runner | RemoteRunner) -> Round:
        """One round, in the time that is left. Once the winner is chosen, the clock is ignored."""
        if self._search.decided:
            return self._runner.run(tasks)
        left = None if self._time_limit is None else self._time_limit - self._seconds()
        if left is not None and left <= 0 and self._record.trace:
            return Round([], complete=False, interrupted=False)
        return runner.run(tasks, left)

    def _cut_short(self, outcomes: list[Any], stopped: Stopped, fault: BaseException | None) -> None:
        """Keeps what an unfinished round found, and runs the one quick round that then remains."""
        self._search.cut_short(outcomes)
        if stopped == "interrupted" and self._search.design is None:
            raise KeyboardInterrupt
        if fault:
            if self._search.design is None:
                raise fault
            report_fault(fault)
        last = self._runner.run(self._search.tasks())
        if last.interrupted:
            raise KeyboardInterrupt
        self._advance(last.outcomes)

    def _advance(self, outcomes: list[Any]) -> None:
        record = self._record
        was_decided = self._search.decided
        record.seconds = self._seconds()
        self._search.advance(outcomes, record.seconds)
        # Tidying uses few draws, and its loss would only add noise to the end of the trace.
        if self._search.loss is not None and not (was_decided and record.trace):
            record.trace.append(Step(self._search.evaluations, record.seconds, self._search.loss))

    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _progress(self) -> Progress:
        trace = self._record.trace
        return Progress(
            fraction=self._search.fraction,
            evaluations=self._search.evaluations,
            seconds=self._seconds(),
            loss=Step(*trace[-1]).loss if trace else math.inf,
        )

    def result(self, stopped: Stopped, settings: dict[str, Any]) -> Result:
        problem = self._runner.problem
        design = self._search.design
        assert design is not None, "a search that ends without an error has a design"
        seconds = self._time_limit and max(self._time_limit, _AFTER_LIMIT)
        try:
            loss = self._score(design, _AFTER_INTERRUPT if stopped == "interrupted" else seconds)
        except KeyboardInterrupt:
            stopped = "interrupted"
            loss = self._score(design, _AFTER_INTERRUPT)
        return Result(
            problem=problem,
            design=to_frame(problem, design),
            loss=loss,
            trace=tuple(self._record.trace),
            stopped=stopped,
            seed=self._record.seed,
            search=settings["search"],
            settings=settings,
            seconds=self._seconds(),
        )

    def _score(self, design: Floats, seconds: float | None) -> Estimate:
        """The search derives its own draws from the seed, so those of the seed itself are fresh."""
        runner = self._runner
        scoring = Scoring(runner.method, self._record.seed, threads=runner.threads, seconds=seconds)
        return score(runner.problem, design, scoring, "The design found").estimate


def _is_true(answer: object) -> bool:
    """Only a truth value cancels: a callback may well return what `write` or `submit` gave it."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
