"""Reports on a search under way."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from altdesign._errors import Caution, ProblemError, warn
from altdesign._io.streams import ForgivingStream
from altdesign._presentation.display import Part
from altdesign._presentation.formatting import counted
from altdesign._verbs.returned import Returned


@dataclass(frozen=True, repr=False)
class Progress(Returned):
    """The state of a search, which a `progress` function is given after each round.

    The function cancels the search by returning True.

    Attributes:
        fraction: About how much of the search is done, from 0 to 1. It begins again if the final score
            shows that the search was misled, and it is repeated.
        evaluations: The number of designs scored so far.
        seconds: The time taken so far.
        loss: The loss of the best design so far, on the search's own draws; `inf` until there is one.

    Examples:
        >>> import altdesign as ad
        >>> fitted = ad.LinearModel("quadratic")
        >>> problem = ad.Problem(factors={"dose": (0, 10)}, runs=6, loss="D", fitted=fitted)
        >>> def is_good_enough(progress: ad.Progress) -> bool:
        ...     return progress.loss < 0
        >>> ad.find_design(problem, starts=1000, rng=1, progress=is_good_enough).stopped
        'cancelled'
    """

    fraction: float
    evaluations: int
    seconds: float
    loss: float

    def _parts(self) -> list[Part]:
        scored = counted(self.evaluations, "design")
        best = f"best loss {self.loss:.6g}" if self.loss < math.inf else "no finite loss yet"
        return [f"Search {self.fraction:.0%} done after {self.seconds:.1f} s: {scored} scored, {best}"]


Listener = Callable[[Progress], object]


@contextmanager
def listening(progress: bool | Listener | None) -> Iterator[Listener]:
    """The callback itself, one that draws a bar on standard error, or one that does nothing."""
    if callable(progress):
        yield progress
    elif progress is None or progress is False:
        yield lambda _: None
    elif progress is True:
        with _bar() as draw:
            yield draw
    else:
        raise ProblemError(f"expected True, False or a function, but got {progress!r}.", "progress")


@contextmanager
def _bar() -> Iterator[Listener]:
    # Only a notebook has another kind of bar, and the module that chooses it is slow to import.
    if TYPE_CHECKING or "IPython" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        # tqdm's own would leave a thread running.
        monitor_interval = 0

    # tqdm's own lock would fix the host's start method for multiprocessing.
    Bar.set_lock(threading.RLock())
    stream = ForgivingStream(sys.stderr)
    layout = "Searching {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with Bar(total=1.0, bar_format=layout, file=stream, leave=False, dynamic_ncols=stream.isatty()) as bar:

        def draw(report: Progress) -> None:
            bar.set_postfix_str(f"loss {report.loss:.6g}", refresh=False)
            bar.update(max(report.fraction - bar.n, 0))

        yield draw
    if stream.fault:
        message = f"progress: the bar could not be written ({stream.fault}). The search went on without it."
        # Showing the warning may fail on the same stream.
        with suppress(OSError, ValueError):
            warn(Caution("output_failed", "progress", message))
