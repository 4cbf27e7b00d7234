"""Runs one round of a search's tasks, on threads here or on an executor."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from altdesign import _core
from altdesign._problem import Problem, lower

if TYPE_CHECKING:
    from concurrent.futures import Executor

# Seconds past the time limit in which an executor's tasks may still hand in what they found.
_GRACE = 0.5


class Round(NamedTuple):
    #: One for each task that gave any, in the tasks' order.
    outcomes: list[Any]
    #: Whether every task ran to its end.
    complete: bool
    interrupted: bool


@dataclass(frozen=True)
class Runner:
    """All that a task needs beside itself. It pickles, so that it can travel to an executor."""

    problem: Problem
    method: str
    threads: int | None

    def run(self, tasks: list[Any], seconds: float | None = None) -> Round:
        engine = lower(self.problem).engine
        return Round(**_core.run_tasks(engine, self.method, tasks, seconds, self.threads))

    def run_on(self, executor: Executor, tasks: list[Any], seconds: float | None) -> Round:
        """The same outcomes as `run`, as each task depends on nothing but itself and the problem."""
        deadline = None if seconds is None else time.monotonic() + seconds + _GRACE
        futures = [executor.submit(self.run, [task], seconds) for task in tasks]
        rounds: list[Round] = []
        interrupted = False
        try:
            for future in futures:
                timeout = None if deadline is None else max(deadline - time.monotonic(), 0)
                rounds.append(future.result(timeout))
        except KeyboardInterrupt:
            interrupted = True
        except TimeoutError:
            # A user's function may raise it too.
            if deadline is None or time.monotonic() < deadline:
                raise
        finally:
            for future in futures[len(rounds) :]:
                future.cancel()
        return Round(
            outcomes=[outcome for each in rounds for outcome in each.outcomes],
            complete=len(rounds) == len(tasks) and all(each.complete for each in rounds),
            interrupted=interrupted or any(each.interrupted for each in rounds),
        )
