"""Reports on a search under way."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from altdesign._errors import Caution, ProblemError, warn
from altdesign._io.streams import ForgivingStream


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is told after each round. It cancels the search by returning True."""

    #: About how much of the search is done, from 0 to 1.
    fraction: float
    #: Designs scored so far.
    evaluations: int
    seconds: float
    #: Of the best design so far, on the search's own draws; `inf` until there is one.
    loss: float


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
