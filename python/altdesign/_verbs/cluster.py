"""The Dask cluster behind the command line's `--scheduler`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from altdesign._errors import ProblemError

if TYPE_CHECKING:
    from concurrent.futures import Executor

# How long to wait for a scheduler to answer.
_SCHEDULER_SECONDS = 10


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """None without an address. The loss of the cluster, before there is a design, is a ProblemError."""
    if address is None:
        yield None
        return
    import logging

    try:
        from concurrent.futures import CancelledError

        from distributed import Client, KilledWorker
    except ImportError:
        raise ProblemError("it needs Dask: pip install 'altdesign[dask]'.", "--scheduler") from None
    try:
        client: Any = Client(address, timeout=_SCHEDULER_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ProblemError(f"no Dask scheduler answers at {address} ({error}).", "--scheduler") from None
    # Dask would log a traceback for each task that is lost, beside the command's own message.
    silenced = logging.root.manager.disable
    logging.disable()
    try:
        yield client.get_executor(pure=False)
    except Exception as error:
        is_lost = client.status != "running" or isinstance(error, CancelledError | KilledWorker)
        if isinstance(error, ProblemError) or not is_lost:
            raise
        raise ProblemError(
            f"the cluster at {address} failed before it had found a design ({type(error).__name__}). "
            "Restart it, or leave this option out.",
            "--scheduler",
        ) from None
    finally:
        with suppress(Exception):
            client.close()
        logging.disable(silenced)
