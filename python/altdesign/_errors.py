"""The exception and the warnings that users meet."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ProblemError(ValueError):
    """A fault in the user's input. The message names the key, the cause and the fix."""

    def __init__(self, cause: str, key: str = "", code: str = "invalid_input") -> None:
        # A file's name may hold what is not Unicode.
        super().__init__((f"{key}: {cause}" if key else cause).encode(errors="backslashreplace").decode())
        self.cause = cause
        self.key = key
        self.code = code

    def under(self, parent: str) -> ProblemError:
        """The same fault, seen from the table that holds `parent`."""
        separator = "." if parent and self.key and not self.key.startswith("[") else ""
        return ProblemError(self.cause, parent + separator + self.key, self.code)


class AccuracyWarning(UserWarning):
    """An estimate cannot be trusted as it stands."""


class DesignWarning(UserWarning):
    """The problem or the design is usable, but probably not what was meant."""


@contextmanager
def under(key: str) -> Iterator[None]:
    """Puts `key` in front of the key of any ProblemError raised inside."""
    try:
        yield
    except ProblemError as error:
        raise error.under(key) from None


def closest(word: object, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1) if isinstance(word, str) else []
    return by_lower_case[close[0]] if close else None


def did_you_mean(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest of `choices`, or else lists them."""
    choices = list(choices)
    if similar := closest(word, choices):
        return f"Did you mean {similar!r}?"
    return f"Choose from {listed(choices, 40)}." if choices else "There are none to choose from."


def listed(names: Iterable[object], most: int = 20) -> str:
    """Names for a message, cut short when there are many."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def warn(message: str, category: type[Warning] = DesignWarning) -> None:
    """Warns from the line of the user's code that called into the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level, outermost = sys._getframe(), 1, 1
    while frame.f_back is not None:
        if frame.f_code.co_filename.startswith(package):
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=outermost + 1)
