"""Standard streams that may be full, closed or missing."""

import io
import os
from contextlib import suppress
from typing import Any, TextIO


class ForgivingStream(io.TextIOBase):
    """For text that is not worth an exception. It keeps the first `fault`, and then writes no more."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.fault: Exception | None = None

    def _call(self, method: str, *arguments: str) -> Any:
        if self._stream is None or self.fault:
            return None
        try:
            return getattr(self._stream, method)(*arguments)
        except (OSError, ValueError) as fault:
            self.fault = fault
            return None

    def write(self, text: str) -> int:
        # As any text stream does, since that is how click tells it from a binary one.
        if not isinstance(text, str):
            raise TypeError("expected text")
        self._call("write", text)
        return len(text)

    def flush(self) -> None:
        self._call("flush")

    def isatty(self) -> bool:
        return hasattr(self._stream, "isatty") and bool(self._call("isatty"))

    def fileno(self) -> int:
        return super().fileno() if self._stream is None else self._stream.fileno()

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self._stream, "encoding", None) or "utf-8"


def drop_unwritable(stream: TextIO | None) -> None:
    """At the end of a program. Python would try the stream again, complain, and change the exit status."""
    try:
        if stream is not None:
            stream.flush()
    except (OSError, ValueError):
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            assert stream is not None
            os.dup2(nowhere.fileno(), stream.fileno())
